"""A field that xarray reads as needed, from a file that is checked whenever it is opened.

xarray keeps 128 files open. Its own engines open the others again by their path, whatever lies there by then.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint, CachingFileManager
from xarray.core import indexing

from convstudy.storage.netcdf import FieldFile


def lazy_field(file: FieldFile, check: Callable[[], object]) -> xarray.DataArray:
    """Return the file's y. `check` raises an error if the file no longer has the values that are meant."""
    return xarray.open_dataarray(file.path, engine=_Engine, file=file, check=check)


class _Engine(BackendEntrypoint):
    def open_dataset(  # type: ignore[override]
        self, path: Path, *, drop_variables: None = None, file: FieldFile, check: Callable[[], object]
    ) -> xarray.Dataset:
        manager = CachingFileManager(_checked_open, path, check, mode="rb")
        manager.acquire()
        with xarray.open_dataset(path, engine="scipy") as stored:
            y = stored["y"][: file.paths]
            values = indexing.LazilyIndexedArray(_Values(file, manager, y.shape))
            dataset = xarray.Dataset({"y": (y.dims, values, y.attrs)}, y.coords.to_dataset().load().coords)
        dataset.set_close(manager.close)
        return dataset


def _checked_open(path: Path, check: Callable[[], object], mode: str) -> Any:
    check()
    return path.open(mode)


class _Values(BackendArray):
    def __init__(self, file: FieldFile, manager: CachingFileManager, shape: tuple[int, ...]) -> None:
        self._file, self._manager = file, manager
        self.shape, self.dtype = shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        opened: BinaryIO
        with self._manager.acquire_context() as opened:
            y = self._file.mapped(opened).reshape(self.shape)
        return np.array(xarray.Variable([f"axis{k}" for k in range(y.ndim)], y)[key].values, dtype=float)

"""An xarray back end that reads field.nc on demand, and checks the file each time that it opens it.

xarray keeps 128 files open, and its own back ends reopen the others by their path. If another simulation has replaced
the file by then, they would return that one's values.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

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
        manager = CachingFileManager(_checked_open, file, check, mode="r")
        manager.acquire()
        with xarray.open_dataset(path, engine="scipy") as stored:
            y = stored["y"][: file.paths]
            values = indexing.LazilyIndexedArray(_Values(manager, y.shape))
            dataset = xarray.Dataset({"y": (y.dims, values, y.attrs)}, y.coords.to_dataset().load().coords)
        dataset.set_close(manager.close)
        return dataset


def _checked_open(file: FieldFile, check: Callable[[], object], mode: str) -> Any:
    check()
    return file.open()


class _Values(BackendArray):
    def __init__(self, manager: CachingFileManager, shape: tuple[int, ...]) -> None:
        self._manager, self.shape, self.dtype = manager, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        opened: Any
        with self._manager.acquire_context() as opened:
            y = opened.variables["y"]
            return np.array(xarray.Variable(y.dimensions, y[: self.shape[0]])[key].values, dtype=float)

"""A simulation's file field.nc: netCDF in the classic 64-bit format, with one record for each path.

netCDF4 writes it, since it takes the paths in any order and does not hold them in memory. SciPy reads it, since it
refuses a file that is cut short, where netCDF4 would give zeros.
"""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from convstudy.storage.batches import checksum
from convstudy.storage.files import replacing, write_errors

MOST_PATHS = 2**31 - 1
_BLOCK_BYTES = 4e6
_SAMPLED_PATHS = 8
_LOCK = threading.Lock()  # netCDF's C library is not thread-safe, even for different files

Coordinates = Mapping[str, tuple[str, np.ndarray]]
"""Each coordinate's dimension and values. The dimensions follow `path` in the order in which they first appear."""


@dataclass(frozen=True)
class FieldFile:
    """The variable y for so many `paths`, with `points` values each."""

    path: Path
    paths: int
    points: int

    @contextlib.contextmanager
    def writing(
        self, coordinates: Coordinates, attributes: Mapping[str, str]
    ) -> Iterator[Callable[[int, np.ndarray], None]]:
        """Yield a function `write(first, rows)` for the paths from `first` on. The file appears when the block ends."""
        errors = (OSError, RuntimeError)
        with replacing(self.path) as partial:
            with _LOCK, write_errors(self.path, errors):
                file = _create(partial, coordinates, attributes)

            def write(first: int, rows: np.ndarray) -> None:
                with _LOCK, write_errors(self.path, errors):
                    file["path"][first : first + len(rows)] = np.arange(first, first + len(rows))
                    file["y"][first : first + len(rows)] = rows.reshape(len(rows), *file["y"].shape[1:])

            try:
                yield write
            finally:
                with _LOCK, write_errors(self.path, errors):
                    file.sync()  # a full disk must show here: after a failed close, netCDF4 closes again and crashes
                    file.close()

    def open(self) -> Any:
        """Return the file, mapped into memory for reading."""
        from scipy.io import netcdf_file

        return netcdf_file(self.path, mmap=True)

    def held(self) -> int:
        """The number of paths that the file has now, or 0 if it is missing or damaged."""
        try:
            with self.open() as file:
                return file.variables["path"].shape[0]
        except (OSError, ValueError, TypeError, LookupError):
            return 0

    def is_whole(self) -> bool:
        """Whether the file is there, with these paths and perhaps later ones."""
        return self.held() >= self.paths and self._read([self.paths - 1])[1].shape == (1, self.points)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the numbers of a few paths at a time, and their rows."""
        step = math.ceil(_BLOCK_BYTES / (8 * self.points))
        for first in range(0, self.paths, step):
            yield self._read(slice(first, min(first + step, self.paths)))

    def checksum(self) -> str:
        """A checksum of a few evenly spaced paths. It stays the same when later paths are added to the file."""
        paths = np.unique(np.linspace(0, self.paths - 1, _SAMPLED_PATHS, dtype=int))
        return checksum("".join(checksum(self._read([path])[1].tobytes()) for path in paths).encode())

    def _read(self, records: slice | list[int]) -> tuple[np.ndarray, np.ndarray]:
        with self.open() as file:
            paths, y = file.variables["path"][records].astype(np.int64), file.variables["y"][records].astype(float)
        return paths, y.reshape(len(paths), -1)


def _create(path: Path, coordinates: Coordinates, attributes: Mapping[str, str]) -> Any:
    import netCDF4

    # Latin-1 passes on the bytes of any file name, also of one that is not valid UTF-8.
    file = netCDF4.Dataset(os.fsencode(path).decode("latin-1"), "w", format="NETCDF3_64BIT_OFFSET", encoding="latin-1")
    file.set_fill_off()
    sizes = {dimension: len(values) for dimension, values in coordinates.values()}
    for dimension, size in {"path": None, **sizes}.items():
        file.createDimension(dimension, size)
    for name, (dimension, _) in coordinates.items():
        file.createVariable(name, "f8", (dimension,))
    file.createVariable("path", "i4", ("path",))
    y = file.createVariable("y", "f8", ("path", *sizes))
    if extra := [name for name in coordinates if name not in sizes]:
        y.coordinates = " ".join(extra)
    for holder in (file, y):
        holder.setncatts({name: text.encode("utf-8", "backslashreplace") for name, text in attributes.items()})
    for name, (_, values) in coordinates.items():
        file[name][:] = values
    return file

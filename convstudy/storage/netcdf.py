"""A netCDF file whose paths are written as they come, in any order, and read back a few at a time.

It has the classic 64-bit format, which every netCDF reader opens. SciPy writes the header, but would hold all values in
memory. They follow the header as one record for each path: its number, and then y, both big-endian.
"""

import contextlib
import io
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from convstudy.storage.batches import checksum
from convstudy.storage.files import PartialFile

MOST_PATHS = 2**31 - 1
_BLOCK_BYTES = 4e6
_SAMPLED_PATHS = 8

Coordinates = Mapping[str, tuple[str, np.ndarray]]
"""Each coordinate's dimension and values. The dimensions follow `path` in the order in which they first appear."""


@dataclass(frozen=True)
class FieldFile:
    """The variable y for so many `paths`, with `points` values each."""

    path: Path
    paths: int
    points: int

    @property
    def _record(self) -> np.dtype:
        return np.dtype([("path", ">i4"), ("y", ">f8", (self.points,))])

    @contextlib.contextmanager
    def writing(
        self, coordinates: Coordinates, attributes: Mapping[str, str]
    ) -> Iterator[Callable[[int, np.ndarray], None]]:
        """Yield the function that takes a first path's number and the rows from there on."""
        header = self._header(coordinates, attributes)
        with PartialFile(self.path) as file:
            file.write(header)

            def write(first: int, y: np.ndarray) -> None:
                records = np.empty(len(y), self._record)
                records["path"], records["y"] = np.arange(first, first + len(y)), y
                file.write(records.data, at=len(header) + first * records.itemsize)

            yield write

    def _header(self, coordinates: Coordinates, attributes: Mapping[str, str]) -> bytes:
        from scipy.io import netcdf_file

        sizes, buffer = {dimension: len(values) for dimension, values in coordinates.values()}, io.BytesIO()
        with netcdf_file(buffer, "w", version=2) as file:
            for dimension, size in {"path": None, **sizes}.items():
                file.createDimension(dimension, size)
            for name, (dimension, values) in coordinates.items():
                file.createVariable(name, "d", (dimension,))[:] = values
            file.createVariable("path", "i", ("path",))[0] = 0
            y = file.createVariable("y", "d", ("path", *sizes))
            y[0] = 0.0
            if extra := [name for name in coordinates if name not in sizes]:
                y.coordinates = " ".join(extra)
            for name, text in attributes.items():
                for holder in (file, y):
                    setattr(holder, name, text.encode("utf-8", "backslashreplace"))
            file.flush()
            content = buffer.getvalue()
        return content[:4] + self.paths.to_bytes(4, "big") + content[8 : -self._record.itemsize]

    def held(self) -> int:
        """The number of paths that the file has now; 0 if it is missing."""
        try:
            with self.path.open("rb") as file:
                start = file.read(8)
        except OSError:
            return 0
        return int.from_bytes(start[4:], "big") if start[:4] == b"CDF\x02" else 0

    def is_whole(self) -> bool:
        """Whether the file is there, with these paths and perhaps later ones."""
        try:
            return self.held() >= self.paths and all(
                self._read(path, 1)["path"].tolist() == [path] for path in (0, self.paths // 2, self.paths - 1)
            )
        except (OSError, ValueError):
            return False

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the numbers of a few paths, and their rows."""
        step = math.ceil(_BLOCK_BYTES / self._record.itemsize)
        for first in range(0, self.paths, step):
            records = self._read(first, min(step, self.paths - first))
            yield records["path"].astype(np.int64), records["y"].astype(float)

    def _read(self, first: int, count: int) -> np.ndarray:
        offset = self.path.stat().st_size - (self.held() - first) * self._record.itemsize
        return np.fromfile(self.path, self._record, count, offset=offset)

    def checksum(self) -> str:
        """That of a few paths from the first to the last, which later paths leave as it is."""
        paths = np.unique(np.linspace(0, self.paths - 1, _SAMPLED_PATHS, dtype=int))
        return checksum("".join(checksum(self._read(path, 1).tobytes()) for path in paths.tolist()).encode())

    def mapped(self, opened: BinaryIO) -> np.ndarray:
        """Return the rows of this open file, which are read from disk when they are used."""
        content = np.memmap(opened, np.uint8, "r")
        start = len(content) - int.from_bytes(content[4:8].tobytes(), "big") * self._record.itemsize
        return np.frombuffer(content, self._record, self.paths, start)["y"]

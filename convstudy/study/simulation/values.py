"""A simulation's values, in memory or in field.nc: as a labelled array, as a table, and in a few numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from convstudy.numerics.arrays import Floats, Ints
from convstudy.refusal import InputError
from convstudy.run.observation import Observation
from convstudy.storage.manifest import read_manifest
from convstudy.storage.netcdf import Coordinates, FieldFile

_POINTS_AT_ONCE = 20_000

Block = tuple[Ints, Floats]
"""The numbers of some paths, and their values at the observed points in the order of the observation."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The observed points on ascending axes. Places that make no grid lie along one axis, `place`, as given."""

    points: Observation

    @cached_property
    def _axes(self) -> list[Floats] | None:
        axes = [np.unique(column) for column in self.points.places.T]
        return axes if math.prod(map(len, axes)) == len(self.points.places) else None

    @property
    def coordinates(self) -> Coordinates:
        places = {f"x{k}": axis for k, axis in enumerate(self._axes or self.points.places.T, start=1)}
        return {"t": ("t", np.sort(self.points.times))} | {
            name: (name if self._axes else "place", values) for name, values in places.items()
        }

    @cached_property
    def order(self) -> Ints:
        """For each cell of the grid, its point's position in the observation."""
        places = self.points.places
        by_place = np.lexsort(places.T[::-1]) if self._axes else np.arange(len(places))
        return (np.argsort(self.points.times)[:, None] * len(places) + by_place).ravel()


class Values(Protocol):
    @property
    def grid(self) -> Grid: ...

    def blocks(self) -> Iterator[Block]:
        """Yield all paths, in order."""

    def field(self) -> Any:
        """Return them as a DataArray."""


@dataclass(frozen=True, eq=False)
class InMemory:
    grid: Grid
    paths: Ints
    y: Floats
    attributes: dict[str, str]

    @classmethod
    def of_table(cls, table: pd.DataFrame, attributes: dict[str, str]) -> "InMemory":
        """From the columns path, t, x1… and y, in which the place runs fastest."""
        paths = table["path"].unique()
        first = table[: len(table) // len(paths)]
        places = first.filter(regex=r"^x\d+$")[: len(first) // first["t"].nunique()]
        points = Observation(first["t"].unique().astype(float), places.to_numpy(float))
        return cls(Grid(points), paths, table["y"].to_numpy(float).reshape(len(paths), -1), attributes)

    def blocks(self) -> Iterator[Block]:
        yield self.paths, self.y

    def field(self) -> Any:
        import xarray

        coordinates = {"path": ("path", self.paths), **self.grid.coordinates}
        sizes = {dimension: len(values) for dimension, values in coordinates.values()}
        y = self.y.take(self.grid.order, axis=1).reshape(*sizes.values())
        return xarray.DataArray(y, coordinates, list(sizes), name="y", attrs=self.attributes)


@dataclass(frozen=True, eq=False)
class OnDisk:
    """Values read from field.nc on demand. A later run may rewrite the folder, so its `identity` is checked."""

    grid: Grid
    file: FieldFile
    identity: str

    @cached_property
    def _first_checksum(self) -> str:
        """The file's checksum at first use. The identity is not enough, since a user's function may read a file."""
        return self.file.checksum()

    def checked(self) -> FieldFile:
        """Return the file, if it still has the values that it had when this was first called."""
        manifest = read_manifest(self.file.path.parent)
        is_same = manifest and manifest["identity"] == self.identity and self.file.is_whole()
        if not (is_same and self.file.checksum() == self._first_checksum):
            raise InputError(
                f"{self.file.path} no longer holds this simulation's {self.file.paths:,} paths. Simulate again, or use "
                "`.field.load()` to keep the values in memory before the folder changes."
            )
        return self.file

    def blocks(self) -> Iterator[Block]:
        as_observed = np.argsort(self.grid.order)
        return ((paths, y.take(as_observed, axis=1)) for paths, y in self.checked().blocks())

    def field(self) -> Any:
        from convstudy.storage.lazy_field import lazy_field

        return lazy_field(self.file, self.checked)


def columns(t: Floats, x: Floats) -> dict[str, Floats]:
    return {"t": t, **{f"x{axis + 1}": x[:, axis] for axis in range(x.shape[1])}}


def table(values: Values, most: int | None = None) -> pd.DataFrame:
    """The columns path, t, x1… and y, for all paths or the first `most`."""
    points, blocks, count = values.grid.points, [], 0
    for block in values.blocks():
        blocks.append([part[: None if most is None else most - count] for part in block])
        if (count := count + len(blocks[-1][0])) == most:
            break
    paths, y = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    where = columns(np.tile(points.t, count), np.tile(points.x, (count, 1)))
    return pd.DataFrame({"path": np.repeat(paths, len(points)), **where, "y": y.ravel()}, copy=False)


def csv_pieces(values: Values) -> Iterator[str]:
    """Yield `table` as CSV text. Each point is formatted only once, which is several times faster than pandas."""
    points = values.grid.points
    yield ",".join(["path", *columns(points.times, points.places), "y"]) + "\n"
    places = ["".join(f"{a!r}," for a in place) for place in points.places.tolist()]
    rows = [f"#,{t!r},{place}%r\n" for t in points.times.tolist() for place in places]
    starts = range(0, len(rows), _POINTS_AT_ONCE)
    forms = ["".join(rows[start : start + _POINTS_AT_ONCE]) for start in starts]
    del rows, places
    for paths, y in values.blocks():
        for path, row in zip(paths.tolist(), y, strict=True):
            for start, form in zip(starts, forms, strict=True):
                text = form.replace("#", str(path)) % tuple(row[start : start + _POINTS_AT_ONCE].tolist())
                yield text.replace("nan\n", "\n")


class Statistics:
    """The values' running range, and their mean and deviation at each point. The last entry is for a path's average."""

    def __init__(self) -> None:
        self.paths = self.overflows = 0
        self.low = self.high = math.nan
        self.mean, self._squares = np.zeros((2, 1))

    @np.errstate(all="ignore")
    def add(self, y: Floats) -> None:
        """Add a batch of paths, by the update of Chan, Golub and LeVeque, which avoids cancellation."""
        self.low = float(np.fmin.reduce(y, axis=None, initial=self.low))
        self.high = float(np.fmax.reduce(y, axis=None, initial=self.high))
        averages = y.mean(axis=1, keepdims=True)
        self.overflows += int(np.count_nonzero(~np.isfinite(y[~np.isfinite(averages[:, 0])])))
        before, mean = self.paths, np.append(y.mean(axis=0), averages.mean())
        self.paths += len(y)
        squares = np.concatenate([np.einsum("ij,ij->j", it, it) for it in (y - mean[:-1], averages - mean[-1])])
        shift, share = mean - self.mean, len(y) / self.paths
        self._squares = self._squares + squares + (shift**2 * before * share if before else 0.0)
        self.mean = self.mean + shift * share

    @property
    def deviation(self) -> Floats:
        return np.sqrt(self._squares / max(1, self.paths - 1))

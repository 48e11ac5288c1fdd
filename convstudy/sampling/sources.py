"""Sources of the points of a Poisson process with rate 1 in (arrival, time, place, height), with their uniform marks.

All sources give a path the same law, and no path depends on its batch. They differ in what else they promise.
"""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from convstudy.model.domain import BOX, Region
from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.sampling.schemes.base import Jumps
from convstudy.sampling.streams import Stream, key

SOBOL_DIGITS = 13
"""A group has at most 2**SOBOL_DIGITS paths."""
_SOBOL_COORDINATES = 32  # later ones cost time and hardly lower the variance
_CORE = 2.0**-30  # the volume of the innermost shell
_SPARE = 6  # standard deviations of room for more points than expected


class Window(NamedTuple):
    """The points that are asked for: in the region, up to the arrival `cut`, and up to a height if they have one."""

    region: Region
    cut: float
    highest: float | None

    @property
    def expected(self) -> float:
        """Their mean number in a path."""
        return self.region.volume * self.cut * (self.highest or 1.0)


class Points(NamedTuple):
    """Path i has the points start[i]:start[i + 1], sorted by time. `height` means nothing unless it was asked for."""

    start: Ints
    arrival: Floats
    t: Floats
    x: Floats
    z: Floats
    height: Floats


class Source(ABC):
    """Where the randomness of a path's jumps comes from."""

    @abstractmethod
    def points(self, jumps: Jumps, window: Window, seed: int, paths: Ints) -> Points:
        """The points of these paths. Some may lie beyond the region's radius, and must be left out."""


@dataclass(frozen=True)
class NestedCells(Source):
    """A larger window only adds points, so levels that are drawn apart still share their atoms.

    Time, place and height are cut into cells that no level changes: blocks of the past of doubling length, shells of
    doubling volume, and layers of doubling height. Each cell of each path has a stream of its own, and gives its points
    in the order of their arrivals. A path has over 30 cells, even if it has no point.
    """

    def points(self, jumps: Jumps, window: Window, seed: int, paths: Ints) -> Points:
        from convstudy.sampling.compiled_loops import fill_nested_cells

        region, cut, highest = window
        largest, d = float(region.space_volume(region.radius)), region.dim
        # The margin leaves it to the rounded norm to decide, as it does for the levels.
        limits = np.array([cut, region.start, largest * (1 + 1e-12), highest or math.inf])
        cells = _cells(region, largest, highest or 1.0)
        fill = functools.partial(fill_nested_cells, key(seed, Stream.ATOMS), paths, *cells, limits)
        width = 3 + max(d + jumps.marks, 1) + (highest is not None)
        start, rows = _sorted_rows(fill, region, len(paths), window.expected, width)
        x = region.enclosing(rows[2], rows[3 : 3 + d].T)
        return Points(start, rows[0], rows[1], x, jumps.sizes(rows[0], rows[3 + d : 3 + d + jumps.marks].T), rows[-1])


@dataclass(frozen=True)
class SingleCell(Source):
    """The whole window is one cell. That is far cheaper for small paths, but another window has other points.

    With `group` > 1, path i is point i % group of a Sobol net, scrambled independently for each i // group. The net
    gives the first arrivals their gaps, times, places, marks and heights, and the later ones are pseudo-random.
    """

    group: int = 1

    def __post_init__(self) -> None:
        if self.group not in [2**digits for digits in range(SOBOL_DIGITS + 1)]:
            raise ValueError(f"A group must be a power of 2 up to {2**SOBOL_DIGITS}, got {self.group}.")

    def points(self, jumps: Jumps, window: Window, seed: int, paths: Ints) -> Points:
        from convstudy.sampling.compiled_loops import fill_single_cell

        region, cut, highest = window
        # Up to d = 3 it is cheaper to fill the cube around a ball, but the ball's edge would then cut through the net.
        d, is_cube = region.dim, region.domain.separable or region.dim <= (1 if self.group > 1 else 3)
        volume = replace(region, domain=BOX).volume if is_cube and d > 1 else region.volume
        # Each coordinate's least value and span. A place in a ball is the volume that it encloses, and a direction.
        in_cube = [(region.domain.centre - region.radius, 2 * region.radius)] * d
        place = in_cube if is_cube else [(0.0, region.space_volume(region.radius)), *[(0.0, 1.0)] * d]
        ranges = [(0.0, cut), (region.start, region.horizon - region.start), *place, *[(0.0, 1.0)] * jumps.marks]
        if highest is not None:
            ranges.append((0.0, highest))
        net = _sobol_net()[: self.group] if self.group > 1 else np.empty((1, 0), dtype=np.uint16)
        streams = key(seed, Stream.SINGLE_CELL), paths, net, np.empty(net.shape[1], dtype=np.uint64)
        fill = functools.partial(fill_single_cell, *streams, floats(ranges), volume * (highest or 1.0))
        start, rows = _sorted_rows(fill, region, len(paths), volume * cut * (highest or 1.0), len(ranges))
        x = floats(rows[2 : 2 + d].T) if is_cube else region.enclosing(rows[2], rows[3 : 3 + d].T)
        z = jumps.quick_sizes(rows[0], rows[2 + len(place) :][: jumps.marks].T, cut)
        return Points(start, rows[0], rows[1], x, z, rows[-1])


NESTED = NestedCells()


def _sorted_rows(
    fill: Callable[[Ints, Floats], bool], region: Region, paths: int, mean: float, width: int
) -> tuple[Ints, Floats]:
    """Where each path starts, and the rows that `fill` draws, sorted by the times in row 1. `mean` is per path."""
    from convstudy.sampling.compiled_loops import sort_by_time

    start, expected = np.empty(paths + 1, dtype=np.int64), paths * mean
    drawn = np.empty((width, int(expected + _SPARE * math.sqrt(expected)) + 16))
    while not fill(start, drawn):
        drawn = np.empty((width, 2 * drawn.shape[1]))
    return start, sort_by_time(start, drawn, region.start, region.horizon)


@functools.cache
def _sobol_net() -> np.ndarray:
    """The binary digits of Sobol's points, the leading one in the lowest bit. The first 2^k rows form a net."""
    from scipy.stats import qmc

    points = qmc.Sobol(_SOBOL_COORDINATES, scramble=False).random_base2(SOBOL_DIGITS)
    cells = np.arange(len(points), dtype=np.uint16)
    mirrored = np.bitwise_or.reduce([(cells >> k & 1) << (SOBOL_DIGITS - 1 - k) for k in range(SOBOL_DIGITS)])
    return np.ascontiguousarray(mirrored[(points * len(points)).astype(np.int64)], dtype=np.uint16)


def _cells(region: Region, largest: float, highest: float) -> tuple[Ints, Floats]:
    """The cells that meet the region: the number that names each one's stream, and its extent."""
    past = _doubling(region.horizon, -region.start) if region.start < 0 else []
    blocks = [(0.0, region.horizon), *((-least - length, length) for least, length in past)]
    axes = (blocks, _doubling(_CORE, largest), _doubling(1.0, highest))
    names = [(i << 32) + (j << 16) + k for i, j, k in itertools.product(*(range(len(axis)) for axis in axes))]
    return np.array(names, dtype=np.int64), np.array(list(itertools.product(*axes))).reshape(-1, 6)


def _doubling(first: float, end: float) -> list[tuple[float, float]]:
    """[0, first], [first, 2·first], [2·first, 4·first], … until `end` is covered, each as (least, length)."""
    spans, reach = [(0.0, first)], first
    while reach < end:
        spans.append((reach, reach))
        reach *= 2
    return spans

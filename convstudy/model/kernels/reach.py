"""Measure how far a user's kernel carries a jump, and how fine its features are.

The first gives the default radius of the domain, and the second the width of a lattice's cells. Both come from the
values of |G| along rays from its centre, at many lags.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from convstudy.model.domain import directions
from convstudy.numerics.arrays import Floats

# G from (t, x, s, y, lag, offset), and where it may jump or peak in "lag" or "r2", for each value of the other one.
Values = Callable[[Floats, Floats, Floats, Floats, Floats, Floats], Floats]
Breaks = Callable[[str, Floats], Floats | None]

_NEAREST, _FARTHEST = 1e-13, 1e11
_GOLDEN = (math.sqrt(5) - 1) / 2
_RAYS = 16  # at each lag, from two dimensions on
# Shares of a duration, closest where a wind has carried the kernel farthest.
_LAGS = 2.0 ** np.concatenate([np.arange(-32, -10, 2), np.arange(-10, -3, 0.5), np.arange(-3, 0.1, 0.25)])
_MESHES = 4.0 ** np.arange(-12, 9)
# The time and each coordinate from which G is seen. The later ones serve a kernel that vanishes at the first.
_VIEWS = [(0.0, 0.0), (1.0, 0.43), (7.3, -2.9)]


class Distances(NamedTuple):
    """See `Kernel.spread_after` and `Kernel.reach_within`."""

    spread: float
    extent: float


@dataclass(frozen=True, eq=False)
class Reach:
    """The lengths of a kernel in `dim` ≥ 1 dimensions. `breaks` is None unless the kernel is isotropic.

    A kernel that has no length, such as 0 or a constant, is taken to spread at the speed 1.
    """

    values: Values
    dim: int
    breaks: Breaks | None
    _known: dict[float, Distances] = field(default_factory=dict)

    def distances(self, duration: float) -> Distances:
        """From the quantiles of |x − y| under |G| over lags up to `duration`, or under G² if |G| has no integral."""
        if duration not in self._known:
            with np.errstate(all="ignore"):
                found = (self._distances(duration, t, x) for t, x in _VIEWS if 0 < duration < math.inf)
                self._known[duration] = next(filter(None, found), Distances(duration, duration))
        return self._known[duration]

    def _distances(self, duration: float, t: float, x: float) -> Distances | None:
        lags = self._with_pulses(duration * _LAGS)
        distance, volume, size = _Slices(self, lags, t + duration, x).nodes()
        if not size.any():
            return None
        order = np.argsort(distance, axis=None)
        distance, volume = distance.ravel()[order], (volume * _trapezoid(lags)[:, None, None]).ravel()[order]
        size = size.ravel()[order] / size.max()
        for power in (1, 2):
            mass = np.cumsum(volume * size**power)
            most, nearly_all, far, farther = np.interp([0.8, 0.995, 0.999, 0.9999], mass / mass[-1], distance)
            if most > 0 and far < 1e-2 * _FARTHEST:
                # The default radius is up to two spreads, and so holds 99.5%. Of a heavy tail only 80% is affordable.
                spread = _rounded_up(most if farther > 3 * far else max(most, nearly_all / 2))
                return Distances(spread, _rounded(float(np.clip(nearly_all, spread, 3.5 * spread)), 3))
        return None

    def _with_pulses(self, lags: Floats) -> Floats:
        """With lags close to those between them at which a formula switches."""
        if not self.breaks or (pulses := self.breaks("lag", np.array([0.0, 1.0]))) is None:
            return lags
        return np.union1d(lags, _around(pulses[(pulses > lags[0]) & (pulses < 0.99 * lags[-1])]))

    def crossing(self, distance: float) -> float:
        """The inverse of the spread. Beyond the range in which that grows, the time is proportional to the distance."""
        spreads, durations = self._growth
        within = min(max(distance, spreads[0]), spreads[-1])
        return math.exp(np.interp(math.log(within), np.log(spreads), np.log(durations))) * distance / within

    @cached_property
    def _growth(self) -> tuple[list[float], list[float]]:
        """From the duration 1 outwards, the spreads that differ clearly from the last one."""
        spreads, durations = [self.distances(1.0).spread], [1.0]
        for duration in (16.0**k for k in range(1, 5)):
            if (spread := self.distances(duration).spread) > 1.5 * spreads[-1]:
                spreads, durations = [*spreads, spread], [*durations, duration]
        for duration in (16.0**-k for k in range(1, 7)):
            if (spread := self.distances(duration).spread) < spreads[0] / 1.5:
                spreads, durations = [spread, *spreads], [duration, *durations]
        return spreads, durations

    def cell_width(self, mesh: float) -> float:
        """About 0.8 of the kernel's width at the lag `mesh`, and a power of 2 times that of the mesh's quarter."""
        logs = self._log_cells
        order = 1.0 if logs[1] - logs[0] > math.log(3) else 0.5
        unit = _rounded(math.exp(logs[0]) / _MESHES[0] ** order, 2) * mesh**order
        wanted = np.interp(math.log(mesh), np.log(_MESHES), logs) + order * min(0.0, math.log(mesh / _MESHES[0]))
        return float(unit * 2.0 ** math.floor((wanted - math.log(unit)) / math.log(2) + 0.15))

    @cached_property
    def _log_cells(self) -> Floats:
        """For `_MESHES`. Below the mesh 1, cells shrink like √mesh at least, and like the mesh if G has a jump.

        So the error in space is of no lower order than the one in time: ½ for white noise, and 1 for a drift.
        """
        lags = self._with_pulses(np.union1d(_MESHES, 2.0 ** np.arange(-5, 5, 0.5)))
        for t, x in _VIEWS:
            with np.errstate(all="ignore"):
                slices = _Slices(self, lags, max(t, 1.0), x)
            widths = slices.widths.min(axis=1)
            if (seen := (widths > 1e3 * _NEAREST) & (widths < 1e-2 * _FARTHEST)).any():
                break
        else:
            return np.log(0.8 * _MESHES)
        logs = np.interp(np.log(_MESHES), np.log(lags[seen]), np.log(0.8 * widths[seen]))
        shrinks = np.where(np.interp(_MESHES, lags[seen], slices.jumps[seen]) > 0.1, math.log(4), math.log(2))
        one = int(np.searchsorted(_MESHES, 1.0))
        logs[one:] = np.maximum.accumulate(logs[one:])
        for k in reversed(range(one)):
            logs[k] = min(logs[k], logs[k + 1] - shrinks[k])
        return logs


class _Slices:
    """|G| at some lags, as a function of the offset. It is looked at from its centre, which a wind may have moved.

    At each lag, `widths` has ∫G²/∫|dG²| on the line through the centre along each axis: c·lag for a cone, and
    1.25·√(κ·lag) for the heat kernel. `jumps` has the share of that variation which comes from jumps.
    """

    def __init__(self, reach: Reach, lags: Floats, t: float, x: float) -> None:
        self._reach, self._lags, self._x = reach, lags, x
        self._times = np.maximum(t, lags * (1 + 1e-9))  # G need not be defined before time 0
        self._centres = np.zeros((len(lags), reach.dim))
        self._radii = np.geomspace(_NEAREST, _FARTHEST, 1000 if reach.breaks else 600 if reach.dim == 1 else 160)
        if reach.breaks is None:
            self._find_centres()
        widths, jumps = zip(*(self._line(axis)[1:] for axis in range(1 if reach.breaks else reach.dim)), strict=True)
        self.widths, self.jumps = np.column_stack(widths), np.max(jumps, axis=0)

    def nodes(self) -> tuple[Floats, Floats, Floats]:
        """Each node's distance from x, its volume up to a common factor, and |G|, of shape (lags, rays, nodes)."""
        dim = self._reach.dim
        # The rays are stretched like the kernel, or few of them would run along a thin one.
        stretch = np.nan_to_num(self.widths / self.widths.max(axis=1, keepdims=True), nan=1.0).clip(1e-6)
        ways = self._ways() * stretch[:, None]
        r, size = self._along(ways, dim)
        distance = np.linalg.norm(self._offsets(ways, r), axis=-1)
        return distance, _trapezoid(r) * r ** (dim - 1) * stretch.prod(axis=1)[:, None, None], size

    def _ways(self) -> Floats:
        dim, count = self._reach.dim, len(self._lags)
        if self._reach.breaks:
            return np.tile(np.eye(1, dim), (count, 1, 1))
        uniforms = np.random.default_rng(0).random((count * _RAYS // 2, dim))
        ways = directions(uniforms).reshape(count, -1, dim) if dim > 1 else np.ones((count, 1, 1))
        return np.concatenate([ways, -ways], axis=1)

    def _find_centres(self) -> None:
        """Start from the largest value on some rays. Where they miss a narrow peak, the other lags point to it."""
        count, dim = self._centres.shape
        ways = self._ways()
        # Each ray has distances of its own, so that together they leave far smaller gaps.
        shifts = (self._radii[1] / self._radii[0]) ** (np.arange(ways[..., 0].size) * _GOLDEN % 1)
        self._move_to_largest(self._offsets(ways, shifts.reshape(count, -1, 1) * self._radii).reshape(count, -1, dim))
        for _ in range(2):
            blown = self._centres * (self._lags[:, None] / self._lags)[..., None]
            self._move_to_largest(np.concatenate([blown, np.broadcast_to(self._centres, blown.shape)], axis=1))

    def _move_to_largest(self, offsets: Floats) -> None:
        """Then on to the median on each axis, since the largest value may lie on the very edge of a cone."""
        self._centres = offsets[np.arange(len(offsets)), self._size(offsets).argmax(axis=1)]
        for axis in range(self._reach.dim):
            self._centres[:, axis] += self._line(axis)[0]

    def _line(self, axis: int) -> tuple[Floats, Floats, Floats]:
        """The median, the width and the share of jumps of G² on the line through the centre."""
        way = np.eye(self._reach.dim)[axis]
        r, size = self._along(np.tile([-way, way], (len(self._lags), 1, 1)), 1)
        u, squares = np.hstack([-r[:, 0, ::-1], r[:, 1]]), np.hstack([size[:, 0, ::-1], size[:, 1]])
        squares = (squares / squares.max(axis=1, keepdims=True)) ** 2
        mass, steps = np.cumsum(_trapezoid(u) * squares, axis=1), np.abs(np.diff(squares))
        median = u[np.arange(len(u)), (mass >= mass[:, -1:] / 2).argmax(axis=1)]
        variation = steps.sum(axis=1)
        return np.where(mass[:, -1] > 0, median, 0.0), mass[:, -1] / variation, 2 * steps.max(axis=1) / variation

    def _along(self, ways: Floats, dim: int) -> tuple[Floats, Floats]:
        """Distances on rays and |G| there. The intervals on which ∫|G|·r^(dim−1) dr is least certain are split."""
        r = np.broadcast_to(self._radii, (*ways.shape[:2], len(self._radii)))
        if self._reach.breaks and (squares := self._reach.breaks("r2", self._lags)) is not None:
            rings = np.nan_to_num(_around(np.sqrt(squares)), nan=_NEAREST).clip(_NEAREST, _FARTHEST)
            r = np.sort(np.concatenate([r, np.broadcast_to(rings[:, None], (*r.shape[:2], rings.shape[1]))], axis=-1))
        size = self._size(self._offsets(ways, r))
        for _ in range(4):
            doubt = np.abs(np.diff(size)) * np.diff(r) * r[..., 1:] ** (dim - 1)
            worst = np.argpartition(doubt, -8)[..., -8:]
            low, high = (np.take_along_axis(r, worst + k, -1) for k in (0, 1))
            added = np.concatenate([low + (high - low) * share for share in (0.25, 0.5, 0.75)], axis=-1)
            r, size = np.concatenate([r, added], -1), np.concatenate([size, self._size(self._offsets(ways, added))], -1)
            order = np.argsort(r, kind="stable")
            r, size = np.take_along_axis(r, order, -1), np.take_along_axis(size, order, -1)
        return r, size

    def _offsets(self, ways: Floats, r: Floats) -> Floats:
        return self._centres[:, None, None] + r[..., None] * ways[:, :, None]

    def _size(self, offsets: Floats) -> Floats:
        """|G| at offsets (lags, …, d), and 0 where it is not finite."""
        try:
            found = self._values(offsets, slice(None))
        except (ValueError, IndexError):  # a user's table need not go beyond the horizon
            found = np.zeros(offsets.shape[:-1])
            for k in range(len(offsets)):
                with contextlib.suppress(ValueError, IndexError):
                    found[k] = self._values(offsets, slice(k, k + 1))[0]
        return np.where(np.isfinite(found), np.abs(found), 0.0)

    def _values(self, offsets: Floats, rows: slice) -> Floats:
        flat = offsets[rows].reshape(-1, self._reach.dim)
        t, lag = (np.repeat(values[rows], offsets[0, ..., 0].size) for values in (self._times, self._lags))
        x = np.full(flat.shape, self._x)
        return self._reach.values(t, x, t - lag, x - flat, lag, flat).reshape(-1, *offsets.shape[1:-1])


def _around(points: Floats) -> Floats:
    """Points ever closer to these on either side, along the last axis."""
    gaps = np.geomspace(1e-9, 1e-3, 7)
    return np.concatenate([points * factor for factor in (*(1 - gaps), *(1 + gaps))], axis=-1)


def _trapezoid(nodes: Floats) -> Floats:
    """The weights of the trapezoidal rule along the last axis."""
    padded = np.concatenate([nodes[..., :1], nodes, nodes[..., -1:]], axis=-1)
    return (padded[..., 2:] - padded[..., :-2]) / 2


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return _rounded(unit * math.ceil(value / unit - 1e-3), 2)


def _rounded(value: float, digits: int) -> float:
    """So that machines which round differently choose the same level."""
    return float(f"{value:.{digits}g}")

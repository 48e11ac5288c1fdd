"""Gaussian smoothing: E u(x + deviation·Z) for a standard normal Z, which is the heat flow of an initial value u.

It serves many points with different deviations, and u may have steps. The normal density is close to a polynomial on a
cell a few deviations wide. So u enters only through its integrals against each cell's Lagrange polynomials. They are
found once, by adaptive cubature, and serve every point of about that deviation.

Where u grows, what lies many deviations away can outweigh the rest. Each point's error is then estimated, and the
point moves on to narrower cells that reach farther until it is small.
"""

import contextlib
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.cubature import Effort, Integrand, TooDetailed, along, moments
from convstudy.numerics.quadrature import Estimate
from convstudy.refusal import InputError

_RADII = np.append(np.linspace(0.03, 1, 8), np.geomspace(1.1, 1e8, 200))
_BEYOND = np.arange(36.0)  # deviations, after which the normal density outweighs any float
_LARGEST = np.finfo(float).max


class Growth:
    """How large a function u of places (n, dim) gets far away, judged from its values on rays in all directions."""

    def __init__(self, function: Integrand) -> None:
        self._function, self._dim, self._rays = function, function.dim, _rays(function.dim)

    @functools.cached_property
    def _extremes(self) -> tuple[float, float]:
        """The largest |u| within 1 of the origin, and anywhere."""
        with np.errstate(all="ignore"):
            sizes = self._largest(np.zeros((1, self._dim)), _RADII[None])[0]
        return float(sizes[_RADII <= 1].max()), float(sizes.max())

    @property
    def tame(self) -> bool:
        """Whether u is nowhere so large that the normal density's far tail could matter."""
        near, anywhere = self._extremes
        return anywhere <= 100 * max(near, 1.0)

    @property
    def unit(self) -> float:
        """The size against which an error counts where u is 0 or nearly so."""
        near, anywhere = self._extremes
        return anywhere if anywhere <= 1e12 else min(near, 1.0) or 1.0

    def near(self, deviation: Floats, places: Floats) -> Floats:
        """The mean of |u| within a deviation of each place."""
        return self._sizes(places, deviation[:, None] * [0.37, 0.91]).mean(axis=(1, 2))

    def beyond(self, deviation: Floats, places: Floats, reach: Floats) -> Floats:
        """Roughly E |u(x + deviation·Z)| over |Z| > reach, and rather too much than too little."""
        r, dim = reach[:, None] + _BEYOND, self._dim
        sizes = (self._largest(places, deviation[:, None] * r) / len(self._rays)).sum(axis=2)
        sizes[:, :-1] = np.maximum(sizes[:, :-1], sizes[:, 1:])  # u may step up just after a sample
        log_density = (dim - 1) * np.log(r) - r * r / 2 - (dim / 2 - 1) * math.log(2) - math.lgamma(dim / 2)
        return np.exp(np.log(np.minimum(sizes, _LARGEST)) + log_density).sum(axis=1) / 2

    @functools.cached_property
    def _has_spikes(self) -> bool:
        """Whether a formula on a line can be much larger between two samples than at either."""
        if self._dim > 1 or not self._function.readable:
            return False
        origin = np.zeros((1, 1))
        sizes, between = self._sizes(origin, _RADII[None])[0], self._between(origin, _RADII[None])[0]
        return bool((between[1:] / 10 > np.maximum(sizes[1:], sizes[:-1])).any())

    def _largest(self, places: Floats, distances: Floats) -> Floats:
        sizes = self._sizes(places, distances)
        return np.maximum(sizes, self._between(places, distances)) if self._has_spikes else sizes

    def _between(self, places: Floats, distances: Floats) -> Floats:
        """A bound on |u| between each distance and the one before, on a line. It is 0 where there is none."""
        before = np.hstack([distances[:, :1], distances[:, :-1]])
        ends = np.sort([places[:, None] + each[..., None] * self._rays[:, 0] for each in (before, distances)], axis=0)
        bounds = self._function.bounds(*ends.reshape(2, -1, 1))
        return np.nan_to_num(np.maximum(-bounds.low, bounds.high), posinf=0.0).reshape(ends.shape[1:])

    def _sizes(self, places: Floats, distances: Floats) -> Floats:
        """|u| by place, distance and ray. Far out u need not be defined, and then counts as 0."""
        points = places[:, None, None] + distances[:, :, None, None] * self._rays
        values = np.zeros(points.shape[:-1])
        try:
            values[:] = self._function(points.reshape(-1, self._dim)).reshape(values.shape)
        except InputError:
            for k, around in enumerate(points):
                with contextlib.suppress(InputError):
                    for j, ring in enumerate(around):
                        values[k, j] = self._function(ring)
        return np.nan_to_num(np.abs(values))


def _rays(dim: int) -> Floats:
    """Unit vectors, evenly spread."""
    if dim == 1:
        return np.array([[1.0], [-1.0]])
    if dim == 2:
        angle = 2 * math.pi * (np.arange(32) + 0.1) / 32
        return np.column_stack([np.cos(angle), np.sin(angle)])
    height, turn = np.linspace(-1, 1, 257)[1::2], math.pi * (3 - math.sqrt(5)) * np.arange(128)
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])


class OutOfReach(Exception):
    """The mean at a point can't be found accurately."""

    def __init__(self, deviation: float, place: Floats) -> None:
        super().__init__(deviation, place)
        self.deviation, self.place = deviation, place


class _Window(NamedTuple):
    """The cells around a point over which its integral is taken."""

    finer: int  # its cells are narrower by √2 to this power
    reach: int  # cells on either side of a point's own


class _Effort(NamedTuple):
    """The settings for one dimension. They give the accuracies in docs/quadrature.md."""

    cubature: Effort
    negligible: float  # the share of the size of u below which a cell needs no relative accuracy
    allowed_error: float  # for a growing u, of an error estimate that is 10 to 1,000 times too large
    allowed_cut: float  # likewise, for the part of the integral outside the window
    windows: tuple[_Window, ...]
    seconds: tuple[float, float]  # of one value, for a tame u and for one that grows
    bytes: tuple[float, float]  # likewise


_EFFORTS = {
    1: _Effort(
        cubature=Effort(
            nodes=15, tolerance=1e-10, enough=1e-9, allowed=1e-5, budget=2e7, scan=1024, scan_width=1 / 256
        ),
        negligible=1e-20,
        allowed_error=1e-8,
        allowed_cut=1e-10,
        windows=(_Window(0, 4), _Window(2, 12), _Window(4, 36), _Window(7, 160)),
        seconds=(2e-6, 1.4e-5),
        bytes=(3e7, 6e7),
    ),
    2: _Effort(
        cubature=Effort(nodes=10, tolerance=1e-6, enough=5e-4, allowed=2e-3, budget=1e7, scan=16, scan_width=1 / 4),
        negligible=1e-9,
        allowed_error=1e-5,
        allowed_cut=1e-7,
        windows=(_Window(0, 3), _Window(2, 7), _Window(3, 14), _Window(5, 36)),
        seconds=(7e-6, 2e-4),
        bytes=(6e7, 2.2e8),
    ),
    3: _Effort(
        cubature=Effort(nodes=8, tolerance=1e-4, enough=4e-3, allowed=1e-2, budget=2e7, scan=4, scan_width=1.0),
        negligible=1e-6,
        allowed_error=5e-3,
        allowed_cut=2e-4,
        windows=(_Window(0, 2), _Window(1, 4), _Window(2, 7)),
        seconds=(8e-5, 1e-2),
        bytes=(2.2e8, 3e8),
    ),
}
MAX_DIM = max(_EFFORTS)
_ROUND_OFF = 1e-6  # allowed in the last window, where what is left is the cancelling of large values of both signs
_KEPT_FLOATS = 2**24
_BLOCK_FLOATS = 2**20


class GaussianSmoother:
    """Smooths `function`, which takes places (n, dim)."""

    _shift = 0.3819660112501051  # keeps the nodes off round numbers, where u tends to jump or be undefined

    def __init__(self, function: Integrand) -> None:
        self._function, self._dim, self._effort = function, function.dim, _EFFORTS[function.dim]
        self.growth = Growth(function)
        degree = self._effort.cubature.nodes - 1
        points = chebyshev.chebpts2(degree + 1)
        self._to_series = np.linalg.inv(chebyshev.chebvander(points, degree)).astype(float)
        self._nodes = (points + 1) / 2
        probes = np.cos(np.pi * (np.array([1, degree // 3, degree - 1 - degree // 3, degree - 2]) + 0.5) / degree)
        self._probes, self._to_probes = (probes + 1) / 2, chebyshev.chebvander(probes, degree) @ self._to_series
        self._known: dict[tuple[int, ...], tuple[Floats, float, float]] = {}

    @property
    def seconds(self) -> float:
        """About how long one value among many takes."""
        return self._effort.seconds[not self.growth.tame]

    @property
    def bytes(self) -> float:
        """The memory of its tables and of one block of points."""
        return self._effort.bytes[not self.growth.tame]

    def __call__(self, deviation: Floats, places: Floats) -> Floats:
        """Raises `OutOfReach` at a point where u is too large, too far away, for any window, and `TooDetailed`."""
        result = np.empty(len(places))
        sharp = deviation <= 1e-12 * (1 + np.abs(places).max(axis=1, initial=0))
        if sharp.any():
            result[sharp] = self._unsmoothed(places[sharp])
        rows = np.flatnonzero(~sharp)
        if self.growth.tame:
            result[rows] = self._in_window(deviation[rows], places[rows], self._effort.windows[0], False).value
            return result
        size = _BLOCK_FLOATS // 8 ** (self._dim + 1)
        rows = rows[np.argsort(deviation[rows])]
        for block in (rows[k : k + size] for k in range(0, rows.size, size)):
            result[block] = self._checked(deviation[block], places[block])
        return result

    def _unsmoothed(self, places: Floats) -> Floats:
        return self._function(places)

    def _width(self, scale: Ints) -> Floats:
        """Cells are 2.1 to 3 deviations wide."""
        return 3 * 2 ** (scale / 2)

    def _checked(self, deviation: Floats, places: Floats) -> Floats:
        """Each point's value from the first window that is accurate there."""
        effort, growth, result = self._effort, self.growth, np.empty(len(places))
        near = growth.near(deviation, places)
        whole = growth.beyond(deviation, places, np.full(len(places), 0.5))
        least, waiting = np.where(near > 0, near, growth.unit), np.arange(len(places))
        for window in effort.windows:
            allowed = effort.allowed_error
            if window is effort.windows[-1]:
                least, allowed = np.maximum(least, growth.unit), max(allowed, _ROUND_OFF)
            reach = window.reach * self._width(_scale(deviation[waiting]) - window.finer) / deviation[waiting]
            cut = growth.beyond(deviation[waiting], places[waiting], reach) * effort.allowed_error / effort.allowed_cut
            hopeful = cut <= allowed * np.maximum(whole, least)[waiting]
            rows = waiting[hopeful]
            result[rows], error = self._in_window(deviation[rows], places[rows], window, True)
            done = error + cut[hopeful] <= allowed * np.maximum(np.abs(result[rows]), least[rows])
            # Where u is undefined close by, the caller is to say so.
            done = np.where(np.isfinite(result[rows]), done, window is effort.windows[0])
            waiting = np.setdiff1d(waiting, rows[done])
            if not waiting.size:
                return result
        raise OutOfReach(float(deviation[waiting[0]]), places[waiting[0]])

    def _in_window(self, deviation: Floats, places: Floats, window: _Window, with_error: bool) -> Estimate:
        scale = _scale(deviation) - window.finer
        homes = np.column_stack([scale, np.floor(places / self._width(scale)[:, None] - self._shift).astype(np.int64)])
        order = np.lexsort(homes.T[::-1])  # neighbours share their cells
        size = max(_BLOCK_FLOATS // ((2 * window.reach + 1) * self._nodes.size) ** self._dim, 1)
        # A block holds the cells around `size` homes at most, and for each point one axis less of them.
        by_homes = (np.cumsum(_starts(homes[order])) - 1) // size
        by_points = np.arange(len(order)) // (size * min(self._nodes.size, self._dim**3))
        result = np.empty((2, len(places)))
        for block in np.split(order, np.flatnonzero(np.diff(by_homes + by_points)) + 1) if len(order) else ():
            result[:, block] = self._smooth(deviation[block], places[block], homes[block], window.reach, with_error)
        return Estimate(*result)

    def _smooth(self, deviation: Floats, places: Floats, homes: Ints, reach: int, with_error: bool) -> Estimate:
        """The error is that of taking the normal density for a polynomial on each cell, times the size of u there."""
        dim, steps, is_new = self._dim, np.arange(-reach, reach + 1), _starts(homes)
        around = np.array(list(itertools.product([0], *[steps] * dim)))
        distinct, which = _distinct((homes[is_new, None] + around).reshape(-1, dim + 1))
        cells, size, gap = self._weights(distinct)
        home, which = np.cumsum(is_new) - 1, which.reshape(-1, len(around))
        size, gap = size[which].max(axis=1), gap[which].max(axis=1)
        if (gap > self._effort.cubature.allowed * np.maximum(size, self._negligible)).any():
            raise TooDetailed
        width = self._width(homes[:, 0])
        relative = width / deviation

        def density(axis: int, nodes: Floats) -> Floats:
            inside = places[:, axis] / width - self._shift - homes[:, 1 + axis]
            exponents = (steps[:, None] + nodes).ravel() - inside[:, None]
            exponents *= exponents
            exponents *= -0.5 * relative[:, None] ** 2
            return np.exp(exponents, out=exponents).reshape(len(places), steps.size, -1)

        sizes = errors = np.zeros(len(places))
        if with_error:
            sizes = np.abs(cells).reshape(len(cells), -1).sum(axis=1)[which].reshape(-1, *[steps.size] * dim)[home]
            errors = np.zeros(sizes.shape)
        for axis in reversed(range(dim)):
            at_nodes = density(axis, self._nodes)
            if dim == 1:  # NumPy is as fast here, and spares `plan` the compiler
                weights = _contract(cells[which[home]].reshape(len(places), -1), at_nodes.reshape(len(places), -1))
            elif axis == dim - 1:
                from convstudy.numerics.cell_sums import along_last_axis

                weights = _side_by_side(along_last_axis(cells, which, home, at_nodes), steps.size, axis)
            else:
                weights = _contract(weights, at_nodes.reshape(len(places), -1))
            if with_error:
                largest = at_nodes.max(axis=2)
                misfit = np.abs(along(self._to_probes, at_nodes, 2) - density(axis, self._probes)).max(axis=2)
                errors = _contract(errors, largest) + _contract(sizes, misfit + 2e-16 * largest)
                sizes = _contract(sizes, largest)
        return Estimate(weights, errors).times((relative / math.sqrt(2 * math.pi)) ** dim)

    @property
    def _negligible(self) -> float:
        return self._effort.negligible * min(self.growth.unit, 1.0)

    def _weights(self, cells: Ints) -> tuple[Floats, Floats, Floats]:
        """The means of u times each Lagrange polynomial, the mean of |u|, and the gap between two resolutions.

        The cells are given as rows (scale, index on each axis).
        """
        if len(self._known) * self._nodes.size**self._dim > _KEPT_FLOATS:
            self._known = {}
        known, keys = self._known, list(map(tuple, cells.tolist()))
        if missing := sorted(set(keys).difference(known)):
            new = np.array(missing)
            low, high = (self._corners(new[:, 0], new[:, 1:] + side) for side in (0, 1))
            means, size, gap = moments(
                self._function, low, high, self._nodes.size, self._effort.cubature, self._negligible
            )
            for axis in range(self._dim):
                means = along(self._to_series.T, means, 1 + axis)
            known.update(zip(missing, zip(means, size.tolist(), gap.tolist(), strict=True), strict=True))
        weights, size, gap = map(np.array, zip(*(known[key] for key in keys), strict=True))
        return weights, size, gap

    def _corners(self, scale: Ints, index: Ints) -> Floats:
        return (index + self._shift) * self._width(scale)[:, None]


def _scale(deviation: Floats) -> Ints:
    return np.floor(2 * np.log2(deviation)).astype(np.int64)


def _starts(rows: Ints) -> Bools:
    """Which rows differ from the one before."""
    return np.append(True, np.diff(rows, axis=0).any(axis=1))


def _distinct(rows: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and each row's place among them. `np.unique` takes several times as long."""
    order, which = np.lexsort(rows.T), np.empty(len(rows), dtype=np.int64)
    is_new = _starts(rows[order])
    which[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], which


def _contract(values: Floats, factors: Floats) -> Floats:
    """Sum each point's values over their last axis, with its own factors."""
    return np.einsum("n...j,nj->n...", values, factors)


def _side_by_side(blocks: Floats, per_axis: int, dim: int) -> Floats:
    """Join each run of per_axis^dim cells into one larger array of nodes."""
    nodes = blocks.shape[-1]
    interleaved = [0, *(k for axis in range(1, dim + 1) for k in (axis, axis + dim))]
    joined = blocks.reshape(-1, *[per_axis] * dim, *[nodes] * dim).transpose(interleaved)
    return joined.reshape(-1, *[per_axis * nodes] * dim)

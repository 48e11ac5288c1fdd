"""Adaptive cubature: the means of f times Chebyshev polynomials over many cells, also where f has narrow features.

Each cell is halved into boxes until one of three rules is accurate on each box:
- a product rule, where bounds on f show that nothing hides between the nodes;
- a rule that follows level sets, where f has a step or a thin layer along those of one monotone function;
- quasi-Monte Carlo ("scattered") points, once the boxes that are left can only add a small random error.

SciPy's cubature only samples f, and so misses narrow features. A cell's result does not depend on the other cells.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.level_sets import LevelSets

_BLOCK = 2**18  # points that are evaluated together
_MOST_BOXES = 2**17  # that are refined together
_BOX_COST = 32  # of a box's bounds, in values of the function


class Bounds(NamedTuple):
    """On each box a function lies in [low, high], and within `rough` of a smooth one.

    The bits of `axes` are the axes along which the rough part varies.
    """

    low: Any
    high: Any
    rough: Any
    axes: Any


class Integrand:
    """A function of points (n, dim) of which only values are known."""

    readable = False
    """Whether its bounds are known."""

    def __init__(self, function: Callable[[Floats], Floats], dim: int) -> None:
        self.function, self.dim = function, dim

    def __call__(self, points: Floats) -> Floats:
        return self.function(points)

    def bounds(self, low: Floats, high: Floats) -> Bounds:
        """On the boxes with these corners (n, dim)."""
        endless = np.full(len(low), math.inf)
        return Bounds(-endless, endless, np.zeros(len(low)), np.zeros(len(low), dtype=np.int64))

    def cuts(self, axis: int) -> Floats:
        """The rising coordinates at which boxes are best cut."""
        return np.empty(0)

    def layers(self, low: Floats, high: Floats) -> Iterator[tuple[LevelSets, Ints, Floats]]:
        """Level sets, how many of them may meet each box, and how rough the function is between them.

        The count is 0 where they are not to be followed, as where their function is not monotone along every axis.
        """
        return iter(())


class Effort(NamedTuple):
    """How accurately to integrate, and at what cost. Errors are relative to a cell's mean of |f|."""

    nodes: int  # of the product rule on each axis
    tolerance: float  # the error that is aimed at
    enough: float  # the error of scattered points that is accepted once a cell has used 1% of its budget
    allowed: float  # the error beyond which the cubature fails
    budget: float  # the most values of f for one cell
    scan: int  # a function without bounds is sampled on up to so many boxes along each axis
    scan_width: float = 1e-300  # those boxes need not be narrower than this
    even: float = 0.0  # a box on which f varies by less gets scattered points at once


class Moments(NamedTuple):
    """For each cell: the means (n, terms, …, terms), the mean of |f|, and the gap between two resolutions."""

    means: Floats
    size: Floats
    gap: Floats


class TooDetailed(Exception):
    """A function has more detail than cubature can follow."""


def moments(function: Integrand, low: Floats, high: Floats, terms: int, effort: Effort, floor: float = 0.0) -> Moments:
    """The moments over the cells with the corners (n, d), for the degrees below `terms`.

    Errors are relative to a cell's mean of |f|, or to `floor` if that is larger.
    Only a function without bounds is integrated at two resolutions. Raises `TooDetailed`.
    """
    if function.readable:
        return _Cubature(function, low, high, terms, effort, floor).run(np.ones(len(low), dtype=np.int64))
    parts = np.clip(np.ceil((high - low).max(axis=1) / effort.scan_width), 1, effort.scan).astype(np.int64)
    first = _Cubature(function, low, high, terms, effort, floor).run(parts)
    other = effort._replace(nodes=effort.nodes + 2)
    second = _Cubature(function, low, high, terms, other, floor).run((parts + 1) // 2)
    return first._replace(gap=np.abs(first.means - second.means).reshape(len(low), -1)[:, 0])


class _Boxes(NamedTuple):
    cell: Ints
    low: Floats
    high: Floats

    def only(self, rows: Any) -> "_Boxes":
        return _Boxes(self.cell[rows], self.low[rows], self.high[rows])

    @property
    def inner(self) -> tuple[Floats, Floats]:
        """The corners moved inwards by a few roundings, so that a step on a face lies outside."""
        width = self.high - self.low
        inset = np.minimum(1e-15 * np.maximum(-self.low, self.high) + 1e-14 * width, width / 4)
        return self.low + inset, self.high - inset

    def scattered(self, count: int) -> Floats:
        """Points (n, count, d) of a Kronecker sequence, which each box shifts by a hash of its corners."""
        dim, bits = self.low.shape[1], np.zeros(len(self.low), dtype=np.uint64)
        shifts = []
        for coordinate in (*self.low.T, *self.high.T, *self.low.T):
            bits = (bits + np.ascontiguousarray(coordinate).view(np.uint64) + np.uint64(1)) * np.uint64(
                0x9E3779B97F4A7C15
            )
            bits ^= bits >> np.uint64(29)
            shifts.append(bits / 2.0**64)
        ratio = 2.0
        for _ in range(30):
            ratio = (1 + ratio) ** (1 / (dim + 1))
        shares = np.array(shifts[-dim:]).T[:, None] + np.outer(np.arange(count), ratio ** -np.arange(1.0, dim + 1)) % 1
        return self.low[:, None] + (self.high - self.low)[:, None] * (shares - (shares >= 1))


class _Open(NamedTuple):
    """Boxes that are not yet integrated."""

    cell: Ints
    low: Floats
    high: Floats
    mass: Floats  # a guess at what each adds to its cell's mean of |f|
    risk: Floats  # the spread of f, times the box's share of its cell
    axes: Ints  # as bits, those along which halving can help

    def only(self, rows: Any) -> "_Open":
        return _Open(*(part[rows] for part in self))

    @property
    def boxes(self) -> _Boxes:
        return _Boxes(self.cell, self.low, self.high)


class _Cubature:
    """One run over some cells. It adds up each cell's moments, its error and the values of f spent on it."""

    def __init__(
        self, function: Integrand, low: Floats, high: Floats, terms: int, effort: Effort, floor: float
    ) -> None:
        self._function, self._low, self._width = function, low, high - low
        self._terms, self._effort, self._floor, self._dim = terms, effort, floor, low.shape[1]
        self._means = np.zeros((len(low), *[terms] * self._dim))
        self._size, self._error, self._spent = np.zeros((3, len(low)))
        self._has_product_rule = effort.nodes**self._dim <= 4096 and (function.readable or not effort.even)
        # Without bounds every halving costs a product rule, and more scattered points are the cheaper way.
        in_product_rule = effort.nodes**self._dim if self._has_product_rule else 0
        self._scattered = 64 if function.readable else max(in_product_rule, 2 * effort.nodes**2)

    @np.errstate(all="ignore")
    def run(self, parts: Ints) -> Moments:
        """Start from so many equal `parts` along each axis of each cell."""
        for count in np.unique(parts):
            corners = np.array(list(itertools.product(range(count), repeat=self._dim)))
            for cells in _blocks(np.flatnonzero(parts == count), len(corners) * 8):
                cell, index = cells.repeat(len(corners)), np.tile(corners, (len(cells), 1))
                boxes = _Boxes(cell, *(self._low[cell] + self._width[cell] * (k / count) for k in (index, index + 1)))
                self._refine(self._tried(boxes, 0.0))
        return Moments(self._means, self._size, np.zeros(len(parts)))

    def _refine(self, first: _Open) -> None:
        waiting = [first]
        while waiting:
            rest = waiting.pop()
            cells = np.unique(rest.cell)
            # A costly cell goes first, so that a failure comes early.
            shares = self._spent[cells] / self._effort.budget
            if len(cells) > 1 and (len(rest.cell) > _MOST_BOXES or shares[shares > 0.02].sum() > 1):
                costly = np.isin(rest.cell, cells[np.argsort(shares)[len(cells) // 2 :]])
                waiting += [rest.only(~costly), rest.only(costly)]
            elif len(cells):
                kept, halves = self._halved(rest)
                if len(halves.cell):
                    new = self._tried(halves, self._by_cell(kept.cell, kept.mass))
                    kept = _Open._make(map(np.concatenate, zip(kept, new, strict=True)))
                waiting.append(kept)

    def _tried(self, boxes: _Boxes, waiting: Floats | float) -> _Open:
        """Integrate the boxes on which a rule is accurate. `waiting` is the mass of each cell's other boxes."""
        effort, cell, share = self._effort, boxes.cell, self._share(boxes)
        bounds = self._function.bounds(*boxes.inner)
        mass = share * np.abs(self._function(boxes.scattered(1)[:, 0]))
        np.add.at(self._spent, cell, _BOX_COST)
        size = np.maximum(self._size + waiting + self._by_cell(cell, mass), self._floor)[cell]
        # A small box may be rougher, or else a step in one dimension would be followed for ever.
        allowed = effort.tolerance * np.where(np.isfinite(size), size, math.inf) * np.maximum(1, 1e-3 / share)
        spread, axes = np.where(bounds.high > bounds.low, bounds.high - bounds.low, 0.0), bounds.axes.copy()
        left = (bounds.low != 0) | (bounds.high != 0) | (mass != 0)
        is_rough = left & (bounds.rough > allowed)
        if not self._has_product_rule:
            axes[~is_rough] = -1
            for rows in _blocks(np.flatnonzero(~is_rough & np.isinf(spread)), self._scattered):
                spread[rows] = np.ptp(self._samples(boxes.only(rows))[1], axis=1)
        for rows in _blocks(np.flatnonzero(left & ~is_rough & (spread < effort.even * size)), self._scattered):
            self._scattered_rule(boxes.only(rows), np.zeros(len(rows)))
            left[rows] = False
        if self._has_product_rule:
            for rows in _blocks(np.flatnonzero(left & ~is_rough), effort.nodes**self._dim):
                left[rows], axes[rows], spread[rows] = self._product_rule(boxes.only(rows), allowed[rows])
            if (rows := np.flatnonzero(is_rough & (self._dim > 1))).size:
                left[rows], axes[rows] = self._layer_rule(boxes.only(rows), allowed[rows], axes[rows])
        return _Open(*boxes, mass, share * spread, axes).only(left)

    def _halved(self, rest: _Open) -> tuple[_Open, _Boxes]:
        """Halve the boxes that could add most to the error of scattered points, or use those if it is small enough."""
        effort, cell, width = self._effort, rest.cell, rest.high - rest.low
        size = np.maximum(self._size + self._by_cell(cell, rest.mass), max(self._floor, 1e-300))[cell]
        count, squares = self._by_cell(cell, None)[cell], (rest.risk / size) ** 2
        error = np.sqrt(self._by_cell(cell, squares)[cell] / (4 * self._scattered))
        spent = self._spent[cell] + count * self._scattered
        done = error <= np.where(spent > effort.budget / 100, effort.enough, effort.tolerance)
        divisible = (rest.axes[:, None] >> np.arange(self._dim) & 1 > 0) & (width > 1e-30 * self._width[cell])
        divisible &= width > 1e-15 * np.maximum(-rest.low, rest.high)
        done |= (spent > effort.budget) | ~np.isfinite(size) | ~divisible.any(axis=1)
        for rows in _blocks(np.flatnonzero(done), self._scattered):
            self._scattered_rule(rest.boxes.only(rows), rest.risk[rows])
        if (self._error[cell] > effort.allowed * np.maximum(size, self._size[cell])).any():
            raise TooDetailed
        squares = np.minimum(squares, 1.0)  # unbounded boxes must not hold up the others
        split = ~done & ~(squares < self._by_cell(cell, squares)[cell] / count / 16)
        return rest.only(~done & ~split), self._halves(rest.boxes.only(split), divisible[split])

    def _halves(self, boxes: _Boxes, divisible: Bools) -> _Boxes:
        """Cut each box where the function suggests it, or else across its longest side."""
        middle, (low, high) = (boxes.low + boxes.high) / 2, boxes.inner
        merit = (boxes.high - boxes.low) / self._width[boxes.cell]
        for axis in range(self._dim if len(middle) and self._dim > 1 else 0):
            if (cuts := self._function.cuts(axis)).size:
                cut = cuts[np.abs(cuts - middle[:, axis, None]).argmin(axis=1)]
                inside = (low[:, axis] < cut) & (cut < high[:, axis])
                middle[inside, axis], merit[inside, axis] = cut[inside], 1 + merit[inside, axis]
        chosen = np.arange(self._dim) == np.where(divisible, merit, -1).argmax(axis=1)[:, None]
        lower, upper = (
            boxes._replace(high=np.where(chosen, middle, boxes.high)),
            boxes._replace(low=np.where(chosen, middle, boxes.low)),
        )
        return _Boxes._make(map(np.concatenate, zip(lower, upper, strict=True)))

    def _product_rule(self, boxes: _Boxes, allowed: Floats) -> tuple[Bools, Ints, Floats]:
        """Integrate the interpolating polynomial if its last terms are small.

        Return where they are not, along which axes, and the spread of the values.
        """
        dim, count, rule = self._dim, len(allowed), _Interpolation.of(self._effort.nodes, self._dim)
        low, high = boxes.inner
        values = self._function((low[:, None] + (high - low)[:, None] * rule.grid).reshape(-1, dim)).reshape(count, -1)
        np.add.at(self._spent, boxes.cell, values.shape[1])
        least, most, values = values.min(axis=1), values.max(axis=1), values.reshape(count, *[len(rule.gauss)] * dim)
        tails = np.array(
            [np.abs(along(rule.last_terms, values, 1 + k)).reshape(count, -1).max(axis=1) for k in range(dim)]
        )
        unresolved = tails > np.maximum(allowed, self._effort.tolerance * np.maximum(-least, most))
        left = unresolved.any(axis=0)
        if not left.all():
            boxes, share = boxes.only(~left), self._share(boxes)[~left]
            means, sizes = values[~left], np.abs(values[~left])
            for axis in range(dim):
                places = boxes.low[:, axis, None] + (boxes.high - boxes.low)[:, axis, None] * rule.gauss
                weights = np.einsum("ngk,gj->nkj", self._polynomials(boxes.cell[:, None], places, axis), rule.weights)
                means = np.einsum("n...j,nkj->n...k", np.moveaxis(means, 1, -1).copy(), weights.copy())
                sizes = np.einsum("...j,j->...", sizes, rule.weights.sum(axis=0))
            np.add.at(self._means, boxes.cell, means * share.reshape(-1, *[1] * dim))
            np.add.at(self._size, boxes.cell, sizes * share)
        return left, (unresolved.T << np.arange(dim)).sum(axis=1), most - least

    def _layer_rule(self, boxes: _Boxes, allowed: Floats, axes: Ints) -> tuple[Bools, Ints]:
        """Integrate between level sets where two orders agree. Return which boxes are left, and their axes."""
        left, nodes, (low, high) = np.ones(len(allowed), dtype=bool), self._effort.nodes, boxes.inner
        for sets, crossed, rough in self._function.layers(low, high):
            points = ((1.0 + crossed) * nodes) ** self._dim
            rows = np.flatnonzero(left & (crossed > 0) & (rough <= allowed) & (points <= self._effort.budget / 8))
            for block in _blocks(rows, points[rows].max(initial=1)):
                order, is_even = sets.axis_order(low[block], high[block])
                if not (block := block[is_even]).size:
                    continue
                totals = []
                for count in (nodes - 2, nodes):
                    box, places, volumes = sets.rule(low[block], high[block], order[is_even], count)
                    cell = boxes.cell[block][box]
                    masses = self._function(places) * volumes / self._width.prod(axis=1)[cell]
                    totals.append(np.bincount(box, masses, len(block)))
                    self._spent += self._by_cell(cell, None)
                slack = self._effort.tolerance * np.bincount(box, np.abs(masses), len(block))
                slack += allowed[block] * self._share(boxes.only(block))
                left[block], axes[block] = np.abs(totals[1] - totals[0]) > slack, -1
                used = ~left[block][box] & (masses != 0)
                self._add(boxes.cell[block], box[used], places[used], masses[used])
        return left, axes

    def _scattered_rule(self, boxes: _Boxes, risk: Floats) -> None:
        """Add the boxes' means over scattered points. Values within a range w have a standard deviation below w/2."""
        places, values = self._samples(boxes)
        masses = values * self._share(boxes)[:, None]
        risk = np.where(np.isfinite(risk), risk, np.ptp(masses, axis=1))  # around 0/0 there are no bounds
        np.hypot.at(self._error, boxes.cell, risk / (2 * math.sqrt(self._scattered)))
        used = np.flatnonzero(masses)
        self._add(boxes.cell, used // self._scattered, places[used], masses.ravel()[used] / self._scattered)

    def _samples(self, boxes: _Boxes) -> tuple[Floats, Floats]:
        places = boxes.scattered(self._scattered).reshape(-1, self._dim)
        np.add.at(self._spent, boxes.cell, self._scattered)
        return places, self._function(places).reshape(-1, self._scattered)

    def _add(self, cells: Ints, box: Ints, places: Floats, masses: Floats) -> None:
        """Add point masses, which are sorted by their box. Sums box by box round the same in any batch."""
        np.add.at(self._size, cells, np.bincount(box, np.abs(masses), len(cells)))
        if self._terms == 1:
            np.add.at(self._means.reshape(-1), cells, np.bincount(box, masses, len(cells)))
            return
        *first, last = (self._polynomials(cells[box], places[:, axis], axis) for axis in range(self._dim))
        for start, end in itertools.pairwise(np.flatnonzero(np.diff(box, prepend=-1, append=-1))):
            product = masses[None, start:end]
            for factor in first:
                product = (product[:, None] * factor[start:end].T).reshape(-1, end - start)
            sums = np.einsum("in,kn->ik", np.ascontiguousarray(product), last[start:end].T.copy())
            self._means[cells[box[start]]] += sums.reshape(self._means.shape[1:])

    def _polynomials(self, cell: Ints, coordinates: Floats, axis: int) -> Floats:
        shares = (coordinates - self._low[cell, axis]) / self._width[cell, axis]
        return np.asarray(chebyshev.chebvander(2 * shares - 1, self._terms - 1))

    def _share(self, boxes: _Boxes) -> Floats:
        return np.asarray(((boxes.high - boxes.low) / self._width[boxes.cell]).prod(axis=1))

    def _by_cell(self, cell: Ints, values: Floats | None) -> Floats:
        return np.bincount(cell, values, len(self._low)).astype(float)


class _Interpolation(NamedTuple):
    """On the unit cube, in Chebyshev points. They include the faces, so that a step cannot hide beside one."""

    grid: Floats
    last_terms: Floats  # from values to the last two Chebyshev coefficients
    gauss: Floats
    weights: Floats  # from values to those at Gauss's nodes, times Gauss's weights

    @staticmethod
    @functools.cache
    def of(nodes: int, dim: int) -> "_Interpolation":
        points, (gauss, weights) = chebyshev.chebpts2(nodes), legendre.leggauss(nodes)
        to_series = np.linalg.inv(chebyshev.chebvander(points, nodes - 1)).astype(float)
        at_gauss = chebyshev.chebvander(gauss, nodes - 1) @ to_series
        grid = np.array(list(itertools.product((points + 1) / 2, repeat=dim)))
        return _Interpolation(grid, to_series[-2:], (gauss + 1) / 2, at_gauss * weights[:, None] / 2)


def _blocks(rows: Ints, points_each: float) -> Iterator[Ints]:
    size = max(int(_BLOCK / points_each), 1)
    return (rows[k : k + size] for k in range(0, len(rows), size))


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply a matrix along one axis. With BLAS a cell's rounding would depend on the other cells."""
    return np.moveaxis(np.einsum("...j,ij->...i", np.moveaxis(values, axis, -1).copy(), matrix.copy()), -1, axis)

"""Finds the points at which a formula can change abruptly, so that quadrature can break its panels there.

These are the roots of its "switches": its sums, differences, comparisons and logarithms. A formula can't have a narrow
bump at 0.7 without a part like r − 0.7, whose root is easy to find. All variables here are positive.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from convstudy.formulas.intervals import enclose
from convstudy.formulas.tree import COMPARISONS, Node, apply, evaluate, in_order, names_in
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.cubature import Bounds

_SECTIONS = np.linspace(0, 1, 9)
_MOST_ROOTS = 32  # of one switch; a periodic one has no end of them


def switches(tree: Node) -> list[Node]:
    """The parts of a formula whose roots matter, the inner ones first. Those that plainly keep a sign are left out."""
    found = []
    for node in in_order(tree):
        if node.operation in ("+", "-", "log", "log10", "log2"):
            found.append(node)
        elif node.operation in ("min", "max", *COMPARISONS):
            found.append(apply("-", *node.arguments))
    positive = dict.fromkeys(names_in(tree), Bounds(np.float64(0), np.float64(math.inf), 0.0, 0))
    bounds = {node: enclose(in_order(node), positive)[id(node)] for node in dict.fromkeys(found)}
    return [node for node, ends in bounds.items() if ends.low < 0 < ends.high]


def is_periodic(tree: Node) -> bool:
    """Whether a part may repeat, so that the formula has more switching points than can be listed."""
    return any(node.operation in ("sin", "cos", "tan", "floor") and names_in(node) for node in in_order(tree))


def switching_points(parts: Sequence[Node], name: str, grid: Floats, others: Mapping[str, Floats]) -> Floats:
    """The values of `name`, within `grid`, at which a part changes its sign or comes closest to doing so.

    There is a row for each value of the `others`, in rising order and filled up with NaN. Each part is also looked at
    where those before it switch, which finds the two roots of abs(r − 0.7) − 1e-9 beside that of r − 0.7.
    """
    count = max((len(values) for values in others.values()), default=1)
    found = np.empty((count, 0))
    with np.errstate(all="ignore"):
        for part in parts:
            if name in names_in(part):
                search = _Search(part, name, others)
                found = _joined(found, *search.dips(_with(grid, found)))
                found = _joined(found, *search.roots(_with(grid, found)))
    return found


def turning_points(parts: Sequence[Node], name: str, grid: Floats, inner: str, inner_grid: Floats) -> Floats:
    """The values of `name` at which the switching points in `inner` appear, vanish or cross each other."""

    def pattern(values: Floats) -> Floats:
        """A fingerprint of the parts' signs on the stretches between the switching points."""
        ends = _with(inner_grid[[0, -1]], switching_points(parts, inner, inner_grid, {name: values}))
        at = {name: values[:, None], inner: np.sqrt(ends[:, 1:] * ends[:, :-1])}
        codes = np.zeros(at[inner].shape)
        for part in parts:
            codes = (3 * codes + 1 + (evaluate(part, at) > 0)) % 1_000_003
        codes = np.where(ends[:, 1:] > (1 + 1e-10) * ends[:, :-1], codes, math.nan)
        codes = np.take_along_axis(codes, np.argsort(np.isnan(codes), axis=1, kind="stable"), axis=1)
        return np.nansum(np.where(np.diff(codes, prepend=-1) != 0, codes**3 % 1_000_003, 0), axis=1)

    points, low, high = grid[None], grid[:0], grid[:0]
    for _ in range(12):
        row, k = (index[:_MOST_ROOTS] for index in np.nonzero(np.diff(pattern(points.ravel()).reshape(points.shape))))
        low, high = points[row, k], points[row, k + 1]
        if not row.size:
            break
        points = _sections(low, high)
    return np.sqrt(low * high)


class _Search:
    """One part as a function of `name`. Both searches take a row of points for each value of the `others`."""

    def __init__(self, part: Node, name: str, others: Mapping[str, Floats]) -> None:
        self._part, self._name, self._others = part, name, others

    def _at(self, row: Ints, points: Floats) -> Floats:
        others = {name: values[row, None] for name, values in self._others.items()}
        return evaluate(self._part, {**others, self._name: points})

    def roots(self, points: Floats) -> tuple[Ints, Floats]:
        signs = np.sign(self._at(np.arange(len(points)), points))
        row, k = _first_few(np.abs(np.diff(signs)) > 0)
        low, high, sign, each = points[row, k], points[row, k + 1], signs[row, k, None], np.arange(row.size)
        while (high > (1 + 2e-15) * low).any():
            inside = _sections(low, high)
            changed = np.sign(self._at(row, inside)) != sign
            changed[:, 0], changed[:, -1] = False, True
            k = changed.argmax(axis=1)
            low, high = inside[each, k - 1], inside[each, k]
        return row, high

    def dips(self, points: Floats) -> tuple[Ints, Floats]:
        """The local minima of |part| that are no sign change. Two close roots may lie around one."""
        values = self._at(np.arange(len(points)), points)
        sign = np.sign(values[:, 1:-1])
        before, here, after = sign * values[:, :-2], sign * values[:, 1:-1], sign * values[:, 2:]
        row, k = _first_few((here < before) & (here <= after) & (np.maximum(before, after) > (1 + 1e-6) * here))
        low, high, sign, each = points[row, k], points[row, k + 2], sign[row, k, None], np.arange(row.size)
        while (high > (1 + 1e-10) * low).any():
            inside = _sections(low, high)
            k = np.clip((sign * self._at(row, inside)).argmin(axis=1), 1, _SECTIONS.size - 2)
            low, high = inside[each, k - 1], inside[each, k + 1]
        return row, (low + high) / 2


def _sections(low: Floats, high: Floats) -> Floats:
    points = low[:, None] * (high / low)[:, None] ** _SECTIONS
    points[:, -1] = high
    return points


def _first_few(hits: np.ndarray) -> tuple[Ints, Ints]:
    row, k = np.nonzero(hits)
    kept = np.arange(row.size) - np.searchsorted(row, row) < _MOST_ROOTS
    return row[kept], k[kept]


def _with(grid: Floats, found: Floats) -> Floats:
    return np.sort(np.hstack([np.tile(grid, (len(found), 1)), found]), axis=1)


def _joined(found: Floats, row: Ints, points: Floats) -> Floats:
    """Add points to their rows, which are given in rising order, and drop those that are there already."""
    if not row.size:
        return found
    column = np.arange(row.size) - np.searchsorted(row, row)
    new = np.full((len(found), column.max() + 1), math.nan)
    new[row, column] = points
    found = np.sort(np.hstack([found, new]), axis=1)
    found[:, 1:][found[:, 1:] < (1 + 1e-14) * found[:, :-1]] = math.nan
    found.sort(axis=1)
    return found[:, ~np.isnan(found).all(axis=0)]

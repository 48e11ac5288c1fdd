"""The modulation f(t, x), by which the jumps' intensity varies: its maximum, and its means over regions and cells.

Thinning needs the maximum, and counts of atoms and lattices need the means. A formula's narrow features are found by
interval arithmetic, while a Python function can only be sampled.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from convstudy.formulas.integrand import Formula
from convstudy.formulas.tree import Node, apply, names_in, variable
from convstudy.model.domain import BALL, Region
from convstudy.model.space_time import SpaceTimeFunction, axis_names, too_detailed
from convstudy.numerics.arrays import Floats
from convstudy.numerics.cubature import Effort, Integrand, TooDetailed, moments
from convstudy.numerics.peaks import Peak, find_peak
from convstudy.refusal import InputError

ROOM = 1.25
"""The factor by which the modulation may exceed the maximum that the search found."""

_SCANS = {1: 4096, 2: 64, 3: 5}  # boxes along each axis on which a Python function is sampled, by the number of axes
_SEARCHED_BOXES = 256
_ALLOWED = 0.05  # the largest accepted estimate of a mean's relative error; such estimates are pessimistic


def survey(modulation: SpaceTimeFunction, region: Region, given: float | None) -> tuple[float, float]:
    """The modulation's mean and upper bound on the region. A `given` bound is checked, and replaces the one found."""
    if modulation.constant is None:
        on_region = _OnRegion(modulation, region)
        mean = on_region.mean()
        bound = on_region.bound()
        found = on_region.peak.size
    else:
        mean = bound = found = modulation.constant
    if given is not None and found > given:
        raise InputError(
            f"modulation reaches {found:.6g} on the domain, above modulation_max={given:g}. "
            "Raise modulation_max, or leave it at auto."
        )
    return mean, bound if given is None else given


def cell_means(modulation: SpaceTimeFunction, region: Region, low: Floats, high: Floats) -> Floats:
    """The modulation's mean over each cell's part in the region. `low` and `high` (n, 1 + d) are the cells' corners.

    A cell outside the region gets 0. Where the ball's edge cuts a cell, a smooth f is averaged over the whole cell.
    """
    if modulation.constant is not None:
        return np.full(len(low), modulation.constant)
    on_region, means = _OnRegion(modulation, region), np.zeros(len(low))
    low, high = np.maximum(low, on_region.low), np.minimum(high, on_region.high)
    filled = (high > low).all(axis=1)
    if on_region.is_round:
        filled &= region.norm(np.clip(0.0, low, high)[:, 1:]) < region.radius
    means[filled] = on_region.cell_means(low[filled], high[filled])
    return np.maximum(means, 0.0)


class _OnRegion:
    """A function on a region, whose points have the coordinates (t, x1, …, xd)."""

    def __init__(self, function: SpaceTimeFunction, region: Region) -> None:
        self._function, self._region, self._tree = function, region, function.tree
        corners = [(region.start, *region.centre - region.radius), (region.horizon, *region.centre + region.radius)]
        self.low, self.high = np.array(corners)
        if (walls := region.domain.walls(region.dim)) is not None:  # the radius may round beyond them
            self.low[1:], self.high[1:] = walls.low, walls.high
        self.is_round = region.dim > 1 and not region.domain.separable
        self._axes = {"t": 0} | {name: 1 + k for name, k in axis_names("x", region.dim).items()}
        self.peak = Peak(0.0, region.start, region.centre, False)

    def mean(self) -> float:
        """The mean by cubature. Random points are tried first, so that an invalid value is the first fault reported.

        Their average also checks a Python function's mean, by Bernstein's inequality with the cubature's largest value.
        """
        values = self._uniformly(np.random.default_rng(0).random((1024 if self._tree else 16384, self._region.dim + 2)))
        scattered, self.peak = self.peak, replace(self.peak, size=0.0)
        mean = self._integrated_mean()
        one = self.peak.size / len(values)
        if (
            self._tree is None
            and abs(values.mean() - mean) > _ALLOWED * mean + 5 * math.sqrt(one * abs(mean)) + 8 * one
        ):
            raise too_detailed(self._function.key, self._function.source, "its mean on the domain")
        self.peak = max(scattered, self.peak, key=lambda peak: peak.size)
        return mean

    def _integrated_mean(self) -> float:
        """The mean by cubature. In a ball, the coordinates that a formula does not use are integrated out exactly."""
        region, tree, share = self._region, self._tree, 1.0
        if tree is None and self.is_round and region.dim > 3:  # few points of a cube would lie in the ball
            cube = np.array([[0.0], [1.0]]).repeat(region.dim + 2, axis=1)
            return float(self._means(Integrand(self._uniformly, region.dim + 2), cube[:1], cube[1:], True)[0])
        used = [k for k in self._used(tree) if k]
        if self.is_round and used:
            lacking = region.dim - len(used)
            share = BALL.unit_volume(region.dim) / (BALL.unit_volume(lacking) if lacking else 1.0) / 2 ** len(used)
            tree = tree and apply("*", tree, self._section(used, lacking))
        function = self._inside if self.is_round else self._values
        return float(self._means_of(tree, function, self.low[None], self.high[None], whole=True)[0]) / share

    def cell_means(self, low: Floats, high: Floats) -> Floats:
        tree, means = self._tree, np.full(len(low), math.nan)
        is_cut = self.is_round & (self._region.norm(np.maximum(-low, high)[:, 1:]) > self._region.radius)
        plain = ~is_cut | (tree is None or self._formula.bounds(low, high).rough == 0)
        means[plain] = self._means_of(tree, self._nearest, low[plain], high[plain])
        if tree and (cut := is_cut & ~np.isfinite(means)).any():
            ball = self._section(list(range(1, 1 + self._region.dim)), 0)
            part, share = (
                self._means_of(each, self._nearest, low[cut], high[cut]) for each in (apply("*", tree, ball), ball)
            )
            means[cut] = part / np.where(share > 0, share, math.inf)
        return means

    def bound(self) -> float:
        """The largest value found, or a formula's interval bound if that is finite and over `ROOM` times as large."""
        self._zoom()
        if self._tree is None:
            return self.peak.size
        self._search(-1)
        possible = self._search(1)
        self._zoom()
        return possible if ROOM * self.peak.size < possible < math.inf else self.peak.size

    def _zoom(self) -> None:
        """Look ever closer around the largest value so far."""
        steps = np.random.default_rng(0).uniform(-1, 1, (256, len(self.low))) * (self.high - self.low)
        find_peak(
            lambda t, x: self._values(np.column_stack([t, x])),
            np.array([self.peak.t]),
            self.peak.x[None],
            [steps / 4**zoom for zoom in range(1, 12)],
            self._region.within,
        )

    def _search(self, sign: int) -> float:
        """Branch and bound, for values above the peak if `sign` is 1, and else for negative ones.

        Return the bound on sign·f in the boxes that are left.
        """
        low, high, rng = self.low[None], self.high[None], np.random.default_rng(0)
        weights = np.isin(np.arange(len(self.low)), self._used(self._tree)) / (self.high - self.low)
        for _ in range(40 * len(self._used(self._tree))):
            bounds = self._formula.bounds(low, high)
            most = np.maximum(sign * bounds.low, sign * bounds.high)
            hopeful = most > (1.1 if sign > 0 else 1e-3) * self.peak.size
            if self.is_round:
                hopeful &= self._region.norm(np.clip(0.0, low, high)[:, 1:]) < self._region.radius
            if not hopeful.any():
                return 0.0
            # Among boxes with equal bounds the smallest go first, which leads the search into a thin layer.
            order = np.flatnonzero(hopeful)[np.lexsort(((high - low)[hopeful] @ weights, -most[hopeful]))]
            first, rest = order[:_SEARCHED_BOXES], order[_SEARCHED_BOXES:]
            a, b = low[first], high[first]
            self._nearest(a + (b - a) * rng.random(a.shape))
            longest = np.arange(a.shape[1]) == ((b - a) * weights).argmax(axis=1)[:, None]
            low = np.vstack([a, np.where(longest, (a + b) / 2, a), low[rest]])
            high = np.vstack([np.where(longest, (a + b) / 2, b), b, high[rest]])
        return float(most[order[0]])

    def _means_of(
        self, tree: Node | None, function: Callable[[Floats], Floats], low: Floats, high: Floats, whole: bool = False
    ) -> Floats:
        """The cell means of `tree`, or else of `function`. Cells that differ only in unused axes share one integral."""
        if not len(low):
            return np.empty(0)
        used = self._used(tree)
        dim, axes = len(used), {name: used.index(k) for name, k in self._axes.items() if k in used}
        cells, each = np.unique(np.hstack([low[:, used], high[:, used]]), axis=0, return_inverse=True)
        integrand = Integrand(function, dim) if tree is None else Formula(tree, axes, dim)
        return self._means(integrand, cells[:, :dim], cells[:, dim:], whole)[each.ravel()]

    def _means(self, integrand: Integrand, low: Floats, high: Floats, whole: bool) -> Floats:
        """Means by cubature. A mesh's cells get a looser tolerance than the `whole` region, as their errors cancel."""
        dim = integrand.dim
        scan = math.ceil(_SCANS.get(dim, 2) / len(low) ** (1 / dim))
        if whole:
            effort = Effort(
                nodes=8 if dim < 4 else 6, tolerance=1e-3, enough=5e-3, allowed=_ALLOWED, budget=2e7, scan=scan
            )
            negligible = 0.0
        else:
            even = 0.0 if dim <= 2 else 8.0 if integrand.readable else 1.0  # a product rule is costly in many axes
            effort = Effort(nodes=6, tolerance=1e-2, enough=1e-2, allowed=_ALLOWED, budget=1e6, scan=scan, even=even)
            negligible = 1e-3 * float(np.abs(np.nan_to_num(integrand(0.382 * low + 0.618 * high), posinf=0.0)).mean())
        try:
            means, size, gap = moments(integrand, low, high, 1, effort, negligible)
            if gap.sum() > effort.allowed * size.sum():
                raise TooDetailed
        except TooDetailed:
            purpose = "its mean on the domain" if whole else "its mean over each cell of the mesh"
            raise too_detailed(self._function.key, self._function.source, purpose) from None
        return means.ravel()

    @functools.cached_property
    def _formula(self) -> Formula:
        assert self._tree is not None
        return Formula(self._tree, self._axes, len(self.low))

    def _used(self, tree: Node | None) -> list[int]:
        return sorted({self._axes[name] for name in (self._axes if tree is None else names_in(tree))})

    def _section(self, axes: list[int], lacking: int) -> Node:
        """The relative volume of the ball's section in `lacking` dimensions, as a formula in the other `axes`."""
        squares = [apply("^", variable(f"x{k}"), 2) for k in axes]
        rest = apply(
            "-", 1, apply("/", functools.reduce(functools.partial(apply, "+"), squares), self._region.radius**2)
        )
        return apply("*", apply(">", rest, 0), apply("^", rest, lacking / 2) if lacking else 1)

    def _uniformly(self, cube: Floats) -> Floats:
        """The function's values at uniform points of the region, made from the uniform numbers `cube` (n, d + 2)."""
        t = self.low[0] + (self.high[0] - self.low[0]) * cube[:, 0]
        return self._values(np.column_stack([t, self._region.places(0.0, self._region.radius, cube[:, 1:])]))

    def _nearest(self, points: Floats) -> Floats:
        return self._values(np.column_stack(self._region.within(points[:, 0], points[:, 1:])))

    def _inside(self, points: Floats) -> Floats:
        values, inside = np.zeros(len(points)), self._region.norm(points[:, 1:]) <= self._region.radius
        if inside.any():
            values[inside] = self._values(points[inside])
        return values

    def _values(self, points: Floats) -> Floats:
        """Evaluate the function, record its largest value in `peak`, and refuse negative or non-finite values."""
        t, x = points[:, 0], points[:, 1:]
        values = self._function(t, x)
        if values[best := np.nan_to_num(values, posinf=0.0).argmax()] > self.peak.size:
            self.peak = Peak(float(values[best]), float(t[best]), x[best], False)
        if (bad := np.flatnonzero(~np.isfinite(values) | (values < -1e-12 * max(self.peak.size, 1.0)))).size:
            where = Peak(math.inf, float(t[bad[0]]), x[bad[0]], False).where()
            raise InputError(
                f"modulation must be finite and at least 0 on the domain, but is {values[bad[0]]:g} at {where}."
            )
        return values

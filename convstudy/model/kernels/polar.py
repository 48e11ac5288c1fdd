"""∫∫|G|^p for a kernel that is not isotropic, in up to two dimensions.

`Polar` computes it by nested quadrature in polar coordinates around x. Quadrature can step over a thin feature, so
`cross_checked` compares it with a randomised quasi-Monte Carlo estimate, which `scatter` makes.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.model.domain import Shell, directions, sphere_area
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate, integrate_scales

MAX_EVALUATIONS = 5e7  # for one integral, which then takes some seconds
_FAR = 100.0


class TooCostly(Exception):
    """An integral has used up its evaluations of the kernel."""


def tidy(values: Floats, r: Floats) -> Floats:
    """Drop what only quadrature runs into: the very edge of a singular cone, and 0·∞ at huge distances."""
    return np.where(np.where(r < _FAR, np.isinf(values), np.isnan(values)), 0.0, values)


@dataclass
class Polar:
    """One integral of |G|^p around x, where `values(lag, offset)` gives G.

    Unless G is `unrounded`, it forms t − s and x − y itself, and they can't be followed as far towards 0.
    """

    values: Callable[[Floats, Floats], Floats]
    x: Floats
    p: float
    signed: bool
    unrounded: bool
    tolerance: float
    evaluations: int = 0

    def total(self, shell: Shell, first: float, last: float, bounded: bool) -> Estimate:
        """The integral over the shell and the lags first < t − s < last."""
        lag_span = 1e30 if self.unrounded else 1e7
        if not bounded:
            ends = np.array([first]), np.array([last])
            return integrate_scales(lambda lag, _: self.slices(lag, shell), *ends, 5 * self.tolerance, lag_span).total()

        # With no singularity to follow, the lags go inside: a cone's edge then leaves few kinks to the outer rules.
        def over_lags(_: Ints, r: Floats, direction: Floats) -> Estimate:
            def at_lag(lag: Floats, row: Ints) -> Estimate:
                return self._at(lag, r[row], direction[row])

            shortest = np.full(r.shape, first or min(last, 1) * 1e-12)
            return integrate_scales(at_lag, shortest, np.full(r.shape, last), self.tolerance, lag_span)

        return self._over_space(over_lags, 1, shell, 1e6, 4 * self.tolerance).total()

    def slices(self, lag: Floats, shell: Shell) -> Estimate:
        """The integral over the shell at each lag."""
        span = 1e45 if self.unrounded else 1e13
        return self._over_space(lambda k, r, way: self._at(lag[k], r, way), lag.size, shell, span, self.tolerance)

    def _at(self, lag: Floats, r: Floats, direction: Floats) -> Estimate:
        self.evaluations += lag.size
        if self.evaluations > MAX_EVALUATIONS:
            raise TooCostly
        return exact(powered(tidy(self.values(lag, -r[:, None] * direction), r), self.p, self.signed))

    def _over_space(
        self,
        function: Callable[[Ints, Floats, Floats], Estimate],
        count: int,
        shell: Shell,
        span: float,
        tolerance: float,
    ) -> Estimate:
        """Integrate function(k, distance, direction) over the shell, for each k below `count`."""
        dim = self.x.size

        def along(k: Ints, directions: Floats) -> Estimate:
            def on_ray(r: Floats, row: Ints) -> Estimate:
                ray = row % k.size
                return function(k[ray], r, directions[ray]).times(r ** (dim - 1))

            low, high = shell.crossings(self.x, directions)
            return integrate_scales(on_ray, low.ravel(), high.ravel(), tolerance, span).halves_added()

        def around(angle: Floats, k: Ints) -> Estimate:
            return along(k, np.column_stack([np.cos(angle), np.sin(angle)]))

        if dim == 0:
            return function(np.arange(count), np.zeros(count), np.empty((count, 0))).times(shell.inner == 0)
        if dim == 1:
            return along(np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)[:, None]).halves_added()
        if dim == 2:
            return integrate(around, np.tile(shell.corner_angles(self.x), (count, 1)), 2 * tolerance)
        return exact(np.full(count, math.nan))


# For each effort: the number of shifted copies of a Korobov lattice, its number of points, and its generator.
_EFFORTS = [(32, 128, 29), (32, 1024, 367), (512, 1024, 367)]


@dataclass(frozen=True)
class CrossCheck:
    """A quasi-Monte Carlo estimate with its standard error, and whether G was seen to be negative."""

    value: float
    error: float
    has_negative: bool

    def contradicts(self, found: Estimate, complete: bool, errors: float) -> bool:
        """Whether `found` is too small by so many standard `errors`, or too large while the scan is `complete`.

        A scan falls short of a singularity or of an endless range, so there it can't tell that a value is too large.
        """
        value, margin = float(found.value), errors * self.error + float(found.error) + 1e-5 * self.value + 1e-250
        # By Markov's inequality, even a single point is evidence if it makes the estimate this much larger.
        if self.value > min(value + margin, 1e4 * (value + float(found.error)) + 1e-250):
            return True
        return complete and self.error < 0.01 * self.value and value > self.value + margin + 1e-4 * value


def scatter(
    values: Callable[[Floats, Floats], Floats],
    p: float,
    x: Floats,
    shell: Shell,
    first: float,
    last: float,
    effort: int,
) -> CrossCheck:
    """∫∫|G|^p over the shell and the lags from `first` to `last`, where `values(lag, offset)` gives G."""
    for_lag, for_distance, ways = _points(x.size, effort)
    lag, weight = _spread(for_lag, np.array([first]), np.array([last]))
    terms, has_negative = np.zeros(lag.shape), False
    if x.size == 0:
        found = np.nan_to_num(values(lag, ways), posinf=0, neginf=0) * (shell.inner == 0)
        terms, has_negative, lows, highs = np.abs(found) ** p, bool((found < 0).any()), ways.T, ways.T
    elif x.size == 1:  # there are only two rays
        lows, highs = (ends[:, (ways[:, 0] > 0).astype(int)] for ends in shell.crossings(x, np.array([[-1.0], [1.0]])))
    else:
        lows, highs = shell.crossings(x, ways)
    for low, high in zip(lows, highs, strict=True):
        if (used := np.flatnonzero(high > low)).size:
            r, step = _spread(for_distance[used], low[used], high[used])
            found = np.nan_to_num(values(lag[used], -r[:, None] * ways[used]), posinf=0, neginf=0)
            terms[used] += np.abs(found) ** p * r ** (x.size - 1) * step
            has_negative |= bool((found < 0).any())
    means = (terms * weight).reshape(_EFFORTS[effort][0], -1).mean(axis=1) * (sphere_area(x.size) if x.size else 1.0)
    size = means.max() or 1.0  # the squares of a far tail would underflow
    return CrossCheck(
        float(means.mean()), float(size * (means / size).std(ddof=1)) / math.sqrt(means.size), has_negative
    )


@functools.cache
def _points(dim: int, effort: int) -> tuple[Floats, Floats, Floats]:
    """Randomly shifted copies of a lattice: uniforms for the lag and the distance, and directions."""
    copies, count, base = _EFFORTS[effort]
    generator = np.array([pow(base, k, count) for k in range(2 + dim)])
    lattice = np.arange(count)[:, None] * generator / count
    u = ((lattice + np.random.default_rng(effort).random((copies, 1, 2 + dim))) % 1).reshape(-1, 2 + dim)
    angle = 2 * math.pi * u[:, min(2, dim + 1)]
    ways = np.column_stack([np.cos(angle), np.sin(angle)]) if dim == 2 else directions(u[:, 2:])
    return 1 - np.abs(2 * u[:, 0] - 1), 1 - np.abs(2 * u[:, 1] - 1), ways  # folded, which the lattice rule rewards


def _spread(u: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Points between low and high ≤ ∞ that crowd at `low`, and the inverse of their density."""
    scale = np.where(np.isinf(high), 1.0, np.maximum((high - low) / 4, 1.0))
    top = 1 / (1 + scale / (high - low))
    v = top * u * u
    return low + scale * v / (1 - v), 2 * scale * top * u / (1 - v) ** 2


def powered(values: Floats, p: float, signed: bool) -> Floats:
    """|values|^p, with their signs if `signed`."""
    sizes = np.abs(values) ** p
    return np.copysign(sizes, values) if signed else sizes


def cross_checked(
    quadrature: Callable[[bool], Estimate], look: Callable[[int], CrossCheck], signed: bool, effort: int, complete: bool
) -> Estimate:
    """`quadrature(signed)`, or NaN if scattered points show that it has stepped over a thin feature."""
    found = quadrature(signed)
    if not np.isfinite(found.value):
        return found
    scan = look(effort)
    sizes = quadrature(False) if signed and scan.has_negative else found
    missed = scan.contradicts(sizes, complete, 2.5) and look(2).contradicts(sizes, complete, 5.0)
    return exact(math.nan) if missed else found

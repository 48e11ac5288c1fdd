"""Integrals of any kernel in one or two dimensions, by nested quadrature in polar coordinates around x."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.model.arrays import Floats, Ints
from convstudy.model.kernels.base import powered
from convstudy.model.kernels.shells import Shell
from convstudy.model.quadrature import Estimate, exact, integrate, integrate_scales

MAX_EVALUATIONS = 5e7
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

            floor = np.full(r.shape, first or min(last, 1) * 1e-12)
            return integrate_scales(at_lag, floor, np.full(r.shape, last), self.tolerance, lag_span)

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

        if dim == 1:
            return along(np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)[:, None]).halves_added()
        if dim == 2:
            return integrate(around, np.tile(shell.corner_angles(self.x), (count, 1)), 2 * tolerance)
        return exact(np.full(count, math.nan))

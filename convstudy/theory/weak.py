"""A model of the weak error |E f(Y_fine) − E f(Y_coarse)|, by a scaling argument. See docs/expectations.md.

By Taylor's formula, the noise that a level lacks acts through its mean and its variance, where an L² error has the root
of that variance. Taylor's formula fails for a term y = G·z beyond the spread u of Y, which changes f by about 1. So a
term counts as h(y/u), with h(v) = v²/(1 + v²).
"""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.theory.bounds import Bounds
from convstudy.theory.error_model import ErrorModel, Parts, low_power
from convstudy.theory.poisson_integral import PointMasses, PoissonIntegral, log_abs, log_sum

# The spread u of Y is defined by E Σ h(y/u) = `_EVENTS`, which needs no moment of Y.
_EVENTS = 0.3
_WIDEST = 300.0  # the largest |log u|
LATTICE_SHARE = 0.25
"""The lattice's error, as a share of mesh × the drift that replaces small jumps."""


class WeakBounds(Bounds):
    """The bound's terms for a weak error, which are those of a norm without their roots. Its `p` is 1."""

    @property
    def order(self) -> float:
        return self.sharp_order(super().order)

    def sharp_order(self, index: float) -> float:
        """With the small jumps' variance put back, their next moment leads, as far as G has that power."""
        equation = self.approximation.equation
        if equation.small_jumps != "gaussian":
            return index
        return min(3.0 + equation.noise.symmetric, equation.kernel.critical_p or 3.0)

    @property
    def powers(self) -> list[float]:
        return [min(q, 2.0) for q in super().powers]

    @property
    def slowest_power(self) -> float:
        return min(self.powers)

    @property
    def mesh_rate(self) -> float:
        approximation, kernel = self.approximation, self.approximation.equation.kernel
        of_drift = kernel.drift_order if approximation.drift_on_lattice else math.inf
        return min(of_drift, 2 * kernel.white_noise_order if approximation.has_white_noise else math.inf)

    def root(self, q: float) -> float:
        return 1.0

    def weighted_terms(self, level: Level, finer: Level) -> dict[str, float]:
        """Dropped jumps of one sign act by no more than their mean, since h(v) ≤ v. So r2 never outweighs r3."""
        terms = super().weighted_terms(level, finer)
        return terms | {"r2": 0.0} if self.approximation.one_signed and self.misses_mean else terms


class WeakErrorModel(ErrorModel):
    """The size of a weak error for an f that changes by 1 over the typical spread of Y, the `unit`."""

    _adding, drifting = 1.0, True
    _size_ratio, _per_cell = 4.0, 3  # h is smooth, and an estimate asks for dozens of sizes

    def __init__(
        self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats, unit: float | None = None
    ) -> None:
        super().__init__(bounds, levels, t, x)
        self.unit = unit or self._own_unit()

    def _power(self, bounds: Bounds) -> float:
        return low_power(bounds.approximation.equation.kernel)

    def _log_parts(self, small: Parts, outer: Parts, positive: bool, mean: float, white: float) -> list[float]:
        lacks_mean, log_unit = positive and self._approximation.equation.noise.moment_limit <= 1, math.log(self.unit)
        of_small = _log_events(PoissonIntegral(small).terms(self._p), log_unit, max(2.0, self._bounds.order))
        of_outer = _log_events(PoissonIntegral(outer).terms(self._p), log_unit, 1.0 if lacks_mean else 2.0)
        return [log_abs(mean / self.unit), 2 * log_abs(white / self.unit), of_small, of_outer]

    def _log_mesh_parts(self, coarse: Level, fine: Level) -> list[float]:
        drift, white = self._bounds.of_mesh(coarse, fine)
        return [log_abs(self.of_lattice(drift, white**2))]

    def of_lattice(self, drift: float, variance: float) -> float:
        """The size if a lattice misses that much of a drift per unit of time, and of white noise's variance."""
        mass = self._near.integral(1.0) / (self._t - self._region.start)
        return drift * mass / self.unit + variance / self.unit**2

    def moves(self, coarse: Level, fine: Level) -> tuple[float, float]:
        """About E min(|D|/u, 1) and E min(D²/u², 1), for the difference D that the jumps between two levels make."""
        approximation, log_unit = self._approximation, math.log(self.unit)
        sizes = self._sizes(approximation.value(coarse), approximation.value(fine))
        terms = PoissonIntegral([(self._near_jumps.kernel_values, sizes)]).terms(self._p)
        first, second = (math.exp(min(_log_events(terms, log_unit, power), 0.0)) for power in (1.0, 2.0))
        return first if approximation.one_signed else min(first, math.sqrt(second)), second

    def log_of_stand_in(self, coarse: Level, fine: Level) -> float:
        """The logarithm of the size of the lattice's error on what stands in for the jumps between two levels."""
        approximation, kernel = self._approximation, self._approximation.equation.kernel
        if coarse.mesh is None:
            return -math.inf
        drift = approximation.drift_on_lattice * abs(approximation.jump_drift(coarse) - approximation.jump_drift(fine))
        variance = approximation.jump_variance(coarse) - approximation.jump_variance(fine)
        missed = drift * coarse.mesh**kernel.drift_order, variance * coarse.mesh ** (2 * kernel.white_noise_order)
        return log_abs(LATTICE_SHARE * self.of_lattice(*missed))

    @cached_property
    def usual_jump(self) -> tuple[float, float]:
        """By how much a usual jump moves Y, and about how many jumps per path do at least that."""
        size = self._usual_term
        return size, math.exp(min(_log_events(self._all_terms, log_abs(size)), 50.0))

    @cached_property
    def _all_terms(self) -> PointMasses:
        jumps, values = self._approximation.jumps, self._near_jumps.kernel_values
        cuts = jumps.nothing, self._approximation.value(self._levels[0]), jumps.everything
        return PoissonIntegral([(values, self._sizes(*ends)) for ends in pairwise(cuts)]).terms(self._p)

    def _own_unit(self) -> float:
        """The spread u. If jumps are rare, the number of events is lowered in proportion."""
        approximation, terms = self._approximation, self._all_terms
        white = approximation.equation.gaussian and approximation.equation.gaussian * self._near.integral(2.0)
        # Rare jumps are judged by their own size, and not by that of the faint tails that most paths see of them.
        wanted = math.log(_EVENTS)
        if not (white or approximation.equation.noise.is_stable):
            wanted += min(0.0, log_abs(self.usual_jump[1]))
        if not (len(terms.log_values) or white):
            return 1.0

        low, high = -_WIDEST, _WIDEST
        while high - low > 1e-7:  # by bisection, since importing SciPy's root finders would take a tenth of a command
            middle = (low + high) / 2
            events = np.logaddexp(_log_events(terms, middle), log_abs(white) - 2 * middle)
            low, high = (middle, high) if events > wanted else (low, middle)
        return math.exp(low)

    @property
    def _usual_term(self) -> float:
        """G·z for a jump of the size that carries the noise's variance, at a usual distance."""
        noise, nodes = self._approximation.equation.noise, self._near_jumps
        second, third = noise.moment(2.0), noise.moment(3.0)
        size = third / second if 0 < third < math.inf else 1.0
        weights = nodes.mass * nodes.height ** (1 - self._p)
        return size * math.exp(np.average(np.log(nodes.height), weights=weights)) if weights.any() else 1.0


def _log_events(terms: PointMasses, log_unit: float, power: float = 2.0) -> float:
    """log E Σ v^power/(1 + v^power) over the terms y, with v = y/unit."""
    log_y, log_rates = terms
    return log_sum(log_rates - np.logaddexp(0, -power * (log_y - log_unit)))

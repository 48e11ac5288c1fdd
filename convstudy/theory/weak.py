"""What scaling suggests for a weak error |E f(Y_fine) − E f(Y_coarse)|. Derived here; docs/expectations.md has more.

By Taylor's formula, what a level lacks acts through its mean and through its variance, where a norm takes the root of
that. A term G·z beyond the size of Y is outside that formula, and counts as one event.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import on_grid
from convstudy.theory.additive import AdditiveErrors, Piece, log_abs, low_power
from convstudy.theory.bounds import Bounds

_STEP = 0.25
_EVENTS = 0.3


class WeakBounds(Bounds):
    """The bound's terms without their roots. Its `p` is 1."""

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
        rates = [kernel.drift_order] * approximation.drift_on_lattice
        return min(rates + [2 * kernel.white_noise_order] * approximation.has_white_noise)

    def root(self, q: float) -> float:
        return 1.0


class WeakSizes(AdditiveErrors):
    """The size of a weak error for an f that changes by 1 over the typical spread of Y, the `unit`."""

    _adding, drifting = 1.0, True

    def __init__(
        self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats, unit: float | None = None
    ) -> None:
        super().__init__(bounds, levels, t, x)
        self.unit = unit or self._own_unit()

    def _power(self, bounds: Bounds) -> float:
        return low_power(bounds.approximation.equation.kernel)

    def _log_parts(self, pieces: list[Piece], positive: bool, mean: float, white: float) -> list[float]:
        parts = [log_abs(mean / self.unit), 2 * log_abs(white / self.unit)]
        lacks_mean = positive and self._approximation.equation.noise.moment_limit <= 1
        for piece in pieces:
            log_y, log_rates = self._terms([piece])
            power = max(2.0, self._bounds.order) if piece.small else 1.0 if lacks_mean else 2.0
            parts.append(_log_events(log_y - math.log(self.unit), log_rates, power))
        return parts

    def _log_mesh_parts(self, coarse: Level, fine: Level) -> list[float]:
        drift, white = self._bounds.of_mesh(coarse, fine)
        return [log_abs(self.of_lattice(drift, white**2))]

    def of_lattice(self, drift: float, variance: float) -> float:
        """The size if a lattice misses that much of a drift per unit of time, and of white noise's variance."""
        mass = self._near.integral(1.0, self._p) / (self._t - self._region.start)
        return drift * mass / self.unit + variance / self.unit**2

    @cached_property
    def usual_jump(self) -> tuple[float, float]:
        """By how much such a jump moves Y, and how many a path has of that size or more."""
        log_y, log_rates = self._all_terms
        return self._usual_term, math.exp(min(_log_events(log_y - log_abs(self._usual_term), log_rates, 2.0), 50.0))

    @cached_property
    def _all_terms(self) -> tuple[Floats, Floats]:
        jumps = self._approximation.jumps
        cuts = jumps.nothing, self._approximation.value(self._levels[0]), jumps.everything
        return self._terms([Piece(self._near_jumps, self._spectrum(*band)) for band in (cuts[:2], cuts[1:])])

    def _own_unit(self) -> float:
        """The size in which the terms that make up Y count as `_EVENTS` in all, or fewer if jumps are that rare."""
        approximation, (log_y, log_rates) = self._approximation, self._all_terms
        white = approximation.equation.gaussian and approximation.equation.gaussian * self._near.integral(2.0, self._p)
        # Rare jumps are judged by their own size, and not by that of the faint tails that most paths see of them.
        felt = log_abs(self.usual_jump[1])
        wanted = math.log(_EVENTS) + (0.0 if white or approximation.equation.noise.is_stable else min(0.0, felt))
        low, high = -300.0, 300.0
        for _ in range(30):
            middle = (low + high) / 2
            events = np.logaddexp(_log_events(log_y - middle, log_rates, 2.0), log_abs(white) - 2 * middle)
            low, high = (middle, high) if events > wanted else (low, middle)
        return math.exp(high) if len(log_y) or white else 1.0

    @property
    def _usual_term(self) -> float:
        """G·z for a jump of the size that carries the noise's variance, at a usual distance."""
        noise, nodes = self._approximation.equation.noise, self._near_jumps
        second, third = noise.moment(2.0), noise.moment(3.0)
        size = third / second if 0 < third < math.inf else 1.0
        weights = nodes.mass * nodes.height ** (1 - self._p)
        return size * math.exp(np.average(np.log(nodes.height), weights=weights)) if weights.any() else 1.0

    def _terms(self, pieces: list[Piece]) -> tuple[Floats, Floats]:
        """The logarithms of the sizes |G·z| and of their rates."""
        found = [np.empty((2, 0))]
        for nodes, (log_sizes, log_rates), _ in pieces:
            if len(nodes.mass) and len(log_sizes):
                first, log_unit, masses = on_grid(np.log(nodes.height), np.log(nodes.mass), _STEP, 1e-60)
                log_heights = _STEP * (first + np.flatnonzero(masses))
                log_volumes = log_unit + np.log(masses[masses > 0]) - self._p * log_heights
                pairs = np.add.outer(log_heights, log_sizes), np.add.outer(log_volumes, log_rates)
                found.append(np.reshape(pairs, (2, -1)))
        log_y, log_rates = np.hstack(found)
        return log_y, log_rates


def _log_events(log_y: Floats, log_rates: Floats, power: float) -> float:
    """log Σ rate·y^power/(1 + y^power)."""
    return float(logsumexp(log_rates - np.logaddexp(0, -power * log_y))) if len(log_y) else -math.inf

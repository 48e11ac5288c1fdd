"""By how much feedback through σ enlarges the relative variance of |D|^p, for p > 2. See docs/extensions.md.

A further jump multiplies |D|^p by about F = |1 + v|^p, where v = σ′·G·z. Importance sampling multiplies the density of
such a path by 1 + λ·|v|^p, which matches F only for large v. For σ = y without space, the relative variance then grows
by about the factor exp ∫(F − 1)²/(1 + λ·|v|^p). With a kernel, that integral is the first order of a chaos expansion.

If σ levels off, as tanh does, a large jump takes Y to where σ′ vanishes, so large factors do not follow one another.
Unless the noise is so strong that sequences matter for p = 2 already, a difference then grows about as σ(Y) does.
"""

import math
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.theory.chaos import MAX_ORDER, ChaosExpansion
from convstudy.theory.kernel_quadrature import Quadrature

_INSERTED = 0.5  # about so many ordinary atoms are inserted, however little they add to the moment
_FAR = np.outer([-1, 1], np.geomspace(1e3, 1e6, 50))  # values of y at which a σ that levels off is constant


class FeedbackVariance(ChaosExpansion):
    """The chaos expansion, with the gains of that variance in place of those of the moment of the order 2p."""

    def log_factor(self, past: float | None, inserted: bool) -> float:
        """The logarithm of the factor, with or without `inserted` atoms."""
        if not (slope := self._slope.steepest):
            return 0.0
        powers = 2.0, 2 * self._p
        coarse = self._approximation.value(self._reference) if inserted else self._nothing
        series = self._series(past, coarse, self._reference, self._p * slope, *powers, white=True)
        most = self._p * self._slope.max_length if self.slope or self._levels_off else math.inf
        return min(series.log_growth if series.complete else MAX_ORDER, most)

    @cached_property
    def _levels_off(self) -> bool:
        sigma = self._equation.sigma
        if not sigma.bounded:
            return False
        values = sigma(_FAR)
        return bool(np.ptp(values, axis=1).max() <= 0.01 * np.abs(values).max())

    @property
    def _power_in_sequences(self) -> float:
        return 2.0 if self._levels_off else self._p

    @np.errstate(all="ignore")
    def _gains(
        self, coarse: float, fine: Level, slope: float, small: float, large: float, nodes: Quadrature | None = None
    ) -> Floats:
        """For the variance, `slope` is p·σ′, all jumps count, and those down to `coarse` are inserted."""
        if large <= self._p:
            return super()._gains(coarse, fine, slope, small, large, nodes)
        p, nodes = self._p, nodes or self._nodes
        log_sizes, log_rates = self._sizes(self._nothing, self._approximation.value(fine))
        log_v = np.log(nodes.height)[:, None] + log_sizes + math.log(slope / p)
        masses = (self._rate * nodes.mass)[:, None] * np.exp(log_rates + p * (log_sizes + math.log(slope / p)))  # |v|^p
        strength = 0.0 if coarse == self._nothing else max(1.0, _INSERTED / masses.sum())
        sign = self._slope.sign * self._equation.noise.sign * self._equation.kernel.nonnegative
        v = np.exp(np.clip(log_v, -200 / p, 200 / p))
        squares = np.mean([np.expm1(p * np.log(np.abs(1 + s * v))) ** 2 for s in ([sign] if sign else [-1, 1])], axis=0)
        return np.nansum(masses * squares / v**p / (1 + strength * v**p), axis=1)

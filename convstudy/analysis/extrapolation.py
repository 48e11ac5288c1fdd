"""Extrapolating from the error against the reference to the total error, which is the distance from the limit.

For σ = 1 the ratio of the two can be computed. A varying σ multiplies the error from each range of jumps by a factor
that changes from level to level. The differences between successive levels show that trend, and it is continued
beyond the reference.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from convstudy.analysis.slopes import log_slope
from convstudy.numerics.arrays import Bools, Floats

# The interval allows for this error in the logarithm of the part beyond the reference, and for this share of the trend.
_MODEL_ERROR, _TREND_ERROR = 0.05, 0.5
_UNKNOWN_TREND = math.log(2)  # without two reliable levels, the factor is taken to change at most twofold


@dataclass(frozen=True)
class Extrapolation:
    """For one p. The distances are logarithms of L^p norms for σ = 1, with the root also for p < 1."""

    p: float
    steps: list[float]  # from each level to the next finer one
    bands: list[float]  # from each level to the reference
    totals: list[float]  # from each level to the limit
    rest: float  # from the reference to the limit
    # If small jumps dominate the rest: their mean, or else variance, at the levels, the finer ones and the reference.
    missing: tuple[list[float], list[float], float] | None = None
    lipschitz: float = 0.0  # σ's Lipschitz constant per unit of these norms
    runaway: float = 0.0  # the logarithm of how much more than the trend shows the missing jumps may enlarge Y

    @np.errstate(all="ignore")
    def total(self, errors: Floats, steps: Floats, reliable: Bools, side: float = 0.0) -> Floats:
        """The total errors from the `errors` and the successive differences `steps`, each (..., levels).

        The `reliable` levels show the trend. `side` = ±1 gives the ends of the extrapolation's own uncertainty.
        """
        bands, totals, root = np.array(self.bands), np.array(self.totals), min(self.p, 1)
        if self.rest == -math.inf:
            return errors
        power = self._powers()
        trend, doubt = self._trend(np.log(steps) / root - self.steps, reliable & np.isfinite(self.steps), power)
        doubt = doubt + self.runaway * (side > 0)
        beyond = power * (self.rest - bands)
        shift = np.logaddexp(0, beyond + power * (trend + side * (_MODEL_ERROR + doubt))) - np.logaddexp(0, beyond)
        return errors * np.exp(root * np.maximum(totals - bands + shift / power, 0.0))

    def _powers(self) -> Floats:
        """By bisection, the s with total^s = error^s + rest^s: 1 for parts of one sign, 2 for centred ones in L²."""
        low, high = np.full(len(self.bands), 0.05), np.full(len(self.bands), max(4.0, self.p))
        shares = np.array([self.bands, [self.rest] * len(self.bands)]) - self.totals
        for _ in range(30):
            middle = (low + high) / 2
            over = np.exp(middle * shares).sum(axis=0) > 1
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        return high

    def _trend(self, log_factors: Floats, reliable: Bools, power: Floats) -> tuple[Floats | float, Floats | float]:
        """log(mean factor beyond the reference / mean factor between a level and the reference), and its error."""
        if not self.lipschitz:
            return 0.0, 0.0
        totals = np.array(self.totals)
        if reliable.sum() < 2:
            return 0.0, self.lipschitz * np.exp(totals) if self.missing else _UNKNOWN_TREND
        if self.missing:
            # The factor is about e^(−b·missing), as it is exactly for σ = y, positive noise and p = 1.
            levels, finer, reference = map(np.array, self.missing)
            b = log_slope((levels + finer)[reliable] / 2, log_factors[..., reliable])[..., None]
            trend = np.log(exprel(b * reference) / exprel(b * (reference - levels)))
        else:
            # The error falls like a power of that for σ = 1.
            bend = log_slope(np.array(self.steps)[reliable], log_factors[..., reliable])[..., None]
            exponent = np.maximum(1 - bend, 0.0)
            kept = power * (self.rest - totals)
            trend = (np.log(np.expm1(-kept)) - np.log(np.expm1(-exponent * kept))) / power
            trend = np.where(kept > -30, trend, (exponent - 1) * kept / power)
        # The small jumps that the reference lacks can change the factor by about this much, whatever the trend.
        strength = self.lipschitz * math.exp(min(self.rest, 100)) if self.missing else 0.0
        return trend, _TREND_ERROR * (np.abs(np.where(np.isfinite(trend), trend, 0.0)) + strength / 2)

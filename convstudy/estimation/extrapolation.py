"""From the error against the reference to the total error: the distance from the limit of what a study varies.

For σ = 1 the ratio of the two can be computed. A varying σ multiplies each band's share by a factor that drifts from
level to level. The step errors show that drift, and it is carried on beyond the reference.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from convstudy.estimation.slopes import log_slope
from convstudy.numerics.arrays import Bools, Floats

# The interval allows for this error in the logarithm of the part beyond the reference, and for half of the drift.
_MODEL_ERROR, _TRUST = 0.05, 0.5
_UNKNOWN_DRIFT = math.log(2)


@dataclass(frozen=True)
class Extrapolation:
    """For one p, as plain data. The logarithms of L^p norms for σ = 1, with the root also for p < 1.

    Each level has its `steps` to the partner, its `bands` to the reference and its `totals` to the limit. `rest` is the
    reference's own total. Where small jumps make up most of it, `missing` has their mean, or else their variance, for
    the levels, the partners and the reference. `lipschitz` is σ's constant per unit of these norms, or 0 if σ
    is constant. By the logarithm `runaway`, the jumps that the reference lacks may enlarge Y more than the drift shows.
    """

    p: float
    steps: list[float]
    bands: list[float]
    totals: list[float]
    rest: float
    missing: tuple[list[float], list[float], float] | None
    lipschitz: float
    runaway: float = 0.0

    @np.errstate(all="ignore")
    def total(self, errors: Floats, steps: Floats, sound: Bools, lean: float = 0.0) -> Floats:
        """From errors and step errors (..., levels), of which the `sound` ones show the drift.

        `lean` = ±1 gives the ends of what the extrapolation itself may be off by.
        """
        bands, totals, root = np.array(self.bands), np.array(self.totals), min(self.p, 1)
        if self.rest == -math.inf:
            return errors
        power = self._powers()
        drift, doubt = self._drift(np.log(steps) / root - self.steps, sound & np.isfinite(self.steps), power)
        doubt = doubt + self.runaway * (lean > 0)
        beyond = power * (self.rest - bands)
        shift = np.logaddexp(0, beyond + power * (drift + lean * (_MODEL_ERROR + doubt))) - np.logaddexp(0, beyond)
        return errors * np.exp(root * np.maximum(totals - bands + shift / power, 0.0))

    @property
    def _strength(self) -> float:
        """How much the small jumps that the reference lacks can change the factor."""
        return self.lipschitz * math.exp(min(self.rest, 100)) if self.missing else 0.0

    def _powers(self) -> Floats:
        """The s with total^s = band^s + rest^s: 1 for parts of one sign, and 2 for centred ones in L²."""
        low, high = np.full(len(self.bands), 0.05), np.full(len(self.bands), 4.0)
        shares = np.array([self.bands, [self.rest] * len(self.bands)]) - self.totals
        for _ in range(30):
            middle = (low + high) / 2
            over = np.exp(middle * shares).sum(axis=0) > 1
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        return high

    def _drift(self, log_factors: Floats, sound: Bools, power: Floats) -> tuple[Floats | float, Floats | float]:
        """The logarithm of the mean factor beyond the reference over that within each level's band, and its doubt."""
        if not self.lipschitz:
            return 0.0, 0.0
        totals = np.array(self.totals)
        if sound.sum() < 2:
            return 0.0, self.lipschitz * np.exp(totals) if self.missing else _UNKNOWN_DRIFT
        if self.missing:
            # The factor is about e^(−b·missing), as it is exactly for σ = y, positive noise and p = 1.
            levels, partners, reference = map(np.array, self.missing)
            b = log_slope((levels + partners)[sound] / 2, log_factors[..., sound])[..., None]
            drift = np.log(exprel(b * reference) / exprel(b * (reference - levels)))
        else:
            # The error falls like a power of that for σ = 1.
            exponent = np.maximum(1 - log_slope(np.array(self.steps)[sound], log_factors[..., sound])[..., None], 0.0)
            kept = power * (self.rest - totals)
            drift = (np.log(np.expm1(-kept)) - np.log(np.expm1(-exponent * kept))) / power
            drift = np.where(kept > -30, drift, (exponent - 1) * kept / power)
        return drift, _TRUST * (np.abs(np.where(np.isfinite(drift), drift, 0.0)) + self._strength / 2)

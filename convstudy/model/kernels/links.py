"""Link laws whose lag has a gamma density, as those of all built-in kernels do. Whole chains of them have a formula."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from convstudy.model.kernels.base import LAG_FLOOR, LinkLaw, power_lags
from convstudy.numerics.arrays import Floats


@dataclass(frozen=True)
class GammaLinks(LinkLaw):
    """The law ∝ G^p for a kernel with ∫ G(lag, ·)^p = scale·lag^(exponent − 1)·e^(−decay·lag)."""

    kernel: Any
    p: float

    @property
    @abstractmethod
    def exponent(self) -> float: ...

    @property
    @abstractmethod
    def scale(self) -> float: ...

    @property
    def decay(self) -> float:
        return self.p * self.kernel.decay_rate

    @abstractmethod
    def offsets(self, lag: Floats, uniforms: Floats) -> Floats:
        """Offsets (n, d) with a density ∝ G(lag, ·)^p, from uniforms (n, d + 1)."""

    def total(self, max_lag: Floats) -> Floats:
        return np.exp(self.log_chains(1, 0.0, max_lag))

    def draw(self, max_lag: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        lag = self.durations(1, 0.0, max_lag, uniforms[:, 0])
        return lag, self.offsets(lag, uniforms[:, 1:-1])

    def log_chains(self, links: ArrayLike, shortest: ArrayLike, longest: ArrayLike) -> Floats:
        """The logarithm of ∫ Π G^p over the chains of so many links whose lags add up to a duration in that range."""
        shape = self.exponent * np.asarray(links)
        ways = np.multiply(links, math.log(self.scale) + math.lgamma(self.exponent)) - special.gammaln(shape)
        return ways + _log_gamma_integral(shape, self.decay, np.asarray(shortest), np.asarray(longest))

    def chain_gain(self, kept: float, missed: float, duration: float) -> float:
        """Σ_n ((kept + missed)^n − kept^n)·∫ Π G^p over the chains of n links; NaN if the sum is out of reach."""
        if not missed > 0:
            return 0.0
        for most in (2**8, 2**12, 2**16):
            links = np.arange(1, most)
            with np.errstate(divide="ignore", over="ignore"):
                lacking = np.log(-np.expm1(links * np.log1p(-missed / (kept + missed))))
                terms = self.log_chains(links, 0.0, duration) + links * math.log(kept + missed) + lacking
                if terms[-1] < terms.max() - 50:
                    return float(np.exp(special.logsumexp(terms)))
        return math.nan

    def durations(self, links: ArrayLike, shortest: ArrayLike, longest: Floats, uniforms: Floats) -> Floats:
        """Draw the duration of such chains. Their lags share it by Dirichlet's law, all with the same `exponent`."""
        shape, shortest = self.exponent * np.asarray(links), np.asarray(shortest)
        if self.decay == 0 and not shortest.any():
            return power_lags(longest, uniforms, shape)
        target = np.log(uniforms) + _log_gamma_integral(shape, self.decay, shortest, longest)
        low, high = np.maximum(shortest, LAG_FLOOR * longest), longest
        for _ in range(45):  # SciPy's inverse would need a probability that can underflow
            middle = np.sqrt(low) * np.sqrt(high)
            below = _log_gamma_integral(shape, self.decay, shortest, middle) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high


@np.errstate(all="ignore")
def _log_gamma_integral(shape: Floats, decay: float, low: Floats, high: Floats) -> Floats:
    """log ∫_low^high s^(shape − 1)·e^(−decay·s) ds, each way where it neither underflows nor cancels."""
    whole = special.gammaln(shape) - shape * np.log(decay)

    def from_zero(end: Floats) -> Floats:
        if decay == 0:
            return shape * np.log(end) - np.log(shape)
        rising = np.log(special.hyp1f1(1.0, shape + 1, np.minimum(decay * end, shape)) / shape) - decay * end
        return np.where(
            decay * end < shape, shape * np.log(end) + rising, whole + np.log(special.gammainc(shape, decay * end))
        )

    upper = from_zero(high)
    if not low.any():
        return upper
    between = upper + np.log(-np.expm1(np.minimum(from_zero(low) - upper, 0.0)))
    beyond = np.maximum(special.gammaincc(shape, decay * low) - special.gammaincc(shape, decay * high), 0.0)
    return np.where(decay * low > shape, whole + np.log(beyond), between)

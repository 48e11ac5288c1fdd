"""The sizes of the jumps that one level has and another lacks, for each scheme."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import exp1, gammaincc

from benchmarks.audit.quadrature import Floats, Measure, graded

_LARGEST = 1e90


@dataclass(frozen=True)
class Truncation:
    """|z| has the density C·z^(−1−α)·e^(−λz) up to `top`, both signs summed, and a level keeps |z| > ε.

    α = −1 is compound Poisson noise with exponential jumps.
    """

    constant: float
    alpha: float
    decay: float
    top: float = math.inf
    key, nothing, everything = "eps", math.inf, 0.0

    @property
    def is_stable(self) -> bool:
        return not self.decay and self.top == math.inf

    @property
    def unit(self) -> float:
        """Few jumps are five times as large as this."""
        return 1 / self.decay if self.decay else min(self.top, _LARGEST) / 6

    def _end(self, size: float) -> float:
        """Beyond it there is nothing to add to the jumps from `size` on."""
        return size + 80 / self.decay if self.decay else min(self.top, _LARGEST)

    @lru_cache(maxsize=32)  # noqa: B019  (a few numbers, and the cache is bounded)
    def between(self, coarse: float, fine: float) -> Measure:
        """The measure of |z| over what `fine` has and `coarse` lacks."""
        if coarse == fine:
            return Measure(np.empty(0), np.empty(0))
        low, high, breaks = self._support(coarse, fine)
        if self.is_stable and high >= _LARGEST:  # sizes far from both ends may count
            breaks += tuple(np.exp(np.arange(-40.0, 81, 40)))
        log_z, weights = graded(low, min(high, self._end(low)), breaks, 0.02, 300)
        with np.errstate(divide="ignore"):
            return Measure(log_z, self._log_density(log_z, coarse, fine) + log_z + np.log(weights))

    def tail(self, size: float) -> float:
        """π(|z| > size)."""
        log_z, weights = graded(size, self._end(size), (), 0.2, 300)
        return float(weights @ np.exp(self._log_whole(log_z) + log_z))

    @lru_cache(maxsize=32)  # noqa: B019
    def inverse_tail(self, count: float) -> float:
        """The size above which there are `count` jumps, or 0 if there are fewer."""
        if count == 0 or count >= self.tail(1e-60):
            return 0.0 if count else math.inf
        ends = math.log(1e-60), math.log(600 / self.decay if self.decay else (1 - 1e-13) * self._end(0))
        return math.exp(brentq(lambda log_z: math.log(self.tail(math.exp(log_z)) / count), *ends))

    def _log_whole(self, log_z: Floats) -> Floats:
        return math.log(self.constant) - (1 + self.alpha) * log_z - self.decay * np.exp(log_z)

    def _support(self, coarse: float, fine: float) -> tuple[float, float, tuple[float, ...]]:
        """The smallest and largest size between the levels, and the sizes at which the density changes its form."""
        return fine, coarse, ()

    def _log_density(self, log_z: Floats, coarse: float, fine: float) -> Floats:
        return self._log_whole(log_z)


class _Series(Truncation):
    """Terms arrive at rate 1, and a level keeps those up to N. So the level N adds M < r ≤ N to the level M."""

    key, nothing, everything = "n", 0.0, math.inf


class LePage(_Series):
    """The term at r is the size with π(|z| > size) = r."""

    def _support(self, coarse: float, fine: float) -> tuple[float, float, tuple[float, ...]]:
        return self.inverse_tail(fine), self.inverse_tail(coarse), ()


class Bondesson(_Series):
    """V/ℓ(r) with V ~ Gamma(1 − α), so the terms M < r ≤ N have the density C·z^(−1−α)·(e^(−ℓ(M)z) − e^(−ℓ(N)z))."""

    def _log_decay(self, arrival: float) -> float:
        """log ℓ(r), where ℓ(r)^α = λ^α + αr/(C·Γ(1 − α))."""
        steps = arrival / (self.constant * math.gamma(1 - self.alpha))
        if not self.decay:
            return math.log(self.alpha * steps) / self.alpha if steps else -2 * math.log(_LARGEST)
        steps /= self.decay**self.alpha
        return math.log(self.decay) + (math.log1p(self.alpha * steps) / self.alpha if self.alpha else steps)

    def _support(self, coarse: float, fine: float) -> tuple[float, float, tuple[float, ...]]:
        finest = () if self.decay else (math.exp(-self._log_decay(fine)),)
        return 0.0, 80 * math.exp(-self._log_decay(coarse)), finest

    def _log_density(self, log_z: Floats, coarse: float, fine: float) -> Floats:
        first, last = self._log_decay(coarse), self._log_decay(fine)
        x = np.exp(first + log_z)
        kept = np.log(-np.expm1(np.exp(last + log_z) * math.expm1(first - last)))
        return math.log(self.constant) - (1 + self.alpha) * log_z - x + kept


class Thinning(_Series):
    """V with the density f = λe^(−λz) is kept while r ≤ π/f, so the terms M < r ≤ N have f·(min(π/f, N) − M)⁺."""

    def _support(self, coarse: float, fine: float) -> tuple[float, float, tuple[float, ...]]:
        high, low = (
            (self.constant / self.decay / r) ** (1 / (1 + self.alpha)) if r else math.inf for r in (coarse, fine)
        )
        return 0.0, high, (low,)

    def _log_density(self, log_z: Floats, coarse: float, fine: float) -> Floats:
        log_f = math.log(self.decay) - self.decay * np.exp(log_z)
        return log_f + _log_excess(self._log_whole(log_z) - log_f, coarse, fine)


class Rosinski(_Series):
    """The lesser of a cap and the z with r = R(z) = C·z^(−α)/α.

    The cap exceeds z with the probability α·E_(α+1)(λz), and has the density f = αλ·E_α(λz). The terms M < r ≤ N have
    f·(min(R, N) − M) from the terms that are capped, and |R'|·P(cap > z) on M < R < N from the others.
    """

    def _support(self, coarse: float, fine: float) -> tuple[float, float, tuple[float, ...]]:
        with np.errstate(divide="ignore", over="ignore"):
            high, low = (self.alpha * np.array([coarse, fine]) / self.constant) ** (-1 / self.alpha)
        return 0.0, float(high), (float(low),)

    def _log_density(self, log_z: Floats, coarse: float, fine: float) -> Floats:
        alpha, x = self.alpha, self.decay * np.exp(log_z)
        log_r = math.log(self.constant / alpha) - alpha * log_z
        capped = np.log(alpha * self.decay * _exponential_integral(alpha, x)) + _log_excess(log_r, coarse, fine)
        uncapped = np.log(alpha**2 * _exponential_integral(alpha + 1, x) * (log_r < math.log(fine))) + log_r - log_z
        return np.logaddexp(capped, uncapped)


def _log_excess(log_r: Floats, coarse: float, fine: float) -> Floats:
    """log(min(r, fine) − coarse), where r may overflow."""
    log_r = np.minimum(log_r, math.log(fine))
    return log_r + np.log(np.maximum(-np.expm1(np.log(coarse) - log_r), 0))


def _exponential_integral(order: float, x: Floats) -> Floats:
    """E_order(x) = ∫_1^∞ e^(−xt)·t^(−order) dt."""
    if order > 1:
        return (np.exp(-x) - x * _exponential_integral(order - 1, x)) / (order - 1)
    return exp1(x) if order == 1 else x ** (order - 1) * math.gamma(1 - order) * gammaincc(1 - order, x)

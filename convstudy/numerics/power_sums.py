"""Running sums for a weighted Monte Carlo mean Σ w·h / Σ w, with its variance and kurtosis.

The sums are taken about the mean, so those of two batches can be added without cancellation.
"""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats

_ORDERS = [(j, k) for j in range(5) for k in range(5 - j)]


@dataclass(frozen=True, eq=False)
class PowerSums:
    """For values h with the weights w: `sums`[j, k] = Σ a^j·w^k for j + k ≤ 4, where a = w·(h − `mean`)."""

    mean: Floats
    sums: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Floats, weights: Floats) -> "PowerSums":
        """For values (n, ...) and weights (n,). A value with the weight 0 is ignored, even if it overflowed."""
        values = np.ascontiguousarray(np.moveaxis(values, 0, -1))
        is_unweighted = bool((weights == 1).all())
        values = values if is_unweighted else np.where(weights > 0, values, 0.0)
        # The mean is taken relative to one of the values, so that equal values have a variance of exactly 0.
        first = values[..., [weights.argmax()]]
        mean = first + ((values - first) * weights).sum(axis=-1, keepdims=True) / (weights.sum() or 1.0)
        deviations, sums = (values - mean) * weights, np.zeros((5, 5, *values.shape[:-1]))
        power = np.ones(values.shape)
        for j in range(5):
            term = power = power * deviations if j else power
            for k in range(5 - j):
                sums[j, k] = sums[j, 0] if k and is_unweighted else term.sum(axis=-1)
                term = term if is_unweighted else term * weights
        return cls(mean[..., 0], sums)

    @np.errstate(all="ignore")
    def __add__(self, other: "PowerSums") -> "PowerSums":
        weight = self.sums[0, 1] + other.sums[0, 1]
        mean = self.mean + (other.mean - self.mean) * np.where(weight > 0, other.sums[0, 1] / weight, 0.0)
        return PowerSums(mean, self._about(mean) + other._about(mean))

    def _about(self, mean: Floats) -> Floats:
        """The sums about another mean, by the binomial formula."""
        sums, shift = np.zeros(self.sums.shape), self.mean - mean
        for j, k in _ORDERS:
            sums[j, k] = sum(math.comb(j, i) * self.sums[i, k + j - i] * shift ** (j - i) for i in range(j + 1))
        return sums

    @property
    def count(self) -> int:
        return int(self.sums[0, 0].flat[0])

    @property
    @np.errstate(all="ignore")
    def variance(self) -> Floats:
        """The variance of the mean by the delta method, times the count."""
        return self.count * self.sums[2, 0] / self.sums[0, 1] ** 2

    @property
    @np.errstate(all="ignore")
    def kurtosis(self) -> Floats:
        return self.count * self.sums[4, 0] / self.sums[2, 0] ** 2

"""Running sums for a weighted Monte Carlo mean Σ w·h / Σ w, with its variance and kurtosis.

The sums are taken about the mean, so those of two batches can be added without cancellation.
"""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats

_BINOMIALS = np.array([[math.comb(j, i) for j in range(5)] for i in range(5)], dtype=float)
_BEYOND = np.add.outer(range(5), range(5)) > 4


@dataclass(frozen=True, eq=False)
class PowerSums:
    """For values h with the weights w: `sums`[j, k] = Σ a^j·w^k for j + k ≤ 4, where a = w·(h − `mean`)."""

    mean: Floats
    sums: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Floats, weights: Floats) -> "PowerSums":
        """For values (n, ...) and weights (n,). A value with the weight 0 is ignored, even if it overflowed."""
        shape, is_unweighted = values.shape[1:], bool((weights == 1).all())
        values = np.array(values.reshape(len(values), -1).T, dtype=float, order="C")
        if not is_unweighted:
            values[:, np.flatnonzero(~(weights > 0))] = 0.0
        # The mean is taken relative to one of the values, so that equal values have a variance of exactly 0.
        # einsum, unlike a BLAS product, rounds alike on any number of threads.
        first = values[:, [weights.argmax()]]
        mean = first + np.einsum("on,n->o", values - first, weights)[:, None] / (weights.sum() or 1.0)
        values -= mean
        of_weights = np.ones((1 if is_unweighted else 5, len(weights)))
        for k in range(1, len(of_weights)):
            np.multiply(of_weights[k - 1], weights, out=of_weights[k])
        power = deviations = values if is_unweighted else values * weights
        sums = np.zeros((5, 5, len(values)))
        sums[0] = of_weights.sum(axis=1, keepdims=True)
        for j in range(1, 5):
            power = power * deviations if j > 1 else power
            sums[j, : 5 - j] = np.einsum("kn,on->ko", of_weights[: 5 - j], power)
        return cls(mean.reshape(shape), sums.reshape(5, 5, *shape))

    @np.errstate(all="ignore")
    def __add__(self, other: "PowerSums") -> "PowerSums":
        weight = self.sums[0, 1] + other.sums[0, 1]
        mean = self.mean + (other.mean - self.mean) * np.where(weight > 0, other.sums[0, 1] / weight, 0.0)
        return PowerSums(mean, self._about(mean) + other._about(mean))

    def _about(self, mean: Floats) -> Floats:
        """The sums about another mean, by the binomial formula."""
        sums, shift = self.sums.copy(), self.mean - mean
        for i in range(1, 5):
            sums[i:, :-i] += np.multiply.outer(_BINOMIALS[i, i:, None], shift**i) * self.sums[:-i, i:]
        sums[_BEYOND] = 0.0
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

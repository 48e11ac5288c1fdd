"""Bootstrap percentile intervals, from resampling whole paths.

`scipy.stats.bootstrap` would evaluate the statistic once per resample. Here all weighted means are one matrix product.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr, stdtrit

from convstudy.numerics.arrays import Floats
from convstudy.sampling.streams import Stream, generator

Z, SIGNIFICANT = 1.96, 3.29  # the half-widths of a 95% and a 99.9% interval, in standard errors
RESAMPLES = 2000
# More paths than this are resampled in as many groups, so that the bootstrap's cost stays fixed.
_GROUPS = 1000
_LEAST_SHARE = 1e-3  # of the mean, so that a studentised one keeps a logarithm


@functools.lru_cache(maxsize=1)
def _resample(groups: int, seed: int) -> Floats:
    """How often each resample holds each group. The jobs of a sweep share it."""
    picks = generator(seed, Stream.BOOTSTRAP).integers(groups, size=(RESAMPLES, groups), dtype=np.int16)
    return np.array([np.bincount(row, minlength=groups) for row in picks], dtype=float)


class Bootstrap:
    """Resamples whole paths, the same way for every level, point and p, since their errors are correlated."""

    def __init__(self, weights: Floats, seed: int) -> None:
        self.weights, self.paths = weights, len(weights)
        groups = min(self.paths, _GROUPS)
        self._edges = np.arange(groups) * self.paths // groups
        self._counts = _resample(groups, seed)
        self._totals = self._counts @ np.add.reduceat(weights, self._edges)
        # Percentile intervals are too narrow for few paths, by as much as the normal law is against Student's.
        student = float(stdtrit(groups - 1, 0.025)) * math.sqrt(groups / (groups - 1)) if groups > 1 else math.nan
        self._tail = float(ndtr(student))

    def means(self, summands: Floats) -> Floats:
        """Σ w·X / Σ w in each resample, from the summands w·X with a row per path."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._counts @ np.add.reduceat(summands, self._edges) / self._totals[:, None]

    @np.errstate(all="ignore")
    def studentised_means(self, summands: Floats) -> Floats:
        """mean − t·standard error, with each resample's t statistic, for summands that are not negative.

        Their percentiles are the bootstrap-t interval. A sample that misses the large values of a skewed law has both
        a low mean and a low standard error, which this interval allows for and that of `means` does not.
        """
        weights, mean = self.weights[:, None], summands.sum(axis=0) / self.weights.sum()
        residuals = summands - mean * weights
        shift, squares = self.means(residuals), residuals**2
        spread = self.means(squares) - 2 * shift * self.means(residuals * weights) + shift**2 * self.means(weights**2)
        ratio = squares.sum(axis=0) / weights.sum() / np.maximum(spread, 1e-300) * self._totals[:, None] / weights.sum()
        return np.maximum(mean - shift * np.sqrt(ratio), _LEAST_SHARE * mean)

    def quantiles(self, values: Floats, share: float) -> Floats:
        """The quantile of unweighted values in each resample, sought within seven standard deviations of its rank."""
        order = np.argsort(values, kind="stable")
        group = np.searchsorted(self._edges, order, side="right") - 1
        middle, reach = share * self.paths, 7 * math.sqrt(self.paths * share * (1 - share)) + 7
        first, end = max(0, int(middle - reach)), min(self.paths, int(middle + reach))
        wanted = share * self._totals - self._counts @ np.bincount(group[:first], minlength=len(self._edges))
        rows = zip(self._counts, wanted, strict=True)
        ranks = [np.searchsorted(counts[group[first:end]].cumsum(), missing - 1e-9) for counts, missing in rows]
        return values[order[np.minimum(first + np.array(ranks), end - 1)]]

    def interval(self, resampled: Floats) -> tuple[Floats, Floats]:
        """The 95% interval along the first axis. A resample without a value counts against both ends."""
        if self.paths < 2:
            return np.full(resampled.shape[1:], np.nan), np.full(resampled.shape[1:], np.nan)
        low = np.quantile(np.where(np.isnan(resampled), -np.inf, resampled), self._tail, axis=0, method="lower")
        high = np.quantile(np.where(np.isnan(resampled), np.inf, resampled), 1 - self._tail, axis=0, method="higher")
        return low, high

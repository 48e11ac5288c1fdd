"""Estimates of ‖X‖ = E[|X|^p]^(1/p*) from weighted paths, with intervals and signs of trouble."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from convstudy.numerics.arrays import Floats
from convstudy.sampling.streams import Stream, generator

ENOUGH_PATHS = 100
RESAMPLES = 2000
# More paths than this are resampled in as many groups, so that the bootstrap's cost stays fixed.
_GROUPS = 1000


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
        """Weighted means of summands (P, k), which hold their weights already, for each resample."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._counts @ np.add.reduceat(summands, self._edges) / self._totals[:, None]

    def interval(self, resampled: Floats) -> tuple[Floats, Floats]:
        """The 95% interval along the first axis. A resample without a value counts against both ends."""
        if self.paths < 2:
            return np.full(resampled.shape[1:], np.nan), np.full(resampled.shape[1:], np.nan)
        low = np.quantile(np.where(np.isnan(resampled), -np.inf, resampled), self._tail, axis=0, method="lower")
        high = np.quantile(np.where(np.isnan(resampled), np.inf, resampled), 1 - self._tail, axis=0, method="higher")
        return low, high


@dataclass(frozen=True, eq=False)
class Norms:
    """Arrays over the columns of X. `flag` is empty for a sound estimate, and else says why it is not."""

    value: Floats
    low: Floats
    high: Floats
    resampled: Floats
    tail_index: Floats
    ess: Floats
    max_share: Floats
    flag: np.ndarray


def summands(values: Floats, weights: Floats, p: float) -> tuple[Floats, Floats]:
    """weight·|X|^p over its largest value in each column, and that value's p-th root: neither can overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        roots = np.where(weights[:, None] > 0, np.abs(values) * weights[:, None] ** (1 / p), 0.0)
        scale = roots.max(axis=0)
        return np.where(np.isfinite(scale) & (scale > 0), (roots / np.where(scale > 0, scale, 1)) ** p, 0.0), scale


def estimate(values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
    """The norm of each column of `values` (P, k), whose numerical errors are `uncertainty`.

    Dividing by the sum of the weights, not the number of paths, removes most of the variance that planting adds.
    """
    weights, paths, power = bootstrap.weights, bootstrap.paths, 1 / max(p, 1)
    terms, scale = summands(values, weights, p)
    noise, noise_scale = summands(uncertainty, weights, p)
    total = terms.sum(axis=0)
    # A weight of 0 hides an overflow, which is harmless only while it is rare.
    overflow = ~np.isfinite(scale) | ((~np.isfinite(values)).mean(axis=0) > 1e-3)
    with np.errstate(all="ignore"):
        unit = np.where(overflow, np.nan, scale ** min(p, 1))
        value = unit * (total / weights.sum()) ** power
        resampled = unit * bootstrap.means(terms) ** power
        ess, max_share = total**2 / (terms**2).sum(axis=0), 1 / total
        rounded = noise_scale * noise.sum(axis=0) ** (1 / p) > 0.01 * scale * total ** (1 / p)
    low, high = (np.where(overflow, np.nan, np.maximum(end, 0)) for end in bootstrap.interval(resampled))
    zero, heavy = (scale == 0) & ~rounded & weights.any(), ~(ess >= min(10, paths / 8))
    flag = np.select([overflow, zero, rounded, heavy], ["overflow", "zero", "round-off", "heavy tail"], "")
    return Norms(value, low, high, resampled, _hill(terms), ess, np.where(total > 0, max_share, np.nan), flag)


def _hill(terms: Floats) -> Floats:
    """Hill's estimate of the tail index, from the largest √P summands."""
    count = math.isqrt(len(terms))
    if count < 4:
        return np.full(terms.shape[1], np.nan)
    top = np.partition(terms, -count - 1, axis=0)[-count - 1 :]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top[0] > 0, 1 / (np.log(top[1:]) - np.log(top[0])).mean(axis=0), np.nan)

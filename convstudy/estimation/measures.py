"""Measures of the error: what a path contributes, how that becomes an error, and the theory's value."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from convstudy.estimation.bootstrap import Bootstrap
from convstudy.estimation.record import Record
from convstudy.numerics.arrays import Floats, Ints
from convstudy.sampling.approximation import Approximation
from convstudy.storage.batches import Batch
from convstudy.theory.exact import ExactErrors

_PILOT_PATHS = 400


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


class Measure(ABC):
    """How the differences between two levels, path by path, become an error."""

    name: ClassVar[str]

    @abstractmethod
    def pilot(self, points: int) -> int:
        """How many further paths `points` needs, for so many observed points."""

    @abstractmethod
    def points(self, record: Record, pilot: Batch | None, p: float) -> Ints:
        """For each level, the observed point whose error is reported and fitted."""

    @abstractmethod
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
        """The error for each column of differences (P, k), whose numerical errors are `uncertainty`."""

    @abstractmethod
    def saturation(self, paths: Batch, p: float) -> Floats:
        """At each point, the error between two independent paths."""

    @abstractmethod
    def theory(self, approximation: Approximation) -> ExactErrors:
        """What gives its exact values and rigorous bounds."""


class _WorstPoint(Measure):
    """‖D‖ = E[|D|^p]^(1/p*) at the observed point where it is largest."""

    name = "point"

    def pilot(self, points: int) -> int:
        return _PILOT_PATHS if points > 1 else 0

    def points(self, record: Record, pilot: Batch | None, p: float) -> Ints:
        """Chosen on the pilot, since the largest of many noisy estimates is biased up.

        All levels take the point that is worst on average, unless the pilot shows another to be clearly worse for one
        of them: points that changed by chance would add noise to the slope.
        """
        if pilot is None:
            return np.zeros(len(record["level_columns"]), dtype=np.int64)
        shares = []
        for index in record["level_columns"]:
            terms, scale = _summands(column(pilot, "difference", index), pilot["weight"], p)
            scale = np.nan_to_num(scale, nan=0.0, posinf=0.0)
            terms = terms * (scale / (scale.max() or 1.0)) ** p
            shares.append(terms / (terms.mean(axis=0).max() or 1.0))
        common = int(np.mean(shares, axis=(0, 1)).argmax())
        worst = []
        for terms in shares:
            excess = terms - terms[:, [common]]
            assured = excess.mean(axis=0) - 3 * excess.std(axis=0) / np.sqrt(len(excess))
            worst.append(int(np.where(assured > 0, excess.mean(axis=0), -1).argmax()) if assured.max() > 0 else common)
        return np.array(worst)

    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
        """Dividing by the sum of the weights, not the number of paths, removes most of planting's variance."""
        weights, paths, power = bootstrap.weights, bootstrap.paths, 1 / max(p, 1)
        terms, scale = _summands(values, weights, p)
        noise, noise_scale = _summands(uncertainty, weights, p)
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

    def saturation(self, paths: Batch, p: float) -> Floats:
        values = paths["reference"][~paths["planted"]]
        if len(values) < 2:
            return np.full(values.shape[1], np.inf)
        with np.errstate(invalid="ignore", over="ignore"):
            return (np.abs(np.diff(values, axis=0)) ** p).mean(axis=0) ** (1 / max(p, 1))

    def theory(self, approximation: Approximation) -> ExactErrors:
        return ExactErrors(approximation)


POINT = _WorstPoint()
MEASURES: dict[str, Measure] = {POINT.name: POINT}


def column(paths: Batch, name: str, index: int) -> Floats:
    """One column's differences from the reference, or their uncertainty, (P, m). Column 0 is the reference itself."""
    return paths[name][:, index - 1] if index else np.broadcast_to(0.0, paths["reference"].shape)


def _summands(values: Floats, weights: Floats, p: float) -> tuple[Floats, Floats]:
    """What each path contributes, weight·|X|^p, over its column's largest; and that one's p-th root."""
    with np.errstate(over="ignore", invalid="ignore"):
        roots = np.where(weights[:, None] > 0, np.abs(values) * weights[:, None] ** (1 / p), 0.0)
        scale = roots.max(axis=0)
        return np.where(np.isfinite(scale) & (scale > 0), (roots / np.where(scale > 0, scale, 1)) ** p, 0.0), scale


def _hill(terms: Floats) -> Floats:
    """Hill's estimate of the tail index, from the largest √P summands."""
    count = math.isqrt(len(terms))
    if count < 4:
        return np.full(terms.shape[1], np.nan)
    top = np.partition(terms, -count - 1, axis=0)[-count - 1 :]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top[0] > 0, 1 / (np.log(top[1:]) - np.log(top[0])).mean(axis=0), np.nan)

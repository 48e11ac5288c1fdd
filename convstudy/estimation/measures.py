"""Measures of the error: what a path contributes, how that becomes an error, and the theory's value."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import bdtr

from convstudy.estimation.bootstrap import Bootstrap
from convstudy.estimation.record import Record
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats, Ints
from convstudy.refusal import choice, number
from convstudy.sampling.approximation import Approximation
from convstudy.storage.batches import Batch
from convstudy.theory.additive import AdditiveErrors, AdditiveQuantiles
from convstudy.theory.bounds import Bounds
from convstudy.theory.exact import ExactErrors

FEW_PATHS = "few paths"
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
    of_moments: ClassVar[bool] = True
    """Whether it is a mean over the paths, for each p."""
    zero: ClassVar[str] = (
        "The error is 0 on every path at {}: σ vanishes on the solution, or what is missing never reaches the observed "
        "points."
    )

    @property
    def keys(self) -> dict[str, Any]:
        """What a record and the table of rates hold of it."""
        return {"measure": self.name}

    def label(self, p: float) -> str:
        """What tells this error from the study's others."""
        return f"p = {p:g}"

    def subject(self, p: float) -> str:
        """The same after "for" in a sentence."""
        return self.label(p)

    def pilot(self, points: int) -> int:
        """How many further paths `points` needs, for so many observed points."""
        return _PILOT_PATHS if points > 1 else 0

    @abstractmethod
    def points(self, record: Record, pilot: Batch | None, p: float) -> Ints:
        """For each level, the observed point whose error is reported and fitted."""

    @abstractmethod
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
        """The error for each column of differences (P, k), whose numerical errors are `uncertainty`."""

    def resample(self, norms: Norms, values: Floats, index: int, bootstrap: Bootstrap) -> Floats:
        """The error in each resample, for one column of the `values` that gave these `norms`."""
        return norms.resampled[:, index].copy()

    @abstractmethod
    def saturation(self, paths: Batch, p: float) -> Floats:
        """At each point, the error between two independent paths."""

    @abstractmethod
    def theory(self, approximation: Approximation) -> ExactErrors | None:
        """What gives its exact values and rigorous bounds."""

    @abstractmethod
    def model(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> AdditiveErrors:
        """What gives its rough values for σ = 1."""


class _WorstPoint(Measure):
    """‖D‖ = E[|D|^p]^(1/p*) at the observed point where it is largest."""

    name = "point"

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

    def model(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> AdditiveErrors:
        return AdditiveErrors(bounds, levels, t, x)


@dataclass(frozen=True)
class _Quantile(Measure):
    """The size that |D| stays below on a `share` of the paths, at the observed point where that is largest."""

    name, of_moments = "quantile", False
    zero = (
        "The quantile is 0 at {}: on that share of the paths, nothing that is missing reaches the observed points. "
        "A higher quantile or finer levels may help."
    )

    share: float

    @property
    def keys(self) -> dict[str, Any]:
        return {"measure": self.name, "quantile": self.share}

    def label(self, p: float) -> str:
        return "median" if self.share == 0.5 else f"{100 * self.share:.10g}% quantile"

    def subject(self, p: float) -> str:
        return f"the {self.label(p)}"

    def points(self, record: Record, pilot: Batch | None, p: float) -> Ints:
        """As for a norm: the point that is worst on average, unless another is clearly worse for a level."""
        if pilot is None:
            return np.zeros(len(record["level_columns"]), dtype=np.int64)
        found = [self._ranked(_sizes(column(pilot, "difference", index))) for index in record["level_columns"]]
        value, low, high = np.nan_to_num(np.stack(found, axis=1))
        largest = value.max(axis=1, keepdims=True)
        common = int((value / np.where(largest > 0, largest, 1.0)).mean(axis=0).argmax())
        return np.where(low.max(axis=1) > high[:, common], value.argmax(axis=1), common)

    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
        """The interval lies between two of the sorted values, and holds for any law."""
        sizes, noise = _sizes(values), _sizes(uncertainty)
        value, low, high = self._ranked(sizes)
        with np.errstate(invalid="ignore"):
            least, most = (self._ranked(_sizes(end))[0] for end in (np.maximum(sizes - noise, 0.0), sizes + noise))
        first, _, last = _ranks(len(sizes), self.share)
        overflow, few = np.isinf(value), np.full(len(value), first < 1 or last > len(sizes))
        causes = {"overflow": overflow, "zero": most == 0, "round-off": most > 1.02 * least, FEW_PATHS: few}
        value, low, high = np.where(overflow, np.nan, [value, low, high])
        unknown, flag = np.full(len(value), np.nan), np.select(list(causes.values()), list(causes), "")
        return Norms(value, low, high, np.empty((0, len(value))), _hill(sizes), unknown, unknown, flag)

    def resample(self, norms: Norms, values: Floats, index: int, bootstrap: Bootstrap) -> Floats:
        return bootstrap.quantiles(_sizes(values[:, index]), self.share)

    def _ranked(self, sizes: Floats) -> Floats:
        """The quantile of each column, and the ends of its 95% interval."""
        first, middle, last = _ranks(len(sizes), self.share)
        padded = np.pad(np.sort(sizes, axis=0), ((1, 1), (0, 0)), constant_values=((0, math.inf), (0, 0)))
        return padded[[middle, first, last]]

    def saturation(self, paths: Batch, p: float) -> Floats:
        if len(values := paths["reference"]) < 2:
            return np.full(values.shape[1], np.inf)
        with np.errstate(invalid="ignore", over="ignore"):
            return self._ranked(_sizes(np.diff(values, axis=0)))[0]

    def theory(self, approximation: Approximation) -> None:
        return None

    def model(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> AdditiveErrors:
        return AdditiveQuantiles(bounds, levels, t, x, self.share)


POINT = _WorstPoint()


def measure_of(keys: Mapping[str, Any]) -> Measure:
    """The measure that a study's keys, or its record, name."""
    name = choice("measure", keys.get("measure", POINT.name), (POINT.name, _Quantile.name))
    share = number("quantile", keys.get("quantile", 0.5), above=0, below=1)
    return _Quantile(share) if name == _Quantile.name else POINT


def _sizes(values: Floats) -> Floats:
    """|X|, where a value that overflowed counts as larger than any other."""
    return np.where(np.isnan(values), math.inf, np.abs(values))


@functools.lru_cache(maxsize=8)
def _ranks(paths: int, share: float) -> tuple[int, int, int]:
    """Of the interval's lower end, the quantile and the upper end, from 1. The number of paths below it is binomial."""
    chances = bdtr(np.arange(paths + 1), paths, share)
    first, last = np.searchsorted(chances, [0.025, 0.975]).tolist()
    return first, max(1, math.ceil(share * paths - 1e-9)), last + 1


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

"""The four values of `measure`: how the differences D between two levels, path by path, become an error.

    point      E[|D|^p]^(1/p*) at the worst observed point, with p* = max(p, 1)
    space      E[∫|D|^p dx]^(1/p*) at the worst observed time
    quantile   a quantile of |D| at the worst observed point
    weak       |E f(Y_fine) − E f(Y_coarse)| at the worst observed point

A measure works on stored values alone, so a stored study is fitted without its equation. What has to be computed on
each path is left to the measure's probe, in `paths/probes.py`.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import bdtr

from convstudy.analysis.bootstrap import SIGNIFICANT, Bootstrap
from convstudy.analysis.record import Record
from convstudy.levels.sequence import LevelSequence
from convstudy.model.quantity import Quantity, QuantitySource, name_of
from convstudy.model.span import Span
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.paths.forecast import QUANTILE_REMEDY
from convstudy.paths.probes import NODES, Probe, QuantileProbe, SpaceProbe, WeakProbe
from convstudy.refusal import Inadmissible, choice, number
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.storage.batches import Batch
from convstudy.theory.tails import Tails

FEW_PATHS, NEAR_ZERO = "few paths", "indistinguishable from 0"
MEASURE_KEYS = ("p", "quantile", "quantity")
"""Each measure uses exactly one of these keys."""
_PILOT_PATHS = 400
_LEAST_ESS = 10  # a mean with a smaller effective sample size rests on too few paths for an interval


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimated errors, each with its 95% interval, its value in every bootstrap resample, and diagnostics.

    `ess` is the effective sample size of the summands, and `max_share` the largest one's share of their sum. `flag` is
    empty for a reliable estimate, and else says why it is not. `sign` is that of a weak error, and otherwise 1.
    """

    value: Floats
    low: Floats
    high: Floats
    resampled: Floats
    tail_index: Floats
    ess: Floats
    max_share: Floats
    flag: np.ndarray
    sign: Floats


class Measure(ABC):
    """One way to measure the error. Arrays of values have a row per path and a column per observed point."""

    name: ClassVar[str]
    key: ClassVar[str] = "p"  # its entry in MEASURE_KEYS
    of_moments: ClassVar[bool] = True  # whether it has a p
    signed: ClassVar[bool] = False
    nodes: ClassVar[int] = 1  # stored values per observed point

    # Sentences for the report and the notes
    scope: ClassVar[str] = "Each is taken at the worst observed point."
    remedy: ClassVar[str]
    zero: ClassVar[str]

    @property
    def keys(self) -> dict[str, Any]:
        """The config keys that define it."""
        return {"measure": self.name}

    def label(self, p: float) -> str:
        """Its name in a legend."""
        return f"p = {p:g}"

    def subject(self, p: float) -> str:
        """Its name after "for" in a sentence."""
        return self.label(p) if self.of_moments else f"the {self.label(p)}"

    @abstractmethod
    def definition(self) -> str:
        """Its formula, with Y′ for the reference."""

    def observation(self, approximation: Approximation, points: Observation, given: bool) -> Observation:
        """The points at which to observe. `given` says whether the user chose the places of `points`."""
        return points

    @abstractmethod
    def probe(self, approximation: Approximation, points: Observation, sequence: LevelSequence) -> Probe:
        """What to compute on each path."""

    def pilot(self, points: int) -> int:
        """The number of extra paths on which the worst of so many points is chosen."""
        return _PILOT_PATHS if points > 1 else 0

    def pooled(self, record: Record, values: Floats, p: float) -> Floats:
        """Reduce the `nodes` stored values of each point to one."""
        return values

    @np.errstate(invalid="ignore", over="ignore")
    def between(self, record: Record, paths: Batch, pair: tuple[int, int], p: float, some: slice) -> list[Floats]:
        """The differences between a coarse and a fine column at some points, and their numerical errors."""
        some = slice(some.start * self.nodes, some.stop * self.nodes)
        values, noise = ([column(paths, name, k)[:, some] for k in pair] for name in ("difference", "uncertainty"))
        return [self.pooled(record, values[0] - values[1], p), self.pooled(record, noise[0] + noise[1], p)]

    @abstractmethod
    def worst_points(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        """The point at which to report each level's error, given each level's differences on the pilot paths.

        All levels take the point that is worst on average, unless another is clearly worse for one of them. Points
        that changed by chance from level to level would add noise to the rate.
        """

    @abstractmethod
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Errors:
        """The error at each point, from the differences `values` and their numerical errors."""

    def resample(self, errors: Errors, values: Floats, point: int, bootstrap: Bootstrap) -> Floats:
        """The error at one point in each bootstrap resample."""
        return errors.resampled[:, point].copy()

    def saturation(self, record: Record, independent: Floats, p: float) -> Floats:
        """The error that differences between `independent` paths give, or inf if a reliable error may be that large."""
        return np.full(len(record["t"]), np.inf)

    def extrapolates(self, record: Record, errors: Errors, additive: Floats, total: Floats, signs: Floats) -> Bools:
        """The levels whose `total` error can be trusted.

        `additive` has the logarithms of the errors for σ = 1, and `signs` those of the reliable successive differences.
        """
        return np.ones(len(total), dtype=bool)


class PointMeasure(Measure):
    """E[|D|^p]^(1/p*), estimated by Σ w·|D|^p / Σ w with the importance weights w."""

    name = "point"
    remedy = (
        "More samples, a smaller p or a tamer σ may help, and unless jumps are rare, weaker noise or a shorter "
        f"horizon. {QUANTILE_REMEDY}"
    )
    zero = (
        "The error is 0 on every path at {}: σ vanishes on the solution, or what is missing never reaches the observed "
        "points."
    )

    def definition(self) -> str:
        return "E[|Y − Y′|ᵖ] to the power 1/p, with no root for p < 1"

    def probe(self, approximation: Approximation, points: Observation, sequence: LevelSequence) -> Probe:
        return Probe(approximation, points)

    def worst_points(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        summands = []
        for values in levels:
            terms, scale = _summands(values, weights, p)
            scale = np.nan_to_num(scale, nan=0.0, posinf=0.0)
            summands.append(terms * (scale / (scale.max() or 1.0)) ** p)
        return _largest_means(summands)

    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Errors:
        """Dividing by the sum of the weights, not the number of paths, removes most of the weights' own variance."""
        weights, paths, power = bootstrap.weights, bootstrap.paths, 1 / max(p, 1)
        terms, scale = _summands(values, weights, p)
        noise, noise_scale = _summands(uncertainty, weights, p)
        total = terms.sum(axis=0)
        # A weight of 0 hides an overflow, which is harmless only while it is rare.
        overflow = ~np.isfinite(scale) | ((~np.isfinite(values)).mean(axis=0) > 1e-3)
        with np.errstate(all="ignore"):
            unit = np.where(overflow, np.nan, scale ** min(p, 1))
            value = unit * (total / weights.sum()) ** power
            resampled = unit * (bootstrap.studentised_means if p > 2 else bootstrap.means)(terms) ** power
            ess, max_share = total**2 / (terms**2).sum(axis=0), np.where(total > 0, 1 / total, np.nan)
            rounded = noise_scale * noise.sum(axis=0) ** (1 / p) > 0.01 * scale * total ** (1 / p)
        low, high = (np.where(overflow, np.nan, np.maximum(end, 0)) for end in bootstrap.interval(resampled))
        zero, heavy = (scale == 0) & ~rounded & weights.any(), ~(ess >= min(_LEAST_ESS, paths / 8))
        flag = np.select([overflow, zero, rounded, heavy], ["overflow", "zero", "round-off", "heavy tail"], "")
        return Errors(value, low, high, resampled, _hill(terms), ess, max_share, flag, np.ones(len(value)))

    def saturation(self, record: Record, independent: Floats, p: float) -> Floats:
        return (np.abs(self.pooled(record, independent, p)) ** p).mean(axis=0) ** (1 / max(p, 1))


class SpaceMeasure(PointMeasure):
    """E[∫|D|^p dx]^(1/p*). Each path's L^p norm over space takes the place of |D|."""

    name, nodes = "space", NODES
    scope = "Each is integrated over space, at the worst observed time."

    def label(self, p: float) -> str:
        return f"p = {p:g} over space"

    def definition(self) -> str:
        return "E[∫|Y − Y′|ᵖ dx] to the power 1/p, with no root for p < 1"

    def observation(self, approximation: Approximation, points: Observation, given: bool) -> Observation:
        domain, dim = approximation.domain, approximation.equation.dim
        if not dim:
            raise Inadmissible("With dim=0 there is no space for measure=space to integrate over. Use measure=point.")
        span = Span.around(points.places) if given else domain.walls(dim)
        if span is None or not len(span.axes):
            example = "observe.x=[-1,1]" if dim == 1 else "observe.x='grid(-1,1,2)'"
            raise Inadmissible(
                "measure=space integrates over the span of observe.x, which is a single place. "
                + ("Drop observe.x for the whole box." if domain.walls(dim) else f"Give its ends, as in {example}.")
            )
        return Observation(points.times, span.landmarks)

    def probe(self, approximation: Approximation, points: Observation, sequence: LevelSequence) -> Probe:
        return SpaceProbe(approximation, points)

    @np.errstate(all="ignore")
    def pooled(self, record: Record, values: Floats, p: float) -> Floats:
        sizes = np.abs(values).reshape(len(values), -1, self.nodes)
        largest = np.maximum(sizes.max(axis=2), 1e-300)
        return largest * (record["volume"] * ((sizes / largest[..., None]) ** p).mean(axis=2)) ** (1 / p)


@dataclass(frozen=True)
class QuantileMeasure(Measure):
    """The size that |D| stays below on a `share` of the paths. Its interval lies between two order statistics."""

    name, key, of_moments = "quantile", "quantile", False
    remedy = "More samples, a quantile nearer to 0.5, weaker noise or a shorter horizon may help."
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

    def definition(self) -> str:
        return f"{self.subject(1)} of |Y − Y′|"

    def probe(self, approximation: Approximation, points: Observation, sequence: LevelSequence) -> Probe:
        return QuantileProbe(approximation, points, self.share)

    def worst_points(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        value, low, high = np.nan_to_num(np.stack([self._with_interval(values) for values in levels], axis=1))
        largest = value.max(axis=1, keepdims=True)
        common = int((value / np.where(largest > 0, largest, 1.0)).mean(axis=0).argmax())
        return np.where(low.max(axis=1) > high[:, common], value.argmax(axis=1), common)

    @np.errstate(invalid="ignore")
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Errors:
        sizes, noise, count = _sizes(values), _sizes(uncertainty), values.shape[1]
        value, low, high = self._with_interval(sizes)
        least, most = (self._with_interval(end)[0] for end in (np.maximum(sizes - noise, 0.0), sizes + noise))
        first, _, last = _ranks(len(sizes), self.share)
        overflow, few = np.isinf(value), np.full(count, first < 1 or last > len(sizes))
        causes = {"overflow": overflow, "zero": most == 0, "round-off": most > 1.02 * least, FEW_PATHS: few}
        flag, unknown = np.select(list(causes.values()), list(causes), ""), np.full(count, np.nan)
        value, low, high = np.where(overflow, np.nan, [value, low, high])
        return Errors(value, low, high, np.empty((0, count)), _hill(sizes), unknown, unknown, flag, np.ones(count))

    def resample(self, errors: Errors, values: Floats, point: int, bootstrap: Bootstrap) -> Floats:
        return bootstrap.quantiles(_sizes(values[:, point]), self.share)

    def _with_interval(self, values: Floats) -> Floats:
        """The quantile of |values| at each point, and the two ends of its 95% interval."""
        first, middle, last = _ranks(len(values), self.share)
        padded = np.pad(np.sort(_sizes(values), axis=0), ((1, 1), (0, 0)), constant_values=((0, math.inf), (0, 0)))
        return padded[[middle, first, last]]

    def saturation(self, record: Record, independent: Floats, p: float) -> Floats:
        return self._with_interval(independent)[0]

    @np.errstate(all="ignore")
    def extrapolates(self, record: Record, errors: Errors, additive: Floats, total: Floats, signs: Floats) -> Bools:
        """Not where the quantile is far from that for σ = 1, unless the extrapolation adds less than a tenth.

        That happens if few paths have a jump within reach: the quantile then depends on tiny values of the kernel.
        """
        far = np.abs(np.log(errors.value) - additive) > math.log(2 if record["additive"] else 10)
        return ~(far & (total > 1.1 * errors.value))


@dataclass(frozen=True)
class WeakMeasure(Measure):
    """|E f(Y_fine) − E f(Y_coarse)| for f = `quantity`. For a stored study, that is only the name of f."""

    name, key, of_moments, signed = "weak", "quantity", False, True
    remedy = "More samples, a bounded quantity, weaker noise or a shorter horizon may help."
    zero = (
        "The quantity is the same at both levels on every path at {}. If it is a rare event, the weak error need not "
        "be 0: more samples would show it."
    )

    quantity: QuantitySource

    @property
    def keys(self) -> dict[str, Any]:
        return {"measure": self.name, "quantity": name_of(self.quantity)}

    def label(self, p: float) -> str:
        return f"mean of {name_of(self.quantity)}"

    def definition(self) -> str:
        return f"|E f(Y) − E f(Y′)| for f = {name_of(self.quantity)}"

    def probe(self, approximation: Approximation, points: Observation, sequence: LevelSequence) -> Probe:
        tails = Tails(approximation.equation, Quantity(self.quantity), points.t, points.x)
        return WeakProbe(approximation, points, [tails], sequence.pairs)

    def between(self, record: Record, paths: Batch, pair: tuple[int, int], p: float, some: slice) -> list[Floats]:
        return [paths[name][:, record["pairs"].index([*pair]), some] for name in ("correction", "noise")]

    @np.errstate(all="ignore")
    def worst_points(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        terms = [np.nan_to_num(_weighted(values, weights), nan=0.0, posinf=0.0, neginf=0.0) for values in levels]
        return _largest_means([some * np.sign(some.sum(axis=0)) for some in terms])

    @np.errstate(all="ignore")
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Errors:
        weights, terms = bootstrap.weights, _weighted(values, bootstrap.weights)
        mean, noise = (some.sum(axis=0) / weights.sum() for some in (terms, _weighted(uncertainty, weights)))
        sign = np.where(mean < 0, -1.0, 1.0)
        resampled = sign * bootstrap.means(terms)
        low, high = bootstrap.interval(resampled)
        overflow, sizes = ~np.isfinite(mean), np.abs(terms) / np.abs(terms).max(axis=0)
        ess, max_share = sizes.sum(axis=0) ** 2 / (sizes**2).sum(axis=0), 1 / sizes.sum(axis=0)
        clear = np.abs(mean) > SIGNIFICANT * resampled.std(axis=0) + 10 * noise
        clear &= ess >= min(_LEAST_ESS, len(terms) / 2)
        flag = np.select([overflow, ~terms.any(axis=0), ~clear], ["overflow", "zero", NEAR_ZERO], "")
        value, low, high = np.where(overflow, np.nan, [np.abs(mean), np.maximum(low, 0), np.maximum(high, -low) + 0.0])
        return Errors(value, low, high, np.maximum(resampled, 0), _hill(np.abs(terms)), ess, max_share, flag, sign)

    def extrapolates(self, record: Record, errors: Errors, additive: Floats, total: Floats, signs: Floats) -> Bools:
        """Only where all differences have one sign, and by no more than the largest error that was measured.

        The extrapolation knows neither how parts of opposite signs cancel, nor how f bends further out.
        """
        reliable = errors.flag == ""
        one_sign = np.array([len(signs) > 1 and (signs == sign).all() for sign in errors.sign])
        return reliable & one_sign & (total - errors.value <= errors.value[reliable].max(initial=0.0))


POINT = PointMeasure()


def measure_of(keys: Mapping[str, Any]) -> Measure:
    """The measure that a study's keys, or its record, name."""
    share = number("quantile", keys.get("quantile", 0.5), above=0, below=1)
    choices = POINT, SpaceMeasure(), QuantileMeasure(share), WeakMeasure(keys.get("quantity", "y"))
    measures = {each.name: each for each in choices}
    return measures[choice("measure", keys.get("measure", POINT.name), measures)]


def column(paths: Batch, name: str, index: int) -> Floats:
    """The array "difference" or "uncertainty" of one solved level. Index 0 is the reference, for which both are 0."""
    return paths[name][:, index - 1] if index else np.broadcast_to(0.0, paths["reference"].shape)


def _largest_means(levels: list[Floats]) -> Ints:
    """`worst_points` for a mean of each level's summands. Clearly worse means by three standard errors."""
    shares = [terms / (terms.mean(axis=0).max() or 1.0) for terms in levels]
    common = int(np.mean(shares, axis=(0, 1)).argmax())
    worst = []
    for terms in shares:
        excess = terms - terms[:, [common]]
        assured = excess.mean(axis=0) - 3 * excess.std(axis=0) / np.sqrt(len(excess))
        worst.append(int(np.where(assured > 0, excess.mean(axis=0), -1).argmax()) if assured.max() > 0 else common)
    return np.array(worst)


def _weighted(values: Floats, weights: Floats) -> Floats:
    """weight·value, which is 0 for the weight 0 even if the value overflowed."""
    return np.where(weights[:, None] > 0, values * weights[:, None], 0.0)


@np.errstate(over="ignore", invalid="ignore")
def _summands(values: Floats, weights: Floats, p: float) -> tuple[Floats, Floats]:
    """The terms and the scale in weight·|value|^p = term·scale^p. Terms are at most 1, so no power overflows."""
    roots = np.where(weights[:, None] > 0, np.abs(values) * weights[:, None] ** (1 / p), 0.0)
    scale = roots.max(axis=0)
    return np.where(np.isfinite(scale) & (scale > 0), (roots / np.where(scale > 0, scale, 1)) ** p, 0.0), scale


def _sizes(values: Floats) -> Floats:
    """|values|, where one that overflowed counts as larger than any other."""
    return np.where(np.isnan(values), math.inf, np.abs(values))


@functools.lru_cache(maxsize=8)
def _ranks(paths: int, share: float) -> tuple[int, int, int]:
    """The ranks, from 1, of the interval's lower end, the quantile and the upper end.

    The number of paths below the true quantile is binomial, whatever the law of D.
    """
    first, last = np.searchsorted(bdtr(np.arange(paths + 1), paths, share), [0.025, 0.975]).tolist()
    return first, max(1, math.ceil(share * paths - 1e-9)), last + 1


@np.errstate(divide="ignore", invalid="ignore")
def _hill(terms: Floats) -> Floats:
    """Hill's estimate of the tail index, from the largest √paths summands."""
    count = math.isqrt(len(terms))
    if count < 4:
        return np.full(terms.shape[1], np.nan)
    top = np.partition(terms, -count - 1, axis=0)[-count - 1 :]
    return np.where(top[0] > 0, 1 / (np.log(top[1:]) - np.log(top[0])).mean(axis=0), np.nan)

"""Measures of the error: what a path contributes, how that becomes an error, and the theory's value."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import bdtr

from convstudy.coupling.forecast import QUANTILE_REMEDY
from convstudy.coupling.ladder import Ladder
from convstudy.coupling.observation import Observation
from convstudy.coupling.probes import NODES, Probe, QuantityProbe, SpaceProbe, TypicalProbe
from convstudy.estimation.bootstrap import Bootstrap
from convstudy.estimation.record import Record
from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity, QuantitySource, name_of
from convstudy.model.span import Span
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.refusal import Inadmissible, choice, number
from convstudy.sampling.approximation import Approximation
from convstudy.storage.batches import Batch
from convstudy.theory.additive import AdditiveErrors, AdditiveQuantiles
from convstudy.theory.bounds import Bounds
from convstudy.theory.tails import Tails
from convstudy.theory.weak import WeakSizes

FEW_PATHS, NEAR_ZERO = "few paths", "indistinguishable from 0"
MEASURE_KEYS = ("p", "quantile", "quantity")
"""Each measure has a use for one of these keys."""
_PILOT_PATHS = 400
_CLEAR = 3.29  # standard errors from 0, which chance gives once in a thousand
_MISFIT_ADDITIVE, _MISFIT = 2, 10  # by which a quantile may differ from that of the model for σ = 1


@dataclass(frozen=True, eq=False)
class Norms:
    """Arrays over the columns of X. `flag` is empty for a sound estimate, and else says why it is not.

    `sign` is that of the mean whose size is the error, for a measure that has one.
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
    """How the differences between two levels, path by path, become an error."""

    name: ClassVar[str]
    of_moments: ClassVar[bool] = True
    """Whether it has a p."""
    key: ClassVar[str] = "p"
    """The key of a study that tells its errors apart."""
    signed: ClassVar[bool] = False
    """Whether it is the size of a mean that has a sign."""
    nodes: ClassVar[int] = 1
    """The stored values that make one output."""
    scope: ClassVar[str] = "Each is taken at the worst observed point."
    remedy: ClassVar[str] = (
        "More samples, a smaller p or a tamer σ may help, and unless jumps are rare, weaker noise or a shorter "
        f"horizon. {QUANTILE_REMEDY}"
    )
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

    @abstractmethod
    def definition(self) -> str:
        """The error in signs or in words, with Y′ for the reference."""

    def observation(self, approximation: Approximation, points: Observation, given: bool) -> Observation:
        """The points that it needs for the observed ones, whose places were `given` or are the default."""
        return points

    @abstractmethod
    def probe(self, approximation: Approximation, points: Observation, ladder: Ladder) -> Probe:
        """How the paths are read."""

    def recorded(self, probe: Probe, ladder: Ladder) -> dict[str, Any]:
        """What a record holds for it."""
        return self.keys

    def pilot(self, points: int) -> int:
        """How many further paths `points` needs, for so many outputs."""
        return _PILOT_PATHS if points > 1 else 0

    def pooled(self, record: Record, values: Floats, p: float) -> Floats:
        """Each path's outputs from its stored values."""
        return values

    @np.errstate(invalid="ignore", over="ignore")
    def between(self, record: Record, paths: Batch, pair: tuple[int, int], p: float, some: slice) -> list[Floats]:
        """What each path shows between a coarse column and a fine one at some outputs, and its numerical error."""
        some = slice(some.start * self.nodes, some.stop * self.nodes)
        values, noise = ([column(paths, name, k)[:, some] for k in pair] for name in ("difference", "uncertainty"))
        return [self.pooled(record, values[0] - values[1], p), self.pooled(record, noise[0] + noise[1], p)]

    def _against_reference(self, record: Record, paths: Batch, p: float) -> list[Floats]:
        whole = slice(0, len(record["t"]))
        return [self.between(record, paths, (index, 0), p, whole)[0] for index in record["level_columns"]]

    def points(self, record: Record, pilot: Batch | None, p: float) -> Ints:
        """For each level, the output whose error is reported and fitted.

        It is chosen on the pilot, since the largest of many noisy estimates is biased up. All levels take the one that
        is worst on average, unless the pilot shows another to be clearly worse for one of them: points that changed
        by chance would add noise to the slope.
        """
        if pilot is None:
            return np.zeros(len(record["level_columns"]), dtype=np.int64)
        return self._worst(self._against_reference(record, pilot, p), pilot["weight"], p)

    @abstractmethod
    def _worst(self, levels: list[Floats], weights: Floats, p: float) -> Ints: ...

    @abstractmethod
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
        """The error for each column of differences (P, k), whose numerical errors are `uncertainty`."""

    def resample(self, norms: Norms, values: Floats, index: int, bootstrap: Bootstrap) -> Floats:
        """The error in each resample, for one column of the `values` that gave these `norms`."""
        return norms.resampled[:, index].copy()

    def saturation(self, record: Record, paths: Batch, p: float) -> Floats:
        """At each output, the error between two independent paths; inf if an error may be that large and sound."""
        return np.full(len(record["t"]), np.inf)

    def model(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> AdditiveErrors:
        """What gives its rough values for σ = 1."""
        return AdditiveErrors(bounds, levels, t, x)

    def follows_model(self, record: Record, errors: Norms, modelled: Floats, total: Floats, signs: Floats) -> Bools:
        """The levels at which that model can carry the `errors` on to a `total`. `signs` are the sound steps'."""
        return np.ones(len(total), dtype=bool)


class _WorstPoint(Measure):
    """‖D‖ = E[|D|^p]^(1/p*) at the observed point where it is largest."""

    name = "point"

    def definition(self) -> str:
        return "E[|Y − Y′|ᵖ] to the power 1/p, with no root for p < 1"

    def probe(self, approximation: Approximation, points: Observation, ladder: Ladder) -> Probe:
        return Probe(approximation, points)

    def _worst(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        shares = []
        for values in levels:
            terms, scale = _summands(values, weights, p)
            scale = np.nan_to_num(scale, nan=0.0, posinf=0.0)
            shares.append(terms * (scale / (scale.max() or 1.0)) ** p)
        return _largest_means(shares)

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
        max_share = np.where(total > 0, max_share, np.nan)
        return Norms(value, low, high, resampled, _hill(terms), ess, max_share, flag, np.ones(len(value)))

    def saturation(self, record: Record, paths: Batch, p: float) -> Floats:
        values = paths["reference"][~paths["planted"]]
        if len(values) < 2:
            return super().saturation(record, paths, p)
        with np.errstate(invalid="ignore", over="ignore"):
            return (np.abs(self.pooled(record, np.diff(values, axis=0), p)) ** p).mean(axis=0) ** (1 / max(p, 1))


class _Space(_WorstPoint):
    """(E∫|D|^p dx)^(1/p*) at the observed time where it is largest."""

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

    def probe(self, approximation: Approximation, points: Observation, ladder: Ladder) -> Probe:
        return SpaceProbe(approximation, points)

    def recorded(self, probe: Probe, ladder: Ladder) -> dict[str, Any]:
        assert probe.span is not None
        return self.keys | {"span": str(probe.span), "volume": probe.span.volume}

    @np.errstate(all="ignore")
    def pooled(self, record: Record, values: Floats, p: float) -> Floats:
        sizes = np.abs(values).reshape(len(values), -1, self.nodes)
        largest = np.maximum(sizes.max(axis=2), 1e-300)
        return largest * (record["volume"] * ((sizes / largest[..., None]) ** p).mean(axis=2)) ** (1 / p)


@dataclass(frozen=True)
class _Quantile(Measure):
    """The size that |D| stays below on a `share` of the paths, at the observed point where that is largest."""

    name, of_moments, key = "quantile", False, "quantile"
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

    def subject(self, p: float) -> str:
        return f"the {self.label(p)}"

    def definition(self) -> str:
        return f"{self.subject(1)} of |Y − Y′|"

    def probe(self, approximation: Approximation, points: Observation, ladder: Ladder) -> Probe:
        return TypicalProbe(approximation, points)

    def _worst(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        found = [self._ranked(_sizes(values)) for values in levels]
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
        return Norms(
            value, low, high, np.empty((0, len(value))), _hill(sizes), unknown, unknown, flag, np.ones(len(value))
        )

    def resample(self, norms: Norms, values: Floats, index: int, bootstrap: Bootstrap) -> Floats:
        return bootstrap.quantiles(_sizes(values[:, index]), self.share)

    def _ranked(self, sizes: Floats) -> Floats:
        """The quantile of each column, and the ends of its 95% interval."""
        first, middle, last = _ranks(len(sizes), self.share)
        padded = np.pad(np.sort(sizes, axis=0), ((1, 1), (0, 0)), constant_values=((0, math.inf), (0, 0)))
        return padded[[middle, first, last]]

    def saturation(self, record: Record, paths: Batch, p: float) -> Floats:
        if len(values := paths["reference"]) < 2:
            return super().saturation(record, paths, p)
        with np.errstate(invalid="ignore", over="ignore"):
            return self._ranked(_sizes(np.diff(values, axis=0)))[0]

    def model(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> AdditiveErrors:
        return AdditiveQuantiles(bounds, levels, t, x, self.share)

    @np.errstate(all="ignore")
    def follows_model(self, record: Record, errors: Norms, modelled: Floats, total: Floats, signs: Floats) -> Bools:
        """Where few paths have a jump within reach, a quantile hangs on sizes too small for the model to get right."""
        astray = np.abs(np.log(errors.value) - modelled) > math.log(_MISFIT_ADDITIVE if record["additive"] else _MISFIT)
        return ~(astray & (total > 1.1 * errors.value))


@dataclass(frozen=True)
class _Weak(Measure):
    """|E f(Y_fine) − E f(Y_coarse)| at the observed point where it is largest. A record has only the name of f."""

    name, of_moments, key, signed = "weak", False, "quantity", True
    zero = (
        "The quantity is the same at both levels on every path at {}. If it is a rare event, the weak error need not "
        "be 0: more samples would show it."
    )
    remedy = "More samples, a bounded quantity, weaker noise or a shorter horizon may help."

    quantity: QuantitySource

    @property
    def keys(self) -> dict[str, Any]:
        return {"measure": self.name, "quantity": name_of(self.quantity)}

    def label(self, p: float) -> str:
        return f"mean of {name_of(self.quantity)}"

    def subject(self, p: float) -> str:
        return f"the {self.label(p)}"

    def definition(self) -> str:
        return f"|E f(Y) − E f(Y′)| for f = {name_of(self.quantity)}"

    def probe(self, approximation: Approximation, points: Observation, ladder: Ladder) -> Probe:
        tails = Tails(approximation.equation, Quantity(self.quantity), points.t, points.x)
        return QuantityProbe(approximation, points, [tails], ladder.pairs)

    def recorded(self, probe: Probe, ladder: Ladder) -> dict[str, Any]:
        return self.keys | {"pairs": [[*map(ladder.columns.index, pair)] for pair in ladder.pairs]}

    def between(self, record: Record, paths: Batch, pair: tuple[int, int], p: float, some: slice) -> list[Floats]:
        return [paths[name][:, record["pairs"].index([*pair]), some] for name in ("correction", "noise")]

    @np.errstate(all="ignore")
    def _worst(self, levels: list[Floats], weights: Floats, p: float) -> Ints:
        terms = [np.nan_to_num(_weighted(values, weights), nan=0.0, posinf=0.0, neginf=0.0) for values in levels]
        return _largest_means([some * np.sign(some.sum(axis=0)) for some in terms])

    @np.errstate(all="ignore")
    def estimate(self, values: Floats, uncertainty: Floats, p: float, bootstrap: Bootstrap) -> Norms:
        weights, terms = bootstrap.weights, _weighted(values, bootstrap.weights)
        mean, noise = (some.sum(axis=0) / weights.sum() for some in (terms, _weighted(uncertainty, weights)))
        sign = np.where(mean < 0, -1.0, 1.0)
        resampled = sign * bootstrap.means(terms)
        low, high = bootstrap.interval(resampled)
        overflow, sizes = ~np.isfinite(mean), np.abs(terms) / np.abs(terms).max(axis=0)
        ess = sizes.sum(axis=0) ** 2 / (sizes**2).sum(axis=0)
        unclear = ~(np.abs(mean) > _CLEAR * resampled.std(axis=0) + 10 * noise) | ~(ess >= min(10, len(terms) / 2))
        flag = np.select([overflow, ~terms.any(axis=0), unclear], ["overflow", "zero", NEAR_ZERO], "")
        value, low, high = np.where(overflow, np.nan, [np.abs(mean), np.maximum(low, 0), np.maximum(high, -low) + 0.0])
        share = 1 / sizes.sum(axis=0)
        return Norms(value, low, high, np.maximum(resampled, 0), _hill(np.abs(terms)), ess, share, flag, sign)

    def model(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> AdditiveErrors:
        return WeakSizes(bounds, levels, t, x)

    def follows_model(self, record: Record, errors: Norms, modelled: Floats, total: Floats, signs: Floats) -> Bools:
        """It knows neither how parts of opposite signs cancel, nor how f bends beyond the errors that were seen."""
        sound = errors.flag == ""
        alike = np.array([len(signs) > 1 and (signs == sign).all() for sign in errors.sign])
        return sound & alike & (total - errors.value <= errors.value[sound].max(initial=0.0))


POINT, _SPACE = _WorstPoint(), _Space()


def measure_of(keys: Mapping[str, Any]) -> Measure:
    """The measure that a study's keys, or its record, name."""
    share = number("quantile", keys.get("quantile", 0.5), above=0, below=1)
    measures = {each.name: each for each in (POINT, _SPACE, _Quantile(share), _Weak(keys.get("quantity", "y")))}
    return measures[choice("measure", keys.get("measure", POINT.name), measures)]


def _largest_means(levels: list[Floats]) -> Ints:
    """From each level's summands (P, m)."""
    shares = [terms / (terms.mean(axis=0).max() or 1.0) for terms in levels]
    common = int(np.mean(shares, axis=(0, 1)).argmax())
    worst = []
    for terms in shares:
        excess = terms - terms[:, [common]]
        assured = excess.mean(axis=0) - 3 * excess.std(axis=0) / np.sqrt(len(excess))
        worst.append(int(np.where(assured > 0, excess.mean(axis=0), -1).argmax()) if assured.max() > 0 else common)
    return np.array(worst)


def _weighted(values: Floats, weights: Floats) -> Floats:
    """A weight of 0 hides an overflow."""
    return np.where(weights[:, None] > 0, values * weights[:, None], 0.0)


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

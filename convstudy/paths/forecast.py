"""How many paths Monte Carlo needs to measure a study's errors, predicted before any is drawn. See docs/errors.md.

E|D|^p can be carried by events that a sample misses: a single rare jump, or a high order of the chaos expansion. No
test on the sample can detect that, since a run that misses them looks better than one that sees them. So the relative
variance of the estimator is computed from the equation, the levels and the importance sampler.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from convstudy.levels.sequence import LevelSequence
from convstudy.model.domain import Region
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.paths.importance.proposal import (
    INSERTION_SHARE,
    ChaosTarget,
    Proposal,
    Tilt,
    along_sequences,
    large_jumps,
)
from convstudy.phrases import level_numbers
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.theory.chaos import ChaosExpansion
from convstudy.theory.kernel_quadrature import FarField, Quadrature, effective_kernel, modulation_at, near_field_rule
from convstudy.theory.poisson_integral import log_sum

LONG_CHAINS, TOO_RARE, HEAVY_TAIL = "long chains", "too rare", "heavy tail"
# A mean needs this many paths that see a missing jump, or an eighth of the paths if that is less.
SIGHTINGS, _LEAST_SPARSITY = 12, 8
_HOPELESS = 1e8  # paths; more are not suggested as a remedy
QUANTILE_REMEDY = "measure=quantile gives the error of a typical path instead, which rare paths do not move."
ENOUGH_PATHS = 100  # for a verdict

# If the chaos expansion has the mean length ℓ, importance sampling needs about 100·e^(g·ℓ) paths at p = 2. The rates g
# are empirical, and the audit tests them. The chaos proposal does best where σ's slope has one sign, which the inserted
# jumps can then favour. It does not head for a far shell. Without it, only the geometric component is left.
_GROWTH_SERIES, _GROWTH_UNSIGNED, _GROWTH_SHELL, _GROWTH_GEOMETRIC = 0.6, 1.0, 1.5, 2.0
# On a box or without space all jumps interact, so many small ones add up to what no few inserted ones stand for.
_GROWTH_CONFINED = 1.5
_LONGEST_INSERTED = 50  # the largest ℓ for which the chaos proposal is used
# The plain estimator is as good while one path in two sees a missing jump, and log(E|D|^2p/(E|D|^p)²) is this small.
_PLAIN_SPARSITY, _PLAIN_LOG_VARIANCE = 2.0, 0.7
_MOST_NEIGHBOURS = 100  # observed points that stand for all others in the proposal's density
_SLIGHT_FEEDBACK = 0.05  # an infinite variance is ignored if it concerns less than this share of the moment


@dataclass(frozen=True)
class Forecast:
    """The prediction for one p. It is stored with a result.

    `sparsity[level]` is the relative variance that single missing jumps cause: in effect, one path in so many has one.
    It is given at the first and the last observed time, which lie `durations` after the start. `step_sparsity` is the
    same against the next finer level. The chaos expansion of a level's error has the mean `length`, and calls for
    `needed` paths. `could_plant` says whether importance sampling is possible but unused.
    """

    p: float
    durations: list[float]
    start: float
    sparsity: list[list[float]]
    step_sparsity: list[list[float]]
    length: list[float]
    needed: list[float]
    infinite_variance: bool
    could_plant: bool

    def flags(self, samples: int, t: ArrayLike, step: bool = False) -> np.ndarray:
        """Why each error against the reference, or with `step` the next level, cannot be measured, (levels, times)."""
        ends = np.log(np.maximum(self.step_sparsity if step else self.sparsity, 1e-300))
        elapsed = np.asarray(t) - self.start
        logs = np.log(np.maximum(elapsed, 1e-300)), np.log(self.durations)
        rare = np.array([np.interp(*logs, pair) for pair in ends]) > math.log(_sparsest(samples))
        long = np.array(self.needed)[:, None] > max(samples, ENOUGH_PATHS)  # fewer get no verdict anyway
        causes = [(elapsed > 0) & cause for cause in (np.full(rare.shape, self.infinite_variance), long, rare)]
        return np.select(causes, [HEAVY_TAIL, LONG_CHAINS, TOO_RARE], "")

    def causes(self, samples: int, t: Floats | None = None) -> np.ndarray:
        """Each level's flag, or else that against the next level, at its time in t; by default at the last time."""
        times = np.full(len(self.needed), self.start + self.durations[-1]) if t is None else t
        whole, step = (self.flags(samples, times, step).diagonal() for step in (False, True))
        return np.where(whole != "", whole, step)

    @property
    def enough(self) -> float:
        """The number of paths at which no error is flagged as too rare or for long chains."""
        sparsest = float(np.max([self.sparsity, self.step_sparsity]))
        return max(*self.needed, SIGHTINGS * sparsest if sparsest > _LEAST_SPARSITY else 0.0)

    def notes(self, samples: int, flags: np.ndarray) -> list[str]:
        """What the levels' `flags` mean, and what would help."""
        sampling = ["estimator=planted"] if self.could_plant else []
        notes = []
        if (long := flags == LONG_CHAINS).any():
            length = max(np.array(self.length)[long])
            notes.append(
                f"The error cannot be measured at {level_numbers(long)}: it is carried by rare sequences of "
                f"{f'about {length + 1:.0f}' if length < 99 else 'over 100'} jumps, which {samples:,} paths would "
                "miss, so the estimate would be too low. "
                + _remedies(
                    *sampling,
                    *_more(max(np.array(self.needed)[long])),
                    "weaker noise, a shorter horizon, a smaller p or a bounded σ",
                )
            )
        if (rare := flags == TOO_RARE).any():
            sparsity = np.maximum(self.sparsity, self.step_sparsity)[rare]
            worst = sparsity[:, -1].max()
            worst = float(worst if worst > _sparsest(samples) else sparsity.max())
            what, others = "a jump that matters to it within the kernel's reach", "or finer levels"
            if self.p > 2:
                what, others = "jumps that add up to the large values which carry so high a moment", "or a smaller p"
            notes.append(
                f"The error cannot be measured at {level_numbers(rare)}: only about one path in {_rounded(worst)} has "
                f"{what}. "
                + _remedies(*sampling, *_more(SIGHTINGS * worst), f"fewer levels or observed points, {others}")
            )
        if self.infinite_variance and (heavy := flags == HEAVY_TAIL).any():
            notes.append(
                f"The error cannot be measured at {level_numbers(heavy)}: |D|^p has no variance, so a plain mean comes "
                "out too low, inside too narrow an interval. " + _remedies(*sampling, "a smaller p")
            )
        return notes


def _sparsest(samples: int) -> float:
    return max(_LEAST_SPARSITY, samples / SIGHTINGS)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}" if count < 1e7 else f"{count:.0e}"


def _more(needed: float) -> list[str]:
    if not needed < _HOPELESS:
        return []
    unit = 10 ** math.floor(math.log10(needed))
    return [f"samples={math.ceil(needed / unit) * unit}"]


def _remedies(*remedies: str) -> str:
    return f"What would help: {'; '.join(remedies)}. {QUANTILE_REMEDY}"


def worst_place(approximation: Approximation, sequence: LevelSequence, observation: Observation) -> Floats:
    """Where the error should be worst: nearest to the edge if the radius varies, and else farthest from it."""
    norms = approximation.domain.norm(observation.places)
    return observation.places[norms.argmax() if sequence.varies("radius") else norms.argmin()]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Makes the forecast for one p, and says which importance sampler the error calls for."""

    approximation: Approximation
    sequence: LevelSequence
    observation: Observation
    p: float

    @property
    def tail_index(self) -> float:
        """|D|^p has finite moments below this. One jump just before the point, or one large jump, sets it."""
        equation, varies = self.approximation.equation, self.sequence.varies
        feeds_back, critical = equation.additive_sigma is None, equation.kernel.critical_p
        singular = feeds_back or varies(self.approximation.scheme.key) or self._on_cone
        near = critical or math.nan if singular else math.inf
        large = equation.noise.moment_limit if feeds_back or varies("radius") or varies("past") else math.inf
        return float(np.min([near, large])) / self.p

    @property
    def _on_cone(self) -> bool:
        """Whether the kernel is singular far from the point too, and so within a shell."""
        law = self.approximation.equation.kernel.links(self.p)
        return law is not None and not law.local

    @property
    def _lacks_variance(self) -> bool:
        """Whether the variance is infinite, and through a part of the error that matters."""
        equation, varies = self.approximation.equation, self.sequence.varies
        if not self.tail_index < 2 - 1e-9:
            return False
        direct = varies(self.approximation.scheme.key) or equation.noise.moment_limit < 2 * self.p
        return direct or self._on_cone or self._chaos.feedback > _SLIGHT_FEEDBACK

    @property
    def silent(self) -> bool:
        """Whether the noise never moves the solution."""
        return self._chaos.silent

    @property
    def plain_suffices(self) -> bool:
        """Whether missing jumps are common, and low orders of the chaos carry the error."""
        sparsities = (self._sparsity(*pair, self._times[-1], None) for pair in set(self._pairs))
        return max(sparsities) <= _PLAIN_SPARSITY and max(self._log_variances(None)) <= _PLAIN_LOG_VARIANCE

    @property
    def aim(self) -> ChaosTarget | None:
        """The mean length and sign for the chaos proposal, or None if it would not help."""
        length = max(self._lengths(exact=self._ideal))
        if not (self._chaos.slope and length <= _LONGEST_INSERTED):
            return None
        return ChaosTarget(length, self._chaos.mean_sign(self._large))

    def forecast(self, proposal: Proposal | None, could_plant: bool, of_chains: bool = True) -> Forecast:
        """The forecast for paths drawn by `proposal`, or for plain ones. Without `of_chains`, only for single jumps."""
        sequence, start = self.sequence, self._region.start
        tilt = next((tilt for tilt in proposal.tilts if tilt.p == self.p), None) if proposal else None
        inserted = _InsertedAtom(proposal, tilt) if proposal and tilt else None
        once = cache(self._sparsity)  # pairs and times often repeat
        sparsity = [[once(*pair, t, inserted) for t in self._times] for pair in self._pairs]
        lengths, needed = self._long_chains(tilt) if of_chains else np.zeros((2, len(sequence.levels)))
        lacks = [self._lacks(level) for level in sequence.levels]
        return Forecast(
            p=self.p,
            durations=[t - start or 1.0 for t in self._times],
            start=start,
            sparsity=sparsity[: len(lacks)],
            step_sparsity=sparsity[len(lacks) :],
            length=lengths.tolist(),
            needed=np.where(lacks, needed, 0.0).tolist(),
            infinite_variance=tilt is None and self._lacks_variance and any(lacks),
            could_plant=could_plant,
        )

    @cached_property
    def amplification(self) -> list[float]:
        """For each level, a generous logarithm of the factor by which its own noise enlarges a difference."""
        return [self._chaos.amplification(level) for level in self.sequence.levels]

    def runaway(self, limit: Level) -> float:
        return self._chaos.runaway(limit)

    @cached_property
    def _kernel(self) -> Kernel:
        return effective_kernel(self.approximation.equation)

    @cached_property
    def _region(self) -> Region:
        return self.approximation.region(self.sequence.reference)

    @property
    def _pairs(self) -> list[tuple[Level, Level]]:
        """Each level with the reference, then each with its next finer level."""
        levels, reference = self.sequence.levels, self.sequence.reference
        return [*((level, reference) for level in levels), *zip(levels, self.sequence.next_finer, strict=True)]

    def _lacks(self, level: Level) -> bool:
        """Whether a level has an error at all."""
        reference, approximation = self.sequence.reference, self.approximation
        other = replace(level, **{approximation.scheme.key: approximation.value(reference)}).given_keys()
        same_otherwise = all(value == reference[key] for key, value in other.items() if key != "n")
        # A level that is its own reference stands for Y itself.
        return not self._chaos.silent and (
            approximation.lacking_moment(self.p, level, reference) > 0 or not same_otherwise or level == reference
        )

    @cached_property
    def _times(self) -> list[float]:
        """The first and the last observed time that has a past."""
        times = self.observation.times
        return [float(times[times > self._region.start].min(initial=times.max())), float(times.max())]

    @cached_property
    def place(self) -> Floats:
        return worst_place(self.approximation, self.sequence, self.observation)

    # The chaos expansion

    @cached_property
    def _chaos(self) -> ChaosExpansion:
        return ChaosExpansion(*self._chaos_arguments)

    @property
    def _chaos_arguments(self) -> tuple[Approximation, Level, float, Quadrature, float]:
        t, region = self._times[-1], self._region
        nodes = self._near(t)
        if (
            region.domain.fixed and (self.place != region.centre).any()
        ):  # sequences of jumps move away from an absorbing wall
            nodes = max(nodes, self._rule(t, region.centre), key=lambda some: some.mass.sum())
        return self.approximation, self.sequence.reference, t, nodes, self._kernel.decay_rate

    @cached_property
    def _large(self) -> Level:
        return large_jumps(self.approximation, self.sequence.reference)

    def _long_chains(self, tilt: Tilt | None) -> tuple[Floats, Floats]:
        """For each level, the mean length of the expansion and the number of paths that it calls for."""
        lengths = np.array(self._lengths(exact=False))
        if tilt is None:
            log_needed = 2 * np.array(self._log_variances(None)) - 1
        else:
            series, one_signed = tilt.series is not None, self.approximation.equation.noise.sign != 0
            growth = 0.0 if self._ideal else _GROWTH_SERIES if self._chaos.signed else _GROWTH_UNSIGNED
            growth = _GROWTH_CONFINED if growth and self._region.domain.fixed else growth
            growth = _GROWTH_SHELL if self.sequence.varies("radius") else growth
            log_needed = (growth if series else _GROWTH_GEOMETRIC) * lengths * (self.p / 2) ** (2 if one_signed else 1)
            log_needed += np.maximum(2 * np.array(self._log_variances(self._large)) - 1, 0)
        needed = 100 * np.exp(np.minimum(log_needed, 100)) if self._chaos.slope else 0 * lengths
        return lengths if tilt else np.maximum(lengths, log_needed / 2), needed

    def _pasts(self) -> list[float | None]:
        """For each level, the past that a sequence of jumps must outlast to be missed."""
        return [level.past if level.past != self.sequence.reference.past else None for level in self.sequence.levels]

    def _lengths(self, exact: bool) -> list[float]:
        return [self._chaos.length(self._large, past, exact) for past in self._pasts()]

    def _log_variances(self, inserted: Level | None) -> list[float]:
        return [self._chaos.log_variance(inserted, past) for past in self._pasts()]

    @cached_property
    def _ideal(self) -> bool:
        """Whether all terms of D are positive, so that the chaos proposal has the ideal density D/E D."""
        equation = self.approximation.equation
        sigma, sign = equation.sigma, equation.noise.sign
        positive = sigma.as_linear is not None and sigma.as_linear.slope * sign > 0 and equation.kernel.nonnegative
        law = equation.kernel.links(self.p)
        has_terms = self.approximation.needs_mesh or self.approximation.drift_varies
        plain = not (has_terms or self.sequence.varies("radius") or (law and law.outlasts_kernel))
        return self.p == 1 and positive and plain and max(self._lengths(exact=True)) <= _LONGEST_INSERTED

    # Single jumps

    @cached_property
    def _rules(self) -> dict[tuple[str, float], Quadrature]:
        return {}

    @cached_property
    def _densities(self) -> dict[tuple[object, ...], Floats | float]:
        """Those of an inserted atom at the near nodes, which levels with the same region share."""
        return {}

    def _rule(self, t: float, x: Floats) -> Quadrature:
        return near_field_rule(self._kernel, self.p, t, x, t - self._region.start or 1e-300, self._region.diameter)

    def _near(self, t: float) -> Quadrature:
        if ("near", t) not in self._rules:
            self._rules["near", t] = self._rule(t, self.place).within(self._region, self.sequence.reference)
        return self._rules["near", t]

    def _far(self, t: float) -> Quadrature:
        if ("far", t) not in self._rules:
            cells = FarField(self._region, self.sequence.columns, [t], None)
            self._rules["far", t] = cells.rule(self._kernel, self.p, t, self.place, self.sequence.levels[0])
        return self._rules["far", t]

    @np.errstate(all="ignore")
    def _sparsity(self, coarse: Level, fine: Level, t: float, inserted: "_InsertedAtom | None") -> float:
        """∫ f²/W / (∫ f)² over the missing jumps, with f = |G·z|^p and W the density of a path with that one.

        That is the relative variance of the estimate of E Σ f from one path. For plain paths and a constant G·z,
        it is one over the expected number of jumps.
        """
        approximation, jumps, region = self.approximation, self.approximation.jumps, self._region
        if self._chaos.silent or t <= region.start:
            return 0.0
        cut, pieces = approximation.value(fine), []
        if approximation.value(coarse) != cut:
            near = self._near(t).within(region, coarse)
            ranges = inserted.ranges(coarse, fine) if inserted else [(approximation.value(coarse), cut, 0.0)]
            if (key := (inserted, t, coarse.radius, coarse.past)) not in self._densities:
                self._densities[key] = inserted.near(near, t, self.place) if inserted else 0.0
            density = self._densities[key]
            pieces += [(near, first, last, share * density) for first, last, share in ranges]
        if not coarse.same_region(fine):
            far = self._far(t).within(region, fine, without=coarse)
            pieces.append((far, jumps.nothing, cut, inserted.far(far, t, self.place) if inserted else 0.0))

        log_first, log_second = [-math.inf], [-math.inf]
        for nodes, first, last, density in pieces:
            if len(nodes.mass) and (moment := jumps.moment(self.p, first, last)) > 0:
                rate = np.log(modulation_at(approximation.equation, nodes))
                # A typical |z|^p; an inserted jump's own size cancels, so an infinite one does no harm.
                size = np.log(np.clip(jumps.moment(2 * self.p, first, last) / moment, 1e-300, 1e100))
                terms = np.log(nodes.mass) + math.log(moment) + rate
                log_w = np.logaddexp(math.log(1 - INSERTION_SHARE), np.log(density) + size - rate) if inserted else 0.0
                log_first.append(log_sum(terms))
                squares = terms + self.p * np.log(nodes.height) + size - log_w
                log_second.append(log_sum(squares[terms > -math.inf]))
        first, second = (float(np.logaddexp.reduce(logs)) for logs in (log_first, log_second))
        return math.exp(min(second - 2 * first, 700)) if first > -math.inf else 0.0


@dataclass(frozen=True, eq=False)
class _InsertedAtom:
    """The density, over |z|^p, with which a proposal inserts the one missing atom that carries the error."""

    proposal: Proposal
    tilt: Tilt

    def ranges(self, coarse: Level, fine: Level) -> list[tuple[float, float, float]]:
        """The ranges of sizes between two levels, each with its density."""
        tilt, within = self.tilt, self.proposal.ranges_between(coarse, fine)
        shares = self._geometric_share * tilt.near + self._series_share * tilt.missing_in_series
        return [(*tilt.ranges[index], shares[index]) for index in np.flatnonzero(within)]

    def near(self, nodes: Quadrature, t: float, x: Floats) -> Floats:
        """The density of its place near (t, x), as a mean over the observed points that it may start from."""
        proposal, law = self.proposal, self.tilt.law
        others = proposal.points[(proposal.t[proposal.points] != t) | (proposal.x[proposal.points] != x).any(axis=1)]
        whole = law.total(np.array([t - proposal.region.start]))
        density = law.link_density(self.tilt.p, x, nodes.lag, nodes.offset) / whole
        density *= max(1, len(proposal.points) - len(others))
        some = others[:: len(others) // _MOST_NEIGHBOURS + 1]
        for point, total in zip(some, law.total(proposal.t[some] - proposal.region.start), strict=True):
            links = nodes.lag + (proposal.t[point] - t), nodes.offset + (proposal.x[point] - x)
            density += law.link_density(self.tilt.p, proposal.x[point], *links) / total * len(others) / len(some)
        return density / len(proposal.points)

    def far(self, nodes: Quadrature, t: float, x: Floats) -> Floats:
        """The density of a missing atom in the far field."""
        cells, tilt = self.proposal.far_field, self.tilt
        assert cells is not None
        density = self._geometric_share * tilt.far[cells.cell(nodes.t, cells.region.norm(nodes.x))]
        if tilt.series is not None and len(tilt.series.starts):  # its sequences reach into the past about ∝ G^p
            density += self._series_share * nodes.height**tilt.p / nodes.mass.sum() / len(tilt.series.log_weights)
        any_jump = self._geometric_share * tilt.near[0] + self._series_share * tilt.missing_in_series[0]
        return density * tilt.ordinary + any_jump * self.near(nodes, t, x)

    @property
    def _geometric_share(self) -> float:
        """The share of the paths that get the missing atom alone."""
        geometric = 1 - self.proposal.series_share if self.tilt.series else 1.0
        return INSERTION_SHARE * geometric * (1 - self.proposal.continuation) ** 2

    @cached_property
    def _series_share(self) -> float:
        """The share of the paths that get a sequence from the chaos proposal which stays in the region."""
        proposal, series = self.proposal, self.tilt.series
        if series is None:
            return 0.0
        random = np.random.default_rng(0).random
        point = proposal.points[(random(400) * len(proposal.points)).astype(np.int64)]
        kind, count = series.lengths(proposal.t[point], random(len(point)))
        links = random((count.sum(), proposal.region.dim + 3))
        lag, offset = series.links(proposal.t[point], kind, count, random(len(point)), links)
        sequence, _, back = along_sequences(np.column_stack([lag, offset]), count)
        left = ~proposal.holds(proposal.t[point][sequence] - back[:, 0], proposal.x[point][sequence] - back[:, 1:])
        return INSERTION_SHARE * self.proposal.series_share * (1 - len(np.unique(sequence[left])) / len(point))

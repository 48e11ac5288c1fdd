"""What Monte Carlo can see of a study's errors, known before any path is drawn. docs/errors.md explains it.

No test on the sample can do this job: a run that misses what carries the mean looks better than one that sees it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from convstudy.coupling.ladder import Ladder
from convstudy.coupling.observation import Observation
from convstudy.coupling.planting.proposal import PLANTED_SHARE, Aim, Proposal, Tilt, along_chains, large_jumps
from convstudy.model.domain import Region
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.phrases import level_numbers
from convstudy.sampling.approximation import Approximation
from convstudy.theory.chain_lengths import Chains
from convstudy.theory.scatter import Outskirts, Scatter, around, felt_kernel, rates

LONG_CHAINS, TOO_RARE, HEAVY_TAIL = "long chains", "too rare", "heavy tail"
# A mean needs this many paths that see a missing jump, or an eighth of the paths if that is less.
_SIGHTINGS, _LEAST_SPARSITY = 12, 8
_HOPELESS = 1e8
QUANTILE_REMEDY = "measure=quantile gives the error of a typical path instead, which rare paths do not move."
ENOUGH_PATHS = 100  # for a verdict


@dataclass(frozen=True)
class Forecast:
    """For one p.

    One path in `sparsity[level]` has, in effect, a jump that the level lacks within the kernel's reach. It is given at
    the first and the last observed time, which lie `durations` after the start. `step_sparsity` is that of the step
    to the partner. The chains that carry a level's error have about `length` jumps, and `needed` paths see them.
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
        """Why each level's error, or its step error, cannot be measured at the times t, (levels, times)."""
        ends = np.log(np.maximum(self.step_sparsity if step else self.sparsity, 1e-300))
        elapsed = np.asarray(t) - self.start
        logs = np.log(np.maximum(elapsed, 1e-300)), np.log(self.durations)
        rare = np.array([np.interp(*logs, pair) for pair in ends]) > math.log(_sparsest(samples))
        long = np.array(self.needed)[:, None] > max(samples, ENOUGH_PATHS)  # fewer get no verdict anyway
        causes = [(elapsed > 0) & cause for cause in (np.full(rare.shape, self.infinite_variance), long, rare)]
        return np.select(causes, [HEAVY_TAIL, LONG_CHAINS, TOO_RARE], "")

    def causes(self, samples: int, t: Floats | None = None) -> np.ndarray:
        """Each level's flag, or else its step's, at a time of its own; by default at the last observed one."""
        times = np.full(len(self.needed), self.start + self.durations[-1]) if t is None else t
        whole, step = (self.flags(samples, times, step).diagonal() for step in (False, True))
        return np.where(whole != "", whole, step)

    @property
    def enough(self) -> float:
        """The paths that see all of it, if any number does."""
        sparsest = float(np.max([self.sparsity, self.step_sparsity]))
        return max(*self.needed, _SIGHTINGS * sparsest if sparsest > _LEAST_SPARSITY else 0.0)

    def notes(self, samples: int, flags: np.ndarray) -> list[str]:
        """What the levels' `flags` mean, and what would help."""
        planting = ["estimator=planted"] * self.could_plant
        notes = []
        if (long := flags == LONG_CHAINS).any():
            length = max(np.array(self.length)[long])
            notes.append(
                f"The error cannot be measured at {level_numbers(long)}: it is carried by rare chains of "
                f"{f'about {length + 1:.0f}' if length < 99 else 'over 100'} jumps, which {samples:,} paths would "
                "miss, so the estimate would be too low. "
                + _remedies(
                    *planting,
                    *_more(max(np.array(self.needed)[long])),
                    "weaker noise, a shorter horizon, a smaller p or a bounded σ",
                )
            )
        if (rare := flags == TOO_RARE).any():
            sparsity = np.maximum(self.sparsity, self.step_sparsity)[rare]
            worst = sparsity[:, -1].max()
            worst = float(worst if worst > _sparsest(samples) else sparsity.max())
            notes.append(
                f"The error cannot be measured at {level_numbers(rare)}: only about one path in {_rounded(worst)} has "
                "a jump that matters to it within the kernel's reach. "
                + _remedies(*planting, *_more(_SIGHTINGS * worst), "fewer levels or observed points, or finer levels")
            )
        if self.infinite_variance and (heavy := flags == HEAVY_TAIL).any():
            notes.append(
                f"The error cannot be measured at {level_numbers(heavy)}: |D|^p has no variance, so a plain mean comes "
                "out too low, inside too narrow an interval. " + _remedies(*planting, "a smaller p")
            )
        return notes


def _sparsest(samples: int) -> float:
    return max(_LEAST_SPARSITY, samples / _SIGHTINGS)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}" if count < 1e7 else f"{count:.0e}"


def _more(needed: float) -> list[str]:
    if not needed < _HOPELESS:
        return []
    unit = 10 ** math.floor(math.log10(needed))
    return [f"samples={math.ceil(needed / unit) * unit}"]


def _remedies(*remedies: str) -> str:
    return f"What would help: {'; '.join(remedies)}. {QUANTILE_REMEDY}"


# Paths needed: 100·e^(growth·length). A series is planted along the whole chain, except on the way to a far shell.
# It does best where σ's slope has one sign, which the planted jumps can then lean to.
_GROWTH_SERIES, _GROWTH_UNSIGNED, _GROWTH_SHELL, _GROWTH_SHORT = 0.6, 1.0, 1.5, 2.0
# On a box or without space all chains meet, so many small jumps add up to what no few planted ones stand for.
_GROWTH_CONFINED = 1.5
_LONGEST_PLANTED = 50
# The plain estimator is as good as planting while one path in two sees a missing jump, and chains are this tame.
_PLAIN_SPARSITY, _PLAIN_LOG_VARIANCE = 2.0, 0.7
_MOST_NEIGHBOURS = 100
_SLIGHT_FEEDBACK = 0.05


def telling_place(approximation: Approximation, ladder: Ladder, observation: Observation) -> Floats:
    """Where the error should be worst: nearest to the edge if the radius varies, and else farthest from it."""
    norms = approximation.domain.norm(observation.places)
    return observation.places[norms.argmax() if ladder.varies("radius") else norms.argmin()]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """For one p."""

    approximation: Approximation
    ladder: Ladder
    observation: Observation
    p: float

    @property
    def tail_index(self) -> float:
        """|D|^p has finite moments below this. One jump just before the point, or one large jump, sets it."""
        equation, varies = self.approximation.equation, self.ladder.varies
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
    def _heavy(self) -> bool:
        """Whether the variance is infinite, and through a part of the error that matters."""
        equation, varies = self.approximation.equation, self.ladder.varies
        if not self.tail_index < 2 - 1e-9:
            return False
        direct = varies(self.approximation.scheme.key) or equation.noise.moment_limit < 2 * self.p
        return direct or self._on_cone or self._chains.feedback > _SLIGHT_FEEDBACK

    @property
    def silent(self) -> bool:
        """Whether the noise never moves the solution."""
        return self._chains.silent

    @property
    def plain_suffices(self) -> bool:
        """Whether missing jumps are common, and chains short."""
        sparsities = (self._sparsity(*pair, self._times[-1], None) for pair in self._bands)
        return max(sparsities) <= _PLAIN_SPARSITY and max(self._unplanted(None)) <= _PLAIN_LOG_VARIANCE

    @property
    def aim(self) -> Aim | None:
        """What a planted series should be like, or None if none would help."""
        length = max(self._lengths(exact=self._exact))
        return (
            Aim(length, self._chains.lean(self._large)) if self._chains.slope and length <= _LONGEST_PLANTED else None
        )

    def forecast(self, proposal: Proposal | None, could_plant: bool, steered: bool = True) -> Forecast:
        """For paths drawn by `proposal`, or plain ones. Unless `steered`, only its short chains' lengths count."""
        ladder, start = self.ladder, self._region.start
        tilt = next((tilt for tilt in proposal.tilts if tilt.p == self.p), None) if proposal else None
        planting = _Planting(proposal, tilt) if proposal and tilt and steered else None
        sparsity = [[self._sparsity(*pair, t, planting) for t in self._times] for pair in self._bands]
        lengths = np.array(self._lengths(exact=False))
        if tilt is None:
            log_needed = 2 * np.array(self._unplanted(None)) - 1
        else:
            series, one_signed = tilt.series is not None, self.approximation.equation.noise.sign != 0
            growth = 0.0 if self._exact else _GROWTH_SERIES if self._chains.signed else _GROWTH_UNSIGNED
            growth = _GROWTH_CONFINED if growth and self._region.domain.fixed else growth
            growth = _GROWTH_SHELL if ladder.varies("radius") else growth
            log_needed = (growth if series else _GROWTH_SHORT) * lengths * (self.p / 2) ** (2 if one_signed else 1)
            log_needed += np.maximum(2 * np.array(self._unplanted(self._large)) - 1, 0)
        lacks = [self._lacks(level) for level in ladder.levels]
        return Forecast(
            p=self.p,
            durations=[t - start or 1.0 for t in self._times],
            start=start,
            sparsity=sparsity[: len(lacks)],
            step_sparsity=sparsity[len(lacks) :],
            length=(lengths if tilt else np.maximum(lengths, log_needed / 2)).tolist(),
            needed=(100 * np.exp(np.minimum(log_needed, 100)) * lacks * bool(self._chains.slope)).tolist(),
            infinite_variance=tilt is None and self._heavy and any(lacks),
            could_plant=could_plant,
        )

    @cached_property
    def amplification(self) -> list[float]:
        """For each level, a generous logarithm of the factor by which its own noise enlarges a difference."""
        return [self._chains.amplification(level) for level in self.ladder.levels]

    def runaway(self, limit: Level) -> float:
        return self._chains.runaway(limit)

    @cached_property
    def _kernel(self) -> Kernel:
        return felt_kernel(self.approximation.equation)

    @cached_property
    def _region(self) -> Region:
        return self.approximation.region(self.ladder.reference)

    @property
    def _bands(self) -> list[tuple[Level, Level]]:
        """Each level with the reference, then each with its partner."""
        ladder = self.ladder
        return [
            *((level, ladder.reference) for level in ladder.levels),
            *zip(ladder.levels, ladder.partners, strict=True),
        ]

    def _lacks(self, level: Level) -> bool:
        reference, approximation = self.ladder.reference, self.approximation
        other = replace(level, **{approximation.scheme.key: approximation.value(reference)}).given_keys()
        same_otherwise = all(value == reference[key] for key, value in other.items() if key != "n")
        # A ladder of the reference alone stands for Y itself.
        return not self._chains.silent and (
            approximation.band_moment(self.p, level, reference) > 0 or not same_otherwise or level == reference
        )

    @cached_property
    def _times(self) -> list[float]:
        """The first and the last observed time that has a past."""
        times = self.observation.times
        return [float(times[times > self._region.start].min(initial=times.max())), float(times.max())]

    @cached_property
    def place(self) -> Floats:
        return telling_place(self.approximation, self.ladder, self.observation)

    # Chains

    @cached_property
    def _chains(self) -> Chains:
        t, region = self._times[-1], self._region
        nodes = self._near(t)
        if region.domain.fixed and (self.place != region.centre).any():  # chains leave a wall that absorbs them
            nodes = max(nodes, self._around(t, region.centre), key=lambda some: some.mass.sum())
        return Chains(self.approximation, self.ladder.reference, self.p, t, nodes, self._kernel.decay_rate)

    @cached_property
    def _large(self) -> Level:
        return large_jumps(self.approximation, self.ladder.reference)

    def _pasts(self) -> list[float | None]:
        """For each level, the past that its missing chains must outlast."""
        return [level.past if level.past != self.ladder.reference.past else None for level in self.ladder.levels]

    def _lengths(self, exact: bool) -> list[float]:
        return [self._chains.length(self._large, past, exact) for past in self._pasts()]

    def _unplanted(self, planted: Level | None) -> list[float]:
        return [self._chains.log_variance(planted, past) for past in self._pasts()]

    @cached_property
    def _exact(self) -> bool:
        """Whether D is a sum of positive chains, so that a series can have the density D/E D however long they are."""
        equation = self.approximation.equation
        sigma, sign = equation.sigma, equation.noise.sign
        positive = sigma.as_linear is not None and sigma.as_linear.slope * sign > 0 and equation.kernel.nonnegative
        law = equation.kernel.links(self.p)
        plain = not (self.approximation.needs_mesh or self.ladder.varies("radius") or (law and law.outlasts_kernel))
        return self.p == 1 and positive and plain and max(self._lengths(exact=True)) <= _LONGEST_PLANTED

    # Single jumps

    @cached_property
    def _scatters(self) -> dict[tuple[str, float], Scatter]:
        return {}

    def _around(self, t: float, x: Floats) -> Scatter:
        return around(self._kernel, self.p, t, x, t - self._region.start or 1e-300, self._region.diameter)

    def _near(self, t: float) -> Scatter:
        if ("near", t) not in self._scatters:
            nodes = self._around(t, self.place)
            self._scatters["near", t] = nodes.where(nodes.within(self._region, self.ladder.reference))
        return self._scatters["near", t]

    def _far(self, t: float) -> Scatter:
        if ("far", t) not in self._scatters:
            cells = Outskirts(self._region, self.ladder.columns, [t], None)
            self._scatters["far", t] = cells.scatter(self._kernel, self.p, t, self.place, self.ladder.levels[0])
        return self._scatters["far", t]

    @np.errstate(all="ignore")
    def _sparsity(self, coarse: Level, fine: Level, t: float, planting: "_Planting | None") -> float:
        """∫ f²/W / (∫ f)² over the band's jumps, with f = |G·z|^p and W the density of a path with that jump alone.

        That is the relative variance of the estimate of E Σ f from one path. Without planting and for a constant G·z,
        it is one over the expected number of jumps.
        """
        approximation, jumps, region = self.approximation, self.approximation.jumps, self._region
        if self._chains.silent or t <= region.start:
            return 0.0
        cut, pieces = approximation.value(fine), []
        if approximation.value(coarse) != cut:
            near = self._near(t).where(self._near(t).within(region, coarse))
            strips = planting.strips(coarse, fine) if planting else [(approximation.value(coarse), cut, 0.0)]
            density = planting.near(near, t, self.place) if planting else 0.0
            pieces += [(near, first, last, share * density) for first, last, share in strips]
        if not coarse.same_region(fine):
            far = self._far(t).where(self._far(t).within(region, fine) & ~self._far(t).within(region, coarse))
            pieces.append((far, jumps.nothing, cut, planting.far(far, t, self.place) if planting else 0.0))

        log_first, log_second = [-math.inf], [-math.inf]
        for nodes, first, last, density in pieces:
            if len(nodes.mass) and (moment := jumps.moment(self.p, first, last)) > 0:
                rate = np.log(rates(approximation.equation, nodes))
                # A typical |z|^p; a planted jump's own size cancels, so an infinite one does no harm.
                size = np.log(np.clip(jumps.moment(2 * self.p, first, last) / moment, 1e-300, 1e100))
                terms = np.log(nodes.mass) + math.log(moment) + rate
                log_w = np.logaddexp(math.log(1 - PLANTED_SHARE), np.log(density) + size - rate) if planting else 0.0
                log_first.append(np.logaddexp.reduce(terms))
                squares = terms + self.p * np.log(nodes.height) + size - log_w
                log_second.append(np.logaddexp.reduce(squares[terms > -math.inf]))
        first, second = (float(np.logaddexp.reduce(logs)) for logs in (log_first, log_second))
        return math.exp(min(second - 2 * first, 700)) if first > -math.inf else 0.0


@dataclass(frozen=True, eq=False)
class _Planting:
    """The density, over |z|^p, with which a proposal plants one jump that carries the error."""

    proposal: Proposal
    tilt: Tilt

    def strips(self, coarse: Level, fine: Level) -> list[tuple[float, float, float]]:
        """The strips of a band, each with its density."""
        tilt, within = self.tilt, self.proposal.band(coarse, fine)
        shares = self._short_share * tilt.near + self._series_share * tilt.series_band
        return [(*tilt.strips[index], shares[index]) for index in np.flatnonzero(within)]

    def near(self, nodes: Scatter, t: float, x: Floats) -> Floats:
        """Chains start from all observed points alike. Some of them stand for the rest."""
        proposal, law = self.proposal, self.tilt.law
        others = proposal.points[(proposal.t[proposal.points] != t) | (proposal.x[proposal.points] != x).any(axis=1)]
        density = law.link_density(self.tilt.p, x, nodes.lag, nodes.offset) / law.total(
            np.array([t - proposal.region.start])
        )
        density *= max(1, len(proposal.points) - len(others))
        some = others[:: len(others) // _MOST_NEIGHBOURS + 1]
        for point, total in zip(some, law.total(proposal.t[some] - proposal.region.start), strict=True):
            links = nodes.lag + (proposal.t[point] - t), nodes.offset + (proposal.x[point] - x)
            density += law.link_density(self.tilt.p, proposal.x[point], *links) / total * len(others) / len(some)
        return density / len(proposal.points)

    def far(self, nodes: Scatter, t: float, x: Floats) -> Floats:
        cells, tilt = self.proposal.outskirts, self.tilt
        assert cells is not None
        density = self._short_share * tilt.far[cells.cell(nodes.t, cells.region.norm(nodes.x))]
        if tilt.series is not None and len(tilt.series.starts):  # its chains reach the past as they should
            density += self._series_share * nodes.height**tilt.p / nodes.mass.sum() / len(tilt.series.log_weights)
        any_jump = self._short_share * tilt.near[0] + self._series_share * tilt.series_band[0]
        return density * tilt.free + any_jump * self.near(nodes, t, x)

    @property
    def _short_share(self) -> float:
        """Of the paths, those that get the band link alone."""
        short = 1 - self.proposal.series_share * (self.tilt.series is not None)
        return PLANTED_SHARE * short * (1 - self.proposal.continuing) ** 2

    @cached_property
    def _series_share(self) -> float:
        """Of the paths, those that get a series' chain which stays in the region."""
        proposal, series = self.proposal, self.tilt.series
        if series is None:
            return 0.0
        random = np.random.default_rng(0).random
        point = proposal.points[(random(400) * len(proposal.points)).astype(np.int64)]
        kind, count = series.lengths(proposal.t[point], random(len(point)))
        links = random((count.sum(), proposal.region.dim + 3))
        lag, offset = series.shapes(proposal.t[point], kind, count, random(len(point)), links)
        chain, _, back = along_chains(np.column_stack([lag, offset]), count)
        left = ~proposal.holds(proposal.t[point][chain] - back[:, 0], proposal.x[point][chain] - back[:, 1:])
        return PLANTED_SHARE * self.proposal.series_share * (1 - len(np.unique(chain[left])) / len(point))

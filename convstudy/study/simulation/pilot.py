"""A level's bias from pilot paths, which solve successive levels of an estimate's hierarchy on the same atoms.

Each step between two levels changes the mean and the spread of Y by an amount that the paths measure. A key's gap at
any value is the sum of the steps beyond it, and beyond the last one an extrapolation. docs/accuracy.md has the method.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from convstudy.coupling.corrections import Correction, Target
from convstudy.coupling.hierarchy import Hierarchy
from convstudy.coupling.limits import Limits
from convstudy.coupling.memory import lattice_bytes
from convstudy.coupling.observation import Observation
from convstudy.coupling.shared_atoms import Coupling
from convstudy.coupling.simulator import PathSimulator
from convstudy.estimation.multilevel import Assessment, Tally, Unseen
from convstudy.model.assumptions import Finding
from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.numerics.arrays import Floats
from convstudy.sampling.poisson import draw_level
from convstudy.study.simulation.bias import Bias, Gaps
from convstudy.theory.stationarity import has_variance
from convstudy.theory.tails import Tails

_SEED = 2**63  # not the user's, so that the level is the same for every seed
_MOST_POINTS, _SCREENING_PATHS = 24, 24
# A level starts with the paths that take this long by the cost formulas, between the least and the most.
_FIRST_SECONDS, _LEAST_PATHS, _USUAL_PATHS, _MOST_PATHS = 0.05, 32, 100, 4000
_DEEPEST_SECONDS = 60.0  # for the least paths of a level that only makes the extrapolation shorter
_FAR = 0.1  # an extrapolation to less than this share of the last level's bias is worth another level
_CLIPPED = 4.0  # interquartile ranges from the median


class _Step:
    """The paths of one level so far."""

    def __init__(self, correction: Correction) -> None:
        self.correction, self._simulator = correction, PathSimulator(correction.design)
        self.y = np.empty((0, len(correction.design.columns), len(correction.probe.observation)))
        self.weights = np.empty(0)

    def extend(self, paths: int) -> None:
        missing, chunk = range(len(self.y), paths), self.correction.chunk
        parts = [self.correction.solve(self._simulator, missing[k : k + chunk]) for k in range(0, len(missing), chunk)]
        self.y, self.weights = map(np.concatenate, zip((self.y, self.weights), *parts, strict=True))

    @property
    def seconds(self) -> float:
        return len(self.y) * self.correction.seconds


class Pilot(Bias):
    """`allow` hears of the seconds that the first paths will take, and may refuse them."""

    def __init__(
        self, hierarchy: Hierarchy, points: Observation, findings: list[Finding], limits: Limits,
        allow: Callable[[float], object],
    ) -> None:  # fmt: skip
        self._hierarchy, self._limits, self._rounds = hierarchy, limits, 0
        approximation, equation = hierarchy.approximation, hierarchy.approximation.equation
        self._has_variance = has_variance(approximation)
        self._is_clipped = equation.noise._is_stable or equation.noise.moment_limit <= 1
        if self._is_clipped:
            self.names = "location", "scale"
        elif not self._has_variance:
            self.names = "mean", "mean deviation"

        some = Observation(points.times[:1], points.places[:_MOST_POINTS])
        self._target = Target(hierarchy, some, [], {1.0: findings}, _SEED, "auto", 1e-10)
        depth = self._least_depth()
        allow(sum(_LEAST_PATHS * self._target.seconds(number, 3) for number in range(depth + 1)))
        some = points if len(points) <= _MOST_POINTS else self._screened(points)
        # Importance sampling serves the powers of Y that are measured.
        powers = ["tanh(y)"] if self._is_clipped else ["y", "y^2"] if self._has_variance else ["y"]
        tails = [Tails(equation, Quantity(power), some.t, some.x) for power in powers]
        self._target = replace(self._target, points=some, tails=tails)
        self._steps = [self._step(number) for number in range(depth + 1)]
        self._sample()

    @property
    def moments(self) -> Floats:
        return self._moments

    def gaps(self, level: Level, keys: Iterable[str]) -> Gaps:
        total = sum((np.array(self._of_key(key, level)) for key in keys), np.zeros((2, self._moments.size)))
        return Gaps(*total.reshape(2, 2, -1))

    def sharpen(self, level: Level, share: float, seconds: float) -> bool:
        hierarchy, finest, spent = self._hierarchy, len(self._steps) - 1, sum(step.seconds for step in self._steps)
        values, bounds = map(self.shares, self.gaps(level, hierarchy.keys))
        last = hierarchy[finest].level
        costly = {hierarchy.approximation.scheme.key, "mesh"}.intersection(hierarchy.keys)
        is_far = any(hierarchy.rest(key, level) < _FAR * hierarchy.rest(key, last) for key in costly)
        if is_far and self._has_next(finest) and spent + _USUAL_PATHS * self._target.seconds(finest + 1, 4) < seconds:
            self._steps.append(self._step(finest + 1))
        elif bounds.max() - values.max() > share and 2 * spent < seconds:
            self._rounds += 1
        else:
            return False
        self._sample()
        return True

    # Which paths

    def _least_depth(self) -> int:
        """The first level whose steps show what lies beyond it, as far as that is affordable."""
        hierarchy, number = self._hierarchy, 0
        while not hierarchy.is_last(number):
            is_dear = (
                not self._has_next(number) or _LEAST_PATHS * self._target.seconds(number + 1, 3) > _DEEPEST_SECONDS
            )
            if (number >= 2 and is_dear) or hierarchy.is_asymptotic(number):
                break
            number += 1
        return number

    def _has_next(self, number: int) -> bool:
        hierarchy = self._hierarchy
        return not hierarchy.is_last(number) and hierarchy.size(number + 1) <= self._limits.atoms / 10

    def _step(self, number: int) -> _Step:
        hierarchy, remedy = self._hierarchy, "Give the levels keys yourself"
        level = hierarchy[number].level
        terms = hierarchy.size(number) + hierarchy.approximation.discarded(level)
        self._limits.check("atoms", terms, f"atoms per path to measure the bias ({level})", remedy)
        design = (correction := self._target.correction(number)).design
        self._limits._check_memory(design.path_bytes + lattice_bytes(design.approximation, design.columns), remedy)
        return _Step(correction)

    def _screened(self, points: Observation) -> Observation:
        """Of many points, those where Y and each key's first steps are largest on a few paths, and some in between.

        The sizes are means of roots, which no spike dominates.
        """
        hierarchy, approximation = self._hierarchy, self._hierarchy.approximation
        number = 0 if hierarchy.is_last(0) else 1
        links = hierarchy.chain(number).values()
        columns = list(dict.fromkeys([hierarchy[number].level, *(level for link in links for level in link)]))
        coupling = Coupling(approximation, columns, points.t, points.x, _SEED, "direct", 1e-10)
        sizes = np.zeros((1 + len(links), len(points)))
        for path in np.arange(_SCREENING_PATHS)[:, None]:
            y = np.nan_to_num(coupling.values(draw_level(approximation, columns[0], _SEED, path), path).y[0])
            steps = (y[columns.index(fine)] - y[columns.index(coarse)] for coarse, fine in links)
            sizes += np.sqrt(np.abs([y[0], *steps]))
        worst_times, worst_places = np.divmod(sizes.argmax(axis=1), len(points.places))
        norms = approximation.domain.norm(points.places)
        times = list(dict.fromkeys([*worst_times, points.times.argmax()]))
        places = list(dict.fromkeys([*worst_places, norms.argmax(), norms.argmin()]))
        for chosen, count, others in ((times, len(points.times), places), (places, len(points.places), times)):
            between = np.linspace(0, count - 1, 2 + max(_MOST_POINTS // 2 // len(others) - len(chosen), 0))
            chosen[:] = dict.fromkeys([*chosen, *between[1:-1].astype(int)])
        return Observation(points.times[times], points.places[places])

    def _sample(self) -> None:
        for step in self._steps:
            seconds = step.correction.seconds
            least = np.clip(1 / seconds, _LEAST_PATHS, _USUAL_PATHS)
            step.extend(int(max(least, 2**self._rounds * min(_FIRST_SECONDS / seconds, _MOST_PATHS))))
        tallies = [
            Tally(self._hierarchy[k], step.correction.keys, step.correction.sums_of(self._terms(step), step.weights))
            for k, step in enumerate(self._steps)
        ]
        self._found = Assessment(tallies, Unseen(*np.zeros((3, 2 * len(self._target.points)))))
        self._moments = self._found.value.reshape(2, -1)

    # What they show

    @np.errstate(all="ignore")
    def _terms(self, step: _Step) -> Floats:
        """For each path and column, terms whose weighted means are the column's mean and its spread at each point.

        That of a standard deviation s is (y − mean)²/(2s) + s/2, so that its variance is the delta method's.
        """
        y = np.clip(step.y, *self._range) if self._is_clipped else step.y
        y = np.where(step.weights[:, None, None] > 0, y, 0.0)
        columns = step.correction.design.columns
        # A level and its antithetic twin have one law.
        twins = np.array([[one == other for other in columns] for one in columns])

        def mean(values: Floats) -> Floats:
            return twins @ np.average(values, axis=0, weights=step.weights) / twins.sum(axis=1, keepdims=True)

        deviations = np.abs(y - mean(y))
        if self._has_variance or self._is_clipped:
            spread = np.sqrt(mean(deviations**2))
            deviations = np.where(spread > 0, deviations**2 / (2 * spread), 0.0) + spread / 2
        return np.concatenate([y, deviations], axis=2)

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        """Stable noise gives Y no variance, and perhaps no mean. Those of Y within this range take their place."""
        low, median, high = np.quantile(self._steps[-1].y[:, 0], [0.25, 0.5, 0.75], axis=0)
        return median - _CLIPPED * (high - low), median + _CLIPPED * (high - low)

    def _of_key(self, key: str, level: Level) -> Gaps:
        """Each measured step counts by the share of it that the level lacks, going by the model's sizes."""
        hierarchy, found = self._hierarchy, self._found

        def rest_at(other: Level) -> float:
            return hierarchy.rest(key, replace(level, **{key: other[key]}))

        own, last = hierarchy.rest(key, level), found.tallies[-1].rung
        value, variance, slope = np.zeros((3, self._moments.size))
        for number, tally in enumerate(found.tallies):
            if key in tally.keys:
                coarse, fine = hierarchy.chain(number)[key]
                measured = max(hierarchy.rest(key, coarse) - hierarchy.rest(key, fine), 1e-3 * tally.step(key))
                share = max(min(own, rest_at(coarse)) - rest_at(fine), 0.0) / measured
                mean = tally.sums.mean[tally.row(key)]
                value, slope = value + share * mean, mean / tally.step(key)
                variance += share**2 * tally.sums.variance[tally.row(key)] / tally.sums.count
        bounds = np.abs(value) + 2 * np.sqrt(variance)
        if not (last.rests[key] and (beyond := min(own, rest_at(last.level)))):
            return Gaps(value, bounds)
        power = found.most_bias.powers[key] if beyond < last.rests[key] else 1.0
        return Gaps(value + slope * beyond, bounds + found.most_bias.sizes[key] * (beyond / last.rests[key]) ** power)

"""A level's bias from pilot paths, which solve successive levels of an estimate's hierarchy on the same atoms.

Each step between two levels changes the mean and the spread of Y by an amount that the paths measure. A key's bias at
any value is the sum of the steps beyond it, and beyond the last one an extrapolation. docs/accuracy.md has the method.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.analysis.multilevel import LevelSums, MultilevelEstimate, RareEvents
from convstudy.levels.hierarchy import Hierarchy
from convstudy.model.assumptions import Finding
from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.numerics.arrays import Floats
from convstudy.paths.corrections import Correction, Target
from convstudy.paths.simulator import PathSimulator
from convstudy.run.cost import Cost
from convstudy.sampling.sources import SingleCell
from convstudy.solver.fast.base import DEFAULT_TOLERANCE
from convstudy.study.simulation.bias import Bias, Gaps
from convstudy.theory.stationarity import has_variance
from convstudy.theory.tails import Tails

PILOT_KEYS: dict[str, Any] = {"seed": 2**63, "solver": "auto", "solver_tolerance": DEFAULT_TOLERANCE}
"""Settings that replace the user's in a pilot, so that the level is the same for every seed and solver."""
# A level starts with the paths that take this long by the cost formulas, between the least and the most.
_FIRST_SECONDS, _LEAST_PATHS, _USUAL_PATHS, _MOST_PATHS = 0.05, 32, 100, 50_000
_STEADY_PATHS = 4
_FAR = 2.5  # a level is added rather than extrapolate to this many times the last one's atoms and nodes
_SIGNIFICANCE = 2.5  # in standard errors; high, since among many points noise would pass for slow convergence at one
_CLIPPED = 4.0  # interquartile ranges from the median


class _Step:
    """The paths of one level so far."""

    def __init__(self, correction: Correction) -> None:
        self.correction, self._simulator = correction, PathSimulator(correction.design, SingleCell())
        self.y = np.empty((0, len(correction.design.work.columns), len(correction.probe.observation)))
        self.weights = np.empty(0)

    def extend(self, paths: int) -> None:
        missing, chunk = range(len(self.y), paths), self.correction.chunk
        parts = [self.correction.solve(self._simulator, missing[k : k + chunk]) for k in range(0, len(missing), chunk)]
        self.y, self.weights = map(np.concatenate, zip((self.y, self.weights), *parts, strict=True))

    @property
    def seconds(self) -> float:
        return len(self.y) * self.correction.seconds


class Pilot:
    """A small multilevel run that measures the bias at a hierarchy's points. No path is computed until `start`.

    It starts with enough levels to extrapolate the bias. After the third it leaves out those whose fewest paths
    take more than `deepest` seconds.
    """

    def __init__(self, hierarchy: Hierarchy, findings: list[Finding], deepest: float) -> None:
        self._hierarchy, self._rounds = hierarchy, 0
        equation, points = hierarchy.approximation.equation, hierarchy.points
        self._has_variance = has_variance(hierarchy.approximation)
        self._is_clipped = equation.noise.is_stable or equation.noise.moment_limit <= 1
        # Importance sampling serves the powers of Y that are measured.
        powers = ["tanh(y)"] if self._is_clipped else ["y", "y^2"] if self._has_variance else ["y"]
        tails = [Tails(equation, Quantity(power), points.t, points.x) for power in powers]
        self._target = Target(hierarchy, tails, {1.0: findings})
        self._depth, self._steps = self._least_depth(deepest), list[_Step]()

    @property
    def names(self) -> tuple[str, str]:
        if self._is_clipped:
            return "location", "scale"
        return "mean", "standard deviation" if self._has_variance else "mean deviation"

    @property
    def least_seconds(self) -> float:
        return sum(_LEAST_PATHS * self._target.seconds(number, 3) for number in range(self._depth + 1))

    @property
    def spent(self) -> float:
        return sum(step.seconds for step in self._steps)

    @property
    def is_noisy(self) -> bool:
        """Whether sampling error makes up most of the bound on what lies beyond the last level."""
        found = self._found
        return bool(found.bias.max() > 2 * found.sure_bias.at(found.tallies[-1].modelled).max())

    def start(self) -> None:
        self._steps = [self._step(number) for number in range(self._depth + 1)]
        if self._is_clipped:  # the finest level sets the range
            self._steps[-1].extend(_LEAST_PATHS)
        self._sample()

    @property
    def moments(self) -> Floats:
        """The true solution's mean and spread, each shrunk by a standard error, since the bias is relative to them."""
        found = self._found
        return (np.sign(found.value) * np.maximum(np.abs(found.value) - found.std_error, 0)).reshape(2, -1)

    def gaps(self, level: Level, keys: Iterable[str]) -> Gaps:
        """The bias that these keys of a level cause. Keys that the hierarchy does not refine count as 0."""
        refined = [key for key in keys if key in self._hierarchy.keys]
        total = sum((np.array(self._of_key(key, level)) for key in refined), np.zeros((2, len(self._found.value))))
        return Gaps(*total.reshape(2, 2, -1))

    def deepen(self, level: Level, seconds: float) -> bool:
        """Add a finer level if `level` lies far beyond the finest and `seconds` allow it. Return whether it did."""
        hierarchy, finest = self._hierarchy, len(self._steps) - 1
        if hierarchy.size_of(level) < _FAR * hierarchy.size(finest) or not self._has_next(finest):
            return False
        paths = _STEADY_PATHS if _is_steady(self._found.tallies) else _USUAL_PATHS
        if paths * self._target.seconds(finest + 1, 4) > seconds:
            return False
        self._steps.append(self._step(finest + 1))
        self._sample()
        return True

    def double(self) -> bool:
        """Double the time of each level, and say whether any has room for more paths."""
        self._rounds += 1
        self._sample()
        return any(len(step.y) < _MOST_PATHS for step in self._steps)

    # Choosing the levels and paths

    def _least_depth(self, deepest: float) -> int:
        """The number of the first level from which the bias can be extrapolated, or of the last that is affordable."""
        hierarchy, number = self._hierarchy, 0
        while not hierarchy.is_last(number):
            is_dear = not self._has_next(number) or _LEAST_PATHS * self._target.seconds(number + 1, 3) > deepest
            if (number >= 2 and is_dear) or hierarchy.is_asymptotic(number):
                break
            number += 1
        return number

    def _has_next(self, number: int) -> bool:
        hierarchy = self._hierarchy
        return not hierarchy.is_last(number) and hierarchy.size(number + 1) <= hierarchy.problem.limits.atoms / 10

    def _step(self, number: int) -> _Step:
        remedy = "Give the levels keys yourself, since this level only serves to measure the bias"
        correction = self._target.correction(number, remedy)
        Cost(correction.design.work, 1, correction.seconds, 1).check(remedy)
        return _Step(correction)

    def _sample(self) -> None:
        tallies: list[LevelSums] = []
        for number, step in enumerate(self._steps):
            seconds = step.correction.seconds
            least = _STEADY_PATHS if _is_steady(tallies) else np.clip(1 / seconds, _LEAST_PATHS, _USUAL_PATHS)
            step.extend(int(np.clip(2**self._rounds * _FIRST_SECONDS / seconds, least, _MOST_PATHS)))
            sums = step.correction.sums_of(self._terms(step), step.weights)
            tallies.append(LevelSums(self._hierarchy[number], step.correction.keys, sums))
        self._found = MultilevelEstimate(
            tallies, RareEvents(*np.zeros((3, 2 * len(self._hierarchy.points)))), _SIGNIFICANCE
        )

    # Estimating the bias

    @np.errstate(all="ignore")
    def _terms(self, step: _Step) -> Floats:
        """For each path and column, terms whose weighted means are the column's mean and its spread at each point.

        The term for a standard deviation s is (y − mean)²/(2s) + s/2, so that its variance is the delta method's.
        """
        y = np.clip(step.y, *self._range) if self._is_clipped else step.y
        y = np.where(step.weights[:, None, None] > 0, y, 0.0)
        columns = step.correction.design.work.columns
        # An antithetic column is centred and scaled as its level is.
        of_level = [columns.index(level) for level in columns]

        def mean(values: Floats) -> Floats:
            return np.asarray(np.average(values, axis=0, weights=step.weights)[of_level])

        deviations = np.abs(y - mean(y))
        if self._has_variance or self._is_clipped:
            spread = np.sqrt(mean(deviations**2))
            deviations = np.where(spread > 0, deviations**2 / (2 * spread), 0.0) + spread / 2
        return np.concatenate([y, deviations], axis=2)

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        """The range to which Y is clipped, since with stable noise it has no variance, and perhaps no mean."""
        low, median, high = np.quantile(self._steps[-1].y[:, 0], [0.25, 0.5, 0.75], axis=0)
        return median - _CLIPPED * (high - low), median + _CLIPPED * (high - low)

    def _of_key(self, key: str, level: Level) -> Gaps:
        """One key's bias: the measured corrections, each times the modelled share that `level` lacks, plus the rest."""
        hierarchy, found = self._hierarchy, self._found

        def rest_at(other: Level) -> float:
            return hierarchy.rest(key, replace(level, **{key: other[key]}))

        own, last = hierarchy.rest(key, level), found.tallies[-1].modelled
        value, variance, slope = np.zeros((3, len(found.value)))
        for number, tally in enumerate(found.tallies):
            if key in tally.keys:
                coarse, fine = hierarchy.key_by_key(number)[key]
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


def _is_steady(tallies: Sequence[LevelSums]) -> bool:
    """Whether the last step is nearly the same on every path, as that of a mesh is under weak noise."""
    if len(tallies) < 2:
        return False
    sums = tallies[-1].sums
    return bool(np.sqrt(sums.variance[0].max()) < 0.01 * np.abs(sums.mean[0]).max())


class PilotBias(Bias):
    """The bias from pilots at different points. `allow` is called with their expected seconds, and may refuse."""

    def __init__(self, pilots: Sequence[Pilot], allow: Callable[[float], object]) -> None:
        self._pilots, self.names = pilots, pilots[0].names
        allow(sum(pilot.least_seconds for pilot in pilots))
        for pilot in pilots:
            pilot.start()

    @property
    def moments(self) -> Floats:
        return np.hstack([pilot.moments for pilot in self._pilots])

    def gaps(self, level: Level, keys: Iterable[str]) -> Gaps:
        return Gaps(*np.concatenate([pilot.gaps(level, keys) for pilot in self._pilots], axis=-1))

    def sharpen(self, level: Level, share: float, seconds: float) -> bool:
        """Add paths or a level to the pilot with the largest bound, and return whether that was done."""
        gaps = {pilot: np.array(pilot.gaps(level, level.given_keys())) for pilot in self._pilots}
        pilot = max(gaps, key=lambda each: gaps[each][1].max())
        value, bound = np.abs(gaps[pilot]).max(axis=(1, 2)) / self.size
        left = seconds - sum(each.spent for each in self._pilots)
        may_double = bound - value > share and pilot.spent < left
        # Against noise, more paths at the cheap levels help most.
        if may_double and pilot.is_noisy and pilot.double():
            return True
        return pilot.deepen(level, left) or (may_double and pilot.double())

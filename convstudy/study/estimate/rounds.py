"""The rounds of an estimate: sample, assess, and decide what to add. No decision depends on timing or on the store."""

import math
from collections.abc import Callable

import numpy as np

from convstudy.analysis.allocation import Allocation, Allocator
from convstudy.analysis.multilevel import LevelSums, MultilevelEstimate
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.power_sums import PowerSums
from convstudy.paths.corrections import BLOCKS, LEAST_PATHS, BlockSimulator, Correction
from convstudy.paths.simulator import PathSimulator
from convstudy.refusal import InputError
from convstudy.run.cost import Cost
from convstudy.run.room import Room
from convstudy.run.runner import Run
from convstudy.storage.batches import Batch
from convstudy.study.estimate.means import Means
from convstudy.study.plan import duration

_PILOT_SECONDS = 5.0
_MOST_DOUBLINGS = 4


class _Level:
    """A correction and its sums so far. Blocks are added in the order of their indices, however they arrive."""

    def __init__(self, correction: Correction) -> None:
        self.correction, self.simulator = correction, PathSimulator(correction.design)
        self.blocks = 0
        self.sums: PowerSums | None = None
        self._waiting: dict[int, PowerSums] = {}

    def take(self, batch: Batch) -> None:
        if batch["recipe"][0] != self.correction.recipe:
            raise InputError(
                f"out holds sums for another level {self.correction.number} than this version of convstudy chooses. "
                "Choose another out; `convstudy report` still reads this one."
            )
        self._waiting[int(batch["path"][0]) % BLOCKS] = PowerSums(batch["mean"][0], batch["sums"][0])
        while (block := self._waiting.pop(self.blocks, None)) is not None:
            self.sums, self.blocks = block if self.sums is None else self.sums + block, self.blocks + 1


class Estimation:
    """A multilevel estimate in progress. `counted` is called with the predicted seconds of each finished block."""

    def __init__(self, means: Means, run: Run, counted: Callable[[float], object] = lambda seconds: None) -> None:
        self.means, self._run, self._counted = means, run, counted
        self._levels = [_Level(means.first)]
        self._seconds: dict[int, float] = {}
        self._doublings, self.notices = 0, list[str]()
        self._sample(np.zeros(1))

    @property
    def corrections(self) -> list[Correction]:
        return [level.correction for level in self._levels]

    def finest_paths(self, seconds: float) -> tuple[Floats, Floats]:
        """Y (paths, points) and the importance weights, for the finest level's first paths that fit in `seconds`."""
        level = self._levels[-1]
        count = int(np.clip(seconds / level.correction.seconds, 1, min(level.correction.chunk, self.found.paths[-1])))
        y, weights = level.correction.solve(level.simulator, range(count))
        return y[:, 0], weights

    @property
    def spent(self) -> float:
        return float(sum(each.seconds * paths for each, paths in zip(self.corrections, self.found.paths, strict=True)))

    @property
    def is_unsure(self) -> bool:
        """Whether the forecast is provisional: an output has not varied yet, so its variance is only bounded."""
        is_blank = (self.found.tallies[0].sums.variance[0] == 0) & (self.means.unseen.spreads > 0)
        return bool(is_blank.any()) and self.spent < _PILOT_SECONDS

    def forecast(self) -> Allocation:
        """The levels, paths and time that the tolerance is expected to need. Refuses one that is out of reach."""
        tolerance = self._tolerance
        if (whole := self._allocator.forecast(tolerance)) and (self.is_unsure or not self._excess(whole)):
            return whole
        reachable = next((it for it in _looser(tolerance) if self._is_within_reach(it)), None)
        remedy = (
            f"tolerance={reachable:g} should be within reach"
            if reachable
            else "Weaker noise or a smaller noise.alpha may help"
        )
        if whole is None:
            raise InputError(
                f"tolerance={tolerance:g} is out of reach: the bias falls too slowly for any level that can be "
                f"simulated, at any cost. {remedy}."
            )
        hierarchy, limits = self.means.hierarchy, self._excess(whole)
        raise InputError(
            f"tolerance={tolerance:g} is out of reach: it would take about {duration(whole.total)} on one core, for "
            f"{whole.paths.sum():.2g} paths at {whole.finest + 1} levels, with {hierarchy.size(whole.finest):.2g} "
            f"atoms at the finest ({hierarchy[whole.finest].level}). {remedy}; or raise {' and '.join(limits)}."
        )

    def advance(self, pilot: bool = False) -> bool:
        """Do one more round if the tolerance needs it, and return whether one was done. A `pilot` skips long rounds."""
        hierarchy, finest = self.means.hierarchy, len(self._levels) - 1
        if (paths := self._allocator.next_round(self._tolerance)) is None:
            return not pilot and self._double_heavy_levels()
        self.forecast()
        total = sum(self._path_seconds(number) * (count or LEAST_PATHS) for number, count in enumerate(paths))
        if pilot and total > _PILOT_SECONDS:
            return False
        self.means.limits.check("hours", total / 3600, "hours on one core", "Raise tolerance")
        if len(paths) > len(self._levels):
            if hierarchy.is_last(finest):
                raise InputError(
                    f"{self.means.tolerance} is out of reach: the bias may still be "
                    f"{self.found.bias.max():.2g} at the finest level that can be simulated. Raise tolerance."
                )
            self._levels.append(_Level(self.means.correction(finest + 1)))
            self._seconds.clear()
        self._sample(paths)
        return True

    @property
    def heavy(self) -> Bools:
        """Whether a single path accounts for most of an unbounded quantity's variance, (levels, outputs)."""
        return self.found.is_carried_by_one & np.array([each.tails.growth > 0 for each in self.means.outputs])

    def _double_heavy_levels(self) -> bool:
        """Double the paths of levels whose variance is dominated by one path, at most `_MOST_DOUBLINGS` times."""
        paths = np.where(levels := self.heavy.any(axis=1), 2 * self.found.paths, self.found.paths)
        seconds = sum(each.seconds * count for each, count in zip(self.corrections, paths, strict=True))
        if not levels.any() or self._doublings == _MOST_DOUBLINGS or seconds > 3600 * self.means.limits.hours:
            return False
        self._doublings += 1
        self._sample(paths)
        return True

    def _sample(self, paths: Floats) -> None:
        wanted, levels = [], {}
        for number, (level, count) in reversed([*enumerate(zip(self._levels, paths, strict=True))]):
            blocks = level.correction.blocks_for(max(count, level.correction.first_paths))
            if blocks > level.blocks:
                wanted.append(range(number * BLOCKS + level.blocks, number * BLOCKS + blocks))
                levels[number] = level

        def take(batch: Batch) -> None:
            level = self._levels[int(batch["path"][0]) // BLOCKS]
            level.take(batch)
            self._counted(level.correction.seconds * float(batch["sums"].flat[0]))

        simulator = BlockSimulator(
            {k: it.correction for k, it in levels.items()}, {k: it.simulator for k, it in levels.items()}
        )
        room = self._room()
        self.notices += self._run.compute(simulator, self._run.reuse(simulator, wanted, take), take, room)
        hierarchy = self.means.hierarchy
        tallies = [LevelSums(hierarchy[k], it.correction.keys, it.sums) for k, it in enumerate(self._levels) if it.sums]
        self.found = MultilevelEstimate(tallies, self.means.unseen)

    def _room(self) -> Room:
        """The memory for workers at the most demanding level. Refuses if not even one worker fits."""
        costs = (Cost(each.design.work, each.chunk, each.seconds, each.chunk) for each in self.corrections)
        largest = max(costs, key=lambda cost: cost.bytes)
        largest.check("Raise tolerance")
        return largest.room

    @property
    def _tolerance(self) -> float:
        return float(self.means.tolerance.of(np.abs(self.found.value)).min())

    @property
    def _allocator(self) -> Allocator:
        return Allocator(self.means.hierarchy, self.found, self._path_seconds)

    def _path_seconds(self, number: int) -> float:
        """The seconds for a path of a level. Importance sampling is taken to cost a new level the finest's share."""
        target, last = self.means.target, self._levels[-1].correction
        if number <= last.number:
            return self._levels[number].correction.seconds
        if number not in self._seconds:
            columns = max(3, len(last.design.work.columns))
            self._seconds[number] = (
                last.seconds * target.seconds(number, columns) / target.seconds(last.number, columns)
            )
        return self._seconds[number]

    def _excess(self, allocation: Allocation) -> list[str]:
        """The names of the limits that an allocation exceeds."""
        size = self.means.hierarchy.size(allocation.finest)
        return self.means.limits.exceeded(hours=allocation.total / 3600, atoms=size)

    def _is_within_reach(self, tolerance: float) -> bool:
        allocation = self._allocator.forecast(tolerance / 1.2)
        return allocation is not None and not self._excess(allocation)


def _looser(tolerance: float) -> list[float]:
    first = math.floor(math.log10(tolerance))
    values = (float(f"{digit}e{power}") for power in range(max(first, -20), max(first, 0) + 6) for digit in (1, 2, 5))
    return [value for value in values if value > tolerance]

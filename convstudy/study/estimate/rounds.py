"""The rounds of an estimate: sample, assess, and decide what to add. No decision depends on timing or on the store."""

import bisect
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from convstudy.analysis.allocation import Allocation, Allocator
from convstudy.analysis.multilevel import LevelSums, MultilevelEstimate
from convstudy.levels.hierarchy import Hierarchy, ModelledLevel
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.power_sums import PowerSums
from convstudy.paths.blocks import MOST_BLOCKS, Blocks, BlockSimulator
from convstudy.paths.corrections import LEAST_PATHS, Correction, Target
from convstudy.refusal import InputError
from convstudy.run.cost import Cost
from convstudy.run.room import Room
from convstudy.run.runner import Run
from convstudy.storage.batches import Batch
from convstudy.study.estimate.means import Means
from convstudy.study.plan import duration

PILOT_SECONDS = 5.0
_SECONDS_FOR_SIGN = 60.0  # the longest search for a mean that differs from 0, under a relative tolerance alone
_DOUBLINGS, _QUICK_SECONDS = 4, 1.0
_DOUBT = 30  # the factor by which the first paths may overstate the time


class Term:
    """A term and its sums so far. Blocks are added in the order of their indices, however they arrive."""

    def __init__(self, correction: Correction, modelled: ModelledLevel) -> None:
        self.correction, self.blocks, self._modelled = correction, Blocks(correction), modelled
        self.done = 0
        self._sums: list[PowerSums] = []
        self._waiting: dict[int, list[PowerSums]] = {}

    def take(self, batch: Batch) -> None:
        kinds = [kind for kind in ("", "group_") if f"{kind}sums" in batch]
        index = int(batch["path"][0]) % MOST_BLOCKS
        self._waiting[index] = [PowerSums(batch[f"{kind}mean"][0], batch[f"{kind}sums"][0]) for kind in kinds]
        while block := self._waiting.pop(self.done, None):
            self._sums = [a + b for a, b in zip(self._sums, block, strict=True)] if self._sums else block
            self.done += 1

    @property
    def tally(self) -> LevelSums:
        return LevelSums(self._modelled, self.correction.keys, *self._sums)

    @property
    def seconds(self) -> float:
        return self.correction.seconds * self._sums[0].count


class Estimation:
    """A multilevel estimate in progress. `counted` is called with the predicted seconds of each finished block.

    terms[0] is f at the coarsest level, and terms[ℓ] the correction of hierarchy[ℓ].
    """

    def __init__(self, means: Means, run: Run, counted: Callable[[float], object] = lambda seconds: None) -> None:
        self.means, self.hierarchy, self._run, self._counted = means, means.hierarchy, run, counted
        self.terms = [Term(means.first, means.hierarchy[0])]
        self._alone = {0: self.terms[0]}
        self._seconds: dict[tuple[Level, int], float] = {}
        self._doublings, self.notices = 0, list[str]()
        self._sample(np.zeros(1))

    @property
    def target(self) -> Target:
        """That of the means, with the levels that the paths have led to."""
        return replace(self.means.target, hierarchy=self.hierarchy)

    @property
    def corrections(self) -> list[Correction]:
        return [term.correction for term in self.terms]

    @property
    def all_terms(self) -> list[Term]:
        """Also those that a finer coarsest level has replaced."""
        return [*self._alone.values(), *self.terms[1:]]

    def finest_paths(self, seconds: float) -> tuple[Floats, Floats]:
        """Y (paths, points) and the importance weights, for some paths of the finest level that fit in `seconds`."""
        term = self.terms[-1]
        count = int(np.clip(seconds / term.correction.seconds, 1, min(term.correction.chunk, self.found.paths[-1])))
        y, weights = term.correction.solve(term.blocks.simulator, range(count))
        return y[:, 0], weights

    @property
    def spent(self) -> float:
        return sum(term.seconds for term in self.all_terms)

    @property
    def is_unsure(self) -> bool:
        """Whether the forecast is provisional, since an output has not varied yet or its tolerance is not known."""
        is_blank = (self.found.tallies[0].sums.variance[0] == 0) & (self.means.unseen.spreads > 0)
        return bool((is_blank.any() and self.spent < PILOT_SECONDS) or self._lost.any())

    def forecast(self) -> Allocation:
        """The levels, paths and time that the tolerance is expected to need. Refuses one that is out of reach."""
        tolerance, whole = self.means.tolerance, self._allocator.forecast
        if whole and (self.is_unsure or not self._excess(whole)):
            return whole
        self._refuse_lost()
        factor = self._reachable_factor()
        remedy = "Weaker noise or a smaller noise.alpha may help"
        if factor and np.max(tolerance.scaled(factor).relative or 0.0) < 1:
            remedy = f"{tolerance.scaled(factor)} should be within reach"
        if whole is None:
            raise InputError(
                f"{tolerance} is out of reach: the bias falls too slowly for any level that can be simulated, at any "
                f"cost. {remedy}."
            )
        raise InputError(
            f"{tolerance} is out of reach: it would take about {duration(whole.total)} on one core, for "
            f"{whole.paths.sum():.2g} paths, with {whole.hierarchy.size(whole.finest):.2g} atoms at the finest level "
            f"({whole.hierarchy[whole.finest].level}). {remedy}; or raise {' and '.join(self._excess(whole))}."
        )

    def advance(self, pilot: float | None = None) -> bool:
        """Do one more round if the tolerance needs it, and say whether it did. A `pilot` has so many seconds."""
        if (wanted := self._allocator.next_round()) is None:
            return not pilot and self._double_heavy_levels()
        self.forecast()
        if wanted.total > _SECONDS_FOR_SIGN:
            self._refuse_lost()
        if pilot and np.maximum(wanted.paths, LEAST_PATHS) @ wanted.seconds > pilot:
            return False
        self.hierarchy = wanted.hierarchy
        if wanted.finest == len(self.terms):
            if self.hierarchy.is_last(wanted.finest - 1):
                raise InputError(
                    f"{self.means.tolerance} is out of reach: the bias may still be {self.found.bias.max():.2g} at "
                    "the finest level that can be simulated. Raise tolerance."
                )
            self.terms.append(self._term(wanted.finest, is_alone=False))
        if wanted.coarsest not in self._alone:
            self._alone[wanted.coarsest] = self._term(wanted.coarsest, is_alone=True)
        self.terms[0] = self._alone[wanted.coarsest]
        self._sample(wanted.paths)
        return True

    @property
    def heavy(self) -> Bools:
        """Whether a single path accounts for most of an unbounded quantity's variance, (terms, outputs)."""
        return self.found.is_carried_by_one & np.array([each.tails.growth > 0 for each in self.means.outputs])

    def _term(self, number: int, is_alone: bool) -> Term:
        return Term(self.target.correction(number, "Raise tolerance", is_alone), self.hierarchy[number])

    def _double_heavy_levels(self) -> bool:
        """Double the paths of terms whose variance is dominated by one path, a few times or while that is quick."""
        paths = np.where(levels := self.heavy.any(axis=1), 2 * self.found.paths, self.found.paths)
        seconds = sum(each.seconds * count for each, count in zip(self.corrections, paths, strict=True))
        is_enough = self._doublings >= _DOUBLINGS and seconds > _QUICK_SECONDS
        if not levels.any() or is_enough or seconds > 3600 * self.means.limits.hours:
            return False
        self._doublings += 1
        self._sample(paths)
        return True

    def _sample(self, paths: Floats) -> None:
        paths = np.maximum(paths, [each.first_paths for each in self.corrections])
        seconds = float(paths @ [each.seconds for each in self.corrections])
        self.means.limits.check("hours", seconds / 3600, "hours on one core", "Raise tolerance")
        wanted, terms = [], {}
        for term, count in reversed([*zip(self.terms, paths, strict=True)]):
            first, blocks = term.blocks.first_index, term.blocks.count_for(count)
            if blocks > term.done:
                wanted.append(range(first + term.done, first + blocks))
                terms[first // MOST_BLOCKS] = term

        def take(batch: Batch) -> None:
            term = terms[int(batch["path"][0]) // MOST_BLOCKS]
            term.take(batch)
            self._counted(term.correction.seconds * float(batch["sums"].flat[0]))

        simulator, room = BlockSimulator([term.blocks for term in terms.values()]), self._room()
        self.notices += self._run.compute(simulator, self._run.reuse(simulator, wanted, take), take, room)
        tallies, coarsest = [term.tally for term in self.terms], self.terms[0].correction.number
        self.found = MultilevelEstimate(tallies, self.means.unseen, coarsest=coarsest)
        alone = {number: term.tally for number, term in self._alone.items()}
        self._allocator = Allocator(self.hierarchy, self.found, alone, self._path_seconds, self.half_widths)
        if self._would_refuse_in_haste:
            self._sample(2 * self.found.paths)

    @property
    def half_widths(self) -> Floats:
        """The largest that the tolerance allows. A mean that cannot yet be told from 0 counts as its own error."""
        found = self.found
        sizes = np.maximum(np.abs(found.value), 2 * found.std_error)
        return np.where(found.sound, self.means.tolerance.of(sizes), np.inf)

    @property
    def _lost(self) -> Bools:
        """The outputs that have only a relative tolerance, and whose means cannot be told from 0."""
        found = self.found
        return (np.abs(found.value) < 3 * found.std_error) & (self.means.tolerance.of(0 * found.std_error) == 0)

    def _refuse_lost(self) -> None:
        """A relative tolerance is never met for a mean of 0, so the search for its sign must end."""
        for index in np.flatnonzero(self._lost)[:1]:
            output = ", ".join(f"{key}={value}" for key, value in self.means.outputs[index].columns.items())
            raise InputError(
                f"{self.means.tolerance} may be out of reach: the mean for {output} cannot be told from 0, at "
                f"{self.found.value[index]:.2g} ± {2 * self.found.std_error[index]:.2g}. Give a tolerance too, "
                "which then holds for means near 0."
            )

    def _room(self) -> Room:
        """The memory for workers at the most demanding level. Refuses if not even one worker fits."""
        costs = (Cost(each.design.work, each.chunk, each.seconds, each.chunk) for each in self.corrections)
        largest = max(costs, key=lambda cost: cost.bytes)
        largest.check("Raise tolerance")
        return largest.room

    def _path_seconds(self, hierarchy: Hierarchy, number: int, is_alone: bool) -> float:
        """The seconds for a path of a term. Importance sampling is taken to cost a new one the share of a like one."""
        if is_alone and number in self._alone:
            return self._alone[number].correction.seconds
        if not is_alone and number < len(self.terms):
            return self.terms[number].correction.seconds

        like = self.terms[0 if is_alone else -1].correction

        def solving(number: int, is_alone: bool) -> float:
            keys = sum(map(bool, hierarchy[number].steps.values()))
            columns = 1 if is_alone else 1 + keys + bool(like.probe.antithetics)
            if (key := (hierarchy[number].level, columns)) not in self._seconds:
                self._seconds[key] = replace(self.means.target, hierarchy=hierarchy).seconds(number, columns)
            return self._seconds[key]

        return like.seconds * solving(number, is_alone) / solving(like.number, not like.keys)

    def _excess(self, allocation: Allocation) -> list[str]:
        """The names of the limits that an allocation exceeds."""
        size = allocation.hierarchy.size(allocation.finest)
        return self.means.limits.exceeded(hours=allocation.total / 3600, atoms=size)

    @property
    def _would_refuse_in_haste(self) -> bool:
        """Whether the forecast is past the limits, but rests on so few paths that this may be noise."""
        whole, most = self._allocator.forecast, 3600 * self.means.limits.hours
        enough = PILOT_SECONDS if whole and whole.total < _DOUBT * most else _QUICK_SECONDS
        return (whole is None or bool(self._excess(whole))) and self.spent < min(enough, most / 10)

    def _reachable_factor(self) -> float | None:
        """The least factor that brings the tolerance within the limits, and makes its smallest entry round."""
        least = float(self.means.tolerance.of(np.ones(len(self.means.outputs))).min())
        rounded = (float(f"{digit}e{power}") for power in range(-70, 70) for digit in (1, 2, 5))
        factors = [value / least for value in rounded if least < value < 1e20 * least]

        def is_within_reach(factor: float) -> bool:
            allocation = self._allocator.scaled(factor / 1.2).forecast
            return allocation is not None and not self._excess(allocation)

        index = bisect.bisect_left(factors, True, key=is_within_reach)
        return factors[index] if index < len(factors) else None

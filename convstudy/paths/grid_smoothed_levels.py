"""The automatic cells and steps of a built-in grid method for correlated noise, chosen so that its order shows.

The order sets in only once the grid resolves the correlation length, and steps like h² would cap it at 2. The choice
rests on the model of the error and the cost formulas alone, so it is the same for every seed and machine.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.levels.grid_sequence import GridSequence, GridSequenceMaker
from convstudy.model.levels import GRID_KEYS, Level
from convstudy.paths.grid_design import orders_of
from convstudy.paths.probes import Probe
from convstudy.run.problem import Problem
from convstudy.run.timing import path_seconds
from convstudy.run.work import Work
from convstudy.theory.grid_orders import Orders

_MOST_SECONDS = {1: 40 / 2000, 2: 400 / 2000}  # for one path, by dimension
_MOST_SECONDS_IF_NOISY = 10 / 2000  # where the paths scatter by more than the error, so that many are needed
_MOST_CELLS, _MOST_STEPS = {1: 1024, 2: 256}, 1e12
_SETTLED, _WORTHWHILE = 0.03, 0.02  # a slope's distance from its limit, and the gain for which dearer levels are taken
_OF_WALLS = 0.25  # walls shift the modes by half a place, which changes a slope by this share over the coarsest cells
_OF_FEW_MODES = 1.0  # over the coarsest cells squared, by how much the model's integral may miss its sum
_NEGLIGIBLE = 0.05  # the steps' error over the cells'
_HIGHEST_ORDER = 4.5  # beyond it, four levels would reach the round-off
_FREE = 2.0  # steps are free if any number of them makes a path at most so much dearer


@dataclass(frozen=True, eq=False)
class SmoothedLevels:
    """`usual` has the levels that `maker` gives by itself."""

    maker: GridSequenceMaker
    problem: Problem
    ps: Sequence[float]
    probe: Probe
    usual: GridSequence

    def sequence(self) -> GridSequence:
        """The cheapest levels on which the rate has settled, or else those that come nearest and are affordable."""
        if not self.maker.is_automatic:
            return self._with_free_steps(self.maker, self.usual)
        candidates = sorted(self._candidates(), key=self._seconds)
        affordable = [each for each in candidates if self._seconds(each) <= self._budget] or candidates[:1]
        gaps = [*map(self._gap, affordable)]
        enough = max(_SETTLED, min(gaps) + _WORTHWHILE)
        good = [each for each, gap in zip(affordable, gaps, strict=True) if gap <= enough]
        # A fourth level is worth a little time, since it narrows the rate's interval.
        return min(good, key=lambda each: self._seconds(each) / len(each.levels) ** 2)

    @cached_property
    def _orders(self) -> list[Orders]:
        return [orders_of(self.probe, self.maker.method, self.usual, p) for p in self.ps]

    @property
    def _budget(self) -> float:
        return _MOST_SECONDS_IF_NOISY if self._orders[0].is_weak else _MOST_SECONDS[self.problem.equation.dim]

    def _candidates(self) -> Iterator[GridSequence]:
        """Three or four doubling levels, each time twice as fine, also with shorter steps."""
        first, most = int(self.usual.levels[0]["cells"]), _MOST_CELLS[self.problem.equation.dim]
        for doublings in range(max(1, (most // first).bit_length() - 2)):
            for count in (3, 4):
                cells = tuple(first * 2 ** (doublings + k) for k in range(count))
                maker = replace(self.maker, specs=replace(self.maker.specs, cells=cells))
                plain = maker.sequence(self.problem.limits)
                yield (free := self._with_free_steps(maker, plain))
                # The weak errors of cells and steps may cancel if they are of one size, so there the steps lead.
                if free is plain and self._has_order_in_cells and not self._orders[0].is_weak:
                    for factor in (4, 16):
                        yield self._with_steps(maker, tuple(factor * int(level["steps"]) for level in plain.levels))
                if self._seconds(free) > self._budget or cells[-1] >= most:
                    if count == 3:
                        return
                    break

    @property
    def _has_order_in_cells(self) -> bool:
        """Whether the cells' error is one to show. A weak one above the order 2 is lost in the scatter of the paths."""
        highest = 2.0 if self._orders[0].is_weak else _HIGHEST_ORDER
        return all(each.rate("cells") / each.root <= highest for each in self._orders)

    def _with_free_steps(self, maker: GridSequenceMaker, plain: GridSequence) -> GridSequence:
        """If the steps are left open and cost nothing, so many that their error is negligible at every level."""
        is_open = maker.specs.steps is None and not plain.why_inexact and plain.law.against == "cells"
        if not (is_open and self._has_order_in_cells):
            return plain
        power = math.ceil(
            max(2, *(each.rate("cells") / each.rate("steps") - 1e-9 for each in self._orders if each.near > 0))
        )
        unit, beyond = maker.spacing.step_unit, 3 * plain.levels[-1]["cells"]  # the most that a next finer level has
        while power > 2 and unit * beyond**power > _MOST_STEPS:
            power -= 1
        factor = unit * math.ceil(max(level["steps"] / level["cells"] ** power for level in plain.levels) / unit)

        def shows(level: Level) -> bool:
            level = replace(level, steps=factor * level["cells"] ** power)
            return any(
                each.term("steps", level) > _NEGLIGIBLE**each.root * each.term("cells", level) for each in self._orders
            )

        while 4 * factor * beyond**power <= _MOST_STEPS and any(map(shows, plain.levels)):
            factor *= 4
        if factor * beyond**power > _MOST_STEPS:
            return plain
        many = self._with_steps(maker, f"{factor}*cells^{power}")
        return many if self._seconds(many) <= _FREE * self._seconds(plain) else plain

    def _with_steps(self, maker: GridSequenceMaker, steps: str | tuple[int, ...]) -> GridSequence:
        return replace(maker, specs=replace(maker.specs, steps=steps)).sequence(self.problem.limits)

    def _seconds(self, sequence: GridSequence) -> float:
        return path_seconds(Work(self.problem, sequence.columns, self.probe.read(self.probe.observation.places[0])))

    def _gap(self, sequence: GridSequence) -> float:
        """How far the modelled slope over these levels lies from its limit, for the p at which that is most."""
        cells, steps = (np.log([level[key] for level in sequence.levels]) for key in GRID_KEYS)
        gaps, of_walls = [], 0.0 if self.problem.equation.kernel.is_periodic else _OF_WALLS / math.exp(cells[0])
        for each in self._orders:
            errors = [each.total(each.term(key, level) for key in GRID_KEYS) for level in sequence.levels]
            limit = min(each.rate("cells"), each.rate("steps") * np.ptp(steps) / np.ptp(cells))
            gaps.append(abs(np.polyfit(cells, np.log(errors), 1)[0] + limit) + limit * of_walls)
        return max(gaps) + _OF_FEW_MODES / math.exp(2 * cells[0])

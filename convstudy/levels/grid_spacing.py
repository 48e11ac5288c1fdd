"""Cells and time steps that suit each other, the observed times, and a method's limit of stability."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from convstudy.model.levels import Level
from convstudy.refusal import Inadmissible, InputError
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import common_denominator, fits
from convstudy.solver.methods.base import GridMethod

_MOST_PARTS = 10_000  # into which the observed times may cut the horizon
Row = dict[str, float]
"""Some keys of a level, with their values."""


@dataclass(frozen=True, eq=False)
class Spacing:
    """Chooses and checks the numbers of cells and time steps, for grids on the domain of the level `held`.

    If the method `may_be_explicit` without saying so, the default steps are short enough for explicit Euler.
    """

    approximation: Approximation
    method: GridMethod
    observation: Observation
    held: Level
    may_be_explicit: bool = False

    @property
    def width(self) -> float:
        return 2 * self.approximation.domain.radius_of(self.held)

    @cached_property
    def step_unit(self) -> int:
        """The fewest time steps for which every observed time is the end of a step."""
        horizon, times = self.approximation.equation.horizon, self.observation.times
        unit = common_denominator(times / horizon, _MOST_PARTS)
        if not fits(horizon / unit, times):
            raise InputError(
                "A grid is read at the ends of its steps, so the times in observe.t must be simple fractions of "
                f"horizon={horizon:g}. Space them evenly, as in observe.t='linspace({horizon / 4:g},{horizon:g},4)'."
            )
        return unit

    def usual_counts(self, finest: float | None = None) -> tuple[int, ...]:
        """The default numbers of cells, or of steps if dim=0. They double, from a grid that resolves the kernel.

        They stay below `finest`, the reference's number, if that is given.
        """
        equation = self.approximation.equation
        if not equation.dim:
            first = self.whole_steps(16)
        else:
            spread = equation.kernel.spread_after(float(self.observation.times.max()) or equation.horizon)
            resolving = 2 ** max(0, math.ceil(math.log2(self.width / 4 / spread) - 1e-9))
            first = resolving * (8 if equation.dim == 1 and not self.approximation.needs_mesh else 4)
        if finest is not None and finest <= 8 * first:
            return tuple(int(finest) // 2**k for k in (4, 3, 2, 1) if finest // 2**k >= 2) or (2,)
        # A reference in the plane is 16 times dearer than the finest level.
        return tuple(first * 2**k for k in range(3 if equation.dim > 1 and self.approximation.needs_mesh else 4))

    def _usual_step(self, h: float) -> float:
        """The default time step: the time the kernel takes to cross a cell, but at most half the stability limit."""
        equation = self.approximation.equation
        parts = 4 * equation.dim if self.may_be_explicit else 1  # its limit for the heat equation is h²/(2d)
        return min(equation.kernel.crossing_time(h) / parts, self.method.stability_limit(equation, h)[0] / 2)

    def whole_steps(self, steps: float) -> int:
        units = steps / self.step_unit
        return self.step_unit * max(1, math.ceil(units - min(1e-9 * units, 0.5)))

    def completed(self, rows: list[Row]) -> list[Row]:
        """Fill in missing cells from the steps, or missing steps from the cells, by one scaling at all levels."""
        equation, kernel = self.approximation.equation, self.approximation.equation.kernel
        if not equation.dim:
            return [{"steps": self.whole_steps(64)} | row for row in rows]
        if "cells" not in rows[0] and "steps" not in rows[0]:
            rows = [row | {"cells": self.usual_counts()[2]} for row in rows]
        if "cells" not in rows[0]:
            stretch = kernel.crossing_time(1e-6 * self.width) / self._usual_step(1e-6 * self.width)
            widths = [kernel.spread_after(equation.horizon / row["steps"] * stretch) for row in rows]
            rows = [row | {"cells": 2 * max(1, round(self.width / h / 2))} for row, h in zip(rows, widths, strict=True)]
        if "steps" in rows[0]:
            return rows
        widths = [self.width / row["cells"] for row in rows]
        growth = [kernel.crossing_time(widths[0]) / kernel.crossing_time(h) for h in widths]
        needed = (equation.horizon / self._usual_step(h) / factor for h, factor in zip(widths, growth, strict=True))
        first = self.whole_steps(max(needed))
        return [row | {"steps": self.whole_steps(first * factor)} for row, factor in zip(rows, growth, strict=True)]

    def with_grid(self, level: Level, row: Row) -> Level:
        """The level with these cells or steps. What the row leaves open follows, and such steps are stable."""
        level = replace(level, **self.completed([row])[0])
        return level if "steps" in row else replace(level, steps=max(level["steps"], self.least_steps(level)[0]))

    def least_steps(self, level: Level) -> tuple[int, float, str]:
        """The fewest steps that are stable, the longest stable step, and the sentence that states the limit."""
        equation = self.approximation.equation
        longest, rule = self.method.stability_limit(equation, self.width / (level.cells or 1))
        return self.whole_steps(equation.horizon / longest), longest, rule

    def check_steps(self, level: Level, group: str) -> None:
        horizon, steps = self.approximation.equation.horizon, int(level["steps"])
        if steps % self.step_unit:
            raise InputError(
                f"A grid is read at the ends of its steps, but {group}.steps={steps} misses a time in observe.t. "
                f"Make the steps multiples of {self.step_unit}, or leave them at auto."
            )
        least, longest, rule = self.least_steps(level)
        if steps < least:
            raise Inadmissible(
                f"The step Δt = {horizon / steps:.6g} is unstable at cells={level.cells}, steps={steps}. {rule} = "
                f"{longest:.6g}. Raise {group}.steps to at least {least} there, or leave it at auto."
            )

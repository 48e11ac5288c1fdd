"""Ever finer grids, as the levels of a multilevel estimate or of a simulation's pilot.

The cells and the steps are two more keys that cause bias. The model takes each to be of the first order in the length
that it resolves, as the variance of the heat equation's solution is. A method of a higher order only makes the bound on
the bias larger than it need be. With correlated noise the variance's bias has a model of its own, whose order runs from
0 to 2 with the noise's smoothness on the grid's scale. The mean's is of the second order, unless Y0 or the modulation
varies, and so may have a step.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from convstudy.levels import automatic
from convstudy.levels.grid_sequence import GridSequenceMaker
from convstudy.levels.grid_spacing import Row, Spacing
from convstudy.levels.hierarchy import Hierarchy, ModelledLevel
from convstudy.model.levels import GRID_KEYS, Level, Levels
from convstudy.refusal import Inadmissible, InputError
from convstudy.run.observation import Observation
from convstudy.run.problem import Problem
from convstudy.run.work import VALUES_PER_ATOM, Work
from convstudy.sampling.grid import Grid
from convstudy.sampling.level_keys import common_denominator, fits
from convstudy.theory.grid_orders import Orders
from convstudy.theory.grid_smoothed_orders import SmoothedOrders

_BEYOND_RADIUS = 1e-4  # the accepted bias from the radius, over Y's spread. No affordable grid has so small a bias
_MOST_STEPS, _MOST_PARTS = 1e10, 1000
_NEGLIGIBLE = 0.02  # below this share of the jumps' bias the grid is kept, since refining it multiplies the work
_PROBES = 2**18  # places at which Y0 is compared with its values at the nodes
_UNRESOLVED = 0.25  # the share of Y0's variation that nodes may miss: 1/2 for a hidden bump, 1/5 for a sine on 8 cells


class GridHierarchy(Hierarchy):
    """All grids have the radius of `coarsest`, or else a wide one. With `holds_grid`, only the jumps are refined."""

    def __init__(
        self, problem: Problem, points: Observation, coarsest: Level | None = None, holds_grid: bool = False
    ) -> None:
        self._radius = (coarsest and coarsest.radius) or wide_radius(problem, points)
        super().__init__(problem, points, coarsest and coarsest.off_grid, self._radius or math.inf)
        self._spacing = _spacing(problem, points, self._usual)
        # Finer steps keep a method stable, and so they come before finer cells.
        self._grid_keys = [] if holds_grid else ["steps", "cells"][: 2 if problem.equation.dim else 1]
        self.keys = [*self._grid_keys, self._cut]
        self._parts = 1 if holds_grid else _parts_for_nodes(self._spacing)

    def size_of(self, level: Level) -> float:
        return super().size_of(level) + Work(self.problem, [level], self.points).effort.values / VALUES_PER_ATOM

    def size_for(self, bias: float, most: float = 1e8) -> float:
        """The size needed for this bias, without the grid, which is the same for every treatment of the small jumps."""
        return Hierarchy(self.problem, self.points).size_for(bias, most)

    def rest(self, key: str, level: Level) -> float:
        if key not in GRID_KEYS:
            return super().rest(key, level)
        equation, times = self.problem.equation, self.points.times
        step, earliest = equation.horizon / level["steps"], float(times[times > 0].min(initial=equation.horizon))
        if not equation.dim:
            return (step / earliest) ** min(1.0, 2 * equation.kernel.white_noise_order, equation.kernel.drift_order) / 2
        length = self._spacing.width / level["cells"] if key == "cells" else equation.kernel.spread_after(step)
        share = length / min(equation.kernel.spread_after(earliest), self._spacing.width)
        if equation.correlation is None:
            return share / 2
        of_variance = self._of_variance.term(key, level) / max(self._of_variance.variance, 1e-300)
        is_even = equation.free_function.constant is not None and not (equation.free_field or equation.intensity)
        return of_variance + (share**2 / 12 if is_even else share / 2)

    @cached_property
    def _of_variance(self) -> SmoothedOrders:
        assert self.problem.grid_method is not None
        return SmoothedOrders.of(Orders.of_mean(self.approximation, 2.0), self.problem.grid_method, True)

    def finer_grids(self, level: Level) -> list[Level]:
        """The level, followed by its copies on ever finer grids."""
        levels = [level]
        while (finer := self._finer_grid(levels[-1])) is not None:
            levels.append(finer)
        return levels

    def resolves_equation(self, level: Level) -> bool:
        """Whether the observed places are nodes, and Y0 has no detail that lies between the nodes."""
        equation = self.problem.equation
        if "cells" not in self._grid_keys:
            return True
        if level["cells"] % self._parts:
            return False
        probes = int(_PROBES ** (1 / equation.dim))
        if equation.free_function.constant is not None or level["cells"] > probes / 4:
            return True
        grid = Grid(equation, level)
        places = Grid(equation, replace(level, cells=probes), cell_centres=True).nodes
        y0, at_nodes = (equation.free(np.zeros(len(x)), x) for x in (places, grid.nodes))
        missed = np.abs(y0 - at_nodes[grid.node_index(places)]).mean()
        return bool(missed <= _UNRESOLVED * np.abs(y0 - y0.mean()).mean() + 1e-12 * np.abs(y0).max())

    def _default_level(self) -> Level:
        level = Level(radius=self._radius)
        return automatic.complete(self.approximation, level, self._extent, self.points.times, without="mesh")

    @cached_property
    def _regions(self) -> dict[str, list[float]]:
        return {}

    def _first(self) -> ModelledLevel:
        of_jumps, spacing = super()._first(), self._spacing
        count = spacing.usual_counts()[0]
        if self.problem.equation.dim:
            odd = self._parts // (self._parts & -self._parts)  # doubling then reaches a multiple of the parts
            row: Row = {"cells": _doubled_to(odd, count)}
        else:
            row = {"steps": count}
        level = spacing.with_grid(of_jumps.level, row)
        return ModelledLevel(level, {}, of_jumps.rests | self._grid_rests(level))

    def _waiting(self, last: ModelledLevel) -> set[str]:
        is_negligible = sum(self._grid_rests(last.level).values()) < _NEGLIGIBLE * last.rests[self._cut]
        waits = last.is_measured("steps") and is_negligible and self._is_resolved(last.level)
        return set(self._grid_keys) if waits else set()

    def _next(self, last: ModelledLevel, keys: set[str]) -> ModelledLevel:
        of_jumps, before = super()._next(last, keys), self._grid_rests(last.level)
        if keys.isdisjoint(before):
            return replace(of_jumps, rests=of_jumps.rests | before)
        if (level := self._finer_grid(of_jumps.level)) is None:
            return replace(last, steps={})
        rests = self._grid_rests(level)
        return ModelledLevel(
            level, of_jumps.steps | {key: before[key] - rests[key] for key in rests}, of_jumps.rests | rests
        )

    def _grid_rests(self, level: Level) -> dict[str, float]:
        return {key: self.rest(key, level) for key in self._grid_keys}

    def _finer_grid(self, level: Level) -> Level | None:
        """The level with twice the cells, and a time step scaled to match. None if it would exceed `_MOST_STEPS`."""
        if level.cells is None:
            cells, ratio = None, 2
        else:
            crossing, h = self.problem.equation.kernel.crossing_time, self._spacing.width / level.cells
            cells, ratio = 2 * level.cells, max(2, math.ceil(crossing(h) / crossing(h / 2) - 1e-9))
        steps = ratio * level["steps"]
        return replace(level, cells=cells, steps=steps) if steps <= _MOST_STEPS else None


def hierarchy_of(problem: Problem, points: Observation) -> Hierarchy:
    return (GridHierarchy if problem.grid_method else Hierarchy)(problem, points)


def grid_level(problem: Problem, asked: Level, extent: float, points: Observation, is_measured: bool) -> Level:
    """Check the one level of a simulation on a grid, and fill in what it leaves open with a study's defaults.

    If its bias `is_measured`, the domain is wide and the observed places are nodes.
    """
    approximation, method = problem.approximation, problem.grid_method
    assert method is not None
    approximation.check_noise()
    GridSequenceMaker(approximation, method, points, Levels(**asked.given_keys()), Level()).refuse_unused()
    if is_measured and asked.radius is None:
        asked = replace(asked, radius=wide_radius(problem, points))
    held = automatic.complete(approximation, asked.off_grid, extent, points.times, without="mesh")
    spacing = _spacing(problem, points, held)
    row = {key: value for key, value in asked.given_keys().items() if key in GRID_KEYS}
    if is_measured and problem.equation.dim:
        row = {"cells": _doubled_to(_parts_for_nodes(spacing), spacing.usual_counts()[2])}
    level = spacing.with_grid(held, row)
    spacing.check_steps(level, "levels")
    return level


def wide_radius(problem: Problem, points: Observation) -> float | None:
    """A radius with a negligible bias. It is chosen once, since grids that share their noise must share a domain."""
    approximation = problem.approximation
    if approximation.domain.fixed:
        return None
    exact = Hierarchy(problem, points)
    for factor in (1, 1.5, 2, 3, 4):
        radius = factor * exact.usual_radius
        unit = 10.0 ** math.floor(math.log10(radius))
        radius = float(f"{unit * math.ceil(radius / unit):.2g}")  # a round one, so that round places are nodes
        if exact.rest("radius", Level(radius=radius)) <= _BEYOND_RADIUS:
            return radius
    raise Inadmissible(
        "A grid has an end, but this kernel reaches so far that no domain of a useful size gives the true solution. "
        "Give the kernel a boundary, or simulate with a levels.radius of your own."
    )


def _spacing(problem: Problem, points: Observation, held: Level) -> Spacing:
    assert problem.grid_method is not None
    return Spacing(problem.approximation, problem.grid_method, points, held, problem.has_own_method)


def _parts_for_nodes(spacing: Spacing) -> int:
    """The fewest cells that have a node at each observed place, or 1 if the method can be read anywhere.

    Between nodes, the nearest node can stay the same for many levels, so their differences would hide that bias.
    """
    if not spacing.method.reads_nearest_node or not spacing.approximation.equation.dim:
        return 1
    shares = np.unique((spacing.observation.places - spacing.approximation.domain.centre) / spacing.width + 0.5)
    parts = common_denominator(shares, _MOST_PARTS)
    if parts > _MOST_PARTS or not fits(1 / parts, shares):
        raise InputError(
            f"The bias of method={spacing.method.name} can be bounded only at its nodes, so the places in observe.x "
            f"must be simple fractions of the grid's width, which is {spacing.width:g}. Round them, use "
            "method=spectral, or simulate with levels.cells of your own."
        )
    return parts


def _doubled_to(count: int, least: int) -> int:
    return count * 2 ** max(0, math.ceil(math.log2(least / count)))

"""The level at which `simulate` meets its accuracy, and by how much a given level misses it. See docs/accuracy.md."""

import bisect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from convstudy.levels import automatic
from convstudy.levels.grid_hierarchy import GridHierarchy
from convstudy.levels.hierarchy import Hierarchy
from convstudy.model.assumptions import Finding
from convstudy.model.levels import GRID_KEYS, Level
from convstudy.paths.simulator import batch_size
from convstudy.phrases import percentage
from convstudy.refusal import InputError
from convstudy.run.cost import Cost
from convstudy.run.observation import Observation
from convstudy.run.problem import Problem
from convstudy.run.timing import path_seconds
from convstudy.run.work import VALUES_PER_ATOM, Work
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import defects
from convstudy.sampling.level_keys import KEYS, fits
from convstudy.study.plan import duration
from convstudy.study.simulation.bias import MOST_POINTS, Bias, ExactBias, exact_bias
from convstudy.study.simulation.pilot import Pilot, PilotBias
from convstudy.study.simulation.screening import screened
from convstudy.theory.moments import LinearMoments

# Each key's share of the allowed bias. The shares apply while a path's predicted time is at most `_QUICK` seconds.
_PARTS = {"radius": 0.1, "past": 0.1, "mesh": 0.25, "cells": 0.2, "steps": 0.2}
_CUT, _WHOLE = 0.5, 0.95
_QUICK = 0.02
# A pilot's time budget, interpolated from the seconds per path at the level that it would choose.
_PATH_SECONDS, _PILOT_SECONDS = (0.003, 0.1, 10.0), (1.0, 20.0, 120.0)
_HOPELESS_PILOT = 10.0  # a pilot's seconds if even ten times the target is past the limits
_DEEPEST_LEVEL = 60.0  # the most seconds for the fewest paths of a level that only shortens the extrapolation
_SHORTEST_PILOT, _LONGEST_PILOT = 1.0, 30.0  # a pilot's seconds for a level that the user chose
_LOOSER = [digit * 10.0**power for power in range(-6, 0) for digit in (1, 2, 5)]


class OutOfReach(InputError):
    """No level within the limits meets the accuracy."""


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Chooses a level whose relative bias is within `target`, and measures that bias.

    `base` is `asked` with a study's defaults filled in, and no automatic key ends up coarser than that.
    `announce` is called with the seconds that a pilot will take.
    """

    problem: Problem
    asked: Level
    base: Level
    points: Observation
    target: float
    findings: list[Finding]
    announce: Callable[[float], object]

    @property
    def approximation(self) -> Approximation:
        return self.problem.approximation

    @property
    def _has_given_grid(self) -> bool:
        """Whether the user gave cells or steps. Then only the jumps' cut is chosen, and no bias is reported."""
        return bool(self.asked.cells or self.asked.steps)

    @cached_property
    def level(self) -> Level:
        """The cheapest level that meets the target. Refuses if there is none, or if one path is past the limits."""
        if not self._open:
            return self.base
        while True:
            level = self._exact_level or self._cheapest(self.target)
            seconds = float(np.interp(self.seconds(level), _PATH_SECONDS, _PILOT_SECONDS))
            if not self._bias.sharpen(level, self.target / 4, _HOPELESS_PILOT if self._is_hopeless(level) else seconds):
                break
        self._refuse_excess(level, 1)
        return level

    @property
    def is_exact(self) -> bool:
        """Whether the bias comes from exact moments, without a pilot."""
        return self._exact is not None

    @cached_property
    def _exact_level(self) -> Level | None:
        return self._cheapest(self.target) if self.is_exact else None

    @cached_property
    def exact_size(self) -> float:
        """The atoms and nodes of the level that exact moments choose; inf if there is none within the limits."""
        if (level := self._exact_level) is None or self._misses(level, self.target) or self._excess(level, 1):
            return math.inf
        return self.approximation.size(level)

    def check(self, samples: int) -> None:
        """Refuse so many paths of an automatic level if they are past the limits."""
        if self._open:
            self._refuse_excess(self.level, samples)

    def seconds(self, level: Level) -> float:
        """The predicted seconds for one path of a level."""
        return self._cost(level).simulating

    def _cost(self, level: Level, samples: int = 1) -> Cost:
        if level not in self._works:
            self._works[level] = (work := Work(self.problem, [level], self.points)), path_seconds(work)
        work, seconds = self._works[level]
        return Cost(work, samples, seconds, min(samples, batch_size(work, seconds)))

    @cached_property
    def _works(self) -> dict[Level, tuple[Work, float]]:
        return {}

    @cached_property
    def share(self) -> float:
        """A bound on the level's bias, in the units of the accuracy. NaN if it cannot be measured."""
        if self._has_given_grid:
            return math.nan
        try:
            while (share := self._bias.share(self.level, self._keys)) > self.target:
                if not self._bias.sharpen(self.level, share / 4, _SHORTEST_PILOT):
                    break
        except InputError:
            if self._open:
                raise
            return math.nan  # a level that the user chose runs all the same
        return share

    @property
    def notes(self) -> list[str]:
        if self._has_given_grid:
            return []
        radius, extent = self.level.radius, self.points.extent(self.approximation.domain)
        if self.level.on_grid and radius and (self.asked.radius or extent > radius / 2):
            return [f"The bias is that from the solution on the domain of radius {radius:g}.", *self._misses_by]
        if self.level.radius != self._widest:
            return self._misses_by
        return [
            f"The domain ends at the radius {self._widest:g}, since Y0 or the modulation cannot be found beyond it. "
            "Y is the solution on that domain.",
            *self._misses_by,
        ]

    @property
    def _misses_by(self) -> list[str]:
        """By how much the user's own keys miss the target, if they do, and what would meet it."""
        if self.share <= self.target:
            return []
        if not math.isfinite(self.share):
            return [
                "How far Y at this level is from the true solution cannot be measured quickly. A study measures it."
            ]
        bias, values = self._bias, self._bias.gaps(self.level, self._keys).values
        shares = bias.shares(values)
        parts = [
            f"its {name} is about {abs(gap):.2g} too {'low' if gap > 0 else 'high'}"
            for name, gap, share in zip(
                bias.names, values[[0, 1], shares.argmax(axis=1)], shares.max(axis=1), strict=True
            )
            if share > shares.max() / 10
        ]
        return [
            f"Y at this level {'misses' if shares.max() > self.target else 'may miss'} accuracy={self.target:g}, by up "
            f"to {percentage(self.share)} of the true solution's size: {' and '.join(parts) or 'noise hides the gap'}. "
            f"What would help: {self._remedy}."
        ]

    def missed_spread(self, paths: int, found: float) -> list[str]:
        """Warn if the paths' standard deviation `found` is far below the exact one, which is known for a linear σ."""
        if paths < 100 or not (self._exact and isinstance(self._exact.of_level, LinearMoments)):
            return []
        if not found < (expected := self._exact.of_level(self.level)[1].max()) / 3:
            return []
        return [
            f"The paths have a standard deviation of {found:.2g}, where Y has about {expected:.2g}: they "
            "miss the rare large values. Their mean may be far off, whatever its standard error. More samples or "
            "weaker noise would help."
        ]

    # Measuring

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The hierarchy for all observed times, at the places where the bias should be largest."""
        points = self.points
        is_few = len(points) <= MOST_POINTS
        return self._hierarchy(
            points if is_few else Observation(points.times, points.telling_places(self.approximation.domain))
        )

    def _hierarchy(self, points: Observation) -> Hierarchy:
        """A hierarchy for these points, which starts no finer than `base` and ends at their last time."""
        if self.base.on_grid:
            return GridHierarchy(self.problem.until(points), points, self.base, holds_grid=self._has_given_grid)
        return Hierarchy(self.problem.until(points).loosened(), points, self.base, self._widest, of_moments=True)

    @cached_property
    def _exact(self) -> ExactBias | None:
        if self.base.on_grid or math.isfinite(self._widest):
            return None
        return exact_bias(self.approximation, self.base, self.points)

    @cached_property
    def _bias(self) -> Bias:
        if self._exact:
            return self._exact
        needed = Work(self.problem, [self.base], self.points).lattice_bytes
        self.problem.limits.check_memory(needed, "Choose a coarser levels.mesh, or fewer dimensions")
        points = self.points if len(self.points) <= MOST_POINTS else screened(self.hierarchy, self.points, self._allow)
        if self.base.mesh is not None and not fits(float(points.times.max()) / 8 or 1.0, points.times):
            # Each time gets its own levels, which can then start on a coarse mesh.
            hierarchies = [self._hierarchy(Observation(time, points.places)) for time in points.times[:, None]]
        else:
            hierarchies = [self.hierarchy if points is self.points else self._hierarchy(points)]
        # A mesh that the user chose need not be resolved by the pilot: `mesh_notes` say if it is too coarse.
        deepest = _DEEPEST_LEVEL if self._open and self.asked.mesh is None else _SHORTEST_PILOT
        return PilotBias([Pilot(each, self.findings, deepest) for each in hierarchies], self._allow)

    def _allow(self, seconds: float) -> None:
        if seconds > (3600 * self.problem.limits.hours if self._open else _LONGEST_PILOT):
            raise OutOfReach(
                f"accuracy={self.target:g} is out of reach: measuring the bias alone would take about "
                f"{duration(seconds)} on one core. Give the levels keys yourself, or raise limits.hours."
            )
        self.announce(seconds)

    # Choosing

    @property
    def _keys(self) -> list[str]:
        """The level's keys. The mesh comes last, since what it must resolve depends on the others."""
        if self.base.on_grid:
            return self.hierarchy.keys[::-1]
        return sorted(self.approximation.keys, key=lambda key: key == "mesh")

    @property
    def _open(self) -> list[str]:
        return [key for key in self._keys if getattr(self.asked, key) is None]

    @cached_property
    def _options(self) -> dict[str, list[float]]:
        """For each key, ever finer values."""
        approximation, base, points = self.approximation, self.base, self.points
        needs = automatic.needs_of(approximation, replace(base, radius=None), 0.0, points.times)
        needs = replace(needs, extent=points.extent(approximation.domain))
        return {key: [base[key], *KEYS[key].refinements(approximation, base, needs)] for key in self._keys}

    @cached_property
    def _widest(self) -> float:
        """The radius beyond which Y0 or the modulation is undefined, so that space ends there."""
        approximation, equation = self.approximation, self.approximation.equation
        if "radius" not in self._keys or (equation.free_function.constant is not None and not equation.intensity):
            return math.inf

        def fails(radius: float) -> bool:
            try:
                equation.check_free(radius, approximation.domain)
                approximation.intensity(replace(self.base, radius=radius))
            except InputError:
                return True
            return False

        radii = [radius for radius in self._options["radius"] if radius <= 5 * self.base["radius"]]
        return radii[max(bisect.bisect_left(radii, True, key=fails) - 1, 0)] if fails(radii[-1]) else math.inf

    def _cheapest(self, target: float, keys: list[str] | None = None) -> Level:
        """The level that meets the target, split among the keys by `_PARTS`, or most cheaply if paths are slow."""
        keys = keys or self._open
        usual = {key: _PARTS.get(key, _CUT) for key in keys}
        level = self._within({key: part * target for key, part in usual.items()})
        if self.seconds(level) <= _QUICK:
            return self._steadied(level, target) if "radius" in keys else level
        if len(keys) < len(self._keys):  # the user's keys keep their parts
            return level
        splits = (np.array(weights) / sum(weights) for weights in itertools.product((1, 4), repeat=len(keys)))
        levels = (self._within(dict(zip(keys, _WHOLE * target * split, strict=True))) for split in splits)
        return min(level, *levels, key=lambda each: (self._misses(each, target), self.seconds(each)))

    def _within(self, shares: dict[str, float]) -> Level:
        """The level with each key at the coarsest value whose bias is within its share, or else at the finest."""
        level = self.base
        for key, share in shares.items():
            if key in GRID_KEYS:  # cells and steps are refined together, which keeps the method stable
                levels = cast(GridHierarchy, self.hierarchy).finer_grids(level)
            else:
                levels = [replace(level, **{key: value}) for value in self._values(key)]
            level = _first(levels, lambda each: self._suffices(each, key, share))  # noqa: B023
        return level

    def _values(self, key: str) -> list[float]:
        return [value for value in self._options[key] if key != "radius" or value <= self._widest]

    def _suffices(self, level: Level, key: str, share: float) -> bool:
        if key == "mesh" and automatic.stiffness(self.approximation, level) > automatic.STIFFNESS:
            return False
        if not self._bias.share(level, [key]) <= share:
            return False
        if key == "cells":
            return self.hierarchy.resolves_equation(level)
        return key != "mesh" or not self._misses_detail(replace(self.base, mesh=level.mesh))

    def _misses_detail(self, level: Level) -> bool:
        """Whether Y0 or the modulation has detail between the nodes, which a pilot's coarser meshes miss too."""
        equation = self.approximation.equation
        if self._exact or (equation.free_constant is not None and equation.intensity is None):
            return False
        if level not in self._detail:
            found = defects(self.approximation, level, float(self.points.times.max()))
            self._detail[level] = any(found[cause] > automatic.DEFECT for cause in found.keys() - {"the kernel"})
        return self._detail[level]

    @cached_property
    def _detail(self) -> dict[Level, bool]:
        return {}

    def _steadied(self, level: Level, target: float) -> Level:
        """Widen the radius until its pathwise error is within its share of the target, if twice the volume suffices.

        Observing one more place then hardly moves the others. A small gap δ in the spread s comes from a difference
        of the size √(2·s·δ) on each path.
        """
        most, bias = level["radius"] * 2 ** (1 / self.approximation.equation.dim), self._bias

        def is_steady(each: Level) -> bool:
            gaps = bias.gaps(each, ["radius"]).bounds
            return bool(np.sqrt(2 * bias.moments[1] * gaps[1]).max() <= _PARTS["radius"] * target * bias.size)

        wider = [
            replace(level, radius=radius) for radius in self._values("radius") if level["radius"] <= radius <= most
        ]
        steady = _first(wider, is_steady)
        return steady if is_steady(steady) else level

    @property
    def _remedy(self) -> str:
        """Advice on how to change the user's own keys so that the target is met."""
        finer = self._cheapest(self.target, self._keys)
        changed = [key for key in self._keys if key not in self._open and finer[key] != self.level[key]]
        typed, named = (
            " ".join(f"levels.{key}={finer[key]:.12g}" for key in changed),
            " and ".join(f"levels.{key}" for key in changed),
        )
        if not changed or self._excess(finer, 1):
            return f"leaving {named or 'the levels keys'} at auto, or a larger accuracy"
        atoms = self.approximation.size(finer)
        return f"{typed}, with about {float(f'{atoms:.1g}'):,.0f} atoms per path; or leaving {named} at auto"

    # Refusing

    def _misses(self, level: Level, target: float) -> bool:
        """Whether the bias from the automatic keys of this level exceeds the target."""
        return not sum(self._bias.share(level, [key]) for key in self._open) <= target

    def _is_hopeless(self, level: Level) -> bool:
        """Whether a long pilot would be wasted, since even ten times the target is past the limits."""
        return bool(self._excess(level, 1) and self._excess(self._cheapest(10 * self.target), 1))

    def _excess(self, level: Level, samples: int) -> list[str]:
        """The names of the limits that `samples` paths of a level exceed."""
        cost = self._cost(level, samples)
        work = cost.work
        values = work.effort.values + (work.integrator.values if work.integrator else 0.0)
        atoms = max(work.terms, values / VALUES_PER_ATOM)
        memory = replace(cost, at_once=1).memory / 1e9
        return self.problem.limits.exceeded(atoms=atoms, memory=memory, hours=cost.simulating / 3600)

    def _refuse_excess(self, level: Level, samples: int) -> None:
        misses, limits = self._misses(level, self.target), self._excess(level, samples)
        if not (misses or limits):
            return

        def is_within_reach(accuracy: float) -> bool:
            other = self._cheapest(accuracy / 1.2)  # another pilot will measure a little differently
            return not (self._misses(other, accuracy / 1.2) or self._excess(other, samples))

        reachable = next(filter(is_within_reach, (value for value in _LOOSER if value > 1.01 * self.target)), None)
        remedy = f"accuracy={reachable:g} should be within reach" if reachable else "Give the levels keys yourself"
        if not np.isfinite(self._bias.moments).all():
            raise OutOfReach(
                f"accuracy={self.target:g} cannot be checked, since Y overflows on the pilot paths. "
                f"{self.problem.overflow_advice} Or give the levels keys yourself."
            )
        if misses:
            raise OutOfReach(
                f"accuracy={self.target:g} is out of reach: the bias falls too slowly for any level that can be "
                f"simulated, at any cost. {remedy}."
            )
        cost = self._cost(level, samples)
        raise OutOfReach(
            f"accuracy={self.target:g} is out of reach: it takes {cost.work.terms:.2g} atoms per path ({level}), and "
            f"about {duration(cost.simulating)} on one core for samples={samples}. {remedy}; or raise "
            f"{' and '.join(limits)}."
        )


def _first(levels: list[Level], suffices: Callable[[Level], bool]) -> Level:
    """The first of ever finer levels that suffices, or else the last. A doubling search spares the costly fine ones."""
    end = next((k for k in (2**j - 1 for j in range(12)) if k >= len(levels) - 1 or suffices(levels[k])), 0)
    return levels[
        bisect.bisect_left(levels, True, min((end + 1) // 2, len(levels) - 1), min(end, len(levels) - 1), key=suffices)
    ]

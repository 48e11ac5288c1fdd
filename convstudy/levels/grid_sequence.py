"""The levels of a study of a grid method: their cells and steps, and what they are measured against."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.levels import automatic
from convstudy.levels.grid_spacing import Row, Spacing
from convstudy.levels.sequence import LevelSequence, check_order, check_reference, is_finer
from convstudy.model.levels import GRID_KEYS, Level, Levels, formula
from convstudy.refusal import Inadmissible, InputError, number
from convstudy.run.limits import Limits
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import KEYS, Law
from convstudy.solver.methods.base import GridMethod

_MOST_SHARED = 16  # the most cells or steps of the shared white noise, as a multiple of the finest grid's


@dataclass(frozen=True)
class GridSequence(LevelSequence):
    """The reference and the next finer levels are exact solutions, unless `why_inexact` says why they are grids.

    With the jumps fixed, an exact reference is every level's next finer level.
    """

    why_inexact: str = ""
    cells_follow: bool = False
    """Whether the cells were derived from the steps. `as_levels` then omits them, so rates stay against the steps."""

    def as_levels(self) -> Levels:
        return replace(super().as_levels(), cells=None) if self.cells_follow else super().as_levels()

    @property
    def exact_solutions(self) -> tuple[Level, ...]:
        """For each level, the exact solution for its own jumps, if there is one."""
        return () if self.why_inexact else tuple(level.off_grid for level in self.levels)

    @cached_property
    def columns(self) -> tuple[Level, ...]:
        return tuple(dict.fromkeys([self.reference, *self.levels, *self.next_finer, *self.exact_solutions]))

    def refines(self, key: str) -> bool:
        """Whether the levels differ in a key, or a single one is fitted against it."""
        return key == self.law.against or getattr(self.levels[0], key) != getattr(self.levels[-1], key)

    @cached_property
    def of_jumps(self) -> LevelSequence:
        """This sequence with the cells and steps removed from every level."""
        levels, next_finer = (tuple(level.off_grid for level in some) for some in (self.levels, self.next_finer))
        return LevelSequence(levels, next_finer, self.reference.off_grid, (), self.law, {})


@dataclass(frozen=True, eq=False)
class GridSequenceMaker:
    """Checks the user's levels and reference, and fills in what they leave open."""

    approximation: Approximation
    method: GridMethod
    observation: Observation
    specs: Levels
    reference: Level

    def sequence(self, limits: Limits) -> GridSequence:
        self.refuse_unused()
        rows, against = self._rows()
        limits.check("levels", len(rows), "levels", "Give fewer")
        levels = [_with(self._held, row) for row in self.spacing.completed(rows)]
        check_order(levels, against)
        for level in levels:
            self.spacing.check_steps(level, "levels")

        law, why = KEYS[against].law(self.approximation, 0.0), self._why_inexact(levels, against)
        step = self._step(levels, law)
        reference = _with(self._finer(levels, levels[-1], law, step, self.reference), self.reference.given_keys())
        check_reference(reference, levels[-1], against)
        step = min(step, law.position(reference[against]) - law.position(levels[-1][against]))
        next_finer = [_within(self._finer(levels, level, law, step, Level()), reference) for level in levels]
        if why:
            for level in (reference, *next_finer):
                self.spacing.check_steps(level, "reference")
        else:
            reference, next_finer = reference.off_grid, [finer.off_grid for finer in next_finer]
        follow = against == "steps" and self.specs.cells is None
        sequence = GridSequence(tuple(levels), tuple(next_finer), reference, (), law, {}, why, follow)
        self._check_white_noise(sequence)
        return sequence

    # What was given

    @property
    def _keys(self) -> list[str]:
        """The keys that may vary, in order of preference as the key that rates are fitted against."""
        keys = ["steps", self.approximation.scheme.key]
        return ["cells", *keys] if self.approximation.equation.dim else keys

    @property
    def is_automatic(self) -> bool:
        """Whether the user has given no grid, and no key that varies."""
        given = (getattr(keys, key) for keys in (self.specs, self.reference) for key in GRID_KEYS)
        return not any(given) and not any(isinstance(spec, str | tuple) for spec in vars(self.specs).values())

    def refuse_unused(self) -> None:
        specs, reference = self.specs, self.reference
        followed = {name for key, it in vars(specs).items() if isinstance(it, str) for name in formula(key, it).names}
        for group, given in (("levels", specs), ("reference", reference)):
            for key in (key for key, spec in vars(given).items() if spec is not None and key not in self._keys):
                if key == "mesh":
                    raise InputError(f"{group}.mesh would have no effect on a grid method. Give {group}.steps.")
                if key == "cells":
                    raise Inadmissible(f"With dim=0 there is no space, so {group}.cells would have no effect.")
                if not (group == "levels" and key == "n" and key in followed):
                    self.approximation.refuse_unused(group, key)
        if not isinstance(specs.radius, float | None) or reference.radius not in (None, specs.radius):
            raise Inadmissible(
                "A grid method keeps its domain. Give levels.radius one number, and no reference.radius."
            )

    def _rows(self) -> tuple[list[Row], str]:
        """The given values of each level, from coarse to fine, and the key that they are fitted against."""
        specs, reference = self.specs, self.reference
        given = {key: spec for key, spec in vars(specs).items() if spec is not None}
        formulas = {key: given.pop(key) for key, spec in vars(specs).items() if isinstance(spec, str)}
        if (
            not any(isinstance(spec, tuple) for spec in given.values())
            and self._keys[0] not in given.keys() | formulas.keys()
        ):
            given[self._keys[0]] = self.spacing.usual_counts(getattr(reference, self._keys[0]))
        count = max((len(spec) for spec in given.values() if isinstance(spec, tuple)), default=1)
        rows = [{key: it[k] if isinstance(it, tuple) else it for key, it in given.items()} for k in range(count)]
        rows = [{key: value for key, value in _followed(row, formulas).items() if key in self._keys} for row in rows]
        varied = [key for key in self._keys if key in rows[0] and len({row[key] for row in rows}) > 1]
        finer = [key for key in self._keys if getattr(reference, key) not in (None, rows[0].get(key))]
        against = [*varied, *(key for key in [*finer, *self._keys] if key in rows[0] and key in GRID_KEYS), "steps"][0]
        return sorted(rows, key=lambda row: KEYS[against].finer * row.get(against, 0)), against

    # Defaults

    @cached_property
    def spacing(self) -> Spacing:
        return Spacing(self.approximation, self.method, self.observation, self._held)

    @cached_property
    def _held(self) -> Level:
        """The keys that all levels share: the radius, and ε or N if the levels do not set it."""
        approximation, points, cut = self.approximation, self.observation, self.approximation.scheme.key
        extent = points.extent(approximation.domain)
        given = _with(Level(), {"radius": self.specs.radius, cut: getattr(self.reference, cut)})
        level = automatic.complete(approximation, given, extent, points.times, without="mesh")
        if level.radius is not None and level.radius <= extent:
            raise InputError(f"observe.x must lie inside the domain, but reaches {extent:g}. Raise levels.radius.")
        return level

    # Finer levels

    def _why_inexact(self, levels: list[Level], against: str) -> str:
        approximation, equation = self.approximation, self.approximation.equation
        causes = {
            "no exact solution is at hand with a reaction": equation.reaction_term,
            "no exact solution is at hand with white noise": approximation.has_white_noise,
            "no exact solution is at hand with this drift": approximation.needs_mesh,
            "the grid is fixed": against not in GRID_KEYS,
            "the cells are fixed": equation.dim and len(levels) > 1 and levels[0].cells == levels[-1].cells,
            "the reference was given a grid": self.reference.cells or self.reference.steps,
        }
        return next((cause for cause, holds in causes.items() if holds), "")

    def _step(self, levels: list[Level], law: Law) -> float:
        """The step to the next finer level, on the law's scale. Counts double, or keep the levels' ratio of 3 or 4."""
        steps = np.diff([law.position(level[law.against]) for level in levels]).tolist()
        if law.against not in GRID_KEYS:
            return law.step(steps)
        most = 4 if law.against == "steps" else 3
        own = (math.log(k) for k in range(3, most + 1) if steps and np.allclose(steps, math.log(k)))
        return next(own, math.log(2))

    def _finer(self, known: list[Level], level: Level, law: Law, step: float, given: Level) -> Level:
        """The level one step finer, or at the `given` reference. Other keys follow the `known` levels geometrically."""
        against = law.against
        value = getattr(given, against) or float(f"{law.advance(level[against], step):.12g}")
        positions, wanted = np.array([law.position(other[against]) for other in known]), law.position(value)
        values = {against: value}
        if len(known) > 1:
            k = int(np.clip(np.searchsorted(positions, wanted - 1e-9), 1, len(known) - 1))
            share = (wanted - positions[k]) / (positions[k] - positions[k - 1])
            for key in level.given_keys().keys() - {against}:
                last, ratio = known[k][key], known[k][key] / known[k - 1][key]
                values[key] = last if ratio == 1 or abs(share) < 1e-9 else float(f"{last * ratio**share:.12g}")
        elif against == "cells":
            crossing = self.approximation.equation.kernel.crossing_time
            values["steps"] = (
                level["steps"] * crossing(self.spacing.width / level["cells"]) / crossing(self.spacing.width / value)
            )
        if "cells" in values and given.cells is None:
            parity = 2 - int(level["cells"]) % 2  # the centre stays a node
            values["cells"] = parity * math.ceil(values["cells"] / parity - 1e-6)
        values["steps"] = self.spacing.whole_steps(values.get("steps", level["steps"]))
        finer = _with(level, values)
        is_refined = finer.steps != level.steps
        return replace(finer, steps=max(finer.steps or 1, self.spacing.least_steps(finer)[0])) if is_refined else finer

    def _check_white_noise(self, sequence: GridSequence) -> None:
        for key in GRID_KEYS if self.approximation.has_white_noise else ():
            counts = sorted({getattr(level, key) or 1 for level in sequence.columns})
            if math.lcm(*counts) > _MOST_SHARED * counts[-1]:
                raise InputError(
                    f"With white noise all grids are made up of the same small cells, so their {key} need a small "
                    f"common multiple. The levels and those finer than them have {counts}: let them double."
                )


def _with(level: Level, values: Mapping[str, Any]) -> Level:
    return replace(level, **values)


def _within(level: Level, reference: Level) -> Level:
    """The level, with each key that is finer than the reference's set to the reference's value."""
    return _with(level, {key: reference[key] for key in level.given_keys() if is_finer(level, reference, key)})


def _followed(row: Row, formulas: dict[str, str]) -> Row:
    """The row, plus the keys that are given as formulas in other keys. Cells and steps are rounded."""
    row, waiting = dict(row), dict(formulas)
    while waiting:
        key = next((key for key, text in waiting.items() if formula(key, text).names <= row.keys()), None)
        if key is None:
            key, text = next(iter(waiting.items()))
            other = min(formula(key, text).names - row.keys())
            raise InputError(f"levels.{key} follows levels.{other}, which needs a list such as [8,16,32].")
        text, at = waiting.pop(key), ", ".join(f"{name}={value:g}" for name, value in row.items())
        expression = formula(key, text)
        value = float(expression(**{name: np.float64(row[name]) for name in expression.names}))
        value = number(f"levels.{key}={text} at {at}", value, above=0)
        row[key] = round(value) if key in GRID_KEYS else value
    return row

"""The means that an estimate is asked for: its quantities at their points, checked, and the levels that serve them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.analysis.multilevel import RareEvents
from convstudy.levels import automatic
from convstudy.levels.grid_hierarchy import hierarchy_of
from convstudy.levels.hierarchy import MOST_LEVELS, Hierarchy
from convstudy.levels.small_jumps import by_size, has_paths_without_jumps, replacements
from convstudy.model.quantity import Quantity, QuantitySource
from convstudy.numerics.arrays import Floats
from convstudy.paths.corrections import LEAST_PATHS, Target
from convstudy.paths.design import admissible
from convstudy.refusal import Inadmissible, InputError
from convstudy.run.observation import Observed
from convstudy.run.problem import Problem
from convstudy.storage.fingerprint import fingerprint
from convstudy.storage.identity import Config
from convstudy.study.description import describe
from convstudy.study.estimate.tolerance import GivenTolerance, Tolerance
from convstudy.study.plan import duration
from convstudy.theory.tails import Tails

_MOST_OUTPUTS = 10_000
_COMPARED_AT = 1e-2  # the modelled bias at which theory compares the treatments of small jumps


@dataclass(frozen=True, eq=False)
class Output:
    """One number that is estimated. A function of all points has the last time and no place."""

    tails: Tails
    t: float
    x: Floats
    is_certain: bool

    @property
    def columns(self) -> dict[str, Any]:
        return {"quantity": self.tails.quantity.name, "t": self.t} | {
            f"x{k}": a for k, a in enumerate(self.x.tolist(), 1)
        }


class Means:
    """The means E f(Y) to estimate, with their levels. It checks the arguments, which `estimate` describes."""

    def __init__(
        self,
        problem: Problem,
        quantity: QuantitySource | Sequence[QuantitySource] = "y",
        tolerance: GivenTolerance = None,
        observe_t: Observed = None,
        observe_x: Observed = None,
        relative_tolerance: GivenTolerance = None,
    ) -> None:
        self.problem, self.equation, self.limits = problem, problem.equation, problem.limits
        sources: list[Any] = list(quantity) if isinstance(quantity, list | tuple | np.ndarray) else [quantity]
        if not sources:
            raise InputError("quantity is an empty list. Give at least one formula in y, such as quantity='y>3'.")
        firsts = [sources.index(source) for source in sources]  # a quantity that is repeated is estimated once
        self.tolerance = Tolerance.checked(tolerance, relative_tolerance, firsts)
        self._quantities = [Quantity(sources[k]) for k in dict.fromkeys(firsts)]
        self._arguments = quantity, tolerance, observe_t, observe_x, relative_tolerance
        with problem.within_floats():
            findings = admissible(problem.equation, None)
            problem.approximation.check_noise()
            self.points = points = problem.observe(observe_t, observe_x)
            if (count := len(points) * len(self._quantities)) > _MOST_OUTPUTS:
                raise InputError(
                    f"An estimate takes at most {_MOST_OUTPUTS:,} quantities times observed points, got {count:,}. "
                    "Give fewer in observe.t and observe.x."
                )
            needed = problem.until(points).for_means()
            tails = [Tails(needed.equation, each, points.t, points.x) for each in self._quantities]
            for each in tails:
                each.checked()
            self._as_asked = hierarchy_of(needed, points)
            self.hierarchy = _preferred(self._as_asked).continued(0, lambda level: set(level.rests))
            self.target = Target(self.hierarchy, tails, findings)
            self._check_least_work()
            self.first = self.target.correction(0, "Raise tolerance")
            self._check_variances()
        self.tolerance = replace(self.tolerance, widths=tuple(self.first.probe.widths))

    def _check_least_work(self) -> None:
        """Refuse at once if even the fewest levels and paths, which every tolerance needs, exceed the limits."""
        hierarchy, seconds = self.hierarchy, 0.0
        for k in range(MOST_LEVELS):
            level, size = hierarchy[k].level, hierarchy.size(k)
            seconds += LEAST_PATHS * self.target.seconds(k, 3 if k else 1)
            past = self.limits.exceeded(atoms=size, hours=seconds / 3600)
            if past:
                raise InputError(
                    f"{self.tolerance} is out of reach, as is any other: only levels beyond {level}, with "
                    f"{size:.2g} atoms, can bound the bias, and they take over {duration(seconds)} on one core. Weaker "
                    f"noise, a smaller noise.alpha or a box may help; or raise {' and '.join(past)}."
                )
            if hierarchy.is_asymptotic(k) or hierarchy.is_last(k):
                return

    def _check_variances(self) -> None:
        """Without a variance no interval holds. Importance sampling gives one to a quantity that grows like a power."""
        for tails in dict.fromkeys(each.tails for each in self.outputs if not each.is_certain):
            cause = tails.doubt
            if not cause and tails.lacks_variance and self.first.design.proposal is None:
                cause = "Y has a heavy tail, and this kernel or scheme allows no importance sampling"
            if cause:
                raise Inadmissible(
                    f"quantity={tails.quantity.name} may have no variance, since {cause}. No interval for its mean "
                    f"would hold. {tails.quantity.remedy}"
                )

    @property
    def other_treatments(self) -> list[str]:
        """What else small_jumps=auto may do with the small jumps."""
        if ways := replacements(self._as_asked):
            # Dropping them saves a mesh, or nothing.
            ways += ["drop"] if self.hierarchy.approximation.needs_mesh or self.small_jumps == "gaussian" else []
        return [way for way in ways if way != self.small_jumps]

    def with_small_jumps(self, way: str) -> "Means":
        return Means(self.problem.with_equation(small_jumps=way), *self._arguments)

    @cached_property
    def outputs(self) -> list[Output]:
        points, certain, outputs = self.points, self._certain, list[Output]()
        for tails, width in zip(self.target.tails, self.first.probe.widths, strict=True):
            if width == len(points):
                is_certain = certain if tails.quantity.is_formula else np.full(width, certain.all())
                outputs += map(
                    Output, [tails] * width, points.t.tolist(), points.x, is_certain | tails.quantity.is_constant
                )
            else:
                outputs.append(
                    Output(tails, float(points.times.max()), np.full(self.equation.dim, np.nan), all(certain))
                )
        return outputs

    @cached_property
    def unseen(self) -> RareEvents:
        change, rows = functools.cache(Tails.change), []
        for each in self.outputs:
            size, jumps = self.hierarchy.usual_jump(each.t)
            rows.append((0.0, 0.0, 0.0) if each.is_certain else (each.tails.spread, change(each.tails, size), jumps))
        return RareEvents(*np.transpose(rows))

    @property
    def _certain(self) -> np.ndarray:
        """The points that no noise reaches: at the start, on a wall that absorbs, or where σ vanishes on Y0."""
        equation, points = self.equation, self.points
        if equation.free_field:
            return np.zeros(len(points), dtype=bool)
        is_silent = self.first.design.forecasters[0].silent
        on_wall = np.tile(equation.kernel.vanishes_at(points.places), len(points.times))
        return is_silent | on_wall | ((points.t == 0) & (not equation.stationary))

    @property
    def small_jumps(self) -> str:
        """How the levels treat the jumps that they omit."""
        return self.hierarchy.approximation.equation.small_jump_treatment

    @cached_property
    def config(self) -> Config:
        sources, names = [each.source for each in self._quantities], [each.name for each in self._quantities]
        config = describe(self.problem) | self.points.config(self.problem.approximation.domain)
        config |= {"quantity": names if names[1:] else names[0]} | self.tolerance.config
        config["small_jumps"] = self.equation.small_jumps  # auto stays, since its choice depends on the tolerance
        if all(each.is_formula for each in self._quantities):
            return config
        return config | {
            "quantity": {"repeatable": False, "python": ", ".join(names), "fingerprint": fingerprint(sources)}
        }

    @cached_property
    def notes(self) -> list[str]:
        """The warnings that are known before any path is drawn."""
        hierarchy = self.hierarchy
        with self.problem.within_floats():
            notes = hierarchy.problem.notes(self.target.findings[1.0], hierarchy[0].level)
            high = {tails.growth for tails in self.target.tails if tails.growth > 2}
            notes += automatic.existence_notes(hierarchy.approximation, hierarchy[2].level, [1.0, *sorted(high)])
        if self.problem.has_own_method:
            notes.append("The value is that to which your method tends. A study tests whether it is the solution's.")
        return notes


def _preferred(asked: Hierarchy) -> Hierarchy:
    """The hierarchy whose treatment of the small jumps theory expects to be cheapest, unless the equation names one."""
    problem, points = asked.problem, asked.points
    if problem.equation.replaces_small_jumps and has_paths_without_jumps(asked):
        return hierarchy_of(problem.with_equation(small_jumps="drop"), points)
    return by_size(asked, lambda other: hierarchy_of(other, points), _COMPARED_AT)[0]

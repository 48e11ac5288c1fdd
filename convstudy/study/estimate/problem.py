"""An estimate with everything checked."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.coupling import automatic
from convstudy.coupling.corrections import LEAST_PATHS, Correction, Target
from convstudy.coupling.design import admissible
from convstudy.coupling.hierarchy import MOST_LEVELS, Hierarchy
from convstudy.coupling.limits import Limits
from convstudy.coupling.observation import Observation, Observed, observe
from convstudy.coupling.small_jumps import by_size, has_paths_without_jumps
from convstudy.estimation.multilevel import Unseen
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.quantity import Quantity, QuantitySource
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible, InputError, choice, number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.schemes.truncation import Truncation
from convstudy.sampling.streams import check_seed
from convstudy.solver.choice import SOLVERS, check_tolerance
from convstudy.storage.fingerprint import fingerprint
from convstudy.storage.identity import Config
from convstudy.study.description import describe
from convstudy.study.float_range import within_floats
from convstudy.study.plan import duration
from convstudy.theory.tails import Tails

_MOST_OUTPUTS = 10_000
_LEAST_TOLERANCE = 1e-70  # the fourth powers of such deviations are still floats
_COMPARED_AT = 1e-3  # a bias that stands for the tolerance, on which the levels must not depend


@dataclass(frozen=True)
class _Keys:
    """Those of the stored config."""

    equation: Equation = field(metadata={"key": ""})
    scheme: Scheme
    domain: str
    observe_t: Any = field(metadata={"key": "observe.t"})
    observe_x: Any = field(metadata={"key": "observe.x"})
    seed: int
    solver: str
    solver_tolerance: float
    limits: Limits
    quantity: Any
    tolerance: float

    @property
    def resolved(self) -> "_Keys":
        return self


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


class Problem:
    """Making one checks it. `estimate` describes the arguments."""

    def __init__(
        self,
        equation: Equation,
        quantity: QuantitySource | Sequence[QuantitySource] = "y",
        tolerance: float = 0.01,
        scheme: Scheme | None = None,
        observe_t: Observed = None,
        observe_x: Observed = None,
        seed: int = 0,
        domain: str = "ball",
        solver: str = "auto",
        solver_tolerance: float = 1e-10,
        limits: Limits | None = None,
    ) -> None:
        self._asked = Approximation(equation, scheme or Truncation(), domain_of(domain))
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits must be a convstudy.Limits, got {limits!r}.")
        self.equation, self.limits = equation, limits or Limits()
        self.tolerance = number("tolerance", tolerance, above=0)
        if self.tolerance < _LEAST_TOLERANCE:
            raise InputError(
                f"tolerance={self.tolerance:g} is out of reach. Give at least {_LEAST_TOLERANCE:g}, "
                "and scale the quantity up if it is that small."
            )
        sources: list[Any] = list(quantity) if isinstance(quantity, list | tuple | np.ndarray) else [quantity]
        if not sources:
            raise InputError("quantity is an empty list. Give at least one formula in y, such as quantity='y>3'.")
        self._quantities = [Quantity(source) for k, source in enumerate(sources) if source not in sources[:k]]
        solving = check_seed(seed), choice("solver", solver, SOLVERS), check_tolerance(solver_tolerance)
        with self.within_floats():
            findings = admissible(equation, None)
            self._asked.check_noise()
            self.points = points = observe(
                observe_t, observe_x, equation.dim, equation.horizon, self.limits, self._asked.domain
            )
            if (count := len(points) * len(self._quantities)) > _MOST_OUTPUTS:
                raise InputError(
                    f"An estimate takes at most {_MOST_OUTPUTS:,} quantities times observed points, got {count:,}. "
                    "Give fewer in observe.t and observe.x."
                )
            # Nothing after the last observed time matters.
            needed = replace(equation, horizon=float(points.times.max()) or equation.horizon)
            tails = [Tails(needed, each, points.t, points.x) for each in self._quantities]
            for each in tails:
                each.checked()
            self.target = Target(_hierarchy(replace(self._asked, equation=needed), points), tails, findings, *solving)
            self._check_least_work()
            self.first = self.correction(0)
            self._check_variances()

    def within_floats(self) -> contextlib.AbstractContextManager[None]:
        return within_floats(self.equation)

    def _check_least_work(self) -> None:
        """Refuse at once if the fewest paths of the levels that any tolerance takes are past the limits."""
        hierarchy, seconds = self.target.hierarchy, 0.0
        for k in range(MOST_LEVELS):
            level, size = hierarchy[k].level, hierarchy.size(k)
            seconds += LEAST_PATHS * self.target.seconds(k, 3 if k else 1)
            past = self.limits.exceeded(atoms=size, hours=seconds / 3600)
            if past:
                raise InputError(
                    f"tolerance={self.tolerance:g} is out of reach, as is any other: only levels beyond {level}, with "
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
                cause = "Y has a heavy tail, and atoms cannot be planted for this kernel or scheme"
            if cause:
                raise Inadmissible(
                    f"quantity={tails.quantity.name} may have no variance, since {cause}. No interval for its mean "
                    f"would hold. {tails.quantity.remedy}"
                )

    def correction(self, number: int) -> Correction:
        """Refuses a level past the limits, or on whose domain Y0 is not defined."""
        approximation, level = self.target.hierarchy.approximation, self.target.hierarchy[number].level
        terms = self.target.hierarchy.size(number) + approximation.discarded(level)
        self.limits.check("atoms", terms, f"atoms per path at level {number} ({level})", "Raise tolerance")
        approximation.equation.check_free(approximation.domain.radius_of(level), approximation.domain)
        return self.target.correction(number)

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
    def unseen(self) -> Unseen:
        change, rows = functools.cache(Tails.change), []
        for each in self.outputs:
            size, jumps = self.target.hierarchy.usual_jump(each.t)
            rows.append((0.0, 0.0, 0.0) if each.is_certain else (each.tails.spread, change(each.tails, size), jumps))
        return Unseen(*np.transpose(rows))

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
        """What the levels do with them."""
        return self.target.hierarchy.approximation.equation.small_jump_treatment

    @cached_property
    def config(self) -> Config:
        asked, target, sources = self._asked, self.target, [each.source for each in self._quantities]
        names = [each.name for each in self._quantities]
        keys = _Keys(
            self.equation, asked.scheme, asked.domain.name, self.points.times.tolist(),
            self.points.spelled(asked.domain), target.seed, target.solver, target.solver_tolerance, self.limits,
            names if names[1:] else names[0], self.tolerance,
        )  # fmt: skip
        config = describe(keys)
        if self.equation.small_jumps == "auto":
            config["small_jumps"] = self.small_jumps
        if all(each.is_formula for each in self._quantities):
            return config
        return config | {
            "quantity": {"repeatable": False, "python": ", ".join(names), "fingerprint": fingerprint(sources)}
        }

    @cached_property
    def notes(self) -> list[str]:
        """What is known before any path."""
        hierarchy, equation = self.target.hierarchy, self.equation
        notes = [
            f"{it.name} is not checkable: {it.reason}"
            for it in self.target.findings[1.0]
            if it.status == "not checkable"
        ]
        notes += (
            equation.noise.notes
            + equation.sigma.overflow_notes
            + (equation.reaction_term.overflow_notes if equation.reaction_term else [])
        )
        with self.within_floats():
            return notes + automatic.existence_notes(hierarchy.approximation, hierarchy[2].level, [1.0])


def _hierarchy(approximation: Approximation, points: Observation) -> Hierarchy:
    """With the cheapest way to treat the small jumps, unless the equation names one."""
    asked = Hierarchy(approximation, points)
    if approximation.equation.replaces_small_jumps and has_paths_without_jumps(asked):
        return Hierarchy(replace(approximation, equation=replace(approximation.equation, small_jumps="drop")), points)
    return by_size(asked, lambda other: Hierarchy(other, points), _COMPARED_AT)[0]

"""What a study, a simulation and an estimate all start from: an equation, and how its paths are drawn and solved."""

import contextlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar

from convstudy.model.assumptions import Finding
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.float_range import within_floats
from convstudy.model.levels import Level, Levels
from convstudy.refusal import Inadmissible, InputError, choice
from convstudy.run.limits import Limits
from convstudy.run.observation import Observation, Observed, observe
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.schemes.truncation import Truncation
from convstudy.sampling.streams import check_seed
from convstudy.solver.choice import SOLVERS, check_tolerance, compiles
from convstudy.solver.fast.base import DEFAULT_TOLERANCE
from convstudy.solver.methods.base import GridMethod, Method, OnAtoms
from convstudy.solver.methods.elements import FiniteElement
from convstudy.solver.methods.heat import FiniteDifference, Spectral


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments shared by `Study`, `simulate` and `estimate`, which document them. They are checked when given."""

    equation: Equation = field(metadata={"key": ""})
    scheme: Scheme | None = None
    domain: str = "ball"
    seed: int = 0
    solver: str = "auto"
    solver_tolerance: float = DEFAULT_TOLERANCE
    limits: Limits = field(default_factory=Limits)
    method: Method | str = field(default_factory=OnAtoms)

    _has_mesh: ClassVar[bool] = False
    _in_law: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not isinstance(self.limits, Limits):
            raise InputError(f"limits must be a convstudy.Limits, got {self.limits!r}.")
        vars(self).update(
            scheme=self.approximation.scheme,
            domain=self.approximation.domain.name,
            seed=check_seed(self.seed),
            solver=choice("solver", self.solver, SOLVERS),
            solver_tolerance=check_tolerance(self.solver_tolerance),
            method=_method_of(self.method),
        )
        if method := self.grid_method:
            method.check_equation(self.equation)
            if self.equation.stationary:
                raise Inadmissible(f"method={method.name} starts at the time 0. Drop stationary, or the method.")

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Problem":
        """Make a problem from a command's `arguments`, and remove the ones used from that dict."""
        return cls(**{each.name: arguments.pop(each.name) for each in fields(cls) if each.name in arguments})

    @cached_property
    def approximation(self) -> Approximation:
        meshless = not (self._has_mesh or isinstance(_method_of(self.method), GridMethod))
        found = Approximation(
            self.equation, self.scheme or Truncation(), domain_of(self.domain), meshless, self._in_law
        )
        return replace(found, meshless=False) if found.is_ordinary and not compiles(self.equation) else found

    def for_levels(self, *given: Level | Levels) -> "Problem":
        """The problem for levels that the user gave. A mesh asks for the lattice, also where none is needed."""
        return self if all(each.mesh is None for each in given) else self.with_mesh()

    def with_mesh(self) -> "Problem":
        """The problem whose drift and reaction are on a mesh, also where none is needed."""
        return self._as(_OnLattice)

    def for_means(self) -> "Problem":
        """The problem for an estimate, which needs only the law of Y at its points, and no path that `sample` gives."""
        return self._as(_InLaw).loosened()

    def loosened(self) -> "Problem":
        """The problem with a looser default solver_tolerance, if a jump multiplies the whole field.

        There each digit costs time, and those beyond the fourth are lost in a sampling error or a level's bias.
        """
        if self.equation.multiplies_field and self.solver_tolerance == Problem.solver_tolerance:
            return replace(self, solver_tolerance=1e-4)
        return self

    def _as(self, kind: type["Problem"]) -> "Problem":
        return kind(**{each.name: getattr(self, each.name) for each in fields(self)})

    @property
    def grid_method(self) -> GridMethod | None:
        """The grid method, or None if the levels are solved by the recursion over the atoms."""
        return self.method if isinstance(self.method, GridMethod) else None

    @property
    def has_own_method(self) -> bool:
        """Whether the method is the user's, so that neither its order nor its cost is known."""
        return self.grid_method is not None and self.grid_method.expected_order is None

    @property
    def resolved(self) -> "Problem":
        """The object whose fields a stored config records. A problem has nothing to resolve, so it is its own."""
        return self

    def with_equation(self, **changes: Any) -> "Problem":
        return replace(self, equation=replace(self.equation, **changes))

    def until(self, points: Observation) -> "Problem":
        """This problem with its horizon cut to the last observed time, since later noise has no effect."""
        return self.with_equation(horizon=float(points.times.max()) or self.equation.horizon)

    def observe(self, t: Observed, x: Observed) -> Observation:
        return observe(t, x, self.equation.dim, self.equation.horizon, self.limits, self.approximation.domain)

    def within_floats(self, **levels: object) -> contextlib.AbstractContextManager[None]:
        return within_floats(self.equation, **levels)

    def notes(self, findings: list[Finding], level: Level) -> list[str]:
        """What the user should know of the assumptions, the noise, σ and the method. `level` is the coarsest."""
        notes = sorted({f"{it.name} is not checkable: {it.reason}" for it in findings if it.status == "not checkable"})
        return notes + self.equation.notes + self.method_notes(level)

    @property
    def overflow_advice(self) -> str:
        if self.has_own_method:
            return "Your method may be unstable on this grid, or return values that are not finite."
        return "Try weaker noise or a bounded σ."

    def method_notes(self, level: Level) -> list[str]:
        if self.has_own_method and (self.approximation.has_white_noise or self.approximation.jump_drift(level)):
            return [
                "The noise has more than its jumps: white noise, or a drift in place of small ones. The method gets "
                "that only from Grid.increments, and solves another equation without it."
            ]
        return []


class _OnLattice(Problem):
    """A class and not a field, since the fields are config keys."""

    _has_mesh = True


class _InLaw(Problem):
    _in_law = True


def _method_of(given: object) -> Method:
    """Return a given method object, or the built-in method with a given name."""
    if isinstance(given, str | None):
        ready = {each.name: each for each in (OnAtoms(), FiniteDifference(), Spectral(), FiniteElement())}
        return ready[choice("method", given or OnAtoms.name, ready)]
    if not isinstance(given, Method):
        hint = "CustomMethod(step)" if callable(given) and not isinstance(given, type) else "FiniteDifference()"
        raise InputError(f"method must be a method object, got {given!r:.60}. Try convstudy.{hint}.")
    return given

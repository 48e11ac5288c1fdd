"""The two kinds of study, whose levels are solved exactly or on grids, and what each is made with."""

from dataclasses import dataclass
from typing import Any, cast

from convstudy.coupling.design import Design
from convstudy.coupling.grids.design import GridDesign
from convstudy.coupling.grids.ladder import LadderMaker
from convstudy.coupling.ladder import Ladder, build_ladder
from convstudy.coupling.limits import Limits
from convstudy.coupling.observation import Observation
from convstudy.estimation.measures import Measure
from convstudy.estimation.record import Record, Theory
from convstudy.model.equation import Equation
from convstudy.model.levels import Level, Levels
from convstudy.refusal import InputError, choice
from convstudy.sampling.approximation import Approximation
from convstudy.solver.methods.base import GridMethod, Method, OnAtoms
from convstudy.solver.methods.heat import FiniteDifference, Spectral
from convstudy.study.grid_recording import grid_record, grid_theory
from convstudy.study.recording import record_of, theory_of


class Kind:
    """The levels are solved exactly, and the theorems bound their errors."""

    def check(self, equation: Equation) -> None:
        """Refuse an equation that the method does not solve."""

    def ladder(
        self, approximation: Approximation, levels: Levels, reference: Level, points: Observation, limits: Limits
    ) -> Ladder:
        return build_ladder(approximation, levels, reference, points, limits)

    def design(self, *parts: Any) -> Design:
        return Design(*parts)

    def theory(self, design: Design) -> Theory:
        return theory_of(design)

    def record(self, design: Design, measure: Measure) -> Record:
        return record_of(design, measure)

    def source(self, design: Design) -> str:
        """For a plan: where the expected rates come from, unless from the theorems."""
        return "expected by scaling" * design.bounds[0].by_scaling

    def reference(self, design: Design) -> str:
        return str(design.ladder.reference)

    def solver(self, design: Design) -> str:
        return f"the {design.method} solver"


@dataclass(frozen=True)
class _OnGrids(Kind):
    method: GridMethod

    def check(self, equation: Equation) -> None:
        self.method.check_equation(equation)

    def ladder(
        self, approximation: Approximation, levels: Levels, reference: Level, points: Observation, limits: Limits
    ) -> Ladder:
        return LadderMaker(approximation, self.method, points, levels, reference).ladder(limits)

    def design(self, *parts: Any) -> Design:
        return GridDesign(*parts, grid_method=self.method)  # type: ignore[misc]

    def theory(self, design: Design) -> Theory:
        return grid_theory(cast(GridDesign, design))

    def record(self, design: Design, measure: Measure) -> Record:
        return grid_record(cast(GridDesign, design), measure)

    def source(self, design: Design) -> str:
        return "as the method states them" if self.method.expected_order is None else "expected by scaling"

    def reference(self, design: Design) -> str:
        return "the exact solution at " * bool(design.solved) + str(design.ladder.reference)

    def solver(self, design: Design) -> str:
        return f"method={self.method.name}" + ", whose time is a guess" * (self.method.expected_order is None)


EXACT = Kind()


def kind_of(method: Method) -> Kind:
    return _OnGrids(method) if isinstance(method, GridMethod) else EXACT


def method_of(given: object) -> Method:
    """A method as it is, or a built-in one by its name."""
    if isinstance(given, str | None):
        ready = {each.name: each for each in (OnAtoms(), FiniteDifference(), Spectral())}
        return ready[choice("method", given or OnAtoms.name, ready)]
    if not isinstance(given, Method):
        hint = "CustomMethod(step)" if callable(given) and not isinstance(given, type) else "FiniteDifference()"
        raise InputError(f"method must be a method object, got {given!r:.60}. Try convstudy.{hint}.")
    return given

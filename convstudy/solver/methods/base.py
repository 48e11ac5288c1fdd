"""The interface of a method, which turns one level's noise into a solution: exactly on the atoms, or on a grid."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid_noise import GridNoise


class Method(ABC):
    """How a level's noise becomes a solution."""

    name: ClassVar[str]


@dataclass(frozen=True)
class OnAtoms(Method):
    """The paper's recursion, which solves the equation exactly for a level's atoms."""

    name: ClassVar[str] = "atoms"


class Effort(NamedTuple):
    """A solver's seconds for each path and for each batch, its bytes for each path, and the values that it computes."""

    seconds: float
    overhead: float
    bytes: float
    values: float


class LevelSolver(ABC):
    """A grid method at one level."""

    @abstractmethod
    def __call__(self, noise: GridNoise, t: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Y (P, m) and its round-off, at the times (m,) and the places (P, m, d), or (1, m, d) for all paths."""

    @abstractmethod
    def effort(self, points: int) -> Effort:
        """What that takes. No result depends on it."""

    @property
    def shared_bytes(self) -> float:
        """The memory that all paths share, such as a factorisation's."""
        return 0.0


class GridMethod(Method):
    """A method whose levels have cells and steps."""

    noise_cells_per_cell: ClassVar[int] = 2
    """Into how many parts along each axis it cuts a cell's white noise."""
    expected_order: ClassVar[float | None] = None
    """The order in h of its error for a jump long ago, if that is known."""
    reads_nearest_node: ClassVar[bool] = True
    """Whether its value at a place is that of the nearest node."""
    paths_at_once: ClassVar[int] = 1
    """How many paths the processor takes together. A batch with a remainder costs as much as the next multiple."""

    @abstractmethod
    def check_equation(self, equation: Equation) -> None:
        """Refuse an equation that it does not solve."""

    @abstractmethod
    def solver_for(self, approximation: Approximation, level: Level) -> LevelSolver: ...

    def stability_limit(self, equation: Equation, h: float) -> tuple[float, str]:
        """The limit of stability, and the sentence that states it."""
        return math.inf, ""

    def stated_rate(self, p: float) -> float | None:
        """The rate that its author expects."""
        return None

    @abstractmethod
    def step_latex(self) -> list[str]:
        """One step, as formulas."""


class HeatMethod(GridMethod):
    """A method for the heat equation on a box, which takes σ and the reaction at the start of a step."""

    def check_equation(self, equation: Equation) -> None:
        if not equation.kernel.is_heat_in_a_box:
            raise Inadmissible(
                f"method={self.name} solves the heat equation on a box. Give kernel=heat with kernel.boundary="
                "periodic, dirichlet or neumann, or bring a method of your own as a CustomMethod."
            )
        if equation.dim > 2:
            raise Inadmissible(f"method={self.name} serves dim=1 and dim=2, got dim={equation.dim}. Lower dim.")

    def stability_limit(self, equation: Equation, h: float) -> tuple[float, str]:
        if not (reaction := equation.reaction_term):
            return math.inf, ""
        return 2 / reaction.lipschitz if reaction.lipschitz else math.inf, (
            f"The reaction is explicit, and its slope reaches {reaction.lipschitz:.3g}: it needs Δt ≤ 2/slope"
        )

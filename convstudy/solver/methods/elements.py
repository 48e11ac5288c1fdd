"""Linear finite elements with the θ-scheme, for the heat equation on a box."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from convstudy.formulas.latex import number_latex
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.refusal import number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid import Grid
from convstudy.solver.methods.base import HeatMethod, LevelSolver
from convstudy.solver.methods.element_scheme import ThetaScheme, largest_eigenvalue
from convstudy.solver.methods.element_solver import ElementSolver
from convstudy.solver.methods.mesh import Mesh


@dataclass(frozen=True)
class FiniteElement(HeatMethod):
    """Linear elements in space and the θ-scheme in time, for the heat equation on an interval or a square.

    With the mass matrix M, and K for the diffusion and the damping, a step solves
    (M + θ·Δt·K)·U' = (M − (1 − θ)·Δt·K)·U + load. The load is the integral of each hat function against
    σ(U)·ΔΛ + Δt·f(U). A jump acts at its own place, and a place is read by linear interpolation.

    Parameters
    ----------
    theta : float
        1 for implicit Euler, 0.5 for Crank–Nicolson, and 0 for explicit Euler. Below 0.5 a long step is refused.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), cs.Gamma(), initial="sin(pi*x)", horizon=0.25)
    >>> study = cs.Study(equation, method=cs.FiniteElement(), levels=cs.Levels(cells=[8, 16, 32]), p=2, samples=50)
    >>> study.run().errors.steps.tolist()
    [16, 64, 256]
    """

    name: ClassVar[str] = "finite_element"
    expected_order, noise_cells_per_cell, reads_nearest_node, paths_at_once = 2.0, 4, False, 16

    theta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", number("method.theta", self.theta, at_least=0, at_most=1))

    def solver_for(self, approximation: Approximation, level: Level) -> LevelSolver:
        return ElementSolver(approximation, ThetaScheme(Mesh(Grid(approximation.equation, level)), self.theta))

    def stability_limit(self, equation: Equation, h: float) -> tuple[float, str]:
        """A step multiplies a mode by (1 − (1 − θ)·λ·Δt + f′·Δt)/(1 + θ·λ·Δt), which must not fall below −1."""
        if self.theta >= 0.5:
            return super().stability_limit(equation, h)
        kernel: Any = equation.kernel
        c, slope = largest_eigenvalue(kernel, h), equation.reaction_term.lipschitz if equation.reaction_term else 0.0
        fastest = f"{c:.4g}·diffusivity/h²"
        if kernel.damping:
            fastest = f"({fastest} + damping)"
        rule = f"(1 − 2θ)·{fastest} + the reaction's slope" if slope else f"(1 − 2θ)·{fastest}"
        excess = (1 - 2 * self.theta) * (c * kernel.diffusivity / h**2 + kernel.damping) + slope
        return 2 / excess if excess > 0 else math.inf, f"With method.theta={self.theta:g} it needs Δt ≤ 2/({rule})"

    def step_latex(self) -> list[str]:
        step = r"(M + \theta\,\Delta t\,K)\,U_{n+1} = (M - (1 - \theta)\,\Delta t\,K)\,U_n + b_n"
        return [
            rf"{step},\quad \theta = {number_latex(self.theta)}",
            r"b_{n,i} = \int \psi_i\,(\sigma(U_n)\,\Delta\Lambda_n + \Delta t\,f(U_n))",
        ]

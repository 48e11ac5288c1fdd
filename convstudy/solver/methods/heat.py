"""The two built-in grid methods for the heat equation on a box: finite differences and spectral Galerkin."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import number_latex
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid import Grid
from convstudy.solver.methods.base import HeatMethod
from convstudy.solver.methods.modes import Modes
from convstudy.solver.methods.smoothed import SmoothedDifferences, SmoothedSpectral
from convstudy.solver.methods.stepping import ModalSolver

_FORCED = r"U_n + \sigma(U_n)\,\Delta\Lambda_n + \Delta t\,f(U_n)"
_PROJECTED_FROM = {1: 2**16, 2: 2**10}  # by dimension, the least cells from which `initial` is projected


class _HeatMethod(HeatMethod):
    """It adds the noise and the reaction, both taken at the step's start, and then takes a step of the heat flow."""

    @abstractmethod
    def _factors(self, decay: Floats) -> Floats:
        """What a step multiplies a mode by, given its rate of decay times Δt."""

    def _amplification(self, grid: Grid, frequencies: Floats) -> Floats:
        kernel: Any = grid.equation.kernel
        squares = frequencies**2 if kernel.dim == 1 else np.add.outer(frequencies**2, frequencies**2)
        return self._factors((kernel.diffusivity * squares + kernel.damping) * grid.dt)


def _projected(grid: Grid, modes: Modes) -> Floats:
    """The initial condition, from its values at the nodes."""
    flow: Any = grid.equation.free_function
    values = np.broadcast_to(flow.given(np.zeros(len(grid.nodes)), grid.nodes), len(grid.nodes))
    return modes.coefficients(values.reshape(1, *grid.shape), grid.cell_count_per_axis)[0]


@dataclass(frozen=True)
class FiniteDifference(_HeatMethod):
    """Central differences in space and the θ-scheme in time, for the heat equation on a box in d = 1 or 2.

    Each node takes the jumps of its cell during a step, divided by the cell's volume and multiplied by σ at the step's
    start. They are added, and then the θ-step is taken. Between nodes, the nearest is read.

    Parameters
    ----------
    theta : float
        1 for implicit Euler, 0.5 for Crank–Nicolson, and 0 for explicit Euler. Below 0.5 a long step is refused.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma(), horizon=0.25)
    >>> study = cs.Study(equation, method=cs.FiniteDifference(), levels=cs.Levels(cells=[8, 16, 32]), p=2, samples=50)
    >>> study.run().errors.steps.tolist()
    [16, 64, 256]
    """

    name: ClassVar[str] = "finite_difference"
    expected_order = 1.0

    theta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", number("method.theta", self.theta, at_least=0, at_most=1))

    def solver_for(self, approximation: Approximation, level: Level) -> ModalSolver:
        grid = Grid(approximation.equation, level)
        kernel: Any = grid.equation.kernel
        modes = Modes.of_nodes(kernel.wall_conditions, grid.extent[0], kernel.own_space.width, grid.cell_count_per_axis)

        def amplify() -> Floats:
            return self._amplification(grid, 2 / grid.h * np.sin(modes.frequencies * grid.h / 2))

        solver = SmoothedDifferences if grid.smoothing else ModalSolver
        return solver(approximation, grid, modes, True, amplify, partial(_projected, grid, modes))

    def _factors(self, decay: Floats) -> Floats:
        return (1 - (1 - self.theta) * decay) / (1 + self.theta * decay)

    def stability_limit(self, equation: Equation, h: float) -> tuple[float, str]:
        kernel: Any = equation.kernel
        excess = (1 - 2 * self.theta) * (4 * kernel.dim * kernel.diffusivity / h**2 + kernel.damping)
        rule = "h²/(2d·diffusivity·(1 − 2θ))" if not kernel.damping else "2/((1 − 2θ)·(4d·diffusivity/h² + damping))"
        own = 2 / excess if excess > 0 else math.inf, f"With method.theta={self.theta:g} it needs Δt ≤ {rule}"
        return min(own, super().stability_limit(equation, h))

    def step_latex(self) -> list[str]:
        step = r"(1 - \theta\,\Delta t\,A_h)\,U_{n+1} = (1 + (1 - \theta)\,\Delta t\,A_h)"
        return [rf"{step}\,({_FORCED}),\quad \theta = {number_latex(self.theta)}"]


@dataclass(frozen=True)
class Spectral(_HeatMethod):
    """Galerkin's method in the first `cells` eigenfunctions on each axis, with exponential Euler steps.

    It solves the heat equation on a box in d = 1 or 2. A jump is projected from its own place, and multiplied by σ
    there at the step's start. A drift, a reaction and white noise are projected from twice as many nodes as modes.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), cs.Gamma(), initial="sin(pi*x)", horizon=0.25)
    >>> study = cs.Study(equation, method=cs.Spectral(), levels=cs.Levels(cells=[8, 16, 32]), p=2, samples=50)
    >>> study.run().rates.against[0]
    'cells'
    """

    name: ClassVar[str] = "spectral"
    expected_order, noise_cells_per_cell, reads_nearest_node = math.inf, 4, False

    def solver_for(self, approximation: Approximation, level: Level) -> ModalSolver:
        equation, count = approximation.equation, int(level["cells"])
        grid, fine = (
            Grid(equation, replace(level, cells=cells))
            for cells in (2 * count, max(2 * count, _PROJECTED_FROM[equation.dim]))
        )
        kernel: Any = equation.kernel
        modes = Modes(kernel.wall_conditions, grid.extent[0], kernel.own_space.width, count)
        solver = SmoothedSpectral if grid.smoothing else ModalSolver
        return solver(
            approximation,
            grid,
            modes,
            False,
            lambda: self._amplification(grid, modes.frequencies),
            lambda: _projected(replace(fine), modes),
        )

    def _factors(self, decay: Floats) -> Floats:
        return np.exp(-decay)

    def step_latex(self) -> list[str]:
        return [rf"U_{{n+1}} = e^{{\Delta t\,A}}\,P_N\,({_FORCED})"]

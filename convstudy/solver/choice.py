"""Chooses between the direct and the fast solver by fixed cost formulas, so no result depends on the machine."""

import math
from typing import TYPE_CHECKING

from convstudy import refusal
from convstudy.model.equation import Equation
from convstudy.model.kernels.base import Kernel
from convstudy.model.sigma import Sigma
from convstudy.solver.fast.base import DEFAULT_TOLERANCE, FastSolver, Load
from convstudy.solver.fast.cone import ConeSolver
from convstudy.solver.fast.fractional import FractionalSolver
from convstudy.solver.fast.heat import BoxHeatSolver, HeatSolver
from convstudy.solver.fast.response import ResponseSolver
from convstudy.solver.pair_costs import MEASURED_SHARE, PAIR_SECONDS, pairwise_seconds

if TYPE_CHECKING:
    from convstudy.model.kernels.rows import Row

SOLVERS = ("auto", "direct", "fast")

CLEAR_GAIN = 1.15  # the cost formulas are rough, so auto takes the fast solver only if it looks this much faster
LEAST_FAST_ATOMS = 300  # below this, setting up any fast solver costs more than it saves
LEAST_GRID_POINTS = 1000  # from this many observed points on, the fast solver itself reads a single level
READ_LEVEL_SECONDS = 0.3e-9  # what a further column and its uncertainty add to a pair with an observed point
CUSTOM_KERNEL_SLOWDOWN = 10.0  # the rows of a Python function do not vectorise

_FAST_SOLVERS: dict[str, type[FastSolver]] = {
    "heat": HeatSolver,
    "heat on a box": BoxHeatSolver,
    "response": ResponseSolver,
    "cone": ConeSolver,
    "fractional": FractionalSolver,
}


def fast_solver(kernel: Kernel, row: "Row | None" = None) -> FastSolver | None:
    return _FAST_SOLVERS[kernel.fast_solver_name](kernel, row) if kernel.fast_solver_name else None


def compiles(equation: Equation) -> bool:
    """Whether σ and the reaction have a compiled form. Even a formula may lack one, so only a trial tells."""
    functions = [each for each in (equation.sigma, equation.reaction_term) if each]
    if all(each.compiled_as and (each.compiled_as != "expr" or each.affine) for each in functions):
        return True  # this spares loading numba
    from convstudy.solver.compiled_sigma import compile_sigma

    return all(map(compile_sigma, functions))


def check_tolerance(tolerance: float) -> float:
    return refusal.number("solver_tolerance", tolerance, at_least=1e-15, at_most=1e-2)


def choose(
    solver: str,
    kernel: Kernel,
    sigma: Sigma,
    atoms: float,
    levels: int,
    duration: float,
    width: float,
    tolerance: float = DEFAULT_TOLERANCE,
    distance: float = 0.0,
) -> str:
    """Resolve `solver` to "direct" or "fast", for paths of so many atoms and columns on a domain of that diameter.

    In a study of the radius, `distance` is how far the finest level's edge lies from the observed places: its error
    may be a Gaussian tail from there, which "auto" will not let the fast solver cut. σ plays no part: if it is
    constant, both solvers skip the recursion.
    """
    solver = refusal.choice("solver", solver, SOLVERS)
    tolerance = check_tolerance(tolerance)
    if (fast := fast_solver(kernel)) is None:
        if solver == "fast":
            walls = " and a boundary" if kernel.dim > 0 and kernel.own_space is not None else ""
            raise refusal.Inadmissible(
                "solver=fast exists for kernel=heat up to dim=3, for kernel=fractional, and for kernel=wave "
                f"or ambit with dim=1 and no boundary; got kernel={kernel.name} with dim={kernel.dim}{walls}. "
                "Use solver=auto or solver=direct."
            )
        return "direct"
    if solver != "auto":
        return solver
    if not (LEAST_FAST_ATOMS <= atoms < math.inf and duration > 0):
        return "direct"
    share = min(1.0, 3 * kernel.reach(duration) / width) ** kernel.dim if width > 0 else 1.0
    direct = pairwise_seconds(atoms, share * atoms * atoms / 2, levels, kernel.dim, kernel.relative_cost)
    load = Load(atoms, levels, duration, (width,) * kernel.dim, tolerance)
    return "fast" if CLEAR_GAIN * fast.seconds(load) < direct and not fast.cuts_tail(load, distance) else "direct"


def cost(method: str, kernel: Kernel, sigma: Sigma, atoms: float, levels: int, points: int) -> tuple[float, float]:
    """The expected seconds on one core, and bytes, for one path on a domain of typical width."""
    memory = 8.0 * (atoms * (7 * levels + 2 * kernel.dim + 6) + 2 * levels * points)
    slowdown = 1.0 if kernel.as_isotropic else min(kernel.relative_cost, CUSTOM_KERNEL_SLOWDOWN)
    reading = atoms * points * (slowdown * PAIR_SECONDS + (levels - 1) * READ_LEVEL_SECONDS)
    if method == "fast" and (fast := fast_solver(kernel)) and atoms < math.inf:
        solving = MEASURED_SHARE * fast.seconds(fast.typical(atoms, levels))
        memory += fast.bytes(fast.typical(atoms, levels))
        if levels == 1 and points >= LEAST_GRID_POINTS:
            reading = MEASURED_SHARE * fast.seconds(fast.typical(atoms + points, 1))
    else:
        solving = pairwise_seconds(atoms, slowdown * atoms * atoms / 2, levels, kernel.dim)
    if sigma.constant is not None:
        solving = pairwise_seconds(atoms, 0.0, levels, kernel.dim)
    return solving + reading, memory

"""Which solver to use, and what it will cost: fixed formulas, so that no result depends on timing or the machine."""

import math
from typing import TypeGuard

from convstudy import refusal
from convstudy.model.kernels.base import IsotropicKernel, Kernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.sigma import Sigma
from convstudy.solver.blocks import PAIR_SECONDS, best_blocks, pairwise_seconds

SOLVERS = ("auto", "direct", "fast")

# Tuning.
CLEAR_GAIN = 1.15  # auto takes the fast solver if it is expected to be this many times faster
LEAST_FAST_ATOMS = 1100  # below this, setting up the fast solver costs more than it saves
LEAST_GRID_POINTS = 1000  # from this many observed points on, the fast solver reads a single level from its grid
READ_LEVEL_SECONDS = 0.3e-9  # what a further column and its uncertainty add to a pair with an observed point
CUSTOM_KERNEL_SLOWDOWN = 10.0  # its rows do not vectorise
MOST_TAIL_LOSS = 1e-4
TAIL_STRETCH = 1.15  # the atoms that make a tail lie beyond the edge, and come after the start
TYPICAL_WIDTH = 4.0  # in units of √(diffusivity·duration), for `cost`


def has_fast_solver(kernel: Kernel) -> TypeGuard[HeatKernel]:
    """A subclass may have another formula, so it does not count."""
    return type(kernel) is HeatKernel and kernel.dim <= 2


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
    tolerance: float = 1e-10,
    distance: float = 0.0,
) -> str:
    """Resolve `solver` to "direct" or "fast", for paths of so many atoms and columns on a domain of that diameter.

    In a study of the radius, `distance` is how far the finest level's edge lies from the observed places: its error
    is a Gaussian tail from there, which "auto" will not let the fast solver cut. σ plays no part: if it is
    constant, both solvers skip the recursion.
    """
    solver = refusal.choice("solver", solver, SOLVERS)
    tolerance = check_tolerance(tolerance)
    if not has_fast_solver(kernel):
        if solver == "fast":
            raise refusal.Inadmissible(
                f"solver=fast exists for kernel=heat with dim=1 or dim=2, got kernel={kernel.name} with "
                f"dim={kernel.dim}. Use solver=auto or solver=direct."
            )
        return "direct"
    if solver != "auto":
        return solver
    if not (LEAST_FAST_ATOMS <= atoms < math.inf and duration > 0):
        return "direct"
    blocks = best_blocks(atoms, levels, duration, [width] * kernel.dim, kernel.diffusivity, tolerance)
    if distance > 0 and blocks.tail_loss(TAIL_STRETCH * distance) > MOST_TAIL_LOSS:
        return "direct"
    share = min(1.0, 3 * kernel.reach(duration) / width) ** kernel.dim if width > 0 else 1.0
    direct = pairwise_seconds(atoms, share * atoms * atoms / 2, levels, kernel.dim)
    return "fast" if CLEAR_GAIN * blocks.seconds(atoms, levels) < direct else "direct"


def cost(method: str, kernel: Kernel, sigma: Sigma, atoms: float, levels: int, points: int) -> tuple[float, float]:
    """The expected seconds on one core, and bytes, for one path on a domain of typical width."""
    memory = 8.0 * (atoms * (7 * levels + 2 * kernel.dim + 6) + 2 * levels * points)
    slowdown = (
        1.0 if isinstance(kernel, IsotropicKernel) or getattr(kernel, "isotropic", None) else CUSTOM_KERNEL_SLOWDOWN
    )
    reading = atoms * points * (slowdown * PAIR_SECONDS + (levels - 1) * READ_LEVEL_SECONDS)
    if method == "fast" and has_fast_solver(kernel) and atoms < math.inf:
        blocks = best_blocks(atoms, levels, 1.0, [TYPICAL_WIDTH] * kernel.dim, 1.0, 1e-10)
        solving = blocks.seconds(atoms, levels)
        memory += blocks.grid_bytes(levels)
        if levels == 1 and points >= LEAST_GRID_POINTS:
            reading = blocks.seconds(atoms + points, 1)
    else:
        solving = pairwise_seconds(atoms, slowdown * atoms * atoms / 2, levels, kernel.dim)
    if sigma.constant is not None:
        solving = pairwise_seconds(atoms, 0.0, levels, kernel.dim)
    return solving + reading, memory

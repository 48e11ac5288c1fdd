"""Which solver to use, and what it will cost: fixed formulas, so that no result depends on timing or the machine."""

import math
from dataclasses import dataclass
from typing import Any

from convstudy import refusal
from convstudy.model.kernels.base import Kernel
from convstudy.model.sigma import Sigma
from convstudy.solver.blocks import PAIR_SECONDS, Blocks, best_blocks, pairwise_seconds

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


@dataclass(frozen=True)
class HeatSolver:
    """The fast solver that the heat kernel names. Its compiled code loads when it first solves."""

    kernel: Any

    def seconds(self, atoms: float, levels: int, duration: float, width: float, tolerance: float, far: float) -> float:
        """For one path; inf if it would cut the Gaussian tail that comes from the distance `far`."""
        blocks = best_blocks(atoms, levels, duration, [width] * self.kernel.dim, self.kernel.diffusivity, tolerance)
        cuts_tail = far > 0 and blocks.tail_loss(TAIL_STRETCH * far) > MOST_TAIL_LOSS
        return math.inf if cuts_tail else blocks.seconds(atoms, levels)

    def typical(self, atoms: float, levels: int) -> Blocks:
        return best_blocks(atoms, levels, 1.0, [TYPICAL_WIDTH] * self.kernel.dim, 1.0, 1e-10)

    @property
    def code(self) -> Any:
        """The module with `blocks_for`, `path_weights`, `read_many` and `tail_error`."""
        from convstudy.solver import fast

        return fast


_FAST_SOLVERS = {"heat": HeatSolver}


def fast_solver(kernel: Kernel) -> HeatSolver | None:
    return _FAST_SOLVERS[kernel._fast_solver](kernel) if kernel._fast_solver else None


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
    if (fast := fast_solver(kernel)) is None:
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
    share = min(1.0, 3 * kernel.reach(duration) / width) ** kernel.dim if width > 0 else 1.0
    direct = pairwise_seconds(atoms, share * atoms * atoms / 2, levels, kernel.dim)
    return (
        "fast" if CLEAR_GAIN * fast.seconds(atoms, levels, duration, width, tolerance, distance) < direct else "direct"
    )


def cost(method: str, kernel: Kernel, sigma: Sigma, atoms: float, levels: int, points: int) -> tuple[float, float]:
    """The expected seconds on one core, and bytes, for one path on a domain of typical width."""
    memory = 8.0 * (atoms * (7 * levels + 2 * kernel.dim + 6) + 2 * levels * points)
    slowdown = 1.0 if kernel._radial else CUSTOM_KERNEL_SLOWDOWN
    reading = atoms * points * (slowdown * PAIR_SECONDS + (levels - 1) * READ_LEVEL_SECONDS)
    if method == "fast" and (fast := fast_solver(kernel)) and atoms < math.inf:
        blocks = fast.typical(atoms, levels)
        solving = blocks.seconds(atoms, levels)
        memory += blocks.grid_bytes(levels)
        if levels == 1 and points >= LEAST_GRID_POINTS:
            reading = blocks.seconds(atoms + points, 1)
    else:
        solving = pairwise_seconds(atoms, slowdown * atoms * atoms / 2, levels, kernel.dim)
    if sigma.constant is not None:
        solving = pairwise_seconds(atoms, 0.0, levels, kernel.dim)
    return solving + reading, memory

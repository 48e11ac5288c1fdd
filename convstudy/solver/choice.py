"""Which solver to use, how the fast one cuts time and space, and what each choice costs.

All are fixed formulas, so that no result depends on timing or the machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from convstudy import refusal
from convstudy.model.kernels.base import Kernel
from convstudy.model.sigma import Sigma

# Tuning: seconds on one core. They are constants, so that no choice depends on the machine.
PAIR_SECONDS = 1.9e-9  # one kernel value in d = 1, used by the reference
PAIR_AXIS_SECONDS = 0.6e-9  # what each further axis adds to it
PAIR_LEVEL_SECONDS = 0.04e-9  # what each further column adds to it, on average
ATOM_SECONDS = 1.5e-7  # σ and book-keeping, per atom
ATOM_LEVEL_SECONDS = 2e-8
CELL_SECONDS = 6e-8  # visiting one cell
STENCIL_SECONDS = 0.25e-9  # one grid node of one column, spread to or read from
TABLE_SECONDS = 1.5e-9  # one node of an atom's stencil along one axis
DIFFUSION_SECONDS = 0.1e-9  # one tap at one node of one column
PATH_SECONDS = 0.25e-3  # setting up a path for the fast solver
TAIL_SECONDS = 0.7e-3  # estimating what its differences lose
MOST_GRID_BYTES = 2.5e8
DEPTH_MARGIN = 2.0  # several neglected terms add up, so each is kept e^(−2) below the tolerance


@dataclass(frozen=True)
class Blocks:
    """`count` equal blocks of time, for atoms in a box with the given `widths` that act at most `delay` late."""

    count: int
    duration: float
    widths: tuple[float, ...]
    diffusivity: float
    tolerance: float
    delay: float = 0.0

    @property
    def step(self) -> float:
        return self.duration / self.count

    @property
    def has_grid(self) -> bool:
        """Atoms reach the grid two blocks after their own."""
        return self.count > 2

    @property
    def depth(self) -> float:
        """Gaussians are cut at e^(−depth) of their peak."""
        return math.log(1 / self.tolerance) + DEPTH_MARGIN

    @property
    def gap(self) -> float:
        """The least lag from an atom to the grid's time, and from there to an atom that reads the grid."""
        return (self.step - self.delay) / 2

    @property
    def spacing(self) -> float:
        """The trapezoid rule for ∫ g(a, x − u)·g(b, u − y) du errs by 2·exp(−4π²κ·ab/(a + b)/h²), and a, b ≥ gap."""
        return math.pi * math.sqrt(2 * self.diffusivity * self.gap / self.depth)

    def spread(self, lag: float) -> float:
        """The distance at which g(lag, ·) is cut."""
        return math.sqrt(4 * self.diffusivity * self.depth * lag)

    @property
    def reach(self) -> float:
        """How far the atoms of this block and the last act."""
        return self.spread(min(2 * self.step, self.duration))

    @property
    def taps(self) -> int:
        """Nodes on each side in one step of diffusion. Its errors add up over the blocks, so it is cut later."""
        return math.ceil(
            math.sqrt(4 * self.diffusivity * self.step * (self.depth + math.log(self.count))) / self.spacing
        )

    @property
    def padding(self) -> float:
        """The grid's margin: a Brownian bridge between two atoms strays that far with probability below e^(−depth)."""
        return max(self.spread(self.duration / 4), self.reach + 8 * self.spacing)

    @property
    def nodes(self) -> tuple[int, ...]:
        return tuple(math.ceil((width + 2 * self.padding) / self.spacing) + 1 for width in self.widths)

    def tail_loss(self, distance: float) -> float:
        """About the share of an effect from that far away that the cut Gaussians lose.

        It is the chance that a Brownian bridge over the distance moves farther than `reach` in two blocks.
        """
        share = min(2 / self.count, 1 - 1e-9)
        room = max(0.0, 1 - math.sqrt(share) * distance / self.spread(self.duration))
        return math.exp(-self.depth * room**2 / (1 - share))

    def grid_bytes(self, levels: int) -> float:
        return 8.0 * (levels + 1) * math.prod(n + 2 * self.taps + 24 for n in self.nodes) if self.has_grid else 0.0

    def seconds(self, atoms: float, levels: int) -> float:
        """The expected time for one path of evenly spread atoms."""
        dim = len(self.widths)
        near = atoms * min(1.5 / self.count, 0.5)
        cells = 1.0
        for width in self.widths:
            if width > 3 * self.reach:
                near *= 3 * self.reach / width
                cells *= 3
        total = PATH_SECONDS + TAIL_SECONDS * (levels > 1) + atoms * cells * CELL_SECONDS
        total += pairwise_seconds(atoms, atoms * near, levels, dim)
        if self.has_grid:
            stencil = 2 * self.spread(self.step) / self.spacing + 3
            total += atoms * (2 * dim * stencil * TABLE_SECONDS + (levels + 1) * stencil**dim * STENCIL_SECONDS)
            total += self.count * levels * math.prod(self.nodes) * dim * 2 * self.taps * DIFFUSION_SECONDS
        return total


def pairwise_seconds(atoms: float, pairs: float, levels: int, dim: int) -> float:
    """The expected time of the recursion over so many atoms and pairs of them."""
    per_pair = PAIR_SECONDS + max(dim - 1, 0) * PAIR_AXIS_SECONDS + (levels - 1) * PAIR_LEVEL_SECONDS
    return pairs * per_pair + atoms * (ATOM_SECONDS + (levels - 1) * ATOM_LEVEL_SECONDS)


def best_blocks(
    atoms: float,
    levels: int,
    duration: float,
    widths: Sequence[float],
    diffusivity: float,
    tolerance: float,
    delay: float = 0.0,
) -> Blocks:
    """The cheapest number of blocks whose grid fits in memory. A block lasts at least twice the delay."""
    best = Blocks(1, duration, tuple(widths), diffusivity, tolerance, delay)
    least = best.seconds(atoms, levels)
    count, last, rises = 4, math.inf, 0
    # The cost falls and then rises with the count, but for one step where cells begin to pay.
    while rises < 2 and count <= atoms and duration / count > 2 * delay:
        blocks = Blocks(count, duration, best.widths, diffusivity, tolerance, delay)
        if not blocks.spacing > 0 or blocks.grid_bytes(levels) > MOST_GRID_BYTES:
            break
        seconds = blocks.seconds(atoms, levels)
        if seconds < least:
            best, least = blocks, seconds
        count, last, rises = count * 4 // 3, seconds, rises + 1 if seconds > last else 0
    return best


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
                f"solver=fast exists for kernel=heat with dim=1 or dim=2 and no boundary, got kernel={kernel.name} "
                f"with dim={kernel.dim}. Use solver=auto or solver=direct."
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
    slowdown = 1.0 if kernel._radial else min(kernel._slowness, CUSTOM_KERNEL_SLOWDOWN)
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

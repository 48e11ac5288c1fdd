"""How the fast heat solver cuts time into blocks and space into a grid, and what each choice would cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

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
    per_pair = PAIR_SECONDS + (dim - 1) * PAIR_AXIS_SECONDS + (levels - 1) * PAIR_LEVEL_SECONDS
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

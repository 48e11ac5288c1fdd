"""The fast solver for the heat kernel in d = 1 to 3, on all of space or on a box: how it cuts time and space.

Time is cut into blocks. The atoms of the present block and the last act pair by pair, as in the direct solver but only
within a Gaussian's short reach. Older ones act through a grid, with one field for the reference and each difference.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from convstudy.model.boundaries import Boundary
from convstudy.model.domain import Enclosure
from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Floats
from convstudy.solver.fast.base import PATH_SECONDS, FastSolver, Load
from convstudy.solver.pair_costs import pairwise_seconds
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

if TYPE_CHECKING:
    from convstudy.solver.compiled_sigma import Coefficients
    from convstudy.solver.direct import Recursion
    from convstudy.solver.fast.heat_sweep import Sweep
    from convstudy.solver.weighing import Unknowns

# Measured seconds on one core, in the units of `pair_costs`.
CELL_SECONDS = 6e-8  # visiting one cell
STENCIL_SECONDS = 0.25e-9  # one grid node of one column, spread to or read from
TABLE_SECONDS = 1.5e-9  # one node of an atom's stencil along one axis
DIFFUSION_SECONDS = 0.1e-9  # one tap at one node of one column
IMAGE_SECONDS = 3e-9  # one node beyond a wall, along the last axis
GRID_SECONDS = 0.3e-3  # setting up a grid
VISIT_SECONDS = 4e-7  # finding an atom's stencils
CROWDED_CACHE = 1.5  # several columns' stencils in d = 3 take this many times as long
TAIL_SECONDS = 0.6e-3  # estimating what its differences lose
MOST_GRID_BYTES = 2.5e8  # for one path, so that several threads fit in a laptop's memory
DEPTH_MARGIN = 2.0  # several neglected terms add up, so each is kept e^(−2) below the tolerance
MOST_TAIL_LOSS = 1e-4  # the share of a Gaussian tail that solver=auto may lose in a study of the radius
TAIL_STRETCH = 1.15  # the atoms that make a tail lie beyond the edge, and come after the start


@dataclass(frozen=True)
class Blocks:
    """`count` equal blocks of time for a `load`. With `walls`, its widths are those of the box."""

    count: int
    load: Load
    diffusivity: float
    walls: Boundary | None = None
    slowness: float = 1.0  # of the kernel's values

    @property
    def step(self) -> float:
        return self.load.duration / self.count

    @property
    def has_grid(self) -> bool:
        """Atoms reach the grid two blocks after their own."""
        return self.count > 2

    @functools.cached_property
    def depth(self) -> float:
        """Gaussians are cut at e^(−depth) of their peak."""
        return math.log(1 / self.load.tolerance) + DEPTH_MARGIN

    @property
    def gap(self) -> float:
        """The least lag from an atom to the grid's time, and from there to an atom that reads the grid."""
        return (self.step - self.load.delay) / 2

    @functools.cached_property
    def spacing(self) -> float:
        """The trapezoid rule for ∫ g(a, x − u)·g(b, u − y) du errs by 2·exp(−4π²κ·ab/(a + b)/h²), and a, b ≥ gap.

        Walls lie halfway between two nodes, so that they reflect nodes into nodes.
        """
        widest = math.pi * math.sqrt(2 * self.diffusivity * self.gap / self.depth)
        if self.walls is None or not widest > 0:
            return widest
        return self.load.widths[0] / math.ceil(self.load.widths[0] / widest)

    def spread(self, lag: float) -> float:
        """The distance at which g(lag, ·) is cut."""
        return math.sqrt(4 * self.diffusivity * self.depth * lag)

    @functools.cached_property
    def reach(self) -> float:
        """How far the atoms of this block and the last act."""
        return self.spread(min(2 * self.step, self.load.duration))

    @functools.cached_property
    def taps(self) -> int:
        """Nodes on each side in one step of diffusion. Its errors add up over the blocks, so it is cut later."""
        return math.ceil(
            math.sqrt(4 * self.diffusivity * self.step * (self.depth + math.log(self.count))) / self.spacing
        )

    @property
    def halo(self) -> int:
        """The least number of nodes beyond each end of the grid. Beyond a wall they also take the atoms' stencils."""
        return max(self.taps, math.ceil(self.reach / self.spacing) + 2) if self.walls else self.taps

    @property
    def padding(self) -> float:
        """The grid's margin: a Brownian bridge between two atoms strays that far with probability below e^(−depth)."""
        return max(self.spread(self.load.duration / 4), self.reach + 8 * self.spacing)

    @functools.cached_property
    def nodes(self) -> tuple[int, ...]:
        if self.walls:
            return tuple(round(width / self.spacing) for width in self.load.widths)
        return tuple(math.ceil((width + 2 * self.padding) / self.spacing) + 1 for width in self.load.widths)

    def tail_loss(self, distance: float) -> float:
        """About the share of an effect from that far away that the cut Gaussians lose.

        It is the chance that a Brownian bridge over the distance moves farther than `reach` in two blocks.
        """
        share = min(2 / self.count, 1 - 1e-9)
        room = max(0.0, 1 - math.sqrt(share) * distance / self.spread(self.load.duration))
        return math.exp(-self.depth * room**2 / (1 - share))

    @property
    def grid_bytes(self) -> float:
        if not self.has_grid:
            return 0.0
        sides = [n + 2 * self.halo + 30 for n in self.nodes]
        return 8.0 * math.prod(sides[1:]) * (self.load.levels * sides[0] + (2 if len(sides) == 3 else sides[0]))

    @property
    def seconds(self) -> float:
        """The expected time for one path of evenly spread atoms."""
        atoms, levels, dim = self.load.atoms, self.load.levels, len(self.load.widths)
        near = atoms * min(1.5 / self.count, 0.5)
        cells = 1.0
        for width in self.load.widths[:2]:
            if width > 3 * self.reach:
                near *= 3 * self.reach / width
                cells *= 3
        total = PATH_SECONDS + (TAIL_SECONDS if levels > 1 else 0.0) + atoms * cells * CELL_SECONDS
        total += pairwise_seconds(atoms, atoms * near, levels, dim, self.slowness)
        if self.has_grid:
            stencil = 2 * self.spread(self.step) / self.spacing + 3
            nodes = (levels + 1) * stencil**dim * (CROWDED_CACHE if dim == 3 and levels > 1 else 1.0)
            total += GRID_SECONDS + atoms * (
                VISIT_SECONDS + 2 * dim * stencil * TABLE_SECONDS + nodes * STENCIL_SECONDS
            )
            diffused = [n + self.halo for n in self.nodes] if self.walls else self.nodes
            total += self.count * levels * math.prod(diffused) * dim * 2 * self.taps * DIFFUSION_SECONDS
            if self.walls:
                total += self.count * levels * math.prod(diffused[1:]) * 2 * self.halo * IMAGE_SECONDS
        return total


class HeatSolver(FastSolver):
    """The solver on all of space. It takes the number of blocks that `Blocks.seconds` expects to be fastest."""

    @property
    def box(self) -> Enclosure | None:
        return None

    def blocks(self, load: Load) -> Blocks:
        """The paths of a study have nearly the same load, so the count is found once, for a rounded one."""
        extents = -_rounded(-load.duration), tuple(map(_rounded, load.widths))
        rounded = Load(_rounded(load.atoms), load.levels, *extents, load.tolerance, _rounded(load.delay))
        return replace(self._one_block(load), count=_best_count(type(self), self.kernel, rounded))

    def cheapest_blocks(self, load: Load) -> Blocks:
        """The fastest division of time whose grid fits in memory. A block lasts at least twice the delay."""
        best = self._one_block(load)
        least, (count, most) = best.seconds, self.block_counts(load)
        last, rises = math.inf, 0
        # The cost falls and then rises with the count, but for one step where cells begin to pay.
        while rises < 2 and count <= most and load.duration / count > 2 * load.delay:
            blocks = replace(best, count=count)
            if not blocks.spacing > 0 or (blocks.grid_bytes > MOST_GRID_BYTES and blocks.nodes[0] > 1):
                break
            seconds = blocks.seconds
            if seconds < least and blocks.grid_bytes <= MOST_GRID_BYTES:
                best, least = blocks, seconds
            count, last, rises = count * 4 // 3, seconds, rises + 1 if seconds > last else 0
        return best

    def _one_block(self, load: Load) -> Blocks:
        return Blocks(1, load, self.kernel.diffusivity)

    def block_counts(self, load: Load) -> tuple[int, float]:
        """The least and the largest number of blocks with a grid."""
        return 4, load.atoms

    def seconds(self, load: Load) -> float:
        return self.blocks(load).seconds

    def bytes(self, load: Load) -> float:
        return self.blocks(load).grid_bytes

    def typical(self, atoms: float, levels: int) -> Load:
        return replace(super().typical(atoms, levels), duration=1 / self.kernel.diffusivity)

    def cuts_tail(self, load: Load, distance: float) -> bool:
        return distance > 0 and self.blocks(load).tail_loss(TAIL_STRETCH * distance) > MOST_TAIL_LOSS

    def solve(self, coefficients: "Coefficients", path: CoupledAtoms, unknowns: "Unknowns", tolerance: float) -> None:
        from convstudy.solver.fast import heat_sweep

        assert self.row is not None
        heat_sweep.solve(self.row, coefficients, *self.sweep(path, unknowns, tolerance))

    def sweep(self, path: CoupledAtoms, unknowns: "Unknowns", tolerance: float) -> "tuple[Recursion, Sweep]":
        """What the compiled sweep over one path works on."""
        from convstudy.solver.fast import heat_sweep

        blocks, links = self.blocks(Load.of(path, tolerance)), path.links or NO_LINKS
        # Times are measured from the first atom, so that a late start costs the grid no digits.
        edges = np.searchsorted(path.t - path.t[0], blocks.step * np.arange(blocks.count + 1))
        edges[-1] = len(path.t)
        apart = np.searchsorted(edges, links.target, side="right") - np.searchsorted(edges, links.source, side="right")
        recursion = self._recursion(path, unknowns, apart >= 2)
        return heat_sweep.prepare(recursion, blocks, edges, self.kernel.damping, self.box)

    def lost(self, atoms: CoupledAtoms, weights: Floats, tolerance: float, t: Floats, x: Floats) -> Floats:
        from convstudy.solver.fast import heat_sweep

        errors = np.zeros((atoms.paths, atoms.levels - 1, len(t)))
        for k in np.flatnonzero(np.diff(atoms.start)).tolist():
            path, own = atoms.path(k), weights[:, atoms.start[k] : atoms.start[k + 1]]
            blocks = self.blocks(Load.of(path, tolerance))
            errors[k] = heat_sweep.tail_error(path, own, blocks, self.kernel.decay_rate, t, x[k % len(x)])
        return errors


def _rounded(value: float) -> float:
    """Round upwards, to four binary digits."""
    digits, exponent = math.frexp(value)
    return math.ldexp(math.ceil(16 * digits) / 16, exponent) if abs(value) < 1e300 else value


@functools.lru_cache(maxsize=1024)
def _best_count(kind: type[HeatSolver], kernel: Kernel, load: Load) -> int:
    return kind(kernel).cheapest_blocks(load).count


class BoxHeatSolver(HeatSolver):
    """The grid covers the box, and what spreads beyond a wall is folded back."""

    @property
    def box(self) -> Enclosure:
        return self.kernel.own_space

    def _one_block(self, load: Load) -> Blocks:
        kernel = self.kernel
        load = replace(load, widths=(self.box.width,) * kernel.dim)
        return Blocks(1, load, kernel.diffusivity, kernel.wall_conditions, kernel.relative_cost)

    def block_counts(self, load: Load) -> tuple[int, float]:
        """Absorbing walls act by cancellation, which costs digits unless a block is too short for much to be lost."""
        return max(4, math.ceil(min(self.kernel.loss_rate * load.duration, 1e18))), 30 * load.atoms

    def typical(self, atoms: float, levels: int) -> Load:
        return replace(super().typical(atoms, levels), duration=1 / self.kernel.time_scale)

"""A reaction and a drift on a grid, for the heat kernel: its nodes, its tables and its cost.

Write Y = Y0 + J + R, where J is the sum over the jumps and R = ∫∫G·F(Y) with F = f + drift·σ. The recursion over the
atoms gives J, and a grid gives R, step by step. `heat_reaction` takes the steps, and docs/reactions.md
explains them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.last_step import Walls
from convstudy.solver.choice import fast_solver
from convstudy.solver.fast.base import Load
from convstudy.solver.fast.heat import Blocks, HeatSolver

DEPTH = 20.0
"""The grid's Gaussians are cut at e^(−DEPTH) of their peak."""
PRECISION = 1e-8
"""The relative error that this and the trapezoid rule in space leave in R."""

_RIM = 2  # nodes beyond a radius that still have a weight
_LEAST_NODES = 4  # between two walls

# Measured seconds on one core.
_STEP_SECONDS = 2.5e-7
_TAP_SECONDS = 0.1e-9  # one tap at one node of one field
_IMAGE_SECONDS = 1e-9  # one node beyond a wall, along the last axis
# Both stages at one node of one column, by the kind of σ or f.
_RATE_SECONDS = {"constant": 2e-9, "linear": 2e-9, "tanh": 3e-8, "expr": 1.2e-8}
_VISIT_SECONDS = 6e-8  # finding a stencil along one axis
_STENCIL_SECONDS = 0.25e-9  # one of its nodes in one field


@dataclass(frozen=True)
class StepBlocks(Blocks):
    """A grid whose blocks are the steps of a mesh, and whose nodes are `width` apart."""

    width: float = field(kw_only=True)

    has_grid, depth = True, DEPTH

    @property
    def spacing(self) -> float:
        return self.width

    @property
    def reach(self) -> float:
        """An atom enters the grid, and reads it, at a lag of at most one step and a half."""
        return self.spread(1.5 * self.step)

    @property
    def taps(self) -> int:
        return math.ceil(self.spread(self.step) / self.width - 1e-9)

    @property
    def padding(self) -> float:
        return self.width * (math.ceil(max(self.spread(self.load.duration / 4), self.reach) / self.width) + 1)


@dataclass(frozen=True, eq=False)
class Steps:
    """The grid for `levels` of one mesh, up to the horizon. The first level is the reference of the differences.

    It serves atoms and points whose coordinates reach `extent`, from the time `start` on, and those of every level.
    """

    approximation: Approximation
    levels: Sequence[Level]
    extent: float = 0.0
    start: float = 0.0

    @property
    def mesh(self) -> float:
        return self.levels[0]["mesh"]

    @cached_property
    def solver(self) -> HeatSolver:
        kernel = self.approximation.equation.kernel
        solver = fast_solver(kernel)
        assert isinstance(solver, HeatSolver)
        return solver

    @cached_property
    def numbers(self) -> range:
        """Step k lasts from k·mesh to (k + 1)·mesh."""
        start = min(self.start, *(level.start_time for level in self.levels))
        end = math.ceil(self.approximation.equation.horizon / self.mesh - 1e-9)
        return range(math.floor(start / self.mesh + 1e-9), max(end, 1))

    @cached_property
    def radius(self) -> float:
        return max(map(self.approximation.domain.radius_of, self.levels))

    @cached_property
    def spacing(self) -> float:
        """√(diffusivity·mesh), at which the trapezoid rule integrates half a step's Gaussian to 5e-9."""
        kernel, box, free = self.solver.kernel, self.solver.box, self.approximation.equation.free_function
        if not box or (free.constant is None and not free.smoothed):  # `defects` checks Y0 on the lattice's nodes
            return float(kernel.lattice_for(self.mesh).width)
        return box.width / max(_LEAST_NODES, math.ceil(box.width / kernel.spread_after(self.mesh) - 1e-9))

    @cached_property
    def half_width(self) -> float:
        """Of the cube within which atoms and points use the grid. Those beyond it are out of the region's reach."""
        if self.solver.box:
            return self.radius
        reach = math.sqrt(4 * DEPTH * self.solver.kernel.diffusivity * len(self.numbers) * self.mesh)
        wanted = max(self.radius + _RIM * self.spacing, min(self.extent, self.radius + reach))
        return self.spacing * (math.ceil(wanted / self.spacing) + 0.5)

    @cached_property
    def blocks(self) -> StepBlocks:
        """Each level has three fields: J without the atoms of the present step, R, and those atoms."""
        kernel, count = self.solver.kernel, len(self.numbers)
        load = Load(0.0, 3 * len(self.levels), count * self.mesh, (2 * self.half_width,) * kernel.dim)
        walls = kernel.wall_conditions if self.solver.box else None
        return StepBlocks(count, load, kernel.diffusivity, walls, width=self.spacing)

    # What the steps need

    @cached_property
    def drifts(self) -> Floats:
        return np.array([self.approximation.drift(level) for level in self.levels])

    @cached_property
    def begun(self) -> Floats:
        """The share of each step that lies within each level's past, (steps, L)."""
        starts = np.array([level.start_time for level in self.levels]) / self.mesh
        return np.clip(np.arange(self.numbers.start, self.numbers.stop)[:, None] + 1 - starts, 0, 1)

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """The places (n, d) at which F is needed, and their weights (n, L) in an integral over each level's domain."""
        domain, dim, spacing = self.approximation.domain, self.solver.kernel.dim, self.spacing
        count = self.blocks.nodes[0] if self.solver.box else 2 * (math.ceil(self.radius / spacing) + _RIM)
        axis = domain.centre + (np.arange(count) - (count - 1) / 2) * spacing
        places = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), axis=-1).reshape(-1, dim)
        if self.solver.box:
            return places, np.ones((len(places), len(self.levels)))
        depths = domain.depths(places)
        weights = np.column_stack([_inside((level["radius"] - depths) / spacing).prod(axis=1) for level in self.levels])
        used = weights.any(axis=1)
        return places[used], weights[used]

    @cached_property
    def free(self) -> Floats:
        """Y0 at the nodes in the middle of each step, (steps, n). It has a single row if it does not depend on time."""
        equation, places = self.approximation.equation, self.nodes[0]
        times = np.minimum((np.arange(self.numbers.start, self.numbers.stop) + 0.5) * self.mesh, equation.horizon)
        if equation.free_function.depends_on_time is False or equation.free_function.constant is not None:
            times = times[-1:]
        chunks = np.array_split(times, min(len(times), math.ceil(len(times) * len(places) / 1e5)))
        return np.vstack([self._free_at(some, places) for some in chunks])

    @np.errstate(all="ignore")
    def _free_at(self, times: Floats, places: Floats) -> Floats:
        equation, t, x = self.approximation.equation, times.repeat(len(places)), np.tile(places, (len(times), 1))
        values = np.array(equation.free_function(t, x))
        if (bad := ~np.isfinite(values)).any():  # a formula may end at the domain's edge
            values[bad] = equation.free(t[bad], self.approximation.domain.nearest(x[bad], self.radius))
        return values.reshape(len(times), -1)

    # What is added at the observed points

    def is_absorbed(self, x: Floats) -> Bools:
        """Which places (..., d) lie on an absorbing wall. R is 0 there, but its images cancel only to `PRECISION`."""
        box, walls = self.solver.box, self.blocks.walls
        if box and walls and walls.absorbs:
            return np.logical_or.reduce((x <= box.low) | (x >= box.high), axis=-1)
        return np.zeros(x.shape[:-1], dtype=bool)

    def wall_terms(self, t: Floats, x: Floats) -> Floats:
        """What R lacks at the points (t, x) between absorbing walls, for the reference and each difference, (L, m).

        On such a wall Y is Y0. Unless F(Y0) is 0 there, R has a boundary layer that no node resolves. So the grid's
        error on ∫∫G is made up for, with F from the nearest wall.
        """
        equation, box, walls = self.approximation.equation, self.solver.box, self.blocks.walls
        terms = np.zeros((len(self.levels), len(t)))
        if not (box and walls and walls.absorbs):
            return terms
        on_wall, nearest = x.copy(), (np.arange(len(x)), box.depths(x).argmax(axis=1))
        on_wall[nearest] = np.where(x[nearest] < box.centre, box.low, box.high)
        y = equation.free(t, on_wall)
        rates = equation.react(y) + np.outer(self.drifts, equation.sigma(y))
        rule = _GridWalls(self.solver.kernel, self.mesh, 1.0, self.mesh / 2, self.spacing)
        steps = np.round(t / self.mesh).astype(np.int64)
        starts = np.array([level.start_time for level in self.levels])
        for past in np.unique(starts) if rates.any() else ():
            taken = steps - math.floor(past / self.mesh + 1e-9)
            mine = np.ix_(starts == past, taken > 0)
            terms[mine] = rates[mine] * rule.excess(taken[taken > 0], x[taken > 0]) if (taken > 0).any() else 0.0
        terms[1:] = terms[0] - terms[1:]
        return terms

    @np.errstate(all="ignore")
    def uncertainty(self, y: Floats, differences: Floats, t: Floats, x: Floats) -> Floats:
        """The numerical error of R's differences (P, L − 1, m), at places (P or 1, m, d) where Y is y (P, m).

        Levels of two radii differ by a Gaussian tail from their edge, of which the cut Gaussians lose a share.
        """
        errors, kernel = PRECISION * np.abs(differences), self.solver.kernel
        for column, level in enumerate(self.levels[1:]):
            if level.radius != self.levels[0].radius:
                distance = np.maximum(
                    min(level["radius"], self.levels[0]["radius"]) - self.approximation.domain.norm(x), 0
                )
                steps = np.maximum(t / self.mesh - self.numbers.start, 1 + 1e-9)
                exponent = distance**2 / (4 * kernel.diffusivity * steps * self.mesh)
                room = np.maximum(math.sqrt(DEPTH) - np.sqrt(exponent / steps), 0)
                lost = np.minimum(steps * np.exp(-(room**2) / (1 - 1 / steps)), 1)
                whole = np.fmin(np.abs(differences[:, column]) / (1 - lost), np.exp(-exponent) * (1 + np.abs(y)))
                errors[:, column] += lost * whole
        return errors

    # Cost

    @property
    def values(self) -> float:
        """The number of values that one field takes on during a path."""
        return len(self.numbers) * math.prod(map(float, self.blocks.nodes))

    @property
    def _reacting(self) -> float:
        """About how many `nodes` there are."""
        region = self.approximation.equation.region_of(self.radius, self.approximation.domain)
        rim = 0.0 if self.solver.box else _RIM * self.spacing
        return float(region.space_volume(self.radius + rim)) / self.spacing**region.dim

    def seconds(self, atoms: float, points: float) -> float:
        """The time for one path, beside that of the recursion over its atoms."""
        equation, blocks, columns = self.approximation.equation, self.blocks, len(self.levels)
        dim, side = equation.dim, blocks.nodes[0]
        lines = float(side + 2 * blocks.taps if blocks.walls else side) ** (dim - 1)
        of_column = 2 * lines * (side + 4) * dim * (2 * blocks.taps + 1) * _TAP_SECONDS
        for function in filter(
            None, [equation.sigma if self.approximation.has_drift else None, equation.reaction_term]
        ):
            of_column += self._reacting * _RATE_SECONDS.get(function.compiled_as or "", _RATE_SECONDS["expr"])
        if blocks.walls:
            of_column += 2 * lines * (2 * blocks.halo + 16) * _IMAGE_SECONDS
        stencil = 2 * blocks.spread(self.mesh) / self.spacing
        of_field = stencil ** (dim - 1) * (stencil + 8) * _STENCIL_SECONDS
        visits = (3 * atoms + points) * dim * _VISIT_SECONDS + (4 * atoms + points) * columns * of_field
        return len(self.numbers) * (_STEP_SECONDS + columns * of_column) + visits

    @property
    def bytes(self) -> float:
        equation, columns = self.approximation.equation, len(self.levels)
        rows = 1 if equation.free_function.constant is not None else 2 * len(self.numbers)
        tables = self._reacting * (rows + 4 * equation.dim + 3 * columns) + 3 * len(self.numbers) * columns
        return self.blocks.grid_bytes + 8.0 * tables


@dataclass(frozen=True, eq=False)
class _GridWalls(Walls):
    spacing: float

    @property
    def width(self) -> float:
        return self.spacing


def _inside(depth: Floats) -> Floats:
    """The weight of a node that lies so many spacings inside an edge, in a rule of the fourth order.

    It is the integral of the node's hat function up to the edge, less a twelfth of that integral's second difference.
    """

    def of_hat(u: Floats) -> Floats:
        u = np.clip(u, -1, 1)
        return 0.5 + u - u * np.abs(u) / 2

    return of_hat(depth) - (of_hat(depth + 1) - 2 * of_hat(depth) + of_hat(depth - 1)) / 12

"""The compiled sweep of the heat kernel's fast solver, and an estimate of the error from cutting its Gaussians.

For each block of time it diffuses the grid, spreads the atoms from two blocks ago on it, lets the block's atoms read
it, and then solves these with the direct solver. `heat` chooses the blocks, and `heat_grid` has the grid.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import typeof, types

from convstudy.formulas.expression import Expression
from convstudy.model.domain import Enclosure
from convstudy.model.kernels.rows import Row, of_formula
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.compiled_sigma import Coefficients
from convstudy.solver.direct import SOLVER_ARGUMENTS, Recursion, advance
from convstudy.solver.fast.heat import Blocks
from convstudy.solver.fast.heat_grid import NO_GRID, Grid, collect, diffuse, make_grid, over_images, spread
from convstudy.solver.neighbours import Path, arrange, read
from convstudy.solver.problem import CoupledAtoms

_TILE = 8  # nodes along each side of the tiles by which `_by_place` sorts


class Sweep(NamedTuple):
    """One path's blocks of time, each as long as `step`. Block b has the atoms edges[b] ≤ j < edges[b + 1]."""

    grid: Grid
    edges: Ints
    on_grid: Ints  # the atoms that use the grid
    on_grid_edges: Ints  # divides that list into the blocks
    step: float
    gap: float
    reach: float


def all_pairs(reach: float) -> Sweep:
    """A sweep without blocks, which is the direct solver and serves every path of a batch."""
    return Sweep(NO_GRID, ints([]), ints([]), ints([]), 0.0, 0.0, reach)


SWEEP = typeof(all_pairs(0.0))


def prepare(
    recursion: Recursion, blocks: Blocks, edges: Ints, damping: float, box: Enclosure | None
) -> tuple[Recursion, Sweep]:
    """The sweep for one path, and the recursion with the box's period."""
    x = recursion.sources.x
    corner, on_grid = x.min(axis=0), np.arange(len(x))
    if box and blocks.walls:
        box.check_places(x, "The atoms")  # the grid checks no bounds
        recursion = recursion._replace(sources=recursion.sources._replace(wall=box.low, period=_period(blocks)))
        corner = np.full(len(corner), box.low)
        if blocks.walls.absorbs:  # the images would cancel only up to the tolerance
            on_grid = np.flatnonzero(((x > box.low) & (x < box.high)).all(axis=1))
    on_grid_edges = np.searchsorted(on_grid, edges)
    if len(corner) == 3 and blocks.has_grid:
        on_grid = on_grid[_by_place(x[on_grid] - corner, on_grid_edges, blocks)]
    grid = make_grid(blocks, floats(corner), damping)
    return recursion, Sweep(grid, edges, on_grid, on_grid_edges, blocks.step, blocks.gap, blocks.reach)


def solve(row: Row, coefficients: Coefficients, recursion: Recursion, sweep: Sweep) -> None:
    """Fill in the unknowns of one path."""
    call_interruptibly(len(recursion.sources.t) ** 2, _solve, row, coefficients, recursion, sweep)


def _by_place(offsets: Floats, edges: Ints, blocks: Blocks) -> Ints:
    """An order within each block in which neighbours follow each other, so that their stencils stay in the cache."""
    keys = np.arange(blocks.count).repeat(np.diff(edges))
    for offset, nodes in zip(offsets.T, blocks.nodes, strict=True):
        keys = keys * (nodes // _TILE + 1) + (offset / (_TILE * blocks.spacing)).astype(np.int64)
    return np.argsort(keys, kind="stable")


def _period(blocks: Blocks) -> float:
    return blocks.load.widths[0] if blocks.walls and not blocks.walls.image else 0.0


def tail_error(path: CoupledAtoms, weights: Floats, blocks: Blocks, decay: float, t: Floats, x: Floats) -> Floats:
    """The error that cutting the Gaussians may add to each difference (L − 1, m) at the points (t, x)."""
    constants = blocks.diffusivity, decay, blocks.depth, 2 * blocks.step, _period(blocks) or math.inf
    row, sizes = _lost(path.x.shape[1]), np.abs(weights[1 : path.levels])
    row = row._replace(parameters=np.append(row.parameters, constants))
    return read(row, replace(path, z=sizes[:1].T, links=None, volume=None), sizes, floats([math.inf]), t, x[None])[0]


@functools.cache
def _lost(dim: int) -> Row:
    """G times the chance that a Brownian bridge from the atom to the point leaves the reach within one step."""
    r2 = " + ".join(f"min(abs(u{k}), period - abs(u{k}))^2" for k in range(1, dim + 1))
    exponent, share = f"(({r2}) / (4*kappa*lag))", "min(step/lag, 1 - 1e-9)"
    bridge = f"max(sqrt(depth) - sqrt({exponent} * {share}), 0)^2 / (1 - {share})"
    text = f"exp(-{exponent} - {bridge} - decay*lag - {dim / 2} * log(4*pi*kappa*lag))"
    constants = "kappa", "decay", "depth", "step", "period"
    return of_formula(Expression(text, ("lag", "u1", "u2", "u3", *constants), "The loss").tree, dim, constants)


@compiled()
def advance_in_blocks(
    row: Row,
    coefficients: Coefficients,
    recursion: Recursion,
    sweep: Sweep,
    path: Path,
    begin: int,
    end: int,
    admitted: int,
) -> int:
    """`advance` over the atoms begin ≤ j < end. The grid moves on wherever a block starts among them."""
    sources, unknowns, cells = recursion.sources, recursion.unknowns, recursion.cells
    grid, edges, on_grid, on_grid_edges = sweep.grid, sweep.edges, sweep.on_grid, sweep.on_grid_edges
    first, last = int(np.searchsorted(edges, begin)), int(np.searchsorted(edges, end))
    for block in range(max(2, first), min(last, len(edges) - 1)):
        admitted = advance(row, coefficients, recursion, path, begin, edges[block], admitted)
        begin, origin, now = edges[block], sources.t[0], block * sweep.step - sweep.gap
        diffuse(grid)
        over_images(grid, types.bool_(False), types.bool_(False))
        for j in on_grid[on_grid_edges[block - 2] : on_grid_edges[block - 1]]:
            spread(grid, now - (sources.acts[j] - origin), sources.x[j], unknowns.weights, j)
        over_images(grid, types.bool_(True), types.bool_(True))
        for j in range(edges[block - 2], edges[block - 1]):
            cells.low[cells.cell[j]] += 1
        for j in on_grid[on_grid_edges[block] : on_grid_edges[block + 1]]:
            collect(grid, (sources.t[j] - origin) - now, sources.x[j], unknowns.wanted[j], unknowns.weights, j)
    return advance(row, coefficients, recursion, path, begin, end, admitted)


@compiled(types.void(*SOLVER_ARGUMENTS, SWEEP))
def _solve(row: Row, coefficients: Coefficients, recursion: Recursion, sweep: Sweep) -> None:
    first = types.int64(0)
    path = arrange(recursion.sources, recursion.cells, first, sweep.reach)
    advance_in_blocks(row, coefficients, recursion, sweep, path, first, path.size, first)

"""The sweep of the heat kernel's fast solver over its blocks of time, and what its cut Gaussians lose."""

import functools
import math
from dataclasses import replace

import numpy as np
from numba import types

from convstudy.formulas.expression import Expression
from convstudy.model.domain import Enclosure
from convstudy.model.kernels.rows import ROW_WITH_PARAMETERS, Row, of_formula
from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.compiled_sigma import COEFFICIENTS, Coefficients
from convstudy.solver.direct import advance
from convstudy.solver.fast.heat import Blocks
from convstudy.solver.fast.heat_grid import GRID, Grid, collect, diffuse, make_grid, over_images, spread
from convstudy.solver.neighbours import CELLS, SOURCES, Cells, Sources, arrange, cells_for, read, sources_of
from convstudy.solver.problem import CoupledAtoms
from convstudy.solver.weighing import UNKNOWNS, Unknowns

_TILE = 8  # nodes


def solve(
    row: Row,
    coefficients: Coefficients,
    path: CoupledAtoms,
    link_values: Floats,
    unknowns: Unknowns,
    blocks: Blocks,
    edges: Ints,
    damping: float,
    box: Enclosure | None,
) -> None:
    """Block b has the atoms edges[b] ≤ j < edges[b + 1]."""
    sources, corner = sources_of(path)._replace(link_value=link_values), path.x.min(axis=0)
    felt = np.arange(len(path.t))
    if box and blocks.walls:
        box.check_places(path.x, "The atoms")  # the grid checks no bounds
        sources, corner = sources._replace(wall=box.low, period=_period(blocks)), np.full(len(corner), box.low)
        if blocks.walls.absorbs:  # the images would cancel only up to the tolerance
            felt = np.flatnonzero(((path.x > box.low) & (path.x < box.high)).all(axis=1))
    felt_edges = np.searchsorted(felt, edges)
    if len(corner) == 3 and blocks.has_grid:
        felt = felt[_by_place(path.x[felt] - corner, felt_edges, blocks)]
    own = make_grid(blocks, floats(corner), damping), felt, felt_edges, edges, blocks.step, blocks.gap, blocks.reach
    call_interruptibly(
        len(path.t) ** 2, _sweep, row, coefficients, sources, unknowns, cells_for(path, path.levels), *own
    )


def _by_place(offsets: Floats, edges: Ints, blocks: Blocks) -> Ints:
    """An order within each block in which neighbours follow each other, so that their stencils stay in the cache."""
    keys = np.arange(blocks.count).repeat(np.diff(edges))
    for offset, nodes in zip(offsets.T, blocks.nodes, strict=True):
        keys = keys * (nodes // _TILE + 1) + (offset / (_TILE * blocks.spacing)).astype(np.int64)
    return np.argsort(keys, kind="stable")


def _period(blocks: Blocks) -> float:
    return blocks.load.widths[0] if blocks.walls and not blocks.walls.image else 0.0


def tail_error(path: CoupledAtoms, weights: Floats, blocks: Blocks, decay: float, t: Floats, x: Floats) -> Floats:
    """What cutting the Gaussians may cost each difference (L − 1, m), beyond the tolerance's share of every term."""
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


_V, _I, _F = types.float64[::1], types.int64[::1], types.float64


@compiled(types.void(ROW_WITH_PARAMETERS, COEFFICIENTS, SOURCES, UNKNOWNS, CELLS, GRID, _I, _I, _I, _F, _F, _F))
def _sweep(
    row: Row,
    coefficients: Coefficients,
    sources: Sources,
    unknowns: Unknowns,
    cells: Cells,
    grid: Grid,
    felt: Ints,
    felt_edges: Ints,
    edges: Ints,
    step: float,
    gap: float,
    reach: float,
) -> None:
    """The grid and block b share the atoms felt[felt_edges[b] : felt_edges[b + 1]]."""
    path = arrange(sources, cells, types.int64(0), reach)
    admitted, origin = types.int64(0), sources.t[0]
    for block in range(len(edges) - 1):
        begin, end = edges[block], edges[block + 1]
        if block >= 2:
            now = block * step - gap
            diffuse(grid)
            over_images(grid, types.bool_(False))
            for j in felt[felt_edges[block - 2] : felt_edges[block - 1]]:
                spread(grid, now - (sources.acts[j] - origin), sources.x[j], unknowns.weights, j)
            over_images(grid, types.bool_(True))
            for j in range(edges[block - 2], edges[block - 1]):
                cells.low[cells.cell[j]] += 1
            for j in felt[felt_edges[block] : felt_edges[block + 1]]:
                collect(grid, (sources.t[j] - origin) - now, sources.x[j], unknowns.wanted[j], unknowns.weights, j)
        admitted = advance(row, coefficients, sources, unknowns, cells, path, begin, end, admitted)

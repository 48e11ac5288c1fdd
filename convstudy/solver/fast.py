"""The fast solver for the heat kernel in d = 1 and 2, linear in the number of atoms.

Time is cut into blocks. The atoms of the present block and the last act pair by pair, as in the direct solver but only
within a Gaussian's short reach. Older ones act through a grid, with one field for the reference and each difference.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.kernels.rows import ROW, Row, heat, squared_distances
from convstudy.model.sigma import Constant
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.vector_math import exp, log
from convstudy.solver.blocks import Blocks, best_blocks
from convstudy.solver.compiled_sigma import DROP, SIGMA, CompiledSigma, compile_sigma
from convstudy.solver.grid import GRID, Grid, collect, diffuse, make_grid, spread
from convstudy.solver.neighbours import SOURCES, Sources, arrange, sources_of
from convstudy.solver.problem import NO_LINKS, CoupledAtoms, Links
from convstudy.solver.reading import read
from convstudy.solver.recursion import UNKNOWNS, Unknowns, advance, unknowns_of


def blocks_for(kernel: HeatKernel, path: CoupledAtoms, tolerance: float) -> Blocks:
    """The blocks for one path that has atoms."""
    delay = 0.0 if path.delay is None else float(path.delay.max())
    widths = [float(np.ptp(axis)) for axis in path.x.T]
    duration = float(path.t[-1] - path.t[0])
    return best_blocks(len(path.t), path.levels, duration, widths, kernel.diffusivity, tolerance, delay)


def path_weights(
    kernel: HeatKernel, sigma: CompiledSigma, path: CoupledAtoms, blocks: Blocks, precision: float
) -> Floats:
    """The weights of one path, as the direct solver gives them."""
    unknowns = unknowns_of(path, precision, np.zeros((2 * path.levels - 1, len(path.t))))
    _solve(kernel, sigma, path, blocks, unknowns)
    return unknowns.weights


def read_many(
    kernel: HeatKernel, path: CoupledAtoms, weights: Floats, t: Floats, x: Floats, tolerance: float
) -> Floats:
    """Σ_j G·weights[j] at many points: they join the path as atoms of size 0 in an equation with σ = 1."""
    n, none = len(path.t), np.zeros(len(t))
    times = np.concatenate([path.t, t])
    order = np.argsort(times, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    merged = CoupledAtoms(
        ints([0, len(order)]),
        times[order],
        np.concatenate([path.x, x])[order],
        np.concatenate([weights, none])[order, None],
        free=np.zeros(len(order)),
        delay=None if path.delay is None else np.concatenate([path.delay, none])[order],
    )
    unknowns = unknowns_of(merged, 0.0, np.zeros((1, len(order))))._replace(reference=np.empty(len(order)))
    unit = compile_sigma(Constant(1.0))
    assert unit is not None
    _solve(kernel, unit, merged, blocks_for(kernel, merged, tolerance), unknowns)
    return unknowns.reference[place[n:]]


def tail_error(kernel: HeatKernel, path: CoupledAtoms, weights: Floats, blocks: Blocks, t: Floats, x: Floats) -> Floats:
    """What cutting the Gaussians may cost each difference (L − 1, m), beyond the tolerance's share of every term."""
    row = Row(_lost_row, floats([kernel.diffusivity, kernel.damping, blocks.depth, 2 * blocks.step]))
    sizes = np.abs(weights[1 : path.levels])
    return read(row, replace(path, z=sizes[:1].T, links=None), sizes, floats([math.inf]), t, x)[0]


@compiled(ROW.signature, fastmath={"contract"})
def _lost_row(
    parameters: Floats, t: float, x: Floats, times: Floats, places: Floats, low: int, high: int, _: float, out: Floats
) -> None:
    """G times the chance that a Brownian bridge from the atom to the point moves farther in one step than is kept."""
    diffusivity, damping, depth, step = parameters[0], parameters[1], parameters[2], parameters[3]
    squared_distances(x, places, low, high, out)
    for j in range(uint64(high - low)):
        lag = t - times[uint64(low) + j]
        exponent, share = out[j] / (4 * diffusivity * lag), min(step / lag, 1.0 - 1e-9)
        room = max(math.sqrt(depth) - math.sqrt(exponent * share), 0.0)
        exponent += room * room / (1.0 - share) + damping * lag + 0.5 * len(x) * log(4 * math.pi * diffusivity * lag)
        out[j] = exp(-exponent) if lag > 0.0 else 0.0


def _solve(kernel: HeatKernel, sigma: CompiledSigma, path: CoupledAtoms, blocks: Blocks, unknowns: Unknowns) -> None:
    # Times are measured from the first atom, so that a late start costs the grid no digits.
    edges = np.searchsorted(path.t - path.t[0], blocks.step * np.arange(blocks.count + 1))
    edges[-1] = len(path.t)
    sources = sources_of(path)._replace(link_value=_link_values(kernel, path, edges))
    grid = make_grid(blocks, floats([axis.min() for axis in path.x.T]), kernel.damping, path.levels)
    scales = blocks.step, blocks.gap, blocks.reach
    call_interruptibly(
        len(path.t) ** 2,
        _sweep,
        *heat(kernel.diffusivity, kernel.damping),
        *sigma,
        sources,
        unknowns,
        grid,
        edges,
        *scales,
    )


def _link_values(kernel: HeatKernel, path: CoupledAtoms, edges: Ints) -> Floats:
    """The links' values, less what their sources already send through the grid."""
    links: Links = path.links or NO_LINKS
    apart = np.searchsorted(edges, links.target, side="right") - np.searchsorted(edges, links.source, side="right")
    far = (links.target >= 0) & (apart >= 2)
    values = links.value.copy()
    if far.any():
        target, source = links.target[far], links.source[far]
        values[far] -= kernel(path.t[target], path.x[target], path.acts[source], path.x[source])
    return values


_V, _F = types.float64[::1], types.float64


@compiled(types.void(ROW, _V, SIGMA, DROP, _V, SOURCES, UNKNOWNS, GRID, types.int64[::1], _F, _F, _F), allocates=True)
def _sweep(
    row: Any,
    parameters: Floats,
    sigma: Any,
    drop: Any,
    shape: Floats,
    sources: Sources,
    unknowns: Unknowns,
    grid: Grid,
    edges: Ints,
    step: float,
    gap: float,
    reach: float,
) -> None:
    cells = arrange(sources, types.int64(0), reach, unknowns.z.shape[1])
    admitted, origin = types.int64(0), sources.t[0]
    for block in range(len(edges) - 1):
        begin, end = edges[block], edges[block + 1]
        if block >= 2:
            now = block * step - gap
            diffuse(grid)
            for j in range(edges[block - 2], edges[block - 1]):
                spread(grid, now - (sources.acts[j] - origin), sources.x[j], unknowns.weights, j)
                cells.low[cells.cell[j]] += 1
            for j in range(begin, end):
                collect(grid, (sources.t[j] - origin) - now, sources.x[j], unknowns.z[j], unknowns.weights, j)
        admitted = advance(row, parameters, sigma, drop, shape, sources, unknowns, cells, begin, end, admitted)

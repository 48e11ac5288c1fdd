"""The fast solver for the heat kernel in d = 1 and 2, linear in the number of atoms.

Time is cut into blocks. The atoms of the present block and the last act pair by pair, as in the direct solver but only
within a Gaussian's short reach. Older ones act through a grid, with one field for the reference and each difference.

The heat kernel is a semigroup: g(a + b, x − y) = ∫ g(a, x − u)·g(b, u − y) du, and on Gaussians the trapezoid rule
converges faster than any power. So an atom can be spread on a grid, the grid diffused from block to block, and a later
atom can read it, each with a short stencil. All stencils are positive, so even far tails keep their relative accuracy.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types, uint64

from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.kernels.rows import ROW, Row, heat, squared_distances
from convstudy.model.sigma import Constant
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.vector_math import (
    LANES,
    add_product,
    aligned_zeros,
    bounded_exp,
    exp,
    load,
    log,
    splat,
    store,
    sum_of,
)
from convstudy.solver.choice import Blocks, best_blocks
from convstudy.solver.compiled_sigma import DROP, SIGMA, CompiledSigma, compile_sigma
from convstudy.solver.direct import UNKNOWNS, Unknowns, advance, unknowns_of
from convstudy.solver.neighbours import SOURCES, Sources, arrange, read, sources_of
from convstudy.solver.problem import NO_LINKS, CoupledAtoms, Links

_STRIP = 4 * LANES


class Grid(NamedTuple):
    """One field per column, stored flat. The last axis is contiguous, and in d = 1 there is a single line."""

    fields: Floats
    scratch: Floats
    lines: int
    length: int  # of a line; like the halo, a multiple of `LANES`
    halo: int  # so many nodes at each end stay zero, so that diffusion needs no bounds
    origin: Floats
    spacing: float
    diffusivity: float
    damping: float
    depth: float
    taps: Floats  # one block's diffusion along one axis
    stencils: Floats  # (2, ·): the present atom's Gaussian across the lines, and along them


def _rounded(count: int) -> int:
    return -(-count // LANES) * LANES


def make_grid(blocks: Blocks, corner: Floats, damping: float, levels: int) -> Grid:
    """An empty grid around the box of atoms that starts at `corner`."""
    if not blocks.has_grid:
        return _NO_GRID
    dim, spacing, variance = len(corner), blocks.spacing, 2 * blocks.diffusivity * blocks.step
    halo = _rounded(blocks.taps)
    offsets = spacing * np.arange(-blocks.taps, blocks.taps + 1)
    taps = spacing * np.exp(-(offsets**2) / (2 * variance) - damping * blocks.step / dim)
    taps /= math.sqrt(2 * math.pi * variance)
    lines = blocks.nodes[0] + 2 * halo if dim == 2 else 1
    length = _rounded(blocks.nodes[-1]) + 2 * halo
    return Grid(
        fields=aligned_zeros(levels * lines * length).reshape(levels, -1),
        scratch=aligned_zeros(lines * length),
        lines=lines,
        length=length,
        halo=halo,
        origin=corner - blocks.padding - halo * spacing,
        spacing=spacing,
        diffusivity=blocks.diffusivity,
        damping=damping,
        depth=blocks.depth,
        taps=taps,
        stencils=np.zeros((2, int(2 * blocks.reach / spacing) + 3 * LANES)),
    )


_NO_GRID = Grid(np.zeros((0, 0)), np.zeros(0), 0, 0, 0, np.zeros(0), 1.0, 1.0, 0.0, 1.0, np.zeros(0), np.zeros((2, 0)))
GRID = typeof(_NO_GRID)


@compiled()
def _combine(out: Floats, count: int, source: Floats, stride: int, taps: Floats) -> None:
    """out[i] = Σ_k taps[k]·source[k·stride + i] for i < count, a multiple of `LANES`."""
    most = count - count % _STRIP
    # Four sums at a time, so that none waits for its last term.
    for i in range(0, most, _STRIP):
        a = b = c = d = splat(0.0)
        for k in range(len(taps)):
            tap, at = splat(taps[uint64(k)]), k * stride + i
            a, b = add_product(a, tap, load(source, at)), add_product(b, tap, load(source, at + LANES))
            c, d = add_product(c, tap, load(source, at + 2 * LANES)), add_product(d, tap, load(source, at + 3 * LANES))
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)
    for i in range(most, count, LANES):
        store(out, i, _weighted(source, i, stride, taps, len(taps)))


@compiled(inline="always")
def _weighted(source: Floats, first: int, stride: int, taps: Floats, count: int) -> Any:
    """The lanes of Σ_k taps[k]·source[first + k·stride], for k < count."""
    total = splat(0.0)
    for k in range(count):
        total = add_product(total, splat(taps[uint64(k)]), load(source, first + k * stride))
    return total


@compiled()
def diffuse(grid: Grid) -> None:
    """Move the grid's time on by one block."""
    halo, length, scratch, side = grid.halo, grid.length, grid.scratch, len(grid.taps) // 2
    inner, adjacent = length - 2 * halo, np.int64(1)  # a literal stride would compile `_combine` twice
    for column in range(len(grid.fields)):
        field = grid.fields[column]
        if grid.lines == 1:
            _combine(scratch, inner, field[halo - side :], adjacent, grid.taps)
            for i in range(uint64(inner)):
                field[uint64(halo) + i] = scratch[i]
        else:
            # The scratch's lines in the halo are never written, so they are zero too.
            for first in range(halo * length + halo, (grid.lines - halo) * length, length):
                _combine(scratch[first:], inner, field[first - side :], adjacent, grid.taps)
            # Strip by strip, so that the lines under the taps stay in the first-level cache.
            for strip in range(0, inner, _STRIP):
                count = min(_STRIP, inner - strip)
                for first in range(halo * length + halo + strip, (grid.lines - halo) * length, length):
                    _combine(field[first:], count, scratch[first - side * length :], length, grid.taps)


@compiled(fastmath={"contract"})
def _stencil(grid: Grid, lag: float, x: Floats) -> tuple[int, int, int, float]:
    """Put g(lag, x − node) into grid.stencils.

    Returns the first node, the number of lines, the nodes on each in whole groups of `LANES`, and a common factor.
    """
    width = 4 * grid.diffusivity * lag
    half = math.sqrt(width * grid.depth) / grid.spacing
    rate = grid.spacing * grid.spacing / width
    node, lines, count = 0, 1, 1
    grid.stencils[0, 0] = 1.0
    for axis in range(len(x)):
        place = (x[axis] - grid.origin[axis]) / grid.spacing
        first, end = int(place - half) + 1, int(place + half) + 1
        if axis == len(x) - 1:
            first, end = first & -LANES, (end + LANES - 1) & -LANES
        lines, count = count, end - first
        stencil, offset = grid.stencils[axis + 2 - len(x)], first - place
        for i in range(uint64((count + LANES - 1) & -LANES)):
            distance = offset + np.int32(i)  # only 32-bit integers convert in vectors
            stencil[i] = bounded_exp(-rate * distance * distance)
        node = node * grid.length + first
    peak = 1 / (math.pi * width)
    return node, lines, count, bounded_exp(-grid.damping * lag) * (peak if len(x) == 2 else math.sqrt(peak))


@compiled()
def spread(grid: Grid, lag: float, x: Floats, weights: Floats, j: int) -> None:
    """Add atom j, which is `lag` older than the grid, to every field."""
    node, lines, count, factor = _stencil(grid, lag, x)
    across, along = grid.stencils[0], grid.stencils[1]
    for column in range(len(grid.fields)):
        weight, field = factor * weights[column, j], grid.fields[column]
        if weight == 0.0:
            continue
        for i in range(0, count, LANES):
            heights = add_product(splat(0.0), splat(weight), load(along, i))
            for line in range(lines):
                at = node + line * grid.length + i
                store(field, at, add_product(load(field, at), splat(across[uint64(line)]), heights))


@compiled()
def collect(grid: Grid, lag: float, x: Floats, z: Floats, sums: Floats, j: int) -> None:
    """Set sums[l, j] to field l as atom j sees it, `lag` after the grid's time, for l = 0 and each l with z[l] ≠ 0."""
    node, lines, count, factor = _stencil(grid, lag, x)
    factor *= grid.spacing * grid.spacing if grid.lines > 1 else grid.spacing
    across, along = grid.stencils[0], grid.stencils[1]
    for column in range(len(grid.fields)):
        if column == 0 or z[column] != 0.0:
            total = splat(0.0)
            for i in range(0, count, LANES):
                merged = _weighted(grid.fields[column], node + i, grid.length, across, lines)
                total = add_product(total, load(along, i), merged)
            sums[column, j] = factor * sum_of(total)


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
    return read(row, replace(path, z=sizes[:1].T, links=None, volume=None), sizes, floats([math.inf]), t, x[None])[0]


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
        *sigma.arguments,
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


_V, _I, _F = types.float64[::1], types.int64[::1], types.float64


@compiled(types.void(ROW, _V, *[SIGMA, DROP] * 2, _V, SOURCES, UNKNOWNS, GRID, _I, _F, _F, _F), allocates=True)
def _sweep(
    row: Any,
    parameters: Floats,
    sigma: Any,
    drop: Any,
    reaction: Any,
    reaction_drop: Any,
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
                collect(grid, (sources.t[j] - origin) - now, sources.x[j], unknowns.wanted[j], unknowns.weights, j)
        admitted = advance(
            row, parameters, sigma, drop, reaction, reaction_drop, shape, sources, unknowns, cells, begin, end, admitted
        )

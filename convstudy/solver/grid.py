"""The heat of old atoms, kept on a grid.

The heat kernel is a semigroup: g(a + b, x − y) = ∫ g(a, x − u)·g(b, u − y) du, and on Gaussians the trapezoid rule
converges faster than any power. So an atom can be spread on a grid, the grid diffused from block to block, and a later
atom can read it, each with a short stencil. All stencils are positive, so even far tails keep their relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import typeof, uint64

from convstudy.model.arrays import Floats
from convstudy.solver.blocks import Blocks
from convstudy.solver.caching import REORDER, compiled
from convstudy.solver.vector_math import bounded_exp

_UNROLL = 4  # stencils have a multiple of this many nodes, which `_combine` takes in one pass


class Grid(NamedTuple):
    """One field per column, stored flat. The last axis is contiguous, and in d = 1 there is a single line."""

    fields: Floats
    scratch: Floats
    lines: int
    length: int  # of a line
    halo: int  # so many nodes at each end stay zero, so that diffusion needs no bounds
    origin: Floats
    spacing: float
    diffusivity: float
    damping: float
    depth: float
    taps: Floats  # one block's diffusion along one axis
    stencils: Floats  # (2, ·): the present atom's Gaussian across the lines, and along them


def _rounded(count: int) -> int:
    return -(-count // _UNROLL) * _UNROLL


def make_grid(blocks: Blocks, corner: Floats, damping: float, levels: int) -> Grid:
    """An empty grid around the box of atoms that starts at `corner`."""
    if not blocks.has_grid:
        return _NO_GRID
    dim, spacing, variance = len(corner), blocks.spacing, 2 * blocks.diffusivity * blocks.step
    halo = _rounded(2 * blocks.taps) // 2
    offsets = spacing * np.arange(-halo, halo)
    taps = spacing * np.exp(-(offsets**2) / (2 * variance) - damping * blocks.step / dim)
    taps /= math.sqrt(2 * math.pi * variance)
    lines = blocks.nodes[0] + 2 * halo if dim == 2 else 1
    length = blocks.nodes[-1] + 2 * halo
    return Grid(
        fields=np.zeros((levels, lines * length)),
        scratch=np.zeros(lines * length),
        lines=lines,
        length=length,
        halo=halo,
        origin=corner - blocks.padding - halo * spacing,
        spacing=spacing,
        diffusivity=blocks.diffusivity,
        damping=damping,
        depth=blocks.depth,
        taps=taps,
        stencils=np.zeros((2, _rounded(int(2 * blocks.reach / spacing) + 2))),
    )


_NO_GRID = Grid(np.zeros((0, 0)), np.zeros(0), 0, 0, 0, np.zeros(0), 1.0, 1.0, 0.0, 1.0, np.zeros(0), np.zeros((2, 0)))
GRID = typeof(_NO_GRID)


@compiled(fastmath=REORDER)
def _combine(out: Floats, count: int, source: Floats, stride: int, taps: Floats) -> None:
    """out[i] = Σ_k taps[k]·source[k·stride + i] for i < count."""
    for i in range(uint64(count)):
        out[i] = 0.0
    for k in range(0, len(taps), _UNROLL):
        a, b, c, d = (
            source[k * stride :],
            source[(k + 1) * stride :],
            source[(k + 2) * stride :],
            source[(k + 3) * stride :],
        )
        tap_a, tap_b, tap_c, tap_d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        for i in range(uint64(count)):
            out[i] += tap_a * a[i] + tap_b * b[i] + tap_c * c[i] + tap_d * d[i]


@compiled()
def diffuse(grid: Grid) -> None:
    """Move the grid's time on by one block."""
    halo, length, scratch = grid.halo, grid.length, grid.scratch
    inner, adjacent = length - 2 * halo, np.int64(1)  # a literal stride would compile `_combine` twice
    for column in range(len(grid.fields)):
        field = grid.fields[column]
        if grid.lines == 1:
            _combine(scratch, inner, field, adjacent, grid.taps)
            for i in range(uint64(inner)):
                field[uint64(halo) + i] = scratch[i]
        else:
            # The scratch's lines in the halo are never written, so they are zero too.
            for line in range(halo, grid.lines - halo):
                _combine(scratch[line * length + halo :], inner, field[line * length :], adjacent, grid.taps)
            for line in range(halo, grid.lines - halo):
                _combine(
                    field[line * length + halo :], inner, scratch[(line - halo) * length + halo :], length, grid.taps
                )


@compiled(fastmath={"contract"})
def _stencil(grid: Grid, lag: float, x: Floats) -> tuple[int, int, float]:
    """Put g(lag, x − node) into grid.stencils. Returns the first node, the nodes per axis, and a common factor."""
    width = 4 * grid.diffusivity * lag
    half = math.sqrt(width * grid.depth) / grid.spacing
    count = (int(2 * half) + _UNROLL) // _UNROLL * _UNROLL
    rate = grid.spacing * grid.spacing / width
    node = 0
    for axis in range(len(x)):
        place = (x[axis] - grid.origin[axis]) / grid.spacing
        first = int(place) + 1 - count // 2
        stencil, offset = grid.stencils[axis + 2 - len(x)], first - place
        for i in range(uint64(count)):
            distance = offset + np.int32(i)  # only 32-bit integers convert in vectors
            stencil[i] = bounded_exp(-rate * distance * distance)
        node = node * grid.length + first
    peak = 1 / (math.pi * width)
    return node, count, bounded_exp(-grid.damping * lag) * (peak if len(x) == 2 else math.sqrt(peak))


@compiled(fastmath=REORDER)
def spread(grid: Grid, lag: float, x: Floats, weights: Floats, j: int) -> None:
    """Add atom j, which is `lag` older than the grid, to every field."""
    node, count, factor = _stencil(grid, lag, x)
    across, along = grid.stencils[0], grid.stencils[1]
    for column in range(len(grid.fields)):
        weight = factor * weights[column, j]
        if weight == 0.0:
            continue
        for line in range(count if grid.lines > 1 else 1):
            field = grid.fields[column, node + line * grid.length :]
            height = weight * across[line] if grid.lines > 1 else weight
            for i in range(uint64(count)):
                field[i] += height * along[i]


@compiled(fastmath=REORDER)
def collect(grid: Grid, lag: float, x: Floats, z: Floats, sums: Floats, j: int) -> None:
    """Set sums[l, j] to field l as atom j sees it, `lag` after the grid's time, for l = 0 and each l with z[l] ≠ 0."""
    node, count, factor = _stencil(grid, lag, x)
    factor *= grid.spacing * grid.spacing if grid.lines > 1 else grid.spacing
    along = grid.stencils[1]
    for column in range(len(grid.fields)):
        if column == 0 or z[column] != 0.0:
            line = grid.fields[column, node:]
            if grid.lines > 1:
                # The scratch's first line lies in the halo, where diffusion needs zeros; its middle one is free.
                merged = grid.scratch[grid.lines // 2 * grid.length :]
                _combine(merged, count, line, grid.length, grid.stencils[0, :count])
                line = merged
            total = 0.0
            for i in range(uint64(count)):
                total += along[i] * line[i]
            sums[column, j] = factor * total

"""The heat of old atoms, kept on a grid.

The heat kernel is a semigroup: g(a + b, x − y) = ∫ g(a, x − u)·g(b, u − y) du, and on Gaussians the trapezoid rule
converges faster than any power. So an atom can be spread on a grid, the grid diffused from block to block, and a later
atom can read it, each with a short stencil. All stencils are positive, so even far tails keep their relative accuracy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, uint64

from convstudy.numerics.arrays import Floats
from convstudy.numerics.compiling import compiled
from convstudy.numerics.lanes import LANES, add_product, aligned_zeros, load, splat, store, sum_of
from convstudy.numerics.vector_math import bounded_exp
from convstudy.solver.blocks import Blocks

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

"""The grid of the heat kernel's fast solver.

The heat kernel is a semigroup: g(a + b, x − y) = ∫ g(a, x − u)·g(b, u − y) du, and on Gaussians the trapezoid rule
converges faster than any power. So an atom can be spread on a grid, the grid diffused from block to block, and a later
atom can read it, each with a short stencil. All stencils are positive, so even far tails keep their relative accuracy.

On a box the kernel is a sum over images. The grid then holds a stretch of their sum, which the walls reflect or repeat.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, uint64

from convstudy.model.domain import Enclosure
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import compiled
from convstudy.numerics.elementary import bounded_exp
from convstudy.numerics.vector_math import LANES, add_product, aligned_zeros, load, splat, store, sum_of
from convstudy.solver.fast.heat import Blocks

_STRIP = 4 * LANES


class Grid(NamedTuple):
    """One field per column, stored flat in planes of lines. An axis that does not exist has a single node."""

    fields: Floats
    scratch: Floats  # (2, ·): for a plane, and for a line of each plane
    planes: int
    lines: int
    length: int  # of a line; like the halo, a multiple of `LANES`
    halo: int  # so many nodes at each end stay zero or hold images, so that diffusion needs no bounds
    corner: Floats
    shift: float  # the corner's place, in nodes. Apart from it, so that a box far from 0 loses no digits
    spacing: float
    diffusivity: float
    damping: float
    depth: float
    least: float  # e^(−depth)
    taps: Floats  # one block's diffusion along one axis
    stencils: Floats  # (3, ·): the present atom's Gaussian across the planes, across the lines, and along them
    # Along an axis of a box, the nodes beyond the walls, those inside of which they are images, and with which sign.
    images: Ints
    originals: Ints
    signs: Floats


def _rounded(count: int) -> int:
    return -(-count // LANES) * LANES


def make_grid(blocks: Blocks, corner: Floats, damping: float) -> Grid:
    """An empty grid around the box of atoms that starts at `corner`, or within the walls that do."""
    if not blocks.has_grid:
        return NO_GRID
    dim, spacing, variance = len(corner), blocks.spacing, 2 * blocks.diffusivity * blocks.step
    halo, levels = _rounded(blocks.halo), blocks.load.levels
    offsets = spacing * np.arange(-blocks.taps, blocks.taps + 1)
    taps = np.exp(-(offsets**2) / (2 * variance))
    taps *= math.exp(-damping * blocks.step / dim) / taps.sum()  # so that cutting them loses no mass
    # Lines that are a large power of 2 apart would compete for the same few places in the cache.
    length = _rounded(blocks.nodes[-1]) + 2 * halo | LANES
    planes, lines = [1, 1, *(length if blocks.walls else count + 2 * halo for count in blocks.nodes[:-1])][-2:]
    grid = NO_GRID._replace(
        fields=aligned_zeros(levels * planes * lines * length).reshape(levels, -1),
        scratch=aligned_zeros(2 * max(planes, lines) * length).reshape(2, -1),
        planes=planes,
        lines=lines,
        length=length,
        halo=halo,
        corner=corner,
        shift=halo + (-0.5 if blocks.walls else blocks.padding / spacing),
        spacing=spacing,
        diffusivity=blocks.diffusivity,
        damping=damping,
        depth=blocks.depth,
        least=math.exp(-blocks.depth),
        taps=taps,
        stencils=np.ones((3, int(2 * blocks.reach / spacing) + 3 * LANES)),
    )
    if not blocks.walls:
        return grid
    images = np.r_[:halo, halo + blocks.nodes[0] : length]
    originals, signs = blocks.walls.extended(images[:, None] - halo + 0.5, Enclosure(0.0, blocks.nodes[0]))
    return grid._replace(images=ints(images), originals=ints(np.floor(originals[:, 0])) + halo, signs=floats(signs))


_NONE, _NO_ROWS, _NO_NODES = np.zeros(0), np.zeros((0, 0)), ints([])
NO_GRID = Grid(
    _NO_ROWS, _NO_ROWS, 0, 0, 0, 0, _NONE, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0, _NONE, _NO_ROWS, _NO_NODES, _NO_NODES, _NONE
)
GRID = typeof(NO_GRID)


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
def _inside(grid: Grid, nodes: int) -> tuple[int, int]:
    """Where an axis of so many nodes has its own, between the halos or the walls."""
    if nodes == 1:
        return 0, 1
    return grid.halo, nodes - (len(grid.images) - grid.halo if len(grid.images) else grid.halo)


@compiled()
def diffuse(grid: Grid) -> None:
    """Move the grid's time on by one block, an axis at a time. Without walls the halo is 0, and is never written."""
    halo, length, lines, side = grid.halo, grid.length, grid.lines, len(grid.taps) // 2
    inner, adjacent = length - 2 * halo, np.int64(1)  # a literal stride would compile `_combine` twice
    scratch, stack, skipped = grid.scratch[0], grid.scratch[1], 0 if len(grid.images) else halo
    (first_plane, end_plane), (first_line, end_line) = _inside(grid, grid.planes), _inside(grid, lines)
    filled = (halo - side, end_line + side) if len(grid.images) and lines > 1 else (first_line, end_line)
    for column in range(len(grid.fields)):
        field = grid.fields[column]
        for line in range(filled[0], filled[1] if grid.planes > 1 else 0):
            for plane in range(grid.planes):
                for i in range(skipped, length - skipped, LANES):
                    store(stack, plane * length + i, load(field, (plane * lines + line) * length + i))
            for plane in range(first_plane, end_plane):
                out = field[(plane * lines + line) * length + skipped :]
                _combine(out, length - 2 * skipped, stack[(plane - side) * length + skipped :], length, grid.taps)
        for plane in range(first_plane, end_plane):
            own = field[plane * lines * length :]
            for first in range(filled[0] * length + halo, filled[1] * length, length):
                _combine(scratch[first:], inner, own[first - side :], adjacent, grid.taps)
            for i in range(halo, halo + inner if lines == 1 else 0, LANES):
                store(own, i, load(scratch, i))
            # Strip by strip, so that the lines under the taps stay in the first-level cache.
            for strip in range(0, inner if lines > 1 else 0, _STRIP):
                count = min(_STRIP, inner - strip)
                for first in range(first_line * length + halo + strip, end_line * length, length):
                    _combine(own[first:], count, scratch[first - side * length :], length, grid.taps)


@compiled(forceinline=True, fastmath={"contract"})
def _fold(grid: Grid, field: Floats, stride: int) -> None:
    """Add the images along one axis to their originals. Its nodes are `stride` apart: values, lines or planes."""
    for k in range(uint64(len(grid.images))):
        original, image, sign = uint64(grid.originals[k] * stride), uint64(grid.images[k] * stride), grid.signs[k]
        for i in range(uint64(stride)):
            field[original + i] += sign * field[image + i]


@compiled(forceinline=True)
def _renew(grid: Grid, field: Floats, stride: int, kept: bool) -> None:
    """Set those images from their originals, or to 0 unless they are `kept`."""
    for k in range(uint64(len(grid.images))):
        original, image, sign = uint64(grid.originals[k] * stride), uint64(grid.images[k] * stride), grid.signs[k]
        for i in range(uint64(stride)):
            field[image + i] = sign * field[original + i] if kept else 0.0


@compiled()
def over_images(grid: Grid, folds: bool, kept: bool) -> None:
    """If it `folds`, add the images to their originals. Then renew them if they are `kept`, or else clear them."""
    images, length, lines = grid.images, grid.length, grid.lines
    (first_plane, end_plane), (first_line, end_line) = _inside(grid, grid.planes), _inside(grid, lines)
    for column in range(len(grid.fields) if len(images) else 0):
        field = grid.fields[column]
        if folds and grid.planes > 1:
            _fold(grid, field, lines * length)
        for plane in range(first_plane, end_plane):
            sheet = field[plane * lines * length :]
            if folds and lines > 1:
                _fold(grid, sheet, length)
            for line in range(first_line, end_line):
                own = sheet[line * length :]
                if folds:
                    _fold(grid, own, np.int64(1))
                _renew(grid, own, np.int64(1), kept)
            if lines > 1:
                _renew(grid, sheet, length, kept)
        if grid.planes > 1:
            _renew(grid, field, lines * length, kept)


@compiled(fastmath={"contract"}, forceinline=True)
def _stencil(grid: Grid, lag: float, x: Floats) -> tuple[int, int, int, int, float]:
    """Put g(lag, x − node) into grid.stencils.

    Returns the first node, the planes, the lines, the nodes on each in whole groups of `LANES`, and a common factor.
    """
    width = 4 * grid.diffusivity * lag
    half = math.sqrt(width * grid.depth) / grid.spacing
    rate, peak = grid.spacing * grid.spacing / width, 1 / math.sqrt(math.pi * width)
    node, planes, lines, count, factor = 0, 1, 1, 1, bounded_exp(-grid.damping * lag)
    for axis in range(len(x)):
        place, is_last = (x[axis] - grid.corner[axis]) / grid.spacing + grid.shift, axis == len(x) - 1
        first, end = int(place - half) + 1, int(place + half) + 1
        if is_last:
            first, end = first & -LANES, (end + LANES - 1) & -LANES
        planes, lines, count, factor = lines, count, end - first, factor * peak
        stencil, offset = grid.stencils[axis + 3 - len(x)], first - place
        for i in range(uint64((count + LANES - 1) & -LANES)):
            distance = offset + np.int32(i)  # AVX2 cannot convert 64-bit integers
            stencil[i] = bounded_exp(-rate * distance * distance)
        node = node * (grid.length if is_last else grid.lines) + first
    return node, planes, lines, count, factor


@compiled(forceinline=True)
def _reached(across: Floats, lines: int, least: float) -> tuple[int, int]:
    """The lines on which the stencil is not below `least`. In d = 3 they fill a disc, and not its square."""
    first, end = 0, lines
    while first < end and across[first] < least:
        first += 1
    while first < end and across[end - 1] < least:
        end -= 1
    return first, end


@compiled()
def spread(grid: Grid, lag: float, x: Floats, weights: Floats, j: int) -> None:
    """Add atom j, which is `lag` older than the grid, to every field."""
    node, planes, lines, count, factor = _stencil(grid, lag, x)
    deep, across, along, length = grid.stencils[0], grid.stencils[1], grid.stencils[2], grid.length
    for plane in range(planes):
        first, end = _reached(across, lines, grid.least / deep[plane])
        for column in range(len(grid.fields)):
            weight, field = factor * deep[plane] * weights[column, j], grid.fields[column]
            for i in range(0, count if weight != 0.0 else 0, LANES):
                heights = add_product(splat(0.0), splat(weight), load(along, i))
                for line in range(first, end):
                    at = node + (plane * grid.lines + line) * length + i
                    store(field, at, add_product(load(field, at), splat(across[uint64(line)]), heights))


@compiled()
def collect(grid: Grid, lag: float, x: Floats, z: Floats, sums: Floats, j: int) -> None:
    """Add field l to sums[l, j] as atom j sees it, `lag` after the grid's time, for l = 0 and each l with z[l] ≠ 0."""
    node, planes, lines, count, factor = _stencil(grid, lag, x)
    for _ in range(len(x)):
        factor *= grid.spacing
    deep, across, along, length = grid.stencils[0], grid.stencils[1], grid.stencils[2], grid.length
    for plane in range(planes):
        first, end = _reached(across, lines, grid.least / deep[plane])
        at, taps = node + (plane * grid.lines + first) * length, across[first:]
        for column in range(len(grid.fields)):
            if column == 0 or z[column] != 0.0:
                total = splat(0.0)
                for i in range(0, count, LANES):
                    merged = _weighted(grid.fields[column], at + i, length, taps, end - first)
                    total = add_product(total, load(along, i), merged)
                sums[column, j] += factor * deep[plane] * sum_of(total)

"""The sums Σ_j G(t, x; t_j, x_j)·weight_j over the atoms that are near enough to act on a point.

Space is cut into cells about as wide as the kernel's reach, so a point only needs the atoms of the adjacent cells.
"""

from typing import NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.rows import ROW_WITH_PARAMETERS, Row
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.vector_math import LANES, aligned_zeros, dot
from convstudy.solver import small_paths
from convstudy.solver.pair_costs import FEW_ATOMS
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

ROW_CHUNK = 1024  # kernel values computed at a time: they stay in the first-level cache while every level uses them
ATOMS_PER_CELL = 16  # at least, on average: a row of fewer atoms costs more to start than to compute


class Sources(NamedTuple):
    """The parts of `CoupledAtoms` that say where and when atoms act, as compiled code takes them."""

    start: Ints
    t: Floats
    acts: Floats
    x: Floats
    link_start: Ints  # path k has the links link_start[k] ≤ i < link_start[k + 1]
    link_order: Ints  # the same indices, by ascending target within each path
    link_target: Ints
    link_source: Ints
    link_value: Floats
    wall: float = 0.0
    period: float = 0.0  # unless it is 0, space repeats after this distance from the `wall`


_INTS, _FLOATS, _MATRIX = types.int64[::1], types.float64[::1], types.float64[:, ::1]
SOURCES = types.NamedTuple([_INTS, _FLOATS, _FLOATS, _MATRIX, *[_INTS] * 4, _FLOATS, *[types.float64] * 2], Sources)


def sources_of(atoms: CoupledAtoms) -> Sources:
    links = atoms.links or NO_LINKS
    link_start = np.searchsorted(links.source, atoms.start)
    order = np.lexsort((links.target, np.repeat(np.arange(atoms.paths), np.diff(link_start))))
    linked = link_start, order, links.target, links.source, links.value
    return Sources(atoms.start, atoms.t, atoms.acts, atoms.x, *linked)


class Cells(NamedTuple):
    """One path's atoms at a time, in slots ordered by cell and then by time. Cells divide the first two axes."""

    frame: Floats  # (2, 3): for each axis the origin, cells per unit length, and the number of cells
    cell: Ints  # of each atom
    slot: Ints  # of each atom
    low: Ints  # cell c's slots low[c] ≤ s < high[c] act at present
    high: Ints
    times: Floats
    places: Floats  # (d, slots)
    weights: Floats  # (columns, slots)
    row: Floats  # scratch for kernel values
    sums: Floats  # (columns,): `gather` adds to these


class Path(NamedTuple):
    """Which path of the batch is in the cells."""

    number: int
    first: int  # the batch's index of its first atom
    size: int
    reach: float


CELLS = types.NamedTuple([_MATRIX, *[_INTS] * 4, _FLOATS, _MATRIX, _MATRIX, _FLOATS, _FLOATS], Cells)


def cells_for(atoms: Sources, columns: int) -> Cells:
    """Room for any one path of the batch. It is made here because our compiled code cannot allocate."""
    size, dim = int(np.diff(atoms.start).max(initial=0)), atoms.x.shape[1]
    slots = (size + 2 * LANES - 1) & -LANES
    (cell, slot), (low, high) = np.empty((2, size), np.int64), np.empty((2, size // ATOMS_PER_CELL + 1), np.int64)
    room = aligned_zeros(ROW_CHUNK + (1 + dim + columns) * slots)
    table = room[ROW_CHUNK:].reshape(-1, slots)
    times, places, weights = table[0], table[1 : 1 + dim], table[1 + dim :]
    return Cells(np.empty((2, 3)), cell, slot, low, high, times, places, weights, room[:ROW_CHUNK], np.empty(columns))


@compiled(forceinline=True)
def _cell_along(axis: Floats, x: float) -> int:
    """The number of the cell that holds x, along an axis that is given as a row of the frame."""
    return int(min(max((x - axis[0]) * axis[1], 0.0), axis[2] - 1.0))


@compiled(forceinline=True)
def _leading(x: Floats) -> tuple[float, float]:
    """The two coordinates that decide a cell. An axis that does not exist has a single cell."""
    return x[0] if len(x) > 0 else 0.0, x[1] if len(x) > 1 else 0.0


@compiled()
def arrange(sources: Sources, cells: Cells, number: int, reach: float) -> Path:
    """Sort a path's atoms into cells about as wide as `reach`. None of them acts yet, and no weight is set."""
    first, frame = sources.start[number], cells.frame
    cell, slot, low, high = cells.cell, cells.slot, cells.low, cells.high
    n, dim = sources.start[number + 1] - first, sources.x.shape[1]
    most = n / ATOMS_PER_CELL if dim == 1 else np.sqrt(n / ATOMS_PER_CELL)
    for axis in range(2):
        least, largest = np.inf, -np.inf  # they stay so along an axis that does not exist
        for j in range(first, first + n if axis < dim else first):
            least, largest = min(least, sources.x[j, axis]), max(largest, sources.x[j, axis])
        if sources.period and axis < dim:
            least, largest = sources.wall, sources.wall + sources.period
        count = np.floor(min(most, (largest - least) / reach))
        if count > 2 and 1e-300 < largest - least < np.inf:
            frame[axis, 0], frame[axis, 1], frame[axis, 2] = least, count / (largest - least), count
        else:  # every point would reach nearly every cell
            frame[axis, 0], frame[axis, 1], frame[axis, 2] = 0.0, 1.0, 1.0

    total = int(frame[0, 2] * frame[1, 2])
    for c in range(total):
        high[c] = 0
    for j in range(n):
        along, across = _leading(sources.x[first + j])
        cell[j] = _cell_along(frame[0], along) * int(frame[1, 2]) + _cell_along(frame[1], across)
        slot[j] = high[cell[j]]
        high[cell[j]] += 1
    filled = 0
    for c in range(total):
        low[c] = filled
        filled += high[c]
        high[c] = low[c]

    times, places = cells.times, cells.places
    for j in range(n):
        slot[j] += low[cell[j]]
        times[slot[j]] = sources.acts[first + j]
        for axis in range(dim):
            places[axis, slot[j]] = sources.x[first + j, axis]
    for spare in range(n, n + LANES):  # rows run on to the end of a group
        times[spare] = np.inf
    return Path(number, first, n, reach)


@compiled(forceinline=True)
def admit(cells: Cells, path: Path, t: Floats, admitted: int, now: float) -> int:
    """Let the atoms strictly before `now` act, given that `admitted` of them do already. Returns the new count."""
    while admitted < path.size and t[path.first + admitted] < now:
        cells.high[cells.cell[admitted]] += 1
        admitted += 1
    return admitted


@compiled(forceinline=True)
def _cells_near(axis: Floats, x: float, reach: float, wraps: bool) -> tuple[int, int, int]:
    """The first cell within reach along an axis, how many follow it, and after how many the cells start again."""
    cells = int(axis[2])
    if cells == 1:
        return 0, 1, 1
    first, last = _cell_along(axis, x - reach), _cell_along(axis, x + reach)
    if wraps:  # a cell is as wide as the reach, and there are three or more
        return (_cell_along(axis, x) + cells - 1) % cells, 3, cells
    return first, last - first + 1, cells


@compiled(forceinline=True)
def _links_to(sources: Sources, number: int, target: int) -> tuple[int, int]:
    """Where a path's links to one target begin and end in `link_order`, by bisection."""
    first, end = sources.link_start[number], sources.link_start[number + 1]
    last = end
    while first < last:
        middle = (first + last) // 2
        if sources.link_target[sources.link_order[middle]] < target:
            first = middle + 1
        else:
            last = middle
    while last < end and sources.link_target[sources.link_order[last]] == target:
        last += 1
    return first, last


@compiled(forceinline=True)
def gather(
    row: Row,
    sources: Sources,
    cells: Cells,
    path: Path,
    t: float,
    x: Floats,
    target: int,
    wanted: Floats,
) -> None:
    """Add Σ_j G(t, x; t_j, x_j)·weights[l, j] to cells.sums[l], for l = 0 and each l with wanted[l] ≠ 0.

    Columns beyond `wanted` are summed with |G|. `target` names the point as links do.
    """
    frame, values, weights, sums = cells.frame, cells.row, cells.weights, cells.sums
    first_link, last_link = _links_to(sources, path.number, target)
    for k in range(first_link, last_link):
        link = sources.link_order[k]
        value, slot = sources.link_value[link], cells.slot[sources.link_source[link] - path.first]
        for column in range(len(sums)):
            sums[column] += (value if column < len(wanted) else abs(value)) * weights[column, slot]

    first, second = _leading(x)
    along_from, alongs, length = _cells_near(frame[0], first, path.reach, sources.period > 0)
    across_from, acrosses, width = _cells_near(frame[1], second, path.reach, sources.period > 0)
    for along in range(along_from, along_from + alongs):
        for across in range(across_from, across_from + acrosses):
            cell = (along - length * (along >= length)) * width + across - width * (across >= width)
            low, end = cells.low[cell], cells.high[cell]
            while low < end:
                count = min(ROW_CHUNK, end - low)
                padded = (count + LANES - 1) & -LANES  # so that no scalar loop runs over a remainder
                row.function(row.parameters, t, x, cells.times, cells.places, low, low + padded, 1.0, values)
                for k in range(first_link, last_link):
                    slot = cells.slot[sources.link_source[sources.link_order[k]] - path.first]
                    if low <= slot < low + count:
                        values[slot - low] = 0.0
                for column in range(len(sums)):
                    if column == len(wanted):
                        for j in range(uint64(count)):
                            values[j] = abs(values[j])
                    if column == 0 or column >= len(wanted) or wanted[column] != 0.0:
                        sums[column] += dot(values, weights[column], low, count)
                low += count


def read(row: Row, atoms: CoupledAtoms, weights: Floats, reach: Floats, t: Floats, x: Floats) -> Floats:
    """The sums (paths, columns, points), at the places x (paths, points, d), or (1, points, d) if all share them.

    Columns past the atoms' levels hold errors, and are summed with |G|.
    """
    sums = np.empty((atoms.paths, len(weights), len(t)))
    # A row that many paths share also covers the atoms after an early point, so then it serves only smaller paths.
    most = FEW_ATOMS if (t == t[:1]).all() else FEW_ATOMS // 3
    large = atoms.paths_above(most)
    if len(large) < atoms.paths:
        small_paths.read(row, atoms, most, weights, t, x, sums)
    if len(large):
        sources, wanted, by_time = sources_of(atoms), np.ones(atoms.levels), np.argsort(t, kind="stable")
        arguments = row, sources, cells_for(sources, len(weights)), weights, wanted, large, reach, t, x, by_time, sums
        call_interruptibly(len(atoms.t) * len(t), _read, *arguments)
    return sums


_V, _BY_PATH = _FLOATS, types.float64[:, :, ::1]


@compiled(types.void(ROW_WITH_PARAMETERS, SOURCES, CELLS, _MATRIX, _V, _INTS, _V, _V, _BY_PATH, _INTS, _BY_PATH))
def _read(
    row: Row,
    sources: Sources,
    cells: Cells,
    weights: Floats,
    wanted: Floats,
    paths: Ints,
    reach: Floats,
    t: Floats,
    x: Floats,
    by_time: Ints,
    sums: Floats,
) -> None:
    columns = len(weights)
    for number in paths:
        path = arrange(sources, cells, number, reach[number])
        for column in range(columns):
            for j in range(path.size):
                cells.weights[column, cells.slot[j]] = weights[column, path.first + j]
        admitted = types.int64(0)
        for k in by_time:
            admitted = admit(cells, path, sources.t, admitted, t[k])
            for column in range(columns):
                cells.sums[column] = 0.0
            gather(row, sources, cells, path, t[k], x[number % len(x), k], -1 - k, wanted)
            for column in range(columns):
                sums[number, column, k] = cells.sums[column]

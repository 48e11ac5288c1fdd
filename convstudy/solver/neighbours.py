"""Atoms filed by spatial cell, and the sums Σ_j G(t, x; t_j, x_j)·weight_j over the cells within reach of a point."""

from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.rows import ROW, Row
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import REORDER, call_interruptibly, compiled
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

# Tuning.
ROW_CHUNK = 1024  # kernel values computed at a time: they stay in the first-level cache while every level uses them
ROW_MULTIPLE = 8  # rows are lengthened to a multiple of this, so that no scalar loop runs over a remainder
CELLS_PER_REACH = 1.0
ATOMS_PER_CELL = 16  # on average, at least


class Sources(NamedTuple):
    """The parts of `CoupledAtoms` that say where and when atoms act, as compiled code takes them."""

    start: Ints
    t: Floats
    acts: Floats
    x: Floats
    link_start: Ints  # path k has the links link_start[k] ≤ i < link_start[k + 1]
    link_target: Ints
    link_source: Ints
    link_value: Floats


_INTS, _FLOATS = types.int64[::1], types.float64[::1]
SOURCES = types.NamedTuple([_INTS, _FLOATS, _FLOATS, types.float64[:, ::1], _INTS, _INTS, _INTS, _FLOATS], Sources)


def sources_of(atoms: CoupledAtoms) -> Sources:
    links = atoms.links or NO_LINKS
    link_start = np.searchsorted(links.source, atoms.start)
    return Sources(atoms.start, atoms.t, atoms.acts, atoms.x, link_start, links.target, links.source, links.value)


class Cells(NamedTuple):
    """One path's atoms, in slots ordered by cell and then by time. Cells divide the first two axes."""

    path: int
    first: int  # the batch's index of the path's first atom
    reach: float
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


@compiled(inline="always")
def _cell_along(frame: Floats, axis: int, x: float) -> int:
    return int(min(max((x - frame[axis, 0]) * frame[axis, 1], 0.0), frame[axis, 2] - 1.0))


@compiled(inline="always")
def _leading(x: Floats) -> tuple[float, float]:
    """The two coordinates that decide a cell. An axis that does not exist has a single cell."""
    return x[0] if len(x) > 0 else 0.0, x[1] if len(x) > 1 else 0.0


@compiled(allocates=True)
def arrange(sources: Sources, path: int, reach: float, columns: int) -> Cells:
    """File a path's atoms in cells about as wide as `reach`. None of them acts yet, and no weight is set."""
    first = sources.start[path]
    n, dim = sources.start[path + 1] - first, sources.x.shape[1]
    frame = np.empty((2, 3))
    most = n / ATOMS_PER_CELL if dim == 1 else np.sqrt(n / ATOMS_PER_CELL)
    for axis in range(2):
        least, largest = np.inf, -np.inf  # they stay so along an axis that does not exist
        for j in range(first, first + n if axis < dim else first):
            least, largest = min(least, sources.x[j, axis]), max(largest, sources.x[j, axis])
        count = np.floor(min(most, CELLS_PER_REACH * (largest - least) / reach))
        if count > 2 * CELLS_PER_REACH and 1e-300 < largest - least < np.inf:
            frame[axis, 0], frame[axis, 1], frame[axis, 2] = least, count / (largest - least), count
        else:  # every point would reach nearly every cell
            frame[axis, 0], frame[axis, 1], frame[axis, 2] = 0.0, 1.0, 1.0

    total = int(frame[0, 2] * frame[1, 2])
    cell, slot = np.empty(n, np.int64), np.empty(n, np.int64)
    low, high = np.empty(total, np.int64), np.empty(total, np.int64)
    for c in range(total):
        high[c] = 0
    for j in range(n):
        along, across = _leading(sources.x[first + j])
        cell[j] = _cell_along(frame, 0, along) * int(frame[1, 2]) + _cell_along(frame, 1, across)
        slot[j] = high[cell[j]]
        high[cell[j]] += 1
    filled = 0
    for c in range(total):
        low[c] = filled
        filled += high[c]
        high[c] = low[c]

    times, places = np.empty(n + ROW_MULTIPLE), np.empty((dim, n + ROW_MULTIPLE))
    for j in range(n):
        slot[j] += low[cell[j]]
        times[slot[j]] = sources.acts[first + j]
        for axis in range(dim):
            places[axis, slot[j]] = sources.x[first + j, axis]
    for spare in range(n, n + ROW_MULTIPLE):
        times[spare] = np.inf
        for axis in range(dim):
            places[axis, spare] = 0.0
    weights, row, sums = np.empty((columns, n)), np.empty(ROW_CHUNK), np.empty(columns)
    return Cells(path, first, reach, frame, cell, slot, low, high, times, places, weights, row, sums)


@compiled(inline="always")
def admit(cells: Cells, t: Floats, admitted: int, now: float) -> int:
    """Let the atoms strictly before `now` act, given that `admitted` of them do already. Returns the new count."""
    while admitted < len(cells.cell) and t[cells.first + admitted] < now:
        cells.high[cells.cell[admitted]] += 1
        admitted += 1
    return admitted


@compiled(fastmath=REORDER, forceinline=True)
def dot(row: Floats, weights: Floats, count: int, absolute: bool) -> float:
    total = 0.0
    if absolute:
        for j in range(uint64(count)):
            total += abs(row[j]) * weights[j]
    else:
        for j in range(uint64(count)):
            total += row[j] * weights[j]
    return total


@compiled(inline="always")
def gather(
    row: Any, parameters: Floats, sources: Sources, cells: Cells, t: float, x: Floats, target: int, wanted: Floats
) -> None:
    """Add Σ_j G(t, x; t_j, x_j)·weights[l, j] to cells.sums[l], for l = 0 and each l with wanted[l] ≠ 0.

    Columns beyond `wanted` are summed with |G|. `target` names the point as links do.
    """
    frame, values, weights, sums = cells.frame, cells.row, cells.weights, cells.sums
    first_link, last_link = sources.link_start[cells.path], sources.link_start[cells.path + 1]
    linked = False
    for link in range(first_link, last_link):
        if sources.link_target[link] == target:
            linked = True
            value, slot = sources.link_value[link], cells.slot[sources.link_source[link] - cells.first]
            for column in range(len(sums)):
                sums[column] += (value if column < len(wanted) else abs(value)) * weights[column, slot]

    first, second = _leading(x)
    across_low, across_high = _cell_along(frame, 1, second - cells.reach), _cell_along(frame, 1, second + cells.reach)
    for along in range(_cell_along(frame, 0, first - cells.reach), _cell_along(frame, 0, first + cells.reach) + 1):
        for across in range(across_low, across_high + 1):
            cell = along * int(frame[1, 2]) + across
            low, end = cells.low[cell], cells.high[cell]
            while low < end:
                count = min(ROW_CHUNK, end - low)
                padded = (count + ROW_MULTIPLE - 1) // ROW_MULTIPLE * ROW_MULTIPLE
                row(parameters, t, x, cells.times, cells.places, low, low + padded, 1.0, values)
                for link in range(first_link, last_link if linked else first_link):
                    slot = cells.slot[sources.link_source[link] - cells.first]
                    if sources.link_target[link] == target and low <= slot < low + count:
                        values[slot - low] = 0.0
                for column in range(len(sums)):
                    if column == 0 or column >= len(wanted) or wanted[column] != 0.0:
                        sums[column] += dot(values, weights[column, low:], count, column >= len(wanted))
                low += count


def read(row: Row, atoms: CoupledAtoms, weights: Floats, reach: Floats, t: Floats, x: Floats) -> Floats:
    """The sums (paths, columns, points), at the places x (paths, points, d), or (1, points, d) if all share them.

    Columns past the atoms' levels hold errors, and are summed with |G|.
    """
    sums = np.empty((atoms.paths, len(weights), len(t)))
    wanted, by_time = np.ones(atoms.levels), np.argsort(t, kind="stable")
    pairs = len(atoms.t) * len(t)
    call_interruptibly(pairs, _read, *row, sources_of(atoms), weights, wanted, reach, t, x, by_time, sums)
    return sums


_V, _M, _BY_PATH = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]


@compiled(types.void(ROW, _V, SOURCES, _M, _V, _V, _V, _BY_PATH, types.int64[::1], _BY_PATH), allocates=True)
def _read(
    row: Any,
    parameters: Floats,
    sources: Sources,
    weights: Floats,
    wanted: Floats,
    reach: Floats,
    t: Floats,
    x: Floats,
    by_time: Ints,
    sums: Floats,
) -> None:
    columns = len(weights)
    for path in range(len(reach)):
        cells = arrange(sources, path, reach[path], columns)
        for column in range(columns):
            for j in range(len(cells.slot)):
                cells.weights[column, cells.slot[j]] = weights[column, cells.first + j]
        admitted = types.int64(0)
        for k in by_time:
            admitted = admit(cells, sources.t, admitted, t[k])
            for column in range(columns):
                cells.sums[column] = 0.0
            gather(row, parameters, sources, cells, t[k], x[path % len(x), k], -1 - k, wanted)
            for column in range(columns):
                sums[path, column, k] = cells.sums[column]

"""The direct solver's recursion and sums for paths of few atoms.

Starting a row of kernel values takes as long as computing some 25 of them. So one row here serves many paths.
"""

from typing import NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.rows import ROW_WITH_PARAMETERS, Row
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.vector_math import LANES, add_product, aligned_zeros, dot, load, splat, store
from convstudy.solver.compiled_sigma import COEFFICIENTS, Coefficients
from convstudy.solver.pair_costs import FEW_ATOMS
from convstudy.solver.problem import NO_LINKS, CoupledAtoms
from convstudy.solver.weighing import UNKNOWNS, Unknowns, weigh_atom

_ROW = 512  # a row takes in further paths until it has this length


class _Batch(NamedTuple):
    """The parts of `CoupledAtoms` that say where and when atoms act. A group of lanes can be read from any atom on."""

    start: Ints
    t: Floats
    acts: Floats
    places: Floats  # (d, n)
    link_target: Ints
    link_source: Ints
    link_value: Floats

    @classmethod
    def of(cls, atoms: CoupledAtoms) -> "_Batch":
        (n, dim), links = atoms.x.shape, atoms.links or NO_LINKS
        table = np.empty((1 + dim + (atoms.delay is not None), n + LANES))
        table[-1, :n], table[dim, :n], table[:dim, :n] = atoms.acts, atoms.t, atoms.x.T
        table[dim:, n:], table[:dim, n:] = np.inf, 0.0
        return cls(atoms.start, table[dim], table[-1], table[:dim], links.target, links.source, links.value)


class _Room(NamedTuple):
    """Scratch for the recursion. A path's pairs are listed by their source, and then by their target."""

    times: Floats  # of each pair's source, as seen from its target
    places: Floats
    values: Floats  # G for each pair, after a group of spare lanes
    target: Floats  # the place that a row is computed for
    effects: Floats  # column by column, the sums at a path's atoms, over those that are solved
    sums: Floats  # (columns,)


_I, _V, _M, _BY_PATH = types.int64[::1], types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
_BATCH = types.NamedTuple([_I, _V, _V, _M, _I, _I, _V], _Batch)
_ROOM = types.NamedTuple([_V, _M, _V, _V, _V, _V], _Room)


def solve(row: Row, is_stationary: bool, coefficients: Coefficients, atoms: CoupledAtoms, unknowns: Unknowns) -> None:
    """Fill in the unknowns of the small paths. The kernel `is_stationary` if it depends on lag and offset alone."""
    pairs, dim, columns = _ROW + FEW_ATOMS**2 // 2 + 2 * LANES, atoms.x.shape[1], atoms.levels
    effects = aligned_zeros(columns * FEW_ATOMS)
    room = _Room(np.empty(pairs), np.empty((dim, pairs)), np.zeros(pairs), np.zeros(dim), effects, np.empty(columns))
    arguments = row, is_stationary, coefficients, _Batch.of(atoms), unknowns, room
    call_interruptibly(len(atoms.t) * FEW_ATOMS, _solve, *arguments)


@compiled(forceinline=True)
def _size(batch: _Batch, path: int) -> int:
    """A path's number of atoms, or 0 if it is left to the solver for large ones."""
    size = batch.start[uint64(path + 1)] - batch.start[uint64(path)]
    return size if size <= FEW_ATOMS else 0


@compiled(forceinline=True)
def _pair(size: int, source: int, target: int) -> int:
    """Where two atoms of a path of that size are in the list of its pairs."""
    return source * size - ((source + 1) * (source + 2) >> 1) + target


@compiled(forceinline=True)
def _list_differences(of_sources: Floats, of_targets: Floats, first: int, size: int, out: Floats, at: int) -> None:
    """List one coordinate of a path's pairs from out[at] on. What runs over is overwritten by the next source."""
    for source in range(first, first + size - 1):
        own, targets = splat(of_sources[uint64(source)]), first + size - 1 - source
        for lane in range(0, targets, LANES):
            store(out, at + lane, add_product(own, splat(-1.0), load(of_targets, source + 1 + lane)))
        at += targets


@compiled(forceinline=True)
def _list_values(row: Row, batch: _Batch, first: int, size: int, room: _Room, at: int) -> None:
    """List G for a path's pairs from room.values[at] on, with a row for each target."""
    for target in range(1, size):
        for axis in range(len(room.target)):
            room.target[axis] = batch.places[axis, first + target]
        t, end = batch.t[first + target], first + ((target + LANES - 1) & -LANES)
        row.function(row.parameters, t, room.target, batch.acts, batch.places, first, end, 1.0, room.times)
        for source in range(target):
            room.values[uint64(at + _pair(size, source, target))] = room.times[source]


@compiled(forceinline=True)
def _recur(coefficients: Coefficients, unknowns: Unknowns, first: int, size: int, room: _Room, at: int) -> None:
    """Weigh each atom, and add its effect to the later ones. The other lanes of their groups are not read again."""
    effects, sums = room.effects, room.sums
    for column in range(len(sums)):
        for lane in range(0, size, LANES):
            store(effects, column * FEW_ATOMS + lane, splat(0.0))
    for source in range(size):
        j, values = first + source, at + _pair(size, source, 0)
        for column in range(len(sums)):
            is_wanted = (column == 0) | (unknowns.wanted[uint64(j), column] != 0.0)
            sums[column] = effects[uint64(column * FEW_ATOMS + source)] if is_wanted else 0.0
        weigh_atom(coefficients, unknowns, sums, j)
        for column in range(len(sums)):
            weight = splat(unknowns.weights[column, uint64(j)])
            for lane in range((source + 1) & -LANES, size, LANES):
                slot = column * FEW_ATOMS + lane
                store(effects, slot, add_product(load(effects, slot), weight, load(room.values, values + lane)))


@compiled(types.void(ROW_WITH_PARAMETERS, types.boolean, COEFFICIENTS, _BATCH, UNKNOWNS, _ROOM))
def _solve(
    row: Row, is_stationary: bool, coefficients: Coefficients, batch: _Batch, unknowns: Unknowns, room: _Room
) -> None:
    begin, link, paths = 0, 0, len(batch.start) - 1
    while begin < paths:
        end, count = begin, types.int64(0)
        while end < paths and count < _ROW:
            first, size = batch.start[end], _size(batch, end)
            if is_stationary:
                _list_differences(batch.acts, batch.t, first, size, room.times, count)
                for axis in range(len(room.target)):
                    _list_differences(batch.places[axis], batch.places[axis], first, size, room.places[axis], count)
            else:
                _list_values(row, batch, first, size, room, LANES + count)
            end, count = end + 1, count + (size * (size - 1) >> 1)
        if is_stationary:
            store(room.times, count, splat(np.inf))
            padded = (count + LANES - 1) & -LANES
            row.function(row.parameters, 0.0, room.target, room.times, room.places, 0, padded, 1.0, room.values[LANES:])

        at = types.int64(LANES)
        for path in range(begin, end):
            first, size = batch.start[path], _size(batch, path)
            while link < len(batch.link_source) and batch.link_source[link] < batch.start[path + 1]:
                if size and batch.link_target[link] >= 0:
                    pair = _pair(size, batch.link_source[link] - first, batch.link_target[link] - first)
                    room.values[at + pair] = batch.link_value[link]
                link += 1
            _recur(coefficients, unknowns, first, size, room, at)
            at += size * (size - 1) >> 1
        begin = end


def read(row: Row, atoms: CoupledAtoms, most: int, weights: Floats, t: Floats, x: Floats, sums: Floats) -> None:
    """Fill in what `neighbours.read` returns, for the paths of at `most` so many atoms."""
    arguments = row, _Batch.of(atoms), most, weights, atoms.levels, t, x, np.empty(_ROW + most + LANES), sums
    call_interruptibly(len(atoms.t) * len(t), _read, *arguments)


@compiled(types.void(ROW_WITH_PARAMETERS, _BATCH, types.int64, _M, types.int64, _V, _BY_PATH, _V, _BY_PATH))
def _read(
    row: Row, batch: _Batch, most: int, weights: Floats, levels: int, t: Floats, x: Floats, values: Floats, sums: Floats
) -> None:
    start, begin, last_link = batch.start, 0, 0
    while begin < len(sums):
        low, end, first_link = start[begin], begin + 1, last_link
        is_small = start[end] - low <= most
        while is_small and len(x) == 1 and end < len(sums) and start[end] - low < _ROW:
            if start[end + 1] - start[end] > most:
                break
            end += 1
        while last_link < len(batch.link_source) and batch.link_source[last_link] < start[end]:
            last_link += 1
        high = low + ((start[end] - low + LANES - 1) & -LANES)
        for k in range(len(t) if is_small else 0):
            row.function(row.parameters, t[k], x[begin % len(x), k], batch.acts, batch.places, low, high, 1.0, values)
            for link in range(first_link, last_link):
                if batch.link_target[link] == -1 - k:
                    values[batch.link_source[link] - low] = batch.link_value[link]
            for path in range(begin, end):
                first, count = start[path], start[path + 1] - start[path]
                own = values[first - low :]
                # A later atom's weight may have overflowed, and must not be multiplied by its 0.
                while count and batch.t[first + count - 1] >= t[k] and own[count - 1] == 0.0:
                    count -= 1
                for column in range(len(weights)):
                    if column == levels:
                        for j in range(uint64(count)):
                            own[j] = abs(own[j])
                    sums[path, column, k] = dot(own, weights[column], first, count)
        begin = end

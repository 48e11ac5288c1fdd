"""The sampler's compiled loops: drawing uniforms and Poisson atoms, sorting atoms, and inverting a tail function.

The generators are counter-based: a draw is a function of the seed's key, the path, the cell and the draw's number.
So an atom is the same whichever other atoms or paths are sampled.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import compiled
from convstudy.numerics.elementary import log
from convstudy.sampling.octave_table import PIECE_BITS, TERMS

_KEY, _INTS, _FLOAT = types.uint64[::1], types.int64[::1], types.float64
_FLOATS, _MATRIX = types.float64[::1], types.float64[:, ::1]
_DEGREE = 8  # of an inverse tail's polynomials
_MULTIPLIERS = (np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157))
_KEY_STEPS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B))
_NET_DIGITS = 16  # a scrambled point's later digits are pseudo-random, as they are in Owen's scramble of a smaller net
_MULTIPLIED = 600.0  # up to this mean number of points, a product of their uniforms is far from underflow
_COUNTED = 48  # a path of up to this many points is sorted by counting


def _type_high_product(context: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of a·b, which is one instruction but has no spelling in Python."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _type_mirrored(context: Any, word: Any) -> Any:
    """The word's bits in reverse order."""
    return types.uint64(types.uint64), lambda context, builder, signature, arguments: builder.bitreverse(arguments[0])


_high_product: Any = intrinsic(_type_high_product)
_mirrored: Any = intrinsic(_type_mirrored)


@compiled()
def _unit(word: np.uint64) -> float:
    """A uniform in (0, 1) from the word's upper 52 bits."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled()
def _philox(k0: Any, k1: Any, number: int, block: int, cell: int, path: int) -> tuple[float, float, float, float]:
    """Four uniforms in (0, 1): Philox4x64-10 of Salmon et al. (2011), the generator of `numpy.random.Philox`."""
    c0, c1, c2, c3 = np.uint64(number), np.uint64(block), np.uint64(cell), np.uint64(path)
    for _ in range(10):
        c0, c1, c2, c3 = (
            _high_product(_MULTIPLIERS[1], c2) ^ c1 ^ k0,
            _MULTIPLIERS[1] * c2,
            _high_product(_MULTIPLIERS[0], c0) ^ c3 ^ k1,
            _MULTIPLIERS[0] * c0,
        )
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return _unit(c0), _unit(c1), _unit(c2), _unit(c3)


@compiled(types.void(_KEY, _INTS, _MATRIX))
def fill_uniforms(key: np.ndarray, paths: Ints, out: Floats) -> None:
    """Row i of `out` gets the start of the stream of paths[i]. Cell −1 is one that no atom uses."""
    for i in range(paths.size):
        for first in range(0, out.shape[1], 4):
            four = _philox(key[0], key[1], first // 4, np.int64(0), np.int64(-1), paths[i])
            for k in range(min(4, out.shape[1] - first)):
                out[i, first + k] = four[k]


@compiled(types.bool_(_KEY, _INTS, _INTS, _MATRIX, _FLOATS, _INTS, _MATRIX))
def fill_nested_cells(
    key: np.ndarray, paths: Ints, names: Ints, cells: Floats, limits: Floats, start: Ints, out: Floats
) -> bool:
    """Run through each cell's arrivals up to the cut, and keep the atoms in the region. False if `out` is too short.

    A cell is (earliest time, duration, least enclosed volume, space volume, least height, span of heights), and
    `limits` is (cut, earliest time, largest enclosed volume, largest height). `out` gets a column for each atom:
    arrival, time, enclosed volume and then uniforms, of which the last becomes the height if heights are limited.
    """
    cut, earliest, largest, highest = limits[0], limits[1], limits[2], limits[3]
    rows, room = out.shape
    n = 0
    for i in range(paths.size):
        start[i] = n
        for c in range(names.size):
            spacing = 1.0 / (cells[c, 1] * cells[c, 3] * cells[c, 5])
            arrival, number = 0.0, np.int64(-1)
            while True:
                number += 1
                four = _philox(key[0], key[1], number, np.int64(0), names[c], paths[i])
                if arrival + 0.99 * (1.0 - four[0]) * spacing > cut:  # −log u ≥ 1 − u spares empty cells the logarithm
                    break
                arrival -= np.log(four[0]) * spacing
                if not arrival <= cut:
                    break
                t, enclosed = cells[c, 0] + cells[c, 1] * four[1], cells[c, 2] + cells[c, 3] * four[2]
                if t < earliest or enclosed > largest:
                    continue
                if n == room:
                    return False
                out[0, n], out[1, n], out[2, n], out[3, n] = arrival, t, enclosed, four[3]
                for first in range(4, rows, 4):
                    four = _philox(key[0], key[1], number, first // 4, names[c], paths[i])
                    for k in range(min(4, rows - first)):
                        out[first + k, n] = four[k]
                if highest < np.inf:
                    out[rows - 1, n] = cells[c, 4] + cells[c, 5] * out[rows - 1, n]
                    if out[rows - 1, n] > highest:
                        continue
                n += 1
    start[paths.size] = n
    return True


@compiled(forceinline=True)
def _split_mix(state: Any, number: int) -> Any:
    """Word `number` of the generator SplitMix64 of Steele et al. (2014). A word can be the state of a new stream."""
    word = state + uint64(number) * _KEY_STEPS[0]
    word = (word ^ word >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> uint64(27)) * uint64(0x94D049BB133111EB)
    return word ^ word >> uint64(31)


@compiled(forceinline=True)
def _scrambled(digits: Any, scramble: Any) -> Any:
    """A hashed Owen scramble, after Burley (2020): each bit is flipped depending on the lower ones alone.

    The first step, a·x + b with a odd, gives any two points exactly their law under Owen's scramble, and so the same
    variance. The others break up its linear structure, under which a group's mean would be far from normal.
    """
    word = uint64(digits) * (scramble | uint64(1)) + (scramble >> uint64(16))
    word ^= word * uint64(0x6C56)
    word = word * (scramble >> uint64(32) | uint64(1)) + (scramble >> uint64(48))
    return word ^ word * uint64(0x2866)


@compiled(forceinline=True)
def _coordinate(state: Any, net: np.ndarray, point: int, scrambles: np.ndarray, number: int) -> float:
    """A path's uniform of this number. Its leading digits are those of the net's point, while that has coordinates."""
    word = _split_mix(state, number)
    if uint64(number) < uint64(len(scrambles)):
        leading = _scrambled(net[uint64(point), uint64(number)], scrambles[uint64(number)])
        word = _mirrored(leading & uint64(2**_NET_DIGITS - 1)) | word >> uint64(_NET_DIGITS)
    return _unit(word)


@compiled(types.bool_(_KEY, _INTS, types.uint16[:, ::1], _KEY, _MATRIX, _FLOAT, _INTS, _MATRIX))
def fill_single_cell(
    key: np.ndarray,
    paths: Ints,
    net: np.ndarray,
    scrambles: np.ndarray,
    ranges: Floats,
    rate: float,
    start: Ints,
    out: Floats,
) -> bool:
    """Run through each path's arrivals, which come at this rate. False if `out` is too short.

    `out` gets a column for each point. Its row k is uniform from ranges[k, 0] over the span ranges[k, 1], and row 0 has
    the arrivals. `net` has a row for each path of a group, and `scrambles` is room for a word for each of its columns.
    """
    one = types.int64(1)  # each literal would compile `_split_mix` again
    seeded = _split_mix(_split_mix(key[0], one), types.int64(key[1]))
    of_paths, of_groups = _split_mix(seeded, one), _split_mix(seeded, one + 1)
    (rows, room), cut = out.shape, ranges[0, 1]
    # An arrival is −log(u₁·…·u_k)/rate. A vectorised loop takes the logarithms, unless the product could underflow.
    multiplies = rate * cut < _MULTIPLIED
    least = np.exp(-rate * cut) if multiplies else -rate * cut
    n, group = 0, 0
    for i in range(paths.size):
        start[i], point = n, paths[i] & (len(net) - 1)
        if len(scrambles) and (i == 0 or paths[i] - point != group):
            group = paths[i] - point
            for k in range(len(scrambles)):
                scrambles[k] = _split_mix(_split_mix(of_groups, group), k)
        state, number = _split_mix(of_paths, paths[i]), types.int64(0)
        product = 1.0 if multiplies else 0.0
        while True:
            gap = _coordinate(state, net, point, scrambles, number)
            product = product * gap if multiplies else product + log(gap)
            if product < least:
                break
            if n == room:
                return False
            out[0, uint64(n)] = product
            row = 1
            while row < rows:
                uniform = _coordinate(state, net, point, scrambles, number + row)
                out[uint64(row), uint64(n)] = ranges[uint64(row), 0] + ranges[uint64(row), 1] * uniform
                row += 1
            n, number = n + 1, number + rows
    for j in range(uint64(n)):
        out[0, j] = min(-(log(out[0, j]) if multiplies else out[0, j]) / rate, cut)
    start[paths.size] = n
    return True


def sort_by_time(start: Ints, rows: Floats, earliest: float, latest: float) -> Floats:
    """The columns of `rows`, with each path in the order of row 1. That has times, uniform between the two given."""
    order, most = np.empty(start[-1], dtype=np.int64), int(np.diff(start).max(initial=0))
    out = np.empty((len(rows), len(order)))
    _fill_sorted(start, rows, earliest, latest, order, np.empty(most + 1, dtype=np.int64), out)
    return out


@compiled(forceinline=True)
def _order_by_counting(t: Floats, first: Any, last: Any, order: Ints) -> None:
    """A point's place is the number of those before it. No branch depends on the times, unless two are equal."""
    for j in range(first, last):
        place = first
        for k in range(first, last):
            place += uint64(t[k] < t[j])
        while order[place] >= 0:
            place += uint64(1)
        order[place] = j


@compiled(forceinline=True)
def _order_by_bins(t: Floats, first: int, last: int, earliest: float, latest: float, order: Ints, bins: Ints) -> None:
    """Dealing uniform times into as many bins as there are times leaves little for an insertion sort."""
    n = last - first
    scale = (n - 1) / (latest - earliest)
    for b in range(n + 1):
        bins[b] = 0
    for j in range(first, last):
        bins[int((t[j] - earliest) * scale) + 1] += 1
    for b in range(n):
        bins[b + 1] += bins[b]
    for j in range(first, last):
        b = int((t[j] - earliest) * scale)
        order[first + bins[b]] = j
        bins[b] += 1
    for position in range(first, last):
        j, slot = order[position], position
        while slot > first and t[order[slot - 1]] > t[j]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = j


@compiled(types.void(_INTS, _MATRIX, _FLOAT, _FLOAT, _INTS, _INTS, _MATRIX))
def _fill_sorted(
    start: Ints, rows: Floats, earliest: float, latest: float, order: Ints, bins: Ints, out: Floats
) -> None:
    t = rows[1]
    for j in range(len(order)):
        order[j] = -1
    for i in range(start.size - 1):
        if start[i + 1] - start[i] <= _COUNTED:
            _order_by_counting(t, uint64(start[i]), uint64(start[i + 1]), order)
        else:
            _order_by_bins(t, start[i], start[i + 1], earliest, latest, order, bins)
    for row in range(len(rows)):
        for j in range(len(order)):
            out[row, j] = rows[row, uint64(order[j])]


@compiled(types.bool_(_MATRIX, types.int64, _INTS, _FLOATS), fastmath={"contract"})
def fill_from_octaves(powers: Floats, first: int, bits: Ints, out: Floats) -> bool:
    """Read an `OctaveTable` at the floats with these bits. Says whether it lacks any of them, which then get NaN."""
    lacks = False
    for j in range(len(bits)):
        piece, value = uint64((bits[j] >> PIECE_BITS) - first), np.nan
        if piece < uint64(len(powers)):
            offset, value = (bits[j] & (2**PIECE_BITS - 1)) * 2.0**-PIECE_BITS - 0.5, powers[piece, TERMS - 1]
            for k in range(TERMS - 2, -1, -1):
                value = powers[piece, k] + offset * value
        out[j] = value
        lacks |= np.isnan(value)
    return lacks


def evaluate_table(knots: Floats, nodes: Floats, coefficients: Floats, y: Floats) -> Floats:
    """A piecewise polynomial in Newton's form at y: the compiled version of `model.noises.profile.evaluate`."""
    out = np.empty(y.size)
    if y.size:
        # The guide holds the piece at evenly spaced values of y, which leaves each search a step or two.
        least, span, bins = y.min(), max(np.ptp(y), 1.0), min(y.size // 16, 4096) + 1
        guide = np.searchsorted(knots[1:], least + span * (np.arange(bins + 1) - 0.01) / bins)
        _fill_table(*map(floats, (knots, nodes, coefficients)), guide, least, bins / span, floats(y), out)
    return out


@compiled(types.void(_FLOATS, _MATRIX, _MATRIX, _INTS, _FLOAT, _FLOAT, _FLOATS, _FLOATS))
def _fill_table(
    knots: Floats, nodes: Floats, coefficients: Floats, guide: Ints, least: float, scale: float, y: Floats, out: Floats
) -> None:
    for j in range(y.size):
        position = (y[j] - least) * scale
        piece = guide[int(position) if position > 0 else 0]
        while piece + 1 < knots.size and knots[piece + 1] <= y[j]:
            piece += 1
        offset = y[j] - knots[piece]
        value = coefficients[piece, _DEGREE]
        for k in range(_DEGREE - 1, -1, -1):
            value = coefficients[piece, k] + (offset - nodes[piece, k]) * value
        out[j] = value

"""The sampler's compiled loops: drawing uniforms and Poisson atoms, sorting atoms, and inverting a tail function.

The generator is counter-based: a draw is a function of the seed's key, the path, the cell and the draw's number. So an
atom is the same whichever other atoms or paths are sampled.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from convstudy.numerics.arrays import Bools, Floats, Ints, floats
from convstudy.numerics.compiling import compiled

_KEY, _INTS, _FLOAT = types.uint64[::1], types.int64[::1], types.float64
_FLOATS, _MATRIX = types.float64[::1], types.float64[:, ::1]
_DEGREE = 8  # of an inverse tail's polynomials
_MULTIPLIERS = (np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157))
_KEY_STEPS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B))


def _type_high_product(context: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of a·b, which is one instruction but has no spelling in Python."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


_high_product: Any = intrinsic(_type_high_product)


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
def fill_atoms(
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


@compiled(types.int64(_INTS, _FLOATS, types.bool_[::1], _FLOAT, _FLOAT, _INTS, _INTS))
def order_by_time(start: Ints, t: Floats, keep: Bools, earliest: float, latest: float, order: Ints, bins: Ints) -> int:
    """Fill `order` with the kept atoms, each path by time, move `start` to match, and return their number.

    The times are uniform, so dealing them into as many bins as atoms leaves little for an insertion sort.
    """
    kept, first = 0, 0
    for i in range(start.size - 1):
        last = start[i + 1]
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
            j = order[position]
            if keep[j]:
                slot = kept
                while slot > start[i] and t[order[slot - 1]] > t[j]:
                    order[slot] = order[slot - 1]
                    slot -= 1
                order[slot] = j
                kept += 1
        start[i + 1], first = kept, last
    return kept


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

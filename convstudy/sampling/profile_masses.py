"""The compiled loop that spreads jumps over cells, for a profile that is a mixture of Gaussians with their images."""

import math

import numpy as np
from numba import types
from scipy import interpolate, special

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import compiled

_END, _PIECES_PER_UNIT = 7, 64
_KNOTS = np.linspace(-_END, _END, 2 * _END * _PIECES_PER_UNIT + 1)
_SLOPES = np.exp(-(_KNOTS**2) / 2) / math.sqrt(2 * math.pi) / _PIECES_PER_UNIT
NORMAL_LAW = interpolate.CubicHermiteSpline(np.arange(len(_KNOTS)), special.ndtr(_KNOTS), _SLOPES).c.T.copy()
"""The normal distribution function as cubic pieces. They are right to 1e-10, and several times faster than erf."""

_ROW, _TABLE = types.float64[::1], types.float64[:, ::1]


@compiled()
def _below(law: Floats, u: float) -> float:
    place = min(max((u + _END) * _PIECES_PER_UNIT, 0.0), len(law) - 1e-9)
    piece = int(place)
    s = place - piece
    return ((law[piece, 0] * s + law[piece, 1]) * s + law[piece, 2]) * s + law[piece, 3]


@compiled()
def _on_axis(
    edges: Floats, period: float, image: float, law: Floats, x: float, deviation: float, reach: float, masses: Floats
) -> tuple[int, int]:
    """Add one Gaussian's mass in each cell, and give the range of the cells that it reaches."""
    cells, low, high = len(masses), edges[0], edges[-1]
    first, stop, scale = cells, 0, 1 / deviation
    for side in range(2 if image else 1):
        source, sign = (2 * low - x, image) if side else (x, 1.0)
        least = math.ceil((low - reach - source) / period) if period else 0
        most = math.floor((high + reach - source) / period) if period else 0
        for turn in range(least, most + 1):
            centre = source + turn * period
            j = max(int(np.searchsorted(edges, centre - reach)) - 1, 0)
            first, before = min(first, j), _below(law, (edges[j] - centre) * scale)
            while j < cells and edges[j] <= centre + reach:
                after = _below(law, (edges[j + 1] - centre) * scale)
                masses[j] += sign * (after - before)
                before, j = after, j + 1
            stop = max(stop, j)
    return first, stop


@compiled(
    types.void(
        _ROW, types.float64, types.float64, _TABLE, _TABLE, _TABLE, types.int64[::1], _TABLE, types.float64[:, :, ::1]
    )
)
def add_masses(
    edges: Floats,
    period: float,
    image: float,
    gaussians: Floats,
    law: Floats,
    jumps: Floats,
    slots: Ints,
    zeros: Floats,
    out: Floats,
) -> None:
    """`jumps` has the rows (z, x…), and `gaussians` (weight, deviation, reach). In d = 1 a slot of `out` has one row.

    A source repeats with the `period` unless that is 0, and is reflected at the first edge with the sign `image`.
    """
    down, across = zeros[0], zeros[1]
    for n in range(len(jumps)):
        for m in range(len(gaussians)):
            weight, deviation, reach = jumps[n, 0] * gaussians[m, 0], gaussians[m, 1], gaussians[m, 2]
            left, right = _on_axis(edges, period, image, law, jumps[n, -1], deviation, reach, across)
            if jumps.shape[1] == 3:
                top, bottom = _on_axis(edges, period, image, law, jumps[n, 1], deviation, reach, down)
            else:
                top, bottom, down[0] = 0, 1, 1.0
            source = across[left:right]
            for i in range(top, bottom):
                factor, target, down[i] = weight * down[i], out[slots[n], i, left:right], 0.0
                if factor:
                    for j in range(len(source)):
                        target[j] += factor * source[j]
            for j in range(len(source)):
                source[j] = 0.0

"""The compiled sums of a convolution kernel over many times at one place, for jumps with finite `Lifetimes`."""

import math

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.rows import ROW_WITH_PARAMETERS, Row
from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.elementary import log
from convstudy.solver.fast.lifetimes import Lifetimes


def lifetime_sums(
    row: Row, lifetimes: Lifetimes, start: Ints, s: Floats, y: Floats, weights: Floats, t: Floats, x: Floats
) -> Floats:
    """Σ_j G(t, x; s_j, y_j)·weights_j for each path, (P, m), at the ascending times t and the one place x.

    A row of the kernel runs over its earlier argument. As G(t, x; s, y) = G(−s, −y; −t, −x), it can run over t instead.
    """
    sums, points = np.zeros((len(start) - 1, len(t))), (-t, np.repeat(-x[:, None], len(t), axis=1))
    atoms = start, floats(s), floats(-y), floats(weights)
    call_interruptibly(len(s) * len(t), _add, row, *lifetimes, *atoms, *points, np.empty(len(t)), sums)
    return sums


_V, _M = types.float64[::1], types.float64[:, ::1]


@compiled(types.void(ROW_WITH_PARAMETERS, types.float64, _M, types.int64[::1], _V, _M, _V, _V, _M, _V, _M))
def _add(
    row: Row,
    widest: float,
    lags: Floats,
    start: Ints,
    s: Floats,
    minus_y: Floats,
    weights: Floats,
    minus_t: Floats,
    minus_x: Floats,
    values: Floats,
    sums: Floats,
) -> None:
    dim, count = len(minus_x), len(minus_t)
    for path in range(len(sums)):
        low = types.int64(0)
        for j in range(start[path], start[path + 1]):
            while low < count and -minus_t[low] <= s[j]:
                low += 1
            r2 = 1e-300
            for axis in range(dim):
                r2 += ((minus_y[j, axis] - minus_x[axis, 0]) / widest) ** 2
            ring = int(min(max(-log(min(r2, 1.0)) / math.log(2.0), 0.0), lags.shape[1] - 1.0))
            lifetime, high = lags[int(dim == 1 and minus_y[j, 0] < minus_x[0, 0]), ring], low
            while high < count and -minus_t[high] - s[j] < lifetime:
                high += 1
            if high > low:
                row.function(row.parameters, -s[j], minus_y[j], minus_t, minus_x, low, high, 1.0, values)
                for k in range(uint64(high - low)):
                    sums[path, uint64(low) + k] += weights[j] * values[k]

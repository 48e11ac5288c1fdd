"""The exact solution of an ordinary SDE with affine terms, in compiled code.

Between the jumps dY/dt = rate·Y + source, and a jump of size z adds z·(slope·Y + intercept).
"""

import numpy as np
from numba import types

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import compiled
from convstudy.numerics.elementary import exp, expm1

ROUNDING = 1e-15
"""The relative error of one step."""


@compiled(forceinline=True, fastmath={"contract"})
def _flow(rate: float, source: float, y: float, error: float, duration: float) -> tuple[float, float]:
    """Y after the duration, and its error."""
    if rate == 0.0:
        return y + source * duration, error + ROUNDING * abs(source * duration)
    growth = exp(rate * duration)
    if source == 0.0:
        return growth * y, growth * (error + ROUNDING * (1 + 10 * abs(rate) * duration) * abs(y))
    rest = -source / rate
    added = -rest * expm1(rate * duration)
    made = ROUNDING * ((1 + 10 * abs(rate) * duration) * growth * abs(y) + 10 * abs(added))
    return y if y == rest else growth * y + added, growth * error + made  # rounding must not move Y off a point of rest


_F, _V, _I, _M = types.float64, types.float64[::1], types.int64[::1], types.float64[:, ::1]


@compiled(types.void(_F, _F, _F, _M, _I, _V, _M, _V, _I, _F[:, :, ::1], _F[:, :, ::1]), fastmath={"contract"})
def sweep(
    free: float,
    slope: float,
    intercept: float,
    levels: Floats,
    start: Ints,
    t: Floats,
    z: Floats,
    times: Floats,
    order: Ints,
    values: Floats,
    errors: Floats,
) -> None:
    """Fill in Y and its error, (P, L, m). A row of `levels` has the rate, the source and the time when Y is `free`.

    A level flows up to the jumps that it lacks too, which is faster than a branch that the processor cannot predict.
    """
    for column in range(len(levels)):
        rate, source, begin = levels[column, 0], levels[column, 1], levels[column, 2]
        # A flow that commutes with the jumps waits for as long as Y stays well within the range of floats.
        commutes = (source == 0.0 and intercept == 0.0) or (rate == 0.0 and slope == 0.0)
        patience = 10 / abs(rate) if commutes else 0.0
        for path in range(len(start) - 1):
            j, last = np.uint64(start[path]), np.uint64(start[path + 1])
            now, latest, y, before, error = begin, begin, free, free, 0.0
            for k in order:
                while j < last and t[j] < times[k]:
                    if t[j] > latest:  # tied jumps all read the Y before them
                        if t[j] > now + patience:
                            (y, error), now = _flow(rate, source, y, error, t[j] - now), t[j]
                        before, latest = y, t[j]
                    change = z[j, column] * (slope * before + intercept)
                    error = abs(1 + z[j, column] * slope) * error + ROUNDING * (abs(y) + abs(change))
                    y, j = y + change, j + np.uint64(1)
                if times[k] > now:
                    (y, error), now = _flow(rate, source, y, error, times[k] - now), times[k]
                values[path, column, k], errors[path, column, k] = y, error

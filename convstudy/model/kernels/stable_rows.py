"""The compiled fractional heat kernel, as a row function that `rows` describes.

G = e^(−damping·lag)·p(r/w)/w^d with the width w = (diffusivity·lag)^(1/order). The logarithm of the stable density p
comes from a table of polynomials in ln(r/w), and beyond the table from its power tail.
"""

import functools

import numpy as np
from numba import uint64

from convstudy.model.kernels.rows import ROW, Row, squared_distances
from convstudy.model.kernels.stable_density import TERMS, table
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compiled, pointer
from convstudy.numerics.elementary import exp, log

_HEAD = 6  # the parameters before the table's coefficients


@functools.lru_cache(maxsize=32)
def row(dim: int, order: float, diffusivity: float, damping: float) -> Row:
    found = table(dim, order)
    head = [order, diffusivity, damping, found.first, found.width, len(found.coefficients)]
    return Row(pointer(_stable), floats(np.append(head, found.coefficients)))


@compiled(ROW.signature, passed_on=True, fastmath={"contract"})
def _stable(
    parameters: Floats,
    t: float,
    x: Floats,
    times: Floats,
    places: Floats,
    low: int,
    high: int,
    power: float,
    out: Floats,
) -> None:
    """The three loops find the place in the table, ln p and G. They are apart so that the first and last vectorise."""
    order, diffusivity, damping, first = parameters[0], parameters[1], parameters[2], parameters[3]
    width, panels, dim, count, earlier = parameters[4], parameters[5], len(x), uint64(high - low), times[low:]
    inverse, density = 1 / order, 1 / width
    squared_distances(x, places, low, high, out)
    for j in range(count):
        log_width = inverse * log(diffusivity * max(t - earlier[j], 1e-300))
        out[j] = max((0.5 * log(out[j]) - log_width - first) * density, 0.0)
    for j in range(count):
        position = min(out[j], panels)
        panel = int(min(position, panels - 0.5))
        share, at, value = position - panel, uint64(_HEAD + TERMS * panel), 0.0
        for k in range(uint64(TERMS)):
            value = value * share + parameters[at + k]
        out[j] = value - (dim + order) * width * (out[j] - position)
    for j in range(count):
        lag = t - earlier[j]
        value = exp(power * (out[j] - dim * inverse * log(diffusivity * max(lag, 1e-300)) - damping * max(lag, 0.0)))
        out[j] = value if lag > 0.0 else 0.0

"""The exponents of E cos(uY) and E e^(−uY) for a Poisson sum Y of terms G·|z|."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import logsumexp

from benchmarks.audit.additive import Piece
from benchmarks.audit.quadrature import Floats, Measure

Shape = Callable[[Floats], Floats]
"""log h(x) from log x, for the function h of u·G·|z| that is integrated."""

_STEP = 0.02


def _joined(log_x: Floats, small: Floats, middle: Callable[[Floats], Floats], large: Floats | float) -> Floats:
    values, inside = np.where(log_x < 0, small, large), (log_x > -9) & (log_x < 12)
    values[inside] = np.log(middle(np.exp(log_x[inside])))
    return values


def cosine(log_x: Floats) -> Floats:
    """1 − cos x, averaged where the rules could not follow it."""

    def averaged(x: Floats) -> Floats:
        blur = np.square(np.square(np.minimum(x / 40, 2.5)))
        return 2 * np.sin(x / 2) ** 2 * np.exp(-blur) - np.expm1(-blur)

    return _joined(log_x, 2 * log_x - math.log(2), averaged, 0.0)


def decay(log_x: Floats) -> Floats:
    """1 − e^(−x)."""
    return _joined(log_x, log_x, lambda x: -np.expm1(-x), 0.0)


def centred_decay(log_x: Floats) -> Floats:
    """e^(−x) − 1 + x."""
    return _joined(log_x, 2 * log_x - math.log(2), lambda x: np.expm1(-x) + x, log_x)


def exponent(pieces: Sequence[Piece], shape: Shape, u: float) -> float:
    """∫h(u·w) ν(dw). The integral over the sizes is tabulated, and is a power of u·G at either end."""
    pieces = [piece for piece in pieces if piece.kernel.log_mass.size and np.isfinite(piece.sizes.log_mass).any()]
    parts = [it.kernel.log_mass + _over_sizes(it.sizes, shape)(math.log(u) + it.kernel.log_value) for it in pieces]
    return sum(math.exp(logsumexp(part)) for part in parts)


@lru_cache(maxsize=32)
def _over_sizes(measure: Measure, shape: Shape) -> Shape:
    sizes = measure.merged(_STEP)
    usual = -np.median(np.clip(sizes.log_value[sizes.log_value > sizes.log_value.max() - 12], -25, 5))
    grid = usual + np.union1d(np.arange(-6, 10, 0.05), np.arange(-60, 60) + 0.01)
    table = logsumexp(sizes.log_mass + shape(grid[:, None] + sizes.log_value), axis=1)
    within, ends = CubicSpline(grid, table), interp1d(grid, table, fill_value="extrapolate")
    return lambda log_v: np.where((grid[0] < log_v) & (log_v < grid[-1]), within(log_v), ends(log_v))

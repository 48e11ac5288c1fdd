"""How long a jump acts on a place, for a kernel such as a trawl's that is exactly 0 from some lag on.

Interval arithmetic on the kernel's formula proves that, for each side of the place and each ring of distances from it.
"""

import math
from typing import NamedTuple

import numpy as np

from convstudy.formulas.intervals import enclose
from convstudy.formulas.tree import in_order
from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Floats
from convstudy.numerics.cubature import Bounds

_RINGS = 48
_MARGIN = 1e-9  # covers the rounding of an offset, a lag and the formula
_SHARES = 2.0 ** np.arange(-24, 0.1, 0.25)  # of the duration: the lifetimes that are tried


class Lifetimes(NamedTuple):
    """G is 0 from lags[side, k] on, if x − y has that sign (+, −) and k = ⌊log₂(widest²/|x − y|²)⌋, clipped."""

    widest: float
    lags: Floats

    def mean(self, dim: int, duration: float) -> float:
        """For a jump that is uniform within the distance `widest`, if it is followed for this long at most."""
        volumes = -np.diff(2.0 ** (-np.arange(_RINGS) * dim / 2), append=0.0)
        return float(np.minimum(self.lags, duration).mean(axis=0) @ volumes)


def lifetimes_of(kernel: Kernel, widest: float, duration: float) -> Lifetimes | None:
    """None unless the kernel is a formula in the lag and the distance, or in d = 1 the offset."""
    text = kernel.typed_formula
    if not (text and (text.isotropic or (text.convolution and kernel.dim == 1))):
        return None
    edges = np.concatenate([[math.inf], widest * 2.0 ** (-np.arange(1, _RINGS) / 2), [0.0]])[:, None]
    near, far, lags = edges[1:] * (1 - _MARGIN), edges[:-1] * (1 + _MARGIN), duration * _SHARES
    ranges = {
        "lag": Bounds(lags * (1 - _MARGIN), np.full(lags.shape, math.inf), 0.0, 0),
        "r2": Bounds(near**2, far**2, 0.0, 0),
        "u1": Bounds(np.array([near, -far]), np.array([far, -near]), 0.0, 0),
    }
    bounds = enclose(in_order(text.tree), ranges)[id(text.tree)]
    is_over = np.broadcast_to((bounds.low == 0) & (bounds.high == 0), (2, _RINGS, len(lags)))
    return Lifetimes(widest, np.where(is_over, lags, math.inf).min(axis=2))

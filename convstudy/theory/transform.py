"""Any moment of D = ∫∫ g dΛ over a band of jump sizes, from its Fourier or Laplace transform.

D is a compound Poisson sum of terms g·z. On a logarithmic grid their Lévy measure is a convolution, and so is the
transform's exponent. The relative error is about 1e-4.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.special import gamma, gammaincc

from convstudy.model.arrays import Floats
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.noises.base import Noise

_STEP = 0.02
# The ranges of log g and of log u, around their typical sizes.
_KERNEL, _FREQUENCY = (-60.0, 70.0), (-40.0, 30.0)


def heat_moment(
    kernel: HeatKernel, noise: Noise, intensity: float, p: float, low: float, high: float, t: float
) -> float:
    """E|D|^p for jumps with low < |z| ≤ high on all of space, with p < 2. The noise is symmetric or one-sided."""
    log_sizes = math.log(high) - _STEP * np.arange(math.ceil(math.log(high / low) / _STEP) + 1)[::-1]
    edges = np.clip(np.exp(np.append(log_sizes - _STEP / 2, log_sizes[-1] + _STEP / 2)), low, high)
    # Weighting by |z|^p keeps each cell's p-th moment exact, also for a cell that the band only touches.
    cells = [noise.moment(p, a, b) if a < b else 0.0 for a, b in pairwise(edges)]
    jumps = intensity * np.array(cells) * np.exp(-p * log_sizes)
    if not jumps.any():
        return 0.0
    log_kernel = np.arange(*_KERNEL, _STEP)
    volumes = -np.diff(_volume_above(kernel.dim, np.append(log_kernel, log_kernel[-1] + _STEP) - _STEP / 2)) * t
    spread = (4 * math.pi * kernel.diffusivity * t) ** (kernel.dim / 2)
    terms = np.convolve(jumps, volumes * spread)

    # In units of high/spread, term k has the size e^(first + k·step).
    first = log_sizes[0] - math.log(high) + log_kernel[0]
    log_u = np.arange(*_FREQUENCY, _STEP)
    products = np.exp(first + log_u[0] + _STEP * np.arange(len(terms) + len(log_u) - 1))

    def exponent(values: Floats) -> Floats:
        return np.correlate(values, terms, "valid")

    if noise.symmetric:
        # Damping the cosine where the grid no longer resolves it averages it over a cell.
        damping = np.exp(-0.5 * (np.minimum(products * _STEP / 2, 30.0)) ** 4)
        integrand = -np.expm1(-exponent(1 - damping + 2 * damping * np.sin(products / 2) ** 2))
        constant = 2 * gamma(p + 1) * math.sin(math.pi * p / 2) / math.pi
    else:
        laplace = exponent(-np.expm1(-products))
        integrand = -np.expm1(-laplace) if p < 1 else _remainder(laplace) + exponent(_remainder(products))
        constant = abs(1 / gamma(-p))
    return float(constant * _integral(integrand * np.exp(-p * log_u)) * (high / spread) ** p)


def _volume_above(dim: int, log_value: Floats) -> Floats:
    """Leb{(s, y): g(s, y) > e^log_value}, in units where t = 1 and g(t, 0) = 1."""
    shape, log_lag = 1 + dim / 2, -2 * log_value / dim
    return (
        (dim / 2) ** (dim / 2)
        * shape**-shape
        * np.exp(shape * log_lag)
        * gammaincc(shape, shape * np.maximum(log_lag, 0))
    )


def _remainder(v: Floats) -> Floats:
    """e^(−v) − 1 + v without cancellation."""
    small = np.minimum(v, 1e-4)
    return np.where(v < 1e-4, small**2 / 2 * (1 - small / 3), np.expm1(-v) + v)


def _integral(values: Floats) -> float:
    """The sum over the grid, with both ends continued as geometric series. NaN if they do not fall."""
    total = float(values.sum())
    for end, inner in ((values[0], values[50]), (values[-1], values[-51])):
        if end > 0:
            ratio = (end / inner) ** (1 / 50)
            total += end * ratio / (1 - ratio) if ratio < 1 - 1e-4 else math.nan
    return total * _STEP

"""Any moment of D = ∫∫ g dΛ over a band of jump sizes, from its Fourier or Laplace transform.

D is a compound Poisson sum of terms y = g·z. On a logarithmic grid their Lévy measure is a convolution, and so is the
transform's exponent. Measures are weighted by y^p throughout. Near the critical p nearly all of that weight belongs
to terms too large for any grid, but they are so rare that only their total counts.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.special import exprel, gamma, logsumexp

from convstudy.model.kernels.base import Kernel
from convstudy.model.noises.base import Noise
from convstudy.numerics.arrays import Floats

_STEP = 0.02  # which gives a relative error of about 1e-4


def poisson_moment(first: float, weights: Floats, step: float, p: float, symmetric: bool) -> float:
    """E|D|^p for terms of the sizes y = e^(first + k·step), at the rates weights[k]/y^p, with p ≤ 2.

    The terms are positive, or have fair signs.
    """
    total = float(weights.sum())
    if not total > 0 or p == (2 if symmetric else 1):
        return total
    # In the unit that makes the weights add up to 1.
    log_y, weights = first - math.log(total) / p + step * np.arange(len(weights)), weights / total
    above_one = p > 1 and not symmetric
    log_mean = float(logsumexp((1 - p) * log_y, b=weights)) if above_one else -math.inf
    if p == 2:
        return total + math.exp(2 * log_mean + math.log(total))

    # Below these frequencies every term is small, and above them every term is large: both ends are geometric series.
    log_u = np.arange(min(-log_y[-1], -14 / p, -log_mean - 14) - 8, -log_y[0] + 8, step)
    log_v = log_y[0] + log_u[0] + step * np.arange(len(log_y) + len(log_u) - 1)
    v, order = np.exp(np.clip(log_v, -30, 30)), 2 if symmetric else 1
    if symmetric:
        # Damping the cosine where the grid no longer resolves it averages it over a cell.
        blurred = -np.expm1(-0.5 * np.minimum(v * step / 2, 30.0) ** 4)
        shape = blurred + 2 * (1 - blurred) * np.sin(v / 2) ** 2
    else:
        shape = -np.expm1(-v)
    per_term = shape / np.minimum(v, 1) ** order * np.exp(order * np.minimum(log_v, 0) - p * log_v)
    scaled = np.correlate(per_term, weights, "valid")  # the exponent ψ(u) over u^p
    with np.errstate(divide="ignore"):
        log_exponent = np.log(scaled) + p * log_u
    exponent = np.exp(np.minimum(log_exponent, 700))
    if above_one:  # the first order, whose integral is the total, is taken out
        integrand = scaled * np.where(exponent < 1e-4, exponent / 2 * (1 - exponent / 3), 1 - exprel(-exponent))
    else:
        integrand = np.where(exponent < 1, scaled * exprel(-exponent), -np.expm1(-exponent) * _inverse(p * log_u))
    ends = integrand[0] / math.expm1((order + above_one - p) * step) + integrand[-1] / math.expm1(p * step)
    constant = 2 * gamma(p + 1) * math.sin(math.pi * p / 2) / math.pi if symmetric else abs(1 / gamma(-p))
    return total * float(above_one + constant * step * (integrand.sum() + ends))


def _inverse(log_value: Floats) -> Floats:
    return np.exp(np.minimum(-log_value, 700))


def whole_space_moment(
    kernel: Kernel, noise: Noise, intensity: float, p: float, low: float, high: float, t: float
) -> float:
    """E|D|^p for jumps with low < |z| ≤ high on all of space, with p < 2. The noise is symmetric or one-sided.

    NaN if the band reaches so far down that the result depends on where the grid of sizes ends.
    """
    assert kernel._whole_space and kernel.critical_p
    log_kernel, of_kernel, log_spread = kernel._whole_space._heights(p, t, _STEP)
    order = min(2.0, kernel.critical_p) if noise.symmetric else 1.0

    def down_to(least: float) -> float:
        log_sizes = math.log(high) - _STEP * np.arange(math.ceil(math.log(high / least) / _STEP) + 1)[::-1]
        edges = np.clip(np.exp(np.append(log_sizes - _STEP / 2, log_sizes[-1] + _STEP / 2)), least, high)
        jumps = np.array([noise.moment(p, a, b) if a < b else 0.0 for a, b in pairwise(edges)])
        if low < least:  # the smallest jumps act through one moment only
            jumps[0] += noise.moment(order, low, least) * math.exp((p - order) * log_sizes[0])
        weights = np.convolve(jumps, of_kernel) * intensity * math.exp((1 - p) * log_spread)
        return poisson_moment(log_sizes[0] + log_kernel[0] - log_spread, weights, _STEP, p, noise.symmetric)

    if low > 0:
        return down_to(low)
    rough, fine = (down_to(min(high, 1.0) * math.exp(-depth)) for depth in (16, 24))
    return fine if math.isclose(rough, fine, rel_tol=2e-3) else math.nan

"""Integrals of powers and of tempered powers, for the exponents and the ranges that SciPy leaves out."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from convstudy.numerics.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TERMS = 22  # of the series of exp(−t) on [0, 1]
_NEGLIGIBLE = 1e-14  # of the largest weight; less is left off a grid


def log_size(z: float) -> float:
    """log z, with log 0 = −inf."""
    return math.log(z) if z > 0 else -math.inf


def exp_size(s: float) -> float:
    """e^s, with inf in place of an overflow."""
    return math.inf if s > 709.78 else math.exp(s)


def gauss_points(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights, a row for each interval (a, b)."""
    half = (b - a)[:, None] / 2
    return a[:, None] + half * (1 + _NODES), half * _WEIGHTS


def power_integral(k: float, a: float, b: float, log_factor: float = 0.0) -> float:
    """∫_a^b e^(log_factor + k·s) ds, the integral of z^(k−1) in s = log z. Continuous at k = 0."""
    if not a < b:
        return 0.0
    if k == 0:
        return math.inf if math.isinf(b - a) else exp_size(log_factor) * (b - a)
    return exp_size(log_factor + k * (b if k > 0 else a)) * -math.expm1(-abs(k) * (b - a)) / abs(k)


def power_quantile(k: float, a: float, b: float, u: Floats) -> Floats:
    """Turn uniforms into draws of s from (a, b) with a density ∝ e^(k·s)."""
    if k == 0:
        return a + (b - a) * u
    return (b if k > 0 else a) + np.log1p(u * math.expm1(-abs(k) * (b - a))) / k


def tempered_integral(k: float, decay: float, low: float, high: float) -> float:
    """∫_low^high z^(k−1) e^(−decay·z) dz for any real k, to a relative accuracy near that of floats.

    A difference of incomplete gamma functions would cancel, and SciPy's need k > 0. So below z = 1/decay the
    exponential's series is integrated term by term, and above it the integrand is smooth enough for a fixed rule.
    """
    if not low < high:
        return 0.0
    if decay == 0:
        return power_integral(k, log_size(low), log_size(high))
    total, log_decay = 0.0, math.log(decay)
    if low * decay < 1:
        a, b = log_size(low), min(log_size(high), -log_decay)
        total = power_integral(k, a, b)
        if math.isinf(total):
            return total
        factor, ratio = exp_size(k * b), -math.exp(b + log_decay)
        for n in range(1, _TERMS):
            factor *= ratio / n
            if k + n > 0:
                term = factor * math.expm1((k + n) * (a - b)) / -(k + n)
            else:
                term = (-1) ** n * power_integral(k + n, a, b, n * log_decay) / math.factorial(n)
            if total == (total := total + term):
                break
    first = max(low * decay, 1.0)
    last = min(high * decay, first + 50 + 4 * max(k, 0))
    return total + _by_panels(k, log_decay, first, last) if first < last else total


@lru_cache(maxsize=16)  # all ranges from below 1/decay to infinity share this part
def _by_panels(k: float, log_decay: float, first: float, last: float) -> float:
    """∫_first^last t^(k−1) e^(−t) dt / decay^k, by Gauss's rule on panels of a width up to 2."""
    panels = math.ceil((last - first) / 2)
    half = (last - first) / panels / 2
    t = first + half * np.add.outer(np.arange(1.0, 2 * panels, 2), _NODES)
    with np.errstate(over="ignore"):
        return half * float((_WEIGHTS * np.exp((k - 1) * np.log(t) - t - k * log_decay)).sum())


def exponential_integral(order: float, x: ArrayLike) -> Floats:
    """E_order(x) = ∫_1^∞ e^(−x·t) t^(−order) dt for x > 0 and a real order in [0, 2]."""
    x = np.asarray(x, dtype=float)
    # Legendre's continued fraction, which needs about 100 steps at x = 1.
    large = np.maximum(x, 1.0)
    fraction = np.zeros_like(x)
    for n in range(100, 0, -1):
        fraction = n * (order + n - 1) / (large + order + 2 * n - fraction)
    beyond = np.exp(-large) / (large + order - fraction)
    # For x < 1 the range of t up to 1/x is added term by term.
    span = -np.log(np.clip(x, 1e-305, 1.0))
    within = np.zeros_like(x)
    for n in range(_TERMS):
        k = n + 1 - order
        within += (-1) ** n / math.factorial(n) * np.exp((max(k, 0) - n) * span) * span * exprel(-abs(k) * span)
    return within + np.exp((1 - order) * span) * beyond


def hurwitz_zeta(s: float, a: Any) -> Any:
    """Σ_k (k + a)^(−s), continued to the s < 1 that SciPy leaves out, by the formula of Euler and Maclaurin."""
    end = a + 12
    total = sum((k + a) ** -s for k in range(12)) + end ** (1 - s) / (s - 1) + end**-s / 2
    for j, number in zip((2, 4, 6, 8), (1 / 6, -1 / 30, 1 / 42, -1 / 30), strict=True):
        total += number / math.factorial(j) * math.prod(s + k for k in range(j - 1)) * end ** (1 - s - j)
    return total


def on_grid(
    log_values: Floats, log_weights: Floats, step: float, least: float = _NEGLIGIBLE
) -> tuple[int, float, Floats]:
    """Bin weighted values on the grid of the multiples of `step`, sharing each weight between its two nearest nodes.

    Returns the first node's number, the logarithm of the largest weight, and the nodes' weights relative to that one.
    """
    log_unit = float(log_weights.max())
    kept = log_weights > log_unit + math.log(least)
    weights, steps = np.exp(log_weights[kept] - log_unit), log_values[kept] / step
    place = np.floor(steps)
    first, share = place.min(), steps - place
    index = (place - first).astype(np.int64)
    grid = np.append(np.bincount(index, weights * (1 - share)), 0.0)
    grid[1:] += np.bincount(index, weights * share)
    return int(first), log_unit, grid

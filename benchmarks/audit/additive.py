"""E|D|^p for constant σ, where D is a sum of independent Poisson integrals of G and perhaps a Gaussian variable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import exprel

from benchmarks.audit.quadrature import Floats, Measure

# log G is capped this far above its least value, keeping each share of the moment. Such jumps are too rare to meet
# another, even when they are multiplied by the smallest size.
_CAP = 650


@dataclass(frozen=True, eq=False)
class Piece:
    """The jumps w = G·|z| of a region, with the Lévy measure ν that is the product of the two measures."""

    kernel: Measure
    sizes: Measure

    def moment(self, q: float) -> float:
        return math.exp(self.kernel.log_moment(q) + self.sizes.log_moment(q))


def symmetric_moment(pieces: Sequence[Piece], p: float, variance: float = 0.0) -> float:
    """(2/π)·Γ(1 + p)·sin(πp/2)·∫(1 − e^(−ψ))·u^(−p−1) du with ψ = variance·u²/2 + ∫(1 − cos uw) ν(dw), for p < 2.

    For 2 < p < 4 and no variance it is ∫|w|^p ν(dw), plus the same with 1 − e^(−ψ) − ψ in place of 1 − e^(−ψ).
    """
    q = min(p, 2)

    def wave(x: Floats, step: float) -> Floats:
        """1 − cos x, with x blurred by one step of the grid, which could not follow a faster oscillation."""
        blur = (step * x) ** 2 / 2
        return (2 * np.sin(x / 2) ** 2 * np.exp(-blur) - np.expm1(-blur)) / (1 + q * (q - 1) * step**2 / 2)

    if not any(piece.moment(p) for piece in pieces):
        return (2 * variance) ** (p / 2) * math.gamma((p + 1) / 2) / math.sqrt(math.pi)
    log_u, log_psi = _exponent(pieces, q, wave, 2, variance)
    if variance:
        log_psi = np.logaddexp(log_psi, math.log(variance / 2) + 2 * log_u)
    constant = 2 / math.pi * math.gamma(1 + p) * math.sin(math.pi * p / 2)
    if p > 2:
        rest = _integral(log_u, _log_rest(log_psi) - p * log_u, 4 - p)
        return sum(piece.moment(p) for piece in pieces) - constant * rest
    return constant * _integral(log_u, _log_saturated(log_psi) - p * log_u, 2 - p)


def positive_moment(pieces: Sequence[Piece], p: float) -> float:
    """From ψ = ∫(1 − e^(−uw)) ν(dw), for p < 2 other than 1.

    It is ∫(1 − e^(−ψ))·u^(−p−1) du/|Γ(−p)| for p < 1, and ∫w^p ν(dw) + ∫(e^(−ψ) − 1 + ψ)·u^(−p−1) du/Γ(−p) for p > 1.
    """
    if not any(piece.moment(min(p, 1)) for piece in pieces):
        return 0.0
    log_u, log_psi = _exponent(pieces, min(p, 1), lambda x, step: -np.expm1(-x), 1)
    if p < 1:
        return _integral(log_u, _log_saturated(log_psi) - p * log_u, 1 - p) / -math.gamma(-p)
    rest = _integral(log_u, _log_rest(log_psi) - p * log_u, 2 - p)
    return sum(piece.moment(p) for piece in pieces) + rest / math.gamma(-p)


def _exponent(
    pieces: Sequence[Piece], q: float, shape: Callable[[Floats, float], Floats], order: float, variance: float = 0.0
) -> tuple[Floats, Floats]:
    """log u and log ψ(u), for ψ = ∫shape(uw) ν(dw) with a shape that is bounded, and like x^order at 0.

    In logarithms ψ/u^q is the convolution of G^q dG, |z|^q dz and shape(x)/x^q, all of which are bounded.
    """
    pieces = [piece for piece in pieces if piece.moment(q) > 0]
    total = sum(piece.moment(q) for piece in pieces)
    laws = []
    for piece in pieces:
        log_g, shares = piece.kernel.tilted(q)
        laws.append(((np.minimum(log_g, log_g.min() + _CAP), shares), piece.sizes.tilted(q)))
    scales = [math.log(variance) / 2] if variance else []
    low = min([g[0].min() + z[0].min() for g, z in laws] + scales)
    high = max([g[0].max() + z[0].max() for g, z in laws] + scales)
    step = min(max((high - low) / 8000, 0.003), 0.02)
    weights = np.zeros(round((high - low) / step) + 6)
    for piece, (g, z) in zip(pieces, laws, strict=True):
        product = fftconvolve(_binned(*g, low - z[0].min(), step), _binned(*z, z[0].min(), step))
        weights[: len(product)] += piece.moment(q) / total * product
    # u runs from where e^40 jumps do not yet count, to where u^(−p) has fallen by e^(−18).
    log_u = np.arange(-high - 60, -low + 18 / q, step)
    log_x = log_u[0] + low + step * np.arange(len(log_u) + len(weights) - 1)
    bounded = shape(np.exp(np.clip(log_x, -30, 30)), step) * np.exp((order - q) * np.minimum(log_x + 30, 0))
    ratio = fftconvolve(bounded * np.exp(-q * np.maximum(log_x, -30)), weights[::-1], "valid")
    return log_u, np.log(np.maximum(ratio, 1e-300)) + math.log(total) + q * log_u


def _binned(values: Floats, shares: Floats, start: float, step: float) -> Floats:
    """Each share split between its two neighbours on the grid start + step·k."""
    position = np.maximum(values - start, 0) / step
    index = position.astype(int)
    upper, size = shares * (position - index), index.max() + 2
    return np.bincount(index, shares - upper, size) + np.bincount(index + 1, upper, size)


def _log_saturated(log_psi: Floats) -> Floats:
    """log(1 − e^(−ψ))."""
    log_psi = np.minimum(log_psi, 5)
    return log_psi + np.log(exprel(-np.exp(log_psi)))


def _log_rest(log_psi: Floats) -> Floats:
    """log(e^(−ψ) − 1 + ψ)."""
    share = 1 - exprel(-np.exp(np.clip(log_psi, -12, 50)))
    return log_psi + np.where(log_psi < -12, log_psi - math.log(2), np.log(share))


def _integral(log_u: Floats, log_f: Floats, slope: float) -> float:
    """∫f d log u, where f goes on like u^slope below the grid."""
    step, f = log_u[1] - log_u[0], np.exp(log_f)
    return float(step * (f.sum() + f[0] / math.expm1(slope * step)))

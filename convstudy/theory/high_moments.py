"""Moments above 2 of an infinitely divisible X, from its cumulants and its Lévy measure. See docs/extensions.md."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from convstudy.numerics.arrays import Floats

_TERMS = 48  # of a power series whose argument is at most 1
_LOG_FREQUENCIES = -18.0, 22.0  # beyond these the integrand is a power of the frequency


def even_order(p: float) -> int:
    """The largest even number up to p."""
    return 2 * math.floor(p / 2)


def moments_of(cumulants: Sequence[float], order: int) -> list[float]:
    """E X^n for n = 0 … order, from κ_1, κ_2, …, by m_n = Σ C(n − 1, j − 1)·κ_j·m_(n − j).

    Later cumulants count as 0. One that is NaN spoils only the moments that depend on it.
    """
    moments = [1.0]
    for n in range(1, order + 1):
        terms = ((math.comb(n - 1, j), kappa, moments[n - 1 - j]) for j, kappa in enumerate(cumulants[:n]))
        moments.append(sum(ways * kappa * moment for ways, kappa, moment in terms if kappa and moment))
    return moments


def absolute_moment(
    p: float, cumulants: Sequence[float], first: float, weights: Floats, step: float, symmetric: bool
) -> float:
    """E|X|^p for p > 2, given the `cumulants` up to n = `even_order(p)`.

    X has jumps of the sizes y = e^(first + k·step) at the rates weights[k]/y^p, which are `symmetric` or positive.
    With φ its transform and T_n the Taylor polynomial,

        E|X|^p = −(2/π)·Γ(p + 1)·sin(πp/2)·∫ Re(φ − T_n φ)(u)·u^(−1−p) du.

    Write log φ = P + ρ, with the polynomial P of the cumulants. Then ρ alone adds the sum of the weights, which is
    taken out: near the critical p, it belongs to jumps that are too large for any grid of frequencies.
    """
    n, total = even_order(p), float(weights.sum())
    if p == n:
        return moments_of(cumulants, n)[n]
    unit = max(total ** (1 / p), *(abs(kappa) ** (1 / j) for j, kappa in enumerate(cumulants, start=1)))
    if not 0 < unit < math.inf:
        return unit
    scaled = [kappa / unit**j for j, kappa in enumerate(cumulants, start=1)]
    log_u = np.arange(*_LOG_FREQUENCIES, step)
    u, low = np.exp(log_u), log_u < 0
    log_v = first - math.log(unit) + log_u[0] + step * np.arange(len(weights) + len(u) - 1)
    per_jump = _remainder(log_v, n, p)
    rest = np.correlate(per_jump.real if symmetric else per_jump, weights / unit**p, "valid") + 0j  # ρ/u^p
    factorials = np.cumprod(np.append(1.0, np.arange(1.0, _TERMS + 1)))
    series = np.array(moments_of(scaled, _TERMS)) / factorials  # that of e^P in iu
    polynomial, rho = polyval(1j * u, np.append(0.0, scaled) / factorials[: n + 1]), rest * u**p

    # At low frequencies the difference would cancel, so e^P − T_n e^P is summed as a series.
    tail = polyval(1j * u[low], series[n + 1 :]) * 1j ** (n + 1) * u[low] ** (n + 1 - p)
    gain = np.divide(np.expm1(rho[low]), rho[low], out=np.ones_like(tail), where=np.abs(rho[low]) > 1e-17)
    below = tail + rest[low] * (np.exp(polynomial[low]) * gain - 1)
    exponent = (polynomial + rho)[~low]  # at high frequencies rounding may give it a positive real part
    transform = np.exp(np.minimum(exponent.real, 0.0) + 1j * exponent.imag)
    above = (transform - polyval(1j * u[~low], series[: n + 1])) / u[~low] ** p - rest[~low]
    integrand = np.append(below, above).real
    ends = integrand[0] / math.expm1((n + 2 - p) * step) + integrand[-1] / math.expm1((p - n) * step)
    constant = -2 * math.gamma(p + 1) * math.sin(math.pi * p / 2) / math.pi
    return total + unit**p * constant * step * float(integrand.sum() + ends)


def _remainder(log_v: Floats, n: int, p: float) -> np.ndarray:
    """(e^(iv) − Σ_(j ≤ n) (iv)^j/j!)/v^p. It is a series for small v, where the difference would cancel."""
    small, large = log_v[log_v < 0], log_v[log_v >= 0]

    def terms(logs: Floats, orders: range) -> np.ndarray:
        return np.sum([1j**j / math.factorial(j) * np.exp((j - p) * logs) for j in orders], axis=0)

    wave = np.exp(1j * np.exp(np.minimum(large, 30.0)) - p * large)
    return np.append(terms(np.maximum(small, -300.0), range(n + 1, n + 19)), wave - terms(large, range(n + 1)))


def kunita_bound(p: float, variance: float, jumps: float) -> float:
    """A bound on the L^p norm of a stochastic integral with this `variance`, whose `jumps` have E Σ|y|^p; for p ≥ 2.

    Itô's formula gives M^p ≤ a·variance·M^(p − 2) + b·jumps for the norm M. The constants are those in
    (x + y)^r ≤ (r/(r − 1))^(r − 1)·x^r + r^(r − 1)·y^r for r = p − 2, or 1 if r ≤ 1, times p(p − 1)/2.
    """
    r, of_ito = p - 2, p * (p - 1) / 2
    a, b = ((r / (r - 1)) ** (r - 1), r ** (r - 1)) if r > 1 else (1.0, 1.0)
    return math.sqrt(of_ito * a * variance) + (of_ito * b * jumps) ** (1 / p)

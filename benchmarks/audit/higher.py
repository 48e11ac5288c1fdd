"""E|D|^p for p > 2: for constant σ with any kernel, and for σ = y in an ordinary SDE."""

import math
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from benchmarks.audit.additive import Piece
from benchmarks.audit.quadrature import Measure


def from_cumulants(cumulants: Sequence[Any]) -> Any:
    """The moment of the last cumulant's order."""
    moments: list[Any] = [1.0]
    for n in range(len(cumulants)):
        moments.append(sum(math.comb(n, k) * cumulants[k] * moments[n - k] for k in range(n + 1)))
    return moments[-1]


def positive_moment(pieces: Sequence[Piece], p: float) -> float:
    """For p between the integers n − 1 and n, E D^p = ∫u^(n−p−1)·E[D^n·e^(−uD)] du/Γ(n − p).

    Under the weight e^(−uD) the cumulants are ∫w^j·e^(−uw) ν(dw). The last alone gives ∫w^p ν(dw), which is taken out.
    """
    n, pieces = math.ceil(p), [piece for piece in pieces if piece.moment(1)]
    if not pieces:
        return 0.0
    terms = Measure.joined([_bulk(it.kernel, n - 1).times(_bulk(it.sizes, n - 1)) for it in pieces]).merged(0.02)
    log_u = np.arange(-max(terms.log_value.max(), terms.log_moment(1)) - 12, 12 - terms.log_value.min(), 0.4)
    log_x = log_u[:, None] + terms.log_value
    x = np.exp(np.minimum(log_x, 50))
    psi = -np.expm1(-x) @ np.exp(terms.log_mass)
    # Each cumulant is multiplied by u^(j·(1 − p/n)), so that the moment has the factor u^(n−p).
    *lower, last = (np.exp(terms.log_mass + j * (log_x - p / n * log_u[:, None]) - x).sum(1) for j in range(1, n + 1))
    f = np.exp(-psi) * from_cumulants([*lower, 0.0]) + np.expm1(-psi) * last
    rest = 0.4 * (f.sum() + f[0] / math.expm1(0.4 * (n - p))) / math.gamma(n - p)
    return sum(piece.moment(p) for piece in pieces) + float(rest)


def _bulk(measure: Measure, last: int) -> Measure:
    """Without the values that count neither in the first moment nor in the `last`."""
    shares = [measure.log_mass + q * measure.log_value - measure.log_moment(q) for q in (1, last)]
    kept = np.maximum(*shares) > -24
    return Measure(measure.log_value[kept], measure.log_mass[kept]).merged(0.04)


def product_moment(kept: Measure, added: Measure, p: int, symmetric: bool, horizon: float) -> float:
    """E D^p for D = Π_kept(1 + z)·(Π_added(1 + z) − 1), from log E Π(1 + z)^j = horizon·∫((1 + z)^j − 1) π(dz)."""

    def power(sizes: Measure, j: int) -> mpmath.mpf:
        orders = range(1 + symmetric, j + 1, 1 + symmetric)
        return mpmath.exp(horizon * sum(math.comb(j, k) * mpmath.mpf(sizes.moment(k)) for k in orders))

    with mpmath.workdps(400):  # the sum cancels
        return float(power(kept, p) * sum(math.comb(p, j) * (-1) ** (p - j) * power(added, j) for j in range(p + 1)))

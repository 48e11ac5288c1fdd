"""The law from which importance sampling draws the step between an atom and the point or atom that it acts on.

Such a step, a lag t − s and an offset x − y, is called a link. A sequence of n links carries the term of order n in the
solution's chaos expansion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from convstudy.numerics.arrays import Floats

if TYPE_CHECKING:
    from convstudy.model.kernels.rows import Row

_SHORTEST = 1e-30  # share of the longest lag, so that a singular kernel stays finite


@dataclass(frozen=True)
class LinkLaw:
    """The law with a density ∝ G^p, for a `kernel` with ∫ G(lag, ·)^p = scale·lag^(exponent − 1)·e^(−decay·lag).

    `offsets` takes lags (n,) and uniforms (n, d + 1) to offsets (n, d) with a density ∝ G(lag, ·)^p.
    `local` says that G is singular only at lag 0. The law also serves any kernel that is at most a multiple of G.
    """

    kernel: Any
    p: float
    exponent: float
    scale: float
    offsets: Callable[[Floats, Floats], Floats] = field(compare=False)
    local: bool = True

    @property
    def decay(self) -> float:
        return self.p * self.kernel.decay_rate

    @property
    def outlasts_kernel(self) -> bool:
        """Whether the law keeps mass that G loses, so that long sequences of links mostly go where G has none."""
        return False

    def within(self, duration: float) -> "LinkLaw":
        """The law for links that are no longer than this, which matters only if it is not exactly ∝ G^p."""
        return self

    def link_density(self, p: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        """The density of links that end at x, not yet divided by `total`."""
        return self.kernel.at(lag, offset) ** p

    def compiled_row(self, p: float) -> "tuple[Row | None, float]":
        """A compiled row, and the power for which it gives `link_density`."""
        return self.kernel.compiled_row(), p

    def as_nodes(self, p: float, x: Floats, lag: Floats, offset: Floats) -> tuple[Floats, Floats | float]:
        """|G| at drawn links, and |G|^p over their density, which is their weight as nodes of a quadrature rule."""
        return self.kernel.at(lag, offset), 1.0

    def total(self, max_lag: Floats) -> Floats:
        """∫_0^max_lag ∫ G^p."""
        return np.exp(self.log_sequence_integrals(1, 0.0, max_lag))

    def draw(self, max_lag: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """Turn uniforms (n, d + 3) into lags (n,) and offsets (n, d) at which G is finite and positive."""
        lag = self.durations(1, 0.0, max_lag, uniforms[:, 0])
        return lag, self.offsets(lag, uniforms[:, 1:-1])

    def log_sequence_integrals(self, links: ArrayLike, shortest: ArrayLike, longest: ArrayLike) -> Floats:
        """log ∫ Π G^p over the sequences of so many links whose lags add up to a duration in that range."""
        shape = self.exponent * np.asarray(links)
        ways = np.multiply(links, math.log(self.scale) + math.lgamma(self.exponent)) - special.gammaln(shape)
        return ways + _log_gamma_integral(shape, self.decay, np.asarray(shortest), np.asarray(longest))

    def expansion_gain(self, kept: float, missed: float, duration: float) -> float:
        """Σ_n ((kept + missed)^n − kept^n)·∫ Π G^p over the sequences of n links; NaN if the sum is out of reach."""
        if not missed > 0:
            return 0.0
        for most in (2**8, 2**12, 2**16):
            links = np.arange(1, most)
            with np.errstate(divide="ignore", over="ignore"):
                lacking = np.log(-np.expm1(links * np.log1p(-missed / (kept + missed))))
                terms = self.log_sequence_integrals(links, 0.0, duration) + links * math.log(kept + missed) + lacking
                if terms[-1] < terms.max() - 50:
                    return float(np.exp(special.logsumexp(terms)))
        return math.nan

    def durations(self, links: ArrayLike, shortest: ArrayLike, longest: Floats, uniforms: Floats) -> Floats:
        """Draw the duration of such sequences. Their lags share it by Dirichlet's law with the parameter `exponent`."""
        shape, shortest = self.exponent * np.asarray(links), np.asarray(shortest)
        if self.decay == 0 and not shortest.any():
            with np.errstate(under="ignore"):
                return longest * np.maximum(uniforms ** (1 / shape), _SHORTEST)
        target = np.log(uniforms) + _log_gamma_integral(shape, self.decay, shortest, longest)
        low, high = np.maximum(shortest, _SHORTEST * longest), longest
        for _ in range(45):  # SciPy's inverse would need a probability that can underflow
            middle = np.sqrt(low) * np.sqrt(high)
            below = _log_gamma_integral(shape, self.decay, shortest, middle) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high


@np.errstate(all="ignore")
def _log_gamma_integral(shape: Floats, decay: float, low: Floats, high: Floats) -> Floats:
    """log ∫_low^high s^(shape − 1)·e^(−decay·s) ds, each way where it neither underflows nor cancels."""
    whole = special.gammaln(shape) - shape * np.log(decay)

    def from_zero(end: Floats) -> Floats:
        if decay == 0:
            return shape * np.log(end) - np.log(shape)
        rising = np.log(special.hyp1f1(1.0, shape + 1, np.minimum(decay * end, shape)) / shape) - decay * end
        return np.where(
            decay * end < shape, shape * np.log(end) + rising, whole + np.log(special.gammainc(shape, decay * end))
        )

    upper = from_zero(high)
    if not low.any():
        return upper
    between = upper + np.log(-np.expm1(np.minimum(from_zero(low) - upper, 0.0)))
    beyond = np.maximum(special.gammaincc(shape, decay * low) - special.gammaincc(shape, decay * high), 0.0)
    return np.where(decay * low > shape, whole + np.log(beyond), between)

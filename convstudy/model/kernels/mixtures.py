"""A profile φ as few Gaussians, once it is known how far the heat flow has blurred it.

The blurs are sorted into classes. Class k holds the variances from length²·4^k to four times that.
"""

import bisect
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from convstudy.model.correlation import Correlation, Mixture
from convstudy.numerics.arrays import Bools, Floats, Ints

WIDEST = 13  # from this class on, one or two terms stand for any profile
_NARROWEST_GAUSS = -10  # below this class, Gauss's rule has no fewer terms than the trapezoidal one
_MOST_GAUSS, _TOLERANCE = 48, 5e-13
_MOST_TERMS = 2**14  # evaluated together, so that they stay in the processor's cache


@dataclass(frozen=True)
class Delays:
    """A `mixture` for each class of blurs, with its variances as lags of the heat kernel with this diffusivity."""

    correlation: Correlation
    diffusivity: float
    mixture: Callable[[Correlation, int], Mixture]

    @property
    def unit(self) -> float:
        """The least lag of class 0."""
        return self.correlation.length**2 / (2 * self.diffusivity)

    @property
    def classes(self) -> range:
        """Those of a compiled table, from the longest lags down to 1e-32 or less."""
        return range(WIDEST, math.floor(math.log(1e-32 / max(self.unit, 1.0), 4)), -1)

    def of_class(self, blur_class: int) -> Mixture:
        variances, weights = self.mixture(self.correlation, blur_class)
        return Mixture(variances / (2 * self.diffusivity), weights)

    def grouped(self, lag: Floats) -> Iterator[tuple[Mixture, Ints]]:
        """The mixture of each class among the lags (n,), with the indices of its members, a limited number at once."""
        found = np.minimum((np.frexp(np.clip(lag / self.unit, 1e-200, 1e200))[1] - 1) // 2, WIDEST)
        order = np.argsort(found, kind="stable")
        for blur_class, first, count in zip(
            *np.unique(found[order], return_index=True, return_counts=True), strict=True
        ):
            mixture = self.of_class(int(blur_class))
            step = max(_MOST_TERMS // len(mixture.weights), 1)
            for start in range(first, first + count, step):
                yield mixture, order[start : min(start + step, first + count)]

    def mix(
        self, heat: Callable[[Floats, Ints], Floats], lag: Floats, out: Floats | None = None, where: Bools | None = None
    ) -> Floats:
        """Σ weight·heat(lag + delay) for the lags (n,) `where` wanted. `heat` gets lags (m, terms) and their rows."""
        out, rows = np.empty(len(lag)) if out is None else out, np.arange(len(lag))
        rows = rows if where is None else rows[where]
        for (delays, weights), some in self.grouped(lag[rows]):
            out[rows[some]] = (heat(lag[rows[some], None] + delays, rows[some]) * weights).sum(axis=1)
        return out

    def terms(self, lag: Floats) -> tuple[Floats, Floats, Ints]:
        """All terms of the lags (n,) in one list: their longer lags, their weights and the lags that they belong to."""
        parts = [
            ((lag[some, None] + delays).ravel(), np.tile(weights, len(some)), some.repeat(len(weights)))
            for (delays, weights), some in self.grouped(lag)
        ]
        longer, weights, rows = map(np.concatenate, zip(*parts, strict=True))
        return longer, weights, rows

    def sizes(self, lag: Floats) -> Floats:
        """The number of terms at each lag."""
        return np.bincount(self.terms(lag)[2]).astype(float)


@functools.lru_cache(maxsize=4096)
def plain_mixture(correlation: Correlation, blur_class: int, tails: bool = False) -> Mixture:
    """`Correlation.mixture` for a class of blurs."""
    return correlation.mixture(correlation.length**2 * 4.0**blur_class, tails=tails)


@functools.lru_cache(maxsize=4096)
def short_mixture(correlation: Correlation, blur_class: int, dim: int) -> Mixture:
    """The smallest Gauss rule in log(blur + variance) that gives the blurred φ to about 1e-12 of its peak.

    The error is that of the multiplier. Its integral bounds the error on all of space, and its maximum that on a box.
    """
    from scipy.linalg import eigh_tridiagonal

    plain, blur = plain_mixture(correlation, blur_class), correlation.length**2 * 4.0**blur_class
    if len(plain.weights) == 1 or blur_class < _NARROWEST_GAUSS:
        return plain
    most = min(_MOST_GAUSS, len(plain.weights) // 2)
    diagonal, beside = _jacobi_matrix(np.log1p(plain.variances / blur), plain.weights, most)
    squares = np.geomspace(0.01 / (blur + plain.variances.max()), 80 / blur, 100)
    blurred, volumes = np.exp(-blur * squares / 2), squares ** (dim / 2)
    true = correlation.multiplier(squares) * blurred

    def rule(count: int) -> Mixture:
        nodes, vectors = eigh_tridiagonal(diagonal[:count], beside[: count - 1], check_finite=False)
        return Mixture(blur * np.expm1(nodes), vectors[0] ** 2)

    def suffices(count: int) -> bool:
        variances, weights = rule(count)
        errors = np.abs((np.exp(-np.outer(squares, variances) / 2) * weights).sum(axis=1) * blurred - true)
        return bool(errors.max() <= _TOLERANCE and errors @ volumes <= _TOLERANCE * (true @ volumes))

    count = bisect.bisect_left(range(most + 1), True, lo=1, key=suffices)
    return rule(count) if count <= most else plain


def _jacobi_matrix(nodes: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The recurrence of a discrete law's orthogonal polynomials, by Lanczos's method."""
    basis, diagonal, beside = np.zeros((size + 1, len(nodes))), np.zeros(size), np.zeros(size)
    basis[0] = np.sqrt(weights)
    for k in range(size):
        vector = nodes * basis[k]
        diagonal[k] = vector @ basis[k]
        for _ in range(2):  # once leaves too much rounding
            vector -= basis[: k + 1] @ vector @ basis[: k + 1]
        beside[k] = math.sqrt(vector @ vector)
        basis[k + 1] = vector / beside[k]
    return diagonal, beside

"""Draws of a Poisson sum of terms G·|z|, for the truths that no transform gives."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from benchmarks.audit.additive import Piece
from benchmarks.audit.quadrature import Floats

PATHS = 100_000  # fifty times a study's, so the truth's own error widens the gap to it by 1%
_TERMS = 30


class _Terms:
    """A piece's terms above and below a threshold, both in logarithms."""

    def __init__(self, piece: Piece) -> None:
        self.kernel, self.sizes = piece.kernel.coarsened(), piece.sizes.coarsened()
        self.log_tail = np.append(np.logaddexp.accumulate(self.sizes.log_mass[::-1])[::-1], -math.inf)

    def _first(self, threshold: float) -> np.ndarray:
        return np.searchsorted(self.sizes.log_value, threshold - self.kernel.log_value)

    def rates(self, threshold: float) -> Floats:
        """Of the terms above it, for each value of G."""
        return np.exp(np.minimum(self.kernel.log_mass + self.log_tail[self._first(threshold)], 100))

    def small_moment(self, q: float, threshold: float) -> float:
        """In the threshold's unit."""
        sums = np.append(-math.inf, np.logaddexp.accumulate(self.sizes.log_mass + q * self.sizes.log_value))
        log_shares = self.kernel.log_mass + q * (self.kernel.log_value - threshold) + sums[self._first(threshold)]
        return float(np.exp(log_shares).sum())

    def draw(self, threshold: float, rng: Generator) -> Floats:
        """The terms above it on all paths together."""
        node = np.repeat(np.arange(len(self.kernel.log_value)), rng.poisson(PATHS * self.rates(threshold)))
        log_tail = self.log_tail[self._first(threshold)][node] - rng.exponential(size=len(node))
        size = np.searchsorted(-self.log_tail, -log_tail) - 1
        return np.exp(np.minimum(self.kernel.log_value[node] + self.sizes.log_value[size], 600))


def poisson_sums(pieces: Sequence[Piece], symmetric: bool, seed: int = 0) -> Floats:
    """The largest terms, about 30 on a path, are drawn one by one. The rest add up to a normal variable."""
    rng, total = np.random.default_rng(seed), np.zeros(PATHS)
    parts = [_Terms(piece) for piece in pieces if piece.sizes.log_mass.size and piece.kernel.log_mass.size]
    low, threshold = -600.0, 600.0
    for _ in range(24):
        middle = (low + threshold) / 2
        too_many = sum(part.rates(middle).sum() for part in parts) > _TERMS
        low, threshold = (middle, threshold) if too_many else (low, middle)
    for part in parts:
        terms = part.draw(threshold, rng)
        terms = terms * rng.choice([-1, 1], len(terms)) if symmetric else terms
        total += np.bincount(rng.integers(PATHS, size=len(terms)), terms, PATHS)
        mean = 0.0 if symmetric else part.small_moment(1, threshold)
        total += math.exp(threshold) * rng.normal(mean, math.sqrt(part.small_moment(2, threshold)), PATHS)
    return total

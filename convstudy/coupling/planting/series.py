"""Chains as long as those that carry the moment, for an unbounded σ.

A chain of n links is drawn with the chance of its term in the series Σ λ^(n−1)·∫ Π G^p, and given n with a density
∝ Π G^p. For σ = y the path's density is then about |D|^p itself, and exactly that for positive noise and p = 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, logsumexp, softmax

from convstudy.model.kernels.links import GammaLinks
from convstudy.numerics.arrays import Floats, Ints
from convstudy.theory.chain_lengths import LINKS, LONGEST, ChainSeries

# Of the kernel's own time scale. G is so large there that only the total of shorter links counts, and a product of
# several such values does not overflow.
_LEAST_LAG = 1e-14


@dataclass(frozen=True)
class Aim:
    """The mean number of free links that a series should have, and their mean sign if the noise is symmetric."""

    length: float
    lean: float


@dataclass(frozen=True, eq=False)
class Series:
    """Chains that begin after `origin`, of several kinds with the weights e^`log_weights`.

    In kind 0 any one link is the band link. In kind k > 0 it is the earliest, and comes before `starts`[k − 1].
    """

    law: GammaLinks
    log_strength: float
    lean: float
    origin: float
    starts: Floats
    log_weights: Floats

    def log_terms(self, t: Floats) -> Floats:
        """For chains that end at the times t: (times, kinds, lengths)."""
        times, place = np.unique(t, return_inverse=True)
        shortest = np.pad(times[:, None] - self.starts, ((0, 0), (1, 0)))
        terms = self.law.log_chains(LINKS, shortest[:, :, None], times[:, None, None] - self.origin)
        terms[:, 0] += np.log(LINKS)
        return (terms + (LINKS - 1) * self.log_strength + self.log_weights[:, None])[place]

    def lengths(self, t: Floats, uniforms: Floats) -> tuple[Ints, Ints]:
        """Draw each chain's kind and number of links."""
        chances = softmax(self.log_terms(t).reshape(len(t), -1), axis=1).cumsum(axis=1)
        kind, index = np.divmod((chances < uniforms[:, None] * chances[:, -1:]).sum(axis=1), LONGEST)
        return kind, index + 1

    def shapes(
        self, t: Floats, kind: Ints, count: Ints, for_duration: Floats, uniforms: Floats
    ) -> tuple[Floats, Floats]:
        """The lags and offsets of all links, chain after chain, from uniforms (links, d + 3)."""
        law, first = self.law, np.cumsum(count) - count
        shortest = np.where(kind > 0, t - np.append(0.0, self.starts)[kind], 0.0)
        duration = law.durations(count, shortest, t - self.origin, for_duration)
        # Gamma variates, in logarithms since those of a small shape underflow.
        parts = np.log(gammaincinv(law.exponent + 1, uniforms[:, 0])) + np.log(uniforms[:, -1]) / law.exponent
        shares = np.exp(parts - np.logaddexp.reduceat(parts, first).repeat(count))
        least = _LEAST_LAG / (1 / (t - self.origin) + law.decay)
        lag = np.maximum(duration.repeat(count) * shares, least.repeat(count))
        return lag, law.offsets(lag, uniforms[:, 1:-1])


def along_chains(values: Floats, count: Ints) -> tuple[Ints, Ints, Floats]:
    """Each link's chain and step, and the running sums of values (links, k) within chains of `count` links."""
    chain = np.arange(len(count)).repeat(count)
    step = np.arange(len(chain)) - (np.cumsum(count) - count)[chain]
    padded = np.zeros((len(count), count.max(), values.shape[1]))  # one sum over all would round short lags away
    padded[chain, step] = values
    return chain, step, padded.cumsum(axis=1)[chain, step]


def fitted_series(
    law: GammaLinks, aim: Aim, t: float, origin: float, starts: Sequence[float], any_link: bool
) -> Series | None:
    """The series whose longest kind has the length aimed at, at the time t, and whose kinds are alike there."""
    weights = np.array([0.0 if any_link else -math.inf, *[0.0] * len(starts)])
    terms = Series(law, 0.0, 0.0, origin, np.array(starts), np.zeros(len(weights))).log_terms(np.array([t]))[0]
    weights[terms[:, 0] < -600] = -math.inf
    if not np.isfinite(weights).any():
        return None
    longest, low, high = terms[np.flatnonzero(np.isfinite(weights))[-1]], -300.0, 300.0
    for _ in range(40):
        series = ChainSeries(longest + (LINKS - 1) * (middle := (low + high) / 2))
        # The density counts chains of any length, so those beyond the longest that is drawn must not matter.
        low, high = (middle, high) if series.length < aim.length and series.complete else (low, middle)
    totals = logsumexp(terms + (LINKS - 1) * low, axis=1)
    weights -= np.where(np.isfinite(weights), totals, 0.0)
    weights[0] += math.log(len(starts) or 1)
    return Series(law, low, aim.lean, origin, np.array(starts), weights)

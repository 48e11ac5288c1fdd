"""Series that propose sizes from a fixed density f, and accept a size z only while z is below a shrinking edge b(r).

The terms after N then have the density π − N·f below b(N), and none above. So the band (M, N) has (N − M)·f below
b(N), and π − M·f between b(N) and b(M). Thinning and Rosiński's series are of this kind.
"""

import math
from abc import abstractmethod
from functools import partial

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.noises.base import Sampler
from convstudy.model.noises.inverse_tail import SMALLEST
from convstudy.model.noises.profile import Part, Profile, draw_mixture
from convstudy.model.noises.special import exp_size, tempered_integral
from convstudy.sampling.schemes.sided import SidedJumps


class ProposalJumps(SidedJumps):
    @abstractmethod
    def _log_edge(self, decay: Floats | float, arrival: Floats | float) -> Floats:
        """log b(r)."""

    @abstractmethod
    def _proposal(self, decay: float, size: Floats) -> Floats:
        """f at the given sizes."""

    @abstractmethod
    def _proposal_moment(self, decay: float, q: float, low: float, high: float) -> float:
        """∫_low^high z^q f."""

    def count(self, value: float) -> float:
        if value == math.inf:
            return value
        return sum(self._side_moment(decay, 0.0, 0.0, value, SMALLEST) for decay in self._decays) / len(self._decays)

    def _edge(self, decay: float, arrival: float) -> float:
        return exp_size(float(self._log_edge(decay, arrival))) if arrival > 0 else math.inf

    def _side_moment(self, decay: float, q: float, coarse: float, fine: float, least: float = 0.0) -> float:
        low, high = max(self._edge(decay, fine), least), self._edge(decay, coarse)
        total = self._constant * tempered_integral(q - self._alpha, decay, low, high)
        if coarse > 0:
            total = max(total - coarse * self._proposal_moment(decay, q, low, high), 0.0)
        if fine < math.inf:
            total += (fine - coarse) * self._proposal_moment(decay, q, least, low)
        return total

    def _side_tilted(self, decay: float, q: float, coarse: float, fine: float) -> Sampler:
        low, high = self._edge(decay, fine), self._edge(decay, coarse)
        if not (coarse < fine and high > SMALLEST):
            return partial(_draw_parts, [], 1.0)
        # In this unit the band lies where a Profile resolves it, however small α makes the edge.
        unit = min(high, 1 / decay)
        below = Profile(partial(self._scaled_proposal, decay, unit)).tilted(q, 0.0, low / unit)
        between = Profile(partial(self._scaled_remainder, decay, unit, coarse), [high / unit])
        parts = [Part((fine - coarse) * part.mass, part.draw) for part in below]
        return partial(_draw_parts, parts + between.tilted(q, low / unit, high / unit), unit)

    def _scaled_proposal(self, decay: float, unit: float, size: Floats) -> Floats:
        return unit * self._proposal(decay, unit * size)

    def _scaled_remainder(self, decay: float, unit: float, arrival: float, size: Floats) -> Floats:
        """π − N·f, which counts only below b(N). It is held constant above, which saves resolving a step."""
        size = np.minimum(size, self._edge(decay, arrival) / unit)
        whole = self._constant * unit**-self._alpha * size ** (-1 - self._alpha) * np.exp(-decay * unit * size)
        return np.maximum(whole - arrival * self._scaled_proposal(decay, unit, size), 0.0)


def _draw_parts(parts: list[Part], unit: float, uniforms: Floats) -> Floats:
    return unit * draw_mixture(parts, uniforms[:, 0]) if parts else np.zeros(len(uniforms))

"""What Bondesson's, Rosiński's and the thinning series share. All three are series for tempered stable noise.

Each is a series for jumps of one sign. For two-sided noise every term first picks its side with the probability ½.
"""

import math
from abc import abstractmethod
from functools import partial

import numpy as np

from convstudy.model.noises.base import Noise, Sampler
from convstudy.model.noises.profile import SMALLEST, Part, Profile, choose, draw_mixture
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import exp_size, tempered_integral
from convstudy.refusal import InputError
from convstudy.sampling.schemes.base import Jumps

TEMPERED = "a density c·|z|^(-1-alpha)·exp(-decay·|z|) with decay > 0"


def is_tempered(noise: Noise) -> bool:
    return noise.tempering is not None and min(noise.tempering.decays) > 0


class SidedJumps(Jumps):
    """A subclass gives the series for the one-sided density C·z^(−1−α)·e^(−λz), where C is c times the number of sides.

    A side gets its share of the terms, and so has the constant c.
    """

    _side_marks = 1

    def __init__(self, noise: Noise) -> None:
        assert noise.tempering
        super().__init__(noise)
        c, self._alpha, self._decays = noise.tempering
        self._constant = c * len(self._decays)

    @abstractmethod
    def _side_sizes(self, decay: Floats | float, arrival: Floats, uniforms: Floats) -> Floats:
        """`sizes` for the one-sided series with this λ. The next two are its `moment` and its `tilted`."""

    @abstractmethod
    def _side_moment(self, decay: float, q: float, coarse: float, fine: float) -> float: ...

    @abstractmethod
    def _side_tilted(self, decay: float, q: float, coarse: float, fine: float) -> Sampler: ...

    @property
    def marks(self) -> int:
        return self._side_marks + len(self._decays) - 1

    def sizes(self, arrival: Floats, uniforms: Floats) -> Floats:
        sign: Floats | float = 1.0 if self.noise.sign else np.copysign(1.0, 0.5 - uniforms[:, -1])
        decay = self._decays[0] if self.noise.sign or self.noise.symmetric else np.where(sign > 0, *self._decays)
        with np.errstate(all="ignore"):
            size = self._side_sizes(decay, arrival, uniforms)
            return sign * size * (size >= SMALLEST)

    def reversal_chances(self, z: Floats) -> Floats | None:
        return np.ones(len(z)) if self.noise.symmetric else None

    def moment(self, q: float, coarse: float, fine: float) -> float:
        return sum(self._side_moments(q, coarse, fine))

    def mean(self, coarse: float, fine: float) -> float:
        if self.noise.symmetric:
            return 0.0
        up, *down = self._side_moments(1.0, coarse, fine)
        return up - sum(down)

    def tilted(self, q: float, coarse: float, fine: float) -> Sampler:
        masses = self._side_moments(q, coarse, fine)
        if math.isinf(sum(masses)):
            raise InputError(f"The noise has no finite moment of order p={q}. Choose p above {self._alpha}.")
        draws = {decay: self._side_tilted(decay, q, coarse, fine) for decay in set(self._decays)}
        return partial(_draw_sides, masses, [draws[decay] for decay in self._decays])

    def _side_moments(self, q: float, coarse: float, fine: float) -> list[float]:
        moments = {
            decay: self._side_moment(decay, q, coarse, fine) if coarse < fine else 0.0 for decay in set(self._decays)
        }
        return [moments[decay] / len(self._decays) for decay in self._decays]


def _draw_sides(masses: list[float], draws: list[Sampler], uniforms: Floats) -> Floats:
    sizes = np.zeros(len(uniforms))
    if sum(masses) > 0:
        side, rest = choose(masses, uniforms[:, 1])
        uniforms = np.column_stack([uniforms[:, 0], rest])
        for index in np.unique(side):
            sizes[side == index] = (-1) ** index * np.maximum(draws[index](uniforms[side == index]), SMALLEST)
    return sizes


class ProposalJumps(SidedJumps):
    """Proposes sizes from a fixed density f, and accepts a size z only while z is below a shrinking edge b(r).

    The terms after N then have the density π − N·f below b(N), and none above. So those between M and N have
    (N − M)·f below b(N), and π − M·f between b(N) and b(M). Thinning and Rosiński's series are of this kind.
    """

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
        # In this unit the sizes lie where a Profile resolves them, however small α makes the edge.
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
    return unit * draw_mixture(parts, uniforms[:, 0])

"""What the series for the tempered family share: each term picks a side fairly, and follows that side's own series."""

import math
from abc import abstractmethod
from functools import partial

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.noises.base import Noise, Sampler
from convstudy.model.noises.inverse_tail import SMALLEST
from convstudy.model.noises.profile import choose
from convstudy.model.noises.tempered import Tempered
from convstudy.model.refusal import InputError
from convstudy.sampling.schemes.base import Jumps

TEMPERED = "a density c·|z|^(-1-alpha)·exp(-decay·|z|) with decay > 0"


def is_tempered(noise: Noise) -> bool:
    return isinstance(noise, Tempered) and min(noise.decays) > 0


class SidedJumps(Jumps):
    """A subclass gives the series for the one-sided density C·z^(−1−α)·e^(−λz), where C is c times the number of sides.

    A side gets its share of the terms, and so has the constant c.
    """

    def __init__(self, noise: Noise) -> None:
        assert isinstance(noise, Tempered)
        super().__init__(noise)
        self._decays = noise.decays
        self._alpha = noise.index
        self._constant = noise.c * len(noise.decays)

    @property
    @abstractmethod
    def _side_marks(self) -> int: ...

    @abstractmethod
    def _side_sizes(self, decay: Floats | float, arrival: Floats, uniforms: Floats) -> Floats: ...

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

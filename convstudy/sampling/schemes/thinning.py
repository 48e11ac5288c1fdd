"""The thinning series for the tempered family."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from convstudy.model.noises.base import Noise
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import tempered_integral
from convstudy.sampling.schemes.base import Jumps, Scheme
from convstudy.sampling.schemes.tempered_series import TEMPERED, ProposalJumps, is_tempered


@dataclass(frozen=True)
class Thinning(Scheme):
    """The thinning series: exponential proposals, of which ever smaller ones are kept. For the tempered family.

    H = V·1{(dπ/dF)(V) ≥ r} with V ~ F = Exp(rate λ), so that dπ/dF = (C/λ)·v^(−1−α). Most terms are zero.
    C is c times the number of sides, and λ > 0 the side's decay.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> atoms = cs.sample(equation, cs.Thinning(), cs.Level(n=20, radius=2.0), seed=0)
    """

    name: ClassVar[str] = "thinning"

    def latex(self) -> str:
        return r"\mathrm{thinning}:\ H(r, V) = V\,1\{(d\pi/dF)(V) \geq r\},\ V \sim \mathrm{Exp}(\lambda),\ r \leq N"

    @classmethod
    def _obstacle(cls, noise: Noise) -> str | None:
        return None if is_tempered(noise) else TEMPERED

    def _jumps(self, noise: Noise) -> Jumps:
        return _ThinningJumps(noise)


class _ThinningJumps(ProposalJumps):
    law = "power"

    def rate(self, theta: float) -> float:
        return theta / (1 + self._alpha)

    def _side_sizes(self, decay: Floats | float, arrival: Floats, uniforms: Floats) -> Floats:
        size = -np.log(uniforms[:, 0]) / decay
        return size * (np.log(size) <= self._log_edge(decay, arrival))

    def _log_edge(self, decay: Floats | float, arrival: Floats | float) -> Floats:
        return (math.log(self._constant) - np.log(decay * arrival)) / (1 + self._alpha)

    def _proposal(self, decay: float, size: Floats) -> Floats:
        return decay * np.exp(-decay * size)

    def _proposal_moment(self, decay: float, q: float, low: float, high: float) -> float:
        return decay * tempered_integral(q + 1, decay, low, high)

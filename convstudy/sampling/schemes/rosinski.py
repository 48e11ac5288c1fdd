"""Rosiński's series for the tempered family with α > 0."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from convstudy.model.noises.base import Noise
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import exponential_integral, tempered_integral
from convstudy.sampling.schemes.base import Jumps, Scheme
from convstudy.sampling.schemes.tempered_series import TEMPERED, ProposalJumps, is_tempered


@dataclass(frozen=True)
class Rosinski(Scheme):
    """Rosiński's series: stable jumps, capped at random. For the tempered family with alpha > 0.

    H = min((αr/C)^(−1/α), E·U^(1/α)/λ) with E ~ Exp(1) and U uniform.
    C is c times the number of sides, and λ > 0 the side's decay.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.TemperedStable())
    >>> atoms = cs.sample(equation, cs.Rosinski(), cs.Level(n=20, radius=2.0), seed=0)
    """

    name: ClassVar[str] = "rosinski"

    def latex(self) -> str:
        return r"\mathrm{Rosinski}:\ H = \min((\alpha r/C)^{-1/\alpha},\ E\,U^{1/\alpha}/\lambda),\ r \leq N"

    @classmethod
    def _obstacle(cls, noise: Noise) -> str | None:
        return None if is_tempered(noise) and noise.index > 0 else f"{TEMPERED} and alpha > 0"

    def _jumps(self, noise: Noise) -> Jumps:
        return _RosinskiJumps(noise)


class _RosinskiJumps(ProposalJumps):
    """The proposal is the cap E·U^(1/α)/λ, whose density is αλ·E_α(λz), and the edge is the stable jump."""

    _side_marks = 2

    def _side_sizes(self, decay: Floats | float, arrival: Floats, uniforms: Floats) -> Floats:
        log_cap = np.log(-np.log(uniforms[:, 0]) / decay) + np.log(uniforms[:, 1]) / self._alpha
        return np.exp(np.minimum(self._log_edge(decay, arrival), log_cap))

    def _log_edge(self, decay: Floats | float, arrival: Floats | float) -> Floats:
        return -np.log(self._alpha * arrival / self._constant) / self._alpha

    def _proposal(self, decay: float, size: Floats) -> Floats:
        return self._alpha * decay * exponential_integral(self._alpha, decay * size)

    def _proposal_moment(self, decay: float, q: float, low: float, high: float) -> float:
        """By parts: (q + α)·∫ z^q E_α(λz) dz = [z^(q+1)·E_α(λz)] + ∫ z^q e^(−λz) dz."""
        if not low < high:
            return 0.0
        alpha = self._alpha
        # z^(q+1)·E_α(λz) = z^(q+α)·∫_z^∞ y^(−α) e^(−λy) dy
        ends = [
            z ** (q + alpha) * tempered_integral(1 - alpha, decay, z, math.inf) if 0 < decay * z < 800 else 0.0
            for z in (low, high)
        ]
        return alpha * decay / (q + alpha) * (ends[1] - ends[0] + tempered_integral(q + 1, decay, low, high))

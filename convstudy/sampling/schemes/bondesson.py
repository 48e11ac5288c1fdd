"""Bondesson's series, H(r, V) = g(r)·V, for tempered and stable noise with α < 1."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from scipy.special import gammaincinv

from convstudy.model.noises.base import Noise, Sampler
from convstudy.model.noises.profile import SMALLEST, InverseTail, Profile
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import power_integral, power_quantile
from convstudy.sampling.schemes.base import Jumps, Scheme
from convstudy.sampling.schemes.tempered_series import TEMPERED, SidedJumps, is_tempered


@dataclass(frozen=True)
class Bondesson(Scheme):
    """Bondesson's series: shrinking multiples of gamma marks. For tempered and stable noise with alpha < 1.

    H = V/ℓ(r) with V ~ Gamma(1 − α) and ℓ(r) = (λ^α + αr/(C·Γ(1 − α)))^(1/α), which is λ·e^(r/C) for α = 0.
    C is c times the number of sides, and λ the side's decay. The terms after N have the noise's own density,
    with the decay ℓ(N) in place of λ.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> atoms = cs.sample(equation, cs.Bondesson(), cs.Level(n=20, radius=2.0), seed=0)
    """

    name: ClassVar[str] = "bondesson"

    def latex(self) -> str:
        return r"\mathrm{Bondesson}:\ H(r, V) = g(r)\,V,\ V \sim \mathrm{Gamma}(1 - \alpha),\ r \leq N"

    @classmethod
    def _obstacle(cls, noise: Noise) -> str | None:
        serves = (is_tempered(noise) or noise.is_stable) and noise.index < 1
        return None if serves else f"{TEMPERED} and alpha < 1, or such stable noise without max_jump"

    def _jumps(self, noise: Noise) -> Jumps:
        return _BondessonJumps(noise)


class _BondessonJumps(SidedJumps):
    def count(self, value: float) -> float:
        """N, but for the terms that underflow."""
        return min(value, self.noise.mass(SMALLEST)) if value < math.inf else value

    def _log_decay(self, decay: Floats | float, arrival: Floats | float) -> Floats:
        """log ℓ(r), continuous at α = 0."""
        alpha = self._alpha
        if self.noise.is_stable:
            with np.errstate(divide="ignore"):
                return np.log(alpha * arrival / (self._constant * math.gamma(1 - alpha))) / alpha
        steps = arrival / (self._constant * math.gamma(1 - alpha) * decay**alpha)
        return np.log(decay) + (np.log1p(alpha * steps) / alpha if alpha else steps)

    def _side_sizes(self, decay: Floats | float, arrival: Floats, uniforms: Floats) -> Floats:
        from convstudy.sampling.compiled_loops import evaluate_table

        mark = self._gamma_tail(uniforms[:, 0], evaluate_table) if self._alpha else -np.log(uniforms[:, 0])
        return mark * np.exp(-self._log_decay(decay, arrival))

    @cached_property
    def _gamma_tail(self) -> InverseTail:
        """V from P(Gamma(1 − α) > V). A table is much faster than SciPy's inverse."""
        return Profile(lambda v: v**-self._alpha * np.exp(-v) / math.gamma(1 - self._alpha)).inverse_tail

    def _side_moment(self, decay: float, q: float, coarse: float, fine: float) -> float:
        """E V^q · ∫ ℓ(r)^(−q) dr = C·Γ(1 − α + q)·∫ ℓ^(α − q) d log ℓ."""
        factor = math.log(self._constant) + math.lgamma(1 - self._alpha + q)
        return power_integral(self._alpha - q, *self._span(decay, coarse, fine), factor)

    def _side_tilted(self, decay: float, q: float, coarse: float, fine: float) -> Sampler:
        return partial(self._draw_tilted, q, *self._span(decay, coarse, fine))

    def _span(self, decay: float, coarse: float, fine: float) -> tuple[float, float]:
        return float(self._log_decay(decay, coarse)), float(self._log_decay(decay, fine))

    def _draw_tilted(self, q: float, first: float, last: float, uniforms: Floats) -> Floats:
        log_decay = power_quantile(self._alpha - q, first, last, uniforms[:, 1])
        return gammaincinv(1 - self._alpha + q, uniforms[:, 0]) * np.exp(-log_decay)

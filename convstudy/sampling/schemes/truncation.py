"""The paper's Algorithm 1: keep the jumps with |z| > ε."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from convstudy.model.noises.base import Noise, Sampler
from convstudy.numerics.arrays import Floats
from convstudy.sampling.octave_table import OctaveTable
from convstudy.sampling.schemes.base import Jumps, Scheme


@dataclass(frozen=True)
class Truncation(Scheme):
    """The paper's Algorithm 1: the level `eps` keeps the jumps with |z| > eps. For every noise.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> atoms = cs.sample(equation, cs.Truncation(), cs.Level(eps=0.1, radius=2.0), seed=0)
    >>> bool(atoms.z.min() > 0.1)
    True
    """

    name: ClassVar[str] = "truncation"
    key: ClassVar[str] = "eps"

    def latex(self) -> str:
        return r"\mathrm{truncation}:\ |z| > \varepsilon"

    def _jumps(self, noise: Noise) -> Jumps:
        return _TruncatedJumps(noise)


class OrderedJumps(Jumps):
    """Jumps from the largest down: the arrival r has the size x with π(|z| > x) = r."""

    def __init__(self, noise: Noise) -> None:
        super().__init__(noise)
        self._tables: dict[float, OctaveTable] = {}

    @property
    def marks(self) -> int:
        return 0 if self.noise.sign else 1

    def sizes(self, arrival: Floats, uniforms: Floats) -> Floats:
        return self._signed(self._magnitudes(arrival), uniforms)

    def quick_sizes(self, arrival: Floats, uniforms: Floats, cut: float) -> Floats:
        if cut not in self._tables:
            self._tables[cut] = OctaveTable(self._magnitudes, cut)
        return self._signed(self._tables[cut](arrival), uniforms)

    def _magnitudes(self, arrival: Floats) -> Floats:
        from convstudy.sampling.compiled_loops import evaluate_table

        return self.noise.inverse_tail(arrival, evaluate_table)

    def _signed(self, size: Floats, uniforms: Floats) -> Floats:
        return self.noise.sign * size if self.noise.sign else self.noise.signed(size, uniforms[:, 0])

    def reversal_chances(self, z: Floats) -> Floats | None:
        """By Metropolis's rule: always if the other sign is at least as likely."""
        if self.noise.sign or self.noise.symmetric:
            return None if self.noise.sign else np.ones(len(z))
        positive = self.noise.positive_share(np.abs(z))
        own = np.where(z > 0, positive, 1 - positive)
        return (1 - own) / np.maximum(own, 1 - own)


class _TruncatedJumps(OrderedJumps):
    nothing: ClassVar[float] = math.inf
    everything: ClassVar[float] = 0.0
    law = "power"

    def __init__(self, noise: Noise) -> None:
        super().__init__(noise)
        self._masses: dict[float, float] = {}  # every batch asks again

    def cut(self, value: float) -> float:
        if value not in self._masses:
            self._masses[value] = self.noise.mass(value)
        return self._masses[value]

    def count(self, value: float) -> float:
        return self.cut(value)

    def moment(self, q: float, coarse: float, fine: float) -> float:
        return self.noise.moment(q, fine, coarse)

    def mean(self, coarse: float, fine: float) -> float:
        return self.noise.mean(fine, coarse)

    def tilted(self, q: float, coarse: float, fine: float) -> Sampler:
        return self.noise.tilted(q, fine, coarse)

    def rate(self, theta: float) -> float | None:
        return theta

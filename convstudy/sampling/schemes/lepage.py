"""LePage's series: the jumps in order of size."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from convstudy.model.noises.base import Noise, Sampler
from convstudy.model.noises.profile import SMALLEST
from convstudy.sampling.schemes.base import Jumps, Scheme
from convstudy.sampling.schemes.truncation import OrderedJumps


@dataclass(frozen=True)
class LePage(Scheme):
    """LePage's series: the jumps from the largest down, up to the arrival `n`. For every noise.

    The arrival r has the size x with π(|z| > x) = r, and its sign by the ratio of the densities at ±x.
    Level N has the atoms of truncation at the ε with π(|z| > ε) = N.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.NIG())
    >>> atoms = cs.sample(equation, cs.LePage(), cs.Level(n=20, radius=2.0), seed=0)
    """

    name: ClassVar[str] = "lepage"

    def latex(self) -> str:
        return r"\mathrm{LePage}:\ \pi(|z| > |H(r)|) = r,\ r \leq N"

    def _jumps(self, noise: Noise) -> Jumps:
        return _LePageJumps(noise)


class _LePageJumps(OrderedJumps):
    @cached_property
    def _total(self) -> float:
        return self.noise.mass(0.0)

    def cut(self, value: float) -> float:
        return min(value, self._total)

    def count(self, value: float) -> float:
        return min(value, self.noise.mass(SMALLEST)) if value < math.inf else self._total

    def moment(self, q: float, coarse: float, fine: float) -> float:
        if q == 0:
            return self.cut(fine) - self.cut(coarse) if coarse < fine else 0.0
        return max(self._between(coarse, fine, lambda low, high: self.noise.moment(q, low, high), lambda x: x**q), 0.0)

    def mean(self, coarse: float, fine: float) -> float:
        return self._between(
            coarse, fine, self.noise.mean, lambda x: x * (2 * self.noise.positive_share(np.array(x)) - 1)
        )

    def tilted(self, q: float, coarse: float, fine: float) -> Sampler:
        # The smallest size is included, which matters where π has an atom.
        return self.noise.tilted(q, math.nextafter(self._size(fine), 0), self._size(coarse) if coarse < fine else 0.0)

    def _size(self, arrival: float) -> float:
        if arrival == 0:
            return math.inf
        return float(self.noise.inverse_tail(arrival)) if arrival < self._total else 0.0

    def _between(self, coarse: float, fine: float, integral: Callable[[float, float], float], value: Callable) -> float:
        """∫ value(size(r)) dr from coarse to fine, from the `integral` of value against π between two sizes."""
        if not coarse < fine:
            return 0.0
        high, low = self._size(coarse), self._size(fine)
        total = integral(low, high)
        # A level can end within an atom of π. Elsewhere these terms only take out the error of the inverse tail.
        for sign, arrival, size in ((1, fine, low), (-1, coarse, high)):
            if 0 < size < math.inf:
                total += sign * float(value(size)) * (arrival - self.noise.mass(size))
        return total

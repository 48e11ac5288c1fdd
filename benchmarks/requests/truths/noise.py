"""Lévy measures of the tempered stable family."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammainc

from benchmarks.audit.quadrature import Floats


@dataclass(frozen=True)
class Noise:
    """The density c·|z|^(−1−α)·e^(−λ|z|) on each side, with α ≠ 1. Each of `decays` is λ times its side's sign.

    α = −1 is compound Poisson noise with exponential jumps, at the rate c/λ on each side.
    """

    c: float
    alpha: float
    decays: tuple[float, ...]

    def moment(self, q: int, below: float = math.inf) -> float:
        """∫z^q π(dz) over |z| ≤ below, for q > α. For q = 1 < α it is minus the integral over the other sizes."""
        total, a = 0.0, q - self.alpha
        for decay in self.decays:
            x = abs(decay) * below
            share = 1.0 if x == math.inf else gammainc(a + 1, x) + x**a * math.exp(-x) / math.gamma(a + 1)
            total += math.copysign(1, decay) ** q * self.c * math.gamma(a) * abs(decay) ** -a * share
        return total

    def exponent(self, v: Floats) -> np.ndarray:
        """∫(e^(ivz) − 1 − ivz) π(dz)."""
        total, alpha = np.zeros(v.shape, complex), self.alpha
        for decay in self.decays:
            w = -1j * v / decay
            whole = math.gamma(-alpha) * ((1 + w) ** alpha - 1 - alpha * w) if alpha else w - np.log(1 + w)
            series = w**2 * math.gamma(2 - alpha) * (1 / 2 - w * (2 - alpha) / 6)
            total += self.c * abs(decay) ** alpha * np.where(np.abs(w) < 1e-3, series, whole)
        return total

    def cut(self, q: int, share: float, rate: float = 0.0) -> float:
        """A size below which the jumps hold at most this share of ∫|z|^q π(dz).

        It is lowered until π has about `rate` above it, or the law could get a false atom where no jump comes.
        """
        a = q - self.alpha
        eps = (share * math.gamma(a + 1)) ** (1 / a) / max(map(abs, self.decays))
        while eps > 1e-5 and self.mass(eps / 1.5) < rate:
            eps /= 1.5
        return eps

    def mass(self, eps: float) -> float:
        """π(|z| > ε)."""
        return sum(self._tail(decay, eps)[1][-1] for decay in self.decays)

    def sizes(self, eps: float, count: int, rng: Generator) -> Floats:
        """Independent jumps with |z| > ε, by inverting the tail on a grid."""
        tails = [self._tail(decay, eps) for decay in self.decays]
        sides = rng.choice(len(tails), count, p=[tail[-1] / self.mass(eps) for _, tail in tails])
        sizes, exponentials = np.empty(count), np.linspace(0, 20, 20001)
        for side, (log_z, tail) in enumerate(tails):
            table = np.exp(np.interp(tail[-1] * np.exp(-exponentials), tail, log_z))
            index, rest = np.divmod(np.minimum(1000 * rng.standard_exponential((sides == side).sum()), 19999), 1)
            index = index.astype(int)
            sizes[sides == side] = np.sign(self.decays[side]) * (table[index] * (1 - rest) + table[index + 1] * rest)
        return sizes

    def _tail(self, decay: float, eps: float) -> tuple[Floats, Floats]:
        """Falling values of log z, and one side's mass above z."""
        log_z = np.linspace(math.log(eps + 30 / abs(decay)), math.log(eps), 4000)
        density = self.c * np.exp(-self.alpha * log_z - abs(decay) * np.exp(log_z))
        return log_z, cumulative_trapezoid(density, -log_z, initial=0)

"""E Y² for σ = y, Y0 = 1 and correlated noise without a mean, on a torus. See docs/mathematics.md.

With m the noise's variance, u(t, r) = E Y(t, x)·Y(t, x + r) is 1 + m·∫ e^((2κΔ − 2k)(t − s)) (φ∗φ)·u(s) ds, for the
diffusivity κ and the damping k. So E Y² = Σ a_n·m^n. The Laplace transform of a_n in t comes from n steps. Each
multiplies by φ∗φ on a grid, and divides by z + 2κ|ξ|² + 2k in cosines. Talbot's rule inverts it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from convstudy.model.correlation import Correlation
from convstudy.numerics.arrays import Floats

_ORDERS = np.arange(1, 61)
# Two rules by dimension, each with its cosines on an axis and its nodes on Talbot's contour.
_RULES = {1: ((512, 20), (1024, 24)), 2: ((32, 20), (64, 24))}
_AGREEMENT = 1e-4


@dataclass(frozen=True)
class SecondMoment:
    """The series at the time `duration`, on a torus with this `side`."""

    correlation: Correlation
    dim: int
    side: float
    diffusivity: float
    damping: float
    duration: float

    @np.errstate(all="ignore")
    def gain(self, kept: float, missed: float) -> float:
        """By how much E Y² grows from m = kept to kept + missed. NaN unless both rules converge and agree."""
        if not missed > 0:
            return 0.0
        lacking = -np.expm1(_ORDERS * np.log1p(-missed / (kept + missed)))  # since the difference would cancel
        rough, fine = (a * (unit * (kept + missed)) ** _ORDERS * lacking for unit, a in self._series)
        settled = np.abs(fine[-5:]).max() < 1e-7 * fine.sum()
        return float(fine.sum()) if settled and math.isclose(rough.sum(), fine.sum(), rel_tol=_AGREEMENT) else math.nan

    @cached_property
    def _series(self) -> list[tuple[float, Floats]]:
        return [self._coefficients(*rule) for rule in _RULES[self.dim]]

    def _coefficients(self, modes: int, nodes: int) -> tuple[float, Floats]:
        """A unit of 1/m that keeps its powers within floats, and a_n/unit^n."""
        axes, angle = tuple(range(-self.dim, 0)), math.pi * np.arange(1, nodes) / nodes
        squares = np.sum(np.meshgrid(*[(math.tau * np.arange(modes + 1) / self.side) ** 2] * self.dim), axis=0)
        covariance = fft.dctn(self.correlation.squared.multiplier(squares), 1) / self.side**self.dim
        scale, cot = 0.4 * nodes / self.duration, 1 / np.tan(angle)
        z = scale * np.append(1.0, angle * (cot + 1j))
        weights = scale / nodes * np.exp(z * self.duration) * np.append(0.5, 1 + 1j * (angle * (1 + cot**2) - cot)) / z
        resolvent = 1 / np.add.outer(z, 2 * (self.diffusivity * squares + self.damping))

        def step(u: np.ndarray) -> np.ndarray:
            return fft.dctn(resolvent * fft.idctn(covariance * u, 1, axes=axes), 1, axes=axes)

        u, coefficients = np.ones(resolvent.shape), []
        unit = float(np.abs(step(u)).max())
        for _ in _ORDERS:
            u = step(u) / unit
            coefficients.append((weights @ u.reshape(nodes, -1)[:, 0]).real)
        return unit, np.array(coefficients)

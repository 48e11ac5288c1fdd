"""True errors of a grid, for jumps of ±size at a constant rate and Y0 = 1.

For σ = 1 the error is a Poisson integral of G − K, with K the grid's response. Its norms then follow from its Fourier
transform, by quadrature. For σ = y the second moments solve linear equations.
"""

import functools
import math
from dataclasses import dataclass

import mpmath
import numpy as np
from scipy.special import exprel
from scipy.stats import qmc

from benchmarks.grids.plain import Differences, Galerkin

_AGES = 0.02  # in the logarithm of a lag
_BIN = 0.01  # in the logarithm of a term


@dataclass(frozen=True)
class Additive:
    """At the time `t` and the place `x`; or for x = None over the box, and then only for p = 2."""

    grid: Differences | Galerkin
    rate: float
    size: float
    t: float
    x: np.ndarray | None

    def _terms(self, lag: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An old jump is moved by whole steps to the nearest of a few hundred ages, which a fine grid can afford."""
        own = np.ceil(lag / self.grid.dt)
        steps = np.rint(np.exp(_AGES * np.rint(np.log(own) / _AGES))).astype(int)
        lag = lag + (steps - own) * self.grid.dt
        return self.size * self.grid.box.kernel(lag, x, y), self.size * self.grid.response(steps, x, y)

    @functools.cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rates, and the terms G·z and K·z, at points that crowd towards the observed one."""
        box, dim = self.grid.box, self.grid.box.dim
        u = qmc.Sobol(1 + 2 * dim, seed=0).random(2**17)
        x = box.low + box.width * u[:, 1 + dim :] if self.x is None else np.tile(self.x, (len(u), 1))
        scale = min(self.t, self.grid.dt) / 4
        end = math.asinh((self.t / scale) ** 0.25)
        lag = scale * np.sinh(u[:, 0] * end) ** 4
        weights = 4 * lag / np.tanh(u[:, 0] * end) * end
        spread = np.sqrt(box.diffusivity * lag)[:, None]
        room = [box.width / 2 + 0 * x] * 2 if box.boundary == "periodic" else [x - box.low, box.low + box.width - x]
        left, right = (np.arcsinh(each / spread) for each in room)
        angle = (left + right) * u[:, 1 : 1 + dim] - left
        weights *= (spread * np.cosh(angle) * (left + right)).prod(axis=1) * (box.width**dim if self.x is None else 1)
        y = box.low + (x + spread * np.sinh(angle) - box.low) % box.width
        return self.rate * weights / len(u), *self._terms(lag, x, y)

    def norm(self, p: float) -> float:
        rates, exact, own = self._rule
        if p == 2:
            return math.sqrt(rates @ (exact - own) ** 2)
        logs = np.log(np.maximum(np.abs(exact - own), 1e-14 * np.median(np.abs(exact - own)) + 1e-300))
        first, bins = logs.min(), np.rint((logs - logs.min()) / _BIN).astype(int)
        binned, terms = np.bincount(bins, rates), np.exp(first + _BIN * np.arange(bins.max() + 1))
        terms, binned = terms[binned > 0], binned[binned > 0]
        log_u = np.arange(-math.log(terms[-1]) - 12, -first + 8, 0.05)
        angles = np.outer(np.exp(log_u), terms)
        # Far out a cosine is its mean, 0, since the terms have a density.
        blur = np.exp(-(np.minimum(angles / 40, 30) ** 4))
        psi = (1 - blur + 2 * blur * np.sin(angles / 2) ** 2) @ binned
        missed, power, alone = -np.expm1(-psi), 2, 0.0
        if p > 2:  # the term ψ would diverge, and stands for the sum of the jumps' own moments
            missed, power, alone = np.where(psi < 1e-6, -(psi**2) / 2, missed - psi), 4, binned @ terms**p
        missed *= np.exp(-p * log_u)
        total = 0.05 * (missed.sum() + missed[0] / math.expm1(0.05 * (power - p)) + missed[-1] / math.expm1(0.05 * p))
        return (alone + 2 * math.gamma(p + 1) * math.sin(math.pi * p / 2) / math.pi * total) ** (1 / max(p, 1))

    def of_squares(self) -> float:
        """|E Y² − E U²|."""
        rates, exact, own = self._rule
        return abs(rates @ (exact**2 - own**2))

    def quantile(self, share: float, paths: int = 40_000) -> float:
        box, random = self.grid.box, np.random.default_rng(0)
        path = np.repeat(np.arange(paths), random.poisson(self.rate * self.t * box.width**box.dim, paths))
        total = np.zeros(paths)
        for some in np.array_split(path, 1 + len(path) // 2**16):
            y = box.low + box.width * random.random((len(some), box.dim))
            exact, own = self._terms(self.t * (1 - random.random(len(some))), np.tile(self.x, (len(y), 1)), y)
            total += np.bincount(some, (exact - own) * random.choice([-1, 1], len(y)), paths)
        return float(np.quantile(np.abs(total), share))


def multiplicative(grid: Differences, variance: float, t: float) -> float:
    """‖Y − U‖ for p = 2 and σ = y, at a node of a periodic interval without damping, from E Y², E U² and E Y·U."""
    box, dt, cells = grid.box, grid.dt, grid.cells
    h, steps = box.width / cells, round(t / dt)

    def kept(s: mpmath.mpc) -> mpmath.mpc:
        """E Y² has the Laplace transform 1/(s·kept)."""
        q = mpmath.sqrt(s / (2 * box.diffusivity))
        return 1 - variance * mpmath.coth(q * box.width / 2) / (4 * box.diffusivity * q)

    growth = mpmath.findroot(kept, (1e-9 / t, 1e4 / t), solver="bisect", verify=False)
    of_exact = float(mpmath.exp(growth * t) * mpmath.invertlaplace(lambda s: 1 / ((s + growth) * kept(s + growth)), t))

    def factors(frequencies: np.ndarray) -> np.ndarray:
        decay = box.diffusivity * dt * (2 / h * np.sin(frequencies * h / 2)) ** 2
        return (1 - (1 - grid.theta) * decay) / (1 + grid.theta * decay)

    squares, parts = factors(2 * math.pi * np.arange(cells) / box.width) ** 2, np.zeros(cells)
    for _ in range(steps):
        parts = squares * (parts + variance * dt / box.width * (1 + parts.sum()))
    of_grid = 1 + parts.sum()

    # E Y(s, y)·U, for U at the start of the step and the node of y, is 1 + Σ_m parts_m·e^(−λ_m·(s − start))·cos(ω_m·y).
    m = np.arange(12 * cells + 1)
    frequencies = 2 * math.pi * m / box.width
    decay, share = box.diffusivity * frequencies**2 * dt, variance * dt / box.width * np.where(m > 0, 2, 1)
    over_cell = (np.sinc(np.add.outer(m, m) / cells) + np.sinc(np.subtract.outer(m, m) / cells)) / 2
    over_step = np.exp(-np.minimum.outer(decay, decay)) * exprel(-np.abs(np.subtract.outer(decay, decay)))
    mixing, a, parts = over_cell * over_step, factors(frequencies), np.zeros(len(m))
    for _ in range(steps):
        parts = a * (np.exp(-decay) * parts + share * (mixing[:, 0] + mixing @ parts))
    return math.sqrt(of_exact + of_grid - 2 * (1 + parts.sum()))

"""Mean-square errors of a grid for σ = 1 and correlated noise, which drives each eigenfunction e_k on its own."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import exprel

from benchmarks.audit.correlated import Profile
from benchmarks.grids.plain import Differences, Galerkin


@dataclass(frozen=True)
class Correlated:
    """At the time `t` and the place `x`, or for x = None over the box. `variance` is ∫z² π(dz).

    The grid takes the projection of the smoothed noise on its own orthonormal modes, at the start of each step.
    """

    grid: Differences | Galerkin
    profile: Profile
    variance: float
    t: float
    x: np.ndarray | None

    def norm(self, p: float) -> float:
        assert p == 2
        exact, mixed, own = self._products
        return math.sqrt(exact - 2 * mixed + own)

    def of_squares(self) -> float:
        """|E Y² − E U²|."""
        exact, _, own = self._products
        return abs(exact - own)

    def _eigenvalues(self, count: int) -> tuple[Galerkin, np.ndarray, np.ndarray]:
        """So many eigenfunctions on each axis, the rates at which they decay, and the variances of their noises."""
        box = self.grid.box
        basis = Galerkin(box, count, 0.0)
        squares = reduce(np.add.outer, [basis.frequencies**2] * box.dim).ravel()
        return basis, box.diffusivity * squares + box.damping, self.variance * self.profile.multiplier(squares) ** 2

    @cached_property
    def _products(self) -> tuple[float, float, float]:
        """E Y², E Y·U and E U², without Y0. The grid hardly responds to the highest modes, so only Y has those."""
        grid, dt, steps = self.grid, self.grid.dt, round(self.t / self.grid.dt)
        basis, rates, noises = self._eigenvalues(2**16 if grid.box.dim == 1 else 2**10)
        seen = 1.0 if self.x is None else basis.modes(self.x[None])[0] ** 2
        exact = self.t * np.sum(seen * noises * exprel(-2 * rates * self.t))

        basis, rates, noises = self._eigenvalues(max(4 * grid.cells, 256 if grid.box.dim == 1 else 64))
        factors, loads = grid.factors, grid.loads(basis)
        mixed = factors[:, None] * _geometric(np.outer(factors, np.exp(-rates * dt)), steps) * exprel(-rates * dt)
        own = np.outer(factors, factors) * _geometric(np.outer(factors, factors), steps) * (loads * noises @ loads.T)
        if self.x is None:
            return exact, dt * np.sum(mixed * noises * loads**2), dt * np.trace(own)
        (at_x,), (seen,) = grid.modes(self.x[None]), basis.modes(self.x[None])
        return exact, dt * at_x @ (mixed * loads) @ (noises * seen), dt * at_x @ own @ at_x


def _geometric(ratio: np.ndarray, count: int) -> np.ndarray:
    """Σ ratio^n over 0 ≤ n < count."""
    logs = np.log(np.maximum(np.abs(ratio), 1e-300))
    return np.where(ratio > 0, count * exprel(count * logs) / exprel(logs), (1 - ratio**count) / (1 + np.abs(ratio)))

"""Mean-square errors of a grid with correlated noise: for σ = 1, and on an interval for σ = y."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import exprel

from benchmarks.audit.correlated import Profile
from benchmarks.grids.plain import Differences, Galerkin


@dataclass(frozen=True)
class Correlated:
    """For σ = 1, at the time `t` and the place `x`, or for x = None over the box. `variance` is ∫z² π(dz).

    The grid takes the projection of the smoothed noise on its own orthonormal modes.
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
        factors, gains, loads = grid.factors, grid.gains, grid.loads(basis)
        mixed = gains[:, None] * _geometric(np.outer(factors, np.exp(-rates * dt)), steps) * exprel(-rates * dt)
        own = np.outer(gains, gains) * _geometric(np.outer(factors, factors), steps) * (loads * noises @ loads.T)
        if self.x is None:
            return exact, dt * np.sum(mixed * noises * loads**2), dt * np.trace(own)
        (at_x,), (seen,) = grid.modes(self.x[None]), basis.modes(self.x[None])
        return exact, dt * at_x @ (mixed * loads) @ (noises * seen), dt * at_x @ own @ at_x


class CorrelatedLinear(Correlated):
    """For σ = y and Y0 = 1, on an interval of at most 16 cells. The profile must have an order of at least 1.5."""

    @cached_property
    def _products(self) -> tuple[float, float, float]:
        """The same three, from the moment equations in the modes. Y gets its noise at Gauss's times in each step."""
        grid, dt = self.grid, self.grid.dt
        basis, rates, noises = self._eigenvalues(64)
        y, weights = Differences(grid.box, grid.cells, dt).rule(96 // grid.cells)
        of_y, of_u = basis.modes(y), grid.modes(y)
        covariance, areas = of_y * noises @ of_y.T, np.outer(weights, weights)

        def source(growth: np.ndarray, left: np.ndarray, products: np.ndarray, right: np.ndarray) -> np.ndarray:
            return left.T @ (growth * areas * (1 + left @ products @ right.T)) @ right

        times, shares = np.polynomial.legendre.leggauss(8)
        *flows, last = np.exp(-np.outer(np.diff([-1, *times, 1]) * dt / 2, rates))[:, :, None]
        spans = (shares * dt / 2)[:, None, None] * covariance
        parts = list(zip(flows, spans, np.expm1(spans), strict=True))  # only Y compounds within a step
        exact, mixed, own = (np.zeros((a.shape[1], b.shape[1])) for a, b in [(of_y, of_y), (of_y, of_u), (of_u, of_u)])
        for _ in range(round(self.t / dt)):
            shared = np.zeros(mixed.shape)
            for flow, simple, compound in parts:
                exact, mixed = flow * exact * flow.T, flow * mixed
                exact = exact + source(compound, of_y, exact, of_y)
                shared = flow * shared + source(simple, of_y, mixed, of_u)
            exact, mixed = last * exact * last.T, last * (mixed * grid.factors + shared * grid.gains)
            added = np.outer(grid.gains, grid.gains) * source(dt * covariance, of_u, own, of_u)
            own = np.outer(grid.factors, grid.factors) * own + added
        if self.x is None:
            return np.trace(exact), np.sum(mixed * (of_y.T * weights @ of_u)), np.trace(own)
        (seen,), (at_x,) = basis.modes(self.x[None]), grid.modes(self.x[None])
        return seen @ exact @ seen, seen @ mixed @ at_x, at_x @ own @ at_x


def _geometric(ratio: np.ndarray, count: int) -> np.ndarray:
    """Σ ratio^n over 0 ≤ n < count."""
    logs = np.log(np.maximum(np.abs(ratio), 1e-300))
    return np.where(ratio > 0, count * exprel(count * logs) / exprel(logs), (1 - ratio**count) / (1 + np.abs(ratio)))

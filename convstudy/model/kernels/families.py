"""What the built-in kernels on R^d share. They are cones, or solve a diffusion equation of some order."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from convstudy.model.kernels.base import MAX_DIM, IsotropicKernel, LatticeStep
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import Inadmissible, integer, number

CONE_MARGIN = 1e-12  # a relative distance from a cone's edge that rounding does not cross


class SelfSimilarKernel(IsotropicKernel):
    """A kernel that keeps its shape, while its width grows like a power of the lag."""

    nonnegative = True
    _most_dim: ClassVar[int] = MAX_DIM

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", integer("dim", self.dim, at_least=0, at_most=self._most_dim))
        if self.dim == 0:
            raise Inadmissible(
                f"kernel={self.name} needs space, got dim=0. Without space, use kernel=fractional or custom."
            )

    @abstractmethod
    def spread_after(self, duration: float) -> float: ...

    def crossing_time(self, distance: float) -> float:
        return (distance / self.spread_after(1.0)) ** (1 / math.log2(self.spread_after(2.0) / self.spread_after(1.0)))

    def reach_within(self, duration: float) -> float:
        return self.spread_after(duration)

    def lattice_for(self, mesh: float) -> LatticeStep:
        """For a width that is linear in the lag. Without the factor 0.8, nodes would lie on the very edge of a cone."""
        return LatticeStep(width=0.8 * self.spread_after(1.0) * mesh, delay=0.5 * mesh, own=0.0)

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        """Only the lags need quadrature, since `slice_integrals` has a closed form."""
        diverges = np.isinf(high) & (high > low) & (p <= (self.least_p or -math.inf))
        finite = self._over_lags(p, low, np.where(diverges, low, high), first, last, signed)
        return finite.plus(exact(np.where(diverges, math.inf, 0)))


class ConeKernel(SelfSimilarKernel):
    """A kernel that is 0 outside the cone |x − y| ≤ speed·lag."""

    least_p = 0.0
    speed: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "speed", number("kernel.speed", self.speed, above=0))

    def reach(self, duration: float) -> float:
        return self.speed * duration * (1 + CONE_MARGIN)

    def spread_after(self, duration: float) -> float:
        return duration * self.speed

    @property
    def fast_solver_name(self) -> str | None:  # type: ignore[override]
        return "cone" if self.dim == 1 else None

    def _reached(self, low: Floats, high: Floats, last: float) -> Floats:
        """The rings' outer radii, with those emptied that the cone does not reach, or only through rounding."""
        return np.where(low < self.speed * last * (1 - 1e-9), high, low)


class DiffusionKernel(SelfSimilarKernel):
    """The Green's function of ∂/∂t + diffusivity·(−Δ)^(a/2) + damping, where a is `_order`.

    For a = 2 it is Gaussian. Otherwise it falls like |x − y|^(−d−a).
    """

    decay_key = "damping"
    factors_out_drift = True
    diffusivity: float
    damping: float

    @property
    @abstractmethod
    def _order(self) -> float: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "diffusivity", number("kernel.diffusivity", self.diffusivity, above=0))
        object.__setattr__(self, "damping", number("kernel.damping", self.damping, at_least=0))

    @property
    def critical_p(self) -> float:
        return (self.dim + self._order) / self.dim

    @property
    def least_p(self) -> float:
        return 0.0 if self._order == 2 else self.dim / (self.dim + self._order)

    @property
    def radius_law(self) -> str:
        return "gaussian" if self._order == 2 else "power"

    def radius_rate(self, p: float, horizon: float) -> float:
        return p / (4 * self.diffusivity * horizon) if self._order == 2 else p * (self.dim + self._order) - self.dim

    @property
    def stationary_rate(self) -> float:  # type: ignore[override]
        return math.sqrt(self.damping / self.diffusivity) if self._order == 2 else math.nan

    def spread_after(self, duration: float) -> float:
        return (self.diffusivity * duration) ** (1 / self._order)

    def _link_exponent(self, p: float) -> float:
        """By self-similarity, ∫ G(lag, ·)^p is proportional to lag^(exponent − 1) but for the damping."""
        return 1 + self.dim * (1 - p) / self._order

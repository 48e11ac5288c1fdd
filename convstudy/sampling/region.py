"""The space–time region [start, T] × U in which atoms are drawn, U being a ball or a box around the origin."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.arrays import Floats
from convstudy.model.refusal import choice, integer, number


@dataclass(frozen=True)
class Region:
    """[start, horizon] × {‖x‖ ≤ radius}, with the Euclidean norm for a ball and the max norm for a box."""

    dim: int
    horizon: float
    radius: float
    domain: str = "ball"
    start: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", integer("dim", self.dim, at_least=1))
        object.__setattr__(self, "horizon", number("horizon", self.horizon, above=0))
        object.__setattr__(self, "radius", number("levels.radius", self.radius, above=0))
        object.__setattr__(self, "domain", choice("domain", self.domain, ("ball", "box")))
        object.__setattr__(self, "start", number("The start, which is minus levels.past,", self.start, at_most=0))

    @property
    def volume(self) -> float:
        """The space–time volume."""
        return (self.horizon - self.start) * float(self.space_volume(self.radius))

    @property
    def diameter(self) -> float:
        """The largest Euclidean distance between two places."""
        return 2 * self.radius * (math.sqrt(self.dim) if self.domain == "box" else 1.0)

    def space_volume(self, radius: Any) -> Any:
        """Leb{‖x‖ ≤ radius}, for a number or an array of radii."""
        with np.errstate(over="ignore"):
            return self._unit_volume * np.float_power(radius, self.dim)

    def radius_enclosing(self, volume: Floats) -> Floats:
        """The inverse of `space_volume`."""
        return (volume / self._unit_volume) ** (1 / self.dim)

    def norm(self, x: ArrayLike) -> Floats:
        """The norms of places of shape (..., d)."""
        # Axis by axis, because NumPy reduces over a short last axis slowly.
        axes = np.abs(np.moveaxis(np.asarray(x, dtype=float), -1, 0))
        if self.domain == "ball" and len(axes) > 1:
            return np.sqrt(sum(axis * axis for axis in axes))
        largest = axes[0]
        for axis in axes[1:]:
            largest = np.maximum(largest, axis)
        return largest

    def places(self, inner: ArrayLike, outer: ArrayLike, uniforms: Floats) -> Floats:
        """Places uniform on the shells inner < ‖x‖ ≤ outer, from uniforms of shape (n, d + 1)."""
        least, most = self.space_volume(inner), self.space_volume(outer)
        return self.radius_enclosing(least + (most - least) * uniforms[:, 0])[:, None] * self.directions(
            uniforms[:, 1:]
        )

    def directions(self, uniforms: Floats) -> Floats:
        """x/‖x‖ for x uniform on the region, from uniforms of shape (n, d)."""
        if self.dim == 1:
            return np.copysign(1.0, uniforms - 0.5)
        if self.domain == "box":
            points = uniforms - 0.5
        else:
            from scipy.special import ndtri

            points = ndtri(uniforms)
        return points / self.norm(points)[:, None]

    @property
    def _unit_volume(self) -> float:
        if self.domain == "box" or self.dim == 1:
            return 2.0**self.dim
        return math.exp(self.dim / 2 * math.log(math.pi) - math.lgamma(self.dim / 2 + 1))

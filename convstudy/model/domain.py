"""The space–time region [start, T] × U in which atoms are drawn, U being a ball or a box around the origin."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate, integrate_pieces
from convstudy.refusal import choice, integer, number

# The function's integral over low < |y − x| ≤ high, for flat arrays low and high.
Rings = Callable[[Floats, Floats], Estimate]

_TOLERANCE = 1e-8


def sphere_area(dim: int) -> float:
    """The area of the unit sphere in R^dim."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


@dataclass(frozen=True)
class Shell:
    """The places with inner < ‖y‖ ≤ outer, in the Euclidean norm for "ball" and the max norm for "box"."""

    inner: float
    outer: float
    domain: str

    def crossings(self, x: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Return the ends (2, n) of the two stretches, often empty, on which each ray from x lies in the shell."""
        enter, leave = self._chord(x, directions, self.outer)
        hole_from, hole_to = self._chord(x, directions, self.inner)
        missed = hole_to <= hole_from
        hole_from, hole_to = np.where(missed, enter, hole_from), np.where(missed, enter, hole_to)
        low = np.array([enter, hole_to])
        return low, np.maximum(low, np.array([hole_from, leave]))

    def corner_angles(self, x: Floats) -> Floats:
        """In the plane: angles over a full turn, between which the crossings of the rays from x vary smoothly."""
        radii = [r for r in (self.inner, self.outer) if 0 < r < math.inf]
        if self.domain == "box":
            angles = [math.atan2(b - x[1], a - x[0]) for r in radii for a in (-r, r) for b in (-r, r)]
        else:
            distance, inward = math.hypot(*x), math.atan2(-x[1], -x[0])
            angles = [inward + side * math.asin(r / distance) for r in radii if r < distance for side in (-1, 1)]
        turn = np.unique(np.mod(angles or [0, math.pi], 2 * math.pi))
        return np.append(turn, turn[0] + 2 * math.pi)

    def _chord(self, x: Floats, directions: Floats, radius: float) -> tuple[Floats, Floats]:
        if radius in (0, math.inf):
            return np.zeros(len(directions)), np.full(len(directions), radius)
        if self.domain == "box" or x.size == 1:
            walls = np.array([-radius - x, radius - x])[:, None] / np.where(directions == 0, 1e-300, directions)
            near, far = walls.min(axis=0).max(axis=1), walls.max(axis=0).min(axis=1)
        else:
            along = (directions * x).sum(axis=1)
            half = np.sqrt(np.maximum(along**2 + (radius**2 - (x * x).sum()), 0))
            near, far = -along - half, -along + half
        # A point that misses the boundary only by rounding counts as lying on it.
        near, far = (np.where(end > 1e-9 * radius, end, 0) for end in (near, far))
        return near, np.maximum(far, near)


def from_gaps(gaps: Rings, low: Floats, high: Floats) -> Estimate:
    """Find many overlapping rings by adding up the gaps between all their radii."""
    filled = high > low
    radii, place = np.unique([low[filled], high[filled]], return_inverse=True)
    first, last = place.reshape(2, -1)
    needed = np.cumsum(np.bincount(first, minlength=radii.size) - np.bincount(last, minlength=radii.size))[:-1] > 0
    parts = np.array(gaps(radii[:-1], np.where(needed, radii[1:], radii[:-1])))
    within = np.pad(np.cumsum(parts, axis=1), ((0, 0), (1, 0)))
    beyond = np.pad(np.cumsum(parts[:, ::-1], axis=1), ((0, 0), (1, 0)))[:, ::-1]
    # Subtract on the side where the sums are smaller.
    from_within = np.abs(within[0, last]) <= np.abs(beyond[0, first])
    result = np.zeros((2, low.size))
    result[:, filled] = np.where(from_within, within[:, last] - within[:, first], beyond[:, first] - beyond[:, last])
    return Estimate(*result)


def over_shell(rings: Rings, x: Floats, shell: Shell) -> Estimate:
    """Integrate over the shell. A box beyond three dimensions is only bracketed between two balls."""
    dim = x.size
    if (shell.inner, shell.outer) == (0, math.inf) or (not x.any() and (shell.domain == "ball" or dim == 1)):
        return rings(np.array([shell.inner]), np.array([shell.outer])).total()
    if dim == 1:
        low, high = shell.crossings(x, np.array([[1.0], [-1.0]]))
        return rings(low.ravel(), high.ravel()).total().times(0.5)
    if shell.domain == "ball":
        return _over_ball(rings, x, shell)
    return _over_box(rings, x, shell) if dim <= 3 else _bracket(rings, x, shell)


def _over_ball(rings: Rings, x: Floats, shell: Shell) -> Estimate:
    """Average over the rays from x, which differ only in their angle to x."""
    dim, distance = x.size, math.hypot(*x)

    def along(angle: Floats, _: Ints) -> Estimate:
        low, high = shell.crossings(np.array([distance, 0]), np.column_stack([np.cos(angle), np.sin(angle)]))
        rays = rings(low.ravel(), high.ravel()).halves_added()
        return rays.times(np.where(np.isinf(rays.value), 1, np.sin(angle) ** (dim - 2)))

    tangents = [math.pi - math.asin(r / distance) for r in (shell.inner, shell.outer) if 0 < r <= distance]
    edges = np.unique([*np.linspace(0, math.pi, 5), *tangents])
    rule = integrate_pieces if tangents else integrate
    return rule(along, edges[None], _TOLERANCE).total().times(sphere_area(dim - 1) / sphere_area(dim))


def _over_box(rings: Rings, x: Floats, shell: Shell) -> Estimate:
    """Subtract one box from the other, counting from the side on which both terms are small."""
    if np.abs(x).max() < shell.inner:
        farthest = math.hypot(*(shell.outer + np.abs(x)))
        beyond = [_by_faces(lambda r: rings(r, np.full_like(r, farthest)), x, h) for h in (shell.inner, shell.outer)]
        return beyond[0].plus(beyond[1].times(-1))
    nearest = math.hypot(*np.maximum(np.abs(x) - shell.outer, 0))
    within = [_by_faces(lambda r: rings(np.full_like(r, nearest), r), x, h) for h in (shell.outer, shell.inner)]
    whole = rings(np.zeros(1), np.full(1, math.inf)).total() if shell.outer == math.inf else within[0]
    return whole.plus(within[1].times(-1))


def _by_faces(function: Callable[[Floats], Estimate], x: Floats, half: float) -> Estimate:
    """Average function(distance to the box's boundary) over the directions from x; a face seen from behind counts −1.

    The foot of x cuts each face into rectangles, and each of those is two right triangles.
    """
    if half in (0, math.inf):
        return exact(0.0)
    gaps = [(axis, half + side * x[axis]) for axis in range(x.size) for side in (1, -1)]
    if x.size == 2:
        pieces = [(h, a, 0.0) for i, h in gaps for j, a in gaps if i != j]
    else:
        pieces = [(h, a, b) for i, h in gaps for j, a in gaps for k, b in gaps if i != j != k != i and j < k]
    unique, repeats = np.unique(pieces, axis=0, return_counts=True)
    signs = np.prod(np.sign(unique[:, : x.size]), axis=1)
    height, a, b = np.abs(unique[signs != 0]).T

    def seen(angle: Floats, row: Ints) -> Estimate:
        values = function(height[row] / np.cos(angle))
        if x.size == 2:
            return values
        circle = height[row] * np.tan(angle)
        cut = np.arccos(np.minimum(a[row] / circle, 1)) + np.arccos(np.minimum(b[row] / circle, 1))
        return values.times(np.sin(angle) * np.maximum(math.pi / 2 - cut, 0))

    edges = np.arctan(np.sort([0 * a, a, b, np.hypot(a, b)], axis=0) / height).T
    rule = integrate if x.size == 2 else integrate_pieces
    return rule(seen, edges, _TOLERANCE).times((signs * repeats)[signs != 0] / sphere_area(x.size)).total()


def _bracket(rings: Rings, x: Floats, shell: Shell) -> Estimate:
    """The middle and half-width of the range between the ring inside the shell and the ring around it."""
    reach = np.abs(x)
    inscribed = [max(h - reach.max(), 0.0) for h in (shell.inner, shell.outer)]
    around = [math.hypot(*(h + reach)) if h else 0.0 for h in (shell.inner, shell.outer)]
    low, high = np.array([around[0], inscribed[0]]), np.array([max(around[0], inscribed[1]), around[1]])
    (least, most), errors = rings(low, high)
    return Estimate((most + least) / 2, np.abs(most - least) / 2 + errors.sum())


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

"""The part of space in which atoms are drawn, and integrals over it.

A `Domain` is a shape: a ball or a box of any radius in R^d, a fixed box with walls, or no space at all. A `Shell` is
what lies between two of its radii, and a `Region` is a time interval times the domain of one radius.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from convstudy.formulas.latex import number_latex
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.peaks import Field, Peak, find_peak
from convstudy.numerics.quadrature import Estimate, exact, integrate, integrate_pieces
from convstudy.refusal import InputError, choice

# The function's integral over low < |y − x| ≤ high, for flat arrays low and high.
Rings = Callable[[Floats, Floats], Estimate]

_TOLERANCE = 1e-8


def sphere_area(dim: int) -> float:
    """The area of the unit sphere in R^dim."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def directions(uniforms: Floats) -> Floats:
    """Uniform points on the unit sphere, from uniforms (n, d)."""
    normals = ndtri(uniforms)
    normals[:, :1] += ~normals.any(axis=1, keepdims=True)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


class Domain(ABC):
    """The shape {‖x‖ ≤ radius}, for every radius and dimension. Its norm counts from its centre."""

    name: ClassVar[str]
    order: ClassVar[float]
    """The q of its ℓ^q norm."""
    separable: ClassVar[bool]
    """Whether it is a product of intervals in every dimension, so that a lattice's cells can fill it."""
    fixed: ClassVar[str] = ""
    """Why it has no radius to choose, if it is all the space that the equation has."""

    @property
    def centre(self) -> float:
        """The coordinate of its centre, which is the same on every axis."""
        return 0.0

    def radius_of(self, level: Level) -> float:
        return level["radius"]

    def on_boundaries(self, radius: Floats, uniforms: Floats) -> Floats:
        """Places uniform on the boundaries at these radii, from uniforms (n, d)."""
        if uniforms.shape[1] == 1:
            return radius[:, None] * np.copysign(1.0, uniforms - 0.5)
        points = self.spread(uniforms)
        return radius[:, None] * (points / self.norm(points)[:, None])

    def nearest(self, x: Floats, radius: float) -> Floats:
        """The places (n, d), with those beyond the radius moved onto the boundary."""
        return x * (radius / np.maximum(self.norm(x), radius))[:, None]

    def check_places(self, x: Floats, what: str) -> None:
        """Refuse places (n, d) at which the equation is not defined."""
        return

    def walls(self, dim: int) -> Span | None:
        """All of the equation's space, if that is bounded."""
        return None

    def latex(self, dim: int) -> str:
        """The integral over all of the equation's space."""
        return rf"\int_{{\mathbb{{R}}^{{{dim}}}}}"

    @abstractmethod
    def norm(self, x: ArrayLike) -> Floats:
        """The norms of places (..., d), taken axis by axis because NumPy reduces over a short last axis slowly."""

    @abstractmethod
    def unit_volume(self, dim: int) -> float:
        """The volume at radius 1."""

    @abstractmethod
    def spread(self, uniforms: Floats) -> Floats:
        """Points whose rays from the origin are those of uniform places, from uniforms (n, d)."""

    @abstractmethod
    def reflected(self, x: Floats) -> Floats:
        """For places (..., d), the one place that stands for all their images under the domain's symmetries."""

    @abstractmethod
    def depths(self, x: Floats) -> Floats:
        """How far out places (n, d) are, with a column for each direction in which a boundary can cut them off."""

    @abstractmethod
    def chord(self, x: Floats, rays: Floats, radius: float) -> tuple[Floats, Floats]:
        """The distances from x at which the lines along the unit vectors `rays` enter and leave."""

    @abstractmethod
    def corner_angles(self, x: Floats, radius: float) -> list[float]:
        """In the plane, the directions from x at which the chord has a kink."""

    def integrate(self, rings: Rings, x: Floats, shell: "Shell") -> Estimate:
        """The integral over a shell of a function of the distance from x."""
        if (shell.inner, shell.outer) == (0, math.inf) or (not x.any() and (self.order == 2 or x.size <= 1)):
            return rings(np.array([shell.inner]), np.array([shell.outer])).total()
        if x.size > 1:
            return self._over_shell(rings, x, shell)
        low, high = shell.crossings(x, np.array([[1.0], [-1.0]]))
        return rings(low.ravel(), high.ravel()).total().times(0.5)

    @abstractmethod
    def _over_shell(self, rings: Rings, x: Floats, shell: "Shell") -> Estimate:
        """`integrate` for d ≥ 2 and an x off the centre."""


@dataclass(frozen=True)
class Box(Domain):
    """The cube whose half-width is the radius."""

    name, order, separable = "box", math.inf, True

    def norm(self, x: ArrayLike) -> Floats:
        return functools.reduce(np.maximum, np.abs(np.moveaxis(np.asarray(x, dtype=float), -1, 0)))

    def unit_volume(self, dim: int) -> float:
        return 2.0**dim

    def spread(self, uniforms: Floats) -> Floats:
        return uniforms - 0.5

    def reflected(self, x: Floats) -> Floats:
        return np.sort(np.abs(x))

    def depths(self, x: Floats) -> Floats:
        return np.abs(x)

    def chord(self, x: Floats, rays: Floats, radius: float) -> tuple[Floats, Floats]:
        walls = np.array([-radius - x, radius - x])[:, None] / np.where(rays == 0, 1e-300, rays)
        return walls.min(axis=0).max(axis=1), walls.max(axis=0).min(axis=1)

    def corner_angles(self, x: Floats, radius: float) -> list[float]:
        return [math.atan2(b - x[1], a - x[0]) for a in (-radius, radius) for b in (-radius, radius)]

    def _over_shell(self, rings: Rings, x: Floats, shell: "Shell") -> Estimate:
        """Subtract one box from the other, counting from the side on which both terms are small."""
        if x.size > 3:
            return _bracket(rings, x, shell)
        if np.abs(x).max() < shell.inner:
            farthest = math.hypot(*(shell.outer + np.abs(x)))
            beyond = [
                _by_faces(lambda r: rings(r, np.full_like(r, farthest)), x, h) for h in (shell.inner, shell.outer)
            ]
            return beyond[0].plus(beyond[1].times(-1))
        nearest = math.hypot(*np.maximum(np.abs(x) - shell.outer, 0))
        within = [_by_faces(lambda r: rings(np.full_like(r, nearest), r), x, h) for h in (shell.outer, shell.inner)]
        whole = rings(np.zeros(1), np.full(1, math.inf)).total() if shell.outer == math.inf else within[0]
        return whole.plus(within[1].times(-1))


@dataclass(frozen=True)
class Ball(Domain):
    """The Euclidean ball. In one dimension it takes the box's formulas, which round less."""

    name, order, separable = "ball", 2, False

    def norm(self, x: ArrayLike) -> Floats:
        axes = np.moveaxis(np.asarray(x, dtype=float), -1, 0)
        return np.sqrt(sum(axis * axis for axis in axes)) if len(axes) > 1 else BOX.norm(x)

    def unit_volume(self, dim: int) -> float:
        return math.exp(dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1)) if dim > 1 else 2.0

    def spread(self, uniforms: Floats) -> Floats:
        return ndtri(uniforms)

    def reflected(self, x: Floats) -> Floats:
        return np.linalg.norm(x, axis=-1, keepdims=True) * np.eye(x.shape[-1])[0]

    def depths(self, x: Floats) -> Floats:
        return self.norm(x)[:, None]

    def chord(self, x: Floats, rays: Floats, radius: float) -> tuple[Floats, Floats]:
        if x.size == 1:
            return BOX.chord(x, rays, radius)
        along = (rays * x).sum(axis=1)
        half = np.sqrt(np.maximum(along**2 + (radius**2 - (x * x).sum()), 0))
        return -along - half, -along + half

    def corner_angles(self, x: Floats, radius: float) -> list[float]:
        distance, inward = math.hypot(*x), math.atan2(-x[1], -x[0])
        return [inward + side * math.asin(radius / distance) for side in (-1, 1) if radius < distance]

    def _over_shell(self, rings: Rings, x: Floats, shell: "Shell") -> Estimate:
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


@dataclass(frozen=True)
class Enclosure(Box):
    """[low, high]^d, on whose walls a kernel has a boundary condition."""

    fixed = "The noise fills the box kernel.extent, so there is no radius. Drop it, or set kernel.boundary=none."

    low: float
    high: float

    @property
    def centre(self) -> float:
        return self.low / 2 + self.high / 2

    @property
    def width(self) -> float:
        return self.high - self.low

    def radius_of(self, level: Level) -> float:
        return max(self.high - self.centre, self.centre - self.low)  # both walls are inside, however the centre rounds

    def norm(self, x: ArrayLike) -> Floats:
        return BOX.norm(np.subtract(x, self.centre))

    def reflected(self, x: Floats) -> Floats:
        return x

    def depths(self, x: Floats) -> Floats:
        return np.abs(x - self.centre)

    def on_boundaries(self, radius: Floats, uniforms: Floats) -> Floats:
        return self.nearest(self.centre + BOX.on_boundaries(radius, uniforms), math.inf)

    def nearest(self, x: Floats, radius: float) -> Floats:
        return np.clip(x, self.low, self.high)

    def walls(self, dim: int) -> Span:
        return Span(np.full(dim, self.low), np.full(dim, self.high))

    def holds(self, x: Floats) -> Bools:
        """Which places (..., d) lie in it. One that misses a wall only by rounding counts as lying on it."""
        slack = 1e-14 * max(abs(self.low), abs(self.high))
        return np.asarray(((self.low - slack <= x) & (x <= self.high + slack)).all(axis=-1))

    def check_places(self, x: Floats, what: str) -> None:
        if (outside := np.flatnonzero(~self.holds(x))).size:
            others = f", as do {len(outside) - 1:,} more" if len(outside) > 1 else ""
            raise InputError(
                f"{what} must lie in the box kernel.extent=[{self.low:g},{self.high:g}], but "
                f"x = {', '.join(f'{a:.12g}' for a in x[outside[0]])} lies outside{others}. "
                "Keep to the box, or widen kernel.extent."
            )

    def latex(self, dim: int) -> str:
        power = f"^{{{dim}}}" if dim > 1 else ""
        return rf"\int_{{[{number_latex(self.low)},\,{number_latex(self.high)}]{power}}}"


@dataclass(frozen=True)
class NoSpace(Ball):
    """A single point, whose volume and radius count as 1. Places have no coordinates, and the shape (n, 0)."""

    fixed = "With dim=0 there is no space, and so no radius. Drop it."

    def radius_of(self, level: Level) -> float:
        return 1.0

    def norm(self, x: ArrayLike) -> Floats:
        return np.zeros(np.shape(x)[:-1])

    def unit_volume(self, dim: int) -> float:
        return 1.0

    def reflected(self, x: Floats) -> Floats:
        return x

    def depths(self, x: Floats) -> Floats:
        return np.full((len(x), 1), -math.inf)

    def on_boundaries(self, radius: Floats, uniforms: Floats) -> Floats:
        return np.empty((len(radius), 0))

    def latex(self, dim: int) -> str:
        return ""


BALL, BOX, NO_SPACE = Ball(), Box(), NoSpace()
DOMAINS = {domain.name: domain for domain in (BALL, BOX)}


def domain_of(domain: str | Domain) -> Domain:
    """The domain that the key `domain` names."""
    return domain if isinstance(domain, Domain) else DOMAINS[choice("domain", domain, DOMAINS)]


@dataclass(frozen=True)
class Shell:
    """The places with inner < ‖y‖ ≤ outer."""

    inner: float
    outer: float
    domain: Domain

    def crossings(self, x: Floats, rays: Floats) -> tuple[Floats, Floats]:
        """Return the ends (2, n) of the two stretches, often empty, on which each ray from x lies in the shell."""
        enter, leave = self._chord(x, rays, self.outer)
        hole_from, hole_to = self._chord(x, rays, self.inner)
        missed = hole_to <= hole_from
        hole_from, hole_to = np.where(missed, enter, hole_from), np.where(missed, enter, hole_to)
        low = np.array([enter, hole_to])
        return low, np.maximum(low, np.array([hole_from, leave]))

    def corner_angles(self, x: Floats) -> Floats:
        """In the plane: angles over a full turn, between which the crossings of the rays from x vary smoothly."""
        angles = [a for r in (self.inner, self.outer) if 0 < r < math.inf for a in self.domain.corner_angles(x, r)]
        turn = np.unique(np.mod(angles or [0, math.pi], 2 * math.pi))
        return np.append(turn, turn[0] + 2 * math.pi)

    def _chord(self, x: Floats, rays: Floats, radius: float) -> tuple[Floats, Floats]:
        if radius in (0, math.inf):
            return np.zeros(len(rays)), np.full(len(rays), radius)
        # A point that misses the boundary only by rounding counts as lying on it.
        near, far = (np.where(end > 1e-9 * radius, end, 0) for end in self.domain.chord(x, rays, radius))
        return near, np.maximum(far, near)


@dataclass(frozen=True)
class Region:
    """[start, horizon] × {‖x‖ ≤ radius}."""

    dim: int
    horizon: float
    radius: float
    domain: Domain = BALL
    start: float = 0.0

    @property
    def volume(self) -> float:
        """The space–time volume."""
        return (self.horizon - self.start) * float(self.space_volume(self.radius))

    @property
    def diameter(self) -> float:
        """The largest Euclidean distance between two places."""
        return 2 * self.radius * (math.sqrt(self.dim) if self.domain.separable else 1.0)

    @property
    def centre(self) -> Floats:
        return np.full(self.dim, self.domain.centre)

    def space_volume(self, radius: Any) -> Any:
        """Leb{‖x‖ ≤ radius}, for a number or an array of radii."""
        with np.errstate(over="ignore"):
            return self.domain.unit_volume(self.dim) * np.float_power(radius, max(self.dim, 1))

    def norm(self, x: ArrayLike) -> Floats:
        return self.domain.norm(x)

    def within(self, t: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The points, with those beyond the region moved onto its edge: the user's functions may end there."""
        return np.clip(t, self.start, self.horizon), self.domain.nearest(x, self.radius)

    def holds(self, level: Level, t: Floats, x: Floats) -> Bools:
        """Which points lie in a level's own region."""
        return (self.norm(x) <= self.domain.radius_of(level)) & (t >= level.start_time)

    def places(self, inner: ArrayLike, outer: ArrayLike, uniforms: Floats) -> Floats:
        """Places uniform on the shells inner < ‖x‖ ≤ outer, from uniforms (n, d + 1)."""
        least, most = self.space_volume(inner), self.space_volume(outer)
        return self.enclosing(least + (most - least) * uniforms[:, 0], uniforms[:, 1:])

    def enclosing(self, volume: Floats, uniforms: Floats) -> Floats:
        """Places uniform on the boundaries that enclose these volumes, from uniforms (n, d)."""
        radius = (volume / self.domain.unit_volume(self.dim)) ** (1 / max(self.dim, 1))
        return self.domain.on_boundaries(radius, uniforms)

    def peak(self, function: Field) -> Peak:
        """Where a user's function is largest, undefined or has a pole."""
        walls = self.domain.centre - self.radius, self.domain.centre + self.radius
        low, high = np.array([[self.start, *[walls[0]] * self.dim], [self.horizon, *[walls[1]] * self.dim]])
        steps = np.random.default_rng(0).uniform(-1, 1, (1024, 1 + self.dim)) * (high - low)
        spread = (low + high + steps) / 2
        # Formulas tend to break down at round numbers. Of equals, the one nearest to the origin is named.
        points = np.clip(np.vstack([spread, np.round(spread * 2) / 2, np.round(spread), 0 * low, low, high]), low, high)
        points = points[np.argsort(np.abs(points).sum(axis=1), kind="stable")]
        # In three dimensions, one look at each scale would shrink faster than it gets closer.
        looks = [some / 5**zoom for zoom in range(1, 15) for some in (steps[:256], steps[256:512])]
        return find_peak(function, *self.within(points[:, 0], points[:, 1:]), looks, self.within)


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
    """For a box in d > 3: the range between the ring inside the shell and the ring around it."""
    reach = np.abs(x)
    inscribed = [max(h - reach.max(), 0.0) for h in (shell.inner, shell.outer)]
    around = [math.hypot(*(h + reach)) if h else 0.0 for h in (shell.inner, shell.outer)]
    low, high = np.array([around[0], inscribed[0]]), np.array([max(around[0], inscribed[1]), around[1]])
    (least, most), errors = rings(low, high)
    return Estimate((most + least) / 2, np.abs(most - least) / 2 + errors.sum())

"""Quadrature rules for ∫∫ h·|G|^p over the past of a point, on fixed nodes and to a few per cent.

One rule serves many functions h. That is enough for models of the error and for the design of importance sampling.
Exact values use `Kernel.integral` instead.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from convstudy.model.domain import Region, directions, sphere_area
from convstudy.model.equation import Equation
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.model.noises.base import Noise
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.theory.poisson_integral import PointMasses

_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43])
# The edges of the intervals of lags, as shares of the duration: uniform, and graded towards the singularity at 0.
_LAGS = np.union1d(np.linspace(0, 1, 129), 2.0 ** -np.arange(0, 34, 0.5))
# Nodes per interval of lags, for offsets ∝ G^p, on a singular cone and log-uniform; and nodes per cell.
_PER_LAG_BY_LAW, _PER_LAG_ON_CONE, _PER_LAG, PER_CELL = 32, 256, 192, 6


def kronecker_points(count: int, columns: int) -> Floats:
    """A Kronecker sequence in the unit cube: multiples of the square roots of primes, modulo 1."""
    multiples = np.sqrt(_PRIMES[:columns, None]) * np.arange(1.0, count + 1)
    return np.ascontiguousarray((multiples - np.floor(multiples)).T)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """∫∫ h·|G|^p ≈ Σ h·mass over nodes (t, x), which lie `lag` and `offset` before a point. `height` is |G| there."""

    p: float
    t: Floats
    x: Floats
    lag: Floats
    offset: Floats
    height: Floats
    mass: Floats

    def integral(self, q: float) -> float:
        """∫∫|G|^q."""
        log_height, log_volume = self.kernel_values
        with np.errstate(over="ignore"):
            return float(np.exp(log_volume + q * log_height).sum())

    def usual_jump(self, noise: Noise, intensity: float) -> float:
        """The size that about one jump exceeds within `volume`."""
        if not self.volume * intensity > 0:
            return 1.0
        return float(noise.inverse_tail(1 / (intensity * self.volume))) or 1.0

    @property
    def volume(self) -> float:
        """The volume in which |G|^p has its mass: e to the entropy of the density ∝ |G|^p."""
        total = float(self.mass.sum())
        return total and total * math.exp(-self.p * float(self.mass @ np.log(self.height)) / total)

    @cached_property
    def kernel_values(self) -> PointMasses:
        """The values of |G|, each with the volume on which it is taken."""
        log_height = np.log(self.height)
        return PointMasses(log_height, np.log(self.mass) - self.p * log_height)

    def where(self, keep: Bools) -> "Quadrature":
        if keep.all():
            return self
        rows, arrays = np.flatnonzero(keep), (self.t, self.x, self.lag, self.offset, self.height, self.mass)
        return Quadrature(self.p, *(values.take(rows, axis=0) for values in arrays))

    def within(self, region: Region, level: Level, without: Level | None = None) -> "Quadrature":
        """The nodes that `level` has, less those of the level `without`. `region` gives the norm."""
        keep = region.holds(level, self.t, self.x)
        return self.where(keep & ~region.holds(without, self.t, self.x) if without else keep)


def near_field_rule(kernel: Kernel, p: float, t: float, x: Floats, duration: float, farthest: float) -> Quadrature:
    """Nodes that resolve the kernel's singularity. Their offsets have the density ∝ G^p if the kernel can draw it."""
    law = kernel.links(p)
    if law is None:
        return log_radial_rule(kernel, p, t, x, duration, 1e-9 * farthest, farthest)
    each = _PER_LAG_BY_LAW if law.local else _PER_LAG_ON_CONE
    lag, _, random = _lags(duration, each, kernel.dim)
    lag[:each] *= 1e-6  # near the critical p, most of the mass lies at far shorter lags still
    offset = law.offsets(lag, random)
    mass = np.exp(law.log_sequence_integrals(1, duration * _LAGS[:-1], duration * _LAGS[1:])).repeat(each) / each
    height, share = law.as_nodes(p, x, lag, offset)
    nodes = Quadrature(p, t - lag, kernel.fold_into_space(x - offset), lag, offset, height, mass * share)
    return nodes.where((nodes.mass > 0) & (nodes.height > 0))


def log_radial_rule(
    kernel: Kernel, p: float, t: float, x: Floats, duration: float, nearest: float, farthest: float
) -> Quadrature:
    """Nodes that are uniform in the logarithm of the distance, and so resolve far tails."""
    return _rule(kernel, p, t, x, *log_nodes(kernel.dim, duration, nearest, farthest))


def log_nodes(dim: int, duration: float, nearest: float, farthest: float) -> tuple[Floats, Floats, Floats]:
    """The lags, offsets and volumes of the nodes of `log_radial_rule`."""
    lag, width, random = _lags(duration, _PER_LAG, dim)
    offset, stretch = log_offsets(random, nearest, farthest)
    return lag, offset, width * stretch / _PER_LAG


def log_offsets(uniforms: Floats, nearest: float, farthest: float) -> tuple[Floats, Floats]:
    """Offsets with a log-uniform distance, from uniforms (n, d + 1), and one over their density."""
    if not (dim := uniforms.shape[1] - 1):
        return uniforms[:, :0], np.ones(len(uniforms))
    span = math.log(farthest / nearest)
    distance = nearest * np.exp(span * uniforms[:, 0])
    return distance[:, None] * directions(uniforms[:, 1:]), sphere_area(dim) * distance**dim * span


def _lags(duration: float, each: int, dim: int) -> tuple[Floats, Floats, Floats]:
    """Lags, the widths of their intervals, and uniforms (n, d + 1) whose first column is stratified in each."""
    lag, width, random = _unit_lags(each, dim)
    return duration * lag, duration * width, random


@lru_cache(maxsize=8)
def _unit_lags(each: int, dim: int) -> tuple[Floats, Floats, Floats]:
    width = np.diff(_LAGS).repeat(each)
    random = kronecker_points(len(width), dim + 2)
    random[:, 1] = (np.arange(len(width)) % each + random[: len(_LAGS) - 1, 1].repeat(each)) / each
    random.flags.writeable = False
    return _LAGS[:-1].repeat(each) + width * random[:, 0], width, random[:, 1:]


@np.errstate(all="ignore")
def _rule(kernel: Kernel, p: float, t: float, x: Floats, lag: Floats, offset: Floats, volume: Floats) -> Quadrature:
    values = kernel.seen_from(t, x, lag, offset)
    nodes = Quadrature(p, t - lag, x - offset, lag, offset, np.abs(values), volume * np.abs(values) ** p)
    return nodes.where((nodes.mass > 0) & (nodes.mass < math.inf))


class FarField:
    """A partition into cells in time and distance. They are finest just beyond the region of each level."""

    def __init__(self, region: Region, levels: Iterable[Level], times: Iterable[float], decay: float | None) -> None:
        """With the kernel's `decay` rate, the cells go on far beyond the region."""
        levels = list(levels)
        self.region = region
        self.times = _graded({*(level.start_time for level in levels), *times, region.horizon}, both_ends=True)
        radii = {0.0, *map(region.domain.radius_of, levels)}
        self.radii = _graded(radii, both_ends=False) if region.dim else np.array(sorted(radii))
        if decay is not None and not region.domain.fixed:
            self.radii = np.append(self.radii, region.radius * (1 + 2.0 ** np.arange(-11, 24, 0.5)))
        if decay is not None and region.start < 0:
            self.times = np.append(region.start - 2.0 ** np.arange(7, -8, -0.5) / decay, self.times)
        self.volumes = np.outer(np.diff(self.times), np.diff(region.space_volume(self.radii))).ravel()

    def cell(self, t: Floats, norm: Floats) -> Ints:
        """The number of each atom's cell."""
        rows, columns = len(self.times) - 1, len(self.radii) - 1
        row = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, rows - 1)
        return row * columns + np.clip(np.searchsorted(self.radii, norm) - 1, 0, columns - 1)

    def beyond(self, level: Level) -> Bools:
        """The cells that a level lacks."""
        outside = self.radii[1:] > self.region.domain.radius_of(level)
        return np.logical_or.outer(self.times[:-1] < level.start_time, outside).ravel()

    def draw(self, cell: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """Times and places that are uniform in the given cells, from uniforms (n, d + 2)."""
        row, column = np.divmod(cell, len(self.radii) - 1)
        t = self.times[row] + np.diff(self.times)[row] * uniforms[:, 0]
        return t, self.region.places(self.radii[column], self.radii[column + 1], uniforms[:, 1:])

    def rule(self, kernel: Kernel, p: float, t: float, x: Floats, level: Level, per_cell: int = PER_CELL) -> Quadrature:
        """Nodes outside the region of `level`, for the point (t, x)."""
        if (law := kernel.links(p)) and not law.local:  # no cells would resolve a singularity that runs through them
            nodes = near_field_rule(kernel, p, t, x, t - self.times[0], self.region.diameter)
            return nodes.where(
                ~self.region.holds(level, nodes.t, nodes.x) & (self.region.norm(nodes.x) <= self.radii[-1])
            )
        cell = np.flatnonzero(self.beyond(level)).repeat(per_cell)
        s, y = self.draw(cell, kronecker_points(len(cell), kernel.dim + 2))
        return _rule(kernel, p, t, x, t - s, x - y, self.volumes[cell] / per_cell)


def _graded(breaks: set[float], both_ends: bool) -> Floats:
    """Edges that halve their steps towards the start of each interval, or towards both ends."""
    ends = sorted(breaks)
    steps = 16 if len(ends) <= 12 else 2  # many intervals are short ones
    shares = np.union1d(np.linspace(0, 1, steps + 1), 2.0 ** -np.arange(1, steps * 3 // 4))
    if both_ends:
        shares = np.union1d(shares, 1 - 2.0 ** -np.arange(1, steps + 3))
    return np.unique([*ends, *(edge for a, b in pairwise(ends) for edge in a + (b - a) * shares[1:-1])])


@np.errstate(all="ignore")
def rough_free(equation: Equation, t: Floats, x: Floats) -> Floats:
    """Y0, also far outside the domain; 0 where it is undefined."""
    return _finite(equation.free_function.rough(t, x))


@np.errstate(all="ignore")
def modulation_at(equation: Equation, nodes: Quadrature) -> Floats:
    """The modulation at the nodes."""
    if equation.intensity is None or not len(nodes.t):
        return np.ones(len(nodes.t))
    return _finite(equation.intensity(nodes.t, nodes.x)).clip(0)


@np.errstate(all="ignore")
def sigma_at(equation: Equation, nodes: Quadrature) -> Floats:
    """|σ(Y0)| at the nodes, or 1 if that is the same everywhere."""
    if equation.sigma.constant is None and equation.free_function.constant is None and equation.free_field is None:
        found = _finite(np.abs(equation.sigma(rough_free(equation, nodes.t, nodes.x)))) if len(nodes.t) else nodes.t
        if found.any():
            return found
    return np.ones(len(nodes.t))


@np.errstate(all="ignore")
def effective_kernel(equation: Equation) -> Kernel:
    """The kernel, with its damping reduced by the rate at which σ(Y0) decays.

    Under `initial`, Y0 decays as fast as G does. An old jump then met a larger Y, and counts no less than a recent one.
    """
    kernel = equation.kernel
    if equation.sigma.constant is not None or equation.free_function.constant is not None or not kernel.decay_rate:
        return kernel
    times = min(equation.horizon, 200 / kernel.decay_rate) * np.array([0.1, 0.5, 0.9])
    places = np.outer(np.linspace(-2, 2, 17) * kernel.spread_after(equation.horizon), np.eye(1, equation.dim))
    places = kernel.fold_into_space(kernel.central_place + places)
    largest = [np.abs(equation.sigma(rough_free(equation, np.full(len(places), t), places))).max() for t in times]
    rate = float((-np.diff(np.log(largest)) / np.diff(times)).min())
    if not 1e-6 < rate / kernel.decay_rate < math.inf:
        return kernel
    return kernel.with_decay_rate(0.0 if rate > (1 - 1e-6) * kernel.decay_rate else kernel.decay_rate - rate) or kernel


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)

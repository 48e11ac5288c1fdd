"""Corrections to the lattice's sums within one step of a point, where G varies too fast for its value at a node.

The nodes just before the point are weighted so that the sum is exact for a constant: ∫∫G for a drift, and ∫∫G² for
white noise. docs/extensions.md has the formulas.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.power_integrals import hurwitz_zeta

_REACH = 9.0  # in units of √(diffusivity·lag), beyond which the heat kernel is below 1e-8 of its peak
_NEAR = 2  # the cells on either side of a place whose nodes take up the error
_DEPTH, _GAUSS = 30, 6  # the last step is quartered so often towards the lag 0, and each part has so many lags


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """Without space, G is about C·lag^(a − 1) at short lags.

    A sum over the lags (θ + k)·τ then exceeds ∫G by C·τ^a·ζ(1 − a, θ), which is of the order τ^a and so hardly falls
    for a rough kernel. Taking it off the nearest term leaves an error of the order τ^(1 + a), as in product
    integration. This is the Euler–Maclaurin formula for an algebraic singularity.
    """

    kernel: Kernel
    mesh: float

    @property
    def _short(self) -> float:
        """A power of 2, so that 1 − lag is not rounded."""
        return 2.0 ** np.clip(math.floor(math.log2(self.mesh)) - 24, -50, -24)

    @cached_property
    def exponent(self) -> float:
        """a, or 1 if G vanishes faster than the lag."""
        near, far = self.kernel(1.0, (), 1 - self._short * np.array([1.0, 2.0]), ())
        exponent = 1 + math.log2(far / near) if near * far > 0 else 1.0
        return round(exponent, 5) if 1e-5 < exponent < 2 else 1.0

    def factor(self, lag: Floats) -> Floats:
        """By which G is multiplied between a node and the nearest atom or point, a lag of up to one step away."""
        theta = lag / self.mesh
        return -(theta ** (1 - self.exponent)) * hurwitz_zeta(1 - self.exponent, 1 + theta)

    def own(self, t: Floats) -> Floats:
        """What takes the place of G between a node at the time t and itself."""
        lag = np.maximum(self._short, 4 * np.spacing(np.abs(t)))
        heights = self.kernel(t, (), t - lag, ()) * ((t - (t - lag)) / self.mesh) ** (1 - self.exponent)
        return -hurwitz_zeta(1 - self.exponent, 1.0) * heights


@dataclass(frozen=True, eq=False)
class _LastCells(ABC):
    """The cells of the last step, whose nodes lie the `lag` before an observed time and stand for ∫∫G^`power`."""

    kernel: Any
    mesh: float
    power: float
    lag: float

    @cached_property
    def width(self) -> float:
        return self.kernel.lattice_for(self.mesh).width

    @cached_property
    def cells(self) -> int:
        """On each axis of a box."""
        return round(self.kernel.own_space.width / self.width)

    @property
    def _origin(self) -> float:
        return self.kernel.own_space.low if self.kernel.own_space else 0.0

    def index(self, x: Floats) -> Ints:
        """The cells of coordinates, counted from the lower wall or else from 0."""
        return np.floor((x - self._origin) / self.width).astype(np.int64)

    def centre(self, index: Ints) -> Floats:
        return self._origin + (index + 0.5) * self.width

    def near(self, x: Floats) -> Ints:
        """The cells around the places (m, d), as (m, k, d). Some may lie beyond a wall."""
        count = min(2 * _NEAR, self.cells) if self.kernel.is_periodic else 2 * _NEAR
        offsets = np.indices([count] * x.shape[1]).reshape(x.shape[1], -1).T
        near = self.index(x + self.width / 2)[:, None] - _NEAR + offsets
        return near % self.cells if self.kernel.is_periodic else near

    def excess(self, steps: Ints, x: Floats) -> Floats:
        """∫∫G^power less its sum over the nodes, at the places (m, d) after so many steps."""
        lags, weights, step = self._rule(int(steps.max()))
        slices = self._slices(lags[: steps.max()], lags[steps.max() :])
        (places, place), excess = np.unique(x, axis=0, return_inverse=True), np.empty(len(x))
        for number, coordinates in enumerate(places.tolist()):
            by_step = np.bincount(step, slices(coordinates) * weights)
            mine = place.ravel() == number
            excess[mine] = np.cumsum(by_step)[steps[mine] - 1]
        return excess

    def _rule(self, steps: int, depth: int = _DEPTH) -> tuple[Floats, Floats, Ints]:
        """The nodes' lags and then those of Gauss's rule, with their weights and the steps in which they lie."""
        edges = self.mesh * np.append(4.0 ** np.arange(-depth, 0), np.arange(1, steps + 1))
        roots, weights = np.polynomial.legendre.leggauss(_GAUSS)
        halves = np.diff(edges)[:, None] / 2
        lags = np.append(self.lag + self.mesh * np.arange(steps), edges[:-1, None] + halves * (1 + roots))
        weights = np.append(np.full(steps, -self.mesh), halves * weights)
        return lags, weights * np.exp(-self.power * self.kernel.damping * lags), (lags / self.mesh).astype(np.int64)

    @abstractmethod
    def _slices(self, of_nodes: Floats, of_rule: Floats) -> Callable[[list[float]], Floats]:
        """From a place, and without damping: the sum of G^power over the cells at some lags, its integral at others."""


class Walls(_LastCells):
    """For the heat kernel between walls, within whose first cell Y has structure that no node resolves."""

    def _slices(self, of_nodes: Floats, of_rule: Floats) -> Callable[[list[float]], Floats]:
        along = cache(partial(self._along, of_nodes, of_rule))
        return lambda place: np.asarray(math.prod(map(along, place)))

    def _along(self, of_nodes: Floats, of_rule: Floats, x: float) -> Floats:
        """The factor of one axis."""
        axis, place, centres = self._axis, np.array([x]), self.centre(np.arange(self.cells))
        centres = centres[np.abs(centres - x) < _REACH * math.sqrt(axis.diffusivity * (of_nodes[-1] + self.mesh))]
        sums = self.width * (axis(0.0, place, -of_nodes[:, None], centres[:, None]) ** self.power).sum(axis=1)
        integrals = axis.slice_integrals(self.power, place, of_rule).value
        return np.append(sums, integrals * np.exp(-self.power * axis.decay_rate * of_rule))

    @cached_property
    def _axis(self) -> Any:
        return replace(self.kernel, dim=1, damping=0.0)


class _SmoothedWhiteNoise(_LastCells):
    """For the square of the response K = G∗φ. It may change far within the last step, if φ is narrow or rough.

    The cells resolve K in space. Their sum of K² differs from its integral by about e^(−π²), in the last step alone.
    """

    def _rule(self, steps: int, depth: int = _DEPTH) -> tuple[Floats, Floats, Ints]:
        """Far below the blurring time ∫K² is a power of the lag, so the shorter lags add a geometric series."""
        depth += max(0, math.ceil(math.log(self.mesh / self.kernel.blurring_time, 4)))
        lags, weights, step = super()._rule(steps, depth)
        weights[steps : steps + _GAUSS] /= 1 - 4 ** -self.kernel.short_lag_exponent(2.0)
        return lags, weights, step

    def _slices(self, of_nodes: Floats, of_rule: Floats) -> Callable[[list[float]], Floats]:
        lags = np.append(of_nodes, of_rule)
        slices = self.kernel.closed_slices(2, lags)
        loss = np.exp(-2 * (self.kernel.decay_rate - self.kernel.damping) * lags)
        return lambda place: loss * slices(place)


def _last_cells(kernel: Kernel, power: float) -> type[_LastCells] | None:
    if kernel.uncorrelated is not kernel:
        return _SmoothedWhiteNoise if power == 2 else None
    return Walls if kernel.is_heat_in_a_box and not kernel.is_periodic else None


def last_step(
    kernel: Kernel, mesh: float, power: float, acts: Floats, places: Floats, t: Floats, x: Floats
) -> tuple[Ints, Ints, Floats]:
    """What is added to G between the points (t, x) and the nodes of one mesh and kind: points, nodes and values.

    The nodes act from the ascending times `acts` on.
    """
    last = np.searchsorted(acts, t) - 1
    points = np.flatnonzero((last >= 0) & (t - acts[last] < mesh))
    t, x, last = t[points], x[points], last[points]
    if len(points) and not kernel.dim and power == 1:
        return points, last, (PowerLaw(kernel, mesh).factor(t - acts[last]) - 1) * kernel(t, x, acts[last], x)
    if not len(points) or not (kind := _last_cells(kernel, power)):
        return points[:0], points[:0], t[:0]

    cells = kind(kernel, mesh, power, float(-acts[0] % mesh))
    near, steps = cells.near(x), np.round(t / mesh).astype(np.int64)
    values = kernel(0.0, x[:, None], -cells.lag, cells.centre(near))
    mass = mesh * cells.width**kernel.dim * (values**power).sum(axis=1)
    excess = cells.excess(steps - math.floor(acts[0] / mesh) if acts[0] < 0 else steps, x)
    factors = (1 + np.divide(excess, mass, out=np.zeros(len(t)), where=mass > 1e-290)).clip(0) ** (1 / power)

    # A cell is known by its number in the order of the nodes. One without noise has no node.
    index = cells.index(places)
    first, last = index.min(), index.max()
    strides = (last + 1 - first) ** np.arange(kernel.dim, -1, -1)
    numbers = np.ceil(acts / mesh).astype(np.int64) * strides[0] + (index - first) @ strides[1:]
    wanted = steps[:, None] * strides[0] + (near - first) @ strides[1:]
    nodes = np.minimum(np.searchsorted(numbers, wanted), len(numbers) - 1)
    is_covered = ((first <= near) & (near <= last)).all(axis=2)
    point, cell = np.nonzero((numbers[nodes] == wanted) & is_covered & (values > 0))
    return points[point], nodes[point, cell], (factors[point] - 1) * values[point, cell]

"""The Y0 that an initial condition gives on a box: the flow, on all of space, of its continuation by images."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.boundaries import Boundary
from convstudy.model.domain import Enclosure, Region
from convstudy.model.space_time import FreeTerm, HeatFlow
from convstudy.numerics.arrays import Floats, Ints, as_places
from convstudy.numerics.peaks import Peak
from convstudy.numerics.smoothing import GaussianSmoother

# From this deviation on, as a share of the box's width, so many eigenfunctions along an axis leave out e^(−50).
_WIDE, _MODES = 0.23, 14
_BLOCK = 4096


@dataclass(frozen=True)
class BoxHeatFlow(HeatFlow):
    """The heat flow with a boundary condition."""

    boundary: Boundary
    box: Enclosure

    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        places = self.box.nearest(as_places(x, self.dim), math.inf)
        on_wall = ((places == self.box.low) | (places == self.box.high)).any(axis=1)
        return np.where(on_wall & self.boundary.absorbs & (np.asarray(t) > 0), 0.0, super().__call__(t, places))

    @functools.cached_property
    def carried(self) -> bool:
        region = Region(self.dim, 0.0, self.box.width / 2, self.box)
        signs = [region.peak(lambda t, x, s=sign: np.maximum(s * self.given(t, x), 0.0)).size for sign in (1, -1)]  # type: ignore[misc]
        return min(signs) <= 1e-12 * max(signs)

    @property
    def _keeps_constants(self) -> bool:
        return not self.boundary.absorbs

    def _smoother(self, function: Callable[[Floats], Floats], dim: int) -> GaussianSmoother:
        return _BoxSmoother(function, dim, self.boundary, self.box)

    def rough(self, t: Floats, x: Floats) -> Floats:
        """Long after the start u0 itself would be far off, and the flow is cheap."""
        early = 2 * self.diffusivity * t < (_WIDE * self.box.width) ** 2
        values = np.empty(len(t))
        values[early], values[~early] = super().rough(t[early], x[early]), self(t[~early], x[~early])
        return values

    def peak(self, region: Region) -> Peak:
        return replace(region, horizon=0.0).peak(self.given)

    def hardest(self, region: Region) -> list[Floats]:
        return []

    def latex(self) -> str:
        return rf"\int G(t,x;0,y)\,u_0(y)\,dy,\ u_0(x) = {self.condition_latex()}"


class _BoxSmoother(GaussianSmoother):
    """Smooths by images up to the deviation `_WIDE`, and goes on from there by eigenfunctions.

    The continuation of u0 has a step or a kink at each wall, so whole cells fill the box.
    """

    _shift, _inset = 0.0, 1e-14

    def __init__(self, function: Callable[[Floats], Floats], dim: int, boundary: Boundary, box: Enclosure) -> None:
        def on_unit_box(u: Floats) -> Floats:
            shares, signs = boundary.extended(u, Enclosure(0.0, 1.0))
            return signs * function(box.nearest(box.low + box.width * shares, math.inf))

        super().__init__(on_unit_box, dim)
        self._boundary, self._box = boundary, box

    def __call__(self, deviation: Floats, places: Floats) -> Floats:
        deviation, u = deviation / self._box.width, (places - self._box.low) / self._box.width
        narrow, result = deviation < _WIDE, np.empty(len(u))
        result[narrow] = super().__call__(deviation[narrow], np.clip(u[narrow], 0.0, 1.0))
        rows, frequencies = np.flatnonzero(~narrow), self._boundary.frequencies(_MODES)
        for block in (rows[k : k + _BLOCK] for k in range(0, len(rows), _BLOCK)):
            decay = np.exp(-np.outer(deviation[block] ** 2 - _WIDE**2, frequencies**2 / 2))
            total = np.broadcast_to(self._coefficients, (len(block), *self._coefficients.shape))
            for axis in u[block].T:
                total = np.einsum("nk...,nk->n...", total, decay * self._boundary.modes(axis, _MODES))
            result[block] = total
        return result

    def _width(self, scale: Ints) -> Floats:
        return 1 / np.round(1 / super()._width(scale))

    @functools.cached_property
    def _coefficients(self) -> Floats:
        """Of the function at the deviation `_WIDE`, which is so smooth that a few values fix them."""
        nodes = (np.arange(_MODES) + 0.5) / _MODES
        grid = np.stack(np.meshgrid(*[nodes] * self._dim, indexing="ij"), axis=-1).reshape(-1, self._dim)
        values = super().__call__(np.full(len(grid), _WIDE), grid).reshape([_MODES] * self._dim)
        modes = self._boundary.modes(nodes, _MODES)
        for _ in range(self._dim):  # the modes are orthogonal on these nodes
            values = np.einsum("j...,jk->...k", values, modes / (modes**2).sum(axis=0))
        return values


@dataclass(frozen=True)
class BoxWaveFlow(FreeTerm):
    """d'Alembert's solution for a string that starts at rest in the shape that `start` gives."""

    key, depends_on_time = "initial", True

    start: HeatFlow
    speed: float
    boundary: Boundary
    box: Enclosure

    def __post_init__(self) -> None:
        value = self.start.constant
        vars(self)["constant"] = None if value and self.boundary.absorbs else value

    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        places = as_places(x, 1)
        times = np.maximum(np.broadcast_to(t, len(places)), 0.0)
        waves = (self.boundary.extended(places + way * self.speed * times[:, None], self.box) for way in (1, -1))
        total = sum(signs * self.start.given(times, folded) for folded, signs in waves) / 2
        on_wall = (places[:, 0] <= self.box.low) | (places[:, 0] >= self.box.high)
        return np.where(on_wall & self.boundary.absorbs & (times > 0), 0.0, total)

    def latex(self) -> str:
        return rf"\partial_t \int G(t,x;0,y)\,u_0(y)\,dy,\ u_0(x) = {self.start.condition_latex()}"

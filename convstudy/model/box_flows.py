"""The solution without noise on a box, from an initial condition u0. It serves as the free term Y0.

By the method of images, it is the solution on all of space that starts from u0 continued across the walls.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.boundaries import Boundary
from convstudy.model.domain import Enclosure, Region
from convstudy.model.space_time import FreeTerm, HeatFlow
from convstudy.numerics.arrays import Floats, Ints, as_places
from convstudy.numerics.cubature import Integrand
from convstudy.numerics.peaks import Peak
from convstudy.numerics.smoothing import GaussianSmoother, Growth, OutOfReach

# From the standard deviation _WIDE on, in box widths, _MODES eigenfunctions per axis leave an error of about e^(−50).
_WIDE, _MODES = 0.23, 14
_BLOCK = 4096
_UNIT = Enclosure(0.0, 1.0)


@dataclass(frozen=True)
class BoxHeatFlow(HeatFlow):
    """The solution of the heat equation on a box, from u0 and with a boundary condition."""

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

    def _smoother(self, function: Integrand) -> GaussianSmoother:
        return _BoxSmoother(function, self.boundary, self.box)

    def rough(self, t: Floats, x: Floats) -> Floats:
        """A cheap approximation. At late times u0 would be a poor one, and the eigenfunction series is used."""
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
    """Gaussian smoothing on a box: by images below the standard deviation `_WIDE`, and by eigenfunctions above it.

    The continuation of u0 has a step or a kink at each wall, so the quadrature's cells are aligned with the walls.
    """

    _shift = 0.0

    def __init__(self, function: Integrand, boundary: Boundary, box: Enclosure) -> None:
        super().__init__(function)
        self._boundary, self._box = boundary, box
        self.growth = Growth(Integrand(self._unsmoothed, function.dim))

    def __call__(self, deviation: Floats, places: Floats) -> Floats:
        low, width = self._box.low, self._box.width
        try:
            return self._on_unit_box(deviation / width, (places - low) / width)
        except OutOfReach as failure:
            raise OutOfReach(failure.deviation * width, low + failure.place * width) from None

    def _on_unit_box(self, deviation: Floats, u: Floats) -> Floats:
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

    def _unsmoothed(self, places: Floats) -> Floats:
        shares, signs = self._boundary.extended(places, _UNIT)
        return signs * self._function(self._box.nearest(self._box.low + self._box.width * shares, math.inf))

    def _weights(self, cells: Ints) -> tuple[Floats, Floats, Floats]:
        """The quadrature weights of the cells. A cell beyond a wall takes those of its image in the box."""
        width = self._width(cells[:, :1])
        centres = (cells[:, 1:] + 0.5) * width
        (folded, way), signs = self._boundary.fold(centres, _UNIT), self._boundary.extended(centres, _UNIT)[1]
        weights, size, gap = super()._weights(np.hstack([cells[:, :1], (folded / width).astype(np.int64)]))
        for axis, reflected in enumerate(way.T < 0):
            weights[reflected] = np.flip(weights[reflected], 1 + axis)
        return weights * signs.reshape(-1, *[1] * self._dim), size, gap

    def _corners(self, scale: Ints, index: Ints) -> Floats:
        return self._box.nearest(self._box.low + self._box.width * super()._corners(scale, index), math.inf)

    def _width(self, scale: Ints) -> Floats:
        return 1 / np.round(1 / super()._width(scale))

    @functools.cached_property
    def _coefficients(self) -> Floats:
        """The eigenfunction coefficients of u0 smoothed to `_WIDE`, which `_MODES` values per axis determine."""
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

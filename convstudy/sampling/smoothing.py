"""The amounts of the smoothed noise φ∗ΔΛ in the cells of a grid, with a box's walls or on all of space.

φ is a mixture of Gaussians, and a Gaussian is a product over the axes. So each formula here is a sum of such products.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import fft, special

from convstudy.model.boundaries import Boundary
from convstudy.model.correlation import Correlation
from convstudy.numerics.arrays import Floats, Ints
from convstudy.refusal import Inadmissible

_TOLERANCE, _NEGLECTED = 1e-7, 1e-10  # of a jump's mass: for the mixture, and in the tails of one of its Gaussians
_RESOLVED = 1e-2  # the share of a cell's width down to which the mixture follows a pole of φ
_FLAT = 2.2  # a Gaussian whose deviation is so many widths of the box has only its constant mode left
_MOST_PADDING = 16  # in widths of the grid


@dataclass(frozen=True, eq=False)
class Smoothing:
    """φ∗ on the cube of this `width`, for cells that are about `h` wide. Without `walls`, what leaves it is lost."""

    correlation: Correlation
    walls: Boundary | None
    dim: int
    width: float
    h: float

    def of_jumps(self, edges: Floats, x: Floats, z: Floats, slots: Ints, count: int) -> Floats:
        """Σ z·∫φ(y, x) dy over each cell, summed over the jumps of each of `count` slots: an array (count, cells…).

        The cells lie between the `edges` on each axis, which span the cube's width.
        """
        from convstudy.sampling.profile_masses import NORMAL_LAW, add_masses

        cells, walls = len(edges) - 1, self.walls
        period = 0.0 if walls is None else self.width * (1 + abs(walls.image))
        masses, jumps = np.zeros((count, cells ** (self.dim - 1), cells)), np.column_stack([z, x])
        box = np.array(edges), period, float(walls.image if walls else 0)
        add_masses(*box, self._gaussians, NORMAL_LAW, jumps, slots.astype(np.int64), np.zeros((2, cells)), masses)
        return masses.reshape(count, *[cells] * self.dim)

    def of_drift(self, values: Floats) -> Floats:
        """The cell means of φ∗f, for an f with these values on equal cells. The last axes are those of space."""
        return self._filtered(values, False)

    def of_white_noise(self, values: Floats) -> Floats:
        """The same from the cell means of white noise, which do not determine it.

        So their multiplier is the root of that of φ∗φ. The result then has exactly the law of the smoothed noise's
        means, and a coarser grid's sums have the same law whichever finer grid they come from.
        """
        return self._filtered(values, True)

    @cached_property
    def cells_per_jump(self) -> float:
        """For how many cells on an axis a jump needs the normal law, over all Gaussians and their images."""
        lengths = 2 * self._gaussians[:, 2]
        return float((2 + (lengths if self.walls else np.minimum(lengths, self.width)) / self.h).sum())

    @cached_property
    def _gaussians(self) -> Floats:
        """A row for each: its weight, its deviation, and how far it reaches."""
        variances, weights = self.correlation.mixture((_RESOLVED * self.h) ** 2, _TOLERANCE)
        deviations = np.minimum(np.sqrt(variances), _FLAT * self.width if self.walls else math.inf)
        reaches = -special.ndtri(np.minimum(_NEGLECTED / weights, 0.5)) * deviations
        return np.column_stack([weights, deviations, reaches])[reaches > 0]

    def _filtered(self, values: Floats, is_white: bool) -> Floats:
        cells, axes, walls = values.shape[-1], tuple(range(-self.dim, 0)), self.walls
        if walls and walls.image:
            forth, back = (fft.dstn, fft.idstn) if walls.absorbs else (fft.dctn, fft.idctn)
            return back(forth(values, axes=axes) * self._multiplier(cells, cells, is_white), axes=axes)
        period = cells if walls else self._padded(cells)
        spectrum = fft.rfftn(values, [period] * self.dim, axes)
        spectrum *= self._multiplier(cells, period, is_white)[..., : period // 2 + 1]
        return fft.irfftn(spectrum, [period] * self.dim, axes)[(..., *[slice(cells)] * self.dim)]

    def _padded(self, cells: int) -> int:
        """The cells of a circle so long that nothing comes around it."""
        padding = self._gaussians[:, 2].max() / self.width
        if padding > _MOST_PADDING:
            raise Inadmissible(
                f"With a drift or white noise, a grid of the width {self.width:g} is too narrow for "
                f"correlation.length={self.correlation.length:g}. Raise levels.radius."
            )
        return fft.next_fast_len(cells + math.ceil(padding * cells) + 8)

    def _multiplier(self, cells: int, period: int, is_white: bool) -> Floats:
        if (key := (cells, is_white)) not in self._multipliers:
            step, walls = self.width / cells, self.walls
            angles = walls.frequencies(cells) / cells if walls and walls.image else 2 * math.pi * fft.fftfreq(period)
            correlation = self.correlation.squared if is_white else self.correlation
            variances, weights = correlation.mixture((_RESOLVED * step) ** 2)
            on_axis = np.array([*map(partial(_between_cells, angles), np.sqrt(variances) / step)])
            total = weights @ on_axis if self.dim == 1 else (weights * on_axis.T) @ on_axis
            self._multipliers[key] = np.sqrt(total) if is_white else total
        return self._multipliers[key]

    @cached_property
    def _multipliers(self) -> dict[tuple[int, bool], Floats]:
        return {}


def _between_cells(angles: Floats, deviation: float) -> Floats:
    """The multiplier from values on unit cells to the cell means of their convolution with a Gaussian.

    It is Σ e^(−deviation²·k²/2)·sinc²(k/2) over the aliases k of an angle. For a narrow Gaussian the Poisson sum of
    that is shorter. It has the second differences of E(deviation·N − |j|)⁺, for a standard normal N.
    """
    if deviation > 1 / 3:
        k = angles + 2 * math.pi * np.arange(-4, 5)[:, None]
        return (np.exp(-((deviation * k) ** 2) / 2) * np.sinc(k / (2 * math.pi)) ** 2).sum(axis=0)
    j = np.abs(np.arange(-3, 4))
    excess = deviation * np.exp(-((j / deviation) ** 2) / 2) / math.sqrt(2 * math.pi) - j * special.ndtr(-j / deviation)
    return 1 - 4 * np.sin(angles / 2) ** 2 * (excess @ np.cos(np.outer(j, angles)))

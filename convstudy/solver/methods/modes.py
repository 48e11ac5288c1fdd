"""The Laplacian's eigenfunctions on a box, and fast transforms between their coefficients and values on a grid.

At a grid's nodes they are the eigenvectors of central differences too, so both built-in grid methods use them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
from scipy import fft

from convstudy.model.boundaries import Boundary
from convstudy.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Modes:
    """The first `count` eigenfunctions on [low, low + width], of norm 1: sines, cosines, or on a circle sin + cos.

    Coefficients and values have the paths on their first axis, and then one axis for each of space.
    """

    boundary: Boundary
    low: float
    width: float
    count: int
    alternating: bool = False
    """Whether the last cosine is ±1 at all nodes, and has the norm 1 on them."""

    @classmethod
    def of_nodes(cls, boundary: Boundary, low: float, width: float, cells: int) -> "Modes":
        """One mode for each node of a grid of so many cells, except the nodes that the walls hold at 0."""
        return cls(boundary, low, width, cells + boundary.image, boundary.image > 0)

    @cached_property
    def _numbers(self) -> Ints:
        k = np.arange(self.count)
        return k + self.boundary.absorbs if self.boundary.image else np.where(2 * k < self.count, k, k - self.count)

    @cached_property
    def frequencies(self) -> Floats:
        """The eigenvalues are −frequency²."""
        return self._numbers * math.pi / self.width * (1 if self.boundary.image else 2)

    def squares(self, dim: int) -> Floats:
        """|k|² of their products, with an axis for each of space."""
        return reduce(np.add.outer, [self.frequencies**2] * dim)

    @cached_property
    def heights(self) -> Floats:
        """The largest value of each."""
        is_flat = (self._numbers == 0) | (self.alternating & (self._numbers == self.count - 1))
        return np.sqrt(np.where(is_flat, 1, 2) / self.width)

    def __call__(self, x: Floats) -> Floats:
        """Their values at coordinates (n,), as (n, count)."""
        angles = np.multiply.outer(x - self.low, self.frequencies)
        if self.boundary.absorbs:
            inside = np.abs((x - self.low) / self.width - 0.5) < 0.5 - 1e-15
            return np.sin(angles) * self.heights * inside[:, None]
        shift = 0.0 if self.boundary.image else np.where(self._numbers == 0, 0.0, math.pi / 4)
        return np.cos(angles - shift) * self.heights

    @property
    def integrals(self) -> Floats:
        """The integral of each over the axis."""
        middle = self(np.array([self.low + self.width / 2]))[0]
        return middle * self.width * np.sinc(self.frequencies * self.width / (2 * math.pi))

    def coefficients(self, values: Floats, cells: int) -> Floats:
        """The projection of values at the nodes of so many cells."""
        for axis in range(1, values.ndim):
            values = self._analysed(values.swapaxes(axis, -1), cells).swapaxes(axis, -1)
        return values

    def of_cell_means(self, values: Floats) -> Floats:
        """The projection of values on equal cells, by the midpoint rule. It keeps white noise white."""
        for axis in range(1, values.ndim):
            values, h = values.swapaxes(axis, -1), self.width / values.shape[axis]
            if self.boundary.image:
                sums = (fft.dst if self.boundary.absorbs else fft.dct)(values)[..., : self.count] * (self.heights / 2)
            else:
                spectrum = fft.fft(values)[..., self._numbers] * np.exp(-0.5j * h * self.frequencies)
                sums = (spectrum.real - spectrum.imag) / math.sqrt(self.width)
            values = (sums * h).swapaxes(axis, -1)
        return values

    def values(self, coefficients: Floats, cells: int) -> Floats:
        """The values of a series at the nodes of so many cells."""
        for axis in range(1, coefficients.ndim):
            coefficients = self._summed(coefficients.swapaxes(axis, -1), cells).swapaxes(axis, -1)
        return coefficients

    def _analysed(self, values: Floats, cells: int) -> Floats:
        transform, slots, _, scale = self._transforms(cells)
        return transform(values[..., 1:-1] if self.boundary.absorbs else values)[..., slots] * scale

    def _summed(self, coefficients: Floats, cells: int) -> Floats:
        transform, slots, scale, _ = self._transforms(cells)
        padded = np.zeros((*coefficients.shape[:-1], cells + abs(self.boundary.image)))
        free = padded[..., 1:-1] if self.boundary.absorbs else padded
        free[..., slots] = coefficients * scale
        free[...] = transform(free)
        return padded

    def _transforms(self, cells: int) -> tuple[Callable[[Floats], Floats], Ints | slice, Floats, Floats]:
        """A transform that is its own inverse up to a factor, the modes' places in it, and the factors both ways."""
        if cells not in self._known:
            h, slots = self.width / cells, slice(self.count)
            if self.boundary.image:
                transform = partial(fft.dst if self.boundary.absorbs else fft.dct, type=1)
                summing = self.heights * np.where(self._numbers % cells == 0, 1.0, 0.5)
                self._known[cells] = transform, slots, summing, self.heights * h / 2
            else:
                scale = np.full(self.count, self.width**-0.5)
                self._known[cells] = _hartley, slots if cells == self.count else self._numbers, scale, scale * h
        return self._known[cells]

    @cached_property
    def _known(self) -> dict[int, tuple[Callable[[Floats], Floats], Ints | slice, Floats, Floats]]:
        return {}


def _hartley(values: Floats) -> Floats:
    spectrum = fft.fft(values)
    return spectrum.real - spectrum.imag

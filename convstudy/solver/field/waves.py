"""The sines and cosines in which the field is held, since the heat equation only damps each of them.

A function f has the coefficients c_j = ∫ f·wave_j, and is the sum of weight_j·c_j·wave_j. We call weight_j·c_j an
amplitude. In two dimensions a mode is a product of two waves. Arrays of amplitudes or of values on a grid have the
shape (columns, rows, n), with a single row in one dimension.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.model.boundaries import BOUNDARIES, Boundary
from convstudy.numerics.arrays import Floats

_MOST_VALUES = 2**22  # of waves at places, held at once


@dataclass(frozen=True)
class Waves:
    """The first `count` waves of an axis. The frequency k of the wave n solves

        n·π = width·k + stretch·asinh(k/knee).

    Without a stretch they are the eigenfunctions of the interval from `low` on. With one they stand for the whole
    line: the sum over them is the trapezoidal rule in n for Fourier's integral. It repeats the frequency k with the
    period width + stretch/√(k² + knee²), which is long only for the low frequencies that heat carries far.
    """

    boundary: Boundary
    low: float
    width: float
    count: int
    stretch: float = 0.0
    knee: float = 1.0

    @property
    def has_walls(self) -> bool:
        return not self.stretch

    def frequency(self, n: Floats) -> Floats:
        """Newton's method converges from below, since the right side of the equation is concave."""
        k = np.zeros(len(n))
        for _ in range(1 if self.has_walls else 16):
            k += (n * math.pi - self.width * k - self.stretch * np.arcsinh(k / self.knee)) / self._period(k)
        return k

    def _period(self, k: Floats) -> Floats:
        return self.width + self.stretch / np.hypot(k, self.knee)

    @cached_property
    def frequencies(self) -> Floats:
        return self.frequency(np.rint(self.boundary.frequencies(self.count) / math.pi))

    @cached_property
    def weights(self) -> Floats:
        return np.where(self.frequencies > 0, 2.0, 1.0) / self._period(self.frequencies)

    @cached_property
    def _phases(self) -> Floats:
        """0 for a sine and π/2 for a cosine, in the order of `Boundary.modes`."""
        is_sine = np.full(self.count, self.boundary.absorbs) if self.boundary.image else np.arange(self.count) % 2 == 1
        return np.where(is_sine, 0.0, math.pi / 2)

    def at(self, x: Floats, count: int) -> Floats:
        """The first waves at several sets of coordinates (sets, n), with the shape (sets, count, n)."""
        from convstudy.solver.field import loops

        values = np.empty((len(x), count, x.shape[1]))
        loops.fill_waves(values, x - self.low, self.frequencies, self._phases)
        return values

    def series(self, amplitudes: Floats, x: Floats) -> Floats:
        """The sums (columns, m) of the amplitudes times their modes, at the places x (m, d)."""
        count, values = amplitudes.shape[-1], np.empty((len(amplitudes), len(x)))
        at_once = max(1, _MOST_VALUES // (count * len(amplitudes)))
        for first in range(0, len(x), at_once):
            waves = self.at(np.ascontiguousarray(x[first : first + at_once].T), count)
            rows = amplitudes @ waves[-1]
            values[:, first : first + at_once] = rows[:, 0] if len(waves) == 1 else (rows * waves[0]).sum(axis=1)
        return values


@functools.lru_cache(maxsize=64)
def _shared(waves: Waves) -> Waves:
    """An equal object whose frequencies may be known already."""
    return waves


def on_interval(boundary: Boundary, low: float, width: float, count: int) -> Waves:
    return _shared(Waves(boundary, low, width, count))


def on_line(distance: float, spread: float, digits: int, count: int) -> Waves:
    """Waves that give heat's flow over this `distance` to within e^(−digits), until √(diffusivity·lag) is `spread`.

    Shifting the integral to the rays arg k = ±π/4 bounds the rule's error by about e^(−stretch·π/4). The numbers are
    rounded up, so that many paths share their waves.
    """
    stretch = 1.5 * digits
    width = 2 ** (math.ceil(6 * math.log2(distance)) / 6)
    travelled = 2.0 ** math.ceil(math.log2(max(2 * math.sqrt(digits) * spread, 1e-3 * width)))
    return _shared(Waves(BOUNDARIES["periodic"], 0.0, width, count, stretch, stretch / travelled))


def on_modes(values: Floats, dim: int, combine: np.ufunc) -> Floats:
    """From a value for each wave, one for each mode (rows, n): the sum or the product over the axes."""
    return values[None] if dim == 1 else combine.outer(values, values)


def transformed(array: Floats, matrices: Sequence[Floats]) -> Floats:
    """Multiply each axis of space of (…, columns, rows, n) by its matrix (…, n, n′)."""
    if len(matrices) == 1:
        return (array[..., 0, :] @ matrices[0])[..., None, :]
    return matrices[0].swapaxes(-1, -2)[..., None, :, :] @ array @ matrices[1][..., None, :, :]


def places_of(axes: Sequence[Floats]) -> Floats:
    """The nodes (…, rows, n, d) of the grid with these coordinates (…, n) on each axis."""
    if len(axes) == 1:
        return axes[0][..., None, :, None]
    return np.stack(np.broadcast_arrays(axes[0][..., :, None], axes[1][..., None, :]), axis=-1)

"""The box whose eigenfunctions hold the field, and quadrature rules for ∫ f(y)·φ(y, ξ) dy around a jump's place ξ."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from convstudy.model.boundaries import Boundary
from convstudy.model.correlation import Correlation, Mixture
from convstudy.numerics.arrays import Floats

NODES = [math.ceil(4 * 1.25**k) for k in range(34)]
"""The numbers of nodes that a panel may have."""


@dataclass(frozen=True)
class Box:
    """A cube from the corner `low` on. Unless it `is_real`, it stands for all of space, and its walls are far away."""

    boundary: Boundary
    low: tuple[float, ...]
    width: float
    is_real: bool

    def frequencies(self, count: int) -> Floats:
        return self.boundary.frequencies(count) / self.width

    def modes(self, axis: int, x: Floats, count: int) -> Floats:
        """The first eigenfunctions of an axis at the coordinates x, (count, *x.shape)."""
        from convstudy.solver.field.loops import fill_modes

        out = np.empty((count + 4, x.size))
        fill_modes(out, x.ravel(), self.low[axis], self.width, self.boundary.image)
        return out[:count].reshape(count, *x.shape)

    def series(self, coefficients: Floats, x: Floats) -> Floats:
        """The values (L, m) of coefficients (L, rows, modes) at the places x (m, d)."""
        count, values = coefficients.shape[-1], []
        for some in np.array_split(x, 1 + len(x) * count * len(coefficients) // 2**22):
            sums = coefficients @ self.modes(-1, some[:, -1], count)
            values.append(sums[:, 0] if x.shape[1] == 1 else (sums * self.modes(0, some[:, 0], count)).sum(axis=1))
        return np.hstack(values)


def transformed(array: Floats, matrices: Sequence[Floats]) -> Floats:
    """Multiply each axis of space of (…, L, rows, n) by its matrix (…, n, n′). In one dimension there is one row."""
    if len(matrices) == 1:
        return (array[..., 0, :] @ matrices[0])[..., None, :]
    return matrices[0].swapaxes(-1, -2)[..., None, :, :] @ array @ matrices[1][..., None, :, :]


def places_of(axes: Sequence[Floats]) -> Floats:
    """The nodes (…, rows, n, d) of the grid with these coordinates (…, n) on each axis."""
    if len(axes) == 1:
        return axes[0][..., None, :, None]
    return np.stack(np.broadcast_arrays(axes[0][..., :, None], axes[1][..., None, :]), axis=-1)


@dataclass(frozen=True)
class Profile:
    """Rules for φ with a relative error of e^(−digits). Each is a pair: Gauss–Legendre rules of two successive sizes.

    The panels start at ξ, where Matérn's φ is not smooth, and end at a wall or where φ is negligible.
    """

    correlation: Correlation
    dim: int
    digits: int

    @cached_property
    def _mixture(self) -> Mixture:
        """The Gaussians that it joins into one have a negligible mass."""
        error = math.exp(-self.digits)
        blur = self.correlation.length**2 * min(1.0, error ** (2 / self.correlation.smoothness - 1 / 3))
        return self.correlation.mixture(blur, error)

    @cached_property
    def reach(self) -> float:
        """The distance on each axis beyond which φ has a negligible mass."""
        variances, weights = self._mixture
        distances = self.correlation.length * np.geomspace(1, 300, 200)
        beyond = self.dim * special.erfc(distances[:, None] / np.sqrt(2 * variances)) @ weights
        return float(distances[np.argmax(beyond <= math.exp(-self.digits))])

    @cached_property
    def _power(self) -> int:
        """With nodes that crowd like u^power, n of them miss a singularity of order s by n^(−2·power·s)."""
        order = self.correlation.smoothness
        return 1 if self.dim == 1 and order % 2 == 0 else max(1, math.ceil((1 + self.digits / 4.5) / order))

    def nodes_for(self, frequency: Floats, width: float) -> Floats:
        """About how many nodes a panel needs for waves of this frequency, in a box of this width."""
        of_profile = self.digits * (0.55 + 0.25 * (self._power - 1))
        return of_profile + frequency * min(self.reach, 0.8 * width) * (0.2 if self._power == 1 else 0.25)

    def rule(self, box: Box, place: Sequence[float], size: int, is_seamless: bool) -> tuple[list[Floats], Floats]:
        """Coordinates (2, n) on each axis and weights (2, 1, rows, n), with NODES[size] nodes in a panel.

        Unless f `is_seamless`, a panel also ends where a periodic box closes.
        """
        inside = [x - low for x, low in zip(place, box.low, strict=True)]
        if not box.is_real or self.reach < min(*inside, box.width - max(inside)):
            offsets, weights = self._free_rule(size)
            return [x + offsets for x in place], weights
        axes, factors = [], []
        for x, low in zip(inside, box.low, strict=True):
            if box.boundary.image:
                panels = [(0.0, -min(x, self.reach)), (0.0, min(box.width - x, self.reach))]
            else:
                side, seam = min(box.width / 2, self.reach), -x if 2 * x < box.width else box.width - x
                end = math.copysign(side, seam)
                panels = [(0.0, -end), *([(0.0, end)] if is_seamless or abs(seam) > side else [(0, seam), (seam, end)])]
            offsets, factor = self._on_panels(panels, size, x, box.width, box.boundary.image)
            axes.append(low + (x + offsets if box.boundary.image else (x + offsets) % box.width))
            factors.append(factor)
        return axes, self._joined(factors)

    @functools.lru_cache(maxsize=128)  # noqa: B019  (`profile` keeps the objects anyway)
    def _free_rule(self, size: int) -> tuple[Floats, Floats]:
        offsets, factor = self._on_panels([(0.0, -self.reach), (0.0, self.reach)], size, 0.0, 1e3 * self.reach, 0)
        return offsets, self._joined([factor] * self.dim)

    def _on_panels(
        self, panels: Sequence[tuple[float, float]], size: int, place: float, width: float, image: int
    ) -> tuple[Floats, Floats]:
        """The nodes' offsets from ξ, and their weights for each Gaussian of the mixture, (2, Gaussians, n)."""
        from convstudy.solver.field.loops import add_gaussians

        nodes, weights = _graded(size, self._power)
        offsets = np.concatenate([start + (end - start) * nodes for start, end in panels], axis=1)
        weights = np.concatenate([abs(end - start) * weights for start, end in panels], axis=1)
        variances = np.minimum(self._mixture.variances, 8 * width**2)  # a wider Gaussian is as flat as this one
        densities = np.zeros((len(variances), offsets.size))
        add_gaussians(densities, variances, offsets.ravel(), place, width, image)
        densities *= weights.ravel()
        return offsets, densities.reshape(len(variances), 2, -1).swapaxes(0, 1)

    def _joined(self, factors: list[Floats]) -> Floats:
        weights = self._mixture.weights
        first = weights[None] if self.dim == 1 else factors[0].swapaxes(1, 2) * weights
        return (first @ factors[-1])[:, None]


profile = functools.lru_cache(maxsize=256)(Profile)


@functools.cache
def _graded(size: int, power: int) -> tuple[Floats, Floats]:
    """Two rules on [0, 1] in the variable u^power/(u + ¼)^(power − 1). The smaller is padded with weights of 0."""
    nodes, weights = np.full((2, NODES[size]), 0.5), np.zeros((2, NODES[size]))
    for row, count in enumerate((NODES[size], NODES[size - 1])):
        u, w = special.roots_sh_legendre(count)
        nodes[row, :count] = r = u * (1.25 * u / (u + 0.25)) ** (power - 1)
        weights[row, :count] = w * r * (power / u - (power - 1) / (u + 0.25))
    return nodes, weights

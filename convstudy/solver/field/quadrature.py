"""Quadrature rules for ∫ f(y)·φ(y, ξ) dy around a jump's place ξ."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from convstudy.model.correlation import Correlation, Mixture
from convstudy.numerics.arrays import Floats
from convstudy.solver.field import loops
from convstudy.solver.field.waves import Waves

NODES = [math.ceil(4 * 1.25**size) for size in range(34)]
"""The number of nodes in a panel, for each size of a rule."""

Panel = tuple[float, float]


class Rules(NamedTuple):
    """A rule and a smaller one that checks it: coordinates (2, n) on each axis, and weights (2, 1, rows, n)."""

    axes: list[Floats]
    weights: Floats


@dataclass(frozen=True)
class Profile:
    """Gauss–Legendre rules for φ with a relative error of e^(−digits).

    The panels start at ξ, where Matérn's φ is not smooth, and end at a wall or where φ is negligible.
    """

    correlation: Correlation
    dim: int
    digits: int

    @cached_property
    def _mixture(self) -> Mixture:
        """The narrow Gaussians that it joins into one have a negligible mass."""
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
    def _grading(self) -> int:
        """With nodes that crowd like u^grading, n of them miss a singularity of order s by n^(−2·grading·s)."""
        order = self.correlation.smoothness
        if self.dim == 1 and order % 2 == 0:  # φ is smooth on either side of ξ
            return 1
        return max(1, math.ceil((1 + self.digits / 4.5) / order))

    def nodes_for(self, frequency: Floats, width: float) -> Floats:
        """A first guess of the nodes that a panel needs for waves of this frequency, on an axis of this width."""
        of_profile = self.digits * (0.7 + 0.4 * (self._grading - 1))
        return of_profile + frequency * min(self.reach, 0.8 * width) * (0.23 if self._grading == 1 else 0.3)

    def rules(self, waves: Waves, place: Sequence[float], size: int, has_seam: bool) -> Rules:
        """The rules of a size around ξ = `place`. If f `has_seam`, it may jump where a periodic box closes."""
        low, width = waves.low, waves.width
        if not waves.has_walls or low + self.reach < min(place) <= max(place) < low + width - self.reach:
            offsets, weights = self._far_from_walls(size)
            return Rules([x + offsets for x in place], weights)
        axes, factors, image = [], [], waves.boundary.image
        for x in (coordinate - low for coordinate in place):
            if image:
                panels = [(0.0, -min(x, self.reach)), (0.0, min(width - x, self.reach))]
            else:
                panels = self._periodic_panels(x, width, has_seam)
            offsets, factor = self._on_panels(panels, size, x, width, image)
            axes.append(low + (x + offsets if image else (x + offsets) % width))
            factors.append(factor)
        return Rules(axes, self._joined(factors))

    def _periodic_panels(self, x: float, width: float, has_seam: bool) -> list[Panel]:
        seam = -x if 2 * x < width else width - x
        end = math.copysign(min(width / 2, self.reach), seam)
        if has_seam and abs(seam) < abs(end):
            return [(0.0, -end), (0.0, seam), (seam, end)]
        return [(0.0, -end), (0.0, end)]

    @functools.lru_cache(maxsize=128)  # noqa: B019  (`profile` keeps the objects anyway)
    def _far_from_walls(self, size: int) -> tuple[Floats, Floats]:
        offsets, factor = self._on_panels([(0.0, -self.reach), (0.0, self.reach)], size, 0.0, 1e3 * self.reach, 0)
        return offsets, self._joined([factor] * self.dim)

    def _on_panels(
        self, panels: list[Panel], size: int, place: float, width: float, image: int
    ) -> tuple[Floats, Floats]:
        """The nodes' offsets from ξ (2, n), and their weights for each Gaussian of the mixture (2, Gaussians, n)."""
        nodes, weights = _graded(size, self._grading)
        offsets = np.concatenate([start + (end - start) * nodes for start, end in panels], axis=1)
        weights = np.concatenate([abs(end - start) * weights for start, end in panels], axis=1)
        variances = np.minimum(self._mixture.variances, 8 * width**2)  # a wider Gaussian is as flat as this one
        densities = np.zeros((len(variances), offsets.size))
        loops.add_gaussians(densities, variances, offsets.ravel(), place, width, image)
        densities *= weights.ravel()
        return offsets, densities.reshape(len(variances), 2, -1).swapaxes(0, 1)

    def _joined(self, factors: list[Floats]) -> Floats:
        """Sum over the mixture. Each of its Gaussians is a product over the axes."""
        shares = self._mixture.weights
        rows = shares[None] if self.dim == 1 else factors[0].swapaxes(1, 2) * shares
        return (rows @ factors[-1])[:, None]


profile = functools.lru_cache(maxsize=256)(Profile)


@functools.cache
def _graded(size: int, grading: int) -> tuple[Floats, Floats]:
    """Two rules on [0, 1], with the nodes u·(1.25·u/(u + ¼))^(grading − 1). The smaller is padded with weights of 0."""
    nodes, weights = np.full((2, NODES[size]), 0.5), np.zeros((2, NODES[size]))
    for row, count in enumerate((NODES[size], NODES[size - 1])):
        u, w = special.roots_sh_legendre(count)
        nodes[row, :count] = r = u * (1.25 * u / (u + 0.25)) ** (grading - 1)
        weights[row, :count] = w * r * (grading / u - (grading - 1) / (u + 0.25))
    return nodes, weights

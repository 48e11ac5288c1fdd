"""White noise on a lattice: the nodes that stand for one cell, and their normals on several coupled meshes."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.power_integrals import hurwitz_zeta
from convstudy.sampling.last_step import PowerLaw

_FLAT = 1e-3  # a power of the lag below which one node gets the last cell's variance to 0.1%


class CellRule:
    """One node for each cell, which carries the cell's increment from the kernel's own delay on.

    In general a cell has a node for each of the `shares` of its variance, and each node an independent normal.
    """

    shares = np.ones(1)

    def delays(self, kernel: Kernel, mesh: float) -> Floats:
        """How long after the cell's start each node acts."""
        return np.array([kernel.lattice_for(mesh).delay])

    def coarser(self, normals: Floats, shape: tuple[int, ...]) -> Floats:
        """From the normals (P, *cells, nodes) of a finer mesh, those of the cells of this shape. The map is a
        projection in orthonormal coordinates, so they are standard and independent too."""
        sums = coarsened(normals, (len(normals), *shape, 1))
        return sums * math.sqrt(math.prod(shape) / math.prod(normals.shape[1:]))

    def finer(self, normals: Floats, shape: tuple[int, ...]) -> Floats:
        """The transpose of `coarser`: the mean of a finer mesh's normals, given these."""
        for axis, cells in enumerate(shape, start=1):
            ratio = cells // normals.shape[axis]
            normals = normals.repeat(ratio, axis) / math.sqrt(ratio)
        return normals


class HybridRule(CellRule):
    """Two nodes for each cell, for a kernel without space that is like lag^`power` at short lags.

    Their lags θ from the cell's end and their shares are a quadrature rule that is exact for 1, lag^power and its
    square. So the cell's increment and its integral against lag^power have their exact joint law, as in the hybrid
    scheme of Bennedsen, Lunde and Pakkanen (2017). One parameter is left. It makes Σ share·ζ(−2·power, θ) vanish, so
    that the sum of G² over all nodes has no error of the order mesh^(1 + 2·power).
    """

    def __init__(self, power: float) -> None:
        from scipy.optimize import brentq

        def lags(share: float) -> Floats:
            """Those at which lag^power has the mean and the variance that it has for a uniform lag."""
            odds = math.sqrt(share / (1 - share))
            return ((1 + np.array([odds, -1 / odds]) * power / math.sqrt(1 + 2 * power)) / (1 + power)) ** (1 / power)

        def excess(share: float) -> float:
            return float(np.array([1 - share, share]) @ hurwitz_zeta(-2 * power, lags(share)))

        share = brentq(excess, 0.3 * (power + 0.5), 0.7 * (power + 0.5), xtol=1e-16)
        self.shares, self._lags, self._power = np.array([1 - share, share]), lags(share), power
        quarters = (np.arange(3, -1, -1)[:, None] + self._lags).ravel() / 4
        # A cell keeps the increment of its four quarters, and the direction of their integral against lag^power.
        self._from_quarters = self._basis(np.tile(self.shares, 4) / 4, quarters).T @ self._basis(
            self.shares, self._lags
        )

    def _basis(self, shares: Floats, lags: Floats) -> Floats:
        """The functions 1 and lag^power on a cell's nodes, made orthonormal."""
        heights = lags**self._power
        centred = np.sqrt(shares) * (heights - shares @ heights)
        return np.array([np.sqrt(shares), centred / np.linalg.norm(centred)])

    def delays(self, kernel: Kernel, mesh: float) -> Floats:
        return mesh * (1 - self._lags)

    def coarser(self, normals: Floats, shape: tuple[int, ...]) -> Floats:
        while normals.shape[1] > shape[0]:
            normals = normals.reshape(len(normals), -1, 8) @ self._from_quarters
        return normals

    def finer(self, normals: Floats, shape: tuple[int, ...]) -> Floats:
        while normals.shape[1] < shape[0]:
            normals = (normals @ self._from_quarters.T).reshape(len(normals), -1, 2)
        return normals


def cell_rule(kernel: Kernel) -> CellRule:
    """The hybrid rule if there is no space and G is like lag^(H − ½), for an H in (0, 1) other than ½."""
    return _rule_for(0.0 if kernel.dim else PowerLaw(kernel, 1.0).exponent - 1)


@functools.cache
def _rule_for(power: float) -> CellRule:
    return HybridRule(power) if _FLAT < abs(power) < 0.5 else CellRule()


@dataclass(frozen=True, eq=False)
class WhiteNoise:
    """The normals of several columns, whose cells have the `shapes`. Those of coarser meshes follow from the finest's.

    `antithetic` maps the column of an antithetic path to that of a coarser level, and to the cells of that level whose
    noise it keeps. It reverses the sign of all the rest.
    """

    rule: CellRule
    shapes: Sequence[tuple[int, ...]]
    antithetic: Mapping[int, tuple[int, Bools]]

    def normals(self, seed: int, paths: Ints) -> list[Floats]:
        """For each column (P, n), with the n nodes in the order of their cells."""
        from convstudy.sampling.normals import normals

        rule, (finest, *others) = self.rule, sorted(set(self.shapes), reverse=True)
        drawn = normals(seed, paths, math.prod(finest) * len(rule.shares)).reshape(len(paths), *finest, -1)
        by_shape = {finest: drawn} | {shape: rule.coarser(drawn, shape) for shape in others}
        columns = [by_shape[shape] for shape in self.shapes]
        for column, (coarse, kept) in self.antithetic.items():
            means = rule.finer(columns[coarse] * kept.reshape(*self.shapes[coarse], 1), self.shapes[column])
            columns[column] = 2 * means - columns[column]
        return [each.reshape(len(paths), -1) for each in columns]


def coarsened(values: Floats, shape: tuple[int, ...]) -> Floats:
    """From values on fine cells, their sums over the coarse cells of a lattice with this shape."""
    split = [n for outer, whole in zip(shape, values.shape, strict=True) for n in (outer, whole // outer)]
    return values.reshape(split).sum(axis=tuple(range(1, 2 * len(shape), 2)))

"""The load ∫ψ_i·g that noise or a reaction puts on a mesh's hat functions, by quadrature on a finer mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.solver.methods.mesh import Mesh
from convstudy.solver.methods.modes import Modes

_MOST_DENSE_MODES = 80  # on an axis. Beyond, fast transforms beat products with matrices


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Its points are the nodes of `fine`, which refines the `mesh`. Values have a row for each point or node."""

    mesh: Mesh
    fine: Mesh

    def read(self, values: Floats) -> Floats:
        """From values at the nodes, those at the points."""
        return values if self.fine is self.mesh else self._reading @ values

    @cached_property
    def _reading(self) -> Any:
        matrix = self.mesh.interpolation(self.fine.grid.nodes)
        matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def of_masses(self) -> Any:
        """The matrix that gives the load of masses at the points."""
        return self._reading.T.tocsr()

    @cached_property
    def of_densities(self) -> Any:
        """The matrix that gives the load of a density which is linear between the points."""
        return (self.of_masses @ self.fine.mass).tocsr()


class WhiteQuadrature(Quadrature):
    """For the means of white noise on the points' cells. Its load must have a covariance close to the mass matrix."""

    @cached_property
    def of_densities(self) -> Any:
        """The consistent fine mass gives too little variance and the lumped one too much, so take their mean."""
        mass = self.fine.mass
        return (self.of_masses @ (mass + sparse.diags(mass @ np.ones(self.fine.size))) / 2).tocsr()


class Profiles(Quadrature):
    """A jump's profile φ(·, ξ) as masses at the points, and the share `unresolved` as a mass at ξ itself.

    The jump is shared among the corners of its fine element, which keeps its integral against each ψ_i, and is then
    smoothed in the eigenfunctions. For a smooth φ, the sharing widens the jump by a variance of δ²/6 on average, where
    δ is the points' distance. A sum over the points narrows a hat by just as much. So φ is never evaluated, and may be
    unbounded. As its length tends to 0, `unresolved` tends to 1.
    """

    @cached_property
    def unresolved(self) -> float:
        """What the multiplier has left at the highest frequency."""
        return float(self._multiplier.min())

    def masses(self, corners: Ints, shares: Floats, z: Floats, column: Ints) -> Floats:
        """The masses of jumps with these `fine.hats` and the sizes z, each added to its column."""
        size = self.fine.size
        slots, volumes = corners + size * column[:, None], self.fine.grid.cell_volumes
        shared = np.bincount(slots.ravel(), (shares * z[:, None]).ravel(), size * (column.max() + 1))
        return (self.smoothed(shared.reshape(-1, size) / volumes) * volumes).T

    def smoothed(self, values: Floats) -> Floats:
        """Each row, which holds a function at the points, convolved with φ less its unresolved share."""
        grid, modes = self.fine.grid, self._modes
        if self._few_modes:
            analysis, multiplier, synthesis = self._few_modes
            coefficients = analysis.T @ floats(values).reshape(-1, *grid.shape) @ analysis * multiplier
            return (synthesis @ coefficients @ synthesis.T).reshape(values.shape)
        coefficients = modes.coefficients(values.reshape(-1, *grid.shape), grid.cell_count_per_axis)
        coefficients *= self._multiplier - self.unresolved
        return modes.values(coefficients, grid.cell_count_per_axis).reshape(values.shape)

    @cached_property
    def _few_modes(self) -> tuple[Floats, Floats, Floats] | None:
        """In the plane, if φ has few modes: the two transforms along an axis as matrices, and the multiplier."""
        grid, multiplier = self.fine.grid, self._multiplier - self.unresolved
        if multiplier.ndim == 1 or (kept := multiplier.max(axis=1) > 1e-14).sum() > _MOST_DENSE_MODES:
            return None
        waves = self._modes(grid.axis_nodes)[:, kept]
        widths = grid.sum_over_cells(np.full(2 * grid.cell_count_per_axis, grid.h / 2), 0)
        return floats(widths[:, None] * waves), multiplier[np.ix_(kept, kept)], floats(waves)

    @cached_property
    def _modes(self) -> Modes:
        grid = self.fine.grid
        kernel: Any = grid.equation.kernel
        return Modes.of_nodes(kernel.wall_conditions, grid.extent[0], kernel.own_space.width, grid.cell_count_per_axis)

    @cached_property
    def _multiplier(self) -> Floats:
        equation = self.fine.grid.equation
        assert equation.correlation is not None
        return equation.correlation.multiplier(self._modes.squares(equation.dim))

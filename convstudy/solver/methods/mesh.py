"""Continuous, piecewise linear functions on a grid. In the plane, each square is cut along its rising diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from convstudy.numerics.arrays import Floats, Ints
from convstudy.sampling.grid import Grid

_DEGREE = {1: 63, 2: 9}  # by dimension, of the quadrature that projects a function


@dataclass(frozen=True, eq=False)
class Mesh:
    """The hat function ψ_i is 1 at the node i of the `grid`, and 0 at the others. scikit-fem assembles the matrices."""

    grid: Grid

    @property
    def size(self) -> int:
        """The number of nodes."""
        kernel = self.grid.equation.kernel
        return (self.grid.cell_count_per_axis + (not kernel.is_periodic)) ** kernel.dim

    @cached_property
    def unknowns(self) -> Ints:
        """The nodes that no wall holds at 0."""
        kernel: Any = self.grid.equation.kernel
        nodes = np.arange(self.size).reshape(self.grid.shape)
        return (nodes[(slice(1, -1),) * nodes.ndim] if kernel.wall_conditions.absorbs else nodes).ravel()

    def refined(self, parts: int) -> "Mesh":
        """The mesh with so many times the cells on each axis. Its functions include those of this one."""
        return Mesh(replace(self.grid, level=replace(self.grid.level, cells=parts * self.grid.cell_count_per_axis)))

    def hats(self, x: Floats) -> tuple[Ints, Floats]:
        """For places (k, d), the corners of their elements and the values of those corners' hats, both (k, d + 1)."""
        grid, count = self.grid, len(self.grid.axis_nodes)
        scaled = (x - grid.extent[0]) / grid.h
        cell = np.clip(np.floor(scaled), 0, grid.cell_count_per_axis - 1).astype(np.int64)
        within = scaled - cell
        if x.shape[1] == 1:
            return (cell + np.arange(2)) % count, np.hstack([1 - within, within])
        more, less, is_below = np.maximum(*within.T), np.minimum(*within.T), within[:, 0] > within[:, 1]
        corners = np.stack([cell, cell + np.column_stack([is_below, ~is_below]), cell + 1], axis=1) % count
        return corners[..., 0] * count + corners[..., 1], np.column_stack([1 - more, more - less, less])

    def interpolation(self, x: Floats) -> Any:
        """The sparse matrix of ψ_i(x), with a row for each place."""
        corners, values = self.hats(x)
        starts = np.arange(len(x) + 1) * corners.shape[1]
        return sparse.csr_matrix((values.ravel(), corners.ravel(), starts), (len(x), self.size))

    @property
    def mass(self) -> Any:
        """∫ψ_i·ψ_j."""
        return self._matrices[0]

    @property
    def stiffness(self) -> Any:
        """∫∇ψ_i·∇ψ_j."""
        return self._matrices[1]

    def projected(self, function: Any) -> Floats:
        """The L² projection of a function of places (k, d), by its values at the nodes."""
        from scipy.sparse.linalg import spsolve
        from skfem import LinearForm

        basis, inner = self._basis(_DEGREE[self.grid.equation.dim]), self.unknowns
        x = np.asarray(basis.global_coordinates())
        given = function(x.reshape(len(x), -1).T).reshape(x.shape[1:])
        load = self._joining(basis) @ LinearForm(lambda v, _: given * v).assemble(basis)
        values = np.zeros(self.size)
        values[inner] = spsolve(self.mass[inner][:, inner], load[inner])
        return values

    def _basis(self, degree: int) -> Any:
        import skfem

        axis = np.linspace(*self.grid.extent, self.grid.cell_count_per_axis + 1)
        mesh = skfem.MeshLine(axis) if self.grid.equation.dim == 1 else skfem.MeshTri.init_tensor(axis, axis)
        return skfem.Basis(mesh, mesh.elem(), intorder=degree)

    def _joining(self, basis: Any) -> Any:
        """The matrix that takes scikit-fem's nodes to the grid's. It joins the two walls of a periodic axis."""
        nodes = self.grid.node_index(basis.doflocs.T)
        return sparse.csr_matrix((np.ones(basis.N), (nodes, np.arange(basis.N))), (self.size, basis.N))

    @cached_property
    def _matrices(self) -> list[Any]:
        from skfem.models.poisson import laplace, mass

        basis = self._basis(2)
        joining = self._joining(basis)
        return [(joining @ form.assemble(basis) @ joining.T).tocsr() for form in (mass, laplace)]

"""Solving several grids, and exact solutions beside them, on the same noise."""

import math
from collections.abc import Sequence

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats, Ints
from convstudy.run.coupling import Coupled, Solved, Values
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid_noise import GridNoise, draw_normals
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.solver.methods.base import GridMethod
from convstudy.solver.problem import Links


def white_noise_shape(approximation: Approximation, method: GridMethod, columns: Sequence[Level]) -> list[int]:
    """The shape (steps, cells, …) of the white noise's grid, which refines every column's. Empty without such noise."""
    if not approximation.has_white_noise:
        return []
    steps, cells = (math.lcm(*(getattr(level, key) or 1 for level in columns)) for key in ("steps", "cells"))
    return [steps, *[method.noise_cells_per_cell * cells] * approximation.equation.dim]


class GridCoupling(Coupled):
    """Solves the `columns` that have a grid by the `method`, and the others by `exact`, which has them in order."""

    def __init__(
        self,
        approximation: Approximation,
        columns: Sequence[Level],
        t: Floats,
        x: Floats,
        seed: int,
        method: GridMethod,
        exact: Coupled | None,
    ) -> None:
        super().__init__(approximation, columns, t, x, seed)
        self._exact, self._white = exact, white_noise_shape(approximation, method, columns)
        self._solvers = {k: method.solver_for(approximation, level) for k, level in enumerate(columns) if level.on_grid}
        self._off_grid = [k for k in range(len(columns)) if k not in self._solvers]

    @np.errstate(over="ignore", invalid="ignore")
    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        values, notes = self._on_grids(atoms, paths, places), tuple[str, ...]()
        y, uncertainty = values.y, values.uncertainty
        if self._exact is not None:
            solved = self._exact.solve(atoms, paths, links, places)
            y[:, self._off_grid], notes = solved.reference[:, None], solved.notes
            y[:, self._off_grid[1:]] -= solved.differences
            uncertainty[:, self._off_grid] = self._exact.precision * np.abs(solved.reference[:, None])
        return Solved(y[:, 0], y[:, :1] - y[:, 1:], uncertainty[:, :1] + uncertainty[:, 1:], notes)

    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        values = self._on_grids(atoms, paths, None)
        if self._exact is not None:
            exact = self._exact.values(atoms, paths, links)
            values.y[:, self._off_grid] = exact.y
            values.uncertainty[:, self._off_grid] = exact.uncertainty + self._exact.precision * np.abs(exact.y)
        return values

    def _on_grids(self, atoms: MarkedAtoms, paths: Ints, places: Floats | None) -> Values:
        t, x = (self._t, self._x[None]) if places is None else (self._t.repeat(places.shape[1]), self.points(places))
        y, uncertainty = np.zeros((2, len(paths), len(self._columns), len(t)))
        normals = draw_normals(self._seed, paths, self._white) if self._white else None
        members, times, fields = self.members(atoms), self._before_readings(atoms.t), self._fields(paths)
        for column, solver in self._solvers.items():
            mine = members[:, column]
            start = np.append(0, np.cumsum(mine))[atoms.start]
            jumps = start, times[mine], atoms.x[mine], atoms.z[mine]
            noise = GridNoise(self._approximation, self._columns[column], paths, *jumps, normals, fields)
            y[:, column], uncertainty[:, column] = solver(noise, t, x)
        return Values(y, uncertainty)

    def _before_readings(self, t: Floats) -> Floats:
        """Move atoms that lie just before an observed time back a little, lest rounding put them into the next step."""
        ends = np.append(np.unique(self._t), math.inf)
        return np.minimum(t, ends[np.searchsorted(ends, t)] * (1 - 1e-12))

"""One level's noise for a batch of paths, as a grid method takes it: jumps, and a drift and white noise per cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.refusal import InputError
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.grid import Grid
from convstudy.sampling.modulation import cell_means
from convstudy.sampling.streams import Stream, generator
from convstudy.sampling.white_noise import coarsened


@dataclass(frozen=True, eq=False)
class GridNoise:
    """The path `paths`[i] has the jumps start[i]:start[i + 1], sorted by time, and the random part of Y0 `fields`[i].

    Its white noise is made from `normals`[i]: independent standard normals on cells so fine that every level's cells
    are unions of them. The path −1 is no sample, but a test of the method on given atoms.
    """

    approximation: Approximation
    level: Level
    paths: Ints
    start: Ints
    t: Floats
    x: Floats
    z: Floats
    normals: Floats | None = None
    fields: Sequence[Field] = ()

    @cached_property
    def row(self) -> Ints:
        """Each jump's path, by its place in the batch."""
        return np.repeat(np.arange(len(self.paths)), np.diff(self.start))

    def beside_jumps(self, grid: Grid) -> Floats | None:
        """The drift and the white noise in each step and cell, over its volume. It broadcasts to (P, steps, *shape)."""
        approximation, equation = self.approximation, self.approximation.equation
        if not approximation.has_drift and self.normals is None:
            return None
        region, shape = approximation.region(self.level), (1, -1, *grid.shape)
        inside = (region.norm(grid.nodes) <= region.radius * (1 + 1e-9)).reshape(shape)
        modulation = equation.intensity
        intensity: Floats | float = approximation.intensity(self.level)[0]
        if modulation is not None and modulation.constant is None and approximation.compensated:
            dim = len(grid.shape)
            halves, sides = (
                (grid.step_count, *[2 * grid.cell_count_per_axis] * dim),
                np.array([grid.dt, *[grid.h / 2] * dim]),
            )
            low = np.indices(halves).reshape(dim + 1, -1).T * sides + [0, *[grid.extent[0]] * dim]
            masses = cell_means(modulation, region, low, low + sides).reshape(1, *halves) * sides[1:].prod()
            for axis in range(dim):
                masses = grid.sum_over_cells(masses, 2 + axis)
            intensity = masses / grid.cell_volumes.reshape(grid.shape)
        drift = inside * grid.dt * (equation.drift + intensity * approximation.jump_drift(self.level))
        if self.normals is None:
            return drift
        variance = inside * (equation.gaussian + intensity * approximation.jump_variance(self.level))
        return drift + np.sqrt(variance) * self._white(grid, self.normals)

    def _white(self, grid: Grid, normals: Floats) -> Floats:
        """Standard white noise, integrated over each step and cell and divided by the cell's volume."""
        dim, (count, *own) = len(grid.shape), normals.shape
        wanted = [grid.step_count, *[2 * grid.cell_count_per_axis] * dim]
        if any(whole % part for whole, part in zip(own, wanted, strict=True)):
            raise InputError("The white noise of these atoms does not fit that grid. Make the Grid from their level.")
        sums = coarsened(normals, (count, *wanted))
        for axis in range(dim):
            sums = grid.sum_over_cells(sums, 2 + axis)
        volume = grid.equation.horizon * (grid.h * grid.cell_count_per_axis) ** dim / math.prod(own)
        return sums * (math.sqrt(volume) / grid.cell_volumes.reshape(grid.shape))

    def atoms(self, row: int) -> Atoms:
        """One path's atoms, as a user's method gets them. They know the rest of the path's noise."""
        mine = slice(*self.start[row : row + 2])
        atoms = _PathAtoms(self.t[mine], self.x[mine], self.z[mine])
        vars(atoms)["_noise"] = self if self.normals is None else replace(self, normals=self.normals[row : row + 1])
        return atoms


class _PathAtoms(Atoms):
    _noise: GridNoise

    def continuous_increments(self, grid: Grid) -> Floats | None:
        rest = self._noise.beside_jumps(grid)
        return None if rest is None else rest[0]


def draw_normals(seed: int, paths: Ints, shape: Sequence[int]) -> Floats:
    normals = np.empty((len(paths), *shape))
    for path, own in zip(paths.tolist(), normals, strict=True):
        generator(seed, Stream.GAUSSIAN, path).standard_normal(out=own)
    return normals

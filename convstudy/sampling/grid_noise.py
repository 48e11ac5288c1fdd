"""One level's noise for a batch of paths, as a grid method takes it: jumps, and a drift and white noise per cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats, Ints, floats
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
        approximation = self.approximation
        if not approximation.has_drift and self.normals is None:
            return None
        if grid.smoothing:
            drift, white = self.on_small_cells(grid)
            total = grid.mean_over_cells(grid.smoothing.of_drift(drift))
            return total if white is None else total + grid.mean_over_cells(grid.smoothing.of_white_noise(white))
        drift, variance = self._rates(grid)
        return drift if self.normals is None else drift + np.sqrt(variance) * self._white(grid, self.normals)

    def on_small_cells(self, grid: Grid) -> tuple[Floats, Floats | None]:
        """Before any smoothing: the drift's means on the half cells, and the white noise's on the cells of `normals`.

        Both have the paths and the steps on their first two axes, or an axis of the length 1 for them.
        """
        halves = Grid(grid.equation, replace(grid.level, cells=2 * grid.cell_count_per_axis), cell_centres=True)
        drift, variance = self._rates(halves)
        if self.normals is None:
            return drift, None
        white, deviation = self._summed(grid, self.normals, self.normals.shape[2:]), np.sqrt(variance)
        for axis in range(2, white.ndim):
            deviation = deviation.repeat(white.shape[axis] // halves.cell_count_per_axis, axis)
        volume = (grid.h * grid.cell_count_per_axis) ** len(grid.shape) / math.prod(white.shape[2:])
        return drift, white * (deviation * math.sqrt(grid.equation.horizon / self.normals.shape[1] / volume))

    def _rates(self, grid: Grid) -> tuple[Floats, Floats]:
        """Each cell's drift in a step, and the variance per unit volume of its white noise."""
        approximation, equation = self.approximation, self.approximation.equation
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
            return drift, np.zeros(())
        return drift, floats(inside * (equation.gaussian + intensity * approximation.jump_variance(self.level)))

    def _white(self, grid: Grid, normals: Floats) -> Floats:
        """Standard white noise, integrated over each step and cell and divided by the cell's volume."""
        dim = len(grid.shape)
        sums = self._summed(grid, normals, (2 * grid.cell_count_per_axis,) * dim)
        for axis in range(dim):
            sums = grid.sum_over_cells(sums, 2 + axis)
        volume = grid.equation.horizon * (grid.h * grid.cell_count_per_axis) ** dim / math.prod(normals.shape[1:])
        return sums * (math.sqrt(volume) / grid.cell_volumes.reshape(grid.shape))

    def _summed(self, grid: Grid, normals: Floats, cells: tuple[int, ...]) -> Floats:
        """The sums of the normals over the grid's steps, and over so many cells."""
        wanted = [grid.step_count, *[2 * grid.cell_count_per_axis] * len(cells)]
        if any(whole % part for whole, part in zip(normals.shape[1:], wanted, strict=True)):
            raise InputError("The white noise of these atoms does not fit that grid. Make the Grid from their level.")
        return coarsened(normals, (len(normals), grid.step_count, *cells))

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

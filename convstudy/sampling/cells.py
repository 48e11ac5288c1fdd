"""The cells of a space–time lattice, and means over them."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.meshes import space_step

_POINTS_PER_CELL = 64


class Cells:
    """The cells of one mesh that cover the first of `levels`, with their `start` in time (n,) and `centre` (n, d)."""

    def __init__(self, approximation: Approximation, levels: Sequence[Level], mesh: float) -> None:
        self._approximation, self._levels, self.mesh = approximation, levels, mesh
        kernel, region = approximation.equation.kernel, approximation.region(levels[0])
        self._region, self.step = region, space_step(kernel, mesh)
        # White noise needs whole cells of the coarsest mesh.
        unit = max(level["mesh"] for level in levels) if approximation.has_white_noise else mesh
        width = space_step(kernel, unit)
        before, after = (math.ceil(span / unit - 1e-9) * round(unit / mesh) for span in (-region.start, region.horizon))
        side = math.ceil(region.radius / width - 1e-9) * round(width / self.step)
        self.shape = (before + after, *[2 * side] * kernel.dim)
        axes = [np.arange(-before, after) * mesh, *[(np.arange(-side, side) + 0.5) * self.step] * kernel.dim]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, kernel.dim + 1)
        self.start, self.centre = grid[:, 0], grid[:, 1:]

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's volume within each level's region, (n, L). It is 0 for the levels of other meshes."""
        volumes = np.zeros((len(self.start), len(self._levels)))
        for column, level in enumerate(self._levels):
            if level.mesh == self.mesh:
                inside = self.inside(level["radius"]).prod(axis=1)
                begun = np.clip((self.start - level._start) / self.mesh + 1, 0, 1)
                volumes[:, column] = self.mesh * self.step**self._region.dim * inside * np.where(begun > 1e-9, begun, 0)
        return volumes

    @cached_property
    def intensity(self) -> Floats:
        """The modulation's mean over each cell. Its value at the centre would miss the jumps of a narrow strip."""
        modulation = self._approximation.equation.intensity
        if modulation is None or modulation.constant is not None:
            return np.full(len(self.start), 1.0 if modulation is None else modulation.constant)
        return np.asarray(sum(modulation(t, x) for t, x in self.points())) / _POINTS_PER_CELL

    def distances(self) -> Floats:
        """Of the centres from the origin: along each axis of a box, or along a ball's ray."""
        return np.abs(self.centre) if self._region.domain == "box" else self._region.norm(self.centre)[:, None]

    def inside(self, radius: float) -> Floats:
        """The share of each cell's width that lies in the domain, in the directions of `distances`."""
        return np.clip((radius - self.distances()) / self.step + 0.5, 0, 1)

    def points(self, count: int = _POINTS_PER_CELL) -> Iterator[tuple[Floats, Floats]]:
        """`count` times a point in each cell, together spread evenly over it.

        Each cell shifts the points by an amount of its own, so that errors along an edge of a function cancel.
        """
        from scipy.stats import qmc

        dim = self._region.dim
        roots = np.sqrt(np.arange(2, dim + 3) + math.pi)
        phase = self.start / self.mesh * roots[0] + (self.centre / self.step * roots[1:]).sum(axis=1)
        shifts = np.outer(phase, roots) % 1 / count
        for corner in qmc.Sobol(dim + 1, scramble=False).random(count):
            t = self.start + (corner[0] + shifts[:, 0]) * self.mesh
            yield self.within(t, self.centre + (corner[1:] + shifts[:, 1:] - 0.5) * self.step)

    def within(self, t: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The points, with those beyond the region moved onto its edge: the user's functions may end there."""
        region = self._region
        inward = region.radius / np.maximum(region.norm(x), region.radius)
        return np.clip(t, region.start, region.horizon), x * inward[:, None]

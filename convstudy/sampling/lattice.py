"""A drift and white noise as atoms on a space–time lattice, so that the solver for jumps serves them too."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.kernels.base import Kernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.meshes import node_count, space_step
from convstudy.sampling.streams import Stream, generator

# With lags (k + 0.3027)·τ the sum of g² ~ lag^(−1/2) has no error of order √τ: Hurwitz's ζ(1/2, 0.3027) is 0.
_HEAT_DELAY = 0.6973
_MOST_CHECKED_NODES = 1e6


def defect(approximation: Approximation, level: Level, t: float) -> float:
    """The lattice's relative error on ∫G, or on ∫G² for white noise, between two nodes and above one.

    It is large if the kernel varies within a cell. 0 if it cannot be found.
    """
    kernel, region = approximation.equation.kernel, approximation.region(level)
    if not node_count(approximation, level) <= _MOST_CHECKED_NODES:
        return 0.0
    lattice, mesh = Lattice(approximation, [level]), level["mesh"]
    start, y, _, volumes = lattice._cells(mesh)
    rules = [(1.0, mesh / 2)] * approximation.drift_on_lattice + [
        (2.0, _delay(kernel, mesh))
    ] * approximation.has_white_noise
    worst = 0.0
    for (q, delay), shift in itertools.product(rules, (0.0, 0.5)):
        x = np.full(kernel.dim, shift * space_step(kernel, mesh))
        exact = kernel.integral(q, t, x, outer=region.radius, domain=region.domain, start=region.start)
        if exact > 0:
            worst = max(worst, abs(float(np.abs(kernel(t, x, start + delay, y)) ** q @ volumes[:, 0]) / exact - 1))
    return worst


def _delay(kernel: Kernel, mesh: float) -> float:
    return mesh * (_HEAT_DELAY if isinstance(kernel, HeatKernel) else 0.5)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Lattice atoms with a size per level, z (n, L). See `CoupledAtoms` for `own` and `delay`."""

    t: Floats
    x: Floats
    z: Floats
    own: Floats
    delay: Floats


class Lattice:
    """The nodes of several levels at once. The first level is the finest."""

    def __init__(self, approximation: Approximation, levels: Sequence[Level]) -> None:
        self._approximation, self._levels = approximation, levels
        self._kernel = approximation.equation.kernel
        self._meshes = sorted({level["mesh"] for level in levels})
        self._region = approximation.region(levels[0])
        parts = [part for mesh in self._meshes if approximation.drift_on_lattice for part in self._drift(mesh)]
        self._random = slice(sum(len(part.t) for part in parts), None)
        if approximation.has_white_noise:
            parts += [self._white_noise(mesh) for mesh in self._meshes]
        fields = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        used = np.flatnonzero(fields["z"].any(axis=1))
        self._order = used[np.argsort(fields["t"][used], kind="stable")]
        self._size = len(fields["t"])
        self.nodes = Nodes(**{name: values[self._order] for name, values in fields.items()})

    def sizes(self, seed: int, path: int) -> Floats:
        """One path's z. A coarse cell's Gaussian increment is the sum of those of the cells in it."""
        if not self._approximation.has_white_noise:
            return self.nodes.z
        finest = generator(seed, Stream.GAUSSIAN, path).standard_normal(self._shape(self._meshes[0]))
        normals = []
        for mesh in self._meshes:
            split = [
                n
                for coarse, fine in zip(self._shape(mesh), finest.shape, strict=True)
                for n in (coarse, fine // coarse)
            ]
            sums = finest.reshape(split).sum(axis=tuple(range(1, len(split), 2)))
            normals.append(sums.ravel() * math.sqrt(sums.size / finest.size))
        factors = np.ones(self._size)
        factors[self._random] = np.concatenate(normals)
        return self.nodes.z * factors[self._order, None]

    def _counts(self, mesh: float) -> tuple[int, int, int]:
        """Cells before time 0, after it, and on each side of the origin. White noise needs whole coarsest cells."""
        unit = self._meshes[-1] if self._approximation.has_white_noise else mesh
        step = space_step(self._kernel, unit)
        per_time, per_space = round(unit / mesh), round(step / space_step(self._kernel, mesh))
        region = self._region
        before, after, side = (
            math.ceil(n - 1e-9) for n in (-region.start / unit, region.horizon / unit, region.radius / step)
        )
        return before * per_time, after * per_time, side * per_space

    def _shape(self, mesh: float) -> tuple[int, ...]:
        before, after, side = self._counts(mesh)
        return (before + after, *[2 * side] * self._kernel.dim)

    def _cells(self, mesh: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's start, its centre, the modulation there, and its volume within each level's region."""
        before, after, side = self._counts(mesh)
        step, dim = space_step(self._kernel, mesh), self._kernel.dim
        axes = [np.arange(-before, after) * mesh, *[(np.arange(-side, side) + 0.5) * step] * dim]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim + 1)
        t, x = grid[:, 0], grid[:, 1:]
        volumes = np.zeros((len(t), len(self._levels)))
        for column, level in enumerate(self._levels):
            if level.mesh == mesh:
                inside = self._inside(x, level["radius"], step).prod(axis=1)
                begun = np.clip((t + (level.past or 0.0)) / mesh + 1, 0, 1)
                volumes[:, column] = mesh * step**dim * inside * np.where(begun > 1e-9, begun, 0)
        intensity = np.ones(len(t))
        if (modulation := self._approximation.equation.intensity) is not None:
            used = volumes.any(axis=1)
            inward = np.minimum(1, self._region.radius / self._region.norm(x[used]))
            intensity[used] = modulation(
                np.minimum(t[used] + mesh / 2, self._region.horizon), x[used] * inward[:, None]
            )
        return t, x, intensity, volumes

    def _distances(self, x: Floats) -> Floats:
        return np.abs(x) if self._region.domain == "box" else self._region.norm(x)[:, None]

    def _inside(self, x: Floats, radius: float, step: float) -> Floats:
        """The share of each cell's width that lies in the domain: along each axis of a box, or along a ball's ray."""
        return np.clip((radius - self._distances(x)) / step + 0.5, 0, 1)

    def _drift(self, mesh: float) -> list[Nodes]:
        """Nodes in mid-cell, each feeling the first half of its own cell: the midpoint rule."""
        t, x, intensity, volumes = self._cells(mesh)
        of_jumps = [self._approximation.jump_drift(level) for level in self._levels]
        z = volumes * (self._approximation.equation.drift + np.outer(intensity, of_jumps))
        step = space_step(self._kernel, mesh)
        own = 0.5 / step**self._kernel.dim if isinstance(self._kernel, HeatKernel) else 0.0
        # A cell that a boundary cuts gets a node amid the part inside, or the error would jump from mesh to mesh.
        parts = [(t, x, z)]
        radii = np.array([level["radius"] for level in self._levels])
        for radius in np.unique(radii):
            inside = self._inside(x, radius, step)
            cut = (inside.min(axis=1) > 0) & (inside.min(axis=1) < 1)
            middle = x[cut] * (1 - (1 - inside[cut]) * step / 2 / self._distances(x[cut]))
            parts.append((t[cut], middle, z[cut] * (radii == radius)))
            z[cut] *= radii != radius
        return [Nodes(t + mesh / 2, x, z, np.full(len(t), own), np.zeros(len(t))) for t, x, z in parts]

    def _white_noise(self, mesh: float) -> Nodes:
        """Nodes that read Y at the cell's start, as Itô's integral does. z is the increment's standard deviation."""
        t, x, intensity, volumes = self._cells(mesh)
        of_jumps = [self._approximation.jump_variance(level) for level in self._levels]
        z = np.sqrt(volumes * (self._approximation.equation.gaussian + np.outer(intensity, of_jumps)))
        return Nodes(t, x, z, np.zeros(len(t)), np.full(len(t), _delay(self._kernel, mesh)))

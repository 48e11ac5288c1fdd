"""A drift and white noise as atoms on a space–time lattice, so that the solver for jumps serves them too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.kernels.base import Kernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.cells import Cells
from convstudy.sampling.streams import Stream, generator

# With lags (k + 0.3027)·τ the sum of g² ~ lag^(−1/2) has no error of order √τ: Hurwitz's ζ(1/2, 0.3027) is 0.
_HEAT_DELAY = 0.6973


def white_noise_delay(kernel: Kernel, mesh: float) -> float:
    """How far into its cell a node of white noise acts."""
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
        meshes = [Cells(approximation, levels, mesh) for mesh in sorted({level["mesh"] for level in levels})]
        self._shapes = [cells.shape for cells in meshes]
        parts = [part for cells in meshes if approximation.drift_on_lattice for part in self._drift(cells)]
        self._random = slice(sum(len(part.t) for part in parts), None)
        if approximation.has_white_noise:
            parts += [self._white_noise(cells) for cells in meshes]
        fields = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        used = np.flatnonzero(fields["z"].any(axis=1))
        self._order = used[np.argsort(fields["t"][used], kind="stable")]
        self._size = len(fields["t"])
        self.nodes = Nodes(**{name: values[self._order] for name, values in fields.items()})

    def sizes(self, seed: int, path: int) -> Floats:
        """One path's z. A coarse cell's Gaussian increment is the sum of those of the cells in it."""
        if not self._approximation.has_white_noise:
            return self.nodes.z
        finest = generator(seed, Stream.GAUSSIAN, path).standard_normal(self._shapes[0])
        normals = []
        for shape in self._shapes:
            split = [n for coarse, fine in zip(shape, finest.shape, strict=True) for n in (coarse, fine // coarse)]
            sums = finest.reshape(split).sum(axis=tuple(range(1, len(split), 2)))
            normals.append(sums.ravel() * math.sqrt(sums.size / finest.size))
        factors = np.ones(self._size)
        factors[self._random] = np.concatenate(normals)
        return self.nodes.z * factors[self._order, None]

    def _drift(self, cells: Cells) -> list[Nodes]:
        """Nodes in mid-cell, each feeling the first half of its own cell: the midpoint rule."""
        of_jumps = [self._approximation.jump_drift(level) for level in self._levels]
        z = _amounts(cells, self._approximation.equation.drift, of_jumps)
        own = 0.5 / cells.step**self._kernel.dim if isinstance(self._kernel, HeatKernel) else 0.0
        # A cell that a boundary cuts gets a node amid the part inside, or the error would jump from mesh to mesh.
        parts = [(cells.start, cells.centre, z)]
        radii = np.array([level["radius"] for level in self._levels])
        for radius in np.unique(radii):
            inside = cells.inside(radius)
            cut = (inside.min(axis=1) > 0) & (inside.min(axis=1) < 1)
            middle = cells.centre[cut] * (1 - (1 - inside[cut]) * cells.step / 2 / cells.distances()[cut])
            parts.append((cells.start[cut], middle, z[cut] * (radii == radius)))
            z[cut] *= radii != radius
        return [Nodes(t + cells.mesh / 2, x, z, np.full(len(t), own), np.zeros(len(t))) for t, x, z in parts]

    def _white_noise(self, cells: Cells) -> Nodes:
        """Nodes that read Y at the cell's start, as Itô's integral does. z is the increment's standard deviation."""
        of_jumps = [self._approximation.jump_variance(level) for level in self._levels]
        z = np.sqrt(_amounts(cells, self._approximation.equation.gaussian, of_jumps))
        delay = white_noise_delay(self._kernel, cells.mesh)
        return Nodes(cells.start, cells.centre, z, np.zeros(len(z)), np.full(len(z), delay))


def _amounts(cells: Cells, even: float, of_jumps: list[float]) -> Floats:
    """For each cell and level, the integral of the density even + modulation·of_jumps."""
    return cells.volumes * (even + (np.outer(cells.intensity, of_jumps) if any(of_jumps) else 0.0))

"""The noise of one path at one level."""

from collections.abc import Sequence

import numpy as np

from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.numerics.peaks import Field
from convstudy.sampling import lattice
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.sampling.poisson import MarkedAtoms, draw
from convstudy.sampling.streams import Stream, generator


class SampledAtoms(Atoms):
    """A path's jumps, together with the rest of its randomness, which `solve` takes from here."""

    _approximation: Approximation
    _level: Level
    _field: Field | None
    _nodes: lattice.Nodes | None

    def _drift(self, t: Floats, x: Floats) -> Floats:
        """The part of Y that is an exact integral. Also refuses times that the lattice does not serve."""
        if self._level.mesh is not None:
            lattice.check_meshes(self._approximation, [self._level.mesh], t)
        return KernelIntegrals(self._approximation).drift(self._level, t, x)


def draw_level(approximation: Approximation, level: Level, seed: int, paths: Sequence[int] | np.ndarray) -> MarkedAtoms:
    """The Poisson atoms of a batch of paths."""
    bound = approximation.thinning_bound(level) or 1.0
    region, value = approximation.region(level), approximation.value(level)
    return draw(approximation.jumps, region, value, seed, paths, approximation.equation.intensity, bound)


def draw_field(equation: Equation, seed: int, path: int) -> Field | None:
    """The random part of a path's Y0."""
    if equation.free_field is None:
        return None
    return equation.free_field.draw(generator(seed, Stream.FIELD, path), equation.dim)

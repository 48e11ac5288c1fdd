"""The noise of one path at one level."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from convstudy.coupling import automatic
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, integer
from convstudy.sampling import lattice
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.sampling.poisson import MarkedAtoms, draw
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.streams import Stream, generator

Field = Callable[[Floats, Floats], Floats]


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


def sample(
    equation: Equation, scheme: Scheme, level: Level, seed: int = 0, path: int = 0, domain: str = "ball"
) -> Atoms:
    """The atoms of path number `path`, sorted by time: those that a study with this seed uses at this level."""
    approximation = Approximation(equation, scheme, domain)
    level = single_level(approximation, level, 0.0, np.array([equation.horizon]))
    seed, path = integer("seed", seed, at_least=0), integer("path", path, at_least=0, at_most=2**62)
    drawn = draw_level(approximation, level, seed, [path])
    nodes = None
    if level.mesh is not None:
        grid = lattice.Lattice(approximation, [level])
        nodes = replace(grid.nodes, z=grid.sizes(seed, path))
    atoms = SampledAtoms(drawn.t, drawn.x, drawn.z)
    vars(atoms).update(
        _approximation=approximation, _level=level, _field=draw_field(equation, seed, path), _nodes=nodes
    )
    return atoms


def single_level(approximation: Approximation, level: Level, extent: float, times: Floats) -> Level:
    """Check one level, and fill in what it leaves open."""
    if not isinstance(level, Level):
        raise InputError(f"level must be a convstudy.Level, such as Level(eps=1e-3, radius=2), got {level!r}.")
    approximation.check_noise()
    for key in level._values():
        automatic.refuse_unused(approximation, "levels", key)
    level = automatic.complete(approximation, level, extent, times)
    if level.mesh is not None:
        lattice.check_meshes(approximation, [level.mesh], times)
    return level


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

"""The noise of one path at one level, as a user asks for it."""

from dataclasses import replace

import numpy as np

from convstudy.coupling.automatic import single_level
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.refusal import integer
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.lattice import Lattice
from convstudy.sampling.path import SampledAtoms, draw_field, draw_level
from convstudy.sampling.schemes.base import Scheme


def sample(
    equation: Equation, scheme: Scheme, level: Level, seed: int = 0, path: int = 0, domain: str = "ball"
) -> Atoms:
    """The atoms of one path, sorted by time: those that a study with this seed uses at this level.

    Parameters
    ----------
    equation : Equation
        The equation.
    scheme : Scheme
        How the jumps are generated and cut off.
    level : Level
        Which of them are kept.
    seed : int
        The seed of all random numbers.
    path : int
        The path's number.
    domain : str
        "ball", or "box" with the radius as half-width.

    Returns
    -------
    Atoms
        They also carry the path's drift, white noise and random Y0, for `solve`.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> atoms = cs.sample(equation, cs.Truncation(), cs.Level(eps=0.01, radius=2))
    >>> bool(atoms.z.min() > 0.01)
    True
    """
    approximation = Approximation(equation, scheme, domain_of(domain))
    level = single_level(approximation, level, 0.0, np.array([equation.horizon]))
    seed, path = integer("seed", seed, at_least=0), integer("path", path, at_least=0, at_most=2**62)
    drawn = draw_level(approximation, level, seed, [path])
    nodes = None
    if level.mesh is not None:
        grid = Lattice(approximation, [level])
        nodes = replace(grid.nodes, z=grid.sizes(seed, path))
    atoms = SampledAtoms(drawn.t, drawn.x, drawn.z)
    vars(atoms).update(
        _approximation=approximation, _level=level, _field=draw_field(equation, seed, path), _nodes=nodes
    )
    return atoms

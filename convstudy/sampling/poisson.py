"""Draw the Poisson atoms of a batch of paths.

Atoms are the points of a Poisson process with rate 1 in (arrival, time, place, height), which a `Source` draws.
A scheme turns an arrival into a jump's size. The height thins the atoms to an intensity f ≠ 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.domain import Region
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.refusal import InputError, number
from convstudy.sampling import lattice
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.sampling.schemes.base import Jumps
from convstudy.sampling.sources import NESTED, Source, Window
from convstudy.sampling.streams import Stream, generator

_MOST_TERMS = 1e10  # far beyond any memory; a study's own limits come first


@dataclass(frozen=True, eq=False)
class MarkedAtoms:
    """Path i has the atoms start[i]:start[i + 1], sorted by time.

    A level has those with arrival ≤ its cut, norm ≤ its radius and t ≥ −its past.
    """

    start: Ints
    t: Floats
    x: Floats
    z: Floats
    arrival: Floats
    norm: Floats


def draw(
    jumps: Jumps,
    region: Region,
    value: float,
    seed: int,
    paths: ArrayLike,
    intensity: Callable[[Floats, Floats], Floats] | None = None,
    intensity_max: float = 1.0,
    source: Source = NESTED,
) -> MarkedAtoms:
    """The atoms of the level `value` in `region` for the given path indices, with the rate f(t, x) dt dx π(dz)."""
    highest = None if intensity is None else number("modulation_max", intensity_max, above=0)
    window, indices = Window(region, jumps.cut(value), highest), np.array(paths, dtype=np.int64, ndmin=1)
    if not (expected := indices.size * window.expected) <= _MOST_TERMS:
        raise InputError(
            f"These paths would have about {expected:.3g} terms, and at most {_MOST_TERMS:.0e} can be drawn at once. "
            "Raise levels.eps, or lower levels.n or levels.radius."
        )
    start, arrival, t, x, z, height = source.points(jumps, window, seed, indices)
    norm = region.norm(x)
    keep = (z != 0) & (norm <= region.radius)
    if intensity is not None and keep.any():
        some = slice(None) if keep.all() else np.flatnonzero(keep)
        keep[some] = _below(height[some], intensity, intensity_max, t[some], x[some])
    if keep.all():
        return MarkedAtoms(start, t, x, z, arrival, norm)
    kept, before = np.flatnonzero(keep), np.append(0, np.cumsum(keep))
    return MarkedAtoms(before[start], *(column.take(kept, axis=0) for column in (t, x, z, arrival, norm)))


def _below(
    height: Floats, intensity: Callable[[Floats, Floats], Floats], highest: float, t: Floats, x: Floats
) -> Bools:
    values = np.broadcast_to(intensity(t, x), t.shape)
    bad = np.flatnonzero(~((values >= 0) & (values <= highest)))
    if bad.size:
        worst = bad[np.argmax(np.abs(values[bad]))]
        found = f"it is {values[worst]} at t = {t[worst]:.6g}, x = {np.round(x[worst], 6).tolist()}"
        if values[worst] > highest:
            raise InputError(f"modulation must not exceed modulation_max={highest}, but {found}. Raise modulation_max.")
        raise InputError(f"modulation must be a number of at least 0 everywhere, but {found}. Correct its formula.")
    return height <= values


class SampledAtoms(Atoms):
    """A path's jumps, together with the rest of its randomness, which `solve` takes from here."""

    approximation: Approximation
    level: Level
    field: Field | None
    nodes: lattice.Nodes | None

    def drift(self, t: Floats, x: Floats) -> Floats:
        """The part of Y that is an exact integral. Also refuses times that the lattice does not serve."""
        if self.level.mesh is not None:
            lattice.check_meshes(self.approximation, [self.level.mesh], t)
        return KernelIntegrals(self.approximation).drift(self.level, t, x)


def draw_level(
    approximation: Approximation, level: Level, seed: int, paths: Sequence[int] | np.ndarray, source: Source = NESTED
) -> MarkedAtoms:
    """The Poisson atoms of a batch of paths."""
    if (modulation := approximation.equation.intensity) is not None and modulation.constant == 0:
        none, places = np.empty(0), np.empty((0, approximation.equation.dim))
        return MarkedAtoms(np.zeros(len(paths) + 1, dtype=np.int64), none, places, none, none, none)
    bound = approximation.thinning_bound(level) or 1.0
    region, value = approximation.region(level), approximation.value(level)
    return draw(approximation.jumps, region, value, seed, paths, modulation, bound, source)


def draw_field(equation: Equation, seed: int, path: int) -> Field | None:
    """The random part of a path's Y0."""
    if equation.free_field is None:
        return None
    return equation.free_field.draw(generator(seed, Stream.FIELD, path), equation.dim)

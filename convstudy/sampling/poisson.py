"""Draw the Poisson atoms of a batch of paths, so that a finer level has all the atoms of a coarser one.

Atoms are the points of a Poisson process with rate 1 in (time, place, height, arrival). The first three are cut into
cells that no level changes: shells of doubling volume, blocks of the past of doubling length, and layers of doubling
height. Each cell of each path has a stream of its own and gives its atoms in the order of their arrivals. So asking
for more only adds atoms, and a path does not depend on its batch. The height thins the atoms to an intensity f ≠ 1.
"""

import itertools
import math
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
from convstudy.sampling.streams import Stream, generator, key

_CORE = 2.0**-30  # the volume of the innermost shell
_MOST_TERMS = 1e10  # far beyond any memory; a study's own limits come first
_SPARE = 6  # standard deviations of room for more atoms than expected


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
) -> MarkedAtoms:
    """The atoms of the level `value` in `region` for the given path indices, with the rate f(t, x) dt dx π(dz)."""
    from convstudy.sampling.compiled_loops import order_by_time

    highest = None if intensity is None else number("modulation_max", intensity_max, above=0)
    d = region.dim
    start, rows = _candidates(region, jumps.cut(value), highest, max(d + jumps.marks, 1), seed, paths)
    arrival, t = rows[0], rows[1]
    x = region.enclosing(rows[2], rows[3 : 3 + d].T)
    z = jumps.sizes(arrival, rows[3 + d : 3 + d + jumps.marks].T)
    norm = region.norm(x)
    keep = (z != 0) & (norm <= region.radius)
    if intensity is not None and keep.any():
        keep[keep] = _below(rows[-1][keep], intensity, intensity_max, t[keep], x[keep])
    order, bins = np.empty(t.size, dtype=np.int64), np.empty(np.diff(start).max(initial=0) + 1, dtype=np.int64)
    order = order[: order_by_time(start, t, keep, region.start, region.horizon, order, bins)]
    return MarkedAtoms(start, *(column.take(order, axis=0) for column in (t, x, z, arrival, norm)))


def _candidates(
    region: Region, cut: float, highest: float | None, uniforms: int, seed: int, paths: ArrayLike
) -> tuple[Ints, Floats]:
    """Where each path starts, and the rows of `fill_atoms`."""
    from convstudy.sampling.compiled_loops import fill_atoms

    indices = np.array(paths, dtype=np.int64, ndmin=1)
    expected = indices.size * region.volume * cut * (highest or 1.0)
    if not expected <= _MOST_TERMS:
        raise InputError(
            f"These paths would have about {expected:.3g} terms, and at most {_MOST_TERMS:.0e} can be drawn at once. "
            "Raise levels.eps, or lower levels.n or levels.radius."
        )
    largest = float(region.space_volume(region.radius))
    names, cells = _cells(region, largest, highest or 1.0)
    # The margin leaves it to the rounded norm to decide, as it does for the levels.
    limits = np.array([cut, region.start, largest * (1 + 1e-12), highest or math.inf])
    start = np.empty(indices.size + 1, dtype=np.int64)
    room = int(expected + _SPARE * math.sqrt(expected)) + 16
    while True:
        rows = np.empty((3 + uniforms + (highest is not None), room))
        if fill_atoms(key(seed, Stream.ATOMS), indices, names, cells, limits, start, rows):
            return start, rows[:, : start[-1]]
        room *= 2


def _cells(region: Region, largest: float, highest: float) -> tuple[Ints, Floats]:
    """The cells that meet the region: the number that names each one's stream, and its extent."""
    past = _doubling(region.horizon, -region.start) if region.start < 0 else []
    blocks = [(0.0, region.horizon), *((-least - length, length) for least, length in past)]
    axes = (blocks, _doubling(_CORE, largest), _doubling(1.0, highest))
    names = [(i << 32) + (j << 16) + k for i, j, k in itertools.product(*(range(len(axis)) for axis in axes))]
    return np.array(names, dtype=np.int64), np.array(list(itertools.product(*axes))).reshape(-1, 6)


def _doubling(first: float, end: float) -> list[tuple[float, float]]:
    """[0, first], [first, 2·first], [2·first, 4·first], … until `end` is covered, each as (least, length)."""
    spans, reach = [(0.0, first)], first
    while reach < end:
        spans.append((reach, reach))
        reach *= 2
    return spans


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

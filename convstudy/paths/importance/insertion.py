"""Drawing sequences of atoms from a `Proposal`, and inserting them into a batch of paths."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.paths.importance.proposal import INSERTION_SHARE, Proposal, Tilt, along_sequences
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.streams import Stream, uniforms
from convstudy.solver.problem import Links

# Random streams per path, one for each atom. A uniform has 53 bits, so M and M′ stay below 54. A series ends at 120.
_SLOTS = 128


@dataclass(frozen=True, eq=False)
class _Sequences:
    """The atoms of many sequences. `row` is the path's index in the batch, and `step` counts back from the point."""

    row: Ints
    step: Ints
    lag: Floats
    offset: Floats
    t: Floats
    x: Floats
    z: Floats
    arrival: Floats


@dataclass(frozen=True, eq=False)
class AugmentedAtoms:
    """A batch with sequences inserted into the `chosen` paths. A path whose sequence left the region is `lost`.

    A link can be shorter than the spacing of floats at t. So each pair (`target`, `source`) within a sequence keeps its
    own lag and offset from the target's place `x`. In a box these are as drawn, before they were folded at the walls.
    """

    atoms: MarkedAtoms
    chosen: Bools
    lost: Bools
    target: Ints
    source: Ints
    lag: Floats
    offset: Floats
    x: Floats
    observed: Floats
    """The observed places, (P, m, d), or (1, m, d) if all paths share them."""

    def links(self, kernel: Kernel) -> Links:
        return Links(self.target, self.source, kernel.seen_from(0.0, self.x, self.lag, self.offset))


def insert_atoms(
    proposal: Proposal, atoms: MarkedAtoms, seed: int, paths: Ints, places: Floats | None = None
) -> AugmentedAtoms:
    """Insert a sequence into a random share of the paths. If each path has observed `places` (P, m, d), use those."""
    # The columns choose: whether to insert, the point, p, two lengths, the series, its duration, the grid component.
    choices = uniforms(seed, Stream.INSERTION, paths * _SLOTS, 8)
    chosen = choices[:, 0] < INSERTION_SHARE
    point = proposal.points[(choices[:, 1] * len(proposal.points)).astype(np.int64)]
    observed = proposal.x[None] if places is None else places
    ends = observed[np.arange(len(paths)) % len(observed), point]
    tilt_of = (choices[:, 2] * len(proposal.tilts)).astype(np.int64)

    parts: list[_Sequences] = []
    for_grid = chosen & (choices[:, 7] < (proposal.grid.share if proposal.grid else 0.0))
    if (rows := np.flatnonzero(for_grid)).size:
        end = proposal.t[point[rows]], ends[rows]
        parts += _for_grid(proposal, rows, *end, choices[rows, 3], seed, paths[rows] * _SLOTS + 1)
    for index, tilt in enumerate(proposal.tilts):
        mine = chosen & ~for_grid & (tilt_of == index)
        long = mine & (choices[:, 5] < (proposal.series_share if tilt.series else 0.0))
        for draw, rows in ((_geometric, np.flatnonzero(mine & ~long)), (_from_series, np.flatnonzero(long))):
            end = proposal.t[point[rows]], ends[rows]
            parts += draw(proposal, tilt, rows, *end, choices[rows], seed, paths[rows] * _SLOTS + 1)
    joined = _Sequences(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Sequences))
    )
    lost = np.zeros(len(paths), dtype=bool)
    lost[joined.row[~proposal.holds(joined.t, joined.x) | (joined.lag <= 0)]] = True
    order = np.lexsort((-joined.step, joined.row))
    order = order[~lost[joined.row[order]]]
    sequences = _Sequences(*(values[order] for values in vars(joined).values()))
    folded = replace(sequences, x=proposal.equation.kernel.fold_into_space(sequences.x))
    merged, inserted = _insert(atoms, folded, proposal.region.norm(folded.x))
    return AugmentedAtoms(merged, chosen, lost, *_pairs(sequences, inserted, point, ends), observed)


def _geometric(
    proposal: Proposal, tilt: Tilt, rows: Ints, t: Floats, x: Floats, choices: Floats, seed: int, slots: Ints
) -> Iterator[_Sequences]:
    """The geometric component. A sequence stops once it has left the past."""
    before, after = np.zeros((2, len(rows)), dtype=np.int64)
    if proposal.continuation:
        before, after = (np.log(choices[:, 3:5]) / np.log(proposal.continuation)).astype(np.int64).T
    # Sizes do not depend on places, so they are drawn for all atoms at once.
    count = before + after + 1
    first = np.cumsum(count) - count
    sequence = np.arange(len(rows)).repeat(count)
    steps = np.arange(len(sequence)) - first[sequence]
    random = uniforms(seed, Stream.INSERTION, slots[sequence] + steps, proposal.region.dim + 7)
    for_range, for_size, for_place, for_cell = random[:, 0], random[:, 1:3], random[:, 3:-1], random[:, -1]
    cells = proposal.far_field
    outside = tilt.far * cells.volumes if cells else np.zeros(1)
    # The missing atom picks a range of sizes and is placed by a link, or has an ordinary size in the far field.
    of_missing = _pick(np.append(tilt.near * tilt.moments, outside.sum() * tilt.ordinary * tilt.moments), for_range)
    picked = np.where(steps == before[sequence], of_missing, _pick(tilt.moments, for_range))
    is_far, size_range = np.divmod(picked, len(tilt.moments))
    z, arrival = tilt.sizes(size_range, for_size), proposal.cuts[size_range]

    growing = np.arange(len(rows))
    for step in range(int(count.max(initial=1))):
        own, available = first[growing] + step, t - proposal.region.start
        lag, offset = tilt.law.draw(np.minimum(available, proposal.max_lag) if step else available, for_place[own])
        if cells and (far := np.flatnonzero(is_far[own])).size:
            s, y = cells.draw(_pick(outside, for_cell[own[far]]), for_place[own[far], :-1])
            lag[far], offset[far] = t[far] - s, x[far] - y
        t, x = t - lag, x - offset
        yield _Sequences(rows[growing], steps[own], lag, offset, t, x, z[own], arrival[own])
        goes_on = (count[growing] > step + 1) & (t > proposal.region.start)
        t, x, growing = t[goes_on], x[goes_on], growing[goes_on]


def _for_grid(
    proposal: Proposal, rows: Ints, t: Floats, x: Floats, for_length: Floats, seed: int, slots: Ints
) -> Iterator[_Sequences]:
    """The component for grid methods. Each atom picks its own p for its size."""
    grid = proposal.grid
    assert grid is not None
    more = np.log(for_length) // np.log(grid.continuation) if grid.continuation else np.zeros(len(rows))
    for step in range(int(more.max()) + 1):
        random = uniforms(seed, Stream.INSERTION, slots + step, proposal.region.dim + 5)
        lag, offset = grid.draw(t, x, step > 0, random[:, 4:])
        size_range, z = np.zeros(len(rows), dtype=np.int64), np.zeros(len(rows))
        for index, tilt in enumerate(proposal.tilts):
            mine = (random[:, 0] * len(proposal.tilts)).astype(np.int64) == index
            size_range[mine] = _pick(tilt.moments, random[mine, 1])
            z[mine] = tilt.sizes(size_range[mine], random[mine, 2:4])
        t, x = t - lag, x - offset
        yield _Sequences(rows, np.full(len(rows), step), lag, offset, t, x, z, proposal.cuts[size_range])
        on = (more > step) & (lag > 0)
        rows, t, x, more, slots = rows[on], t[on], x[on], more[on], slots[on]


def _from_series(
    proposal: Proposal, tilt: Tilt, rows: Ints, t: Floats, x: Floats, choices: Floats, seed: int, slots: Ints
) -> Iterator[_Sequences]:
    """The component that follows the chaos series."""
    if tilt.series is None or not len(rows):
        return
    kind, count = tilt.series.lengths(t, choices[:, 3])
    slot = (slots - np.cumsum(count) + count).repeat(count) + np.arange(count.sum())
    random = uniforms(seed, Stream.INSERTION, slot, proposal.region.dim + 7)
    lag, offset = tilt.series.links(t, kind, count, choices[:, 6], random[:, 3:-1])
    sequence, step, back = along_sequences(np.column_stack([lag, offset]), count)

    missing = step == np.where(kind > 0, count - 1, (choices[:, 4] * count).astype(np.int64))[sequence]
    of_missing = [_pick(tilt.moments * density, random[:, 0]) for density in (tilt.ordinary, tilt.missing_in_series)]
    size_range = np.where(
        missing, np.where(kind[sequence] > 0, *of_missing), _pick(tilt.moments[: proposal.large_ranges], random[:, 0])
    )
    t, x = t[sequence] - back[:, 0], x[sequence] - back[:, 1:]
    z = tilt.sizes(size_range, random[:, 1:3])
    if mean_sign := tilt.series.mean_sign:
        z = np.where(missing, z, np.copysign(z, (1 + mean_sign) / 2 - random[:, -1]))
    yield _Sequences(rows[sequence], step, lag, offset, t, x, z, proposal.cuts[size_range])


def _pick(chances: Floats, random: Floats) -> Ints:
    total = np.cumsum(chances)
    return np.searchsorted(total, random * total[-1])


def _insert(atoms: MarkedAtoms, sequences: _Sequences, norm: Floats) -> tuple[MarkedAtoms, Ints]:
    """The batch with the sequences merged in by time, and their indices there. Ties keep the sequence's order."""
    # NumPy orders complex numbers lexicographically: here by path, then by time.
    rows = np.arange(len(atoms.start) - 1).repeat(np.diff(atoms.start))
    low = np.searchsorted(rows + 1j * atoms.t, sequences.row + 1j * sequences.t)
    index = low + np.arange(len(low))
    start = atoms.start + np.searchsorted(sequences.row, np.arange(len(atoms.start)))
    is_old = np.ones(start[-1], dtype=bool)
    is_old[index] = False

    def merged(old: Floats, new: Floats) -> Floats:
        both = np.empty((len(is_old), *old.shape[1:]))
        both[index] = new
        for whole, part in zip(np.atleast_2d(both.T), np.atleast_2d(old.T), strict=True):
            whole[is_old] = part  # axis by axis, since NumPy copies runs only through a flat mask
        return both

    old = atoms.t, atoms.x, atoms.z, atoms.arrival, atoms.norm
    new = sequences.t, sequences.x, sequences.z, sequences.arrival, norm
    return MarkedAtoms(start, *map(merged, old, new)), index


def _pairs(sequences: _Sequences, index: Ints, point: Ints, ends: Floats) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The pairs from every inserted atom to each later one of its sequence, and to its observed point at `ends`."""
    sources, lag, offset = np.arange(len(index)), sequences.lag, sequences.offset
    found = [(index[:0], index[:0], lag[:0], offset[:0], offset[:0])]
    for distance in range(1, int(sequences.step.max(initial=-1)) + 2):
        goes_on, end = sequences.step[sources] >= distance, point[sequences.row[sources]]
        parent = np.minimum(sources + distance, len(index) - 1)
        x = np.where(goes_on[:, None], sequences.x[parent], ends[sequences.row[sources]])
        found.append((np.where(goes_on, index[parent], -1 - end), index[sources], lag, offset, x))
        sources, parent = sources[goes_on], parent[goes_on]
        lag, offset = lag[goes_on] + sequences.lag[parent], offset[goes_on] + sequences.offset[parent]
    target, source, lag, offset, x = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(source, kind="stable")
    return target[order], source[order], lag[order], offset[order], x[order]

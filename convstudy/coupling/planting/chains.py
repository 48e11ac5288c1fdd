"""Drawing planted chains, and adding them to a batch of paths.

A *short* chain has M free links, the band link and M′ free links, with P(M = m) = P(M′ = m) = (1 − q)·q^m, each drawn
from where the last one ended. Another kind comes from a `Series`, and in a study of a grid a third
from a `Focus`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from convstudy.coupling.planting.proposal import PLANTED_SHARE, Proposal, Tilt, along_chains
from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.streams import Stream, uniforms
from convstudy.solver.problem import Links

# Each link has a stream of its own. A uniform has 53 bits, so M and M′ stay below 54; a series ends at 120.
_SLOTS = 128


@dataclass(frozen=True, eq=False)
class _Chains:
    """Links of many chains. `row` is the path's place in the batch, and `step` counts back from the observed point."""

    row: Ints
    step: Ints
    lag: Floats
    offset: Floats
    t: Floats
    x: Floats
    z: Floats
    arrival: Floats


@dataclass(frozen=True, eq=False)
class Planted:
    """A batch with its chains added. A chain that left the region is not added, and its path is `lost`.

    A link can be shorter than the spacing of floats at t, so pairs within a chain keep their own lag and offset,
    from the place `x` of their target. In a box those are as they were drawn, before the chain was folded into it.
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


def plant(proposal: Proposal, atoms: MarkedAtoms, seed: int, paths: Ints, places: Floats | None = None) -> Planted:
    """`places` (P, m, d) are the observed ones, if each path has its own."""
    choices = uniforms(seed, Stream.PLANTING, paths * _SLOTS, 8)
    chosen = choices[:, 0] < PLANTED_SHARE
    point = proposal.points[(choices[:, 1] * len(proposal.points)).astype(np.int64)]
    observed = proposal.x[None] if places is None else places
    ends = observed[np.arange(len(paths)) % len(observed), point]
    tilt_of = (choices[:, 2] * len(proposal.tilts)).astype(np.int64)

    parts: list[_Chains] = []
    focused = chosen & (choices[:, 7] < (proposal.focus.share if proposal.focus else 0.0))
    if (rows := np.flatnonzero(focused)).size:
        end = proposal.t[point[rows]], ends[rows]
        parts += _focused_chains(proposal, rows, *end, choices[rows, 3], seed, paths[rows] * _SLOTS + 1)
    for index, tilt in enumerate(proposal.tilts):
        mine = chosen & ~focused & (tilt_of == index)
        long = mine & (choices[:, 5] < proposal.series_share * (tilt.series is not None))
        for draw, rows in ((_short_chains, np.flatnonzero(mine & ~long)), (_series_chains, np.flatnonzero(long))):
            end = proposal.t[point[rows]], ends[rows]
            parts += draw(proposal, tilt, rows, *end, choices[rows], seed, paths[rows] * _SLOTS + 1)
    joined = _Chains(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Chains)))
    lost = np.zeros(len(paths), dtype=bool)
    lost[joined.row[~proposal.holds(joined.t, joined.x) | (joined.lag <= 0)]] = True
    order = np.lexsort((-joined.step, joined.row))
    order = order[~lost[joined.row[order]]]
    chains = _Chains(*(values[order] for values in vars(joined).values()))
    folded = replace(chains, x=proposal.equation.kernel.fold_into_space(chains.x))
    merged, inserted = _insert(atoms, folded, proposal.region.norm(folded.x))
    return Planted(merged, chosen, lost, *_pairs(chains, inserted, point, ends), observed)


def _short_chains(
    proposal: Proposal, tilt: Tilt, rows: Ints, t: Floats, x: Floats, choices: Floats, seed: int, slots: Ints
) -> Iterator[_Chains]:
    before, after = np.zeros((2, len(rows)), dtype=np.int64)
    if proposal.continuing:
        before, after = (np.log(choices[:, 3:5]) / np.log(proposal.continuing)).astype(np.int64).T
    # What no link's place decides is drawn for all links at once.
    count = before + after + 1
    first = np.cumsum(count) - count
    chain = np.arange(len(rows)).repeat(count)
    steps = np.arange(len(chain)) - first[chain]
    random = uniforms(seed, Stream.PLANTING, slots[chain] + steps, proposal.region.dim + 7)
    for_strip, for_size, for_place, for_cell = random[:, 0], random[:, 1:3], random[:, 3:-1], random[:, -1]
    cells = proposal.outskirts
    outside = tilt.far * cells.volumes if cells else np.zeros(1)
    # The band link picks a strip near the parent, or lies outside and picks a strip as a free link does.
    of_band = _pick(np.append(tilt.near * tilt.moments, outside.sum() * tilt.free * tilt.moments), for_strip)
    picked = np.where(steps == before[chain], of_band, _pick(tilt.moments, for_strip))
    is_far, strip = np.divmod(picked, len(tilt.moments))
    z, arrival = tilt.sizes(strip, for_size), proposal.cuts[strip]

    growing = np.arange(len(rows))
    for step in range(int(count.max(initial=1))):
        own, available = first[growing] + step, t - proposal.region.start
        lag, offset = tilt.law.draw(np.minimum(available, proposal.reach) if step else available, for_place[own])
        if cells and (far := np.flatnonzero(is_far[own])).size:
            s, y = cells.draw(_pick(outside, for_cell[own[far]]), for_place[own[far], :-1])
            lag[far], offset[far] = t[far] - s, x[far] - y
        t, x = t - lag, x - offset
        yield _Chains(rows[growing], steps[own], lag, offset, t, x, z[own], arrival[own])
        goes_on = (count[growing] > step + 1) & (t > proposal.region.start)
        t, x, growing = t[goes_on], x[goes_on], growing[goes_on]


def _focused_chains(
    proposal: Proposal, rows: Ints, t: Floats, x: Floats, for_length: Floats, seed: int, slots: Ints
) -> Iterator[_Chains]:
    """Each link picks its own p, for its size."""
    focus = proposal.focus
    assert focus is not None
    more = np.log(for_length) // np.log(focus.continuing) if focus.continuing else np.zeros(len(rows))
    for step in range(int(more.max()) + 1):
        random = uniforms(seed, Stream.PLANTING, slots + step, proposal.region.dim + 5)
        lag, offset = focus.draw(t, x, step > 0, random[:, 4:])
        strip, z = np.zeros(len(rows), dtype=np.int64), np.zeros(len(rows))
        for index, tilt in enumerate(proposal.tilts):
            mine = (random[:, 0] * len(proposal.tilts)).astype(np.int64) == index
            strip[mine] = _pick(tilt.moments, random[mine, 1])
            z[mine] = tilt.sizes(strip[mine], random[mine, 2:4])
        t, x = t - lag, x - offset
        yield _Chains(rows, np.full(len(rows), step), lag, offset, t, x, z, proposal.cuts[strip])
        on = (more > step) & (lag > 0)
        rows, t, x, more, slots = rows[on], t[on], x[on], more[on], slots[on]


def _series_chains(
    proposal: Proposal, tilt: Tilt, rows: Ints, t: Floats, x: Floats, choices: Floats, seed: int, slots: Ints
) -> Iterator[_Chains]:
    if tilt.series is None or not len(rows):
        return
    kind, count = tilt.series.lengths(t, choices[:, 3])
    slot = (slots - np.cumsum(count) + count).repeat(count) + np.arange(count.sum())
    random = uniforms(seed, Stream.PLANTING, slot, proposal.region.dim + 7)
    lag, offset = tilt.series.shapes(t, kind, count, choices[:, 6], random[:, 3:-1])
    chain, step, back = along_chains(np.column_stack([lag, offset]), count)

    band = step == np.where(kind > 0, count - 1, (choices[:, 4] * count).astype(np.int64))[chain]
    of_band = [_pick(tilt.moments * density, random[:, 0]) for density in (tilt.free, tilt.series_band)]
    strip = np.where(band, np.where(kind[chain] > 0, *of_band), _pick(tilt.moments[: proposal.large], random[:, 0]))
    t, x = t[chain] - back[:, 0], x[chain] - back[:, 1:]
    z = tilt.sizes(strip, random[:, 1:3])
    if lean := tilt.series.lean:
        z = np.where(band, z, np.copysign(z, (1 + lean) / 2 - random[:, -1]))
    yield _Chains(rows[chain], step, lag, offset, t, x, z, proposal.cuts[strip])


def _pick(chances: Floats, random: Floats) -> Ints:
    total = np.cumsum(chances)
    return np.searchsorted(total, random * total[-1])


def _insert(atoms: MarkedAtoms, chains: _Chains, norm: Floats) -> tuple[MarkedAtoms, Ints]:
    """The batch with the chains in it, and the chains' indices there. Tied links keep the chain's order."""
    low, high = atoms.start[chains.row], atoms.start[chains.row + 1]
    while (open_ := np.flatnonzero(low < high)).size:
        middle = (low[open_] + high[open_]) // 2
        later = atoms.t[middle] < chains.t[open_]
        low[open_[later]], high[open_[~later]] = middle[later] + 1, middle[~later]
    index = low + np.arange(len(low))
    start = atoms.start + np.searchsorted(chains.row, np.arange(len(atoms.start)))
    order = np.insert(np.arange(len(atoms.t)), low, len(atoms.t) + np.arange(len(low)))
    columns = (
        (atoms.t, chains.t),
        (atoms.x, chains.x),
        (atoms.z, chains.z),
        (atoms.arrival, chains.arrival),
        (atoms.norm, norm),
    )
    return MarkedAtoms(start, *(np.concatenate(pair).take(order, axis=0) for pair in columns)), index


def _pairs(chains: _Chains, index: Ints, point: Ints, ends: Floats) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """From every planted atom to each later one of its chain and to the chain's point, whose place is in `ends`."""
    sources, lag, offset = np.arange(len(index)), chains.lag, chains.offset
    found = [(index[:0], index[:0], lag[:0], offset[:0], offset[:0])]
    for distance in range(1, int(chains.step.max(initial=-1)) + 2):
        goes_on, end = chains.step[sources] >= distance, point[chains.row[sources]]
        parent = np.minimum(sources + distance, len(index) - 1)
        x = np.where(goes_on[:, None], chains.x[parent], ends[chains.row[sources]])
        found.append((np.where(goes_on, index[parent], -1 - end), index[sources], lag, offset, x))
        sources, parent = sources[goes_on], parent[goes_on]
        lag, offset = lag[goes_on] + chains.lag[parent], offset[goes_on] + chains.offset[parent]
    target, source, lag, offset, x = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(source, kind="stable")
    return target[order], source[order], lag[order], offset[order], x[order]

"""Drawing planted chains, and adding them to a batch of paths."""

from dataclasses import dataclass, fields

import numpy as np

from convstudy.model.arrays import Bools, Floats, Ints
from convstudy.model.kernels.base import IsotropicKernel
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.streams import Stream, uniforms
from convstudy.solver.problem import Links
from convstudy.study.planting.proposal import PLANTED_SHARE, Proposal, Tilt

# Each link has a stream of its own. A uniform has 53 bits, so M and M′ stay below 54.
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

    A link can be shorter than the spacing of floats at t, so pairs within a chain keep their own lag and offset.
    """

    atoms: MarkedAtoms
    chosen: Bools
    lost: Bools
    target: Ints
    source: Ints
    lag: Floats
    offset: Floats

    def links(self, kernel: IsotropicKernel) -> Links:
        return Links(self.target, self.source, kernel.at(self.lag, self.offset))


def plant(proposal: Proposal, atoms: MarkedAtoms, seed: int, paths: Ints) -> Planted:
    choices = uniforms(seed, Stream.PLANTING, paths * _SLOTS, 5)
    chosen = choices[:, 0] < PLANTED_SHARE
    point = proposal.points[(choices[:, 1] * len(proposal.points)).astype(np.int64)]
    tilt_of = (choices[:, 2] * len(proposal.tilts)).astype(np.int64)
    before, after = np.zeros((2, len(paths)), dtype=np.int64)
    if proposal.continuing:
        before, after = (np.log(choices[:, 3:]) / np.log(proposal.continuing)).astype(np.int64).T

    parts: list[_Chains] = []
    lost = np.zeros(len(paths), dtype=bool)
    t, x = proposal.t[point], proposal.x[point]
    for step in range(int((before + after)[chosen].max(initial=0)) + 1):
        growing = chosen & ~lost & (before + after >= step)
        for index, tilt in enumerate(proposal.tilts):
            rows = np.flatnonzero(growing & (tilt_of == index))
            if len(rows) or not parts:
                random = uniforms(seed, Stream.PLANTING, paths[rows] * _SLOTS + 1 + step, proposal.region.dim + 6)
                link = _link(proposal, tilt, rows, step, before[rows] == step, t[rows], x[rows], random)
                t[rows], x[rows], lost[rows] = link.t, link.x, ~_inside(proposal, link)
                parts.append(link)
    joined = {field.name: np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Chains)}
    order = np.lexsort((-joined["step"], joined["row"]))
    order = order[~lost[joined["row"][order]]]
    chains = _Chains(**{name: values[order] for name, values in joined.items()})
    merged, places = _insert(atoms, chains, proposal.region.norm(chains.x))
    return Planted(merged, chosen, lost, *_pairs(chains, places, point))


def _link(
    proposal: Proposal, tilt: Tilt, rows: Ints, step: int, band: Bools, t: Floats, x: Floats, random: Floats
) -> _Chains:
    """One more link of some chains, whose last atoms are at (t, x)."""
    region, strips = proposal.region, len(tilt.moments)
    kind, for_size, for_place = random[:, 0], random[:, 1:3], random[:, 3:]
    free = tilt.free * tilt.moments
    # The band link picks a strip near the parent, or a shell and then a strip as a free link does.
    of_band = _pick(np.concatenate([tilt.near * tilt.moments, np.outer(tilt.far, free).ravel()]), kind)
    shell, strip = np.divmod(np.where(band, of_band, _pick(free, kind)), strips)
    z = np.zeros(len(rows))
    for index in np.unique(strip):
        z[strip == index] = tilt.samplers[index](for_size[strip == index])

    available = t - region.start
    lag, offset = tilt.law.draw(np.minimum(available, proposal.reach) if step else available, for_place)
    if (far := shell > 0).any():
        inner = proposal.radii[shell[far] - 1]
        lag[far] = available[far] * for_place[far, -1]
        offset[far] = x[far] - region.places(
            inner, np.full(len(inner), region.radius), for_place[far, : region.dim + 1]
        )
    return _Chains(rows, np.full(len(rows), step), lag, offset, t - lag, x - offset, z, proposal.cuts[strip])


def _pick(chances: Floats, random: Floats) -> Ints:
    total = np.cumsum(chances)
    return np.searchsorted(total, random * total[-1])


def _inside(proposal: Proposal, link: _Chains) -> Bools:
    """Whether the reference can have an atom there. Redrawing the others would bias the estimate."""
    region, modulation = proposal.region, proposal.equation.intensity
    inside = (region.norm(link.x) <= region.radius) & (link.t > region.start)
    if modulation is not None:
        inside[inside] = modulation(link.t[inside], link.x[inside]) > 0
    return inside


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


def _pairs(chains: _Chains, index: Ints, point: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """From every planted atom to each later one of its chain and to the chain's observed point."""
    sources, lag, offset = np.arange(len(index)), chains.lag, chains.offset
    found = [(index[:0], index[:0], lag[:0], offset[:0])]
    for distance in range(1, int(chains.step.max(initial=-1)) + 2):
        goes_on = chains.step[sources] >= distance
        parent = np.minimum(sources + distance, len(index) - 1)
        found.append((np.where(goes_on, index[parent], -1 - point[chains.row[sources]]), index[sources], lag, offset))
        sources, parent = sources[goes_on], parent[goes_on]
        lag, offset = lag[goes_on] + chains.lag[parent], offset[goes_on] + chains.offset[parent]
    target, source, lag, offset = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(source, kind="stable")
    return target[order], source[order], lag[order], offset[order]

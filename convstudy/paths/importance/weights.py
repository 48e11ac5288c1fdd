"""The importance weight 1/W of a path, where W is the density of the proposal with respect to the Poisson law.

With κ the share of paths that get inserted atoms, Mecke's formula gives W = 1 − κ + κ·S. Here S sums the proposal's
density over all sequences of a path's atoms, inserted or not, that end at an observed point. For every component of
the mixture that sum follows from one recursion over the atoms in the order of time:

    R_i = 1 + Σ_j k_ij·a_j·R_j
    S_i = Σ_j k_ij·(a_j·S_j + b_j·R_j + c_j) + Σ_j d_j·R_j

k_ij is the density of the link from atom i back to atom j. R sums the sequences of ordinary atoms, and S those that
also hold the one atom which a level lacks. An atom has the density a as an ordinary one, and b, c or d as the missing
one: b if it is placed by k, c if it also ends the sequence, and d if it lies in the far field.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64
from scipy.special import logsumexp

from convstudy.model.kernels.rows import ROW, Row
from convstudy.numerics.arrays import Bools, Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled, pointer
from convstudy.numerics.vector_math import dot
from convstudy.paths.importance.grid_proposal import GridProposal
from convstudy.paths.importance.insertion import AugmentedAtoms
from convstudy.paths.importance.proposal import INSERTION_SHARE, Proposal, Tilt
from convstudy.sampling.poisson import MarkedAtoms


@np.errstate(over="ignore", invalid="ignore")
def weigh(proposal: Proposal, batch: AugmentedAtoms) -> Floats:
    """1/W for each path. It is 0 if the sequence left the region, or lies so near the singularity that W overflows."""
    density = np.mean([_tilt_density(proposal, tilt, batch) for tilt in proposal.tilts], axis=0)
    if grid := proposal.grid:
        density = (1 - grid.share) * density + grid.share * _grid_density(proposal, grid, batch)
    return np.where(batch.lost | ~np.isfinite(density), 0.0, 1 / (1 - INSERTION_SHARE + INSERTION_SHARE * density))


class _Component(NamedTuple):
    """One component's densities: a, b, c and d are `abcd` times each atom's size to the power p.

    k_ij is the row's value over the normalising constant of i, which is given `at_atoms` and `at_points`. Between two
    atoms it is 0 beyond `max_lag`.
    """

    abcd: Sequence[Floats | float]
    max_lag: float
    at_atoms: Floats | float
    at_points: Floats


def _tilt_density(proposal: Proposal, tilt: Tilt, batch: AugmentedAtoms) -> Floats:
    """S for the geometric component of one p, mixed with that for its chaos series."""
    atoms, start, q, series = batch.atoms, proposal.region.start, proposal.continuation, tilt.series
    t, size = proposal.t[proposal.points], _size_powers(proposal, tilt, batch)
    ranges = (atoms.arrival > proposal.cuts[:-1, None]).sum(axis=0)
    row, power = tilt.law.compiled_row(tilt.p)
    assert row is not None
    pairs = _pairs(proposal, batch, row, power, tilt.law.link_density(tilt.p, batch.x, batch.lag, batch.offset))

    totals = np.full(len(size), tilt.law.total(np.array([proposal.max_lag]))[0])
    if q:
        early = atoms.t - start < proposal.max_lag
        totals[early] = tilt.law.total(atoms.t[early] - start)
    far = (1 - q) ** 2 * tilt.ordinary * _far_density(proposal, tilt, atoms)
    abcd = [q * tilt.ordinary, ((1 - q) ** 2 * tilt.near).take(ranges), 0.0, far]
    geometric = _Component(abcd, proposal.max_lag, totals, tilt.law.total(t - start))
    if series is None:
        return _mecke_sums(row, pairs, size, [geometric])[0]

    weights, large = np.exp(series.log_weights), proposal.large_ranges
    ordinary = (ranges < large) * (np.exp(series.log_strength) / tilt.moments[:large].sum())
    ordinary *= 1 + series.mean_sign * np.sign(atoms.z)
    earliest = sum(weight * (atoms.t < end) for weight, end in zip(weights[1:], series.starts, strict=True))
    abcd = [ordinary, (weights[0] * tilt.missing_in_series).take(ranges), tilt.ordinary * earliest, 0.0]
    chaos = _Component(abcd, math.inf, 1.0, np.exp(logsumexp(series.log_terms(t), axis=(1, 2))))
    of_chaos, of_geometric = _mecke_sums(row, pairs, size, [chaos, geometric])
    return (1 - proposal.series_share) * of_geometric + proposal.series_share * of_chaos


def _far_density(proposal: Proposal, tilt: Tilt, atoms: MarkedAtoms) -> Floats | float:
    """The far field's density at each atom. Finding a cell is slow, so atoms nearer than all its mass are left out."""
    cells = proposal.far_field
    if cells is None or not tilt.far.any():
        return 0.0
    nearest = cells.radii[tilt.far.reshape(len(cells.times) - 1, -1).any(axis=0).argmax()]
    density, some = np.zeros(len(atoms.t)), np.flatnonzero(atoms.norm >= nearest)
    density[some] = tilt.far[cells.cell(atoms.t[some], atoms.norm[some])]
    return density


def _grid_density(proposal: Proposal, grid: GridProposal, batch: AugmentedAtoms) -> Floats:
    """S for a grid's component, whose sequence ends at each atom with the probability 1 − q."""
    q, row = grid.continuation, Row(pointer(_grid_row), grid.parameters)
    size = np.mean([tilt.ordinary * _size_powers(proposal, tilt, batch) for tilt in proposal.tilts], axis=0)
    totals = grid.lag_mass(np.minimum(batch.atoms.t, grid.max_lag)), grid.lag_mass(proposal.t[proposal.points])
    # No link starts where no time is left for one.
    at_atoms, at_points = (np.where(total > 0, total, math.inf) for total in totals)
    pairs = _pairs(proposal, batch, row, 1.0, np.empty(0))
    return _mecke_sums(row, pairs, size, [_Component([q, 0, 1 - q, 0], grid.max_lag, at_atoms, at_points)])[0]


def _size_powers(proposal: Proposal, tilt: Tilt, batch: AugmentedAtoms) -> Floats:
    """|z|^p at each atom, over the modulation, since densities are taken with respect to the atoms' intensity."""
    atoms, modulation = batch.atoms, proposal.equation.intensity
    return np.abs(atoms.z) ** tilt.p / (1.0 if modulation is None else modulation(atoms.t, atoms.x))


class _Pairs(NamedTuple):
    """What compiled code needs to find k for any pair of an atom and a later atom or observed point."""

    parameters: Floats
    power: float
    start: Ints
    t: Floats
    places: Floats
    # The pairs whose k is given: path m has those from first_given[m] on. A target −1 − k is the observed point k.
    first_given: Ints
    target: Ints
    source: Ints
    value: Floats
    t_obs: Floats
    x_obs: Floats  # (P, m, d), or (1, m, d) if all paths share them


def _pairs(proposal: Proposal, batch: AugmentedAtoms, row: Row, power: float, given: Floats) -> _Pairs:
    """`given` holds k for the pairs within inserted sequences, or is empty if the atoms' own times resolve them."""
    atoms, points, source = batch.atoms, proposal.points, batch.source[: len(given)]
    # Observed points are numbered among those that have a past.
    target = np.where(batch.target < 0, -1 - np.searchsorted(points, -1 - batch.target), batch.target)
    of_atoms = ints(atoms.start), floats(atoms.t), floats(atoms.x.T)
    of_links = ints(np.searchsorted(source, atoms.start)), ints(target), ints(source), floats(given)
    observed = floats(proposal.t[points]), floats(batch.observed[:, points])
    return _Pairs(*(row.parameters, float(power), *of_atoms, *of_links, *observed))


def _mecke_sums(row: Row, pairs: _Pairs, size: Floats, components: Sequence[_Component]) -> Floats:
    """S for each component and path, averaged over the observed points.

    The components share each row of k, which saves most if the one with the longest `max_lag` comes first.
    """
    (dim, count), sizes = pairs.places.shape, np.diff(pairs.start)
    densities = np.empty((len(components), 5, count))
    for own, component in zip(densities, components, strict=True):
        own[4] = component.at_atoms
        for out, density in zip(own, component.abcd, strict=False):
            np.multiply(size, density, out=out)
    max_lags, at_points = floats([each.max_lag for each in components]), floats([each.at_points for each in components])
    most, sums = int(sizes.max(initial=0)), np.zeros((len(components), len(sizes)))
    floating = np.empty((len(components), 5 + dim, most + 1)), np.empty((2, most)), np.empty(dim)
    room = _Room(*floating, np.empty((len(components), most + 2), dtype=np.int64), np.empty(most, dtype=np.bool_))
    arguments = row.function, pairs, densities, max_lags, at_points, room, sums
    call_interruptibly(count * (most + len(pairs.t_obs)), _recursion, *arguments)
    return sums / len(pairs.t_obs)


class _Room(NamedTuple):
    """Scratch for one path, whose atoms are numbered from 0.

    An atom with a = 0 needs only R, to which only atoms with a > 0 add. Each component *lists* those apart.
    """

    # For each component: what atom j adds to later R and S before the factor k, and the sum of d·R before it.
    # Then the listed atoms' times, what they add to R, and their places.
    terms: Floats
    rows: Floats  # k back to all atoms, and to the listed ones
    here: Floats
    ranks: Ints  # for each component: each atom's place in the list or −1, the list's length, the first atom in reach
    is_linked: Bools  # whether an atom is the target of a given k


_F, _V, _M, _I = types.float64, types.float64[::1], types.float64[:, ::1], types.int64[::1]
_CUBE = types.float64[:, :, ::1]
_PAIRS = types.NamedTuple([_V, _F, _I, _V, _M, _I, _I, _I, _V, _V, _CUBE], _Pairs)
_ROOM = types.NamedTuple([_CUBE, _M, _V, types.int64[:, ::1], types.bool_[::1]], _Room)


@compiled(forceinline=True)
def _put_given(pairs: _Pairs, path: int, target: int, row: Floats) -> None:
    """Overwrite the given k from the target back to the path's atoms."""
    for link in range(pairs.first_given[path], pairs.first_given[path + 1]):
        if pairs.target[link] == target:
            row[pairs.source[link] - pairs.start[path]] = pairs.value[link]


@compiled(types.void(ROW, _PAIRS, _CUBE, _V, _M, _ROOM, _M))
def _recursion(
    function: Any, pairs: _Pairs, densities: Floats, max_lags: Floats, at_points: Floats, room: _Room, sums: Floats
) -> None:
    terms, here, ranks, is_linked = room.terms, room.here, room.ranks, room.is_linked
    t, row, to_listed, length, reach = pairs.t, room.rows[0], room.rows[1], len(is_linked), len(is_linked) + 1
    for path in range(sums.shape[1]):
        first, size = pairs.start[path], pairs.start[path + 1] - pairs.start[path]
        for i in range(size):
            is_linked[i] = False
        for link in range(pairs.first_given[path], pairs.first_given[path + 1]):
            if pairs.target[link] >= 0:
                is_linked[pairs.target[link] - first] = True
        for m in range(len(sums)):
            ranks[m, length], ranks[m, reach], terms[m, 2, 0] = 0, 0, 0.0
        for i in range(size):
            atom, filled = uint64(first + i), i  # the row holds k back to the atoms from `filled` on
            for axis in range(len(here)):
                here[axis] = pairs.places[axis, atom]
            for m in range(len(sums)):
                own, listed, far = terms[m], ranks[m, length], terms[m, 2, i]
                a, b, total = densities[m, 0, atom], densities[m, 1, atom], densities[m, 4, atom]
                r, s, ranks[m, i] = 1.0, 0.0, -1
                if a > 0:
                    while t[first + ranks[m, reach]] < t[atom] - max_lags[m]:
                        ranks[m, reach] += 1
                    low = ranks[m, reach]
                    if low < filled:
                        filled, begin, end = low, first + low, first + i
                        function(pairs.parameters, t[atom], here, t, pairs.places, begin, end, pairs.power, row[low:])
                        if is_linked[i]:
                            _put_given(pairs, path, first + i, row)
                    of_r, of_s = _dots(row, own[0], own[1], low, i)
                    r, s = 1.0 + of_r / total, of_s / total + far
                    own[3, listed], own[4, listed], ranks[m, i], ranks[m, length] = t[atom], a * r, listed, listed + 1
                    for axis in range(len(here)):
                        own[5 + axis, listed] = here[axis]
                elif b > 0 and listed:
                    function(pairs.parameters, t[atom], here, own[3], own[5:], 0, listed, pairs.power, to_listed)
                    for link in range(pairs.first_given[path], pairs.first_given[path + 1]):
                        if pairs.target[link] == first + i and ranks[m, pairs.source[link] - first] >= 0:
                            to_listed[ranks[m, pairs.source[link] - first]] = pairs.value[link]
                    r += dot(to_listed, own[4], 0, listed) / total
                own[0, i], own[1, i] = a * r, a * s + b * r + densities[m, 2, atom]
                own[2, i + 1] = far + densities[m, 3, atom] * r
        for k in range(len(pairs.t_obs)):
            high, x = size, pairs.x_obs[path % len(pairs.x_obs), k]
            while high and t[first + high - 1] > pairs.t_obs[k]:
                high -= 1
            function(pairs.parameters, pairs.t_obs[k], x, t, pairs.places, first, first + high, pairs.power, row)
            _put_given(pairs, path, -1 - k, row)
            for m in range(len(sums)):
                sums[m, path] += dot(row, terms[m, 1], 0, high) / at_points[m, k] + terms[m, 2, high]


@compiled(fastmath={"reassoc", "contract"}, forceinline=True)
def _dots(row: Floats, first: Floats, second: Floats, low: int, high: int) -> tuple[float, float]:
    """The row's products with two others, over low ≤ j < high."""
    of_first, of_second = 0.0, 0.0
    for j in range(uint64(low), uint64(high)):
        of_first += row[j] * first[j]
        of_second += row[j] * second[j]
    return of_first, of_second


@compiled(ROW.signature, passed_on=True)
def _grid_row(
    law: Floats, t: float, x: Floats, times: Floats, places: Floats, low: int, high: int, _: float, out: Floats
) -> None:
    """The density of a link of `GridProposal`, whose parameters are `law`, before its lag is normalised."""
    scale, exponent, width, power, shortest = law[0], law[1], law[2], law[3], law[4]
    centre, radius, period = law[5], law[6], law[7]
    for j in range(low, high):
        lag = t - times[j]
        if lag < shortest:
            out[j - low] = 0.0
            continue
        spread = width * (math.sqrt(lag / scale) if power == 0.5 else (lag / scale) ** power)
        density = ((lag / scale) ** exponent if lag < scale else 1.0) / lag
        for axis in range(len(x)):
            gap, place = abs(x[axis] - places[axis, j]), x[axis] - centre if period == math.inf else 0.0
            mass = (radius + place) / (spread + radius + place) + (radius - place) / (spread + radius - place)
            density *= spread / (spread + min(gap, period - gap)) ** 2 / mass
        out[j - low] = density

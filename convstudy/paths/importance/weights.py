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
from typing import Any, NamedTuple

import numpy as np
from numba import types
from scipy.special import logsumexp

from convstudy.model.kernels.rows import ROW, Row
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled, pointer
from convstudy.numerics.vector_math import dot
from convstudy.paths.importance.grid_proposal import GridProposal
from convstudy.paths.importance.insertion import AugmentedAtoms
from convstudy.paths.importance.proposal import INSERTION_SHARE, Proposal, Tilt


@np.errstate(over="ignore", invalid="ignore")
def weigh(proposal: Proposal, batch: AugmentedAtoms) -> Floats:
    """1/W for each path. It is 0 if the sequence left the region, or lies so near the singularity that W overflows."""
    density = np.mean([_tilt_density(proposal, tilt, batch) for tilt in proposal.tilts], axis=0)
    if grid := proposal.grid:
        density = (1 - grid.share) * density + grid.share * _grid_density(proposal, grid, batch)
    return np.where(batch.lost | ~np.isfinite(density), 0.0, 1 / (1 - INSERTION_SHARE + INSERTION_SHARE * density))


def _tilt_density(proposal: Proposal, tilt: Tilt, batch: AugmentedAtoms) -> Floats:
    """S for the geometric component of one p, mixed with that for its chaos series."""
    atoms, start, q, series = batch.atoms, proposal.region.start, proposal.continuation, tilt.series
    t, size = proposal.t[proposal.points], _size_powers(proposal, tilt, batch)
    ranges, none = np.searchsorted(proposal.cuts, atoms.arrival), np.zeros(len(size))
    row, power = tilt.law.compiled_row(tilt.p)
    assert row is not None
    pairs = _pairs(proposal, batch, row, power, tilt.law.link_density(tilt.p, batch.x, batch.lag, batch.offset))

    totals = np.full(len(size), tilt.law.total(np.array([proposal.max_lag]))[0])
    if q:
        early = atoms.t - start < proposal.max_lag
        totals[early] = tilt.law.total(atoms.t[early] - start)
    far = tilt.far[proposal.far_field.cell(atoms.t, atoms.norm)] if proposal.far_field else none
    abcd = [none + q * tilt.ordinary, (1 - q) ** 2 * tilt.near[ranges], none, (1 - q) ** 2 * tilt.ordinary * far]
    geometric = _mecke_sum(row, pairs, size * abcd, proposal.max_lag, totals, tilt.law.total(t - start))
    if series is None:
        return geometric

    weights, large = np.exp(series.log_weights), proposal.large_ranges
    ordinary = (ranges < large) * np.exp(series.log_strength) / tilt.moments[:large].sum()
    ordinary *= 1 + series.mean_sign * np.sign(atoms.z)
    earliest = tilt.ordinary * ((atoms.t[:, None] < series.starts) * weights[1:]).sum(axis=1)
    abcd = [ordinary, weights[0] * tilt.missing_in_series[ranges], earliest, none]
    chaos = _mecke_sum(row, pairs, size * abcd, math.inf, none + 1, np.exp(logsumexp(series.log_terms(t), axis=(1, 2))))
    return (1 - proposal.series_share) * geometric + proposal.series_share * chaos


def _grid_density(proposal: Proposal, grid: GridProposal, batch: AugmentedAtoms) -> Floats:
    """S for a grid's component, whose sequence ends at each atom with the probability 1 − q."""
    q, row = grid.continuation, Row(pointer(_grid_row), grid.parameters)
    size = np.mean([tilt.ordinary * _size_powers(proposal, tilt, batch) for tilt in proposal.tilts], axis=0)
    totals = grid.lag_mass(np.minimum(batch.atoms.t, grid.max_lag)), grid.lag_mass(proposal.t[proposal.points])
    # No link starts where no time is left for one.
    at_atoms, at_points = (np.where(total > 0, total, math.inf) for total in totals)
    pairs = _pairs(proposal, batch, row, 1.0, np.empty(0))
    return _mecke_sum(row, pairs, np.outer([q, 0, 1 - q, 0], size), grid.max_lag, at_atoms, at_points)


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


def _mecke_sum(row: Row, pairs: _Pairs, abcd: Floats, max_lag: float, at_atoms: Floats, at_points: Floats) -> Floats:
    """S for each path, averaged over the observed points.

    k_ij is the row's value over the normalising constant of i, which is given `at_atoms` and `at_points`. Between two
    atoms it is 0 beyond `max_lag`.
    """
    (dim, count), out = pairs.places.shape, np.zeros(len(pairs.start) - 1)
    scratch = np.empty((6 + dim, count + 1)), np.empty(dim), np.empty(count, dtype=np.int64)
    arguments = row.function, pairs, floats(abcd), max_lag, floats(at_atoms), floats(at_points), *scratch, out
    call_interruptibly(count * (count + len(at_points)), _recursion, *arguments)
    return out / len(at_points)


_F, _V, _M, _I = types.float64, types.float64[::1], types.float64[:, ::1], types.int64[::1]
_PAIRS = types.NamedTuple([_V, _F, _I, _V, _M, _I, _I, _I, _V, _V, types.float64[:, :, ::1]], _Pairs)


@compiled(forceinline=True)
def _fill_row(
    function: Any, pairs: _Pairs, path: int, target: int, t: float, x: Floats, low: int, high: int, row: Floats
) -> None:
    """k, not yet normalised, from the target at (t, x) back to the atoms low ≤ j < high."""
    function(pairs.parameters, t, x, pairs.t, pairs.places, low, high, pairs.power, row)
    for link in range(pairs.first_given[path], pairs.first_given[path + 1]):
        if pairs.target[link] == target and pairs.source[link] >= low:
            row[pairs.source[link] - low] = pairs.value[link]


@compiled(types.void(ROW, _PAIRS, _M, _F, _V, _V, _M, _V, _I, _V))
def _recursion(
    function: Any,
    pairs: _Pairs,
    abcd: Floats,
    max_lag: float,
    at_atoms: Floats,
    at_points: Floats,
    scratch: Floats,
    here: Floats,
    rank: Ints,
    out: Floats,
) -> None:
    t, a, b, c, d = pairs.t, abcd[0], abcd[1], abcd[2], abcd[3]
    # What atom j adds to later R and S, before the factor k, and the sum of d·R before it.
    row, to_r, to_s, far = scratch[0], scratch[1], scratch[2], scratch[3]
    # An atom with a = 0 needs only R, to which only atoms with a > 0 add. Those are kept in a list of their own.
    listed_t, listed_to_r, listed_places = scratch[4], scratch[5], scratch[6:]
    for path in range(len(out)):
        first, last = pairs.start[path], pairs.start[path + 1]
        low, listed, far[first] = first, 0, 0.0
        for i in range(first, last):
            r, s, rank[i] = 1.0, 0.0, -1
            for axis in range(len(here)):
                here[axis] = listed_places[axis, listed] = pairs.places[axis, i]
            if a[i] > 0:
                while t[low] < t[i] - max_lag:
                    low += 1
                _fill_row(function, pairs, path, i, t[i], here, low, i, row)
                r += dot(row, to_r, low, i - low) / at_atoms[i]
                s = dot(row, to_s, low, i - low) / at_atoms[i] + far[i]
                listed_t[listed], listed_to_r[listed], rank[i] = t[i], a[i] * r, listed
                listed += 1
            elif b[i] > 0 and listed:
                function(pairs.parameters, t[i], here, listed_t, listed_places, 0, listed, pairs.power, row)
                for link in range(pairs.first_given[path], pairs.first_given[path + 1]):
                    if pairs.target[link] == i and rank[pairs.source[link]] >= 0:
                        row[rank[pairs.source[link]]] = pairs.value[link]
                r += dot(row, listed_to_r, 0, listed) / at_atoms[i]
            to_r[i], to_s[i], far[i + 1] = a[i] * r, a[i] * s + b[i] * r + c[i], far[i] + d[i] * r
        for k in range(len(at_points)):
            high, x = first, pairs.x_obs[path % len(pairs.x_obs), k]
            while high < last and t[high] <= pairs.t_obs[k]:
                high += 1
            _fill_row(function, pairs, path, -1 - k, pairs.t_obs[k], x, first, high, row)
            out[path] += dot(row, to_s, first, high - first) / at_points[k] + far[high]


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

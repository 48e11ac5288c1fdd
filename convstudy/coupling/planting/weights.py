"""The weight 1/W of a path, W being the density of the planted law against the Poisson law (Mecke's formula).

    W = 1 − κ + κ·(S at the observed point, averaged over the points, p and the kinds of chain)

With k_ij the density of a link from atom i back to atom j, and φ and ψ the size densities of a free and a band link,
short chains have

    R_i = 1 − q + q·Σ_j k_ij φ_j R_j
    S_i = Σ_j k_ij [(1 − q) ψ_j R_j + q φ_j S_j] + (1 − q)·Σ_j χ_j R_j

where χ is the density of a band link outside a level's region. A series has, with ω for a band link that ends a chain,

    R_i = 1 + λ·Σ_j G_ij^p φ_j R_j
    S_i = Σ_j G_ij^p [ψ_j R_j + ω_j + λ φ_j S_j], over its mean at an observed point.

The sums run over all earlier atoms, planted or not.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from scipy.special import logsumexp

from convstudy.coupling.planting.chains import Planted
from convstudy.coupling.planting.focus import Focus
from convstudy.coupling.planting.proposal import PLANTED_SHARE, Proposal, Tilt
from convstudy.model.kernels.rows import ROW
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.vector_math import dot


def weigh(proposal: Proposal, planted: Planted) -> Floats:
    """0 for a path whose chain left the region, and for one so close to the singularity that W overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        density = np.mean([_density(proposal, tilt, planted) for tilt in proposal.tilts], axis=0)
        if focus := proposal.focus:
            density = (1 - focus.share) * density + focus.share * _focused_density(proposal, focus, planted)
    return np.where(planted.lost | ~np.isfinite(density), 0.0, 1 / (1 - PLANTED_SHARE + PLANTED_SHARE * density))


def size_densities(proposal: Proposal, tilt: Tilt, planted: Planted) -> Floats:
    """φ, ψ and χ at each atom, (3, n), with respect to the atoms' intensity."""
    atoms, size = planted.atoms, _sizes(proposal, tilt, planted)
    far = tilt.far[proposal.outskirts.cell(atoms.t, atoms.norm)] if proposal.outskirts else np.zeros(len(size))
    return size * np.array([np.full(len(size), tilt.free), tilt.near[_strips(proposal, planted)], tilt.free * far])


def series_densities(proposal: Proposal, tilt: Tilt, planted: Planted) -> Floats:
    """λφ, ψ and ω at each atom, (3, n)."""
    series, strip = tilt.series, _strips(proposal, planted)
    assert series is not None
    weights = np.exp(series.log_weights)
    free = (strip < proposal.large) * np.exp(series.log_strength) / tilt.moments[: proposal.large].sum()
    free *= 1 + series.lean * np.sign(planted.atoms.z)
    last = tilt.free * ((planted.atoms.t[:, None] < series.starts) * weights[1:]).sum(axis=1)
    return _sizes(proposal, tilt, planted) * np.array([free, weights[0] * tilt.series_band[strip], last])


def _sizes(proposal: Proposal, tilt: Tilt, planted: Planted) -> Floats:
    atoms, modulation = planted.atoms, proposal.equation.intensity
    return np.abs(atoms.z) ** tilt.p / (1.0 if modulation is None else modulation(atoms.t, atoms.x))


def _strips(proposal: Proposal, planted: Planted) -> Ints:
    return np.searchsorted(proposal.cuts, planted.atoms.arrival)


def _density(proposal: Proposal, tilt: Tilt, planted: Planted) -> Floats:
    """S for each path, averaged over the observed points."""
    atoms, start, q = planted.atoms, proposal.region.start, proposal.continuing
    row, power = tilt.law.compiled_row(tilt.p)
    assert row is not None
    t, x = floats(proposal.t[proposal.points]), floats(planted.observed[:, proposal.points])
    # Observed points are numbered among those that have a past.
    target = np.where(planted.target < 0, -1 - np.searchsorted(proposal.points, -1 - planted.target), planted.target)
    links = (
        ints(target),
        ints(planted.source),
        floats(tilt.law.link_density(tilt.p, planted.x, planted.lag, planted.offset)),
    )
    arrays = ints(atoms.start), floats(atoms.t), floats(atoms.x.T), *links, t, x, np.empty(x.shape[2])
    shared = row.function, _Pairs(row.parameters, float(power), *arrays), np.searchsorted(planted.source, atoms.start)
    short, long = np.zeros((2, len(atoms.start) - 1))
    pairs = len(atoms.t) * (len(atoms.t) + len(t))

    totals = np.full(len(atoms.t) if q else 0, tilt.law.total(np.array([proposal.reach]))[0])
    if q:
        early = atoms.t - start < proposal.reach
        totals[early] = tilt.law.total(atoms.t[early] - start)
    own = size_densities(proposal, tilt, planted), floats(tilt.law.total(t - start)), q, proposal.reach, totals
    call_interruptibly(pairs, _short_recursion, *shared, *own, np.empty((4, len(atoms.t) + 1)), short)
    if tilt.series is None:
        return short / len(t)
    means = floats(np.exp(logsumexp(tilt.series.log_terms(t), axis=(1, 2))))
    scratch = np.empty((5 + x.shape[2], len(atoms.t))), np.empty(len(atoms.t), dtype=np.int64)
    densities = series_densities(proposal, tilt, planted)
    call_interruptibly(pairs, _series_recursion, *shared, densities, means, *scratch, long)
    return ((1 - proposal.series_share) * short + proposal.series_share * long) / len(t)


def _focused_density(proposal: Proposal, focus: Focus, planted: Planted) -> Floats:
    from convstudy.coupling.planting.focus_weights import chain_densities

    sizes = np.mean([tilt.free * _sizes(proposal, tilt, planted) for tilt in proposal.tilts], axis=0)
    points = proposal.t[proposal.points], planted.observed[:, proposal.points]
    return chain_densities(focus, planted.atoms, sizes, *points)


class _Pairs(NamedTuple):
    """What G^p is needed for: a batch's atoms, the links of its planted chains, and the observed points."""

    parameters: Floats
    p: float
    start: Ints
    t: Floats
    places: Floats
    target: Ints
    source: Ints
    value: Floats
    t_obs: Floats
    x_obs: Floats  # (P, m, d), or (1, m, d) if all paths share them
    here: Floats  # scratch for one place


_F, _V, _M, _I = types.float64, types.float64[::1], types.float64[:, ::1], types.int64[::1]
_PAIRS = types.NamedTuple([_V, _F, _I, _V, _M, _I, _I, _V, _V, types.float64[:, :, ::1], _V], _Pairs)


@compiled(forceinline=True)
def _fill_row(
    function: Any, pairs: _Pairs, links: Ints, target: int, t: float, x: Floats, low: int, high: int, row: Floats
) -> None:
    """G^p from the atoms low ≤ j < high to a point. Pairs within a planted chain keep their own values."""
    function(pairs.parameters, t, x, pairs.t, pairs.places, low, high, pairs.p, row)
    for link in range(links[0], links[1]):
        if pairs.target[link] == target and pairs.source[link] >= low:
            row[pairs.source[link] - low] = pairs.value[link]


@compiled(forceinline=True)
def _observed_row(function: Any, pairs: _Pairs, links: Ints, path: int, k: int, row: Floats) -> int:
    """The row of observed point k, over a path's atoms before it. Returns where they end."""
    first = high = pairs.start[path]
    while high < pairs.start[path + 1] and pairs.t[high] <= pairs.t_obs[k]:
        high += 1
    _fill_row(function, pairs, links, -1 - k, pairs.t_obs[k], pairs.x_obs[path % len(pairs.x_obs), k], first, high, row)
    return high


@compiled(types.void(ROW, _PAIRS, _I, _M, _V, _F, _F, _V, _M, _V))
def _short_recursion(
    function: Any,
    pairs: _Pairs,
    links: Ints,
    densities: Floats,
    totals_obs: Floats,
    q: float,
    reach: float,
    totals: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    start, t, places, here = pairs.start, pairs.t, pairs.places, pairs.here
    # What atom j passes on to R and to S, and the sum of χ·R before it.
    row, to_r, to_s, far = scratch[0], scratch[1], scratch[2], scratch[3]
    for path in range(len(out)):
        first, last, own = start[path], start[path + 1], links[path:]
        low, far[first] = first, 0.0
        for i in range(first, last):
            r, s = 1 - q, 0.0
            if q > 0:
                while t[low] < t[i] - reach:
                    low += 1
                for axis in range(len(here)):
                    here[axis] = places[axis, i]
                _fill_row(function, pairs, own, i, t[i], here, low, i, row)
                r += q * dot(row, to_r, low, i - low) / totals[i]
                s = dot(row, to_s, low, i - low) / totals[i] + (1 - q) * far[i]
            to_r[i] = densities[0, i] * r
            to_s[i] = (1 - q) * densities[1, i] * r + q * densities[0, i] * s
            far[i + 1] = far[i] + densities[2, i] * r
        for k in range(len(pairs.t_obs)):
            high = _observed_row(function, pairs, own, path, k, row)
            out[path] += dot(row, to_s, first, high - first) / totals_obs[k] + (1 - q) * far[high]


@compiled(types.void(ROW, _PAIRS, _I, _M, _V, _M, _I, _V))
def _series_recursion(
    function: Any,
    pairs: _Pairs,
    links: Ints,
    densities: Floats,
    means: Floats,
    scratch: Floats,
    rank: Ints,
    out: Floats,
) -> None:
    """Only large atoms pass R and S on, so a small one needs a row over the large ones alone."""
    start, t, places, here = pairs.start, pairs.t, pairs.places, pairs.here
    row, to_r, to_s = scratch[0], scratch[1], scratch[2]
    large_t, large_to_r, large_places = scratch[3], scratch[4], scratch[5:]
    for path in range(len(out)):
        first, last, own, large = start[path], start[path + 1], links[path:], 0
        for i in range(first, last):
            r, s, rank[i] = 1.0, 0.0, -1
            for axis in range(len(here)):
                here[axis] = places[axis, i]
            if densities[0, i] > 0:
                _fill_row(function, pairs, own, i, t[i], here, first, i, row)
                r += dot(row, to_r, first, i - first)
                s = dot(row, to_s, first, i - first)
                for axis in range(len(here)):
                    large_places[axis, large] = here[axis]
                large_t[large], large_to_r[large], rank[i] = t[i], densities[0, i] * r, large
                large += 1
            elif densities[1, i] > 0:
                function(pairs.parameters, t[i], here, large_t, large_places, 0, large, pairs.p, row)
                for link in range(own[0], own[1]):
                    if pairs.target[link] == i and rank[pairs.source[link]] >= 0:
                        row[rank[pairs.source[link]]] = pairs.value[link]
                r += dot(row, large_to_r, 0, large)
            to_r[i] = densities[0, i] * r
            to_s[i] = densities[1, i] * r + densities[2, i] + densities[0, i] * s
        for k in range(len(pairs.t_obs)):
            high = _observed_row(function, pairs, own, path, k, row)
            out[path] += dot(row, to_s, first, high - first) / means[k]

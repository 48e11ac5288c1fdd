"""The weight 1/W of a path, W being the density of the planted law against the Poisson law (Mecke's formula).

With k_ij the density of a link from atom i back to atom j, and φ and ψ the size densities of a free and a band link,

    R_i = 1 − q + q·Σ_j k_ij φ_j R_j
    S_i = Σ_j k_ij [(1 − q) ψ_j R_j + q φ_j S_j] + (1 − q)·Σ_j χ_j R_j / (time before i)
    W = 1 − κ + κ·(S at the observed point, averaged over the points and p)

The sums run over all earlier atoms, planted or not. χ is the density of a band link that is uniform on a shell.
"""

import numpy as np
from numba import types

from convstudy.model.arrays import Floats, Ints
from convstudy.solver.caching import compiled
from convstudy.solver.cells import dot
from convstudy.solver.interrupting import call_interruptibly
from convstudy.solver.problem import floats, ints
from convstudy.solver.rows import ROW, row_function
from convstudy.study.planting.chains import Planted
from convstudy.study.planting.proposal import PLANTED_SHARE, Proposal, Tilt


def weigh(proposal: Proposal, planted: Planted) -> Floats:
    """0 for a path whose chain left the region, and for one so close to the singularity that W overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        density = np.mean([_density(proposal, tilt, planted) for tilt in proposal.tilts], axis=0)
    return np.where(planted.lost | ~np.isfinite(density), 0.0, 1 / (1 - PLANTED_SHARE + PLANTED_SHARE * density))


def size_densities(proposal: Proposal, tilt: Tilt, planted: Planted) -> Floats:
    """φ, ψ and χ at each atom, (3, n), with respect to the atoms' intensity."""
    atoms, region, modulation = planted.atoms, proposal.region, proposal.equation.intensity
    size = np.abs(atoms.z) ** tilt.p
    if modulation is not None:
        size /= modulation(atoms.t, atoms.x)
    densities = np.zeros((3, len(size)))
    densities[0] = size * tilt.free
    densities[1] = size * tilt.near[np.searchsorted(proposal.cuts, atoms.arrival)]
    if len(proposal.radii):
        shells = region.space_volume(region.radius) - region.space_volume(proposal.radii)
        densities[2] = densities[0] * np.cumsum([0, *tilt.far / shells])[np.searchsorted(proposal.radii, atoms.norm)]
    return densities


def _density(proposal: Proposal, tilt: Tilt, planted: Planted) -> Floats:
    """S for each path, averaged over the observed points."""
    atoms, start, q = planted.atoms, proposal.region.start, proposal.continuing
    row = row_function(tilt.law.kernel)
    assert row is not None
    t, x = proposal.t[proposal.points], proposal.x[proposal.points]
    totals = np.full(len(atoms.t) if q else 0, tilt.law.total(np.array([proposal.reach]))[0])
    if q:
        early = atoms.t - start < proposal.reach
        totals[early] = tilt.law.total(atoms.t[early] - start)
    # Observed points are numbered among those that have a past.
    target = np.where(planted.target < 0, -1 - np.searchsorted(proposal.points, -1 - planted.target), planted.target)
    links = ints(target), ints(planted.source), floats(tilt.law.kernel.at(planted.lag, planted.offset) ** tilt.p)
    sources = ints(atoms.start), floats(atoms.t), floats(atoms.x.T), size_densities(proposal, tilt, planted), totals
    points = floats(t), floats(x), floats(tilt.law.total(t - start))
    out = np.zeros(len(atoms.start) - 1)
    pairs = len(atoms.t) * (len(atoms.t) + len(t))
    call_interruptibly(pairs, _recursion, *row, tilt.p, q, start, proposal.reach, *sources, *links, *points, out)
    return out / len(t)


_F, _V, _M, _I = types.float64, types.float64[::1], types.float64[:, ::1], types.int64[::1]


@compiled(types.void(ROW, _V, _F, _F, _F, _F, _I, _V, _M, _M, _V, _I, _I, _V, _V, _M, _V, _V), allocates=True)
def _recursion(
    function: object,
    parameters: Floats,
    p: float,
    q: float,
    origin: float,
    reach: float,
    start: Ints,
    t: Floats,
    places: Floats,
    densities: Floats,
    totals: Floats,
    link_target: Ints,
    link_source: Ints,
    link_value: Floats,
    t_obs: Floats,
    x_obs: Floats,
    totals_obs: Floats,
    out: Floats,
) -> None:
    # What atom j passes on to R and to S, and the sum of χ·R before it.
    row, to_r, to_s, far = np.empty(len(t)), np.empty(len(t)), np.empty(len(t)), np.empty(len(t) + 1)
    here, end = np.empty(len(places)), 0
    for path in range(len(out)):
        first, last, begin = start[path], start[path + 1], end
        while end < len(link_source) and link_source[end] < last:
            end += 1
        low, far[first] = first, 0.0
        for i in range(first, last):
            r, s = 1 - q, 0.0
            if q > 0:
                while t[low] < t[i] - reach:
                    low += 1
                for axis in range(len(here)):
                    here[axis] = places[axis, i]
                function(parameters, t[i], here, t, places, low, i, p, row)  # type: ignore[operator]
                for link in range(begin, end):
                    if link_target[link] == i and link_source[link] >= low:
                        row[link_source[link] - low] = link_value[link]
                r += q * dot(row, to_r[low:], i - low, False) / totals[i]
                s = dot(row, to_s[low:], i - low, False) / totals[i] + (1 - q) * far[i] / (t[i] - origin)
            to_r[i] = densities[0, i] * r
            to_s[i] = (1 - q) * densities[1, i] * r + q * densities[0, i] * s
            far[i + 1] = far[i] + densities[2, i] * r
        for k in range(len(t_obs)):
            high = first
            while high < last and t[high] <= t_obs[k]:
                high += 1
            function(parameters, t_obs[k], x_obs[k], t, places, first, high, p, row)  # type: ignore[operator]
            for link in range(begin, end):
                if link_target[link] == -1 - k:
                    row[link_source[link] - first] = link_value[link]
            out[path] += dot(row, to_s[first:], high - first, False) / totals_obs[k] + (1 - q) * far[high] / (
                t_obs[k] - origin
            )

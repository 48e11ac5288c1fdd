"""The sweep of the cone's fast solver, with its Fenwick tree.

Node k of the tree sums the sources whose rank in v lies in (k − b, k], where b is the lowest bit of k. It holds their
weights as they have decayed by the time of the latest of them, so no factor exceeds 1, however long the horizon.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.elementary import bounded_exp
from convstudy.solver.compiled_sigma import COEFFICIENTS, Coefficients
from convstudy.solver.fast.cone import Ranks
from convstudy.solver.problem import NO_LINKS, CoupledAtoms
from convstudy.solver.weighing import UNKNOWNS, Unknowns, weigh_atom

_HOLES = 7  # the tree skips a row after every 2^7 nodes


class Ordered(NamedTuple):
    """A path's atoms in the order in which they are solved: by u, and tied ones by time."""

    t: Floats
    acts: Floats
    x: Floats
    u: Ints  # the ranks as a target
    v: Ints
    sources: Ints  # the atoms by their ranks in u as a source, which follow
    source_u: Ints
    source_v: Ints  # of each atom
    link_target: Ints  # in ascending order
    link_source: Ints
    link_value: Floats


def solve(
    cone: tuple[float, float, float],
    coefficients: Coefficients,
    path: CoupledAtoms,
    link_values: Floats,
    unknowns: Unknowns,
    u: Ranks,
    v: Ranks,
) -> None:
    """`cone` is (speed, decay, height). All data are copied into the order of the sweep, to be read in sequence."""
    n, links, ranks_in_v = len(path.t), path.links or NO_LINKS, v.by_index
    order, rising = u if path.delay is None else (each[u.order < n] for each in u)
    sources, place = np.arange(n), np.empty_like(order)
    place[order] = sources
    t, ranks = path.t.take(order), ranks_in_v.take(order)
    acts, source_u, source_v = t, rising, ranks
    if path.delay is not None:
        acts, source_u, source_v = path.acts[order], u.rising[u.order >= n], ranks_in_v[order + n]
        sources = place[u.order[u.order >= n] - n]
        sources = sources[np.argsort(source_u * n + sources, kind="stable")]
    between = np.flatnonzero(links.target >= 0)
    between = between[np.argsort(place[links.target[between]])]
    linked = place[links.target[between]], place[links.source[between]], link_values[between]
    atoms = Ordered(t, acts, path.x[:, 0].take(order), rising, ranks, sources, source_u, source_v, *linked)

    moved = unknowns.in_order(order)
    nodes = int(v.rising[-1]) + 2
    tree = np.zeros((nodes + (nodes >> _HOLES), path.levels + 1 if cone[1] else path.levels))
    if cone[1]:
        tree[:, -1] = -np.inf
    has_ties = path.delay is not None or nodes - 1 < n
    ties = np.full(nodes if has_ties else 0, -1), np.empty(n if has_ties else 0, dtype=np.int64)
    call_interruptibly(n**2, _sweep, *cone, coefficients, atoms, moved, tree, *ties, np.empty(path.levels))
    np.take(moved.weights, place, axis=1, out=unknowns.weights, mode="clip")
    if len(moved.reference):
        unknowns.reference[:] = moved.reference[place]


@compiled(forceinline=True)
def _row_of(node: int) -> Any:
    """Nodes that are a power of 2 apart would compete for the same few lines of the cache."""
    return uint64(node + (node >> _HOLES))


@compiled(forceinline=True)
def _insert(tree: Floats, decay: float, rank: int, time: float, weights: Floats, j: int, levels: int) -> None:
    node = rank + 1
    while _row_of(node) < len(tree):
        own, old, new = tree[_row_of(node)], 1.0, 1.0
        if decay:
            ahead = time - own[uint64(levels)]
            factor = bounded_exp(-decay * abs(ahead))
            old, new = factor if ahead > 0 else 1.0, 1.0 if ahead > 0 else factor
            own[uint64(levels)] = max(own[uint64(levels)], time)
        for level in range(uint64(levels)):
            own[level] = old * own[level] + new * weights[level, uint64(j)]
        node += node & -node


@compiled(forceinline=True)
def _add_below(tree: Floats, decay: float, rank: int, time: float, sums: Floats) -> None:
    """Add the sources of a lower rank, as they have decayed by that time."""
    node = rank
    while node > 0:
        own = tree[_row_of(node)]
        factor = bounded_exp(-decay * (time - own[uint64(len(sums))])) if decay else 1.0
        for level in range(uint64(len(sums))):
            sums[level] += factor * own[level]
        node &= node - 1


@compiled(forceinline=True)
def _add_pair(speed: float, decay: float, atoms: Ordered, weights: Floats, sums: Floats, i: int, j: int) -> None:
    lag, offset = atoms.t[i] - atoms.acts[j], atoms.x[i] - atoms.x[j]
    if lag > 0.0 and offset * offset <= (speed * lag) * (speed * lag):
        factor = bounded_exp(-decay * lag)
        for level in range(len(sums)):
            sums[level] += factor * weights[level, j]


_F, _V, _I = types.float64, types.float64[::1], types.int64[::1]
_ORDERED = types.NamedTuple([_V, _V, _V, *[_I] * 7, _V], Ordered)


@compiled(types.void(_F, _F, _F, COEFFICIENTS, _ORDERED, UNKNOWNS, types.float64[:, ::1], _I, _I, _V))
def _sweep(
    speed: float,
    decay: float,
    height: float,
    coefficients: Coefficients,
    atoms: Ordered,
    unknowns: Unknowns,
    tree: Floats,
    latest: Ints,
    before: Ints,
    sums: Floats,
) -> None:
    """`latest` and `before` are linked lists of the entered sources with equal rank in v, or empty if none tie."""
    n, weights, levels = len(atoms.t), unknowns.weights, unknowns.z.shape[1]
    has_ties, entered, link = len(latest) > 0, 0, 0
    for i in range(n):
        while entered < n and atoms.source_u[entered] < atoms.u[i]:
            j = atoms.sources[entered]
            _insert(tree, decay, atoms.source_v[j], atoms.acts[j], weights, j, levels)
            if has_ties:
                before[j], latest[atoms.source_v[j]] = latest[atoms.source_v[j]], j
            entered += 1
        for level in range(levels):
            sums[level] = 0.0
        _add_below(tree, decay, atoms.v[i], atoms.t[i], sums)
        j = latest[atoms.v[i]] if has_ties else -1
        while j >= 0:
            _add_pair(speed, decay, atoms, weights, sums, i, j)
            j = before[j]
        tied = entered
        while tied < n and atoms.source_u[tied] == atoms.u[i] and atoms.sources[tied] < i:
            _add_pair(speed, decay, atoms, weights, sums, i, atoms.sources[tied])
            tied += 1
        for level in range(levels):
            sums[level] *= height
        while link < len(atoms.link_target) and atoms.link_target[link] == i:
            for level in range(levels):
                sums[level] += atoms.link_value[link] * weights[level, atoms.link_source[link]]
            link += 1
        weigh_atom(coefficients, unknowns, sums, i)

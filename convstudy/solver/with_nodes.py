"""Merges a lattice's nodes into the jumps of a batch of paths.

A lattice discretises the drift, the reaction and white noise. The solvers treat each of its nodes as one more atom.
"""

from dataclasses import replace

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Floats, Ints
from convstudy.sampling.last_step import PowerLaw
from convstudy.sampling.lattice import Nodes
from convstudy.solver.problem import NO_LINKS, CoupledAtoms, Links


def with_nodes(kernel: Kernel, atoms: CoupledAtoms, nodes: Nodes, sizes: Floats) -> CoupledAtoms:
    """The jumps, with the nodes merged into every path in the order of time.

    The nodes' `sizes` have the shape (P, n, L), or (1, n, L) if all paths share them.
    """
    count = len(nodes.t)
    path_of = np.repeat(np.arange(atoms.paths), np.diff(atoms.start))
    places = np.arange(len(atoms.t)) + path_of * count + np.searchsorted(nodes.t, atoms.t)
    is_node = np.ones(len(atoms.t) + atoms.paths * count, dtype=bool)
    is_node[places] = False
    of_node = np.flatnonzero(is_node).reshape(atoms.paths, count)

    def merged(of_atoms: Floats | float, of_nodes: Floats) -> Floats:
        values = np.empty((len(is_node), *of_nodes.shape[2:]))
        values[places], values[of_node] = of_atoms, of_nodes
        return values

    links = atoms.links
    if links is not None:
        target = np.where(links.target < 0, links.target, places[np.maximum(links.target, 0)])
        links = Links(target, places[links.source], links.value)
    whole = CoupledAtoms(
        atoms.start + count * np.arange(atoms.paths + 1),
        merged(atoms.t, nodes.t[None]),
        merged(atoms.x, nodes.x[None]),
        merged(atoms.z, sizes),
        own=merged(0.0, nodes.own[None]) if nodes.own.any() else None,
        delay=merged(0.0, nodes.delay[None]) if nodes.delay.any() else None,
        links=links,
        volume=merged(0.0, nodes.volume[None]) if nodes.volume.size else None,
        lattice=(nodes, of_node),
    )
    if kernel.dim or not (nodes.power == 1).any():
        return whole
    noise = np.append(places, of_node[:, nodes.power == 2])
    return replace(whole, links=_with_nearest_nodes(kernel, whole, noise, nodes, of_node))


def _with_nearest_nodes(kernel: Kernel, atoms: CoupledAtoms, noise: Ints, nodes: Nodes, of_node: Ints) -> Links:
    """Without space, link each atom of the noise to the drift's nodes just before and after it, on each mesh.

    G may have a pole at lag 0. The link replaces G's value there by about its mean over a step.
    """
    known, acts, path = atoms.links or NO_LINKS, atoms.acts, np.searchsorted(atoms.start, noise, side="right") - 1
    parts = [(known.target, known.source, known.value)]
    for mesh in np.unique(nodes.mesh[nodes.power == 1]):
        law, drift = PowerLaw(kernel, mesh), np.flatnonzero((nodes.mesh == mesh) & (nodes.power == 1))
        before, after = (
            np.searchsorted(nodes.t[drift], atoms.t[noise]) - 1,
            np.searchsorted(nodes.t[drift], acts[noise], side="right"),
        )
        felt, feeling = before >= 0, after < len(drift)
        target = np.append(noise[felt], of_node[path[feeling], drift[after[feeling]]])
        source = np.append(of_node[path[felt], drift[before[felt]]], noise[feeling])
        lag = atoms.t[target] - acts[source]
        target, source, lag = (each[lag <= mesh * (1 + 1e-9)] for each in (target, source, lag))
        parts.append((target, source, law.factor(lag) * kernel(atoms.t[target], (), acts[source], ())))
    target, source, value = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(source, kind="stable")
    return Links(target[order], source[order], value[order])

"""Paths for correlated noise with finitely many jumps and any σ, in the eigenfunctions of an interval."""

import numpy as np
from numpy.random import Generator

from benchmarks.requests.truths.formulas import evaluate
from benchmarks.requests.truths.model import Law, Model

_MODES = 65


def solve(model: Model, rng: Generator, paths: int = 40_000) -> Law:
    """From jump to jump, all paths at once. `free_term` must be a number, and there is no drift or reaction."""
    kernel, box = model.kernel, model.box
    atoms, nodes = model.atoms(1e-9, (0.0, box.length), paths, rng), box.length * (np.arange(96) + 0.5) / 96
    (waves, at_nodes), (_, at_places) = box.modes(_MODES, nodes), box.modes(_MODES, np.array(model.places))
    rates, q = kernel.pace * waves**2 + kernel.damping, kernel.profile.multiplier(waves**2)
    modes, now, values = np.zeros((paths, _MODES)), np.zeros(paths), np.zeros((paths, len(model.times), len(at_places)))
    for rank in range(np.diff(atoms.starts).max()):
        (rows,) = np.nonzero(np.diff(atoms.starts) > rank)
        t, x, z = (each[atoms.starts[rows] + rank, None] for each in (atoms.t, atoms.x, atoms.z))
        before = modes[rows] * np.exp(-rates * (t - now[rows, None]))
        sigma = evaluate(model.sigma, y=model.free_term + before @ at_nodes.T)
        jump = z * sigma * (q * box.modes(_MODES, x)[1] @ at_nodes.T) @ at_nodes * box.length / len(nodes)
        modes[rows], now[rows] = before + jump, t[:, 0]
        for k, end in enumerate(model.times):
            values[rows, k] += (t < end) * (jump * np.exp(-rates * np.abs(end - t)) @ at_places.T)
    return Law(model.free_term + values.reshape(paths, -1))

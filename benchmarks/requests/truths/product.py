"""Paths for the fractional kernel, constant σ and a bounded reaction, by product integration."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from benchmarks.audit.quadrature import Floats
from benchmarks.requests.truths.formulas import look_up, tabulate
from benchmarks.requests.truths.model import Law, Model

_CELLS, _PATHS = 128, 60_000


def solve(model: Model, rng: Generator, paths: int | None = None, refinement: int = 1) -> Law:
    """f(Y) is held at its value in mid-cell. The observed times must be ends of cells.

    The jumps act exactly. Their poles cause little bias, since a jump's time is uniform within its cell.
    """
    a, cells = model.kernel.hurst + 0.5, _CELLS * refinement
    atoms = model.atoms(model.noise.cut(1, 1e-6), (0.0, 1.0), paths or _PATHS, rng)
    edges = np.linspace(0, model.horizon, cells + 1)
    t = np.append((edges[1:] + edges[:-1]) / 2, model.times)
    weights = -np.diff(np.maximum(t[:, None] - edges, 0) ** a, axis=1) / math.gamma(a + 1)
    sizes = model.sigma * atoms.z / math.gamma(a)
    return Law(_paths(atoms.starts, atoms.t, sizes, float(model.free_term), tabulate(model.reaction), t, weights, a))


@njit(cache=True, fastmath=True)
def _paths(
    starts: np.ndarray, s: Floats, z: Floats, free: float, reaction: Floats, t: Floats, weights: Floats, a: float
) -> Floats:
    cells = weights.shape[1]
    values, f = np.empty((len(starts) - 1, len(t) - cells)), np.empty(cells)
    for path in range(len(values)):
        for k in range(len(t)):
            known = free
            for i in range(starts[path], starts[path + 1]):
                if s[i] < t[k]:
                    known += z[i] * math.exp((a - 1) * math.log(t[k] - s[i]))
            for j in range(min(k, cells)):
                known += weights[k, j] * f[j]
            if k >= cells:
                values[path, k - cells] = known
                continue
            f[k], change = f[k - 1] if k else 0.0, 1.0
            while abs(change) > 1e-4:
                change = look_up(reaction, known + weights[k, k] * f[k]) - f[k]
                f[k] += change
    return values

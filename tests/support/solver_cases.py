"""Atoms for the solver's tests, and the recursion written out naively, one level at a time."""

import numpy as np

from convstudy.solver.coupled import weigh
from convstudy.solver.problem import CoupledAtoms


def coupled(t, x, rng, levels=3, size=None, start=None, **more):
    """Signed jumps at the given points. Level l keeps each with probability 2^(−l)."""
    n = len(t)
    z = rng.normal(size=(n, 1)) * (size or 2 / np.sqrt(n)) * (rng.random((n, 1)) < 0.5 ** np.arange(levels))
    return CoupledAtoms([0, n] if start is None else start, t, x, z, 1 + 0.3 * np.sin(x[:, :1].sum(axis=1)), **more)


def scattered(counts, dim, seed=0, width=3.0, levels=3, size=None):
    rng = np.random.default_rng(seed)
    t = np.concatenate([np.sort(rng.random(n)) for n in counts])
    return coupled(t, width * (rng.random((len(t), dim)) - 0.5), rng, levels, size, np.cumsum([0, *counts]))


def points(dim):
    """Unsorted, with one before every atom."""
    return np.array([1.0, 0.4, -0.5, 1.0, 1.3]), np.outer([0.0, 0.3, 0.0, -0.8, 1.9], np.linspace(1, 0.5, dim))


def assert_agree(kernel, sigma, atoms, t=None, x=None, tolerance=1e-10):
    """At every atom and at the points, relative to each column's largest value."""
    t, x = points(kernel.dim) if t is None else (t, x)
    quick, exact = weigh(kernel, sigma, atoms, "fast", tolerance), weigh(kernel, sigma, atoms)
    gaps = np.abs(quick.weights - exact.weights)[: atoms.levels].max(axis=1)
    assert np.all(gaps <= 10 * tolerance * np.abs(exact.weights[: atoms.levels]).max(axis=1))
    found, expected = quick.at(t, x), exact.at(t, x)
    assert np.abs(found.reference - expected.reference).max() <= 10 * tolerance * np.abs(expected.reference).max()
    assert np.all(np.abs(found.differences - expected.differences) <= found.uncertainty)
    return found, expected


def by_row(row, t, x, times, places, power=1.0):
    """G(t, x; times, places) from a compiled row."""
    out = np.empty(len(times))
    row.function(row.parameters, t, x, times, places.T.copy(), 0, len(times), power, out)
    return out


def naive(kernel, sigma, path, t_obs, x_obs):
    """Y_l − Y0 (levels, points) from the whole matrix of kernel values."""
    n = len(path.t)
    t, x = np.concatenate([path.t, t_obs]), np.concatenate([path.x, x_obs])
    matrix = np.array(kernel(t[:, None], x[:, None], path.acts[None], path.x[None]))
    if path.links is not None:
        target = path.links.target
        matrix[np.where(target < 0, n - 1 - target, target), path.links.source] = path.links.value
    values = []
    for z in path.z.T:
        weights = np.zeros(n)
        for j in np.flatnonzero(z):
            y = path.free[j] + matrix[j] @ weights
            if path.own is not None:
                start = y
                for _ in range(200 if path.is_implicit else 1):
                    y = start + path.own[j] * z[j] * sigma(y)
            weights[j] = z[j] * sigma(y)
        values.append(matrix[n:] @ weights)
    return np.array(values)

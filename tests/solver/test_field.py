"""Correlated noise with a varying σ or a reaction, in which a jump multiplies the whole field."""

import math

import numpy as np
import pytest
from scipy import special

import convstudy as cs
from convstudy.model.boundaries import BOUNDARIES
from convstudy.solver.field.path import Path, solve_path

WALLS = ["none", "dirichlet", "neumann", "periodic"]
GAUSSIAN, MATERN = cs.GaussianCorrelation(0.1), cs.MaternCorrelation(0.1, 2)


def profile(correlation, r, dim):
    length = correlation.length
    if correlation.name == "gaussian":
        return np.exp(-((r / length) ** 2) / 2) / (2 * math.pi * length**2) ** (dim / 2)
    nu, r = (correlation.order - dim) / 2, np.maximum(r / length, 1e-30)
    scale = (4 * math.pi * length**2) ** (dim / 2) * math.gamma(correlation.order / 2)
    return 2 * (r / 2) ** nu * special.kv(nu, r) / scale


def images(boundary, x, most):
    """The signs and places of the images of x in the unit interval."""
    if boundary == "none":
        return [(1, x)]
    sign = BOUNDARIES[boundary].image
    return [(sign, n + 1 - x) if sign and n % 2 else (1, n + x) for n in range(-most, most + 1)]


def nested_quadrature(equation, atoms, t, x, order=12, halvings=24):
    """Y(t, x) with each jump's product on a fine grid of its own, by closed forms of G and φ and their images."""
    kernel, correlation, dim, jumps = equation.kernel.uncorrelated, equation.correlation, equation.dim, []
    u, w = special.roots_sh_legendre(order)
    reach = correlation.length * (8 if correlation.name == "gaussian" else 32)

    def heat(lag, x, y):
        spread = 4 * kernel.diffusivity * lag
        terms = (s * np.exp(-((x[:, None] - image) ** 2) / spread) for s, image in images(kernel.boundary, y, 5))
        return sum(terms) / math.sqrt(math.pi * spread)

    def solution(t, axes):
        places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        y = equation.free(t, places.reshape(-1, dim)).reshape(places.shape[:-1])
        for time, nodes, masses in jumps:
            if time < t:
                flows = [heat(t - time, *pair) for pair in zip(axes, nodes, strict=True)]
                y = y + math.exp(-kernel.damping * (t - time)) * flows[0] @ (masses @ flows[1].T if dim > 1 else masses)
        return y

    for time, place, z in sorted(zip(atoms.t, map(tuple, atoms.x), atoms.z, strict=True)):
        axes, weights = [], []
        for xi in place:
            low, high = (xi - reach, xi + reach) if kernel.boundary == "none" else (0, 1)
            near = np.outer([-0.1, 0.1], 0.4 ** np.arange(halvings)).ravel()
            edges = np.unique(np.clip([*np.linspace(low, high, 17), xi, *(xi + near)], low, high))
            axes.append((edges[:-1, None] + np.outer(np.diff(edges), u)).ravel())
            weights.append(np.outer(np.diff(edges), w).ravel())
        pairs = [
            [(s, y - at) for s, at in images(kernel.boundary, xi, math.ceil(reach))]
            for y, xi in zip(axes, place, strict=True)
        ]
        if dim == 1:
            phi = weights[0] * sum(s * profile(correlation, np.abs(r), 1) for s, r in pairs[0])
        else:
            terms = (s * v * profile(correlation, np.hypot(r[:, None], p), 2) for s, r in pairs[0] for v, p in pairs[1])
            phi = np.outer(*weights) * sum(terms)
        jumps.append((time, axes, z * equation.sigma(solution(time, axes)) * phi))
    return np.array([solution(t, point[:, None]).item() for point in x])


def random_setting(seed, dim):
    rng = np.random.default_rng([dim, seed])
    kernel = cs.HeatKernel(dim, rng.uniform(0.05, 0.2), rng.choice([0, 1.5]), boundary=WALLS[seed % 4])
    length = rng.uniform(0.02, 0.06 if dim == 1 else 0.03)
    orders = [2, rng.uniform(1, 5)] if dim == 1 else [2, 3.3]
    correlation = [cs.GaussianCorrelation(2 * length), *(cs.MaternCorrelation(length, s) for s in orders)][
        seed // 4 % 3
    ]
    sigma = [cs.Tanh(), "1 + sin(y)", lambda y: 0.5 * y][rng.integers(3)]
    free = [{}, {"free_term": "1 + x1*cos(t)"}, {"initial": "exp(-4*x1^2)"}][rng.integers(3)]
    count = 5 if dim == 1 else 3
    places = (rng.choice([0.0, 0.4]) + 0.2 * rng.random((count, dim)) ** 2, rng.random((4, dim)))
    atoms = cs.Atoms(
        rng.permutation(np.cumsum(rng.uniform(0.02, 0.15, count))), places[0], rng.normal(0, 0.3**dim, count)
    )
    return cs.Equation(kernel, cs.Gamma(), sigma, correlation=correlation, **free), atoms, places[1]


@pytest.mark.parametrize(("dim", "seed"), [*((1, seed) for seed in range(12)), (2, 0), (2, 3), (2, 4), (2, 9)])
def test_against_nested_quadrature(dim, seed):
    equation, atoms, x = random_setting(seed, dim)
    t, x = atoms.t.max() + 0.05, np.vstack([x, atoms.x[:1]])
    truth = nested_quadrature(equation, atoms, t, x, *((12, 24) if dim == 1 else (9, 11)))
    assert np.abs(cs.solve(equation, atoms)(t, x) - truth).max() < 1e-10
    order = atoms.t.argsort()
    loose = solve_path(
        equation, Path(atoms.t[order], atoms.x[order], atoms.z[order, None]), np.full(len(x), t), x, 1e-4
    )
    assert (np.abs(equation.free(t, x) + loose.values[0] - truth) <= loose.uncertainty[0]).all()

"""Correlated noise on grids, against sums over many eigenfunctions and plain loops over the steps."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import convstudy as cs
from benchmarks.grids.plain import Box, Differences, Galerkin
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid_noise import GridNoise
from tests.solver.test_grid_methods import BOUNDARIES, random_setting


def waves(box, count):
    """Frequencies, and the eigenfunctions and their primitives on one axis."""
    plain = Galerkin(replace(box, dim=1), count, 1.0)

    def values(x):
        return plain.modes(x[:, None])

    def primitives(x):
        k = np.where(plain.frequencies == 0, 1, plain.frequencies)
        angles, peak = np.outer(x - box.low, k), np.sqrt(2 / box.width)
        swings = {"dirichlet": -np.cos(angles), "neumann": np.sin(angles), "periodic": np.sin(angles - np.pi / 4)}
        return np.where(plain.frequencies == 0, x[:, None] / np.sqrt(box.width), peak * swings[box.boundary] / k)

    return plain.frequencies, values, primitives


def multiplier(correlation, k, dim):
    return correlation.multiplier(functools.reduce(np.add.outer, [k**2] * dim))


def mode_means(box, cells, cell_centres, primitives):
    """Each cell's mean of each eigenfunction, (cells, modes)."""
    wraps = box.boundary == "periodic"
    edges = np.arange(cells + 1 + (not wraps and not cell_centres)) - (not cell_centres) / 2
    edges = box.low + box.width / cells * (edges if wraps else edges.clip(0, cells))
    return np.diff(primitives(edges), axis=0) / np.diff(edges)[:, None]


def on_axes(matrix, c):
    return matrix @ c if c.ndim == 1 else matrix @ c @ matrix.T


def outer(rows):
    return functools.reduce(np.multiply.outer, rows)


def solve(equation, method, level, atoms, t, x, normals=None):
    approximation = Approximation(equation, cs.Truncation())
    paths = 1 if normals is None else len(normals)
    start = np.append(0, np.full(paths, len(atoms)))
    noise = GridNoise(approximation, level, np.arange(paths), start, atoms.t, atoms.x, atoms.z, normals)
    return method.solver_for(approximation, level)(noise, t, x[None])[0]


def random_atoms(random, box, count):
    t = np.sort(0.2 * random.random(count))
    return cs.Atoms(t, box.low + box.width * random.random((count, box.dim)), 0.05 * random.normal(size=count))


@pytest.mark.parametrize("cell_centres", [False, True])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_increments_are_the_cell_means_of_the_series(boundary, dim, cell_centres):
    random = np.random.default_rng([BOUNDARIES.index(boundary), dim, cell_centres])
    box, _, equation, _ = random_setting(cell_centres, boundary, dim, True)
    k, values, primitives = waves(box, 2**17 + 1 if dim == 1 else 801)
    means, atoms = mode_means(box, 7, cell_centres, primitives), random_atoms(random, box, 3)
    integrals = np.diff(primitives(box.low + np.array([0, box.width])), axis=0)[0]
    noise = sum(z * outer(values(x)) for x, z in zip(atoms.x, atoms.z, strict=True))
    noise = noise + 0.2 * equation.drift * outer([integrals] * dim)
    lengths = box.width * 10 ** random.uniform(-1.3, 0.5, 2)
    for correlation in cs.GaussianCorrelation(lengths[0]), cs.MaternCorrelation(lengths[1], 0.7 * dim**2):
        grid = cs.Grid(replace(equation, correlation=correlation), cs.Level(cells=7, steps=1), cell_centres)
        expected = on_axes(means, multiplier(correlation, k, dim) * noise)
        assert grid.increments(atoms)[0] == pytest.approx(expected, abs=2e-6)


def test_on_all_of_space_the_noise_leaves_the_grid():
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), drift=0.7, correlation=cs.MaternCorrelation(0.4, 2))
    grid, edges = cs.Grid(equation, cs.Level(cells=8, steps=1, radius=1), True), np.linspace(-1, 1, 9)

    def below(u):  # φ is e^(−|u|/0.4)/0.8
        return 0.5 - 0.5 * np.sign(u) * np.expm1(-np.abs(u) / 0.4)

    def twice(u):
        return np.maximum(u, 0) + 0.2 * np.exp(-np.abs(u) / 0.4)

    expected = np.diff(2 * below(edges - 0.9) + 0.7 * (twice(edges + 1) - twice(edges - 1))) / 0.25
    assert grid.increments(cs.Atoms([0.5], [0.9], [2.0]))[0] == pytest.approx(expected, abs=1e-6)
    plane = cs.Equation(cs.HeatKernel(2), cs.Gamma(), correlation=cs.GaussianCorrelation(0.4))
    found = cs.Grid(plane, grid.level, True).increments(cs.Atoms([0.5], [[0.9, -0.2]], [2.0]))[0]
    assert found == pytest.approx(32 * outer([np.diff(special.ndtr((edges - x) / 0.4)) for x in (0.9, -0.2)]), abs=1e-8)
    with pytest.raises(cs.InputError, match="too narrow"):
        cs.Grid(equation, cs.Level(cells=8, steps=1, radius=0.01)).increments(cs.Atoms([], [], []))


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_path_is_that_of_a_plain_loop(boundary, dim, continuous):
    """The loop for the spectral method integrates on many nodes, so it differs by the method's own quadrature."""
    random = np.random.default_rng([BOUNDARIES.index(boundary), dim, continuous])
    box, terms, equation, x = random_setting(3, boundary, dim, continuous)
    correlation = cs.MaternCorrelation(box.width * random.uniform(0.1, 0.3), random.uniform(3, 4))
    equation, atoms = replace(equation, correlation=correlation), random_atoms(random, box, 12)
    level, t = cs.Level(eps=0.005, cells=12, steps=random.choice([5, 40])), np.full(len(x), 0.2)
    grid = cs.Grid(equation, level)

    plain = Differences(box, 12, grid.dt, 0.7)
    u = terms.u0(plain.nodes) * plain.free
    for n, noise in enumerate(grid.increments(atoms)):
        y = u + terms.y0(n * grid.dt, plain.nodes)
        u = plain.step @ (u + terms.sigma(y) * noise.ravel() + grid.dt * terms.reaction(y))
    expected = (u + terms.y0(0.2, plain.nodes))[plain.nearest(x)]
    assert solve(equation, cs.FiniteDifference(0.7), level, atoms, t, x)[0] == pytest.approx(expected, abs=1e-10)

    (k, values, _), (many, all_values, primitives) = waves(box, 12), waves(box, 121)
    axis = box.low + box.width * (np.arange(128) + 0.5) / 128
    nodes = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), axis=-1).reshape(-1, dim)
    shape, forth, back = [128] * dim, values(axis).T * box.width / 128, values(axis)
    ones = outer([np.diff(primitives(box.low + np.array([0, box.width])), axis=0)[0]] * dim)
    c, decay = on_axes(forth, terms.u0(nodes).reshape(shape)), functools.reduce(np.add.outer, [k**2] * dim)
    for n in range(grid.step_count):
        y, now = on_axes(back, c) + terms.y0(n * grid.dt, nodes).reshape(shape), atoms.t // grid.dt == n
        noise = sum(z * outer(all_values(at)) for at, z in zip(atoms.x[now], atoms.z[now], strict=True))
        noise = on_axes(all_values(axis), multiplier(correlation, many, dim) * (noise + terms.drift * grid.dt * ones))
        c = c + on_axes(forth, terms.sigma(y) * noise + grid.dt * terms.reaction(y))
        c *= np.exp(-(box.diffusivity * decay + box.damping) * grid.dt)
    expected = [(c * outer(values(place))).sum() for place in x] + terms.y0(t, x)
    tolerance = 5e-4 if boundary == "dirichlet" and continuous else 2e-5  # the trapezoidal rule for the reaction
    assert solve(equation, cs.Spectral(), level, atoms, t, x)[0] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("method", [cs.FiniteDifference(), cs.Spectral()])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_short_length_gives_the_method_for_uncorrelated_noise(boundary, dim, method):
    box, _, equation, x = random_setting(1, boundary, dim, True)
    atoms, level = random_atoms(np.random.default_rng(dim), box, 20), cs.Level(eps=0.005, cells=6, steps=9)
    short, white = (
        solve(each, method, level, atoms, np.full(len(x), 0.2), x)
        for each in (replace(equation, correlation=cs.MaternCorrelation(1e-10, 1.5)), equation)
    )
    assert short == pytest.approx(white, abs=1e-7)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_white_noise_has_its_exact_law_on_whichever_cells_it_is_drawn(boundary, dim):
    """A path is linear in its normals, so one path for each unit vector gives the covariance."""
    box, correlation, level = Box(boundary, dim), cs.MaternCorrelation(0.15, 1.5), cs.Level(eps=1, cells=3, steps=1)
    kernel, none = cs.HeatKernel(dim, boundary=boundary), cs.Atoms([], np.zeros((0, dim)), [])
    equation = cs.Equation(kernel, cs.Gamma(), 1.0, 0.0, horizon=0.01, gaussian=0.3, correlation=correlation)
    (k, values, _), (many, _, primitives), x = waves(box, 3), waves(box, 801), np.full((1, dim), 0.3)
    squares = on_axes(mode_means(box, 3, False, primitives) ** 2, multiplier(correlation, many, dim) ** 2)
    modes = multiplier(correlation, k, dim) * outer(values(x[0]) * np.exp(-0.01 * k**2))
    for cells in (12, 24):
        normals = np.eye(cells**dim).reshape(-1, 1, *[cells] * dim)
        noise = GridNoise(Approximation(equation, cs.Truncation()), level, *[np.zeros(0)] * 5, normals)
        assert (noise.beside_jumps(cs.Grid(equation, level)) ** 2).sum(axis=(0, 1)) == pytest.approx(
            0.003 * squares, rel=1e-5
        )
        y = solve(equation, cs.Spectral(), level, none, np.array([0.01]), x, normals)
        assert (y**2).sum() == pytest.approx(0.003 * (modes**2).sum())

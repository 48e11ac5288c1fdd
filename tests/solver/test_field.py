"""Correlated noise with a varying σ or a reaction, in which a jump multiplies the whole field."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

import convstudy as cs
from convstudy.levels.automatic import single_level
from convstudy.model.boundaries import BOUNDARIES
from convstudy.run.coupling import Antithetic
from convstudy.run.problem import Problem
from convstudy.run.work import Work
from convstudy.sampling.poisson import draw_level
from convstudy.solver.coupled import solve_levels
from convstudy.solver.field import waves
from convstudy.solver.field.path import Path, solve_path
from convstudy.solver.problem import CoupledAtoms

WALLS = ["none", "dirichlet", "neumann", "periodic"]
GAUSSIAN, MATERN = cs.GaussianCorrelation(0.1), cs.MaternCorrelation(0.1, 2)
TORUS = cs.HeatKernel(diffusivity=0.05, boundary="periodic")
KICKS = cs.CompoundPoisson(rate=20, jumps="constant", size=0.1, symmetric=True)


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
    correlations = [cs.GaussianCorrelation(2 * length), *(cs.MaternCorrelation(length, s) for s in orders)]
    sigma = [cs.Tanh(), "1 + sin(y)", lambda y: 0.5 * y][rng.integers(3)]
    free = [{}, {"free_term": "1 + x1*cos(t)"}, {"initial": "exp(-4*x1^2)"}][rng.integers(3)]
    count = 5 if dim == 1 else 3
    places = (rng.choice([0.0, 0.4]) + 0.2 * rng.random((count, dim)) ** 2, rng.random((4, dim)))
    atoms = cs.Atoms(
        rng.permutation(np.cumsum(rng.uniform(0.02, 0.15, count))), places[0], rng.normal(0, 0.3**dim, count)
    )
    return cs.Equation(kernel, cs.Gamma(), sigma, correlation=correlations[seed // 4 % 3], **free), atoms, places[1]


def read(equation, atoms, t, x, tolerance):
    """Y and its uncertainty, and the relative error if the tolerance was missed."""
    order = atoms.t.argsort()
    path = Path(atoms.t[order], atoms.x[order], atoms.z[order, None])
    reading = solve_path(equation, path, np.full(len(x), t), x, tolerance)
    return equation.free(t, x) + reading.values[0], reading.uncertainty[0], reading.missed


@pytest.mark.parametrize(("dim", "seed"), [*((1, seed) for seed in range(12)), (2, 0), (2, 3), (2, 4), (2, 9)])
def test_against_nested_quadrature(dim, seed):
    equation, atoms, x = random_setting(seed, dim)
    t, x = atoms.t.max() + 0.05, np.vstack([x, atoms.x[:1]])
    truth = nested_quadrature(equation, atoms, t, x, *((12, 24) if dim == 1 else (9, 11)))
    assert np.abs(cs.solve(equation, atoms)(t, x) - truth).max() < 1e-10
    y, uncertainty, missed = read(equation, atoms, t, x, 1e-4)
    assert not missed
    assert (np.abs(y - truth) <= uncertainty).all()
    # The tolerance is a share of Σ |z|·max |σ|·max K, and |σ| is at most 2 here.
    peaks = [equation.kernel(t, place[None], time, place)[0] for time, place in zip(atoms.t, atoms.x, strict=True)]
    assert uncertainty.max() < 1e-4 * 2 * np.abs(atoms.z) @ peaks


@pytest.mark.parametrize(("distance", "spread"), [(5.0, 1.0), (0.3, 2.0), (40.0, 0.01)])
def test_the_waves_of_the_line_give_the_heat_kernel(distance, spread):
    line, x = waves.on_line(distance, spread, 25, 2**15), np.linspace(0, 0.9 * distance, 7)
    of_point_mass = line.weights * line.at(np.zeros((1, 1)), line.count)[0, :, 0]
    for square in np.geomspace(30 / line.frequencies[-1] ** 2, spread**2, 9):  # diffusivity·lag
        found = line.series((of_point_mass * np.exp(-square * line.frequencies**2))[None, None], x[:, None])[0]
        assert found * math.sqrt(4 * math.pi * square) == pytest.approx(np.exp(-(x**2) / (4 * square)), abs=2e-11)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_jump_just_before_a_reading_is_read_through_the_response(dim):
    kernel = cs.HeatKernel(dim, boundary="periodic")
    equation = cs.Equation(kernel, KICKS, cs.Linear(), free_term=2.0, correlation=MATERN)
    atoms, x = cs.Atoms([1 - 1e-11], [[0.5] * dim], [0.1]), 0.5 + np.outer([0, 1e-4, 0.2], np.ones(dim))
    y, uncertainty, _ = read(equation, atoms, 1.0, x, 1e-10)
    assert (np.abs(y - 2 - 0.2 * equation.kernel(1.0, x, atoms.t, atoms.x)) <= uncertainty).all()
    assert uncertainty.max() < 1e-6


def test_the_uncertainty_holds_while_the_walls_absorb_the_solution():
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), KICKS, cs.Linear(), correlation=GAUSSIAN)
    atoms, x = cs.Atoms([0.1, 0.11, 0.12], [0.3, 0.4, 0.3], [0.5, 0.5, 0.5]), np.array([[0.5]])
    y, uncertainty, _ = read(equation, atoms, 1.0, x, 1e-3)
    assert np.abs(y - read(equation, atoms, 1.0, x, 1e-12)[0]) < uncertainty < 1e-2 * (y - 1)


def test_tied_jumps_do_not_see_each_other():
    equation, atoms = (
        cs.Equation(TORUS, KICKS, cs.Linear(), correlation=GAUSSIAN),
        cs.Atoms([0.5, 0.5], [0.4, 0.5], [1, 2]),
    )
    additive = cs.solve(replace(equation, sigma=cs.Constant()), atoms)
    assert cs.solve(equation, atoms)([0.5, 1.0], 0.3) == pytest.approx(additive([0.5, 1.0], 0.3), abs=1e-10)


@pytest.mark.parametrize(("wall", "dim"), [("none", 1), ("dirichlet", 1), ("periodic", 2)])
@pytest.mark.parametrize("kind", [cs.GaussianCorrelation, cs.MaternCorrelation])
def test_a_short_length_gives_the_path_of_white_noise(wall, dim, kind):
    rng = np.random.default_rng(dim)
    atoms, x = cs.Atoms(np.linspace(0.1, 0.9, 8), rng.random((8, dim)), rng.normal(0, 0.3, 8)), rng.random((5, dim))
    white = cs.Equation(cs.HeatKernel(dim, 0.1, boundary=wall), KICKS, "1 + sin(y)")
    truth = cs.solve(white, atoms)(1.0, x)
    gaps = [np.abs(cs.solve(replace(white, correlation=kind(it)), atoms)(1.0, x) - truth).max() for it in (1e-3, 1e-4)]
    assert gaps[0] / gaps[1] == pytest.approx(100, rel=0.02)  # the profile's variance is the leading term


@pytest.mark.parametrize(
    ("correlation", "variance", "square"),
    [(cs.GaussianCorrelation(0.05), 0.313476, 1.389726), (MATERN, 0.255603, 1.29577)],
)
def test_the_second_moment_of_simulated_paths(correlation, variance, square):
    """E Y² solves a linear equation. Y for σ = 1 on the same atoms has known moments, and so is a control variate."""
    samples = 500

    def paths(sigma):
        equation, x = cs.Equation(TORUS, KICKS, sigma, correlation=correlation), np.arange(16) / 16
        options = {"observe_t": 1.0, "observe_x": x, "samples": samples, "solver_tolerance": 1e-6, "workers": 1}
        return np.asarray(cs.simulate(equation, level=cs.Level(eps=0.01), **options).field).reshape(samples, -1) - 1

    y, additive = paths(cs.Linear()), paths(cs.Constant())
    controls = np.column_stack([np.ones(samples), (additive**2).mean(axis=1) - variance, (additive**3).mean(axis=1)])
    fit, residual, *_ = np.linalg.lstsq(controls, 1 + (y**2).mean(axis=1))  # Y has the mean 1
    error = math.sqrt(residual[0]) / samples
    assert abs(fit[0] - square) < 4 * error < square - 1 - variance


def coupled(equation, levels, antithetics=(), paths=3, x=0.3):
    """The solver of these levels at one point, and the atoms of some paths."""
    problem = Problem(equation, cs.Truncation()).for_levels(levels[0])
    points = problem.observe(1.0, [[x] * equation.dim])
    levels = [single_level(problem.approximation, level, 1.0, points.times) for level in levels]
    work = Work(problem, levels, points, [Antithetic(levels[own], levels[kept]) for own, kept in antithetics])
    numbers = np.arange(paths)
    return work.coupling(points.t, points.x), draw_level(problem.approximation, levels[0], 0, numbers), numbers


@pytest.mark.parametrize(
    ("keys", "of_levels"),
    [
        ({"free_field": cs.GaussianField()}, [{"radius": 2}, {"radius": 1}]),
        ({"stationary": True}, [{"radius": 1, "past": 1}, {"radius": 1, "past": 0.5}]),
        ({"reaction": "sin(y)", "centered": True}, [{"radius": 1, "mesh": 1 / 8}, {"radius": 1, "mesh": 1 / 4}]),
    ],
)
def test_a_column_is_its_level_solved_alone(keys, of_levels):
    equation = cs.Equation(cs.HeatKernel(damping=1.0), cs.Gamma(), cs.Tanh(), correlation=MATERN, **keys)
    levels = [cs.Level(eps=eps, **others) for eps, others in zip((0.01, 0.1), of_levels, strict=True)]
    coupling, atoms, paths = coupled(equation, levels)
    alone = [
        [cs.solve(equation, cs.sample(equation, cs.Truncation(), it, path=k))(1.0, 0.3) for it in levels] for k in paths
    ]
    assert coupling.values(atoms, paths).y[..., 0] == pytest.approx(np.squeeze(alone), abs=1e-9)


def test_an_antithetic_column_reverses_the_noise_that_the_coarse_level_lacks():
    """Y is affine in the noise if σ is constant and the reaction is affine."""
    noise = cs.TemperedStable(symmetric=True)
    equation = cs.Equation(TORUS, noise, cs.Constant(), reaction="1 - y", gaussian=0.1, correlation=GAUSSIAN)
    coupling, atoms, paths = coupled(equation, [cs.Level(eps=eps, mesh=1 / 16) for eps in (0.01, 0.1)], [(0, 1)])
    fine, coarse, antithetic = coupling.values(atoms, paths).y[..., 0].T
    assert np.abs(fine - coarse).max() > 1e-3
    assert fine + antithetic == pytest.approx(2 * coarse, abs=1e-9)


def method_of_lines(equation, atoms, x, cells=128):
    """Y(1, x) on the unit interval, by finite differences, a stiff integrator and φ's images."""
    kernel, wall = equation.kernel, equation.kernel.boundary
    y, image = (np.arange(cells) + 0.5) / cells, BOUNDARIES[wall].image
    laplacian = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)
    laplacian[[0, -1], [0, -1] if image else [-1, 0]] += image or 1
    laplacian *= kernel.diffusivity * cells**2

    def phi(place):
        return sum(sign * profile(equation.correlation, np.abs(y - at), 1) for sign, at in images(wall, place, 3))

    drift = equation.drift * np.mean([phi(place) for place in y], axis=0)

    def slope(_, v):
        return laplacian @ v + drift * equation.sigma(1 + v) + equation.react(1 + v)

    v, times = np.zeros(cells), [0.0, *atoms.t, 1.0]
    for k in range(len(times) - 1):
        v = integrate.solve_ivp(slope, times[k : k + 2], v, "LSODA", rtol=1e-8, atol=1e-10, jac=lambda *_: laplacian).y[
            :, -1
        ]
        if k < len(atoms.t):
            v = v + atoms.z[k] * equation.sigma(1 + v) * phi(atoms.x[k, 0])
    return 1 + np.interp(x, y, v)


@pytest.mark.parametrize("wall", WALLS[1:])
def test_a_drift_and_a_reaction_converge_at_first_order_or_faster(wall):
    kernel, x = replace(TORUS, boundary=wall), np.array([0.1, 0.5, 0.8])
    equation = cs.Equation(
        kernel, replace(KICKS, rate=5), "1 + sin(y)", reaction="cos(y)", drift=0.5, correlation=GAUSSIAN
    )
    paths = [cs.sample(equation, cs.Truncation(), cs.Level(eps=0.01, mesh=mesh)) for mesh in (1 / 8, 1 / 128)]
    truth = method_of_lines(equation, paths[0], x)
    coarse, fine = (np.abs(cs.solve(equation, atoms)(1.0, x) - truth).max() for atoms in paths)
    assert fine < 2e-3
    assert fine < coarse / 8


@pytest.mark.parametrize(("dim", "wall"), [(1, "none"), (2, "periodic")])
def test_white_noise_has_the_variance_of_the_response_and_converges_on_coupled_meshes(dim, wall):
    """With σ = 1 + 1e-9·y, Y − 1 is the integral of K against the noise."""
    kernel, paths = cs.HeatKernel(dim, 0.2, boundary=wall), 100
    equation = cs.Equation(kernel, KICKS, cs.Linear(1e-9, 1.0), gaussian=1.0, correlation=cs.GaussianCorrelation(0.2))
    region = {"radius": 2.0} if wall == "none" else {}
    coupling, atoms, numbers = coupled(
        equation, [cs.Level(eps=1.0, mesh=4.0**-k, **region) for k in (3, 2, 1)], paths=paths
    )
    y = coupling.values(atoms, numbers).y[..., 0] - 1
    variance = equation.kernel.integral(2.0, 1.0, np.full(dim, 0.3))
    assert np.mean(y[:, 0] ** 2) == pytest.approx(variance, rel=4 * math.sqrt(2 / paths))
    fine, coarse = np.sqrt(np.mean(np.diff(y) ** 2, axis=0))
    assert math.log(coarse / fine, 4) > equation.kernel.white_noise_order - 0.25  # the standard error is 0.07


def test_a_mesh_that_loses_much_of_the_variance_is_not_the_default():
    kernel = cs.HeatKernel(2, boundary="dirichlet")
    equation = cs.Equation(kernel, KICKS, cs.Linear(), gaussian=1.0, correlation=MATERN)
    approximation = Problem(equation, cs.Truncation()).approximation
    assert single_level(approximation, cs.Level(), 0.0, np.ones(1)).mesh < 1 / 64


def test_a_kink_in_sigma_is_solved_less_accurately_and_says_so():
    equation = cs.Equation(TORUS, KICKS, "abs(y - 1.1)", correlation=GAUSSIAN)
    atoms, x = cs.Atoms([0.2, 0.3, 0.4], [0.5, 0.55, 0.4], [1.0, 1.0, -0.5]), np.array([[0.3], [0.5]])
    y, uncertainty, missed = read(equation, atoms, 1.0, x, 1e-10)
    assert 1e-10 < missed < 1e-3
    assert (np.abs(y - nested_quadrature(equation, atoms, 1.0, x, 120, 0)) < uncertainty).all()
    with pytest.raises(cs.InputError, match=r"σ has a kink.*Set tolerance=0\.0"):
        cs.solve(equation, atoms, tolerance=1e-9)(1.0, x)
    assert cs.solve(equation, atoms, tolerance=1e-3)(1.0, x) == pytest.approx(y, abs=1e-3)
    assert not replace(equation, sigma="sin(30*y)").sigma_has_kink


def test_own_atoms_that_narrowly_miss_the_default_tolerance_get_a_note(caplog):
    equation = cs.Equation(cs.HeatKernel(2), KICKS, cs.Tanh(), correlation=MATERN)
    atoms, at = cs.Atoms([0.5, 0.99999], [[0, 0], [0.05, 0]], [1.0, 1.0]), {"observe_t": 1, "observe_x": [[0, 0]]}
    y = cs.simulate(equation, atoms=atoms, workers=1, **at).paths.y[0]
    assert "solved to a relative error of" in caplog.text
    assert cs.solve(equation, atoms)(1.0, [[0, 0]])[0] == pytest.approx(y, rel=1e-4)
    with pytest.raises(cs.InputError, match="Set solver_tolerance="):
        cs.simulate(equation, atoms=atoms, workers=1, solver_tolerance=1e-11, **at)


def test_refusals():
    equation, atoms = cs.Equation(TORUS, KICKS, cs.Tanh(), correlation=MATERN), cs.Atoms([0.5], [0.5], [1.0])
    pole = replace(equation, correlation=cs.MaternCorrelation(0.1, 0.5))
    for call in (lambda: cs.solve(pole, atoms), lambda: cs.Study(pole), lambda: cs.simulate(pole)):
        with pytest.raises(cs.InputError, match="order of at least 1"):
            call()
    with pytest.raises(cs.InputError, match="solver=fast cannot"):
        cs.Study(equation, solver="fast")
    sharp = cs.Equation(
        cs.HeatKernel(2, 1e-7, boundary="periodic"), KICKS, cs.Tanh(), correlation=cs.MaternCorrelation(1e-4)
    )
    with pytest.raises(cs.InputError, match="too wide for so fine a field"):
        cs.simulate(sharp, level=cs.Level(eps=0.01))


def test_the_recursion_over_pairs_is_out_of_reach():
    equation, atoms = cs.Equation(TORUS, KICKS, cs.Tanh(), correlation=MATERN), cs.Atoms([0.4, 0.5], [0.5, 0.5], [1, 1])
    assert cs.solve(equation, atoms, solver="direct")(1.0, 0.5) == cs.solve(equation, atoms)(1.0, 0.5)
    assert cs.Study(equation, solver="direct").checked.work.solver == "field"
    pairs = CoupledAtoms(np.array([0, 2]), atoms.t, atoms.x, atoms.z[:, None], free=np.ones(2))
    with pytest.raises(ValueError, match="recursion over pairs"):
        solve_levels(equation.kernel, equation.sigma, pairs, np.ones(1), np.zeros((1, 1)))


@pytest.mark.parametrize(("dim", "seconds"), [(1, 50), (2, 240)])
@pytest.mark.parametrize("correlation", [GAUSSIAN, MATERN])
def test_a_default_study_is_affordable(dim, seconds, correlation):
    study = cs.Study(cs.Equation(cs.HeatKernel(dim), cs.TemperedStable(), cs.Linear(), correlation=correlation), p=1)
    assert study.cost.sampling < seconds
    assert study.checked.work.jumps > 30


@pytest.mark.parametrize("dim", [1, 2])
def test_a_reaction_is_accurate_near_an_absorbing_wall(dim):
    """For f = 2 − y and Y0 = 1, each mode of Y − 1 has a constant source. Plain steps lose 14% at the first place."""
    equation = cs.Equation(
        cs.HeatKernel(dim, boundary="dirichlet"), KICKS, cs.Tanh(), correlation=GAUSSIAN, reaction="2 - y"
    )
    x, k = np.array([[0.05, 0.3], [0.5, 0.5]])[:, :dim], math.pi * np.arange(1, 400, 2)
    ones = 4 / k * np.sin(x[..., None] * k)
    rates = 1 + (k**2 if dim == 1 else np.add.outer(k**2, k**2))
    growth = -np.expm1(-rates) / rates
    exact = ones[:, 0] @ growth if dim == 1 else np.einsum("mi,ij,mj->m", ones[:, 0], growth, ones[:, 1])
    nothing = cs.Atoms([0.5], [[0.5] * dim], [0.0])
    found = cs.simulate(equation, level=cs.Level(mesh=1 / 16), observe_t=1, observe_x=x, atoms=nothing, workers=1)
    assert found.paths.y.to_numpy() - 1 == pytest.approx(exact, rel=0.015)

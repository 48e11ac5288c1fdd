"""Linear elements against a plain scikit-fem loop, the scheme's exact moments, and the exact solution."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse

import convstudy as cs
from benchmarks.elements import PlainElements
from benchmarks.grids.plain import Box, Galerkin
from convstudy.numerics.sparse_steps import SparseSteps
from convstudy.paths.simulator import PathSimulator
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid_noise import GridNoise
from convstudy.sampling.poisson import draw_field
from convstudy.theory.element_response import ElementResponse
from tests.solver.test_grid_methods import BOUNDARIES, levels_of, random_setting

everywhere = pytest.mark.parametrize(
    ("boundary", "dim"), [(boundary, dim) for boundary in BOUNDARIES for dim in (1, 2)]
)


def solver_of(equation, cells, steps, theta=1.0):
    level = cs.Level(eps=0.005, cells=cells, steps=steps)
    return cs.FiniteElement(theta).solver_for(Approximation(equation, cs.Truncation()), level)


def solve(solver, atoms, t, x, normals=None):
    """One path for the atoms, or one for each row of the normals."""
    paths = 1 if normals is None else len(normals)
    jumps = np.append(0, np.full(paths, len(atoms))), atoms.t, atoms.x, atoms.z
    noise = GridNoise(solver.approximation, solver.mesh.grid.level, np.arange(paths), *jumps, normals)
    return solver(noise, np.broadcast_to(t, len(x)), x[None])[0]


def random_atoms(random, box, count, latest=0.2):
    t = np.sort(latest * random.random(count))
    return cs.Atoms(t, box.low + box.width * random.random((count, box.dim)), 0.3 * random.normal(size=count))


def series_of(correlation, box, count=41):
    """φ(points, place) as a sum over eigenfunctions."""
    waves = Galerkin(replace(box, dim=1), count, 1.0)
    q = correlation.multiplier(functools.reduce(np.add.outer, [waves.frequencies**2] * box.dim))

    def profile(points, place):
        axes = [waves.modes(points[:, [k]]) * waves.modes(place[None, [k]]) for k in range(box.dim)]
        return axes[0] @ q if box.dim == 1 else (axes[0] @ q * axes[1]).sum(axis=1)

    return profile


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_compiled_steps_are_those_of_dense_matrices():
    random, unknowns = np.random.default_rng(0), np.arange(3, 30)
    root, b = (sparse.random(32, 32, 0.15, "csr", random_state=seed) for seed in (1, 2))
    a = (root @ root.T + sparse.identity(32)).tocsr()
    steps, (u, load) = SparseSteps(a, b, unknowns), random.normal(size=(2, 27, 20))
    state = steps.zeros(20)
    state[:, unknowns, :20] = u, load
    steps(state, 2)
    a, b = (each.toarray()[3:30, 3:30] for each in (a, b))
    assert state[0, unknowns, :20] == pytest.approx(linalg.solve(a, b @ linalg.solve(a, b @ u + load)), abs=1e-12)


def test_the_compiled_load_is_scipys_product():
    random, matrix = np.random.default_rng(0), sparse.random(9, 14, 0.3, "csr", random_state=1)
    state, values = random.normal(size=(2, 9, 16)), random.normal(size=(14, 5))
    expected = state.copy()
    expected[1, :, :5] += matrix @ values
    SparseSteps.add_load(state, matrix, values)
    assert state == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("continuous", [False, True])
@everywhere
def test_each_path_of_a_study_is_that_of_a_plain_loop(boundary, dim, continuous):
    seed = BOUNDARIES.index(boundary) + dim
    box, terms, equation, x = random_setting(seed, boundary, dim, continuous)
    times, theta, terms.profile = [0.2, 0.0, 0.1], [1.0, 0.6, 0.5][seed % 3], None
    study = cs.Study(
        equation,
        method=cs.FiniteElement(theta),
        levels=cs.Levels(eps=0.005, cells=[5, 10], steps=[4, 20]),
        **{"observe_t": times, "observe_x": x, "samples": 2, "p": 1, "estimator": "plain"},
    )
    found, jumps_only = levels_of(study), cs.Equation(equation.kernel, equation.noise, horizon=0.2)
    for level, (cells, steps) in enumerate([(5, 4), (10, 20)]):
        plain = PlainElements(box, cells, 0.2 / steps, theta)
        for path in range(2):
            atoms = cs.sample(jumps_only, cs.Truncation(), cs.Level(eps=0.005), path=path)
            expected = plain.solve(terms, atoms, np.repeat(times, len(x)), np.tile(x, (3, 1)))
            assert found[path, level] == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("varies", [False, True])
@everywhere
def test_a_profile_gives_galerkins_load_up_to_a_small_share_of_the_error(boundary, dim, varies, monkeypatch):
    """A varying σ brings Y0 into the quadrature, though the elements hold it exactly. So that case has more points."""
    random = np.random.default_rng([BOUNDARIES.index(boundary), dim])
    box, terms, equation, _ = random_setting(2, boundary, dim, False)
    if varies:
        monkeypatch.setattr("convstudy.solver.methods.element_solver._PROFILE_PARTS", {dim: 16})
    else:
        equation, terms.sigma = replace(equation, sigma=1.0), None
    length = box.width * random.uniform(0.08, 0.2)
    correlation = [cs.GaussianCorrelation(length), cs.MaternCorrelation(length, 5)][random.integers(2)]
    atoms, x = random_atoms(random, box, 10), box.low + box.width * random.random((50, dim))
    terms.profile, t = series_of(correlation, box), np.full(50, 0.2)
    galerkin, finer = (PlainElements(box, n, 0.01, degree=5).solve(terms, atoms, t, x) for n in (8, 16))
    found = solve(solver_of(replace(equation, correlation=correlation), 8, 20), atoms, t, x)[0]
    assert rms(found - galerkin) < (0.05 if varies else 0.25) * rms(finer - galerkin)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_matrices_and_fast_transforms_smooth_alike(boundary):
    equation = cs.Equation(cs.HeatKernel(2, boundary=boundary), cs.Gamma(), correlation=cs.GaussianCorrelation(0.2))
    dense, fast = (solver_of(equation, 12, 1).profiles for _ in range(2))
    vars(fast)["_few_modes"] = None
    values = np.random.default_rng(0).normal(size=(2, dense.fine.size))
    assert dense.smoothed(values) == pytest.approx(fast.smoothed(values), abs=1e-13)


@everywhere
def test_a_short_length_gives_the_paths_of_uncorrelated_noise(boundary, dim):
    box, _, equation, x = random_setting(1, boundary, dim, True)
    atoms, short = random_atoms(np.random.default_rng(dim), box, 20), cs.MaternCorrelation(1e-10, 1.5)
    found, white = (solve(solver_of(replace(equation, correlation=it), 6, 9), atoms, 0.2, x) for it in (short, None))
    assert found == pytest.approx(white, abs=1e-7)


@everywhere
def test_the_shortcut_changes_nothing(boundary, dim):
    correlation = [None, cs.MaternCorrelation(0.1, 1.5)][(BOUNDARIES.index(boundary) + dim) % 2]
    random = np.random.default_rng([BOUNDARIES.index(boundary), dim])
    box, _, equation, x = random_setting(4, boundary, dim, False)
    equation, atoms = replace(equation, sigma=0.7, correlation=correlation), random_atoms(random, box, 15)
    leaping, stepping = (solver_of(equation, 24, 1000, 0.8) for _ in range(2))
    vars(leaping)["shortcut"], vars(stepping)["shortcut"] = leaping.scheme.fading, None
    assert leaping.shortcut.steps <= 256
    for t in [0.2] * 4, [0.0, 0.002, 0.09, 0.2]:
        assert solve(leaping, atoms, t, x) == pytest.approx(solve(stepping, atoms, t, x), abs=1e-11)


@pytest.mark.parametrize("correlation", [None, cs.GaussianCorrelation(0.1)])
@everywhere
def test_a_gaussian_part_has_nearly_the_variance_of_galerkins_scheme(boundary, dim, correlation):
    """A path is linear in its normals, so one path for each unit vector gives its variance."""
    correlation = correlation or (cs.MaternCorrelation(0.15, 4) if dim == 2 else None)
    box, x = Box(boundary, dim), np.random.default_rng(dim).uniform(0.1, 0.9, (5, dim))
    kernel, none = cs.HeatKernel(dim, boundary=boundary), cs.Atoms([], np.zeros((0, dim)), [])
    equation = cs.Equation(kernel, cs.Gamma(), 2.0, 0.0, horizon=2 / 36, gaussian=0.3, correlation=correlation)
    normals = np.eye(2 * 24**dim).reshape(-1, 2, *[24] * dim)
    found = (solve(solver_of(equation, 6, 2), none, 2 / 36, x, normals) ** 2).sum(axis=0)

    plain = PlainElements(box, 6, 1 / 36, degree=5)
    covariance = plain.mass.toarray()
    if correlation:
        points, _, weights = plain.quadrature
        waves = Galerkin(box, 15, 1.0)
        squares = functools.reduce(np.add.outer, [Galerkin(Box(boundary), 15, 1.0).frequencies ** 2] * dim)
        loads = weights @ waves.modes(points) * correlation.multiplier(squares).ravel()
        covariance = loads @ loads.T
    last = plain.factors.solve(plain.hats(x).T)
    responses = last, plain.factors.solve(plain.explicit @ last)
    expected = 4 * 0.3 / 36 * sum((each * (covariance @ each)).sum(axis=0) for each in responses)
    assert found == pytest.approx(expected, rel=0.04 if correlation else 0.01)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_simulation_has_the_second_moment_of_the_scheme(boundary):
    """For σ(y) = y the loads have the covariance m_2·Δt·∫ψ_i·ψ_j·E U², which closes a recursion for E U·Uᵀ."""
    noise = cs.CompoundPoisson(rate=100, jumps="constant", size=0.1, symmetric=True)
    equation = cs.Equation(cs.HeatKernel(boundary=boundary), noise, cs.Linear(), initial="sin(pi*x)", horizon=0.1)
    keys = {"level": cs.Level(eps=0.01, cells=5, steps=4), "observe_t": 0.1, "observe_x": 0.43, "workers": 1}
    squares = cs.simulate(equation, method=cs.FiniteElement(0.7), samples=20_000, **keys).field.values ** 2
    plain = PlainElements(Box(boundary), 5, 0.025, 0.7, degree=5)
    reading, weights = (each.toarray() for each in plain.quadrature[1:])
    start, hat = plain.projected(lambda x: np.sin(np.pi * x[:, 0])), plain.hats(np.array([[0.43]]))[0]
    moments, explicit, inverse = np.outer(start, start), plain.explicit.toarray(), plain.factors.solve(np.eye(len(hat)))
    for _ in range(4):
        of_loads = 0.025 * weights * np.diag(reading @ moments @ reading.T) @ reading
        moments = inverse @ (explicit @ moments @ explicit + of_loads) @ inverse
    assert squares.mean() == pytest.approx(hat @ moments @ hat, abs=4 * squares.std() / np.sqrt(squares.size))


@everywhere
def test_old_jumps_give_the_exact_solution_with_the_order_2(boundary, dim):
    """The jumps lie at the starts of steps, and far apart. So neither the wait for a step nor a pole bends the rate."""
    random = np.random.default_rng([BOUNDARIES.index(boundary), dim])
    sigma, correlation = [(0.7, cs.MaternCorrelation(0.1, 1)), (cs.Tanh(), None)][
        (BOUNDARIES.index(boundary) + dim) % 2
    ]
    kernel, x = cs.HeatKernel(dim, 0.5, 0.7, boundary=boundary), np.unique(random.random((200, dim)), axis=0)
    equation = cs.Equation(kernel, cs.Gamma(), sigma, horizon=0.125, correlation=correlation)
    atoms = cs.Atoms(np.arange(3) / 32 + 1e-9, random.random((3, dim)), [0.2, 0.5, 0.3])
    exact = cs.simulate(equation, atoms=atoms, observe_t=0.125, observe_x=x, workers=1).field.values.ravel()
    coarse, fine = (rms(solve(solver_of(equation, n, n**2 // 8), atoms, 0.125, x) - exact) for n in (16, 64))
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sigma": 1.0},
        {"sigma": 1.0, "correlation": cs.GaussianCorrelation(0.1)},
        {"gaussian": 0.1, "reaction": "-y", "correlation": cs.MaternCorrelation(0.1, 3)},
    ],
)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_path_is_the_same_in_any_batch_and_after_pickling(dim, keys):
    equation = cs.Equation(cs.HeatKernel(dim, boundary="neumann"), cs.Gamma(c=8), horizon=0.5, **keys)
    levels = cs.Levels(eps=0.01, cells=[2, 4] if "reaction" in keys else [8, 24])
    simulator = PathSimulator(cs.Study(equation, method=cs.FiniteElement(), levels=levels, p=1, samples=20).checked)
    many, copy = simulator(0, 11)["difference"], pickle.loads(pickle.dumps(simulator))
    assert np.array_equal(copy(7, 1)["difference"], many[7:8])
    assert np.array_equal(copy(2, 3)["difference"], many[2:5])


@pytest.mark.parametrize("keys", [{}, {"drift": 0.3, "correlation": cs.GaussianCorrelation(0.1)}])
@pytest.mark.parametrize("duration", [None, 0.05])
def test_a_random_y0_is_felt_as_a_given_one_is(duration, keys):
    parts = cs.HeatKernel(boundary="dirichlet"), cs.Gamma(c=20)
    random = cs.Equation(*parts, horizon=0.1, free_field=cs.GaussianField(1, 0.3, duration, 8), **keys)
    field = draw_field(random, 0, 0)
    given = cs.Equation(*parts, horizon=0.1, free_term=lambda t, x: 1 + field(t, np.transpose(x)), **keys)
    own = {"method": "finite_element", "levels": cs.Levels(cells=[6, 12]), "observe_x": 0.4, "estimator": "plain"}
    assert levels_of(cs.Study(random, samples=1, **own)) == pytest.approx(levels_of(cs.Study(given, samples=1, **own)))


@everywhere
def test_the_limit_of_stability_is_safe_and_sharp(boundary, dim):
    box, _, equation, _ = random_setting(0, boundary, dim, False)
    for cells in (2, 3, 5, 16):
        plain = PlainElements(box, cells, cs.FiniteElement(0.2).stability_limit(equation, box.width / cells)[0], 0.2)
        least = np.linalg.eigvals(plain.factors.solve(plain.explicit.toarray())).real.min()
        assert -1 - 1e-9 <= least <= (-0.95 if cells == 16 else 1)


@pytest.mark.parametrize(
    ("kernel", "theta", "message"),
    [
        (cs.HeatKernel(), 1, "finite_element solves the heat equation on a box"),
        (cs.HeatKernel(3, boundary="periodic"), 1, "serves dim=1 and dim=2"),
        (cs.HeatKernel(boundary="periodic"), 0, "12·diffusivity/h²"),
        (cs.HeatKernel(boundary="periodic"), 1.5, "method.theta"),
    ],
)
def test_a_refusal_names_its_cause(kernel, theta, message):
    with pytest.raises(cs.InputError, match=message):
        cs.simulate(cs.Equation(kernel, cs.Gamma()), method=cs.FiniteElement(theta), level=cs.Level(cells=8, steps=300))


def test_the_matrices_count_towards_the_limit_of_memory(convstudy):
    keys = "method=finite_element dim=2 kernel.boundary=periodic levels.steps=2 observe.t=1 observe.x=[0.5,0.5]"
    convstudy(f"plan simulate {keys} levels.cells=128 limits.memory=2")
    assert "limits.memory" in convstudy(f"plan simulate {keys} levels.cells=512 limits.memory=2", 2).err


@everywhere
def test_the_models_response_and_mean_are_those_of_paths(boundary, dim):
    """A drift acts as the jumps' mean does. The last places are all the same, which takes a way of its own."""
    kernel, random = cs.HeatKernel(dim, 0.3, 1.5, boundary=boundary, extent=(-1, 1)), np.random.default_rng(dim)
    solver = solver_of(cs.Equation(kernel, cs.Gamma(), 1.0, free_term=0), 5, 8, theta=0.6)
    steps, (x, y) = random.integers(1, 9, 20), random.uniform(-1, 1, (2, 20, dim))
    for places in (x, x[[0] * 20]):
        atoms = [cs.Atoms([1 - (n - 0.5) / 8], place[None], [1.0]) for n, place in zip(steps, y, strict=True)]
        expected = [solve(solver, each, 1.0, place[None]) for each, place in zip(atoms, places, strict=True)]
        assert ElementResponse(solver)(steps, places, y[:, None]) == pytest.approx(np.vstack(expected), abs=1e-12)

    keys = {"sigma": 2.0, "initial": "cos(x1)", "reaction": "0.3 - 0.7*y"}
    modelled = ElementResponse(solver_of(cs.Equation(kernel, cs.Gamma(c=3, decay=2), **keys), 5, 8))
    driven = solver_of(cs.Equation(kernel, cs.Gamma(), drift=1.5 * np.exp(-2 * 0.005), **keys), 5, 8)
    no_atoms = cs.Atoms([], np.empty((0, dim)), [])
    assert modelled.means(2.0, 0.5, x, 0.3, -0.7) == pytest.approx(solve(driven, no_atoms, 0.5, x)[0])

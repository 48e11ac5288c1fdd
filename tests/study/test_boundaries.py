"""Equations on a box, against exact moments and against py-pde."""

import math

import numpy as np
import pytest
from study_cases import assert_agrees, assert_mean, run

import convstudy as cs

every_boundary = pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
GAMMA = cs.Gamma(c=4, decay=5)  # m₁ = 0.8
SIGNS = cs.CompoundPoisson(rate=30, jumps="constant", size=0.1, symmetric=True)  # m₂ = 0.3


def sampled(equation, t, x, samples, **level):
    """Y, with a column for each place."""
    simulation = cs.simulate(equation, level=cs.Level(**level), observe_t=t, observe_x=x, samples=samples, workers=1)
    return simulation.field.values.reshape(samples, -1)


def test_the_mean_between_dirichlet_walls_keeps_the_shape_of_the_first_mode():
    kernel = cs.HeatKernel(diffusivity=0.3, boundary="dirichlet", extent=(0, 2))
    y = sampled(cs.Equation(kernel, GAMMA, cs.Linear(), initial="sin(pi*x/2)"), 1, [0, 0.3, 1], 4000, eps=1e-5)
    assert not y[:, 0].any()
    for values, x in zip(y.T[1:], (0.3, 1), strict=True):
        assert_mean(values, math.exp(0.8 - 0.3 * math.pi**2 / 4) * math.sin(math.pi * x / 2), precision=0.02)


@pytest.mark.parametrize("gaussian", [0, 0.5])
def test_the_variance_between_dirichlet_walls(gaussian):
    """The lattice's error on white noise's variance is about 1% at this mesh."""
    kernel, nodes = cs.HeatKernel(boundary="dirichlet"), np.linspace(0, 1, 21)[1:-1]
    equation = cs.Equation(kernel, SIGNS, cs.Constant(), free_term=0, horizon=0.25, gaussian=gaussian)
    squares = sampled(equation, 0.25, nodes, 20_000, eps=0.05, mesh=1 / 256 if gaussian else None) ** 2
    assert_mean(squares[:, 5], (0.3 + gaussian) * 0.1045231, slack=0.02 * gaussian)
    assert_mean(squares.sum(axis=1) / 20, (0.3 + gaussian) * 0.0829690, slack=0.003 + 0.02 * gaussian)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("drift", [0, -0.5])
def test_walls_that_lose_nothing_give_the_mean_of_the_whole_space(boundary, drift):
    equation = cs.Equation(cs.HeatKernel(boundary=boundary, extent=(1, 2.5)), GAMMA, cs.Linear(), drift=drift)
    for values in sampled(equation, 1, [1, 1.9], 4000, eps=1e-5, mesh=1 / 32 if drift else None).T:
        assert_mean(values, math.exp(0.8 + drift), slack=0.005 * abs(drift), precision=0.02)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("dim", [1, 2])
def test_there_the_mass_grows_by_each_jump(boundary, dim):
    rng, axis = np.random.default_rng(dim), -1 + 3 * (np.arange(60) + 0.5) / 60
    kernel = cs.HeatKernel(dim, 2.0, boundary=boundary, extent=(-1, 2))
    atoms = cs.Atoms(np.arange(9) / 10, rng.uniform(-1, 2, (9, dim)), rng.normal(size=9))
    solution = cs.solve(cs.Equation(kernel, GAMMA, cs.Constant(), free_term=0), atoms)
    grid = np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)
    masses = [solution(t + 0.05, grid).mean() * 3**dim for t in atoms.t]
    np.testing.assert_allclose(masses, np.cumsum(atoms.z), atol=1e-11)


def test_dirichlet_walls_make_a_stationary_solution_without_damping():
    kernel = cs.HeatKernel(boundary="dirichlet", extent=(0, 2))
    equation = cs.Equation(kernel, GAMMA, cs.Constant(), free_term=0, stationary=True)
    assert_mean(sampled(equation, 1, 0.5, 3000, eps=1e-5), 0.8 * 0.5 * 1.5 / 2, precision=0.02)


def on_centres(kernel, cells, count, rng):
    low, high = kernel.extent
    return low + (high - low) * (rng.integers(cells, size=(count, kernel.dim)) + 0.5) / cells


@pytest.mark.slow
@every_boundary
@pytest.mark.parametrize("dim", [1, 2])
def test_given_atoms_agree_with_finite_differences(boundary, dim):
    from grid_solutions import heat

    def start(x):
        return 1 + np.sin(2 * x if dim == 1 else 2 * x[0] - x[1]) / 2

    rng, kernel = np.random.default_rng(dim), cs.HeatKernel(dim, 0.4, 0.2, boundary=boundary, extent=(-0.5, 1.5))
    atoms = cs.Atoms(np.arange(1, 10) / 20, on_centres(kernel, 7, 9, rng), rng.uniform(-0.3, 0.6, 9))
    places = np.vstack([on_centres(kernel, 7, 6, rng), np.full(dim, -0.5 + 1 / 7)])
    equation = cs.Equation(kernel, GAMMA, cs.Linear(), initial=start)
    y = cs.solve(equation, atoms)(0.5, places)
    coarse, fine = (np.abs(heat(kernel, start, atoms, 0.5, places, cells) - y).max() for cells in (21, 63))
    assert fine < coarse / 6 and fine < 0.01 * np.abs(y - equation.free(0.5, places)).max()


@pytest.mark.slow
@every_boundary
def test_given_atoms_agree_with_finite_differences_for_the_wave(boundary):
    """Differences ring behind each front, so the gap falls slowly and only on average."""
    from grid_solutions import wave

    def start(x):
        return {"dirichlet": np.sin(np.pi * x / 2), "neumann": 1 + np.cos(np.pi * x / 2)}.get(
            boundary, 2 + np.sin(np.pi * x)
        )

    rng, kernel = np.random.default_rng(0), cs.WaveKernel(1, 1.7, boundary=boundary, extent=(0, 2))
    atoms = cs.Atoms(np.sort(rng.uniform(0, 1.8, 6)), on_centres(kernel, 21, 6, rng), rng.uniform(0.3, 1, 6))
    places, equation = (np.arange(21)[:, None] + 0.5) * 2 / 21, cs.Equation(kernel, GAMMA, cs.Linear(), initial=start)
    y = cs.solve(equation, atoms)(2.0, places)
    coarse, fine = (np.abs(wave(kernel, start, atoms, 2.0, places, cells) - y).mean() for cells in (63, 567))
    assert fine < coarse / 2 and fine < 0.1 * np.abs(y - equation.free(2.0, places)).mean()


def test_planted_errors_of_additive_noise_match_the_sum_over_the_modes():
    noise, kernel = cs.TemperedStable(1, 0.5, 1, symmetric=True), cs.HeatKernel(boundary="dirichlet")
    equation = cs.Equation(kernel, noise, cs.Constant(), horizon=0.25)
    rows = run(equation, None, {"eps": 1e-3}, {"eps": [0.1, 0.01]}, p=2, observe_x=0.3).errors
    expected = [math.sqrt(noise.moment(2, 1e-3, eps) * 0.1045231) for eps in rows.eps]
    assert set(rows.estimator) == {"planted"}
    assert_agrees(rows, expected)
    np.testing.assert_allclose(rows.exact, expected, rtol=1e-6)


@every_boundary
@pytest.mark.parametrize("dim", [1, 2])
def test_planted_errors_of_multiplicative_noise_near_a_wall(boundary, dim):
    """A positive mode of the box is carried along, and E Y grows by e^(m₁t) besides."""
    kernel, x = cs.HeatKernel(dim, 0.1, boundary=boundary), np.array([0.07, 0.6])[:dim]
    start = "*".join(f"sin(pi*x{axis + 1})" for axis in range(dim)) if boundary == "dirichlet" else 1
    equation = cs.Equation(kernel, GAMMA, cs.Linear(), initial=start)
    rows = run(equation, None, {"eps": 1e-3}, {"eps": [0.1, 0.01]}, p=1, observe_x=[x], estimator="planted").errors
    free = np.prod(np.sin(math.pi * x) * math.exp(-0.1 * math.pi**2)) if boundary == "dirichlet" else 1
    expected = [free * (math.exp(GAMMA.mean(1e-3)) - math.exp(GAMMA.mean(eps))) for eps in rows.eps]
    assert_agrees(rows, expected)
    np.testing.assert_allclose(rows.exact, expected, rtol=1e-6)


def test_near_a_wall_the_chains_in_the_bulk_count():
    """The noise outgrows the walls' loss, so rare paths far from the observed place carry the mean."""
    equation = cs.Equation(cs.HeatKernel(2, boundary="dirichlet"), cs.Gamma(c=40, decay=1.5), cs.Linear())
    rows = run(equation, levels={"eps": [0.4, 0.2]}, p=1, observe_x=[[0.04, 0.05]], samples=200).errors
    assert set(rows.flag) == {"long chains"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run levels.radius=2", ["no radius", "kernel.boundary=none"]),
        ("simulate levels.radius=2", ["no radius"]),
        ("run observe.x=[0.5,1.5]", ["x = 1.5 lies outside", "widen kernel.extent"]),
        ("simulate atoms_file=atoms.csv", ["x = 3 lies outside"]),
        ("run kernel=wave dim=2", ["up to dim=1"]),
        ("run stationary=true", ["kernel.damping > 0"]),
    ],
)
def test_bad_combinations_are_refused_with_a_remedy(convstudy, tmp_path, line, words):
    (tmp_path / "atoms.csv").write_text("t,x,z\n0.5,3,1\n")
    error = convstudy(f"{line} kernel.boundary=neumann", 2).err
    assert all(word in " ".join(error.split()) for word in words), error


def test_a_study_on_a_box_is_observed_at_its_centre_and_repeats_from_its_config(convstudy):
    convstudy("run kernel.boundary=periodic kernel.extent=[2,5] levels.eps=[0.1,0.01] p=1 samples=30 workers=1 out=a")
    convstudy("run --config a/config.yaml workers=1 out=b")
    rows = cs.load("a").errors
    assert rows.equals(cs.load("b").errors) and set(rows.x1) == {3.5} and not rows.r1.any() and rows.radius.isna().all()

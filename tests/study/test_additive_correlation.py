"""Paths, lattices and intervals for correlated noise under a constant σ."""

import math

import numpy as np
import pytest
from responses import WALLS, variance_by_modes

import convstudy as cs
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import kernel_sums
from convstudy.solver.fast import response

JUMPS = cs.CompoundPoisson(rate=20, jumps="constant", size=0.1, symmetric=True)
GAUSSIAN, MATERN = cs.GaussianCorrelation(0.05), cs.MaternCorrelation(0.1, 2)


def assert_mean(samples, true):
    assert abs(samples.mean() - true) < 4 * samples.std() / math.sqrt(samples.size) < 0.1 * true


@pytest.mark.parametrize(
    ("dim", "correlation", "variance"), [(1, GAUSSIAN, 0.313476), (1, MATERN, 0.255603), (2, GAUSSIAN, 0.609073)]
)
def test_variances_on_the_unit_torus(dim, correlation, variance):
    """Var Y = m_2·Σ q(k)²·(1 − e^(−2λt))/(2λ), with m_2 = 0.2."""
    equation = cs.Equation(cs.HeatKernel(dim, 0.05, boundary="periodic"), JUMPS, 1.0, 0.0, correlation=correlation)
    assert 0.2 * equation.kernel.integral(2, 1.0, [0.5] * dim) == pytest.approx(variance, abs=5e-7)
    paths = cs.simulate(equation, level=cs.Level(eps=0.05), observe_x=[[0.5] * dim], samples=30_000, workers=1)
    assert_mean(paths.field.values**2, variance)


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_path_tends_to_that_of_white_noise(dim, walls):
    random, heat = np.random.default_rng(0), cs.HeatKernel(dim, 0.2, 0.3, boundary=walls)
    atoms = cs.Atoms(random.uniform(0, 0.95, 30), random.random((30, dim)), random.normal(size=30))

    def path(correlation):
        return cs.solve(cs.Equation(heat, JUMPS, 1.0, correlation=correlation), atoms)(1.0, atoms.x)

    for kind in (cs.GaussianCorrelation, cs.MaternCorrelation):
        wide, narrow = (np.abs(path(kind(length)) - path(None)).max() for length in (1e-3, 1e-5))
        assert narrow == pytest.approx(1e-4 * wide, rel=0.01)  # the gap is of the order length²
        assert 0 < narrow < 1e-6


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_lattice_has_the_variance_of_smoothed_white_noise(dim, walls):
    """Even if its cells are far wider than the profile, or most of the variance comes from the last step."""
    for correlation in (cs.GaussianCorrelation(0.003), cs.MaternCorrelation(0.3, 0.2)):
        heat = cs.HeatKernel(dim, 0.3, 0.5, boundary=walls)
        equation = cs.Equation(heat, JUMPS, 1.0, gaussian=1.0, correlation=correlation)
        level = cs.Level(eps=0.05, mesh=1 / 8, radius=4.0 if walls == "none" else None)
        t, x = np.array([0.25, 1.0]), np.array([[0.01, 0.4], [0.62, 0.99]])[:, :dim]
        true = [equation.kernel.integral(2, *point) for point in zip(t, x, strict=True)]
        assert kernel_sums(Approximation(equation, cs.Truncation()), level, 2.0, t, x) == pytest.approx(true, rel=2e-4)


def test_a_drift_and_a_gaussian_part_between_absorbing_walls():
    heat, x = cs.HeatKernel(2, 0.1, boundary="dirichlet"), [0.1, 0.6]
    equation = cs.Equation(heat, JUMPS, 1.0, 0.0, drift=2.0, gaussian=0.5, correlation=MATERN)
    y = cs.simulate(equation, level=cs.Level(eps=0.05, mesh=1 / 4), observe_x=[x], samples=20_000, workers=1)
    k = math.pi * np.arange(1, 400, 2)
    squares, weights = np.add.outer(k**2, k**2), np.outer(*(4 * np.sin(k * each) / k for each in x))
    mean = 2 * (weights / (1 + 0.01 * squares) * -np.expm1(-0.1 * squares) / (0.1 * squares)).sum()
    assert_mean(y.field.values, mean)
    assert_mean((y.field.values - mean) ** 2, 0.7 * variance_by_modes(heat, MATERN, 1.0, x))


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("dim", [1, 2])
def test_the_fast_solver_reads_what_the_direct_one_does(dim, walls, monkeypatch):
    monkeypatch.setattr(response, "PAIR_SECONDS", 1e-7)  # so that modes pay for a small path
    random, heat = np.random.default_rng(1), cs.HeatKernel(dim, 0.2, 0.3, boundary=walls)
    atoms = cs.Atoms(random.uniform(0.1, 1, 400), random.random((400, dim)), random.normal(size=400))
    t, x = random.choice([0.05, 0.4, 0.41, 1.0], 1000), random.random((1000, dim))
    for correlation in (GAUSSIAN, cs.MaternCorrelation(0.2, 0.7)):
        equation = cs.Equation(heat, JUMPS, 1.0, correlation=correlation)
        fast, direct = (cs.solve(equation, atoms, solver)(t, x) for solver in ("fast", "direct"))
        assert 0 < np.abs(fast - direct).max() < 1e-9


@pytest.mark.parametrize("walls", ["none", "dirichlet"])
def test_a_linear_reaction_lowers_the_damping_below_zero(walls):
    heat = cs.HeatKernel(1, 0.05, boundary=walls)
    equation = cs.Equation(heat, JUMPS, 1.0, 0.0, reaction="2*y", correlation=MATERN)
    found = cs.estimate(equation, "y^2", tolerance=0.1, observe_x=[0.3], workers=1, report=False).values
    growing = type(heat)(1, 0.05, boundary=walls)
    vars(growing)["damping"] = -2.0
    assert abs(found["value"][0] - 0.2 * variance_by_modes(growing, MATERN, 1.0, [0.3], 20.0)) < 0.2


def test_importance_sampling_finds_the_rare_jumps_under_a_narrow_profile():
    """Y has all moments, but its kurtosis is above 10,000."""
    noise, heat = cs.TemperedStable(0.5, 0.4, symmetric=True), cs.HeatKernel(2, 0.002, boundary="periodic")
    equation = cs.Equation(heat, noise, 1.0, 0.0, correlation=cs.MaternCorrelation(0.005, 2))
    square = equation.kernel.integral(2, 1.0, [0.5, 0.5])
    true = noise.moment(2.0, 0.0, math.inf) * square
    found = cs.estimate(equation, "y^2", tolerance=0.1 * true, workers=1, report=False)
    assert found.levels["estimator"][0] == "planted"
    assert found.values["value"][0] == pytest.approx(true, rel=0.2)

    study = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.03]), reference=cs.Level(eps=0.01), p=2, samples=1000)
    errors = study.run(workers=1, report=False).errors
    true = np.sqrt([noise.moment(2.0, 0.01, eps) * square for eps in (0.1, 0.03)])
    widths = errors["ci_high"] - errors["ci_low"]
    assert (np.abs(errors["error"] - true) < widths).all()
    assert (widths < 0.25 * true).all()

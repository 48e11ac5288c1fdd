"""Studies and estimates on grids with correlated noise, against sums over the eigenfunctions."""

from dataclasses import replace

import numpy as np
import pytest
from study_cases import assert_agrees

import convstudy as cs
from benchmarks.grids.plain import Box, Differences
from tests.solver.test_grid_methods import BOUNDARIES
from tests.solver.test_smoothed_grids import mode_means, waves
from tests.study.test_grids import implicit_euler

SIGNS = cs.CompoundPoisson(rate=20, jumps="constant", size=0.1, symmetric=True)  # its second moment is 0.2


def on_torus(correlation, dim=1, sigma=1.0, **keys):
    return cs.Equation(cs.HeatKernel(dim, boundary="periodic"), SIGNS, sigma, correlation=correlation, **keys)


def beyond_modes(order, dim, cells):
    """The variance that `on_torus` has beyond so many modes on each axis, for a Matérn profile of the length 0.1."""
    numbers = np.meshgrid(*[np.arange(-(most := 10**6 if dim == 1 else 500), most)] * dim)
    is_lost = np.any([(n < -cells / 2) | (n >= cells / 2) for n in numbers], axis=0)
    squares = sum((2 * np.pi * n[is_lost]) ** 2 for n in numbers)
    return 0.2 * ((1 + 0.01 * squares) ** -order / (2 * squares)).sum()


def mean_square_error(box, correlation, theta, cells, steps, x):
    """For jumps of 0.05 at the rate 30 up to the time 0.2, step by step and wave by wave. No θ means spectral."""
    (k, values, primitives), dt = waves(box, 40_001), 0.2 / steps
    at_x, decay, n = values(np.array([x]))[0], box.diffusivity * k**2 + box.damping, np.arange(steps)[:, None]
    if theta is None:
        kept = np.isin(k, waves(box, cells)[0])
        of_grid = kept * at_x * np.exp(-decay * dt * (n + 1))
    else:
        plain = Differences(box, cells, dt, theta)
        rows = [np.linalg.matrix_power(plain.step, j + 1)[plain.nearest(np.array([[x]]))[0]] for j in range(steps)]
        of_grid = np.array(rows) @ mode_means(box, cells, False, primitives)
    once, twice = (at_x**j * np.exp(-j * decay * dt * n) * -np.expm1(-j * decay * dt) / (j * decay) for j in (1, 2))
    q, integrals = correlation.multiplier(k**2), np.diff(primitives(box.low + np.array([0, box.width])), axis=0)[0]
    variance = 30 * 0.05**2 * (q**2 * (twice - 2 * once * of_grid + dt * of_grid**2)).sum()
    return variance + (30 * 0.05 * (q * integrals * (once - dt * of_grid)).sum()) ** 2


@pytest.mark.parametrize("is_spectral", [False, True])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_exact_and_measured_errors_are_those_of_the_series(boundary, is_spectral):
    random = np.random.default_rng([BOUNDARIES.index(boundary), is_spectral])
    box = Box(boundary, 1, random.uniform(-2, 1), *random.uniform(0.5, 2, 3))
    length, theta = box.width * random.uniform(0.03, 0.3), None if is_spectral else random.uniform(0.5, 1)
    correlations = cs.GaussianCorrelation(length), cs.MaternCorrelation(length, random.uniform(0.3, 2.5))
    kernel = cs.HeatKernel(1, box.diffusivity, box.damping, boundary=boundary, extent=(box.low, box.low + box.width))
    method, x = cs.Spectral() if is_spectral else cs.FiniteDifference(theta), box.low + box.width * random.random()
    for correlation in correlations:
        noise = cs.CompoundPoisson(30, "constant", 0.05)
        equation = cs.Equation(kernel, noise, 1.0, horizon=0.2, correlation=correlation)
        levels = cs.Levels(cells=[5, 12], steps=[7, 40])
        errors = cs.Study(equation, method=method, levels=levels, p=2, observe_x=x, samples=1500).run(workers=1).errors
        truth = np.sqrt([mean_square_error(box, correlation, theta, *level, x) for level in ((5, 7), (12, 40))])
        assert errors.exact.tolist() == pytest.approx(truth, rel=1e-4)
        assert_agrees(errors, truth, precision=0.12)


@pytest.mark.parametrize(("dim", "order"), [(1, 2), (2, 2)])
def test_automatic_levels_show_the_spectral_order(dim, order):
    equation = on_torus(cs.MaternCorrelation(0.1, order), dim)
    result = cs.Study(equation, method="spectral", measure="space", p=2).run(workers=1)
    errors, (rate,) = result.errors, result.rates.itertuples()
    assert_agrees(errors, np.sqrt([beyond_modes(order, dim, cells) for cells in errors.cells]), slack=0.01)
    assert (rate.verdict, rate.limit_rate) == ("matches", pytest.approx(order + 1 - dim / 2))


def test_the_weak_error_of_a_square_is_the_lost_variance():
    equation = on_torus(cs.MaternCorrelation(0.1, 0.25), free_term=0, horizon=0.25)
    result = cs.Study(equation, method="spectral", measure="weak", quantity="y^2", samples=10_000).run(workers=1)
    errors = result.errors
    assert_agrees(errors, np.array([beyond_modes(0.25, 1, cells) for cells in errors.cells]), precision=0.5)
    assert result.rates.limit_rate[0] == pytest.approx(2 * (0.25 + 1 / 2))


@pytest.mark.parametrize(
    ("method", "order", "keys", "sigma", "in_h", "in_step"),
    [
        ("spectral", 1, {"p": 4}, 1.0, 0.75, 0.375),
        ("spectral", 1, {"p": 1}, 1.0, 3, 1),
        ("spectral", 3, {"p": 2}, cs.Tanh(), 3.5, 0.5),
        ("finite_element", 3, {"p": 2}, 1.0, 2, 1),
        ("finite_difference", 1, {"p": 2}, 1.0, 1.5, 0.75),
        ("finite_difference", 1, {"p": 2, "measure": "space"}, 1.0, 1, 0.75),
    ],
)
def test_the_expected_orders_are_those_of_the_manual(method, order, keys, sigma, in_h, in_step):
    equation = on_torus(cs.MaternCorrelation(0.1, order), sigma=sigma)
    study = cs.Study(equation, method=method, levels=cs.Levels(cells=[8, 16], steps=[64, 256]), **keys)
    orders = study.checked.orders(keys["p"])
    assert (orders.rate("cells"), orders.rate("steps")) == pytest.approx((in_h, in_step))


def test_a_gaussian_profile_leaves_the_spectral_method_no_finite_order():
    study = cs.Study(on_torus(cs.GaussianCorrelation()), method="spectral", p=2, samples=1000)
    result = study.run(workers=1)
    assert result.rates.limit_rate[0] == pytest.approx(2) and "no finite order" in " ".join(result.notes)
    alone = replace(study, levels=cs.Levels(cells=[4, 8, 16], steps=10**9)).run(workers=1)
    assert alone.rates.limit_rate[0] == np.inf and "no finite order" in " ".join(alone.notes)


def test_a_users_method_gets_the_smoothed_noise_and_is_caught_without_it():
    def unsmoothed(equation, atoms, level, t, x):
        white = replace(equation, kernel=equation.kernel.uncorrelated, correlation=None)
        return implicit_euler()(white, atoms, level, t, x)

    equation = on_torus(cs.MaternCorrelation(0.2, 2), horizon=0.125)
    levels = cs.Levels(cells=[4, 8, 16], steps="cells^2/8")
    built_in, right, wrong = (
        cs.Study(equation, method=method, levels=levels, p=2, samples=100).run(workers=1)
        for method in ("finite_difference", cs.CustomMethod(implicit_euler()), cs.CustomMethod(unsmoothed))
    )
    assert right.errors.error.tolist() == pytest.approx(built_in.errors.error.tolist(), rel=1e-6)
    assert [each.rates.wrong_limit[0] for each in (built_in, right, wrong)] == [False, False, True]

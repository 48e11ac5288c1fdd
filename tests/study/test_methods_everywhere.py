"""Grid methods in `simulate` and `estimate`, against the scheme's own moments and those of the true solution."""

import math
from pathlib import Path

import numpy as np
import pytest

import convstudy as cs

MODES = np.arange(1, 20_001)


def ring(**keys):
    """Gamma noise has the mean c/decay and the variance c/decay² per unit volume."""
    kernel = cs.HeatKernel(boundary="periodic", diffusivity=keys.pop("diffusivity", 1.0))
    return cs.Equation(kernel, cs.Gamma(c=4, decay=2), **{"sigma": 1.0, "horizon": 0.25} | keys)


def true_variance(t, diffusivity=1.0):
    """Of Y on the ring for σ = 1 and noise of variance 1."""
    rates = 2 * diffusivity * (2 * math.pi * MODES) ** 2
    return t + 2 * np.sum(-np.expm1(-rates * t) / rates)


def implicit_euler(equation, atoms, level, t, x):
    grid = cs.Grid(equation, level)
    damping = 1 + grid.dt * (2 / grid.h * np.sin(np.pi * np.fft.rfftfreq(grid.shape[0]))) ** 2
    history = [np.ones(grid.shape)]
    for increment in grid.increments(atoms):
        forced = history[-1] + equation.sigma(history[-1]) * increment
        history.append(np.fft.irfft(np.fft.rfft(forced) / damping, len(forced)))
    return grid.read(history, t, x)


def explicit_euler(equation, atoms, level, t, x):
    grid = cs.Grid(equation, level)
    history = [np.ones(grid.shape)]
    for increment in grid.increments(atoms):
        u = history[-1] + equation.sigma(history[-1]) * increment
        history.append(u + grid.dt * (np.roll(u, 1) - 2 * u + np.roll(u, -1)) / grid.h**2)
    return grid.read(history, t, x)


def euler(equation, atoms, level, t, x):
    grid, history = cs.Grid(equation, level), [1.0]
    for increment in grid.increments(atoms):
        history.append(history[-1] + equation.sigma(history[-1]) * increment)
    return grid.read(history, t, x)


@pytest.mark.parametrize("seed", range(3))
def test_a_simulation_has_the_moments_of_the_scheme_and_not_of_the_solution(seed):
    random = np.random.default_rng(seed)
    cells, steps, theta = int(random.choice([4, 6])), int(random.choice([2, 3])), random.uniform(0.7, 1)
    equation = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma(c=400, decay=20), sigma=1.0, horizon=0.25)
    level, method = cs.Level(eps=1e-5, cells=cells, steps=steps), cs.FiniteDifference(theta)
    y = cs.simulate(equation, level=level, method=method, observe_t=0.25, observe_x=0.5, samples=8000, seed=seed)
    y = y.field.values.ravel()
    decay = 0.25 / steps * (2 * cells * np.sin(np.pi * np.arange(cells) / cells)) ** 2
    factors = (1 - (1 - theta) * decay) / (1 + theta * decay)
    variance = 0.25 / steps * sum((factors ** (2 * k)).sum() for k in range(1, steps + 1))
    error = np.std((y - y.mean()) ** 2) / math.sqrt(len(y))
    assert y.mean() == pytest.approx(1 + 0.25 * 20, abs=4 * math.sqrt(variance / len(y)) + 1e-3)
    assert y.var() == pytest.approx(variance, abs=4 * error)
    assert abs(variance - true_variance(0.25)) > 4 * error


def test_a_users_method_gets_the_paths_of_the_built_in_one():
    keys = {"level": cs.Level(eps=0.01, cells=8, steps=16), "observe_t": [0.125, 0.25], "observe_x": [0.25, 0.5]}
    own, built_in = (
        cs.simulate(ring(sigma=cs.Linear()), method=method, samples=5, **keys)
        for method in (cs.CustomMethod(implicit_euler), "finite_difference")
    )
    np.testing.assert_allclose(own.field, built_in.field, rtol=1e-10)
    assert math.isnan(own.bias)
    assert any("not measured" in note for note in own.notes)


def test_an_explicit_method_is_stable_at_the_automatic_steps():
    method, level = cs.CustomMethod(explicit_euler), cs.Level(cells=16)
    y = cs.simulate(ring(), method=method, level=level, observe_t=0.25, observe_x=0.5, samples=100).field
    assert float(y.mean()) == pytest.approx(1.5, abs=4 * math.sqrt(true_variance(0.25) / 100))
    assert float(y.min()) >= 1


def test_a_picture_on_all_of_space_reaches_the_end_of_the_grid():
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), horizon=0.25)
    simulation = cs.simulate(equation, method=cs.CustomMethod(explicit_euler), level=cs.Level(cells=8, radius=2))
    assert simulation.field.x1.values.tolist() == np.linspace(-2, 2, 9).tolist()


def test_a_method_that_returns_no_numbers_is_named_as_the_cause():
    method = cs.CustomMethod(lambda equation, atoms, level, t, x: np.full(len(t), np.nan))
    with pytest.raises(cs.InputError, match="Your method may be unstable"):
        cs.simulate(ring(), method=method, level=cs.Level(cells=8), observe_t=0.25)


def test_given_atoms_on_a_fine_grid_give_the_exact_solution_also_at_their_own_times():
    atoms = cs.Atoms(t=[0.05, 0.125, 0.25, 0.3], x=[0.3, 0.5, 0.5, 0.5], z=[1.0, 2.0, 3.0, 4.0])
    keys = {"atoms": atoms, "observe_t": [0.125, 0.25], "observe_x": [0.25, 0.5]}
    exact = cs.simulate(ring(sigma=cs.Linear()), **keys)
    on_grid = cs.simulate(ring(sigma=cs.Linear()), method=cs.Spectral(), level=cs.Level(cells=16, steps=10_000), **keys)
    np.testing.assert_allclose(on_grid.field, exact.field, rtol=1e-3)
    assert any("not measured" in note for note in on_grid.notes)


@pytest.mark.parametrize("method", ["finite_difference", "spectral"])
def test_an_automatic_grid_meets_the_accuracy_and_a_finer_accuracy_takes_a_finer_grid(method):
    equation = ring(free_term=0.0, diffusivity=0.2)
    coarse, fine = (
        cs.simulate(equation, method=method, observe_t=0.25, observe_x=0.5, accuracy=accuracy)
        for accuracy in (0.1, 0.02)
    )
    assert coarse.level.cells < fine.level.cells
    assert fine.bias <= 0.02
    cells, steps = fine.level.cells, fine.level.steps
    if method == "spectral":
        factors = np.exp(-0.2 * 0.25 / steps * (2 * np.pi * np.fft.fftfreq(cells, 1 / cells)) ** 2)
    else:
        factors = 1 / (1 + 0.2 * 0.25 / steps * (2 * cells * np.sin(np.pi * np.arange(cells) / cells)) ** 2)
    variance = 0.25 / steps * sum((factors ** (2 * k)).sum() for k in range(1, steps + 1))
    truth = true_variance(0.25, 0.2)
    assert abs(math.sqrt(variance) - math.sqrt(truth)) <= 0.02 * math.sqrt(truth + 0.5**2)


@pytest.mark.parametrize(
    "method",
    [cs.FiniteDifference(), cs.Spectral(), pytest.param(cs.CustomMethod(explicit_euler), marks=pytest.mark.slow)],
)
def test_an_estimate_on_grids_covers_the_true_moments(method):
    found = cs.estimate(ring(), ["y", "y^2"], tolerance=0.1, method=method, observe_x=0.5, workers=1)
    truth = [1.5, 1.5**2 + true_variance(0.25)]
    assert (abs(found.values.value - truth) <= 2 * (found.values.ci_high - found.values.value)).all()
    assert (found.values.ci_high - found.values.value <= 0.1).all()
    assert found.first_levels.cells.is_monotonic_increasing
    assert found.first_levels.cells.iloc[-1] >= 4 * found.first_levels.cells.iloc[0]


def test_an_estimate_by_eulers_method_removes_the_bias_of_its_steps():
    """E Y = e², where 16 steps give (1 + 2/16)^16, which is 0.8 less."""
    equation = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.Gamma(c=40, decay=20), sigma=cs.Linear())
    (row,) = cs.estimate(equation, tolerance=0.2, method=cs.CustomMethod(euler), workers=1).values.itertuples()
    assert row.value == pytest.approx(math.exp(2), abs=2 * (row.ci_high - row.value))
    assert row.ci_high - row.value <= 0.2


def test_a_place_that_no_grid_has_as_a_node_is_refused_unless_the_method_reads_anywhere():
    with pytest.raises(cs.InputError, match="only at its nodes"):
        cs.estimate(ring(), method="finite_difference", observe_x=1 / math.pi)
    assert cs.estimate(ring(), method="spectral", observe_x=1 / math.pi, tolerance=0.1).values.value[0] > 1


def test_the_commands_take_a_method_and_resume(convstudy):
    keys = "method=finite_difference kernel.boundary=dirichlet noise=gamma horizon=0.25"
    assert "cells=8, steps=16" in convstudy(f"simulate {keys} levels.cells=8 samples=2 out=paths").out
    first = cs.load("paths").field.load()
    assert "different simulation" in convstudy(f"simulate {keys} method.theta=0.5 levels.cells=8 out=paths", 2).err
    convstudy("simulate --config paths/config.yaml samples=3 out=paths")
    np.testing.assert_array_equal(cs.load("paths").field[:2], first)
    assert "method=finite_difference" in convstudy(f"plan simulate {keys} levels.cells=8").out
    convstudy(f"estimate {keys} tolerance=0.02 observe.x=0.05 out=mean")
    steps = cs.load("mean").levels.steps.max()
    assert f" {steps} " in Path("mean/tables/levels.md").read_text(encoding="utf-8").replace(",", "")
    assert "unstable" in convstudy(f"simulate {keys} method.theta=0 levels.cells=32 levels.steps=4", 2).err

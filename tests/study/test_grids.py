"""Studies of grid methods: errors against truths that share no code with them, verdicts, and own methods."""

import json
import traceback
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft
from study_cases import assert_agrees

import convstudy as cs
from benchmarks.grids.__main__ import EXACT_ROW, EXAMPLE
from benchmarks.grids.cases import Case
from benchmarks.grids.fine import FineDifferences, FineGalerkin
from benchmarks.grids.plain import Box, Differences, Galerkin
from benchmarks.grids.truth import Additive

TANH = replace(EXAMPLE, sigma=cs.Tanh())
TYPED = "kernel.boundary=periodic horizon=0.25 noise=gamma levels.cells=[4,8,16] p=2"


def run(equation=EXAMPLE, method="finite_difference", reference=None, levels=None, **keys):
    levels, reference = cs.Levels(**levels or {"cells": [8, 16, 32]}), cs.Level(**reference or {})
    return cs.Study(equation, levels=levels, reference=reference, method=method, **{"p": 2} | keys).run(workers=1)


def implicit_euler(diffusivity=1.0, noise=lambda h: 1.0, sigma=None):
    def step(equation, atoms, level, t, x):
        grid = cs.Grid(equation, level)
        decay = (
            4 * diffusivity * grid.dt / grid.h**2 * np.sin(np.pi * np.arange(level.cells // 2 + 1) / level.cells) ** 2
        )
        history = [equation.free(0.0, grid.nodes)]
        for increment in grid.increments(atoms) * noise(grid.h):
            u = history[-1]
            u = u + (sigma or equation.sigma)(u) * increment + grid.dt * equation.react(u)
            history.append(fft.irfft(fft.rfft(u) / (1 + decay), level.cells))
        return grid.read(history, t, x)

    return step


def test_the_known_row_is_computed_and_measured():
    result = run(levels={"cells": list(EXACT_ROW)}, samples=8000)
    errors, (rate,) = result.errors, result.rates.itertuples()
    assert errors.exact.tolist() == pytest.approx(list(EXACT_ROW.values()), abs=6e-7)
    assert_agrees(errors, errors.exact, precision=0.02)
    assert errors.total_error.equals(errors.error) and errors.step_error.equals(errors.error)
    assert (rate.verdict, rate.against, rate.theory_rate, rate.wrong_limit) == (
        "matches",
        "cells",
        pytest.approx(0.5),
        False,
    )
    assert rate.work_rate == pytest.approx(rate.rate / 3, rel=0.02)


def test_the_order_depends_on_p():
    """The slopes for σ = 1 come from quadrature, and tanh changes them by about 0.01."""
    rates = run(TANH, levels={"cells": [8, 16, 32, 64]}, p=[1, 1.5, 2], samples=20_000).rates
    assert rates.rate.tolist() == pytest.approx([1.165, 0.861, 0.491], abs=0.04)
    assert rates.limit_rate.tolist() == [1, 1, 0.5] and set(rates.verdict) == {"matches"}


@pytest.mark.parametrize("number", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 14))])
def test_random_settings_agree_with_quadrature(number):
    case = Case.draw(np.random.default_rng([99, number]))
    case = replace(case, cells=case.cells[:2])
    errors = case.study(number, 4000).run(workers=1).errors
    errors = errors.assign(truth=[case.truth(row) for row in errors.itertuples()])
    assert_agrees(errors[errors.flag == ""], errors.truth[errors.flag == ""], slack=0.01, precision=0.15)
    assert set(errors.flag) <= {"", "long chains"} and (case.linear or not errors.flag.any())
    assert errors.exact.fillna(errors.truth).tolist() == pytest.approx(errors.truth.tolist(), rel=2e-3)


@pytest.mark.parametrize("method", [cs.FiniteDifference(0.7), cs.Spectral()])
@pytest.mark.parametrize(
    ("boundary", "keys"),
    [
        ("dirichlet", {"initial": "x*(1-x)*40", "drift": -3.0}),
        ("dirichlet", {"free_term": "x+t", "centered": True}),
        ("neumann", {"initial": "cos(pi*x)", "small_jumps": "mean", "modulation": 2.0}),
    ],
)
def test_exact_errors_count_the_mean_and_the_missing_jumps(method, boundary, keys):
    kernel = cs.HeatKernel(diffusivity=0.6, damping=0.8, boundary=boundary)
    equation = cs.Equation(kernel, cs.Gamma(c=30, decay=10), -1.5, horizon=0.2, **keys)
    levels = {"cells": [4, 8], "eps": [0.1, 0.05]}
    result = run(equation, method, {"eps": 0.01}, levels, observe_x=[0.3, 0.5], observe_t=[0.1, 0.2], samples=6000)
    points = result.points
    assert_agrees(points, points.exact, precision=0.04)
    assert points.step_error.tolist() == pytest.approx(points.step_exact.tolist(), rel=0.12)


@pytest.mark.parametrize("number", [*range(3), *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 12))])
def test_the_model_of_the_error_agrees_with_quadrature(number):
    random = np.random.default_rng([98, number])
    case = Case.draw(random)
    centre, p = [case.box.low + case.box.width / 2] * case.box.dim, random.uniform(0.6, 2.4 - 0.4 * case.box.dim)
    case = replace(case, cells=case.cells[:2], linear=False, place=centre, measure={"p": p})
    design = case.study(0, 100).checked
    for level in design.sequence.levels:
        modelled = design.error_model.norm(p, level, design.sequence.reference) ** min(p, 1)
        truth = case.truth(SimpleNamespace(cells=level.cells, steps=level.steps, p=p))
        assert modelled == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_the_truth_for_fine_grids_is_that_of_dense_matrices(boundary, dim):
    random, level = np.random.default_rng(0), (Box(boundary, dim, -1.0, 2.0, 0.7, 0.3), 10, 0.1)
    pairs = random.integers(1, 30, 500), *random.uniform(-1, 1, (2, 500, dim))
    assert FineDifferences(*level, 0.5).response(*pairs) == pytest.approx(Differences(*level, 0.5).response(*pairs))
    assert FineGalerkin(*level).response(*pairs) == pytest.approx(Galerkin(*level).response(*pairs))


@pytest.mark.parametrize("method", ["finite_difference", "spectral"])
@pytest.mark.parametrize("keys", [{"free_term": 2.0}, {"initial": "3*sin(pi*x)", "gaussian": 0.01}])
def test_the_model_is_exact_for_a_constant_sigma_and_a_linear_reaction(method, keys):
    kernel = cs.HeatKernel(boundary="dirichlet")
    equation = cs.Equation(kernel, EXAMPLE.noise, 1.5, horizon=0.25, reaction="1-6*y", **keys)
    study = cs.Study(equation, method=method, levels=cs.Levels(cells=[4, 8]), p=2, samples=2000)
    model, sequence = study.checked.error_model, study.checked.sequence
    modelled = [model.norm(2.0, level, sequence.reference) for level in sequence.levels]
    assert_agrees(study.run(workers=1).errors, modelled, slack=0.02, precision=0.06)


def test_the_model_has_the_quantiles_of_a_plain_simulation():
    design = cs.Study(EXAMPLE, method="finite_difference", levels=cs.Levels(cells=[8, 32]), measure="quantile").checked
    grids = (FineDifferences(Box("periodic"), n, n**-2.0) for n in (8, 32))
    truths = [Additive(grid, 20, 0.1, 0.25, np.array([0.5])).quantile(0.5) for grid in grids]
    assert design.modelled_errors[1.0] == pytest.approx(truths, rel=0.05)


def test_the_expected_rate_has_the_parts_of_higher_order():
    """On these grids the spectral method's slope is far below its limit 2, and also below that of scaling, 1.8."""
    rates = run(method="spectral", p=1, samples=3000).rates
    grids = (Galerkin(Box("periodic"), n, n**-2.0) for n in (8, 32))
    coarse, fine = (Additive(grid, 20, 0.1, 0.25, np.array([0.5])).norm(1.0) for grid in grids)
    assert rates.theory_rate[0] == pytest.approx(np.log2(coarse / fine) / 2, abs=0.02)
    assert (rates.verdict[0], rates.limit_rate[0]) == ("matches", 2)


def test_a_method_that_fails_is_not_expected_to():
    """With Δt ∝ h Crank–Nicolson hardly damps the fastest modes, and its mean-square error does not fall."""
    levels = {"cells": [8, 16, 32, 64], "steps": "cells/2"}
    rates = run(method=cs.FiniteDifference(0.5), levels=levels, samples=3000).rates
    assert rates.theory_rate[0] >= rates.limit_rate[0] == 0.25 and rates.verdict[0] == "slower"


def test_plain_paths_are_flagged_where_a_rough_kernel_hides_the_error_in_the_last_step():
    """G = lag^−0.3 puts an error of Δt^0.7 into the last step, and one of only Δt into all earlier ones."""
    equation = cs.Equation(cs.FractionalKernel(hurst=0.2), cs.CompoundPoisson(2, "constant", 1.0), 1.0)
    method, levels = cs.CustomMethod(faulty), cs.Levels(steps=[256, 1024])
    (forecast,) = cs.Study(equation, method=method, levels=levels, p=1, estimator="plain").checked.forecasts
    assert [row[-1] for row in forecast.sparsity] == pytest.approx([256 / 2, 1024 / 2])


def test_steps_at_fixed_cells_are_measured_against_partners():
    result = run(levels={"cells": 128, "steps": [8, 16, 32, 64]}, samples=12_000)
    y = (np.arange(128)[:, None]) / 128
    responses = {
        steps: np.array(
            [
                Differences(Box("periodic"), 128, 0.25 / steps).response(np.full(128, n), 0 * y + 0.5, y)
                for n in range(1, steps + 1)
            ]
        )
        for steps in (8, 128)
    }
    truth = (0.2 * 0.25 * ((responses[8].repeat(16, axis=0) - responses[128]) ** 2).mean()) ** 0.5
    assert_agrees(result.errors[:1], truth)
    assert (result.rates.against[0], result.rates.theory_rate[0]) == ("steps", pytest.approx(0.25))
    assert result.rates.rate[0] == pytest.approx(0.25, abs=0.04) and "the cells are fixed" in result.notes[0]


def test_white_noise_is_shared_by_all_grids():
    """The same truth serves, since white noise has the second moments of the jumps."""
    equation = replace(EXAMPLE, noise=cs.CompoundPoisson(rate=1e-9), gaussian=0.2)
    errors = run(equation, levels={"cells": [4, 8]}, samples=3000).errors
    lag, y = (values.ravel() for values in np.meshgrid((np.arange(64) + 0.5) / 256, (np.arange(32) + 0.5) / 32))
    coarse, middle, fine = (
        Differences(Box("periodic"), n, n**-2.0).response(
            np.ceil(lag * n**2).astype(int), 0.5 + 0 * y[:, None], y[:, None]
        )
        for n in (4, 8, 16)
    )
    assert_agrees(errors, [(0.2 * 0.25 * ((level - fine) ** 2).mean()) ** 0.5 for level in (coarse, middle)])


def test_plain_paths_are_flagged_where_they_would_miss_the_error():
    assert set(run(estimator="plain", samples=300).errors.flag) <= {"heavy tail", "too rare", "self-check"}
    errors = run(estimator="plain", p=0.75, samples=3000).errors
    grids = (Differences(Box("periodic"), n, n**-2.0) for n in (8, 16, 32))
    assert_agrees(errors, [Additive(grid, 20, 0.1, 0.25, np.array([0.5])).norm(0.75) for grid in grids])
    assert not errors.flag.any()


# The user's own method


@pytest.mark.parametrize("keys", [{}, {"reaction": "sin(y)", "drift": 0.4, "gaussian": 0.05, "centered": True}])
@pytest.mark.parametrize("measure", ["point", "space", "quantile", "weak"])
def test_a_method_of_ones_own_gets_what_the_built_in_one_does(measure, keys):
    equation = replace(TANH, noise=cs.Gamma(c=5), **keys)
    asked = {"levels": {"cells": [4, 8]}, "samples": 20, "measure": measure}
    own, built_in = run(equation, cs.CustomMethod(implicit_euler()), **asked), run(equation, **asked)
    for column in ("error", "ci_low", "step_error"):
        assert own.errors[column].tolist() == pytest.approx(built_in.errors[column].tolist(), rel=1e-8)


@pytest.mark.parametrize(
    ("expected", "verdict"), [(lambda p: 1 / p, "matches"), (1, "slower"), (0.2, "faster"), (None, "inconclusive")]
)
def test_the_verdict_is_against_the_stated_rate(expected, verdict):
    def shrinking(equation, atoms, level, t, x):
        return cs.solve(equation, atoms)(t, x) + level.cells**-0.5

    rates = run(replace(EXAMPLE, sigma=0.0), cs.CustomMethod(shrinking, expected), samples=100).rates
    assert (rates.rate[0], rates.verdict[0], rates.wrong_limit[0]) == (pytest.approx(0.5), verdict, False)


@pytest.mark.parametrize("broken", [{"noise": lambda h: h}, {"diffusivity": 1.1}, {"diffusivity": 0.9}])
def test_a_broken_method_converges_to_itself_and_not_to_the_solution(broken):
    method = cs.CustomMethod(implicit_euler(**broken), expected_rate=0.5)
    result = run(TANH, method, samples=10)
    assert (result.rates.wrong_limit[0], result.rates.verdict[0]) == (True, "slower")
    assert "not converging to the solution" in str(result) and "not converging" in result._repr_html_()
    itself = run(TANH, method, {"cells": 32}, {"cells": [4, 8, 16]}, p=1, samples=100)
    assert itself.rates.ci_low[0] > 0.5 and "cannot show" in itself.notes[0]


@pytest.mark.parametrize("cells", [[9, 17, 33], [8, 12, 16], [4, 8]])
def test_a_wrong_limit_is_found_from_coarse_or_uneven_levels(cells):
    for diffusivity in (1.0, 1.1):
        result = run(TANH, cs.CustomMethod(implicit_euler(diffusivity), 0.5), levels={"cells": cells}, samples=2)
        assert result.rates.wrong_limit[0] == (diffusivity != 1) and not any("control" in it for it in result.notes)


@pytest.mark.parametrize(
    ("theta", "diffusivity", "levels"),
    [(0, 1, {"steps": [16, 32, 64]}), (0.5, 4, {"cells": [5, 9, 17]}), (0, 30, {"cells": [4, 8, 16]})],
)
def test_large_errors_that_vanish_are_no_wrong_limit(theta, diffusivity, levels):
    kernel = cs.HeatKernel(diffusivity=diffusivity, boundary="dirichlet")
    equation = replace(TANH, kernel=kernel, free_term=None, initial="sin(pi*x)")
    assert not run(equation, cs.FiniteDifference(theta), levels=levels, samples=120).rates.wrong_limit[0]


@pytest.mark.parametrize(
    ("step", "words"),
    [(implicit_euler(noise=lambda h: 1 / h), "error grows"), (lambda *given: given[3] * np.nan, "NaN")],
)
def test_a_method_that_diverges_is_said_to(step, words):
    result = run(method=cs.CustomMethod(step, 0.5), levels={"cells": [4, 8, 16]}, samples=30)
    assert result.rates.wrong_limit[0] and words in result.rates.note[0] and "itself" not in result.rates.summary[0]


@pytest.mark.parametrize("digits", [3, 4, 5, 6])
def test_few_digits_are_no_wrong_limit(digits):
    method = cs.CustomMethod(lambda *given: implicit_euler()(*given).round(digits), 0.5)
    assert not run(TANH, method, levels={"cells": [4, 8, 16]}, samples=2).rates.wrong_limit[0]


def test_a_method_that_fails_on_other_levels_is_left_untested():
    def picky(equation, atoms, level, t, x):
        return {4: implicit_euler(1.1), 6: implicit_euler(1.1)}[level.cells](equation, atoms, level, t, x)

    result = run(TANH, cs.CustomMethod(picky, 0.5), levels={"cells": [4, 6]}, samples=5)
    assert not result.rates.wrong_limit[0] and "could not decide" in result.notes[0]


def test_a_wrong_feedback_shows_on_typical_paths():
    """σ is right at Y0, which is all that the control experiment tries."""
    equation, levels = replace(EXAMPLE, sigma=cs.Linear(), noise=cs.Gamma(c=10)), {"cells": [4, 8, 16]}
    for sigma, is_wrong in ((np.ones_like, True), (None, False)):
        rates = run(equation, cs.CustomMethod(implicit_euler(sigma=sigma)), levels=levels, p=1, samples=300).rates
        assert rates.wrong_limit[0] == is_wrong


@pytest.mark.parametrize(
    ("equation", "keys"),
    [
        (TANH, {"levels": {"cells": [8, 16, 32], "steps": 8}}),
        (replace(TANH, free_term=None, initial="30*sin(2*pi*x)", horizon=0.0625), {"observe_x": 0.51}),
        (replace(TANH, sigma=cs.Linear(), free_term=None, initial="1+9*(0.49<x)*(x<0.53)", horizon=0.0625), {}),
    ],
)
def test_a_floor_of_a_sound_method_is_not_taken_for_a_wrong_limit(equation, keys):
    rates = run(equation, p=1, samples=3000, **keys).rates
    assert not rates.wrong_limit[0] and rates.verdict[0] != "matches" and "may have a wrong limit" in rates.note[0]


def test_other_kernels_are_served_too():
    """Euler's method for dY = Y dL on n steps misses E Y = e^m by e^m − (1 + m/n)^n, and is below Y on every path."""

    def euler(equation, atoms, level, t, x):
        grid = cs.Grid(equation, level)
        return grid.read(np.cumprod([1.0, *(1 + grid.increments(atoms))]), t, x)

    equation = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.CompoundPoisson(4, "constant", 0.25), cs.Linear())
    result = run(equation, cs.CustomMethod(euler, 1), levels={"steps": [4, 8, 16]}, p=1, samples=3000)
    assert_agrees(result.errors, np.e - (1 + 1 / result.errors.steps) ** result.errors.steps)


def faulty(equation, atoms, level, t, x):
    return np.zeros(len(t)) + (1 / (len(atoms) != 9))


@pytest.mark.parametrize("backend", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_an_exception_is_the_users_with_its_own_traceback(backend):
    study = cs.Study(EXAMPLE, method=cs.CustomMethod(faulty), levels=cs.Levels(cells=[4, 8]), samples=500)
    with pytest.raises(cs.MethodError, match=r"Your method faulty raised ZeroDivisionError, on path \d+ at") as caught:
        study.run(workers=1, backend=backend, out="study")
    assert 'test_grids.py", line' in str(caught.value) and "convstudy/solver" not in str(caught.value)
    assert json.loads(Path("study/manifest.json").read_text())["status"] == "failed"
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].name == "faulty"


@pytest.mark.parametrize("given", [None, [[1.0, 2.0]], "1", [1j], [[1], [2, 3]]])
def test_a_wrong_answer_is_refused(given):
    with pytest.raises(cs.InputError, match="must return a real number for each of the 1 points"):
        run(method=cs.CustomMethod(lambda *_: given))


def test_wrong_methods_are_refused():
    with pytest.raises(cs.InputError, match="five arguments"):
        cs.CustomMethod(lambda u: u)
    with pytest.raises(cs.InputError, match="expected_rate must be above 0"):
        cs.CustomMethod(faulty, -1)
    with pytest.raises(cs.InputError, match=r"Try convstudy\.CustomMethod"):
        cs.Study(EXAMPLE, method=faulty)
    with pytest.raises(cs.Inadmissible, match="Drop free_field"):
        cs.Study(replace(EXAMPLE, free_field=cs.GaussianField()), method=cs.CustomMethod(faulty))


def test_a_method_may_change_its_arguments():
    def rude(equation, atoms, level, t, x):
        values = implicit_euler()(equation, atoms, level, t, x)
        t[:], x[:], atoms.z[:] = 0, 0, 0
        return values

    asked = {"levels": {"cells": [4, 8]}, "samples": 20}
    assert run(method=cs.CustomMethod(rude), **asked).errors.error.tolist() == pytest.approx(run(**asked).errors.error)


def test_an_own_method_is_stored_resumed_and_told_from_another():
    def study(samples, diffusivity=1.0):
        method = cs.CustomMethod(implicit_euler(diffusivity), 0.5)
        return cs.Study(TANH, method=method, levels=cs.Levels(cells=[4, 8]), p=2, samples=samples)

    study(10).run(out="own", report=False)
    resumed = study(25).run(out="own", report=False)
    assert resumed.timings["reused"] == 10
    assert resumed.errors.equals(study(25).run(workers=1).errors) and cs.load("own").errors.equals(resumed.errors)
    with pytest.raises(cs.InputError, match=r"method\.step is another Python function"):
        study(25, 1.1).run(out="own")


# The command line


def test_the_command_line_runs_repeats_and_sweeps_methods(convstudy):
    ended = convstudy(f"run {TYPED} method=finite_difference method.theta=0.5 samples=40 out=one")
    assert "exact solution for the same atoms" in ended.out and "step error" not in Path("one/report.html").read_text()
    again = cs.load("one").config
    assert again["method"] == {"name": "finite_difference", "theta": 0.5} and again["levels"]["steps"] == [4, 16, 64]
    assert (
        "paths by the planted estimator and method=finite_difference"
        in convstudy("plan --config one/config.yaml out=one").out
    )
    convstudy(f"run -m {TYPED} method=atoms,spectral samples=40 out=typed")
    study = cs.Study(
        replace(TANH, noise=cs.Gamma()), levels=cs.Levels(cells=[4, 8, 16]), method="spectral", p=2, samples=40
    )
    swept = cs.sweep(study, {"method": ["atoms", "spectral"]})
    assert swept.rates.against.tolist() == ["eps", "cells"] and swept.errors.error.equals(cs.load("typed").errors.error)
    assert "heat equation on a box" in convstudy("simulate method=spectral", status=2).err


def test_the_command_line_shows_the_users_traceback(convstudy):
    Path("mine/method").mkdir(parents=True)
    Path("mine/method/own.yaml").write_text("_target_: own_method.make")
    Path("mine/own_method.py").write_text(
        "import convstudy as cs\n"
        "def make(rate: float = 1):\n"
        "    return cs.CustomMethod(lambda equation, atoms, level, t, x: open('missing'), rate)\n"
    )
    ended = convstudy(f"run --config-dir mine {TYPED} method=own method.rate=0.5", status=1)
    assert "Your method <lambda> raised FileNotFoundError" in ended.err and 'own_method.py", line 3' in ended.err

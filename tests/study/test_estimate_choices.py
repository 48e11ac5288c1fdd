"""What an estimate chooses for itself: its coarsest level, the keys that it refines, and its small jumps."""

import math

import numpy as np
import pytest
from scipy import stats

import convstudy as cs
from benchmarks import single_level
from convstudy.analysis.multilevel import LevelSums, MultilevelEstimate, RareEvents
from convstudy.levels.hierarchy import ModelledLevel
from convstudy.numerics.power_sums import PowerSums
from convstudy.report.figures.multilevel import levels_chart
from convstudy.run.problem import Problem
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.planning import piloted
from tests.study.test_estimates import assert_holds

SDE = cs.FractionalKernel(0.5)


def test_levels_whose_corrections_vary_as_much_as_f_only_bound_the_bias():
    """Y is normal, and an event differs often between two meshes of white noise."""
    kernel = cs.HeatKernel(diffusivity=0.5, boundary="dirichlet")
    equation = cs.Equation(kernel, cs.CompoundPoisson(1e-9), 1.0, free_term=0.0, gaussian=1.0, horizon=0.5)
    rates = 0.5 * (math.pi * np.arange(1, 10**5, 2)) ** 2
    exact = stats.norm.sf(0.3, scale=math.sqrt((-np.expm1(-rates) / rates).sum()))
    found = cs.estimate(equation, "y > 0.3", 0.01, workers=1)
    assert_holds(found, exact, 0.01)
    assert found.levels.mesh[0] < 0.1 and found.record["pilot_paths"] > 0
    assert found.values.value[0] == pytest.approx(found.levels["mean"].sum())
    assert list(found.levels.level) == list(range(len(found.levels)))
    assert "served to choose these" in found.summary_table
    assert list(found.pilot_levels.level)[-1] == 0 and found.pilot_levels.mesh.iloc[-1] == found.levels.mesh[0]
    assert "only bound the bias" in levels_chart(found).caption


def test_the_summary_gives_the_saving_of_the_output_that_decided_the_work():
    equation = cs.Equation(SDE, cs.Gamma(), 1.0, free_term=0.0)
    found = cs.estimate(equation, ["y", "y > 4"], [0.05, 1e-3], workers=1)
    assert found.deciding == [1, 0] and found.rates.saving[0] > 3 * found.rates.saving[1]
    assert f"take {found.rates.saving[1]:.2g} times" in found.summary_table


def test_only_the_key_whose_bias_matters_is_refined():
    """The Cauchy kernel's tail makes the radius's bias fall slowly, while small gamma jumps hardly count."""
    found = cs.estimate(cs.Equation(cs.CauchyKernel(), cs.Gamma(), 1.0), "y", 4e-3, workers=1)
    assert_holds(found, 2.0, 4e-3)
    assert found.levels.radius.nunique() == len(found.levels) >= found.levels.eps.nunique() + 2


def test_white_noise_stands_in_for_the_small_jumps_if_alpha_is_near_2():
    """Without space and with σ = 1, E cos Y is the Lévy–Khintchine formula's."""
    c, alpha = 0.05, 1.9
    exact = math.exp(2 * c * math.gamma(-alpha) * (complex(1, -1) ** alpha - 1).real)
    equation = cs.Equation(SDE, cs.TemperedStable(c, alpha, symmetric=True), 1.0, free_term=0.0)
    found = cs.estimate(equation, "cos(y)", 3e-3, workers=1)
    assert_holds(found, exact, 3e-3)
    assert found.record["small_jumps"] == "gaussian"
    strong = cs.Equation(cs.HeatKernel(), cs.TemperedStable(1.0, alpha, symmetric=True))
    assert Means(Problem(strong), "cos(y)").small_jumps == "gaussian"


def test_a_treatment_that_is_out_of_reach_gives_way_to_another(monkeypatch):
    monkeypatch.setattr("convstudy.study.estimate.means._preferred", lambda asked: asked)
    equation = cs.Equation(SDE, cs.TemperedStable(0.3, 0.7), 1.0, free_term=0.0)
    found = cs.estimate(equation, "y", 1e-3, limits=cs.Limits(hours=5e-4), workers=1)
    assert_holds(found, 0.3 * math.gamma(0.3), 1e-3)
    assert found.record["small_jumps"] != "drop"


def test_sobol_points_beat_the_best_single_level_and_their_intervals_cover():
    """Among 40, a true coverage of 0.95 gives seven misses or more three times in a thousand."""
    equation, exact = cs.Equation(SDE, cs.CompoundPoisson(3.0, "exponential", size=0.5), 1.0), math.exp(-2)
    errors, row = [], {}
    for seed in range(40):
        with single_level.works(row):
            (found,) = cs.estimate(equation, "exp(-y)", 2e-4, seed=seed, workers=1).values.itertuples()
        errors.append((found.value - exact) / found.std_error)
    assert np.sum(np.abs(errors) > 1.96) < 7 and np.std(errors) > 0.4
    assert row["work"] < row["single"] / 5


def test_the_spread_between_scrambles_counts_only_if_there_are_enough():
    values = np.random.default_rng(0).normal(size=(64, 100))
    values -= 0.9 * values.mean(axis=1, keepdims=True)

    def variance(groups):
        paths = PowerSums.of(values[:groups].reshape(-1, 1, 1), np.ones(100 * groups))
        scrambles = PowerSums.of(values[:groups].mean(axis=1).reshape(-1, 1, 1), np.full(groups, 100.0))
        tally = LevelSums(ModelledLevel(cs.Level(), {}, {}), (), paths, scrambles)
        return MultilevelEstimate([tally], RareEvents(*np.zeros((3, 1)))).variances[0, 0]

    assert variance(8) == pytest.approx(1.0, rel=0.2)
    assert 1 < variance(64) / (100 * values.mean(axis=1).var()) < 1.3


def test_a_relative_tolerance_for_a_mean_of_0_is_refused(monkeypatch):
    monkeypatch.setattr("convstudy.study.estimate.rounds._SECONDS_FOR_SIGN", 0.2)
    equation = cs.Equation(SDE, cs.CompoundPoisson(3.0, symmetric=True), 1.0, free_term=0.0)
    with pytest.raises(cs.InputError, match=r"quantity=y, t=1.0 cannot be told from 0.* Give a tolerance too"):
        cs.estimate(equation, ["y^2", "y"], relative_tolerance=0.001, workers=1)


def test_a_plan_expects_about_the_paths_of_the_run(monkeypatch):
    monkeypatch.setattr("convstudy.study.estimate.planning.PILOT_SECONDS", 0.1)
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), 1.0)
    pilot, whole, _ = piloted(Means(Problem(equation), "y > 2", 1.2e-3), {"workers": 1})
    levels = cs.estimate(equation, "y > 2", 1.2e-3, workers=1).levels
    assert pilot.spent < whole.total / 2
    assert 1 / 3 < whole.total / (levels.paths @ levels.cost) < 3

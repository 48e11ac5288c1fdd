"""Rates, verdicts, and errors that cannot be measured."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from study_cases import DEFAULT, heat, run

import convstudy as cs
from convstudy.sampling.level_keys import Cut
from convstudy.study.result import Result

SYMMETRIC = heat(symmetric=True, c=0.25, alpha=0.4)
PAPER = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=10, decay=0.1))
SHORT = {"eps": [1e-2, 1e-3, 1e-4]}


def test_the_default_study_matches():
    rates = run(DEFAULT, samples=500).rates
    assert rates.rate.to_numpy() == pytest.approx([0.6, 0.6], abs=0.02)
    assert rates.verdict.tolist() == ["matches", "matches"]
    assert rates.limit_rate.tolist() == rates.sharp_rate.tolist() == pytest.approx([0.6, 0.6])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "scheme", "levels", "p", "limit"),
    [
        (heat(2, c=0.5, alpha=0.4), cs.Truncation(), SHORT, 1.5, 0.6),
        (heat(3, c=0.5, alpha=0.4), cs.Truncation(), SHORT, 1, 0.6),
        (SYMMETRIC, cs.Truncation(), SHORT, 2, 0.8),
        (cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=2, decay=2)), cs.Truncation(), {}, 1, 1),
        (heat(c=0.5, alpha=0.7), cs.Truncation(), {"eps": [0.1, 0.01, 1e-3]}, 1.5, 0.3),
        (DEFAULT, cs.LePage(), {"n": [20, 40, 80]}, 1, 1.5),
        (DEFAULT, cs.Bondesson(), {"n": [20, 40, 80]}, 1, 1.5),
        (SYMMETRIC, cs.Rosinski(), {"n": [20, 40, 80]}, 2, 2),
        (DEFAULT, cs.Thinning(), {}, 1, 0.6 / 1.4),
        (PAPER, cs.Bondesson(), {}, 1, 0.1),
    ],
)
def test_clean_studies_match(equation, scheme, levels, p, limit):
    rate = run(equation, scheme, levels=levels, p=p, samples=1000).rates.iloc[0]
    assert rate.verdict == "matches", rate.note
    assert rate.limit_rate == pytest.approx(limit)


@pytest.mark.slow
def test_a_loose_bound_gives_faster():
    rate = run(heat(symmetric=True, c=0.25), levels=SHORT, p=1, samples=1000).rates.iloc[0]
    assert (rate.verdict, rate.limit_rate, rate.sharp_rate) == ("faster", 0.5, 0.75)
    assert rate.rate == pytest.approx(0.75, abs=0.05)


def test_the_radius_follows_a_gaussian_law():
    result = run(heat(sigma=cs.Constant()), levels={"radius": [2, 3, 4, 5], "eps": 0.01}, p=1)
    rate = result.rates.iloc[0]
    assert (rate.against, rate.law, rate.verdict, rate.limit_rate) == ("radius", "gaussian", "matches", 0.25)
    assert rate.exact_rate == pytest.approx(rate.theory_rate)


def test_levels_drawn_apart_give_slower():
    """Each level gets the solution of another path."""
    result = run(DEFAULT, levels=SHORT, p=1, samples=400)
    paths = dict(result.path_values)
    levels = paths["reference"][:, None] - paths["difference"]
    apart = np.stack([np.roll(levels[:, k], k + 1, axis=0) for k in range(levels.shape[1])], axis=1)
    paths["difference"] = paths["reference"][:, None] - apart
    assert Result(result.config, result.record, paths, None, {}).rates.verdict[0] == "slower"


def test_cutting_at_the_root_of_eps_gives_slower(monkeypatch):
    def selector(self, setting, levels):
        return lambda atoms: np.abs(atoms.z)[:, None] > np.sqrt([level.eps for level in levels])

    monkeypatch.setattr(Cut, "selector", selector)
    rate = run(DEFAULT, p=1, samples=300).rates.iloc[0]
    assert rate.verdict == "slower"
    assert rate.rate == pytest.approx(0.3, abs=0.05)


def test_the_ladders_shape_and_the_reference_leave_the_rate_alone():
    equation, keys = replace(DEFAULT, sigma=cs.Constant()), {"p": 1, "samples": 500}
    even = run(equation, levels=SHORT, **keys).rates.rate[0]
    uneven = run(equation, levels={"eps": [1e-4, 1e-2, 4e-3, 5e-4]}, **keys)
    assert uneven.errors.eps.tolist() == [1e-2, 4e-3, 5e-4, 1e-4]
    near, far = (run(equation, levels=SHORT, reference={"eps": eps}, **keys) for eps in (5e-5, 1e-7))
    assert [result.rates.rate[0] for result in (uneven, near, far)] == pytest.approx([even] * 3, abs=0.02)
    assert near.errors.error.iloc[-1] < 0.4 * far.errors.error.iloc[-1]


def test_coarse_levels_leave_the_fit_and_can_be_put_back():
    result = run(heat(sigma=cs.Constant()), levels={"eps": [4, 1, 0.1, 0.025, 0.005]}, p=1)
    assert result.errors.in_fit.tolist() == [False, False, True, True, True]
    assert "not yet asymptotic: levels 1, 2" in result.rates.note[0]
    whole = result.refit(levels=[1, 2, 3, 4, 5])
    assert whole.errors.in_fit.all()
    assert whole.rates.rate[0] < result.rates.rate[0] - 0.1
    assert result.refit(tolerance=1e-4).rates.verdict[0] != "matches"


@pytest.mark.parametrize("keys", [{"sigma": cs.Constant(0.0)}, {"sigma": cs.Linear(), "free_term": 0.0}])
def test_a_solution_that_the_noise_never_moves(keys):
    result = run(replace(DEFAULT, **keys), levels={"eps": [0.1, 0.01]}, samples=100)
    assert (result.errors[["error", "ci_low", "ci_high"]] == 0).all().all()
    assert set(result.rates.verdict) == {"inconclusive"}
    assert "σ vanishes" in result.rates.note[0]


def test_levels_below_the_smallest_jump_are_exact():
    equation = replace(DEFAULT, noise=cs.CompoundPoisson(rate=20, jumps="uniform", low=0.05, high=1))
    result = run(equation, levels={"eps": [0.8, 0.4, 0.2, 0.04, 0.02]}, p=1, samples=300)
    assert result.errors.in_fit.tolist() == [True, True, True, False, False]
    assert result.errors.error.tolist()[3:] == [0, 0]
    assert "as exact" in result.rates.note[0] and "coarser levels" not in result.rates.note[0]
    assert "needs coarser levels" in run(equation, levels={"eps": [0.04, 0.02]}, p=1, samples=20).rates.note[0]


def test_levels_over_which_the_bound_rises_get_no_verdict():
    rate = run(heat(c=100, sigma=cs.Constant()), levels={"eps": [6, 4, 3]}, p=1).rates.iloc[0]
    assert (rate.theory_rate < 0, rate.verdict) == (True, "inconclusive")


def test_one_level_two_levels_and_few_paths():
    one, two, few = (
        run(DEFAULT, levels={"eps": eps}, p=1, samples=n)
        for eps, n in ((0.1, 200), ([0.1, 0.01], 200), ([0.1, 0.01], 20))
    )
    assert one.errors.error[0] > 0
    assert math.isnan(one.rates.rate[0])
    assert "unchecked" in two.rates.note[0]
    assert few.rates.verdict[0] == "inconclusive"
    assert np.ptp(few.rates[["ci_low", "ci_high"]].to_numpy()) > 2 * np.ptp(two.rates[["ci_low", "ci_high"]].to_numpy())


@pytest.mark.parametrize("samples", [1, 2, 3])
def test_a_handful_of_paths_gives_no_verdict(samples):
    assert set(run(DEFAULT, levels={"eps": [0.1, 0.01]}, samples=samples).rates.verdict) == {"inconclusive"}


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "levels"), [(cs.Linear(), [300, 400, 500]), (cs.Linear(), None), ("sin(y)", None)])
def test_the_papers_noise_with_a_wild_sigma_gives_no_rate(sigma, levels):
    result = run(replace(PAPER, sigma=sigma), cs.Bondesson(), levels={"n": levels}, samples=300)
    assert result.rates.rate.isna().all()
    assert all("cannot be measured" in note for note in result.rates.note)


def test_overflow_is_named():
    result = run(replace(DEFAULT, sigma=cs.Linear(slope=1e30)), levels={"eps": [0.1, 0.01]}, p=1, samples=100)
    assert set(result.errors.flag) == {"overflow"}
    assert "overflow" in result.rates.note[0]


def test_errors_below_the_fast_solvers_tolerance_are_marked():
    keys = {"levels": {"radius": [2, 4, 12, 14], "eps": 0.002}, "p": 1, "samples": 100, "solver_tolerance": 1e-4}
    fast, auto = (run(DEFAULT, solver=solver, **keys).errors for solver in ("fast", "auto"))
    sound = fast.flag == ""
    assert not sound.all()
    assert fast.error[sound].to_numpy() == pytest.approx(auto.error[sound].to_numpy(), rel=0.01, abs=0)


@pytest.mark.slow
def test_the_worst_of_many_like_points_is_not_biased_up():
    """On a wide domain all points have one law, so the largest estimate is too high and the chosen one is not."""
    equation = heat(symmetric=True, sigma=cs.Constant(), horizon=0.01, c=10)
    chosen, largest = [], []
    for seed in range(8):
        result = run(
            equation, levels={"eps": 0.1, "radius": 6}, observe_x=np.linspace(-5, 5, 30), p=1, samples=100, seed=seed
        )
        chosen.append(result.errors.error[0] / result.errors.exact[0])
        largest.append(result.points.error.max() / result.errors.exact[0])
    assert abs(np.mean(chosen) - 1) < 4 * np.std(chosen, ddof=1) / math.sqrt(8)
    assert np.mean(largest) > np.mean(chosen) + 0.1


def test_the_worst_point_is_found():
    errors = run(DEFAULT, levels={"eps": [0.1, 0.01]}, observe_t=[0.1, 1, 0.3], observe_x=[1.9, 0], samples=100).errors
    assert set(zip(errors.t, errors.x1, strict=True)) == {(1, 0)}


def test_points_measured_a_few_at_a_time_give_the_same_tables(monkeypatch):
    whole = run(DEFAULT, levels={"eps": [0.1, 0.01], "radius": 2}, observe_x=[1.95, 1.9, 1.7, 0, 1.8], samples=100)
    expected = whole.points, whole.rates.select_dtypes("number")
    monkeypatch.setattr("convstudy.analysis.measurement._VALUES_AT_ONCE", 4000)  # two points
    pieces = whole.refit()
    assert set(pieces.errors.x1) == {0}
    pd.testing.assert_frame_equal(pieces.points, expected[0], rtol=1e-12, atol=0)
    pd.testing.assert_frame_equal(pieces.rates.select_dtypes("number"), expected[1], rtol=1e-12, atol=0)


def test_error_that_travels_in_from_outside_is_reported_as_it_is():
    """r1 is 0 from radius 1 on, and yet jumps outside act through jumps inside."""
    kernel = cs.CustomKernel("0.5*(r<=1)", dim=1)
    equation = cs.Equation(kernel, cs.CompoundPoisson(rate=2, jumps="constant", size=1), cs.Linear())
    result = run(equation, levels={"radius": [1.5, 2, 3], "eps": 0.5}, reference={"radius": 7}, p=1, samples=20_000)
    assert (result.errors.r1 == 0).all()
    assert result.errors.error.to_numpy() == pytest.approx([0.67, 0.19, 0.014], rel=0.35)
    assert result.rates.verdict[0] == "inconclusive"
    assert "travels in from outside" in result.rates.note[0]


def test_share_of_paths_that_stay_below_a_threshold(tmp_path):
    result = run(DEFAULT, levels={"n": [2, 3, 4, 5], "eps": "n**-3"}, p=1, samples=300)
    table = result.path_errors.pivot(index="path", columns="level", values="error")
    expected = [(table.loc[:, level:] < 0.03).all(axis=1).mean() for level in table]
    assert result.share_below(0.03).share.tolist() == expected
    assert expected[0] < 0.1 < 0.9 < expected[-1]
    result.save(tmp_path, report=False)
    written = pd.read_csv(tmp_path / "shares.csv").query("threshold == 0.1")
    assert written.share.tolist() == pytest.approx(result.share_below(0.1).share.tolist())
    assert "does not vanish" in result.summability.reason[0]

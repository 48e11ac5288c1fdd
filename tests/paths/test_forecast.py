"""Errors at the edge of what Monte Carlo can see are right, or flagged with their cause."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from scipy.special import gammaln
from study_cases import DEFAULT, assert_agrees, heat, run

import convstudy as cs
from benchmarks import calibration
from convstudy.study.result import Result

Y = cs.Linear()
HALVES = {"eps": [1, 0.5, 0.25], "radius": 4}


def strong(c):
    return heat(symmetric=True, c=c, alpha=0.4, sigma=Y)


def stationary(rate, symmetric):
    noise = cs.CompoundPoisson(rate=rate, jumps="constant", symmetric=symmetric)
    return cs.Equation(cs.HeatKernel(dim=1, damping=1.0), noise, Y, stationary=True)


def assert_flagged(result, flag, words):
    assert set(result.errors.flag) == {flag}
    assert result.errors.total_error.isna().all()
    assert set(result.rates.verdict) == {"inconclusive"}
    assert all(words in note and "What would help" in note for note in result.rates.note)


@pytest.mark.parametrize("c", [0.3, 1, 2, 3, 4])
def test_the_forecast_length_is_that_of_the_chaos_expansion(c):
    """The term of order n adds n·x^n/Γ(1 + n/2) to the squared error, with x = m_2/√8."""
    study = cs.Study(strong(c), levels=cs.Levels(**HALVES), p=2)
    x, n = 2 * c * integrate.quad(lambda z: z**0.6 * math.exp(-z), 0.125, math.inf)[0] / math.sqrt(8), np.arange(1, 200)
    terms = n * np.exp(n * math.log(x) - gammaln(1 + n / 2))
    assert study.checked.forecasts[0].length[0] == pytest.approx(terms @ (n - 1) / terms.sum(), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("c", [1, 2])
def test_low_orders_of_the_chaos_are_measured(c):
    """With 40 repeats, a true coverage of 0.9 gives less than 0.75 about once in a thousand."""
    case = calibration.Case("", cs.Study(strong(c), levels=cs.Levels(**HALVES), p=2), 0.87)
    score = calibration.score(case, "auto", 40, workers=1)
    assert score.errors >= 0.75
    assert score.flagged <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "levels", "p"),
    [
        (strong(3), HALVES, 2),
        (stationary(2, True), {"past": [2, 4, 6], "radius": 8}, 2),
        (replace(DEFAULT, kernel=cs.HeatKernel(dim=2), sigma=Y), {"eps": [0.3, 0.1, 0.03], "radius": 1.5}, 1.99),
        (replace(strong(7), sigma="sin(y)"), {"eps": [0.1, 0.05], "radius": 1.5}, 2),
        (replace(strong(3), kernel=cs.HeatKernel(damping=20), free_term=None, initial=1), HALVES, 2),
        (heat(symmetric=True, c=0.1, sigma=Y, gaussian=6.0), {"eps": [0.5, 0.25], "mesh": 1 / 16}, 2),
    ],
    ids=["strong", "stationary", "critical", "oscillating", "fading", "white"],
)
def test_higher_orders_are_flagged_and_the_plan_says_so(equation, levels, p):
    study = cs.Study(equation, levels=cs.Levels(**levels), p=p, samples=1000)
    assert any("rare sequences" in note for note in study.plan().notes)
    assert_flagged(study.run(workers=1), "long chains", "rare sequences")


def test_more_paths_lift_the_flag_where_they_are_named_as_a_remedy():
    study = cs.Study(strong(2.5), levels=cs.Levels(**HALVES), p=2, samples=2000)
    assert "samples=4000" in study.plan().notes[0]
    assert replace(study, samples=4000).plan().notes == []


@pytest.mark.parametrize(("symmetric", "p"), [(True, 2), (False, 1)])
def test_damping_that_the_initial_condition_shares_only_scales_the_errors(symmetric, p):
    plain = heat(symmetric=symmetric, c=1, alpha=0.7, sigma=Y)
    fading = replace(plain, kernel=cs.HeatKernel(damping=20), free_term=None, initial=1)
    known, result = (run(equation, levels=HALVES, p=p) for equation in (plain, fading))
    assert_agrees(result.errors, math.exp(-20) * known.errors.exact)
    assert result.errors.total_error.to_numpy() == pytest.approx(math.exp(-20) * known.errors.total_error, rel=0.03)
    assert result.rates.verdict[0] == known.rates.verdict[0]


def test_a_narrow_kernel_is_planted():
    equation = cs.Equation(cs.HeatKernel(dim=1, diffusivity=1e-3), cs.TemperedStable(1, 0.4, 1), Y)
    errors = run(equation, levels={"eps": [0.1, 0.01, 0.001], "radius": 0.1265}, p=1).errors
    assert set(errors.estimator) == {"planted"}
    assert_agrees(errors, errors.exact)


@pytest.mark.slow
@pytest.mark.parametrize("c", [4, 15])
def test_positive_noise_is_measured_in_the_mean_however_strong(c):
    errors = run(heat(c=c, alpha=0.4, sigma=Y), levels={"eps": [0.4, 0.2, 0.1], "radius": 5}, p=1, samples=1000).errors
    assert set(errors.flag) == {""}
    assert_agrees(errors, errors.exact)


RARE = {
    "damped": (replace(DEFAULT, kernel=cs.HeatKernel(damping=1e5), sigma=1.0, small_jumps="mean"), {"p": 2}, 3.94e-4),
    "early": (replace(DEFAULT, sigma=1.0), {"p": 1, "observe_t": 1e-5}, 5.2e-7),
}


@pytest.mark.parametrize("name", RARE)
def test_rare_jumps_are_planted(name):
    equation, keys, first = RARE[name]
    errors = run(equation, samples=800, **keys).errors
    assert errors.exact[0] == pytest.approx(first, rel=0.01)
    assert_agrees(errors, errors.exact, precision=0.15)


def test_rare_jumps_are_flagged_without_planting():
    equation, keys, _ = RARE["early"]
    result = run(equation, samples=200, estimator="plain", **keys)
    assert_flagged(result, "too rare", "estimator=planted")
    assert "σ vanishes" not in result.rates.note[0]


@pytest.mark.slow
def test_a_drift_does_not_hide_that_jumps_are_rare():
    """D is nonzero on every path, and its sample looks tame."""
    kernel = cs.CustomKernel("exp(-1e4*lag - 100*r^2)", dim=1)
    equation = replace(DEFAULT, kernel=kernel, sigma=1.0, small_jumps="mean")
    result = run(equation, levels={"eps": [1e-2, 1e-3, 1e-4]}, p=2, samples=200)
    assert_flagged(result, "too rare", "within the kernel's reach")


def test_only_the_early_points_are_flagged():
    keys = {"levels": {"eps": [0.01, 0.001]}, "p": 1, "samples": 300, "estimator": "plain"}
    result = run(replace(DEFAULT, sigma=1.0), observe_t=[1e-5, 1], **keys)
    assert result.points.flag.tolist() == ["too rare", ""] * 2
    assert set(result.errors.flag) == {""}


def test_a_plain_mean_without_a_variance_is_flagged():
    result = run(heat(2, True, sigma=1.0), levels={"eps": [0.2, 0.1]}, p=1.75, samples=300, estimator="plain")
    assert_flagged(result, "heavy tail", "no variance")


def test_the_singular_edge_of_a_cone_is_found_within_a_shell():
    """Beyond the radius ρ, ∫∫G^p = (2π)^(1−p)/(2 − p)·∫(lag² − ρ²)^(1−p/2). Near p = 2, one jump is the error."""
    p, equation = 1.97, cs.Equation(cs.WaveKernel(dim=2), cs.CompoundPoisson(0.01, "constant", symmetric=True), 1.0)
    errors = run(equation, levels={"radius": [0.3, 0.6], "eps": 0.5}, reference={"radius": 1}, p=p).errors
    shells = [integrate.quad(lambda lag, r=r: (lag**2 - r**2) ** (1 - p / 2), r, 1)[0] for r in errors.radius]
    assert_agrees(errors, (0.01 * (2 * math.pi) ** (1 - p) / (2 - p) * np.array(shells)) ** (1 / p), slack=0.002)


def spoilt(result, level, factor):
    difference = result.path_values["difference"].copy()
    difference[:, result.record["level_columns"][level - 1] - 1] *= factor
    return Result(result.config, result.record, result.path_values | {"difference": difference}, None, {})


def test_an_estimate_far_from_the_exact_error_flags_its_neighbours_too():
    result = run(replace(DEFAULT, sigma=1.0), levels={"eps": [0.1, 0.03, 0.01, 0.003, 0.001]}, p=1, samples=500)
    assert set(result.errors.flag) == {""}
    broken = spoilt(result, 4, 0.7)
    assert broken.errors.flag.tolist() == ["", "", "self-check", "self-check", "self-check"]
    assert broken.rates.verdict[0] == "inconclusive"
    assert "contradicts the exact error" in broken.rates.note[0]


@pytest.mark.parametrize("factor", [0.5, 5])
def test_a_broken_bound_is_flagged_where_no_error_is_exact(factor):
    result = run(cs.Equation(cs.AmbitKernel(), cs.Gamma(c=5), 1.0), levels={"eps": [0.2, 0.1]}, p=1.5, samples=500)
    assert result.errors.exact.isna().all() and set(result.errors.flag) == {""}
    assert spoilt(result, 1, factor).errors.flag[0] == "self-check"


def test_a_reference_next_to_the_finest_level():
    result = run(replace(DEFAULT, sigma=1.0), levels={"eps": [0.1, 0.01, 0.001]}, reference={"eps": 0.000999}, p=1)
    errors = result.errors
    assert set(errors.flag) == set(errors.step_flag) == {""}
    steps = errors.assign(ci_low=errors.step_ci_low, ci_high=errors.step_ci_high)
    assert_agrees(steps, errors.step_exact, value="step_error", precision=0.15)


def test_levels_above_all_jumps_have_sound_errors_and_no_steps():
    result = run(DEFAULT, levels={"eps": [100, 50, 10, 1]}, p=1)
    assert set(result.errors.flag) == {""}
    assert result.errors.step_flag[0] != ""
    assert "next to nothing lies between the level and the next finer one" in result.rates.note[0]
    assert "size of round-off" not in result.rates.note[0]


def test_a_dropped_side_of_the_noise_is_named():
    equation = replace(DEFAULT, noise=cs.CustomNoise("3*exp(-3*z)*(z>0)+2*exp(2*z)*(z<0)"))
    for notes in (cs.Study(equation).plan().notes, cs.simulate(equation, observe_t=1).notes):
        assert any("noise.two_sided" in note for note in notes)


# Verdicts


def test_a_negligible_term_does_not_set_the_rate():
    equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=2, decay=2), 1.0)
    rate = run(equation, levels={"n": [1, 2, 3, 4], "radius": "n", "eps": "0.001/n"}, p=1).rates.iloc[0]
    assert rate.theory_rate == pytest.approx(rate.exact_rate, rel=0.02)
    assert rate.verdict == "matches"


@pytest.mark.slow
def test_the_default_radius_follows_the_past():
    """E D = e^(−(1 + past)/2) − e^(−(1 + reference's past)/2) on the whole line."""
    result = run(stationary(0.5, False), levels={"past": [8, 12, 16]}, p=1)
    assert_agrees(result.errors, np.exp(-(1 + result.errors.past) / 2) - math.exp(-10.5), slack=0.02)
    assert (result.rates.rate[0], result.rates.verdict[0]) == (pytest.approx(0.5, abs=0.015), "matches")


def test_a_domain_that_cuts_the_past_short_is_named():
    rate = run(stationary(0.5, False), levels={"past": [8, 12, 16], "radius": 3}, p=1, samples=4000).rates.iloc[0]
    assert rate.rate > 0.55
    assert rate.verdict == "inconclusive"
    assert "Raise levels.radius" in rate.note


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.7, 0.9])
def test_levels_that_still_enlarge_the_solution_are_not_slower(alpha):
    levels = {"eps": [2.0**-k for k in range(5, 9)]}
    rate = run(heat(c=0.5, alpha=alpha, sigma=Y), levels=levels, p=1, samples=600).rates.iloc[0]
    assert rate.ci_high < 0.85 * rate.theory_rate
    assert rate.verdict == "inconclusive"
    assert "still enlarge the solution" in rate.note

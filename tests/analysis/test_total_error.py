"""The distance from the limit, against closed forms and quadrature."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import erfcx, gamma, gammainc
from study_cases import DEFAULT, heat, run

import convstudy as cs
from benchmarks.audit.scoring import unchecked

SERIES = [cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()]


def assert_total(errors, expected, within=0.15):
    """Besides the sampling error of the error itself, at 4.5 standard errors."""
    sampling = 4.5 * (errors.ci_high - errors.ci_low) / (2 * 1.96) / errors.error
    assert np.all(sampling < 0.35)
    assert np.all(np.abs(errors.total_error / expected - 1) < np.hypot(within, sampling)), (errors, expected)
    assert np.all((errors.total_ci_low <= errors.total_error) & (errors.total_error <= errors.total_ci_high))


def dropped(order, c, alpha, eps):
    return c * gamma(order - alpha) * gammainc(order - alpha, np.asarray(eps))


def outside(radius):
    return integrate.quad(lambda lag: 2 * stats.norm.sf(radius, scale=math.sqrt(2 * lag)), 0, 1)[0]


def test_a_level_near_its_reference_can_be_far_from_the_solution():
    result = run(heat(c=0.5, alpha=0.8, sigma=1.0), p=1, samples=300)
    errors = result.errors
    expected = dropped(1, 0.5, 0.8, errors.eps) * (1 - outside(2))
    assert (errors.error.iloc[-1], expected[-1]) == pytest.approx((0.076, 0.59), rel=0.02)
    assert errors.total_exact.to_numpy() == pytest.approx(expected, rel=1e-5)
    assert_total(unchecked(result).errors, expected, within=0.01)
    assert "total_error" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SERIES, ids=lambda scheme: scheme.name)
@pytest.mark.parametrize(("symmetric", "p"), [(False, 1), (True, 2)])
@pytest.mark.parametrize("sigma", [cs.Constant(), cs.Linear()], ids=["constant", "linear"])
def test_each_series(scheme, symmetric, p, sigma):
    equation = heat(symmetric=symmetric, c=0.5, alpha=0.7, sigma=sigma, horizon=0.5)
    result = run(equation, scheme, levels={"n": [2, 4, 8], "radius": 3.5}, p=p, samples=6000)
    assert (result.errors.total_exact > 1.05 * result.errors.exact).any()
    assert_total(unchecked(result).errors, result.errors.total_exact, within=0.08)


@pytest.mark.parametrize(("dim", "symmetric", "p"), [(1, True, 1), (2, True, 1.5), (3, True, 1.3), (2, False, 0.8)])
def test_any_p(dim, symmetric, p):
    equation = heat(dim, symmetric, alpha=1.1 if p > 1.1 else 0.7, sigma=1.0, horizon=0.1)
    result = run(equation, levels={"eps": [0.2, 0.1], "radius": 1.8}, p=p)
    assert_total(unchecked(result).errors, result.errors.total_exact, within=0.03)


def test_feedback_that_is_still_growing():
    errors = run(
        heat(c=0.5, alpha=0.8, sigma=cs.Linear()), levels={"eps": [0.2, 0.05, 0.0125], "radius": 4}, p=1
    ).errors
    whole = 0.5 * gamma(0.2)
    assert_total(errors, math.exp(whole) * -np.expm1(-dropped(1, 0.5, 0.8, errors.eps)), within=0.25)
    assert errors.total_error.iloc[-1] > 5 * errors.error.iloc[-1]


@pytest.mark.slow
def test_symmetric_feedback():
    equation = heat(symmetric=True, c=0.3, alpha=1.3, sigma=cs.Linear())
    errors = run(equation, levels={"eps": [0.4, 0.2, 0.1], "radius": 4}, p=2, samples=8000).errors
    whole = 0.6 * gamma(0.7) / math.sqrt(8)
    assert_total(errors, np.sqrt(erfcx(-whole) - erfcx(dropped(2, 0.6, 1.3, errors.eps) / math.sqrt(8) - whole)))


def test_the_radius():
    errors = run(heat(sigma=1.0), levels={"radius": [0.5, 0.75, 1], "eps": 0.1}, p=1).errors
    mean = gamma(0.5) - dropped(1, 1, 0.5, 0.1)
    assert_total(errors, [mean * outside(radius) for radius in errors.radius], within=0.02)
    assert errors.total_error.iloc[-1] > 2 * errors.error.iloc[-1]


@pytest.mark.parametrize(
    ("text", "function"),
    [("1+0.9*cos(2*x)", lambda x: 1 + 0.9 * math.cos(2 * x)), ("exp(-x^2)", lambda x: math.exp(-x * x))],
)
def test_the_radius_under_a_modulation(text, function):
    equation = heat(sigma=1.0, modulation=text)
    errors = run(equation, levels={"radius": [1, 1.25, 1.5], "eps": 0.01}, p=1).errors

    def beyond(y):
        return 2 * function(y) * (math.exp(-y * y / 4) / math.sqrt(math.pi) - y / 2 * math.erfc(y / 2))

    mean = gamma(0.5) - dropped(1, 1, 0.5, 0.01)
    assert_total(errors, [mean * integrate.quad(beyond, radius, 12)[0] for radius in errors.radius], within=0.03)


def test_what_the_radius_leaves_out_is_told_for_the_place_nearest_to_the_edge():
    result = run(heat(sigma=1.0), levels={"eps": [0.1, 0.01], "radius": 2}, p=1, observe_x=[0, 1.9], samples=20)
    share = float(re.search(r"leaves out (\d+)%", result.scope_sentence)[1]) / 100
    assert share == pytest.approx((outside(0.1) + outside(3.9)) / 2, abs=0.015)


def test_what_a_fixed_eps_leaves_out_follows_y0():
    """With u0 = e^x, E Y = e^(1 + m_1) at (1, 0)."""
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(c=2, decay=2), cs.Linear(), initial="exp(x)")
    text = run(equation, levels={"radius": [4, 5, 6], "eps": 0.01}, p=1, samples=500).scope_sentence
    assert float(re.search(r"roughly ([\d.]+)", text)[1]) == pytest.approx(math.exp(2) * -math.expm1(-0.0198), rel=0.6)


def test_the_past_under_feedback():
    """E Y approaches 2 like e^(−(t + past)/2), at half the kernel's own rate."""
    equation = cs.Equation(
        cs.HeatKernel(damping=1.0), cs.CompoundPoisson(0.5, "constant"), cs.Linear(), stationary=True
    )
    errors = run(equation, levels={"past": [2, 3, 4], "radius": 15}, p=1, samples=4000).errors
    assert_total(errors, np.exp(-(1 + errors.past) / 2))


def test_a_limit_out_of_reach_is_left_empty():
    result = run(heat(c=5, alpha=0.95, sigma=cs.Linear(), horizon=0.2), levels={"eps": [0.4, 0.3]}, p=1, samples=200)
    assert set(result.errors.flag) == {""}
    assert result.errors.total_error.isna().all()
    assert "no total error" in result.rates.note[0]


@pytest.mark.slow
def test_one_sentence_names_the_reference_and_what_the_fixed_keys_leave_out(tmp_path):
    result = run(DEFAULT, p=1, samples=100)
    result.save(tmp_path)
    assert f"{outside(2):.0%}" == "6%"
    for text in (result.scope_sentence, (tmp_path / "report.html").read_text("utf-8")):
        assert "eps=1e-06" in text and "radius=2, which leaves out 6% of the kernel" in text
        assert "more than the finest level" in text
    assert "Total error" in (tmp_path / "tables" / "errors.tex").read_text("utf-8")
    assert "total_error" in (tmp_path / "figures" / "errors.csv").read_text("utf-8")
    radius = run(replace(DEFAULT, sigma=1.0), levels={"radius": [2, 3], "eps": 0.01}, p=1, samples=100)
    assert f"leaves out {gammainc(0.6, 0.01):.0%} of the jumps' mean" in radius.scope_sentence

"""The bound term by term, in studies that vary several keys."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import erfc, gamma, gammainc
from study_cases import DEFAULT, heat, run

import convstudy as cs
from convstudy.sampling.level_keys import Cut

PAPER = {"n": [2, 3, 4, 5], "radius": "n", "eps": "n**-3"}


@pytest.fixture(scope="module")
def joint():
    return run(DEFAULT, levels=PAPER, samples=2000)


def test_the_papers_sequence_matches_term_by_term(joint):
    assert joint.rates.verdict.tolist() == ["matches", "matches"]
    rates = joint.term_rates[joint.term_rates.p == 1].set_index("term")
    assert rates.against.to_dict() == {"r2+r3": "eps", "r1": "radius"}
    assert rates.law.to_dict() == {"r2+r3": "power", "r1": "gaussian"}
    assert rates.rate.to_dict() == pytest.approx({"r2+r3": 0.568, "r1": 0.316}, rel=0.05)
    assert set(joint.rates.columns) < set(joint.term_rates.columns)
    assert joint.terms.constant.to_numpy() == pytest.approx((joint.terms.error / joint.terms.bound).to_numpy())
    assert "r2+r3 dominates from N = 2 on" in joint.rates.summary[0]


def test_a_term_has_the_theory_and_the_errors_of_its_own_study(joint):
    reference = joint.errors.iloc[0]
    levels = {"radius": [2, 3, 4, 5], "eps": reference.reference_eps}
    alone = run(DEFAULT, levels=levels, reference={"radius": reference.reference_radius}, samples=2000, seed=1)
    term = joint.terms[joint.terms.term == "r1"].reset_index()
    assert term.bound.to_numpy() == pytest.approx(alone.errors.band_bound.to_numpy())
    spread = np.hypot(term.ci_high - term.ci_low, alone.errors.ci_high - alone.errors.ci_low)
    assert ((term.error - alone.errors.error).abs() < spread).all()


@pytest.mark.parametrize("seed", range(3))
def test_terms_have_their_true_means(seed):
    """For σ = 1 and positive jumps, an L¹ error is the kernel's mass times the jumps' mean over what is missing."""
    rng = np.random.default_rng(seed)
    c, alpha, k, scale = rng.uniform(0.3, 1), rng.uniform(0.1, 0.6), rng.uniform(2, 3), rng.uniform(0.4, 1)
    equation = heat(sigma=cs.Constant(), c=c, alpha=alpha)
    result = run(equation, levels={"n": [2, 3, 4], "radius": f"{scale}*n", "eps": f"n**-{k}"}, p=1, samples=2000)
    first = result.errors.iloc[0]

    def mass(radius):
        return quad(lambda t: 1 - erfc(radius / (2 * math.sqrt(t))), 0, 1)[0]

    def mean(eps):
        return c * gamma(1 - alpha) * (1 - gammainc(1 - alpha, eps))

    for row in result.terms.itertuples():
        radius, eps = (row.radius, first.reference_eps) if row.term == "r1" else (first.reference_radius, row.eps)
        truth = mass(first.reference_radius) * mean(first.reference_eps) - mass(radius) * mean(eps)
        assert abs(row.error - truth) < row.ci_high - row.ci_low


def test_the_summary_says_from_where_a_term_dominates():
    levels = {"n": [1, 2, 3, 4], "radius": "n", "eps": "0.003*n**-2"}
    result = run(heat(sigma=cs.Constant()), levels=levels, p=1, samples=1000)
    totals = result.terms.pivot(index="n", columns="term", values="total_error")
    assert (totals["r2+r3"] > totals["r1"]).tolist() == [False, False, True, True]
    assert (result.rates.dominant[0], result.rates.dominant_from[0]) == ("r2+r3", 3)
    assert "r2+r3 dominates from N = 3 on" in result.rates.summary[0]


def test_a_term_that_vanishes_does_not_hold_up_the_verdict():
    equation = cs.Equation(cs.WaveKernel(), cs.TemperedStable(), sigma=cs.Constant())
    result = run(equation, levels={"n": [1, 2, 4, 8], "radius": "0.75*n", "eps": "0.01*n**-3"}, p=1, samples=1000)
    assert result.term_rates.set_index("term").negligible.to_dict() == {"r2+r3": False, "r1": True}
    assert result.rates.verdict[0] == "matches"


def test_one_slower_term_makes_the_study_slower(monkeypatch):
    def selector(self, setting, levels):
        least = np.sqrt([level["eps"] for level in levels]) / 10
        least[np.array([level["eps"] == levels[0]["eps"] for level in levels])] = 0
        return lambda atoms: np.abs(atoms.z)[:, None] > least

    monkeypatch.setattr(Cut, "selector", selector)
    levels = {"n": [2, 3, 4, 5], "radius": "n/2", "eps": "10**-n"}
    result = run(DEFAULT, levels=levels, p=1, samples=1000, estimator="plain")
    assert result.term_rates.set_index("term").verdict["r2+r3"] == "slower"
    assert result.rates.verdict[0] == "slower"


def test_strong_noise_outside_the_domain_is_no_saturation():
    equation = cs.Equation(cs.HeatKernel(), cs.CompoundPoisson(), sigma=cs.Tanh())
    result = run(equation, levels={"radius": [1, 2, 3], "eps": 0.01}, p=1, samples=2000)
    assert result.record["gain"] > 5 and (result.errors.constant > 5).any()
    assert result.rates.verdict[0] == "matches"


def test_a_key_may_repeat_its_value():
    levels = {"eps": [1e-2, 1e-3, 1e-4, 1e-5], "radius": [1, 1, 2, 3]}
    result = run(heat(sigma=cs.Constant()), levels=levels, p=1, samples=500)
    r1 = result.terms[result.terms.term == "r1"]
    assert r1.error.iloc[0] == r1.error.iloc[1]
    assert r1.in_fit.tolist() == [False, True, True, True]
    assert result.rates.verdict[0] == "matches"


def test_one_varied_key_is_its_own_term():
    result = run(DEFAULT, samples=200)
    assert not result.is_joint
    assert set(result.terms.term) == {"r2+r3"}
    assert result.terms.error.tolist() == result.errors.error.tolist()
    assert result.term_rates.rate.tolist() == result.rates.rate.tolist()


def test_the_orders_and_the_rate_follow_from_the_printed_differences(joint):
    rows = joint.errors[joint.errors.p == 1]
    logs, axis = np.log(rows.step_error.to_numpy()), np.log(rows.n.to_numpy())
    assert math.isnan(rows.order.iloc[0])
    assert rows.order.to_numpy()[1:] == pytest.approx(-np.diff(logs) / np.diff(axis))
    assert joint.rates.rate[0] == pytest.approx(-np.polyfit(axis[rows.in_fit], logs[rows.in_fit], 1)[0])


def test_terms_are_stored_and_read_back(joint, tmp_path):
    joint.save(tmp_path / "a", report=False)
    pd.testing.assert_frame_equal(cs.load(tmp_path / "a").terms, joint.terms)
    assert pd.read_csv(tmp_path / "a" / "terms.csv").error.to_numpy() == pytest.approx(joint.terms.error.to_numpy())
    assert pd.read_csv(tmp_path / "a" / "term_rates.csv").term.tolist() == ["r2+r3", "r1"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "levels", "terms"),
    [
        (
            cs.Equation(cs.HeatKernel(damping=1), cs.TemperedStable(), sigma=cs.Constant(), stationary=True),
            {"n": [1, 2, 3, 4], "past": "n", "eps": "0.1*2**-n", "radius": 8},
            {"r2+r3", "r_past"},
        ),
        (
            cs.Equation(cs.HeatKernel(), cs.TemperedStable(symmetric=True), sigma=cs.Constant(), gaussian=1),
            {"eps": [0.1, 0.01, 0.001], "mesh": [1 / 4, 1 / 16, 1 / 64], "radius": 2},
            {"r2+r3", "r_mesh"},
        ),
    ],
)
def test_the_past_and_the_mesh_have_terms(equation, levels, terms):
    result = run(equation, levels=levels, p=2, samples=3000)
    assert set(result.terms.term) == terms
    known = result.terms.dropna(subset="exact")
    assert len(known)
    assert ((known.error - known.exact).abs() < known.ci_high - known.ci_low).all()
    assert result.term_rates.rate.to_numpy() == pytest.approx(result.term_rates.theory_rate.to_numpy(), rel=0.15)

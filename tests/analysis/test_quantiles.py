"""`measure=quantile`: its intervals, its model for σ = 1, and how it is reported."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from study_cases import DEFAULT, heat, run

import convstudy as cs
from benchmarks.audit import jumps
from benchmarks.audit.fractional import Fractional
from benchmarks.audit.truth import Truth
from convstudy.analysis.measures import measure_of


def estimate(values, share):
    return measure_of({"measure": "quantile", "quantile": share}).estimate(values, np.zeros_like(values), 1.0, None)


@pytest.mark.parametrize(("paths", "share"), [(30, 0.5), (200, 0.9), (2000, 0.5), (1000, 0.99), (500, 0.02)])
def test_the_interval_covers_for_a_law_without_a_mean(paths, share):
    found = estimate(np.random.default_rng(0).standard_cauchy((paths, 2000)), share)
    truth = math.tan(math.pi * share / 2)
    assert not found.flag.any()
    assert 0.935 < np.mean((found.low <= truth) & (truth <= found.high)) < 0.99


def test_what_cannot_be_measured_is_flagged():
    values = np.random.default_rng(0).random((100, 4))
    values[:60, 1], values[:60, 2], values[:10, 3] = 0.0, np.nan, np.inf
    assert list(estimate(values, 0.5).flag) == ["", "zero", "overflow", ""]
    assert estimate(values, 0.99).flag[0] == "few paths"


def test_a_study_reports_the_quantile_of_its_own_differences():
    result = run(DEFAULT, levels={"eps": [0.1, 0.01], "radius": 2}, measure="quantile", quantile=0.8, samples=50)
    sizes = result.differences.assign(size=lambda rows: rows.difference.abs()).groupby("level")["size"]
    np.testing.assert_array_equal(result.errors.error, sizes.apply(lambda values: np.sort(values)[39]))
    assert set(result.errors.estimator) == {"plain"} and result.rates["quantile"].item() == 0.8


def test_an_ordinary_sde_has_known_quantiles_also_beyond_the_reference():
    """All one-sided stable jumps below ε add up to a law whose quantiles a plain simulation gives."""
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.Stable(0.5, 0.5, symmetric=False), cs.Constant())
    rows = run(equation, None, {"eps": 1e-3}, {"eps": [0.1, 0.03, 0.01]}, measure="quantile").errors
    rng = np.random.default_rng(0)
    z = (np.cumsum(rng.exponential(size=(10_000, 400)), axis=1)) ** -2
    for row in rows.itertuples():
        assert row.error == pytest.approx(np.median((z * (z > 1e-3) * (z <= row.eps)).sum(axis=1)), rel=0.05)
        total = np.median((z * (z <= row.eps)).sum(axis=1)) + 1 / 400
        assert row.total_error == pytest.approx(total, rel=0.05)


@pytest.mark.parametrize(
    ("noise", "small_jumps", "scheme", "levels", "sizes"),
    [
        (cs.Stable(5, 0.89), "drop", cs.Bondesson(), {"n": [2, 4, 8]}, jumps.Bondesson(10, 0.89, 0)),
        (cs.TemperedStable(3, 0.8, 7), "mean", cs.Thinning(), {"n": [0.3, 1, 3]}, jumps.Thinning(3, 0.8, 7)),
        (cs.TemperedStable(50, 0.1, 10), "mean", None, {"eps": [0.6, 0.5, 0.4]}, jumps.Truncation(50, 0.1, 10)),
        (cs.Stable(0.3, 0.9, symmetric=False), "drop", None, {"eps": [1, 0.3, 0.1]}, jumps.Truncation(0.3, 0.9, 0)),
    ],
    ids=["terms of very unlike sizes", "a skewed series", "a skewed band", "a slow mean"],
)
def test_the_total_error_where_a_path_has_few_jumps(noise, small_jumps, scheme, levels, sizes):
    equation = cs.Equation(cs.FractionalKernel(0.4), noise, cs.Constant(), small_jumps=small_jumps)
    rows = run(equation, scheme, None, levels, measure="quantile", samples=8000).errors
    kind = "symmetric" if noise.symmetric else "one-sided" if small_jumps == "drop" else "compensated"
    truth = Truth(Fractional(0, 1.0, hurst=0.4), sizes, 1.0, 1.0, kind, quantile=0.5)
    expected = [truth({sizes.key: value}, {sizes.key: sizes.everything}) for value in rows[sizes.key]]
    np.testing.assert_allclose(rows.total_error, expected, rtol=0.2)


def test_the_total_error_holds_the_stable_jumps_beyond_a_growing_domain():
    equation = cs.Equation(cs.HeatKernel(), cs.Stable(0.2, 0.5, symmetric=False), cs.Constant())
    levels = {"n": [2, 3, 4], "radius": "n/4", "eps": "1e-3/n"}
    rows = run(equation, None, {"n": 5}, levels, measure="quantile", samples=8000).errors

    def mass(radius):
        return quad(lambda lag: (16 * math.pi * lag) ** 0.25 * math.erfc(radius / math.sqrt(8 * lag)), 0, 1)[0]

    # Beyond the radius the sum has Lévy's law. Within it, the small jumps' mean is about 0.003.
    expected = [stats.levy.median(scale=2 * math.pi * (0.2 * mass(n / 4)) ** 2) for n in (2, 3, 4)]
    np.testing.assert_allclose(rows.total_error, expected, rtol=0.15)


def test_there_is_no_total_error_where_the_model_misses_the_quantile_itself():
    """Most paths have no jump within reach, and the ratio of the model's two values is hundreds of times too large."""
    equation = cs.Equation(cs.HeatKernel(2, 2.0, 120), cs.Stable(25, 0.87), cs.Constant(), horizon=2)
    result = run(equation, cs.Bondesson(), {"n": 96}, {"n": [33, 56], "radius": 0.5}, measure="quantile", samples=300)
    assert result.errors.total_error.isna().all() and "no total error" in result.rates.note.item()


def test_it_is_the_remedy_for_a_norm_beyond_reach():
    equation, levels = heat(symmetric=True, c=6, alpha=0.4, sigma=cs.Linear()), {"eps": [1, 0.5, 0.25], "radius": 2}
    norm = run(equation, levels=levels, p=2, samples=200)
    assert set(norm.errors.flag) == {"long chains"} and "measure=quantile" in norm.rates.note.item()
    assert set(run(equation, levels=levels, measure="quantile", samples=200).errors.flag) == {""}


@pytest.mark.slow
def test_a_sweep_over_both_measures_drops_the_keys_that_each_lacks(convstudy):
    convstudy("run -m measure=point,quantile p=1,2 quantile=0.5,0.9 levels.eps=[0.1,0.01] samples=60 workers=1 out=a")
    rates = pd.read_csv("a/rates.csv")
    assert list(rates.measure) == ["point"] * 2 + ["quantile"] * 2 and list(rates["quantile"][2:]) == [0.5, 0.9]
    page = Path("a/report.html").read_text("utf-8")
    assert "median" in page and "90% quantile" in page


def test_a_stored_study_is_refitted_as_a_quantile(convstudy):
    assert "median" in convstudy("run measure=quantile levels.eps=[0.1,0.01] samples=40 workers=1 out=a").out
    before = Path("a/errors.csv").read_bytes()
    convstudy("report a")
    assert Path("a/errors.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("quantile=0.9", "measure=quantile"),
        ("measure=quantile p=2", "no effect"),
        ("measure=quantile quantile=90", "quantile must be"),
        ("measure=quantile estimator=planted", "has no use"),
        ("measure=median", "quantile"),
    ],
)
def test_refusals(convstudy, keys, words):
    assert words in " ".join(convstudy(f"run {keys}", 2).err.split())


def test_levels_that_hardly_differ_get_no_verdict():
    """The band is a Poisson number of nearly equal jumps, so its median stays at one of them while the bound moves."""
    noise = cs.Stable(c=2000.0, alpha=0.5, symmetric=False, max_jump=1.0)
    equation = cs.Equation(cs.FractionalKernel(hurst=0.5), noise, 1.0)
    levels = cs.Levels(eps=[0.9995, 0.999, 0.9985])
    study = cs.Study(equation, levels=levels, reference=cs.Level(0.998), measure="quantile", samples=2000)
    (rate,) = study.run(workers=1).rates.itertuples()
    assert rate.verdict == "inconclusive"
    assert "too close for a verdict" in rate.note

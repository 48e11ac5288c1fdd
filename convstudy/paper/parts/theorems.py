"""Theorems 1 and 2: their rates, the uniform bound, almost sure convergence, and their error against work."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import erfcx

from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run, scheme_title
from convstudy.report.figures.bounds import bounds_chart
from convstudy.report.figures.paths import path_errors_chart
from convstudy.report.figures.rates import trend_charts
from convstudy.report.rounding import setting, significant


def theorem1(evidence: Evidence) -> None:
    evidence.rates("one_sided")
    evidence.rates("one_sided_grid")
    for noise in ("symmetric", "infinite_variation"):
        for dim in (1, 2, 3):
            evidence.rates(f"{noise}_d{dim}")


def theorem2(evidence: Evidence) -> None:
    for noise in ("one_sided", "symmetric"):
        evidence.rates(f"series_{noise}")
        evidence.rates(f"thinning_{noise}")
    evidence.rates("series_gamma")
    evidence.rates("series_grid")


def sharpness(evidence: Evidence) -> None:
    for run in evidence.rates("sharpness"):
        row, rate = run.result.rates.iloc[0], run.rate()
        statement, sharp = f"The sharp rate 1 − α/2, p = {setting(row['p'])}", row["sharp_rate"]
        evidence.claims.append(Claim(statement, run.setting, rate, sharp, rate.near(sharp), "trend"))
    evidence.charts += trend_charts(evidence.sweep)


def many_jumps(evidence: Evidence) -> None:
    coarser = ("levels.eps=[1,0.1,0.01]", "reference.eps=1e-3") if evidence.quick else ()
    (run,) = evidence.rates("many_jumps", *coarser)
    reference = run.result.errors["reference_eps"].iloc[0]
    volume = run.equation.horizon * 2 * run.result.errors["radius"].iloc[0]
    atoms = significant(volume * run.equation.noise.mass(reference))
    claim = evidence.claims.pop()
    note = f"The reference has {atoms} atoms per path. {claim.note}".strip()
    evidence.claims.append(replace(claim, note=note))


def space(evidence: Evidence) -> None:
    evidence.rates("space")


def joint(evidence: Evidence) -> None:
    (run,) = evidence.rates("joint")
    evidence.draw(run, bounds_chart(run.result), "-bounds")


_THRESHOLD = 0.01
_MOST_PATHS = 0.95


def uniform(evidence: Evidence) -> None:
    """For σ(y) = y and Y0 = 1 the first two moments of the whole solution solve linear equations."""
    (positive,), (symmetric,) = evidence.run("uniform_positive"), evidence.run("uniform_symmetric")
    equation = positive.equation
    _bounded(evidence, positive, "exp(m₁T)", math.exp(equation.noise.moment(1.0) * equation.horizon))
    equation = symmetric.equation
    second = erfcx(-equation.noise.moment(2.0) * math.sqrt(equation.horizon / 8))
    _bounded(evidence, symmetric, "√erfcx(−m₂√(T/8))", math.sqrt(second))


def _bounded(evidence: Evidence, run: Run, formula: str, bound: float) -> None:
    norms = run.result.norms
    largest = norms.loc[norms.groupby("level")["norm"].idxmax()]
    estimates = [Estimate(row.norm, row.ci_low, row.ci_high) for row in largest.itertuples()]
    p, top = setting(norms["p"].iloc[0]), max(estimates, key=lambda estimate: estimate.value)
    series = Series(f"largest over the grid, p = {p}", run.result.errors["n"], estimates, bound)
    caption = "The norm of each level, below that of the whole solution."
    chart = values_chart("", caption, [series], ("N", "‖Y‖ at level N"), "the whole solution", "x")
    statement = f"‖Yᴺ‖ ≤ {formula} over all levels and a grid, p = {p}"
    evidence.claims.append(Claim(statement, run.setting, top, bound, top.at_most(bound), evidence.draw(run, chart)))


def almost_sure(evidence: Evidence) -> None:
    for name in ("almost_sure", "almost_sure_series"):
        (run,) = evidence.run(name)
        figure, rate = evidence.draw(run, path_errors_chart(run.result)), run.rate()
        theory = run.result.summability.iloc[0]
        statement = f"The errors are summable: rate r in N⁻ʳ above 1, p = {setting(theory['p'])}"
        evidence.claims.append(Claim(statement, run.setting, rate, 1.0, rate.above(1.0), figure, theory["reason"]))

        shares, n = run.result.share_below(_THRESHOLD), run.result.errors["n"]
        last = shares.iloc[-1]
        share = Estimate(last["share"], last["ci_low"], last["ci_high"])
        statement = f"The share of paths that stay within {_THRESHOLD:g} of the reference tends to 1"
        listed = ", ".join(f"{value:.2f}" for value in shares["share"])
        note = f"From N = {setting(n.tolist())[1:-1]} on: {listed}. It holds if the last is above {_MOST_PATHS:g}."
        evidence.claims.append(Claim(statement, run.setting, share, 1.0, share.above(_MOST_PATHS), figure, note))


_ATOMS = 60
_ERROR = ["error", "ci_low", "ci_high"]


def work(evidence: Evidence) -> None:
    runs = [*evidence.run("work"), *evidence.run("work_thinning")]
    tables, series = [_against_the_solution(run) for run in runs], []
    for run, rows in zip(runs, tables, strict=True):
        estimates = [Estimate(*values) for values in rows[_ERROR].to_numpy()]
        series.append(Series(scheme_title(run.study), rows["atoms"], estimates, rows["error"].to_numpy()))
    caption = "Error against work for the same noise. Lower left is better; LePage's series is truncation by count."
    labels = "mean number of atoms per path", f"error, p = {setting(tables[0]['p'].iloc[0])}"
    evidence.charts.append(values_chart("work", caption, series, labels, "", "xy"))

    base = _at_equal_work(tables[0])
    for run, rows in zip(runs[1:], tables[1:], strict=True):
        own = _at_equal_work(rows)
        # The ends are paired at their worst, since the two studies share random numbers.
        ratio = Estimate(own["error"] / base["error"], own["ci_low"] / base["ci_high"], own["ci_high"] / base["ci_low"])
        theory = own["r2"] / base["r2"]
        statement = f"Error with {_ATOMS} atoms over truncation's is the ratio of their r2"
        terms = own["n"] * run.equation.horizon * 2 * rows["radius"].iloc[0]
        note = f"It draws about {significant(terms, 2)} terms for them; the rest are 0." if terms > 2 * _ATOMS else ""
        evidence.claims.append(Claim(statement, run.setting, ratio, theory, ratio.near(theory), "work", note))


def _against_the_solution(run: Run) -> pd.DataFrame:
    """Thinning's reference is far from the solution, so errors against the references would flatter it.

    For positive jumps and p = 1 the error is proportional to the mean that is missing, which is r2.
    """
    rows = run.result.errors.copy()
    rows[_ERROR] = rows[_ERROR].mul(rows["r2"] / rows["band_r2"], axis=0)
    return rows


def _at_equal_work(rows: pd.DataFrame) -> dict[str, float]:
    """Interpolate on logarithmic axes. Beyond the levels there is no value."""
    logs = np.log(rows[["atoms", "n", *_ERROR, "r2"]].astype(float))
    return {key: float(np.exp(np.interp(np.log(_ATOMS), logs["atoms"], logs[key], np.nan, np.nan))) for key in logs}

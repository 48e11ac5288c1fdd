"""Theorems 1 and 2: their rates, the uniform bound, almost sure convergence, and their error against work."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import erfcx

from convstudy.formulas.rounding import setting, significant
from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run
from convstudy.report.figures.convergence import convergence_chart
from convstudy.report.figures.paths import path_errors_chart
from convstudy.report.figures.rates import trend_charts
from convstudy.report.labels import value_text

_THRESHOLD, _MOST_PATHS = 0.01, 0.95  # of the check that paths converge: the distance, and the share within it
_ATOMS = 60  # the work per path at which the schemes are compared
_ERROR = ["error", "ci_low", "ci_high"]


def theorem1(evidence: Evidence) -> None:
    """Theorem 1: truncating the small jumps.

    The error is at most C·(r1 + r2 + r3). The radius is fixed here, so r2 and r3 set the rate.
    """
    evidence.rates("one_sided")
    evidence.rates("one_sided_grid")
    for noise in ("symmetric", "infinite_variation"):
        for dim in (1, 2, 3):
            evidence.rates(f"{noise}_d{dim}")


def theorem2(evidence: Evidence) -> None:
    """Theorem 2: series representations.

    The same bound holds for a series cut at N. Over these levels the bound itself is short of its limiting rate, so the
    theory's value is the bound's slope over the same levels.
    """
    for noise in ("one_sided", "symmetric"):
        evidence.rates(f"series_{noise}")
        evidence.rates(f"thinning_{noise}")
    evidence.rates("series_gamma")
    evidence.rates("series_grid")


def sharpness(evidence: Evidence) -> None:
    """Where the bound is not sharp.

    Symmetric small jumps cancel, and for p = 1 the bound does not use that. The sharp rate comes from a scaling
    argument that is not in the paper and is not proved here.

    Figures: trend
    """
    for run in evidence.rates("sharpness"):
        row, rate = run.result.rates.iloc[0], run.rate()
        statement, sharp = f"The sharp rate 1 − α/2, p = {setting(row['p'])}", row["sharp_rate"]
        evidence.claims.append(Claim(statement, run.setting, rate, sharp, rate.near(sharp), "trend"))
    evidence.charts += trend_charts(evidence.sweep)


def many_jumps(evidence: Evidence) -> None:
    """Infinite variation, with the fast solver.

    The rate is so low that it shows only with very many jumps.
    """
    coarser = ("levels.eps=[1,0.1,0.01]", "reference.eps=1e-3") if evidence.quick else ()
    (run,) = evidence.rates("many_jumps", *coarser)
    reference = run.result.errors["reference_eps"].iloc[0]
    volume = run.equation.horizon * 2 * run.result.errors["radius"].iloc[0]
    atoms = significant(volume * run.equation.noise.mass(reference))
    claim = evidence.claims.pop()
    note = f"The reference has {atoms} atoms per path. {claim.note}".strip()
    evidence.claims.append(replace(claim, note=note))


def space(evidence: Evidence) -> None:
    """Truncation in space.

    For the heat kernel r1 has a Gaussian tail in ρ, the distance from the observed point to the boundary.
    """
    evidence.rates("space")


def joint(evidence: Evidence) -> None:
    """The joint sequence.

    The domain grows while ε falls, as in the paper's examples. r1 falls like a Gaussian and r2 + r3 like a power, so
    each term is measured alone, on the same atoms, and fitted against its own key.

    Figures: convergence
    """
    for run in evidence.run("joint"):
        evidence.claim_rates(run, "convergence")
    evidence.charts.append(convergence_chart(evidence.sweep))


def uniform(evidence: Evidence) -> None:
    """The bound on ‖Yᴺ‖ that is uniform in N.

    For σ(y) = y the norm of the whole solution is known, and no level may exceed it.
    """
    # With Y0 = 1 the first two moments of the whole solution solve linear equations.
    (positive,), (symmetric,) = evidence.run("uniform_positive"), evidence.run("uniform_symmetric")
    equation = positive.equation
    _bounded(evidence, positive, "exp(m₁T)", math.exp(equation.noise.moment(1.0) * equation.horizon))
    equation = symmetric.equation
    second = erfcx(-equation.noise.moment(2.0) * math.sqrt(equation.horizon / 8))
    _bounded(evidence, symmetric, "√erfcx(−m₂√(T/8))", math.sqrt(second))


def _bounded(evidence: Evidence, run: Run, formula: str, bound: float) -> None:
    norms = run.result.norms
    largest = norms.loc[norms.groupby("level")["norm"].idxmax()]
    estimates = Estimate.of_rows(largest, "norm")
    p, top = setting(norms["p"].iloc[0]), max(estimates, key=lambda estimate: estimate.value)
    series = Series(f"largest over the grid, p = {p}", run.result.errors["n"], estimates, bound)
    caption = "The norm of each level, below that of the whole solution."
    chart = values_chart("", caption, [series], ("N", "‖Y‖ at level N"), "the whole solution", "x")
    statement = f"‖Yᴺ‖ ≤ {formula} over all levels and a grid, p = {p}"
    evidence.claims.append(Claim(statement, run.setting, top, bound, top.at_most(bound), evidence.draw(run, chart)))


def almost_sure(evidence: Evidence) -> None:
    """Almost sure convergence.

    It follows if the errors to the power max(p, 1) are summable. Finitely many levels can illustrate that, and cannot
    prove it.
    """
    for name in ("almost_sure", "almost_sure_series"):
        (run,) = evidence.run(name)
        figure, rate = evidence.draw(run, path_errors_chart(run.result)), run.rate()
        theory = run.result.summability.iloc[0]
        statement = f"The errors are summable: rate r in N⁻ʳ above 1, p = {setting(theory['p'])}"
        evidence.claims.append(Claim(statement, run.setting, rate, 1.0, rate.above(1.0), figure, theory["reason"]))

        shares, n = run.result.share_below(_THRESHOLD), run.result.errors["n"]
        share = Estimate.of_rows(shares, "share")[-1]
        statement = f"The share of paths that stay within {_THRESHOLD:g} of the reference tends to 1"
        listed = ", ".join(f"{value:.2f}" for value in shares["share"])
        note = f"From N = {setting(n.tolist())[1:-1]} on: {listed}. It holds if the last is above {_MOST_PATHS:g}."
        evidence.claims.append(Claim(statement, run.setting, share, 1.0, share.above(_MOST_PATHS), figure, note))


def work(evidence: Evidence) -> None:
    """Section 6: the two algorithms compared.

    The paper compares them by what must be known to draw the jumps. Here they are compared by the error for a given
    number of atoms, which sets the solver's cost. Each measured error is scaled by r2 over the part of r2 that lies
    between the level and its reference, so that all are against the same solution.

    Figures: work
    """
    runs = [*evidence.run("work"), *evidence.run("work_thinning")]
    tables, series = [_against_the_solution(run) for run in runs], []
    for run, rows in zip(runs, tables, strict=True):
        scheme = value_text("scheme", run.study.scheme.name)
        series.append(Series(scheme, rows["atoms"], Estimate.of_rows(rows, "error"), rows["error"].to_numpy()))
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
    """The errors, scaled to be against the solution.

    Thinning's reference is far from the solution, so errors against the references would flatter it.
    For positive jumps and p = 1 the error is proportional to the mean that is missing, which is r2.
    """
    rows = run.result.errors.copy()
    rows[_ERROR] = rows[_ERROR].mul(rows["r2"] / rows["band_r2"], axis=0)
    return rows


def _at_equal_work(rows: pd.DataFrame) -> dict[str, float]:
    """The columns at `_ATOMS` atoms per path, interpolated on logarithmic axes, or NaN beyond the levels."""
    logs = np.log(rows[["atoms", "n", *_ERROR, "r2"]].astype(float))
    return {key: float(np.exp(np.interp(np.log(_ATOMS), logs["atoms"], logs[key], np.nan, np.nan))) for key in logs}

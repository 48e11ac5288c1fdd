"""Theorems 1 and 2: their rates, the uniform bound on ‖Y^N‖, and almost sure convergence."""

import math
from dataclasses import replace

from scipy.special import erfcx

from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run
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
    chart = values_chart("", caption, [series], ("n", "‖Y‖ at level n"), "the whole solution", "x")
    statement = f"‖Yᴺ‖ ≤ {formula} over all levels and a grid, p = {p}"
    evidence.claims.append(Claim(statement, run.setting, top, bound, top.at_most(bound), evidence.draw(run, chart)))


def almost_sure(evidence: Evidence) -> None:
    for name in ("almost_sure", "almost_sure_series"):
        (run,) = evidence.run(name)
        figure, rate = evidence.draw(run, path_errors_chart(run.result)), run.rate()
        theory = run.result.summability.iloc[0]
        statement = f"The errors are summable: rate r in n⁻ʳ above 1, p = {setting(theory['p'])}"
        evidence.claims.append(Claim(statement, run.setting, rate, 1.0, rate.above(1.0), figure, theory["reason"]))

        shares, n = run.result.share_below(_THRESHOLD), run.result.errors["n"]
        last = shares.iloc[-1]
        share = Estimate(last["share"], last["ci_low"], last["ci_high"])
        statement = f"The share of paths that stay within {_THRESHOLD:g} of the reference tends to 1"
        listed = ", ".join(f"{value:.2f}" for value in shares["share"])
        note = f"From n = {setting(n.tolist())[1:-1]} on: {listed}. It holds if the last is above {_MOST_PATHS:g}."
        evidence.claims.append(Claim(statement, run.setting, share, 1.0, share.above(_MOST_PATHS), figure, note))

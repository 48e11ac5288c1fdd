"""What holds along a whole sequence of levels: the uniform bound on ‖Y^N‖, and almost sure convergence."""

import math

from scipy.special import erfcx

from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run
from convstudy.report.figures.paths import path_errors_chart
from convstudy.report.rounding import setting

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

"""Section 6's comparison of truncation with the series, as error against the number of atoms."""

import numpy as np
import pandas as pd

from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run, scheme_title
from convstudy.report.rounding import setting, significant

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

"""Running one case with the check against `exact` switched off, and scoring many."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.audit.cases import Case
from convstudy.analysis.slopes import slope
from convstudy.sampling.level_keys import limit_of
from convstudy.study.result import Result

FAMILIES = ("kernel", "scheme", "level", "sigma", "noise", "dim", "boundary", "jumps", "reaction", "measure")
_THEORY = ("exact", "step_exact", "total_exact")


def unchecked(result: Result) -> Result:
    """The same paths as a study without exact errors or rigorous bounds would see them."""
    record = result.record | {name: np.full(np.shape(result.record[name]), np.nan).tolist() for name in _THEORY}
    copy = result.refit()  # it has not computed its tables yet
    copy.record = record | {"enclosures": None}
    return copy


def examine(case: Case) -> pd.DataFrame:
    """A row per level: what the study reports, beside the truth."""
    checked, sequence = case.study.run(workers=1), case.study.checked.sequence
    result, reference = unchecked(checked), sequence.reference.given_keys()
    limit = limit_of(sequence.reference, checked.record["scope"]["varied"]).given_keys()
    truth, total_truth = (
        [case.truth(level.given_keys(), fine) for level in sequence.levels] for fine in (reference, limit)
    )
    pairs = zip(sequence.levels, sequence.next_finer, strict=True)
    step_truth = np.array([case.truth(level.given_keys(), finer.given_keys()) for level, finer in pairs])
    rows, rate, used = result.errors, result.rates.iloc[0], result.errors.in_fit.to_numpy()
    true_rate = slope(np.array(checked.record["coordinates"])[used], step_truth[used]) if used.any() else math.nan
    (forecast,) = checked.record["forecasts"] or [{"length": math.nan, "needed": math.nan, "sparsity": [[math.nan]]}]
    return rows.assign(
        **{f"of_{key}": value for key, value in case.families.items()},
        truth=truth,
        step_truth=step_truth,
        total_truth=total_truth,
        exact=checked.errors.exact,
        total_exact=checked.errors.total_exact,
        self_check=checked.errors.flag != rows.flag,
        verdict=rate.verdict,
        length=forecast["length"],
        needed=forecast["needed"],
        sparsity=np.broadcast_to(np.array(forecast["sparsity"])[:, -1], len(rows)),
        rate_covered=rate.ci_low <= true_rate <= rate.ci_high,
        excess=true_rate / rate.theory_rate - 1,
    )


@dataclass(frozen=True)
class Figure:
    """A measured share or count, which must reach `target` or, if `at_most`, stay within it."""

    name: str
    value: float
    target: float | None = None
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.target is None or (self.value <= self.target if self.at_most else self.value >= self.target)


def by_family(rows: pd.DataFrame) -> pd.DataFrame:
    scored = _scored(rows)
    groups = [(f"{key} {value}", some) for key in FAMILIES for value, some in scored.groupby(f"of_{key}") if value]
    return pd.DataFrame(
        {
            "Family": name,
            "Rows": len(some),
            "Unflagged": (some.flag == "").mean(),
            "Covered": some.covered[some.judged].mean(),
            "Total error": some.total_good[some.judged & some.total_truth.notna() & some.total_error.notna()].mean(),
        }
        for name, some in [("all", scored), *groups]
    )


def figures(rows: pd.DataFrame, tolerance: float = 0.1) -> list[Figure]:
    scored, families = _scored(rows), by_family(rows)
    judged, studies = scored[scored.judged], scored.groupby("study").first()
    excess, verdict = studies.excess, studies.verdict
    contradicted = ((verdict == "matches") & (excess.abs() > tolerance)) | (
        ((verdict == "faster") & (excess <= tolerance)) | ((verdict == "slower") & (excess >= -tolerance))
    )
    known = scored[scored.truth.between(0, math.inf, inclusive="neither")]
    return [
        Figure("Studies", len(studies), 400),
        Figure("Rows that are unflagged", (scored.flag == "").mean(), 0.75),
        Figure("Unflagged intervals that cover", judged.covered.mean(), 0.92),
        Figure("The same, in the worst family", families.Covered.min(), 0.87),
        Figure("Unflagged rows off by over three half-widths", judged.far_off.mean(), 0.005, at_most=True),
        Figure("Unflagged rows without a truth", int(((scored.flag == "") & ~scored.judged).sum())),
        Figure("Confident verdicts", int((verdict != "inconclusive").sum())),
        Figure("Those that contradict the true rate", int(contradicted.sum()), 0, at_most=True),
        Figure("Rates whose interval covers", studies.rate_covered[excess.notna()].mean()),
        Figure("Total errors that cover, or are within 15%", families["Total error"][0], 0.95),
        Figure("Unflagged rows whose total error is left empty", judged.total_error.isna().mean()),
        Figure("Exact errors off by over 1%", int(((known.exact / known.truth - 1).abs() > 0.01).sum()), 0, True),
        Figure("Rows that the self-check would have flagged", int(scored.self_check.sum())),
    ]


def _scored(rows: pd.DataFrame) -> pd.DataFrame:
    total_covered = rows.total_truth.between(rows.total_ci_low, rows.total_ci_high)
    # A quantile that many paths share exactly has an interval of no width, which the truth's own digits can't meet.
    on_the_point = (rows.ci_low == rows.ci_high) & np.isclose(rows.error, rows.truth, rtol=2e-3, atol=0)
    return rows.assign(
        judged=(rows.flag == "") & rows.truth.notna(),
        covered=rows.truth.between(rows.ci_low, rows.ci_high) | on_the_point,
        far_off=((rows.error - rows.truth).abs() > 3 * (rows.ci_high - rows.ci_low) / 2) & ~on_the_point,
        total_good=total_covered | ((rows.total_error / rows.total_truth - 1).abs() <= 0.15),
    )

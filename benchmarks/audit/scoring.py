"""Running one case with the check against `exact` switched off, and scoring many."""

import math
import re
import shlex
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.audit.cases import Case
from convstudy.analysis.slopes import slope
from convstudy.config.studies import studies_of
from convstudy.levels.sequence import LevelSequence
from convstudy.sampling.level_keys import limit_of
from convstudy.study.result import Result

FAMILIES = "kernel scheme level sigma noise dim boundary jumps reaction measure correlation p".split()  # noqa: SIM905
_THEORY = ("exact", "step_exact", "total_exact")
# The columns that are taken from a study's table of errors, or of terms.
_REPORTED = """
    level eps n radius mesh past error ci_low ci_high step_error in_fit flag total_error total_ci_low total_ci_high
""".split()  # noqa: SIM905
_FAR_SHRINKING = 1e-4, 1e-6, 1e-8  # at much finer levels, the dropped jumps are smaller by these factors


def unchecked(result: Result) -> Result:
    """The same paths as a study without exact errors or rigorous bounds would see them."""

    def blanked(record: Any) -> Any:
        unknown = {name: np.full(np.shape(record[name]), np.nan).tolist() for name in _THEORY if name in record}
        return record | unknown | {"enclosures": None}

    copy = result.refit()  # it has not computed its tables yet
    copy.record = blanked(result.record)
    if "terms" in result.record:
        copy.record["terms"] = [*map(blanked, result.record["terms"])]
    return copy


def examine(case: Case, follow: bool = False) -> pd.DataFrame:
    """A row per level, and for a joint sequence also per term and level: what the study reports, beside the truth.

    With `follow`, the rows of the study that an inconclusive verdict advises come after them, marked as `followed`.
    """
    checked, sequence = case.study.run(workers=1), case.study.checked.sequence
    result, varied = unchecked(checked), checked.record["scope"]["varied"]
    rate, is_joint = result.rates.iloc[0], result.is_joint
    own = _beside_truth(case, sequence, varied, result.errors, rate).assign(
        term="",
        exact=checked.errors.exact,
        total_exact=checked.errors.total_exact,
        self_check=checked.errors.flag != result.errors.flag,
    )
    # A joint study's own rate is compared with nothing: its verdict is judged through its terms.
    parts = [own.assign(excess=math.nan, far_excess=math.nan) if is_joint else own]
    for _, of_term in result.term_rates.iterrows() if is_joint else ():
        table = result.terms[result.terms.term == of_term.term]
        key = table.key.iloc[0]
        rows = _beside_truth(case, sequence.terms[key], [key], table, of_term)
        parts.append(rows.assign(term=of_term.term, self_check=False))
    rows = pd.concat(parts, ignore_index=True).assign(
        **{f"of_{key}": value for key, value in case.families.items()},
        samples=result.samples,
        command=rate.command,
        followed=False,
    )
    if not (follow and rate.command):
        return rows
    (advised,) = studies_of(shlex.split(rate.command)[2:])  # without "convstudy run"
    return pd.concat([rows, examine(replace(case, study=advised)).assign(followed=True)], ignore_index=True)


def _beside_truth(
    case: Case, sequence: LevelSequence, varied: list[str], table: pd.DataFrame, rate: pd.Series
) -> pd.DataFrame:
    """The `table` of a sequence's errors and its `rate`, with their true values."""
    levels, law, used = [level.given_keys() for level in sequence.levels], sequence.law, table.in_fit.to_numpy(bool)
    truth, total_truth = (
        [case.truth(level, fine.given_keys()) for level in levels]
        for fine in (sequence.reference, limit_of(sequence.reference, varied))
    )
    steps = np.array([*map(case.truth, levels, (finer.given_keys() for finer in sequence.next_finer))])
    coordinates = np.array([law.coordinate(level[law.against]) for level in levels])
    true_rate = slope(coordinates[used], steps[used]) if used.sum() > 1 else math.nan
    return table[_REPORTED].assign(
        truth=truth,
        step_truth=steps,
        total_truth=total_truth,
        verdict=rate.verdict,
        cause=_cause(table, rate),
        rate=rate.rate,
        true_rate=true_rate,
        theory_rate=rate.theory_rate,
        rate_covered=rate.ci_low <= true_rate <= rate.ci_high,
        excess=true_rate / rate.theory_rate - 1,
        far_excess=_far_rate(case, sequence, varied) / rate.limit_rate - 1 if rate.verdict == "faster" else math.nan,
    )


def _far_rate(case: Case, sequence: LevelSequence, varied: list[str]) -> float:
    """The true rate against ε or N at much finer levels. NaN against another key, or if the jumps run out."""
    approximation, law, finest = case.study.checked.approximation, sequence.law, sequence.reference.given_keys()
    key, speed = approximation.scheme.key, approximation.jumps.rate(1.0)
    if varied != [key] or law.against != key or speed is None or approximation.equation.noise.finite_activity:
        return math.nan
    values = [law.advance(finest[key], -math.log(factor) / speed) for factor in _FAR_SHRINKING]
    levels = [finest | {key: value} for value in values]
    steps = np.array([*map(case.truth, levels[:-1], levels[1:])])
    return float(slope(np.array([*map(law.coordinate, values[:-1])]), steps))


def _cause(table: pd.DataFrame, rate: pd.Series) -> str:
    """Why there is no verdict: the commonest flag if no rate was fitted, and else the first words of the reason."""
    if rate.verdict != "inconclusive" or rate.get("negligible"):
        return ""
    if math.isnan(rate.rate) and (flags := table.flag[table.flag != ""]).any():
        return f"No rate: {flags.mode()[0]}"
    return re.split(r"[:.,=]| (?=[-−]?\d)", rate.reason)[0] or "No reason is given"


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
            "Verdict": (some[some.term == ""].drop_duplicates("study").verdict != "inconclusive").mean(),
        }
        for name, some in [("all", scored), *groups]
    )


def figures(rows: pd.DataFrame, auto: bool = False, tolerance: float = 0.1) -> list[Figure]:
    """With `auto`, the studies chose their own levels and paths, and most must have a verdict."""
    scored, families = _scored(rows), by_family(rows)
    judged, rates = scored[scored.judged], _rates(rows[~rows.followed])
    studies, terms = rates[rates.term == ""], rates[rates.term != ""]
    known = scored[scored.truth.between(0, math.inf, inclusive="neither")]
    far = rates[rates.far_excess.notna()]
    found = [
        Figure("Studies", len(studies), 400),
        Figure("Rows that are unflagged", (scored.flag == "").mean(), 0.75),
        Figure("Unflagged intervals that cover", judged.covered.mean(), 0.92),
        Figure("The same, in the worst family", families.Covered.min(), 0.87),
        Figure("The same, for the terms of joint sequences", judged.covered[judged.term != ""].mean()),
        Figure("Unflagged rows off by over three half-widths", judged.far_off.mean(), 0.005, at_most=True),
        Figure("Unflagged rows without a truth", int(((scored.flag == "") & ~scored.judged).sum())),
        Figure("Studies with a verdict", (studies.verdict != "inconclusive").mean(), 0.85 if auto else None),
        Figure("Confident verdicts", int((rates.verdict != "inconclusive").sum())),
        Figure("Those that are of terms", int((terms.verdict != "inconclusive").sum())),
        Figure("Those that contradict the true rate", _contradictions(rates, tolerance), 0, at_most=True),
        Figure("Verdicts of faster with a truth at much finer levels", len(far)),
        Figure("Those that are not faster there", int((far.far_excess <= tolerance).sum()), 0, at_most=True),
        Figure(
            "Rates whose interval covers", rates.rate_covered[rates.true_rate.notna()].mean(), 0.92 if auto else None
        ),
        Figure("Total errors that cover, or are within 15%", families["Total error"][0], 0.95),
        Figure("Unflagged rows whose total error is left empty", judged.total_error.isna().mean()),
        Figure("Exact errors off by over 1%", int(((known.exact / known.truth - 1).abs() > 0.01).sum()), 0, True),
        Figure("Rows that the self-check would have flagged", int(scored.self_check.sum())),
    ]
    if rows.followed.any():
        advised = _rates(rows[rows.followed])
        is_settled = advised.verdict[advised.term == ""] != "inconclusive"
        wrong = _contradictions(advised, tolerance) + int((advised.far_excess <= tolerance).sum())
        found += [
            Figure("Inconclusive studies whose command was run", len(is_settled)),
            Figure("Those that it settles", is_settled.mean(), 0.8),
            Figure("Its verdicts that contradict the true rate", wrong, 0, at_most=True),
        ]
    return found


def causes(rows: pd.DataFrame) -> pd.DataFrame:
    """The inconclusive studies by cause, and how many have σ = y. A joint study has that of its first such term."""
    rates = _rates(rows[~rows.followed])
    undecided = rates[rates.cause != ""].sort_values("term", key=lambda term: term == "", kind="stable")
    studies = undecided[undecided.study.isin(undecided.study[undecided.term == ""])].groupby("study").first()
    counts = studies.assign(linear=studies.of_sigma == "linear").groupby("cause").linear.agg(["size", "sum"])
    return counts.sort_values("size", ascending=False).reset_index()


def _rates(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each study, and for each term of a joint one."""
    return rows.drop_duplicates(["study", "term"])


def _contradictions(rates: pd.DataFrame, tolerance: float) -> int:
    excess, verdict = rates.excess, rates.verdict
    wrong = (verdict == "matches") & (excess.abs() > tolerance)
    wrong |= ((verdict == "faster") & (excess <= tolerance)) | ((verdict == "slower") & (excess >= -tolerance))
    return int(wrong.sum())


def _scored(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[~rows.followed]
    total_covered = rows.total_truth.between(rows.total_ci_low, rows.total_ci_high)
    # A quantile that many paths share exactly has an interval of no width, which the truth's own digits can't meet.
    on_the_point = (rows.ci_low == rows.ci_high) & np.isclose(rows.error, rows.truth, rtol=2e-3, atol=0)
    return rows.assign(
        judged=(rows.flag == "") & rows.truth.notna(),
        covered=rows.truth.between(rows.ci_low, rows.ci_high) | on_the_point,
        far_off=((rows.error - rows.truth).abs() > 3 * (rows.ci_high - rows.ci_low) / 2) & ~on_the_point,
        total_good=total_covered | ((rows.total_error / rows.total_truth - 1).abs() <= 0.15),
    )

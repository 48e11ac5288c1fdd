"""A study's or a sweep's result as plain text, for the terminal."""

from typing import TYPE_CHECKING

from convstudy.phrases import paragraph, table
from convstudy.sampling.level_keys import KEYS

if TYPE_CHECKING:
    from convstudy.study.result import Result
    from convstudy.study.sweep.result import SweepResult


def study_summary(result: "Result") -> str:
    errors = result.errors
    keys = [key for key in KEYS if errors[key].nunique() > 1 or key == result.record["against"]]
    values = ["error", "ci_low", "ci_high", "exact", "total_error", "mesh_error", "band_bound", "atoms", "work"]
    idle = [name for name in ("exact", "total_error", "mesh_error", "work") if errors[name].isna().all()]
    if "grid" in result.record:
        idle.append("band_bound")
    if not result.has_finer_levels:
        idle.append("total_error")
    shown = [result.error_measure.key, "level", *keys, *(name for name in values if name not in idle)]
    if errors.flag.any():
        shown.append("flag")
    lines = [table(errors[shown]), "", paragraph(result.scope_sentence, "")]
    for row in result.rates.itertuples():
        lines += [paragraph(row.summary, ""), *([paragraph(row.note)] if row.note else [])]
    if any(isinstance(spec, str) and spec != "auto" for spec in result.config["levels"].values()):  # keys follow n
        lines += [paragraph(f"For p = {row.p:g}: {row.reason}", "") for row in result.summability.itertuples()]
    return "\n".join(lines)


def sweep_summary(swept: "SweepResult") -> str:
    measures = [result.error_measure for result in swept.results]
    kinds = [key for measure in measures for key in (["p"] if measure.of_moments else measure.keys)]
    columns = dict.fromkeys([*swept.stacked.keys, *kinds, "rate", "ci_low", "ci_high", "theory_rate", "verdict"])
    columns |= {"wrong_limit": None} if "wrong_limit" in swept.rates else {}
    left = swept.jobs[swept.jobs["status"] != "done"]
    lines = [table(swept.rates[list(columns)]), ""] if swept.results else []
    lines += [f"{status.capitalize()}: {reason}" for status, reason in left.groupby(["status", "reason"]).groups]
    return "\n".join([*lines, swept.tally])

"""A study's or a sweep's result as text for the terminal. Caveats that leave the verdict alone go to the page."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from convstudy.analysis.measurement import FLAGS
from convstudy.analysis.measures import MEASURE_KEYS
from convstudy.phrases import aligned, paragraph
from convstudy.study import wording
from convstudy.study.convergence import NOT_FITTED, Convergence, name_of_fit, rate_text, theory_text
from convstudy.study.sweep.folder import title, typed

if TYPE_CHECKING:
    from convstudy.study.result import Result
    from convstudy.study.sweep.result import SweepResult
    from convstudy.study.sweep.stacked import Sweep

_AGAINST = {"total_error": "to the limit", "error": "to the reference", "step_error": "to the next level"}
_HELP = "`convstudy help COLUMN` explains a column."


def study_summary(result: "Result") -> str:
    """The convergence table for each p, what it is measured against, and the verdicts."""
    tables = [Convergence(result, p) for p in result.rates["p"]]
    parts = [*map(_levels, tables), _legend(tables)]
    verdicts, rows = [], list(result.rates.itertuples())
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        verdicts.append(paragraph(row.summary, ""))
        if following is None or (following.reason, following.command) != (row.reason, row.command):
            verdicts += [paragraph(row.reason), f"  {row.command}".rstrip()]
    return "\n\n".join([*parts, "\n".join(filter(None, verdicts))])


def _levels(table: Convergence) -> str:
    """The headings of the errors are their names in errors.csv, which `convstudy help` knows."""
    keys = [
        [column.heading, "", *(cell.text for cell in column.cells)] for column in table.level_columns if column.usual
    ]
    against = _AGAINST if table.result.has_finer_levels else {}
    errors = [
        [column.key, against.get(column.key, ""), *(cell.text for cell in column.cells)]
        for column in table.error_columns
        if column.usual
    ]
    rates = aligned([[row.label for row in table.rate_rows], [row.in_full() for row in table.rate_rows]])
    lines = [line for line in aligned([*keys, *errors]) if line]
    return "\n".join([table.result.error_measure.label(table.p), *(f"  {line}" for line in [*lines, *rates])])


def _legend(tables: Sequence[Convergence]) -> str:
    first, lines = tables[0], []
    if any(table.leaves_out for table in tables):
        lines.append(f"{NOT_FITTED} not in the {name_of_fit(tables)}.")
    for flag in dict.fromkeys(flag for table in tables for flag in table.flags):
        lines.append(f"{flag}: {FLAGS[flag]}.")
    against = f"The error is measured against {first.reference} for the same atoms"
    if first.result.has_finer_levels:
        against = f"Reference: {first.reference}. Next finer level: {first.next_finer}"
    lines.append(f"{against}. Intervals: 95%, from {wording.counted(first.result.samples, 'path')}.")
    if first.fixed and first.result.has_finer_levels and first.errors["total_error"].notna().any():
        lines.append(f"All levels, and their limit, keep {first.fixed}.")
    lines += _own_bound([first.result])
    return "\n".join([*(paragraph(line, "") for line in lines), _HELP])


def _own_bound(results: Iterable["Result"]) -> list[str]:
    return [wording.OWN_BOUND] if wording.OWN_BOUND in wording.theory_words(results).caveat else []


def sweep_summary(swept: "SweepResult") -> str:
    return "\n\n".join(filter(None, [sweep_verdicts(swept.stacked), "\n".join([*unfinished(swept), swept.tally])]))


def sweep_verdicts(sweep: "Sweep") -> str:
    """A row for each study and p, and then the reasons and the commands of the verdicts that have them."""
    if not sweep.results:
        return ""
    rates = list(sweep.rates.itertuples())
    labels = [_labels(sweep, row) for row in rates]
    cells = [_rate_cells(sweep, row) | {("verdict", ""): wording.verdict(row)} for row in rates]
    names = sorted(dict.fromkeys(name for row in cells for name in row), key=lambda name: name[0] == "verdict")
    keys = dict.fromkeys(key for label in labels for key in label)
    columns = [[key, "", *(typed(label.get(key, "")) for label in labels)] for key in keys]
    columns += [[*name, *(row.get(name, "") for row in cells)] for name in names]
    parts = ["\n".join([*filter(None, aligned(columns)), "", f"Intervals: 95%. {_HELP}"])]
    parts += [paragraph(line, "") for line in _own_bound(sweep.results)]
    reasons = [(label, row.reason) for label, row in zip(labels, rates, strict=True) if row.reason]
    for which, reason in by_reason(reasons, "rows"):
        commands = dict.fromkeys(f"  {row.command}" for row in rates if row.reason == reason and row.command)
        parts += ["", paragraph(f"For {which}: {reason}", ""), *commands]
    return "\n".join(parts)


def _labels(sweep: "Sweep", row: Any) -> dict[str, Any]:
    """The swept values of a row of the rates, with its p, or the name of its measure if some error has no p."""
    label = {key: value for key, value in sweep.labels[row.study - 1].items() if key != "p"}
    if sweep.of_moments:
        return label | {"p": f"{row.p:g}"}
    others = {key: value for key, value in label.items() if key not in ("measure", *MEASURE_KEYS)}
    return others | {"measure": sweep.results[row.study - 1].error_measure.label(row.p)}


def _rate_cells(sweep: "Sweep", row: Any) -> dict[tuple[str, str], str]:
    """The rate beside theory's, by the two lines of their headings. A joint study has them for each term."""
    result = sweep.results[row.study - 1]
    theory, against = wording.theory_words([result]).theory, wording.SYMBOLS[row.against]
    if not result.is_joint:
        return {("against", ""): against, ("rate", ""): rate_text(row), (theory, ""): theory_text(row)}
    cells = {}
    for term in (term for term in result.judged_rates.itertuples() if term.p == row.p):
        cells[term.term, "rate"] = rate_text(term, short=True)
        cells[term.term, theory] = theory_text(term)
    dominant = "" if math.isnan(row.dominant_from) else f"{row.dominant} from {against} = {row.dominant_from:g}"
    return cells | {("dominant", ""): dominant}


def unfinished(swept: "SweepResult") -> Iterable[str]:
    """A line for each reason why jobs were skipped or failed."""
    jobs = swept.jobs
    for status in ("skipped", "failed"):
        ended = jobs[jobs["status"] == status]
        labels = [row.dropna().to_dict() for _, row in ended.drop(columns=["status", "reason", "folder"]).iterrows()]
        for which, reason in by_reason(list(zip(labels, ended["reason"], strict=True))):
            yield f"{status.capitalize()}, {which}: {reason}"


def by_reason(reasons: Sequence[tuple[dict[str, Any], str]], noun: str = "jobs") -> Iterable[tuple[str, str]]:
    """Each reason once, after the swept values that its jobs share."""
    for reason in dict.fromkeys(reason for _, reason in reasons):
        jobs = [labels for labels, other in reasons if other == reason]
        shared = {key: value for key, value in jobs[0].items() if all(labels.get(key) == value for labels in jobs)}
        several = f"{len(jobs)} {noun} with {title(shared)}" if shared else f"{len(jobs)} {noun}"
        yield title(shared) if len(jobs) == 1 else several, reason

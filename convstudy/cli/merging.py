"""One set of tables, and one report, from the jobs of a sweep."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import convstudy as cs
from convstudy.cli.showing import labelled_table, show_reasons
from convstudy.cli.sweep_folder import Entry, Outcome, SweepFolder
from convstudy.cli.terminal import say
from convstudy.model.refusal import InputError
from convstudy.study.result import Result, load

_UNFINISHED = Outcome("failed", "The sweep stopped before this job ended. The same command goes on with it.")


def merge(folder: SweepFolder, out: Path, revise: Callable[[Result], Result] = lambda result: result) -> bool:
    """Write the merged files of the revised results to `out`, and print the rates. Return False if a job failed."""
    command, entries = folder.read()
    results, labels, outcomes = [], [], []
    for entry in entries:
        outcome = (folder.outcome(entry.folder) or _UNFINISHED) if entry.folder else Outcome("skipped", entry.reason)
        if outcome.status == "done":
            try:
                result = load(folder.job(entry.folder))
            except (InputError, OSError) as error:
                outcome = Outcome("failed", str(error))
            else:
                results.append(revise(result))
                labels.append(entry.labels)
        outcomes.append(outcome)
    cs.report(results, out, labels=labels, jobs=_jobs_table(entries, outcomes), command=command)  # type: ignore[operator]

    if results:
        say(_rates_table(results, labels))
    for status in ("skipped", "failed"):
        ended = zip(entries, outcomes, strict=True)
        show_reasons(status, [(entry.labels, outcome.reason) for entry, outcome in ended if outcome.status == status])
    statuses = [outcome.status for outcome in outcomes]
    say("\nJobs: " + ", ".join(f"{statuses.count(status)} {status}" for status in ("done", "skipped", "failed")))
    say(f"Report: {out / 'report.html'}")
    return "failed" not in statuses


def _jobs_table(entries: list[Entry], outcomes: list[Outcome]) -> pd.DataFrame:
    table = pd.DataFrame([entry.labels for entry in entries], index=range(len(entries)), dtype=object)
    return table.assign(
        status=[outcome.status for outcome in outcomes],
        reason=[outcome.reason for outcome in outcomes],
        folder=[entry.folder and f"jobs/{entry.folder}" for entry in entries],
    )


def _rates_table(results: list[Result], labels: list[dict[str, Any]]) -> str:
    rates = [(label, row) for result, label in zip(results, labels, strict=True) for row in result.rates.itertuples()]
    cells = [
        {
            "p": f"{row.p:g}",
            "against": row.against,
            "rate": _rounded(row.rate),
            "95% interval": "" if pd.isna(row.ci_low) else f"[{_rounded(row.ci_low)}, {_rounded(row.ci_high)}]",
            "theory": _rounded(row.theory_rate),
            "verdict": row.verdict,
        }
        for _, row in rates
    ]
    return labelled_table([label for label, _ in rates], cells)


def _rounded(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.3g}"

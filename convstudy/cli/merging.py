"""One set of tables, and one report, from the jobs of a sweep."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import convstudy as cs
from convstudy.cli.revision import revised
from convstudy.cli.showing import labelled_table, show_reasons
from convstudy.cli.sweep_folder import Entry, Outcome, SweepFolder
from convstudy.cli.terminal import say
from convstudy.refusal import InputError
from convstudy.report.rounding import significant, with_interval
from convstudy.study.result import Result, load

_UNFINISHED = Outcome("failed", "The sweep stopped before this job ended. The same command goes on with it.")


def merge(folder: SweepFolder, out: Path, keys: Mapping[str, Any]) -> bool:
    """Write the merged files to `out`, revised by `keys`, and print the rates. Return False if a job failed."""
    index = folder.read()
    entries, words = index.jobs, [f"{key}={value}".replace(" ", "") for key, value in keys.items()]
    command = " ".join([index.command, *map(shlex.quote, words)])
    results, labels, outcomes = [], [], []
    for entry in entries:
        outcome = (folder.outcome(entry.folder) or _UNFINISHED) if entry.folder else Outcome("skipped", entry.reason)
        if outcome.status == "done":
            try:
                result = load(folder.job(entry.folder))
            except (InputError, OSError) as error:
                outcome = Outcome("failed", str(error))
            else:
                results.append(revised(result, keys))
                labels.append(entry.labels)
        outcomes.append(outcome)
    jobs = _jobs_table(entries, outcomes, Path(os.path.relpath(folder.job("").resolve(), out.resolve())))
    cs.report(results, out, labels=labels, jobs=jobs, command=command)

    if results:
        say(_rates_table(results, labels))
        show_reasons("note", _notes(results, labels))
    for status in ("skipped", "failed"):
        ended = zip(entries, outcomes, strict=True)
        show_reasons(status, [(entry.labels, outcome.reason) for entry, outcome in ended if outcome.status == status])
    statuses = [outcome.status for outcome in outcomes]
    say("\nJobs: " + ", ".join(f"{statuses.count(status)} {status}" for status in ("done", "skipped", "failed")))
    say(f"Report: {out / 'report.html'}")
    return "failed" not in statuses


def _jobs_table(entries: list[Entry], outcomes: list[Outcome], parent: Path) -> pd.DataFrame:
    table = pd.DataFrame([entry.labels for entry in entries], index=range(len(entries)), dtype=object)
    return table.assign(
        status=[outcome.status for outcome in outcomes],
        reason=[outcome.reason for outcome in outcomes],
        folder=[entry.folder and (parent / entry.folder).as_posix() for entry in entries],
    )


def _rates_table(results: list[Result], labels: list[dict[str, Any]]) -> str:
    rates = [(label, row) for result, label in zip(results, labels, strict=True) for row in result.rates.itertuples()]
    cells = [
        {
            "p": f"{row.p:g}",
            "against": row.against,
            "rate [95% interval]": with_interval(row.rate, row.ci_low, row.ci_high),
            "theory": significant(row.theory_rate, 4),
            "verdict": row.verdict,
        }
        for _, row in rates
    ]
    return labelled_table([label for label, _ in rates], cells)


def _notes(results: list[Result], labels: list[dict[str, Any]]) -> list[tuple[dict[str, Any], str]]:
    notes = []
    for result, label in zip(results, labels, strict=True):
        notes += [(label, note) for note in result.notes]
        for note, rows in result.rates[result.rates.note != ""].groupby("note", sort=False):
            which = {} if len(rows) == len(result.rates) else {"p": ",".join(f"{p:g}" for p in rows.p)}
            notes.append((label | which, str(note)))
    return notes

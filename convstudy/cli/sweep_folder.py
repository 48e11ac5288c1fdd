"""A sweep's folder.

sweep.json lists the jobs. jobs/NAME/ is a job's store, and jobs/NAME.json says how it ended. Each job writes that
itself, so whatever happens to the launcher, the folder tells what is done.
"""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from convstudy.cli.folders import refuse_other_files
from convstudy.cli.jobs import IDENTITY_DIGITS, Job
from convstudy.model.refusal import InputError
from convstudy.study.config import describe
from convstudy.study.files import write_atomically
from convstudy.study.folder import read_manifest

INDEX = "sweep.json"
_FORMAT = 1


@dataclass(frozen=True)
class Outcome:
    """How a job ended: `done`, `skipped` or `failed`."""

    status: str
    reason: str = ""


@dataclass(frozen=True)
class Entry:
    """A job as sweep.json lists it."""

    labels: dict[str, Any]
    folder: str
    reason: str


@dataclass(frozen=True)
class SweepFolder:
    """Reads and writes the record of one sweep."""

    path: Path

    def job(self, name: str) -> Path:
        return self.path / "jobs" / name

    def check(self, jobs: list[Job]) -> None:
        """Refuse a folder with other files, or with finished jobs that this sweep would drop from the tables."""
        if not (self.path / INDEX).is_file():
            refuse_other_files(self.path)
            return
        wanted = {job.folder[:IDENTITY_DIGITS] for job in jobs}
        command, entries = self.read()
        for entry in entries:
            if entry.folder and entry.folder[:IDENTITY_DIGITS] not in wanted and self.job_is_done(entry.folder):
                raise InputError(
                    f"out={self.path} holds a different sweep, made by\n  {command}\n"
                    "To extend it, keep its values and add yours. Otherwise choose another out."
                )

    def begin(self, jobs: list[Job], command: str) -> None:
        """List the jobs, and forget how they ended unless they are done just as they are asked now."""
        entries = [asdict(Entry(job.labels, job.folder, job.reason)) for job in jobs]
        _write_json(self.path / INDEX, {"format": _FORMAT, "command": command, "jobs": entries})
        for job in jobs:
            if job.study and not (self.job_is_done(job.folder) and self._holds(job)):
                self.job(f"{job.folder}.json").unlink(missing_ok=True)

    def _holds(self, job: Job) -> bool:
        try:
            manifest = read_manifest(self.job(job.folder))
        except InputError:
            return False  # the job itself will fail with this reason
        return manifest is not None and manifest["config"] == describe(job.study)

    def read(self) -> tuple[str, list[Entry]]:
        """Return the sweep's command and its jobs."""
        try:
            index = json.loads((self.path / INDEX).read_text(encoding="utf-8"))
            entries = [Entry(dict(job["labels"]), job["folder"], job["reason"]) for job in index["jobs"]]
            if index["format"] == _FORMAT and all(re.fullmatch(r"[\w-]*", entry.folder) for entry in entries):
                return str(index["command"]), entries
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError(
            f"{self.path / INDEX} is not the record of a sweep that this version can read. Use another folder."
        )

    def record(self, name: str, outcome: Outcome) -> None:
        _write_json(self.job(f"{name}.json"), asdict(outcome))

    def outcome(self, name: str) -> Outcome | None:
        """Return how a job ended, or None if it has not."""
        try:
            return Outcome(**json.loads(self.job(f"{name}.json").read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def job_is_done(self, name: str) -> bool:
        return self.outcome(name) == Outcome("done")


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=1) + "\n")

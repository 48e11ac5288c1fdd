"""A job of a sweep as a callable that can be sent to another process, and the launcher that all others extend."""

import pickle
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle

from convstudy.cli.terminal import show_notes, warn
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder, title
from convstudy.study.sweep.running import outcome_of, run_job

OUT_OF_TIME = (
    "It ran out of time. Its finished batches are kept: run the same command again to go on, "
    "or raise hydra.launcher.timeout_min."
)


@dataclass(frozen=True)
class Task:
    """Runs a job on at most `workers` cores and records how it ended. `place` is its number, such as 3/40."""

    job: Job
    place: str
    folder: SweepFolder
    workers: int | None
    progress: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (sys.path, cloudpickle.dumps(vars(self)))

    def __call__(self) -> None:
        job = self.job
        options = job.options | {"progress": self.progress}
        if self.workers and not options["scheduler"]:
            options["workers"] = min(self.workers, options["workers"] or self.workers)
        ending = run_job(job, self.folder.job(job.folder), options)
        if not isinstance(ending, Outcome):
            show_notes(f"{title(job.labels)}: {notice}" for notice in ending.timings.get("notices", ()))
        self.end(outcome_of(ending))

    @property
    def outcome(self) -> Outcome | None:
        return self.folder.outcome(self.job.folder)

    @property
    def is_done(self) -> bool:
        return self.outcome == Outcome("done")

    def end(self, outcome: Outcome) -> None:
        # Shortly before the time limit, submitit's signal handler raises an error inside the job.
        if "Job not requeued because: timed-out" in outcome.reason:
            outcome = Outcome("failed", OUT_OF_TIME)
        self.folder.record(self.job.folder, outcome)
        self.announce(outcome)

    def announce(self, outcome: Outcome) -> None:
        warn(f"[{self.place}] {title(self.job.labels)}: {outcome.status}")


@dataclass(frozen=True)
class Launcher:
    """Runs the jobs in this process, one after another. Subclasses run them elsewhere, with `workers` cores each."""

    keys: Mapping[str, Any]
    workers: int | None = None
    at_once: int = 1

    def check(self, folder: SweepFolder) -> None:
        """Refuse a machine or a folder in which the jobs cannot run."""

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        """Return when every task has an outcome."""
        for task in tasks:
            task()


def _unpickled(path: list[str], fields: bytes) -> Task:
    """In the launcher's process, import a user's classes from where the command found them."""
    sys.path += [place for place in path if place not in sys.path]
    return Task(**pickle.loads(fields))

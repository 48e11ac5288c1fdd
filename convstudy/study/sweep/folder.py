"""A sweep's folder, which records its jobs and how each ended.

sweep.json lists the jobs. jobs/NAME/ is a job's stored study, and jobs/NAME.json says how it ended. Each job writes
that itself, so whatever happens to the launcher, the folder tells what is done. NAME begins with the study's identity.
"""

import collections
import json
import re
import shutil
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from convstudy.refusal import InputError
from convstudy.storage.files import PARTIAL_SUFFIX, write_atomically
from convstudy.storage.identity import differences
from convstudy.storage.manifest import SWEEP_INDEX, read_manifest, refuse_other_files
from convstudy.storage.store import check_terms
from convstudy.study.description import describe
from convstudy.study.study import Study

_FORMAT = 1


@dataclass(frozen=True)
class Job:
    """One combination of a sweep. A skipped job has a reason and no folder. sweep.json stores no study."""

    labels: dict[str, Any]
    study: Study | None = None
    folder: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    reason: str = ""

    @property
    def identity(self) -> str:
        """What the folders of all jobs with the same paths begin with."""
        return _identity(self.folder)


def title(labels: dict[str, Any]) -> str:
    """Return a job's swept values as they would be typed."""
    return " ".join(f"{key}={typed(value)}" for key, value in labels.items()) or "one study"


def typed(value: Any) -> str:
    """Return a swept value as it would be typed."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _identity(folder: str) -> str:
    return folder.partition("-")[0]


@dataclass(frozen=True)
class Outcome:
    """How a job ended: `done`, `skipped` or `failed`."""

    status: str
    reason: str = ""


@dataclass(frozen=True)
class Index:
    """What sweep.json holds. `revised` has the keys that `convstudy report` has changed since the run."""

    command: str
    jobs: list[Job]
    revised: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SweepFolder:
    """Reads and writes the record of one sweep."""

    path: Path

    def job(self, name: str) -> Path:
        return self.path / "jobs" / name

    def stores(self) -> dict[str, list[Path]]:
        """Return the jobs' folders that exist, by identity."""
        stores = collections.defaultdict(list)
        for path in sorted(filter(Path.is_dir, self.job("").glob("*"))):
            stores[_identity(path.name)].append(path)
        return stores

    def check(self, jobs: list[Job]) -> None:
        """Refuse a folder with other files, or with finished jobs that this sweep would drop or could not extend."""
        if not (self.path / SWEEP_INDEX).is_file():
            refuse_other_files(self.path)
            return
        wanted = {job.identity for job in jobs}
        index = self.read()
        for entry in index.jobs:
            if entry.folder and _identity(entry.folder) not in wanted and self.job_is_done(entry.folder):
                raise InputError(
                    f"out={self.path} holds a different sweep, made by\n  {index.command or 'convstudy.sweep'}\n"
                    f"The tables would lose a finished job{self._differences(entry, jobs)}. To extend the sweep, "
                    "keep its values and add yours, but no levels: those make one study. Otherwise choose another out."
                )
        stores = self.stores()
        for job in jobs:
            for path in stores[job.identity] if job.study and job.study.checked.sequence.terms else ():
                check_terms(path, self.path)

    def _differences(self, entry: Job, jobs: list[Job]) -> str:
        """Say how a stored job differs from the most similar of the new ones."""
        if (manifest := read_manifest(self.job(entry.folder))) is None:
            return ""
        changes = [differences(manifest["config"], describe(job.study)) for job in jobs if job.study]
        nearest = min(changes, key=len)
        return f": {'; '.join(nearest)}"

    def begin(self, jobs: list[Job], command: str) -> None:
        """List the jobs, and forget how they ended unless they are done just as they are asked now."""
        self._write(Index(command, jobs))
        for job in jobs:
            if job.study and not self.job(job.folder).exists():
                self._copy_paths(job.folder)
            if job.study and not (self.job_is_done(job.folder) and self._holds(job)):
                self.forget(job.folder)

    def revise(self, keys: dict[str, Any]) -> None:
        self._write(replace(self.read(), revised=keys))

    def _write(self, index: Index) -> None:
        jobs = [{"labels": job.labels, "folder": job.folder, "reason": job.reason} for job in index.jobs]
        _write_json(self.path / SWEEP_INDEX, {"format": _FORMAT, **vars(index), "jobs": jobs})

    def _copy_paths(self, name: str) -> None:
        """Copy the paths of a finished job with the same identity, such as one with other `samples`."""
        finished = [path for path in self.job("").glob(f"{_identity(name)}*") if self.job_is_done(path.name)]
        if finished := [path for path in finished if path.is_dir()]:
            partial = self.job(f".{name}{PARTIAL_SUFFIX}")
            shutil.copytree(max(finished, key=lambda path: len(list(path.glob("store/*")))), partial)
            partial.rename(self.job(name))

    def _holds(self, job: Job) -> bool:
        """Say whether a job's folder has exactly its config, with the keys outside the identity."""
        try:
            manifest = read_manifest(self.job(job.folder))
        except InputError:
            return False  # the job itself will fail with this reason
        if manifest is None or job.study is None:
            return False
        config = manifest["config"]
        if job.study.samples is None and manifest["timings"].get("budget") == job.study.budget.samples:
            config = config | {"samples": "auto"}  # samples=auto chose the stored number, and would choose it again
        return config == describe(job.study)

    def read(self) -> Index:
        try:
            index = json.loads((self.path / SWEEP_INDEX).read_text(encoding="utf-8"))
            entries = [Job(dict(job["labels"]), folder=job["folder"], reason=job["reason"]) for job in index["jobs"]]
            if index["format"] == _FORMAT and all(re.fullmatch(r"[\w-]*", entry.folder) for entry in entries):
                return Index(str(index["command"]), entries, dict(index.get("revised", {})))
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError(
            f"{self.path / SWEEP_INDEX} is not the record of a sweep that this version can read. Use another folder."
        )

    def record(self, name: str, outcome: Outcome) -> None:
        _write_json(self.job(f"{name}.json"), asdict(outcome))

    def forget(self, name: str) -> None:
        self.job(f"{name}.json").unlink(missing_ok=True)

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

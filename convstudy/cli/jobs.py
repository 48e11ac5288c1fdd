"""The jobs of a sweep: each a study with a folder named by its identity, or the reason it is skipped."""

import collections
import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from convstudy.cli.showing import title
from convstudy.config.settings import Settings
from convstudy.config.studies import make_study, run_options
from convstudy.refusal import Inadmissible, InputError
from convstudy.study.description import describe, identity
from convstudy.study.study import Study

IDENTITY_DIGITS = 12


@dataclass(frozen=True)
class Job:
    """One combination of a sweep. A skipped job has a reason, and neither study nor folder."""

    labels: dict[str, Any]
    study: Study | None = None
    folder: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    reason: str = ""


def make_jobs(settings: list[Settings]) -> list[Job]:
    """Check every combination before any runs. Inadmissible ones are skipped; other bad input refuses the sweep."""
    jobs = [_make_job(each) for each in settings]
    if not any(job.study for job in jobs):
        reasons = list(dict.fromkeys(job.reason for job in jobs))
        raise InputError("\n".join(["No job of the sweep is admissible.", *reasons[:3]]))
    # Jobs that differ only in keys such as `samples` have one identity, and still need a folder each.
    sharing = collections.Counter(job.folder for job in jobs if job.study)
    return [_with_own_folder(job) if sharing[job.folder] > 1 else job for job in jobs]


def _make_job(settings: Settings) -> Job:
    try:
        options = run_options(settings.values)
        study = make_study(settings.values)
    except Inadmissible as refusal:
        return Job(settings.labels, reason=" ".join(str(refusal).split()))
    except InputError as error:
        raise InputError(f"With {title(settings.labels)}: {error}" if settings.labels else str(error)) from None
    out = settings.values.get("out")
    if out and study._narrow and any(Path(out, "jobs").expanduser().glob(f"{_name(study._narrow)}*")):
        study = study._narrow
    return Job(settings.labels, study, _name(study), options)


def _name(study: Study) -> str:
    return identity(describe(study))[:IDENTITY_DIGITS]


def _with_own_folder(job: Job) -> Job:
    suffix = hashlib.sha256(repr(sorted(job.labels.items())).encode()).hexdigest()[:8]
    return Job(job.labels, job.study, f"{job.folder}-{suffix}", job.options)

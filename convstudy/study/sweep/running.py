"""Running the jobs of a sweep. `sweep` runs them one after another, and the command hands them to a launcher."""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from convstudy.paths.simulator import PathSimulator
from convstudy.refusal import Inadmissible, InputError
from convstudy.storage.manifest import locked
from convstudy.storage.recheck import ChangedPaths
from convstudy.study.study import Study
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder, title
from convstudy.study.sweep.grid import combinations_of, study_of
from convstudy.study.sweep.jobs import checked_jobs

if TYPE_CHECKING:
    from convstudy.run.cluster import Scheduler
    from convstudy.study.result import Result
    from convstudy.study.sweep.result import SweepResult


def sweep(
    study: Study,
    values: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    backend: str = "local",
    scheduler: "Scheduler | None" = None,
    progress: bool = False,
    report: bool = True,
) -> "SweepResult":
    """Run a study for every combination of values, as `convstudy run -m` does.

    Every job is checked before any runs. An inadmissible one is skipped, and one that fails stops no other.

    Parameters
    ----------
    study : Study
        It gives the keys that are not swept. What it leaves at `auto` is chosen for each job.
    values : dict
        A list of values for each swept key, such as "noise.alpha" or "dim". A part, such as "scheme", takes objects or
        the names of options.
    out : str or path, optional
        A folder for the jobs and the merged report. A later sweep goes on from it, also from the command line.
    workers : int, optional
        The number of cores. All by default.
    backend : str
        "local" or "dask".
    scheduler : str, Dask client or Dask cluster, optional
        A running Dask scheduler, which implies the back end "dask".
    progress : bool
        Whether to show a progress bar for each job.
    report : bool
        Whether to write the merged tables, the figures and the page into `out`.

    Returns
    -------
    SweepResult
        The merged errors and rates, the jobs and their results.

    Examples
    --------
    >>> import convstudy as cs
    >>> study = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), levels=cs.Levels(eps=[0.1, 0.01]), samples=20)
    >>> cs.sweep(study, {"dim": [1, 2], "p": [1, 2]}).jobs.status.tolist()
    ['done', 'done', 'done', 'skipped']
    """
    from convstudy.run.runner import check_backend
    from convstudy.study.sweep.result import collected, read_sweep

    if not isinstance(study, Study):
        raise InputError(f"A sweep starts from a convstudy.Study, got {type(study).__name__}.")
    check_backend(workers, backend, scheduler)
    options = {"workers": workers, "backend": backend, "scheduler": scheduler, "progress": progress}
    jobs, _ = checked_jobs(combinations_of(study, values), study_of, lambda _: options)
    if out is None:
        return collected([Job(job.labels) for job in jobs], [_run(job) for job in jobs], Path())
    folder = SweepFolder(Path(out).expanduser())
    with begun(jobs, folder):
        for job in filter(lambda job: job.study, jobs):
            folder.record(job.folder, outcome_of(_run(job, folder.job(job.folder))))
        swept = read_sweep(folder, {}, folder.path)
        if report or (folder.path / "report.html").exists():  # an earlier report must not outlive its numbers
            from convstudy.report.display import write_sweep

            write_sweep(swept.results, folder.path, swept.labels, swept.jobs)
    return swept


@contextlib.contextmanager
def begun(jobs: list[Job], folder: SweepFolder, command: str = "") -> Iterator[None]:
    """Check that the folder can take these jobs, list them there, and hold its lock."""
    folder.check(jobs)
    with locked(folder.path):
        folder.check(jobs)  # another sweep may have ended here since
        _check_stored_paths(jobs, folder)
        folder.begin(jobs, command)
        yield


def _check_stored_paths(jobs: list[Job], folder: SweepFolder) -> None:
    """Refuse the sweep if a job's stored paths come out differently now, before its tables lose that job."""
    from convstudy.run.runner import compute_again

    stores = folder.stores()
    for job in jobs:
        for store in stores.pop(job.identity, []):
            assert job.study is not None
            try:
                compute_again(PathSimulator(job.study.checked), store)
            except ChangedPaths as error:
                raise ChangedPaths(f"With {title(job.labels)}: {error}") from None
            except Exception:
                continue  # the job itself will fail with this reason, and stops no other
            finally:
                job.study.drop_caches()


def _run(job: Job, out: Path | None = None) -> "Result | Outcome":
    try:
        ending = run_job(job, out, job.options)
    except KeyboardInterrupt:
        advice = "Nothing was stored: give out=FOLDER for a sweep that can be resumed."
        raise KeyboardInterrupt("The finished batches are kept. To go on, sweep again." if out else advice) from None
    if outcome_of(ending).status == "failed":
        logging.getLogger("convstudy").warning("Failed, %s: %s", title(job.labels), outcome_of(ending).reason)
    return ending


def run_job(job: Job, out: Path | None, options: Mapping[str, Any]) -> "Result | Outcome":
    """Return the job's result, or why it has none."""
    if job.study is None:
        return Outcome("skipped", job.reason)
    try:
        return job.study.run(out=out, report=False, **options)
    except Exception as error:
        return Outcome("skipped" if isinstance(error, Inadmissible) else "failed", reason_of(error))
    finally:
        job.study.drop_caches()


def outcome_of(ending: "Result | Outcome") -> Outcome:
    return ending if isinstance(ending, Outcome) else Outcome("done")


def reason_of(error: Exception) -> str:
    """Return an error as one line for the table of jobs."""
    text = " ".join(str(error).split())[:600]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"

"""Handing the jobs of a sweep to one of Hydra's launchers, with the cores shared out among those that run at once."""

import contextlib
import importlib.util
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle
from hydra import compose, initialize
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from convstudy.cli.terminal import is_watched, show_notes, title, warn
from convstudy.execution.worker import usable_cores
from convstudy.refusal import Inadmissible, InputError
from convstudy.study.sweep import Job, Outcome, SweepFolder

# The job's folder is the store's alone, so Hydra leaves no logs or configs in it.
_QUIET = [
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
    "hydra.sweep.subdir=jobs",
]


@dataclass(frozen=True)
class Launch:
    """A launcher's overrides, the cores that each job gets, and how many jobs it is handed at a time."""

    name: str
    overrides: list[str]
    workers: int | None
    at_a_time: int


@contextlib.contextmanager
def _hydra_session() -> Iterator[None]:
    """Start Hydra with only its own configs, and afterwards restore whatever a calling application had set up."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize(config_path=None, job_name="convstudy", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = outer


def plan_launch(typed: dict[str, str], jobs: list[Job]) -> Launch:
    """Check the launcher's keys. On one machine `workers` is the total, which the jobs running at once divide."""
    name = typed.get("hydra/launcher", "basic").lower()
    if name.startswith("submitit") and not importlib.util.find_spec("submitit"):
        raise InputError(f'hydra/launcher={name} needs the extra `slurm`. In a clone: pip install ".[slurm]".')
    overrides = [f"hydra/launcher={name}", *_launcher_overrides(typed)]
    try:
        with _hydra_session():
            launcher = compose(None, overrides, return_hydra_config=True).hydra.launcher
    except (HydraException, OmegaConfBaseException) as error:
        lines = [line.strip() for line in str(error.__cause__ or error).splitlines() if line.strip()]
        raise InputError(
            f"{' '.join(overrides)} is refused by Hydra: {lines[0]}. "
            "The launchers are basic, joblib, submitit_local and submitit_slurm; check its name and keys."
        ) from None

    count = sum(job.study is not None for job in jobs)
    asked = max(job.options.get("workers") or 0 for job in jobs)
    cores = min(asked or usable_cores(), usable_cores())
    if name == "basic":
        return Launch(name, overrides, None, count)
    if name == "joblib":
        wanted = launcher.n_jobs if launcher.n_jobs > 0 else cores + 1 + launcher.n_jobs
        parallel = max(1, min(wanted, cores, count))
        return Launch(name, [*overrides, f"hydra.launcher.n_jobs={parallel}"], cores // parallel, count)
    if name == "submitit_local":  # it starts all that it is handed at once
        workers = min(launcher.cpus_per_task or max(1, cores // count), cores)
        return Launch(name, overrides, workers, cores // workers)
    if name == "submitit_slurm" and not launcher.cpus_per_task:
        return Launch(name, [*overrides, f"hydra.launcher.cpus_per_task={asked or 1}"], asked or 1, count)
    return Launch(name, overrides, launcher.get("cpus_per_task"), count)


def _launcher_overrides(typed: dict[str, str]) -> list[str]:
    # A key inside a launcher's open mapping, such as additional_parameters, is new to Hydra.
    return [f"{'++' * (key.count('.') > 2)}{key}={value}" for key, value in typed.items() if key != "hydra/launcher"]


def launch_jobs(launch: Launch, jobs: list[Job], folder: SweepFolder) -> None:
    """Run every job. Each records its own outcome in the folder; one that dies is recorded here."""
    runnable = {job.folder: job for job in jobs if job.study}
    names = list(runnable)
    task = _Task(runnable, SweepFolder(folder.path.resolve()), launch.workers, launch.name == "basic" and is_watched())
    with _hydra_session():
        start = _launcher(launch, folder, task)
        for first in range(0, len(names), launch.at_a_time):
            handed = names[first : first + launch.at_a_time]
            cause = start(handed)
            for name in handed:
                if folder.outcome(name):
                    continue
                # A job that kills its process takes joblib's whole pool along, so the rest get a turn alone.
                if launch.name == "joblib":
                    cause = start([name])
                if not folder.outcome(name):
                    folder.record(name, Outcome("failed", f"The launcher stopped before the job ended. {cause}"))


def _launcher(launch: Launch, folder: SweepFolder, task: "_Task") -> Callable[[list[str]], str]:
    """Return a function that runs the named jobs, and gives the cause if the launcher itself fails."""
    overrides = [*_QUIET, f"hydra.sweep.dir={_literal(str(folder.path.resolve()))}", *launch.overrides]
    config = compose(None, overrides, return_hydra_config=True)
    context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks())
    launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)

    def start(names: list[str]) -> str:
        try:
            returns = launcher.launch([[f"+job='{name}'"] for name in names], initial_job_idx=0)
            for ended in returns:
                if ended.status is JobStatus.FAILED:
                    _ = ended.return_value  # raises what the job raised
        except Exception as error:
            return _cause(error)
        return ""

    return start


def _literal(text: str) -> str:
    """Quote text for Hydra's override grammar, and keep OmegaConf from expanding it."""
    escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return QuotedString(escaped, Quote.single).with_quotes()


def _cause(error: Exception) -> str:
    text = " ".join(str(error).split())[:600]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


@dataclass(frozen=True)
class _Task:
    """What a launcher calls, here or in another process, with the name of a job."""

    jobs: dict[str, Job]
    folder: SweepFolder
    workers: int | None
    progress: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled_task, (sys.path, cloudpickle.dumps(vars(self)))

    def __call__(self, config: DictConfig) -> None:
        job = self.jobs[config.job]
        assert job.study is not None
        options: dict[str, Any] = dict(job.options)
        if self.workers and not options["scheduler"]:
            options["workers"] = min(self.workers, options["workers"] or self.workers)
        try:
            result = job.study.run(out=self.folder.job(job.folder), report=False, progress=self.progress, **options)
            show_notes(f"{title(job.labels)}: {notice}" for notice in result.timings.get("notices", ()))
            outcome = Outcome("done")
        except Inadmissible as refusal:
            outcome = Outcome("skipped", _cause(refusal))
        except Exception as error:
            outcome = Outcome("failed", _cause(error))
        self.folder.record(job.folder, outcome)
        warn(f"[{list(self.jobs).index(job.folder) + 1}/{len(self.jobs)}] {title(job.labels)}: {outcome.status}")


def _unpickled_task(path: list[str], fields: bytes) -> _Task:
    """In the launcher's process, import a user's classes from where the command found them."""
    sys.path += [place for place in path if place not in sys.path]
    return _Task(**pickle.loads(fields))

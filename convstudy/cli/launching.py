"""Handing the jobs of a sweep to one of Hydra's launchers, with the cores shared out among those that run at once."""

import contextlib
import importlib.util
import pickle
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, cast

from hydra import compose, initialize
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from convstudy.cli.task import Task, cause_of
from convstudy.cli.terminal import is_watched, show_notes
from convstudy.config.hydra_keys import as_override
from convstudy.execution.worker import usable_cores
from convstudy.formulas.numerals import split_commas
from convstudy.refusal import InputError
from convstudy.storage.files import write_atomically
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder

# The job's folder is the store's alone, so Hydra leaves no logs or configs in it.
_QUIET = [
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
    "hydra.sweep.subdir=jobs",
]
_SLURM_TEXTS = ("partition", "constraint", "exclude", "comment", "account", "qos", "gres", "name")


class Launcher(Protocol):
    """Where the jobs of a sweep run."""

    @property
    def workers(self) -> int | None:
        """The cores that each job gets."""

    @property
    def in_view(self) -> bool:
        """Whether the jobs run in this process, one after another."""

    def check(self, folder: SweepFolder) -> None:
        """Refuse to run here."""

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        """Return when every task has an outcome."""


@dataclass(frozen=True)
class Launch:
    """A launcher's overrides, the cores that each job gets, and how many jobs it is handed at a time."""

    name: str
    overrides: list[str]
    workers: int | None
    at_a_time: int

    @property
    def in_view(self) -> bool:
        return self.name == "basic"

    def check(self, folder: SweepFolder) -> None:
        pass

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        """Each task records its own outcome; that of one that dies is recorded here."""
        named = {task.job.folder: task for task in tasks}
        names = list(named)
        with _hydra_session(), self._by_name(named, folder) as call:
            start = self._starter(folder, call)
            for first in range(0, len(names), self.at_a_time):
                handed = names[first : first + self.at_a_time]
                cause = start(handed)
                for name in handed:
                    # A job that kills its process takes joblib's whole pool along, so the rest get a turn alone.
                    if self.name == "joblib" and not folder.outcome(name):
                        cause = start([name])
                    if not folder.outcome(name):
                        folder.record(name, Outcome("failed", f"The launcher stopped before the job ended. {cause}"))

    @contextlib.contextmanager
    def _by_name(self, tasks: dict[str, Task], folder: SweepFolder) -> Iterator[Callable[[DictConfig], None]]:
        """Yield what the launcher calls. It is pickled for every job, so it holds none of them: each is in a file."""
        if self.in_view:
            yield lambda config: tasks[config.job]()
            return
        spool = folder.path / ".tasks"
        try:
            for name, task in tasks.items():
                write_atomically(spool / name, pickle.dumps(task))
            yield _FromFile(spool)
        finally:
            shutil.rmtree(spool, ignore_errors=True)
            for file in folder.path.glob(".submitit/*/*.pkl"):
                file.unlink(missing_ok=True)

    def _starter(self, folder: SweepFolder, call: Callable[[DictConfig], None]) -> Callable[[list[str]], str]:
        """Return a function that runs the named jobs, and gives the cause if the launcher itself fails."""
        overrides = [*_QUIET, f"hydra.sweep.dir={_literal(str(folder.path))}", *self.overrides]
        config = compose(None, overrides, return_hydra_config=True)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks())
        launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=call, config=config)

        def start(names: list[str]) -> str:
            try:
                returns = launcher.launch([[f"+job='{name}'"] for name in names], initial_job_idx=0)
                for ended in returns:
                    if ended.status is JobStatus.FAILED:
                        _ = ended.return_value  # raises what the job raised
            except Exception as error:
                return cause_of(error)
            return ""

        return start


@dataclass(frozen=True)
class _FromFile:
    spool: Path

    def __call__(self, config: DictConfig) -> None:
        pickle.loads((self.spool / config.job).read_bytes())()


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


def plan_launch(typed: dict[str, str], jobs: list[Job], room: Callable[[int], int] = int) -> Launcher:
    """Check the launcher's keys. On one machine `workers` is the total, which the jobs running at once divide.

    `room` says how many of a number of processes fit in memory.
    """
    name = typed.get("hydra/launcher", "basic").lower()
    if name.startswith("submitit") and not importlib.util.find_spec("submitit"):
        raise InputError(f'hydra/launcher={name} needs the extra `slurm`. In a clone: pip install ".[slurm]".')
    overrides = [f"hydra/launcher={name}", *(_override(*pair) for pair in typed.items() if pair[0] != "hydra/launcher")]
    keys = _launcher_keys(overrides)
    count = sum(job.study is not None for job in jobs)
    asked = max(job.options.get("workers") or 0 for job in jobs)
    cores = min(asked or usable_cores(), usable_cores())
    if name == "basic":
        return Launch(name, overrides, None, count)
    if name in ("joblib", "submitit_local") and (fitting := room(cores)) < cores:
        show_notes([f"Only {fitting} of {cores} workers fit in limits.memory. Raise it to use them all."])
        cores = fitting
    if name == "joblib":
        wanted = keys["n_jobs"] if keys["n_jobs"] > 0 else cores + 1 + keys["n_jobs"]
        parallel = max(1, min(wanted, cores, count))
        return Launch(name, [*overrides, f"hydra.launcher.n_jobs={parallel}"], cores // parallel, count)
    if name == "submitit_local":  # it starts all that it is handed at once
        workers = min(keys["cpus_per_task"] or max(1, cores // count), cores)
        return Launch(name, overrides, workers, cores // workers)
    if name == "submitit_slurm":
        from convstudy.cli.slurm import SlurmLaunch

        return SlurmLaunch.checked(keys, list(typed), asked or 1)
    return Launch(name, overrides, keys.get("cpus_per_task"), count)


def _override(key: str, value: str) -> str:
    """Return a launcher's key for Hydra, whose grammar would take `short,long` for a sweep and refuse `node[01-03]`."""
    # A key inside a launcher's open mapping, such as additional_parameters, is new to Hydra.
    is_new = key.count(".") > 2 or value.startswith("{")
    return f"{'++' if is_new else ''}{key}={_as_typed(key.rpartition('.')[2], value)}"


def _as_typed(name: str, value: str) -> str:
    """Quote what Hydra would spell anew, also inside a list or a mapping."""
    if not value or value.startswith(("'", '"')):
        return value
    if name in _SLURM_TEXTS:
        return f"'{value}'" if value.lower() in ("true", "false") else as_override(value)
    items = [item.strip() for item in split_commas(value[1:-1]) if item.strip()]
    if value[0] + value[-1] == "[]":
        return "[" + ",".join(_as_typed(name, item) for item in items) + "]"
    if value[0] + value[-1] == "{}":
        entries = (map(str.strip, item.partition(":")) for item in items)
        return "{" + ",".join(key + colon + _as_typed(key, item) for key, colon, item in entries) + "}"
    return value if value[0] in "[{" else as_override(value)


def _launcher_keys(overrides: list[str]) -> dict[str, Any]:
    try:
        with _hydra_session():
            launcher = compose(None, [*overrides, "hydra.sweep.dir='{out}'"], return_hydra_config=True).hydra.launcher
            return cast(dict[str, Any], OmegaConf.to_container(launcher, resolve=True))
    except (HydraException, OmegaConfBaseException) as error:
        lines = [line.strip() for line in str(error.__cause__ or error).splitlines() if line.strip()]
        raise InputError(
            f"{' '.join(overrides)} is refused by Hydra: {lines[0]}. "
            "The launchers are basic, joblib, submitit_local and submitit_slurm; check its name and keys."
        ) from None


def launch_jobs(launch: Launcher, jobs: list[Job], folder: SweepFolder) -> None:
    """Run every job, and leave its outcome in the folder."""
    runnable, folder = [job for job in jobs if job.study], SweepFolder(folder.path.resolve())
    progress = launch.in_view and is_watched()
    tasks = [Task(job, f"{k}/{len(runnable)}", folder, launch.workers, progress) for k, job in enumerate(runnable, 1)]
    launch.run(tasks, folder)


def _literal(text: str) -> str:
    """Quote text for Hydra's override grammar, and keep OmegaConf from expanding it."""
    escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return QuotedString(escaped, Quote.single).with_quotes()

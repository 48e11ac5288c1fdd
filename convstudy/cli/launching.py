"""Choosing the launcher of a sweep, and sharing this machine's cores among the jobs that run at once.

The launchers have the names and keys of Hydra's plugins. Those plugins can only be started through Hydra's private
interface, so the jobs are handed directly to the libraries behind them, joblib and submitit.
"""

import importlib.util
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import joblib
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from convstudy.cli.task import Launcher, Task
from convstudy.cli.terminal import is_watched, show_notes
from convstudy.refusal import InputError, choice
from convstudy.run.worker import usable_cores
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder
from convstudy.study.sweep.running import reason_of

_ITEM = re.compile(r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\[.*?\]|[^,])+""")  # up to a comma outside quotes and [ ]


@dataclass(frozen=True)
class JoblibLauncher(Launcher):
    """Runs `at_once` jobs at a time in joblib's processes."""

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        self._try(tasks)
        for task in tasks:
            # A job that kills its process takes the whole pool along, so each unfinished job gets a turn alone.
            if not task.outcome and (cause := self._try([task])):
                task.end(Outcome("failed", f"The launcher stopped before the job ended. {cause}"))

    def _try(self, tasks: Sequence[Task]) -> str:
        """Run the tasks, and return the cause if the pool breaks."""
        options = {key: int(value) if str(value).isdecimal() else value for key, value in self.keys.items()}
        options |= {"n_jobs": self.at_once, "backend": "loky"}
        try:
            joblib.Parallel(**options)(joblib.delayed(task)() for task in tasks)
        except Exception as error:
            return reason_of(error)
        return ""


@dataclass(frozen=True)
class SubmititLauncher(Launcher):
    """Runs the jobs through submitit on this machine. That has no queue, so it gets `at_once` jobs at a time."""

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        from convstudy.cli.slurm import clean_up, make_executor

        executor = make_executor("local", self.keys, folder)
        try:
            for first in range(0, len(tasks), self.at_once):
                started = list(tasks[first : first + self.at_once])
                for task, job in zip(started, executor.submit_array(started), strict=True):
                    if (error := job.exception()) and not task.outcome:
                        reason = reason_of(cast(Exception, error))
                        task.end(Outcome("failed", f"The launcher stopped before the job ended. {reason}"))
        finally:
            clean_up({}, folder)


def plan_launch(typed: Mapping[str, str], jobs: list[Job], room: Callable[[int], int] = int) -> Launcher:
    """Return the launcher that `hydra/launcher` and `hydra.launcher.*` in `typed` describe.

    On one machine the key `workers` is the total of cores. `room` says how many of so many processes fit in memory.
    """
    names = ("basic", "joblib", "submitit_local", "submitit_slurm")
    name = choice("hydra/launcher", typed.get("hydra/launcher", "basic").lower(), names)
    keys = _launcher_keys(name, {key: value for key, value in typed.items() if key != "hydra/launcher"})
    count = sum(job.study is not None for job in jobs)
    asked = max(job.options.get("workers") or 0 for job in jobs)
    if name == "basic":
        return Launcher(keys)
    if name == "submitit_slurm":
        from convstudy.cli.slurm import SlurmLauncher

        return SlurmLauncher.checked(keys, list(typed), asked or 1)
    cores = min(asked or usable_cores(), usable_cores())
    if (fitting := room(cores)) < cores:
        show_notes([f"Only {fitting} of {cores} workers fit in limits.memory. Raise it to use them all."])
        cores = fitting
    if name == "joblib":
        wanted = keys["n_jobs"] if keys["n_jobs"] > 0 else cores + 1 + keys["n_jobs"]
        at_once = max(1, min(wanted, cores, count))
        return JoblibLauncher(keys, cores // at_once, at_once)
    workers = min(keys["cpus_per_task"] or max(1, cores // count), cores)
    return SubmititLauncher(keys, workers, cores // workers)


def launch_jobs(launcher: Launcher, jobs: list[Job], folder: SweepFolder) -> None:
    """Run every job, and leave its outcome in the folder."""
    runnable, folder = [job for job in jobs if job.study], SweepFolder(folder.path.resolve())
    progress = launcher.workers is None and is_watched()
    tasks = [Task(job, f"{k}/{len(runnable)}", folder, launcher.workers, progress) for k, job in enumerate(runnable, 1)]
    launcher.run(tasks, folder)


def _launcher_keys(name: str, typed: Mapping[str, str]) -> dict[str, Any]:
    """Return all keys of the launcher. Its plugin's schema gives the defaults, and converts the typed text."""
    schema: Any = {}
    if name == "joblib":
        from hydra_plugins.hydra_joblib_launcher.config import JobLibLauncherConf

        schema = JobLibLauncherConf
    elif name != "basic":
        if not importlib.util.find_spec("submitit"):
            raise InputError(f'hydra/launcher={name} needs the extra `slurm`. In a clone: pip install ".[slurm]".')
        from hydra_plugins.hydra_submitit_launcher.config import LocalQueueConf, SlurmQueueConf

        schema = SlurmQueueConf if name == "submitit_slurm" else LocalQueueConf
    setup_globals()  # Hydra's resolvers, such as ${now:%Y}
    config = OmegaConf.create({"hydra": {"launcher": schema, "sweep": {"dir": "{out}"}, "job": {"name": "convstudy"}}})
    try:
        for key, text in typed.items():
            if not schema:
                raise InputError(f"{key} is no key of hydra/launcher=basic. Choose another launcher, or drop it.")
            OmegaConf.update(config, key, _value(text, is_open=key.split(".")[2] in ("setup", "additional_parameters")))
        keys = cast(dict[str, Any], OmegaConf.to_container(config.hydra.launcher, resolve=True))
    except (HydraException, OmegaConfBaseException) as error:
        key, cause = getattr(error, "full_key", None) or "A value", str(error).splitlines()[0]
        raise InputError(f"{key} is refused by Hydra's launcher {name}: {cause}. Check its name and value.") from None
    keys.pop("_target_", None)
    return keys


def _value(text: str, is_open: bool) -> Any:
    """Read a typed value. Only an open key takes lists, mappings and flags.

    All else stays text: Hydra's grammar would read the account 2024_017 as a number, and refuse `node[01-03]`.
    """
    if text.startswith(("'", '"')):
        return OverridesParser.create().parse_override(f"key={text}").value()
    if is_open and text.startswith(("[", "{")) and text[-1] in "]}":
        items = [item.strip() for item in _ITEM.findall(text[1:-1]) if item.strip()]
        if text[0] == "[":
            return [_value(item, is_open) for item in items]
        return {key.strip(): _value(value.strip(), is_open) for key, _, value in (it.partition(":") for it in items)}
    if is_open and text.lower() in ("true", "false"):
        return text.lower() == "true"
    return None if text.lower() in ("null", "~") else text

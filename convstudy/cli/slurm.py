"""Running the jobs of a sweep on Slurm, with the keys of Hydra's launcher `submitit_slurm`.

Hydra's own launcher keeps the job ids to itself, and learns of a job's death only from Slurm's accounting. So the jobs
are handed to submitit here, watched with squeue, and cancelled on Ctrl-C.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, JobPaths

from convstudy.cli.task import OUT_OF_TIME, Launcher, Task
from convstudy.cli.terminal import warn
from convstudy.refusal import InputError, integer
from convstudy.storage import store
from convstudy.storage.files import write_atomically
from convstudy.study.sweep.folder import Outcome, SweepFolder

POLL_SECONDS = 10.0
LAG_SECONDS = 30.0
"""How long a shared file system may take to show what a job wrote last."""

_SUBMITTED = ".slurm-job"
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED"}
_ENDED |= {"TIMEOUT"}
# submitit wants the prefix slurm_ on all keys but these.
_COMMON = {"name", "timeout_min", "mem_gb", "nodes", "cpus_per_task", "gpus_per_node", "tasks_per_node"}
_COMMON |= {"stderr_to_stdout"}
_CLUSTER_VARIABLES = ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")
# With these, Slurm's commands would pass over some of our jobs, or ask another cluster.
_FILTERS = ("SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS")


@dataclass(frozen=True)
class SlurmLauncher(Launcher):
    """Submits the jobs as Slurm arrays to `cluster`, which is "" for this machine's own."""

    cluster: str = ""

    @classmethod
    def checked(cls, keys: Mapping[str, Any], given: Sequence[str], workers: int) -> "SlurmLauncher":
        """Fill in the keys that are not among those `given`, and refuse any that would stop every job."""
        keys = dict(keys, cpus_per_task=keys["cpus_per_task"] or workers)
        limit = 60 * integer("hydra.launcher.timeout_min", keys["timeout_min"], at_least=1)
        if "hydra.launcher.signal_delay_s" not in given:
            keys["signal_delay_s"] = min(keys["signal_delay_s"], limit // 10)
        elif keys["signal_delay_s"] >= limit:
            raise InputError(
                f"hydra.launcher.signal_delay_s={keys['signal_delay_s']} stops a job that many seconds before its "
                f"limit of timeout_min={keys['timeout_min']}, and so at once. Lower the one or raise the other."
            )
        for key in ("nodes", "tasks_per_node"):
            if keys[key] != 1:
                raise InputError(
                    f"hydra.launcher.{key}={keys[key]} would run each job several times over. Raise "
                    "hydra.launcher.cpus_per_task, or spread one study over nodes with scheduler."
                )
        # Since Slurm 22.05, srun does not inherit the cores of its sbatch.
        keys["setup"] = [f"export SRUN_CPUS_PER_TASK={keys['cpus_per_task']}", *(keys["setup"] or ())]
        return cls(keys, keys["cpus_per_task"], cluster=_cluster(keys["additional_parameters"]))

    def check(self, folder: SweepFolder) -> None:
        """Refuse a machine without Slurm, and a folder in which the jobs of an earlier command are still at work."""
        if missing := [name for name in ("sbatch", "squeue", "scancel", "srun") if not shutil.which(name)]:
            raise InputError(
                f"hydra/launcher=submitit_slurm needs Slurm, but {missing[0]} is not on PATH. "
                "Run this on a login node, or use hydra/launcher=joblib."
            )
        file = folder.path / _SUBMITTED
        array = _Array.read(file) if file.is_file() else _Array("", self.cluster)
        if (states := array.states()) is None:
            raise InputError("squeue fails, so the jobs could not be watched. Try again when it works.")
        if set(states.values()) - _ENDED:
            raise InputError(
                f"Slurm still holds job {array}, which an earlier command submitted for {folder.path}. "
                f"Wait until it has ended, or end it with `{array.cancel_command}`."
            )

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        """Submit the tasks that are not done, an array at a time, and wait for them."""
        waiting = [task for task in tasks if not _is_stored(task)]
        for task in waiting:
            folder.forget(task.job.folder)
        size, executor = _array_size(self.cluster), make_executor("slurm", self.keys, folder)
        for first in range(0, len(waiting), size):
            _run_array(executor, waiting[first : first + size], folder, self.cluster)


def make_executor(kind: str, keys: Mapping[str, Any], folder: SweepFolder) -> submitit.AutoExecutor:
    """Return submitit's "slurm" or "local" executor. In submitit_folder, `{out}` stands for the sweep's folder."""
    options = {key if key in _COMMON else f"slurm_{key}": value for key, value in keys.items()}
    logs = options.pop("slurm_submitit_folder").replace("{out}", str(folder.path))
    executor = submitit.AutoExecutor(logs, cluster=kind, slurm_max_num_timeout=options.pop("slurm_max_num_timeout", 0))
    executor.update_parameters(**options)
    return executor


def _cluster(parameters: Mapping[str, Any]) -> str:
    """Return the cluster that sbatch is told to use. Of several it would choose one, and job ids repeat among them."""
    named = {f"hydra.launcher.additional_parameters.{key}": parameters.get(key) for key in ("clusters", "cluster")}
    named |= {variable: os.environ.get(variable) for variable in _CLUSTER_VARIABLES}
    clusters = {name for value in named.values() if value for name in str(value).split(",")}
    if len(clusters) > 1 or "all" in clusters:
        given = " and ".join(f"{key}={value}" for key, value in named.items() if value)
        raise InputError(f"With {given} the jobs could go to several clusters, and could not be watched. Name one.")
    return clusters.pop() if clusters else ""


@dataclass(frozen=True)
class _Array:
    """A job array, by its id on its cluster."""

    id: str
    cluster: str

    def __str__(self) -> str:
        return f"{self.id} on cluster {self.cluster}" if self.cluster else self.id

    @classmethod
    def read(cls, file: Path) -> "_Array":
        """Read a file that holds the text of an array."""
        number, _, cluster = file.read_text(encoding="utf-8").strip().partition(" on cluster ")
        return cls(number, cluster)

    @property
    def cancel_command(self) -> str:
        return " ".join(_command(self.cluster, "scancel", self.id))

    def cancel(self) -> bool:
        """Return whether Slurm has agreed."""
        return _slurm(self.cluster, "scancel", self.id) is not None

    def states(self) -> dict[str, str] | None:
        """Return the state of each of its jobs that Slurm still knows, or None if Slurm does not answer."""
        # Asked for by id, a job that Slurm has forgotten would be an error.
        options = f"--user={os.getuid()}", "--all", "--array", "--states=all", "--noheader", "--format=%i %T"
        if (listed := _slurm(self.cluster, "squeue", *options)) is None:
            return None
        rows = map(str.split, listed.splitlines())
        return {row[0]: row[1] for row in rows if row and row[0].partition("_")[0] == self.id}


@dataclass(frozen=True)
class _OnNode:
    """A task that submitit requeues when it is preempted, and that ends at once when it is cancelled."""

    task: Task

    def __call__(self) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # submitit ignores it, and a store survives any kill
        self.task()

    def checkpoint(self) -> submitit.helpers.DelayedSubmission:
        return submitit.helpers.DelayedSubmission(self)


def _is_stored(task: Task) -> bool:
    """Whether the job is done, and its stored paths are undamaged."""
    if task.outcome != Outcome("done"):
        return False
    try:
        return not store.read(task.folder.job(task.job.folder)).timings["notices"]
    except (InputError, OSError):
        return False


def _run_array(executor: submitit.AutoExecutor, tasks: Sequence[Task], folder: SweepFolder, cluster: str) -> None:
    """Submit one array and wait for it. Its id is kept in the folder meanwhile, in case this command is killed."""
    logs = JobPaths.get_first_id_independent_folder(executor.folder)
    before = set(logs.glob("*"))
    try:
        jobs = executor.submit_array([_OnNode(task) for task in tasks])
    except FailedJobError as error:
        if logs.is_relative_to(folder.path):  # a folder elsewhere may be shared with other runs
            for file in set(logs.glob("*")) - before:
                file.unlink()
        said = " ".join(str(error).split()).removeprefix("sbatch: error: ")
        raise InputError(f"Slurm did not take the jobs: {said[:600]}. Check the keys hydra.launcher.*.") from None
    array = _Array(jobs[0].job_id.partition("_")[0], cluster)
    try:
        write_atomically(folder.path / _SUBMITTED, str(array))
        warn(f"Submitted {len(jobs)} to Slurm as job {array}. Ctrl-C cancels what has not ended.")
        _wait(array, {job.job_id: (job, task) for job, task in zip(jobs, tasks, strict=True)})
    except BaseException:
        if not array.cancel():
            warn(f"The Slurm jobs could not be cancelled. To do so: {array.cancel_command}")
            raise
        warn(f"Cancelled Slurm job {array}.")
        _clean_up(executor, jobs, tasks)
        raise
    _clean_up(executor, jobs, tasks)
    (folder.path / _SUBMITTED).unlink()


def _wait(array: _Array, left: dict[str, tuple[submitit.Job, Task]]) -> None:
    """Return when Slurm has ended every job, having recorded why for those that could not say so themselves."""
    ended: dict[str, float] = {}
    states: dict[str, str] | None = {}
    pause = min(1.0, POLL_SECONDS)
    while left:
        time.sleep(pause)
        pause = min(1.5 * pause, POLL_SECONDS)
        states, answered = array.states(), states is not None
        if states is None and answered:
            warn("Note: squeue fails, so a job that Slurm ends will not be noticed until it works again.")
        for name, (job, task) in list(left.items()):
            state = (states or {}).get(name, "")
            if state and state not in _ENDED:
                ended.pop(name, None)  # a preempted job comes back
            elif outcome := task.outcome:
                task.announce(outcome)
                del left[name]
            elif states is not None:
                since = ended.setdefault(name, time.monotonic())
                if state == "CANCELLED" or time.monotonic() - since >= LAG_SECONDS:
                    task.end(Outcome("failed", _reason(state, job)))
                    del left[name]


def _reason(state: str, job: submitit.Job) -> str:
    if state == "TIMEOUT":
        return OUT_OF_TIME
    if state == "OUT_OF_MEMORY":
        return "Slurm ended it for want of memory. Raise hydra.launcher.mem_gb, and run the same command again."
    log = next((path for path in (job.paths.stderr, job.paths.stdout) if path.is_file()), None)
    # Slurm forgets at once an array's job that is cancelled while it waits.
    if state == "CANCELLED" or not (state or log):
        return "It was cancelled in Slurm. Its finished batches are kept: run the same command again to go on."
    where = f" Its log is {log}." if log else ""
    return f"Slurm ended it ({state or 'cause unknown'}).{where} Run the same command again to go on."


def _clean_up(executor: submitit.AutoExecutor, jobs: Sequence[submitit.Job], tasks: Sequence[Task]) -> None:
    """Remove the script, the pickles, and the logs of the jobs that are done."""
    logs = JobPaths.get_first_id_independent_folder(executor.folder)
    script = JobPaths(executor.folder, jobs[0].job_id.partition("_")[0]).submission_file
    files = [*(link for link in logs.glob(".submission_file_*") if link.resolve() == script.resolve()), script]
    for job, task in zip(jobs, tasks, strict=True):
        files += [job.paths.submitted_pickle, job.paths.result_pickle]
        if task.outcome == Outcome("done"):
            files += [job.paths.stdout, job.paths.stderr]
    for file in files:
        file.unlink(missing_ok=True)
    for folder in sorted({file.parent for file in files}, reverse=True):
        with contextlib.suppress(OSError):  # it is not empty
            folder.rmdir()


def _array_size(cluster: str) -> int:
    """Return the most jobs that the cluster takes in one array."""
    config = _slurm(cluster, "scontrol", "show", "config") or ""
    sizes = re.findall(r"(?:MaxArraySize\s*|max_array_tasks)=\s*(\d+)", config)
    return max(1, min(map(int, sizes), default=1000))


def _command(cluster: str, program: str, *arguments: str) -> list[str]:
    return [program, f"--clusters={cluster}", *arguments] if cluster else [program, *arguments]


def _slurm(cluster: str, program: str, *arguments: str) -> str | None:
    """Return what one of Slurm's commands prints, or None if it fails."""
    command = _command(cluster, program, *arguments)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)}
    try:
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True, timeout=120).stdout
    except (OSError, subprocess.SubprocessError):
        return None

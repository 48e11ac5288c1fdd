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
from typing import Any

import submitit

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
        earlier = file.read_text(encoding="utf-8").strip() if file.is_file() else ""
        array, _, cluster = earlier.partition(" on cluster ")
        cluster = cluster if earlier else self.cluster
        if (states := _states(cluster, array)) is None:
            raise InputError("squeue fails, so the jobs could not be watched. Try again when it works.")
        if set(states.values()) - _ENDED:
            raise InputError(
                f"Slurm still holds job {earlier}, which an earlier command submitted for {folder.path}. "
                f"Wait until it has ended, or end it with `{' '.join(_command(cluster, 'scancel', array))}`."
            )

    def run(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        """Submit the tasks that are not done, an array at a time, and wait for them."""
        waiting = [task for task in tasks if not _is_stored(task)]
        for task in waiting:
            folder.forget(task.job.folder)
        config = _slurm(self.cluster, "scontrol", "show", "config") or ""
        limits = re.findall(r"(?:MaxArraySize\s*|max_array_tasks)=\s*(\d+)", config)
        size = max(1, min(map(int, limits), default=1000))
        for first in range(0, len(waiting), size):
            self._run_array(waiting[first : first + size], folder)

    def _run_array(self, tasks: Sequence[Task], folder: SweepFolder) -> None:
        """Submit one array and wait for it. Its id is kept in the folder meanwhile, in case this command is killed."""
        executor = make_executor("slurm", self.keys, folder)
        try:
            jobs = dict(zip(executor.submit_array([_OnNode(task) for task in tasks]), tasks, strict=True))
        except RuntimeError as error:
            clean_up({}, folder)
            said = " ".join(str(error).split()).removeprefix("sbatch: error: ")
            raise InputError(f"Slurm did not take the jobs: {said[:600]}. Check the keys hydra.launcher.*.") from None
        array = next(iter(jobs)).job_id.partition("_")[0]
        name = f"{array} on cluster {self.cluster}" if self.cluster else array
        try:
            write_atomically(folder.path / _SUBMITTED, name)
            warn(f"Submitted {len(jobs)} to Slurm as job {name}. Ctrl-C cancels what has not ended.")
            _wait(self.cluster, array, dict(jobs))
        except BaseException:
            if _slurm(self.cluster, "scancel", array) is None:
                warn(f"The jobs could not be cancelled. To do so: {' '.join(_command(self.cluster, 'scancel', array))}")
                raise
            warn(f"Cancelled Slurm job {name}.")
            clean_up(jobs, folder)
            raise
        clean_up(jobs, folder)
        (folder.path / _SUBMITTED).unlink()


def make_executor(kind: str, keys: Mapping[str, Any], folder: SweepFolder) -> submitit.AutoExecutor:
    """Return submitit's "slurm" or "local" executor. In submitit_folder, `{out}` stands for the sweep's folder."""
    options = {key if key in _COMMON else f"slurm_{key}": value for key, value in keys.items()}
    logs = options.pop("slurm_submitit_folder").replace("{out}", str(folder.path))
    executor = submitit.AutoExecutor(logs, cluster=kind, slurm_max_num_timeout=options.pop("slurm_max_num_timeout", 0))
    executor.update_parameters(**options)
    return executor


def clean_up(jobs: Mapping[submitit.Job, Task], folder: SweepFolder) -> None:
    """Remove submitit's files from the sweep's folder, except the logs of jobs that are not done."""
    done = {path for job, task in jobs.items() if task.is_done for path in (job.paths.stdout, job.paths.stderr)}
    root = folder.path / ".submitit"
    for path in sorted([root, *root.rglob("*")], reverse=True):
        with contextlib.suppress(OSError):  # a folder that is not empty stays
            if path.is_dir():
                path.rmdir()
            elif path in done or path.suffix in (".pkl", ".sh"):
                path.unlink()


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
    try:
        return task.is_done and not store.read(task.folder.job(task.job.folder)).timings["notices"]
    except (InputError, OSError):
        return False


def _wait(cluster: str, array: str, left: dict[submitit.Job, Task]) -> None:
    """Return when Slurm has ended every job, and record the cause for each job that left no outcome."""
    ended: dict[submitit.Job, float] = {}
    states: dict[str, str] | None = {}
    pause = min(1.0, POLL_SECONDS)
    while left:
        time.sleep(pause)
        pause = min(1.5 * pause, POLL_SECONDS)
        states, answered = _states(cluster, array), states is not None
        if states is None and answered:
            warn("Note: squeue fails, so a job that Slurm ends will not be noticed until it works again.")
        for job, task in list(left.items()):
            state = (states or {}).get(job.job_id, "")
            if state and state not in _ENDED:
                ended.pop(job, None)  # a preempted job comes back
            elif outcome := task.outcome:
                task.announce(outcome)
                del left[job]
            elif states is not None:
                since = ended.setdefault(job, time.monotonic())
                if state == "CANCELLED" or time.monotonic() - since >= LAG_SECONDS:
                    task.end(Outcome("failed", _reason(state, job)))
                    del left[job]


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


def _states(cluster: str, array: str) -> dict[str, str] | None:
    """Return the state of each job of the array that Slurm still knows, or None if Slurm does not answer."""
    # Asked for by id, a job that Slurm has forgotten would be an error.
    options = f"--user={os.getuid()}", "--all", "--array", "--states=all", "--noheader", "--format=%i %T"
    if (listed := _slurm(cluster, "squeue", *options)) is None:
        return None
    return {row[0]: row[1] for row in map(str.split, listed.splitlines()) if row and row[0].partition("_")[0] == array}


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

"""The launchers of a sweep: their keys, their share of the cores, and jobs that die."""

import os
from pathlib import Path

import pytest
from submitit.core.utils import UncompletedJobError

import convstudy as cs
from convstudy.cli import launching
from convstudy.cli.task import Task
from convstudy.study.sweep.folder import Job, SweepFolder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "cause"), [("joblib", "TerminatedWorkerError"), ("submitit_local", "Uncompleted")]
)
def test_a_job_that_kills_its_process_stops_no_other(monkeypatch, launcher, cause):
    monkeypatch.setattr(launching, "usable_cores", lambda: 2)

    class Stub:
        timings = {}  # noqa: RUF012

        def __init__(self, deadly):
            self.deadly = deadly

        def run(self, **_):
            return os._exit(1) if self.deadly else self

        def drop_caches(self):
            pass

    options = {"workers": None, "backend": "local", "scheduler": None}
    jobs = [Job({"k": name}, Stub(name == "b"), name, options) for name in "abc"]
    launch = launching.plan_launch({"hydra/launcher": launcher}, jobs)
    folder = SweepFolder(Path("s"))
    launching.launch_jobs(launch, jobs, folder)
    assert [folder.outcome(name).status for name in "abc"] == ["done", "failed", "done"]
    assert cause in folder.outcome("b").reason
    assert not list(Path("s").rglob("*.pkl"))


@pytest.mark.parametrize(
    ("typed", "count", "workers", "at_once", "each"),
    [
        ({"hydra/launcher": "joblib"}, 20, None, 8, 1),
        ({"hydra/launcher": "joblib"}, 2, None, 2, 4),
        ({"hydra/launcher": "joblib"}, 20, 4, 4, 1),
        ({"hydra/launcher": "joblib", "hydra.launcher.n_jobs": "3"}, 20, None, 3, 2),
        ({"hydra/launcher": "joblib", "hydra.launcher.n_jobs": "50"}, 20, None, 8, 1),
        ({"hydra/launcher": "submitit_local"}, 20, None, 8, 1),
        ({"hydra/launcher": "submitit_local", "hydra.launcher.cpus_per_task": "3"}, 20, None, 2, 3),
    ],
)
def test_eight_cores_are_shared_out(monkeypatch, typed, count, workers, at_once, each):
    monkeypatch.setattr(launching, "usable_cores", lambda: 8)
    launch = launching.plan_launch(typed, [Job({}, object(), "", {"workers": workers})] * count)
    assert (launch.at_once, launch.workers) == (at_once, each)


def slurm_keys(**typed):
    typed = {"hydra/launcher": "submitit_slurm"} | {f"hydra.launcher.{key}": value for key, value in typed.items()}
    return launching.plan_launch(typed, [Job({}, object(), "", {"workers": None})]).keys


def test_slurm_takes_its_own_spellings_and_hands_on_the_cores():
    texts = {"partition": "short,long", "exclude": "node[01-03],gpu1", "constraint": "[a|b]", "gres": "gpu:a100:1"}
    keys = slurm_keys(**texts, cpus_per_task="2", setup="[module load a]")
    assert {key: keys[key] for key in texts} == texts
    assert keys["setup"] == ["export SRUN_CPUS_PER_TASK=2", "module load a"]


def test_slurm_does_not_stop_a_short_job_at_its_start():
    assert [slurm_keys(timeout_min=minutes)["signal_delay_s"] for minutes in ("2", "60")] == [12, 120]
    with pytest.raises(cs.InputError, match="at once"):
        slurm_keys(timeout_min="2", signal_delay_s="120")


def test_without_slurm_nothing_is_written(convstudy, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on PATH" in convstudy("run -m seed=1,2 hydra/launcher=submitit_slurm out=s", status=2).err
    assert not list(Path().iterdir())


def test_quotes_in_a_setup_line_reach_slurm():
    assert slurm_keys(setup=r"['module load a','echo \'b, c\'']")["setup"][1:] == ["module load a", "echo 'b, c'"]


@pytest.mark.parametrize(
    ("launcher", "key", "value"),
    [
        ("basic", "n_jobs", "2"),
        ("joblib", "n_job", "2"),
        ("joblib", "n_jobs", "1.5"),
        ("submitit_local", "partition", "short"),
        ("submitit_slurm", "setup", "module load a"),
        ("submitit_slurm", "comment", "${nothing}"),
    ],
)
def test_a_bad_key_of_a_launcher_is_named(launcher, key, value):
    with pytest.raises(cs.InputError, match=rf"hydra\.launcher\.{key}"):
        launching.plan_launch({"hydra/launcher": launcher, f"hydra.launcher.{key}": value}, [Job({}, object())])


def test_a_launchers_key_may_use_hydras_resolvers():
    assert slurm_keys(comment="${now:%Y}")["comment"].isdecimal()


@pytest.mark.parametrize("why", ["timed-out and not checkpointable", "timed-out too many times"])
def test_a_job_that_submitit_stops_at_its_time_limit_says_so(why):
    class Slow:
        def run(self, **_):
            raise UncompletedJobError(f"Job not requeued because: {why}.")

        def drop_caches(self):
            pass

    folder = SweepFolder(Path("s"))
    Task(Job({}, Slow(), "a"), "1/1", folder, None, False)()
    assert "ran out of time" in folder.outcome("a").reason

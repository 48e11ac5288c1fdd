"""Sweeps on a real Slurm. These run only under one_node.sh, whose cluster holds no one else's jobs."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import dask_jobqueue
import pandas as pd
import pytest
from child_processes import python, wait_for

import convstudy as cs
from convstudy.config.studies import studies_of

pytestmark = pytest.mark.skipif("CONVSTUDY_TEST_SLURM" not in os.environ, reason="needs tests/slurm/one_node.sh")

SMALL = "p=1 levels.eps=[0.1,0.03,0.01] levels.radius=2"
ENDLESS = "p=1 levels.eps=[0.001,0.0001] levels.radius=2 estimator=plain samples=5000000"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    subprocess.run(["scancel", "--me"], check=True)
    wait_for(lambda: not queued())


def started(keys):
    words = ["run", "-m", "hydra/launcher=submitit_slurm", "out=s", *keys.split()]
    # A shell's background jobs start with Ctrl-C ignored.
    return python("-m", "convstudy", *words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))


def sweep(keys, status=0):
    with started(keys) as process:
        said = process.communicate(timeout=3600)[1]
    assert process.returncode == status, said
    assert "Traceback" not in said
    return said


def queued():
    return subprocess.check_output(["squeue", "--array", "--noheader", "--format=%i"], text=True).split()


def batches():
    return set(Path("s").glob("jobs/*/store/paths-*.npz"))


@contextlib.contextmanager
def at_work(keys):
    with started(keys) as process:
        wait_for(batches)
        yield process


def test_sweep_gives_the_same_numbers_on_the_cores_asked_for_and_leaves_no_pickle():
    keys = f"seed=1,2,3 samples=60 {SMALL}"
    where = "hydra.launcher.partition=short,long hydra.launcher.exclude=node[01-03]"
    sweep(f"{keys} {where} hydra.launcher.cpus_per_task=2")
    for folder, study in zip(pd.read_csv("s/jobs.csv").folder, studies_of(["-m", *keys.split()]), strict=True):
        assert cs.load(Path("s", folder)).errors.equals(study.run(workers=1).errors)
        assert json.loads(Path("s", folder, "manifest.json").read_text())["timings"]["workers"] == 2
    assert not Path("s/.submitit").exists()
    assert "Submitted 1 " in sweep(keys.replace("1,2,3", "1,2,3,4"))


def test_more_jobs_than_an_array_holds():
    config = Path(os.environ["SLURM_CONF"])
    before = config.read_text()
    try:
        config.write_text(f"{before}\nMaxArraySize=2\n")
        subprocess.run(["scontrol", "reconfigure"], check=True)
        said = sweep(f"seed=1,2,3,4,5 samples=20 {SMALL}")
    finally:
        config.write_text(before)
        subprocess.run(["scontrol", "reconfigure"], check=True)
    assert [said.count(f"Submitted {count} ") for count in (2, 1)] == [2, 1]


def test_time_out_is_said_and_the_next_command_goes_on():
    said = sweep(f"seed=1,2 {ENDLESS} hydra.launcher.timeout_min=1", status=1)
    assert "ran out of time" in said
    assert "same command again" in said
    assert (kept := batches())
    sweep(f"seed=1,2 {ENDLESS} hydra.launcher.timeout_min=1", status=1)
    assert batches() > kept


def test_scancel_of_running_and_waiting_jobs_ends_the_command():
    with at_work(f"seed=1,2 {ENDLESS} hydra.launcher.array_parallelism=1") as process:
        subprocess.run(["scancel", "--me"], check=True)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "2 jobs: It was cancelled in Slurm" in said


def test_ctrl_c_cancels_the_jobs():
    with at_work(f"seed=1,2,3 {ENDLESS}") as process:
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=120)[1]
    assert "Cancelled Slurm job" in said
    assert "To go on" in said
    wait_for(lambda: not queued())
    assert not list(Path("s").rglob("*.pkl"))


def test_jobs_of_a_killed_command_are_named_and_not_doubled():
    with at_work(f"seed=1,2 {ENDLESS}"):
        jobs = queued()
    assert f"`scancel {jobs[0].partition('_')[0]}`" in sweep(f"seed=1,2 {ENDLESS}", status=2)
    assert sorted(queued()) == sorted(jobs)


def test_what_slurm_refuses_is_said():
    assert "invalid partition" in sweep(f"seed=1,2 {SMALL} hydra.launcher.partition=nowhere", status=2).lower()
    assert not list(Path("s").rglob("*.pkl"))


def test_job_that_dies_names_its_log():
    said = sweep(f"seed=1,2 {SMALL} hydra.launcher.setup=['exit 3']", status=1)
    assert "Slurm ended it (FAILED). Its log is" in said


def test_job_that_may_time_out_once_is_queued_again():
    said = sweep(f"{ENDLESS} hydra.launcher.timeout_min=1 hydra.launcher.max_num_timeout=1", status=1)
    assert "ran out of time" in said
    assert "Requeued job" in "".join(log.read_text() for log in Path("s/.submitit").rglob("*log.out"))


def test_workers_from_the_queue():
    (study,) = studies_of(["samples=3000", *SMALL.split()])
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with dask_jobqueue.SLURMCluster(queue="short", cores=1, memory="2GB", scheduler_options=local) as cluster:
        cluster.adapt(maximum_jobs=2)
        assert study.run(scheduler=cluster).errors.equals(study.run().errors)

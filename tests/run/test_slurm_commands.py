"""What Slurm's commands are told, with scripts in their place."""

import os
import shlex
from pathlib import Path

import pytest

import convstudy as cs
from convstudy.cli import launching, slurm
from convstudy.cli.task import Task
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder

# The job waits on the cluster $HOLDER. A command sees it only if it asks that one, and takes no filter.
SEES_JOB = """
case "$*" in --clusters=*) asked=${1#--clusters=};; *) asked=$SLURM_CLUSTERS;; esac
[ "$asked" = "$HOLDER" ] && [ -z "$SQUEUE_PARTITION$SCANCEL_PARTITION" ] || exit 0
"""
SCRIPTS = {
    "sbatch": 'cp "$1" submitted; echo "Submitted batch job 7"',
    "srun": "",
    "squeue": SEES_JOB + '[ -e submitted ] && echo "CLUSTER: $asked" && echo "7 PENDING"; exit 0',
    "scancel": SEES_JOB + "touch cancelled",
    "scontrol": SEES_JOB + "touch configured",
}


@pytest.fixture(autouse=True)
def mock_slurm(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for name, script in SCRIPTS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")


def launch(keys):
    launcher = expand(parse_arguments(["-m", "hydra/launcher=submitit_slurm", *shlex.split(keys)])).launcher
    return launching.plan_launch(launcher, [Job({}, object(), "", {"workers": None})])


def submit_and_interrupt(launcher, monkeypatch, meanwhile=lambda folder: None):
    """Press Ctrl-C after three looks at the queue."""
    folder, looks = SweepFolder(Path("s").resolve()), []
    task = Task(Job({"k": 1}, None, "a"), "1/1", folder, 1, False)

    def sleep(seconds):
        if seconds == 0:  # the pause between two looks; subprocess sleeps too
            looks.append(seconds)
        if len(looks) == 4:
            looks.clear()
            meanwhile(folder)
            raise KeyboardInterrupt

    monkeypatch.setattr(slurm, "POLL_SECONDS", 0.0)
    monkeypatch.setattr(slurm, "LAG_SECONDS", 0.0)
    monkeypatch.setattr(slurm.time, "sleep", sleep)
    with pytest.raises(KeyboardInterrupt):
        launcher.run([task], folder)
    assert task.outcome is None


@pytest.mark.parametrize(
    ("keys", "variables"),
    [
        ("hydra.launcher.additional_parameters.clusters=other", {"HOLDER": "other"}),
        ("", {"HOLDER": "other", "SBATCH_CLUSTERS": "other"}),
        ("", {"HOLDER": "other", "SLURM_CLUSTERS": "other"}),
        ("", {"HOLDER": "", "SQUEUE_PARTITION": "debug", "SCANCEL_PARTITION": "debug"}),
    ],
)
def test_a_pending_job_is_waited_for_and_cancelled_where_it_is(keys, variables, monkeypatch):
    def meanwhile(folder):
        assert list(Path("s").rglob("*submitted.pkl"))
        monkeypatch.delenv("SBATCH_CLUSTERS", raising=False)
        with pytest.raises(cs.InputError, match="still holds job 7"):
            launch("").check(folder)

    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    submit_and_interrupt(launch(keys), monkeypatch, meanwhile)
    assert Path("cancelled").exists() and Path("configured").exists()


def test_jobs_that_are_done_end_the_wait_though_squeue_fails(monkeypatch, capsys):
    folder = SweepFolder(Path("s").resolve())
    Path("bin/squeue").write_text("#!/bin/sh\nexit 1\n")
    monkeypatch.setattr(
        slurm.time, "sleep", lambda _: Path("submitted").exists() and folder.record("a", Outcome("done"))
    )
    launch("").run([Task(Job({"k": 1}, None, "a"), "1/1", folder, 1, False)], folder)
    said = capsys.readouterr().err
    assert "squeue fails" in said and "k=1: done" in said


@pytest.mark.parametrize("clusters", ["a,b", "all", "not_mine"])
def test_several_clusters_are_refused(clusters, monkeypatch):
    if clusters == "not_mine":
        monkeypatch.setenv("SBATCH_CLUSTERS", "mine")
    with pytest.raises(cs.InputError, match="several clusters"):
        launch(f"hydra.launcher.additional_parameters.clusters={clusters}")


TEXTS = {"account": "2024_017", "qos": "1.10", "comment": "true", "partition": "1e3"}
OTHERS = {"reservation": "1_0", "wckey": "inf", "nice": "+5", "begin": "16:00"}


@pytest.mark.parametrize("form", ["dotted", "mapping", "file"])
def test_values_reach_sbatch_as_typed(form, monkeypatch):
    keys = TEXTS | {"mem_gb": "1_6"}
    others = OTHERS | {"exclusive": "true"}
    if form == "mapping":
        keys["additional_parameters"] = "{" + ", ".join(f"{key}: {value}" for key, value in others.items()) + "}"
    else:
        keys |= {f"additional_parameters.{key}": value for key, value in others.items()}
    Path("mine").mkdir()
    Path("mine/config.yaml").write_text("".join(f"hydra.launcher.{key}: {value}\n" for key, value in keys.items()))
    typed = shlex.join(f"hydra.launcher.{key}={value}" for key, value in keys.items())
    submit_and_interrupt(launch("--config-dir mine" if form == "file" else typed), monkeypatch)
    expected = {f"#SBATCH --{key}={value}" for key, value in (TEXTS | OTHERS | {"mem": "16GB"}).items()}
    assert expected | {"#SBATCH --exclusive"} <= set(Path("submitted").read_text().splitlines())

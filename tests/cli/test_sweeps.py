import json
import os
import pickle
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

import convstudy as cs
from convstudy.cli import launching, slurm
from convstudy.cli.task import Task
from convstudy.config.studies import studies_of
from convstudy.report.writing import write_sweep
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.plan import duration
from convstudy.study.study import Study
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder

SMALL = "levels.eps=[0.1,0.03,0.01] levels.radius=1.5 samples=40 sigma=constant"


@pytest.fixture
def undrawn(monkeypatch):
    """Keep the tables that a sweep hands to the report, without the seconds that drawing takes."""
    calls = []

    def keep(results, out, labels, jobs, command):
        calls.append({"results": results, "labels": labels, "jobs": jobs, "command": command})

    monkeypatch.setattr(cs, "report", keep)
    return calls


@pytest.mark.slow
def test_an_inadmissible_job_is_skipped_and_the_rest_merged(convstudy):
    ended = convstudy(f"run -m dim=1,2 p=1,2 {SMALL} workers=1 'out=ré ${{x}} 1'")
    jobs, rates, errors = (pd.read_csv(f"ré ${{x}} 1/{name}.csv") for name in ("jobs", "rates", "errors"))
    assert list(jobs["status"]) == ["done", "done", "done", "skipped"]
    assert "A5" in jobs["reason"][3]
    assert list(zip(rates["dim"], rates["p"], strict=True)) == [(1, 1), (1, 2), (2, 1)]
    assert len(errors) == 9
    assert "3 done, 1 skipped, 0 failed" in ended.out
    assert [path.name for path in Path().iterdir()] == ["ré ${x} 1"]

    convstudy("report 'ré ${x} 1' fit.levels=[1,2] figure.dpi=100 out=refit")
    assert imread("refit/figures/rates.png").shape[1] == 340
    assert list(pd.read_csv("refit/errors.csv")["error"]) == list(errors["error"])
    assert list(pd.read_csv("refit/rates.csv")["rate"]) != list(rates["rate"])
    assert pd.read_csv("refit/jobs.csv").equals(jobs.assign(folder="../ré ${x} 1/" + jobs["folder"]))


def test_swept_levels_give_the_errors_and_rate_of_the_list(convstudy, undrawn):
    convstudy("run -m levels.eps=0.1,0.03,0.01 levels.radius=1.5 samples=40 sigma=constant workers=1")
    (swept,) = undrawn[0]["results"]
    listed = studies_of(SMALL.split())[0].run(workers=1)
    assert swept.errors.equals(listed.errors)
    assert swept.rates.equals(listed.rates)


@pytest.mark.slow
def test_a_failed_job_stops_no_other(convstudy, monkeypatch):
    run = Study.run

    def failing(study, **options):
        if study.seed == 2:
            raise ZeroDivisionError("on purpose")
        return run(study, **options)

    line = f"run -m seed=1,2,3 {SMALL} p=1 workers=1 out=s"
    monkeypatch.setattr(Study, "run", failing)
    convstudy(line, status=1)
    assert list(pd.read_csv("s/jobs.csv")["status"]) == ["done", "failed", "done"]
    assert pd.read_csv("s/jobs.csv")["reason"][1] == "ZeroDivisionError: on purpose"
    assert list(pd.read_csv("s/rates.csv")["seed"]) == [1, 3]


@pytest.mark.slow
def test_a_sweep_is_resumed_and_extended_but_not_replaced(convstudy, undrawn):
    def computed():
        return sorted(json.loads(path.read_text())["timings"]["computed"] for path in Path("s").rglob("manifest.json"))

    rest = f"{SMALL} p=1 estimator=plain workers=1 out=s"
    convstudy(f"run -m noise.alpha=0.2,0.3 {rest}")
    convstudy(f"run -m noise.alpha=range(0.1,0.4,0.1) {rest} samples=50")
    assert computed() == [10, 10, 50]
    assert undrawn[1]["labels"] == [{"noise.alpha": 0.1}, {"noise.alpha": 0.2}, {"noise.alpha": 0.3}]
    assert "different sweep" in convstudy(f"run -m noise.alpha=0.2,0.5 {rest}", status=2).err
    longer = convstudy(f"run -m noise.alpha=0.1,0.2,0.3 {rest} levels.eps=0.1,0.03,0.01,0.003", status=2).err
    assert "levels.eps is [0.1,0.03,0.01] there" in " ".join(longer.split())
    assert "other files" in convstudy(f"run {rest}", status=2).err


def test_jobs_of_one_identity_start_from_the_stored_paths(convstudy, undrawn):
    convstudy(f"run -m {SMALL} p=1 workers=1 out=s")
    convstudy(f"run -m {SMALL} p=1 workers=1 out=s samples=40,50")
    assert [(result.samples, result.timings["computed"]) for result in undrawn[1]["results"]] == [(40, 0), (50, 10)]


def test_a_sweep_prints_its_notes_and_reasons(convstudy, undrawn):
    said = " ".join(convstudy(f"run -m dim=1,2 p=[1,2] estimator=plain {SMALL} workers=1").err.split())
    assert all(words in said for words in ("dim=2: p=2 is skipped", "has no variance", "too few for a verdict"))


@pytest.mark.slow
def test_a_sweep_prints_intervals_that_hold_the_computed_ones(convstudy, undrawn):
    printed = convstudy("run -m noise.alpha=0.2,0.4 scheme=lepage sigma=constant p=0.75 workers=1").out
    intervals = re.findall(r"\[([\d.]+), ([\d.]+)\]", printed)
    for (low, high), result in zip(intervals, undrawn[0]["results"], strict=True):
        assert float(low) <= result.rates.ci_low[0] < result.rates.ci_high[0] <= float(high)


@pytest.mark.slow
def test_the_command_of_a_sweep_repeats_it_as_last_reported(convstudy, undrawn):
    Path("mine.yaml").write_text("sweep: {seed: [1, 2]}")
    convstudy(f"run --config mine.yaml {SMALL} p=1 workers=1 out=s")
    Path("mine.yaml").unlink()
    convstudy("report s fit.levels=[1,2]")
    convstudy("report s out=elsewhere")
    convstudy(undrawn[2]["command"].removeprefix("convstudy "))
    first, *later = (pd.concat(result.rates for result in call["results"]) for call in undrawn)
    assert all(rates.equals(later[0]) for rates in later) and not first.equals(later[0])
    assert all(Path("elsewhere", folder).resolve().is_dir() for folder in undrawn[2]["jobs"]["folder"])
    assert pd.concat(result.rates for result in cs.load("s").results).equals(later[0])
    with pytest.raises(cs.InputError, match="holds a sweep"):
        write_sweep(undrawn[0]["results"], "s")


def test_jobs_with_one_identity_get_a_folder_each(convstudy, undrawn):
    convstudy(f"run -m {SMALL} p=1 workers=1 samples=30,40")
    assert [result.samples for result in undrawn[0]["results"]] == [30, 40]


@pytest.mark.slow
@pytest.mark.parametrize("out", ["it's 100%\\", 'a\\${x} "b"', "[a,b]=c"])
def test_any_folder_name_passes_through_hydra(convstudy, undrawn, out):
    convstudy(f"run -m {SMALL} p=1 workers=1 out={shlex.quote(out)}")
    assert [path.name for path in Path().iterdir()] == [out]


def test_an_interrupted_sweep_can_be_reported(convstudy, undrawn, monkeypatch):
    run = Study.run

    def interrupted(study, **options):
        if study.seed == 2:
            raise KeyboardInterrupt
        return run(study, **options)

    monkeypatch.setattr(Study, "run", interrupted)
    assert "To go on" in convstudy(f"run -m seed=1,2,3 {SMALL} p=1 workers=1 out=s", status=1).err
    convstudy("report s", status=1)
    assert list(undrawn[-1]["jobs"]["status"]) == ["done", "failed", "failed"]

    # Stopped again before its turn, a finished job still counts, unless more is now asked of it.
    for more, status in (("", "done"), ("samples=50", "failed")):
        convstudy(f"run -m seed=2,1 {SMALL} p=1 workers=1 out=s {more}", status=1)
        convstudy("report s", status=1)
        assert list(undrawn[-1]["jobs"]["status"]) == ["failed", status]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_changes_no_number(convstudy, undrawn, launcher):
    convstudy(f"run -m seed=1,2 {SMALL} p=1 hydra/launcher={launcher} 'out=a b'")
    for result, study in zip(undrawn[0]["results"], studies_of(f"-m seed=1,2 {SMALL} p=1".split()), strict=True):
        assert result.errors.equals(study.run(workers=1).errors)


@pytest.mark.slow
def test_a_job_that_kills_its_process_stops_no_other():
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
    launch = launching.Launch("joblib", ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], 1, 3)
    folder = SweepFolder(Path("s"))
    launching.launch_jobs(launch, jobs, folder)
    assert [folder.outcome(name).status for name in "abc"] == ["done", "failed", "done"]
    assert "TerminatedWorkerError" in folder.outcome("b").reason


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
    parallel = int(launch.overrides[-1].partition("=")[2]) if launch.name == "joblib" else launch.at_a_time
    assert (parallel, launch.workers) == (at_once, each)


def test_plan_totals_the_cost(convstudy):
    seconds = sum(study.plan().seconds for study in studies_of(["-m", "dim=1,2", "p=1"]))
    seconds += studies_of(["p=2"])[0].plan().seconds
    ended = convstudy("plan -m dim=1,2 p=1,2")
    assert f"Total: about {duration(COMMAND_SECONDS + seconds)} on" in ended.out
    assert "Skipped, dim=2 p=2" in ended.err
    assert not list(Path().iterdir())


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


def test_what_a_launcher_pickles_does_not_grow_with_the_jobs(tmp_path):
    launch, folder, sizes = launching.Launch("joblib", [], 1, 1), SweepFolder(tmp_path), []
    for count in (1, 40):
        with launch._by_name({str(k): "x" * 1000 for k in range(count)}, folder) as call:
            sizes.append(len(pickle.dumps(call)))
    assert sizes[0] == sizes[1]
    assert not list(tmp_path.iterdir())


def test_jobs_that_are_done_end_the_wait_though_squeue_fails(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(slurm, "POLL_SECONDS", 0.0)
    task = Task(Job({"k": 1}, None, "a"), "1/1", SweepFolder(Path("s")), 1, False)
    task.folder.record("a", Outcome("done"))
    slurm._wait(slurm._Array("7", ""), {"7": (None, task)})
    said = capsys.readouterr().err
    assert "squeue fails" in said
    assert "k=1: done" in said

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

import convstudy as cs
from convstudy.config.studies import studies_of
from convstudy.report.display import write_sweep
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.plan import duration
from convstudy.study.study import Study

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
    ended = convstudy(f"run -m dim=1,2 p=[1,2] estimator=plain {SMALL} workers=1")
    said = " ".join(ended.out.split())
    assert "dim=2: p=2 is skipped" in ended.err and "has no variance" in said
    assert said.count("too few for a verdict") == 1


@pytest.mark.slow
def test_a_sweep_prints_intervals_that_hold_the_computed_ones(convstudy, undrawn):
    printed = convstudy("run -m noise.alpha=0.2,0.4 scheme=lepage sigma=constant p=0.75 samples=2000 workers=1").out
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


def test_plan_totals_the_cost(convstudy):
    seconds = sum(study.plan().seconds for study in studies_of(["-m", "dim=1,2", "p=1"]))
    seconds += studies_of(["p=2"])[0].plan().seconds
    ended = convstudy("plan -m dim=1,2 p=1,2")
    assert f"Total: about {duration(COMMAND_SECONDS + seconds)} on" in ended.out
    assert "Skipped, dim=2 p=2" in ended.err
    assert not list(Path().iterdir())

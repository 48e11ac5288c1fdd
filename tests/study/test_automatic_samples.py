"""samples=auto in whole studies and sweeps."""

import shlex
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import convstudy as cs
from convstudy.analysis.precision import Precision
from convstudy.config.studies import studies_of
from convstudy.run import runner
from convstudy.study.cost import BUDGET_SECONDS
from convstudy.study.description import command, describe
from convstudy.study.sweep.folder import SweepFolder
from convstudy.study.sweep.grid import combinations_of, study_of
from convstudy.study.sweep.jobs import checked_jobs
from convstudy.study.sweep.running import begun

CHEAP = "levels.eps=[0.1,0.03,0.01] levels.radius=2 p=1 fit.tolerance=0.035"  # it takes three rounds
QUIET = {"workers": 1, "report": False}


def study(words=CHEAP):
    return studies_of(words.split())[0]


def jobs_of(study, values):
    return checked_jobs(combinations_of(study, values), study_of, lambda _: {})


def assert_same(result, other):
    assert result.config == other.config
    for name in ("errors", "points", "rates", "terms", "term_rates"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(other, name), check_exact=True)


@pytest.fixture(scope="module")
def undisturbed():
    return study().run(workers=1)


def test_it_goes_on_until_the_interval_is_narrow(undisturbed):
    def half_width(result):
        return ((result.rates.ci_high - result.rates.ci_low) / 2 / result.rates.theory_rate).item()

    assert half_width(undisturbed) <= 0.035 / 4 < half_width(study(f"{CHEAP} samples=10000").run(workers=1))
    assert undisturbed.samples < study().plan().most_samples


@pytest.mark.parametrize(
    "words",
    [
        CHEAP,
        f"{CHEAP} fit.tolerance=0.06 observe.x=[0,0.5]",
        f"{CHEAP} fit.tolerance=0.1 measure=quantile".replace("p=1", ""),
        "levels.n=[2,3,4] levels.radius=n levels.eps=n**-2 p=1 sigma=constant",
        "kernel.boundary=periodic horizon=0.25 method=finite_difference levels.cells=[4,8,16] p=2 fit.tolerance=0.1",
        "measure=weak quantity=cos(y) levels.eps=[0.1,0.03,0.01] levels.radius=2 fit.tolerance=0.05",
    ],
)
def test_it_gives_the_tables_of_the_number_that_it_chose(words):
    automatic = study(" ".join({word.partition("=")[0]: word for word in words.split()}.values()))
    result = automatic.run(workers=1)
    assert result.samples > 2000
    assert_same(result, replace(automatic, samples=result.samples).run(workers=1))


def test_the_stored_config_and_the_command_have_the_number(undisturbed):
    result = study().run(out="out", **QUIET)
    assert_same(cs.load("out"), undisturbed)
    for words in (["--config", "out/config.yaml"], shlex.split(command(result.config))[2:]):
        assert describe(*studies_of(words)) == result.config
    assert "samples" not in command(describe(study())) and "samples=2000" in command(result.config | {"samples": 2000})


def test_the_workers_change_nothing(undisturbed):
    assert_same(study().run(workers=2), undisturbed)


@pytest.mark.slow
def test_one_dask_cluster_serves_all_rounds(undisturbed, monkeypatch):
    distributed, clusters = pytest.importorskip("distributed"), []
    start = distributed.LocalCluster
    monkeypatch.setattr(distributed, "LocalCluster", lambda **keys: clusters.append(start(**keys)) or clusters[-1])
    assert_same(study().run(workers=1, backend="dask"), undisturbed)
    assert len(clusters) == 1


def interrupt(monkeypatch, owner, name, when):
    original = getattr(owner, name)

    def interrupted(*arguments):
        if when(*arguments):
            raise KeyboardInterrupt
        return original(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, name, interrupted)
        study().run(out="out", **QUIET)


def test_it_resumes_between_rounds_and_within_one(undisturbed, monkeypatch):
    interrupt(monkeypatch, Precision, "next_paths", lambda *_: True)
    assert cs.load("out").samples == cs.load("out").config["samples"] == 2000
    interrupt(monkeypatch, runner.Store, "add", lambda _, batch: batch["path"][0] >= 5000)
    assert "it has 5000 of its 10000 paths" in cs.load("out").notes[0]
    resumed = study().run(out="out", **QUIET)
    assert resumed.timings["reused"] == 5000
    assert_same(resumed, undisturbed)


def test_a_second_run_computes_nothing_and_never_lowers_the_stored_number(undisturbed, monkeypatch):
    study().run(out="out", **QUIET)
    interrupt(monkeypatch, Precision, "next_paths", lambda precision, *_: precision.paths > 2000)
    assert_same(cs.load("out"), undisturbed)
    again = study().run(out="out", **QUIET)
    assert (again.timings["computed"], again.timings["reused"]) == (0, undisturbed.samples)


def test_a_folder_with_more_paths_loses_none_though_its_batches_span_the_rounds(undisturbed, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("convstudy.paths.simulator._MOST_PATHS", 777)
        study(f"{CHEAP} samples={undisturbed.samples + 1500}").run(out="out", **QUIET)
    files = set(Path("out/store").iterdir())
    result = study().run(out="out", **QUIET)
    assert result.timings["computed"] == 0 and set(Path("out/store").iterdir()) == files
    assert_same(result, undisturbed)


def test_one_progress_bar_counts_all_rounds(undisturbed, monkeypatch):
    import tqdm

    bars, make = [], tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **keys: bars.append(make(**keys)) or bars[-1])
    study().run(workers=1, progress=True)
    assert [(bar.n, bar.total) for bar in bars] == [(undisturbed.samples, undisturbed.samples)]


def test_it_stops_at_the_budget(monkeypatch):
    monkeypatch.setattr("convstudy.study.cost.BUDGET_SECONDS", 0.25)
    plan = study().plan()
    assert 2000 == plan.samples < plan.most_samples == study().run(workers=1).samples < 10_000
    assert f"up to {plan.most_samples:,}: about" in str(plan)


@pytest.mark.parametrize(
    "words", ["p=1", "dim=2", "kernel=custom kernel.expr=exp(-r^2/t)", "initial=exp(-x^2) observe.x=linspace(0,1,20)"]
)
def test_the_budget_is_filled_without_a_clock(words, monkeypatch):
    automatic = study(words)
    with monkeypatch.context() as patch:
        for clock in ("perf_counter", "monotonic", "process_time"):
            patch.setattr(time, clock, None)
        budget = automatic.budget
    assert budget.sampling > 0.7 * BUDGET_SECONDS and (budget.sampling <= BUDGET_SECONDS or budget.samples == 2000)


def test_python_code_of_ones_own_gets_few_more_paths():
    assert replace(study(), equation=replace(study().equation, sigma=lambda y: y)).plan().most_samples == 10_000


@pytest.mark.parametrize("memory", [0.55, 0.8, 1.2, 2])
def test_it_keeps_within_the_memory_and_is_not_refused_where_2000_paths_are_accepted(memory):
    automatic = study(f"{CHEAP} observe.x=linspace(0,1,200) limits.memory={memory}")
    fixed = replace(automatic, samples=2000)
    assert automatic.budget.memory <= 1e9 * memory
    assert automatic.budget.room.processes(1, 1) == fixed.budget.room.processes(1, 1)
    assert automatic.budget.samples > 2000 or memory < 1


def test_the_jobs_of_a_sweep_share_the_memory():
    alone = study(f"{CHEAP} limits.memory=2")
    assert {job.study.budget.samples for job in jobs_of(alone, {"seed": [0, 1]})[0]} == {alone.budget.samples}
    jobs, cost = jobs_of(alone, {"seed": range(40)})
    assert cost.spare_bytes > 0 and cost.processes(1) == 1
    assert all(2000 < job.study.budget.samples < alone.budget.samples for job in jobs)


def test_a_flag_that_more_paths_clear_is_not_announced_but_cleared():
    words = (
        "noise.c=0.0005 levels.eps=[0.1,0.03,0.01] levels.radius=2 sigma=constant p=1 estimator=plain fit.tolerance=0.9"
    )
    assert any("only about one path in" in note for note in study(f"{words} samples=2000").plan().notes)
    assert not any("only about one path in" in note for note in study(words).plan().notes)
    result = study(words).run(workers=1)
    assert result.samples > 2000 and set(result.errors.flag) == {""}


def test_a_sweep_knows_which_jobs_are_done(undisturbed):
    def done(study):
        jobs, folder = jobs_of(study, {"seed": [0]})[0], SweepFolder(Path("s"))
        with begun(jobs, folder):
            return folder.job_is_done(jobs[0].folder)

    assert_same(cs.sweep(study(), {"seed": [0]}, out="s", **QUIET).results[0], undisturbed)
    assert done(study()) and done(replace(study(), samples=undisturbed.samples))
    assert not done(replace(study(), fit_tolerance=0.03))
    cs.sweep(replace(study(), samples=2000), {"seed": [0]}, out="s", **QUIET)
    assert not done(study())


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_auto_and_a_number_can_be_swept(convstudy, undisturbed, launcher):
    if launcher == "submitit_local":
        pytest.importorskip("submitit")
    convstudy(f"run -m samples=auto,500 {CHEAP} workers=1 hydra/launcher={launcher} out=s")
    swept = cs.load("s")
    assert [result.samples for result in swept.results] == [undisturbed.samples, 500]
    assert list(swept.jobs["samples"]) == ["auto", 500]
    assert_same(swept.results[0], undisturbed)


def test_the_plan_of_a_sweep_states_the_budget(convstudy):
    shown = convstudy(f"plan -m samples=auto,500 {CHEAP}").out
    assert f"{study().plan().most_samples:,}" in shown.splitlines()[1] and "If samples=auto takes the most" in shown
    assert "most paths" not in convstudy(f"plan -m samples=400,500 {CHEAP}").out


def test_its_spellings(convstudy):
    made = [study(f"{CHEAP} samples=AUTO"), study().resolved, replace(study(), samples="auto")]
    assert [each.samples for each in made] == [None] * 3
    with pytest.raises(cs.InputError, match="whole number or auto"):
        replace(study(), samples="many")
    assert "whole number or auto" in convstudy("run samples=many", 2).err
    assert "Give a number of paths" in convstudy("simulate samples=auto", 2).err
    Path("c.yaml").write_text(convstudy("run --cfg job").out)
    assert "samples=auto" in convstudy("help samples").out
    assert "samples: auto" in Path("c.yaml").read_text().replace('"', "")
    assert "Paths: 1," in convstudy("plan simulate --config c.yaml levels.eps=0.1").out

"""`cs.sweep` makes the command line's jobs, and either goes on from the other's folder."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.config.studies import make_study, studies_of
from convstudy.storage.identity import as_typed
from convstudy.study.description import describe
from convstudy.study.sweep.grid import combinations_of, study_of
from convstudy.study.sweep.jobs import checked_jobs

SMALL = "levels.eps=[0.1,0.03,0.01] levels.radius=1.5 samples=40 sigma=constant p=1 estimator=plain"
AXES = {
    "dim": [1, 2],
    "noise.alpha": [0.2, 0.6, 1.2],
    "noise.decay": [1, 2.5],
    "noise": ["gamma", "tempered_stable"],
    "noise.symmetric": [False, True],
    "scheme": ["truncation", "lepage"],
    "kernel": ["heat", "ambit"],
    "sigma": ["linear", "tanh", "custom"],
    "p": [[1, 1.5], [2]],
    "horizon": [0.5, 1],
    "levels.radius": [2, 3],
    "observe.x": [0, 0.5],
    "samples": [10, 20],
    "free_term": [2, "cos(t)"],
    "domain": ["ball", "box"],
}


def small():
    return studies_of(SMALL.split())[0]


def assert_same_jobs(fixed, swept):
    words = [f"{key}={','.join(map(as_typed, values))}" for key, values in swept.items()]
    typed, _ = checked_jobs(expand(parse_arguments(["-m", *fixed, *words])).jobs, make_study, lambda _: {})
    made = checked_jobs(combinations_of(studies_of(fixed)[0], swept), study_of, lambda _: {})[0]
    assert [(job.labels, job.folder, job.reason) for job in made] == [(j.labels, j.folder, j.reason) for j in typed]
    assert [job.study and describe(job.study) for job in made] == [job.study and describe(job.study) for job in typed]


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 24))])
def test_random_sweeps_have_the_command_lines_jobs(seed):
    random = np.random.default_rng(seed)
    keys = random.choice(list(AXES), random.integers(1, 4), replace=False).tolist()
    assert_same_jobs(
        [[], ["levels.eps=[0.1,0.01]"], ["noise.c=0.2"]][seed % 3 * ("noise" not in keys)],
        {key: AXES[key] for key in keys},
    )


@pytest.mark.parametrize(
    ("fixed", "swept"),
    [
        ([], {"levels.eps": [0.1, 0.01], "levels.radius": [2, 3]}),
        ([], {"noise": ["gamma", "tempered_stable"], "noise.alpha": [0.2, 0.4]}),
        (["levels.eps=[0.1,0.01]"], {"scheme": ["truncation", "lepage"], "levels.n": [[4, 8], [5, 10]]}),
        ([], {"initial": ["cos(x)", "1+sin(x)"]}),
    ],
)
def test_the_rules_for_levels_and_options_are_the_same(fixed, swept):
    assert_same_jobs(fixed, swept)


def test_each_job_is_its_own_study_and_objects_get_names():
    sigmas = [np.sin, lambda y: 1 + 0 * y, lambda y: 2 + 0 * y, "cos(y)", cs.Constant(1.0), cs.Constant(2.0)]
    jobs = combinations_of(small(), {"sigma": sigmas})
    names = ["sin", "<lambda> 1", "<lambda> 2", "cos(y)", "constant(value=1.0)", "constant(value=2.0)"]
    assert [job.labels["sigma"] for job in jobs] == names
    swept = cs.sweep(small(), {"sigma": sigmas[4:]}, workers=1)
    once, twice = (swept.errors["error"][swept.errors["study"] == study].to_numpy() for study in (1, 2))
    np.testing.assert_array_equal(once, small().run(workers=1).errors["error"])
    np.testing.assert_allclose(twice, 2 * once)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"alpha": [0.2]}, "Did you mean noise.alpha"),
        ({"noise.rate": [1]}, "no key noise.rate"),
        ({"dim": 2}, r"as \[value\]"),
        ({"scheme": "lepage"}, "list of values"),
        ({"dim": []}, "list of values"),
        ({"scheme": ["lepag"]}, "lepage"),
        ({"horizon": [1, -1]}, "With horizon=-1"),
        ({"p": [3]}, "No job of the sweep is admissible"),
        ({"seed": range(20_000)}, "at most 10,000"),
        ({"figure.color": ["dim"]}, "takes a swept key"),
        ([1, 2], "takes a dict"),
    ],
)
def test_bad_values_are_refused_before_anything_is_written(values, message):
    with pytest.raises(cs.InputError, match=message):
        cs.sweep(small(), values, out="s")
    assert not list(Path().iterdir())


def test_a_stopped_sweep_is_opened_and_resumed(monkeypatch):
    run = cs.Study.run

    def stopping(study, **options):
        if study.seed == 3:
            raise KeyboardInterrupt
        return run(study, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="are kept"):
        patch.setattr(cs.Study, "run", stopping)
        cs.sweep(small(), {"seed": [1, 2, 3]}, out="s", workers=1)
    assert list(cs.load("s").jobs["status"]) == ["done", "done", "failed"]
    swept = cs.sweep(small(), {"seed": [1, 2, 3]}, out="s", workers=1, report=False)
    assert [result.timings["computed"] for result in swept.results] == [0, 0, 40]
    assert swept.errors.equals(cs.sweep(small(), {"seed": [1, 2, 3]}, workers=1).errors)
    assert "3 done" in repr(cs.load("s"))
    with pytest.raises(cs.InputError, match="different sweep"):
        cs.sweep(small(), {"seed": [1]}, out="s")


def test_a_failed_job_is_announced(monkeypatch, caplog):
    monkeypatch.setattr(cs.Study, "run", lambda *_, **__: 1 / 0)
    swept = cs.sweep(small(), {"seed": [1]})
    assert "Failed, seed=1: ZeroDivisionError" in caplog.text and swept.rates.empty
    with pytest.raises(cs.InputError, match="nothing to draw"):
        swept.plot()


@pytest.mark.slow
def test_the_command_line_goes_on_from_a_python_sweep(convstudy):
    swept = cs.sweep(small(), {"dim": [1, 2], "p": [1, 2]}, out="s", workers=1)
    before = {
        name: Path("s", name).read_bytes() for name in ("errors.csv", "rates.csv", "jobs.csv", "figures/errors.png")
    }
    np.testing.assert_allclose(pd.read_csv("s/rates.csv")["rate"], swept.rates["rate"])
    convstudy(f"run -m {SMALL.replace('p=1', '')} dim=1,2 p=1,2 out=s workers=1")
    assert {name: Path("s", name).read_bytes() for name in before} == before
    assert [result.timings["computed"] for result in cs.load("s").results] == [0, 0, 0]

    convstudy("report s table.columns=[p,rate] figure.panels=none figure.font=serif")
    assert "| p | Rate r |" in Path("s/tables/rates.md").read_text(encoding="utf-8")
    assert len(cs.load("s").plot().figure.axes) == 1
    cs.report("s", "again")
    assert Path("again/rates.csv").read_bytes() == before["rates.csv"]


@pytest.mark.parametrize("key", ["seed", "levels.eps"])
def test_endless_values_are_refused_before_they_are_listed(key):
    def endless():
        yield from range(1, 20_000)
        pytest.fail("The sweep has asked for twice the values that it can take.")

    study = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), levels=cs.Levels(eps=[0.1, 0.01]))
    for values in (endless(), range(10**9), range(10**30)):
        with pytest.raises(cs.InputError, match=f"{key} has too many values.*at most 10,000"):
            cs.sweep(study, {key: values})


def test_so_they_are_on_the_command_line(convstudy):
    assert "10,000 values" in convstudy("run -m seed='range(1000000000)'", status=2).err

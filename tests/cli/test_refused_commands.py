"""Bad input exits with 2, says the key and a remedy in a few lines, writes nothing and loads no compiler."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

# Refused from the keys alone.
SLIPS = {
    "rn": ["run"],
    "samples=3": ["first word"],
    "run sampels=10": ["Did you mean samples"],
    "run +sampels=10": ["Did you mean samples"],
    "run noise.lambda=2": ["noise.decay"],
    "run radius=2": ["levels.radius"],
    "run noise._target_=builtins.print": ["Unknown key"],
    "run --samples 10": ["samples=VALUE"],
    "run study.yaml": ["--config study.yaml"],
    "run --config": ["takes one file"],
    "run noise=gama": ["noise=gamma"],
    "run experiment=spcae": ["experiment=space"],
    "run sigma=sin(y)": ["sigma=custom sigma.expr="],
    "run sigma.expr=y": ["no effect", "sigma=custom"],
    "run noise=gamma noise.alpha=0.3": ["noise.alpha", "no effect", "noise.decay"],
    "run levels.eps=0.1,0.01": ["levels.eps=[0.1,0.01]", "-m levels.eps=0.1,0.01"],
    "run levels.eps=[0,1,0,01]": ["levels.eps", "decimal point"],
    "run levels.eps=[0.1,0.01": ["levels.eps", "brackets"],
    "run -m samples=10,000": ["samples", "decimal"],
    "run p=nan": ["p must be a finite number"],
    "run samples=0": ["samples", "at least 1"],
    "run dim=1.5": ["dim", "whole"],
    "run dim=[1,2]": ["-m dim="],
    "run centered=maybe": ["true or false"],
    "run -m seed=range(200) noise.c=range(1,200)": ["at most 10,000"],
    "run atoms_file=a.csv": ["convstudy simulate"],
    "run backend=local scheduler=tcp://127.0.0.1:1": ["backend=dask"],
    "run solver=direct solver_tolerance=1e-6": ["no effect"],
    "run hydra/launcher=joblib": ["-m"],
    "run -m hydra.sweep.subdir=x": ["not supported", "hydra.sweep.dir"],
    "run -m hydra.launcher._target_=builtins.print": ["cannot be set"],
    "run accuracy=0.1": ["accuracy has no effect", "simulate"],
    "simulate sampels=10": ["Did you mean samples"],
    "simulate -m seed=1,2": ["no sweep"],
    "report": ["folder"],
    "report absent": ["absent is not a folder"],
    "report . samples=3": ["fit.tolerance", "samples"],
}
# Refused by the library.
INADMISSIBLE = {
    "simulate atoms_file=a.csv accuracy=0.1": ["accuracy has no effect with atoms_file"],
    "run csv=false": ["csv has no effect"],
    "run figure.color=p": ["figure.color has no effect on a single study"],
    "simulate figure.panels=dim": ["figure.panels has no effect on simulate"],
    "simulate table.columns=[p]": ["table.columns has no effect"],
    "simulate scheduler=tcp://127.0.0.1:1 backend=local": ["scheduler has no effect"],
    "plan simulate p=2": ["p has no effect on simulate"],
    "run -m dim=1,2 figure.marker=seed": ["figure.marker takes a swept key, here dim, p"],
    "run table.columns=[p,rates]": ["table.columns has rates", "Did you mean rate"],
    "run figure.height=40": ["figure.height", "16"],
    "simulate p=2": ["p has no effect"],
    "simulate reference.eps=1e-6": ["reference.eps has no effect"],
    "simulate levels.eps=[0.1,0.01]": ["one level"],
    "simulate atoms_file=a.csv noise=gamma": ["noise has no effect with atoms_file"],
    "run figure.width=85": ["figure.width", "inches", "12"],
    "simulate figure.font_size=12": ["figure.width", "4.8"],
    "simulate accuracy=2": ["accuracy must be", "below 1"],
    "run levels.eps=[0.1,0.1,0.01]": ["levels"],
    "run levels.eps=[0.1,0.001] reference.eps=0.01": ["reference.eps"],
    "run levels.radius=[2,3] observe.x=2.5": ["observe.x"],
    "run noise.symmetric=true noise.alpha=1.5 p=2 levels.eps=[1e-11,1e-12]": ["atoms", "limits.atoms"],
    "run dim=2 p=2": ["A5"],
    "run p=0.3": ["A4"],
    "run noise.alpha=1.2 p=1.5": ["A4"],
    "run noise.decay=0": ["A4"],
    "run noise=nig p=1.5 scheme=bondesson": ["lepage"],
    "run levels.n=[10,20]": ["levels.n"],
    "run sigma=custom sigma.expr=y.real": ["sigma.expr"],
    "run sigma=custom sigma.expr=__import__(y)": ["sigma.expr"],
    "run sigma=custom sigma.expr=w+1": ["sigma.expr", "'w'"],
    "run sigma=custom sigma.expr=9**9**9": ["sigma.expr"],
    "run dim=3 observe.x=grid(-1,1,1e6)": ["limits.points"],
    "run observe.t=linspace(0.1,1,1e12)": ["limits.points"],
    "run backend=spark": ["local, dask"],
    "run -m dim=2,3 p=2": ["No job", "A5"],
    "run -m noise.c=1,-1": ["noise.c=-1"],
    "run -m seed=1,2 hydra/launcher=jobib": ["joblib"],
    "run -m seed=1,2 hydra/launcher=joblib hydra.launcher.n_jobs=many": ["n_jobs"],
    "plan dim=2 p=2": ["A5"],
    "simulate atoms_file=absent.csv": ["absent.csv"],
    "report .": ["no stored study"],
}


@pytest.mark.parametrize(("line", "said"), [*SLIPS.items(), *INADMISSIBLE.items()])
def test_refused(convstudy, line, said):
    ended = convstudy(line, status=2)
    assert all(words in ended.err for words in said), ended.err
    assert len(ended.err.splitlines()) <= 8
    assert not list(Path().iterdir())


def test_a_font_that_matplotlib_cannot_find_is_refused(convstudy):
    test_refused(convstudy, "run figure.font=Nosuch", ["not installed", "serif"])


def test_a_sigma_that_is_not_lipschitz_is_named():
    from convstudy.config.studies import studies_of
    from convstudy.refusal import InputError

    with pytest.raises(InputError, match="A2"):
        studies_of(["sigma=custom", "sigma.expr=y**2"])


@pytest.mark.slow
def test_refusals_load_no_more_than_they_need():
    script = """
import json, sys
from convstudy.cli.main import main
loaded = []
for lines in json.loads(sys.argv[1]):
    for words in lines:
        main(words)
    loaded.append(sorted({"hydra", "scipy.integrate", "pandas", "numba", "matplotlib"} & set(sys.modules)))
print(json.dumps(loaded))
"""
    stages = [[shlex.split(line) for line in lines] for lines in (["--help", *SLIPS], [*INADMISSIBLE, "plan"])]
    ended = subprocess.run([sys.executable, "-c", script, json.dumps(stages)], capture_output=True, check=True)
    after_slips, after_all = json.loads(ended.stdout.splitlines()[-1])
    assert after_slips == []
    assert not {"numba", "matplotlib"} & set(after_all)

"""Slips and extremes get the cause and a remedy that works, and Python takes what the command line does."""

import numpy as np
import pytest

import convstudy as cs
from convstudy.config.studies import studies_of


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("plan noise=cgmy noise.Y=0.5", "noise.alpha"),
        ("plan noise=gamma noise.scale=2", "1/scale"),
        ("plan dim=5 noise.alpha=1.5 noise.symmetric=true p=1.2", "No p is admissible"),
        ("plan dim=5 noise.alpha=1.5 noise.symmetric=true p=1.6", "No p is admissible"),
        ("simulate stationary=true", "decay"),
        ("simulate stationary=true kernel=custom 'kernel.expr=exp(-r^2)/(1+lag)^3'", "decay"),
        ("plan sigma=constant sigma.value=1e155", "sigma.value"),
        ("run sigma=constant sigma.value=1e155", "sigma.value"),
        ("run kernel=wave kernel.speed=1e-300 samples=5", "kernel.speed"),
        ("simulate drift=1e300", "drift"),
    ],
)
def test_refused_with_the_cause(convstudy, line, said):
    assert said in convstudy(line, status=2).err


def test_plan_and_run_agree_on_a_huge_seed(convstudy):
    plan, run = (convstudy(f"{command} seed={2**64 + 1}", status=2).err for command in ("plan", "run"))
    assert plan == run
    assert "seed" in plan


def test_python_takes_grids_as_text():
    study = cs.Study(cs.Equation(cs.HeatKernel(2), cs.Gamma()), p=1, observe_x="grid(-1,1,31)")
    (typed,) = studies_of(["dim=2", "noise=gamma", "p=1", "observe.x=grid(-1,1,31)"])
    assert np.shape(study.resolved.observe_x) == (961, 2)
    assert study.resolved.observe_x == typed.resolved.observe_x

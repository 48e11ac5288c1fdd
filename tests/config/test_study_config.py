import math
import shlex
from dataclasses import dataclass, replace

import pytest
import yaml

import convstudy as cs
from convstudy.config.studies import studies_of
from convstudy.storage.identity import differences, identity
from convstudy.storage.text_files import to_yaml
from convstudy.study.description import command, describe

KEYS = [
    "",
    "noise=gamma noise.c=2 scheme=bondesson levels.n=[20,40,80] levels.radius=2 seed=12345678901234567",
    "dim=2 p=1 domain=box observe.t=[0.5,1] observe.x=[[0,0],[0.1,-0.2]] kernel.damping=0.5 sigma=linear",
    "dim=2 p=1 observe.x=[0,0.5]",
    "levels.n=[2,3,4] levels.radius=n levels.eps='n**-3' fit.levels=[1,2] limits.memory=3 figure.width=5",
    "sigma=custom sigma.expr='sin(y) + 1' free_term='cos(x)*t' name='=1e3 <b> ${HOME} it'\"'\"'s é'",
    "initial='exp(-x**2)' noise.symmetric=true levels.radius=[2,3,4] levels.eps=0.1 name=010",
    "noise=compound_poisson noise.jumps=uniform kernel=wave free_field=gaussian",
    "noise=custom noise.expr='exp(-z)/z' kernel=custom kernel.expr='exp(-(t-s)-abs(x-y))' sigma=constant",
    "modulation='1+t' drift=0.5 sigma=constant",
    "stationary=true kernel.damping=2 sigma=constant",
]


def study(**changes):
    parts = {"kernel": cs.HeatKernel(dim=1), "noise": cs.Gamma(c=2.0, decay=1.0)} | changes
    return cs.Study(cs.Equation(**parts), levels=cs.Levels(eps=[0.1, 0.01], radius=2.0))


@pytest.mark.parametrize("keys", KEYS)
def test_config_file_and_command_repeat_the_study(tmp_path, keys):
    config = describe(*studies_of(shlex.split(keys)))
    (tmp_path / "config.yaml").write_text(to_yaml(config), encoding="utf-8")
    assert yaml.safe_load(to_yaml(config)) == config
    assert describe(*studies_of(["--config", str(tmp_path / "config.yaml")])) == config
    assert describe(*studies_of(shlex.split(command(config))[2:])) == config


def test_command_has_only_keys_off_their_defaults():
    words = shlex.split(command(describe(replace(study(), seed=3))))
    assert {"noise=gamma", "levels.eps=[0.1,0.01]", "seed=3"} <= set(words)
    assert not [word for word in words if word.startswith(("kernel", "sigma", "samples", "p=", "limits", "observe"))]


def test_identity_ignores_what_does_not_change_the_paths():
    changes = {"samples": 7, "name": "x", "fit_tolerance": 0.3, "fit_levels": [1, 2], "limits": cs.Limits(memory=3)}
    changes |= {"figure_width": 6, "figure_font_size": 9, "figure_dpi": 300}
    same = replace(study(noise=cs.Gamma(c=2, decay=1)), **changes)
    assert identity(describe(same)) == identity(describe(study()))


def test_identity_follows_all_else():
    changes = [{"seed": 1}, {"p": [1]}, {"domain": "box"}, {"estimator": "plain"}, {"observe_x": [0.5]}]
    studies = [study(), study(horizon=0.5), study(free_term=2), study(sigma=cs.Linear()), study(sigma="sin(y)")]
    studies += [replace(study(), **change) for change in changes]
    assert len({identity(describe(each)) for each in studies}) == len(studies)


@pytest.mark.parametrize("key", ["sigma", "free_term"])
def test_python_function_enters_by_its_captured_number(key):
    def config(scale):
        functions = {"sigma": lambda y: scale * math.sin(y), "free_term": lambda t, x: scale + t}
        return describe(study(**{key: functions[key]}))

    assert identity(config(0.5)) == identity(config(0.5)) != identity(config(0.6))
    assert [text.split(".")[0].split()[0] for text in differences(config(0.5), config(0.6))] == [key]
    assert command(config(0.5)) is None
    assert "repeatable: false" in to_yaml(config(0.5))


def test_subclass_is_not_taken_for_its_parent():
    @dataclass(frozen=True)
    class Mine(cs.HeatKernel):
        pass

    configs = [describe(study(kernel=kernel)) for kernel in (cs.HeatKernel(), Mine(), Mine(damping=1.0))]
    assert len({identity(config) for config in configs}) == 3
    assert command(configs[1]) is None


@pytest.mark.parametrize("keys", ["horizon=2", "levels.radius=1.5", "levels.radius=3", "initial=exp(-x^2)"])
def test_an_override_of_a_stored_config_takes_along_what_followed_from_it(tmp_path, keys):
    first = ["levels.eps=[0.1,0.01]", "levels.radius=2"]
    (tmp_path / "config.yaml").write_text(to_yaml(describe(*studies_of(first))), encoding="utf-8")
    overridden = studies_of(["--config", str(tmp_path / "config.yaml"), keys])
    assert describe(*overridden) == describe(*studies_of([*first, keys]))

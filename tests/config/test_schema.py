"""The schema: every field is a key, the identity follows those inside it, and old identities stay."""

import dataclasses
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import pytest
import yaml

import convstudy as cs
from convstudy.config import catalogue, studies
from convstudy.config.studies import studies_of
from convstudy.config.values import as_argument, read_value
from convstudy.model.kernels import heat
from convstudy.storage.identity import dotted, identifies, identity
from convstudy.study import study as study_module
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import command, describe, study_keys
from convstudy.study.figure_options import FigureOptions
from convstudy.study.schema import fields_of, keys_of

# Computed with the first release.
RELEASED = {
    "ea82bb1816a68024": "",
    "cf22e2c023905047": (
        "noise=gamma noise.c=3 scheme=bondesson levels.n=[20,40,80] levels.radius=2 seed=12345678901234567"
    ),
    "1c86f7a96266034e": (
        "dim=2 p=1 domain=box observe.t=[0.5,1] observe.x=[[0,0],[0.1,-0.2]] kernel.damping=0.5 sigma=linear"
    ),
    "e7b86e4648f035bd": (
        "levels.n=[2,3,4] levels.radius=n levels.eps=n**-3 fit.levels=[1,2] limits.memory=3 figure.width=5 name=Joint"
    ),
    "65d6a296ff355159": "sigma=custom free_term=cos(x)*t noise=variance_gamma scheme=thinning",
    "810e4df4acd67a5c": "initial=exp(-x**2) noise.symmetric=true levels.radius=[2,3,4] levels.eps=0.1",
    "574a83820406bf31": "noise=compound_poisson noise.jumps=uniform kernel=wave free_field=gaussian",
    "be9e15e1be62880d": "noise=custom kernel=custom sigma=constant",
    "ca578371fe9ac3fb": "modulation=1+t drift=0.5 sigma=constant",
    "7a527a10c26c4718": "stationary=true kernel.damping=2 sigma=constant levels.radius=3",
    "5a9ac9c00ba467d0": "noise=nig kernel=ambit p=2 scheme=lepage estimator=plain solver=direct",
    "51c40358b6b08b88": "noise=cgmy kernel=cauchy p=1 centered=true horizon=0.5",
    "16d8bb0a5f8b2b6e": "noise=inverse_gaussian scheme=rosinski",
    "c934457b8006e0fb": "gaussian=0.5 p=2 small_jumps=mean levels.mesh=[1/4,1/16] levels.eps=0.1 levels.radius=2",
}
OUTSIDE = ("samples", "name", "fit.", "figure.", "table.", "limits.")
OPTIONS = [(group, option) for group in parts() for option in Conf().options(group)]


@pytest.mark.parametrize("pinned", RELEASED)
def test_released_identities_stay(pinned):
    assert identity(describe(*studies_of(RELEASED[pinned].split()))) == pinned


def changed(instance, path):
    """A copy with another value at `path`, which is not checked, so that no key needs a valid second value."""
    copy = object.__new__(type(instance))
    value = changed(getattr(instance, path[0]), path[1:]) if path[1:] else 0.123
    vars(copy).update(vars(instance) | {path[0]: value})
    return copy


def identity_of(study):
    vars(study)["resolved"] = study
    return identity(describe(study))


@pytest.mark.parametrize("name", [name for name in study_keys() if name not in parts()])
def test_the_identity_changes_with_each_field_inside_it(name):
    study = studies_of([])[0].resolved
    other = changed(study, ("equation", "kernel", "dim") if name == "dim" else study_keys()[name].path)
    is_outside = name in OUTSIDE or f"{name.partition('.')[0]}." in OUTSIDE
    assert (identity_of(other) == identity_of(study)) == is_outside == (not identifies(name))


@pytest.mark.parametrize("group", parts())
def test_the_identity_changes_with_each_option_and_each_of_its_fields(jobs, group):
    study, path, identities = studies_of([])[0].resolved, study_keys()[group].path, []
    for option in Conf().options(group):
        maker = jobs(f"{group}={option}")[0].makers.get(group)
        part = maker and maker(**{each.key: each.value for each in Conf().read(f"{group}/{option}")[1:]})
        names = [each.name for each in dataclasses.fields(part) if each.init and each.name != "dim"] if part else []
        for variant in (part, *(changed(part, [name]) for name in names)):
            other = changed(study, path)
            vars(other.equation if path[1:] else other)[group] = variant
            identities.append(identity_of(other))
    assert len(set(identities)) == len(identities) >= 4


def test_every_field_is_a_key():
    keys = study_keys()
    for kind, path in [(cs.Equation, ("equation",)), (cs.Levels, ("levels",)), (cs.Level, ("reference",))]:
        assert {(*path, each.name) for each in dataclasses.fields(kind) if each.init} <= {k.path for k in keys.values()}
    for key in keys_of(FigureOptions, "figure").values():
        assert (keys[key.name].path, keys[key.name].default) == ((f"figure_{key.path[0]}",), key.default)


@pytest.mark.parametrize(("group", "option"), OPTIONS)
def test_a_file_of_conf_repeats_no_default(group, option):
    required = [
        key.path[0] for key in catalogue.option_keys(Conf(), group, option).values() if key.name.endswith("expr")
    ]
    assert [line.key for line in Conf().read(f"{group}/{option}") if line.key != "_target_"] == required


@pytest.fixture
def later_fields(monkeypatch):
    """The package as it would be with a field added to each of four dataclasses, and no other edit."""

    def extended(kind, *fields, doc=""):
        made = dataclasses.make_dataclass(kind.__name__, fields, bases=(kind,), frozen=True)
        made.__module__, made.__doc__ = kind.__module__, doc
        return made

    doc = "Parameters\n----------\nreaction : str\n    Added to\n    the drift.\n"
    equation = extended(cs.Equation, ("reaction", float | str | None, None), doc=doc)
    levels = extended(cs.Levels, ("shells", float | Sequence[float] | None, None))
    study = extended(
        cs.Study,
        ("equation", equation, field(metadata={"key": ""})),
        ("levels", levels, field(default_factory=levels)),
        ("measure", str, "point"),
    )
    monkeypatch.setattr(heat, "HeatKernel", extended(cs.HeatKernel, ("boundary", str, "none")))
    monkeypatch.setattr(study_module, "Study", study)
    monkeypatch.setattr(studies, "Study", study)
    catalogue.plain_keys.cache_clear()
    yield
    catalogue.plain_keys.cache_clear()


@pytest.mark.parametrize("words", ["", "reaction=none levels.shells=auto measure=Point kernel.boundary=none"])
def test_a_later_key_at_its_default_leaves_old_folders_alone(later_fields, words):
    config = describe(*studies_of(words.split()))
    assert RELEASED[identity(config)] == ""
    assert not {"reaction", "levels.shells", "measure", "kernel.boundary"} & dotted(config).keys()


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("reaction", "sin(y)+1", "sin(y)+1"),
        ("levels.shells", "2^3", 8),
        ("measure", "Quantile", "quantile"),
        ("kernel.boundary", "periodic", "periodic"),
    ],
)
def test_a_later_key_is_parsed_described_and_inside_the_identity(later_fields, convstudy, key, text, value):
    config = describe(*studies_of([f"{key}={text}"]))
    assert dotted(config)[key] == value
    assert identity(config) not in RELEASED
    assert describe(*studies_of(shlex.split(command(config))[2:])) == config
    assert dotted(yaml.safe_load(convstudy(f"run {key}={text} --cfg job").out))[key] == value
    assert key.rpartition(".")[2] in convstudy("--help").out


def test_a_later_key_has_its_help_and_is_refused_where_it_has_no_effect(later_fields, convstudy):
    assert "Added to the drift." in convstudy("help reaction").out
    assert "measure has no effect on simulate" in convstudy("simulate measure=quantile", status=2).err


def test_help_explains_keys_and_options(convstudy):
    assert "memory, in GB" in convstudy("help limits").out
    assert "noise.c=2, with noise=gamma" in convstudy("help noise=gamma").out
    assert "may change" in convstudy("help samples").out
    assert "may change" not in convstudy("help seed").out
    assert "Did you mean samples" in convstudy("help sampels", status=2).err


@dataclass(frozen=True)
class Typed:
    scale: float = 1
    count: "int" = 1
    on: bool = False
    word: str = "auto"
    kind: Literal["A", "b"] = "b"
    ends: tuple[float, float] = (0, 1)
    names: list[str] | None = None
    maybe: float | None = 1.0
    anything: object = None


@pytest.mark.parametrize(
    ("name", "text", "meant"),
    [
        ("scale", "2", 2.0),
        ("count", "1e3", 1000),
        ("on", "yes", True),
        ("word", "None", "None"),
        ("word", "010", "010"),
        ("kind", "A", "A"),
        ("ends", "[-1,1/2]", (-1.0, 0.5)),
        ("names", "[a,1]", ["a", "1"]),
        ("maybe", "none", None),
        ("anything", "[1/4,true,x]", (0.25, True, "x")),
    ],
)
def test_the_annotation_says_how_a_value_is_read(name, text, meant):
    (key,) = [key for key in fields_of(Typed) if key.name == name]
    assert repr(as_argument(key, read_value(key, text))) == repr(meant)


@pytest.mark.parametrize(("name", "text"), [("scale", "wide"), ("scale", "none"), ("count", "1.5"), ("on", "2")])
def test_a_value_against_the_annotation_is_refused(name, text):
    (key,) = [key for key in fields_of(Typed) if key.name == name]
    with pytest.raises(cs.InputError, match=name):
        as_argument(key, read_value(key, text))

"""Hydra's conventions, through the command line. `--cfg job --resolve` shows what a command has understood."""

import os
import subprocess
import sys
import time
from pathlib import Path

import hydra
import pandas as pd
import pytest
import yaml

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.report import display
from convstudy.storage.identity import dotted
from convstudy.study.conf_folder import CONF

SMALL = "levels.eps=[0.1,0.03] levels.radius=1.5 samples=20 sigma=constant p=1 workers=1"
GLOBAL = "# @package _global_\n"
FOLDER = {
    "study": "defaults: [noise: gamma, size: small, _self_]\nnoise: {c: 3}\nseed: 010\nhorizon: 1/4\nobserve.t: 1/4",
    "early": "defaults: [_self_, size: small]\nsamples: 7",
    "based": "defaults: [config, override noise: nig, _self_]",
    "template": "defaults: [_self_, noise: gamma, experiment: null, optional local: mine]",
    "plain": "noise: {name: gamma, c: 4}",
    "nested": "defaults: [study, _self_]\nSamples: 6\nname: no\nout: 2024_017",
    "packaged": "defaults: [cut@reference: near, cut: near, _self_]",
    "cut/far": "radius: 4",
    "selected": "drift: -2\nks: [1, 3]\ngaussian: ${oc.select:Drift,5}^2\nhorizon: ${oc.select:absent,${ks[1]}}",
    "chosen": "defaults: [noise: gamma]\nname: ${hydra:runtime.choices.noise}\nseed: ${oc.decode:'7'}",
    "size/small": GLOBAL + "samples: 10",
    "size/Very-Big": GLOBAL + "samples: 1e3",
    "levels/fine": "eps: [2^-8, 2^-9]",
    "cut/near": "# @package levels\nradius: 1.5",
    "noise/strong": "defaults: [gamma]\nc: 50",
    "experiment/mine": GLOBAL + "defaults: [override /noise: gamma, override /sigma: custom]\n"
    "noise: {c: 5}\nsigma: {expr: sin(y)+2}",
    "experiment/longer": GLOBAL + "defaults: [series]\nsamples: 9",
    "experiment/sized": GLOBAL + "defaults: [/size: small]",
    "experiment/old": "defaults: [override /noise: nig]\nnoise: {delta: 0.1}\nsweep: {seed: [1, 2]}",
    "swept": "hydra: {sweeper: {params: {seed: '1,2', +size: 'small,Very-Big', p: [1, 2]}}}\nseed: 5",
    "always": "hydra: {mode: MULTIRUN}",
    "own": "T: 1+1\nhorizon: ${T}\nobserve: {t: '${..horizon}/4'}\nname: to ${horizon}",
    "env": "seed: ${oc.env:STUDY_SEED}\nsamples: ${oc.env:STUDY_UNSET,${seed}}",
    "must": "samples: ???",
    "digits": 'j: "05"\nv: "1.10"\ndrift: 0.${j}\nout: r/${v}',
    "cased": "defaults: [own, _self_]\nt: 0.5",
}


def write(files, folder="mine"):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, f"{name}.yaml").write_text(text)


@pytest.fixture
def shown(convstudy):
    """Return the dotted config of each job."""
    write(FOLDER)
    return lambda line: [dotted(job) for job in yaml.safe_load_all(convstudy(f"run {line} --cfg job --resolve").out)]


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("+experiment=series", {"noise": "gamma", "noise.c": 10, "scheme": "bondesson"}),
        ("+experiment/paper=almost_sure", {"levels.n": [3, 4, 6, 9, 13, 20]}),
        ("experiment=series noise=tempered_stable", {"noise.c": 0.5, "noise.decay": 1}),
        ("experiment=series noise=strong -cd mine", {"noise.c": 50, "noise.decay": 2}),
        (f"--config {CONF}/experiment/series.yaml", {"noise": "gamma", "noise.c": 10}),
        ("--config-dir mine --config-name study", {"noise": "gamma", "noise.c": 3, "samples": 10, "seed": 10}),
        ("--config-dir=mine --config-name=study.yaml size=very_big", {"samples": 1000, "horizon": 0.25}),
        ("-cd mine -cn study noise=tempered_stable horizon=2", {"noise.c": 3, "noise.alpha": 0.4, "observe.t": 0.25}),
        ("-cd mine -cn study ~size ~noise.c ~observe", {"samples": "auto", "noise.c": 2, "observe.t": "auto"}),
        ("-cd mine -cn nested", {"noise.c": 3, "samples": 6, "seed": 10, "name": "no", "out": "2024_017"}),
        ("-cd mine -cn nested noise=cgmy ~size ~seed", {"noise": "cgmy", "noise.c": 3, "seed": 0}),
        ("-cd mine -cn nested size=Very-Big ~samples", {"samples": "auto"}),
        ("-cd mine +cut@reference=far", {"reference.radius": 4, "levels.radius": "auto"}),
        ("-cd mine -cn packaged cut@reference=far", {"reference.radius": 4, "levels.radius": 1.5}),
        ("hydra.searchpath=[file://mine] +size=small noise=strong", {"samples": 10, "noise.c": 50}),
        ("-cd mine -cn selected", {"gaussian": 4, "horizon": 3}),
        ("-cd mine -cn chosen noise=nig", {"name": "nig", "seed": 7}),
        ("experiment=paper/box_variance horizon=2", {"observe.t": 2}),
        ("-cd mine -cn study size=null", {"samples": "auto"}),
        ("-cd mine -cn study noise=nig ~noise.c", {"noise": "nig"}),
        ("-cd mine -cn study +experiment=mine", {"noise.c": 5, "sigma.expr": "sin(y)+2", "seed": 10}),
        ("-cd mine -cn early", {"samples": 10}),
        ("-cd mine -cn based", {"noise": "nig", "kernel": "heat"}),
        ("-cd mine -cn template experiment=symmetric", {"noise": "tempered_stable", "noise.symmetric": True}),
        ("-cd mine +levels=fine +cut=near", {"levels.eps": [1 / 256, 1 / 512], "levels.radius": 1.5}),
        ("-cd mine noise=strong noise.decay=3", {"noise.c": 50, "noise.decay": 3}),
        ("-cd mine +experiment=mine noise.c=6", {"noise": "gamma", "noise.c": 6}),
        ("-cd mine +experiment=mine noise=cgmy", {"noise": "cgmy", "noise.c": 5}),
        ("-cd mine +experiment=longer", {"noise.c": 10, "scheme": "bondesson", "samples": 9}),
        ("-cd mine size=Very-Big +experiment=sized", {"samples": 1000}),
        ("-cd mine -cn must samples=3", {"samples": 3}),
        ("-cd mine -cn digits", {"drift": 0.05, "out": "r/1.10"}),
        ("noise=nig out=runs/${noise.name}", {"out": "runs/nig"}),
        ("name=???", {"name": "???"}),
        ("name=${name}", {"name": "${name}"}),
        ("-cd mine -cn own", {"horizon": 2, "observe.t": 0.5, "name": "to 2"}),
        ("-cd mine -cn own T=4", {"horizon": 4, "observe.t": 1}),
        ("-cd mine -cn own horizon=8", {"observe.t": 2}),
        ("experiment=space ~levels.radius", {"levels.radius": "auto", "levels.eps": 0.01}),
        ("experiment=sweep_alpha ~noise.alpha noise.symmetric=true", {"noise.alpha": 0.4}),
        ("free_field=gaussian ~free_field ~experiment", {"free_field": "none"}),
        ("observe.t=${horizon}", {"observe.t": 1}),
        ("horizon=1+1 observe.t=[${horizon}/4,${horizon}]", {"observe.t": [0.5, 2]}),
        ("levels.eps=[0.1,0.01] reference.eps=${levels.eps[1]}/10", {"reference.eps": 0.001}),
        ("drift=-2 gaussian=${drift}^2", {"gaussian": 4}),
        ("noise=gamma noise.decay=2*${.c}", {"noise.decay": 4}),
        ("levels.radius=[2,3] observe.x=${levels.radius}", {"observe.x": [2, 3]}),
        ("+k=1+2 sigma=custom sigma.expr=${k}*y", {"sigma.expr": "(1+2)*y"}),
        (
            "+day=2024-11-12 'name=${day} ${noise} ${HOME} \\${seed}'",
            {"name": "2024-11-12 tempered_stable ${HOME} ${seed}"},
        ),
    ],
)
def test_composed_as_meant(shown, line, meant):
    (config,) = shown(line)
    assert {key: config[key] for key in meant} == meant


@pytest.mark.parametrize(
    ("line", "keys", "meant"),
    [
        ("-m horizon=1,2 observe.t=${horizon}/2", "observe.t", [0.5, 1]),
        ("-m +t=1,2 horizon=2*${t}", "horizon", [2, 4]),
        ("-m 'noise=glob(*gamma,exclude=gamma)'", "noise", ["variance_gamma"]),
        ("-m 'noise=glob(include=[g*,n*,c*],exclude=[cu*,co*])'", "noise", ["gamma", "nig", "cgmy"]),
        ("-m -cd mine +size=small,Very-Big seed=1,2", "samples seed", [10, 1, 10, 2, 1000, 1, 1000, 2]),
        ("-m -cd mine -cn study noise=gamma,cgmy", "noise noise.c", ["gamma", 3, "cgmy", 3]),
        ("-m -cd mine noise=gamma,strong", "noise.c", [2, 50]),
        ("-m +experiment=glob(s[ey]*)", "noise.c", [10, 0.25]),
        ("-cd mine experiment=old", "noise.delta seed", [0.1, 1, 0.1, 2]),
        ("-m -cd mine -cn swept seed=3", "samples p", [10, [1, 2], 1000, [1, 2]]),
        ("-cd mine -cn swept hydra.mode=MULTIRUN size=small", "seed", [1, 2]),
        ("-cd mine -cn always seed=3,4", "seed", [3, 4]),
        ("experiment=sweep_alpha noise=cgmy ~noise.symmetric", "noise.alpha", [0.2, 0.4, 0.6]),
        (f"--config {CONF}/experiment/paper/space.yaml", "sigma", ["constant", "tanh"]),
    ],
)
def test_swept_as_meant(shown, line, keys, meant):
    assert [config[key] for config in shown(line) for key in keys.split()] == meant


def test_own_groups_and_keys_label_a_sweep(convstudy):
    write(FOLDER)
    lines = convstudy("plan -m -cd mine +size=small,Very-Big +t=1,2 horizon=${t} p=1").out.splitlines()
    assert [line.split()[:2] for line in lines[:3]] == [["size", "own.t"], ["small", "1"], ["small", "2"]]


def test_a_users_config_yaml_is_the_primary_config(shown):
    write({"config": "samples: 5", "kernel/heat": "_target_: convstudy.HeatKernel\ndamping: 3"})
    (config,) = shown("-cd mine")
    assert (config["samples"], config["kernel.damping"]) == (5, 3)


def test_a_primary_config_can_extend_the_search_path(shown, monkeypatch):
    monkeypatch.setenv("SHARED", "shared")
    write({"config": "defaults: [length: long]\nhydra.searchpath: ['file://${oc.env:SHARED}']"})
    write({"length/long": GLOBAL + "horizon: 010"}, folder="shared")
    assert shown("-cd mine")[0]["horizon"] == 10


def test_a_module_of_the_users_may_register_a_resolver(shown, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine/doubling.py").write_text(
        "from omegaconf import OmegaConf\nfrom convstudy import HeatKernel\n"
        "OmegaConf.register_new_resolver('twice', lambda text: 2 * float(text), replace=True)"
    )
    write({"kernel/heat": "_target_: doubling.HeatKernel\ndamping: ${twice:${horizon}}"})
    assert shown("-cd mine horizon=3/2")[0]["kernel.damping"] == 3
    del sys.modules["doubling"]


def test_hydras_own_config_is_shown(convstudy):
    line = "run -m seed=1,2 hydra/launcher=joblib hydra.launcher.n_jobs=3 out=010"
    config = yaml.safe_load(convstudy(f"{line} --cfg hydra").out)["hydra"]
    assert (config["launcher"]["n_jobs"], config["sweep"]["dir"], config["mode"]) == (3, "010", "MULTIRUN")
    assert {"hydra", "noise"} <= yaml.safe_load(convstudy("run --cfg all").out).keys()


@pytest.mark.parametrize(
    "text",
    [
        "seed: ${oc.select:absent,${oc.env:STUDY_SEED}}",
        "k: oc.env\nseed: ${${k}:STUDY_SEED}",
        "k: [1]\nseed: ${k[${oc.env:STUDY_SEED}]}",
        "name: ${oc.env:STUDY_SEED}\nseed: ${name[0]}",
        "name: ${oc.env:STUDY_SEED}\nseed: ${name}",
        "hydra.run.dir: ${oc.env:STUDY_SEED}",
        "hydra.searchpath: [pkg://json]",
        "noise@kernel: gamma",
    ],
)
def test_a_config_file_has_no_way_to_the_environment(convstudy, monkeypatch, text):
    monkeypatch.setenv("STUDY_SEED", "8675309")
    Path("c.yaml").write_text(text)
    assert "8675309" not in convstudy("plan --config c.yaml --cfg job --resolve", status=2).err


def test_an_application_keeps_its_own_hydra():
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        Path("app.yaml").write_text("answer: 010")
        assert expand(parse_arguments(["experiment=series"])).jobs[0].values["noise"] == "gamma"
        assert hydra.compose("app").answer == 8


def test_what_has_no_effect_gets_a_note(convstudy):
    write(FOLDER)
    assert "No file of mine is used" in convstudy("plan -cd mine --cfg job").err
    ended = convstudy("plan -cd mine -cn swept --cfg job -p seed")
    assert (ended.out, "only with -m" in ended.err) == ("5\n", True)


def test_resolvers_read_the_environment_only_in_a_config_dir(shown, convstudy, monkeypatch):
    monkeypatch.setenv("STUDY_SEED", "010")
    (config,) = shown("-cd mine -cn env")
    assert (config["seed"], config["samples"]) == (10, 10)
    assert "not expanded" in convstudy("plan -cd mine --config mine/env.yaml", status=2).err
    assert shown("--config mine/own.yaml")[0]["observe.t"] == 0.5


def test_a_config_file_imports_nothing(convstudy):
    Path("marker.py").write_text("open('imported', 'w')")
    for text in ("kernel: {_target_: marker.K}", "sweep: {kernel._target_: [marker.K]}", "KERNEL.-TARGET-: marker.K"):
        Path("c.yaml").write_text(text)
        assert "is not read" in convstudy("plan --config c.yaml", status=2).err
    convstudy("plan kernel._target_=marker.K", status=2)
    assert not Path("imported").exists()


def test_a_config_file_may_be_a_pipe(shown):
    reader, writer = os.pipe()
    os.write(writer, b"seed: 3")
    os.close(writer)
    assert shown(f"--config /dev/fd/{reader}")[0]["seed"] == 3
    os.close(reader)


@pytest.mark.parametrize("command", ["run", "plan", "simulate"])
def test_the_printed_config_reads_back_and_nothing_is_written(convstudy, command):
    line = [
        "+t=3",
        "horizon=${t}",
        "observe.t=${horizon}/2",
        "observe.x=linspace(0,1/3,3)",
        "noise=custom",
        "name=null",
    ]
    text = convstudy(f"{command} {' '.join(line[: -1 if command == 'simulate' else None])} -c job").out
    config = yaml.safe_load(text)
    assert (config["observe"]["t"], config["samples"]) == ("${horizon}/2", 1 if command == "simulate" else "auto")
    assert ("p" in config) == (command != "simulate")
    assert not list(Path().iterdir())
    Path("c.yaml").write_text(text)
    assert convstudy(f"{command} --config c.yaml -c job").out == text
    assert convstudy(f"{command} --config c.yaml -c job --resolve -p observe").out.splitlines()[:2] == [
        "# @package observe",
        "t: 1.5",
    ]


def test_a_reference_gives_the_numbers_of_its_value(convstudy):
    for out, t in (("referred", "${horizon}/2"), ("written", "0.25")):
        convstudy(f"simulate horizon=1/2 observe.t={t} observe.x=0 levels.eps=0.1 levels.radius=2 hydra.run.dir={out}")
    assert pd.read_csv("referred/path.csv").equals(pd.read_csv("written/path.csv"))
    assert list(pd.read_csv("referred/path.csv")["t"]) == [0.25]


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(display, "write_study", lambda *_: None)
    monkeypatch.setattr(display, "write_sweep", lambda *_: None)


def test_hydras_folders(convstudy, undrawn):
    write({"config": "hydra:\n  run: {dir: 'runs/${now:%Y}/s${seed}'}\n  sweep: {dir: sweeps}"})
    convstudy(f"run -cd mine {SMALL} seed=4")
    assert cs.load(f"runs/{time.strftime('%Y')}/s4").samples == 20
    convstudy(f"run -cd mine {SMALL} out=typed")
    convstudy(f"run -cd mine -m {SMALL} seed=1,2")
    convstudy(f"run -m {SMALL} hydra.sweep.dir=at_${{now:%Y}}")
    assert {path.name for path in Path().iterdir()} == {"mine", "runs", "typed", "sweeps", time.strftime("at_%Y")}
    assert len(list(Path("sweeps/jobs").glob("*/errors.csv"))) == 2


def test_an_interrupted_run_is_resumed_in_the_folder_of_its_time(convstudy, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(cs.Study, "run", interrupt)
    ended = convstudy("run hydra.run.dir=${now:%Y} seed=1", status=1)
    assert ended.err.endswith(time.strftime("convstudy run seed=1 out=%Y\n"))


def test_a_launcher_is_taken_from_a_config_dir(convstudy):
    setup = "[module load a, \"echo 'b'\"]"
    launcher = f"hydra.launcher: {{setup: {setup}, mem_gb: 2}}"
    write({"config": f"defaults: [override hydra/launcher: submitit_slurm]\n{launcher}"})
    assert expand(parse_arguments(["-m", "-cd", "mine", "hydra.launcher.mem_gb=3"])).launcher == {
        "hydra/launcher": "submitit_slurm",
        "hydra.launcher.setup": r"['module load a','echo \'b\'']",
        "hydra.launcher.mem_gb": "3",
    }
    convstudy("plan -m -cd mine")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("--hydra-help", "first word"),
        ("run --info", "--cfg"),
        ("run -cp mine", "--config-dir"),
        ("run --cfg jobs", "job, hydra, all"),
        ("run hydra.searchpath=[file://absent]", "no folder"),
        ("run --resolve", "without --cfg job"),
        ("run -p 2", "p=VALUE"),
        ("run --cfg job -p nose", "not in the config"),
        ("report . --cfg job", "does not take --cfg"),
        ("-sc install=fish", "not supported"),
        ("run -cd absent", "not a folder"),
        ("run -cd mine -cn absent", "names no .yaml"),
        ("run -cd mine -cd mine", "takes one folder"),
        ("run hydra.job.chdir=true", "not supported"),
        ("run -m hydra/sweeper=optuna", "not supported"),
        ("run -m hydra.run.dir=a", "hydra.sweep.dir"),
        ("run hydra.sweep.dir=a", "Add -m"),
        ("run hydra.run.dir=a out=b", "Keep one"),
        ("run hydra.run.dir=", "one folder"),
        ("run hydra.run.dir=${hydra.job.num}", "no key"),
        ("run hydra.mode=RUN experiment=sweep_alpha", "no effect"),
        ("run -m seed=1,2 out=s${seed}", "one folder"),
        ("run +typo=1", "Unknown key typo"),
        ("run ~typo", "Unknown key typo"),
        ("run ~noise", "without a noise"),
        ("run -cd mine -cn study ~seed=3", "Write ~seed"),
        ("run -cd mine -cn study size=big", "size must be one of"),
        ("run -cd mine -cn cased", "T and t differ only in case"),
        ("run -cd mine -cn study noise=nig", "study.yaml, line 2: noise.c has no effect"),
        ("run -cd mine -cn own horizon=3 T=5", "Unknown key t"),
        ("run -cd mine -cn must", "samples=VALUE"),
        ("run -cd mine -cn env", "STUDY_SEED"),
        ("run -cd mine +size=smal", "Did you mean size=small"),
        ("run -cd mine -cn plain", "in the defaults list"),
        ("run horizon=${horzon}", "no key"),
        ("run horizon=${drift} drift=${horizon}", "refers to itself"),
        ("run horizon=${absent:1}", "absent"),
        ("run -m levels.eps=0.1,0.01 reference.eps=${levels.eps}/10", "levels.eps=[…]"),
    ],
)
def test_refused_on_the_command_line(convstudy, line, said):
    write(FOLDER)
    assert said in convstudy(line, status=2).err
    assert [path.name for path in Path().iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"config": "sampels: 3"}, "config.yaml, line 1: Unknown key sampels"),
        ({"config": "p: [0,5, 0,25]"}, "decimal commas"),
        ({"config": "seed: 1\n seed: 2"}, "config.yaml"),
        ({"config": "defaults: [config]"}, "includes itself"),
        ({"config": "defaults: [noise: gama]"}, "noise/gama"),
        ({"config": "defaults: [override noise: gama]"}, "noise/gama"),
        ({"config": "defaults: [noise: null]"}, "choose one noise"),
        ({"config": "defaults: [noise/gamma]"}, "choose one noise"),
        ({"config": "defaults: [override nose: gamma]"}, "override 'nose'"),
        ({"config": "defaults: [override hydra/sweeper: optuna]"}, "not supported"),
        ({"config": "defaults: [size: '???']", "size/a": ""}, "size=<OPTION>"),
        ({"config": "experiment: series"}, "defaults list"),
        ({"config": "hydra: {job: {chdir: true}}"}, "not supported"),
        ({"config": "defaults: [noise: nig]\nnoise._target_: convstudy.Gamma"}, "take the place of noise=nig"),
        ({"config": "defaults: [size: a]", "size/a": "samples: 3"}, "Unknown key size.samples"),
        ({"config": "defaults: [noise: a]", "noise/a": "name: gamma"}, "noise is a group"),
        ({"config": "defaults: [noise: a]", "noise/a": ""}, "names no class"),
        ({"config": "defaults: [noise: a]", "noise/a": "_target_: absent.Noise"}, "No module named 'absent'"),
        ({"hydra/launcher/joblib": "n_jobs: 1"}, "not supported"),
    ],
)
def test_refused_in_a_config_dir(convstudy, files, said):
    write(files)
    assert said in convstudy("plan -cd mine", status=2).err


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("si", ["simulate "]),
        ("run sam", ["samples="]),
        ("run noise=gamma noise.", ["noise.c=", "noise.decay="]),
        ("run +experiment=se", ["+experiment=series "]),
        ("run -m scheme=lepage,b", ["scheme=lepage,bondesson "]),
        ("run centered=t", ["centered=true "]),
        ("run -cd mine noise=st", ["noise=stable ", "noise=strong "]),
        ("run -m kernel.boundary=none,d", ["kernel.boundary=none,dirichlet "]),
        ("run measure=", ["measure=point ", "measure=quantile ", "measure=space ", "measure=weak "]),
        ("run kernel=fractional kernel.", ["kernel.damping=", "kernel.hurst="]),
        ("run -cd mine +siz", ["+size="]),
        ("run -cd mine -cn te", ["template "]),
        ("run sampels=3 --config-d", ["--config-dir "]),
        ("run --info se", ["seed="]),
        ("run --config ", []),
    ],
)
def test_completion(convstudy, monkeypatch, line, offered):
    write(FOLDER)
    monkeypatch.setenv("COMP_LINE", f"convstudy {line}")
    assert [word for word in convstudy("-sc query=bash").out.splitlines() if word] == offered


def test_completion_in_bash(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    script = """
        eval "$(convstudy -sc install=bash)"
        COMP_WORDS=(convstudy) COMP_WORDBREAKS=" =" COMP_LINE="convstudy run noise=ga seed=1" COMP_POINT=22
        _convstudy; echo "${COMPREPLY[@]}"
        eval "$(convstudy -sc uninstall=bash)"; complete -p
    """
    assert subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=True).stdout == "gamma \n"


def test_a_file_that_hydra_would_not_find_gets_a_notice(convstudy):
    write(FOLDER)
    Path("mine/config.yml").write_text("seed: 1")
    assert "config.yml is not read" in convstudy("run -cd mine +size=small --cfg job").err


def test_a_class_that_is_named_in_place_is_not_shown_under_another_name(convstudy):
    write({"config": "kernel: {_target_: convstudy.CauchyKernel}"})
    kernel = yaml.safe_load(convstudy("run -cd mine --cfg job").out)["kernel"]
    assert kernel == {"_target_": "convstudy.CauchyKernel", "diffusivity": 1, "damping": 0}

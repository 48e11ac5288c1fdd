"""run, plan, simulate and report on a single study."""

import json
import math
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

import convstudy as cs
from convstudy.cli.main import main
from convstudy.config import catalogue
from convstudy.config.studies import studies_of
from convstudy.report import display
from convstudy.storage.text_files import to_yaml
from convstudy.study.conf_folder import parts
from convstudy.study.description import command, describe

SMALL = "levels.eps=[0.1,0.03,0.01,0.003] levels.radius=2 samples=60 p=1 workers=1"
NAME = "=<b> ${oc.env:HOME} 5%_é"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "résultats 1"
    assert main(["run", *SMALL.split(), f"name={NAME}", f"out={folder}"]) == 0
    return folder


def test_run_gives_what_python_gives(stored):
    equation = cs.Equation(kernel=cs.HeatKernel(dim=1), noise=cs.TemperedStable(c=0.5, alpha=0.4, decay=1.0))
    result = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.03, 0.01, 0.003], radius=2), p=1, samples=60).run(
        workers=1
    )
    assert list(pd.read_csv(stored / "errors.csv")["error"]) == pytest.approx(list(result.errors["error"]), rel=1e-13)
    assert cs.load(stored).name == NAME


@pytest.mark.slow
def test_the_stored_config_repeats_the_run_in_a_new_folder(convstudy, stored):
    ended = convstudy(f"run --config '{stored}/config.yaml' workers=1")
    (folder,) = Path("outputs").iterdir()
    for name in ("errors.csv", "config.yaml"):
        assert (folder / name).read_bytes() == (stored / name).read_bytes()
    named = dict(line.split(": ") for line in ended.out.splitlines()[-3:])
    assert all(Path(named[what]).is_file() for what in ("Figure", "Table", "Report"))
    assert "\r" not in ended.err  # no progress bar off a terminal


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "experiment=joint",
        "noise=compound_poisson noise.jumps=uniform",
        "scheme=lepage dim=2 observe.x=grid(-0.5,0.5,2) observe.t=[0.5,1] fit.levels=[2,3,4]",
        "sigma=custom sigma.expr=max(sin(y),0) initial=cos(x) free_field=gaussian limits.atoms=1e5",
        "kernel=wave free_term=1+t",
    ],
)
def test_a_config_and_its_command_read_back(line):
    config = describe(*studies_of(line.split()))
    Path("config.yaml").write_text(to_yaml(config), "utf-8")
    assert describe(*studies_of(["--config", "config.yaml"])) == config
    assert describe(*studies_of(shlex.split(command(config))[2:])) == config


def test_the_defaults_are_those_of_python():
    equation = cs.Equation(kernel=cs.HeatKernel(), noise=cs.TemperedStable(c=0.5, alpha=0.4, decay=1.0))
    assert describe(*studies_of([])) == describe(cs.Study(equation))


@pytest.mark.parametrize("line", [f"run {SMALL} seed=1", f"plan {SMALL} seed=1", "run -m seed=1,2", "simulate"])
def test_a_folder_of_something_else_is_left_alone(convstudy, stored, line):
    Path("mine").mkdir()
    Path("mine/errors.csv").write_text("precious")
    for folder in (stored, Path("mine")):
        before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
        assert "out=" in convstudy(f"{line} 'out={folder}'", status=2).err
        assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


@pytest.mark.slow
def test_report_refits_without_simulating(convstudy, stored, monkeypatch):
    monkeypatch.delattr("convstudy.study.study.Study.run")
    convstudy(f"report '{stored}' fit.levels=[1,2] figure.width=5 figure.dpi=80 out=refit")
    assert imread("refit/figures/errors.png").shape[1] == 400
    assert cs.load("refit").config["figure"] == {"width": 5, "font_size": 7.5, "dpi": 80}
    assert list(pd.read_csv("refit/errors.csv")["error"]) == list(pd.read_csv(stored / "errors.csv")["error"])
    refitted = cs.load(stored).refit(levels=[1, 2])
    assert list(pd.read_csv("refit/rates.csv")["rate"]) == pytest.approx(list(refitted.rates["rate"]), rel=1e-13)
    assert list(pd.read_csv("refit/rates.csv")["rate"]) != list(pd.read_csv(stored / "rates.csv")["rate"])
    assert Path("refit/report.html").is_file()


def test_plan_prints_the_plan_and_writes_nothing(convstudy):
    assert convstudy(f"plan {SMALL} out=later").out.strip() == str(studies_of(SMALL.split())[0].plan()).strip()
    assert not list(Path().iterdir())


def test_simulate_solves_for_given_atoms(convstudy):
    def heat(t, x):
        return math.exp(-(x**2) / (4 * t)) / math.sqrt(4 * math.pi * t)

    Path("a.csv").write_text("Z;T;X\n3;0,5;-0,25\n2;0,25;0,5\n")
    convstudy("simulate atoms_file=a.csv sigma=linear observe.t=1 observe.x=0 out=own")
    expected = 1 + 2 * heat(0.75, 0.5) + 3 * heat(0.5, 0.25) * (1 + 2 * heat(0.25, 0.75))
    assert list(pd.read_csv("own/path.csv")["y"]) == [pytest.approx(expected, rel=1e-12)]


def test_simulated_atoms_can_be_given_back(convstudy):
    points = "observe.t=[0.5,1] observe.x=linspace(-1,1,3)"
    convstudy(f"simulate levels.eps=0.05 levels.radius=2 samples=2 {points} out=sampled")
    convstudy(f"simulate atoms_file=sampled/atoms.csv {points} out=given")
    sampled, given = pd.read_csv("sampled/path.csv"), pd.read_csv("given/path.csv")
    assert (len(sampled), len(given)) == (12, 6)
    assert list(given["y"]) == pytest.approx(list(sampled.query("path == 0")["y"]), rel=1e-12)
    assert pd.read_csv("sampled/atoms.csv")["z"].min() > 0.05
    convstudy(f"simulate levels.eps=0.05 levels.radius=2 samples=2 {points} seed=1 out=sampled", status=2)


def test_simulate_prints_the_mean_with_its_error_and_stores_its_level(convstudy):
    ended = convstudy("simulate observe.t=1 observe.x=0 samples=50 accuracy=0.05 out=sampled")
    y, level = pd.read_csv("sampled/path.csv")["y"], json.loads(Path("sampled/simulation.json").read_text())["level"]
    assert f"mean is {y.mean():.6g}, with a standard error of {y.sem():.2g}" in ended.out
    keys = " ".join(f"levels.{key}={value}" for key, value in level.items())
    convstudy(f"simulate observe.t=1 observe.x=0 samples=50 {keys} out=again")
    assert list(pd.read_csv("again/path.csv")["y"]) == list(y)


def test_an_interruption_says_how_to_go_on(convstudy, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("convstudy.study.study.Study.run", interrupt)
    ended = convstudy("run samples=60", status=1)
    (folder,) = Path("outputs").iterdir()
    assert f"convstudy run samples=60 out={folder}" in ended.err


@pytest.mark.parametrize("command", ["run", "run -m seed=1,2"])
def test_a_long_run_is_announced_before_it_starts(convstudy, monkeypatch, command):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("convstudy.study.study.Study.run", interrupt)
    assert "days on one core" in convstudy(f"{command} dim=4 levels.eps=[1e-10,1e-11]", status=1).err
    assert "on one core" not in convstudy(command, status=1).err


def test_an_old_report_is_gone_if_drawing_the_new_one_is_interrupted(convstudy, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    convstudy(f"run {SMALL} out=study")
    Path("study/figures/mine.png").touch()
    monkeypatch.setattr(display, "study_charts", interrupt)
    convstudy(f"run {SMALL} fit.tolerance=0.3 out=study", status=1)
    assert not Path("study/report.html").exists()
    assert [path.name for path in Path("study").glob("*/*.p??")] == ["mine.png"]


def test_a_full_disk_is_a_message(convstudy, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "full" in convstudy(f"run {SMALL}", status=1).err


def test_help_fits_two_screens_and_names_every_key(convstudy):
    text = convstudy("--help").out
    assert len(text.splitlines()) <= 60
    assert all(key in text for key in [*catalogue.plain_keys(), *parts()])


@pytest.mark.slow
def test_an_ascii_terminal_and_a_closed_pipe():
    line = [sys.executable, "-m", "convstudy", "plan", "name=ε→é"]
    narrow = subprocess.run(line, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True)
    assert b"A5" in narrow.stdout
    reader, writer = os.pipe()
    os.close(reader)
    unread = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (unread.returncode, unread.stderr) == (0, b"")

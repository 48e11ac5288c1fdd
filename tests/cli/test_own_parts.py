"""A kernel or a noise of the user's: one class in a .py file, and one YAML file in their own folder."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.integrate import quad
from scipy.special import erf

import convstudy as cs
from convstudy.report import display
from convstudy.run import local, runner as running
from convstudy.run.worker import usable_cores
from convstudy.storage.batches import split
from convstudy.storage.fingerprint import fingerprint
from convstudy.storage.identity import identity
from convstudy.storage.manifest import read_manifest
from convstudy.study.description import describe

SOURCE = """
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from convstudy.model.kernels.base import IsotropicKernel
from convstudy.model.noises.base import Noise

@dataclass(frozen=True)
class Laplace(IsotropicKernel):
    dim: int = 1
    width: float = 1.0
    Height: float = 1.0
    name = "laplace"
    critical_p = np.inf

    def formula(self):
        width, height = self.width, self.Height
        return lambda lag, r2: height * np.exp(-lag - np.sqrt(r2) / width)

@dataclass(frozen=True)
class Bell(Noise):
    name = "bell"
    alpha: float = 0.5

    def density(self, z):
        return 0.25 * np.abs(z) ** (-1 - self.alpha) * np.exp(-np.square(z))
"""
SMALL = "-cd mine kernel=laplace levels.eps=[0.1,0.03] levels.radius=2 samples=20 sigma=constant p=1 estimator=plain"


@pytest.fixture(autouse=True)
def own_folder(in_empty_folder, monkeypatch):
    for name, text in {
        "own_parts.py": SOURCE,
        "kernel/laplace.yaml": "_target_: own_parts.Laplace\nHeight: 2",
        "noise/bell.yaml": "_target_: own_parts.Bell",
    }.items():
        Path("mine", name).parent.mkdir(exist_ok=True, parents=True)
        Path("mine", name).write_text(text)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(display, "write_study", lambda *_: None)
    yield
    sys.modules.pop("own_parts", None)


def classes():
    sys.path.append(str(Path("mine").resolve()))
    return __import__("own_parts")


def in_python(width):
    equation = cs.Equation(cs.CustomKernel(f"2 * exp(-lag - r / {width})"), cs.TemperedStable(), cs.Constant())
    levels = cs.Levels(eps=[0.1, 0.03], radius=2)
    return list(cs.Study(equation, levels=levels, p=1, samples=20, estimator="plain").run(workers=1).errors["error"])


@pytest.mark.parametrize("place", ["mine", "."])
def test_simulate_solves_with_it(convstudy, place):
    Path("mine/own_parts.py").rename(Path(place, "own_parts.py"))
    Path("a.csv").write_text("t,x,z\n0.25,0.5,3\n")
    convstudy("simulate -cd mine kernel=laplace kernel.width=1/4 atoms_file=a.csv sigma=constant observe.t=1 out=s")
    assert list(pd.read_csv("s/path.csv")["y"]) == [pytest.approx(1 + 3 * 2 * np.exp(-0.75 - 2), rel=1e-12)]


def test_its_keys_are_listed_and_checked(convstudy):
    assert "laplace(width,height)" in convstudy("--help -cd mine").out
    assert "takes kernel.width, kernel.height" in convstudy(f"plan {SMALL} kernel.damping=1", status=2).err
    assert "Did you mean kernel.width" in convstudy(f"plan {SMALL} kernel.widht=1", status=2).err
    assert "A5" in convstudy("plan -cd mine noise=bell noise.alpha=0.3 kernel=laplace dim=2").out


def test_a_mistake_in_its_module_is_a_message(convstudy):
    Path("mine/own_parts.py").write_text("import numpy as np\nnp.nothing")
    assert "laplace.yaml, line 1: _target_ own_parts.Laplace cannot be imported" in convstudy(f"plan {SMALL}", 2).err


@pytest.mark.slow
def test_a_run_resumes_until_the_class_is_edited(convstudy):
    line = f"run {SMALL} workers=1 out=s kernel.width"
    convstudy(f"{line}=2 samples=10")
    stored = yaml.safe_load(Path("s/config.yaml").read_text())["kernel"]
    assert (stored["name"], stored["width"], stored["Height"]) == ("laplace", 2, 2)
    subprocess.run([sys.executable, "-B", "-m", "convstudy", *f"{line}=2.0".split()], check=True, capture_output=True)
    assert read_manifest(Path("s"))["timings"]["reused"] == 10
    assert list(cs.load("s").errors["error"]) == pytest.approx(in_python(2), rel=1e-12)
    assert "different study" in convstudy(f"{line}=3", status=2).err

    Path("mine/own_parts.py").write_text(SOURCE.replace("-lag", "-2 * lag"))
    del sys.modules["own_parts"]
    assert "kernel is another" in convstudy(f"{line}=2", status=2).err
    del sys.modules["own_parts"]
    convstudy("report s")
    assert "own_parts" not in sys.modules


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_a_sweep_over_its_keys(convstudy, monkeypatch, launcher):
    calls = []
    monkeypatch.setattr(cs, "report", lambda results, out, labels, **_: calls.append((results, labels)))
    for _ in range(2):
        convstudy(f"run -m {SMALL} kernel.width=0.5,2 hydra/launcher={launcher} out=s")
    results, labels = calls[-1]
    assert labels == [{"kernel.width": 0.5}, {"kernel.width": 2}]
    assert [result.timings["computed"] for result in results] == [0, 0]
    assert {identity(result.config)[:12] for result in results} == {path.stem for path in Path("s/jobs").glob("*.json")}
    for result, width in zip(results, (0.5, 2), strict=True):
        assert list(result.errors["error"]) == pytest.approx(in_python(width), rel=1e-12)


@pytest.mark.slow
@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_worker_processes_get_it(convstudy, monkeypatch):
    submitted, submit = [], local.ProcessPoolExecutor.submit

    def noting(pool, *arguments):
        submitted.append(submit(pool, *arguments))
        return submitted[-1]

    monkeypatch.setattr(local, "LONG_RUN", 0.0)
    monkeypatch.setattr(local.ProcessPoolExecutor, "submit", noting)
    monkeypatch.setattr(running, "split", lambda paths, size: split(paths, 1))
    convstudy(f"run {SMALL} workers=2 out=s")
    assert submitted and not any(future.exception() for future in submitted)
    assert list(cs.load("s").errors["error"]) == pytest.approx(in_python(1), rel=1e-12)


def test_what_was_computed_before_is_no_part_of_the_identity():
    own = classes()
    kernel, noise = own.Laplace(width=2.0), own.Bell()
    fresh = fingerprint(kernel), fingerprint(noise)
    study = cs.Study(cs.Equation(kernel, noise), levels=cs.Levels(eps=[0.1, 0.03], radius=2), p=1)
    str(study.plan())
    kernel.integral(1.0, 0.5, [0.0])
    config = describe(study)
    assert (config["kernel"]["fingerprint"], config["noise"]["fingerprint"]) == fresh
    # Folders from before its keys were shown have the same identity.
    unshown = {key: value for key, value in config["kernel"].items() if key not in ("width", "Height")}
    assert identity(config | {"kernel": unshown}) == identity(config)


DOWNWIND = """
import math
from dataclasses import dataclass
import convstudy as cs

@dataclass(frozen=True)
class Downwind(cs.Kernel):
    dim: int = 1
    wind: float = 1.0
    name = "downwind"
    critical_p, nonnegative = math.inf, True

    def formula(self):
        wind = self.wind
        return lambda t, x, s, y: math.exp(-((x - y - wind * (t - s)) ** 2))
"""


def test_a_kernel_that_is_not_isotropic_runs_compiled(convstudy):
    Path("mine/own_parts.py").write_text(DOWNWIND)
    Path("mine/kernel/downwind.yaml").write_text("_target_: own_parts.Downwind")
    keys = "kernel=downwind kernel.wind=2 noise=gamma sigma=constant levels.eps=[0.3,0.1] reference.eps=0.01"
    ended = convstudy(f"run -cd mine {keys} levels.radius=1 observe.x=[-0.5,0.5] p=1 samples=400 workers=1 out=s")
    assert "could not be compiled" not in ended.err
    points = pd.read_csv("s/points.csv")

    def mass(x):
        return quad(lambda lag: erf(1 + x - 2 * lag) + erf(1 - x + 2 * lag), 0, 1)[0] * np.sqrt(np.pi) / 2

    expected = [mass(row.x1) * (np.exp(-0.02) - np.exp(-2 * row.eps)) for row in points.itertuples()]
    assert expected[1] > 1.5 * expected[0]  # the wind tells the two sides apart
    assert list(points.exact) == pytest.approx(expected, rel=1e-6)
    assert (abs(points.error - expected) < points.ci_high - points.ci_low).all()

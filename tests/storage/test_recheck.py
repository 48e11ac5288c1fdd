"""A folder is resumed only if its paths come out the same today."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from toy_study import CONFIG, RECORD, Toy, run

import convstudy as cs
from convstudy.cli import report
from convstudy.paths.simulator import PathSimulator
from convstudy.run.runner import run_paths
from convstudy.storage import store
from convstudy.storage.recheck import Recheck

CHANGED = r"comes out differently.*a file.*another out"


def contents(folder="out"):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def write_number(number):
    Path("number.txt").write_text(str(number))


def read_number():
    return float(Path("number.txt").read_text())


@dataclass(frozen=True)
class FileKernel(cs.IsotropicKernel):
    dim: int = 1
    name = "from_file"
    critical_p = np.inf

    def formula(self):
        height = read_number()
        return lambda lag, r2: height * np.exp(-lag - r2)


def equation(rate=3.0):
    return cs.Equation(FileKernel(), cs.CompoundPoisson(rate=rate), cs.Linear())


def study(samples):
    return cs.Study(equation(), levels=cs.Levels(radius=[1, 2]), p=1, samples=samples, estimator="plain")


def run_study(samples):
    study(samples).run(workers=1, out="out", report=False)


def run_grid_study(samples):
    on_box = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma(), free_term=lambda t, x: read_number() + 0 * t)
    levels = cs.Levels(cells=[4, 8], eps=0.1)
    cs.Study(on_box, levels=levels, p=1, samples=samples, method="spectral").run(workers=1, out="out", report=False)


def run_sweep(samples):
    cs.sweep(study(samples), {"seed": range(samples // 10)}, workers=1, out="out", report=False)


def run_simulation(samples):
    keys = {"level": cs.Level(radius=2), "observe_t": 1, "observe_x": 0, "workers": 1, "report": False}
    cs.simulate(equation(), samples=samples, out="out", **keys)


def run_estimate(samples):
    scaled = cs.Equation(cs.HeatKernel(), cs.Gamma(), 1.0, free_term=lambda t, x: read_number() + 0 * t)
    cs.estimate(scaled, tolerance=2 / samples, workers=1, out="out", report=False)


@pytest.mark.parametrize("command", [run_study, run_grid_study, run_sweep, run_simulation, run_estimate])
def test_a_number_that_changed_in_a_file_is_refused_and_the_folder_kept(command):
    write_number(0.5)
    command(10)
    before = contents()
    write_number(0.5001)
    for samples in (10, 20):
        with pytest.raises(cs.InputError, match=CHANGED):
            command(samples)
        assert contents() == before
    write_number(0.5)
    command(20)
    assert contents() != before


def test_the_command_refuses_a_sweep_before_it_changes_the_tables(convstudy, monkeypatch):

    line, solve = "run -m seed=1,2 samples=5 p=1 levels.eps=[0.1,0.03] workers=1 out=out", PathSimulator.__call__
    monkeypatch.setattr(report, "merge", lambda *_, **__: True)
    convstudy(line)
    before = contents()
    monkeypatch.setattr(PathSimulator, "__call__", lambda *given: (it := solve(*given)) | {"weight": it["weight"] + 1})
    assert "With seed=1: out=" in convstudy(line, status=2).err
    assert contents() == before


@dataclass(frozen=True)
class RareJumps:
    """Only path 57 has a jump, and so shows the kernel's height."""

    height: float
    batch_size: int = 20

    def prepare(self):
        return ()

    def __call__(self, first, count):
        paths = np.arange(first, first + count)
        return {"path": paths, "y": 1 + self.height * np.outer(paths == 57, [1.0, 2.0])}


@pytest.mark.parametrize("batch_size", [1, 20, 100])
def test_the_one_path_with_a_jump_is_found(batch_size):
    run(RareJumps(1.0, batch_size), samples=100, out="out")
    run(RareJumps(1.0 + 1e-12, batch_size), samples=100, out="out")
    with pytest.raises(cs.InputError, match="number 57"):
        run(RareJumps(1.0 + 1e-6, batch_size), samples=100, out="out")


@dataclass(frozen=True)
class Shifted(Toy):
    def __call__(self, first, count):
        batch = super().__call__(first, count)
        return batch | {"value": batch["value"] + 1}


@pytest.mark.parametrize("samples", [5, 35])
def test_a_refusal_keeps_a_damaged_batch_and_sees_paths_beyond_the_wanted_ones(samples):
    run(out="out")
    min(Path("out/store").glob("*.npz")).write_bytes(b"cut")
    before = contents()
    with pytest.raises(cs.InputError, match=CHANGED):
        run(Shifted(), samples=samples, out="out")
    assert contents() == before


def test_a_result_is_not_saved_among_other_paths():
    run(out="out")
    before = contents()
    with pytest.raises(cs.InputError, match=CHANGED):
        store.write("out", run_paths(Shifted(), CONFIG, lambda: RECORD, 50, workers=1))
    assert contents() == before


def test_overflow_and_a_difference_within_its_numerical_error_are_no_change():
    def batch(reference, difference):
        values = {"reference": [reference], "difference": [[difference]], "uncertainty": [[1e-15]]}
        return {"path": np.array([0])} | {key: np.array(rows) for key, rows in values.items()}

    recheck = Recheck()
    recheck.see(batch([1.0, np.nan], 1e-16))
    recheck.compare(batch([1.0, np.inf], -2e-16), Path("out"))
    for changed in (batch([1.0, 2.0], 1e-16), batch([1.1, np.nan], 1e-16), batch([1.0, np.nan], 1e-12)):
        with pytest.raises(cs.InputError, match=CHANGED):
            recheck.compare(changed, Path("out"))

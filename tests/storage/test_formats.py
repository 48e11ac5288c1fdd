"""A stored result of each format version opens, whole. The folders in formats/ are never remade."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convstudy as cs
from convstudy.cli.main import main
from convstudy.storage.manifest import FORMAT_VERSION

VERSIONS = range(1, FORMAT_VERSION + 1)


def copied(name):
    return Path(shutil.copytree(Path(__file__).with_name("formats") / name, "stored"))


@pytest.fixture(params=VERSIONS)
def folder(request):
    return copied(str(request.param)).resolve()


def test_loading_gives_the_tables_that_were_stored(folder):
    result = cs.load(folder)
    for name in ("errors", "points", "rates"):
        stored = pd.read_csv(folder / f"{name}.csv")
        assert set(stored) <= set(getattr(result, name))
        # Intervals come from NumPy's random streams, which it may change.
        numbers = [column for column in stored.select_dtypes("number").dropna(axis=1) if "ci_" not in column]
        assert getattr(result, name)[numbers].to_numpy() == pytest.approx(stored[numbers].to_numpy(), rel=1e-9)
    assert result.differences.path.nunique() == result.samples == 120


@pytest.mark.slow
def test_the_report_is_drawn_again(folder):
    assert main(["report", str(folder)]) == 0
    assert "Format" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_report_does_not_outlive_its_numbers(folder):
    result = cs.load(folder)
    result.save(folder)
    before = (folder / "report.html").read_bytes()
    result.refit(tolerance=0.9).save(folder, report=False)
    assert (folder / "report.html").read_bytes() != before


@pytest.mark.parametrize("version", VERSIONS)
def test_a_simulation_opens_and_is_extended(version, convstudy):
    folder = copied(f"{version}-simulation")
    paths, atoms = (pd.read_csv(folder / name) for name in ("path.csv", "atoms.csv"))
    simulation = cs.load(folder)
    pd.testing.assert_frame_equal(simulation.paths, paths)
    pd.testing.assert_frame_equal(simulation.atoms, atoms)
    assert simulation.field.sel(path=2, t=0.5, x1=-1) == pytest.approx(paths["y"].iloc[-1])
    keys = "noise=gamma levels.eps=0.1 levels.radius=2 observe.t=[1,0.5] observe.x=[0,0.5,-1] out=stored"
    if version == 1:
        assert "holds other files" in convstudy(f"simulate {keys} samples=3", 2).err
        pd.testing.assert_frame_equal(cs.load(folder).paths, paths)
        return
    assert "different simulation" in convstudy(f"simulate {keys} samples=3 seed=1", 2).err
    for samples in (3, 5):
        convstudy(f"simulate {keys} samples={samples}")
    pd.testing.assert_frame_equal(cs.load(folder).paths[: len(paths)], paths, rtol=1e-9)
    assert len(cs.load(folder).field) == 5


def test_a_sweep_opens():
    folder = copied("1-sweep")
    stored, swept = pd.read_csv(folder / "errors.csv"), cs.load(folder)
    assert list(swept.jobs["status"]) == ["done", "done", "done", "skipped"]
    assert set(stored) <= set(swept.errors)
    np.testing.assert_allclose(swept.errors["error"], stored["error"], rtol=1e-9)


@pytest.mark.parametrize("kind", ["weak", "space", "grid"])
def test_a_study_of_another_measure_or_method_opens(kind):
    folder = copied(f"2-{kind}")
    stored, result = pd.read_csv(folder / "errors.csv"), cs.load(folder)
    assert set(stored) <= set(result.errors)
    for column in ("error", "step_error", "exact"):
        np.testing.assert_allclose(result.errors[column], stored[column], rtol=1e-9)


def test_an_estimate_opens_and_is_extended(convstudy):
    folder = copied("2-estimate")
    values, levels = (pd.read_csv(folder / name) for name in ("estimate.csv", "levels.csv"))
    found = cs.load(folder)
    for stored, loaded in ((values.drop(columns="flag"), found.values), (levels, found.levels)):
        pd.testing.assert_frame_equal(loaded[list(stored)], stored, rtol=1e-9, check_dtype=False)
    convstudy("estimate noise=gamma quantity='[y,y>2]' small_jumps=drop tolerance=0.015 out=stored")
    assert cs.load(folder).timings["reused"] == 0  # its sums are of paths of another kind
    assert (cs.load(folder).values.std_error < found.values.std_error).all()

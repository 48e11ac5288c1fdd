"""Folders of format 1 open, but do not resume: their estimator has changed since."""

import shutil
from pathlib import Path

import pytest

import convstudy as cs
from convstudy.config.studies import studies_of

LINEAR = "noise.c=3 noise.symmetric=true sigma=linear p=2 levels.eps=[1,0.5] levels.radius=4"


def copy(name, to):
    return Path(shutil.copytree(Path(__file__).with_name("formats") / name, to))


def resume(words, folder, samples):
    return studies_of([*words.split(), f"samples={samples}"])[0].run(workers=1, out=folder, report=False)


@pytest.mark.parametrize("has_record", [True, False])
def test_a_run_on_a_folder_of_format_1_is_refused_and_changes_nothing(tmp_path, has_record):
    folder = copy("1-linear", tmp_path / "stored")
    if not has_record:
        (folder / "store" / "record.json").unlink()
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    with pytest.raises(cs.InputError, match="holds paths of format 1"):
        resume(LINEAR, folder, 120)
    assert before == {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("kernel", [cs.HeatKernel, type("Mine", (cs.HeatKernel,), {})])
def test_a_folder_that_cannot_be_looked_into_is_refused_with_its_cause(kernel, tmp_path):
    study = cs.Study(cs.Equation(kernel(), cs.Gamma()), cs.Truncation(), cs.Levels(eps=[0.1, 0.01]), samples=4)
    with pytest.raises(cs.InputError, match="cannot be used: File name too long"):
        study.run(workers=1, out=tmp_path / ("x" * 300))

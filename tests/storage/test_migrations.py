"""Folders with paths of format 1 open, but do not resume: their estimator has changed since.

formats/2-inherited is formats/1-past after an earlier version added 40 paths to its 100, and wrote errors.csv.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import convstudy as cs
from convstudy.config.studies import studies_of
from convstudy.storage.batches import cut
from convstudy.storage.store import read_record
from convstudy.study.result import Result

LINEAR = "noise.c=3 noise.symmetric=true sigma=linear p=2 levels.eps=[1,0.5] levels.radius=4"
PAST = (
    "stationary=true kernel.damping=1 noise=compound_poisson noise.rate=0.5 noise.jumps=constant sigma=linear p=1 "
    "levels.past=[8,12] levels.radius=5.66"
)


def copy(name, to):
    return Path(shutil.copytree(Path(__file__).with_name("formats") / name, to))


def resume(words, folder, samples):
    return studies_of([*words.split(), f"samples={samples}"])[0].run(workers=1, out=folder, report=False)


def test_format_1_has_no_total_errors_and_says_so(tmp_path):
    result = cs.load(copy("1-linear", tmp_path / "stored"))
    assert result.errors.error.notna().all() and result.errors.total_error.isna().all()
    assert sum("without a forecast" in note for note in result.refit(tolerance=0.2).notes) == 1


def test_mixed_paths_give_the_stored_errors_and_keep_the_limits_of_both_estimators(tmp_path):
    folder = copy("2-inherited", tmp_path / "stored")
    result, stored = cs.load(folder), pd.read_csv(folder / "errors.csv")
    assert result.errors.error.to_numpy() == pytest.approx(stored.error.to_numpy(), rel=1e-12)
    # The present estimator alone needs 100 paths here, and the earlier one over 300.
    assert (set(result.errors.flag), set(result.errors.estimator)) == ({"long chains"}, {"plain+planted"})
    assert "0 to 99 come from the plain estimator of an earlier version, and the other 40" in result.notes[-1]
    first = Result(result.config, read_record(folder), cut(result.path_values, range(60)), None, {})
    assert set(first.errors.estimator) == {"plain"} and "0 to 59 come from" in first.notes[-1]


@pytest.mark.parametrize(("name", "words"), [("1-linear", LINEAR), ("2-inherited", PAST)])
def test_a_saved_copy_opens_alike_and_is_not_resumed_either(tmp_path, name, words):
    folder, saved = copy(name, tmp_path / "stored"), tmp_path / "saved"
    result = cs.load(folder)
    result.refit(tolerance=0.2).save(saved, report=False)
    pd.testing.assert_frame_equal(cs.load(saved).errors, result.errors)
    assert cs.load(saved).notes == result.notes
    for out in (folder, saved):
        with pytest.raises(cs.InputError, match="holds paths of format 1"):
            resume(words, out, 200)


def test_a_record_of_format_2_that_lacks_later_keys_resumes(tmp_path):
    folder = copy("2", tmp_path / "stored")
    words = f"--config {folder / 'config.yaml'}"
    resumed, fresh = resume(words, folder, 150), resume(words, None, 150)
    assert resumed.timings["computed"] == 30
    for column in ("error", "total_error"):
        assert resumed.errors[column].to_numpy() == pytest.approx(fresh.errors[column].to_numpy(), rel=1e-9)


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


def test_a_joint_study_without_its_terms_opens_but_is_not_extended(tmp_path, convstudy):
    """formats/2-joint was stored before a path measured each key's error alone."""
    words = "levels.n=[2,3] levels.radius=n levels.eps=n**-2 p=1 sigma=constant samples=30"
    (study,), folder = studies_of(words.split()), copy("2-joint", tmp_path / "stored")
    cs.sweep(study, {"seed": [0]}, out="sweep", workers=1, report=False)
    job = Path("sweep/jobs", study.job_name)
    present = cs.load(job)
    with pytest.raises(cs.InputError, match="another version"):
        cs.load(folder).save(job, report=False)
    shutil.rmtree(job)
    copy("2-joint", job)

    def contents():
        return {file: file.read_bytes() for file in Path().rglob("[!.]*") if file.is_file()}

    before = contents()
    for refused in (lambda: study.run(out=folder), lambda: present.save(folder)):
        with pytest.raises(cs.InputError, match=r"another version.*Choose another out"):
            refused()
    for line in (f"run {words} out=stored", f"plan {words} out=stored", f"run -m seed=0,1 {words} out=sweep"):
        assert "another version" in convstudy(line, 2).err
    assert contents() == before
    stored = pd.read_csv(folder / "errors.csv").error.to_numpy()
    assert cs.load(folder).errors.error.to_numpy() == pytest.approx(stored, rel=1e-9)

"""Folders of format 1 resume. Those in formats/1-* were drawn by an estimator that has changed since."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import convstudy as cs
from convstudy.cli.main import main
from convstudy.config.studies import studies_of
from convstudy.storage.manifest import read_manifest
from convstudy.study.description import as_begun

LINEAR = "noise.c=3 noise.symmetric=true sigma=linear p=2 levels.eps=[1,0.5] levels.radius=4"
PAST = (
    "stationary=true kernel.damping=1 noise=compound_poisson noise.rate=0.5 noise.jumps=constant sigma=linear p=1 "
    "levels.past=[8,12]"
)


def copy(name, to):
    return Path(shutil.copytree(Path(__file__).with_name("formats") / name, to))


def resume(words, folder, samples):
    return studies_of([*words.split(), f"samples={samples}"])[0].run(workers=1, out=folder, report=False)


def test_an_unchanged_estimator_goes_on_as_if_nothing_had_happened(tmp_path):
    folder = copy("1", tmp_path / "stored")
    assert cs.load(folder).errors.total_error.isna().all()
    assert "stored without a forecast" in cs.load(folder).notes[-1]
    words = f"--config {folder / 'config.yaml'}"
    resumed, fresh = resume(words, folder, 200), resume(words, tmp_path / "fresh", 200)
    assert resumed.timings["computed"] == 80
    assert not any("earlier version" in note or "forecast" in note for note in resumed.notes)
    for column in ("error", "total_error"):
        assert resumed.errors[column].to_numpy() == pytest.approx(fresh.errors[column].to_numpy(), rel=1e-9)
    assert read_manifest(folder)["format_version"] == 2


@pytest.mark.parametrize("first", [40, 100, 300])
def test_a_note_says_which_paths_came_from_which_estimator(tmp_path, first):
    folder = copy("1-linear", tmp_path / "stored")
    before = cs.load(folder).differences
    resume(LINEAR, folder, first)
    for result in (resume(LINEAR, folder, 300), cs.load(folder)):
        assert (
            "paths 0 to 99 come from the planted estimator of an earlier version, and the other 200" in result.notes[-1]
        )
        assert result.differences[: len(before)].equals(before)


@pytest.mark.slow
def test_inherited_paths_keep_the_limits_of_their_estimator(tmp_path):
    """Planted chains of the present kind reach this far with 10,000 paths."""
    fresh, resumed = (resume(LINEAR, out, 10_000) for out in (None, copy("1-linear", tmp_path / "stored")))
    assert "long chains" not in set(fresh.errors.flag)
    assert set(resumed.errors.flag) == {"long chains"}


def test_a_study_of_the_past_keeps_the_radius_that_it_began_with(tmp_path, capsys):
    folder = copy("1-past", tmp_path / "stored")
    assert main(["plan", *PAST.split(), f"out={folder}"]) == 0
    assert "radius=5.66" in capsys.readouterr().out
    assert set(resume(PAST, folder, 100).errors.estimator) == {"plain"}
    errors = resume(PAST, folder, 200).errors
    assert (set(errors.radius), set(errors.estimator)) == ({5.66}, {"plain+planted"})
    assert np.all(resume(PAST, None, 10).errors.radius > 10)


def test_so_does_the_job_of_a_sweep(tmp_path):
    (study,) = studies_of(PAST.split())
    copy("1-past", tmp_path / "jobs" / read_manifest(Path(__file__).with_name("formats") / "1-past")["identity"][:12])
    assert study.as_stored(tmp_path).levels.radius == 5.66
    assert study.as_stored(tmp_path / "new") is study


def test_a_lost_record_does_not_hide_where_the_paths_came_from(tmp_path):
    folder = copy("1-linear", tmp_path / "stored")
    (folder / "store" / "record.json").unlink()
    assert "paths 0 to 99 come from" in resume(LINEAR, folder, 120).notes[-1]


def test_a_users_kernel_is_known_by_the_fingerprint_that_format_1_gave_it():
    class Mine(cs.HeatKernel):
        pass

    config, stored = {"kernel": {"fingerprint": "new"}}, {"kernel": {"fingerprint": "fbec2be4018c09dc"}}
    for kernel, expected in ((Mine(), stored), (Mine(damping=1.0), config)):
        kernel.integral(1.5, 1.0, [0.25], outer=2.0, domain="box")
        # The last digits of an integral depend on the processor.
        kernel.integral_cache.update(dict.fromkeys(kernel.integral_cache, (1.0, 0.0)))
        assert as_begun(config, kernel, stored) == expected


@pytest.mark.parametrize("kernel", [cs.HeatKernel, type("Mine", (cs.HeatKernel,), {})])
def test_a_folder_that_cannot_be_looked_into_is_refused_with_its_cause(kernel, tmp_path):
    study = cs.Study(cs.Equation(kernel(), cs.Gamma()), cs.Truncation(), cs.Levels(eps=[0.1, 0.01]), samples=4)
    with pytest.raises(cs.InputError, match="cannot be used: File name too long"):
        study.run(workers=1, out=tmp_path / ("x" * 300))

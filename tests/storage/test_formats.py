"""A stored result of each format version opens, whole. The folders in formats/ are never remade."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import convstudy as cs
from convstudy.cli.main import main
from convstudy.storage.manifest import FORMAT_VERSION

VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.fixture(params=VERSIONS)
def folder(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name("formats") / str(request.param), tmp_path / "stored")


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

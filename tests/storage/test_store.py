import errno
import hashlib
import io
import json
import math
import os
import shutil
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from toy_study import CONFIG, Toy, assert_paths, begun, run

from convstudy.refusal import InputError
from convstudy.storage import store
from convstudy.storage.batches import PILOT, gaps, split
from convstudy.storage.csv_text import write_csv
from convstudy.storage.files import WriteError, write_atomically


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultats 1"


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def batch_files(out):
    return sorted((out / "store").glob("paths-*.npz"))


def edit_manifest(out, **changes):
    path = out / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_without_out_nothing_is_written_or_printed(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    stored = run(pilot=13, workers=2)
    assert_paths(stored.paths, range(35))
    assert_paths(stored.pilot, range(PILOT, PILOT + 13))
    assert stored.record["notes"] == ["a note", "compiled"]
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


def test_progress_bar_is_shown_when_asked(capfd):
    run(progress=True)
    assert "/35" in capfd.readouterr().err


def test_store_reads_back_and_is_open_data(out):
    stored = run(pilot=13, out=out, record=lambda: {"values": np.array([np.nan, -np.inf, 0.1])})
    again = store.read(out)
    assert_paths(again.paths, range(35))
    assert_paths(again.pilot, range(PILOT, PILOT + 13))
    assert again.config == stored.config
    assert math.isnan(again.record["values"][0])
    assert again.record["values"][1:] == [-math.inf, 0.1]
    for file in out.rglob("*.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)
        assert str(out.parent) not in file.read_text()
    first = batch_files(out)[0]
    assert first.name == f"paths-00000000-00000009-{hashlib.sha256(first.read_bytes()).hexdigest()[:16]}.npz"
    with np.load(first) as archive:
        assert_paths(archive, range(10))


def test_more_samples_add_only_new_paths_and_fewer_delete_nothing(out, tmp_path_factory):
    run(out=out, pilot=5)
    log = tmp_path_factory.mktemp("log")
    toy, options = Toy(log=str(log)), {"out": out, "pilot": 5, "record": pytest.fail}
    assert_paths(run(toy, samples=52, **options).paths, range(52))
    checked, *new = sorted(first for _, first in begun(log))
    assert checked < 35 and new == [35, 40, 50]
    before = contents(out / "store")
    assert_paths(run(toy, samples=17, **options).paths, range(17))
    assert_paths(store.read(out).paths, range(17))
    assert run(toy, samples=52, **options).timings["computed"] == 0
    assert contents(out / "store") == before


def test_name_and_fit_keys_may_change(out):
    run(out=out)
    assert run(out=out, config=CONFIG | {"name": "new", "fit": {"tolerance": 0.3}}).timings["reused"] == 35
    assert store.read(out).config["name"] == "new"


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: b"", lambda data: data.replace(b"f8", b"i8")])
def test_damaged_batch_is_named_and_recomputed(out, damage):
    run(out=out)
    before, file = contents(out / "store"), batch_files(out)[1]
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match=file.name):
        store.read(out)
    stored = run(out=out)
    assert file.name in stored.timings["notices"][0]
    assert stored.timings["computed"] == 10
    assert contents(out / "store") == before


def test_lost_batch_and_changed_record_are_named_and_recomputed(out):
    run(out=out)
    before, record = contents(out / "store"), out / "store" / "record.json"
    record.write_text(record.read_text().replace("0.6", "0.7"))
    with pytest.raises(InputError, match=r"record\.json"):
        store.read(out)
    batch_files(out)[2].unlink()
    with pytest.raises(InputError, match="paths 20 to 29"):
        store.read(out)
    run(out=out)
    assert contents(out / "store") == before


def test_pickled_batch_is_not_loaded(out):
    run(out=out, samples=1)
    batch_files(out)[0].unlink()
    buffer = io.BytesIO()
    np.savez(buffer, path=np.arange(1), value=np.array([{}], dtype=object))
    name = f"paths-00000000-00000000-{hashlib.sha256(buffer.getvalue()).hexdigest()[:16]}.npz"
    (out / "store" / name).write_bytes(buffer.getvalue())
    with pytest.raises(InputError, match=name):
        store.read(out)


def test_unfinished_store_is_read_with_a_note_and_can_be_copied(out, tmp_path):
    run(out=out)
    batch_files(out)[1].unlink()
    edit_manifest(out, status="running")
    store.write(tmp_path / "copy", store.read(out))
    for folder in (out, tmp_path / "copy"):
        stored = store.read(folder)
        assert_paths(stored.paths, [*range(10), *range(20, 35)])
        assert "25 of its 35" in stored.timings["notices"][0]
    assert run(out=tmp_path / "copy").timings["computed"] == 10


def test_saved_result_resumes_and_saving_twice_adds_nothing(out):
    stored = run(pilot=4)
    store.write(out, stored)
    before = contents(out)
    store.write(out, stored)
    assert contents(out) == before
    assert run(out=out, pilot=4, samples=40).timings["computed"] == 5
    with pytest.raises(InputError, match="seed"):
        store.write(out, replace(stored, config=stored.config | {"seed": 1}))


def test_overlapping_batches_count_each_path_once(out, tmp_path):
    run(out=out)
    run(Toy(batch_size=7), out=tmp_path / "other")
    shutil.copytree(tmp_path / "other" / "store", out / "store", dirs_exist_ok=True)
    assert_paths(store.read(out).paths, range(35))


def test_different_study_is_refused_with_its_keys(out):
    run(out=out)
    before = contents(out)
    with pytest.raises(InputError, match=r"noise\.c is 2 there and 3 here; seed is 0 there and 1 here"):
        run(out=out, config=CONFIG | {"noise": {"name": "gamma", "c": 3.0}, "seed": 1})
    assert contents(out) == before


@pytest.mark.parametrize("name", ["thesis.tex", "config.yaml", "manifest.json", ".bashrc"])
def test_other_files_are_refused_untouched(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"other files .{name}"):
        run(out=tmp_path)
    with pytest.raises(InputError, match="is a file"):
        run(out=tmp_path / name / "inner")
    with pytest.raises(InputError, match="no stored study"):
        store.read(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 3}, "format 3.*Upgrade"),
        ({"config": None}, "damaged"),
        ({"config": CONFIG | {"samples": 35, "seed": 5}}, "damaged"),
    ],
)
def test_unusable_manifest_is_refused(out, changes, message):
    run(out=out)
    edit_manifest(out, **changes)
    with pytest.raises(InputError, match=message):
        store.read(out)
    with pytest.raises(InputError, match=message):
        run(out=out)


def test_paths_of_another_sampler_are_read_but_not_extended(out):
    stored = run()
    store.write(out, replace(stored, record=stored.record | {"sampler_version": 0}))
    assert_paths(store.read(out).paths, range(35))
    with pytest.raises(InputError, match="version 0 of the sampler"):
        run(out=out)


def test_lock_nests_and_keeps_another_thread_out(out):
    refusals = []

    def second():
        with pytest.raises(InputError, match="in use") as refusal:
            run(out=out)
        refusals.append(refusal)

    with store.locked(out):
        run(out=out)
        thread = threading.Thread(target=second)
        thread.start()
        thread.join()
    assert refusals


def test_full_disk_keeps_the_finished_batches(out, monkeypatch):
    def fsync(descriptor):
        if len(batch_files(out)) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(WriteError, match=r"disk or your quota is full.*batches are kept"):
            run(out=out)
        with pytest.raises(WriteError):
            write_atomically(out / "manifest.json", "lost")
    assert not list(out.rglob("*partial"))
    assert_paths(store.read(out).paths, range(20))
    assert run(out=out).timings["computed"] == 15


def test_simulators_error_comes_through(out):
    class Broken(Toy):
        def __call__(self, first, count):
            raise InputError("modulation is above its bound")

    with pytest.raises(InputError, match="above its bound"):
        run(Broken(), out=out, workers=2)
    assert json.loads((out / "manifest.json").read_text())["status"] == "failed"


@settings(derandomize=True, max_examples=60, database=None, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 20))), st.integers(1, 50), st.integers(1, 12))
def test_jobs_are_exactly_the_missing_paths(stretches, samples, size):
    held = [range(start, start + count) for start, count in stretches]
    jobs = [job for gap in gaps(held, range(samples)) for job in split(gap, size)]
    assert [path for job in jobs for path in job] == sorted(set(range(samples)).difference(*held))
    assert all(job[0] // size == job[-1] // size for job in jobs)


def test_csv_keeps_digits_and_text(tmp_path):
    numbers = [0.1 + 0.2, -1e-300, np.nan, np.inf, 1 / 3, 2.0]
    names = ["=1+1", "-y", "-0.5", 'é, "b"\rc', " @a", None]
    write_csv(pd.DataFrame({"error": numbers, "=name": names}), tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", converters={"error": lambda text: float(text or "nan")})
    np.testing.assert_array_equal(table["error"], numbers)
    assert list(table["'=name"].fillna("")) == ["'=1+1", "'-y", "-0.5", 'é, "b"\nc', "' @a", ""]

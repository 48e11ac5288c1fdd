"""A simulation's files give its own values, whole, or an error."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import convstudy as cs

KEYS = {"level": cs.Level(eps=0.1, radius=2), "observe_t": [0.5, 1], "observe_x": [0, 0.5, -1], "report": False}


def simulate(out, samples=4, seed=0, free_term=1.0):
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), free_term=free_term)
    return cs.simulate(equation, samples=samples, seed=seed, out=out, workers=1, **KEYS)


def open_other_files():
    """Make xarray close the files that it keeps open, as it does when 128 others have been opened."""
    with xr.set_options(file_cache_maxsize=1):
        return cs.load(Path(__file__).with_name("formats") / "2-simulation").field.load()


def from_file(t, x):
    return float(Path("number.txt").read_text()) + 0 * t


@pytest.mark.parametrize("other", [{"seed": 1}, {"samples": 3}, {}], ids=["identity", "fewer", "values"])
def test_a_lazy_field_never_has_the_values_of_a_folder_that_took_its_place(other):
    Path("number.txt").write_text("1")
    own = simulate("s", free_term=from_file).field.load()
    loaded, field = cs.load("s"), cs.load("s").field
    shutil.rmtree("s")
    Path("number.txt").write_text("1" if other else "2")
    simulate("s", free_term=from_file, **other)
    xr.testing.assert_equal(field[0], own[0])
    open_other_files()
    for read in (field.load, lambda: loaded.field, lambda: loaded.paths):
        with pytest.raises(cs.InputError, match="no longer holds"):
            read()


def test_a_lazy_field_outlasts_more_samples_and_is_indexed_as_an_array():
    own = simulate(None).field
    field = simulate("s").field
    simulate("s", samples=9)
    open_other_files()
    for index in ({"path": -1}, {"path": [3, 0], "t": 1, "x1": [2, 0, 0]}, {"x1": slice(None, None, -2)}, {"path": []}):
        xr.testing.assert_identical(field.isel(index), own.isel(index))
    assert field[1, 1, 1].item() == own[1, 1, 1].item()
    assert np.array_equal(pickle.loads(pickle.dumps(field)), own)


def within_a_line(text):
    return text[: text.index(b"\n", len(text) // 2) - 3]


def at_a_line_end(text):
    return text[: text.index(b"\n", len(text) // 2) + 1]


@pytest.mark.parametrize("has_field", [True, False])
@pytest.mark.parametrize("damage", [within_a_line, at_a_line_end, lambda text: text.replace(b"1", b"2"), lambda _: b""])
def test_damaged_atoms_are_named_and_restored(damage, has_field):
    atoms, file = simulate("s").atoms, Path("s/atoms.csv")
    file.write_bytes(damage(file.read_bytes()))
    if not has_field:
        Path("s/field.nc").unlink()
    with pytest.raises(cs.InputError, match=r"atoms\.csv is damaged"):
        cs.load("s")
    simulate("s")
    assert cs.load("s").atoms.equals(atoms)


@pytest.mark.parametrize(
    ("version", "name", "damage"),
    [(2, "atoms", within_a_line), (1, "atoms", within_a_line), (1, "path", within_a_line), (1, "path", at_a_line_end)],
)
def test_a_cut_table_is_named_in_a_folder_without_checksums(version, name, damage):
    file = Path(shutil.copytree(Path(__file__).with_name("formats") / f"{version}-simulation", "s"), f"{name}.csv")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(cs.InputError, match=rf"{name}\.csv is damaged"):
        cs.load("s")

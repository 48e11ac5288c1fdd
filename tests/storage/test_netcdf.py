"""field.nc is whole or absent, whatever the order of its paths, its name, the threads or the disk."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from child_processes import printed_by

from convstudy.storage.netcdf import FieldFile

Y = np.arange(600.0).reshape(200, 3)


def written(path, y=Y):
    file = FieldFile(path, *y.shape)
    with file.writing({"t": ("t", np.arange(3.0))}, {"note": "σ"}) as write:
        for first in np.random.default_rng(0).permutation(range(0, len(y), 2)):
            write(first, y[first : first + 2])
        assert not path.exists()
    return file


def values(file):
    return np.concatenate([rows for _, rows in file.blocks()])


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_paths_written_in_any_order_are_read_in_order(tmp_path, engine):
    with xr.open_dataarray(written(tmp_path / "f.nc").path, engine=engine) as y:
        assert np.array_equal(y, Y) and np.array_equal(y.path, range(200)) and y.attrs == {"note": "σ"}


@pytest.mark.parametrize("folder", ["é #x?", "a\\b", "[a,b]=c", os.fsdecode(b"\xe9")], ids=ascii)
def test_any_folder_name_will_do(tmp_path, folder):
    assert np.array_equal(values(written(tmp_path / folder / "f.nc")), Y)


@pytest.mark.parametrize("kept", [0, 3, 40, 500, -28, -1])
def test_a_file_that_is_cut_short_is_not_whole(tmp_path, kept):
    file = written(tmp_path / "f.nc")
    assert file.is_whole()
    file.path.write_bytes(file.path.read_bytes()[:kept])
    assert not file.is_whole()


def test_threads_write_their_own_files_at_once(tmp_path):
    with ThreadPoolExecutor(4) as threads:
        files = list(threads.map(lambda k: written(tmp_path / f"{k}.nc", Y + k), range(12)))
    assert all(np.array_equal(values(file), Y + k) for k, file in enumerate(files))


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [10, 2000, 100_000])
def test_a_refused_write_is_named_and_leaves_no_file(tmp_path, most_bytes):
    code = f"""
import gc, resource
from test_netcdf import Path, np, written
from convstudy.storage.files import WriteError
import netCDF4
resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, -1))
try:
    written(Path("out/f.nc"), np.ones((10_000, 3)))
except WriteError as error:
    print(error)
gc.collect()
"""
    assert "Cannot write out/f.nc: File too large" in " ".join(printed_by(code, tmp_path))
    assert not list(Path(tmp_path, "out").iterdir())

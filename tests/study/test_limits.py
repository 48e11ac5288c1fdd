"""What cannot fit in limits.memory is refused before it is made. benchmarks/limits measures the real memory."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import convstudy as cs
from convstudy.config.studies import studies_of
from convstudy.run.room import Room
from convstudy.run.worker import usable_cores
from convstudy.sampling import lattice
from convstudy.storage.csv_text import write_csv
from convstudy.study import plan


@pytest.mark.parametrize(
    "line",
    [
        "plan dim=8 p=1 drift=1 limits.memory=1",
        "plan dim=10 p=1 drift=1",
        "simulate dim=10 drift=1",
        "simulate samples=300 limits.memory=0.4",
        "simulate figure.dpi=600 figure.width=12 limits.memory=0.8",
        "run figure.dpi=600 figure.width=12 limits.memory=0.8",
        "plan -m seed=range(0,2000) limits.memory=1",
        "run -m seed=range(0,8) samples=1000000 limits.memory=1",
        "run -m seed=1,2 hydra/launcher=joblib limits.memory=0.6",
        "run backend=dask limits.memory=0.5",
    ],
)
def test_refused_before_anything_large_is_made(convstudy, monkeypatch, line):
    monkeypatch.delattr(lattice.Cells, "__init__")
    assert "limits.memory" in convstudy(line, status=2).err


@pytest.mark.parametrize("keys", ["drift=1", "dim=3 drift=1 p=1", "gaussian=0.1 levels.mesh=[1/16,1/64] p=1"])
def test_cells_are_counted_as_they_are_made(keys):
    design = studies_of(keys.split())[0].checked
    for mesh in {level.mesh for level in design.sequence.columns}:
        arguments = design.approximation, design.sequence.columns, mesh
        assert lattice.cell_count(*arguments) == len(lattice.Cells(*arguments).start)


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 6])
def test_an_initial_value_costs_by_its_factors_in_any_dimension(dim):
    def more_than_a_formula(initial):
        keys = [f"dim={dim}", "p=1", "samples=10", "levels.eps=[0.5,0.25]", "levels.radius=1"]
        flowing, given = (studies_of([*keys, f"{key}={initial}"])[0].checked for key in ("initial", "free_term"))
        return (flowing.path_seconds - given.path_seconds) / flowing.work.size

    product = "*".join(f"cos(x{k + 1})" for k in range(dim))
    assert more_than_a_formula(product) == pytest.approx(dim * more_than_a_formula("cos(x1)"))
    assert more_than_a_formula("cosh(x1)") > more_than_a_formula("cos(x1)") > 0


def test_the_time_of_the_bounds_is_counted(monkeypatch):
    study = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), p=1)
    monkeypatch.setattr(plan, "time", SimpleNamespace(perf_counter=iter([0, 100, 0, 300]).__next__))
    quick, slow = study.plan().seconds, study.plan().seconds
    assert slow - quick == pytest.approx(200)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 64), st.floats(1, 100), st.floats(0, 100), st.floats(1, 100))
def test_as_many_workers_as_fit(wanted, each, process, times):
    room = Room(times * each, each, process)
    threads = room.threads(wanted)
    processes = room.processes(wanted, threads)
    assert threads * each + processes * (each + process) <= room.free * (1 + 1e-12)
    assert threads == wanted or (threads + 1) * each > room.free * (1 - 1e-12)


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_workers_are_lowered_with_a_notice():
    keys = ["samples=2", "p=1", "sigma=constant", "levels.eps=[1e-10,1e-11]", "estimator=plain"]
    tight = studies_of(keys)[0].plan().memory / 1e9 * 1.001
    result = studies_of([*keys, f"limits.memory={tight}"])[0].run(workers=2)
    assert result.timings["workers"] == 1
    assert "Only 1 of 2 workers fit in limits.memory" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("kernel", "domain"), [(cs.HeatKernel(1), "ball"), (cs.HeatKernel(2), "box"), (cs.CauchyKernel(2), "ball")]
)
def test_r1_of_many_places_is_the_largest_over_all(kernel, domain):
    places = np.random.default_rng(1).uniform(-1, 0.8, (200, kernel.dim))
    levels = cs.Levels(eps=[0.1, 0.01], radius=2)
    study = cs.Study(cs.Equation(kernel, cs.Gamma()), levels=levels, p=1, observe_x=places, domain=domain)
    assert study.plan().levels.r1[0] == pytest.approx(kernel.tail(1, 1, places, 2, domain=domain), rel=1e-9)


@pytest.mark.parametrize("rows", [0, 5000, 12_345])
def test_a_table_that_is_written_in_pieces_is_the_same(tmp_path, rows):
    frame = pd.DataFrame({"k": np.arange(rows), "y": np.sqrt(np.arange(rows)), "note": "a,b"})
    write_csv(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == frame.to_csv(index=False, lineterminator="\n")

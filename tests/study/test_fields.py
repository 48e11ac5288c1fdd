"""A simulation's field: its values, its files, its workers, and going on from a folder."""

import io
import json
import pickle
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from legibility import assert_legible
from PIL import Image
from toy_study import Toy

import convstudy as cs
from convstudy.paths import simulator
from convstudy.report.figures.animation import animation
from convstudy.report.figures.distribution import distribution_chart
from convstudy.run import local, worker
from convstudy.study.figure_options import FigureOptions
from convstudy.study.simulation.values import Statistics

EQUATION = cs.Equation(cs.HeatKernel(), cs.Gamma())
SMALL = {"level": cs.Level(eps=0.1, radius=2), "observe_t": [0.5, 1], "observe_x": [0, 0.5, -1], "report": False}
KEYS = "noise=gamma levels.eps=0.1 levels.radius=2 observe.t=[0.5,1] observe.x=[0,0.5,-1]"


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(simulator, "_MOST_PATHS", 3)


def by_hand(atoms, t, x):
    """Y for σ = y and Y0 = 1, atom after atom."""

    def at(t, x, weights):
        lag = t - times[: len(weights)]
        r2, lag = np.square(x - places[: len(weights)]).sum(axis=1)[lag > 0], lag[lag > 0]
        return 1 + (np.exp(-r2 / (4 * lag)) / (4 * np.pi * lag) ** (len(x) / 2)) @ weights[: len(lag)]

    times, places, sizes = (values[np.argsort(atoms.t)] for values in (atoms.t, atoms.x, atoms.z))
    weights = np.zeros(0)
    for atom in zip(times, places, sizes, strict=True):
        weights = np.append(weights, atom[2] * at(*atom[:2], weights))
    return at(t, np.asarray(x), weights)


@pytest.mark.parametrize("seed", range(12))
def test_every_form_holds_the_solution_at_its_labels(seed):
    random = np.random.default_rng(seed)
    dim, samples, is_grid = seed % 3 + 1, int(random.integers(1, 9)), seed % 4 > 0
    axes = [random.uniform(-0.5, 0.5, random.integers(1, 4)) for _ in range(dim)]
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dim) if is_grid else random.uniform(-0.5, 0.5, (4, dim))
    equation, level = cs.Equation(cs.HeatKernel(dim), cs.Gamma(), cs.Linear()), cs.Level(eps=0.1, radius=1)
    keys = {"observe_t": random.random(random.integers(1, 4)), "observe_x": random.permutation(places)}
    keys |= {"level": level, "samples": samples, "seed": seed, "report": False}
    held, stored = cs.simulate(equation, workers=1, **keys), cs.simulate(equation, workers=2, out="s", **keys)

    table, names = (
        pd.read_csv("s/path.csv", dtype=str).astype(float).astype({"path": int}),
        [f"x{k + 1}" for k in range(dim)],
    )
    assert Path("s/path.csv").read_text() == held.paths.to_csv(index=False, lineterminator="\n")
    atoms = [cs.sample(equation, cs.Truncation(), level, seed=seed, path=path) for path in range(samples)]
    truth = [by_hand(atoms[int(path)], t, x) for path, t, *x, _ in table.to_numpy()]
    np.testing.assert_allclose(table["y"], truth, rtol=1e-11)

    with xr.open_dataarray("s/field.nc") as file:
        assert file.dims == ("path", "t", *(names if is_grid or dim == 1 else ["place"]))
        flat = file.to_dataframe().reset_index().merge(table, on=["path", "t", *names], validate="1:1")
        assert len(flat) == len(table) and flat["y_x"].equals(flat["y_y"])
        assert json.loads(file.attrs["level"]) == {"eps": 0.1, "radius": 1}
        assert yaml.safe_load(file.attrs["config"])["sigma"]["name"] == "linear"
        for simulation in (held, stored, cs.load("s")):
            xr.testing.assert_identical(simulation.field, file)
            assert simulation.paths.equals(table) and simulation.level == level
            assert repr(simulation) == repr(held) and simulation.notes == held.notes
        xr.testing.assert_equal(cs.Simulation(table, held.atoms, level, []).field, file)


def test_overflow_is_written_as_pandas_would():
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), cs.Linear(slope=1e25))
    atoms = cs.Atoms(np.linspace(0.3, 0.6, 30), np.zeros(30), np.resize([1.0, -1.0], 30))
    simulation = cs.simulate(equation, atoms=atoms, observe_t=np.linspace(0, 1, 99), out="é", report=False)
    assert simulation.paths["y"].isna().any() and "overflow" in simulation.notes[-1]
    assert Path("é/path.csv").read_text() == simulation.paths.to_csv(index=False, lineterminator="\n")


def test_a_stopped_run_is_opened_resumed_and_extended(monkeypatch):
    whole, solve, solved = cs.simulate(EQUATION, samples=14, **SMALL), simulator.LevelSimulator.__call__, []

    def counting(self, first, count):
        solved.extend(range(first, first + count))
        return solve(self, first, count)

    def stopping(self, first, count):
        if first == 6:
            raise KeyboardInterrupt
        return solve(self, first, count)

    monkeypatch.setattr(simulator.LevelSimulator, "__call__", stopping)
    with pytest.raises(KeyboardInterrupt, match="out=s"):
        cs.simulate(EQUATION, samples=10, workers=1, out="s", **SMALL)
    assert "6 of its 10 paths" in cs.load("s").notes[0]
    xr.testing.assert_equal(cs.load("s").field, whole.field[:6])
    assert not Path("s/field.nc").exists() and not list(Path("s").glob(".*partial"))

    monkeypatch.setattr(simulator.LevelSimulator, "__call__", counting)
    for samples, csv, new in ((10, True, range(6, 10)), (14, True, range(10, 14)), (4, False, [])):
        solved.clear()
        cs.simulate(EQUATION, samples=samples, workers=1, out="s", csv=csv, **SMALL)
        checked = [path for path in solved if path not in new]
        assert solved == [*checked, *new] and 0 < len(checked) <= 3 and Path("s/path.csv").exists() == csv
        xr.testing.assert_equal(cs.load("s").field, whole.field[:samples])


def test_fewer_samples_lose_no_path():
    def run(samples, **keys):
        return cs.simulate(EQUATION, samples=samples, out="s", **SMALL, **keys)

    whole = run(8).field.load()
    run(8, csv=False)
    assert Path("s/path.csv").exists()
    shorter, removed = run(2, csv=False).notes[-2:]
    assert "samples=8 brings them back" in shorter and "path.csv was removed" in removed
    xr.testing.assert_equal(run(8).field, whole)
    shutil.rmtree("s/store")
    with pytest.raises(cs.InputError, match="only copy of 8 paths"):
        run(7)
    xr.testing.assert_equal(cs.load("s").field, whole)


def test_values_that_are_read_late_are_the_simulations_own():
    first, second = (cs.simulate(EQUATION, samples=4, out="s", **SMALL) for _ in range(2))
    cs.simulate(EQUATION, samples=9, out="s", **SMALL)
    own = cs.simulate(EQUATION, samples=4, **SMALL)
    xr.testing.assert_equal(first.field, own.field)
    pd.testing.assert_frame_equal(first.paths, own.paths)
    shutil.rmtree("s")
    for seed, samples in ((1, 4), (0, 3)):
        cs.simulate(EQUATION, samples=samples, seed=seed, out="s", **SMALL)
        for name in ("field", "paths"):
            with pytest.raises(cs.InputError, match="no longer holds"):
                getattr(second, name)
        shutil.rmtree("s")


def test_damage_is_mended_or_passed_over():
    field = cs.simulate(EQUATION, samples=7, out="s", **SMALL).field.load()
    content = Path("s/field.nc").read_bytes()
    Path("s/field.nc").write_bytes(content[:-52])  # one path
    xr.testing.assert_identical(cs.load("s").field, field)
    min(Path("s/store").glob("*.npz")).write_bytes(b"cut")
    assert "was damaged" in cs.simulate(EQUATION, samples=7, out="s", **SMALL).notes[0]
    assert Path("s/field.nc").read_bytes() == content
    shutil.rmtree("s/store")
    xr.testing.assert_identical(cs.load("s").field, field)


def test_a_folder_of_something_else_is_refused():
    given = {"observe_t": 1, "out": "given", "report": False}
    cs.simulate(EQUATION, out="s", **SMALL)
    cs.simulate(EQUATION, atoms=cs.Atoms([0.5], [0], [1]), **given)
    study = cs.Study(EQUATION, levels=cs.Levels(eps=0.1), p=1, samples=2)
    study.run(out="study", report=False)
    for refused, message in [
        (lambda: cs.simulate(EQUATION, seed=1, out="s", **SMALL), "different simulation: seed is 0 there"),
        (lambda: cs.simulate(EQUATION, out="s", **SMALL | {"observe_t": 1}), "observe.t"),
        (lambda: cs.simulate(EQUATION, atoms=cs.Atoms([0.5], [0], [2]), **given), "different simulation: atoms"),
        (lambda: cs.simulate(EQUATION, out="study", **SMALL), "holds a stored study"),
        (lambda: study.run(out="s"), "holds a stored simulation"),
        (lambda: cs.report("s", "merged"), "results or their folders"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            refused()


def test_memory_limits_the_samples_only_without_a_folder_and_the_disk_with_one(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5e10))
    with pytest.raises(cs.InputError, match=r"out=FOLDER.*limits\.memory"):
        cs.simulate(EQUATION, samples=100_000)
    with pytest.raises(cs.InputError, match=r"50\.0 GB are free\. Give csv=false"):
        cs.simulate(EQUATION, samples=100_000, out="s")
    assert not list(Path().iterdir())


def test_workers_wait_for_a_slow_disk(tmp_path):
    batches = local.compute_locally(Toy(log=str(tmp_path)), [range(k, k + 1) for k in range(200)], 2, 0)
    next(batches)
    time.sleep(0.3)  # without the pause in the workers, they would do all
    assert len(list(tmp_path.iterdir())) <= 1 + 2 * (worker.WAITING_BATCHES + 1)
    assert len(list(batches)) == 199


def test_statistics_of_batches_are_those_of_the_whole():
    y, found = 1e6 + np.random.default_rng(0).standard_cauchy((100, 3)), Statistics()
    for part in np.split(y, [1, 2, 40]):
        found.add(part)
    both = np.column_stack([y, y.mean(axis=1)])
    np.testing.assert_allclose([found.mean, found.deviation], [both.mean(axis=0), both.std(axis=0, ddof=1)], rtol=1e-9)
    assert (found.low, found.high) == (y.min(), y.max())


def test_a_simulation_can_be_pickled():
    simulation = cs.simulate(cs.Equation(cs.HeatKernel(), cs.Gamma(), free_term=lambda t, x: 1 + t), **SMALL)
    assert pickle.loads(pickle.dumps(simulation)).paths.equals(simulation.paths)


@pytest.mark.slow
def test_the_command_resumes_on_dask_and_its_config_repeats_it(convstudy):
    cs.simulate(EQUATION, samples=4, out="s", **SMALL)
    convstudy(f"simulate {KEYS} samples=10 backend=dask workers=1 csv=false out=s")
    timings = json.loads(Path("s/manifest.json").read_text())["timings"]
    assert (timings["backend"], timings["reused"], timings["computed"]) == ("dask", 4, 6)
    convstudy("simulate --config s/config.yaml out=again")
    assert Path("again/field.nc").read_bytes() == Path("s/field.nc").read_bytes()


def test_plan_gives_the_level_and_the_files_sizes_and_writes_nothing(convstudy):
    keys = "levels.eps=0.1 levels.radius=2 observe.t=linspace(0,1,7) observe.x=linspace(-1,1,101) samples=30"
    planned = convstudy(f"plan simulate {keys}").out
    assert convstudy(f"plan {keys} csv=true").out == planned and not list(Path().iterdir())
    assert "eps=0.1, radius=2" in planned
    arguments = SMALL | {"observe_t": "linspace(0,1,7)", "observe_x": "linspace(-1,1,101)"}
    cs.simulate(cs.Equation(cs.HeatKernel(), cs.TemperedStable()), samples=30, out="s", **arguments)
    for name in ("field.nc", "path.csv"):
        size = float(planned.partition(f" MB for {name}")[0].split()[-1])
        assert size == pytest.approx(Path("s", name).stat().st_size / 1e6, rel=0.15)


@pytest.mark.parametrize("dim", [1, 2])
def test_an_animation_moves_as_the_path_does(dim):
    t, x = np.linspace(0, 1, 5), np.linspace(-1, 1, 21)
    grid = [axis.ravel() for axis in np.meshgrid(t, *[x] * dim, indexing="ij")]
    bump = np.exp(-30 * ((grid[1] - 1.6 * grid[0] + 0.8) ** 2 + (dim - 1) * (grid[-1] - 0.5) ** 2))
    table = pd.DataFrame({"path": 0, "t": grid[0], **{f"x{k}": grid[k] for k in range(1, dim + 1)}, "y": bump})
    film, peaks = Image.open(io.BytesIO(animation(table.sample(frac=1, random_state=0), FigureOptions()))), []
    for frame in range(film.n_frames):
        film.seek(frame)
        red, _, blue = np.asarray(film.convert("RGB"), dtype=int)[:, : int(film.width * (1.25 - dim / 4))].transpose(
            2, 0, 1
        )
        rows, columns = np.nonzero(blue - red > 100 if dim == 1 else red - blue > 150)
        peaks.append(columns[rows.argmin()])
        assert rows.min() < film.height * 0.45
    assert len(peaks) == 5 and np.all(np.diff(peaks) > film.width / 15)
    assert animation(table[table["t"] < 0.6], FigureOptions()) is None


@pytest.mark.slow
def test_the_default_grid_in_the_plane_is_animated_at_more_times(convstudy):
    assert "path.gif" in convstudy("simulate dim=2 levels.eps=0.1 levels.radius=2 out=s").out
    assert Image.open("s/figures/path.gif").n_frames > 8 and cs.load("s").field.shape == (1, 4, 61, 61)


def test_a_distribution_shows_its_tail_and_no_jump_to_one():
    y = np.random.default_rng(0).pareto(1.5, 5000)
    chart = distribution_chart(pd.DataFrame({"path": np.arange(len(y)), "y": y}))
    body, tails = chart.figure().axes
    x, share = body.lines[0].get_xydata().T
    np.testing.assert_allclose(share, (y[:, None] <= x).mean(axis=0))
    assert share[-1] < 0.99
    u, share = tails.lines[0].get_xydata().T
    np.testing.assert_allclose(share, (y[:, None] - np.median(y) >= u).mean(axis=0))
    assert tails.get_xlim()[1] > u[0] == y.max() - np.median(y)
    assert_legible(chart)


@pytest.mark.parametrize("y", [[1, 1, 1], [np.nan] * 3, [np.inf, 1, 2, 3, 5, np.nan], [-1e308, 1e308, 0, 1, 2], [0, 1]])
def test_any_distribution_is_drawn(y):
    assert_legible(distribution_chart(pd.DataFrame({"path": np.arange(len(y)), "y": y})))

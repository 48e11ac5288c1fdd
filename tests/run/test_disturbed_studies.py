"""Real studies in real processes: however a run is spread or disturbed, it ends with the same errors.csv."""

import importlib.util
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from child_processes import dask_cluster, printed_by, stored, wait_for

import convstudy as cs
from convstudy.cli.main import main
from convstudy.paths import simulator
from convstudy.run import local, worker
from convstudy.run.worker import usable_cores

KEYS = ["levels.eps=[0.1,0.03,0.01]", "levels.radius=2", "samples=400"]

two_cores = pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")


def study(**parts):
    equation = cs.Equation(kernel=cs.HeatKernel(), noise=cs.TemperedStable(), **parts)
    return cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.03, 0.01], radius=2.0), samples=400)


def errors(out):
    return (out / "errors.csv").read_bytes()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    study().run(workers=1, out=out, report=False)
    return errors(out)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(simulator, "_MOST_PATHS", 7)


@pytest.mark.parametrize("options", [{"workers": 2}, {"workers": 1, "backend": "dask"}], ids=["threads", "dask"])
@pytest.mark.slow
def test_workers_batches_and_back_end_change_nothing(tmp_path, undisturbed, small_batches, options):
    study().run(out=tmp_path, report=False, **options)
    assert len(stored(tmp_path)) == 58
    assert errors(tmp_path) == undisturbed


@pytest.mark.slow
def test_extended_run_with_a_cut_batch(tmp_path, undisturbed, capsys):
    out = tmp_path / "résultats 1"
    assert main(["run", *KEYS, "samples=123", f"out={out}"]) == 0
    file = stored(out)[0]
    file.write_bytes(file.read_bytes()[:-10])
    capsys.readouterr()
    assert main(["report", str(out)]) == 2
    assert file.name in capsys.readouterr().err
    assert main(["run", *KEYS, f"out={out}"]) == 0
    assert file.name in "".join(capsys.readouterr())
    assert errors(out) == undisturbed


@pytest.mark.slow
def test_run_killed_at_twenty_random_moments(tmp_path, undisturbed):
    code = """
from child_processes import kill_at_twenty_moments
from test_disturbed_studies import simulator, study
simulator._MOST_PATHS = 7
simulator.PathSimulator(study().checked).prepare()  # once, for all the forks
kill_at_twenty_moments(lambda out: study().run(workers=2, out=out, report=False), 58)
"""
    assert any(0 < int(count) < 58 for count in printed_by(code, tmp_path))
    for out in (tmp_path / f"killed{k}" for k in range(4)):
        study().run(out=out, report=False)
        assert errors(out) == undisturbed


@pytest.mark.slow
@two_cores
def test_killed_joblib_worker(tmp_path, undisturbed, small_batches, monkeypatch):
    first_death, parent = tmp_path / "killed", os.getpid()
    simulate = simulator.PathSimulator.__call__

    def die_once(package, first, count):
        if not first_death.exists():
            first_death.write_text(str(os.getpid()))
            psutil.Process().kill()
        (tmp_path / "replaced").touch()
        return worker.compute(package, first, count)  # the worker's own, which is not patched

    def leave_work_for_the_process(self, first, count):
        deadline = time.monotonic() + (5 if first > 50 else 0.02)
        wait_for(lambda: time.monotonic() > deadline or (tmp_path / "replaced").exists())
        return simulate(self, first, count)

    monkeypatch.setattr(local, "LONG_RUN", 0.0)
    monkeypatch.setattr(worker, "compute", die_once)
    monkeypatch.setattr(simulator.PathSimulator, "__call__", leave_work_for_the_process)
    study().run(workers=2, out=tmp_path / "out", report=False)
    assert int(first_death.read_text()) != parent
    assert (tmp_path / "replaced").exists()
    assert errors(tmp_path / "out") == undisturbed


@pytest.mark.slow
def test_dask_worker_killed_midway_with_functions_that_only_the_client_has(tmp_path, small_batches, monkeypatch):
    (tmp_path / "client").mkdir()
    (tmp_path / "client" / "my_model.py").write_text(MY_MODEL)
    spec = importlib.util.spec_from_file_location("my_model", tmp_path / "client" / "my_model.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "my_model", module)
    spec.loader.exec_module(module)
    mine = study(sigma=lambda y: module.SCALE * y, free_term=module.free_term)
    mine.run(workers=1, out=tmp_path / "alone", report=False)

    out = tmp_path / "cluster"
    monkeypatch.setenv("MY_MODEL_LOG", str(tmp_path / "client"))
    with ThreadPoolExecutor(1) as thread, dask_cluster(tmp_path, 2) as (address, workers):
        running = thread.submit(mine.run, scheduler=address, out=out, report=False)
        at_work = [tmp_path / "client" / str(worker.pid) for worker in workers]
        wait_for(lambda: running.done() or (all(map(Path.exists, at_work)) and stored(out)))
        workers[0].kill()
        midway = len(stored(out))
        running.result(timeout=300)
    assert 0 < midway < 58
    assert errors(out) == errors(tmp_path / "alone")


# On a worker, the free term signs in and waits for the other worker, so that both are at work when one is killed.
MY_MODEL = """
import os, pathlib, time

SCALE = 0.5
CLIENT = os.getpid()

def free_term(t, x):
    if os.getpid() != CLIENT:
        log = pathlib.Path(os.environ["MY_MODEL_LOG"])
        (log / str(os.getpid())).touch()
        while len(list(log.glob("[0-9]*"))) < 2:
            time.sleep(0.01)
        time.sleep(0.01)
    return 1.0 + 0.1 * x
"""


@pytest.mark.slow
def test_read_only_install_and_home(tmp_path, undisturbed):
    root, site = Path(cs.__file__).parents[1], tmp_path / "site"
    shutil.copytree(root / "convstudy", site / "convstudy", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(root / "conf", site / "convstudy" / "_conf")
    command = [sys.executable, "-m", "convstudy", "run", *KEYS, "out=out"]
    if os.geteuid() == 0:  # root writes anywhere, unless it gives up the right to
        if not shutil.which("setpriv"):
            pytest.skip("root needs setpriv to make a folder read-only")
        command = ["setpriv", "--bounding-set", "-dac_override", "--inh-caps", "-dac_override", *command]
    # Only the folders for caches are taken away: settings such as the BLAS kernel decide the last digits.
    caches = ("XDG_", "NUMBA_CACHE_", "MPLCONFIGDIR", "PYTHONPYCACHEPREFIX")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(caches)}
    environment |= {"HOME": str(site), "PYTHONPATH": str(site)}
    before = [site, *site.rglob("*")]
    for path in before:
        path.chmod(0o555)
    try:
        ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        assert {site, *site.rglob("*")} == set(before)
    finally:
        for path in before:
            path.chmod(0o755)
    assert errors(tmp_path / "out") == undisturbed

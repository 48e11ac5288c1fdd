"""The back ends with real processes, on a toy simulator whose values are known."""

import json
import os
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import dask
import distributed
import joblib
import psutil
import pytest
import toy_study
from child_processes import dask_cluster, dask_worker, has_ended, printed_by, python, wait_for
from threadpoolctl import threadpool_info
from toy_study import Toy, assert_paths, begun, run

import convstudy as cs
from convstudy.refusal import InputError
from convstudy.run import cluster, local
from convstudy.run.worker import WorkerError, default_workers, usable_cores
from convstudy.storage import store

two_cores = pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")


@pytest.fixture
def log(tmp_path_factory):
    return str(tmp_path_factory.mktemp("log"))


def script(toy, **options):
    return python(toy_study.__file__, json.dumps(toy), json.dumps(options, default=str))


def workers_of(log, parent):
    return {process for process, _ in begun(log)} - {parent}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "workers"), ({"backend": "dsak"}, "backend=dask"), ({"scheduler": "8786"}, "tcp://")],
)
def test_bad_keys_are_refused_before_out_is_made(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_missing_dask_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "\.\[dask\]"'):
        run(backend="dask")


def test_cores_are_not_oversubscribed(monkeypatch):
    class Counting(Toy):
        def __call__(self, first, count):
            assert {library["num_threads"] for library in threadpool_info()} == {1}
            return super().__call__(first, count)

    before = threadpool_info()
    assert run(Counting(), workers=10_000).timings["workers"] == usable_cores()
    assert threadpool_info() == before
    with joblib.externals.loky.ProcessPoolExecutor(1) as launcher:
        assert launcher.submit(default_workers).result() == 1
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "local")
    assert default_workers() == 1


@two_cores
def test_short_run_starts_no_process(log):
    run(Toy(log=log), workers=2)
    assert not workers_of(log, os.getpid())


@two_cores
def test_what_cannot_be_pickled_stays_in_threads_and_is_refused_for_dask(monkeypatch):
    @dataclass(frozen=True)
    class Unpicklable(Toy):
        lock: object = None

    monkeypatch.setattr(local, "LONG_RUN", 0.0)
    toy = Unpicklable(pause=0.01, lock=threading.Lock())
    assert_paths(run(toy, samples=200, workers=2).paths, range(200))
    with pytest.raises(InputError, match="backend=local"):
        run(toy, backend="dask")


@pytest.mark.slow
@two_cores
def test_worker_that_always_dies_is_reported(monkeypatch):
    monkeypatch.setattr(local, "LONG_RUN", 0.0)
    with pytest.raises(WorkerError, match=r"died 3 times.*fewer workers"):
        run(Toy(pause=0.1, spare=os.getpid()), samples=20_000, workers=2)


@pytest.mark.slow
def test_run_killed_at_twenty_moments_ends_with_the_same_store(tmp_path):
    code = """
from child_processes import kill_at_twenty_moments
from toy_study import Toy, run
run()
kill_at_twenty_moments(lambda out: run(Toy(pause=0.005), samples=500, pilot=20, workers=2, out=out), 50)
"""
    assert any(0 < int(count) < 50 for count in printed_by(code, tmp_path))

    def finish(name):
        assert not run(samples=500, pilot=20, out=tmp_path / name).timings["notices"]
        return {file.name: file.read_bytes() for file in (tmp_path / name / "store").iterdir()}

    assert [finish(f"killed{k}") for k in range(4)] == [finish("undisturbed")] * 4


@pytest.mark.slow
@pytest.mark.parametrize("step", range(5))
def test_run_killed_before_each_of_its_first_renames_resumes(tmp_path, step):
    code = f"""
import itertools, os, pathlib, toy_study
steps, replace = itertools.count(), pathlib.Path.replace
pathlib.Path.replace = lambda *paths: os._exit(9) if next(steps) == {step} else replace(*paths)
toy_study.run(out="out")
"""
    printed_by(code, tmp_path, status=9)
    assert_paths(run(out=tmp_path / "out").paths, range(35))


@pytest.mark.slow
@two_cores
@pytest.mark.parametrize("backend", ["local", "dask"])
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "sigkill"])
def test_stopped_run_leaves_no_worker_and_no_lock(tmp_path, log, backend, stop):
    options = {"samples": 50_000, "workers": 2, "out": tmp_path, "backend": backend, "long_run": 0}
    with script({"pause": 0.1, "log": log}, **options) as process:
        wait_for(lambda: workers_of(log, process.pid) and list(tmp_path.glob("store/*.npz")))
        with pytest.raises(InputError, match="in use by another run"):
            run(out=tmp_path)
        children = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        message = process.communicate(timeout=60)[1]
    wait_for(lambda: all(map(has_ended, children)), 60)
    if stop == signal.SIGINT:
        assert message == f"The finished batches are kept. To go on, run the same again with out={tmp_path}\n"
    assert "unfinished" in store.read(tmp_path).timings["notices"][0]
    assert_paths(run(out=tmp_path).paths, range(35))


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_long_batch(log):
    with script({"pause": 3600, "log": log}) as process:
        wait_for(lambda: begun(log))
        process.send_signal(signal.SIGINT)
        assert "give out=FOLDER" in process.communicate(timeout=60)[1]


def test_unreachable_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"cannot be reached.*dask scheduler"):
            run(scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.slow
def test_scheduler_without_workers_is_waited_for_with_a_notice(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0.5)
    with ThreadPoolExecutor(1) as thread, dask_cluster(tmp_path, 0) as (address, _):
        running = thread.submit(run, scheduler=address)
        wait_for(lambda: running.done() or f"dask worker {address}" in caplog.text)
        with dask_worker(tmp_path, address):
            assert_paths(running.result(timeout=120).paths, range(35))


def threads_as_cluster(workers):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp", **options)


@pytest.mark.slow
def test_adaptive_cluster_grows_from_nothing_to_its_maximum():
    with threads_as_cluster(0) as adaptive:
        adaptive.adapt(maximum=3, wait_count=1000)
        assert_paths(run(Toy(pause=0.05), samples=4000, scheduler=adaptive).paths, range(4000))
        assert len(adaptive.workers) == 3


@pytest.mark.slow
def test_a_client_of_the_users_gives_the_same_numbers_and_stays_open_and_empty():
    study = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), p=1, samples=40)
    with threads_as_cluster(1) as own, distributed.Client(own, set_as_default=False) as client:
        assert study.run(scheduler=client).errors.equals(study.run().errors)
        wait_for(lambda: not own.scheduler.tasks)
        assert client.submit(abs, -1).result() == 1
    for closed in (client, own):
        with pytest.raises(InputError, match="is closed"):
            study.run(scheduler=closed)


@pytest.mark.parametrize("file", [None, "missing.pem"])
def test_tls_without_certificates_is_refused_before_out_is_made(tmp_path, file):
    files = {f"distributed.comm.tls.{key}": file for key in ("ca-file", "client.cert")}
    with dask.config.set(files), pytest.raises(InputError, match="DASK_DISTRIBUTED__COMM__TLS__CA_FILE"):
        run(scheduler="tls://127.0.0.1:1", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_lost_scheduler_is_reported(tmp_path, log):
    with ThreadPoolExecutor(1) as thread:
        with dask_cluster(tmp_path, 1) as (address, _):
            running = thread.submit(run, Toy(pause=0.1, log=log), samples=20_000, scheduler=address)
            wait_for(lambda: running.done() or len(begun(log)) > 2)
        with pytest.raises(WorkerError, match="was lost"):
            running.result()

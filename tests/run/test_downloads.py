"""Fetching a batch from a Dask cluster."""

import contextlib
import socket
import threading
import time

import distributed
import numpy as np
import pytest
from child_processes import wait_for

from convstudy.run import cluster

BYTES_PER_SECOND, BATCH_BYTES = 400_000, 2_400_000


class Large:
    batch_size = 1

    def prepare(self):
        return ()

    def __call__(self, first, count):
        return {"path": np.array([first]), "y": np.random.default_rng(first).random((1, BATCH_BYTES // 8))}


@pytest.fixture
def own_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options) as own:
        yield own


@contextlib.contextmanager
def slow_link(port):
    """Yield the address of a proxy on loopback, which hangs up once it has carried a batch and a half."""
    carried, sockets = [], []

    def carry(source, target):
        with contextlib.suppress(OSError):
            while (data := source.recv(20_000)) and sum(carried) < 1.5 * BATCH_BYTES:
                carried.append(len(data))
                time.sleep(len(data) / BYTES_PER_SECOND)
                target.sendall(data)
        hang_up([source, target] if sum(carried) < 1.5 * BATCH_BYTES else sockets)

    def hang_up(ends):
        for end in ends:
            with contextlib.suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                ends = [server.accept()[0], socket.create_connection(("127.0.0.1", port))]
                sockets.extend(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=carry, args=pair, daemon=True).start()

    sockets.append(server := socket.create_server(("127.0.0.1", 0)))
    threading.Thread(target=serve, daemon=True).start()
    try:
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
    finally:
        hang_up(sockets)


@pytest.mark.slow
def test_a_batch_that_takes_six_seconds_to_download_is_fetched_once(own_cluster):
    with slow_link(own_cluster.scheduler.port) as address:
        (batch,) = cluster.compute_on_cluster(Large(), [range(1)], 1, address)
    assert np.array_equal(batch["y"], Large()(0, 1)["y"])


def test_a_batch_that_is_lost_before_its_download_is_computed_again(own_cluster, monkeypatch, caplog):
    result = distributed.Future.result

    def after_losing_the_worker(future):
        own_cluster.sync(next(iter(own_cluster.workers.values())).close)
        wait_for(lambda: "Waiting for workers" in caplog.text)
        own_cluster.scale(2)
        return result(future)

    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0.0)
    monkeypatch.setattr(distributed.Future, "result", after_losing_the_worker)
    (batch,) = cluster.compute_on_cluster(Large(), [range(1)], 1, own_cluster)
    assert batch["path"] == [0]

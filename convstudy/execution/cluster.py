"""Batches on a Dask cluster: one started here on 127.0.0.1, or one that is already running. No disk is shared."""

import contextlib
import itertools
import logging
import os
import queue
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError

import distributed

from convstudy import __version__
from convstudy.execution import worker
from convstudy.refusal import InputError
from convstudy.storage.batches import Batch

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 30.0
"""How long a cluster may be without workers before the run gives up."""


def compute_on_cluster(
    simulator: worker.Simulator, jobs: Sequence[range], workers: int, scheduler: str | None
) -> Generator[Batch, None, None]:
    """Yield the batch of each job as it is finished. Dask hands a lost worker's jobs to the others."""
    try:
        package = worker.pack(simulator)
    except Exception as error:
        raise InputError(
            f"backend=dask must send your functions to the workers, but they cannot be pickled: {error}. "
            "Let them use only numbers, arrays and other functions, or use backend=local."
        ) from error
    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(min(workers, len(jobs))))
        client = stack.enter_context(_connect(address))
        try:
            yield from _gather(client, package, jobs, address)
        except distributed.KilledWorker as error:
            raise worker.WorkerError(
                "One batch killed every Dask worker that tried it, most often a sign of too little memory. "
                "Give the workers more, or use a coarser reference."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise _lost(address) from error


def _lost(address: str) -> worker.WorkerError:
    return worker.WorkerError(f"The connection to the Dask scheduler at {address} was lost. Start it again.")


def _connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler={address} cannot be reached ({error}). Start one with `dask scheduler` and give the "
            "address that it prints, or leave scheduler out for a cluster on this machine."
        ) from error


def _gather(client: distributed.Client, package: bytes, jobs: Sequence[range], address: str) -> Iterator[Batch]:
    threads = _wait_for_workers(client, address)
    # As a task, the package is sent once and can be made again; scattered data would die with its worker.
    shared = client.submit(bytes, package, pure=False)
    waiting = iter(jobs)
    running: set[distributed.Future] = set()
    finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
    checked = time.monotonic()
    while True:
        for job in itertools.islice(waiting, max(0, 2 * threads + 2 - len(running))):
            future = client.submit(_compute, __version__, shared, job.start, len(job), pure=False)
            future.add_done_callback(finished.put)
            running.add(future)
        if not running:
            return
        if time.monotonic() - checked > 2.0:  # workers come and go
            threads, checked = _wait_for_workers(client, address), time.monotonic()
        try:
            future = finished.get(timeout=0.2)
            batch = future.result(timeout=5.0)
        except queue.Empty:
            continue
        except distributed.TimeoutError:
            if future.status == "error":
                raise
            future.add_done_callback(finished.put)  # its worker died before the result was fetched
            continue
        running.remove(future)
        yield batch


def _wait_for_workers(client: distributed.Client, address: str) -> int:
    """Return the number of the cluster's threads, once it has any."""
    deadline = time.monotonic() + WORKER_SECONDS
    while client.status == "running":
        if threads := sum(client.nthreads().values()):
            return threads
        if time.monotonic() > deadline:
            raise worker.WorkerError(
                f"The Dask scheduler at {address} has had no workers for {WORKER_SECONDS:g} s. "
                f"Start some with `dask worker {address}`."
            )
        time.sleep(0.1)
    raise _lost(address)


def _compute(version: str, package: bytes, first: int, count: int) -> Batch:
    if version != __version__:
        raise worker.WorkerError(
            f"A Dask worker has convstudy {__version__}, and this run has {version}. Install the same on all machines."
        )
    return worker.compute(package, first, count)


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    """Yield the address of a scheduler with `workers` processes, which end when they lose it.

    LocalCluster's own workers would import the user's script again, and fail unless it guards `__main__`.
    """
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        processes: list[subprocess.Popen[bytes]] = []
        stack.callback(_end, processes)
        cluster = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        address = stack.enter_context(cluster).scheduler_address
        options = "--nthreads 1 --memory-limit 0 --death-timeout 10 --no-nanny --no-dashboard --host 127.0.0.1"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options.split()]
        for _ in range(workers):
            processes.append(
                subprocess.Popen(
                    [*command, "--dashboard-address", "127.0.0.1:0", "--local-directory", scratch],
                    env={**os.environ, **worker.ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is this process's to handle
                )
            )
        yield address


def _end(processes: list["subprocess.Popen[bytes]"]) -> None:
    for process in processes:
        process.kill()
        process.wait()

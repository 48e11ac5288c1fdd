"""Computing batches of paths on a Dask cluster, which is already running or is started here. No disk is shared."""

import contextlib
import functools
import logging
import os
import queue
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, wait

import distributed
from distributed.deploy import Cluster

from convstudy import __version__
from convstudy.refusal import InputError
from convstudy.run import worker
from convstudy.storage.batches import Batch

CONNECT_SECONDS = 10.0
NOTICE_SECONDS = 10.0
"""How long a cluster may be without workers before the user is told."""

_BACKLOG = 512
"""Batches submitted beyond those that can run: an adaptive cluster grows by the work that it sees."""

Scheduler = str | distributed.Client | Cluster


def check_scheduler(scheduler: object) -> None:
    """Refuse what cannot be connected to, without connecting."""
    if isinstance(scheduler, str) and ":" in scheduler:
        if scheduler.startswith(("tls://", "wss://")):
            _check_certificates(scheduler)
    elif not isinstance(scheduler, distributed.Client | Cluster):
        raise InputError(
            "scheduler must be an address such as tcp://127.0.0.1:8786, or a Dask client or cluster, "
            f"got {scheduler!r}."
        )
    elif scheduler.asynchronous:
        raise InputError("scheduler is an asynchronous Dask client or cluster. Make it with asynchronous=False.")
    elif (status := getattr(scheduler.status, "name", scheduler.status)) != "running":
        raise InputError(f"scheduler is a Dask client or cluster that is {status}. Start a new one.")


def _check_certificates(address: str) -> None:
    try:
        if distributed.Security().get_connection_args("client")["ssl_context"] is not None:
            return
        cause = "none are set"
    except (OSError, ValueError) as error:
        cause = f"those that are set cannot be used ({error})"
    raise InputError(
        f"scheduler={address} needs certificates, and {cause}. Dask takes their paths from its own config, or from "
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
    )


def compute_on_cluster(
    simulator: worker.Simulator,
    jobs: Sequence[range],
    workers: int,
    scheduler: Scheduler | None,
    kept: "KeptCluster | None" = None,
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
        when_empty: Callable[[str], None] = _say_waiting
        backlog = _BACKLOG
        if scheduler is None:
            scheduler, when_empty = (kept or KeptCluster(stack)).start(workers if kept else min(workers, len(jobs)))
            backlog = 2
        # A client of the user's stays open.
        client = scheduler if isinstance(scheduler, distributed.Client) else stack.enter_context(_connect(scheduler))
        address = client.scheduler.address
        try:
            yield from _gather(client, package, jobs, backlog, _thread_counts(client, address, when_empty))
        except distributed.KilledWorker as error:
            raise worker.WorkerError(
                "One batch killed every Dask worker that tried it, most often a sign of too little memory. "
                "Give the workers more, or use a coarser reference."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            lost = f"The connection to the Dask scheduler at {address} was lost. Start it again."
            raise worker.WorkerError(lost) from error


class KeptCluster:
    """A cluster on this machine that starts when it is first needed, and lasts as long as `stack`."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.start = functools.cache(lambda workers: stack.enter_context(_local_cluster(workers)))


def _connect(scheduler: str | Cluster) -> distributed.Client:
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler={scheduler} cannot be reached ({error}). Start one with `dask scheduler` and give the "
            "address that it prints, or leave scheduler out for a cluster on this machine."
        ) from error


def _gather(
    client: distributed.Client, package: bytes, jobs: Sequence[range], backlog: int, threads: Iterator[int]
) -> Iterator[Batch]:
    """Keep the cluster supplied with jobs, and download one finished batch at a time."""
    # As a task, the package is sent once and can be made again; scattered data would die with its worker.
    shared = client.submit(bytes, package, pure=False)
    waiting, running, finished = deque(jobs), set[distributed.Future](), queue.SimpleQueue[distributed.Future]()
    try:
        while waiting or running:
            most = 2 * next(threads) + backlog
            while waiting and len(running) < most:
                job = waiting.popleft()
                future = client.submit(_compute, __version__, shared, job.start, len(job), pure=False)
                future.add_done_callback(finished.put)
                running.add(future)
            try:
                future = finished.get(timeout=0.2)
            except queue.Empty:
                continue
            # The timeout of future.result would also cut off a slow transfer, so the wait is on a thread.
            download = worker.in_thread(future.result)
            while not wait([download], timeout=0.2).done:
                next(threads)  # notices a lost scheduler, and a cluster without workers
            running.remove(future)
            yield download.result()
    finally:
        for future in (*running, shared):  # the cluster may be the user's, and go on to other work
            future.release()


def _thread_counts(client: distributed.Client, address: str, when_empty: Callable[[str], None]) -> Iterator[int]:
    """Yield the cluster's threads, counted anew every second. Call `when_empty` if there have long been none."""
    seen, patience = time.monotonic(), NOTICE_SECONDS
    while client.status == "running":
        threads, counted = sum(client.nthreads().values()), time.monotonic()
        if threads:
            seen, patience = counted, NOTICE_SECONDS
        elif counted - seen > patience:
            when_empty(address)
            patience *= 6
        while time.monotonic() < counted + 1.0:
            yield threads
    raise distributed.comm.CommClosedError


def _say_waiting(address: str) -> None:
    logging.getLogger("convstudy").warning(
        f"Note: Waiting for workers: the Dask scheduler at {address} has none yet. If they are not queued, "
        f"start some with `dask worker {address}`. Ctrl-C stops the run."
    )


def _compute(version: str, package: bytes, first: int, count: int) -> Batch:
    if version != __version__:
        raise worker.WorkerError(
            f"A Dask worker has convstudy {__version__}, and this run has {version}. Install the same on all machines."
        )
    return worker.compute(package, first, count)


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[tuple[str, Callable[[str], None]]]:
    """Yield the address of a scheduler with `workers` processes, which end when they lose it, and a check on them.

    LocalCluster's own workers would import the user's script again, and fail unless it guards `__main__`.
    """
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
        cluster = distributed.LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **loopback)
        address = stack.enter_context(cluster).scheduler_address
        options = "--nthreads 1 --memory-limit 0 --death-timeout 10 --no-nanny --no-dashboard --host 127.0.0.1"
        command = [sys.executable, "-m", "dask", "worker", address, *options.split()]
        processes = []
        for _ in range(workers):
            process = subprocess.Popen(
                [*command, "--dashboard-address", "127.0.0.1:0", "--local-directory", scratch],
                env={**os.environ, **worker.ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is this process's to handle
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)

        def check(address: str) -> None:
            if all(process.poll() is not None for process in processes):
                raise worker.WorkerError(
                    "Every Dask worker on this machine has ended, most often a sign of too little memory. "
                    "Use fewer workers, or backend=local."
                )

        yield address, check

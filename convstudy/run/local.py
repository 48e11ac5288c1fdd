"""Computing batches of paths on the cores of this machine.

One loop hands each batch to an idle worker. Workers are threads, which cost nothing to start and are enough for the
compiled solvers. A user's Python function holds the GIL, so a long run replaces them by joblib (loky) processes.
"""

import contextlib
import multiprocessing.resource_tracker
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from convstudy.run import worker
from convstudy.storage.batches import Batch

LONG_RUN = 12.0
"""The remaining seconds from which processes pay off. Each takes a few seconds to import and load compiled code."""

_ATTEMPTS = 3


def compute_locally(
    simulator: worker.Simulator, jobs: Sequence[range], workers: int, processes: int
) -> Generator[Batch, None, None]:
    """Yield each job's batch as it ends. Of the `workers`, at most `processes` are processes, and one stays a thread.

    Closing the generator stops them. The calling thread computes nothing, so that it can notice Ctrl-C.
    """
    may_start = 0 if multiprocessing.current_process().daemon else min(processes, workers - 1)
    spare, waiting, started = [_Process(simulator) for _ in range(may_start)], deque(jobs), time.perf_counter()
    running: dict[Future[Batch], Callable[[int, int], Batch]] = {}

    def start_next(compute: Callable[[int, int], Batch]) -> None:
        if waiting:
            job = waiting.popleft()
            running[worker.in_thread(compute, job.start, len(job))] = compute

    with contextlib.ExitStack() as stack:
        stack.callback(wait, running, timeout=2.0)  # a thread cannot be stopped, but most batches end soon
        for _ in range(workers):
            start_next(simulator)
        while running:
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                compute, batch = running.pop(future), future.result()
                seconds_left = (time.perf_counter() - started) * len(waiting) / (len(jobs) - len(waiting))
                if spare and compute is simulator and seconds_left > LONG_RUN:
                    compute = stack.enter_context(contextlib.closing(spare.pop()))
                start_next(compute)
                yield batch


class _Process:
    """Computes batches in a process of its own, and starts another if that one dies."""

    def __init__(self, simulator: worker.Simulator) -> None:
        self._simulator, self._package = simulator, b""
        self._pool: ProcessPoolExecutor | None = None
        self._lock, self._is_closed, self._is_usable = threading.Lock(), False, True

    def __call__(self, first: int, count: int) -> Batch:
        for _ in range(_ATTEMPTS):
            try:
                if self._is_usable:
                    return self._submit(first, count).result()
            except BrokenProcessPool:
                self._pool = None
                continue
            except Exception:
                if self._is_closed:
                    raise
                # What cannot be pickled still runs in a thread. A true error recurs there, with its traceback.
                self._is_usable = False
            return self._simulator(first, count)
        raise worker.WorkerError(
            f"A worker process died {_ATTEMPTS} times in a row, most often a sign of too little memory. "
            "Use fewer workers, or a coarser reference."
        )

    def _submit(self, first: int, count: int) -> Future[Batch]:
        self._package = self._package or worker.pack(self._simulator)
        with self._lock:
            if self._is_closed:
                raise worker.WorkerError("The run has ended.")
            if self._pool is None:
                self._pool = ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=worker.ONE_THREAD)
                if os.name == "posix":
                    # Ctrl-C is the parent's to handle, and the child inherits this thread's signal mask. Starting
                    # the resource tracker would clear the mask, so that comes first.
                    multiprocessing.resource_tracker.ensure_running()
                    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            return self._pool.submit(worker.compute, self._package, first, count)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        if pool := self._pool:
            pool.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """In a worker process, end when the parent does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    worker.in_thread(watch)

"""Batches on the cores of this machine.

Each worker starts as a thread, which costs nothing, and the solver releases the GIL. The NumPy work around the solver
does not always, so once a run proves long, every worker but one moves into a joblib (loky) process of its own.
"""

import contextlib
import multiprocessing
import multiprocessing.resource_tracker
import os
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from convstudy.execution import worker
from convstudy.storage.batches import Batch

LONG_RUN = 12.0
"""Seconds still to go from which processes repay their start, which takes each a few seconds."""

_ATTEMPTS = 3


def compute_locally(
    simulator: worker.Simulator, jobs: Sequence[range], workers: int, processes: int
) -> Generator[Batch, None, None]:
    """Yield the batch of each job as it is finished. Closing the generator stops the workers.

    At most `processes` of the workers move into one.
    """
    crew = _Crew(simulator, jobs, workers * worker.WAITING_BATCHES)
    # Even a single worker is a thread: compiled code in the main thread would keep Ctrl-C waiting.
    movable = [0 < k <= processes for k in range(min(workers, len(jobs)))]
    threads = [threading.Thread(target=crew.work, args=(may_move,), daemon=True) for may_move in movable]
    started, total, done = time.perf_counter(), sum(map(len, jobs)), 0
    may_move = any(movable) and not multiprocessing.current_process().daemon
    try:
        for thread in threads:
            thread.start()
        for finished in range(1, len(jobs) + 1):
            batch = crew.next_batch()
            done += len(batch["path"])
            # While the first batches arrive, the others are nearly done too.
            expected = (time.perf_counter() - started) * (total - done) / (done * max(1, len(threads) / finished))
            if may_move and expected > LONG_RUN:
                may_move = False
                with contextlib.suppress(Exception):  # what cannot be pickled still runs in threads
                    crew.package = worker.pack(simulator)
            yield batch
    finally:
        crew.stop()
        deadline = time.perf_counter() + 2.0
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(max(0.0, deadline - time.perf_counter()))


class _Crew:
    """The jobs still to do, and the workers' results. Workers move to processes once `package` is set."""

    def __init__(self, simulator: worker.Simulator, jobs: Sequence[range], most_waiting: int) -> None:
        self.package: bytes | None = None
        self._simulator, self._most_waiting = simulator, most_waiting
        self._jobs = deque(jobs)
        self._results: queue.SimpleQueue[Batch | BaseException] = queue.SimpleQueue()
        self._processes: list[ProcessPoolExecutor] = []
        self._starting = threading.Lock()
        self._stopped = False

    def next_batch(self) -> Batch:
        while True:
            with contextlib.suppress(queue.Empty):  # an endless wait cannot be interrupted on every system
                result = self._results.get(timeout=0.2)
                break
        if isinstance(result, BaseException):
            raise result
        return result

    def work(self, may_move: bool) -> None:
        process, deaths = None, 0
        try:
            while self._jobs and not self._stopped:
                if self._results.qsize() >= self._most_waiting:
                    time.sleep(0.002)
                    continue
                try:
                    if may_move and process is None and self.package is not None:
                        process = self._start_process(self.package)
                        may_move = process is not None
                    self._do_one_job(process)
                    deaths = 0
                except BrokenProcessPool as error:
                    process, deaths = None, deaths + 1
                    if deaths == _ATTEMPTS:
                        raise worker.WorkerError(
                            f"A worker process died {_ATTEMPTS} times in a row, most often a sign of too little "
                            "memory. Use fewer workers, or a coarser reference."
                        ) from error
                    # The other workers may have left by now, so this one stays for the job that it put back.
        except BaseException as error:
            self._results.put(error)

    def _do_one_job(self, process: ProcessPoolExecutor | None) -> None:
        try:
            job = self._jobs.popleft()
        except IndexError:
            return
        if process is None:
            self._results.put(self._simulator(job.start, len(job)))
            return
        try:
            self._results.put(process.submit(worker.compute, self.package, job.start, len(job)).result())
        except BrokenProcessPool:
            self._jobs.appendleft(job)
            raise

    def _start_process(self, package: bytes) -> ProcessPoolExecutor | None:
        """Return a process that is ready to compute, or None if there can be none and the worker stays a thread.

        A pool of one per worker means that a death loses one batch, and does not break the others' work.
        """
        try:
            with self._starting:
                if self._stopped:
                    return None
                process = ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=worker.ONE_THREAD)
                self._processes.append(process)
                if os.name == "posix":
                    # Ctrl-C is the parent's to handle, and the child inherits this thread's mask. Starting the
                    # tracker would clear the mask, so that comes first.
                    multiprocessing.resource_tracker.ensure_running()
                    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                loading = process.submit(worker.load, package)
            loading.result()
        except BrokenProcessPool:
            raise
        except Exception:
            return None
        return process

    def stop(self) -> None:
        with self._starting:
            self._stopped = True
        for process in self._processes:
            process.shutdown(wait=True, kill_workers=True)


def _follow(parent: int) -> None:
    """In a worker process, end when the parent does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()

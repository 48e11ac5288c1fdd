"""Drawing a report's figures on several cores, which a command may allow.

Drawing takes most of the time of a short run. The workers are forked, since a new process would take longer to import
matplotlib than to draw, and since a figure's drawing function cannot be pickled.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from convstudy.run.cost import PROCESS_BYTES
from convstudy.run.worker import default_workers, usable_cores

T = TypeVar("T")
_processes = ContextVar("processes", default=1)
_tasks: Sequence[Callable[[], Any]] = ()  # in a worker


@contextlib.contextmanager
def drawing_on(workers: int | None, spare_bytes: float = float("inf"), figure_bytes: float = 0.0) -> Iterator[None]:
    """Allow as many processes as there are workers, and as fit into the spare memory."""
    cores = min(workers or default_workers(), usable_cores())
    token = _processes.set(int(min(cores, spare_bytes / (PROCESS_BYTES + figure_bytes))))
    try:
        yield
    finally:
        _processes.reset(token)


def results_of(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Call each task. Forking is safe only on Linux, and only while no other thread may hold a lock."""
    processes = min(_processes.get(), len(tasks))
    if processes < 2 or sys.platform != "linux" or threading.active_count() > 1:
        return [task() for task in tasks]
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start_worker, (tasks,)) as pool:
        return list(pool.map(_call, range(len(tasks))))


def _start_worker(tasks: Sequence[Callable[[], Any]]) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    global _tasks
    _tasks, parent = tasks, multiprocessing.parent_process()
    assert parent is not None
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _call(index: int) -> Any:
    return _tasks[index]()

"""What the local and the Dask back end share: counting the cores, and sending a simulator to another process."""

import contextlib
import functools
import multiprocessing
import os
import pickle
import sys
import threading
import types
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

import cloudpickle
import joblib
from threadpoolctl import threadpool_limits

from convstudy.storage.batches import Batch
from convstudy.storage.fingerprint import is_users_module

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment of a worker process. Threaded BLAS would oversubscribe the cores, and sum in another order."""

WAITING_BATCHES = 2
"""For each worker, the most finished batches that wait to be stored."""

_PACKING, _LOADING = threading.Lock(), threading.Lock()


class WorkerError(RuntimeError):
    """The workers could not finish. The message says why and what to do."""


class Simulator(Protocol):
    """Computes any range of paths, each from its index alone."""

    @property
    def batch_size(self) -> int:
        """The number of paths in a batch."""

    def prepare(self) -> tuple[str, ...]:
        """Compile what is needed, and return notices for the user."""

    def __call__(self, first: int, count: int) -> Batch:
        """Return the paths first, …, first + count − 1."""


def usable_cores() -> int:
    """Count the cores that the affinity mask, the control group and a Slurm allocation leave to this process."""
    allocated = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(joblib.cpu_count(), int(allocated))) if allocated.isdigit() else joblib.cpu_count()


def default_workers() -> int:
    """Use every usable core, unless a launcher is already sharing them among jobs like this one."""
    launched = multiprocessing.current_process().name != "MainProcess" or "SUBMITIT_EXECUTOR" in os.environ
    has_own_cores = os.environ.get("SUBMITIT_EXECUTOR") == "slurm" and "SLURM_CPUS_PER_TASK" in os.environ
    return 1 if launched and not has_own_cores else usable_cores()


def in_thread(function: Callable[..., Any], *arguments: object) -> Future[Any]:
    """Call the function in a daemon thread. A ThreadPoolExecutor would keep Python from exiting after Ctrl-C."""
    future: Future[Any] = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def pack(simulator: Simulator) -> bytes:
    """Pickle `simulator` with the code of the user's own modules, which a worker may not have on its disk."""
    with _PACKING:  # cloudpickle has one registry for all threads
        # A module that holds, say, an open file cannot be pickled, but the worker may be able to import it.
        with contextlib.ExitStack() as stack, contextlib.suppress(TypeError, pickle.PicklingError):
            for name in sys.modules.keys() - cloudpickle.list_registry_pickle_by_value():
                module = sys.modules.get(name)
                is_plain = type(module) is types.ModuleType and module.__name__ == name
                if is_plain and is_users_module(name) and str(getattr(module, "__file__", "")).endswith(".py"):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(simulator)
        return cloudpickle.dumps(simulator)


def compute(package: bytes, first: int, count: int) -> Batch:
    """In a worker, compute one batch with the simulator that `pack` has pickled."""
    with _LOADING:
        simulator = _unpack(package)
    return simulator(first, count)


@functools.lru_cache(maxsize=4)
def _unpack(package: bytes) -> Simulator:
    simulator: Simulator = cloudpickle.loads(package)
    simulator.prepare()
    threadpool_limits(1)
    return simulator

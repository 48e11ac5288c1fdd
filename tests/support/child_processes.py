"""Starting real processes in a test, and making sure that none outlives it."""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def python(*arguments, **options):
    """Run Python in a process group of its own, as a terminal would."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, **options}
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition, seconds=120):
    """Return the first true value of `condition`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def dask_cluster(folder, workers):
    """Yield the address of a `dask scheduler` on 127.0.0.1, and its `dask worker` processes."""
    file = folder / "scheduler.json"
    quiet = {"stderr": subprocess.DEVNULL, "cwd": folder}
    with contextlib.ExitStack() as stack:
        stack.enter_context(python("-m", "dask", "scheduler", *_LOCAL, "--port", 0, "--scheduler-file", file, **quiet))
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        yield address, [stack.enter_context(dask_worker(folder, address)) for _ in range(workers)]


def dask_worker(folder, address):
    options = [*_LOCAL, "--nthreads", 1, "--no-nanny", "--local-directory", folder]
    return python("-m", "dask", "worker", address, *options, stderr=subprocess.DEVNULL, cwd=folder)


def kill_at_twenty_moments(run, batches):
    """Call `run(out)` in twenty forks, five for each of four folders, and kill each at a seeded random moment.

    A moment is a number of stored batches and a short delay, so that it falls within the run on a machine of any
    speed; a folder's first is just after the folder appears. Print the number of batches that each kill leaves.
    """
    rng = random.Random(0)
    for out in (Path(f"killed{k}") for k in range(4)):
        for target in [0, *sorted(rng.sample(range(1, batches), 4))]:
            if not (child := os.fork()):
                run(out)
                os._exit(0)
            try:
                wait_for(lambda out=out, target=target: out.exists() and len(stored(out)) >= target)
                time.sleep(rng.uniform(0, 0.01))
            finally:
                os.kill(child, signal.SIGKILL)
            assert os.waitpid(child, 0)[1] in (0, signal.SIGKILL)
            print(len(stored(out)), flush=True)


def stored(out):
    return list(out.glob("store/paths-*.npz"))


def printed_by(code, folder, status=0):
    """Run `code`, which may import the tests' modules, and return the words that it prints."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with python("-c", code, cwd=folder, env=environment, stdout=subprocess.PIPE) as process:
        printed, complaints = process.communicate()
    assert process.returncode == status, complaints
    return printed.split()

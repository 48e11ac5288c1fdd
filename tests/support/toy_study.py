"""A cheap simulator for the store and the back ends, and a script that runs it in a process of its own."""

import json
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from convstudy.run import local
from convstudy.run.runner import run_paths

CONFIG = {"name": None, "noise": {"name": "gamma", "c": 2.0}, "seed": 0, "fit": {"tolerance": 0.1}}
RECORD = {"rates": [0.6, float("inf")], "notes": ["a note"]}


def values(paths):
    return np.sin(np.outer(np.asarray(paths, dtype=float), [1.0, 2.0, 3.0]))


@dataclass(frozen=True)
class Toy:
    batch_size: int = 10
    pause: float = 0.0
    log: str | None = None  # a folder that gets a file for each batch begun, named by its process and first path
    spare: int | None = None  # if given, every process but this one dies

    def prepare(self):
        return ("compiled",)

    def __call__(self, first, count):
        if self.log:
            (Path(self.log) / f"{os.getpid()}-{first}").touch()
        if self.spare not in (None, os.getpid()):
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.pause)
        paths = np.arange(first, first + count)
        return {"path": paths, "value": values(paths), "odd": paths % 2 == 1}


def run(simulator=None, samples=35, pilot=0, config=CONFIG, record=lambda: RECORD, workers=1, **options):
    return run_paths(simulator or Toy(), config, record, samples, pilot, workers=workers, **options)


def assert_paths(batch, indices):
    np.testing.assert_array_equal(batch["path"], indices)
    np.testing.assert_array_equal(batch["value"], values(indices))
    assert batch["odd"].dtype == bool


def begun(log):
    """Return (process, first path) of each batch begun."""
    return [tuple(map(int, file.name.split("-"))) for file in Path(log).iterdir()]


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs start with it ignored
    toy, options = map(json.loads, sys.argv[1:])
    local.LONG_RUN = options.pop("long_run", local.LONG_RUN)
    try:
        run(Toy(**toy), **options)
    except KeyboardInterrupt as stop:
        print(stop, file=sys.stderr)
        sys.exit(130)

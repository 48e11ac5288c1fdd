"""Whole processes against those of the first release, which is unpacked beside a copy of this package."""

import io
import math
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Row, against, side_by_side

RELEASE = "aea9819"
ROOT = Path(__file__).parents[1]

# The two differ in where the simulator lives. It prints the time of the paths, and the errors' relative half-width.
_PATHS = """
import time, convstudy as cs
from convstudy.{} import PathSimulator
study = cs.Study(cs.Equation(cs.HeatKernel(), cs.TemperedStable(), cs.Tanh()), {})
errors, simulator = study.run(workers=1).errors, PathSimulator(study._design)
simulator.prepare()
start = time.perf_counter()
for first in range(0, study.samples, simulator.batch_size):
    simulator(first, min(simulator.batch_size, study.samples - first))
print(time.perf_counter() - start, ((errors.ci_high - errors.ci_low) / errors.error).mean())
"""
_FEW_ATOMS = "levels=cs.Levels(eps=[0.3, 0.1, 0.03]), reference=cs.Level(eps=0.005), samples=20_000"


def unpack_release(folder: str | Path, commit: str = RELEASE) -> bool:
    """It needs git, and a clone with its history."""
    try:
        packed = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return True


def _python(package: Path, cores: int, *arguments: str) -> str:
    """With Python's cache of bytecode on, as it is for users. Only Linux can keep a process to some cores."""
    left_out = ("PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX")
    environment = {name: value for name, value in os.environ.items() if name not in left_out}
    pin = None
    if hasattr(os, "sched_setaffinity"):
        pin = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=package, env=environment, preexec_fn=pin, check=True, capture_output=True)
    return done.stdout.decode()


def _run(package: Path, cores: int, samples: int, first: bool = False) -> None:
    for compiled in list(package.rglob("*.nb[ic]")) if first else []:
        compiled.unlink()
    with tempfile.TemporaryDirectory() as folder:
        _python(package, cores, "-m", "convstudy", "run", f"samples={samples}", f"out={folder}/out")


def release(quick: bool) -> Iterator[Row]:
    """A first run finds bytecode, as pip leaves it, and no machine code."""
    with tempfile.TemporaryDirectory() as folder:
        packages = ours, theirs = Path(folder, "ours"), Path(folder, "theirs")
        if quick or not unpack_release(theirs):
            yield Row(f"Against commit {RELEASE}", math.nan, "needs a full run, in a clone")
            return
        for part in ("convstudy", "conf"):
            shutil.copytree(ROOT / part, ours / part, ignore=shutil.ignore_patterns("__pycache__"))
        for package in packages:
            _python(package, 1, "-m", "compileall", "-q", "convstudy")

        def timed(cores: int, rounds: int, first: bool) -> tuple[float, str]:
            works = (partial(_run, package, cores, 20, first) for package in packages)
            new, old = side_by_side(*works, quick=False, least_rounds=rounds)
            return new / old, against(new, old)

        name = "`convstudy run samples=20`"
        yield Row(f"{name}, the first run after an install: time over {RELEASE}'s", *timed(1, 5, True), at_most=0.75)
        yield Row("The same on two cores", *timed(2, 5, True), at_most=0.75)
        yield Row(f"{name}, the whole process on two cores: time over {RELEASE}'s", *timed(2, 7, False), at_most=0.55)

        modules = {ours: "paths.simulator", theirs: "study.paths"}
        studies = (
            ("The default study's 2,000 paths", "samples=2000", 1.5),
            ("20,000 importance-sampled paths of 34 atoms", _FEW_ATOMS, None),
        )
        for name, keys, target in studies:
            scripts = {package: _PATHS.format(module, keys) for package, module in modules.items()}
            turns = [[_python(package, 1, "-c", scripts[package]).split() for package in packages] for _ in range(5)]
            (new, width), (old, old_width) = (min(tuple(map(float, turn[k])) for turn in turns) for k in range(2))
            detail = f"{against(new, old)}; its intervals are {width / old_width:.2f} times as wide"
            yield Row(f"{name}: speed over {RELEASE}'s", old / new, detail, at_least=target)

"""`convstudy simulate` on the default grid, as a whole process: against its solving, and against the release."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import convstudy as cs
from benchmarks.release import RELEASE, ROOT, unpack_release
from benchmarks.timing import Row, against, peak_bytes, side_by_side
from convstudy.run.problem import Problem
from convstudy.storage.batches import split
from convstudy.study.simulation.sampling import Sampling


def simulate(*keys: str, package: Path = ROOT) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "convstudy", "simulate", *keys, f"out={folder}/out"]
        subprocess.run(command, cwd=package, check=True, capture_output=True)


def to_disk(samples: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cs.simulate(_equation(), samples=samples, workers=1, out=f"{folder}/out", csv=False, report=False)


def _equation() -> cs.Equation:
    return cs.Equation(cs.HeatKernel(), cs.TemperedStable())


def fields(quick: bool) -> Iterator[Row]:
    """Its solving is the batches alone, on one core: drawing the atoms and Y on the grid, with nothing kept."""
    samples = 4 if quick else 1000
    sampling = Sampling(Problem(_equation()), samples=samples)
    level, simulator = sampling.level, sampling.simulator
    simulator.prepare()

    def solve() -> None:
        for paths in split(range(samples), simulator.batch_size):
            simulator(paths.start, len(paths))

    keys, name = (f"samples={samples}", "csv=false"), f"`simulate samples={samples} csv=false`"
    works = {
        f"{name}, the whole command: time over its solving": partial(simulate, *keys),
        "The same with `workers=1`": partial(simulate, *keys, "workers=1"),
        "The same with one worker, without Python's start and the figures": partial(to_disk, samples),
    }
    solving, *times = side_by_side(solve, *works.values(), quick=quick, least_rounds=3)
    for work, seconds in zip(works, times, strict=True):
        yield Row(work, seconds / solving, against(seconds, solving), at_most=1.3)

    script = "import tempfile; from convstudy.cli.main import main\nwith tempfile.TemporaryDirectory() as folder: "
    script += "assert not main(['simulate', 'samples={}', 'csv=false', 'workers=1', 'out=' + folder + '/out'])"
    large, small = (peak_bytes(script.format(count)) for count in (10 * samples, samples))
    detail = f"{large / 1e6:.3g} MB against {small / 1e6:.3g} MB, with one worker"
    yield Row(
        f"`simulate samples={10 * samples}`: peak memory over that of a tenth", large / small, detail, at_most=1.2
    )

    same = f"samples={samples}", f"levels.eps={level.eps!r}", f"levels.radius={level.radius!r}"
    work = f"`simulate samples={samples}` with its CSV file: time over that of commit {RELEASE}, at the same level"
    with tempfile.TemporaryDirectory() as folder:
        if quick or not unpack_release(folder):
            yield Row(work, math.nan, "needs a full run, in a clone", at_most=0.5)
            return
        before = partial(simulate, *same, package=Path(folder))
        simulate(*same[1:], package=Path(folder))  # compiles
        theirs, ours, alone = side_by_side(
            before, partial(simulate, *same), partial(simulate, *same, "workers=1"), quick=quick
        )
    yield Row(work, ours / theirs, against(ours, theirs), at_most=0.5)
    yield Row("The same with `workers=1`", alone / theirs, against(alone, theirs), at_most=0.5)

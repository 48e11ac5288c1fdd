"""Whole studies, from sampling to the fitted rate, and the command line's start."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

import convstudy as cs
from benchmarks.baselines import numpy_rows
from benchmarks.timing import Row, against, peak_bytes, side_by_side

RADIUS = 2.0
NOISE = cs.TemperedStable(c=0.5, alpha=0.4, decay=1.0, symmetric=False)
EQUATION = cs.Equation(kernel=cs.HeatKernel(), noise=NOISE, sigma=cs.Tanh())


def _cuts(atoms: float) -> list[float]:
    """ε for five levels a factor 4 apart, and for a reference with so many atoms per path."""
    finest = np.exp(brentq(lambda u: 2 * RADIUS * NOISE.mass(np.exp(u)) - atoms, -60.0, 0.0))
    return [float(finest * 4.0**k) for k in range(5, -1, -1)]


def make_study(atoms: float, samples: int, estimator: str = "plain") -> cs.Study:
    *levels, reference = _cuts(atoms)
    return cs.Study(
        EQUATION,
        levels=cs.Levels(eps=levels, radius=RADIUS),
        reference=cs.Level(eps=reference, radius=RADIUS),
        p=[1, 1.5],
        samples=samples,
        estimator=estimator,
    )


def run(atoms: float, samples: int, estimator: str = "plain", workers: int = 1) -> Any:
    result = make_study(atoms, samples, estimator).run(workers=workers)
    _ = result.errors, result.rates  # in case they are computed on first use
    return result


def plain(quick: bool) -> Iterator[Row]:
    """The baseline is charged only for solving the five levels and the reference: it samples and fits nothing."""
    samples, timed = (20, 2) if quick else (2000, 40)
    cuts = _cuts(500)
    levels = []
    for path in range(timed):
        atoms = cs.sample(EQUATION, cs.Truncation(), cs.Level(eps=cuts[-1], radius=RADIUS), seed=0, path=path)
        order = np.argsort(atoms.t)
        t, x, z = atoms.t[order], atoms.x[order, 0], atoms.z[order]
        levels += [(t[z > eps], x[z > eps], z[z > eps]) for eps in cuts]
    run(500, 20)
    ours, theirs = side_by_side(partial(run, 500, samples), lambda: [numpy_rows(*a) for a in levels], quick=quick)
    theirs *= samples / timed
    work = f"Plain study, five levels, {samples:,} paths of 500 atoms: speed over NumPy row by row"
    yield Row(work, theirs / ours, f"{against(ours, theirs)}, scaled up from {timed} paths", at_least=20)


def importance_sampling(quick: bool) -> Iterator[Row]:
    for atoms, samples in ((500, 20),) if quick else ((500, 2000), (100_000, 40)):
        for estimator in ("planted", "plain"):
            run(atoms, 4, estimator)
        times = side_by_side(partial(run, atoms, samples, "planted"), partial(run, atoms, samples), quick=quick)
        work = f"Importance sampling, two p, {atoms:,} atoms: time over the plain estimator's"
        yield Row(work, times[0] / times[1], against(*times), at_most=3)


def paths(quick: bool) -> Iterator[Row]:
    few = 10 if quick else 4000
    run(500, 20)
    many, some = side_by_side(partial(run, 500, 10 * few), partial(run, 500, few), quick=quick)
    yield Row(f"{10 * few:,} paths: time over {few:,}", many / some, against(many, some), at_most=11)
    few *= 25  # until the stored values outweigh what the allocator holds back
    large, small = (peak_bytes(f"from benchmarks.studies import run; run(50, {n})") for n in (10 * few, few))
    stored = 9 * sum(values.nbytes for values in run(50, few).path_values.values())
    work = f"{10 * few:,} paths of 50 atoms against {few:,}: growth in peak memory over that of the stored values"
    yield Row(work, (large - small) / stored, f"{(large - small) / 1e6:.3g} MB against {stored / 1e6:.3g} MB")


def workers(quick: bool) -> Iterator[Row]:
    """On a study that takes one worker about a minute on this machine."""
    run(1250, 20)
    samples = 20 if quick else round(60 / side_by_side(partial(run, 1250, 1000), quick=False)[0]) * 1000
    works = partial(run, 1250, samples, workers=2), partial(run, 1250, samples)
    two, one = side_by_side(*works, quick=quick, least_rounds=2)
    yield Row(f"Two workers, {samples:,} paths: speed over one", one / two, against(two, one), at_least=1.7)


def startup(quick: bool) -> Iterator[Row]:
    def answer(arguments: list[str], status: int) -> None:
        done = subprocess.run([sys.executable, "-m", "convstudy", *arguments], capture_output=True, text=True)
        if done.returncode != status:
            raise RuntimeError(f"convstudy {' '.join(arguments)} exited with {done.returncode}: {done.stderr}")

    for arguments, status in ((["--help"], 0), (["run", "sampels=10"], 2)):
        (seconds,) = side_by_side(partial(answer, arguments, status), quick=quick)
        yield Row(f"`convstudy {' '.join(arguments)}` answers in", seconds, at_most=1.0, unit=" s")

"""Reactions and drifts on a grid, against the lattice of an earlier release and against py-pde, at equal error."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pde

import convstudy as cs
from benchmarks.release import ROOT, unpack_release
from benchmarks.timing import Row, against, side_by_side
from convstudy.numerics.arrays import Floats

LATTICE_RELEASE = "bd0ae90"
ALLEN_CAHN = "y-min(max(y,-2),2)^3"
DIFFUSIVITY = 0.01
# Automatic levels depend on what a path costs. These are the ones that the earlier release takes for `CENTRED`.
ITS_LEVELS = "levels.eps=[0.0625,0.03125,0.015625,0.0078125]", "levels.radius=2", "levels.mesh=0.00390625"
CENTRED = "noise.alpha=1.5", "noise.c=0.1", "centered=true", "sigma=linear", "p=2"

# It runs in either package, and prints Y at t = 1 on some paths of about 130 atoms, and the least time for them all.
_PATHS = f"""
import json, sys, time, numpy as np, convstudy as cs
dim, steps, paths, rounds = map(int, sys.argv[1:])
kernel = cs.HeatKernel(dim, {DIFFUSIVITY}, boundary="periodic")
equation = cs.Equation(kernel, cs.TemperedStable(), cs.Tanh(), reaction="{ALLEN_CAHN}")
level, x = cs.Level(eps=1.4e-5, mesh=1 / steps), np.random.default_rng(0).random((50, dim))
atoms, seconds = [cs.sample(equation, cs.Truncation(), level, path=k) for k in range(paths)], []
for _ in range(rounds):
    start = time.perf_counter()
    y = [cs.solve(equation, each)(1.0, x).tolist() for each in atoms]
    seconds.append(time.perf_counter() - start)
print(json.dumps([y, min(seconds) / paths]))
"""


def reactions(quick: bool) -> Iterator[Row]:
    yield _against_differences(quick)
    with tempfile.TemporaryDirectory() as folder:
        if quick or not unpack_release(folder, LATTICE_RELEASE):
            yield Row(f"Reactions against commit {LATTICE_RELEASE}", math.nan, "needs a full run, in a clone")
            return
        yield against_lattice(Path(folder), dim=2, steps=64, paths=6, target=50)
        yield against_lattice(Path(folder), dim=1, steps=256, paths=30, target=8)
        yield from centred_study(Path(folder))


def _python(package: Path, *arguments: object) -> str:
    environment = os.environ | {"PYTHONPATH": str(package)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=package, env=environment, check=True, capture_output=True, text=True).stdout


def _gap(y: Floats, truth: Floats) -> float:
    return float(np.abs(y - truth).mean() / np.abs(truth).mean())


def against_lattice(release: Path, dim: int, steps: int, paths: int, target: float) -> Row:
    """The grid takes the lattice's steps, or as many more as it needs to come as near to a mesh 8 times as fine."""

    def solved(package: Path, steps: int, rounds: int) -> tuple[Floats, float]:
        y, seconds = json.loads(_python(package, "-c", _PATHS, dim, steps, paths, rounds))
        return np.array(y), seconds

    truth, (theirs, old), (ours, new) = solved(ROOT, 8 * steps, 1)[0], solved(release, steps, 3), solved(ROOT, steps, 5)
    own_steps = steps
    while _gap(ours, truth) > _gap(theirs, truth):
        own_steps += own_steps // 4
        ours, new = solved(ROOT, own_steps, 5)
    gaps = f"errors of {_gap(ours, truth):.1e} and {_gap(theirs, truth):.1e}, in {own_steps} and {steps} steps"
    work = f"Allen–Cahn with jumps in d = {dim}, at equal error: speed over {LATTICE_RELEASE}'s"
    return Row(work, old / new, f"{against(new, old)}; {gaps}", at_least=target)


def centred_study(release: Path, samples: int = 2000) -> Iterator[Row]:
    """Whole processes on one worker, with their reports."""

    def run(package: Path, samples: int, *keys: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            keys += f"samples={samples}", "workers=1", f"out={folder}/out"
            _python(package, "-m", "convstudy", "run", *CENTRED, *keys)

    for package in (ROOT, release):
        run(package, 20)  # compiles
    works = partial(run, ROOT, samples), partial(run, ROOT, samples, *ITS_LEVELS), partial(run, release, samples)
    new, pinned, old = side_by_side(*works, quick=False, least_rounds=2)
    work = f"`run {' '.join(CENTRED)} samples={samples}`: speed over {LATTICE_RELEASE}'s"
    yield Row(work, old / new, against(new, old), at_least=5)
    yield Row("The same on that release's levels and mesh", old / pinned, against(pinned, old))


def _against_differences(quick: bool) -> Row:
    """The jumps and the observed places lie on the nodes and steps of all of py-pde's grids, so none is moved."""
    rng, cells = np.random.default_rng(0), 32 if quick else 128
    t, x = np.sort(rng.integers(0, 32, 130)) / 32, rng.integers(0, 32, (130, 2)) / 32
    first = np.sort(np.unique(np.column_stack([t, x]), axis=0, return_index=True)[1])
    atoms = cs.Atoms(t[first], x[first], rng.exponential(2e-3, len(first)))
    places = np.unique(rng.integers(0, 32, (50, 2)), axis=0) / 32
    equation = cs.Equation(
        cs.HeatKernel(2, DIFFUSIVITY, boundary="periodic"), cs.Gamma(), cs.Tanh(), free_term=0.3, reaction=ALLEN_CAHN
    )

    def on_grid(steps: int) -> Floats:
        level = cs.Level(mesh=1 / steps)
        simulation = cs.simulate(equation, level=level, atoms=atoms, observe_t=1.0, observe_x=places, workers=1)
        return simulation.field.values.ravel()

    by_differences = _by_differences(cells, atoms, places)
    truth, theirs, steps = on_grid(4 * cells), by_differences(), 4
    while _gap(ours := on_grid(steps), truth) > _gap(theirs, truth):
        steps += steps // 4
    new, old = side_by_side(partial(on_grid, steps), by_differences, quick=quick)
    gaps = f"errors of {_gap(ours, truth):.1e} in {steps} steps, and {_gap(theirs, truth):.1e} on {cells}² cells"
    work = "Allen–Cahn with jumps on a square, at equal error: `simulate`'s speed over py-pde's"
    return Row(work, old / new, f"{against(new, old)}; {gaps}", at_least=2)


class _AllenCahn(pde.PDEBase):
    """The reaction is added in one compiled loop, which is faster than a formula given as text."""

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        return DIFFUSIVITY * state.laplace("periodic") + state - state.data.clip(-2, 2) ** 3

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        laplace = state.grid.make_operator("laplace", bc="periodic", backend=backend)

        @numba.njit(fastmath=True)
        def rate(y: Floats, t: float) -> Floats:
            out = laplace(y)
            for i in range(y.shape[0]):
                for j in range(y.shape[1]):
                    out[i, j] = DIFFUSIVITY * out[i, j] + y[i, j] - min(max(y[i, j], -2.0), 2.0) ** 3
            return out

        return rate


def _by_differences(cells: int, atoms: cs.Atoms, places: Floats) -> Callable[[], Floats]:
    """Compiled Euler steps of about h²/(6κ), at which the leading errors in time and along each axis cancel."""
    h = 1 / cells
    grid = pde.CartesianGrid([(-h / 2, 1 - h / 2)] * 2, cells, periodic=True)
    solver = pde.EulerSolver(_AllenCahn(), backend="numba", adaptive=False)
    step = solver.make_stepper(pde.ScalarField(grid, 0.3), dt=1 / 32 / math.ceil(6 * DIFFUSIVITY / h**2 / 32))
    nodes, observed = (tuple(np.rint(x / h).astype(int).T) for x in (atoms.x, places))

    def solve() -> Floats:
        state, now = pde.ScalarField(grid, 0.3), 0.0
        for t in np.unique(atoms.t):
            now = step(state, now, t) if t > now else now
            hit = tuple(axis[atoms.t == t] for axis in nodes)
            state.data[hit] += atoms.z[atoms.t == t] * np.tanh(state.data[hit]) / h**2
        step(state, now, 1.0)
        return state.data[observed]

    return solve

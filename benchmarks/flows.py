"""Drifts and reactions that need no mesh: the time for an atom, and the gain over the same paths on a mesh."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

import convstudy as cs
from benchmarks.timing import Row, against, side_by_side
from convstudy.run.problem import Problem
from convstudy.run.work import Work
from convstudy.sampling.poisson import draw_level

_NOISE = cs.TemperedStable(0.5, 0.4)


def _solving(equation: cs.Equation, levels: Sequence[cs.Level], paths: int) -> tuple[Callable[[], object], int]:
    """A compiled call that solves the levels on drawn paths, and the number of their atoms."""
    problem, numbers = Problem(equation).for_levels(*levels), np.arange(paths)
    points = problem.observe(None, None)
    coupling = Work(problem, levels, points).coupling(points.t, points.x)
    atoms = draw_level(problem.approximation, levels[0], 0, numbers)
    coupling.values(atoms, numbers)
    return lambda: coupling.values(atoms, numbers), len(atoms.t)


def flows(quick: bool) -> Iterator[Row]:
    sde = cs.Equation(cs.FractionalKernel(0.5), _NOISE, cs.Linear(), small_jumps="mean")
    for cuts, paths in (([0.02], 8000), ([1e-6, 1e-5], 200)):
        solve, atoms = _solving(sde, [cs.Level(eps=eps) for eps in cuts], paths // 20 if quick else paths)
        (seconds,) = side_by_side(solve, quick=quick)
        work = f"An ordinary SDE with σ = y and a drift, down to ε = {cuts[0]:g}: time for an atom and a level"
        yield Row(work, 1e9 * seconds / atoms / len(cuts), at_most=10, unit=" ns")

    on_torus = replace(sde, kernel=cs.HeatKernel(boundary="periodic"))
    cases = {"An ordinary SDE with σ = tanh": replace(sde, sigma=cs.Tanh()), "Heat on a torus with σ = y": on_torus}
    for name, equation in cases.items():
        ways = ([cs.Level(eps=eps, mesh=mesh) for eps in (1e-3, 1e-2)] for mesh in (1 / 64, None))
        times = side_by_side(*(_solving(equation, levels, 5 if quick else 200)[0] for levels in ways), quick=quick)
        yield Row(f"{name} and a drift: speed over a mesh of 1/64", times[0] / times[1], against(*times))

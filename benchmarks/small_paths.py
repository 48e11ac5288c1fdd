"""What an atom costs in the small paths of an estimate: drawn from a single cell, solved, read and added to sums."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import convstudy as cs
from benchmarks.timing import Row, side_by_side
from convstudy.numerics.arrays import Ints
from convstudy.numerics.power_sums import PowerSums
from convstudy.run.coupling import Coupling
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import draw_level
from convstudy.sampling.sources import SingleCell


def _sums(approximation: Approximation, coupling: Coupling, level: cs.Level, paths: Ints) -> PowerSums:
    atoms = draw_level(approximation, level, 0, paths, SingleCell())
    return PowerSums.of(coupling.values(atoms, paths).y, np.ones(len(paths)))


def small_paths(quick: bool) -> Iterator[Row]:
    np.empty(30 * 2**20, dtype=np.uint8)  # as in a run, so that glibc keeps freed memory
    for sigma in (cs.Constant(), cs.Linear()):
        equation = cs.Equation(cs.HeatKernel(), cs.TemperedStable(0.5, 0.4), sigma, small_jumps="drop")
        approximation = Approximation(equation, cs.Truncation())
        for eps, count in ((0.2, 1), (0.03, 2), (0.004, 4)):
            levels = [cs.Level(eps=eps * 3**k, radius=2.5) for k in range(count)]
            coupling = Coupling(approximation, levels, np.ones(1), np.zeros((1, 1)), 0, "direct", 1e-10)
            atoms = approximation.atoms(levels[0])
            paths = np.arange(int((1e3 if quick else 1e5) / atoms))
            (work := partial(_sums, approximation, coupling, levels[0], paths))()
            (seconds,) = side_by_side(work, quick=quick, budget=0.5)
            name = f"Heat, sigma={sigma.name}, paths of {atoms:.0f} atoms, levels: {count}; time per atom"
            yield Row(name, 1e9 * seconds / (len(paths) * atoms), unit=" ns")

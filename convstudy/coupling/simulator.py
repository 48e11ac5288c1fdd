"""Simulating a batch of paths: sample, plant, solve all levels, weigh."""

from functools import cached_property
from typing import Any

import numpy as np

from convstudy.coupling.design import Design
from convstudy.coupling.planting.chains import plant
from convstudy.coupling.planting.proposal import LARGE_ATOMS
from convstudy.coupling.shared_atoms import Coupling
from convstudy.sampling.poisson import draw_level
from convstudy.solver.choice import cost
from convstudy.storage.batches import Batch

# A batch is large enough to hide NumPy's overhead, and small enough to be shared out and to be lost without regret.
_BATCH_SECONDS, _BATCH_BYTES, _MOST_PATHS = 0.25, 40e6, 1000
_SAMPLING_SECONDS, _PLANTING_SECONDS, _PATH_SECONDS = 1.5e-7, 1.5e-7, 5e-6
_SERIES_SECONDS = 2e-9  # for each pair of an atom and a large one
# glibc hands freed memory back to the system, and each batch would fault it in again, until it has once freed a block
# larger than a batch's arrays. It takes no notice of blocks above 32 MiB.
_LARGE_BLOCK_BYTES = 30 * 2**20


def path_cost(design: Design) -> tuple[float, float]:
    """The expected seconds on one core, and the working bytes, of one path."""
    equation, columns = design.equation, len(design.ladder.columns)
    seconds, memory = cost(
        design.method, equation.kernel, equation.sigma, design.size, columns, len(design.observation)
    )
    planting = _PLANTING_SECONDS * len(design.ps) * (design.estimator == "planted") * design.size
    if design.estimator == "planted":
        planting += _SERIES_SECONDS * design.size * min(design.size, LARGE_ATOMS) * len(design.aims)
    return seconds + _SAMPLING_SECONDS * design.terms + planting + _PATH_SECONDS, memory + 200 * design.terms


class PathSimulator:
    """A path's values depend on the design and its index alone. One simulator may serve several threads."""

    def __init__(self, design: Design) -> None:
        self._design = design
        seconds, memory = path_cost(design)
        self.batch_size = max(1, int(min(_BATCH_SECONDS / seconds, _BATCH_BYTES / memory, _MOST_PATHS)))

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSimulator, (self._design,)

    def prepare(self) -> tuple[str, ...]:
        """Compile and tabulate all that paths need, and return the solver's notices."""
        np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)  # allocated and freed, never touched
        return self._simulate(np.arange(1))[1]

    def __call__(self, first: int, count: int) -> Batch:
        return self._simulate(np.arange(first, first + count))[0]

    @cached_property
    def _coupling(self) -> Coupling:
        design, points = self._design, self._design.observation
        columns = design.ladder.columns
        return Coupling(design.approximation, columns, points.t, points.x, design.seed, design.method, design.tolerance)

    def _simulate(self, paths: np.ndarray) -> tuple[Batch, tuple[str, ...]]:
        design, kernel = self._design, self._design.equation.kernel._radial
        atoms = draw_level(design.approximation, design.ladder.reference, design.seed, paths)
        batch = {"path": paths, "atoms": self._coupling.counts(atoms)}
        if design.proposal is None:
            solved = self._coupling.solve(atoms, paths)
            batch |= {"weight": np.ones(len(paths)), "planted": np.zeros(len(paths), dtype=bool)}
        else:
            from convstudy.coupling.planting.weights import weigh

            assert kernel is not None
            planted = plant(design.proposal, atoms, design.seed, paths)
            solved = self._coupling.solve(planted.atoms, paths, planted.links(kernel))
            batch |= {"weight": weigh(design.proposal, planted), "planted": planted.chosen}
        batch |= {"reference": solved.reference, "difference": solved.differences, "uncertainty": solved.uncertainty}
        return batch, solved.notes

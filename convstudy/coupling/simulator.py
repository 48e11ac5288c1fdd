"""Simulating a batch of paths: sample, plant, solve all levels, weigh."""

from functools import cached_property
from typing import Any

import numpy as np

from convstudy.coupling.design import Design
from convstudy.coupling.planting.chains import plant
from convstudy.coupling.shared_atoms import Coupling
from convstudy.coupling.timing import path_seconds
from convstudy.sampling.poisson import draw_level
from convstudy.storage.batches import Batch

# A batch is large enough to hide NumPy's overhead, and small enough to be shared out and to be lost without regret.
_BATCH_SECONDS, _BATCH_BYTES, _MOST_PATHS = 0.25, 40e6, 1000
# glibc hands freed memory back to the system, and each batch would fault it in again, until it has once freed a block
# larger than a batch's arrays. It takes no notice of blocks above 32 MiB.
_LARGE_BLOCK_BYTES = 30 * 2**20


def batch_size(design: Design) -> int:
    return max(1, int(min(_BATCH_SECONDS / path_seconds(design), _BATCH_BYTES / design.path_bytes, _MOST_PATHS)))


class PathSimulator:
    """A path's values depend on the design and its index alone. One simulator may serve several threads."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self.batch_size = batch_size(design)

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

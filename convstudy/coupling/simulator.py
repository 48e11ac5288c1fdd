"""Simulating a batch of paths: sample, plant, solve all levels, weigh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from convstudy.coupling.design import Design
from convstudy.coupling.planting.chains import plant
from convstudy.coupling.probes import Drawn
from convstudy.coupling.shared_atoms import Coupled, Coupling
from convstudy.coupling.timing import Work, path_seconds, solving_seconds
from convstudy.numerics.arrays import Ints
from convstudy.refusal import MethodError
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.solver.problem import CoupledAtoms
from convstudy.storage.batches import Batch

# A batch is large enough to hide NumPy's overhead, and small enough to be shared out and to be lost without regret.
_BATCH_SECONDS, _BATCH_BYTES, _MOST_PATHS = 0.25, 40e6, 1000
# glibc hands freed memory back to the system, and each batch would fault it in again, until it has once freed a block
# larger than a batch's arrays. It takes no notice of blocks above 32 MiB.
_LARGE_BLOCK_BYTES = 30 * 2**20
T = TypeVar("T")


def batch_size(design: Design) -> int:
    """A grid's loop over its steps costs the same for any number of paths, so its batches are longer and larger."""
    seconds, size, overhead = path_seconds(design), design.path_bytes, design.effort.overhead
    return max(_paths_at_once(seconds, size), int(min(5 * overhead / seconds, 6 * _BATCH_BYTES / size, _MOST_PATHS)))


def _paths_at_once(seconds: float, size: float) -> int:
    return max(1, int(min(_BATCH_SECONDS / seconds, _BATCH_BYTES / size, _MOST_PATHS)))


class PathSimulator:
    """A path's values depend on the design and its index alone. One simulator may serve several threads."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self.batch_size = batch_size(design)

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSimulator, (self._design,)

    def prepare(self) -> tuple[str, ...]:
        """Compile and tabulate all that paths need, and return the solver's notices."""
        return self._notices

    def __call__(self, first: int, count: int) -> Batch:
        drawn, probe = self.draw(np.arange(first, first + count), counted=True), self._design.probe
        return drawn.known | probe.values(self.coupling, drawn, self._design.ladder.columns)

    def with_own_tracebacks(self, run: Callable[[], T]) -> T:
        """A function that was sent to another process has lost its file's name, so its failure is repeated here."""
        try:
            return run()
        except MethodError as error:
            failure = error
        if failure.failed_path >= 0 and "<dynamic-code>" in str(failure):
            self(failure.failed_path, 1)
        raise failure

    @cached_property
    def _notices(self) -> tuple[str, ...]:
        np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)  # allocated and freed, never touched
        drawn = self.draw(np.arange(1))
        return self.coupling.solve(drawn.atoms, drawn.paths, drawn.links, drawn.places).notes

    @cached_property
    def coupling(self) -> Coupled:
        span, points = self._design.probe.span, self._design.observation
        return self._design.coupling(points.times if span else points.t, points.x, span)

    def draw(self, paths: Ints, counted: bool = False) -> Drawn:
        """Sample, plant and weigh. With `counted`, each level's atoms are counted too."""
        design, kernel, coupling = self._design, self._design.equation.kernel.for_insertion, self.coupling
        atoms = draw_level(design.approximation, design.ladder.reference, design.seed, paths)
        batch: Batch = {"path": paths} | ({"atoms": coupling.counts(atoms)} if counted else {})
        places, links = design.probe.places(design.seed, paths), None
        if design.proposal is None:
            batch |= {"weight": np.ones(len(paths)), "planted": np.zeros(len(paths), dtype=bool)}
        else:
            from convstudy.coupling.planting.weights import weigh

            assert kernel is not None
            points = None if places is None else coupling.points(places)
            planted = plant(design.proposal, atoms, design.seed, paths, points)
            atoms, links = planted.atoms, planted.links(kernel)
            batch |= {"weight": weigh(design.proposal, planted), "planted": planted.chosen}
        return Drawn(paths, atoms, links, places, batch | ({} if places is None else {"place": places}))


@dataclass(frozen=True, eq=False)
class LevelSimulator:
    """The same for Y at one level. `given` atoms take the place of the sampled ones, in every path."""

    work: Work
    seed: int
    given: MarkedAtoms | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LevelSimulator, (self.work, self.seed, self.given)

    @cached_property
    def batch_size(self) -> int:
        return 1 if self.given is not None else _paths_at_once(solving_seconds(self.work), self.work.path_bytes)

    def prepare(self) -> tuple[str, ...]:
        """Compile on a single atom, since one whole path may be all the work there is."""
        from convstudy.solver.coupled import solve_levels

        np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)
        work, _ = self.work, self._coupling
        equation, t, x = work.approximation.equation, work.observation.times[:1], work.observation.places[:1]
        atom = CoupledAtoms(np.arange(2), t, x, np.ones((1, 1)), free=np.ones(1))
        return solve_levels(equation.kernel, equation.sigma, atom, t, x, reaction=equation.reaction_term).notes

    def __call__(self, first: int, count: int) -> Batch:
        paths = np.arange(first, first + count)
        atoms = self.given or draw_level(self.work.approximation, self.work.columns[0], self.seed, paths)
        return {"path": paths, "y": self._coupling.solve(atoms, paths).reference}

    @cached_property
    def _coupling(self) -> Coupling:
        work, points = self.work, self.work.observation
        return Coupling(work.approximation, work.columns, points.t, points.x, self.seed, work.method, work.tolerance)

"""Simulating a batch of paths: draw the atoms, insert more for importance sampling, and solve all levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Ints
from convstudy.paths.design import Design
from convstudy.paths.importance.insertion import insert_atoms
from convstudy.paths.probes import DrawnPaths
from convstudy.run.coupling import Coupled
from convstudy.run.timing import path_seconds
from convstudy.run.work import Work
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.sampling.sources import NESTED, Source
from convstudy.solver.field.limits import check_missed
from convstudy.solver.pair_costs import FEW_ATOMS
from convstudy.solver.problem import CoupledAtoms
from convstudy.storage.batches import Batch

# A batch is large enough to hide NumPy's overhead, and small enough to balance the workers and be cheap to redo.
_BATCH_SECONDS, _BATCH_BYTES, _MOST_PATHS = 0.25, 40e6, 1000
# glibc hands freed memory back to the system, and each batch would fault it in again, until it has once freed a block
# larger than a batch's arrays. It takes no notice of blocks above 32 MiB.
_LARGE_BLOCK_BYTES = 30 * 2**20
_NOTICEABLE = 1e-2  # a sampled path's numerical error, as a share of the jumps' effects


def batch_size(work: Work, seconds: float) -> int:
    """The number of paths in a batch, if each path takes `seconds`.

    A grid's loop over its steps costs the same for any number of paths, so its batches are longer and larger.
    """
    usual = min(_BATCH_SECONDS / seconds, _BATCH_BYTES / work.path_bytes)
    on_grids = min(5 * work.effort.overhead / seconds, 6 * _BATCH_BYTES / work.path_bytes)
    size, method = max(1, int(min(max(usual, on_grids), _MOST_PATHS))), work.problem.grid_method
    return size - size % method.paths_at_once if method and size > method.paths_at_once else size


class PathSimulator:
    """Simulates batches of a design's paths. A path depends only on the design and its index. It is thread-safe."""

    def __init__(self, design: Design, source: Source = NESTED) -> None:
        self._design, self._source = design, source
        self.batch_size = batch_size(design.work, design.path_seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSimulator, (self._design, self._source)

    def prepare(self) -> tuple[str, ...]:
        """Compile and tabulate all that paths need, and return the solver's notices."""
        return self._notices

    def __call__(self, first: int, count: int) -> Batch:
        drawn, probe = self.draw(np.arange(first, first + count), counted=True), self._design.probe
        return drawn.known | probe.values(self.coupling, drawn, self._design.sequence.columns)

    @cached_property
    def _notices(self) -> tuple[str, ...]:
        np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)  # allocated and freed, never touched
        drawn = self.draw(np.arange(1))
        return self.coupling.solve(drawn.atoms, drawn.paths, drawn.links, drawn.places).notes

    @cached_property
    def coupling(self) -> Coupled:
        span, points = self._design.probe.span, self._design.observation
        return self._design.work.coupling(points.times if span else points.t, points.x, span)

    def draw(self, paths: Ints, counted: bool = False, source: Source | None = None) -> DrawnPaths:
        """Draw the paths' atoms and importance weights. With `counted`, also count the atoms of each level."""
        source = source or self._source
        design, kernel, coupling = self._design, self._design.equation.kernel.for_insertion, self.coupling
        atoms = draw_level(design.approximation, design.sequence.reference, design.problem.seed, paths, source)
        batch: Batch = {"path": paths} | ({"atoms": coupling.counts(atoms)} if counted else {})
        places, links = design.probe.places(design.problem.seed, paths), None
        if design.proposal is None:
            batch |= {"weight": np.ones(len(paths)), "planted": np.zeros(len(paths), dtype=bool)}
        else:
            from convstudy.paths.importance.weights import weigh

            assert kernel is not None
            points = None if places is None else coupling.points(places)
            inserted = insert_atoms(design.proposal, atoms, design.problem.seed, paths, points)
            atoms, links = inserted.atoms, inserted.links(kernel)
            batch |= {"weight": weigh(design.proposal, inserted), "planted": inserted.chosen}
        return DrawnPaths(paths, atoms, links, places, batch | ({} if places is None else {"place": places}))


@dataclass(frozen=True, eq=False)
class LevelSimulator:
    """Computes Y itself at one level. `given` atoms take the place of the sampled ones, in every path."""

    work: Work
    given: MarkedAtoms | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LevelSimulator, (self.work, self.given)

    @cached_property
    def batch_size(self) -> int:
        return 1 if self.given is not None else batch_size(self.work, path_seconds(self.work))

    def prepare(self) -> tuple[str, ...]:
        """Compile the solver and return its notices. It gets few atoms, as a trial path could double the run's time."""
        from convstudy.solver.coupled import solve_levels

        np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)
        work, _ = self.work, self._coupling
        if not work.exact_columns:
            return ()
        if work.problem.equation.multiplies_field:
            one = np.ones(1)
            early = np.full(1, work.points.times.max() / 2)
            atom = MarkedAtoms(np.arange(2), early, work.points.places[:1], one, 0 * one, 0 * one)
            self._coupling.solve(atom, np.arange(1))
            return ()
        equation, t, x = work.problem.equation, work.points.times[:1], work.points.places[:1]
        n = 1 if work.size <= FEW_ATOMS else FEW_ATOMS + 1
        atoms = CoupledAtoms(np.array([0, n]), t.repeat(n), x.repeat(n, axis=0), np.ones((n, 1)), free=np.ones(n))
        return solve_levels(equation.kernel, equation.sigma, atoms, t, x, reaction=equation.reaction_term).notes

    def __call__(self, first: int, count: int) -> Batch:
        paths, work = np.arange(first, first + count), self.work
        atoms = self.given or draw_level(work.approximation, work.levels[0], work.problem.seed, paths)
        solved = self._coupling.solve(atoms, paths)
        # A simulation keeps no numerical errors, so it must not keep values that have a large one.
        if solved.missed > (_NOTICEABLE if self.given is None else 0.0):
            check_missed(work.problem.equation, "solver_tolerance", work.problem.solver_tolerance, solved.missed)
        return {"path": paths, "y": solved.reference}

    @cached_property
    def _coupling(self) -> Coupled:
        return self.work.coupling(self.work.points.t, self.work.points.x)

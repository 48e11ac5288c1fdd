"""The time and memory of a run: `Cost` for the paths of any run, and `StudyCost` with a study's theory and tables."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.coupling.design import Design
from convstudy.coupling.simulator import batch_size
from convstudy.coupling.work import Work
from convstudy.execution.room import Room
from convstudy.execution.worker import WAITING_BATCHES
from convstudy.numerics.arrays import Floats
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.study.recording import SECTION_POINTS, Scope

COMMAND_SECONDS = 6.0
"""Starting Python, loading the compiled code, and drawing a report."""
LONG_SECONDS = 600
"""A run that takes longer on one core says so beforehand."""
# A row is one level, p and point. It has two estimates, and each is resampled.
_ROW_SECONDS, _RESAMPLED_SECONDS, _VALUE_SECONDS = 1.5e-4, 1.5e-7, 6e-8
_SIZE_TABLE_SECONDS = 0.03  # the law of an inserted jump, for one p and one strip of sizes
_THEORY_SECONDS = 0.5
_FEW_POINTS = 8
_ROW_BYTES, _ESTIMATE_BYTES = 1500, 4e7
PROCESS_BYTES = 3e8  # a worker draws no figures


def log_note(note: str) -> None:
    """How a long run is announced in Python."""
    logging.getLogger("convstudy").warning("Note: %s", note)


@dataclass(frozen=True, eq=False)
class Cost:
    """So many `paths` of this `work`, which take `path_seconds` each and are solved `at_once`.

    The run holds `kept` bytes beside its workers. It takes `fitting` more for its tables and figures, once they end.
    """

    work: Work
    paths: int
    path_seconds: float
    at_once: int
    kept: float = 0.0
    fitting: float = 0.0

    @property
    def simulating(self) -> float:
        """Seconds on one core for all paths."""
        return self.paths * self.path_seconds + math.ceil(self.paths / self.at_once) * self.work.effort.overhead

    @property
    def _per_worker(self) -> float:
        waiting = 8.0 * len(self.work.points) * len(self.work.columns) * WAITING_BATCHES
        return self.work.worker_bytes + self.at_once * (self.work.path_bytes + waiting)

    @property
    def bytes(self) -> float:
        """With one worker, beside Python and its libraries."""
        return self.kept + self.work.lattice_bytes + self._per_worker + self.fitting

    @property
    def memory(self) -> float:
        return self.work.problem.limits.held_bytes + self.bytes

    def check(self, remedy: str) -> None:
        """Refuse a run that is past `limits.memory` even with one worker."""
        self.work.problem.limits.check_memory(self.bytes, remedy)

    @property
    def room(self) -> Room:
        """What the workers may take."""
        left = self.work.problem.limits.spare_bytes - self.kept - self.work.lattice_bytes
        return Room(left, self._per_worker, PROCESS_BYTES + self.work.lattice_bytes)


class StudyCost(Cost):
    """`figure_bytes` is what the report's figures take beyond the usual."""

    def __init__(self, design: Design, samples: int, figure_bytes: float = 0.0) -> None:
        work, paths, levels = design.work, samples + design.pilot, len(design.ladder.levels)
        self.design, self.samples, self.figure_bytes = design, samples, figure_bytes
        self._rows = levels * len(design.ps) * len(design.probe.outputs)
        columns, points = len(work.columns), len(work.points)
        kept = 8.0 * paths * (2 * columns * points + columns + 3) + _ROW_BYTES * self._rows
        of_pilot = 8.0 * design.pilot * points * (2 * levels + 5)
        of_paths = 8.0 * samples * (3 * points + 8 * levels + 10)
        fitting = max(of_pilot, of_paths, _ROW_BYTES * self._rows) + _ESTIMATE_BYTES * (points > 1) + figure_bytes
        super().__init__(work, paths, design.path_seconds, batch_size(work, design.path_seconds), kept, fitting)

    @cached_property
    def seconds(self) -> float:
        """On one core, without the start, compilation, the bounds and the report."""
        design = self.design
        per_row = _ROW_SECONDS + _RESAMPLED_SECONDS * min(self.samples, 1000) + _VALUE_SECONDS * self.paths
        tables = len(design.ladder.columns) * len(design.ps) * (design.estimator == "planted")
        # One path is solved to prepare, and one for the report's section.
        return (
            self.simulating
            + 2 * self.path_seconds
            + per_row * self._rows
            + _SIZE_TABLE_SECONDS * tables
            + design.equation.free_function.seconds * (2 * len(design.observation) + SECTION_POINTS)
            + _THEORY_SECONDS
            + self._integrals()
        )

    def _integrals(self) -> float:
        """Seconds for the integrals at every point. They differ a thousandfold among kernels, so a few are timed."""
        design, work = self.design, self.work
        ladder, exact = design.ladder, design.probe.exact(design.ladder.reference)
        total = drift_seconds(work, SECTION_POINTS // 2)
        if exact and not design.problem.grid_method and _FEW_POINTS < len(design.probe.outputs) <= exact.most_points:
            limit = Scope(design).limit

            def errors(t: float, x: Floats) -> None:
                for p in design.ps:
                    for level, partner in zip(ladder.levels, ladder.partners, strict=True):
                        for fine in (ladder.reference, partner, limit):
                            exact(p, level, fine, t, x)

            total += _at_every_point(work, errors)
        return total


def drift_seconds(work: Work, more: int = 0) -> float:
    """For the exact drift at every observed point, and at `more` places."""
    approximation = work.approximation
    if not (approximation.has_drift and work.exact_columns) or approximation.drift_on_lattice:
        return 0.0
    integrals, (reference, *others) = KernelIntegrals(approximation), work.exact_columns

    def drifts(t: float, x: Floats) -> None:
        integrals.drift(reference, np.array([t]), x[None])
        for level in others:
            integrals.drift(level, np.array([t]), x[None], reference)

    return _at_every_point(work, drifts, more)


def _at_every_point(work: Work, task: Callable[[float, Floats], None], more: int = 0) -> float:
    """Some of the task is shared by the places of one time, and by those that a symmetry maps onto each other."""
    points, places, domain = work.points, work.points.places, work.approximation.domain
    radius = min(map(domain.radius_of, work.columns))
    if work.approximation.equation.kernel.as_isotropic and places.size:
        places = np.unique(domain.mirrored(places).round(12), axis=0)
    t, seconds = float(points.times.max()), []
    for shift in (0.0, 0.013, 0.029):
        started = time.perf_counter()
        task(t, work.approximation.equation.kernel.fold_into_space(places[len(places) // 2] + shift * radius))
        seconds.append(time.perf_counter() - started)
    return len(points.times) * seconds[0] + (len(points.times) * (len(places) - 1) + more) * min(seconds[1:])

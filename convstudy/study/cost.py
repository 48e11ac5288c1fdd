"""The time and memory of a whole study: its paths, the theory beside them, and the tables."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.coupling.design import Design
from convstudy.coupling.limits import BASE_BYTES
from convstudy.coupling.memory import lattice_bytes, worker_bytes
from convstudy.coupling.simulator import batch_size
from convstudy.coupling.timing import Work, path_seconds
from convstudy.execution.room import Room
from convstudy.numerics.arrays import Floats
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.study.recording import SECTION_POINTS, Scope

COMMAND_SECONDS = 6.0
"""Starting Python, loading the compiled code, and drawing a report."""
LONG_SECONDS = 600
"""A run that takes longer on one core says so beforehand."""
# A row is one level, p and point. It has two estimates, and each is resampled.
_ROW_SECONDS, _RESAMPLED_SECONDS, _VALUE_SECONDS = 1.5e-4, 1.5e-7, 6e-8
_SIZE_TABLE_SECONDS = 0.03  # the law of a planted jump, for one p and one strip of sizes
_THEORY_SECONDS = 0.5
_FEW_POINTS = 8
_ROW_BYTES, _ESTIMATE_BYTES = 1500, 4e7
PROCESS_BYTES = 3e8  # a worker draws no figures


def log_note(note: str) -> None:
    """How a long run is announced in Python."""
    logging.getLogger("convstudy").warning("Note: %s", note)


@dataclass(frozen=True, eq=False)
class Cost:
    """`figure_bytes` is what the report's figures take beyond the usual."""

    design: Design
    samples: int
    figure_bytes: float = 0.0

    @property
    def _paths(self) -> int:
        return self.samples + self.design.pilot

    @property
    def _rows(self) -> int:
        return len(self.design.ladder.levels) * len(self.design.ps) * len(self.design.probe.outputs)

    @property
    def simulating(self) -> float:
        """Seconds on one core for all paths."""
        batches = math.ceil(self._paths / batch_size(self.design))
        return self._paths * path_seconds(self.design) + batches * self.design.effort.overhead

    @cached_property
    def seconds(self) -> float:
        """On one core, without the start, compilation, the bounds and the report."""
        design = self.design
        per_row = _ROW_SECONDS + _RESAMPLED_SECONDS * min(self.samples, 1000) + _VALUE_SECONDS * self._paths
        tables = len(design.ladder.columns) * len(design.ps) * (design.estimator == "planted")
        # One path is solved to prepare, and one for the report's section.
        return (
            self.simulating
            + 2 * path_seconds(design)
            + per_row * self._rows
            + _SIZE_TABLE_SECONDS * tables
            + design.equation.free_function.seconds * (2 * len(design.observation) + SECTION_POINTS)
            + _THEORY_SECONDS
            + self._integrals()
        )

    def _integrals(self) -> float:
        """Seconds for the integrals at every point. They differ a thousandfold among kernels, so a few are timed."""
        design, work = self.design, Work.of(self.design)
        ladder, exact = design.ladder, design.probe.exact(design.ladder.reference)
        total = drift_seconds(work, SECTION_POINTS // 2)
        if exact and design.solved == design.columns and _FEW_POINTS < len(design.probe.outputs) <= exact.most_points:
            limit = Scope(design).limit

            def errors(t: float, x: Floats) -> None:
                for p in design.ps:
                    for level, partner in zip(ladder.levels, ladder.partners, strict=True):
                        for fine in (ladder.reference, partner, limit):
                            exact(p, level, fine, t, x)

            total += _at_every_point(work, errors)
        return total

    @property
    def kept(self) -> float:
        """The bytes of the result."""
        columns, points = len(self.design.columns), len(self.design.read)
        return 8.0 * self._paths * (2 * columns * points + columns + 3) + _ROW_BYTES * self._rows

    @cached_property
    def _thread(self) -> float:
        design = self.design
        solver = worker_bytes(design.approximation, design.columns, design.size, design.method, design.tolerance)
        return solver + design.path_bytes * batch_size(design)

    @cached_property
    def _lattice(self) -> float:
        return lattice_bytes(self.design.approximation, self.design.columns)

    @property
    def fitting(self) -> float:
        """The bytes that making the tables and the report takes for a while."""
        points, levels = len(self.design.read), len(self.design.ladder.levels)
        pilot = 8.0 * self.design.pilot * points * (2 * levels + 5)
        by_path = 8.0 * self.samples * (3 * points + 8 * levels + 10)
        return max(pilot, by_path, _ROW_BYTES * self._rows) + _ESTIMATE_BYTES * (points > 1) + self.figure_bytes

    @property
    def bytes(self) -> float:
        """With one worker, beside Python and its libraries."""
        return self.kept + self._lattice + self._thread + self.fitting

    @property
    def memory(self) -> float:
        return BASE_BYTES + self.bytes

    def room(self, spare: float) -> Room:
        """What further workers may take of the `spare` bytes. They have ended when the tables are made."""
        left = spare - self.kept - self._lattice
        return Room(left, self._thread, PROCESS_BYTES + self._lattice)


def drift_seconds(work: Work, more: int = 0) -> float:
    """For the exact drift at every observed point, and at `more` places."""
    approximation, (reference, *others) = work.approximation, work.columns
    if not approximation.has_drift or approximation.drift_on_lattice:
        return 0.0
    integrals = KernelIntegrals(approximation)

    def drifts(t: float, x: Floats) -> None:
        integrals.drift(reference, np.array([t]), x[None])
        for level in others:
            integrals.drift(level, np.array([t]), x[None], reference)

    return _at_every_point(work, drifts, more)


def _at_every_point(work: Work, task: Callable[[float, Floats], None], more: int = 0) -> float:
    """Some of the task is shared by the places of one time, and by those that a symmetry maps onto each other."""
    points, places, domain = work.observation, work.observation.places, work.approximation.domain
    radius = min(map(domain.radius_of, work.columns))
    if work.approximation.equation.kernel.as_isotropic and places.size:
        places = np.unique(domain.mirrored(places).round(12), axis=0)
    t, seconds = float(points.times.max()), []
    for shift in (0.0, 0.013, 0.029):
        started = time.perf_counter()
        task(t, work.approximation.equation.kernel.fold_into_space(places[len(places) // 2] + shift * radius))
        seconds.append(time.perf_counter() - started)
    return len(points.times) * seconds[0] + (len(points.times) * (len(places) - 1) + more) * min(seconds[1:])

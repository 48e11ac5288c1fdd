"""The time and memory of a whole study: its paths, the theory beside them, and the tables."""

import logging
import time
from collections.abc import Callable
from functools import cached_property

import numpy as np

from convstudy.analysis.precision import FIRST_PATHS, ROUND_NUMBERS
from convstudy.model.domain import Shell
from convstudy.model.kernels.running_integral import running_integrals
from convstudy.numerics.arrays import Floats
from convstudy.paths.design import Design
from convstudy.paths.simulator import batch_size
from convstudy.run.cost import Cost
from convstudy.run.work import Work
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.study.recording import SECTION_POINTS, Scope

COMMAND_SECONDS = 6.0
"""The seconds for starting Python, loading the compiled code, and drawing a report."""
LONG_SECONDS = 600
"""A run that is expected to take more seconds than this on one core is announced beforehand."""
BUDGET_SECONDS = 20.0
"""The seconds on one core that samples=auto may spend on a study's paths."""
MOST_GUESSED_PATHS = 10_000
"""Its most paths if a part is the user's own Python code, which may be far slower than the formulas assume."""
# A row is one level, p and point. It has two estimates, and each is resampled.
_ROW_SECONDS, _RESAMPLED_SECONDS, _VALUE_SECONDS = 1.5e-4, 1.5e-7, 6e-8
_SIZE_TABLE_SECONDS = 0.03  # the law of an inserted jump, for one p and one strip of sizes
_THEORY_SECONDS = 0.5
_FEW_POINTS = 8
_ROW_BYTES, _ESTIMATE_BYTES = 1500, 4e7


def log_note(note: str) -> None:
    """Log a note as a warning. The Python interface announces long runs this way."""
    logging.getLogger("convstudy").warning("Note: %s", note)


def room_for_paths(spare_bytes: float, process_bytes: float) -> float:
    """The memory that samples=auto may fill, of what is spare with its first paths.

    A whole process is set aside, so that any back end or launcher that can run the first paths can run all of them.
    Half of the rest is left to further workers.
    """
    return max(0.0, spare_bytes - process_bytes) / 2


def fewest_paths(design: Design) -> int:
    """Of samples=auto. A path costs some hundred times more if each jump multiplies the whole field."""
    return 200 if design.equation.multiplies_field else FIRST_PATHS


def first_paths(design: Design) -> int:
    """The paths with which samples=auto starts: those that fit the budget, or more if the forecast needs them."""
    if (fewest := fewest_paths(design)) == FIRST_PATHS:
        return FIRST_PATHS
    counts = (fewest, 300, 500, 1000, FIRST_PATHS)
    seconds, needed = design.path_seconds, max((forecast.enough for forecast in design.forecasts), default=0.0)
    fitting = max((paths for paths in counts if paths * seconds <= BUDGET_SECONDS), default=fewest)
    enough = min((paths for paths in counts if needed <= paths and paths * seconds <= LONG_SECONDS / 2), default=fewest)
    return max(fitting, enough)


class StudyCost(Cost):
    """The cost of a study. `figure_bytes` is the memory that the report's figures take beyond the usual."""

    def __init__(self, design: Design, samples: int, figure_bytes: float = 0.0) -> None:
        work, paths, levels = design.work, samples + design.pilot, len(design.sequence.levels)
        self.design, self.samples, self.figure_bytes = design, samples, figure_bytes
        self._rows = levels * len(design.ps) * len(design.probe.outputs)
        self._fitted_rows = self._rows * (1 + len(design.sequence.terms))
        columns, points = len(work.columns), len(work.points)
        kept = 8.0 * paths * (2 * columns * points + columns + 3) + _ROW_BYTES * self._rows
        of_pilot = 8.0 * design.pilot * points * (2 * levels + 5)
        of_paths = 8.0 * samples * (3 * points + 8 * levels + 10)
        fitting = max(of_pilot, of_paths, _ROW_BYTES * self._rows) + figure_bytes
        if points > 1:
            fitting += _ESTIMATE_BYTES
        super().__init__(work, paths, design.path_seconds, batch_size(work, design.path_seconds), kept, fitting)

    @property
    def sampling(self) -> float:
        """The seconds on one core that grow with the number of paths. They come from formulas, never from a clock."""
        return self.simulating + _VALUE_SECONDS * self.paths * self._fitted_rows

    def largest(self, more_bytes: float, most: float) -> "StudyCost":
        """The cost of the most paths, up to `most`, that fit in BUDGET_SECONDS and in `more_bytes` beyond these."""
        largest = self
        for samples in (count for count in ROUND_NUMBERS if self.samples < count <= most):
            cost = StudyCost(self.design, samples, self.figure_bytes)
            if cost.sampling > BUDGET_SECONDS or cost.bytes > self.bytes + more_bytes:
                break
            largest = cost
        return largest

    @cached_property
    def seconds(self) -> float:
        """The seconds on one core, without the start, compilation, the bounds and the report."""
        design = self.design
        per_row = _ROW_SECONDS + _RESAMPLED_SECONDS * min(self.samples, 1000)
        tables = len(design.sequence.columns) * len(design.ps) if design.estimator == "planted" else 0
        # One path is solved to prepare, and one for the report's section.
        return (
            self.sampling
            + 2 * self.path_seconds
            + per_row * self._fitted_rows
            + _SIZE_TABLE_SECONDS * tables
            + design.equation.free_function.seconds * (2 * len(design.observation) + SECTION_POINTS)
            + _THEORY_SECONDS
            + self._integrals()
        )

    def _integrals(self) -> float:
        """Seconds for the integrals at every point. They differ a thousandfold among kernels, so a few are timed."""
        design, work = self.design, self.work
        sequence, exact = design.sequence, design.probe.exact(design.sequence.reference)
        total = drift_seconds(work, SECTION_POINTS // 2)
        if exact and not design.problem.grid_method and _FEW_POINTS < len(design.probe.outputs) <= exact.most_points:
            limit = Scope(design).limit

            def errors(t: float, x: Floats) -> None:
                for p in design.ps:
                    for level, finer in zip(sequence.levels, sequence.next_finer, strict=True):
                        for fine in (sequence.reference, finer, limit):
                            exact(p, level, fine, t, x)

            total += _at_every_point(work, errors)
        return total


def drift_seconds(work: Work, more: int = 0) -> float:
    """The seconds for the drift's integrals at every observed point, and at `more` further places."""
    approximation = work.approximation
    if not (approximation.drift_by_quadrature and work.exact_columns):
        return 0.0
    integrals, (reference, *others) = KernelIntegrals(approximation), work.exact_columns
    times, places, domain, started = work.points.times, work.points.places, approximation.domain, time.perf_counter()
    outermost, shell = places[domain.norm(places).argmax()], Shell(0.0, domain.radius_of(reference), domain)
    at_once = times, np.tile(outermost, (len(times), 1)), shell, reference.start_time
    if not (others or more) and np.isfinite(running_integrals(approximation.equation.kernel, *at_once)).any():
        return (time.perf_counter() - started) * len(places)

    def drifts(t: float, x: Floats) -> None:
        integrals.drift(reference, np.array([t]), x[None])
        for level in others:
            integrals.drift(level, np.array([t]), x[None], reference)

    return _at_every_point(work, drifts, more)


def _at_every_point(work: Work, task: Callable[[float, Floats], None], more: int = 0) -> float:
    """The seconds for `task` at all points, from three timed calls. Equal times and symmetric places share work."""
    points, places, domain = work.points, work.points.places, work.approximation.domain
    radius = min(map(domain.radius_of, work.columns))
    if work.approximation.equation.kernel.as_isotropic and places.size:
        places = np.unique(domain.reflected(places).round(12), axis=0)
    t, seconds = float(points.times.max()), []
    for shift in (0.0, 0.013, 0.029):
        started = time.perf_counter()
        task(t, work.approximation.equation.kernel.fold_into_space(places[len(places) // 2] + shift * radius))
        seconds.append(time.perf_counter() - started)
    return len(points.times) * seconds[0] + (len(points.times) * (len(places) - 1) + more) * min(seconds[1:])

"""The terms of a multilevel estimate: f(Y) at its coarsest level, and the corrections f(Y_ℓ) − f(Y_{ℓ−1})."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.levels.grid_sequence import GridSequence
from convstudy.levels.hierarchy import MOST_LEVELS, Hierarchy
from convstudy.levels.sequence import LevelSequence
from convstudy.model.assumptions import Finding
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_sums import PowerSums
from convstudy.paths.design import Design
from convstudy.paths.grid_design import GridDesign
from convstudy.paths.probes import WeakProbe
from convstudy.paths.simulator import PathSimulator
from convstudy.run.timing import BATCH_SECONDS, single_cell_seconds
from convstudy.run.work import Work
from convstudy.sampling.level_keys import KEYS
from convstudy.sampling.sources import Source
from convstudy.theory.tails import Tails

_PATHS = 2**44  # each term numbers its paths from another multiple of this
_CHUNK_BYTES, _MOST_AT_ONCE = 6e7, 32768
# A term's initial paths take _FIRST_SECONDS: at least LEAST_PATHS, at most _FIRST_PATHS, or _USUAL_PATHS with keys.
_FIRST_SECONDS, _FIRST_PATHS, LEAST_PATHS, _USUAL_PATHS = 0.1, 4000, 100, 400
_FORESEEN_SECONDS = 60.0  # the longest initial sample of a level, if the forecast says that fewer paths would mislead
# An f that grows more slowly than this power needs no importance sampling, unless a step adds fewer jumps than these.
_SLIGHT_GROWTH, _FEW_JUMPS = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Target:
    """What every level of an estimate shares."""

    hierarchy: Hierarchy
    tails: Sequence[Tails]
    findings: dict[float, list[Finding]]

    def correction(self, number: int, remedy: str, is_alone: bool = False) -> "Correction":
        """Make a level's correction, or its f(Y) alone. One past the limits is refused, with this `remedy`."""
        hierarchy, problem, approximation = self.hierarchy, self.hierarchy.problem, self.hierarchy.approximation
        level, parts = hierarchy[number].level, {} if is_alone else hierarchy.key_by_key(number)
        problem.equation.check_free(approximation.domain.radius_of(level), approximation.domain)
        Work(problem, [level], hierarchy.points).check_size(f"at level {number} ({level})", remedy)
        coarse, fine = zip(*parts.values(), strict=True) if parts else ((level,), (level,))
        levels = coarse, fine, level, (), KEYS[approximation.scheme.key].law(approximation, 0.0), dict[str, str]()
        probe = WeakProbe(approximation, hierarchy.points, self.tails, [*parts.values()])
        estimator = "auto" if self._may_insert(probe, parts) else "plain"
        if level.on_grid:
            sequence = GridSequence(*levels, why_inexact="an estimate compares grids")
            design: Design = GridDesign(problem, sequence, probe, self.findings, estimator)
        else:
            design = Design(problem, LevelSequence(*levels), probe, self.findings, estimator)
        return Correction(number, design, probe, tuple(parts))

    def _may_insert(self, probe: WeakProbe, parts: dict[str, tuple[Level, Level]]) -> bool:
        """Whether importance sampling may repay its cost: if f grows, or few of a correction's jumps carry it."""
        approximation = self.hierarchy.approximation
        if probe.growth >= _SLIGHT_GROWTH or not parts:
            return probe.growth >= _SLIGHT_GROWTH or probe.prefers_inserted_atoms
        added = (approximation.atoms(fine) - approximation.atoms(coarse) for coarse, fine in parts.values())
        return any(0 < count < _FEW_JUMPS for count in added)

    def seconds(self, number: int, columns: int = 1) -> float:
        """The seconds for a path that solves a level `columns` times, without importance sampling and set-up."""
        hierarchy = self.hierarchy
        return _seconds_in_blocks(Work(hierarchy.problem, [hierarchy[number].level] * columns, hierarchy.points))


def _seconds_in_blocks(work: Work, weighing: float = 0.0) -> float:
    """The seconds for one path, with its share of the overhead of a batch and of a grid's time loop."""
    overhead = BATCH_SECONDS["planted" if weighing else "plain"] + work.effort.overhead
    return single_cell_seconds(work) + weighing + overhead / _chunk(work, len(work.points))


def _chunk(work: Work, outputs: int) -> int:
    path_bytes = work.path_bytes + 100 * outputs * len(work.columns)
    return 2 ** int(math.log2(np.clip(_CHUNK_BYTES / path_bytes, 1, _MOST_AT_ONCE)))


@dataclass(frozen=True, eq=False)
class Correction:
    """One term of the multilevel sum: f(Y_ℓ), or f(Y_ℓ) − f(Y_{ℓ−1}) in total and split by the refined `keys`."""

    number: int
    design: Design
    probe: WeakProbe
    keys: tuple[str, ...]

    @cached_property
    def seconds(self) -> float:
        """The predicted seconds for one path."""
        return _seconds_in_blocks(self.design.work, self.design.weighing_seconds)

    @cached_property
    def needed(self) -> float:
        """The number of paths below which the forecast expects the sample mean to be too low.

        A bounded f needs none, since its variance allows for events that no path shows.
        """
        return self.design.forecasts[0].enough if self.probe.growth else 0.0

    @property
    def first_paths(self) -> float:
        usual = np.clip(_FIRST_SECONDS / self.seconds, LEAST_PATHS, _USUAL_PATHS if self.keys else _FIRST_PATHS)
        return max(float(usual), self.needed if self.needed * self.seconds <= _FORESEEN_SECONDS else 0.0)

    @property
    def chunk(self) -> int:
        """The number of paths that are solved at once."""
        return _chunk(self.design.work, sum(self.probe.widths))

    def solve(self, simulator: PathSimulator, paths: range, source: Source | None = None) -> tuple[Floats, Floats]:
        """Y (paths, columns, points), and the paths' weights."""
        first = _PATHS * (self.number + (MOST_LEVELS if self.number and not self.keys else 0))
        drawn = simulator.draw(first + np.arange(paths.start, paths.stop), source=source)
        return simulator.coupling.values(drawn.atoms, drawn.paths, drawn.links).y, drawn.known["weight"]

    def sums_of(self, values: Floats, weights: Floats) -> PowerSums:
        """The power sums of `LevelSums`, from the quantities' values (paths, columns, outputs)."""
        if self.keys:
            parts = self.probe.corrections(values, self.design.sequence.columns)
            with np.errstate(invalid="ignore"):
                values = np.hstack([parts.sum(axis=1, keepdims=True), parts, values[:, :1]])
        return PowerSums.of(values, weights)

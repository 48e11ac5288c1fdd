"""The paths of a multilevel estimate. Level ℓ samples the correction f(Y_ℓ) − f(Y_{ℓ−1}), and level 0 samples f(Y_0).

The paths are computed in blocks. Only each block's power sums are kept, from which the moments follow.
"""

import functools
import math
import operator
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.levels.grid_sequence import GridSequence
from convstudy.levels.hierarchy import Hierarchy
from convstudy.levels.sequence import LevelSequence
from convstudy.model.assumptions import Finding
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_sums import PowerSums
from convstudy.paths.design import Design
from convstudy.paths.grid_design import GridDesign
from convstudy.paths.probes import WeakProbe
from convstudy.paths.simulator import PathSimulator
from convstudy.run.timing import SECONDS, path_seconds
from convstudy.run.work import Work
from convstudy.sampling.level_keys import KEYS
from convstudy.storage.batches import Batch
from convstudy.theory.tails import Tails

BLOCKS = 10**7
"""Block j of level ℓ has the index ℓ·BLOCKS + j."""
_PATHS = 2**44  # the paths of level ℓ are numbered from ℓ·_PATHS on
# A block's time grows from _FIRST_SECONDS to _LAST_SECONDS, so that few paths are wasted and few files are written.
_FIRST_SECONDS, _LAST_SECONDS, _BLOCKS_PER_DOUBLING = 0.02, 2.0, 6
_CHUNK_BYTES, _MOST_AT_ONCE = 2e7, 8192
# The fixed cost of a path is mostly for storing it, which an estimate does not do. This term takes that off again.
_PATH_SECONDS = 2e-6 - SECONDS["path"]
# The initial paths take about a second: at most _FIRST_PATHS at level 0, _USUAL_PATHS above, and at least LEAST_PATHS.
_FIRST_PATHS, LEAST_PATHS, _USUAL_PATHS = 4000, 100, 400
_FORESEEN_SECONDS = 60.0  # the longest initial sample of a level, if the forecast says that fewer paths would mislead
_SLIGHT_GROWTH = 0.5  # level 0 needs no importance sampling for an f that grows more slowly than this power


@dataclass(frozen=True, eq=False)
class Target:
    """What every level of an estimate shares."""

    hierarchy: Hierarchy
    tails: Sequence[Tails]
    findings: dict[float, list[Finding]]

    def correction(self, number: int, remedy: str) -> "Correction":
        """Make the correction of a level. A level past the limits is refused, with `remedy` in the message."""
        hierarchy, problem, approximation = self.hierarchy, self.hierarchy.problem, self.hierarchy.approximation
        level, parts = hierarchy[number].level, hierarchy.key_by_key(number)
        Work(problem, [level], hierarchy.points).check_size(f"at level {number} ({level})", remedy)
        coarse, fine = zip(*parts.values(), strict=True) if parts else ((level,), (level,))
        levels = coarse, fine, level, (), KEYS[approximation.scheme.key].law(approximation, 0.0), dict[str, str]()
        probe = WeakProbe(approximation, hierarchy.points, self.tails, [*parts.values()])
        estimator = "auto" if parts or probe.growth >= _SLIGHT_GROWTH or probe.prefers_inserted_atoms else "plain"
        if level.on_grid:
            sequence = GridSequence(*levels, why_inexact="an estimate compares grids")
            design: Design = GridDesign(problem, sequence, probe, self.findings, estimator)
        else:
            design = Design(problem, LevelSequence(*levels), probe, self.findings, estimator)
        return Correction(number, design, probe, tuple(parts))

    def seconds(self, number: int, columns: int = 1) -> float:
        """The seconds for a path that solves a level `columns` times, without importance sampling and set-up."""
        hierarchy = self.hierarchy
        return _seconds_in_blocks(Work(hierarchy.problem, [hierarchy[number].level] * columns, hierarchy.points))


def _seconds_in_blocks(work: Work, weighing: float = 0.0) -> float:
    """The seconds for one path, with its share of the overhead of a grid's time loop."""
    return path_seconds(work) + weighing + _PATH_SECONDS + work.effort.overhead / _chunk(work, len(work.points))


def _chunk(work: Work, outputs: int) -> int:
    path_bytes = work.path_bytes + 100 * outputs * len(work.columns)
    return int(np.clip(_CHUNK_BYTES / path_bytes, 1, _MOST_AT_ONCE))


@dataclass(frozen=True, eq=False)
class Correction:
    """One term of the multilevel sum: f(Y_0), or f(Y_ℓ) − f(Y_{ℓ−1}) in total and split by the refined `keys`."""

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
        """The number of paths below which the forecast expects the sample mean to be too low."""
        return self.design.forecasts[0].enough

    @property
    def first_paths(self) -> float:
        usual = np.clip(1 / self.seconds, LEAST_PATHS, _USUAL_PATHS if self.number else _FIRST_PATHS)
        return max(float(usual), self.needed if self.needed * self.seconds <= _FORESEEN_SECONDS else 0.0)

    @cached_property
    def _lengths(self) -> list[int]:
        """The number of paths in each of the first blocks. All later blocks repeat the last."""
        shortest = _FIRST_SECONDS + 5 * self.design.work.effort.overhead
        first = 2 ** max(0, math.floor(math.log2(shortest / self.seconds)))
        doublings = max(0, math.floor(math.log2(_LAST_SECONDS / (first * self.seconds))))
        return [first << (block // _BLOCKS_PER_DOUBLING) for block in range(doublings * _BLOCKS_PER_DOUBLING + 1)]

    def paths_in(self, blocks: int) -> int:
        return sum(self._lengths[:blocks]) + max(0, blocks - len(self._lengths)) * self._lengths[-1]

    def blocks_for(self, paths: float) -> int:
        growing = np.cumsum(self._lengths)
        if paths <= growing[-1]:
            return int(np.searchsorted(growing, paths)) + 1
        return len(growing) + math.ceil((paths - growing[-1]) / self._lengths[-1])

    @cached_property
    def recipe(self) -> int:
        """A checksum of the levels and block lengths, which detects stored blocks that were made with others."""
        design, way = self.design, self.design.equation.small_jump_treatment
        return zlib.crc32(repr([*map(str, design.sequence.columns), way, self._lengths]).encode())

    @property
    def chunk(self) -> int:
        """The number of paths that are solved at once."""
        return _chunk(self.design.work, sum(self.probe.widths))

    def solve(self, simulator: PathSimulator, paths: range) -> tuple[Floats, Floats]:
        """Y (paths, columns, points), and the paths' weights."""
        drawn = simulator.draw(self.number * _PATHS + np.arange(paths.start, paths.stop))
        return simulator.coupling.values(drawn.atoms, drawn.paths, drawn.links).y, drawn.known["weight"]

    def sums(self, simulator: PathSimulator, paths: range) -> PowerSums:
        y, weights = self.solve(simulator, paths)
        return self.sums_of(self.probe.evaluate(y), weights)

    def sums_of(self, values: Floats, weights: Floats) -> PowerSums:
        """The correction's power sums, (1 + keys, outputs), from the quantities' values (paths, columns, outputs)."""
        if self.keys:
            parts = self.probe.corrections(values, self.design.sequence.columns)
            with np.errstate(invalid="ignore"):
                values = np.hstack([parts.sum(axis=1, keepdims=True), parts])
        return PowerSums.of(values, weights)


class BlockSimulator:
    """Computes a block of paths from its index alone, and returns its power sums as a batch of one row."""

    batch_size = 1

    def __init__(self, corrections: Mapping[int, Correction], simulators: Mapping[int, PathSimulator]) -> None:
        self._corrections, self._simulators = corrections, simulators

    def prepare(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for each in self._simulators.values() for note in each.prepare()))

    def __call__(self, first: int, count: int) -> Batch:
        assert count == 1
        number, block = divmod(first, BLOCKS)
        correction, simulator = self._corrections[number], self._simulators[number]
        paths, chunk = range(correction.paths_in(block), correction.paths_in(block + 1)), correction.chunk
        chunks = (correction.sums(simulator, paths[start : start + chunk]) for start in range(0, len(paths), chunk))
        total = functools.reduce(operator.add, chunks)
        return {
            "path": np.array([first]),
            "recipe": np.array([correction.recipe]),
            "mean": total.mean[None],
            "sums": total.sums[None],
        }

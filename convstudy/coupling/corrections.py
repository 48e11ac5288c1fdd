"""The paths of a multilevel estimate: each level's correction, in blocks of which only sums are kept."""

import functools
import math
import operator
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.coupling.design import Design, choose_solver
from convstudy.coupling.hierarchy import Hierarchy
from convstudy.coupling.ladder import Ladder
from convstudy.coupling.probes import QuantityProbe
from convstudy.coupling.simulator import PathSimulator
from convstudy.coupling.timing import SECONDS, Work, path_seconds, solving_seconds
from convstudy.model.assumptions import Finding
from convstudy.model.level_keys import KEYS
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_sums import PowerSums
from convstudy.storage.batches import Batch
from convstudy.theory.tails import Tails

BLOCKS = 10**7
"""Block j of level ℓ has the index ℓ·BLOCKS + j."""
_PATHS = 2**44  # and its paths lie beyond ℓ·_PATHS
# Blocks grow from the first to the last length of time, so that few paths are wasted and few files are written.
_FIRST_SECONDS, _LAST_SECONDS, _BLOCKS_PER_DOUBLING = 0.02, 2.0, 6
_CHUNK_BYTES, _MOST_AT_ONCE = 2e7, 8192
# A study keeps every path, which takes most of the fixed cost of one.
_PATH_SECONDS = 2e-6 - SECONDS["path"]
# The first paths of the coarsest level, and the least and the most of a correction, within about a second.
_FIRST_PATHS, LEAST_PATHS, _USUAL_PATHS = 4000, 100, 400
_FORESEEN_SECONDS = 60.0  # spent on a level without being asked, if the forecast says that fewer paths would mislead
_SLIGHT_GROWTH = 0.5


@dataclass(frozen=True, eq=False)
class Target:
    """What every level of an estimate shares."""

    hierarchy: Hierarchy
    tails: Sequence[Tails]
    findings: dict[float, list[Finding]]
    seed: int
    solver: str
    solver_tolerance: float

    def correction(self, number: int) -> "Correction":
        hierarchy, approximation = self.hierarchy, self.hierarchy.approximation
        level, chain = hierarchy[number].level, hierarchy.chain(number)
        coarse, fine = zip(*chain.values(), strict=True) if chain else ((level,), (level,))
        ladder = Ladder(coarse, fine, level, (), KEYS[approximation.scheme.key].law(approximation, 0.0), {})
        probe = QuantityProbe(approximation, hierarchy.points, self.tails, [*chain.values()])
        estimator = "auto" if chain or probe.growth >= _SLIGHT_GROWTH or probe.prefers_planting else "plain"
        design = Design(
            approximation, ladder, probe, self.findings, self.seed, estimator, self.solver, self.solver_tolerance, 0
        )
        return Correction(number, design, probe, tuple(chain))

    def seconds(self, number: int, columns: int = 1) -> float:
        """For a path with so many columns of a level, without planting, and without making its tables."""
        approximation, level, size = (
            self.hierarchy.approximation,
            self.hierarchy[number].level,
            self.hierarchy.size(number),
        )
        method = choose_solver(approximation, level, size, columns, self.solver, self.solver_tolerance)
        sizes = approximation.atoms(level), size, size + approximation.discarded(level)
        work = Work(approximation, [level] * columns, self.hierarchy.points, *sizes, method, self.solver_tolerance)
        return solving_seconds(work) + _PATH_SECONDS


@dataclass(frozen=True, eq=False)
class Correction:
    """f(Y) at level 0, and later its change from the level before: as a whole, and then by each of the `keys`."""

    number: int
    design: Design
    probe: QuantityProbe
    keys: tuple[str, ...]

    @cached_property
    def seconds(self) -> float:
        """For one path, by fixed formulas."""
        return path_seconds(self.design) + _PATH_SECONDS

    @cached_property
    def needed(self) -> float:
        """The paths without which the forecast expects a mean that is too low."""
        return self.design.forecasts[0].enough

    @property
    def first_paths(self) -> float:
        usual = np.clip(1 / self.seconds, LEAST_PATHS, _USUAL_PATHS if self.number else _FIRST_PATHS)
        return max(float(usual), self.needed if self.needed * self.seconds <= _FORESEEN_SECONDS else 0.0)

    @cached_property
    def _lengths(self) -> list[int]:
        """Of the blocks, until they stay the same."""
        first = 2 ** max(0, math.floor(math.log2(_FIRST_SECONDS / self.seconds)))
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
        """Tells its blocks from those that other levels or lengths gave."""
        design, way = self.design, self.design.equation.small_jump_treatment
        return zlib.crc32(repr([*map(str, design.ladder.columns), way, self._lengths]).encode())

    @property
    def chunk(self) -> int:
        """The paths that are solved at once."""
        outputs = sum(self.probe.widths) * len(self.design.columns)
        return int(np.clip(_CHUNK_BYTES / (self.design.path_bytes + 100 * outputs), 1, _MOST_AT_ONCE))

    def solve(self, simulator: PathSimulator, paths: range) -> tuple[Floats, Floats]:
        """Y (paths, columns, points), and the paths' weights."""
        drawn = simulator.draw(self.number * _PATHS + np.arange(paths.start, paths.stop))
        return simulator.coupling.values(drawn.atoms, drawn.paths, drawn.links).y, drawn.known["weight"]

    def sums(self, simulator: PathSimulator, paths: range) -> PowerSums:
        y, weights = self.solve(simulator, paths)
        return self.sums_of(self.probe.evaluate(y), weights)

    def sums_of(self, values: Floats, weights: Floats) -> PowerSums:
        """For values (paths, columns, outputs), of the shape (1 + keys, outputs)."""
        if self.keys:
            parts = self.probe.corrections(values, self.design.ladder.columns)
            with np.errstate(invalid="ignore"):
                values = np.hstack([parts.sum(axis=1, keepdims=True), parts])
        return PowerSums.of(values, weights)


class BlockSimulator:
    """Computes any block of some levels from its index alone. Each is one row of a batch."""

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

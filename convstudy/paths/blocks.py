"""An estimate computes and stores a term's paths in blocks. Only their power sums are kept, which give the moments."""

import functools
import hashlib
import math
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.numerics.power_sums import PowerSums
from convstudy.paths.corrections import Correction
from convstudy.paths.simulator import PathSimulator
from convstudy.run.timing import BATCH_SECONDS
from convstudy.sampling.sources import SOBOL_DIGITS, SingleCell
from convstudy.storage.batches import Batch

MOST_BLOCKS = 2**22
_MOST_PATHS = 2**22  # in a block
# A block's time grows from a few overheads to _LAST_SECONDS, so that few paths are wasted and few files are written.
_LAST_SECONDS, _BLOCKS_PER_DOUBLING = 2.0, 6
_SCRAMBLES = 8  # the least number of independent groups of quasi-random paths in a block


class Blocks:
    """The blocks of one term. A block depends only on the term and its own index."""

    def __init__(self, correction: Correction) -> None:
        self.correction, self.simulator = correction, PathSimulator(correction.design, SingleCell())
        shortest = 3 * BATCH_SECONDS[correction.design.estimator] + 5 * correction.design.work.effort.overhead
        first, last = (
            2 ** int(math.log2(np.clip(seconds / correction.seconds, 1, _MOST_PATHS)))
            for seconds in (shortest, _LAST_SECONDS)
        )
        growing = range(max(0, round(math.log2(last / first))) * _BLOCKS_PER_DOUBLING + 1)
        self._lengths = [first << (block // _BLOCKS_PER_DOUBLING) for block in growing]  # the last one repeats

    def __reduce__(self) -> tuple[Any, ...]:
        return Blocks, (self.correction,)

    @cached_property
    def first_index(self) -> int:
        """The index of block 0 in a store. It is a hash of the term, so a run finds the blocks that it would make."""
        correction, design = self.correction, self.correction.design
        term = [correction.number, *map(repr, design.sequence.columns), design.equation.small_jump_treatment]
        digest = hashlib.sha256(repr([*term, design.estimator, self._lengths]).encode()).digest()
        return MOST_BLOCKS * (2**39 + int.from_bytes(digest[:5], "big") // 2)

    def count_for(self, paths: float) -> int:
        """The fewest blocks that hold so many paths."""
        growing = np.cumsum(self._lengths)
        if paths <= growing[-1]:
            return int(np.searchsorted(growing, paths)) + 1
        return len(growing) + math.ceil((paths - growing[-1]) / self._lengths[-1])

    @np.errstate(all="ignore")
    def __call__(self, block: int) -> Batch:
        """A block's power sums as a batch of one row. f(Y) alone has quasi-random paths, and their groups' sums."""
        correction, length = self.correction, self._lengths[min(block, len(self._lengths) - 1)]
        group = 1 if correction.keys else min(max(length // _SCRAMBLES, 1), 2**SOBOL_DIGITS)
        paths, chunk = range(block * _MOST_PATHS, block * _MOST_PATHS + length), correction.chunk
        sums, totals, masses = [], [], []
        for start in range(0, length, chunk):
            y, weights = correction.solve(self.simulator, paths[start : start + chunk], SingleCell(group))
            sums.append(correction.sums_of(values := correction.probe.evaluate(y), weights))
            if group > 1:
                part = min(group, chunk)
                terms = np.where(weights[:, None] > 0, weights[:, None] * values[:, 0], 0.0)
                totals.append(terms.reshape(-1, part, terms.shape[1]).sum(axis=1))
                masses.append(weights.reshape(-1, part).sum(axis=1))
        total = of_groups = functools.reduce(operator.add, sums)
        if group > 1:
            mass = np.concatenate(masses).reshape(length // group, -1).sum(axis=1)
            means = np.concatenate(totals).reshape(len(mass), -1, totals[0].shape[1]).sum(axis=1) / mass[:, None]
            of_groups = PowerSums.of(means[:, None], mass)
        batch = {"path": np.array([self.first_index + block]), "mean": total.mean[None], "sums": total.sums[None]}
        if not correction.keys:
            batch |= {"group_mean": of_groups.mean[None], "group_sums": of_groups.sums[None]}
        return batch


class BlockSimulator:
    """Computes a block of any of these terms from its index in the store."""

    batch_size = 1

    def __init__(self, terms: Sequence[Blocks]) -> None:
        self._terms = {blocks.first_index: blocks for blocks in terms}

    def prepare(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for each in self._terms.values() for note in each.simulator.prepare()))

    def __call__(self, first: int, count: int) -> Batch:
        assert count == 1
        return self._terms[first - first % MOST_BLOCKS](first % MOST_BLOCKS)

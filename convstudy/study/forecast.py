"""What Monte Carlo can see of a study's errors, known before any path is drawn. Plain data, kept in the record."""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.study.norms import ENOUGH_PATHS
from convstudy.study.text import level_numbers

LONG_CHAINS, TOO_RARE, HEAVY_TAIL = "long chains", "too rare", "heavy tail"
# A mean needs this many paths that see a missing jump, or an eighth of the paths if that is less.
_SIGHTINGS, _LEAST_SPARSITY = 12, 8
_HOPELESS = 1e8


@dataclass(frozen=True)
class Forecast:
    """For one p.

    One path in `sparsity[level]` has, in effect, a jump that the level lacks within the kernel's reach. It is given at
    the first and the last observed time, which lie `durations` after the start. `step_sparsity` is that of the step
    to the partner. The chains that carry a level's error have about `length` jumps, and `needed` paths see them.
    """

    p: float
    durations: list[float]
    start: float
    sparsity: list[list[float]]
    step_sparsity: list[list[float]]
    length: list[float]
    needed: list[float]
    infinite_variance: bool
    could_plant: bool

    def flags(self, samples: int, t: Floats, step: bool = False) -> np.ndarray:
        """Why each level's error, or its step error, cannot be measured at the times t, (levels, times)."""
        ends = np.log(np.maximum(self.step_sparsity if step else self.sparsity, 1e-300))
        elapsed = np.asarray(t) - self.start
        logs = np.log(np.maximum(elapsed, 1e-300)), np.log(self.durations)
        rare = np.array([np.interp(*logs, pair) for pair in ends]) > math.log(_sparsest(samples))
        long = np.array(self.needed)[:, None] > max(samples, ENOUGH_PATHS)  # fewer get no verdict anyway
        causes = [(elapsed > 0) & cause for cause in (np.full(rare.shape, self.infinite_variance), long, rare)]
        return np.select(causes, [HEAVY_TAIL, LONG_CHAINS, TOO_RARE], "")

    def causes(self, samples: int, t: Floats | None = None) -> np.ndarray:
        """Each level's flag, or else its step's, at a time of its own; by default at the last observed one."""
        times = np.full(len(self.needed), self.start + self.durations[-1]) if t is None else t
        whole, step = (self.flags(samples, times, step).diagonal() for step in (False, True))
        return np.where(whole != "", whole, step)

    def notes(self, samples: int, flags: np.ndarray) -> list[str]:
        """What the levels' `flags` mean, and what would help."""
        planting = ["estimator=planted"] * self.could_plant
        notes = []
        if (long := flags == LONG_CHAINS).any():
            length = max(np.array(self.length)[long])
            notes.append(
                f"The error cannot be measured at {level_numbers(long)}: it is carried by rare chains of "
                f"{f'about {length + 1:.0f}' if length < 99 else 'over 100'} jumps, which {samples:,} paths would "
                "miss, so the estimate would be too low. "
                + _remedies(
                    *planting,
                    *_more(max(np.array(self.needed)[long])),
                    "weaker noise, a shorter horizon, a smaller p or a bounded σ",
                )
            )
        if (rare := flags == TOO_RARE).any():
            sparsity = np.maximum(self.sparsity, self.step_sparsity)[rare]
            worst = sparsity[:, -1].max()
            worst = float(worst if worst > _sparsest(samples) else sparsity.max())
            notes.append(
                f"The error cannot be measured at {level_numbers(rare)}: only about one path in {_rounded(worst)} has "
                "a jump that matters to it within the kernel's reach. "
                + _remedies(*planting, *_more(_SIGHTINGS * worst), "fewer levels or observed points, or finer levels")
            )
        if self.infinite_variance and (heavy := flags == HEAVY_TAIL).any():
            notes.append(
                f"The error cannot be measured at {level_numbers(heavy)}: |D|^p has no variance, so a plain mean comes "
                "out too low, inside too narrow an interval. " + _remedies(*planting, "a smaller p")
            )
        return notes


def _sparsest(samples: int) -> float:
    return max(_LEAST_SPARSITY, samples / _SIGHTINGS)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}" if count < 1e7 else f"{count:.0e}"


def _more(needed: float) -> list[str]:
    if not needed < _HOPELESS:
        return []
    unit = 10 ** math.floor(math.log10(needed))
    return [f"samples={math.ceil(needed / unit) * unit}"]


def _remedies(*remedies: str) -> str:
    return f"What would help: {'; '.join(remedies)}."

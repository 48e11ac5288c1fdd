"""A claim with what was measured for it, and the rules that give its verdict."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Z_95 = 1.959964
# Among dozens of right values some would leave their 95% intervals, so a value differs only beyond its 99.9% one.
Z_DIFFERS = 3.290527
TOLERANCE = 0.1  # relative: a wider interval settles nothing, and a rate this close to the theory's matches
_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. One that is computed, not sampled, has none."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @classmethod
    def of_mean(cls, values: ArrayLike, weights: ArrayLike | None = None) -> "Estimate":
        """The mean over independent paths, Σ w·x / Σ w, with the normal interval."""
        x = np.asarray(values, dtype=float)
        shares = np.ones(len(x)) if weights is None else np.asarray(weights, dtype=float)
        shares = shares / shares.sum()
        mean = float((shares * x).sum())
        half = Z_95 * math.sqrt(((shares * (x - mean)) ** 2).sum())
        return cls(mean, mean - half, mean + half)

    @classmethod
    def of_rows(cls, rows: pd.DataFrame, column: str) -> list["Estimate"]:
        """The values of a table's column, with the intervals in its columns ci_low and ci_high."""
        return [cls(*row) for row in rows[[column, "ci_low", "ci_high"]].itertuples(index=False)]

    def against(self, exact: float) -> str:
        """The verdict on "the value is `exact`"."""
        if math.isnan(self.low):
            return "matches" if math.isclose(self.value, exact, rel_tol=_ROUND_OFF) else "differs"
        least, most = self._plausible
        if not least <= exact <= most:
            return "differs"
        return "matches" if self.high - self.low <= 2 * TOLERANCE * abs(exact) else "inconclusive"

    def near(self, target: float) -> str:
        """The verdict on "the value is about `target`", by the rule for rates."""
        least, most = target - TOLERANCE * abs(target), target + TOLERANCE * abs(target)
        if least <= self.low and self.high <= most:
            return "matches"
        return "differs" if self.high < least or self.low > most else "inconclusive"

    def at_most(self, bound: float) -> str:
        """The verdict on "the value is at most `bound`"."""
        return "holds" if self._plausible[0] <= bound else "fails"

    def above(self, bound: float) -> str:
        """The verdict on "the value is above `bound`"."""
        return "holds" if self.low > bound else "fails" if self.high < bound else "inconclusive"

    @property
    def _plausible(self) -> tuple[float, float]:
        """The 99.9% interval, if the estimate is about normal."""
        widening = Z_DIFFERS / Z_95
        return self.value - widening * (self.value - self.low), self.value + widening * (self.high - self.value)


@dataclass(frozen=True)
class Claim:
    """One row of the README. `figure` is the name of one of its part's figures, or empty."""

    statement: str
    setting: str
    measured: Estimate
    theory: float
    verdict: str
    figure: str = ""
    note: str = ""


def tally(claims: Iterable[Any]) -> str:
    """Count the verdicts of claims or of their table's rows, as in "matches 12, faster 3"."""
    return ", ".join(f"{verdict} {count}" for verdict, count in Counter(c.verdict for c in claims).most_common())

"""How many paths a study needs for its verdicts: the rule behind `samples=auto`.

A rate is precise enough when the half-width of its interval is at most fit.tolerance·theory_rate/4. The rule looks at
that width alone. Stopping once the interval lies somewhere, or once there is a verdict, would bias the verdict.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from convstudy.analysis.measurement import forecasts_of
from convstudy.analysis.measures import FEW_PATHS, NEAR_ZERO
from convstudy.analysis.rates import FitOptions
from convstudy.analysis.record import Record
from convstudy.paths.forecast import HEAVY_TAIL, LONG_CHAINS, TOO_RARE

if TYPE_CHECKING:
    import pandas as pd

FIRST_PATHS = 2000
ROUND_NUMBERS = [
    *(unit * digits for unit in (100, 1000) for digits in (20, 25, 30, 40, 50, 60, 80, 100, 120, 150)),
    *(200_000, 250_000, 300_000, 400_000, 500_000),
]
"""The numbers of paths at which a study can stop. Rounding errors in a width thus seldom change the number."""

# Half-widths, as shares of fit.tolerance·theory_rate. Beyond 1, no interval fits into the range that counts as a match.
_NARROW, _HOPELESS = 0.25, 2.0
_MARGIN = 1.2  # on the predicted paths, since the width is itself an estimate
_MOST_GROWTH = 5  # in one round, for the same reason
_ROUND_OFF = 1e-12  # a weak error that is known to be smaller is taken to be 0


@dataclass(frozen=True)
class Precision:
    """The rule for a study that has `paths` paths, and may have up to `most`."""

    record: Record
    options: FitOptions
    paths: int
    most: int

    def next_paths(self, rates: "pd.DataFrame", levels: "pd.DataFrame") -> int:
        """The number of paths after the next round, or `paths` if there is to be none.

        `rates` has the rates that are judged, and `levels` their levels' rows, with the columns p, term and flag.
        """
        if self.options.levels:
            levels = levels[levels.level.isin(self.options.levels)]
        each = (
            self._needed(row, levels[(levels.p == row.p) & (levels.term == row.term)]) for row in rates.itertuples()
        )
        if (needed := max(each, default=0.0)) <= self.paths:
            return self.paths
        wanted = min(_MARGIN * needed, _MOST_GROWTH * self.paths)
        return min([self.most, *(count for count in ROUND_NUMBERS if count >= wanted)])

    def _needed(self, rate: Any, levels: "pd.DataFrame") -> float:
        """The paths that one rate needs: inf if it takes more to tell how many, and 0 if the budget cannot help."""
        flags, allowed = set(levels.flag), self.options.tolerance * rate.theory_rate
        if (
            not rate.theory_rate > 1e-9
            or len(levels) < 2
            or (measurable := self._measurable(rate.p, flags)) > self.most
        ):
            return 0.0
        if measurable > self.paths:
            return measurable
        # More paths may bring these levels into the fit, which narrows the interval faster than 1/√paths.
        hidden = HEAVY_TAIL in flags or ((levels.flag == NEAR_ZERO) & (levels.ci_high > _ROUND_OFF)).any()
        if math.isnan(rate.rate):
            return math.inf if hidden else 0.0
        half_width = (rate.ci_high - rate.ci_low) / 2
        if not math.isfinite(half_width):
            return math.inf
        if half_width * math.sqrt(self.paths / self.most) > _HOPELESS * allowed and not hidden:
            return 0.0
        return self.paths * (half_width / (_NARROW * allowed)) ** 2

    def _measurable(self, p: float, flags: set[str]) -> float:
        """The paths that clear those `flags` which rule out a verdict, where theory tells; inf if none would."""
        forecasts = forecasts_of(self.record, self.record["p"].index(p))
        if flags & {"overflow", "saturated"} or (HEAVY_TAIL in flags and any(it.infinite_variance for it in forecasts)):
            return math.inf
        if FEW_PATHS in flags:  # all n paths lie on one side of the quantile q with the probability max(q, 1 − q)^n
            return math.log(0.025) / math.log(0.5 + abs(self.record["quantile"] - 0.5))
        return max(forecast.enough for forecast in forecasts) if flags & {TOO_RARE, LONG_CHAINS} else 0.0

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
from convstudy.analysis.record import Record, term_records
from convstudy.paths.forecast import HEAVY_TAIL, LONG_CHAINS, TOO_RARE, Forecast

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

        `rates` has the rates that are judged, and `levels` the errors that they were fitted to, by p and `term`.
        """
        judged = rates[~rates.negligible & (rates.theory_rate > 1e-9)].itertuples()
        each = (self._needed(rate, levels[(levels.p == rate.p) & (levels.term == rate.term)]) for rate in judged)
        if (needed := max(each, default=0.0)) <= self.paths:
            return self.paths
        wanted = min(_MARGIN * needed, _MOST_GROWTH * self.paths)
        return min([self.most, *(count for count in ROUND_NUMBERS if count >= wanted)])

    def _needed(self, rate: Any, levels: "pd.DataFrame") -> float:
        """The paths that one rate needs: inf if it takes more to tell how many, and 0 if the budget cannot help."""
        fitted = levels.level.isin(self.options.levels or levels.level).to_numpy()
        flags = {*levels.flag[fitted], *levels.step_flag[fitted]}
        forecasts = self._forecasts(rate)
        stay_flagged = any((each.causes(self.most, levels.t.to_numpy())[fitted] != "").any() for each in forecasts)
        if len(levels) < 2 or stay_flagged or flags & {"overflow", "saturated"}:
            return 0.0
        if flags & {TOO_RARE, LONG_CHAINS}:
            return max(self.paths + 1, *(each.enough for each in forecasts))
        if FEW_PATHS in flags:  # all n paths lie on one side of the quantile q with the probability max(q, 1 − q)^n
            enough = math.log(0.025) / math.log(0.5 + abs(self.record["quantile"] - 0.5))
            return enough if enough <= self.most else 0.0

        # More paths may bring such levels into the fit, which narrows the interval faster than 1/√paths.
        hidden = HEAVY_TAIL in flags or (NEAR_ZERO in flags and levels.ci_high[fitted].max() > _ROUND_OFF)
        half_width, allowed = (rate.ci_high - rate.ci_low) / 2, self.options.tolerance * rate.theory_rate
        if not math.isfinite(half_width):
            return math.inf if hidden or math.isfinite(rate.rate) else 0.0
        if half_width * math.sqrt(self.paths / self.most) > _HOPELESS * allowed and not hidden:
            return 0.0
        return self.paths * (half_width / (_NARROW * allowed)) ** 2

    def _forecasts(self, rate: Any) -> list[Forecast]:
        """Those for a rate's p, and for its term if it is a term's."""
        own = next((term for term in term_records(self.record) if term["against"] == rate.against), self.record)
        return forecasts_of(own, self.record["p"].index(rate.p))

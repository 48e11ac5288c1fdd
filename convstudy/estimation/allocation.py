"""How many levels and paths a tolerance takes, and what a multilevel estimate should do next."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.coupling.corrections import LEAST_PATHS
from convstudy.coupling.hierarchy import Hierarchy
from convstudy.estimation.multilevel import Assessment, Bias, Z
from convstudy.numerics.arrays import Floats

# The share of the tolerance that bias gets where levels are cheap, and the most that it gets at all.
_USUAL_BIAS, _MOST_BIAS = 0.25, 0.9
_CHEAP_SECONDS, _CHEAP_FACTOR = 3.0, 1.25
_MOST_GROWTH = 16  # of a level's paths in a round, so that a variance is checked before much rests on it
_MARGIN = 1.02
_FASTEST = 0.02  # the least ratio of a variance to the last, which is assumed until two corrections tell
_MOST_SIZE = 1e16


@dataclass(frozen=True, eq=False)
class Allocation:
    """For each level its paths, and the seconds that one takes."""

    paths: Floats
    seconds: Floats

    @property
    def total(self) -> float:
        return float(self.paths @ self.seconds)

    @property
    def finest(self) -> int:
        return len(self.paths) - 1


@dataclass(frozen=True, eq=False)
class Allocator:
    """`seconds` gives the time of a path at any level, by fixed formulas."""

    hierarchy: Hierarchy
    found: Assessment
    seconds: Callable[[int], float]

    def forecast(self, tolerance: float) -> Allocation | None:
        """All that the estimate should take, going by the bias that is sure. None if no level is fine enough."""
        return self._best(tolerance, self.found.sure_bias, self._more_paths(tolerance))

    def next_round(self, tolerance: float) -> Floats | None:
        """The paths of each level after the next round, which a new level's 0 leaves to it. None if it is done."""
        found, finest = self.found, len(self.found.tallies) - 1
        deeper = np.append(found.paths, 0.0)
        if not self.hierarchy.is_asymptotic(finest):
            return deeper
        if (found.half_width <= tolerance).all():
            best = self._best(tolerance, found.most_bias, self._with(found.paths))
            return deeper if best and best.finest > finest else None
        # Until the paths are about enough, the bound on the bias is mostly noise. Outputs that are done have no say.
        if ((Z * found.std_error > (1 - _USUAL_BIAS) * tolerance) & (found.half_width > tolerance)).any():
            best = self.forecast(tolerance)
        else:
            best = self._best(tolerance, found.most_bias, self._more_of_all(tolerance))
        if best is None or best.finest > finest:
            return deeper
        return np.minimum(
            _MARGIN * best.paths, _MOST_GROWTH * found.paths, where=best.paths > found.paths, out=found.paths
        )

    def _best(self, tolerance: float, bias: Bias, without_levels: Allocation | None) -> Allocation | None:
        """The cheapest, unless the usual share of bias takes little more. One way is to add no level."""
        hierarchy, finest = self.hierarchy, len(self.found.tallies) - 1
        options = [without_levels] if without_levels and hierarchy.is_asymptotic(finest) else []
        left = bias.at(hierarchy[finest])
        while not (options and left.max() <= _USUAL_BIAS * tolerance):
            if hierarchy.is_last(finest) or hierarchy.size(finest) > _MOST_SIZE:
                break
            finest += 1
            left = bias.at(hierarchy[finest])
            if options and LEAST_PATHS * self.seconds(finest) > _affordable(options):
                break
            if left.max() < _MOST_BIAS * tolerance and hierarchy.is_asymptotic(finest):
                options.append(self._optimal(finest, tolerance - left))
        return next((option for option in reversed(options) if option.total <= _affordable(options)), None)

    def _more_paths(self, tolerance: float) -> Allocation | None:
        """At the present levels, with room for a bias that the noise still hides."""
        found = self.found
        sure = found.sure_bias.at(found.tallies[-1].rung)
        if not sure.max() < _MOST_BIAS * tolerance:
            return None
        return self._optimal(
            len(found.tallies) - 1, tolerance - np.maximum(sure, np.minimum(found.bias, _USUAL_BIAS * tolerance))
        )

    def _more_of_all(self, tolerance: float) -> Allocation | None:
        """The same factor at every level, which also shrinks the noise in the bound on the bias."""
        found = self.found
        sure = found.sure_bias.at(found.tallies[-1].rung)
        if not sure.max() < _MOST_BIAS * tolerance:
            return None
        return self._with(found.paths * float((((found.half_width - sure) / (tolerance - sure)) ** 2).max()))

    def _optimal(self, finest: int, room: Floats) -> Allocation:
        """Paths ∝ √(variance/cost), for the output that needs most. Finer variances fall as the last ones did."""
        known, more = self.found.variances, finest + 1 - len(self.found.tallies)
        last, pace = known[max(1, len(known) - 3) :], np.full(known.shape[1], _FASTEST)
        if len(last) > 1:
            with np.errstate(all="ignore"):
                pace = np.clip(np.nan_to_num((last[-1] / last[0]) ** (1 / (len(last) - 1))), _FASTEST, 1.0)
        variances = np.vstack([known, known[-1] * pace ** np.arange(1, more + 1)[:, None]])
        seconds = np.array([[self.seconds(number)] for number in range(finest + 1)])
        paths = np.sqrt(variances / seconds) * np.sqrt(variances * seconds).sum(axis=0) * (Z / room) ** 2
        return self._with(np.maximum(paths.max(axis=1), np.append(self.found.paths, [LEAST_PATHS] * more)))

    def _with(self, paths: Floats) -> Allocation:
        return Allocation(paths, np.array([self.seconds(number) for number in range(len(paths))]))


def _affordable(options: list[Allocation]) -> float:
    least = min((option.total for option in options), default=math.inf)
    return max(least + _CHEAP_SECONDS, _CHEAP_FACTOR * least)

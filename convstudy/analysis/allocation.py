"""Choosing the levels and the numbers of paths of a multilevel estimate, round by round.

The estimate is done when 1.96·(standard error) + bias ≤ tolerance. For given levels, the cheapest way there takes
paths in proportion to √(variance/cost) at each level (Giles, 2008).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.analysis.bootstrap import Z
from convstudy.analysis.multilevel import Bias, MultilevelEstimate
from convstudy.levels.hierarchy import Hierarchy
from convstudy.numerics.arrays import Floats
from convstudy.paths.corrections import LEAST_PATHS

# The share of the tolerance that bias gets where levels are cheap, and the most that it gets at all.
_USUAL_BIAS, _MOST_BIAS = 0.25, 0.9
_CHEAP_SECONDS, _CHEAP_FACTOR = 3.0, 1.25  # a smaller bias is worth this much more time than the cheapest plan takes
_MOST_GROWTH = 16  # of a level's paths in a round, so that a variance is checked before much rests on it
_MARGIN = 1.02  # on the paths, so that a slightly larger variance does not take another round
_FASTEST = 0.02  # the least ratio of successive variances, which is assumed until two corrections are known
_MOST_SIZE = 1e16  # atoms per path, beyond which no level is considered


@dataclass(frozen=True, eq=False)
class Allocation:
    """The number of paths at each level, and the seconds that one of them takes."""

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
    """Plans from what was `found` so far. `seconds` is a path's time at a level, from formulas and not from a clock."""

    hierarchy: Hierarchy
    found: MultilevelEstimate
    seconds: Callable[[int], float]

    def forecast(self, tolerance: float) -> Allocation | None:
        """The expected final allocation, given the significant part of the bias. None if no level is fine enough."""
        return self._best(tolerance, self.found.sure_bias, self._more_paths(tolerance))

    def next_round(self, tolerance: float) -> Floats | None:
        """Each level's paths after the next round, with a 0 for a level that is to be added. None if it is done."""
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
        more = np.minimum(_MARGIN * best.paths, _MOST_GROWTH * found.paths)
        return np.where(best.paths > found.paths, more, found.paths)

    def _best(self, tolerance: float, bias: Bias, without_levels: Allocation | None) -> Allocation | None:
        """The finest allocation that costs little more than the cheapest. `without_levels` adds no level."""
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

    @property
    def _sure_bias(self) -> Floats:
        return self.found.sure_bias.at(self.found.tallies[-1].modelled)

    def _more_paths(self, tolerance: float) -> Allocation | None:
        """The optimal paths at the present levels, with room for a bias that the noise still hides."""
        if not (sure := self._sure_bias).max() < _MOST_BIAS * tolerance:
            return None
        bias = np.maximum(sure, np.minimum(self.found.bias, _USUAL_BIAS * tolerance))
        return self._optimal(len(self.found.tallies) - 1, tolerance - bias)

    def _more_of_all(self, tolerance: float) -> Allocation | None:
        """More paths by the same factor at every level, which also shrinks the noise in the bound on the bias."""
        if not (sure := self._sure_bias).max() < _MOST_BIAS * tolerance:
            return None
        return self._with(self.found.paths * float((((self.found.half_width - sure) / (tolerance - sure)) ** 2).max()))

    def _optimal(self, finest: int, room: Floats) -> Allocation:
        """The paths that give every output a half-width within `room`. New levels' variances fall as the last did."""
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

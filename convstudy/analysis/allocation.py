"""Choosing the levels and the numbers of paths of a multilevel estimate, round by round.

The estimate is done when 1.96·(standard error) + bias ≤ tolerance. The standard error is least for its cost if each
term has paths in proportion to √(variance/cost) (Giles, 2008). The bound on each key's bias has a sampling error too.
So there are several errors g, each of which costs (K_g/r_g)² to bring down to r_g, and the cheapest way to share the
tolerance among them is in proportion to K_g^(2/3).
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from convstudy.analysis.bias import NOISE, UNSEEN_POWER, KeyBias
from convstudy.analysis.bootstrap import Z
from convstudy.analysis.multilevel import LevelSums, MultilevelEstimate
from convstudy.levels.hierarchy import Hierarchy, ModelledLevel
from convstudy.numerics.arrays import Floats, Ints
from convstudy.paths.corrections import LEAST_PATHS

_MOST_BIAS = 0.9  # as a share of the tolerance
_PLAIN_BIAS = 0.2  # from this share on, a bias that stands out from the noise decides which keys are refined
_MATTERS = 1 / 3  # a key is refined if its bias is at least this share of the largest
_NEW_TERM_SECONDS = 0.01  # to set up a term
_QUICK_SECONDS = 0.05  # a round that is this short is not worth splitting
_MOST_GROWTH = 16  # of a term's paths in a round, so that a variance is checked before much rests on it
_MARGIN = 1.02  # on the paths, so that a slightly larger variance does not take another round
_MOST_SIZE = 1e16  # atoms per path, beyond which no level is considered
_MOST_OUTPUTS = 32  # those furthest from their tolerance are planned for, and the others in a later round
_SCALES = 2 ** (-np.arange(32, -1, -1) / 8)


@dataclass(frozen=True, eq=False)
class Allocation:
    """The paths of each term, and the seconds that one of them takes. Term 0 is f at the level `coarsest`.

    Term ℓ is the correction of hierarchy[ℓ]. `more` is the time of what has not been sampled yet.
    """

    hierarchy: Hierarchy
    coarsest: int
    paths: Floats
    seconds: Floats
    more: float

    @property
    def total(self) -> float:
        return float(self.paths @ self.seconds)

    @property
    def finest(self) -> int:
        return len(self.paths) - 1


@dataclass(frozen=True, eq=False)
class Allocator:
    """Plans from what was `found` so far, for a `tolerance` of each output.

    `alone` has the sums of each level that has served as the coarsest. `seconds(hierarchy, ℓ, is_alone)` is the time
    of a path of f(Y_ℓ) or of correction ℓ, from formulas and not from a clock.
    """

    sampled: Hierarchy
    found: MultilevelEstimate
    alone: Mapping[int, LevelSums]
    seconds: Callable[[Hierarchy, int, bool], float]
    tolerance: Floats

    @cached_property
    def forecast(self) -> Allocation | None:
        """The final allocation that takes the least time, as far as the paths tell. None if no level is fine enough."""
        hierarchy, best = self._hierarchy, None
        for finest in itertools.count(self._finest):
            for option in self._options(finest):
                best = option if best is None or option.more < best.more else best
            if best and (finest > best.finest or best.more < _QUICK_SECONDS):
                break
            if hierarchy.is_last(finest) or hierarchy.size(finest) > _MOST_SIZE:
                break
        return best

    def next_round(self) -> Allocation | None:
        """The paths after the next round, with a 0 for a term that is to be added. None if the estimate is done."""
        found, is_asymptotic = self.found, self._hierarchy.is_asymptotic(self._finest)
        if is_asymptotic and (found.half_width <= self.tolerance).all():
            return None
        best, deeper = self.forecast, self._allocation(found.coarsest, np.append(found.paths, 0.0))
        if best is None or not is_asymptotic or best.coarsest > self._finest or np.isinf(found.bias).any():
            return deeper
        if best.coarsest != found.coarsest:  # a level that served before gets more paths, so that no rounds repeat
            earlier = self.alone[best.coarsest].sums.count + 1 if best.coarsest in self.alone else 0
            return self._allocation(best.coarsest, np.append(earlier, found.paths[1:]))
        wanted = best.paths[: self._finest + 1]
        if best.finest > self._finest:
            # The paths that are needed in any case come first, since they may show that the bias was only noise.
            if best.more < _QUICK_SECONDS or not (wanted > 8 * found.paths).any():
                return deeper
            wanted = wanted / 4
        elif (wanted > 2.5 * found.paths).any() and best.more > _QUICK_SECONDS:
            wanted = wanted / 2  # the variances are upper bounds, which fall as the paths grow
        elif not (wanted > found.paths).any():
            wanted = 1.2 * found.paths
        more = np.minimum(_MARGIN * wanted, _MOST_GROWTH * found.paths)
        return self._allocation(found.coarsest, np.where(wanted > found.paths, more, found.paths))

    def scaled(self, factor: float) -> "Allocator":
        return replace(self, tolerance=factor * self.tolerance)

    # The levels

    @property
    def _finest(self) -> int:
        return len(self.found.tallies) - 1

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        return self.sampled.continued(self._finest, self._keys_that_matter)

    @cached_property
    def _seconds(self) -> Callable[[int, bool], float]:
        return cache(partial(self.seconds, self._hierarchy))

    @np.errstate(all="ignore")
    def _keys_that_matter(self, modelled: ModelledLevel) -> set[str]:
        sure, most = (
            {key: float(np.nan_to_num(size / self.tolerance).max()) for key, size in bias.by_key(modelled).items()}
            for bias in (self.found.sure_bias, self.found.most_bias)
        )
        parts = sure if sum(sure.values()) > _PLAIN_BIAS else most
        return {key for key, part in parts.items() if part >= _MATTERS * max(parts.values())}

    # The paths

    @cached_property
    @np.errstate(all="ignore")
    def _watched(self) -> Ints:
        widths = Z * self.found.std_error + np.nan_to_num(self.found.bias, posinf=0.0)
        return np.argsort(-np.nan_to_num(widths / self.tolerance), kind="stable")[:_MOST_OUTPUTS]

    @np.errstate(all="ignore")
    def _options(self, finest: int) -> list[Allocation]:
        """The allocations up to this level that meet the tolerance, from the coarsest levels that may be best."""
        hierarchy, tolerance = self._hierarchy, self.tolerance[self._watched]
        seconds = np.array([self._seconds(number, not number) for number in range(finest + 1)])
        variances = np.array([self._variance(number) for number in range(finest + 1)])
        alone = [self._variance_alone(number, variances) for number in range(finest + 1)]
        roots = np.sqrt(variances * seconds[:, None])
        efforts = np.array(
            [np.sqrt(it * self._seconds(k, True)) + roots[k + 1 :].sum(axis=0) for k, it in enumerate(alone)]
        )
        cheapest = int(np.nan_to_num(efforts / tolerance).max(axis=1).argmin())

        bias, spreads = np.zeros(len(tolerance)), list[Floats]()
        for key, parts in self.found.by_key.items():
            share = hierarchy[finest].rests[key] / parts.rest
            floor, spread = self._bound(parts, share, seconds, Z * efforts[cheapest])
            bias, spreads = bias + floor, [*spreads, spread]
        if (bias > _MOST_BIAS * tolerance).any() or not hierarchy.is_asymptotic(finest):
            return []
        options = []
        for coarsest in dict.fromkeys([self.found.coarsest, cheapest, finest]):
            used = np.vstack([alone[coarsest], np.zeros(variances[:coarsest].shape), variances[coarsest + 1 :]])
            options.append(self._optimal(coarsest, used, np.reshape(spreads, (-1, *used.shape)), tolerance - bias))
        return options

    def _bound(self, parts: KeyBias, share: float, seconds: Floats, effort: Floats) -> tuple[Floats, Floats]:
        """One key's future bound b + max_ℓ s_ℓ/√paths_ℓ, as b and s, where `share` of its modelled bias is left.

        Any two successive parts give a bound. Coarse ones are cheap, and fine ones give a closer bound. For each
        output, the two are taken that cost least together with a standard error whose K is `effort`.
        """
        outputs, count = self._watched, len(parts.numbers)
        constants, errors = parts.constants[:, outputs], parts.errors[:, outputs]
        least = np.maximum(constants - NOISE * errors, 0)
        # A constant that is lost in noise is hoped to be 0. Its estimate is then about one standard error.
        noise = (NOISE + np.clip(np.nan_to_num(constants / errors), 1, NOISE)) * errors * np.sqrt(parts.paths)[:, None]
        floors, spreads = np.zeros((count, len(outputs))), np.zeros((count, len(seconds), len(outputs)))
        for last in range(count):
            pair, factor = (
                slice(max(last - 1, 0), last + 1),
                parts.factor[outputs] * parts.allowance ** (count - 1 - last),
            )
            power = parts.power[outputs] if last == count - 1 else UNSEEN_POWER
            floors[last] = factor * least[pair].max(axis=0) * share**power
            spreads[last, parts.numbers[pair]] = factor * noise[pair] * share**UNSEEN_POWER
        floors[np.arange(count)[:, None] < parts.first_trusted[outputs]] = math.inf
        room, efforts = self.tolerance[outputs] - floors, np.sqrt(seconds @ spreads**2)
        costs = np.where(room > 0, (effort ** (2 / 3) + efforts ** (2 / 3)) ** 3 / room**2, math.inf)
        best, each = count - 1 - costs[::-1].argmin(axis=0), np.arange(len(outputs))
        return floors[best, each], spreads[best, :, each].T

    def _optimal(self, coarsest: int, variances: Floats, spreads: Floats, room: Floats) -> Allocation:
        """The paths that keep the errors within `room`. `variances` is (terms, outputs), as are each key's spreads."""
        present = self._allocation(coarsest, np.zeros(len(variances)))
        seconds, least = present.seconds[:, None], np.maximum(present.paths, LEAST_PATHS)
        efforts = np.vstack([Z * np.sqrt(variances * seconds).sum(axis=0), np.sqrt(present.seconds @ spreads**2)])
        shares = room * efforts ** (2 / 3) / (efforts ** (2 / 3)).sum(axis=0)
        for_error = Z * np.sqrt(variances / seconds) * efforts[0] / shares[0] ** 2
        paths = np.nan_to_num(np.concatenate([[for_error], (spreads / shares[1:, None]) ** 2])).max(axis=(0, 2))
        # A path may serve several errors, and some terms have paths to spare, so fewer may do.
        fewer = np.maximum(np.outer(_SCALES, paths), least)
        of_bias = (spreads / np.sqrt(fewer)[:, None, :, None]).max(axis=2).sum(axis=1)
        suffices = (Z * np.sqrt((1 / fewer) @ variances) + of_bias <= room).all(axis=1)
        return self._allocation(coarsest, fewer[suffices.argmax() if suffices.any() else -1])

    def _allocation(self, coarsest: int, paths: Floats) -> Allocation:
        """With at least the paths that there are."""
        hierarchy, present = self._hierarchy, np.zeros(len(paths))
        present[1 : self._finest + 1] = self.found.paths[1:]
        present[0] = self.alone[coarsest].sums.count if coarsest in self.alone else 0
        seconds = np.array([self._seconds(number or coarsest, not number) for number in range(len(paths))])
        paths = np.maximum(paths, present)
        more = (paths - present) @ seconds + _NEW_TERM_SECONDS * np.sum(present == 0)
        return Allocation(hierarchy, coarsest, paths, seconds, float(more))

    def _variance(self, number: int) -> Floats:
        """A correction's variance. Each key's part of a future one falls like a fitted power of its expected size."""
        if number <= self._finest:
            return self.found.variances[number, self._watched]
        total = np.zeros(len(self._watched))
        for key, parts in self.found.by_key.items():
            known, steps, power = parts.variances[-3:, self._watched], parts.steps[-3:], 1.0
            if steps[-1] < steps[0]:
                fitted = np.log(known[-1] / known[0]) / np.log(steps[-1] / steps[0])
                power = np.clip(np.nan_to_num(fitted, nan=1.0), 0.3, 2.0)
            total += known[-1] * (self._hierarchy[number].steps.get(key, 0.0) / steps[-1]) ** power
        return total

    def _variance_alone(self, number: int, corrections: Floats) -> Floats:
        """The variance if that level is the coarsest. Quasi-random paths are taken not to help on its finer jumps."""
        if number in self.alone:
            return self._of_alone[number]
        coarsest, plain = self.found.coarsest, self._plain[min(number, self._finest)]
        gain = np.nan_to_num(self._of_alone[coarsest] / self._plain[0], nan=1.0)
        return np.minimum(plain, gain * plain + corrections[coarsest + 1 : number + 1].sum(axis=0))

    @cached_property
    def _of_alone(self) -> dict[int, Floats]:
        return {number: self.found.variance_alone(tally)[self._watched] for number, tally in self.alone.items()}

    @cached_property
    def _plain(self) -> list[Floats]:
        return [self.found.plain_variance(tally)[self._watched] for tally in self.found.tallies]

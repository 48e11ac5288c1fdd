"""The multilevel Monte Carlo estimator: its value, its standard error and a bound on its bias.

    E f(Y_L) = E f(Y_0) + Σ_ℓ E[f(Y_ℓ) − f(Y_ℓ₋₁)]

Each term is a mean over paths of its own. The last axis of every array runs over the outputs, which are the quantities
at their points. docs/expectations.md has the method.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from convstudy.analysis.bootstrap import Z
from convstudy.levels.hierarchy import ModelledLevel
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.power_sums import PowerSums

# A sample variance v with kurtosis κ rests on about n/κ of n paths, and a few more such paths may have been missed. So
# v·(1 + 2.5·κ/n) is used. An event that no path shows then gets the half-width 3.1/n, just above the rule of three.
_MISSED_PATHS = 2.5
_FEW_EVENTS, _ENOUGH_JUMPS = 5, 20  # with fewer in the sample, its variance is not trusted
_NOISE, _SAFETY = 2.0, 1.1  # the standard errors by which a correction may exceed its estimate; the factor on a bias
_SLOWEST = 0.9  # the largest ratio of successive corrections that is extrapolated, unless theory expects more


@dataclass(frozen=True, eq=False)
class LevelSums:
    """The sums over one level's paths: of the whole correction, and then of the part from refining each of `keys`."""

    modelled: ModelledLevel
    keys: tuple[str, ...]
    sums: PowerSums

    def row(self, key: str | None) -> int:
        return 0 if key is None else 1 + self.keys.index(key)

    def step(self, key: str | None) -> float:
        """The size that theory expects of that correction, up to a constant."""
        return sum(self.modelled.steps.values()) if key is None else self.modelled.steps[key]


@dataclass(frozen=True, eq=False)
class Bias:
    """The bias from each level key at the finest level. Further on, it falls like theory's bias to the `powers`."""

    sizes: Mapping[str, Floats]
    powers: Mapping[str, Floats]
    modelled: ModelledLevel

    def at(self, modelled: ModelledLevel) -> Floats:
        """The bias from all keys together, at that level or a finer one."""
        parts = (
            size * (modelled.rests[key] / self.modelled.rests[key]) ** self.powers[key]
            for key, size in self.sizes.items()
        )
        return np.asarray(sum(parts, np.zeros(1)))


class RareEvents(NamedTuple):
    """For each output, the rare events that a sample may have missed. All is 0 for an output that is not random."""

    spreads: Floats  # by how much any event may change the output
    changes: Floats  # by how much a jump of the usual size does
    jumps: Floats  # how many such jumps a path has on average

    def variances(self, paths: int) -> Floats:
        """The variances that such jumps cause, or 0 if so many paths show enough of them."""
        return np.where(paths * self.jumps < _ENOUGH_JUMPS, self.jumps * self.changes**2, 0.0)


@dataclass(frozen=True, eq=False)
class MultilevelEstimate:
    """What the paths so far say of the estimate."""

    tallies: Sequence[LevelSums]
    unseen: RareEvents
    significance: float = 1.0  # the standard errors by which corrections must fall slower than expected to count so

    @cached_property
    def value(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sum([tally.sums.mean[0] for tally in self.tallies], axis=0)

    @cached_property
    def sound(self) -> Bools:
        """The outputs that did not overflow."""
        return np.isfinite(sum(tally.sums.sums[4, 0].sum(axis=0) for tally in self.tallies))

    @property
    def paths(self) -> Floats:
        return np.array([float(tally.sums.count) for tally in self.tallies])

    @cached_property
    def variances(self) -> Floats:
        """The variance of one path, (levels, outputs). It is 0 after an overflow, which no number of paths mends."""
        return np.array(self._variances(None))

    @cached_property
    def std_error(self) -> Floats:
        return np.sqrt((self.variances / self.paths[:, None]).sum(axis=0))

    @property
    def never_varied(self) -> Bools:
        return ~np.any([tally.sums.variance[0] for tally in self.tallies], axis=0) & (self.unseen.spreads > 0)

    @property
    @np.errstate(all="ignore")
    def is_carried_by_one(self) -> Bools:
        """(levels, outputs): where a level has most of the variance, and in effect fewer than two paths carry that."""
        parts = self.variances / self.paths[:, None]
        carriers = self.paths[:, None] / [tally.sums.kurtosis[0] for tally in self.tallies]
        return np.asarray((parts > parts.sum(axis=0) / 2) & (carriers < 2))

    @cached_property
    def bias(self) -> Floats:
        """The upper bound on the bias at the finest level."""
        return self.most_bias.at(self.tallies[-1].modelled) + np.zeros(len(self.unseen.spreads))

    @property
    def half_width(self) -> Floats:
        return Z * self.std_error + self.bias

    @cached_property
    def most_bias(self) -> Bias:
        return self._bias(sure=False)

    @cached_property
    def sure_bias(self) -> Bias:
        """The part of the bias that stands out from the sampling error."""
        return self._bias(sure=True)

    def _stepping(self, key: str | None) -> list[LevelSums]:
        return [tally for tally in self.tallies[1:] if key is None or key in tally.keys]

    @np.errstate(all="ignore")
    def _variances(self, key: str | None) -> list[Floats]:
        """The variances of level 0 and of the corrections, either whole or from refining one `key`.

        Each is enlarged for paths that may have been missed. But a correction's is at most the one before times the
        root of their expected ratio, which is how slowly the variance of an indicator falls.
        """
        first, steps = self.tallies[0], self._stepping(key)
        is_seen = first.sums.count / first.sums.kurtosis[0] >= _FEW_EVENTS
        variances: list[Floats] = []
        for number, tally in enumerate([first, *steps]):
            sums, row = tally.sums, tally.row(key) if number else 0
            own = sums.variance[row]
            carried = np.where(own > 0, own * np.nan_to_num(sums.kurtosis[row], posinf=0.0), self.unseen.spreads**2)
            most = own + _MISSED_PATHS * carried / sums.count
            if number:
                pace = min(1.0, tally.step(key) / steps[number - 2].step(key)) ** 0.5 if number > 1 else 1.0
                most = np.minimum(most, np.where(is_seen, np.maximum(own, pace * variances[-1]), np.inf))
            else:
                most = np.maximum(most, self.unseen.variances(sums.count))
            variances.append(np.where(self.sound, most, 0.0))
        return variances

    @np.errstate(all="ignore")
    def _bias(self, sure: bool) -> Bias:
        """For each key, the last correction c times r/(1 − r): the sum of the further ones, if their ratio is r."""
        last, sizes, powers = self.tallies[-1].modelled, {}, {}
        for key in (key for key, rest in last.rests.items() if rest):
            if not (steps := self._stepping(key)):
                sizes[key], powers[key] = np.full(len(self.unseen.spreads), 0.0 if sure else np.inf), np.ones(1)
                continue
            # Each correction divided by its expected size, and the standard error of that.
            constants = np.array([np.abs(tally.sums.mean[tally.row(key)]) / tally.step(key) for tally in steps])
            errors = np.sqrt(self._variances(key)[1:] / np.array([[it.sums.count * it.step(key) ** 2] for it in steps]))
            least, most = np.maximum(constants - _NOISE * errors, 0), constants + _NOISE * errors
            ratio = last.rests[key] / (last.rests[key] + steps[-1].step(key))
            for k in range(1, len(steps)):  # coarse corrections stand out from the noise, and so bound finer ones
                before = most[max(k - 2, 0) : k].max(axis=0) * ratio ** (-1 / 3)
                most[k] = np.where(least[k] > before, most[k], np.minimum(most[k], before))
            # A constant that still grows slows the fall. One that shrinks may be about to change its sign.
            doubt = self.significance * errors
            growth = (constants[-1] - doubt[-1]) / (constants[-2] + doubt[-2]) if len(steps) > 1 else 1.0
            slowed = np.clip(ratio * np.nan_to_num(growth, nan=1.0), ratio, max(_SLOWEST, (1 + ratio) / 2))
            size = _SAFETY * (least if sure else most)[-2:].max(axis=0) * steps[-1].step(key) * slowed / (1 - slowed)
            sizes[key] = np.where(self.sound, size, 0.0)
            # For a forecast, that growth is taken to fade.
            powers[key] = np.where(self.sound, np.maximum(np.log(slowed) / np.log(ratio), 0.8), 1.0)
        return Bias(sizes, powers, last)

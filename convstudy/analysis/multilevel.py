"""The multilevel Monte Carlo estimator: its value, its standard error and a bound on its bias.

    E f(Y_L) = E f(Y_k) + Σ_{ℓ > k} E[f(Y_ℓ) − f(Y_ℓ₋₁)]

Each term is a mean over paths of its own. The corrections up to the coarsest level k only serve to bound the bias. The
last axis of every array runs over the outputs, which are the quantities at their points. docs/expectations.md has the
method.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from convstudy.analysis.bias import Bias, KeyBias
from convstudy.analysis.bootstrap import Z
from convstudy.levels.hierarchy import ModelledLevel
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.power_sums import PowerSums

# A sample variance v with kurtosis κ rests on about n/κ of n paths, and a few more such paths may have been missed. So
# v·(1 + 2.5·κ/n) is used. An event that no path shows then gets the half-width 3.1/n, just above the rule of three.
_MISSED_PATHS = 2.5
_FEW_EVENTS, _ENOUGH_JUMPS = 5, 20  # with fewer in the sample, its variance is not trusted
_ENOUGH_SCRAMBLES = 24


@dataclass(frozen=True, eq=False)
class LevelSums:
    """The sums over one term's paths: of the whole correction, of the part from refining each of `keys`, and of f(Y_ℓ).

    A term without keys has only f(Y_ℓ). Its paths are quasi-random, and `scrambles` sums their groups' means.
    """

    modelled: ModelledLevel
    keys: tuple[str, ...]
    sums: PowerSums
    scrambles: PowerSums | None = None

    def row(self, key: str | None) -> int:
        return 0 if key is None else 1 + self.keys.index(key)

    def step(self, key: str | None) -> float:
        """The size that theory expects of that correction, up to a constant."""
        return sum(self.modelled.steps.values()) if key is None else self.modelled.steps[key]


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
    """What the paths so far say of the estimate. Tally 0 is f at the level `coarsest`, and tally ℓ correction ℓ."""

    tallies: Sequence[LevelSums]
    unseen: RareEvents
    significance: float = 1.0
    coarsest: int = 0

    @cached_property
    def used(self) -> list[int]:
        """The indices of the tallies whose means add up to the value."""
        return [0, *range(self.coarsest + 1, len(self.tallies))]

    @property
    def finest(self) -> ModelledLevel:
        return self.tallies[-1].modelled

    @cached_property
    def value(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sum([self.tallies[k].sums.mean[0] for k in self.used], axis=0)

    @cached_property
    def sound(self) -> Bools:
        """The outputs that did not overflow."""
        return np.isfinite(sum(tally.sums.sums[4, 0].sum(axis=0) for tally in self.tallies))

    @cached_property
    def paths(self) -> Floats:
        return np.array([float(tally.sums.count) for tally in self.tallies])

    @cached_property
    def variances(self) -> Floats:
        """The variance of a tally's mean times its paths, (tallies, outputs). It is 0 after an overflow."""
        return np.array([self.variance_alone(self.tallies[0]), *self._of_corrections(None)])

    @cached_property
    def std_error(self) -> Floats:
        return np.sqrt((self.variances / self.paths[:, None])[self.used].sum(axis=0))

    @property
    def never_varied(self) -> Bools:
        return ~np.any([tally.sums.variance[0] for tally in self.tallies], axis=0) & (self.unseen.spreads > 0)

    @property
    @np.errstate(all="ignore")
    def is_carried_by_one(self) -> Bools:
        """(tallies, outputs): where a term has most of the variance, and in effect fewer than two paths carry that."""
        parts = np.zeros(self.variances.shape)
        parts[self.used] = (self.variances / self.paths[:, None])[self.used]
        carriers = self.paths[:, None] / [tally.sums.kurtosis[0] for tally in self.tallies]
        return np.asarray((parts > parts.sum(axis=0) / 2) & (carriers < 2))

    @cached_property
    def bias(self) -> Floats:
        """The upper bound on the bias at the finest level."""
        return self.most_bias.at(self.finest) + np.zeros(len(self.unseen.spreads))

    @cached_property
    def half_width(self) -> Floats:
        return Z * self.std_error + self.bias

    @cached_property
    def most_bias(self) -> Bias:
        return self._bias({key: each.most for key, each in self.by_key.items()}, np.inf)

    @cached_property
    def sure_bias(self) -> Bias:
        """The part of the bias that stands out from the sampling error."""
        return self._bias({key: each.sure for key, each in self.by_key.items()}, 0.0)

    @cached_property
    def by_key(self) -> dict[str, KeyBias]:
        """For each key that has been refined and still causes bias, its parts of the corrections."""
        found = {}
        for key, rest in self.finest.rests.items():
            if rest and (numbers := [k for k, tally in enumerate(self.tallies) if key in tally.keys]):
                tallies = [self.tallies[k] for k in numbers]
                means = np.where(self.sound, [each.sums.mean[each.row(key)] for each in tallies], 0.0)
                parts = means, np.array(self._of_corrections(key)), self.paths[numbers]
                steps = np.array([each.step(key) for each in tallies])
                found[key] = KeyBias(np.array(numbers), *parts, steps, rest, self.significance)
        return found

    @np.errstate(all="ignore")
    def plain_variance(self, tally: LevelSums) -> Floats:
        """The variance of f(Y) at a tally's level, for independent paths."""
        sums = tally.sums
        most = np.maximum(sums.variance[-1] + self._missed(sums, -1), self.unseen.variances(sums.count))
        return np.where(self.sound, most, 0.0)

    @np.errstate(all="ignore")
    def variance_alone(self, tally: LevelSums) -> Floats:
        """The same for the quasi-random paths of a term without keys, from the spread between their scrambles."""
        sums, scrambles, plain = tally.sums, tally.scrambles, self.plain_variance(tally)
        if scrambles is None or scrambles.count < _ENOUGH_SCRAMBLES:
            return plain
        own = scrambles.variance[0] * sums.count / scrambles.count
        missed = _MISSED_PATHS * own * np.nan_to_num(scrambles.kurtosis[0], posinf=0.0) / scrambles.count
        most = np.maximum(own + missed + self._missed(sums, 0), self.unseen.variances(sums.count))
        return np.fmin(most, plain)

    def _missed(self, sums: PowerSums, row: int) -> Floats:
        """What a few more of the paths that carry a variance would add to it."""
        own = sums.variance[row]
        carried = np.where(own > 0, own * np.nan_to_num(sums.kurtosis[row], posinf=0.0), self.unseen.spreads**2)
        return _MISSED_PATHS * carried / sums.count

    @np.errstate(all="ignore")
    def _of_corrections(self, key: str | None) -> list[Floats]:
        """The variances of the corrections, either whole or from refining one `key`.

        Each is enlarged for paths that may have been missed. But it is at most the one before times the root of their
        expected ratio, which is how slowly the variance of an indicator falls.
        """
        first = self.tallies[0]
        steps = [tally for tally in self.tallies[1:] if key is None or key in tally.keys]
        is_seen = first.sums.count / first.sums.kurtosis[0] >= _FEW_EVENTS
        variances = [self.plain_variance(first)]
        for number, tally in enumerate(steps):
            own = tally.sums.variance[tally.row(key)]
            pace = min(1.0, tally.step(key) / steps[number - 1].step(key)) ** 0.5 if number else 1.0
            cap = np.where(is_seen, np.maximum(own, pace * variances[-1]), np.inf)
            variances.append(np.where(self.sound, np.minimum(own + self._missed(tally.sums, tally.row(key)), cap), 0.0))
        return variances[1:]

    def _bias(self, sizes: dict[str, Floats], unmeasured: float) -> Bias:
        keys, outputs = [key for key, rest in self.finest.rests.items() if rest], len(self.unseen.spreads)
        powers = {key: self.by_key[key].power if key in sizes else np.ones(1) for key in keys}
        return Bias({key: sizes.get(key, np.full(outputs, unmeasured)) for key in keys}, powers, self.finest)

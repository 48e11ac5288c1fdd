"""A bound on the bias that one level key leaves, from that key's parts of the corrections.

Each part, divided by the size that theory expects of it, measures one constant. The bias is that constant times
theory's size of all further parts. The first axis of an array runs over the parts, and the last over the outputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.levels.hierarchy import ModelledLevel
from convstudy.numerics.arrays import Floats, Ints

NOISE = 2.0
"""The standard errors by which a part may exceed its estimate."""
UNSEEN_POWER = 2 / 3
"""Parts that are lost in sampling error are taken to fall only like this power of theory's."""
_SAFETY = 1.1
_SLOWEST = 0.9  # the largest ratio of successive parts that is extrapolated, unless theory expects more


@dataclass(frozen=True, eq=False)
class KeyBias:
    """The parts at the levels `numbers`. Theory expects the sizes `steps` of them, and `rest` of all further ones."""

    numbers: Ints
    means: Floats
    variances: Floats
    paths: Floats
    steps: Floats
    rest: float
    significance: float  # the standard errors by which the parts must fall slower than expected to count so

    @cached_property
    def constants(self) -> Floats:
        return np.abs(self.means) / self.steps[:, None]

    @cached_property
    def errors(self) -> Floats:
        """The standard errors of the constants."""
        return np.sqrt(self.variances / self.paths[:, None]) / self.steps[:, None]

    @property
    def sure(self) -> Floats:
        """The part of the bias that stands out from the sampling error."""
        return np.asarray(self.factor * self._least[-2:].max(axis=0))

    @property
    def most(self) -> Floats:
        """The upper bound, from the larger of the last two constants, since one may be near a change of sign."""
        return np.asarray(self.factor * self._bounded[0][-2:].max(axis=0))

    @property
    def first_trusted(self) -> Ints:
        """The first part that no later one contradicts, by a constant above the bound that it gives."""
        return self._bounded[1]

    @property
    def allowance(self) -> float:
        """The factor by which a constant may exceed the one before unseen."""
        return float(self._ratio ** (UNSEEN_POWER - 1))

    @property
    def factor(self) -> Floats:
        """The bias for a constant of 1: the last step times r/(1 − r), if further parts have the ratio r."""
        return np.asarray(_SAFETY * self.steps[-1] * self._slowed / (1 - self._slowed))

    @property
    def power(self) -> Floats:
        """At finer levels the bias falls like theory's to this power. A constant's growth is taken to fade."""
        return np.maximum(np.log(self._slowed) / np.log(self._ratio), 0.8)

    @property
    def _ratio(self) -> float:
        return float(self.rest / (self.rest + self.steps[-1]))

    @cached_property
    def _least(self) -> Floats:
        return np.maximum(self.constants - NOISE * self.errors, 0)

    @cached_property
    def _bounded(self) -> tuple[Floats, Ints]:
        most, first = self.constants + NOISE * self.errors, np.zeros(self.means.shape[1], dtype=np.int64)
        for k in range(1, len(most)):  # coarse parts stand out from the noise, and so bound finer ones
            before = most[max(k - 2, 0) : k].max(axis=0) * self.allowance
            exceeds = self._least[k] > before
            most[k], first = np.where(exceeds, most[k], np.minimum(most[k], before)), np.where(exceeds, k, first)
        return most, first

    @cached_property
    @np.errstate(all="ignore")
    def _slowed(self) -> Floats:
        """Theory's ratio of successive parts, or a larger one if the constant still grows."""
        constants, doubt, ratio = self.constants, self.significance * self.errors, self._ratio
        growth = (constants[-1] - doubt[-1]) / (constants[-2] + doubt[-2]) if len(constants) > 1 else constants[0] * 0
        return np.asarray(np.clip(ratio * np.nan_to_num(growth, nan=1.0), ratio, max(_SLOWEST, (1 + ratio) / 2)))


@dataclass(frozen=True, eq=False)
class Bias:
    """The bias from each level key at the level `modelled`. Further on, it falls like theory's to the `powers`."""

    sizes: Mapping[str, Floats]
    powers: Mapping[str, Floats]
    modelled: ModelledLevel

    def by_key(self, modelled: ModelledLevel) -> dict[str, Floats]:
        """The bias from each key, at that level or a finer one."""
        return {
            key: size * (modelled.rests[key] / self.modelled.rests[key]) ** self.powers[key]
            for key, size in self.sizes.items()
        }

    def at(self, modelled: ModelledLevel) -> Floats:
        """The bias from all keys together."""
        return np.asarray(sum(self.by_key(modelled).values(), np.zeros(1)))

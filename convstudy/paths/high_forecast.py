"""The forecast for p > 2, where sums of several jumps carry E|D|^p as much as single ones. See docs/extensions.md."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from convstudy.numerics.arrays import Floats
from convstudy.paths.forecast import SIGHTINGS, Forecast, Forecaster
from convstudy.paths.importance.proposal import Proposal, Tilt
from convstudy.theory.feedback_variance import FeedbackVariance

# |D|^p is so skewed that its interval needs this many times the paths that its variance alone would ask for.
_FOR_SKEWNESS = 4.0
_SLIGHT = 0.2  # feedback with a smaller logarithm of its factor is not named as the cause


class HighMomentForecaster(Forecaster):
    """Multiplies the relative variance from single jumps by that from their sums, and by that from feedback."""

    @property
    def plain_suffices(self) -> bool:
        return False

    def forecast(self, proposal: Proposal | None, could_plant: bool, of_chains: bool = True) -> Forecast:
        found = super().forecast(proposal, could_plant, of_chains)
        whole, step = (np.array(values) for values in (found.sparsity, found.step_sparsity))
        return replace(found, sparsity=self._with_sums(whole), step_sparsity=self._with_sums(step))

    def _with_sums(self, sparsity: Floats) -> list[list[float]]:
        lacks = np.array([[self._lacks(level)] for level in self.sequence.levels])
        return (self._of_normal * np.maximum(sparsity, np.where(lacks, _FOR_SKEWNESS, 0.0))).tolist()

    @property
    def _of_normal(self) -> float:
        """The relative variance of |N|^p for a normal N. Inserting one atom does not lower it."""
        return math.sqrt(math.pi) * math.gamma(self.p + 0.5) / math.gamma((self.p + 1) / 2) ** 2 - 1

    @cached_property
    def _chaos(self) -> FeedbackVariance:
        return FeedbackVariance(*self._chaos_arguments)

    def _long_chains(self, tilt: Tilt | None) -> tuple[Floats, Floats]:
        lengths, needed = super()._long_chains(tilt)
        logs = np.array([self._chaos.log_factor(past, inserted=tilt is not None) for past in self._pasts()])
        paths = SIGHTINGS * _FOR_SKEWNESS * self._of_normal * np.exp(np.minimum(logs, 100))
        return np.maximum(lengths, np.maximum(logs / 2, 1.0)), np.maximum(needed, np.where(logs > _SLIGHT, paths, 0.0))

"""How far the mean and the spread of Y at a level lie from the true solution's: by theory, or by pilot paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import limit_of
from convstudy.theory.moments import Moments, exact_moments

_MEAN_AMONG_SPREAD = 0.2  # the bias of a mean is relative to at least this share of the spread
MOST_POINTS = 24
"""The most observed points at all of which the bias is measured. Of more, a subset is chosen."""


class Gaps(NamedTuple):
    """The true moments minus a level's, and bounds on their sizes. Each is (2, points): the means, then the spreads."""

    values: Floats
    bounds: Floats


class Bias(ABC):
    names = "mean", "standard deviation"

    @property
    @abstractmethod
    def moments(self) -> Floats:
        """The true solution's mean and spread, (2, points)."""

    @abstractmethod
    def gaps(self, level: Level, keys: Iterable[str]) -> Gaps:
        """The bias in the mean and the spread that these keys of a level cause."""

    def sharpen(self, level: Level, share: float, seconds: float) -> bool:
        """Sample more if the bounds exceed the gaps by `share` and time is left of `seconds`. Return whether it did."""
        return False

    @property
    def size(self) -> float:
        """The solution's size: the largest √(mean² + spread²) over the points."""
        return float(np.hypot(*self.moments).max()) or 1.0

    def shares(self, gaps: Floats) -> Floats:
        """The gaps relative to the solution's mean and its size, as `accuracy` limits them."""
        mean, spread = self.moments
        of_mean = float(np.maximum(np.abs(mean), _MEAN_AMONG_SPREAD * spread).max()) or self.size
        return np.abs(gaps) / [[of_mean], [self.size]]

    def share(self, level: Level, keys: Iterable[str]) -> float:
        """The relative bias: the larger of the gaps' bounds over `size`, and `shares` of their significant part.

        It is NaN if nothing is known.
        """
        values, bounds = self.gaps(level, keys)
        with np.errstate(invalid="ignore"):
            certain = (2 * np.abs(values) - bounds).clip(0)
        return float(np.max([bounds / self.size, self.shares(certain)]))


class ExactBias(Bias):
    def __init__(self, moments: Moments) -> None:
        self.of_level, self._at = moments, cache(moments.__call__)
        self._limit = limit_of(moments.base, moments.approximation.keys)

    @cached_property
    def moments(self) -> Floats:
        return self._at(self._limit)

    def gaps(self, level: Level, keys: Iterable[str]) -> Gaps:
        kept = {key: level[key] for key in keys}
        if "mesh" in kept:  # the lattice's error also affects the drift and white noise that replace small jumps
            cut = self.of_level.approximation.scheme.key
            finer = self._limit if cut in kept else replace(self._limit, **{cut: level[cut]})
            values = self._at(finer) - self._at(replace(finer, **kept))
        else:
            values = self.moments - self._at(replace(self._limit, **kept))
        return Gaps(values, np.abs(values))


def exact_bias(approximation: Approximation, base: Level, points: Observation) -> ExactBias | None:
    if (some := _decisive(approximation, points)) is None:
        return None
    moments = exact_moments(approximation, base, some.t, some.x)
    return None if moments is None else ExactBias(moments)


def _decisive(approximation: Approximation, points: Observation) -> Observation | None:
    """All points if they are few, and else those where the bias should be largest. None if those are unknown.

    A convolution's integrals over a domain, and those of the heat kernel on a box, change steadily with the time and
    with the distance from the centre. A lattice is least accurate in its first steps. Y0 may set the solution's size.
    """
    equation, kernel = approximation.equation, approximation.equation.kernel
    is_steady = kernel.nonnegative and (kernel.convolution or kernel.is_heat_in_a_box)
    if is_steady and equation.stationary and equation.additive_sigma is not None and not approximation.needs_mesh:
        # The true moments are the same at all times, and the first time has the shortest past.
        points = Observation(points.times[[points.times.argmin()]], points.places)
    if len(points) <= MOST_POINTS:
        return points
    if not is_steady:
        return None
    times, places, norms = np.sort(points.times), points.places, approximation.domain.norm(points.places)
    sizes = np.abs(equation.free(np.full(len(places), times[-1]), places))
    chosen = {norms.argmin(), norms.argmax(), np.linalg.norm(places, axis=1).argmax(), sizes.argmax()}
    if kernel.dim and not (kernel.as_isotropic or approximation.domain.fixed):  # it may lean to either side
        chosen |= {*places.argmin(axis=0), *places.argmax(axis=0)}
    early = times[times > 0][: 2 if approximation.needs_mesh else 0]
    middle = [] if equation.additive_sigma is not None else times[np.linspace(0, len(times) - 1, 16).astype(int)]
    return Observation(np.unique([times[0], *early, *middle, times[-1]]), places[sorted(chosen)])

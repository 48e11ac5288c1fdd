"""The mean and the spread of Y at one point, for many levels at once, without simulating. Derived here.

They solve two Volterra equations in time alone, in which a level's noise is weakened by the share of the kernel that
its domain misses. That is exact for a constant σ, and to first order in that share for the mean under a linear σ. For
other σ it takes Y to be its mean plus or minus its spread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import exprel

from convstudy.model.domain import Region
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.theory.scatter import Scatter, around, by_distance, rates, rough_free, sizes

_STEPS, _ITERATIONS, _PLACES = 96, 2, 16


@dataclass(frozen=True, eq=False)
class Moments:
    """At the point (t, x). `region` gives the domain's shape, and its start the longest past that is asked for."""

    approximation: Approximation
    region: Region
    t: float
    x: Floats

    names: ClassVar = "mean", "standard deviation"

    @cached_property
    def order(self) -> float:
        """The spread is the standard deviation if there is one, and else a moment of this lower order."""
        kernel, noise = self.approximation.equation.kernel, self.approximation.equation.noise
        limit = min(kernel.critical_p or math.inf, math.inf if noise._is_stable else noise.moment_limit)
        return 2.0 if limit > 2 else max(0.9 * limit, (limit + noise.index) / 2)

    def __call__(self, levels: Sequence[Level], lattice: float = 1.0) -> tuple[Floats, Floats]:
        """The means and the spreads. `lattice` multiplies the drift and the white noise that a lattice carries."""
        drives, held = np.stack([self._sources(level, lattice) for level in levels], axis=-1)
        mean, power = self._solve(drives, held, lattice)
        ends = [min(self.t - level._start, self._times[-1]) for level in levels]
        read = np.array(
            [[np.interp(end, self._times, values[:, k]) for k, end in enumerate(ends)] for values in (mean, power)]
        )
        return read[0], read[1] ** (1 / self.order)

    def _sources(self, level: Level, lattice: float) -> Floats:
        """The mean of the level's noise and its moment of the spread's order, per unit volume, and the shares held."""
        approximation, equation = self.approximation, self.approximation.equation
        (of_mean, of_spread), (mean, power) = self._nodes, self._of_jumps(level)
        if lattice != 1 and approximation.drift_on_lattice:
            mean += (lattice - 1) * (equation.drift + of_mean.intensity * approximation.jump_drift(level))
        white = equation.gaussian + of_spread.intensity * approximation.jump_variance(level)
        return np.array([[mean, of_spread.intensity * power + lattice * white], self._held(level)])

    def _of_jumps(self, level: Level) -> tuple[float, float]:
        """The noise's mean, and the jumps' moment."""
        approximation, jumps = self.approximation, self.approximation.jumps
        has_mean = approximation.equation.noise.moment_limit > 1
        mean = approximation.mean(level, self._nodes[0].intensity) if has_mean else 0.0
        return mean, jumps.moment(self.order, jumps.nothing, approximation.value(level))

    def _held(self, level: Level) -> list[float]:
        return [nodes.held(self.region.domain.radius_of(level)) for nodes in self._nodes]

    @cached_property
    def _times(self) -> Floats:
        return np.linspace(0, self.t - self.region.start, _STEPS + 1)

    @cached_property
    def _nodes(self) -> list["_Weighted"]:
        return [self._weighted(self._scatter(q), q) for q in (1.0, self.order)]

    def _scatter(self, q: float) -> Scatter:
        kernel, duration = self.approximation.equation.kernel, self._times[-1]
        if self.region.domain.fixed:
            return around(kernel, q, self.t, self.x, duration, self.region.diameter)
        ranges = 1e-7 * kernel._spread(1 / (1 / duration + kernel.decay_rate)), 1e5 * kernel._spread(duration)
        return by_distance(kernel, q, self.t, self.x, duration, *ranges)

    @np.errstate(all="ignore")
    def _weighted(self, nodes: Scatter, q: float) -> "_Weighted":
        """What lies outside a domain counts by the noise's intensity there, and by the size of σ(Y0)."""
        equation = self.approximation.equation
        weights = nodes.mass * rates(equation, nodes)
        intensity = float(weights.sum() / (nodes.mass.sum() or 1.0))
        weights *= sizes(equation, nodes) ** q
        if not equation.sigma.bounded and equation.noise.finite_variation and equation.noise.moment_limit > 1:
            # Feedback makes up for some of the damping, so that older and farther jumps count.
            gain = (
                (equation.sigma.lipschitz or 1.0) * abs(equation.drift + equation.noise.mean()) * nodes.integral(1.0, q)
            )
            weights *= np.exp(np.minimum(q * min(gain, 1.0) * equation.kernel.decay_rate * nodes.lag, 300))
        signs = (
            1.0 if q != 1 or equation.kernel.nonnegative else np.sign(equation.kernel(self.t, self.x, nodes.t, nodes.x))
        )
        step, share = np.divmod(np.minimum(nodes.lag / self._times[1], _STEPS - 1e-9), 1)
        ends = [np.bincount(step.astype(np.int64), signs * nodes.mass * part, _STEPS) for part in (1 - share, share)]
        shares = np.nan_to_num(weights / weights.sum())
        return _Weighted(self.region.norm(nodes.x), shares, intensity, np.array(ends), self._starts(nodes))

    def _starts(self, nodes: Scatter) -> Floats:
        """At each time, Y0 at some places from which the kernel leads to the point, (times, places)."""
        equation = self.approximation.equation
        if equation._additive is not None or equation.free_function.constant is not None or not len(nodes.t):
            return np.full((_STEPS + 1, 1), equation.free_function.constant or 0.0)
        order, times = np.argsort(nodes.lag), self.region.start + self._times
        # A stationary Y0 does not depend on the time, and levels with other pasts read it at other lags.
        reach = math.inf if equation.stationary else self._times[1]
        places = np.tile(self.x, (_STEPS + 1, _PLACES, 1))
        for step, lag in enumerate(self.t - times):
            some = order[slice(*np.searchsorted(nodes.lag[order], [lag - reach, lag + reach]))]
            some = some[np.argsort(nodes.offset[some, :1].sum(axis=1))]
            if len(some) and (lag > 0 or equation.stationary):
                mass = np.cumsum(nodes.mass[some])
                places[step] = nodes.x[some[np.searchsorted(mass, mass[-1] * np.arange(0.5, _PLACES) / _PLACES)]]
        return rough_free(equation, times.repeat(_PLACES), np.concatenate(places)).reshape(-1, _PLACES)

    @np.errstate(all="ignore")
    def _solve(self, drives: Floats, held: Floats, lattice: float) -> tuple[Floats, Floats]:
        """The mean and the spread's power at all times, (times, levels), by the trapezoid rule against the kernel."""
        equation, q, times = self.approximation.equation, self.order, self._times
        mean_of_noise, reaction = drives[0], equation._reaction
        if reaction:  # the mean is then driven by f + σ·(the noise's mean), which takes the place of σ
            drives = np.array([np.ones(len(mean_of_noise)), drives[1]])
        field = equation.free_field.variance if equation.free_field else 0.0
        values = np.zeros((2, _STEPS + 1, drives.shape[1]))  # the mean and the power that the noise adds
        felt, starts = np.zeros_like(values), np.stack([nodes.starts for nodes in self._nodes], axis=1)[..., None]
        later, earlier = np.stack([nodes.by_lag for nodes in self._nodes], axis=1)
        by_lag = np.pad(later, ((0, 0), (0, 1))) + np.pad(earlier, ((0, 0), (1, 0)))
        # Through σ, the noise's mean makes a fluctuation grow or fade on its way, at this rate for a slope of 1.
        growth = drives[0] * by_lag[0].sum() / (times[-1] * exprel(-equation.kernel.decay_rate * times[-1]))
        sides = np.array([-1.0, 1.0])[:, None, None, None]

        def feedback(step: int, mean: Floats, power: Floats) -> tuple[Floats, Floats]:
            """The means of σ and of |σ|^q, and σ's slope."""
            width = np.sqrt(field + power.clip(0) * (q == 2)) + 1e-9 * (1 + np.abs(mean))
            sigmas = equation.sigma(y := starts[step] + mean + sides * width)
            if reaction:
                sigmas[:, 0] = mean_of_noise * sigmas[:, 0] + lattice * reaction(y[:, 0])
            count = 2 * sigmas.shape[2]
            means = np.array([sigmas[:, 0].sum(axis=(0, 1)), (np.abs(sigmas[:, 1]) ** q).sum(axis=(0, 1))]) / count
            return means, (sigmas[1, 0] - sigmas[0, 0]).sum(axis=0) / (count * width)

        def within(inside: Floats, untouched: Floats) -> Floats:
            # If the noise makes σ(Y) shrink, what the domain misses is larger: at its edge, only half of that is felt.
            missed = np.where(np.abs(inside) < np.abs(untouched), (inside + untouched) / 2, inside)
            return inside - (1 - held) * missed

        untouched, slope = feedback(0, *values[:, 0])
        felt[:, 0] = within(untouched, untouched)
        for i in range(1, _STEPS + 1):
            untouched = feedback(i, *values[:, 0])[0] if starts.shape[2] > 1 else untouched
            history = felt[:, i - 1 :: -1].copy()
            history[1] *= np.exp(np.minimum(q * times[1 : i + 1, None] * growth * slope, 300))
            weights = np.column_stack([by_lag[:, 1:i], earlier[:, i - 1]])
            past, felt[:, i] = np.einsum("kj,kjl->kl", weights, history), felt[:, i - 1]
            for _ in range(_ITERATIONS):
                values[:, i] = drives * (past + later[:, :1] * felt[:, i])
                means, slope = feedback(i, *values[:, i])
                felt[:, i] = within(means, untouched)
        return equation.free([self.t], [self.x])[0] + values[0], field ** (q / 2) + values[1].clip(0)


class StableMoments(Moments):
    """Stable noise gives Y no variance. Its location and scale are about the moments without the rare large jumps."""

    names: ClassVar = "location", "scale"

    @cached_property
    def _far(self) -> Scatter:
        """The scale to the power α is proportional to ∫∫|G|^α."""
        return self._scatter(self.approximation.equation.noise.index)

    def _of_jumps(self, level: Level) -> tuple[float, float]:
        approximation, equation, intensity = self.approximation, self.approximation.equation, self._nodes[0].intensity
        noise = equation.noise
        largest = self._far.usual_jump(noise, noise.index, intensity)
        kept = 0.0 if equation.centered else noise.mean(0.0, largest)
        dropped = 0.0 if approximation.compensated else approximation.band_mean(level)
        power = noise.moment(self.order, 0.0, largest) - approximation.band_moment(self.order, level)
        return equation.drift + intensity * max(kept - dropped, 0.0), max(power, 0.0)

    def _held(self, level: Level) -> list[float]:
        nodes, equation = self._far, self.approximation.equation
        weights = nodes.mass * rates(equation, nodes)
        share = 1 - weights[~nodes.within(self.region, level)].sum() / (weights.sum() or 1.0)
        of_jumps = [max(share, 0.0) ** (q / equation.noise.index) for q in (1.0, self.order)]
        return np.minimum(of_jumps, super()._held(level)).tolist()


def moments_at(approximation: Approximation, region: Region, t: float, x: Floats) -> Moments:
    return (StableMoments if approximation.equation.noise._is_stable else Moments)(approximation, region, t, x)


@dataclass(frozen=True, eq=False)
class _Weighted:
    """The nodes' norms and shares, the mean modulation, each time step's mass at its two ends, and values of Y0."""

    norms: Floats
    shares: Floats
    intensity: float
    by_lag: Floats
    starts: Floats

    def held(self, radius: float) -> float:
        return max(0.0, 1 - float(self.shares[self.norms > radius].sum()))

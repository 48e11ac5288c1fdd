"""The mean and the standard deviation of Y at a level, where theory has them. docs/accuracy.md lists the cases."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import kernel_sums
from convstudy.sampling.level_keys import fits, limit_of
from convstudy.theory.kernel_quadrature import Quadrature, log_radial_rule
from convstudy.theory.stationarity import has_variance, settling_rate

_STEPS = 192  # in time, for the Volterra equations of the moments
_MOST_SUMMED = 2e5  # lattice nodes. The error of a finer lattice is extrapolated from a coarser one's


@dataclass(frozen=True, eq=False)
class Moments(ABC):
    """Exact moments at the points (t, x). A level may have keys at their limits; `base` is one that has none."""

    approximation: Approximation
    base: Level
    t: Floats
    x: Floats

    @abstractmethod
    def __call__(self, level: Level) -> Floats:
        """The means and the standard deviations, (2, points)."""

    def _noise_moments(self, level: Level) -> tuple[float, float, float]:
        """Per unit volume: the mean of the level's noise, and the variances of its jumps and of its white noise."""
        approximation, jumps = self.approximation, self.approximation.jumps
        intensity = approximation.intensity(self.base)[0]
        return (
            approximation.mean(level, intensity),
            intensity * jumps.moment(2.0, jumps.nothing, approximation.value(level)),
            approximation.equation.gaussian + intensity * approximation.jump_variance(level),
        )


class AdditiveMoments(Moments):
    """For a constant σ: E Y = Y0 + σ·m·∫∫G and Var Y = σ²·v·∫∫G². An infinite variance is returned as 0."""

    def __call__(self, level: Level) -> Floats:
        equation, (mean, of_jumps, white) = self.approximation.equation, self._noise_moments(level)
        sigma, variance = equation.sigma.constant or 0.0, np.zeros(len(self.t))
        if has_variance(self.approximation):
            variance += self._integrals(2.0, level) * (of_jumps + white)
            variance += white * self._excess(level.mesh) if white and level.mesh else 0.0
        field = equation.free_field.variance if equation.free_field else 0.0
        shift = mean * self._integrals(1.0, level) if mean else 0.0
        return np.array([self._free + sigma * shift, np.sqrt(field + sigma**2 * variance.clip(0))])

    @cached_property
    def _free(self) -> Floats:
        return self.approximation.equation.free(self.t, self.x)

    def _integrals(self, q: float, level: Level) -> Floats:
        kernel, domain = self.approximation.equation.kernel, self.approximation.domain
        outer = math.inf if domain.fixed else level["radius"]
        points = zip(self.t, self.x, strict=True)
        return np.array(
            [kernel.integral(q, t, x, 0.0, outer, domain, level.start_time, signed=q == 1) for t, x in points]
        )

    def _excess(self, mesh: float) -> Floats:
        """The sum of G² over a lattice, less its integral."""
        approximation, level = self.approximation, replace(self.base, mesh=mesh)
        if mesh not in self._known:
            if approximation.nodes(level) > _MOST_SUMMED and fits(4 * mesh, self.t):
                order = 2 * approximation.equation.kernel.white_noise_order
                self._known[mesh] = self._excess(4 * mesh) / 4 ** min(order, 1.0)
            else:
                self._known[mesh] = kernel_sums(approximation, level, 2.0, self.t, self.x) - self._integrals(2.0, level)
        return self._known[mesh]

    @cached_property
    def _known(self) -> dict[float, Floats]:
        return {}


class LinearMoments(Moments):
    """For σ = a·y + b and a constant Y0, on all of space or without it.

    With the noise's mean m and variance v, and g_q(lag) = ∫|G|^q dy, they solve two Volterra equations in time:

        E Y = Y0 + m·g_1 ∗ σ(E Y),    Var Y = v·(g_2·e^(2·a·m·lag)) ∗ (σ(E Y)² + a²·Var Y).

    The second holds for the heat kernel, whose drift factors out, and for m = 0. A domain weakens m and v by the share
    of the kernel that lies outside it, which is right to first order in that share.
    """

    @np.errstate(all="ignore")
    def __call__(self, level: Level) -> Floats:
        equation, (mean, variance, _) = self.approximation.equation, self._noise_moments(level)
        sigma = equation.sigma.as_linear
        assert sigma is not None
        start, growth = equation.free_constant or 0.0, sigma.slope * mean
        inside = [self._inside(q, max(q * growth, 0.0), level) for q in (1, 2)]
        approximation, felt = self.approximation, mean * inside[0]
        if approximation.affine_terms and inside[0] < 1:  # the small jumps' mean then acts outside the domain too
            felt += approximation.intensity(self.base)[0] * approximation.jump_drift(level) * (1 - inside[0])
        means = start + self._solve(1, felt, 0.0, np.full(_STEPS + 1, sigma(start)), sigma.slope)
        variances = self._solve(2, variance * inside[1], 2 * growth, sigma(means) ** 2, sigma.slope**2)
        elapsed = np.minimum(self.t - level.start_time, self._times[-1])
        return np.array([np.interp(elapsed, self._times, values) for values in (means, np.sqrt(variances))])

    def _solve(self, q: int, factor: float, growth: float, source: Floats, slope: float) -> Floats:
        """u = factor·(g_q·e^(growth·lag)) ∗ (source + slope·u), with the last factor linear between the times."""
        nodes = self._nodes[q]
        step, share = np.divmod(np.minimum(nodes.lag / self._times[1], _STEPS - 1e-9), 1)
        masses = factor * nodes.mass * np.exp(growth * nodes.lag)
        later, earlier = (np.bincount(step.astype(np.int64), masses * part, _STEPS) for part in (1 - share, share))
        by_lag, integrand, u = later[1:] + earlier[:-1], source.copy(), np.zeros(_STEPS + 1)
        for i in range(1, _STEPS + 1):
            past = by_lag[: i - 1] @ integrand[i - 1 : 0 : -1] + earlier[i - 1] * integrand[0] + later[0] * source[i]
            u[i] = past / (1 - later[0] * slope) if later[0] * slope < 0.5 else math.nan  # it grows too fast
            integrand[i] += slope * u[i]
        return u

    def _inside(self, q: int, growth: float, level: Level) -> float:
        """The share of the kernel within the level's domain, seen from the place where that is least."""
        nodes, domain = self._nodes[q], self.approximation.domain
        if domain.fixed or math.isinf(level["radius"]):
            return 1.0
        masses = nodes.mass * np.exp(min(growth, self.approximation.equation.kernel.decay_rate) * nodes.lag)
        outermost = self.x[domain.norm(self.x).argmax()]
        return float(1 - masses[domain.norm(outermost - nodes.offset) > level["radius"]].sum() / masses.sum())

    @cached_property
    def _times(self) -> Floats:
        """The grid of times since the start. A stationary solution starts early enough to forget its start."""
        past = self.base.past and self.base.past + 10 / settling_rate(self.approximation, self.base)
        return np.linspace(0, (self.t.max() or 1.0) + (past or 0.0), _STEPS + 1)

    @cached_property
    def _nodes(self) -> dict[int, Quadrature]:
        """Quadrature rules for G and G², scaled to their exact integrals."""
        kernel, duration, nodes = self.approximation.equation.kernel, self._times[-1], {}
        ranges = 1e-7 * kernel.spread_after(1 / (1 / duration + kernel.decay_rate)), 1e5 * kernel.spread_after(duration)
        for q in (1, 2):
            rough = log_radial_rule(kernel, q, duration, np.zeros(kernel.dim), duration, *ranges)
            whole = kernel.integral(q, duration, np.zeros(kernel.dim))
            nodes[q] = replace(rough, mass=rough.mass * whole / rough.mass.sum())
        return nodes


def exact_moments(approximation: Approximation, base: Level, t: Floats, x: Floats) -> Moments | None:
    """The formulas that apply to this equation; None if none do, or if they would take longer than simulating."""
    equation, kernel = approximation.equation, approximation.equation.kernel
    is_modulated = equation.intensity is not None and equation.intensity.constant is None
    # On a line a formula's integrals are quick enough for a few points, even if it leans to one side as a trawl may.
    is_quick = kernel.dim == 1 and kernel.convolution and equation.sigma.constant is not None and len(t) <= 2
    if is_modulated or equation.reaction_term or equation.multiplies_field:
        return None
    if not (kernel.as_isotropic or approximation.domain.fixed or is_quick):
        return None
    moments: Moments
    if equation.sigma.constant is not None:
        # Jumps of one sign cannot move a path by more, on average, than they move the mean.
        by_mean = approximation.one_signed and not equation.drift and equation.noise.moment_limit > 1
        if not (has_variance(approximation) or by_mean):
            return None
        moments = AdditiveMoments(approximation, base, t, x)
    else:
        is_homogeneous = kernel.convolution and kernel.nonnegative and equation.free_constant is not None
        is_known = kernel.factors_out_drift or equation.noise.symmetric
        is_linear = (
            equation.sigma.as_linear is not None and not approximation.needs_mesh and has_variance(approximation)
        )
        if not (is_homogeneous and is_known and is_linear):
            return None
        moments = LinearMoments(approximation, base, t, x)
    ends = moments(base), moments(limit_of(base, approximation.keys))
    return moments if np.isfinite(ends).all() else None

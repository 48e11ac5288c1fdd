"""Exact values of the L^p error at a point, and rigorous bounds on it. docs/mathematics.md lists the cases.

For a constant σ the difference D between two levels is a Poisson integral of G. Its mean and variance are integrals of
G and G², its other cumulants those of higher powers, and all other moments follow from its Fourier or Laplace
transform. For σ = y the first two moments are sums over the chaos expansion.
"""

import functools
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from scipy.special import erfcx

from convstudy.model.correlation import Correlation
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.model.noises.base import Noise
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.theory.correlated_moments import SecondMoment
from convstudy.theory.high_moments import absolute_moment, even_order, kunita_bound, moments_of
from convstudy.theory.poisson_integral import poisson_moment

# Formulas for the whole space are used where the domain misses less than this share of the kernel.
_WIDE = 1e-3
# The step in log|G·z|, which gives a transform a relative error of about 1e-4.
_STEP = 0.02
_LEAST_MOMENT = 1e-280  # a smaller one may have lost terms to underflow
# Gauss nodes on each axis of an integral over space, by the number of axes, for ever finer rules.
_RULES = {1: (12, 18, 28, 44), 2: (8, 12, 18), 3: (6, 8)}


class ExactErrors:
    """E[|Y_fine − Y_coarse|^p]^(1/p*) at one point, or NaN where no formula is known."""

    most_points, most_enclosed = 2000, 32
    """The most observed points for which a study computes exact values, and rigorous bounds."""

    def __init__(self, approximation: Approximation) -> None:
        self.approximation = approximation
        self._integrals = KernelIntegrals(approximation)
        self._known: dict[tuple[object, ...], float] = {}
        self._second_moments: dict[float, SecondMoment] = {}

    def __call__(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        equation = self.approximation.equation
        if self._modulated or coarse.mesh != fine.mesh or self.approximation.drift_on_lattice or equation.reaction_term:
            return math.nan
        if equation.sigma.constant is not None and p > 2:
            moment = self._additive(p, coarse, fine, t, x)
            underflows = moment < _LEAST_MOMENT and self._additive(2.0, coarse, fine, t, x) > 0
            return math.nan if underflows or math.isinf(moment) else abs(equation.sigma.constant) * moment ** (1 / p)
        if equation.sigma.constant is not None:
            moment = abs(equation.sigma.constant) ** p * self._additive(p, coarse, fine, t, x)
        else:
            moment = self._multiplicative(p, coarse, fine, t, x)
        return moment ** (1 / max(p, 1))

    def enclosure(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> tuple[float, float]:
        """Rigorous bounds on the error for constant σ, or 0 and infinity.

        From below |E D|, for p ≥ 1. From above the sum of the terms' p-th moments; for p > 1 and asymmetric noise,
        twice that and the mean, by the inequality of von Bahr and Esseen. Above p = 2, from below the L² norm, and from
        above the mean and Kunita's bound.
        """
        approximation, equation = self.approximation, self.approximation.equation
        if equation.additive_sigma is None or approximation.needs_mesh or self._modulated:
            return 0.0, math.inf
        mean, terms = abs(self._mean(coarse, fine, t, x)), self._terms(p, coarse, fine, t, x)
        least = mean if p >= 1 else 0.0
        if p > 2:
            variance = self._terms(2.0, coarse, fine, t, x)
            least, most = math.sqrt(mean**2 + variance), mean + kunita_bound(p, variance, terms)
            if terms < _LEAST_MOMENT or approximation.has_white_noise:  # an ordinary SDE has it without a mesh
                most = math.inf
        elif p > 1:
            most = mean + ((1 if equation.noise.symmetric else 2) * terms) ** (1 / p)
        else:
            most = math.inf if approximation.has_drift else terms
        size = abs(equation.additive_sigma) ** min(p, 1)
        return size * least, size * most

    @property
    def _modulated(self) -> bool:
        modulation = self.approximation.equation.intensity
        return modulation is not None and modulation.constant is None

    def _mean(self, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """E D for σ = 1."""
        approximation, intensity = self.approximation, self.approximation.intensity(coarse)[0]
        missed = 0.0 if approximation.compensated else intensity * approximation.lacking_mean(coarse, fine)
        outside = 0.0 if coarse.same_region(fine) else approximation.mean(fine, intensity)
        return self._integrals.weighted(1.0, missed, outside, coarse, fine, t, x)

    def _terms(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """E Σ|G·z|^p over the jumps that `fine` adds. NaN for p = 1 if G changes sign, as ∫G is then not ∫|G|."""
        approximation, jumps = self.approximation, self.approximation.jumps
        if p == 1 and not approximation.equation.kernel.nonnegative:
            return math.nan
        moments = (
            approximation.lacking_moment(p, coarse, fine),
            jumps.moment(p, jumps.nothing, approximation.value(fine)),
        )
        return approximation.intensity(coarse)[0] * self._integrals.weighted(p, *moments, coarse, fine, t, x)

    def _cumulants(self, order: int, coarse: Level, fine: Level, t: float, x: Floats) -> list[float]:
        """κ_j = ∫∫G^j·∫z^j π up to that order, for σ = ±1 such that jumps of one sign count as positive.

        An odd one above the mean is NaN if the terms G·z have both signs and are not symmetric.
        """
        noise, kernel = self.approximation.equation.noise, self.approximation.equation.kernel
        odd = 0.0 if noise.symmetric else 1.0 if noise.sign and kernel.nonnegative else math.nan
        factors = {j: odd if j % 2 else 1.0 for j in range(2, order + 1)}
        higher = [factor and factor * self._terms(float(j), coarse, fine, t, x) for j, factor in factors.items()]
        return [(noise.sign or 1) * self._mean(coarse, fine, t, x), *higher]

    def _additive(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """E|D|^p for σ = 1."""
        approximation, equation = self.approximation, self.approximation.equation
        grows = not coarse.same_region(fine)
        if grows and approximation.has_white_noise:
            return math.nan
        one_signed = approximation.one_signed
        keeps_sign = one_signed and not (grows and equation.drift * equation.noise.sign < 0)
        if p == 2 or (p == 1 and keeps_sign):
            mean = self._mean(coarse, fine, t, x)
            return abs(mean) if p == 1 else mean**2 + self._terms(2.0, coarse, fine, t, x)
        transformable, cumulants = equation.noise.symmetric or one_signed, list[float]()
        if p > 2:
            if p == even_order(p) or (p == int(p) and keeps_sign):
                return abs(moments_of(self._cumulants(int(p), coarse, fine, t, x), int(p))[-1])
            cumulants = self._cumulants(even_order(p), coarse, fine, t, x)
            transformable = equation.noise.symmetric or (equation.noise.sign != 0 and equation.kernel.nonnegative)
        has_forms = equation.kernel.whole_space_forms and approximation.scheme.key == "eps"
        if transformable and has_forms and self._is_wide(min(p, 1), coarse, fine, t, x):
            high, low, intensity = *map(approximation.value, (coarse, fine)), approximation.intensity(coarse)[0]
            if (key := (p, low, high, t, *cumulants)) not in self._known:
                duration = t - coarse.start_time
                self._known[key] = whole_space_moment(
                    equation.kernel, equation.noise, intensity, p, low, high, duration, cumulants
                )
            return self._known[key]
        return math.nan

    @np.errstate(over="ignore", invalid="ignore")
    def _multiplicative(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """E|D|^p for a linear σ, if p = 1 and all terms are positive, or p = 2 and the noise has mean 0.

        For σ = y and Y0 = 1, U = E Y^p then solves U = 1 + m·∫∫ G^p·U, where m is the p-th moment of a level's jumps.
        So U = Σ m^n·∫ Π G^p, and E|D|^p is the difference of the two levels' U.
        """
        approximation, equation, jumps = self.approximation, self.approximation.equation, self.approximation.jumps
        sigma, kernel, start, duration = (
            equation.sigma.as_linear,
            equation.kernel.uncorrelated,
            equation.free_constant,
            t - coarse.start_time,
        )
        if not sigma or approximation.needs_mesh or not coarse.same_region(fine) or duration <= 0:
            return math.nan
        # A correlation leaves E Y as it is wherever φ∗1 = 1, which absorbing walls spoil.
        if equation.multiplies_field and approximation.domain.fixed and cast(Any, kernel).wall_conditions.absorbs:
            return math.nan
        positive = (
            p == 1 and equation.noise.sign * sigma.slope > 0 and kernel.nonnegative and not approximation.has_drift
        )
        has_no_mean = (equation.noise.symmetric or equation.centered) and not equation.drift
        if not (positive or (p == 2 and has_no_mean)):
            return math.nan
        factor = approximation.intensity(coarse)[0] * abs(sigma.slope) ** p
        kept = factor * jumps.moment(p, jumps.nothing, approximation.value(coarse))
        missed = factor * approximation.lacking_moment(p, coarse, fine)
        if start is None:  # Y0 is the flow of an initial condition, and then E Y = e^(m·t)·Y0
            is_flow = equation.free_function.carried and not (sigma.intercept or equation.free_field)
            if not (approximation.domain.fixed and positive and is_flow):
                return math.nan
            return float(abs(equation.free([t], [x])[0]) * np.exp(kept * t) * np.expm1(missed * t))
        if equation.correlation and p == 2:
            gain = (
                self._on_torus(equation.correlation, kernel, duration).gain(kept, missed)
                if kernel.is_periodic
                else math.nan
            )
        elif approximation.domain.fixed:
            gain = kernel.chaos_gain(p, kept, missed, duration, x)
        elif kernel.whole_space_forms and self._is_wide(1.0, coarse, fine, t, x):
            gain = _heat_gain(kernel, p, kept, missed, duration)
        else:
            return math.nan
        if p == 2 and math.isinf(gain):  # its root may be a float all the same
            return math.nan
        # Y + intercept/slope solves the equation without the intercept.
        return float(np.abs(start + sigma.intercept / sigma.slope) ** p * gain)

    def _on_torus(self, correlation: Correlation, heat: Any, duration: float) -> SecondMoment:
        if duration not in self._second_moments:
            side = 2 * self.approximation.domain.radius_of(Level())
            found = SecondMoment(correlation, heat.dim, side, heat.diffusivity, heat.damping, duration)
            self._second_moments[duration] = found
        return self._second_moments[duration]

    def _is_wide(self, q: float, coarse: Level, fine: Level, t: float, x: Floats) -> bool:
        """Whether both levels hold nearly all of |G|^q, so that closed forms for the whole space apply."""
        kernel = self.approximation.equation.kernel
        if not coarse.same_region(fine) or t <= 0:
            return False
        if self.approximation.domain.fixed:
            return True
        key = ("wide", q, t, *x, coarse.radius)
        if key not in self._known:
            outside = kernel.tail(q, t, x[None, :], coarse["radius"], domain=self.approximation.domain)
            self._known[key] = outside / kernel.integral(q, t, x)
        return self._known[key] < _WIDE


def _heat_gain(kernel: Kernel, p: float, kept: float, missed: float, t: float) -> float:
    """U(kept + missed) − U(kept) for the heat kernel: U(m) = e^(m·t) for p = 1, and erfcx(−m·scale) for p = 2."""
    if p == 1:
        return float(np.exp(kept * t) * np.expm1(missed * t))
    assert kernel.whole_space_forms
    scale = kernel.whole_space_forms.square_scale(t)
    start, step = scale * kept, scale * missed
    if step > 1e-5:
        return float(erfcx(-start - step) - erfcx(-start))
    middle = start + step / 2  # the difference would cancel, so take the derivative
    return float(step * 2 * (middle * erfcx(-middle) + 1 / math.sqrt(math.pi)))


def whole_space_moment(
    kernel: Kernel,
    noise: Noise,
    intensity: float,
    p: float,
    low: float,
    high: float,
    t: float,
    cumulants: Sequence[float] = (),
) -> float:
    """E|D|^p for jumps with low < |z| ≤ high on all of space. The noise is symmetric or one-sided.

    For p > 2 it needs D's `cumulants` up to p.
    NaN if `low` is 0 and the result depends on where the grid of sizes ends.
    """
    assert kernel.whole_space_forms and kernel.critical_p
    log_kernel, of_kernel, log_spread = kernel.whole_space_forms.height_distribution(p, t, _STEP)
    order = min(2.0, kernel.critical_p) if noise.symmetric else 1.0

    def down_to(least: float) -> float:
        log_sizes = math.log(high) - _STEP * np.arange(math.ceil(math.log(high / least) / _STEP) + 1)[::-1]
        edges = np.clip(np.exp(np.append(log_sizes - _STEP / 2, log_sizes[-1] + _STEP / 2)), least, high)
        jumps = np.array([noise.moment(p, a, b) if a < b else 0.0 for a, b in pairwise(edges)])
        if low < least and p <= 2:  # the smallest jumps act through one moment only, which the cumulants hold
            jumps[0] += noise.moment(order, low, least) * math.exp((p - order) * log_sizes[0])
        weights = np.convolve(jumps, of_kernel) * intensity * math.exp((1 - p) * log_spread)
        first = log_sizes[0] + log_kernel[0] - log_spread
        if p > 2:
            return absolute_moment(p, cumulants, first, weights, _STEP, noise.symmetric)
        return poisson_moment(first, weights, _STEP, p, noise.symmetric)

    if low > 0:
        return down_to(low)
    rough, fine = (down_to(min(high, 1.0) * math.exp(-depth)) for depth in (16, 24))
    return fine if math.isclose(rough, fine, rel_tol=2e-3) else math.nan


class ExactOverSpace(ExactErrors):
    """(∫ E|Y_fine − Y_coarse|^p dx)^(1/p*) by Gauss quadrature, or NaN unless two rules agree to four digits."""

    most_points, most_enclosed = 32, 0

    def __init__(self, approximation: Approximation, span: Span) -> None:
        super().__init__(approximation)
        self._span = span

    def __call__(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        at, power, last = functools.partial(super().__call__, p, coarse, fine, t), max(p, 1), math.nan
        for count in _RULES.get(len(self._span.axes), ()):
            total = 0.0
            for place, weight in zip(*self._span.rule(count), strict=True):
                if not math.isfinite(total := total + weight * np.float64(at(place)) ** power):
                    return math.nan
            if math.isclose(total, last, rel_tol=3e-4):
                return float(total ** (1 / power))
            last = total
        return math.nan

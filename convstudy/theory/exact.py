"""Errors that are known exactly, or from the Fourier or Laplace transform of D = ∫∫ g dΛ over a band of sizes.

D is a compound Poisson sum of terms y = g·z. On a logarithmic grid their Lévy measure is a convolution, and so is the
transform's exponent. Measures are weighted by y^p throughout. Near the critical p nearly all of that weight belongs
to terms too large for any grid, but they are so rare that only their total counts.
"""

import functools
import math
from itertools import pairwise

import numpy as np
from scipy.special import erfcx, exprel, gamma, logsumexp

from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.model.noises.base import Noise
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.kernel_integrals import KernelIntegrals

# Formulas for the whole space are used where the domain misses less than this share of the kernel.
_WIDE = 1e-3


class ExactErrors:
    """E[|Y_fine − Y_coarse|^p]^(1/p*) at one point, or NaN where no formula is known."""

    most_points, most_enclosed = 2000, 32
    """The observed points for which a study affords its values, and its rigorous bounds."""

    def __init__(self, approximation: Approximation) -> None:
        self.approximation = approximation
        self._integrals = KernelIntegrals(approximation)
        self._known: dict[tuple[object, ...], float] = {}

    def __call__(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        equation = self.approximation.equation
        if self._modulated or coarse.mesh != fine.mesh or self.approximation.drift_on_lattice:
            return math.nan
        if equation.sigma.constant is not None:
            moment = abs(equation.sigma.constant) ** p * self._additive(p, coarse, fine, t, x)
        elif equation.sigma.as_linear and self.approximation.domain.fixed:
            moment = self._by_chains(p, coarse, fine, t, x)
        elif equation.sigma.as_linear and self._on_whole_space(1.0, coarse, fine, t, x):
            moment = self._multiplicative(p, coarse, fine, t)
        else:
            return math.nan
        return moment ** (1 / max(p, 1))

    def enclosure(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> tuple[float, float]:
        """Rigorous bounds on the error for constant σ, or 0 and infinity.

        From below |E D|, for p ≥ 1. From above the sum of the terms' p-th moments; for p > 1 and asymmetric noise,
        twice that and the mean, by the inequality of von Bahr and Esseen.
        """
        approximation, equation = self.approximation, self.approximation.equation
        if equation.sigma.constant is None or approximation.needs_mesh or self._modulated:
            return 0.0, math.inf
        mean, terms = abs(self._mean(coarse, fine, t, x)), self._terms(p, coarse, fine, t, x)
        if p > 1:
            most = mean + ((1 if equation.noise.symmetric else 2) * terms) ** (1 / p)
        else:
            most = math.inf if approximation.has_drift else terms
        size = abs(equation.sigma.constant) ** min(p, 1)
        return size * mean * (p >= 1), size * most

    @property
    def _modulated(self) -> bool:
        modulation = self.approximation.equation.intensity
        return modulation is not None and modulation.constant is None

    def _mean(self, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """E D for σ = 1."""
        approximation, intensity = self.approximation, self.approximation.intensity(coarse)[0]
        missed = 0.0 if approximation.compensated else intensity * approximation.band_mean(coarse, fine)
        grows = not coarse.same_region(fine)
        return self._integrals.weighted(1.0, missed, grows and approximation.mean(fine, intensity), coarse, fine, t, x)

    def _terms(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """E Σ |G·z|^p over the band. NaN for p = 1 if G may change its sign, which that integral would keep."""
        approximation, jumps = self.approximation, self.approximation.jumps
        if p == 1 and not approximation.equation.kernel.nonnegative:
            return math.nan
        moments = approximation.band_moment(p, coarse, fine), jumps.moment(p, jumps.nothing, approximation.value(fine))
        return approximation.intensity(coarse)[0] * self._integrals.weighted(p, *moments, coarse, fine, t, x)

    def _additive(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """For σ = 1 the difference is a Poisson integral of G."""
        approximation, equation = self.approximation, self.approximation.equation
        band, intensity = (approximation.value(coarse), approximation.value(fine)), approximation.intensity(coarse)[0]
        grows = not coarse.same_region(fine)
        if grows and approximation.has_white_noise:
            return math.nan
        one_signed = approximation.one_signed
        if p == 2 or (p == 1 and one_signed and not (grows and equation.drift * equation.noise.sign < 0)):
            mean = self._mean(coarse, fine, t, x)
            return abs(mean) if p == 1 else mean**2 + self._terms(2.0, coarse, fine, t, x)
        transformable = equation.noise.symmetric or one_signed
        if transformable and approximation.scheme.key == "eps" and self._on_whole_space(min(p, 1), coarse, fine, t, x):
            key = (p, band, t)
            if key not in self._known:
                self._known[key] = whole_space_moment(
                    equation.kernel, equation.noise, intensity, p, band[1], band[0], t - coarse.start_time
                )
            return self._known[key]
        return math.nan

    def _multiplicative(self, p: float, coarse: Level, fine: Level, t: float) -> float:
        """For σ = y the first two moments solve linear equations."""
        approximation = self.approximation
        equation, jumps = approximation.equation, approximation.jumps
        sigma, forms, start = equation.sigma.as_linear, equation.kernel.whole_space_forms, equation.free_constant
        assert sigma and forms
        if start is None or approximation.needs_mesh:
            return math.nan
        size = abs(start + sigma.intercept / sigma.slope)  # Y + intercept/slope solves the equation without intercept
        band, intensity = (approximation.value(coarse), approximation.value(fine)), approximation.intensity(coarse)[0]
        with np.errstate(over="ignore", invalid="ignore"):
            if p == 1 and equation.noise.sign * sigma.slope > 0:
                kept, missed = (
                    intensity * sigma.slope * t * jumps.mean(*part) for part in ((jumps.nothing, band[0]), band)
                )
                return float(size * np.exp(kept) * np.expm1(missed))
            if p == 2 and equation.noise.symmetric:
                scale = intensity * sigma.slope**2 * forms.square_scale(t)
                kept, missed = (scale * jumps.moment(2.0, *part) for part in ((jumps.nothing, band[0]), band))
                if missed > 1e-5:
                    return float(size**2 * (erfcx(-kept - missed) - erfcx(-kept)))
                middle = kept + missed / 2  # the difference would cancel, so take the derivative
                return float(size**2 * missed * 2 * (middle * erfcx(-middle) + 1 / math.sqrt(math.pi)))
        return math.nan

    def _by_chains(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        """The same on a space that all levels have whole, where the kernel sums its chains of jumps itself."""
        approximation, equation, jumps = self.approximation, self.approximation.equation, self.approximation.jumps
        sigma, kernel, start = equation.sigma.as_linear, equation.kernel, equation.free_constant
        assert sigma
        by_mean = p == 1 and equation.noise.sign * sigma.slope > 0 and kernel.nonnegative
        if approximation.needs_mesh or not coarse.same_region(fine) or t <= coarse.start_time:
            return math.nan
        if not (by_mean or (p == 2 and equation.noise.symmetric)):
            return math.nan
        band, factor = (approximation.value(coarse), approximation.value(fine)), abs(sigma.slope) ** p
        kept, missed = (
            approximation.intensity(coarse)[0] * factor * jumps.moment(p, *part)
            for part in ((jumps.nothing, band[0]), band)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            if start is not None:
                gain = kernel.chaos_gain(p, kept, missed, t - coarse.start_time, x)
                if p == 2 and math.isinf(gain):  # its root may be a float all the same
                    return math.nan
                return float(np.abs(start + sigma.intercept / sigma.slope) ** p * gain)
            if by_mean and equation.free_function.carried and not (sigma.intercept or equation.free_field):
                return float(abs(equation.free([t], [x])[0]) * np.exp(kept * t) * np.expm1(missed * t))
        return math.nan

    def _on_whole_space(self, q: float, coarse: Level, fine: Level, t: float, x: Floats) -> bool:
        """Whether the kernel's closed forms for the whole space apply."""
        kernel = self.approximation.equation.kernel
        if not kernel.whole_space_forms or not coarse.same_region(fine) or t <= 0:
            return False
        if self.approximation.domain.fixed:
            return True
        key = ("wide", q, t, *x, coarse.radius)
        if key not in self._known:
            outside = kernel.tail(q, t, x[None, :], coarse["radius"], domain=self.approximation.domain)
            self._known[key] = outside / kernel.integral(q, t, x)
        return self._known[key] < _WIDE


_STEP = 0.02  # which gives a relative error of about 1e-4


def poisson_moment(first: float, weights: Floats, step: float, p: float, symmetric: bool) -> float:
    """E|D|^p for terms of the sizes y = e^(first + k·step), at the rates weights[k]/y^p, with p ≤ 2.

    The terms are positive, or have fair signs.
    """
    total = float(weights.sum())
    if not total > 0 or p == (2 if symmetric else 1):
        return total
    # In the unit that makes the weights add up to 1.
    log_y, weights = first - math.log(total) / p + step * np.arange(len(weights)), weights / total
    above_one = p > 1 and not symmetric
    log_mean = float(logsumexp((1 - p) * log_y, b=weights)) if above_one else -math.inf
    if p == 2:
        return total + math.exp(2 * log_mean + math.log(total))

    # Below these frequencies every term is small, and above them every term is large: both ends are geometric series.
    log_u = np.arange(min(-log_y[-1], -14 / p, -log_mean - 14) - 8, -log_y[0] + 8, step)
    log_v = log_y[0] + log_u[0] + step * np.arange(len(log_y) + len(log_u) - 1)
    v, order = np.exp(np.clip(log_v, -30, 30)), 2 if symmetric else 1
    if symmetric:
        # Damping the cosine where the grid no longer resolves it averages it over a cell.
        blurred = -np.expm1(-0.5 * np.minimum(v * step / 2, 30.0) ** 4)
        shape = blurred + 2 * (1 - blurred) * np.sin(v / 2) ** 2
    else:
        shape = -np.expm1(-v)
    per_term = shape / np.minimum(v, 1) ** order * np.exp(order * np.minimum(log_v, 0) - p * log_v)
    scaled = np.correlate(per_term, weights, "valid")  # the exponent ψ(u) over u^p
    with np.errstate(divide="ignore"):
        log_exponent = np.log(scaled) + p * log_u
    exponent = np.exp(np.minimum(log_exponent, 700))
    if above_one:  # the first order, whose integral is the total, is taken out
        integrand = scaled * np.where(exponent < 1e-4, exponent / 2 * (1 - exponent / 3), 1 - exprel(-exponent))
    else:
        integrand = np.where(exponent < 1, scaled * exprel(-exponent), -np.expm1(-exponent) * _inverse(p * log_u))
    ends = integrand[0] / math.expm1((order + above_one - p) * step) + integrand[-1] / math.expm1(p * step)
    constant = 2 * gamma(p + 1) * math.sin(math.pi * p / 2) / math.pi if symmetric else abs(1 / gamma(-p))
    return total * float(above_one + constant * step * (integrand.sum() + ends))


def _inverse(log_value: Floats) -> Floats:
    return np.exp(np.minimum(-log_value, 700))


def whole_space_moment(
    kernel: Kernel, noise: Noise, intensity: float, p: float, low: float, high: float, t: float
) -> float:
    """E|D|^p for jumps with low < |z| ≤ high on all of space, with p < 2. The noise is symmetric or one-sided.

    NaN if the band reaches so far down that the result depends on where the grid of sizes ends.
    """
    assert kernel.whole_space_forms and kernel.critical_p
    log_kernel, of_kernel, log_spread = kernel.whole_space_forms.height_distribution(p, t, _STEP)
    order = min(2.0, kernel.critical_p) if noise.symmetric else 1.0

    def down_to(least: float) -> float:
        log_sizes = math.log(high) - _STEP * np.arange(math.ceil(math.log(high / least) / _STEP) + 1)[::-1]
        edges = np.clip(np.exp(np.append(log_sizes - _STEP / 2, log_sizes[-1] + _STEP / 2)), least, high)
        jumps = np.array([noise.moment(p, a, b) if a < b else 0.0 for a, b in pairwise(edges)])
        if low < least:  # the smallest jumps act through one moment only
            jumps[0] += noise.moment(order, low, least) * math.exp((p - order) * log_sizes[0])
        weights = np.convolve(jumps, of_kernel) * intensity * math.exp((1 - p) * log_spread)
        return poisson_moment(log_sizes[0] + log_kernel[0] - log_spread, weights, _STEP, p, noise.symmetric)

    if low > 0:
        return down_to(low)
    rough, fine = (down_to(min(high, 1.0) * math.exp(-depth)) for depth in (16, 24))
    return fine if math.isclose(rough, fine, rel_tol=2e-3) else math.nan


# Nodes on each axis of a span, by the number of its axes, for ever finer rules.
_RULES = {1: (12, 18, 28, 44), 2: (8, 12, 18), 3: (6, 8)}


class ExactOverSpace(ExactErrors):
    """(∫ E|Y_fine − Y_coarse|^p dx)^(1/p*) over a span, where two rules agree on four digits."""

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

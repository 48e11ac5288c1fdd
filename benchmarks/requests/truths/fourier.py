"""The law of Y at each point for constant σ, by inverting the Lévy–Khintchine formula."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.audit.quadrature import Floats, Measure, gauss, graded
from benchmarks.requests.truths.formulas import evaluate
from benchmarks.requests.truths.model import Law, Model

Signed = dict[int, Measure]
"""The image of the intensity under |G|, where G is positive and where it is negative."""

_GRID, _BELOW, _ABOVE = 2**17, 80, 120  # the values of Y, and how many scales they reach from its mean


def solve(model: Model) -> Law:
    """A reaction must be a − k·y, with `free_term` a number. Then Y − Y0 has the resolvent of G as its kernel."""
    model, rate = _without_reaction(model)
    kernels = [{1: _kernel_law(model, rate, t, x)} for t, x in model.points]
    return _law(model, kernels, [_free(model, t, x) for t, x in model.points])


def difference(model: Model) -> Law:
    """The law of Y at the last point less Y at the one before, for the heat kernel in d = 1 and two places or more."""
    (model, _), t, (first, last) = _without_reaction(model), model.horizon, model.places[-2:]
    kernel = _heat_laws(model, t, {last: 1, first: -1})
    return _law(model, [kernel], [_free(model, t, last) - _free(model, t, first)])


def _without_reaction(model: Model) -> tuple[Model, float]:
    """The reaction as a drift and, where there is space, as a damping; and its k."""
    at_zero, at_one = evaluate(model.reaction or 0, y=np.array([0.0, 1.0]))
    rate, kernel = at_zero - at_one, model.kernel
    source = at_zero - (rate * model.free_term if rate and model.initial is None else 0)
    if kernel.dim:
        kernel = replace(kernel, damping=kernel.damping + rate)
    return replace(model, kernel=kernel, reaction=None, drift=model.drift + source / model.sigma), rate


def _law(model: Model, kernels: list[Signed], free: list[float]) -> Law:
    def integrals(q: int) -> Floats:
        return np.array([sum(sign**q * law.moment(q) for sign, law in kernel.items()) for kernel in kernels])

    mean = free + model.sigma * (model.drift + (0 if model.centered else model.noise.moment(1))) * integrals(1)
    variance = np.full(len(kernels), math.inf)
    if model.critical_p > 2:
        variance = model.sigma**2 * (model.noise.moment(2) + model.gaussian) * integrals(2)
    rules = [_binned(kernel) for kernel in kernels]
    offsets = max(_scale(model, *rule) for rule in rules) * np.linspace(-_BELOW, _ABOVE, _GRID, endpoint=False)
    weights = np.array([_inverted(model, g, volume, offsets) for g, volume in rules]).T
    # The share of ∫∫G that is left out of a rule adds to the mean, but only by jumps that almost never occur.
    unseen = model.sigma * model.noise.moment(1) * (integrals(1) - [g @ volume for g, volume in rules])
    return Law(mean - unseen + offsets[:, None], weights, mean, variance)


def _kernel_law(model: Model, rate: float, t: float, x: float) -> Measure:
    """The image under the kernel of the jumps' intensity in space and time."""
    kernel = model.kernel_at(x)
    if model.modulation:
        return _heat_laws(model, t, {x: 1})[1]
    if kernel.dim == 0 and rate:
        log_lag, weights = graded(0, t, (), 0.1, 1500)
        return Measure(_log_resolvent(kernel.hurst + 0.5, rate, log_lag), log_lag + np.log(weights))
    return kernel.law(0.0, 40 / kernel.decay if model.stationary else t, 0.0, math.inf)


def _heat_laws(model: Model, t: float, factors: dict[float, int]) -> Signed:
    lags, weights = gauss(t * np.union1d(np.geomspace(1e-14, 1, 43), np.linspace(0, 1, 11)[1:]))
    parts: dict[int, list[Measure]] = {1: [], -1: []}
    for lag, weight in zip(lags, weights, strict=True):
        y, dy, g = _heat_rule(model, lag, factors)
        volume = weight * dy * evaluate(model.modulation or 1, t=t - lag, x=y)
        for sign, part in parts.items():
            kept = (sign * g > 1e-30) & (volume > 0)
            part.append(Measure(np.log(sign * g[kept]), np.log(volume[kept])))
    return {sign: Measure.joined(part) for sign, part in parts.items()}


def _log_resolvent(a: float, rate: float, log_lag: Floats) -> Floats:
    """log(lag^(a−1)·E_(a,a)(−rate·lag^a)) for a < 1, from its Laplace transform along the negative axis."""
    log_s, weights = gauss(np.linspace(-60, 4, 1300))
    power, z = np.exp(a * log_s), rate * np.exp(a * log_lag)[:, None]
    density = math.sin(math.pi * a) / math.pi * power / (power**2 + 2 * z * power * math.cos(math.pi * a) + z**2)
    return (a - 1) * log_lag + np.log(density @ (weights * np.exp(log_s - np.exp(log_s))))


def _heat_rule(model: Model, lag: float, factors: dict[float, int]) -> tuple[Floats, Floats, Floats]:
    """Places y, their weights, and there the sum of factor·G(x, y) over the places x, for the heat kernel in d = 1.

    A formula that is integrated by this rule may jump at the multiples of 0.01.
    """
    kernel, box = model.kernel, model.box
    reach = 12 * kernel.width(lag)
    ends = (0, box.length) if box else (min(factors) - reach, max(factors) + reach)
    edges = np.union1d(np.add.outer(list(factors), reach * np.linspace(-1, 1, 41)), np.arange(-200, 201) / 100)
    if box:  # a periodic kernel also peaks at the opposite wall
        edges = np.union1d(edges, edges % box.length)
    y, dy = gauss(np.unique(np.clip(np.append(edges, ends), *ends)))
    images = box.images(y, math.ceil(reach / box.length)) if box else [(1, y)]
    g = sum(factor * sign * kernel.at(lag, x - image) for sign, image in images for x, factor in factors.items())
    return y, dy, math.exp(-kernel.damping * lag) * g


def _free(model: Model, t: float, x: float) -> float:
    if model.initial is None:
        return float(evaluate(model.free_term, t=t, x=x))
    y, dy, g = _heat_rule(model, t, {x: 1})
    return float(evaluate(model.initial, x=y) @ (g * dy))


def _binned(kernel: Signed) -> tuple[Floats, Floats]:
    """Values of G that are 4% apart, and their volumes. They keep ∫∫G, but for sizes above e^150 or below e^−25."""
    rules = []
    for sign, law in kernel.items():
        kept = (law.log_value > -25) & (law.log_value < 150) & (law.log_mass + 2 * law.log_value > -60)
        _, group = np.unique(np.floor(law.log_value[kept] / 0.04), return_inverse=True)
        volume = np.bincount(group, np.exp(law.log_mass[kept]))
        rules.append([sign * np.bincount(group, np.exp(law.log_mass[kept] + law.log_value[kept])) / volume, volume])
    g, volume = np.hstack(rules)
    return g, volume


def _scale(model: Model, g: Floats, volume: Floats) -> float:
    """The larger of Y's usual deviation and half the effect of a large jump."""
    if not len(g):
        return 0.0
    size = np.abs(g)
    usual = min(np.quantile(size, 0.5, weights=size * volume, method="inverted_cdf"), 3.0)
    variance = (model.noise.moment(2) + model.gaussian) * (np.minimum(size, 5 * usual) ** 2 @ volume)
    return model.sigma * max(math.sqrt(variance), usual / min(map(abs, model.noise.decays)) / 2)


def _inverted(model: Model, g: Floats, volume: Floats, offsets: Floats) -> Floats:
    """The probabilities of Y − E Y, blurred by 1.5 steps of the grid so that the law may have atoms."""
    step = offsets[1] - offsets[0]
    u = 2 * math.pi * np.fft.rfftfreq(len(offsets), step)[1:]
    knots = np.geomspace(u[0], u[-1], 150)
    psi = model.noise.exponent(model.sigma * np.outer(knots, g)) @ volume
    variance = (1.5 * step) ** 2 + (model.gaussian * model.sigma**2 * (g**2 @ volume) if model.gaussian else 0)
    exponent = u * CubicSpline(np.log(knots), psi / knots)(np.log(u)) - variance * u**2 / 2 - 1j * u * offsets[0]
    return np.maximum(np.fft.irfft(np.append(1, np.exp(exponent).conj())), 0)

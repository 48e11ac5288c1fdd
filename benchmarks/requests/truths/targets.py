"""What a simulation's paths and an estimate's intervals are held against, given the law of Y."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks.audit.quadrature import Floats
from benchmarks.requests.truths.formulas import evaluate
from benchmarks.requests.truths.model import Law

_TAIL = 0.005


@dataclass(frozen=True, eq=False)
class Moments:
    """Y at each point, and Z, which is Y clipped to [low, high] and so has every moment.

    `deviation` is NaN where Y has no variance. `square_variance` is that of (Z − E Z)², or 0 if it is not known.
    """

    size: float
    deviation: Floats
    low: Floats
    high: Floats
    clipped_mean: Floats
    clipped_variance: Floats
    square_variance: Floats
    paths: float


@dataclass(frozen=True, eq=False)
class Means:
    """E f(Y) with its standard error, for each quantity and point in the order of an estimate's rows."""

    quantities: list[str]
    tolerance: float
    value: Floats
    error: Floats


def moments(law: Law, critical_p: float) -> Moments:
    """Y is clipped a quarter of its size beyond its 0.5% quantiles, so that a bias shows even if the noise is weak.

    Where Y has no variance, that of Z takes its place in the size.
    """
    if law.values is None:
        size, wide = np.sqrt(law.mean**2 + law.variance).max(), np.full(len(law.mean), math.inf)
        return Moments(size, np.sqrt(law.variance), -wide, wide, law.mean, law.variance, 0 * law.mean, law.paths)
    low, high = law.quantiles(law.values, _TAIL, 1 - _TAIL)
    margin = np.sqrt(law.average(law.values.clip(low, high) ** 2)).max() / 4
    z = law.values.clip(low - margin, high + margin)
    mean, variance = law.average(z), law.deviation(z) ** 2
    deviation = np.full(len(mean), math.nan)
    if critical_p > 2:
        deviation = law.deviation(law.values) if law.variance is None else np.sqrt(law.variance)
    whole_mean = law.average(law.values) if law.mean is None else law.mean
    size = np.sqrt(whole_mean**2 + np.fmax(deviation**2, variance)).max()
    square_variance = law.deviation((z - mean) ** 2) ** 2
    return Moments(size, deviation, low - margin, high + margin, mean, variance, square_variance, law.paths)


def means(law: Law, quantities: list[str], critical_p: float) -> Means:
    """The tolerance is 2% of the largest standard deviation, rounded to two digits.

    If f(Y) has no variance, it is that of f(Y) clipped at its 0.1% quantiles. Its mean must then be exact.
    """
    if law.values is None:
        value, tolerance = law.mean, 0.02 * np.sqrt(law.variance)
        if quantities == ["y^2"]:  # its deviation is known only to first order, which leaves out the heavy tail
            value, tolerance = law.mean**2 + law.variance, 0.05 * 2 * law.mean * np.sqrt(law.variance)
        return Means(quantities, float(f"{tolerance.max():.2g}"), value, 0 * value)
    values, errors, spreads = [], [], []
    for quantity in quantities:
        if quantity.startswith("lambda"):
            f = np.asarray(eval(quantity.replace("(y)", "(y, axis=0)"), {"np": np})(law.values.T), float)[:, None]
        else:
            f = evaluate(quantity, y=law.values)
        power = {"y": 1, "y^2": 2}.get(quantity, 0)
        value, spread = law.average(f), law.deviation(f)
        errors.append(spread / math.sqrt(law.paths))
        if power and law.mean is not None:
            value = law.mean if power == 1 else law.mean**2 + law.variance
        if 2 * power >= critical_p:
            spread = law.deviation(f.clip(*law.quantiles(f, 0.001, 0.999)))
        values.append(value)
        spreads.append(spread.max())
    return Means(quantities, float(f"{0.02 * max(spreads):.2g}"), np.concatenate(values), np.concatenate(errors))


def draw_quantities(law: Law, critical_p: float, rng: Generator) -> list[str]:
    """One or two quantities, as formulas or as the text of functions. Thresholds lie where Y is."""
    if law.values is None:
        return ["y^2" if critical_p > 4 and rng.random() < 0.7 else "y"]
    exact, points = law.mean is not None, law.values.shape[1]
    options = ["tanh(y)", "cos(y)", "exp(-y^2)"]
    if critical_p > 2 or (exact and critical_p == 2):
        options += ["y", "y"]
    if critical_p > 4 or (exact and critical_p > 2):
        options += ["y^2"]
    if critical_p > 2:
        options += ["abs(y)"]
    if (level := _threshold(law, rng)) is not None:
        options += [f"y>{level}", f"y>{level}", f"y<{level}", f"min(y,{level})" if critical_p > 2 else f"y<{level}"]
        options += [f"max(y-({level}),0)"] if critical_p > 2 else []
    if not exact and points > 1 and rng.random() < 0.7:
        options = ["lambda y: np.tanh(y[-1] - y[0])", "lambda y: np.cos(np.mean(y))"]
        if (level := _threshold(Law(law.values.max(axis=1, keepdims=True)), rng)) is not None:
            options += [f"lambda y: np.max(y) > {level}"]
        if critical_p > 2:
            options += ["lambda y: np.max(y)", "lambda y: abs(y[-1] - y[0])", "lambda y: y[0] * y[-1]"]
        if critical_p > 4:
            options += ["lambda y: (y[-1] - y[-2]) ** 2"]
    return list(dict.fromkeys(map(str, rng.choice(options, 1 + (rng.random() < 0.3)))))


def _threshold(law: Law, rng: Generator) -> float | None:
    """A short number that Y passes at the last point with a probability from 3% to 97%, away from the law's atoms."""
    y = law.values
    first, last = law.quantiles(y, 0.02, 0.98)[:, -1]
    gap = 0.004 * (last - first) + (0 if law.weights is None else 6 * (y[1, 0] - y[0, 0]))
    for level in rng.uniform(first, last, 20):
        level = round(float(level), 1 - math.floor(math.log10(last - first + 1e-12)))
        if 0.03 < law.average(y > level)[-1] < 0.97 and law.average(np.abs(y - level) < gap).max() < 0.04:
            return level
    return None

"""The response G∗φ from its Fourier series alone, and random settings to compare it on."""

import math

import numpy as np

import convstudy as cs

WALLS = ("none", "periodic", "neumann", "dirichlet")


def multiplier(correlation, squares):
    if correlation.name == "gaussian":
        return np.exp(-(correlation.length**2) * squares / 2)
    return (1 + correlation.length**2 * squares) ** (-correlation.order / 2)


def axis_modes(heat, shortest, period):
    """The wave numbers that outlast the `shortest` lag, and a function for e(x)·e(y). All of space is a wide torus."""
    low, high = (0.0, period) if heat.boundary == "none" else heat.extent
    is_torus, width = heat.boundary in ("none", "periodic"), high - low
    unit = math.pi * (1 + is_torus) / width
    k = unit * np.arange(3 + math.sqrt(40 / (heat.diffusivity * shortest)) / unit)
    norms, wave = np.where(k > 0, 2.0, 1.0) / width, np.sin if heat.boundary == "dirichlet" else np.cos

    def products(x, y):
        return norms * (np.cos(k * (x - y)) if is_torus else wave(k * (x - low)) * wave(k * (y - low)))

    return k, products


def by_modes(heat, correlation, lag, x, y, period=None):
    """Σ q(k)·e^(−λ·lag)·e(x)·e(y) for one pair of points."""
    k, products = axis_modes(heat, lag, period)
    first, *others = (products(a, b) * np.exp(-heat.diffusivity * k**2 * lag) for a, b in zip(x, y, strict=True))
    if others:
        first = first @ multiplier(correlation, np.add.outer(k**2, k**2)) * others[0]
    else:
        first = first * multiplier(correlation, k**2)
    return math.exp(-heat.damping * lag) * first.sum()


def variance_by_modes(heat, correlation, t, x, period=None, shortest=1e-4):
    """∫∫K² = Σ q(k)²·e(x)²·(1 − e^(−2λt))/(2λ), over the modes that outlast the `shortest` lag."""
    k, products = axis_modes(heat, shortest, period)
    squares, weights = k**2, products(x[0], x[0])
    if heat.dim == 2:
        squares, weights = np.add.outer(squares, squares), np.outer(weights, products(x[1], x[1]))
    rates = 2 * (heat.diffusivity * squares + heat.damping) + 1e-300
    return float((multiplier(correlation, squares) ** 2 * weights * -np.expm1(-rates * t) / rates).sum())


def random_setting(random, dim, boundary):
    """A heat kernel, a correlation, and the ends of the interval in which places are drawn."""
    low, width = random.uniform(-2, 2), 10 ** random.uniform(-0.5, 0.5)
    walls = {} if boundary == "none" else {"boundary": boundary, "extent": (low, low + width)}
    damping = random.choice([0.0, random.uniform(0, 3)])
    heat = cs.HeatKernel(dim, width**2 * 10 ** random.uniform(-2, 0), damping, **walls)
    length, order = width * 10 ** random.uniform(-2, -0.3), random.choice([dim, 10 ** random.uniform(-0.7, 0.8)])
    correlation = cs.GaussianCorrelation(length) if random.random() < 0.25 else cs.MaternCorrelation(length, order)
    return heat, correlation, (low, low + width)


def row_values(row, t, x, times, places, low=0, high=None, power=1.0):
    high = len(times) if high is None else high
    out = np.empty(high - low)
    row.function(row.parameters, t, np.array(x), times, np.ascontiguousarray(places.T), low, high, power, out)
    return out

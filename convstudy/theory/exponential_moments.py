"""For which θ the mean of e^(θ·Y) is finite, if the kernel is bounded. Derived here.

A jump z moves Y by at most |z|·sup|σ|·sup|G|, so θ times that factor must stay below the rate at which the jumps'
density falls. That is exact for a constant σ. An unbounded σ multiplies jumps, and leaves no such moment.
"""

import math

import numpy as np

from convstudy.model.equation import Equation
from convstudy.model.noises.base import Noise
from convstudy.numerics.arrays import Floats
from convstudy.theory.scatter import by_distance

_SIZES = np.geomspace(1e-30, 1e30, 8000)


def exponential_limit(equation: Equation, side: int, t: Floats, x: Floats) -> float:
    """E e^(side·θ·Y) is certain to be finite at the points (t, x) for θ below this."""
    kernel, sigma = equation.kernel, equation.sigma
    if not sigma.bounded:
        return 0.0
    values = sigma(np.outer([-1, 1], np.append(np.linspace(0, 20, 2001), _SIZES)))
    signs = np.unique(np.sign(values[values != 0])) if kernel.nonnegative else [-1, 1]
    last = float(t.max())
    duration = last + (20 / kernel.decay_rate if equation.stationary and kernel.decay_rate else 0.0) or 1.0
    reach = kernel.spread_after(duration)
    nodes = [by_distance(kernel, 1.0, last, place, duration, 1e-9 * reach, 1e3 * reach) for place in x[[0, -1]]]
    height = max(some.height.max(initial=0.0) for some in nodes) * float(np.abs(values).max())
    if equation.reaction_term:  # by Grönwall's inequality
        height *= math.exp(min(equation.reaction_term.rise * max(some.mass.sum() for some in nodes), 700))
    return min(_decay(equation.noise, int(side * sign)) for sign in signs) / height if height else math.inf


def _decay(noise: Noise, sign: int) -> float:
    """The λ with which the density of the jumps of one sign falls like e^(−λ·|z|); inf if it falls faster."""
    with np.errstate(all="ignore"):
        density = np.nan_to_num(noise.density(sign * _SIZES), posinf=0.0)
        if not len(seen := np.flatnonzero(density > 1e-280)) or (
            density[seen[-1]] > 1e-200 and seen[-1] + 1 < len(_SIZES)
        ):
            return math.inf  # the jumps are bounded
        ends = _SIZES[seen[-1]] * np.array([0.25, 0.5, 1.0])
        earlier, later = -np.diff(np.log(noise.density(sign * ends))) / np.diff(ends)
    # A power in front adds twice as much to the earlier slope as to the later one.
    return math.inf if later > 1.1 * earlier else max(float(2 * later - earlier), 0.0)

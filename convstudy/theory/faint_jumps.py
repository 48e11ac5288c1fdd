"""The probability that all jumps of a level are too far away to change Y by more than rounding.

Y then equals its value without jumps. If an event has its threshold exactly there, rounding decides the indicator.
Finer levels would not reveal that bias.
"""

import math

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import limit_of
from convstudy.theory.kernel_quadrature import log_radial_rule, modulation_at

FAINT = 1e-12
"""A jump is faint if its effect on Y is below this share of a usual jump's."""


def chance_of_only_faint_jumps(approximation: Approximation, level: Level, t: float, x: Floats, exact: bool) -> float:
    """Roughly the chance that the level has only faint jumps, as seen from the point (t, x).

    If the solution without jumps is `exact`, the paths that no true jump reaches are right, and do not count.
    """
    equation, region = approximation.equation, approximation.region(level)
    duration = (t - region.start) * (10 if equation.stationary else 1)
    nodes = log_radial_rule(equation.kernel, 0.0, t, x, duration, 1e-9 * region.diameter, 100 * region.diameter)
    nodes = nodes.within(region, limit_of(level, approximation.keys))
    nodes = nodes.where((nodes.height > 0) & np.isfinite(nodes.height))
    volumes = nodes.mass * modulation_at(equation, nodes)
    if not volumes.any():
        return float(not exact)
    usual = math.exp(np.average(np.log(nodes.height), weights=volumes * nodes.height))
    effective = volumes[region.holds(level, nodes.t, nodes.x) & (nodes.height > FAINT * usual)].sum()
    kept, every = approximation.jumps.count(approximation.value(level)), equation.noise.moment(0.0)
    return math.exp(-kept * effective) - (math.exp(-every * volumes.sum()) if exact else 0.0)

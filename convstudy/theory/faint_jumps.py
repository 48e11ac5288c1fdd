"""The chance that no jump of a level moves Y, so that rounding decides an event whose threshold lies just there.

That is no bias which further levels would show.
"""

import math

import numpy as np

from convstudy.model.level_keys import limit_of
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.theory.scatter import by_distance, rates

FAINT = 1e-12
"""The share of a usual effect on Y below which a jump's is lost."""


def chance_of_only_faint_jumps(approximation: Approximation, level: Level, t: float, x: Floats, exact: bool) -> float:
    """Roughly the chance that the level has no jump which is felt at the point.

    If the solution without jumps is `exact`, the paths that no true jump reaches are right, and do not count.
    """
    equation, region = approximation.equation, approximation.region(level)
    duration = (t - region.start) * (10 if equation.stationary else 1)
    nodes = by_distance(equation.kernel, 0.0, t, x, duration, 1e-9 * region.diameter, 100 * region.diameter)
    reaching = nodes.within(region, limit_of(level, approximation.keys)) & (nodes.height > 0)
    nodes = nodes.where(reaching & np.isfinite(nodes.height))
    volumes = nodes.mass * rates(equation, nodes)
    if not volumes.any():
        return float(not exact)
    usual = math.exp(np.average(np.log(nodes.height), weights=volumes * nodes.height))
    felt = volumes[nodes.within(region, level) & (nodes.height > FAINT * usual)].sum()
    kept, every = approximation.jumps.count(approximation.value(level)), equation.noise.moment(0.0)
    return math.exp(-kept * felt) - (math.exp(-every * volumes.sum()) if exact else 0.0)

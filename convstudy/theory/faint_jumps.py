"""The chance that a level leaves Y where it starts, though the true solution has moved by a hair.

That decides an event whose edge is Y0 itself. It is no bias that further levels would show, since floats lose the hair.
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


def chance_of_only_faint_jumps(approximation: Approximation, level: Level, t: float, x: Floats) -> float:
    """Roughly P(the level has no jump that is felt at the point) − P(the true noise has none that reaches it)."""
    equation, region = approximation.equation, approximation.region(level)
    if approximation.drift_bound(level) or approximation.has_white_noise or equation._reaction or equation.free_field:
        return 0.0  # Y moves without any jump
    duration = (t - region.start) * (10 if equation.stationary else 1)
    nodes = by_distance(equation.kernel, 0.0, t, x, duration, 1e-9 * region.diameter, 100 * region.diameter)
    reaching = nodes.within(region, limit_of(level, approximation.keys)) & (nodes.height > 0)
    nodes = nodes.where(reaching & np.isfinite(nodes.height))
    volumes = nodes.mass * rates(equation, nodes)
    if not volumes.any():
        return 0.0
    usual = math.exp(np.average(np.log(nodes.height), weights=volumes * nodes.height))
    felt = volumes[nodes.within(region, level) & (nodes.height > FAINT * usual)].sum()
    kept, every = approximation.jumps.count(approximation.value(level)), equation.noise.moment(0.0)
    return math.exp(-kept * felt) - math.exp(-every * volumes.sum())

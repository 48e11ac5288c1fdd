"""Warnings about a mesh that is too coarse, and about a stationary solution that may not exist or is not reached."""

import math

from convstudy.coupling import automatic
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import defects
from convstudy.theory.stationarity import contraction, has_variance, settling_rate

_MOST_REMEMBERED = 0.02


def of_mesh(approximation: Approximation, level: Level, time: float) -> list[str]:
    """For observations up to `time`."""
    if level.mesh is None:
        return []
    notes = []
    if (stiffness := automatic.stiffness(approximation, level)) > automatic.STIFFNESS:
        notes.append(
            f"The mesh {level.mesh:.3g} may be too coarse for the drift: (Lip σ · drift)² · mesh · horizon is "
            f"{stiffness:.2g}, and should be well below 1. Lower levels.mesh to "
            f"{level.mesh * automatic.STIFFNESS / stiffness:.1g} or less."
        )
    return notes + [
        f"The mesh {level.mesh:.3g} is too coarse for {cause}: the lattice misses its integral by {missed:.0%}, "
        "and Y may be off by far more. Lower levels.mesh."
        for cause, missed in defects(approximation, level, time).items()
        if missed > automatic.DEFECT
    ]


def of_existence(approximation: Approximation, level: Level, ps: list[float]) -> list[str]:
    """Both the level's equation and the one with all the jumps must contract."""
    equation = approximation.equation
    if not equation.stationary or equation.sigma.constant is not None:
        return []
    powers = [2.0] if has_variance(approximation) else ps
    factor = max(contraction(approximation, level, p, whole=whole) for p in powers for whole in (False, True))
    if factor < 1:
        return []
    shown = "cannot be computed" if math.isnan(factor) else f"is {factor:.3g}, not below 1"
    return [
        f"The equation is not known to be a contraction: its factor {shown}. A stationary solution may not "
        "exist. Raise the kernel's damping, or weaken σ or the noise."
    ]


def of_past(approximation: Approximation, level: Level) -> list[str]:
    """Whether the start still shows."""
    if level.past is None:
        return []
    rate = settling_rate(approximation, level)
    if not (remembered := math.exp(-rate * level.past)) > _MOST_REMEMBERED:
        return []
    return [
        f"Y may not be stationary yet: the start is forgotten at the rate {rate:.3g}, so about {remembered:.0%} of its "
        f"effect can be left. Raise levels.past to {math.ceil(-math.log(_MOST_REMEMBERED) / rate)} or more."
    ]

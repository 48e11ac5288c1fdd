"""The form in which an error falls: a power, an exponential or a Gaussian of the key that is varied."""

import math
from dataclasses import dataclass

from convstudy.model.levels import FINER
from convstudy.sampling.approximation import Approximation


@dataclass(frozen=True)
class Law:
    """error ≈ C·e^(−rate·coordinate). A radius counts from `origin`, the farthest observed place."""

    name: str
    against: str
    origin: float = 0.0
    shift: float = 1.0

    def abscissa(self, value: float) -> float:
        return value - self.origin

    def position(self, value: float) -> float:
        """The scale on which a step is a shift. It grows as levels get finer."""
        return FINER[self.against] * math.log(self.abscissa(value)) if self.name == "power" else self.abscissa(value)

    def coordinate(self, value: float) -> float:
        return self.position(value) ** 2 if self.name == "gaussian" else self.position(value)

    def advance(self, value: float, step: float) -> float:
        if self.name == "power":
            return self.origin + self.abscissa(value) * math.exp(FINER[self.against] * step)
        return value + step

    @property
    def default_step(self) -> float:
        """From a single level to its reference."""
        return math.log({"eps": 10, "mesh": 4}.get(self.against, 2)) if self.name == "power" else self.shift

    @property
    def longest_step(self) -> float:
        """From the finest of several levels to their reference, whose atoms set the cost."""
        return math.log(10 if self.against == "eps" else 4) if self.name == "power" else math.inf


def law_of(approximation: Approximation, against: str, joint: bool, extent: float) -> Law:
    equation, jumps = approximation.equation, approximation.jumps
    if joint or against in ("eps", "mesh"):
        return Law("power", against)
    if against == "n":
        return Law(jumps.law, against, shift=2 / (jumps.rate(1.0) or 1.0))
    if against == "past":
        return Law("exponential", against, shift=2 / equation.kernel.decay_rate)
    # Summed over all lags, a damped Gaussian falls exponentially with the distance.
    summed = equation.stationary and equation.kernel.radius_law == "gaussian"
    return Law("exponential" if summed else equation.kernel.radius_law, against, origin=extent)

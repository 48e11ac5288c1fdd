"""The form in which an error falls: a power, an exponential or a Gaussian of the key that is varied."""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.model.expression import Expression
from convstudy.model.levels import FINER, formula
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


def law_of(approximation: Approximation, against: str, extent: float) -> Law:
    """The law of one key that varies alone."""
    equation, jumps = approximation.equation, approximation.jumps
    if against in ("eps", "mesh"):
        return Law("power", against)
    if against == "n":
        return Law(jumps.law, against, shift=2 / (jumps.rate(1.0) or 1.0))
    if against == "past":
        return Law("exponential", against, shift=2 / equation.kernel.decay_rate)
    # Summed over all lags, a damped Gaussian falls exponentially with the distance.
    summed = equation.stationary and equation.kernel.radius_law == "gaussian"
    return Law("exponential" if summed else equation.kernel.radius_law, against, origin=extent)


@dataclass(frozen=True)
class Decay:
    """A term falls like n^(−power), or e^(−power·n). It is not `settled` if lower orders still move the power."""

    power: float
    settled: bool


def sequence_law(approximation: Approximation, formulas: dict[str, str]) -> Law:
    """The law of keys that follow n: exponential if the slowest term is, as for ε = 2^(−n), and else a power."""
    linear = [speed.power for speed in speeds(approximation, formulas, "exponential").values()]
    return Law("exponential" if 0 < np.min(linear) < math.inf else "power", "n")


def speeds(approximation: Approximation, formulas: dict[str, str], law: str) -> dict[str, Decay]:
    """For each key that follows n, how e^(−coordinate) of its own law falls under `law` in n."""
    followers = {"n": "n", **formulas} if approximation.scheme.key == "n" else formulas
    return {key: _speed(law_of(approximation, key, 0.0), formula(key, text), law) for key, text in followers.items()}


def _speed(own: Law, follower: Expression, law: str) -> Decay:
    """The coordinate's slope in log n, or in n, at the largest n where floats hold the values."""
    positions = math.log(10) * 2.0 ** np.arange(-2, 6) if law == "power" else 2.0 ** np.arange(21)
    with np.errstate(all="ignore"):
        values = follower(n=np.exp(positions) if law == "power" else positions)
    held = np.flatnonzero((values > 1e-300) & (values < 1e150))[-3:]
    if len(held) < 3:
        return Decay(math.nan, False)
    near, far = np.diff([own.coordinate(value) for value in values[held]]) / np.diff(positions[held])
    if far > 1.5 * near > 0:
        return Decay(math.inf, True)
    if far <= 0.75 * near:
        return Decay(0.0, True)
    return Decay(float(far), math.isclose(near, far, rel_tol=1e-4))

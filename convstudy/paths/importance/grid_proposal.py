"""The component of the importance sampler for grid methods, which inserts atoms where a grid's error arises.

That is a step or two before an observed point, and a few cells from it. The lag of a link has the density ∝ 1/lag down
to the finest level's time scale, and the kernel's own power law below it. On each axis the offset u has the density
∝ s/(s + |u|)², where s is the kernel's spread over the lag. This heavy tail also covers a coarser level's cells, and
the ripples of a spectral method.
"""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.model.domain import Region
from convstudy.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class GridProposal:
    """A `share` of the inserted sequences come from here. Another atom follows with the probability `continuation`.

    Below `scale` the lags have the density ∝ lag^(`exponent` − 1). The spread is s = `width`·(lag/scale)^`power`.
    A link between two atoms is at most `max_lag` long. In a `periodic` box an offset may cross a wall.
    """

    region: Region
    periodic: bool
    scale: float
    exponent: float
    width: float
    power: float
    continuation: float
    max_lag: float
    share: float

    @property
    def shortest(self) -> float:
        """The shortest lag. It is long enough to be recovered from the two times, despite rounding."""
        return max(1e-8 * self.scale, 1e-11 * self.region.horizon)

    def lag_mass(self, lag: Floats) -> Floats:
        """The integral of the lags' unnormalised density up to `lag`."""
        return self._primitive(np.maximum(lag, self.shortest)) - self._primitive(np.array(self.shortest))

    def draw(self, t: Floats, x: Floats, from_atom: bool, uniforms: Floats) -> tuple[Floats, Floats]:
        """Lags and offsets back from (t, x), from uniforms (n, d + 1). If no time is left, the lag is 0."""
        mass = self.lag_mass(np.minimum(t, self.max_lag) if from_atom else t)
        level = self._primitive(np.array(self.shortest)) + uniforms[:, 0] * mass
        below = np.minimum(self.exponent * level, 1.0) ** (1 / self.exponent)
        lag = self.scale * below * np.exp(np.maximum(level - 1 / self.exponent, 0.0))
        spread, radius = self.width * (lag[:, None] / self.scale) ** self.power, self.region.radius
        place = np.zeros(x.shape) if self.periodic else x - self.region.centre
        left, right = (room / (spread + room) for room in (radius + place, radius - place))
        signed = uniforms[:, 1:] * (left + right) - right
        return np.where(mass > 0, lag, 0.0), spread * signed / (1 - np.abs(signed))

    def _primitive(self, lag: Floats) -> Floats:
        ratio = lag / self.scale
        return np.minimum(ratio, 1.0) ** self.exponent / self.exponent + np.log(np.maximum(ratio, 1.0))

    @property
    def parameters(self) -> Floats:
        """The parameters of the compiled density in weights.py."""
        period = 2 * self.region.radius if self.periodic else math.inf
        law = self.scale, self.exponent, self.width, self.power, self.shortest
        return np.array([*law, self.region.domain.centre, self.region.radius, period])

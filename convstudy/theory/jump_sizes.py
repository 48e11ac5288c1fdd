"""The Lévy measure of the jumps between two truncation levels, approximated by a few dozen point masses.

The range of sizes is bisected until the sizes in each part are about equal. A part then becomes the one point mass that
has two of its moments. Only moments are needed, so this works for every scheme.
"""

import math

import numpy as np

from convstudy.sampling.schemes.base import Jumps
from convstudy.theory.poisson_integral import PointMasses

_MOST_SPLITS = 24
_NEGLIGIBLE = 1e-3  # a part with less than this share of every moment is not split
_NORMAL = np.linspace(-6, 4, 21)  # the nodes of a log-normal law, in standard deviations


class JumpSizes:
    """Matches the moments of the orders p and `common`, by which rare and common jumps act; by default 1 and 2.

    With `spread`, each part becomes a log-normal law. The terms of a series vary widely within any part, and the error
    of a typical path depends on that.
    """

    def __init__(self, jumps: Jumps, p: float, common: float | None = None, spread: bool = False) -> None:
        noise = jumps.noise
        self._jumps, self._splits, self._spread = jumps, _MOST_SPLITS, spread
        self._orders = (1.0 if noise.index < 1 else (noise.index + 2) / 2, 2.0)
        self._heavy_orders = 0.0, p if p < noise.moment_limit else noise.moment_limit / 2  # for the largest jumps
        self._leading = p
        if p <= noise.index:
            # The small jumps have no such moment. Parts that outweigh the rest by too much would drown them.
            self._leading = (noise.index + (common or 2.0)) / 2
            self._splits = int(min(_MOST_SPLITS, 15 / (noise.index - p + 0.1)))
        if common is not None and (abs(self._leading - common) > 0.05 or p <= noise.index):
            self._orders = min(self._leading, common), max(self._leading, common)
        self._known: dict[tuple[float, float], PointMasses] = {}

    def __call__(self, coarse: float, fine: float) -> PointMasses:
        """The sizes that `fine` keeps and `coarse` does not, with their rates per unit volume."""
        if (coarse, fine) not in self._known:
            whole = self._point_mass(coarse, fine) if coarse != fine else None
            masses = self._split(coarse, fine, whole, whole, self._splits) if whole else []
            self._known[coarse, fine] = PointMasses(*np.reshape(masses, (-1, 2)).T)
        return self._known[coarse, fine]

    def _point_mass(self, coarse: float, fine: float) -> tuple[float, float] | None:
        """The logarithms of the size and the rate that match two moments, or None if there are no jumps."""
        if not (moments := self._log_moments(coarse, fine)):
            return None
        (low, first), (high, second) = moments
        size = (second - first) / (high - low)
        return size, first - low * size

    def _log_moments(self, coarse: float, fine: float) -> list[tuple[float, float]]:
        """Two orders whose moments are finite, each with the logarithm of its moment."""
        for orders in (self._orders, self._heavy_orders):
            moments = [self._jumps.moment(q, coarse, fine) for q in orders]
            if all(0 < moment < math.inf for moment in moments):
                return [(q, math.log(moment)) for q, moment in zip(orders, moments, strict=True)]
        return []

    def _masses(self, coarse: float, fine: float, mass: tuple[float, float]) -> list[tuple[float, float]]:
        """The point mass itself, or a log-normal law that also has the moment midway between the two orders."""
        if not self._spread:
            return [mass]
        (low, first), (high, last) = self._log_moments(coarse, fine)
        q = (low + high) / 2
        middle = math.log(self._jumps.moment(q, coarse, fine))
        deviation = math.sqrt(max(first - 2 * middle + last, 0.0)) / (q - low)
        log_sizes = mass[0] + deviation * _NORMAL
        log_shares = -(_NORMAL**2) / 2 - np.logaddexp.reduce(-(_NORMAL**2) / 2)
        return list(zip(log_sizes, middle + log_shares - q * log_sizes, strict=True))

    def _split(
        self, coarse: float, fine: float, mass: tuple[float, float], whole: tuple[float, float], splits: int
    ) -> list[tuple[float, float]]:
        orders = (self._leading, *self._orders)
        share = max(mass[1] - whole[1] + q * (mass[0] - whole[0]) for q in orders)
        if not splits or share < math.log(_NEGLIGIBLE):
            return self._masses(coarse, fine, mass)
        middle = _between(coarse, fine)
        halves = [(ends, half) for ends in ((coarse, middle), (middle, fine)) if (half := self._point_mass(*ends))]
        bounded = min(coarse, fine) > 0 and max(coarse, fine) < math.inf
        if len(halves) == 2 and bounded and abs(halves[0][1][0] - halves[1][1][0]) < math.log(2):
            return [mass for ends, half in halves for mass in self._masses(*ends, half)]
        return [part for ends, half in halves for part in self._split(*ends, half, whole, splits - 1)]


def _between(first: float, second: float) -> float:
    low, high = sorted((first, second))
    if math.isinf(high):
        return 4 * low or 1.0
    return math.sqrt(low) * math.sqrt(high) if low else high / 4

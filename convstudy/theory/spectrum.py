"""The sizes of a band's jumps, as a few dozen point masses. It serves any scheme, by its moments alone."""

import math

import numpy as np

from convstudy.numerics.arrays import Floats
from convstudy.sampling.schemes.base import Jumps

_MOST_SPLITS = 24
_NEGLIGIBLE = 1e-3
_NORMAL = np.linspace(-6, 4, 21)


class Spectrum:
    """Cuts a band into strips of about one size. Each becomes one mass with two of the strip's moments."""

    def __init__(self, jumps: Jumps, p: float, dense: float | None = None, spread: bool = False) -> None:
        """The moments are those of the orders p and `dense`, by which rare and common jumps act; by default 1 and 2.

        With `spread` a strip becomes a log-normal law instead. A series' terms differ widely within any strip, and what
        a typical path has depends on that.
        """
        noise = jumps.noise
        self._jumps, self._splits, self._spread = jumps, _MOST_SPLITS, spread
        self._orders = (1.0 if noise.index < 1 else (noise.index + 2) / 2, 2.0)
        self._heavy_orders = 0.0, p if p < noise.moment_limit else noise.moment_limit / 2  # for the largest jumps
        self._judged = p
        if p <= noise.index:
            # The small jumps have no such moment. Strips that outweigh the rest by too much would drown them.
            self._judged = (noise.index + (dense or 2.0)) / 2
            self._splits = int(min(_MOST_SPLITS, 15 / (noise.index - p + 0.1)))
        if dense is not None and (abs(self._judged - dense) > 0.05 or p <= noise.index):
            self._orders = min(self._judged, dense), max(self._judged, dense)
        self._known: dict[tuple[float, float], Floats] = {}

    def __call__(self, coarse: float, fine: float) -> tuple[Floats, Floats]:
        """The logarithms of the sizes, and of their rates per unit volume."""
        if (coarse, fine) not in self._known:
            whole = self._strip(coarse, fine) if coarse != fine else None
            strips = self._split(coarse, fine, whole, whole, self._splits) if whole else []
            self._known[coarse, fine] = np.reshape(strips, (-1, 2)).T
        return self._known[coarse, fine][0], self._known[coarse, fine][1]

    def _strip(self, coarse: float, fine: float) -> tuple[float, float] | None:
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

    def _masses(self, coarse: float, fine: float, strip: tuple[float, float]) -> list[tuple[float, float]]:
        """The log-normal law also has the moment midway between the two orders."""
        if not self._spread:
            return [strip]
        (low, first), (high, last) = self._log_moments(coarse, fine)
        q = (low + high) / 2
        middle = math.log(self._jumps.moment(q, coarse, fine))
        deviation = math.sqrt(max(first - 2 * middle + last, 0.0)) / (q - low)
        log_sizes = strip[0] + deviation * _NORMAL
        log_shares = -(_NORMAL**2) / 2 - np.logaddexp.reduce(-(_NORMAL**2) / 2)
        return list(zip(log_sizes, middle + log_shares - q * log_sizes, strict=True))

    def _split(
        self, coarse: float, fine: float, strip: tuple[float, float], whole: tuple[float, float], splits: int
    ) -> list[tuple[float, float]]:
        orders = (self._judged, *self._orders)
        share = max(strip[1] - whole[1] + q * (strip[0] - whole[0]) for q in orders)
        if not splits or share < math.log(_NEGLIGIBLE):
            return self._masses(coarse, fine, strip)
        middle = _between(coarse, fine)
        halves = [(band, half) for band in ((coarse, middle), (middle, fine)) if (half := self._strip(*band))]
        bounded = min(coarse, fine) > 0 and max(coarse, fine) < math.inf
        if len(halves) == 2 and bounded and abs(halves[0][1][0] - halves[1][1][0]) < math.log(2):
            return [mass for band, half in halves for mass in self._masses(*band, half)]
        return [part for band, half in halves for part in self._split(*band, half, whole, splits - 1)]


def _between(first: float, second: float) -> float:
    low, high = sorted((first, second))
    if math.isinf(high):
        return 4 * low or 1.0
    return math.sqrt(low) * math.sqrt(high) if low else high / 4

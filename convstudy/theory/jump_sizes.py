"""The Lévy measure of the jumps between two truncation levels, approximated by a few dozen point masses.

The range of sizes is bisected until the sizes in each part are about equal. A part then becomes the one point mass that
has two of its moments. Only moments are needed, so this works for every scheme.
"""

import math
from typing import NamedTuple

import numpy as np

from convstudy.sampling.schemes.base import Jumps
from convstudy.theory.poisson_integral import PointMasses

_MOST_SPLITS = 24  # at the ratio 2; a larger one spans as many decades with fewer
_NEGLIGIBLE = 1e-3  # a part with less than this share of every moment is not split
_NORMAL = np.linspace(-6, 4, 21)  # the nodes of a log-normal law, in standard deviations
_LOG_SHARES = -(_NORMAL**2) / 2 - np.logaddexp.reduce(-(_NORMAL**2) / 2)


class _Part(NamedTuple):
    """The jumps between two levels, as the point mass that has their moments of the orders `low` and `high`."""

    coarse: float
    fine: float
    low: float
    high: float
    log_size: float
    log_rate: float


class JumpSizes:
    """Matches the moments of the orders p and `common`, by which rare and common jumps act; by default 1 and 2.

    With `spread`, each part becomes a log-normal law. The terms of a series vary widely within any part, and the error
    of a typical path depends on that. The sizes of neighbouring parts differ by less than `ratio`.
    """

    def __init__(
        self, jumps: Jumps, p: float, common: float | None = None, spread: bool = False, ratio: float = 2.0
    ) -> None:
        noise = jumps.noise
        self._jumps, self._splits, self._spread, self._ratio = jumps, _MOST_SPLITS, spread, ratio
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
            whole = self._part(coarse, fine) if coarse != fine else None
            parts = self._split(whole, whole, math.ceil(self._splits / math.log2(self._ratio))) if whole else []
            if self._spread and parts:
                self._known[coarse, fine] = self._log_normals(parts)
            else:
                masses = [(part.log_size, part.log_rate) for part in parts]
                self._known[coarse, fine] = PointMasses(*np.reshape(masses, (-1, 2)).T)
        return self._known[coarse, fine]

    def _part(self, coarse: float, fine: float) -> _Part | None:
        """The point mass that matches two finite moments, or None if there are no jumps."""
        for low, high in (self._orders, self._heavy_orders):
            first, second = self._jumps.moment(low, coarse, fine), self._jumps.moment(high, coarse, fine)
            if 0 < first < math.inf and 0 < second < math.inf:
                log_size = (math.log(second) - math.log(first)) / (high - low)
                return _Part(coarse, fine, low, high, log_size, math.log(first) - low * log_size)
        return None

    def _log_normals(self, parts: list[_Part]) -> PointMasses:
        """For each part, a log-normal law that also has the moment midway between its two orders."""
        moments = [self._jumps.moment((part.low + part.high) / 2, part.coarse, part.fine) for part in parts]
        _, _, low, high, log_size, log_rate = np.transpose(parts)[:, :, None]
        q, middle = (low + high) / 2, np.log(moments)[:, None]
        deviation = np.sqrt(np.maximum(2 * (log_rate + q * log_size - middle), 0.0)) / (q - low)
        log_sizes = log_size + deviation * _NORMAL
        return PointMasses(log_sizes.ravel(), (middle + _LOG_SHARES - q * log_sizes).ravel())

    def _split(self, part: _Part, whole: _Part, splits: int) -> list[_Part]:
        coarse, fine, larger = part.coarse, part.fine, part.log_size - whole.log_size
        share = part.log_rate - whole.log_rate + max(q * larger for q in (self._leading, *self._orders))
        if not splits or share < math.log(_NEGLIGIBLE):
            return [part]
        middle = _between(coarse, fine, self._ratio**2)
        halves = [half for half in (self._part(coarse, middle), self._part(middle, fine)) if half]
        bounded = min(coarse, fine) > 0 and max(coarse, fine) < math.inf
        if len(halves) == 2 and bounded and abs(halves[0].log_size - halves[1].log_size) < math.log(self._ratio):
            return halves
        return [each for half in halves for each in self._split(half, whole, splits - 1)]


def _between(first: float, second: float, factor: float) -> float:
    low, high = sorted((first, second))
    if math.isinf(high):
        return factor * low or 1.0
    return math.sqrt(low) * math.sqrt(high) if low else high / factor

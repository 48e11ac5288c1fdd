"""The expected order of convergence of a grid method, by a scaling argument. See docs/grids.md.

A grid resolves lengths down to ℓ, which is its cell width h or the distance that heat spreads in one step. A jump
within ℓ of the point and ℓ² before it has the probability ℓ^(d+2), and causes an error of about ℓ^(−d). In L^p that
gives the order (d + 2)/p − d. An older jump causes an error of the method's own order, and the lower order wins.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation

OF_STEPS = 2.0  # Euler's order 1, in ℓ
# Below these gaps between the two orders, a logarithm enters the term, and the observed rate lags its limit.
_MEETING, _CLOSE = 0.4, 1.0


@dataclass(frozen=True)
class Orders:
    """The error falls like ℓ^min(`near`, order), to the power `root`. Where the two meet, a logarithm joins in.

    `power` is that of a difference whose mean is taken, or 0 if none is, and `of_cells` the method's order in h.
    The error `settles_early` if its rate is near the limit on coarse grids already, or if finer grids would lose it in
    the sampling error. It is the mean of a function that grows like y^`growth`, of Y itself if it `is_weak`.
    """

    approximation: Approximation
    of_cells: float
    near: float
    power: float
    settles_early: bool
    root: float = 1.0
    growth: float = 0.0
    is_weak: bool = False

    @classmethod
    def of_norm(cls, approximation: Approximation, of_cells: float, p: float) -> "Orders":
        dim = approximation.equation.dim
        near = (dim + 2) / p - dim
        if approximation.has_white_noise and near > 0.5:
            return cls(approximation, of_cells, 0.5, 0.0, True, min(p, 1), p)
        # Old jumps add a large error of the second order, which only an order of at most 1 soon outweighs.
        return cls(approximation, of_cells, near, p, near <= 1, min(p, 1), p)

    @classmethod
    def of_quantile(cls, approximation: Approximation, of_cells: float) -> "Orders":
        if approximation.has_white_noise:
            return cls(approximation, of_cells, 0.5, 0.0, True)
        return cls(approximation, of_cells, math.inf, 0.0, of_cells >= OF_STEPS)

    @classmethod
    def of_mean(cls, approximation: Approximation, growth: float) -> "Orders":
        """For an f that grows like that power. A jump is moved to either side alike, so the first order cancels."""
        dim = approximation.equation.dim
        near = min(dim + 2 - dim * growth, 1.0 if approximation.has_white_noise else math.inf)
        return cls(approximation, OF_STEPS, near, 0.0, near >= OF_STEPS, 1.0, growth, True)

    def length(self, key: str, level: Level) -> float:
        """ℓ as the cells or the steps set it."""
        equation = self.approximation.equation
        if key == "cells":
            return 2 * self.approximation.domain.radius_of(level) / level["cells"]
        return equation.kernel.spread_after(equation.horizon / level["steps"])

    def rate(self, key: str) -> float:
        """The limit rate against the number of cells or of steps."""
        return self.root * min(self.near, self._order(key)) / (1 if key == "cells" else 2)

    def leading(self, key: str) -> float:
        """The rate that may show first, while a slower part with a small constant does not lead yet."""
        return self.root * OF_STEPS / (1 if key == "cells" else 2)

    def term(self, key: str, level: Level) -> float:
        """The expected error due to the cells or the steps, up to a constant."""
        term = self._share(key, level) ** min(self.near, self._order(key))
        if self._gap(key) < _MEETING:
            term *= self._scales(key, level) ** (1 / self.power)
        return term**self.root

    def total(self, terms: Iterable[float]) -> float:
        """The error due to several terms, whose moments add."""
        power = max(self.power, 1.0)
        return sum(term**power for term in terms) ** (1 / power)

    def shortfall(self, key: str, level: Level) -> float:
        """By how much the rate may still lie below its limit at a level, where two orders are close."""
        if not self._gap(key) < _CLOSE:
            return 0.0
        return 2 * self.root / self.power / self._scales(key, level) / (1 if key == "cells" else 2)

    def _order(self, key: str) -> float:
        return self.of_cells if key == "cells" else OF_STEPS

    def _gap(self, key: str) -> float:
        """The power of ℓ by which the near jumps and the old ones differ in the moment."""
        return self.power * abs(self.near - self._order(key)) if self.power else math.inf

    def _share(self, key: str, level: Level) -> float:
        equation = self.approximation.equation
        return self.length(key, level) / (2 * equation.kernel.spread_after(equation.horizon))

    def _scales(self, key: str, level: Level) -> float:
        """About how many scales lie between ℓ and the kernel's spread. Where the orders meet, each adds as much."""
        return 0.5 + math.log1p(1 / self._share(key, level))

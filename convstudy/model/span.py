"""The box in space over which an error is integrated, with a quadrature rule and a spline interpolant on it."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats, Ints

# Knots on each axis, by the number of axes. Each count is odd, so that every second knot makes a grid too.
_KNOTS = {1: 129, 2: 25, 3: 11}


@dataclass(frozen=True, eq=False)
class Span:
    """The box between the corners `low` and `high`. An axis on which they agree is not integrated over."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, places: Floats) -> "Span":
        return cls(places.min(axis=0), places.max(axis=0))

    @property
    def axes(self) -> Ints:
        return np.flatnonzero(self.high > self.low)

    @property
    def volume(self) -> float:
        return float((self.high - self.low)[self.axes].prod())

    def at(self, shares: Floats) -> Floats:
        """The places (..., d) that lie these shares (..., axes) of the way along its axes."""
        places = np.tile(self.low, (*shares.shape[:-1], 1))
        places[..., self.axes] = (1 - shares) * self.low[self.axes] + shares * self.high[self.axes]
        return np.clip(places, self.low, self.high)

    def grid(self, shares: Floats) -> Floats:
        """The places with these shares on every axis, the last running fastest."""
        return self.at(np.array(list(itertools.product(shares, repeat=len(self.axes)))))

    @property
    def landmarks(self) -> Floats:
        """Its corners and its centre."""
        return np.vstack([self.grid(np.array([0.0, 1.0])), self.grid(np.array([0.5]))])

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """The places and weights of Gauss's rule with so many nodes on each axis, crowded towards the edges."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        shares, weights = (1 + np.sin(np.pi / 2 * nodes)) / 2, weights * np.cos(np.pi / 2 * nodes)
        products = functools.reduce(np.multiply.outer, [weights / weights.sum()] * len(self.axes))
        return self.grid(shares), self.volume * products.ravel()

    def __str__(self) -> str:
        sides = (f"[{a:g}, {b:g}]" if a < b else f"{{{a:g}}}" for a, b in zip(self.low, self.high, strict=True))
        return " × ".join(sides)


class Interpolant:
    """A costly function of the place as a cubic spline. `function` takes places (n, d) to values (n, ...)."""

    def __init__(self, span: Span, function: Callable[[Floats], Floats]) -> None:
        count = _KNOTS.get(len(span.axes), 5)
        self._span, self._knots = span, (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        places = span.grid(self._knots)
        values = function(places)
        self._table = values.reshape(*[count] * len(span.axes), *values.shape[1:])
        # Halving the knots' distance divides the error by 16, and by 2 at a kink.
        self.error = np.abs(self(places, step=2) - values).mean(axis=0) / 2

    def __call__(self, places: Floats, step: int = 1) -> Floats:
        from scipy.interpolate import NdBSpline, make_interp_spline

        span, knots = self._span, self._knots[::step]
        table, degree = self._table[(slice(None, None, step),) * len(span.axes)], min(3, len(knots) - 1)
        for axis in range(len(span.axes)):
            spline = make_interp_spline(knots, table, degree, axis=axis)
            table = np.moveaxis(spline.c, 0, axis)
        shares = (places - span.low)[..., span.axes] / (span.high - span.low)[span.axes]
        return np.asarray(NdBSpline((spline.t,) * len(span.axes), table, degree)(shares))

"""The inverse of a tail T(z) = ∫_z^∞ density, as a piecewise polynomial of log z in log T."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from convstudy.numerics.arrays import Floats

SMALLEST = 1e-300
"""Sizes below this count as underflow, and so as no jump."""

POINTS = np.cos(np.linspace(0, np.pi, 17))
"""Chebyshev points from 1 down to −1. They include both ends, so no step in a density can hide beside one."""
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(POINTS, 16))
_TO_TAILS = -chebyshev.chebvander(POINTS, 17) @ chebyshev.chebint(TO_CHEBYSHEV, lbnd=1)
_TO_TAILS[0] = 0.0

Evaluator = Callable[[Floats, Floats, Floats, Floats], Floats]


def panel_points(a: Floats, b: Floats) -> Floats:
    """The Chebyshev points of each panel (a, b), a row each, from b down to a."""
    return (a + b)[:, None] / 2 + (b - a)[:, None] / 2 * POINTS


def evaluate(knots: Floats, nodes: Floats, coefficients: Floats, y: Floats) -> Floats:
    """The piecewise polynomial at y ≥ knots[0]. Piece i starts at knots[i] and is in Newton's form in y − knots[i]."""
    piece = np.maximum(np.searchsorted(knots, y, side="right") - 1, 0)
    return _newton(nodes[piece], coefficients[piece], (y - knots[piece])[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class InverseTail:
    """r ↦ the size z with T(z) = r. Beyond the table the density is continued as a power of z."""

    knots: Floats
    nodes: Floats
    coefficients: Floats
    total: float
    """T at the smallest size in the table."""
    lower: tuple[float, float] | None = None
    """(w, κ) if z·density goes on like w·(z/z₀)^(−κ) below the table's smallest size z₀."""
    upper: float | None = None
    """κ if T goes on like z^(−κ) above the table."""

    def __call__(self, r: Floats, evaluator: Evaluator = evaluate) -> Floats:
        """The sizes for a flat array r > 0; 0 where r exceeds the whole mass or the size underflows."""
        with np.errstate(all="ignore"):
            y = np.log(r)
            inside = np.clip(y, self.knots[0], np.log(self.total))
            s = evaluator(self.knots, self.nodes, self.coefficients, inside)
            if self.upper is not None:
                s = np.minimum(s + np.maximum(inside - y, 0) / self.upper, -np.log(SMALLEST))
            beyond = np.flatnonzero(r > self.total)
            if beyond.size:
                deep = s[beyond] - self._depth(r[beyond] - self.total)
                s[beyond] = np.where(deep >= np.log(SMALLEST), deep, -np.inf)
            return np.exp(s, out=s)

    def _depth(self, mass: Floats) -> Floats:
        """How far below the table, in log z, the tail has grown by `mass`."""
        if self.lower is None:
            return np.full_like(mass, np.inf)
        weight, exponent = self.lower
        if exponent == 0:
            return mass / weight
        return np.log1p(np.maximum(exponent * mass / weight, -1)) / exponent


def tabulate(
    weight: Callable[[Floats], Floats], edges: Floats, above: float, tolerance: float, least: float
) -> InverseTail:
    """Invert T(s) = above + ∫_s^edges[−1] weight, where weight is smooth on each panel and s = log z.

    Panels are halved until the error in s is below `tolerance`, or below what rounding T alone causes.
    Tails below `least` times the total are not resolved.
    """
    a, b = edges[:-1], edges[1:]
    with np.errstate(all="ignore"):
        masses = _partial_masses(weight, a, b)[:, -1]
        tails = above + np.append(np.cumsum(masses[::-1])[::-1], 0.0)
        total, tail = float(tails[0]), tails[1:]
        floor = max(least * total, 1e-280 * min(total, 1.0))
        pieces = []
        while a.size:
            partial = _partial_masses(weight, a, b)
            matters = (partial[:, -1] > 1e-17 * tail) & (tail + partial[:, -1] > floor)
            a, b, tail, partial = a[matters], b[matters], tail[matters], partial[matters]
            base = np.maximum(tail, 1e-20 * floor)
            knots, y, s = np.log(base), np.log1p(partial / base[:, None]), panel_points(a, b)
            nodes, coefficients = y[:, ::2].copy(), _divided_differences(y[:, ::2], s[:, ::2])
            error = np.abs(_newton(nodes, coefficients, y[:, 1::2]) - s[:, 1::2]).max(axis=1)
            rounding = 4e-16 * (1 + np.abs(knots)) / y[:, -1]
            # Where the tail ends at 0, the points leave a gap in log T that no check would see.
            good = (error <= tolerance + np.minimum(rounding, 0.01) * (b - a)) & (np.diff(y).max(axis=1) < 1)
            flat = ~good & ((b - a < tolerance) | (rounding > 1))
            nodes[flat], coefficients[flat] = 0.0, 0.0
            coefficients[flat, 0] = (a + b)[flat] / 2
            done = good | flat
            pieces.append((b[done], knots[done], nodes[done], coefficients[done]))
            a, b, tail, half = a[~done], b[~done], tail[~done], partial[~done, 8]
            middle = (a + b) / 2
            a, b, tail = np.append(a, middle), np.append(middle, b), np.append(tail + half, tail)
    ends, knots, nodes, coefficients = (np.concatenate(column) for column in zip(*pieces, strict=True))
    order = np.argsort(-ends)
    return InverseTail(np.maximum.accumulate(knots[order]), nodes[order], coefficients[order], total)


def _partial_masses(weight: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """∫ weight from each Chebyshev point of a panel up to its end b."""
    # einsum, unlike a BLAS product, rounds alike on any number of threads.
    return np.maximum(np.einsum("pj,ij->pi", weight(panel_points(a, b)), _TO_TAILS), 0) * (b - a)[:, None] / 2


def _divided_differences(nodes: Floats, values: Floats) -> Floats:
    table = values.copy()
    for k in range(1, table.shape[1]):
        table[:, k:] = (table[:, k:] - table[:, k - 1 : -1]) / (nodes[:, k:] - nodes[:, :-k])
    return table


def _newton(nodes: Floats, coefficients: Floats, y: Floats) -> Floats:
    value = coefficients[:, -1:]
    for k in range(coefficients.shape[1] - 2, -1, -1):
        value = coefficients[:, k : k + 1] + (y - nodes[:, k : k + 1]) * value
    return value

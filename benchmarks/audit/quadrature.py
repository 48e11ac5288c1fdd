"""Gauss–Legendre rules, and measures on (0, ∞) that are held in logarithms so that nothing underflows."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

Floats = NDArray[np.float64]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True, eq=False)
class Measure:
    """The masses exp(log_mass) at the values exp(log_value)."""

    log_value: Floats
    log_mass: Floats

    def log_moment(self, q: float) -> float:
        return float(logsumexp(self.log_mass + q * self.log_value)) if self.log_mass.size else -math.inf

    def moment(self, q: float) -> float:
        return math.exp(self.log_moment(q))

    @classmethod
    def joined(cls, parts: Sequence["Measure"]) -> "Measure":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in ("log_value", "log_mass")))

    def times(self, other: "Measure") -> "Measure":
        """The image of the product measure under multiplication."""
        return Measure(*(np.add.outer(vars(self)[name], vars(other)[name]).ravel() for name in vars(self)))

    def coarsened(self, step: float = 0.002) -> "Measure":
        """With the values sorted, and rounded to this step in their logarithm."""
        order = np.argsort(self.log_value)
        steps, starts = np.unique(np.round(self.log_value[order] / step), return_index=True)
        return Measure(step * steps, np.logaddexp.reduceat(self.log_mass[order], starts))

    def merged(self, step: float) -> "Measure":
        """Values whose logarithms lie within the same step as one, at their mean logarithm."""
        kept = np.isfinite(self.log_mass)
        order = np.argsort(self.log_value[kept])
        log_value, log_mass = self.log_value[kept][order], self.log_mass[kept][order]
        _, starts, group = np.unique(np.floor(log_value / step), return_index=True, return_inverse=True)
        total = np.logaddexp.reduceat(log_mass, starts)
        return Measure(np.add.reduceat(log_value * np.exp(log_mass - total[group]), starts), total)

    def tilted(self, q: float) -> tuple[Floats, Floats]:
        """The log values that count in the q-th moment, and their shares of it."""
        log_share = self.log_mass + q * self.log_value - self.log_moment(q)
        counts = log_share > -55
        return self.log_value[counts], np.exp(log_share[counts])


def gauss(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights, four in each panel."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _POINTS)).ravel(), (half * _WEIGHTS).ravel()


def graded(low: float, high: float, breaks: Iterable[float], step: float, depth: float) -> tuple[Floats, Floats]:
    """A rule for log x on low < x < high, whose panels are tiny at each break, then `step` wide, then ever wider.

    If low is 0, it ends `depth` below the first break.
    """
    if not low < high:
        return np.empty(0), np.empty(0)
    offsets = np.concatenate([[0], step * 0.5 ** np.arange(14, 0, -1), np.arange(step, 20, step)])
    offsets = np.append(offsets, np.geomspace(20, depth, 50))
    ends = np.log(sorted({x for x in (low, high, *breaks) if x > 0 and low <= x <= high}))
    edges = [ends[0] - offsets] if low == 0 else []
    for a, b in pairwise(ends):
        near = offsets[offsets < (b - a) / 2]
        edges += [a + near, np.array([(a + b) / 2]), b - near]
    return gauss(np.unique(np.concatenate(edges)))


def stretched(span: Floats, scale: Floats | float, panels: int = 20) -> tuple[Floats, Floats]:
    """For each row a rule on [0, span] that is even in log(1 + x/scale), with the logarithms of its weights."""
    unit, weights = gauss(np.linspace(0, 1, panels + 1))
    length = np.log1p(np.maximum(span, 0) / scale)
    return scale * np.expm1(unit * length), np.log(scale * length * weights) + unit * length

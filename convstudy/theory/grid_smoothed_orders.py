"""The expected orders of a grid method for correlated noise, and its error before they set in. See docs/grids.md.

The jumps within 1/k of a point and 1/k² before it have a probability like k^(−d−2), and cause a response like k^d·q(k).
A grid misses the share f(k) of that, which is 1 beyond the frequencies that it resolves and falls by its order below.
Adding up the scales gives, for the mean of |error|^p,

    ∫ k^(−d−2)·(k^d·q(k))^p·f(k)^p dk/k.

For p = 2 this is the sum over the modes as an integral. It has the logarithms where two orders meet, and the change
from the rate of uncorrelated noise as the grid comes to resolve the correlation length.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.solver.methods.base import GridMethod
from convstudy.theory.grid_orders import OF_STEPS, Orders

_CUTOFFS = {"cells": math.pi, "steps": 1.45}  # k·ℓ where f comes to 1: Nyquist's, and that of Euler's exact f
_SPACING, _BEYOND = 0.02, 6.0  # of log k, and how far past the cutoff and the correlation length it goes


@dataclass(frozen=True)
class SmoothedOrders(Orders):
    """The response enters the integral with the power `growth`, and f with `power`. For a `growth` of 0 only the
    lowest frequency counts, as for a quantile. Cell means are `aliased`: they misplace a jump by about h·q(2π/h).

    If σ varies, a jump does not feel another in the same step. That has a probability like Δt, and so the order
    `of_pairs` in ℓ. White noise has such pairs in every step, with an effect like √Δt.
    """

    aliased: bool = False
    of_pairs: float = math.inf

    @classmethod
    def of(cls, white: Orders, method: GridMethod, at_nodes: bool) -> "SmoothedOrders":
        """From the orders of the same error for uncorrelated noise. `at_nodes` says whether it is read only there."""
        approximation, growth, of_cells = white.approximation, white.growth, method.expected_order or 1.0
        equation: Any = approximation.equation
        dim, smoothness = equation.dim, equation.correlation.smoothness
        if white.is_weak:  # f″ brings the square of the response, which leads unless the response is unbounded
            growth = max(growth, 1e-3) if smoothness < dim else 2.0
        if approximation.has_white_noise:
            growth = max(growth, 2.0)
        power = 1.0 if white.is_weak else growth
        near = (dim + 2 + (smoothness - dim) * growth) / power if growth else math.inf
        aliased = method.reads_nearest_node and at_nodes and not white.is_weak
        if aliased or white.is_weak:
            of_cells = max(of_cells, 2.0)
        of_pairs = math.inf
        if equation.sigma.constant is None and growth and not white.is_weak:
            of_pairs = OF_STEPS / (max(white.growth, 2.0) if approximation.has_white_noise else growth)
        return cls(approximation, of_cells, near, power, False, white.root, growth, white.is_weak, aliased, of_pairs)

    def leading(self, key: str) -> float:
        return max(super().leading(key), self.rate(key))

    def term(self, key: str, level: Level) -> float:
        return sum(self._parts(key, level)) ** (self.root / (self.power or 1.0))

    def shortfall(self, key: str, level: Level) -> float:
        """The model's own on the way from a level half as fine, which allows for its rough constants."""
        ratio = 2.0 if key == "cells" else 4.0
        finer = replace(level, cells=level["cells"] * 2, steps=level["steps"] * 4)
        terms = [sum(self._parts(key, each, 2.0)) for each in (level, finer)]
        slope = self.root / (self.power or 1.0) * math.log(terms[0] / terms[1], ratio)
        return max(0.0, self.rate(key) - slope) if slope < math.inf else 0.0

    def rare_shares(self, level: Level) -> tuple[float, float]:
        """The shares of the moment from jumps that are too recent for the level to resolve, and from pairs of jumps."""
        _, near, pairs = parts = np.sum([self._parts(key, level) for key in _CUTOFFS], axis=0)
        return near / parts.sum(), pairs / parts.sum()

    @cached_property
    def variance(self) -> float:
        """∫∫K², the size to which the mean square of the error is compared."""
        return self._integral(2.0)

    def _order(self, key: str) -> float:
        if key == "steps":
            return min(OF_STEPS, self.of_pairs)
        return min(self.of_cells, 1 + self._correlation.smoothness) if self.aliased else self.of_cells

    @property
    def _correlation(self) -> Any:
        return self.approximation.equation.correlation

    @np.errstate(over="ignore", divide="ignore")
    def _parts(self, key: str, level: Level, coarser: float = 1.0) -> tuple[float, float, float]:
        """The integral below the cutoff and above it, and the part of the pairs."""
        equation, length = self.approximation.equation, coarser * self.length(key, level)
        dim, cutoff, kernel = equation.dim, _CUTOFFS[key] / length, equation.kernel
        width = 2 * self.approximation.domain.radius_of(level)
        lowest = max(math.pi / width / (1 if kernel.is_periodic else 2), 0.7 / kernel.spread_after(equation.horizon))
        if not self.growth:
            return float(self._missed(key, np.array([2 * lowest]), length)[0]), 0.0, 0.0
        # The nodes lie alike about every level's cutoff, so that the rule's error hardly moves a slope.
        first, last = math.log(lowest / cutoff), _BEYOND + max(0.0, -math.log(cutoff * self._correlation.length))
        edges = np.append(first, _SPACING * np.arange(math.floor(first / _SPACING) + 1, last / _SPACING))
        if len(edges) < 2:
            edges = first + np.array([0.0, _SPACING])
        k, weights = cutoff * np.exp((edges[1:] + edges[:-1]) / 2), np.diff(edges)
        q, density = self._correlation.multiplier(k**2), k**dim / (dim * math.pi)  # of the modes in log k
        scales = (density * q) ** self.growth / density / (2 * kernel.spread_after(1.0) ** 2 * k**2)
        missed = scales * self._missed(key, k, length) ** self.power
        beyond = missed[-1] / max(self.near * self.power, 0.01)
        pairs = 0.0
        if key == "steps" and self.of_pairs < math.inf:
            overlap = float(weights @ (density * q**4 * np.exp(-((k * length) ** 2)))) + width**-dim
            chance = (kernel.crossing_time(length) / 2) ** (self.power * self.of_pairs / OF_STEPS)
            pairs = self._feedback * overlap ** (self.power - 1) * chance
        old, near = (float(weights @ (missed * part)) for part in (k < cutoff, k >= cutoff))
        return old + 1e-300, near + beyond, pairs

    def _missed(self, key: str, k: Floats, length: float) -> Floats:
        """f."""
        order = self.of_cells if key == "cells" else OF_STEPS
        squares = 1 / (1 + (_CUTOFFS[key] / length / k) ** (2 * order))
        if key == "cells" and self.aliased:
            q = self._correlation.multiplier
            alias = q(np.array((2 * math.pi / length) ** 2)) / np.maximum(q(k**2), 1e-300)
            squares = np.minimum(squares + (k * length * alias) ** 2 / 12, 1.0)
        return np.sqrt(squares)

    @cached_property
    def _feedback(self) -> float:
        """|σ′(Y0)|^p·m_p·∫∫K^p. The integral is interpolated from the powers 1 and 2, which are known."""
        equation, p = self.approximation.equation, self.power
        y0 = equation.free(np.array([equation.horizon]), np.full((1, equation.dim), self.approximation.domain.centre))
        nudges = 0.1 * (1 + abs(y0[0])) * np.array([-1.0, 0.0, 1.0])
        slope = np.abs(np.diff(equation.sigma(y0 + nudges)) / np.diff(nudges)).mean()
        jumps = self.approximation.jumps
        moment = jumps.moment(p, jumps.nothing, jumps.everything)
        moment = (moment if math.isfinite(moment) else 1.0) + equation.gaussian ** (p / 2)
        return float(slope**p * moment * self._integral(1.0) ** (2 - p) * self.variance ** (p - 1))

    def _integral(self, p: float) -> float:
        equation, domain = self.approximation.equation, self.approximation.domain
        radius = domain.radius_of(Level()) if domain.fixed else math.inf
        return equation.kernel.integral(p, equation.horizon, np.full(equation.dim, domain.centre), 0.0, radius, domain)

"""The density P(ρ) of the isotropic stable law with the Fourier transform e^(−|ξ|^a), as a table, and its powers.

It is the Mellin–Barnes integral

    P(ρ) = 1/(2πi·a·π^(d/2)·ρ^d) ∫ Γ(s/a)·Γ((d − s)/2)/Γ(s/2)·(ρ/2)^s ds   along a line with −a < Re s < d.

The poles at s = −a·k give the power tail, and those at d + 2k the series at 0. For each ρ the line is moved across as
many of them as makes the terms smallest, so that little cancels and the relative error is about 1e-12 everywhere.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from convstudy.model.domain import sphere_area
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import gauss_points

TERMS = 10
_NODES = (1 + chebyshev.chebpts1(TERMS)) / 2
_PROBES = np.array([0.0, 0.37])
_TOLERANCE = 2e-11
_FARTHEST = 32.0  # in a·log ρ. Beyond it the tail's first term is exact in floats


def log_peak(dim: int, order: float) -> float:
    """log P(0)."""
    return math.lgamma(dim / order) + math.log(sphere_area(dim) / order) - dim * math.log(2 * math.pi)


def log_density(dim: int, order: float, log_rho: Floats) -> Floats:
    """log P for order < 2."""
    x = log_rho - math.log(2)
    left = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 33, 41, 50, 60])
    middle = np.linspace(-order, dim, 2 * math.ceil(1 + 2 / math.sqrt(order)) + 1)[1::2]
    lines = [_Line(dim, order, c) for c in (*(-order * (left + 0.5)), *middle, dim + 1.0, dim + 5.0)]
    best, result = np.argmin([line.log_size(x) for line in lines], axis=0), np.empty(len(x))
    for index in np.unique(best):
        result[best == index] = lines[index].log_value(x[best == index])
    return result - dim * log_rho - math.log(order) - dim / 2 * math.log(math.pi)


@dataclass(frozen=True)
class _Line:
    """The integral along Re s = c, with the residues of the poles that it has crossed. x is log(ρ/2)."""

    dim: int
    order: float
    c: float

    def _log_integrand(self, height: Any) -> Any:
        s = self.c + 1j * height
        return special.loggamma(s / self.order) + special.loggamma((self.dim - s) / 2) - special.loggamma(s / 2)

    @functools.cached_property
    def _clearance(self) -> float:
        """The distance to the nearest pole."""
        if self.c < -self.order:
            return self.order / 2
        return 1.0 if self.c > self.dim else min(self.c + self.order, self.dim - self.c)

    @functools.cached_property
    def _residues(self) -> tuple[Any, Floats, Any]:
        """The poles, and the logarithms and signs of their terms at x = 0."""
        d, a = self.dim, self.order
        if self.c > d:
            k = np.arange(math.ceil((self.c - d) / 2))
            sizes = special.gammaln((d + 2 * k) / a) - special.gammaln(d / 2 + k) + math.log(2)
            return d + 2.0 * k, sizes - special.gammaln(k + 1), (-1.0) ** k
        k = np.arange(1, math.ceil(-self.c / a))
        # (−1)^(k + 1)·sin(πak/2), with all its digits near a = 2.
        sines = np.sin(math.pi * k * (2 - a) / 2) if a > 1 else (-1.0) ** (k + 1) * np.sin(math.pi * k * a / 2)
        sizes = special.gammaln((d + a * k) / 2) + special.gammaln(1 + a * k / 2) - special.gammaln(k + 1)
        return -a * k, sizes + np.log(a / math.pi * np.abs(sines) + 1e-300), np.sign(sines)

    def log_size(self, x: Floats) -> Floats:
        """The logarithm of the largest term."""
        poles, sizes, _ = self._residues
        peak = self._log_integrand(self._clearance * 2.0 ** np.arange(-1, 8)).real.max()
        return np.maximum(peak + self.c * x, (sizes + np.outer(x, poles)).max(axis=1, initial=-math.inf))

    def log_value(self, x: Floats) -> Floats:
        """By the trapezoid rule, whose error falls like e^(−2π·clearance/step)."""
        step, count = min(self._clearance, self.order) / 10, 256
        while True:
            heights = step * (np.arange(count) + 0.5)
            logs = self._log_integrand(heights)
            if logs.real[-1] < logs.real.max() - 42:
                break
            count = count * 3 // 2
        peak, unit, (poles, sizes, signs) = logs.real.max(), self.log_size(x), self._residues
        integral = (np.exp(logs.real - peak) * np.cos(logs.imag + np.outer(x, heights))).sum(axis=1) * step / math.pi
        crossed = (signs * np.exp(sizes + np.outer(x, poles) - unit[:, None])).sum(axis=1)
        return unit + np.log(integral * np.exp(peak + self.c * x - unit) + crossed)


@dataclass(frozen=True, eq=False)
class Table:
    """log P on even panels of log ρ from `first` on, each a polynomial in the share of the panel, highest term first.

    Below the panels it is constant, and above them it has the slope −`tail`.
    """

    dim: int
    first: float
    width: float
    tail: float
    coefficients: Floats

    @property
    def last(self) -> float:
        return self.first + self.width * len(self.coefficients)

    def __call__(self, log_rho: Any) -> Floats:
        position = (np.clip(np.nan_to_num(log_rho), self.first, self.last) - self.first) / self.width
        panel = np.minimum(position.astype(np.int64), len(self.coefficients) - 1)
        share, value = position - panel, np.zeros(np.shape(panel))
        for terms in self.coefficients.T:
            value *= share
            value += terms.take(panel)
        return value - self.tail * np.maximum(log_rho - self.last, 0.0)


@functools.lru_cache(maxsize=32)
def table(dim: int, order: float) -> Table:
    """The panels are halved until they are accurate. Near order 2 the Gaussian core meets the tail at a sharp bend."""
    curvature = math.lgamma((dim + 2) / order) - math.lgamma(dim / order)
    first, count = -(32 + curvature) / 2, 128
    to_powers = np.linalg.inv(np.vander(_NODES - 0.5, TERMS))
    shift = np.array([np.pad(np.ravel(np.poly([0.5] * k)), (TERMS - 1 - k, 0)) for k in range(TERMS)][::-1])
    while True:
        width = (_FARTHEST / order - first) / count
        points = first + width * (np.arange(count)[:, None] + np.append(_NODES, _PROBES))
        values = log_density(dim, order, points.ravel()).reshape(points.shape)
        base = values[:, -1:]
        coefficients = np.einsum("nk,kj->nj", np.einsum("nj,kj->nk", values[:, :TERMS] - base, to_powers), shift)
        coefficients[:, -1:] += base
        found = Table(dim, first, width, dim + order, coefficients)
        if np.abs(found(points[:, TERMS:]) - values[:, TERMS:]).max() < _TOLERANCE or count >= 4096:
            return found
        count *= 2


@dataclass(frozen=True, eq=False)
class Powers:
    """The measure P^p on R^d, by the distance. Its masses are shares of e^`log_unit`."""

    table: Table
    p: float

    def _log_weight(self, log_rho: Any) -> Floats:
        return self.p * self.table(log_rho) + self.table.dim * log_rho + math.log(sphere_area(self.table.dim))

    @functools.cached_property
    def _edges(self) -> Floats:
        """The table's, cut so finely that the weight grows by a few factors e at most on each panel."""
        table = self.table
        return np.linspace(table.first, table.last, len(table.coefficients) * math.ceil(table.width) + 1)

    @functools.cached_property
    def log_unit(self) -> float:
        return float(self._log_weight(self._edges).max())

    @property
    def _fall(self) -> float:
        """Far out the weight in log ρ falls at this rate."""
        return self.p * self.table.tail - self.table.dim

    def _weight(self, log_rho: Any) -> Floats:
        return np.exp(self._log_weight(log_rho) - self.log_unit)

    def _panels(self, low: Floats, high: Floats) -> Floats:
        nodes, weights = gauss_points(low, high)
        return (self._weight(nodes) * weights).sum(axis=1)

    @functools.cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """The mass within each edge, and between it and the last."""
        masses = self._panels(self._edges[:-1], self._edges[1:])
        core = self._weight(self._edges[:1]) / self.table.dim
        return np.cumsum(np.append(core, masses)), np.append(np.cumsum(masses[::-1])[::-1], 0.0)

    def _far(self, low: Floats, high: Floats) -> Floats:
        """The mass between two values of log ρ beyond the table."""
        span, fall = np.where(high > low, high - low, 0.0), self._fall
        return np.where(span > 0, self._weight(low) * (-np.expm1(-fall * span) / fall if fall else span), 0.0)

    def _split(self, log_rho: Floats) -> tuple[Floats, Floats]:
        """The mass within ρ, and between it and the last edge, as far as the table goes."""
        edges, (within, beyond) = self._edges, self._sums
        inside, each = np.unique(np.clip(log_rho, edges[0], edges[-1]), return_inverse=True)  # most lie beyond an end
        panel = np.clip(np.searchsorted(edges, inside) - 1, 0, len(edges) - 2)
        core = np.exp(self.table.dim * np.minimum(log_rho - edges[0], 0.0))
        lower, upper = self._panels(edges[panel], inside), self._panels(inside, edges[panel + 1])
        return (within[panel] + lower)[each] * core, (beyond[panel + 1] + upper)[each] + within[0] * (1 - core)

    @np.errstate(all="ignore")
    def between(self, low: Floats, high: Floats) -> Floats:
        """The mass between two values of log ρ, counted from the side on which both terms are small."""
        (low_within, low_beyond), (high_within, high_beyond) = self._split(low), self._split(high)
        mass = np.where(high_within < low_beyond, high_within - low_within, low_beyond - high_beyond)
        return mass.clip(0) + self._far(np.maximum(low, self._edges[-1]), high)

    @functools.cached_property
    def whole(self) -> float:
        return float(self.between(np.array([-math.inf]), np.array([math.inf]))[0])

    @np.errstate(all="ignore")
    def log_quantiles(self, uniforms: Floats) -> Floats:
        """log ρ, by Newton's method from the panel's ends, and by formulas beyond the table."""
        edges, (within, _), mass = self._edges, self._sums, uniforms * self.whole
        panel = np.clip(np.searchsorted(within, mass) - 1, 0, len(edges) - 2)
        log_rho = np.interp(mass, within, edges)
        for _ in range(3):
            excess = within[panel] + self._panels(edges[panel], log_rho) - mass
            log_rho = np.clip(log_rho - np.nan_to_num(excess / self._weight(log_rho)), edges[panel], edges[panel + 1])
        core = edges[0] + np.log(mass / within[0]) / self.table.dim
        far = edges[-1] + np.log(self._weight(edges[-1]) / self._fall / ((1 - uniforms) * self.whole)) / self._fall
        return np.select([mass < within[0], far > edges[-1]], [core, far], log_rho)

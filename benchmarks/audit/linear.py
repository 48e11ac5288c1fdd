"""E|D|^p for σ = y and Y0 = 1, with positive noise and p = 1 or symmetric noise and p = 2.

The terms of Y's chaos expansion are positive in the first case and orthogonal in the second. So
E|D|^p = U_fine − U_coarse, where U = 1 + m_p·∫∫G^p·U over the level's region.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainc, gammaincc, gammaln, hyp1f1, logsumexp
from scipy.stats import binom

from benchmarks.audit.kernels import Kernel
from benchmarks.audit.quadrature import Floats, gauss

# A growth beyond e^1600 overflows, even after a root is taken.
_OVERFLOW = 1600
# Abate and Whitt's inversion of a Laplace transform: its aliasing is e^(−26), and Euler's mean tapers its terms.
_ALIASING = 26
_TERMS = np.arange(41)
_TAPER = (-1.0) ** _TERMS * binom.sf(_TERMS - 21, 20, 0.5) * np.where(_TERMS, 1, 0.5)


@dataclass(frozen=True)
class ChaosExpansion:
    """The coarse level has m_p = `kept`, and the fine one `kept + added`. Each has a duration and a radius."""

    kernel: Kernel
    p: float
    kept: float
    added: float
    durations: tuple[float, float]
    radii: tuple[float, float]

    def log_moment(self) -> float:
        """log(U_fine − U_coarse), or NaN if neither the series nor the grid gives it to 0.5%."""
        if (own := self.kernel.log_gain(self.p, self.kept, self.added, self.durations[0])) is not None:
            return own
        if self.kernel.volume or self._is_wide():
            return self.log_series()
        return self.log_grid() if self.kernel.dim == 1 and len(set(self.durations)) == 1 else math.nan

    def _is_wide(self) -> bool:
        (first, last), (inner, outer), leak = self.durations, self.radii, self.kernel.leak
        if leak(inner, first) > 1e-3:
            return False
        least = self.log_series() + math.log(2e-3)
        if inner < outer and leak(inner, first) > 0:
            everything = replace(self, kept=0.0, added=self.kept, durations=(first, first))
            if math.log(leak(inner, first)) + everything.log_series() > least:
                return False
        if leak(outer, last) <= 1e-3:
            return True
        # Terms that reach back far enough to leave the ball must be too damped to count.
        safe = max(t for t in first * 1.05 ** np.arange(200) if leak(outer, t) <= 1e-3)
        return (
            replace(self, kept=self.kept + self.added, added=0.0, durations=(safe, last)).log_series() < least < np.inf
        )

    @cached_property
    def _rate(self) -> float:
        """Without damping the fine U grows like e^(rate·t) on the whole space."""
        factor, a = self.kernel.whole(self.p)
        with np.errstate(over="ignore"):
            return float(np.power((self.kept + self.added) * factor * math.gamma(a), 1 / a))

    def log_series(self) -> float:
        """On the whole space, with ∫G^p dy = A·lag^(a−1)·e^(−b·lag), the term of order n is
        (m_p·A·Γ(a))^n·∫_0^t lag^(an−1)·e^(−b·lag) d lag/Γ(an).
        """
        (first, last), a, b = self.durations, self.kernel.whole(self.p)[1], self.p * self.kernel.damping
        if self._rate == 0:
            return -math.inf
        if (self._rate - b) * last > _OVERFLOW:
            return math.inf
        peak = self._rate * (last if last < math.inf else first + min(30 / (b - self._rate), 1e5 / b))
        n = np.arange(1, (peak + 12 * math.sqrt(peak) + 40) / a + 10)
        with np.errstate(divide="ignore"):
            early, late = _log_lags(a * n, b, first), _log_lags(a * n, b, last)
            terms = early + np.log(-np.expm1(n * np.log1p(-self.added / (self.kept + self.added))))
            if first < last:
                below = late + np.log(-np.expm1(np.minimum(early - late, 0)))
                above = np.log(np.maximum(gammaincc(a * n, b * first) - gammaincc(a * n, b * last), 0))
                terms = np.logaddexp(terms, np.where(a * n < b * first, above - a * n * math.log(b), below))
        return float(logsumexp(terms + a * n * math.log(self._rate)))

    def log_grid(self) -> float:
        """In d = 1, on ever more cells, with Richardson's extrapolation of the errors of order 2 and 3."""
        values = [self._log_on_cells(cells) for cells in (4, 8, 16)]
        for cells in (32, 64, 128):
            values.append(self._log_on_cells(cells))
            if not np.isfinite(values[-4:]).all():
                continue
            once = values[-3:] + np.diff(values[-4:]) / 3
            before, twice = once[1:] + np.diff(once) / 7
            # What is left after a step is about a tenth of that step.
            if abs(twice - before) < (0.005 if cells < 128 else 0.03) * self.p:
                return float(twice)
        return math.inf if min(values[-2:]) > 720 * self.p else math.nan

    @cached_property
    def _outer(self) -> float:
        """A finite radius that is as good as the fine one."""
        t, inner = self.durations[0], self.radii[0]
        margins = self.kernel.width(t) * 2.0 ** np.arange(18)
        enough = next((margin for margin in margins if self.kernel.leak(margin, t) < 1e-6), 1e5 * inner + margins[-1])
        return min(self.radii[1], inner + enough)

    @cached_property
    def _tails(self) -> tuple[Floats, Floats, Floats]:
        """Lags, distances x, and ∫_x^∞ G^p dy·d lag on them. Lags beyond the duration have no effect."""
        t = self.durations[0]
        roots = np.concatenate([[0], np.geomspace(1e-9, 1e-3, 20)[:-1], np.geomspace(1e-3, 0.1, 140)[:-1]])
        root, weights = gauss(np.append(roots, np.linspace(0.1, 1.2, 111)))  # in √lag, which removes a singularity
        lag, weights = t * root**2, 2 * t * root * weights
        # A Gaussian tail needs even steps, and a singularity and a power tail need geometric ones.
        near, far = (
            np.geomspace(1e-6, 0.5, 200),
            np.geomspace(10, max(20, 2 * self._outer / self.kernel.spread(t)), 300),
        )
        x = self.kernel.spread(t) * np.concatenate([[0], near[:-1], np.linspace(0.5, 10, 400)[:-1], far])
        weights = weights * np.exp(-self.p * self.kernel.damping * lag)
        return lag, x, self.kernel.beyond(self.p, lag, x[:, None]) * weights

    def _transfer(self, edges: Floats, s: np.ndarray) -> np.ndarray:
        """∫e^(−s·lag)·∫G^p over each cell and its mirror image, seen from the origin and from each cell's middle."""
        lag, x, tails = self._tails
        waves = np.exp(-np.outer(lag, s))
        tail = CubicSpline(x, (tails @ waves.view(float)).view(waves.dtype))
        places = np.append(0, edges[:-1] + np.diff(edges) / 2)[:, None]
        right = np.sign(edges - places + 1e-300)[..., None]
        own = np.diff(right, axis=1) * tail(0.0)
        return np.moveaxis(own - np.diff(right * tail(np.abs(edges - places)) + tail(edges + places), axis=1), -1, 0)

    def _log_on_cells(self, cells: int) -> float:
        """The Laplace transform in time of W = U_fine − U_coarse, constant on each cell, and then its inverse.

        W = m_coarse·K_coarse·W + (m_fine·K_fine − m_coarse·K_coarse)·U_fine, in which nothing cancels.
        """
        t, inner, fine = self.durations[0], self.radii[0], self.kept + self.added
        unit, spread = (1 - np.cos(np.linspace(0, math.pi, cells + 1))) / 2, self.kernel.spread(t)
        edges = inner * unit
        if inner < self._outer:
            edges = np.append(edges, inner + spread * np.sinh(unit[1:] * math.asinh((self._outer - inner) / spread)))
        identity = np.eye(len(edges) - 1)
        # U grows slower than e^(st) just if its transform is positive at s.
        low, growth = 0.0, min(max(self._rate - self.p * self.kernel.damping, 0.0), _OVERFLOW / t)
        while (growth - low) * t > 0.5:
            middle = (low + growth) / 2
            transform = np.linalg.solve(
                identity - fine * self._transfer(edges, np.array([middle]))[0, 1:], np.ones(len(identity))
            )
            low, growth = (low, middle) if transform.min() > 0 else (middle, growth)
        if growth * t > _OVERFLOW - 1:
            return math.inf
        return log_gap(partial(self._transfer, edges), self.kept, self.added, cells, growth, t)


def log_gap(
    transform: Callable[[np.ndarray], np.ndarray], kept: float, added: float, count: int, growth: float, t: float
) -> float:
    """log(U_fine − U_coarse) at t, for a U that grows no faster than e^(growth·t).

    `transform(s)` is K's Laplace transform on some nodes, seen from the observed place and then from each node. The
    coarse level has the first `count` nodes.
    """
    s, fine = growth + (_ALIASING / 2 + 1j * math.pi * _TERMS) / t, kept + added
    transfer = transform(s)
    inside = np.arange(transfer.shape[2]) < count
    u = np.linalg.solve(np.eye(len(inside)) - fine * transfer[:, 1:], np.ones((len(inside), 1)) / s[:, None, None])
    source = transfer @ (np.where(inside, added, fine)[:, None] * u)
    within = kept * transfer[:, : count + 1, :count]
    w = np.linalg.solve(np.eye(count) - within[:, 1:], source[:, 1 : count + 1])
    value = float(_TAPER @ (source[:, :1] + within[:, :1] @ w).real.ravel()) / t
    return math.log(value) + growth * t + _ALIASING / 2 if value > 0 else math.nan


def _log_lags(order: Floats, b: float, t: float) -> Floats:
    """log ∫_0^t lag^(order−1)·e^(−b·lag) d lag/Γ(order)."""
    large, result = order > b * t, np.empty(len(order))
    k = order[large]
    result[large] = k * math.log(t) - b * t - gammaln(k + 1) + np.log(hyp1f1(1, k + 1, b * t))
    k = order[~large]
    result[~large] = np.log(gammainc(k, b * t)) - k * np.log(b)
    return result

"""The kernel without space, and the fractional heat kernel as a mixture of heat kernels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from benchmarks.audit.kernels import Cauchy, Kernel, in_units
from benchmarks.audit.quadrature import Floats, Measure, gauss, stretched


@dataclass(frozen=True, kw_only=True)
class Fractional(Kernel):
    """lag^(H − ½)/Γ(H + ½)."""

    hurst: float
    volume = 1.0

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        return (self.hurst - 0.5) * log_lag - math.lgamma(self.hurst + 0.5), np.zeros((1, 1))

    def whole(self, p: float) -> tuple[float, float]:
        return math.gamma(self.hurst + 0.5) ** -p, 1 + p * (self.hurst - 0.5)


@dataclass(frozen=True, kw_only=True)
class FractionalHeat(Cauchy):
    """w^(−d)·P(r/w) with the width w = (κ·lag)^(1/order), on the nodes r = w·sinh y."""

    order: float

    def width(self, lag: float) -> float:
        return (self.pace * lag) ** (1 / self.order)

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        d, log_width = self.dim, (math.log(self.pace) + log_lag) / self.order
        near, far = np.arcsinh(in_units(inner, log_width)), np.arcsinh(in_units(outer, log_width))
        offset, log_dy = stretched(np.minimum(far - near, 100), 0.05)
        y = np.maximum(near + offset, 1e-300)
        log_rho = np.log(np.sinh(y))
        log_ring = math.log(self.sphere) + d * log_width + (d - 1) * log_rho + np.log(np.cosh(y))
        return self._log_density(log_rho) - d * log_width, log_ring + log_dy

    def _log_density(self, log_rho: Floats) -> Floats:
        spline = _log_profile(self.dim, self.order)
        return spline(np.clip(log_rho, *spline.x[[0, -1]])) - (self.dim + self.order) * (log_rho - spline.x[-1]).clip(0)

    def _log_beyond(self, p: float) -> tuple[Floats, Floats]:
        """log ρ, and the logarithm of ∫P^p over the distances beyond ρ."""
        log_rho = np.linspace(-30, 150, 18001)
        weight = self.sphere * np.exp(p * self._log_density(log_rho) + self.dim * log_rho)
        return log_rho, np.log(cumulative_simpson(weight[::-1], dx=0.01, initial=1e-300)[::-1])

    def beyond(self, p: float, lag: Floats, x: Floats) -> Floats:
        width = (self.pace * lag) ** (1 / self.order)
        return width ** (1 - p) * np.exp(np.interp(np.log(x / width + 1e-300), *self._log_beyond(p))) / 2

    def whole(self, p: float) -> tuple[float, float]:
        power = self.dim * (1 - p) / self.order
        return math.exp(self._log_beyond(p)[1][0]) * self.pace**power, 1 + power


@lru_cache(maxsize=8)
def _log_profile(dim: int, order: float) -> CubicSpline:
    """P is the heat kernel at a stable time, which Kanter's formula gives from an angle and an exponential."""
    beta = order / 2
    log_gap, weights = gauss(np.append(np.linspace(-30, -3, 500)[:-1], np.linspace(-3, 0, 100)))
    gap = math.pi * np.exp(log_gap)  # π less the angle
    angle = math.pi - gap
    log_a = beta * np.log(np.sin(beta * angle)) + (1 - beta) * np.log(np.sin((1 - beta) * angle)) - np.log(np.sin(gap))
    log_e, of_e = gauss(np.linspace(-25, 4.5, 100))
    times = Measure(log_a / beta, np.log(weights) + log_gap).times(
        Measure(-(1 - beta) / beta * log_e, np.log(of_e) + log_e - np.exp(log_e))
    )
    times, log_rho = times.coarsened(), np.linspace(-12, 16 / order, 500)
    log_peaks = times.log_mass - dim / 2 * (math.log(4 * math.pi) + times.log_value)
    return CubicSpline(log_rho, [logsumexp(log_peaks - np.exp(2 * each - times.log_value) / 4) for each in log_rho])

"""The kernels, each as e^(−damping·lag) times a function of the lag and the distance r."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import erfc, gammaincc

from benchmarks.audit.quadrature import Floats, Measure, graded, stretched


@dataclass(frozen=True)
class Kernel(ABC):
    """`pace` is the diffusivity or the speed. Methods other than `spread` and `law` leave the damping out."""

    dim: int
    pace: float
    damping: float = 0.0

    @property
    def sphere(self) -> float:
        return 2 * math.pi ** (self.dim / 2) / math.gamma(self.dim / 2)

    @property
    def volume(self) -> float | None:
        """That of its space, unless a level has a radius."""
        return None

    @property
    def decay(self) -> float:
        """The rate at which ∫G dy falls in the end."""
        return self.damping

    def log_gain(self, p: float, kept: float, added: float, duration: float) -> float | None:
        """`ChaosExpansion.log_moment`, for a kernel whose expansion is not that on all of space."""
        return None

    def width(self, lag: float) -> float:
        """How far G reaches at that lag."""
        return self.pace * lag

    def spread(self, duration: float) -> float:
        """How far G reaches before the time is up or the damping has taken it."""
        return self.width(min(duration, 1 / self.damping) if self.damping else duration)

    @abstractmethod
    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        """log G and log dy on a rule for inner < r < outer, with a row for each lag."""

    def beyond(self, p: float, lag: Floats, x: Floats) -> Floats:
        """∫_x^∞ G^p dy for x ≥ 0, in d = 1."""
        raise NotImplementedError

    def whole(self, p: float) -> tuple[float, float]:
        """A and a in ∫G^p dy = A·lag^(a − 1), for p = 1 or 2."""
        raise NotImplementedError

    def leak(self, radius: float, duration: float) -> float:
        """A bound on the chance that a random walk with steps ∝ G or G² leaves the ball within the duration."""
        return float(radius < math.inf)

    @lru_cache(maxsize=32)  # noqa: B019  (kernels are a few numbers, and the cache is bounded)
    def law(self, first: float, last: float, inner: float, outer: float) -> Measure:
        """The image under G of Lebesgue measure on first < lag < last, inner < r < outer.

        Lags go down to e^(−1500), since at 99% of the critical p the integral of G^p converges like lag^0.015.
        """
        if self.damping > 0:
            last = min(last, first + 1000 / self.damping)
        log_lag, weights = graded(first, last, (inner / self.pace, outer / self.pace), 0.1, 1500)
        log_lag = log_lag[:, None]
        with np.errstate(divide="ignore"):
            log_g, log_dy = self.rings(log_lag, inner, outer)
        log_g, log_mass = np.broadcast_arrays(
            log_g - self.damping * np.exp(log_lag), log_dy + log_lag + np.log(weights)[:, None]
        )
        return Measure(log_g[log_mass > -np.inf], log_mass[log_mass > -np.inf])

    def _gaussian_rings(self, log_width: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        """`rings` for exp(−r²/width²)."""
        near, far = in_units(inner, log_width), in_units(outer, log_width)
        offset, log_ds = stretched(np.minimum(far - near, 130 / (np.sqrt(near**2 + 130) + near)), 1 / (1 + 2 * near))
        s = np.maximum(near + offset, 1e-300)
        return -(s**2), math.log(self.sphere) + self.dim * log_width + (self.dim - 1) * np.log(s) + log_ds


def in_units(radius: float, log_unit: Floats) -> Floats:
    """radius/unit, but at most e^150."""
    return np.exp(np.minimum(np.log(radius) - log_unit, 150))


class Heat(Kernel):
    """(4πκ·lag)^(−d/2)·exp(−r²/(4κ·lag))."""

    def width(self, lag: float) -> float:
        return math.sqrt(self.pace * lag)

    def at(self, lag: Floats, x: Floats) -> Floats:
        return np.exp(-(x**2) / (4 * self.pace * lag)) / (4 * math.pi * self.pace * lag) ** (self.dim / 2)

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        log_width = (math.log(4 * self.pace) + log_lag) / 2
        log_g, log_dy = self._gaussian_rings(log_width, inner, outer)
        return log_g - self.dim * (log_width + math.log(math.pi) / 2), log_dy

    def beyond(self, p: float, lag: Floats, x: Floats) -> Floats:
        factor, a = self.whole(p)
        return factor * lag ** (a - 1) * erfc(x * np.sqrt(p / (4 * self.pace * lag))) / 2

    def whole(self, p: float) -> tuple[float, float]:
        power = self.dim * (1 - p) / 2
        return (4 * math.pi * self.pace) ** power * p ** (-self.dim / 2), 1 + power

    def leak(self, radius: float, duration: float) -> float:
        """Lévy's inequality for Brownian motion."""
        return 2 * float(gammaincc(self.dim / 2, radius**2 / (4 * self.pace * duration))) if radius < math.inf else 0.0


class Bump(Kernel):
    """exp(−r²/pace²)."""

    def width(self, lag: float) -> float:
        return self.pace

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        return self._gaussian_rings(np.full((1, 1), math.log(self.pace)), inner, outer)

    def beyond(self, p: float, lag: Floats, x: Floats) -> Floats:
        return self.whole(p)[0] * erfc(x * math.sqrt(p) / self.pace) / 2 * np.ones_like(lag)

    def whole(self, p: float) -> tuple[float, float]:
        return (self.pace * math.sqrt(math.pi / p)) ** self.dim, 1.0


class Cauchy(Kernel):
    """c_d·κ·lag/(κ²·lag² + r²)^((d+1)/2), which with r = κ·lag·sinh y is c_d·(κ·lag)^(−d)·(cosh y)^(−d−1)."""

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        d, log_width = self.dim, math.log(self.pace) + log_lag
        near, far = np.arcsinh(in_units(inner, log_width)), np.arcsinh(in_units(outer, log_width))
        offset, log_dy = stretched(np.minimum(far - near, 60), 1.0)
        y = np.maximum(near + offset, 1e-300)
        log_cosh, log_constant = np.log(np.cosh(y)), math.lgamma((d + 1) / 2) - (d + 1) / 2 * math.log(math.pi)
        log_ring = math.log(self.sphere) + d * log_width + (d - 1) * np.log(np.sinh(y)) + log_cosh
        return log_constant - d * log_width - (d + 1) * log_cosh, log_ring + log_dy

    def beyond(self, p: float, lag: Floats, x: Floats) -> Floats:
        """For p = 1, since G² is not integrable."""
        return np.arctan2(self.pace * lag, x) / math.pi

    def whole(self, p: float) -> tuple[float, float]:
        return 1.0, 1.0


@dataclass(frozen=True)
class Cone(Kernel):
    """`height` on r ≤ c·lag: the ambit kernel, and with the height 1/(2c) the wave kernel in d = 1."""

    height: float = 1.0

    def at(self, lag: Floats, x: Floats) -> Floats:
        return self.height * (np.abs(x) <= self.pace * lag)

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        d, log_width = self.dim, math.log(self.pace) + log_lag
        near, far = (np.minimum(in_units(radius, log_width), 1) for radius in (inner, outer))
        return np.full((1, 1), math.log(self.height)), d * log_width + np.log(self.sphere / d * (far**d - near**d))

    def beyond(self, p: float, lag: Floats, x: Floats) -> Floats:
        return self.height**p * np.maximum(self.pace * lag - x, 0)

    def whole(self, p: float) -> tuple[float, float]:
        return self.height**p * self.sphere / self.dim * self.pace**self.dim, self.dim + 1.0

    def leak(self, radius: float, duration: float) -> float:
        return float(radius < self.pace * duration)


class PlaneWave(Cone):
    """1/(2πc·√(c²·lag² − r²)), which with 1 − r²/(c·lag)² = e^(−2y) is e^y/(2πc²·lag)."""

    def rings(self, log_lag: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        log_width = math.log(self.pace) + log_lag
        shares = (np.minimum(in_units(radius, log_width), 1) for radius in (inner, outer))
        near, far = (np.minimum(-np.log1p(-(share**2)) / 2, 1000) for share in shares)
        offset, log_dy = stretched(far - near, 1.0)
        y = near + offset
        return y - log_width - math.log(2 * math.pi * self.pace), math.log(2 * math.pi) + 2 * (log_width - y) + log_dy

    def whole(self, p: float) -> tuple[float, float]:
        return 1.0, 2.0

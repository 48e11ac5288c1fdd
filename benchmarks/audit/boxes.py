"""The heat and wave kernels on the box [0, length]^d, seen from one place."""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.optimize import brentq

from benchmarks.audit.kernels import Cone, Heat
from benchmarks.audit.linear import inverse_laplace
from benchmarks.audit.quadrature import Floats, Measure, gauss, graded

_SIGNS = {"dirichlet": -1, "neumann": 1, "periodic": 0}


@dataclass(frozen=True)
class Box:
    boundary: str
    length: float
    place: tuple[float, ...]

    @property
    def volume(self) -> float:
        return self.length ** len(self.place)

    def images(self, y: Floats, count: int) -> list[tuple[int, Floats]]:
        """The signs and places of the images of y along one axis."""
        sign = _SIGNS[self.boundary]
        shifts = (1 + abs(sign)) * self.length * np.arange(-count, count + 1)
        return [(1, y + shift) for shift in shifts] + [(sign, shift - y) for shift in shifts if sign]


@dataclass(frozen=True, kw_only=True)
class BoxHeat(Heat):
    box: Box

    @property
    def volume(self) -> float:
        return self.box.volume

    @property
    def _loss(self) -> float:
        return (self.box.boundary == "dirichlet") * self.pace * (math.pi / self.box.length) ** 2

    @property
    def decay(self) -> float:
        return self.damping + self.dim * self._loss

    def _along(self, lag: float, x: float) -> Measure:
        """The image of dy under one axis's factor of G."""
        box, width = self.box, math.sqrt(4 * self.pace * lag)
        x = box.length / 2 if box.boundary == "periodic" else x
        unit, weights = gauss(np.linspace(0, 1, 6))
        left, right = (min(room, 9 * width) for room in (x, box.length - x))
        y, weights = np.append(x - left * unit, x + right * unit), np.append(left * weights, right * weights)
        if self._loss * lag > 10:  # the images would cancel, and the second mode is gone
            values = 2 / box.length * math.sin(math.pi * x / box.length) * np.sin(math.pi * y / box.length)
            return Measure(np.log(values) - self._loss * lag, np.log(weights))
        if width > 4 * box.length:
            return Measure(np.full(1, -math.log(box.length)), np.full(1, math.log(box.length)))
        values = sum(sign * np.exp(-(((x - image) / width) ** 2)) for sign, image in box.images(y, 25))
        return Measure(np.log(values / width / math.sqrt(math.pi)), np.log(weights))

    @property
    def _unfelt(self) -> float:
        """Up to this lag the walls are not felt."""
        return min(min(x, self.box.length - x) for x in self.box.place) ** 2 / (300 * self.pace)

    def _lags(self, first: float, last: float) -> tuple[Floats, Floats]:
        """A rule that follows a power of the lag, and the decay."""
        last = min(last, first + 120 / self.decay) if self.decay > 0 else last
        return gauss(np.union1d(np.geomspace(first, last, 25), np.linspace(first, last, 25)))

    @lru_cache(maxsize=32)  # noqa: B019
    def law(self, first: float, last: float, inner: float, outer: float) -> Measure:
        early, parts = min(self._unfelt, last), []
        if first < early:
            parts.append(Heat(self.dim, self.pace, self.damping).law(first, early, 0.0, math.inf))
        if early < last:
            for lag, weight in zip(*self._lags(max(first, early), last), strict=True):
                own = Measure(np.full(1, -self.damping * lag), np.log([weight]))
                parts.append(reduce(Measure.times, (self._along(lag, x) for x in self.box.place), own).coarsened())
        return Measure.joined(parts)

    def log_gain(self, p: float, kept: float, band: float, duration: float) -> float:
        """For p = 1, U = 1 + ∫m·e^(m·lag)·∫G dy dlag. For p = 2 on a circle, ∫G² dy has a known Laplace transform."""
        fine = kept + band
        if (fine - self.decay) * duration > 700 and p == 1:
            return math.inf
        if p == 1:
            log_lag, weights = graded(0.0, duration, (), 0.1, 40)
            lag = np.exp(log_lag)
            log_mass = [sum(self._along(each, x).log_moment(1) for x in self.box.place) for each in lag]
            growth = np.exp((fine - self.damping) * lag + log_mass) * (band - kept * np.expm1(-band * lag))
            return math.log(growth @ (lag * weights))

        def square(s: np.ndarray) -> np.ndarray:
            root = np.sqrt(8 * self.pace * (s + 2 * self.damping))
            return 1 / (root * np.tanh(self.box.length * root / (8 * self.pace)))

        def excess(s: float) -> float:
            return float(fine * square(np.array(s)) - 1)

        if excess(1400 / duration) > 0:
            return math.inf
        growth = brentq(excess, 1e-9 / duration, 1400 / duration) if excess(1e-9 / duration) > 0 else 0.0
        return inverse_laplace(
            lambda s: band * square(s) / (s * (1 - fine * square(s)) * (1 - kept * square(s))), growth, duration
        )


@dataclass(frozen=True, kw_only=True)
class BoxWave(Cone):
    """Walls that lose nothing leave ∫G dy, and so the chains for p = 1, as they are on the line."""

    box: Box

    @property
    def volume(self) -> float:
        return self.box.volume

    @lru_cache(maxsize=32)  # noqa: B019
    def law(self, first: float, last: float, inner: float, outer: float) -> Measure:
        """At each y, G steps up or down whenever an image arrives."""
        box, (x,) = self.box, self.box.place
        y = box.length * (np.arange(4000) + 0.5) / 4000
        signs, images = zip(*box.images(y, math.ceil(self.pace * last / box.length) + 1), strict=True)
        arrivals = np.abs(x - np.array(images)) / self.pace
        counts = np.abs(np.cumsum(np.array(signs)[arrivals.argsort(axis=0)], axis=0))
        spans = np.diff(np.sort(arrivals, axis=0).clip(first, last), axis=0, append=last)
        volumes = np.bincount(counts.ravel(), spans.ravel())[1:] * box.length / len(y)
        (found,) = np.nonzero(volumes)
        return Measure(np.log(self.height * (found + 1)), np.log(volumes[found]))

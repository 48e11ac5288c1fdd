"""The heat and wave kernels on the box [0, length]^d, seen from one place."""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import logsumexp

from benchmarks.audit.kernels import Cone, Heat
from benchmarks.audit.linear import log_gap
from benchmarks.audit.quadrature import Floats, Measure, gauss

_FASTEST = 70  # the logarithm of the largest growth that the spline resolves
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

    def modes(self, count: int, x: Floats) -> tuple[Floats, Floats]:
        """The wave numbers of an axis's first orthonormal eigenfunctions, and their values with a row for each x."""
        k = np.arange(count)
        kinds = {"dirichlet": (k + 1, True), "neumann": (k, False), "periodic": (k + k % 2, k % 2)}
        number, sine = kinds[self.boundary]
        waves = math.pi * number / self.length
        return waves, np.cos(np.outer(x, waves) - sine * math.pi / 2) * np.sqrt(np.where(number, 2, 1) / self.length)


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

    def _nodes(self, lag: Floats, x: float) -> tuple[Floats, Floats, Floats]:
        """Along one axis, with a row for each lag: places y, and the logarithms of G's factor there and of dy."""
        box, width = self.box, np.sqrt(4 * self.pace * lag)[:, None]
        unit, weights = gauss(np.linspace(0, 1, 6))
        left, right = (np.minimum(room, 9 * width) for room in (x, box.length - x))
        if box.boundary == "periodic":
            left = right = np.minimum(box.length / 2, 9 * width)
        y, dy = np.hstack([x - left * unit, x + right * unit]), np.hstack([left * weights, right * weights])
        images = box.images(y, min(25, math.ceil(6 * width.max() / box.length) + 1))
        values = (
            sum(sign * np.exp(-(((x - image) / width) ** 2)) for sign, image in images) / width / math.sqrt(math.pi)
        )
        # At long lags the images would cancel, and only the first mode is left.
        mode = 2 * math.sin(math.pi * x / box.length) * np.sin(math.pi * y / box.length) if self._loss else 1.0
        with np.errstate(divide="ignore"):
            log_g, log_mode = (
                np.log(np.maximum(values, 0)),
                np.log(np.abs(mode) / box.length) - self._loss * lag[:, None],
            )
            return y % box.length, np.where(width > 2 * box.length, log_mode, log_g), np.log(dy)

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
            lag, weights = self._lags(max(first, early), last)
            axes = [self._nodes(lag, x)[1:] for x in self.box.place]
            for k in range(len(lag)):
                own = Measure(np.full(1, -self.damping * lag[k]), np.log([weights[k]]))
                factors = (Measure(log_g[k], log_dy[k]).coarsened(1e-4) for log_g, log_dy in axes)
                parts.append(reduce(Measure.times, factors, own).coarsened())
        return Measure.joined(parts)

    def log_gain(self, p: float, kept: float, added: float, duration: float) -> float:
        """For p = 1, U = 1 + ∫m·e^(m·lag)·∫G dy dlag."""
        fine = kept + added
        if p == 2:
            return self._log_gain_of_squares(kept, added, duration)
        if (fine - self.decay) * duration > 700:
            return math.inf
        lag, weights = gauss(duration * np.union1d(np.linspace(0, 1, 100), np.geomspace(1e-12, 1, 60)))
        log_mass = sum(logsumexp(np.add(*self._nodes(lag, x)[1:]), axis=1) for x in self.box.place)
        growth = np.exp((fine - self.damping) * lag + log_mass) * (added - kept * np.expm1(-added * lag))
        return math.log(growth @ weights)

    @lru_cache(maxsize=2)  # noqa: B019
    def _squares(self, duration: float) -> tuple[Floats, Floats]:
        """Lags, and ∫G²·U dy·dlag in d = 1, by U's values at the knots of a spline. It is seen from x and each knot."""
        root, weights = gauss(np.union1d(np.geomspace(1e-5, 0.1, 30), np.linspace(0, 1.2, 121)))
        lag, knots = duration * root**2, self.box.length * (1 - np.cos(np.linspace(0, math.pi, 33))) / 2
        basis, rows = CubicSpline(knots, np.eye(len(knots))), []
        for x in (*self.box.place, *knots):
            y, log_g, log_dy = self._nodes(lag, x)
            rows.append(np.einsum("ly,lyk->lk", np.exp(2 * log_g + log_dy), basis(y)))
        return lag, np.array(rows) * (2 * duration * root * weights * np.exp(-2 * self.damping * lag))[:, None]

    def _log_gain_of_squares(self, kept: float, added: float, duration: float) -> float:
        """From the Laplace transform in time of W = U_fine − U_coarse = m_coarse·K·W + added·K·U_fine."""
        (lag, rows), fine = self._squares(duration), kept + added

        def excess(s: float) -> float:
            return fine * np.linalg.eigvals(np.exp(-s * lag) @ rows[1:]).real.max() - 1

        def transform(s: np.ndarray) -> np.ndarray:
            return np.moveaxis(np.exp(-np.outer(s, lag)) @ rows, 1, 0)

        if excess(_FASTEST / duration) > 0:
            return math.nan
        growth = brentq(excess, 0, _FASTEST / duration) if excess(0) > 0 else 0.0
        return log_gap(transform, kept, added, rows.shape[2], growth, duration)


@dataclass(frozen=True, kw_only=True)
class BoxWave(Cone):
    """Walls that lose nothing leave ∫G dy, and so the expansion for p = 1, as they are on the line."""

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

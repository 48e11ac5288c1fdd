"""The heat equation with correlated noise, in d = 1 and 2: the response K = G∗φ to a jump, and moments for σ = y."""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.special import gammainc, logsumexp

from benchmarks.audit.boxes import Box, BoxHeat
from benchmarks.audit.kernels import Heat
from benchmarks.audit.quadrature import Floats, Measure, gauss, stretched


@dataclass(frozen=True)
class Profile:
    """Matérn's φ, or without an `order` the Gaussian one."""

    length: float
    order: float | None = None

    @property
    def text(self) -> str:
        """What a user would type."""
        if self.order is None:
            return f"cs.GaussianCorrelation({self.length})"
        return f"cs.MaternCorrelation({self.length}, {self.order})"

    @property
    def reach(self) -> float:
        """φ is negligible at seven times this distance."""
        return self.length * math.sqrt(0.5 if self.order is None else 1 + self.order / 2)

    def critical_p(self, dim: int) -> float:
        """An unbounded K is like (lag + r²)^((order − d)/2)."""
        return (dim + 2) / (dim - self.order) if self.order and self.order < dim else math.inf

    def multiplier(self, squares: Floats) -> Floats:
        scaled = self.length**2 * squares
        return np.exp(-scaled / 2) if self.order is None else (1 + scaled) ** (-self.order / 2)

    def spreads(self, own: float) -> tuple[Floats, Floats]:
        """Values a and their weights, with e^(−own·k²)·q(k) = Σ weight·e^(−a·k²), by Euler's integral for Γ."""
        if self.order is None:
            return np.array([own + self.length**2 / 2]), np.ones(1)
        shape, least = self.order / 2, min(math.log(1e-4 * own / self.length**2), -4)
        log_u, weights = gauss(np.append(np.linspace(least, -1, math.ceil(-least / 2)), np.arange(-0.3, 5.5, 0.7)))
        weights = weights * np.exp(shape * log_u - np.exp(log_u) - math.lgamma(shape))
        return own + self.length**2 * np.append(0, np.exp(log_u)), np.append(gammainc(shape, math.exp(least)), weights)


@dataclass(frozen=True, kw_only=True)
class CorrelatedHeat(Heat):
    """`law` is that of K, for p up to 90% of the critical one. `at` remains G, which carries the initial value."""

    profile: Profile

    def width(self, lag: float) -> float:
        return math.hypot(math.sqrt(self.pace * lag), self.profile.reach)

    @lru_cache(maxsize=32)  # noqa: B019
    def law(self, first: float, last: float, inner: float, outer: float) -> Measure:
        last = min(last, first + 120 / self.decay) if self.decay > 0 else last
        # A high power of a damped K falls within a small part of the range.
        edges = first + (last - first) * np.union1d(np.linspace(0, 1, 9), 0.6 ** np.arange(5, 13))
        if not first:
            smooth = min(last, self.profile.length**2 / self.pace)
            early = smooth * np.exp(-np.arange(2, 12 if self.profile.critical_p(self.dim) > 20 else 60, 2))
            edges = reduce(np.union1d, [edges, early, np.geomspace(smooth, last, 8)])
        parts = []
        for lag, weight in zip(*gauss(edges), strict=True):
            spreads, shares = self.profile.spreads(self.pace * lag)
            log_k, log_dy = self._at_lag(spreads, shares, inner, outer)
            kept = np.isfinite(log_k + log_dy)
            parts.append(Measure(log_k[kept] - self.damping * lag, log_dy[kept] + math.log(weight)).merged(0.01))
        return Measure.joined(parts)

    def _at_lag(self, spreads: Floats, shares: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        """log K and log dy, on a rule over the region."""
        usual = math.sqrt(spreads @ shares)
        offset, log_dr = stretched(
            np.array(min(outer - inner, 60 * usual)), math.sqrt(spreads[0]) / (1 + inner / usual)
        )
        r, peaks = inner + offset, np.log(shares + 1e-300) - self.dim / 2 * np.log(4 * math.pi * spreads)
        log_k = logsumexp(peaks - np.outer(r**2, 0.25 / spreads), axis=1)
        return log_k, log_dr + math.log(self.sphere) + (self.dim - 1) * np.log(r)

    @property
    def _box(self) -> Box:
        """All of space is a torus without end."""
        return Box("periodic", math.inf, (0.0,) * self.dim)

    def log_gain(self, p: float, kept: float, added: float, duration: float) -> float:
        """For σ = y, U is E Y(x) if p = 1, and E Y(x)·Y(x′) if p = 2. V = U − 1 is 0 on Dirichlet walls, and solves
        ∂V/∂t = (diffusivity·Δ − p·damping)·V + m_p·C·U, with C = φ∗1 or the covariance. φ must be bounded.

        Strang's splitting is extrapolated from two steps. Walls and p = 2 need d = 1.
        """
        box, pace, share = self._box, self.pace, 1.0
        if box.boundary == "periodic":  # U depends only on x − x′, and is even in it
            length = min(box.length, 12 * self.width(duration) + 4 * self.profile.reach)
            box, pace, share = Box("neumann", length / 2, (0.0,) * self.dim), p * pace, 0.5**self.dim
        count = 24 + math.ceil((4 if p == 2 or box.boundary == "neumann" else 12) * box.length / self.profile.length)
        if box.boundary == "neumann" and p == 1:  # φ∗1 = 1
            count = 1
        waves, modes = box.modes(count, box.length * (np.arange(count) + 0.5) / count)
        seen, step = list(box.modes(count, np.array(box.place))[1]), box.length / count
        q = self.profile.multiplier(reduce(np.add.outer, [waves**2] * self.dim))
        if p == 1:
            source = _along(modes, q * reduce(np.multiply.outer, [step * modes.sum(axis=0)] * self.dim))
        elif share < 1:
            source = _along(modes, share * q**2 * reduce(np.multiply.outer, seen))
        else:
            source, seen = modes * q**2 @ modes.T, seen * 2
        growth = (kept + added) * source.max() * duration
        if growth > 100:
            return math.nan

        def split(steps: int) -> float:
            dt = duration / steps
            heat = modes * np.exp(-dt * (pace * waves**2 + p * self.damping / source.ndim)) @ modes.T * step
            coarse, gap = np.zeros(source.shape), np.zeros(source.shape)
            gains = [(np.expm1(kept * source * h), np.expm1(added * source * h)) for h in (dt / 2, dt)]
            for n in range(steps + 1):
                own, more = gains[0 < n < steps]
                coarse, gap = coarse + (1 + coarse) * own, (1 + own) * (gap + (1 + coarse + gap) * more)
                if n < steps:
                    coarse, gap = _along(heat, coarse), _along(heat, gap)
            return float(reduce(lambda rest, row: step * (modes @ row) @ rest, seen, gap))

        rates = self.pace / min(self.profile.length, box.length / 3) ** 2 + self.damping
        steps = 40 + math.ceil(3 * growth + 4 * rates * duration)
        rough, fine = split(steps), split(2 * steps)
        return math.log(fine + (fine - rough) / 3)


@dataclass(frozen=True, kw_only=True)
class CorrelatedBoxHeat(CorrelatedHeat, BoxHeat):
    @property
    def _box(self) -> Box:
        return self.box

    def _at_lag(self, spreads: Floats, shares: Floats, inner: float, outer: float) -> tuple[Floats, Floats]:
        box, factors, widths = self.box, [], []
        for x in box.place:
            rooms = [box.length / 2] * 2 if box.boundary == "periodic" else [x, box.length - x]
            offsets, log_dy = stretched(np.array(rooms)[:, None], math.sqrt(spreads[0]), 20 // self.dim)
            factors.append(self._along_axis(spreads, x, (offsets * [[-1], [1]]).ravel()))
            widths.append(log_dy.ravel())
        values = shares @ factors[0] if self.dim == 1 else factors[0].T * shares @ factors[1]
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0)), reduce(np.add.outer, widths)

    def _along_axis(self, spreads: Floats, x: float, offsets: Floats) -> Floats:
        """The heat kernel from x to x + offset, with a row for each diffusivity·lag: by images, or if wide by modes."""
        box, narrow = self.box, spreads < 0.01 * self.box.length**2
        own, images = spreads[narrow, None], box.images(x + offsets, 1)
        # Rounding would lose a tiny offset in x + offset, so the place itself is not taken from the images.
        gaps = [(1, offsets), *((sign, y - x) for k, (sign, y) in enumerate(images) if k != 1)]
        near = sum(sign * np.exp(-(gap**2) / (4 * own)) for sign, gap in gaps) / np.sqrt(4 * math.pi * own)
        waves, modes = box.modes(21, np.append(x, x + offsets))
        return np.vstack([near, np.exp(-np.outer(spreads[~narrow], waves**2)) * modes[0] @ modes[1:].T])


def correlated(kernel: Heat, profile: Profile) -> CorrelatedHeat:
    return (CorrelatedBoxHeat if kernel.volume else CorrelatedHeat)(**vars(kernel), profile=profile)


def _along(matrix: Floats, values: Floats) -> Floats:
    """The matrix applied along each of one or two axes."""
    return matrix @ values if values.ndim == 1 else matrix @ values @ matrix.T

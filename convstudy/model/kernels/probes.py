"""Measure a user's kernel: the p for which |G|^p is integrable, and how fast G falls with the lag and the distance.

Each property is read off the slope of a logarithm, and stays unknown unless G follows a clean law there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate
from convstudy.refusal import InputError

# G(t, x; t − lag, x − offset) from (t, x, lags, offsets), and ∫|G|^p dy from (p, t, x, lags).
Values = Callable[[float, Floats, Floats, Floats], Floats]
Mass = Callable[[float, float, Floats, Floats], Estimate]


@dataclass(frozen=True, eq=False)
class Probes:
    """The measured values of the properties of `Kernel` that have the same names."""

    values: Values
    mass: Mass
    dim: int
    convolution: bool

    @cached_property
    def critical_p(self) -> float | None:
        """Find where γ in ∫|G|^p dy ~ lag^γ(p) reaches −1, if γ is linear in p and nothing else is singular."""
        points, limits = [(1.0, np.zeros(self.dim))], []
        if not self.convolution:
            points.append((0.7, np.full(self.dim, 0.43)))
        for t, x in points:
            value, error = self.mass(4.0, t, x, np.array([0.29, 0.61]))
            if not (np.isfinite(value) & (error <= 1e-5 * value)).all():
                return None
            lags = 2.0 ** -np.array([16, 19, 22])
            slopes = np.diff([self._log_mass(p, t, x, lags) for p in (1.5, 2.0, 2.5)]) / np.diff(np.log(lags))
            exponent = slopes[:, 1]
            if not (np.abs(np.diff(slopes)).max() < 3e-3 and abs(np.diff(exponent, 2)[0]) < 1e-3):
                return None
            fall = exponent[0] - exponent[2]
            limits.append(math.inf if fall < 2e-3 else 2 + (1 + exponent[1]) / fall)
        return _tidy(min(limits), 1e-3)

    @cached_property
    def decay_rate(self) -> float:
        """Fit ∫|G| dy ≈ C·lag^b·e^(−k·lag) at three long lags, and return k if the next three agree; else 0."""
        for unit in (8.0, 0.5, 1 / 32):
            lags = unit * 2.0 ** np.arange(4)
            logs = self._log_mass(1.0, 1.0, np.zeros(self.dim), lags)
            first, second = -np.diff(logs, 2) / lags[:2]
            if np.isfinite(logs).all():
                return _tidy(second, 1e-6) if second > 1e-6 and abs(first - second) < 0.02 * second else 0.0
        return 0.0

    def _log_mass(self, p: float, t: float, x: Floats, lags: Floats) -> Floats:
        """NaN wherever the integral is 0, infinite or unresolved."""
        value, error = self.mass(p, t, x, lags)
        return np.log(np.where((value > 0) & (value < math.inf) & (error < 1e-5 * value), value, math.nan))

    @cached_property
    def _far_law(self) -> tuple[str, float | None]:
        return far_law(self.values, self.dim, 1.0)

    @property
    def least_p(self) -> float | None:
        if not self.dim:
            return 0.0
        law, rate = self._far_law
        if rate is None:
            return None
        return self.dim / rate if law == "power" else 0.0

    @property
    def radius_law(self) -> str:
        return self._far_law[0]

    def radius_rate(self, expected: str, p: float, horizon: float) -> float | None:
        """None unless G has the `expected` law at the longest lag."""
        law, rate = far_law(self.values, self.dim, horizon) if horizon < math.inf else ("", None)
        if law != expected or rate is None or math.isinf(rate):
            return None
        return p * rate - self.dim if law == "power" else p * rate


def require_finite(values: Values, dim: int, key: str) -> None:
    """Refuse a kernel that is undefined on a part of space–time, and not merely singular at some points."""
    points = np.random.default_rng(0).random((256, 1 + dim))
    lag, offset = points[:, 0], 6 * (2 * points[:, 1:] - 1) ** 3
    found = values(1.0, np.full(dim, 0.1), lag, offset)
    if (bad := np.flatnonzero(~np.isfinite(found))).size:
        k = bad[0]
        place = f", x − y = {', '.join(f'{u:.3g}' for u in offset[k])}" if dim else ""
        raise InputError(
            f"{key} must be finite for s < t, but it is {found[k]} at t − s = {lag[k]:.3g}{place}. "
            f"Give it a value there, as in where({'r < lag' if dim else 'lag < 0.5'}, ..., 0)."
        )


def _tidy(value: float, tolerance: float) -> float:
    """Take a simple fraction if one is that close."""
    if math.isinf(value):
        return value
    fraction = float(Fraction(value).limit_denominator(12))
    return fraction if abs(fraction - value) < tolerance * value else float(f"{value:.6g}")


def far_law(values: Values, dim: int, lag: float) -> tuple[str, float | None]:
    """How |G| falls with the distance r: like e^(−rate·r²), e^(−rate·r) or r^(−rate). Bounded support has rate inf."""
    if not dim:
        return "exponential", None
    rays = np.vstack([np.eye(dim), -np.eye(dim), np.full(dim, dim**-0.5), np.full(dim, -(dim**-0.5))])

    def size(r: Floats) -> Floats:
        offsets = (r[:, None, None] * rays).reshape(-1, dim)
        found = values(lag, np.zeros(dim), np.full(len(offsets), lag), offsets)
        return np.nan_to_num(np.abs(found), posinf=math.inf).reshape(r.size, -1).max(axis=1)

    r = np.geomspace(1e-3, 1e7, 400)
    sizes = size(r)
    if not (seen := np.flatnonzero(sizes > 1e-200)).size:
        return "exponential", None
    if seen[-1] < r.size - 1 and sizes[seen[-1]] > 1e-100 and not sizes[seen[-1] + 1 :].any():
        return "exponential", math.inf
    last = r[seen[-1]]
    with np.errstate(all="ignore"):
        nearer, farther = -np.diff(np.log(size(last * np.array([0.25, 0.5, 1]))))
        ratio = farther / nearer
    if 1e-3 < farther < math.inf:
        if abs(ratio - 1) < 1e-3:
            return "power", _tidy(farther / math.log(2), 1e-4)
        if abs(ratio - 2) < 0.05:
            return "exponential", float(farther / (last / 2))
        if abs(ratio - 4) < 0.1:
            return "gaussian", float(farther / (0.75 * last**2))
    return "exponential", None

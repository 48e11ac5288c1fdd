"""Integrals of the powers of the response K = G∗φ, which have no closed form in space."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from convstudy.model.domain import from_gaps, sphere_area
from convstudy.model.kernels.mixtures import Delays
from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.quadrature import Estimate, Integrand, exact, integrate_scales

_CHEBYSHEV = chebyshev.chebpts1(12)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV, len(_CHEBYSHEV) - 1))
_PANEL, _TINY = 0.7, 1e-300
_ROOTS, _WEIGHTS = legendre.leggauss(9)


def over_lags(
    kernel: Any, p: float, slices: Integrand, first: float, last: float, rows: int = 1, settled: float | None = None
) -> Estimate:
    """∫ e^(−p·decay·lag)·slices(lag, row) from `first` to `last`, for each row.

    The slices hardly change below the lags `settled`. By default these are far below the `blurring_time`.
    """

    def at(lag: Floats, row: Ints) -> Estimate:
        return slices(lag, row).times(np.exp(-p * kernel.decay_rate * lag))

    if settled is None:
        settled = min(kernel.blurring_time, _duration(kernel, last)) * _depth(kernel, p)
    span = max(1e30, 1 / settled) if math.isinf(last) else last / settled
    return integrate_scales(at, np.full(rows, first), np.full(rows, last), 1e-7, span=span)


def _duration(kernel: Any, last: float) -> float:
    return min(last, 1 / kernel.decay_rate) if kernel.decay_rate > 0 else last


def _depth(kernel: Any, p: float) -> float:
    """The share of K's time scale below which ∫K^p is continued as a power. Near `critical_p` much of it lies there.

    For an order near d, K is like a logarithm, whose p-th power has its mass at lags that fall exponentially with p.
    """
    of_logarithm = math.exp(-2 * min(max(p - 2, 0), 20)) if abs(kernel.correlation.smoothness - kernel.dim) < 1 else 1
    return max(1e-7 ** (1 / max(kernel.short_lag_exponent(p), 0.25)) * of_logarithm, 1e-40)


class RadialProfile:
    """M(r) = ∫ K(lag, r)^p dlag on all of space. Its logarithm is a Chebyshev series on each panel in log r.

    The panels are found when they are first needed. `undamped` gives K without its damping, from lags and r².
    """

    def __init__(self, kernel: Any, undamped: Callable[[Floats, Floats], Floats], p: float, first: float, last: float):
        self._kernel, self._undamped, self._p, self._lags = kernel, undamped, p, (first, last)
        self._panels: dict[int, Floats] = {}
        # Far within this distance M is a sum of powers of r, so that the panels may grow.
        self._near = min(kernel.correlation.length, kernel.spread_after(_duration(kernel, last)))

    def rings(self, low: Floats, high: Floats) -> Estimate:
        """∫ M over the rings between these radii."""
        end = self._end(low[high > low].max(initial=0.0), high.max(initial=0.0))
        return from_gaps(self._gaps, np.minimum(low, end), np.minimum(high, end))

    def _end(self, start: float, most: float) -> float:
        """A radius beyond which M adds nothing to its integral from `start` on, or else `most`."""
        k, largest = math.floor(self._position(np.array(max(start, self._near)))), -math.inf
        while (radius := float(self._radius(np.array(k + 1)))) < min(most, 1e100):
            height = self._panel(k)[1:].sum()
            largest = max(largest, mass := height + self._kernel.dim * math.log(radius))
            if not (mass > largest - 23 and height > math.log(_TINY) + 1):
                return radius
            k += 1
        return most

    def _gaps(self, low: Floats, high: Floats) -> Estimate:
        dim = self._kernel.dim

        def on_sphere(r: Floats, _: Ints) -> Estimate:
            return self._at(r).times(sphere_area(dim) * r ** (dim - 1))

        if not (high > low).any():
            return exact(np.zeros(len(low)))
        # Only the first gap can start at 0.
        span = max(high[0] / self._near, 1.0) / math.sqrt(_depth(self._kernel, self._p)) * 100
        return integrate_scales(on_sphere, low, high, 1e-8, span=span)

    def _position(self, r: Floats) -> Floats:
        """Panel k lies between the positions k and k + 1."""
        logs = np.log(r / self._near)
        return np.where(logs > 0, logs, -np.log1p(np.abs(logs))) / _PANEL

    def _radius(self, position: Floats) -> Floats:
        return self._near * np.exp(np.where(position > 0, _PANEL * position, -np.expm1(_PANEL * np.abs(position))))

    def _at(self, r: Floats) -> Estimate:
        whole, share = np.divmod(self._position(r), 1)
        panels, index = np.unique(whole.astype(np.int64), return_inverse=True)
        table = np.array([self._panel(k) for k in panels.tolist()])[index]
        values = np.exp(chebyshev.chebval(2 * share - 1, table[:, 1:].T, tensor=False))
        return Estimate(values, values * table[:, 0])

    def _panel(self, k: int) -> Floats:
        """The relative error, and then the coefficients."""
        if k not in self._panels:
            r2, p = self._radius(k + (1 + _CHEBYSHEV) / 2) ** 2, self._p
            settled = 1e-6 * min(r2[0], self._near**2) / self._kernel.diffusivity

            def slices(lag: Floats, row: Ints) -> Estimate:
                return exact(self._undamped(lag, r2[row]) ** p)

            values, errors = over_lags(self._kernel, p, slices, *self._lags, len(r2), settled)
            series = _TO_SERIES @ np.log(np.maximum(values, _TINY))
            error = np.abs(series[-1]) + np.max(errors / np.maximum(values, _TINY))
            self._panels[k] = np.append(error, series)
        return self._panels[k]


def row_values(row: Any, x: Floats, lag: Floats, y: Floats) -> Floats:
    """A compiled row at the place x, for lags (n,) and places (n, d)."""
    out = np.empty(len(lag))
    row.function(row.parameters, 0.0, floats(x), floats(-lag), floats(y.T), 0, len(lag), 1.0, out)
    return out


def box_slices(heat: Any, delays: Delays, p: float, x: Floats, lag: Floats) -> Estimate:
    """∫ (Σ weight·heat(lag + delay, x, y))^p dy over a box, without the decay, to about 1e-8.

    Each term is a product over the axes, so their sum on a product rule is a product of matrices.
    """
    box, values = heat.own_space, np.empty(len(lag))
    # With x at the origin, short offsets keep their digits.
    axes = [replace(heat, dim=1, damping=0.0, extent=(box.low - place, box.high - place)) for place in x]
    rows = [axis.weighted_row(1.0, 0.0, 0.0) for axis in axes]
    for (longer, weights), some in delays.grouped(lag):
        lags = lag[some, None] + longer
        widths = np.sqrt(2 * heat.diffusivity * np.array([lags.min() / max(p, 1), 50 * lags.max() / min(p, 1)]))
        factors, volumes = [], []
        for axis, row in zip(axes, rows, strict=True):
            (left, of_left), (right, of_right) = (_towards_wall(abs(end), *widths) for end in axis.extent)
            y = np.append(-left, right)
            out = row_values(row, np.zeros(1), lags.ravel().repeat(len(y)), np.tile(y, lags.size)[:, None])
            factors.append(out.reshape(*lags.shape, len(y)).clip(0))
            volumes.append(np.append(of_left, of_right))
        if len(x) == 1:
            values[some] = (weights @ factors[0]) ** p @ volumes[0]
        else:
            pairs = zip(factors[0] * weights[:, None], factors[1], strict=True)
            values[some] = [volumes[0] @ (one.T @ other) ** p @ volumes[1] for one, other in pairs]
    return Estimate(values, 1e-8 * values)


def _towards_wall(distance: float, narrowest: float, farthest: float) -> tuple[Floats, Floats]:
    """Gauss's rule in asinh(offset/narrowest). Its nodes also crowd at the wall, where K^p may be like a root."""
    end = math.asinh(min(distance, farthest) / narrowest)
    last, nodes = min(end / 2, 0.4), (1 + _ROOTS) / 2
    edges = np.linspace(0, end - last, math.ceil((end - last) / 1.3) + 1)
    z = np.append(edges[:-1, None] + np.diff(edges)[:, None] * nodes, end - last * nodes**3)
    weights = np.append(np.diff(edges)[:, None] * _WEIGHTS, 3 * last * nodes**2 * _WEIGHTS) / 2
    return narrowest * np.sinh(z), narrowest * np.cosh(z) * weights

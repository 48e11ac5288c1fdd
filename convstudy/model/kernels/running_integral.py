"""The integral of a convolution kernel over a domain, up to each of many times at once.

It is the antiderivative of the kernel's integral over space at one lag, so one set of lags serves all the times.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from convstudy.model.domain import Shell
from convstudy.model.kernels.base import Kernel
from convstudy.model.kernels.typed_formula import radial_kernel
from convstudy.numerics.arrays import Floats, Ints

_NODES = chebyshev.chebpts2(17)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TOLERANCE, _AGREEMENT = 1e-10, 1e-7  # of a panel, and of their sum with the kernel's own quadrature
_ROUNDS, _MOST_PANELS, _LEAST_TIMES = 24, 100, 24


def running_integrals(kernel: Kernel, t: Floats, x: Floats, shell: Shell, start: float) -> Floats:
    """∫_start^t ∫_shell G(t, x; s, y) dy ds at the points (t, x); NaN where this way does not pay, or fails."""
    values = np.full(len(t), np.nan)
    for points in by_place(t, x) if len(np.unique(t)) >= _LEAST_TIMES else ():
        mine = points[t[points] > start]
        if len(np.unique(t[mine])) >= _LEAST_TIMES:
            values[mine] = _at_one_place(kernel, t[mine], x[mine[0]], shell, start)
    return values


def by_place(t: Floats, x: Floats) -> list[Ints]:
    """For each distinct place, its points in the order of time."""
    order = np.lexsort((t, *x.T))
    return np.split(order, np.flatnonzero(np.diff(x[order], axis=0).any(axis=1)) + 1)


@np.errstate(all="ignore")
def _at_one_place(kernel: Kernel, t: Floats, x: Floats, shell: Shell, start: float) -> Floats | float:
    if (mass := _mass_at_lags(kernel, x, shell)) is None:
        return np.nan
    over = shell.inner, shell.outer, shell.domain, start
    first, last = (kernel.integral(1.0, end, x, *over, signed=True) for end in (t.min(), t.max()))
    size = max(abs(first), abs(last))
    gains = _antiderivative(mass, t - start, _TOLERANCE * size) if np.isfinite([first, last]).all() else None
    # The kernel's own quadrature looks for thin pulses, which the panels may miss.
    if gains is None or not abs(first + gains[t.argmax()] - last) <= _AGREEMENT * size:
        return np.nan
    return first + gains


def _mass_at_lags(kernel: Kernel, x: Floats, shell: Shell) -> Callable[[Floats], Floats] | None:
    """∫_shell G dy as a function of the lag, if that takes one integral over the distance on each side of x."""
    radial, text = kernel.as_isotropic, kernel.typed_formula

    def stretches(side: int) -> tuple[Floats, Floats]:
        low, high = shell.crossings(x, np.array([[float(side)]]))
        return low.ravel(), high.ravel()

    if radial and (not kernel.dim or (not x.any() and (kernel.dim == 1 or shell.domain.order == 2))):
        rays = [(radial, np.array([shell.inner]), np.array([shell.outer]))]
    elif kernel.dim == 1 and radial:
        rays = [(radial, *stretches(side)) for side in (1, -1)]
    elif kernel.dim == 1 and text and text.convolution:
        rays = [(radial_kernel(text.on_ray(0.0, x[0], side), 1), *stretches(side)) for side in (1, -1)]
    else:
        return None

    def mass(lag: Floats) -> Floats:
        total = np.zeros(len(lag))
        for along, lows, highs in rays:
            for low, high in zip(lows[highs > lows], highs[highs > lows], strict=True):
                total += along.slice_integrals(1.0, lag, np.full(lag.shape, low), np.full(lag.shape, high), True).value
        return total / len(rays)

    return mass


def _antiderivative(function: Callable[[Floats], Floats], at: Floats, tolerance: float) -> Floats | None:
    """The integrals from the least of the positive points `at` to each, by Chebyshev series on adaptive panels."""
    edges = np.geomspace(at.min(), at.max(), 2 + int(np.log2(at.max() / at.min())))
    left, half, done = edges[:-1], np.diff(edges) / 2, []
    for _ in range(_ROUNDS):
        values = function((left[:, None] + half[:, None] * (1 + _NODES)).ravel()).reshape(len(left), -1)
        series = np.einsum("ij,kj->ki", _TO_COEFFICIENTS, values) * half[:, None]
        good = np.abs(series[:, -3:]).sum(axis=1) <= tolerance
        done.append(np.column_stack([left, half, chebyshev.chebint(series, lbnd=-1, axis=1)])[good])
        left, half = np.append(left[~good], (left + half)[~good]), np.tile(half[~good] / 2, 2)
        if not 0 < len(left) <= _MOST_PANELS:
            break
    if len(left):
        return None
    panels = np.concatenate(done)
    panels = panels[panels[:, 0].argsort()]
    left, half, series = panels[:, 0], panels[:, 1], panels[:, 2:]
    before, k = np.append(0.0, series.sum(axis=1).cumsum()), np.searchsorted(left[1:], at)
    return np.asarray(before[k] + chebyshev.chebval((at - left[k]) / half[k] - 1, series[k].T, tensor=False))

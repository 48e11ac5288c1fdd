"""Adaptive quadrature of many integrals at once.

SciPy's routines refine one integral at a time, or all on one mesh. Nested kernel integrals need hundreds of
meshes, each with its own peak or edge. The rule includes a panel's ends, so a jump cannot hide beside them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats, Ints


class Estimate(NamedTuple):
    """Values with estimates of their absolute errors."""

    value: Floats
    error: Floats

    def times(self, factor: ArrayLike) -> "Estimate":
        return Estimate(self.value * np.asarray(factor), self.error * np.abs(factor))

    def total(self) -> "Estimate":
        """Sum over the first axis."""
        return Estimate(self.value.sum(axis=0), self.error.sum(axis=0))

    def halves_added(self) -> "Estimate":
        """Add the second half of the entries to the first."""
        return Estimate(self.value.reshape(2, -1), self.error.reshape(2, -1)).total()

    def plus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, self.error + other.error)


def exact(value: ArrayLike) -> Estimate:
    array = np.asarray(value, dtype=float)
    return Estimate(array, np.zeros_like(array))


# Called with flat arrays: the nodes, and for each the row of the integral that it belongs to.
Integrand = Callable[[Floats, Ints], Estimate]


def _clenshaw_curtis(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1], from the integrals of the Chebyshev polynomials."""
    degrees = np.arange(order + 1)
    angles = np.pi * degrees / order
    moments = [0.0 if k % 2 else 1 / (1 - k * k) for k in degrees]
    return (1 - np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(degrees, angles)), moments).astype(float)


_NODES, _WEIGHTS = _clenshaw_curtis(16)
_CHECK = _WEIGHTS.copy()
_CHECK[::2] -= _clenshaw_curtis(8)[1]
_PARTS = 4
_ROUNDS = 26  # by then a panel is as narrow as floats allow
_PANELS = 400  # per integral and round; an integrand that needs more is reported through its error
_CHUNK = 2048  # panels evaluated together, which bounds the memory of nested integrals


def integrate(integrand: Integrand, edges: Floats, tolerance: float) -> Estimate:
    """Integrate from each row's first edge to its last; the edges between are the first panels.

    `tolerance` is per panel, relative to the integral of the absolute value. The integrand's own errors carry over.
    """
    count = len(edges)
    left, width = edges[:, :-1].ravel(), np.diff(edges).ravel()
    row = np.repeat(np.arange(count), edges.shape[1] - 1)
    left, width, row = left[width > 0], width[width > 0], row[width > 0]
    value, error, size = np.zeros((3, count))
    for remaining in reversed(range(_ROUNDS)):
        if not row.size:
            break
        chunks = [slice(k, k + _CHUNK) for k in range(0, row.size, _CHUNK)]
        part, own, inherited = np.hstack([_panels(integrand, left[c], width[c], row[c]) for c in chunks])
        scale = size + np.bincount(row, np.abs(part), count)
        split = (own > tolerance * scale[row] + 1e-305) & (own > inherited) & (remaining > 0)
        split &= np.bincount(row, split, count)[row] <= _PANELS
        done = ~split
        value += np.bincount(row[done], part[done], count)
        size += np.bincount(row[done], np.abs(part[done]), count)
        error += np.bincount(row[done], (own + inherited)[done], count)
        width = width[split] / _PARTS
        left = (left[split, None] + width[:, None] * np.arange(_PARTS)).ravel()
        width, row = np.repeat(width, _PARTS), np.repeat(row[split], _PARTS)
    return Estimate(value, error)


def _panels(integrand: Integrand, left: Floats, width: Floats, row: Ints) -> Floats:
    nodes = left[:, None] + width[:, None] * _NODES
    values, errors = (a.reshape(nodes.shape) for a in integrand(nodes.ravel(), np.repeat(row, _NODES.size)))
    # einsum rather than BLAS, whose sums depend on the number of threads
    sums = [np.einsum("ij,j->i", a, w) for a, w in ((values, _WEIGHTS), (values, _CHECK), (errors, _WEIGHTS))]
    return width * np.array([sums[0], np.abs(sums[1]), sums[2]])


def integrate_pieces(integrand: Integrand, edges: Floats, tolerance: float) -> Estimate:
    """Like `integrate`, for an integrand that may behave like a square root at the edges: nodes crowd there."""
    pieces = edges.shape[1] - 1
    left, width = edges[:, :-1].ravel(), np.diff(edges).ravel()

    def stretched(u: Floats, row: Ints) -> Estimate:
        piece = row * pieces + np.minimum(u.astype(np.int64), pieces - 1)
        v = u - piece % pieces
        slope = 6 * v * (1 - v) * width[piece]
        used = slope > 0
        result = exact(np.zeros(u.shape))
        if used.any():
            x = left[piece] + width[piece] * v * v * (3 - 2 * v)
            result.value[used], result.error[used] = integrand(x[used], row[used]).times(slope[used])
        return result

    return integrate(stretched, np.tile(np.arange(pieces + 1.0), (len(edges), 1)), tolerance)


# Panels in log(x), finest around the upper end; without one, around the lower end, or else around x = 1.
_STEPS = np.array([0.5, 1.5, 3, 5, 8, 13, 21, 34, 55, math.inf])
_GRADING = np.concatenate([-_STEPS[::-1], [0], _STEPS])
# Edges around a break. It lies in a sliver and on no node, as the integrand may be 0/0 there. Beside it the panels
# widen, so that they see a peak of any width even if that is 0 at its centre.
_AROUND = (-1e-3, -1e-6, -1e-9, -1e-12, 1.7e-12, 1e-9, 1e-6, 1e-3)


def integrate_scales(
    integrand: Integrand, low: Floats, high: Floats, tolerance: float, span: float = 1e30, breaks: Floats | None = None
) -> Estimate:
    """Integrate over low < x < high in log(x), where low may be 0 and high infinite.

    An open end is followed over a factor `span`, and continued from there as a power of x. That keeps a barely
    integrable singularity accurate, and gives infinity for a divergent one. `breaks` has a row for each integral,
    or one for all, of points at which the integrand may jump or peak; NaN stands for none.
    """

    def in_logs(u: Floats, row: Ints) -> Estimate:
        x = np.clip(np.exp(u), low[row], high[row])
        return integrand(x, row).times(x)

    filled = high > low
    endless = np.isinf(high)
    top = np.where(filled, np.log(np.where(endless, np.maximum(low, 1) * span, high)), 0)
    bottom = np.where(filled, np.log(np.where(low > 0, low, np.where(endless, 1, high) / span)), 0)
    anchor = np.where(endless, np.where(low > 0, bottom, 0), top)
    edges = anchor[:, None] + _GRADING
    if breaks is not None:
        logs = np.broadcast_to(np.log(np.nan_to_num(breaks, nan=math.inf)), (len(edges), breaks.shape[1]))
        edges = np.sort(np.hstack([edges, *(logs + offset for offset in _AROUND)]), axis=1)
    result = integrate(in_logs, np.clip(edges, bottom[:, None], top[:, None]), tolerance)
    if breaks is not None:
        result.error[:] += _lost_at_poles(in_logs, logs, bottom, top)
    for is_open, end, inward in ((low == 0, bottom, 2.0), (endless, top, -2.0)):
        if (rows := np.flatnonzero(is_open & filled)).size:
            nodes = end[rows] + inward * np.arange(3)[:, None]
            samples = in_logs(nodes.ravel(), np.tile(rows, 3)).value.reshape(3, -1)
            rest = _continued(samples, abs(inward), result.value[rows])
            if inward > 0:  # a support that has shrunk to the last samples, as a trawl's does, holds next to nothing
                is_sliver = (samples[0] != 0) & (samples[2] == 0)
                rest = Estimate(*np.where(is_sliver, [samples[0], np.abs(samples[0])], rest))
            result.value[rows] += rest.value
            result.error[rows] += rest.error
    return result


def _lost_at_poles(integrand: Integrand, breaks: Floats, bottom: Floats, top: Floats) -> Floats:
    """For each integral, the mass that lies too close to a singular break for floats to reach it."""
    lost, close, far = np.zeros(len(breaks)), 1e-12, 1e-10
    fresh = ~(np.diff(np.sort(breaks), prepend=-math.inf) < far)
    for side in (-1, 1):
        ends = np.sort(breaks)[..., None] + side * np.array([close, far])
        row, k = np.nonzero(fresh & (ends.min(axis=2) > bottom[:, None]) & (ends.max(axis=2) < top[:, None]))
        if row.size:
            near, beyond = np.abs(integrand(ends[row, k].ravel(), np.repeat(row, 2)).value).reshape(-1, 2).T
            rest = 1 - np.log(near / beyond) / math.log(far / close)  # the mass within δ goes like δ^rest
            mass = np.where(rest > 0, near * close * (2e-16 / close) ** rest / rest, math.inf)
            lost += np.bincount(row, np.where((near > 2 * beyond) & (beyond > 0), mass, 0), len(lost))
    return lost


def _continued(samples: Floats, step: float, so_far: Floats) -> Estimate:
    """The rest of an integral whose integrand, sampled `step` apart from its end inwards, falls exponentially."""
    slope, second = np.log(samples[1:] / samples[:-1]) / step
    rest = samples[0] / slope
    steady = np.abs(slope - second) <= 1e-3 * np.abs(slope) + 1e-9
    error = np.where(steady | (slope * second > 0), np.abs(rest - samples[0] / second), math.inf)
    rest = np.where(slope > 1e-10, rest, np.where(steady, math.inf, math.nan))
    negligible = np.abs(samples[0]) <= 1e-16 * np.abs(so_far)
    return Estimate(np.where(negligible, 0, rest), np.where(negligible | np.isinf(rest), 0, error))

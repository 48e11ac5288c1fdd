"""E u(x + deviation·Z) for a standard normal Z, at many points with different deviations, also where u has steps.

The normal density is close to a polynomial on a cell a few deviations wide. So u enters only through its
integrals against each cell's Lagrange polynomials. They are found once, by halving the cell wherever u is not
smooth, and serve every point of about that deviation. A point's value doesn't depend on the other points.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from convstudy.model.arrays import Floats, Ints


class _Effort(NamedTuple):
    nodes: int  # per cell and axis
    reach: int  # cells on either side of a point's own
    depth: int  # most halvings
    scan: int  # halvings made even where u looks smooth, so that narrow features are seen, ...
    scan_width: float  # ... down to this width
    tolerance: float


_EFFORTS = {
    1: _Effort(15, 4, 36, 8, 1 / 32, 1e-10),
    2: _Effort(10, 3, 6, 4, 1 / 4, 1e-6),
    3: _Effort(8, 2, 2, 2, 1.0, 1e-4),
}
MAX_DIM = max(_EFFORTS)
_SHIFT = 0.3819660112501051  # keeps the nodes off round numbers, where u tends to jump or be undefined
_MAX_ROUGH = 8
_KEPT_FLOATS = 2**24
_BLOCK_FLOATS = 2**20


class GaussianSmoother:
    """Smooths `function`, which takes places (n, dim)."""

    def __init__(self, function: Callable[[Floats], Floats], dim: int) -> None:
        self._function, self._dim, self._effort = function, dim, _EFFORTS[dim]
        degree = self._effort.nodes - 1
        points = chebyshev.chebpts2(degree + 1)
        to_series = np.linalg.inv(chebyshev.chebvander(points, degree)).astype(float)
        gauss, weights = legendre.leggauss(degree + 1)
        at_gauss, *at_halves = (
            chebyshev.chebvander(a, degree) @ to_series for a in (gauss, (points - 1) / 2, (points + 1) / 2)
        )
        self._nodes = (points + 1) / 2
        self._last_terms = to_series[-2:]
        self._mass = at_gauss.T * (weights / 2) @ at_gauss
        self._to_parent = np.hstack([half.T for half in at_halves]) / 2
        self._corners = np.array(list(itertools.product((0, 1), repeat=dim)))
        self._known: dict[tuple[int, ...], Floats] = {}

    def __call__(self, deviation: Floats, places: Floats) -> Floats:
        result = np.empty(len(places))
        sharp = deviation <= 1e-12 * (1 + np.abs(places).max(axis=1, initial=0))
        if sharp.any():
            result[sharp] = self._function(places[sharp])
        rows = np.flatnonzero(~sharp)
        scale = np.floor(2 * np.log2(deviation[rows])).astype(np.int64)
        cells = np.floor(places[rows] / _width(scale)[:, None] - _SHIFT).astype(np.int64)
        homes = np.column_stack([scale, cells])
        order = np.lexsort(homes.T[::-1])  # neighbours share their cells
        size = _BLOCK_FLOATS // ((2 * self._effort.reach + 1) * self._effort.nodes) ** self._dim
        for block in (order[k : k + size] for k in range(0, order.size, size)):
            result[rows[block]] = self._smooth(deviation[rows[block]], places[rows[block]], homes[block])
        return result

    def _smooth(self, deviation: Floats, places: Floats, homes: Ints) -> Floats:
        dim, steps = self._dim, np.arange(-self._effort.reach, self._effort.reach + 1)
        is_new = np.append(True, np.diff(homes, axis=0).any(axis=1))
        around = np.array(list(itertools.product([0], *[steps] * dim)))
        weights = self._weights((homes[is_new, None] + around).reshape(-1, dim + 1))
        weights = _side_by_side(weights, steps.size, dim)[np.cumsum(is_new) - 1]
        width = _width(homes[:, 0])
        relative, nodes = width / deviation, (steps[:, None] + self._nodes).ravel()
        for axis in reversed(range(dim)):
            inside = places[:, axis] / width - _SHIFT - homes[:, 1 + axis]
            density = np.exp(-0.5 * ((nodes - inside[:, None]) * relative[:, None]) ** 2)
            weights = np.einsum("n...j,nj->n...", weights, density)
        return weights * (relative / math.sqrt(2 * math.pi)) ** dim

    def _weights(self, cells: Ints) -> Floats:
        """The weights of cells given as rows (scale, index on each axis)."""
        if len(self._known) * self._effort.nodes**self._dim > _KEPT_FLOATS:
            self._known = {}
        known, keys = self._known, list(map(tuple, cells.tolist()))
        missing = sorted(set(keys).difference(known))
        for block in (missing[k : k + 32] for k in range(0, len(missing), 32)):
            new = np.array(block)
            width = _width(new[:, 0])
            found = self._project(
                (new[:, 1:] + _SHIFT) * width[:, None], width, np.zeros(len(new)), np.zeros(len(new)), 0
            )
            known.update(zip(block, found, strict=True))
        return np.array([known[key] for key in keys])

    def _project(self, corner: Floats, width: Floats, size: Floats, rough: Floats, depth: int) -> Floats:
        """The means of u times each Lagrange polynomial over the cells; `size` is the largest |u| met on the way."""
        dim, effort, count = self._dim, self._effort, len(width)
        grid = np.stack(np.meshgrid(*[self._nodes] * dim, indexing="ij"), axis=-1).reshape(-1, dim)
        values = self._function((corner[:, None] + width[:, None, None] * grid).reshape(-1, dim))
        values = values.reshape(count, *[effort.nodes] * dim)
        size = np.maximum(size, np.abs(values).reshape(count, -1).max(axis=1))
        tails = [np.abs(_along(self._last_terms, values, 1 + k)).reshape(count, -1).max(axis=1) for k in range(dim)]
        split = np.max(tails, axis=0) > effort.tolerance * size + 1e-30
        scanned = (width > effort.scan_width) & (depth < effort.scan)
        split |= scanned
        weights = _along_all(self._mass, values)
        # Both halves of a cell being rough, time after time, means noise or fast waves, which halving would never end.
        rough = rough + (split & split.reshape(-1, 2).all(axis=1).repeat(2) & ~scanned if depth else 0)
        rows = np.flatnonzero(split & (depth < effort.depth) & (rough <= _MAX_ROUGH))
        for block in (rows[k : k + 256] for k in range(0, rows.size, 256)):
            half = width[block] / 2
            corners = (corner[block, None] + half[:, None, None] * self._corners).reshape(-1, dim)
            half, sizes, roughs = (a.repeat(2**dim) for a in (half, size[block], rough[block]))
            children = self._project(corners, half, sizes, roughs, depth + 1)
            weights[block] = _along_all(self._to_parent, _side_by_side(children, 2, dim))
        return weights


def _width(scale: Ints) -> Floats:
    """Cells are 2.1 to 3 deviations wide."""
    return 3 * 2 ** (scale / 2)


def _side_by_side(blocks: Floats, per_axis: int, dim: int) -> Floats:
    """Join each run of per_axis^dim cells into one larger array of nodes."""
    nodes = blocks.shape[-1]
    interleaved = [0, *(k for axis in range(1, dim + 1) for k in (axis, axis + dim))]
    joined = blocks.reshape(-1, *[per_axis] * dim, *[nodes] * dim).transpose(interleaved)
    return joined.reshape(-1, *[per_axis * nodes] * dim)


def _along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply a matrix along one axis. BLAS would round a cell differently according to its company."""
    return np.moveaxis(np.einsum("...j,ij->...i", np.moveaxis(values, axis, -1).copy(), matrix.copy()), -1, axis)


def _along_all(matrix: Floats, values: Floats) -> Floats:
    for axis in range(1, values.ndim):
        values = _along(matrix, values, axis)
    return values

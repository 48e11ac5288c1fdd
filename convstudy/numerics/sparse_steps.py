"""The recursion A·u ← B·u + load for sparse matrices and many columns u, on one factorisation of A.

SciPy solves for one column after another. Here the columns are the last axis, so the processor takes several at once.
Each goes through the same operations, and so its digits do not depend on the others.
"""

import math
from typing import Any

import numpy as np
from numba import types
from scipy import sparse
from scipy.sparse.linalg import splu

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import call_interruptibly, compiled

_TERMS = 4  # that a row takes in one pass over its columns
_LINE = 8  # floats in a line of the cache


class SparseSteps:
    """A and B are (n, n). Only the `unknowns` are solved for, and on them A must be symmetric and positive definite.

    A state is an array (2, n, columns), which holds u and the load of the next step. The other rows of u stay 0.
    """

    def __init__(self, a: Any, b: Any, unknowns: Ints) -> None:
        # Without pivoting, the rows and the columns have the same order.
        options = {"SymmetricMode": True}
        factors = splu(a[unknowns][:, unknowns].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        order = unknowns[np.argsort(factors.perm_c)]
        of_loads, scale = a.shape[0] + order, sparse.diags(1 / factors.U.diagonal())
        forward = sparse.hstack([b[order][:, order], -sparse.tril(factors.L, -1)]).tocsr()
        backward = sparse.hstack([-scale @ sparse.triu(factors.U, 1), scale]).tocsr()
        sources, self._size = np.append(order, of_loads), a.shape[0]
        self._passes = *_passes(forward, of_loads, sources), *_passes(backward[::-1], order[::-1], sources)

    def zeros(self, columns: int) -> Floats:
        """A state with at least so many columns. Its rows are whole lines of the cache, which saves a fifth."""
        width = _LINE * math.ceil(columns / _LINE)
        memory = np.zeros(2 * self._size * width + _LINE)
        return memory[-memory.ctypes.data // 8 % _LINE :][: len(memory) - _LINE].reshape(2, -1, width)

    def __call__(self, state: Floats, steps: int) -> None:
        """Take so many steps in place. The first one uses up the load."""
        work = steps * state.shape[2] * 2 * self._passes[1].size
        call_interruptibly(work, _take_steps, state.reshape(-1, state.shape[2]), steps, *self._passes)


def _passes(matrix: Any, targets: Ints, sources: Ints) -> tuple[np.ndarray, Floats]:
    """The sums state[targets] += matrix·state[sources], row by row and in parts of `_TERMS` terms.

    A part has its target and its sources, and their weights. Terms with the weight 0 fill the last part of a row.
    """
    parts = -(-np.diff(matrix.indptr) // _TERMS)
    row = np.repeat(np.arange(len(parts)), parts)
    first = matrix.indptr[row] + _TERMS * (np.arange(len(row)) - (np.cumsum(parts) - parts)[row])
    entries, last = first[:, None] + np.arange(_TERMS), matrix.indptr[row + 1, None] - 1
    kept = np.minimum(entries, last)
    rows = np.column_stack([targets[row], sources[matrix.indices[kept]]])
    return rows.astype(np.uint32), np.where(entries <= last, matrix.data[kept], 0.0)


@compiled()
def _add(state: Floats, rows: Ints, weights: Floats) -> None:
    for k in range(len(rows)):
        target, a, b, c, d = rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3], rows[k, 4]
        wa, wb, wc, wd = weights[k, 0], weights[k, 1], weights[k, 2], weights[k, 3]
        for j in range(state.shape[1]):
            state[target, j] += (wa * state[a, j] + wb * state[b, j]) + (wc * state[c, j] + wd * state[d, j])


@compiled()
def _clear(rows: Floats) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            rows[i, j] = 0.0


_MATRIX, _ROWS = types.float64[:, ::1], types.uint32[:, ::1]


@compiled(types.void(_MATRIX, types.int64, _ROWS, _MATRIX, _ROWS, _MATRIX))
def _take_steps(state: Floats, steps: int, forward: Ints, of_lower: Floats, backward: Ints, of_upper: Floats) -> None:
    half = len(state) // 2
    for _ in range(steps):
        _add(state, forward, of_lower)
        _clear(state[:half])
        _add(state, backward, of_upper)
        _clear(state[half:])

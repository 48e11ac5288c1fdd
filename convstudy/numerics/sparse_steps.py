"""The recursion A·u ← B·u + load for sparse matrices and many columns u, on one factorisation of A.

SciPy solves for one column after another. Here the columns are the last axis, so the processor takes several at once.
Each goes through the same operations, and so its digits do not depend on the others.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse
from scipy.sparse.linalg import splu

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import call_interruptibly, compiled

_LANES = 16  # columns that are summed at once
_LINE = 8  # floats in a line of the cache


class SparseSteps:
    """A and B are (n, n). Only the `unknowns` are solved for, and on them A must be symmetric and positive definite.

    A state is an array (2, n, columns), which holds u and the load of the next step. The other rows of u stay 0.
    A step is a list of sums, each of which replaces one row of the state: forward substitution in the load, backward
    substitution into u, and empty sums that clear the load.
    """

    def __init__(self, a: Any, b: Any, unknowns: Ints) -> None:
        # Without pivoting, the rows and the columns have the same order.
        options = {"SymmetricMode": True}
        factors = splu(a[unknowns][:, unknowns].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        order, size = unknowns[np.argsort(factors.perm_c)], a.shape[0]
        lower, upper = factors.L.tocsr(), factors.U.tocsr()
        scale, identity = sparse.diags(1 / upper.diagonal(), format="csr"), sparse.identity(len(order), format="csr")
        forward = sparse.hstack([b[order][:, order], 2 * identity - lower], "csr")
        backward = sparse.hstack([-scale @ sparse.triu(upper, 1, "csr"), scale], "csr")
        sums = sparse.vstack([forward, backward[::-1], sparse.csr_matrix((size, 2 * len(order)))], "csr")
        targets = np.concatenate([size + order, order[::-1], size + np.arange(size)])
        sources = np.append(order, size + order)[sums.indices]
        self._size, self._weights = size, sums.data
        self._sums = targets.astype(np.int64), sums.indptr.astype(np.int64), sources.astype(np.uint32)

    def zeros(self, columns: int) -> Floats:
        """A state with at least so many columns. Its rows are whole lines of the cache, which is faster."""
        width = _LANES * math.ceil(columns / _LANES)
        memory = np.zeros(2 * self._size * width + _LINE)
        return memory[-memory.ctypes.data // 8 % _LINE :][: len(memory) - _LINE].reshape(2, -1, width)

    def __call__(self, state: Floats, steps: int) -> None:
        """Take so many steps in place, on a state from `zeros`. The first one uses up the load."""
        work = steps * state.shape[2] * len(self._weights)
        call_interruptibly(work, _take_steps, state.reshape(-1), state.shape[2], steps, *self._sums, self._weights)

    @staticmethod
    def add_load(state: Floats, matrix: Any, values: Floats) -> None:
        """Add a CSR matrix times `values` to the first columns of the load, without SciPy's array in between."""
        assert matrix.shape == (state.shape[1], len(values)), "the compiled loop checks no bounds"
        starts, rows = (each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices))
        _add_product(state[1], starts, rows, matrix.data, floats(values))


_FLOATS, _INTS, _ROWS, _TABLE = types.float64[::1], types.int64[::1], types.uint32[::1], types.float64[:, ::1]


@compiled(types.void(_TABLE, types.int32[::1], types.int32[::1], _FLOATS, _TABLE))
def _add_product(total: Floats, starts: Any, rows: Any, weights: Floats, values: Floats) -> None:
    for i in range(len(total)):
        for k in range(starts[i], starts[i + 1]):
            weight, row = weights[k], values[rows[k]]
            for column in range(len(row)):
                total[i, column] += weight * row[column]


@intrinsic
def _put_sum(_: Any, state: Any, width: Any, target: Any, first: Any, stop: Any, rows: Any, weights: Any) -> Any:
    """state[target] = Σ weights[k]·state[rows[k]] over first ≤ k < stop, for the first `_LANES` columns.

    The state is flat, with rows of this width. numba's own loops would keep the sums in memory, and not in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        state, rows, weights = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 5, 6)
        )
        (width, target, first, stop), lanes = arguments[1:5], ir.VectorType(ir.DoubleType(), _LANES)

        def columns_of(row: Any) -> Any:
            return builder.bitcast(builder.gep(state.data, [builder.mul(row, width)]), lanes.as_pointer())

        zero, from_first = lanes(None), ir.VectorType(ir.IntType(32), _LANES)(None)
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, stop, first) as loop:
            row, weight = (builder.load(builder.gep(each.data, [loop.index])) for each in (rows, weights))
            spread = builder.shuffle_vector(builder.insert_element(zero, weight, width.type(0)), zero, from_first)
            term = builder.fmul(spread, builder.load(columns_of(builder.zext(row, width.type)), align=8))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), columns_of(target), align=8)

    return types.void(state, *[types.int64] * 4, rows, weights), generate


@compiled(types.void(_FLOATS, types.int64, types.int64, _INTS, _INTS, _ROWS, _FLOATS))
def _take_steps(
    state: Floats, width: int, steps: int, targets: Ints, starts: Ints, rows: Ints, weights: Floats
) -> None:
    for _ in range(steps):
        for i in range(len(targets)):
            target, first, stop = targets[i], starts[i], starts[i + 1]
            for column in range(0, width, _LANES):
                _put_sum(state[column:], width, target, first, stop, rows, weights)  # type: ignore[call-arg]

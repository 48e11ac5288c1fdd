"""The inner loop of Gaussian smoothing, in compiled code: sums over the nodes of the cells around each point."""

import functools
from typing import Any

import numpy as np
from numba import types

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import compiled

_F3 = types.float64[:, :, ::1]


def along_last_axis(cells: Floats, around: Ints, home: Ints, factors: Floats) -> Floats:
    """Sum the values of each point's cells along the last axis of space, with the point's own factors.

    `cells` has an axis of nodes for each of space. Point i has the cells `around[home[i]]`, which form a cube with the
    last axis running fastest, and `factors[i]` has a row for each cell along that axis. The result has one cell with
    an axis less for each such line of cells, point by point.
    """
    count, per_axis, nodes = factors.shape
    rows = floats(cells).reshape(len(cells), -1, nodes)
    sums = np.zeros((count, around.shape[1] // per_axis, rows.shape[1]))
    _adder(nodes)(rows, around, home, factors, sums)
    return sums.reshape(-1, *cells.shape[2:])


@functools.cache
def _adder(nodes: int) -> Any:
    """The loop over the nodes is so short that it is fast only if its length is a constant."""

    @compiled(types.void(_F3, types.int64[:, ::1], types.int64[::1], _F3, _F3), fastmath={"reassoc", "contract"})
    def add(rows: Floats, around: Ints, home: Ints, factors: Floats, sums: Floats) -> None:
        per_axis = factors.shape[1]
        for point in range(len(home)):
            for line in range(sums.shape[1]):
                for step in range(per_axis):
                    cell, own = rows[around[home[point], line * per_axis + step]], factors[point, step]
                    for row in range(sums.shape[2]):
                        total = 0.0
                        for node in range(nodes):
                            total += cell[row, node] * own[node]
                        sums[point, line, row] += total

    return add

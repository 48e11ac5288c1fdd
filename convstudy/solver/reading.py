"""The sums Σ_j G(t, x; t_j, x_j)·weight_j at the observed points, once the weights are known."""

from typing import Any

import numpy as np
from numba import types

from convstudy.model.kernels.rows import ROW, Row
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.neighbours import SOURCES, Sources, admit, arrange, gather, sources_of
from convstudy.solver.problem import CoupledAtoms


def read(row: Row, atoms: CoupledAtoms, weights: Floats, reach: Floats, t: Floats, x: Floats) -> Floats:
    """The sums (paths, columns, points). Columns past the atoms' levels hold errors, and are summed with |G|."""
    sums = np.empty((atoms.paths, len(weights), len(t)))
    wanted, by_time = np.ones(atoms.levels), np.argsort(t, kind="stable")
    pairs = len(atoms.t) * len(t)
    call_interruptibly(pairs, _read, *row, sources_of(atoms), weights, wanted, reach, t, x, by_time, sums)
    return sums


_V, _M = types.float64[::1], types.float64[:, ::1]


@compiled(types.void(ROW, _V, SOURCES, _M, _V, _V, _V, _M, types.int64[::1], types.float64[:, :, ::1]), allocates=True)
def _read(
    row: Any,
    parameters: Floats,
    sources: Sources,
    weights: Floats,
    wanted: Floats,
    reach: Floats,
    t: Floats,
    x: Floats,
    by_time: Ints,
    sums: Floats,
) -> None:
    columns = len(weights)
    for path in range(len(reach)):
        cells = arrange(sources, path, reach[path], columns)
        for column in range(columns):
            for j in range(len(cells.slot)):
                cells.weights[column, cells.slot[j]] = weights[column, cells.first + j]
        admitted = types.int64(0)
        for k in by_time:
            admitted = admit(cells, sources.t, admitted, t[k])
            for column in range(columns):
                cells.sums[column] = 0.0
            gather(row, parameters, sources, cells, t[k], x[k], -1 - k, wanted)
            for column in range(columns):
                sums[path, column, k] = cells.sums[column]

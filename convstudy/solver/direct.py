"""The direct solver: every earlier atom within the kernel's reach acts pair by pair."""

from typing import Any

from numba import types

from convstudy.model.kernels.rows import ROW, Row
from convstudy.numerics.arrays import Floats
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.compiled_sigma import DROP, SIGMA, CompiledSigma
from convstudy.solver.neighbours import SOURCES, Sources, arrange, sources_of
from convstudy.solver.problem import CoupledAtoms
from convstudy.solver.recursion import UNKNOWNS, Unknowns, advance, unknowns_of


def fill_weights(
    row: Row, sigma: CompiledSigma, atoms: CoupledAtoms, reach: Floats, precision: float, weights: Floats
) -> None:
    """Solve every path of the batch into `weights`, which must be all zero. `reach` is given per path."""
    unknowns = unknowns_of(atoms, precision, weights)
    call_interruptibly(len(atoms.t) ** 2, _solve, *row, *sigma, sources_of(atoms), unknowns, reach)


_VECTOR = types.float64[::1]


@compiled(types.void(ROW, _VECTOR, SIGMA, DROP, _VECTOR, SOURCES, UNKNOWNS, _VECTOR), allocates=True)
def _solve(
    row: Any,
    parameters: Floats,
    sigma: Any,
    drop: Any,
    shape: Floats,
    sources: Sources,
    unknowns: Unknowns,
    reach: Floats,
) -> None:
    for path in range(len(reach)):
        cells = arrange(sources, path, reach[path], unknowns.z.shape[1])
        begin, end = sources.start[path], sources.start[path + 1]
        advance(row, parameters, sigma, drop, shape, sources, unknowns, cells, begin, end, types.int64(0))

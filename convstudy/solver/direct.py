"""The direct solver: the triangular recursion, pair by pair, for the reference and every level's difference."""

from numba import types

from convstudy.model.kernels.rows import ROW_WITH_PARAMETERS, Row
from convstudy.numerics.arrays import Floats
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.compiled_sigma import COEFFICIENTS, Coefficients
from convstudy.solver.neighbours import (
    CELLS,
    SOURCES,
    Cells,
    Path,
    Sources,
    admit,
    arrange,
    cells_for,
    gather,
    sources_of,
)
from convstudy.solver.problem import CoupledAtoms
from convstudy.solver.weighing import UNKNOWNS, Unknowns, weigh_atom


@compiled()
def advance(
    row: Row,
    coefficients: Coefficients,
    sources: Sources,
    unknowns: Unknowns,
    cells: Cells,
    path: Path,
    begin: int,
    end: int,
    admitted: int,
) -> int:
    """Solve the batch's atoms begin ≤ j < end. Takes and returns the number of atoms admitted to the cells."""
    for j in range(begin, end):
        admitted = admit(cells, path, sources.t, admitted, sources.t[j])
        for level in range(len(cells.sums)):
            cells.sums[level] = unknowns.weights[level, j]
        gather(row, sources, cells, path, sources.t[j], sources.x[j], j, unknowns.wanted[j])
        weigh_atom(coefficients, unknowns, cells.sums, j)
        for level in range(len(cells.sums)):
            cells.weights[level, cells.slot[j - path.first]] = unknowns.weights[level, j]
    return admitted


def solve(row: Row, coefficients: Coefficients, atoms: CoupledAtoms, reach: Floats, unknowns: Unknowns) -> None:
    """Solve every path of the batch. `reach` is given per path."""
    sources, cells = sources_of(atoms), cells_for(atoms, atoms.levels)
    call_interruptibly(len(atoms.t) ** 2, _solve, row, coefficients, sources, unknowns, cells, reach)


@compiled(types.void(ROW_WITH_PARAMETERS, COEFFICIENTS, SOURCES, UNKNOWNS, CELLS, types.float64[::1]))
def _solve(
    row: Row,
    coefficients: Coefficients,
    sources: Sources,
    unknowns: Unknowns,
    cells: Cells,
    reach: Floats,
) -> None:
    for number in range(len(reach)):
        path = arrange(sources, cells, number, reach[number])
        advance(row, coefficients, sources, unknowns, cells, path, path.first, path.first + path.size, types.int64(0))

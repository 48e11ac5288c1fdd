"""The direct solver. It visits the atoms in order of time, and sums the effects of all earlier atoms pair by pair.

One pass serves the reference and every level's difference from it, so each kernel value is computed once.
"""

from typing import NamedTuple

from numba import types

from convstudy.model.kernels.rows import ROW_WITH_PARAMETERS, Row
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver import small_paths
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
from convstudy.solver.pair_costs import FEW_ATOMS
from convstudy.solver.problem import CoupledAtoms
from convstudy.solver.weighing import UNKNOWNS, Unknowns, weigh_atom


class Recursion(NamedTuple):
    """The arrays that the compiled recursion works on. Fast solvers use it for the pairs that are close in time."""

    sources: Sources
    unknowns: Unknowns
    cells: Cells

    @classmethod
    def of(cls, sources: Sources, unknowns: Unknowns) -> "Recursion":
        return cls(sources, unknowns, cells_for(sources, unknowns.z.shape[1]))


# The types of the three arguments with which every compiled solver starts.
SOLVER_ARGUMENTS = ROW_WITH_PARAMETERS, COEFFICIENTS, types.NamedTuple([SOURCES, UNKNOWNS, CELLS], Recursion)


@compiled()
def advance(
    row: Row, coefficients: Coefficients, recursion: Recursion, path: Path, begin: int, end: int, admitted: int
) -> int:
    """Solve the batch's atoms begin ≤ j < end. Takes and returns the number of the path's atoms that act already."""
    sources, unknowns, cells = recursion
    for j in range(begin, end):
        admitted = admit(cells, path, sources.t, admitted, sources.t[j])
        for level in range(len(cells.sums)):
            cells.sums[level] = unknowns.weights[level, j]
        gather(row, sources, cells, path, sources.t[j], sources.x[j], j, unknowns.wanted[j])
        weigh_atom(coefficients, unknowns, cells.sums, j)
        for level in range(len(cells.sums)):
            cells.weights[level, cells.slot[j - path.first]] = unknowns.weights[level, j]
    return admitted


def solve(
    row: Row,
    coefficients: Coefficients,
    atoms: CoupledAtoms,
    reach: Floats,
    unknowns: Unknowns,
    is_stationary: bool = False,
) -> None:
    """Fill in the unknowns of every path of the batch. reach[k] is the distance beyond which G is 0 on path k.

    The kernel `is_stationary` if it depends on lag and offset alone.
    """
    large = atoms.paths_above(FEW_ATOMS)
    if len(large) < atoms.paths:
        small_paths.solve(row, is_stationary, coefficients, atoms, unknowns)
    if len(large):
        recursion, pairs = Recursion.of(sources_of(atoms), unknowns), len(atoms.t) ** 2
        call_interruptibly(pairs, _solve, row, coefficients, recursion, large, reach)


@compiled(types.void(*SOLVER_ARGUMENTS, types.int64[::1], types.float64[::1]))
def _solve(row: Row, coefficients: Coefficients, recursion: Recursion, paths: Ints, reach: Floats) -> None:
    for number in paths:
        path = arrange(recursion.sources, recursion.cells, number, reach[number])
        advance(row, coefficients, recursion, path, path.first, path.first + path.size, types.int64(0))

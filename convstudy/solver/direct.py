"""The direct solver: the triangular recursion, pair by pair, for the reference and every level's difference from it.

With Y the reference at atom j and D = Y − Y_l, the atom acts on the reference with the weight z_0·σ(Y), and on the
difference with σ(Y)·(z_0 − z_l) + z_l·(σ(Y) − σ(Y − D)). No two solutions are ever subtracted.
A reaction adds the same terms, with f for σ and a lattice node's volume for z.
"""

from typing import Any, NamedTuple

from numba import types

from convstudy.model.kernels.rows import ROW, Row
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.compiled_sigma import DROP, SIGMA, CompiledSigma
from convstudy.solver.in_numpy import LARGE_DIFFERENCE
from convstudy.solver.neighbours import SOURCES, Cells, Sources, admit, arrange, gather, sources_of
from convstudy.solver.problem import CoupledAtoms


class Unknowns(NamedTuple):
    """What the recursion needs at each atom besides its place, and where it puts its results."""

    z: Floats
    volume: Floats  # empty without a reaction
    wanted: Floats  # 0 where a level lacks an atom
    free: Floats
    own: Floats  # empty if no atom acts on itself
    precision: float  # the relative error of a sum
    # (2L − 1, n): the reference's weight, the differences' weights, and the latter's absolute errors. Until an atom
    # is solved, its first L entries hold what the atoms that are not in the cells contribute to its sums.
    weights: Floats
    reference: Floats  # Y_ref − Y0 at each atom; empty if not wanted


_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
UNKNOWNS = types.NamedTuple([_MATRIX, _MATRIX, _MATRIX, _VECTOR, _VECTOR, types.float64, _MATRIX, _VECTOR], Unknowns)


def unknowns_of(atoms: CoupledAtoms, precision: float, weights: Floats) -> Unknowns:
    """`weights` must be all zero."""
    assert atoms.free is not None
    own = floats([]) if atoms.own is None else atoms.own
    volume, wanted = (atoms.z[:0], atoms.z) if atoms.volume is None else (atoms.volume, abs(atoms.z) + atoms.volume)
    return Unknowns(atoms.z, volume, wanted, atoms.free, own, precision, weights, floats([]))


@compiled(inline="always")
def _lacked(
    drop: Any, shape: Floats, precision: float, factor: float, sizes: Floats, level: int, y: float, difference: float
) -> tuple[float, float]:
    """What a level lacks of the weight size·factor, where the factor is σ or f at y, and the error of that."""
    weight = factor * (sizes[0] - sizes[level])
    error = precision * abs(weight)
    if sizes[level] != 0.0:
        fall = sizes[level] * drop(shape, y, difference)
        weight, error = weight + fall, error + precision * abs(fall)
        if abs(difference) > LARGE_DIFFERENCE:
            shift = precision * difference
            error += abs(sizes[level] * (drop(shape, y, difference + shift) - drop(shape, y, difference - shift)))
    return weight, error


@compiled(inline="always")
def _weigh(
    sigma: Any, drop: Any, reaction: Any, reaction_drop: Any, shape: Floats, unknowns: Unknowns, cells: Cells, j: int
) -> None:
    """Turn the sums at atom j into its weights. One that acts on itself adds those to its sums, and starts again."""
    z, sums, precision, slot = unknowns.z[j], cells.sums, unknowns.precision, cells.slot[j - cells.first]
    own = unknowns.own[j] if len(unknowns.own) else 0.0
    reacts = len(unknowns.volume) > 0 and unknowns.volume[j].any()
    volume = unknowns.volume[j] if reacts else z
    y = unknowns.free[j] + sums[0]
    for _ in range(1 + (own != 0.0)):
        factor, rate = sigma(shape, y), reaction(shape, y) if reacts else 0.0
        total = z[0] * factor + volume[0] * rate if reacts else z[0] * factor
        unknowns.weights[0, j] = cells.weights[0, slot] = total
        for level in range(1, len(sums)):
            weight, error = _lacked(drop, shape, precision, factor, z, level, y, sums[level])
            if reacts:
                more = _lacked(reaction_drop, shape, precision, rate, volume, level, y, sums[level])
                weight, error = weight + more[0], error + more[1]
            unknowns.weights[level, j] = cells.weights[level, slot] = weight
            unknowns.weights[len(sums) - 1 + level, j] = error
            sums[level] += own * weight
        y += own * total


@compiled()
def advance(
    row: Any,
    parameters: Floats,
    sigma: Any,
    drop: Any,
    reaction: Any,
    reaction_drop: Any,
    shape: Floats,
    sources: Sources,
    unknowns: Unknowns,
    cells: Cells,
    begin: int,
    end: int,
    admitted: int,
) -> int:
    """Solve the batch's atoms begin ≤ j < end. Takes and returns the number of atoms admitted to the cells."""
    for j in range(begin, end):
        admitted = admit(cells, sources.t, admitted, sources.t[j])
        for level in range(len(cells.sums)):
            cells.sums[level] = unknowns.weights[level, j]
        gather(row, parameters, sources, cells, sources.t[j], sources.x[j], j, unknowns.wanted[j])
        if len(unknowns.reference):
            unknowns.reference[j] = cells.sums[0]
        _weigh(sigma, drop, reaction, reaction_drop, shape, unknowns, cells, j)
    return admitted


def fill_weights(
    row: Row, sigma: CompiledSigma, atoms: CoupledAtoms, reach: Floats, precision: float, weights: Floats
) -> None:
    """Solve every path of the batch into `weights`, which must be all zero. `reach` is given per path."""
    unknowns = unknowns_of(atoms, precision, weights)
    call_interruptibly(len(atoms.t) ** 2, _solve, *row, *sigma.arguments, sources_of(atoms), unknowns, reach)


@compiled(types.void(ROW, _VECTOR, SIGMA, DROP, SIGMA, DROP, _VECTOR, SOURCES, UNKNOWNS, _VECTOR), allocates=True)
def _solve(
    row: Any,
    parameters: Floats,
    sigma: Any,
    drop: Any,
    reaction: Any,
    reaction_drop: Any,
    shape: Floats,
    sources: Sources,
    unknowns: Unknowns,
    reach: Floats,
) -> None:
    for path in range(len(reach)):
        cells = arrange(sources, path, reach[path], unknowns.z.shape[1])
        begin, end = sources.start[path], sources.start[path + 1]
        none = types.int64(0)
        advance(
            row, parameters, sigma, drop, reaction, reaction_drop, shape, sources, unknowns, cells, begin, end, none
        )

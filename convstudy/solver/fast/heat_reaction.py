"""The compiled steps of a reaction and a drift on a grid. `heat_steps` lays the grid out, and names J, R and F.

The grid's time is the middle of a step, and R holds the integral up to that step's end. Each step does this:

1. Its atoms read R, and the recursion finds their weights.
2. J and R are diffused to the middle of the step, and the atoms of the step before are spread on J.
3. R gains mesh·F(Y), by Heun's rule. Its second stage, which has the weight ½, also sees the step's own atoms. One
   that has lived for the share s of the step counts 2s times, which gives it its true mass over the step.

As in the recursion, the first column is the reference and the others are differences from it.
"""

from typing import NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.rows import Row
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.solver.compiled_sigma import Coefficients, compile_coefficients, drop_of, value_of
from convstudy.solver.coupled import ROUNDING, SECANT_ROUNDING, WeightedAtoms, weigh
from convstudy.solver.direct import SOLVER_ARGUMENTS, Recursion
from convstudy.solver.fast.heat_grid import GRID, Grid, collect, diffuse, make_grid, over_images, spread
from convstudy.solver.fast.heat_steps import Steps
from convstudy.solver.fast.heat_sweep import SWEEP, Sweep, advance_in_blocks, all_pairs
from convstudy.solver.neighbours import arrange, sources_of
from convstudy.solver.problem import CoupledAtoms, Sums
from convstudy.solver.weighing import unknowns_of


class Fields(NamedTuple):
    """Views of one grid, each with a field for every column."""

    jumps: Grid  # J, without the atoms of the present step
    terms: Grid  # R
    both: Grid  # those of J, and then those of R
    recent: Grid  # the atoms of the present step
    centre: float
    half_width: float  # of the cube that atoms and points must lie in to use the grid
    ones: Floats
    sums: Floats  # (2L, 1): scratch for one atom
    stages: Floats  # (2, 5, ·): scratch for the two stages of Heun's rule, on one run


class Terms(NamedTuple):
    """The reaction and the drift. `Steps` describes the tables."""

    mesh: float
    first: int  # the number of the first step
    runs: Ints  # (·, 3): for adjacent nodes at which F is needed, the first in a field and in the tables, and how many
    weights: Floats
    begun: Floats
    free: Floats
    drifts: Floats
    has_drift: bool
    reacts: bool
    finds_weights: bool  # a constant σ gives them beforehand


class Points(NamedTuple):
    order: Ints  # by time
    ends: Ints  # the points order[ends[k]:ends[k + 1]] are read when k steps are done
    last_time: float
    x: Floats  # (P or 1, m, d)
    values: Floats  # (P, L, m): R


_INTS, _VECTOR, _MATRIX, _BY_PATH = (
    types.int64[::1],
    types.float64[::1],
    types.float64[:, ::1],
    types.float64[:, :, ::1],
)
_FIELDS = types.NamedTuple([*[GRID] * 4, types.float64, types.float64, _VECTOR, _MATRIX, _BY_PATH], Fields)
_TERMS = types.NamedTuple(
    [types.float64, types.int64, types.int64[:, ::1], *[_MATRIX] * 3, _VECTOR, *[types.boolean] * 3], Terms
)
_POINTS = types.NamedTuple([_INTS, _INTS, types.float64, _BY_PATH, _BY_PATH], Points)


def solve(
    steps: Steps, atoms: CoupledAtoms, t: Floats, x: Floats, method: str, tolerance: float, at_walls: Floats | float
) -> Sums:
    """Y_ref − Y0 and every Y_ref − Y_l at the points t (m,), x (m, d), or (P, m, d) for each path.

    The times are multiples of the mesh. `method` and `tolerance` are the recursion's, and `at_walls` is added to R.
    """
    equation, fast = steps.approximation.equation, steps.solver
    kernel, sigma, row = equation.kernel, equation.sigma, equation.kernel.compiled_row()
    coefficients = compile_coefficients(sigma, equation.reaction_term)
    precision = SECANT_ROUNDING if sigma.drops_by_secants else ROUNDING
    is_fast = method == "fast" and sigma.constant is None
    if sigma.constant is None:
        weights = np.zeros((2 * atoms.levels - 1, len(atoms.t)))
    else:
        weights = weigh(kernel, sigma, atoms).weights
    places = floats(x if x.ndim == 3 else x[None])
    fields, terms, points = *_on_grid(steps), _points(steps, t, places, atoms)
    pairs = all_pairs(kernel.reach(len(steps.numbers) * steps.mesh) * (1 + 1e-9))

    def run(recursion: Recursion, sweep: Sweep, points: Points) -> None:
        work = len(recursion.sources.t) ** 2 + 20 * steps.values * atoms.levels * len(points.values)
        call_interruptibly(work, _solve, row, coefficients, recursion, sweep, fields, terms, points)

    for k in range(atoms.paths if is_fast else 0):
        path, span = atoms.path(k), slice(*atoms.start[k : k + 2])
        unknowns = unknowns_of(path, precision + tolerance, np.ascontiguousarray(weights[:, span]))
        sweep = (
            fast.sweep(path, unknowns, tolerance) if len(path.t) else (Recursion.of(sources_of(path), unknowns), pairs)
        )
        run(*sweep, points._replace(x=places[k % len(places)][None], values=points.values[k : k + 1]))
        weights[:, span] = unknowns.weights
    if not is_fast:
        run(Recursion.of(sources_of(atoms), unknowns_of(atoms, precision, weights)), pairs, points)

    sums = WeightedAtoms(kernel, atoms, weights, method, tolerance, fast if is_fast else None, ()).at(t, x)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.where(steps.is_absorbed(places)[:, None], 0.0, points.values + at_walls)
        reference = sums.reference + values[:, 0]
        uncertainty = sums.uncertainty + steps.uncertainty(reference, values[:, 1:], t, places)
        return Sums(reference, sums.differences + values[:, 1:], uncertainty)


def _on_grid(steps: Steps) -> tuple[Fields, Terms]:
    equation, centre, count = steps.approximation.equation, steps.approximation.domain.centre, len(steps.levels)
    corner = np.full(equation.dim, steps.solver.box.low if steps.solver.box else -steps.half_width)
    grid = make_grid(steps.blocks, corner, steps.solver.kernel.damping)
    spans = slice(count), slice(count, 2 * count), slice(2 * count), slice(2 * count, None)
    jumps, terms, both, recent = (grid._replace(fields=grid.fields[span]) for span in spans)
    scratch = np.ones(2 * count), np.zeros((2 * count, 1)), np.zeros((2, 5, grid.length))
    fields = Fields(jumps, terms, both, recent, centre, steps.half_width + steps.spacing / 2, *scratch)

    places, weights = steps.nodes
    strides = np.array([grid.lines * grid.length, grid.length, 1])[-equation.dim :]
    nodes = ints(np.rint((places - corner) / grid.spacing + grid.shift)) @ strides
    firsts = np.flatnonzero(np.diff(nodes, prepend=-2) > 1)
    runs = np.column_stack([nodes[firsts], firsts, np.diff(firsts, append=len(nodes))])
    tables = runs, floats(weights.T), steps.begun, steps.free, steps.drifts
    kinds = bool(steps.drifts.any()), equation.reaction_term is not None, equation.sigma.constant is None
    return fields, Terms(steps.mesh, steps.numbers.start, *tables, *kinds)


def _points(steps: Steps, t: Floats, x: Floats, atoms: CoupledAtoms) -> Points:
    done = np.clip(np.rint(t / steps.mesh) - steps.numbers.start, 0, len(steps.numbers))
    order = np.argsort(done, kind="stable")
    ends = np.searchsorted(done[order], np.arange(done.max(initial=1) + 2))
    return Points(order, ends, float(t.max(initial=-np.inf)), x, np.zeros((atoms.paths, atoms.levels, len(t))))


@compiled()
def _rates(coefficients: Coefficients, terms: Terms, stage: Floats, count: int) -> None:
    """From a stage's first row, which holds values of Y, fill the next two with the reference's σ(Y) and F(Y)."""
    (sigma, f), drift = coefficients, terms.drifts[0]
    y, factors, rates = stage[0], stage[1], stage[2]
    for i in range(uint64(count if terms.has_drift else 0)):
        factors[i] = value_of(sigma, y[i])
    for i in range(uint64(count)):
        rates[i] = drift * factors[i]
    for i in range(uint64(count if terms.reacts else 0)):
        rates[i] += value_of(f, y[i])


@compiled()
def _drops(coefficients: Coefficients, terms: Terms, column: int, stage: Floats, count: int) -> None:
    """From a stage's fourth row, which holds a column's differences D, fill the last with F(Y) − F_column(Y − D)."""
    (sigma, f), drift, gap = coefficients, terms.drifts[column], terms.drifts[0] - terms.drifts[column]
    y, factors, differences, drops = stage[0], stage[1], stage[3], stage[4]
    for i in range(uint64(count)):
        drops[i] = gap * factors[i]
    for i in range(uint64(count if terms.has_drift else 0)):
        drops[i] += drift * drop_of(sigma, y[i], differences[i])
    for i in range(uint64(count if terms.reacts else 0)):
        drops[i] += drop_of(f, y[i], differences[i])


@compiled(forceinline=True)
def _gain(amount: float, own: float, rate: float, drop: float) -> float:
    """amount·F(Y) − own·F_column(Y − D), without cancellation. A level's F need not exist beyond its own region."""
    return (amount - own) * rate + (own * drop if own != 0.0 else 0.0)


@compiled()
def _react(coefficients: Coefficients, fields: Fields, terms: Terms, step: int, run: int) -> None:
    """Add one step of F to R on a run of nodes, by Heun's rule, and clear the recent atoms there."""
    at, first, count = terms.runs[run, 0], terms.runs[run, 1], terms.runs[run, 2]
    early, late, free = fields.stages[0], fields.stages[1], terms.free[step % len(terms.free), first:]
    length, weights = terms.mesh * terms.begun[step, 0], terms.weights[0, first:]
    for column in range(len(terms.drifts)):
        jumps, of_terms = fields.jumps.fields[column, at:], fields.terms.fields[column, at:]
        recent = fields.recent.fields[column, at:]
        if column == 0:
            for i in range(uint64(count)):
                early[0, i] = free[i] + jumps[i] + of_terms[i]
            _rates(coefficients, terms, early, count)
            for i in range(uint64(count)):
                late[0, i] = early[0, i] + length * weights[i] * early[2, i] + recent[i]
            _rates(coefficients, terms, late, count)
            for i in range(uint64(count)):
                of_terms[i] += 0.5 * length * weights[i] * (early[2, i] + late[2, i])
        else:
            own_length, own = terms.mesh * terms.begun[step, column], terms.weights[column, first:]
            for i in range(uint64(count)):
                early[3, i] = jumps[i] + of_terms[i]
            _drops(coefficients, terms, column, early, count)
            for i in range(uint64(count)):
                early[4, i] = _gain(length * weights[i], own_length * own[i], early[2, i], early[4, i])
            for i in range(uint64(count)):
                late[3, i] = early[3, i] + early[4, i] + recent[i]
            _drops(coefficients, terms, column, late, count)
            for i in range(uint64(count)):
                gain = _gain(length * weights[i], own_length * own[i], late[2, i], late[4, i])
                of_terms[i] += 0.5 * (early[4, i] + gain)
        for i in range(uint64(count)):
            recent[i] = 0.0


@compiled(forceinline=True)
def _is_on_grid(fields: Fields, x: Floats) -> bool:
    """The grid checks no bounds."""
    inside = True
    for axis in range(len(x)):
        inside &= abs(x[axis] - fields.centre) <= fields.half_width
    return inside


@compiled(forceinline=True)
def _share_past(terms: Terms, step: int, t: float) -> float:
    """The share of a step that lies before the time t."""
    return min(max(t / terms.mesh - (terms.first + step), 0.0), 1.0)


@compiled()
def _read_terms(
    coefficients: Coefficients, recursion: Recursion, fields: Fields, terms: Terms, step: int, begin: int, end: int
) -> None:
    """Add R to the sums of a step's atoms. The grid has R up to the step's start, and Euler's rule adds the rest."""
    sources, unknowns, sums = recursion.sources, recursion.unknowns, fields.sums
    count, begun, stage, one = len(terms.drifts), terms.begun[step], fields.stages[0], types.int64(1)
    for j in range(begin, end):
        if not _is_on_grid(fields, sources.x[j]):
            continue
        share = _share_past(terms, step, sources.t[j])
        for column in range(2 * count):
            sums[column, 0] = 0.0
        collect(fields.both, (share + 0.5) * terms.mesh, sources.x[j], fields.ones, sums, types.int64(0))
        stage[0, 0] = unknowns.free[j] + sums[0, 0] + sums[count, 0]
        _rates(coefficients, terms, stage, one)
        amount = terms.mesh * max(share + begun[0] - 1, 0.0)
        unknowns.weights[0, j] += sums[count, 0] + amount * stage[2, 0]
        for column in range(1, count):
            if unknowns.wanted[j, column] != 0.0:
                stage[3, 0] = sums[column, 0] + sums[count + column, 0]
                _drops(coefficients, terms, column, stage, one)
                own = terms.mesh * max(share + begun[column] - 1, 0.0)
                unknowns.weights[column, j] += sums[count + column, 0] + _gain(amount, own, stage[2, 0], stage[4, 0])


@compiled(forceinline=True)
def _age(dim: int, lived: float) -> float:
    """The age in steps that F takes an atom to have, if it has lived for this share of the present step.

    In d = 1, 2/9 makes the sum of G² over the steps exact on average over the atom's time. Otherwise many small jumps
    would bias a curved F by the order √mesh. From d = 2 on G² has no integral, and the rule is the one with the least
    measured error among those that the grid resolves.
    """
    return 2 / 9 if dim == 1 else max(lived * lived * lived, 0.25)


@compiled()
def _spread_atoms(
    recursion: Recursion, fields: Fields, terms: Terms, step: int, old: int, begin: int, end: int
) -> None:
    """Put the atoms of the step before, from `old` on, into J, and this step's, from `begin` on, among the recent."""
    sources, weights, sums = recursion.sources, recursion.unknowns.weights, fields.sums
    yes, no = types.bool_(True), types.bool_(False)  # literals would compile `over_images` once for each
    if old < begin:
        over_images(fields.jumps, no, no)
    for j in range(old, begin):
        if _is_on_grid(fields, sources.x[j]):
            lag = (1.5 - _share_past(terms, step - 1, sources.t[j])) * terms.mesh
            spread(fields.jumps, lag, sources.x[j], weights, j)
    over_images(fields.jumps, old < begin, yes)
    for j in range(begin, end):
        if _is_on_grid(fields, sources.x[j]):
            lived = 1 - _share_past(terms, step, sources.t[j])
            for column in range(len(terms.drifts)):
                sums[column, 0] = 2 * lived * weights[column, j]
            spread(fields.recent, _age(len(sources.x[j]), lived) * terms.mesh, sources.x[j], sums, types.int64(0))
    if begin < end:
        over_images(fields.recent, yes, no)


@compiled(types.void(*SOLVER_ARGUMENTS, SWEEP, _FIELDS, _TERMS, _POINTS))
def _solve(
    row: Row,
    coefficients: Coefficients,
    recursion: Recursion,
    sweep: Sweep,
    fields: Fields,
    terms: Terms,
    points: Points,
) -> None:
    """Atoms after the last observed time are not solved."""
    t, steps = recursion.sources.t, len(points.ends) - 2
    for number in range(len(points.values)):
        for field in fields.both.fields:
            for at in range(uint64(len(field))):
                field[at] = 0.0
        path = arrange(recursion.sources, recursion.cells, number, sweep.reach)
        old, begin, end, admitted = path.first, path.first, path.first, types.int64(0)
        x = points.x[number % len(points.x)]
        for step in range(steps):
            until = (terms.first + step + 1) * terms.mesh if step + 1 < steps else points.last_time
            while end < path.first + path.size and t[end] <= until:
                end += 1
            if terms.finds_weights and begin < end:
                _read_terms(coefficients, recursion, fields, terms, step, begin, end)
                admitted = advance_in_blocks(row, coefficients, recursion, sweep, path, begin, end, admitted)
            if step:
                diffuse(fields.both)
            _spread_atoms(recursion, fields, terms, step, old, begin, end)
            for run in range(len(terms.runs)):
                _react(coefficients, fields, terms, step, run)
            over_images(fields.terms, types.bool_(False), types.bool_(True))
            for k in points.order[points.ends[step + 1] : points.ends[step + 2]]:
                if _is_on_grid(fields, x[k]):
                    collect(fields.terms, 0.5 * terms.mesh, x[k], fields.ones, points.values[number], k)
            old, begin = begin, end

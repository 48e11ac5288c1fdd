"""The sweep of the fractional kernel's fast solver.

For each column, rate λ and power r ≤ m it keeps the moment Σ_j weight_j·lag_j^r·e^(−λ·lag_j) of the old atoms, at the
start of the present block. The binomial formula carries the moments to a later time, with positive factors only.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.model.kernels.rows import Row
from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import call_interruptibly, compiled
from convstudy.numerics.elementary import bounded_exp
from convstudy.numerics.vector_math import LANES, dot
from convstudy.solver.compiled_sigma import Coefficients
from convstudy.solver.direct import SOLVER_ARGUMENTS, Recursion, advance
from convstudy.solver.neighbours import arrange


class Modes(NamedTuple):
    """The kernel is lag^m·Σ heights·e^(−rates·lag), with lags in the given `unit`."""

    unit: float
    rates: Floats  # padded to whole groups of `LANES`
    heights: Floats
    binomials: Floats  # of m
    moments: Floats  # (columns, m + 1, rates)
    factors: Floats  # scratch, one for each rate

    @classmethod
    def of(cls, rates: Floats, heights: Floats, degree: int, unit: float, levels: int) -> "Modes":
        rates, heights = (np.append(each, np.zeros(-len(each) % LANES)) for each in (rates, heights))
        binomials = floats([math.comb(degree, r) for r in range(degree + 1)])
        return cls(unit, rates, heights, binomials, np.zeros((levels, degree + 1, len(rates))), rates.copy())


def solve(row: Row, coefficients: Coefficients, recursion: Recursion, modes: Modes, edges: Ints, old: Ints) -> None:
    """Block b has the atoms edges[b] ≤ j < edges[b + 1], on which the first old[b] atoms act through the modes."""
    call_interruptibly(edges[-1] ** 2, _sweep, row, coefficients, recursion, modes, edges, old)


@compiled()
def _set_factors(modes: Modes, lag: float) -> None:
    for k in range(uint64(len(modes.rates))):
        modes.factors[k] = bounded_exp(-modes.rates[k] * lag)


@compiled(fastmath={"contract"})
def _move_on(modes: Modes, lag: float) -> None:
    """Make all old atoms older by `lag`."""
    count, powers = uint64(len(modes.rates)), len(modes.binomials)
    _set_factors(modes, lag)
    for level in range(len(modes.moments)):
        moments = modes.moments[level]
        for lowest in range(1, powers):  # Pascal's triangle, a row at a time
            for r in range(powers - 1, lowest - 1, -1):
                for k in range(count):
                    moments[r, k] += lag * moments[r - 1, k]
        for r in range(powers):
            for k in range(count):
                moments[r, k] *= modes.factors[k]


@compiled(fastmath={"contract"})
def _take_in(modes: Modes, lag: float, weights: Floats, j: int) -> None:
    """Add atom j, which lies `lag` before the present block, to the moments."""
    _set_factors(modes, lag)
    for level in range(len(modes.moments)):
        weight = weights[level, j]
        for r in range(len(modes.binomials)):
            for k in range(uint64(len(modes.rates))):
                modes.moments[level, r, k] += weight * modes.factors[k]
            weight *= lag


@compiled()
def _read_out(modes: Modes, lag: float, wanted: Floats, sums: Floats, j: int) -> None:
    """Set sums[:, j] to the old atoms' effect on atom j, which lies `lag` after the start of the present block."""
    for k in range(uint64(len(modes.rates))):
        modes.factors[k] = bounded_exp(-modes.rates[k] * lag) * modes.heights[k]
    for level in range(len(wanted)):
        total = 0.0
        if level == 0 or wanted[level] != 0.0:
            for r in range(len(modes.binomials)):
                moment = dot(modes.factors, modes.moments[level, r], 0, len(modes.rates))
                total = total * lag + modes.binomials[r] * moment
        sums[level, j] = total


_V, _I = types.float64[::1], types.int64[::1]
_MODES = types.NamedTuple([types.float64, _V, _V, _V, types.float64[:, :, ::1], _V], Modes)


@compiled(types.void(*SOLVER_ARGUMENTS, _MODES, _I, _I))
def _sweep(row: Row, coefficients: Coefficients, recursion: Recursion, modes: Modes, edges: Ints, old: Ints) -> None:
    sources, unknowns, cells, t = recursion.sources, recursion.unknowns, recursion.cells, recursion.sources.t
    path = arrange(sources, cells, types.int64(0), math.inf)  # without space there is one cell
    admitted, now = types.int64(0), t[0]
    for block in range(len(old)):
        begin, end = edges[block], edges[block + 1]
        _move_on(modes, (t[begin] - now) / modes.unit)
        now = t[begin]
        for j in range(cells.low[0], old[block]):
            _take_in(modes, (now - sources.acts[j]) / modes.unit, unknowns.weights, j)
        cells.low[0] = old[block]
        for j in range(begin, end):
            _read_out(modes, (t[j] - now) / modes.unit, unknowns.wanted[j], unknowns.weights, j)
        admitted = advance(row, coefficients, recursion, path, begin, end, admitted)

"""The compiled response K = G∗φ, as the row functions that `rows` describes.

Each atom's lag picks a short mixture for φ, and K is the heat kernel at that mixture's longer lags. On a box, all but
the shortest lags take a sum over eigenfunctions instead. An atom's value never depends on the others in its row.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types, uint64
from numba.core import cgutils

from convstudy.formulas.expression import Expression
from convstudy.model.kernels.box_rows import first_mode, heat_values
from convstudy.model.kernels.mixtures import Delays
from convstudy.model.kernels.rows import ROW, Row, of_formula, raise_to
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compiled, pointer
from convstudy.numerics.elementary import bounded_exp, exp, exp2, log
from convstudy.numerics.vector_math import LANES, add_product, load, splat, store

_MOST_MODES = 96  # on an axis
_TABLE_ROWS = 2 * _MOST_MODES
_DEPTH = 30.0  # a mode is left out once it has fallen by e^(−_DEPTH) against the first
_CHUNK = 64  # the atoms whose modes are prepared together
_TERMS, _ROOM = 256, 1280  # so many terms are evaluated together, and one more atom's must fit

# The parameters: six numbers, the seven of a box's heat row, where each mixture starts, and then the tables.
_DECAY, _POWER, _SWITCH, _PER_LAG, _MIXTURES, _MODES, _HEAT, _STARTS = 0, 1, 2, 3, 4, 5, 6, 13

_intrinsic: Callable[..., Any] = extending.intrinsic
_inlined = compiled(fastmath={"contract"}, forceinline=True)


def delayed_heat(dim: int, diffusivity: float, damping: float, delay: float) -> Row:
    """For a Gaussian φ on all of space."""
    function, own = _delayed_heat(dim)
    return Row(function, np.append(own, [1 / (4 * diffusivity), damping, delay]))


@functools.cache
def _delayed_heat(dim: int) -> Row:
    rate, constants = "(scale / (lag + delay))", ("scale", "damping", "delay")
    height = f"({rate} * {1 / math.pi!r})"
    text = f"exp(-r2 * {rate} - damping * lag) * {'sqrt' if dim == 1 else ''}{height}"
    return of_formula(Expression(text, ("lag", "r2", *constants), "The response").tree, dim, constants)


class Modes(NamedTuple):
    """From the lag `switch` on, a box's eigenfunctions serve with these `multipliers`, which have its dimension."""

    multipliers: Floats
    switch: float


def mixed_heat(
    dim: int, delays: Delays, heat: Floats, decay: float, power: float = 0.0, modes: Modes | None = None
) -> Row:
    """lag^power·e^(−decay·lag) times the mixture of a heat kernel at longer lags.

    On all of space `heat` holds its diffusivity, and on a box the parameters of its row.
    """
    mixtures, (multipliers, switch) = list(map(delays.of_class, delays.classes)), modes or (np.zeros(0), math.inf)
    sizes = [len(each.weights) for each in mixtures]
    assert max(sizes) <= _ROOM - _TERMS - 2 * LANES
    starts = _STARTS + len(sizes) + 1 + np.cumsum([0, *sizes]) * 2
    head = [decay, power, switch, 1 / (delays.unit * 4.0 ** delays.classes[0]), len(sizes), len(multipliers)]
    tables = [*(np.concatenate(each) for each in mixtures), multipliers.ravel(), np.zeros(LANES)]
    parameters = np.concatenate([head, np.resize(heat, _STARTS - _HEAT), starts, *tables])
    return Row(_mixed_heat(dim, len(heat) > 1), floats(parameters))


@_intrinsic
def _scratch(_: Any, rows: Any, columns: Any) -> Any:
    """An array of that constant shape on the caller's stack, since a row may not allocate."""
    if not all(isinstance(each, types.IntegerLiteral) for each in (rows, columns)):
        return None
    kind, shape = types.float64[:, ::1], (rows.literal_value, columns.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, whole = context.make_array(kind)(context, builder), functools.partial(context.get_constant, types.intp)
        data = cgutils.alloca_once(builder, ir.DoubleType(), math.prod(shape))
        sizes, strides = list(map(whole, shape)), [whole(8 * shape[1]), whole(8)]
        context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=8, meminfo=None)
        return array._getvalue()  # noqa: SLF001 - the way that numba documents

    return kind(rows, columns), emit


@_intrinsic
def _flushed(_: Any, group: Any) -> Any:
    """The group with 0 in the lanes below e^(−_DEPTH)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        is_kept = builder.fcmp_ordered(">", arguments[0], kind([math.exp(-_DEPTH)] * LANES))
        return builder.select(is_kept, arguments[0], kind(None))

    return group(group), emit


@_inlined
def _times(a: Any, b: Any) -> Any:
    return add_product(splat(-0.0), a, b)


@_inlined
def _mixture_at(parameters: Floats, lag: float) -> tuple[int, int]:
    """Where the delays for that lag begin, and their number. The weights follow them."""
    exponent: Any = (np.float64(lag * parameters[_PER_LAG]).view(np.int64) >> 52) - 1023
    at = uint64(_STARTS + min(max((1 - exponent) >> 1, 0), int(parameters[_MIXTURES]) - 1))
    return int(parameters[at]), int(parameters[at + uint64(1)] - parameters[at]) >> 1


@compiled(fastmath={"contract"})
def _by_modes(parameters: Floats, t: float, x: Floats, times: Floats, places: Floats, low: int, out: Floats) -> None:
    """Σ multiplier·e^(−eigenvalue·lag)·e(x)·e(y), without the first mode's decay."""
    a, b, image, pace = parameters[_HEAT], parameters[_HEAT + 1], parameters[_HEAT + 2], parameters[_HEAT + 3]
    unit, absorbs, switch, most = 1 / (b - a), image < 0, parameters[_SWITCH], int(parameters[_MODES])
    multipliers = parameters[int(parameters[_STARTS + int(parameters[_MIXTURES])]) :]
    rate = math.pi**2 * pace * (1 if image else 4)  # a circle is an interval of half its length, as in `box_rows`
    # For each atom: the first mode's decay, and on each axis cos(πy) and the first eigenfunction.
    atoms, table = _scratch(5, _CHUNK), _scratch(_TABLE_ROWS, LANES)
    decays = atoms[0]
    for first in range(0, len(out), _CHUNK):
        count, earlier = min(_CHUNK, len(out) - first), times[low + first :]
        padded = (count + LANES - 1) & -LANES
        for j in range(count):
            lag = t - earlier[j]
            decays[j] = lag if lag >= switch else math.inf
        for j in range(count, padded):
            decays[j] = math.inf
        for axis in range(len(x)):
            cosines, modes, there = atoms[1 + 2 * axis], atoms[2 + 2 * axis], places[axis]
            for j in range(uint64(count)):
                cosines[j] = there[uint64(low + first) + j]
            for j in range(count, padded):
                cosines[j] = a
            here = x[axis]
            for j in range(uint64(padded)):
                gap = abs(here - cosines[j]) * unit
                turn = 2 * min(gap, 1 - gap)
                near, far = ((cosines[j] - a) * unit, (b - cosines[j]) * unit) if image != 0 else (turn, 1 - turn)
                cosines[j], modes[j] = first_mode(near, far, absorbs)
        for j in range(uint64(padded)):
            decays[j] = bounded_exp(-rate * decays[j])
        for lane in range(0, count, LANES):
            slowest = 0.0
            for j in range(lane, lane + LANES):
                slowest = max(slowest, decays[uint64(j)])
            used = 0
            for axis in range(len(x)):
                below, above = max(x[axis] - a, 0.0) * unit, max(b - x[axis], 0.0) * unit
                own = first_mode(below, above, absorbs) if image != 0 else (1.0, 1.0)
                used = _axis_modes(atoms, lane, axis, own, absorbs, slowest, most, table)
            total = splat(0.0)
            for m in range(used):
                factor = splat(multipliers[uint64(m)]) if len(x) == 1 else _row_sum(multipliers, m * most, used, table)
                total = add_product(total, factor, load(table, m * LANES))
            store(atoms, lane, total)
        for j in range(uint64(count)):
            out[uint64(first) + j] = decays[j]


@_inlined
def _axis_modes(
    atoms: Floats, lane: int, axis: int, own: Any, absorbs: bool, slowest: float, most: int, table: Floats
) -> int:
    """List one axis's terms for a group of atoms, until the `slowest` has decayed. Return their number."""
    q, cosine = _flushed(load(atoms, lane)), load(atoms, (1 + 2 * axis) * _CHUNK + lane)
    twice, square, decay = _times(splat(2.0), cosine), _times(q, q), splat(1.0)
    x_last, x_mode = (0.0, own[1]) if absorbs else (own[0], 1.0)
    y_last, y_mode = (splat(0.0), load(atoms, (2 + 2 * axis) * _CHUNK + lane)) if absorbs else (cosine, splat(1.0))
    step, left, pace = (_times(square, q), 1.0, slowest * slowest * slowest) if absorbs else (q, 1.0, slowest)
    used = 0
    while used < most and left > 0.5 * math.exp(-_DEPTH):
        store(table, (axis * _MOST_MODES + used) * LANES, _times(_times(decay, splat(x_mode)), y_mode))
        x_last, x_mode = x_mode, 2 * own[0] * x_mode - x_last
        y_last, y_mode = y_mode, add_product(_times(splat(-1.0), y_last), twice, y_mode)
        decay, step = _flushed(_times(decay, step)), _flushed(_times(step, square))
        left, pace, used = left * pace, pace * (slowest * slowest), used + 1
    return used


@_inlined
def _row_sum(multipliers: Floats, first: int, used: int, table: Floats) -> Any:
    """Σ_n multipliers[first + n] times the second axis's terms. The even and odd ones need not wait for each other."""
    even, odd, at = splat(0.0), splat(0.0), _MOST_MODES * LANES
    for n in range(0, used - 1, 2):
        even = add_product(even, splat(multipliers[uint64(first + n)]), load(table, at + n * LANES))
        odd = add_product(odd, splat(multipliers[uint64(first + n + 1)]), load(table, at + (n + 1) * LANES))
    if used & 1:
        even = add_product(even, splat(multipliers[uint64(first + used - 1)]), load(table, at + (used - 1) * LANES))
    return add_product(even, splat(1.0), odd)


@functools.cache
def _mixed_heat(dim: int, is_box: bool) -> Any:
    @compiled(ROW.signature, passed_on=True, fastmath={"contract"})
    def mixed_heat_row(
        parameters: Floats,
        t: float,
        x: Floats,
        times: Floats,
        places: Floats,
        low: int,
        high: int,
        power: float,
        out: Floats,
    ) -> None:
        count, earlier, switch, decay = high - low, times[low:], parameters[_SWITCH], parameters[_DECAY]
        if is_box and switch < math.inf:
            _by_modes(parameters, t, x, times, places, low, out[:count])
        # Each term is an atom of its own, as seen from the time 0. On all of space its place is its squared distance.
        room = _scratch(4, _ROOM)
        starts, values, sources, done = room[0], room[1], room[2:], 0
        while done < count:
            first, filled = done, 0
            while done < count and filled < _TERMS:
                atom, lag = uint64(low + done), t - earlier[uint64(done)]
                done += 1
                if 0.0 < lag < switch:
                    at, size = _mixture_at(parameters, lag)
                    one, other = places[0, atom], places[dim - 1, atom]
                    if not is_box:
                        one = (x[0] - one) ** 2 + ((x[1] - other) ** 2 if dim == 2 else 0.0)
                    for k in range(0, size, LANES):
                        store(starts, filled + k, add_product(splat(-lag), splat(-1.0), load(parameters, at + k)))
                        store(room, 2 * _ROOM + filled + k, splat(one))
                        if is_box and dim == 2:
                            store(room, 3 * _ROOM + filled + k, splat(other))
                    filled += size
            if not filled:
                continue
            store(starts, filled, splat(starts[filled - 1]))
            store(room, 2 * _ROOM + filled, splat(room[2, filled - 1]))
            store(room, 3 * _ROOM + filled, splat(room[2, filled - 1]))
            padded = (filled + LANES - 1) & -LANES
            if is_box:
                heat_values(parameters[_HEAT:_STARTS], 0.0, x, starts, sources, 0, padded, 1.0, values)
            else:
                scale = -1 / (4 * math.log(2) * parameters[_HEAT])
                for j in range(uint64(padded)):
                    rate = scale / starts[j]
                    height = rate * (math.log(2) / math.pi)
                    values[j] = exp2(-rate * room[2, j]) * (height if dim == 2 else math.sqrt(height))
            filled = 0
            for i in range(first, done):
                lag, total = t - earlier[uint64(i)], 0.0
                if 0.0 < lag < switch:
                    at, size = _mixture_at(parameters, lag)
                    for k in range(size):
                        total += parameters[uint64(at + size + k)] * values[uint64(filled + k)]
                    out[uint64(i)], filled = total, filled + size
        for j in range(uint64(count)):
            out[j] = max(out[j], 0.0) if earlier[j] < t else 0.0
        if decay != 0.0:
            for j in range(uint64(count)):
                out[j] *= exp(-decay * max(t - earlier[j], 0.0))
        lag_power = parameters[_POWER]
        if lag_power != 0.0:
            for j in range(uint64(count)):
                out[j] *= exp(lag_power * log(max(t - earlier[j], 1e-300)))
        raise_to(power, out, count)

    return pointer(mixed_heat_row)

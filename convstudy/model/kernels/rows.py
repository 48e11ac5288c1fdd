"""Compiled kernels. Each computes a row of the matrix of kernel values: G(t, x; t_j, x_j) for a range of atoms j.

All have one signature, so the solvers are compiled only once:

    function, parameters = kernel.compiled_row()
    function(parameters, t, x, times, places, low, high, power, out)

sets out[j − low] = G(t, x; times[j], places[:, j]) for low ≤ j < high, which is 0 unless times[j] < t; for a power
other than 1 it is |G|^power. `x` has the shape (d,) and `places` (d, n), axis first; all arrays are C-contiguous and
writable. To call it from compiled code that is cached on disk, declare that argument as `ROW` in the signature.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.formulas.python_functions import takes
from convstudy.formulas.tree import PROGRAM_NAMES, Node, program_of
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compile_once, compile_source, compiled, declare_tuple, jit, pointer, scalar
from convstudy.numerics.elementary import FOR_FORMULAS, cos, exp, exp2, log, quarter_power, sin

_V, _F, _I = types.float64[::1], types.float64, types.int64
ROW = types.FunctionType(types.void(_V, _F, _V, _V, types.float64[:, ::1], _I, _I, _F, _V))


class Row(NamedTuple):
    """A compiled row function, and the kernel's numbers that it takes as its first argument."""

    function: Any
    parameters: Floats


ROW_WITH_PARAMETERS = declare_tuple(Row, ROW, _V)


def checked(kernel: Callable[..., Floats], dim: int, build: Callable[[], Row]) -> Row | None:
    """The row that `build` compiles, or None unless that works and gives the kernel's own values."""
    # Lags and distances of many sizes, so that some pairs lie inside any cone.
    times = 0.5 - np.geomspace(1e-3, 0.45, 16)
    places = floats(0.1 + np.outer(np.linspace(1, 0.5, dim), np.resize([1e-4, -0.02, 0.3, -1.1, 0.0], 16)))
    x = np.full(dim, 0.1001)

    def probe(row: Row) -> Floats:
        out = np.empty(len(times))
        row.function(row.parameters, 0.5, x, times, places, 0, len(times), 1.0, out)
        return out

    return compile_once(kernel, floats(kernel(0.5, x, times, places.T)), build, probe)


def heat(dim: int, diffusivity: float, damping: float) -> Row:
    """The row of the heat kernel on all of space."""
    parameters = [1 / (4 * math.log(2) * diffusivity), damping / math.log(2)]
    return Row(_heat(dim, damping != 0), floats(parameters))


@functools.cache
def _heat(dim: int, is_damped: bool) -> Any:
    """G = (rate·ln 2/π)^(d/2)·2^(−rate·r² − decay·lag), with rate = scale/lag.

    The default study spends most of its time here, so each dimension has its own code.
    """
    unit = math.log(2) / math.pi

    @compiled(ROW.signature, passed_on=True, fastmath={"contract"}, forceinline=True)
    def heat_row(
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
        scale, decay, count = parameters[0], parameters[1], uint64(high - low)
        if power == 1.0 or power == 1.5 or power == 2.0:
            for j in range(count):
                atom = uint64(low) + j
                lag = t - times[atom]
                rate, r2 = scale / lag, _squared_distance(dim, x, places, atom)
                bell = exp2(-rate * r2 - decay * lag if is_damped else -rate * r2)
                value = bell * quarter_power(unit * rate, dim / 2)
                # From d = 4 on, the power of the rate may overflow where the Gaussian is 0.
                out[j] = value if (lag > 0.0) & (dim <= 3 or bell > 0.0) else 0.0
            raise_to(power, out, high - low)
            return
        for j in range(count):  # ln G is known, which spares one exponential
            atom = uint64(low) + j
            lag = t - times[atom]
            rate, r2 = scale / lag, _squared_distance(dim, x, places, atom)
            logarithm = dim / 2 * log(unit * rate) - math.log(2) * (rate * r2 + decay * lag)
            out[j] = logarithm if lag > 0.0 else -math.inf
        for j in range(count):
            out[j] = exp(power * out[j])

    return pointer(heat_row)


@compiled(forceinline=True)
def _squared_distance(dim: int, x: Floats, places: Floats, atom: int) -> float:
    total = -0.0  # unlike 0.0, it changes no sum, so the compiler drops the first addition
    for axis in range(dim):
        total += (x[axis] - places[axis, atom]) * (x[axis] - places[axis, atom])
    return total


_FORMULA_ROW = """
def generated(parameters, t, x, times, places, low, high, row_power, out):
    {before}
    for j in range(uint64(high - low)):
        atom = uint64(low) + j
        s = times[atom]
        {for_each_atom}
        out[j] = value if s < t else 0.0
    raise_to(row_power, out, high - low)
"""


def of_formula(tree: Node, dim: int, constants: Sequence[str] = ()) -> Row:
    """The row of a formula in t, s, x1…, y1…, the lag, the offsets u1… and r2 = Σ uk².

    If it also uses named `constants`, the caller appends their values to the row's parameters.
    """
    axes = range(1, dim + 1)
    variables = {"t": "t", "s": "s", "lag": "t - s", "r2": " + ".join(f"u{k} * u{k}" for k in axes) or "0.0"}
    variables |= {f"{letter}{k}": f"{letter}{k}" for letter in "xyu" for k in axes}
    variables |= {name: f"c{k}" for k, name in enumerate(constants)}
    program = program_of(tree, variables, with_parameters=True)
    numbers = [*(f"p{k}" for k in range(len(program.parameters))), *map(variables.get, constants)]
    before = [f"{name} = parameters[{k}]" for k, name in enumerate(numbers)] + [f"x{k} = x[{k - 1}]" for k in axes]
    offsets = [f"y{k} = places[{k - 1}, atom]; u{k} = x{k} - y{k}" for k in axes]
    source = _FORMULA_ROW.format(before="; ".join(before), for_each_atom="; ".join(offsets + program.statements))
    names = PROGRAM_NAMES | FOR_FORMULAS | {"sin": sin, "cos": cos, "uint64": uint64, "raise_to": raise_to}
    return Row(compile_source(source, ROW.signature, **names), floats(program.parameters))


@compiled(fastmath={"contract"}, forceinline=True)
def squared_distances(x: Floats, places: Floats, low: int, high: int, out: Floats) -> None:
    """out[j − low] = ‖x − places[:, j]‖²."""
    for j in range(uint64(high - low)):
        out[j] = 0.0
    for axis in range(len(x)):
        here, there = x[axis], places[axis, low:]
        for j in range(uint64(high - low)):
            out[j] += (here - there[j]) * (here - there[j])


@compiled(fastmath={"contract"}, forceinline=True)
def raise_to(power: float, out: Floats, count: int) -> None:
    """Replace out[j] by |out[j]|^power for j < count, unless the power is 1."""
    if power == 2.0:
        for j in range(uint64(count)):
            out[j] *= out[j]
    elif power == 1.5:
        for j in range(uint64(count)):
            out[j] = abs(out[j]) * math.sqrt(abs(out[j]))
    elif power != 1.0:
        for j in range(uint64(count)):
            out[j] = exp(power * log(abs(out[j])))


def isotropic(plain: Callable[..., Any]) -> Row:
    """The row of a Python function of the lag and the squared distance."""
    formula = jit(forceinline=True)(plain)
    return _of_function(lambda t, x, s, y, r2: formula(t - s, r2))


def general(plain: Callable[..., Any], dim: int) -> Row:
    """The row of a Python function G(t, x, s, y). In d = 1 its places are numbers, and in d = 0 it may take none."""
    kernel = scalar(plain)
    if dim == 1:
        return _of_function(lambda t, x, s, y, r2: kernel(t, x[0], s, y[0]))
    if dim == 0 and takes(plain, 2):
        return _of_function(lambda t, x, s, y, r2: kernel(t, s))
    return _of_function(lambda t, x, s, y, r2: kernel(t, x, s, y))


def _of_function(plain: Callable[..., float]) -> Row:
    value = jit(forceinline=True)(plain)

    def row(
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
        squared_distances(x, places, low, high, out)
        for j in range(uint64(high - low)):
            atom = uint64(low) + j
            out[j] = value(t, x, times[atom], places[:, atom], out[j]) if times[atom] < t else 0.0
        raise_to(power, out, high - low)

    return Row(jit(ROW.signature)(row), floats([]))

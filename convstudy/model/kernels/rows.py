"""Rows of kernel values, G(t, x; t_j, x_j) for a range of atoms j, as compiled functions with one signature.

    function, parameters = kernel._row()
    function(parameters, t, x, times, places, low, high, power, out)

sets out[j − low] = G(t, x; times[j], places[:, j]) for low ≤ j < high, which is 0 unless times[j] < t; for a power
other than 1 it is |G|^power. `x` has the shape (d,) and `places` (d, n), axis first; all arrays are C-contiguous and
writable. To call it from compiled code that is cached on disk, declare that argument as `ROW` in the signature.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.formulas.python_functions import takes
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compile_once, compiled, jit, pointer, scalar
from convstudy.numerics.vector_math import bounded_exp, exp, log

_V, _F, _I = types.float64[::1], types.float64, types.int64
ROW = types.FunctionType(types.void(_V, _F, _V, _V, types.float64[:, ::1], _I, _I, _F, _V))


class Row(NamedTuple):
    function: Any
    parameters: Floats


def checked(kernel: Callable[..., Floats], dim: int, build: Callable[[], Any]) -> Row | None:
    """The row whose function `build` compiles, or None unless that works and gives the kernel's own values."""
    # Lags and distances of many sizes, so that some pairs lie inside any cone.
    times = 0.5 - np.geomspace(1e-3, 0.45, 16)
    places = floats(0.1 + np.outer(np.linspace(1, 0.5, dim), np.resize([1e-4, -0.02, 0.3, -1.1, 0.0], 16)))
    x = np.full(dim, 0.1001)

    def probe(row: Row) -> Floats:
        out = np.empty(len(times))
        row.function(row.parameters, 0.5, x, times, places, 0, len(times), 1.0, out)
        return out

    return compile_once(kernel, floats(kernel(0.5, x, times, places.T)), lambda: Row(build(), floats([])), probe)


def heat(diffusivity: float, damping: float) -> Row:
    return Row(pointer(_heat), floats([diffusivity, damping]))


@compiled(fastmath={"contract"}, forceinline=True)
def squared_distances(x: Floats, places: Floats, low: int, high: int, out: Floats) -> None:
    """out[j − low] = ‖x − places[:, j]‖²."""
    if len(x) == 0:
        for j in range(uint64(high - low)):
            out[j] = 0.0
        return
    here, there = x[0], places[0, low:]
    for j in range(uint64(high - low)):
        out[j] = (here - there[j]) * (here - there[j])
    for axis in range(1, len(x)):
        here, there = x[axis], places[axis, low:]
        for j in range(uint64(high - low)):
            out[j] += (here - there[j]) * (here - there[j])


@compiled(ROW.signature, fastmath={"contract"})
def _heat(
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
    """Each case has its own loop, since a branch inside would cost as much as all its sides together."""
    width, damping, dim = 4 * parameters[0], parameters[1], len(x)
    count, earlier = uint64(high - low), times[low:]
    if power == 1.0 and dim == 1:
        here, there = x[0], places[0, low:]
        # The division has a pass of its own, so that the exponential need not wait for it.
        for j in range(count):
            lag = t - earlier[j]
            out[j] = (1 / (math.pi * width)) / lag if lag > 0.0 else 0.0
        if damping == 0.0:
            for j in range(count):
                offset = here - there[j]
                out[j] = bounded_exp(-math.pi * out[j] * offset * offset) * math.sqrt(out[j])
        else:
            for j in range(count):
                offset, lag = here - there[j], max(t - earlier[j], 0.0)
                out[j] = bounded_exp(-math.pi * out[j] * offset * offset - damping * lag) * math.sqrt(out[j])
        return
    squared_distances(x, places, low, high, out)
    if power == 1.0 and dim == 2:
        for j in range(count):
            lag = t - earlier[j]
            inverse = 1.0 / (width * lag)
            value = bounded_exp(-out[j] * inverse - damping * lag) * (inverse * (1 / math.pi))
            out[j] = value if lag > 0.0 else 0.0
    elif power == 1.0 and dim == 3:
        for j in range(count):
            lag = t - earlier[j]
            inverse = 1.0 / (width * lag)
            peak = inverse * (1 / math.pi)
            value = bounded_exp(-out[j] * inverse - damping * lag) * (peak * math.sqrt(peak))
            out[j] = value if lag > 0.0 else 0.0
    else:
        for j in range(count):
            lag = t - earlier[j]
            out[j] = -power * (out[j] / (width * lag) + damping * lag + 0.5 * dim * log(math.pi * width * lag))
        for j in range(count):
            value = exp(out[j])
            out[j] = value if t - earlier[j] > 0.0 else 0.0


@compiled(fastmath={"contract"})
def raise_to(power: float, out: Floats, count: int) -> None:
    if power != 1.0:
        for j in range(uint64(count)):
            out[j] = exp(power * log(abs(out[j])))


def isotropic(with_functions: Callable[..., Any]) -> Any:
    """For the formula in the lag and the squared distance that `with_functions(exp, log)` gives."""
    formula = jit(cache=False, forceinline=True)(with_functions(exp, log))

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
        earlier = times[low:]
        for j in range(uint64(high - low)):
            lag = t - earlier[j]
            value = formula(lag if lag > 0.0 else 1.0, out[j])
            out[j] = value if lag > 0.0 else 0.0
        raise_to(power, out, high - low)

    return jit(ROW.signature, cache=False)(row)


def general(plain: Callable[..., Any], dim: int) -> Any:
    """For a function G(t, x, s, y)."""
    kernel = scalar(plain)
    if not dim and takes(plain, 2):
        in_time = kernel
        kernel = jit(cache=False)(lambda t, x, s, y: in_time(t, s))
    place = jit(cache=False)((lambda x: x[0]) if dim == 1 else (lambda x: x))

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
        for j in range(low, high):
            out[j - low] = kernel(t, place(x), times[j], place(places[:, j])) if times[j] < t else 0.0
        raise_to(power, out, high - low)

    return jit(ROW.signature, cache=False)(row)

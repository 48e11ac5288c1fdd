"""Rows of kernel values, G(t, x; t_j, x_j) for a range of atoms j, as compiled functions with one signature.

    function, parameters = kernel.compiled_row()
    function(parameters, t, x, times, places, low, high, power, out)

sets out[j − low] = G(t, x; times[j], places[:, j]) for low ≤ j < high, which is 0 unless times[j] < t; for a power
other than 1 it is |G|^power. `x` has the shape (d,) and `places` (d, n), axis first; all arrays are C-contiguous and
writable. To call it from compiled code that is cached on disk, declare that argument as `ROW` in the signature.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64

from convstudy.formulas.program import program_of
from convstudy.formulas.python_functions import takes
from convstudy.formulas.tree import Node
from convstudy.numerics import elementary
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compile_once, compiled, jit, pointer, scalar, written
from convstudy.numerics.machine_code import Real, add_product, either, sqrt, where
from convstudy.numerics.vector_math import Stretch, exp, in_groups, log

_V, _F, _I = types.float64[::1], types.float64, types.int64
ROW = types.FunctionType(types.void(_V, _F, _V, _V, types.float64[:, ::1], _I, _I, _F, _V))


class Row(NamedTuple):
    function: Any
    parameters: Floats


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


@dataclass(frozen=True)
class Pairs:
    """A point (t, x) and a group of atoms (s, y), in a row whose code is being written.

    Whatever is computed in the lanes of atoms that do not act is dropped.
    """

    parameters: list[Real]
    power: Real
    t: Real
    x: list[Real]
    s: Real
    y: list[Real]
    lag: Real

    @property
    def offsets(self) -> list[Real]:
        return [here - there for here, there in zip(self.x, self.y, strict=True)]

    @property
    def r2(self) -> Real:
        first, *others = [offset * offset for offset in self.offsets] or [self.t.constant(0.0)]
        return sum(others, start=first)

    def raised(self, value: Callable[[], Real], powered: Callable[[], Real] | None = None) -> Real:
        """G to the row's power. For powers other than the usual ones, `powered` may spare a logarithm."""

        def for_any_power() -> Real:
            return powered() if powered else elementary.exp(self.power * elementary.log(abs(value())))

        def for_usual_power() -> Real:
            size = abs(value())
            return size * either(self.power.equals(2.0), lambda: size, lambda: sqrt(size))

        is_usual = self.power.equals(1.5) | self.power.equals(2.0)
        return either(self.power.equals(1.0), value, lambda: either(is_usual, for_usual_power, for_any_power))


def vector_row(name: str, dim: int, parameters: Sequence[float], values: Callable[[Pairs], Real]) -> Row:
    """The row that computes `values` for eight atoms at a time. The `name` stands for that function in the cache."""

    def write(context: Any, builder: Any, arguments: Any) -> None:
        def stretch(position: int, *start: Any) -> Stretch:
            return Stretch(context, builder, ROW.signature.args[position], arguments[position], *start)

        low, count, out = arguments[5], builder.sub(arguments[6], arguments[5]), stretch(8)
        t, power = Real(context, builder, arguments[1]), Real(context, builder, arguments[7])
        known, x = [stretch(0).number(k) for k in range(len(parameters))], [stretch(2).number(k) for k in range(dim)]
        times, places = stretch(3, low), [stretch(4, low.type(axis), low) for axis in range(dim)]
        with in_groups(builder, count) as (index, _):
            s, y = times.part(index, count), [axis.part(index, count) for axis in places]
            pairs = Pairs(known, power, t, x, s, y, t - s)
            out.put_part(index, count, where(s < t, values(pairs), 0.0))

    return Row(pointer(written(f"row {dim} {name}", ROW.signature, write)), floats(parameters))


def heat(dim: int, diffusivity: float, damping: float) -> Row:
    """G = (rate·ln 2/π)^(d/2)·2^(−rate·r²)·e^(−damping·lag). The default study spends most of its time here."""

    def values(pairs: Pairs) -> Real:
        (scale, decay), unit = pairs.parameters, math.log(2) / math.pi
        rate = scale / pairs.lag
        exponent = (add_product(-decay * pairs.lag, -rate, pairs.r2), 1.0) if damping else (-rate, pairs.r2)

        def powered() -> Real:
            falling = math.log(2) * exponent[0] * exponent[1]
            return elementary.exp(pairs.power * add_product(falling, dim / 2, elementary.log(unit * rate)))

        def plain() -> Real:
            if dim <= 3:
                return elementary.scaled_exp2(unit ** (dim / 2), *exponent) * elementary.power_of(rate, dim / 2)
            bell = elementary.scaled_exp2(1.0, *exponent)
            return where(bell > 0.0, bell * elementary.power_of(unit * rate, dim / 2), 0.0)  # that may overflow

        return pairs.raised(plain, powered)

    parameters = [1 / (4 * math.log(2) * diffusivity), damping / math.log(2)]
    return vector_row("damped heat" if damping else "heat", dim, parameters, values)


def of_formula(tree: Node, dim: int) -> Row:
    """For a formula in t, s, x1…, y1…, the lag, the offsets u1… and their sum of squares r2."""
    program, parameters = program_of(tree, with_parameters=True)

    def values(pairs: Pairs) -> Real:
        variables = {"t": pairs.t, "s": pairs.s, "lag": pairs.lag, "r2": pairs.r2}
        for letter, axes in (("x", pairs.x), ("y", pairs.y), ("u", pairs.offsets)):
            variables |= {f"{letter}{k + 1}": axis for k, axis in enumerate(axes)}
        value = program.write(variables, pairs.parameters)
        return pairs.raised(lambda: value)

    return vector_row(repr(program), dim, parameters, values)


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


@compiled(fastmath={"contract"})
def raise_to(power: float, out: Floats, count: int) -> None:
    if power != 1.0:
        for j in range(uint64(count)):
            out[j] = exp(power * log(abs(out[j])))


def isotropic(plain: Callable[..., Any]) -> Row:
    """For a Python function of the lag and the squared distance."""
    formula = jit(forceinline=True)(plain)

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

    return Row(jit(ROW.signature)(row), floats([]))


def general(plain: Callable[..., Any], dim: int) -> Row:
    """For a function G(t, x, s, y)."""
    kernel = scalar(plain)
    if not dim and takes(plain, 2):
        in_time = kernel
        kernel = jit()(lambda t, x, s, y: in_time(t, s))
    place = jit()((lambda x: x[0]) if dim == 1 else (lambda x: x))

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

    return Row(jit(ROW.signature)(row), floats([]))

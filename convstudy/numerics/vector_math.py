"""Vector instructions for compiled loops that are too short for the compiler to vectorise well.

A group of `LANES` floats is one value, which LLVM splits up on processors with narrower registers. The heat kernel's
fast solver needs this for its stencils of about 35 nodes. Nothing here checks an index.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types, uint64

from convstudy.numerics.arrays import Floats
from convstudy.numerics.compiling import compiled

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)
_intrinsic: Callable[..., Any] = extending.intrinsic  # its declared type keeps the typing context as an argument


class _Group(types.Type):
    """numba's type for a group."""


_GROUP = _Group("lanes")
extending.register_model(_Group)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(count: int) -> Floats:
    """Zeros whose groups each lie within one cache line."""
    spare = np.zeros(count + LANES)
    first = -spare.ctypes.data // 8 % LANES
    return spare[first : first + count]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the group at array[index], for a call that starts with these two arguments."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The group array[index : index + LANES]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _GROUP(array, types.int64), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, group: Any) -> Any:
    """Set array[index : index + LANES] to the group."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _GROUP), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """The group with `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))

    return _GROUP(types.float64), emit


@_intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b for three groups, in one instruction where there is one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=["contract"]), flags=["contract"])

    return _GROUP(_GROUP, _GROUP, _GROUP), emit


@_intrinsic
def sum_of(_: Any, group: Any) -> Any:
    """The sum of a group's lanes, taken pairwise."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], _INT32(lane)) for lane in range(LANES)]
        while half := len(parts) // 2:
            parts = list(map(builder.fadd, parts[:half], parts[half:]))
        return parts[0]

    return types.float64(_GROUP), emit


@compiled(fastmath={"reassoc", "contract"}, forceinline=True)
def dot(row: Floats, weights: Floats, first: int, count: int) -> float:
    """Σ_j row[j]·weights[first + j] for j < count."""
    total = 0.0
    for j in range(uint64(count)):
        total += row[j] * weights[uint64(first) + j]
    return total

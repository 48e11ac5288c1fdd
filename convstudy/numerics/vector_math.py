"""exp, log, sine and groups of eight floats for compiled loops.

A call to the C library keeps a loop scalar; these are inlined and vectorise.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from convstudy.numerics.arrays import Floats
from convstudy.numerics.compiling import jit

# ln 2 in two parts; the first has so few bits that its product with a whole exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000
_SMALLEST_NORMAL = 2.0**-1022
# Chebyshev's interpolant of e^r on |r| ≤ ln(2)/2, in powers of r. It is off by 2.2e-16 at most.
_E = (
    1.0, 1.0000000000000067, 0.5000000000000006, 0.16666666666554314, 0.041666666666573066, 0.008333333385699212,
    0.001388888893251478, 0.00019841170230570286, 2.480150431378554e-05, 2.764019739169484e-06, 2.7626371065696354e-07,
)  # fmt: skip
_S = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_L = tuple(2 / (2 * k + 1) for k in range(10))

# Reordering would undo the rounding trick, so these keep their own flags and LLVM inlines them, not numba.
_inlined = jit(fastmath={"contract"}, forceinline=True, no_cfunc_wrapper=True)
_intrinsic: Any = intrinsic  # its declared type keeps the typing context as an argument


@_intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda c, builder, s, args: builder.bitcast(
        args[0], c.get_value_type(types.int64)
    )


@_intrinsic
def _float(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda c, builder, s, args: builder.bitcast(
        args[0], c.get_value_type(types.float64)
    )


@_inlined
def expm1(x: float) -> float:
    """e^x − 1 for x ≤ 0, to a relative 1e-14. It is `bounded_exp` with the polynomial's first term kept apart."""
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    even = _E[2] + r2 * (_E[4] + r2 * (_E[6] + r2 * (_E[8] + r2 * _E[10])))
    odd = _E[1] + r2 * (_E[3] + r2 * (_E[5] + r2 * (_E[7] + r2 * _E[9])))
    power = _float(_bits(1.0) + (_bits(rounded) << 52))
    return -1.0 if x < -40.0 else power * r * (odd + r * even) + (power - 1.0)


@_inlined
def bounded_exp(x: float) -> float:
    """`exp` for x ≤ 709 only, which saves a comparison: 2^k·e^r with |r| ≤ ln(2)/2."""
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    # Two halves, so that their products need not wait for each other.
    r2 = r * r
    even = _E[0] + r2 * (_E[2] + r2 * (_E[4] + r2 * (_E[6] + r2 * (_E[8] + r2 * _E[10]))))
    odd = _E[1] + r2 * (_E[3] + r2 * (_E[5] + r2 * (_E[7] + r2 * _E[9])))
    value = _float(_bits(even + r * odd) + (_bits(rounded) << 52))
    return 0.0 if x < -708.0 else value


@_inlined
def exp(x: float) -> float:
    """e^x to a relative 7e-16. It is 0 below −708 and inf above 709."""
    return math.inf if x > 709.0 else bounded_exp(x)


@_inlined
def log(x: float) -> float:
    """ln x for finite x ≥ 0, as k·ln 2 + 2·artanh((m − 1)/(m + 1)) with x = 2^k·m. It is −inf below 2e-308."""
    biased = (_bits(x) - _SQRT_HALF_BITS + (1023 << 52)) >> 52 & 0x7FF
    m = _float(_bits(x) - ((biased - 1023) << 52))
    k = _float(biased | _TWO_TO_52_BITS) - (2.0**52 + 1023)  # AVX2 cannot convert 64-bit integers
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = _L[0] + s4 * (_L[2] + s4 * (_L[4] + s4 * (_L[6] + s4 * _L[8])))
    odd = _L[1] + s4 * (_L[3] + s4 * (_L[5] + s4 * (_L[7] + s4 * _L[9])))
    value = k * _LN2_HIGH + (s * (even + s2 * odd) + k * _LN2_LOW)
    return -math.inf if x < _SMALLEST_NORMAL else value


@_inlined
def sin_pi(x: float) -> float:
    """sin(πx) for |x| ≤ ½, by Taylor's series."""
    s = x * x
    s2 = s * s
    even = _S[0] + s2 * (_S[2] + s2 * (_S[4] + s2 * (_S[6] + s2 * (_S[8] + s2 * _S[10]))))
    odd = _S[1] + s2 * (_S[3] + s2 * (_S[5] + s2 * (_S[7] + s2 * _S[9])))
    return x * (even + s * odd)


LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """Eight floats as one value, for loops that are too short for the compiler to vectorise well.

    It splits them up on processors with narrower registers. No function on them checks an index.
    """

    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(count: int) -> Floats:
    """Zeros whose groups of `LANES` each lie within one cache line."""
    spare = np.zeros(count + LANES)
    first = -spare.ctypes.data // 8 % LANES
    return spare[first : first + count]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES]."""
    return _LANES(array, types.int64), lambda c, builder, s, args: builder.load(_address(c, builder, s, args), align=8)


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _LANES(types.float64), emit


@_intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=["contract"]), flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), emit


@_intrinsic
def sum_of(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], cgutils.int32_t(lane)) for lane in range(LANES)]
        while half := len(parts) // 2:
            parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(_LANES), emit

"""exp and log for compiled loops. A call to the C library keeps a loop scalar; these are inlined and vectorise."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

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

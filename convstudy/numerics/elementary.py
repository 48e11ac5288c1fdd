"""exp, log, powers, sin and cos as polynomials, for loops that numba compiles.

A loop that calls the C library's exp takes one value at a time. These versions are plain arithmetic, so the compiler
inlines them and vectorises the loop, which makes a heat kernel's value about six times faster.
"""

import math

import numpy as np

from convstudy.numerics.compiling import compiled

# ln 2 in two parts; the first has so few bits that its product with a whole exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# π in three parts, of which the first two have 30 bits.
_PI_PARTS = np.array([3.141592651605606, 1.9841871583270443e-09, 1.034036596358821e-18])
_LOG2_E = 1 / math.log(2)
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ONE_BITS = 1023 << 52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000
_SMALLEST_NORMAL = 2.0**-1022
# Chebyshev's interpolant of e^r on |r| ≤ ln(2)/2, in powers of r. It is off by 2.2e-16 at most.
_EXP = np.array([
    1.0, 1.0000000000000067, 0.5000000000000006, 0.16666666666554314, 0.041666666666573066, 0.008333333385699212,
    0.001388888893251478, 0.00019841170230570286, 2.480150431378554e-05, 2.764019739169484e-06, 2.7626371065696354e-07,
])  # fmt: skip
_EXP2 = _EXP * math.log(2) ** np.arange(len(_EXP))
_EXPM1 = _EXP[1:].copy()
# Taylor's series of sin(πx)/x and of 2·artanh(x)/x, in powers of x².
_SINE = np.array([(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)])
_ARTANH = 2 / (2 * np.arange(10) + 1)

_inlined = compiled(forceinline=True, fastmath={"contract"})


@_inlined
def _bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@_inlined
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@_inlined
def _polynomial(coefficients: np.ndarray, x: float) -> float:
    """Horner's rule in x² for the even and the odd powers, so that the two halves need not wait for each other."""
    degree, square = len(coefficients) - 1, x * x
    upper, lower = coefficients[degree], coefficients[degree - 1]
    for k in range(degree - 2, -1, -1):
        upper, lower = lower, upper * square + coefficients[k]
    return upper * x + lower


@_inlined
def _reduced(x: float) -> tuple[int, float]:
    """For x = k·ln 2 + r with |r| ≤ ln(2)/2: k in the bits of a float's exponent, and r."""
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    return _bits(rounded) << 52, x - k * _LN2_HIGH - k * _LN2_LOW


@_inlined
def bounded_exp(x: float) -> float:
    """`exp` for x ≤ 709 only, which saves a comparison."""
    exponent, r = _reduced(x)
    value = _from_bits(_bits(_polynomial(_EXP, r)) + exponent)
    return 0.0 if x < -708.0 else value


@_inlined
def exp(x: float) -> float:
    """e^x to a relative 7e-16. It is 0 below −708 and inf above 709."""
    value = bounded_exp(x)
    return math.inf if x > 709.0 else value


@_inlined
def exp2(x: float) -> float:
    """2^x for x ≤ 0, which takes fewer steps than e^x. It is 0 below −1015."""
    rounded = x + _ROUNDER
    minus_k = _ROUNDER - rounded
    value = _from_bits(_bits(_polynomial(_EXP2, x + minus_k)) + (_bits(rounded) << 52))
    return 0.0 if minus_k > 1015.0 else value


@_inlined
def expm1(x: float) -> float:
    """e^x − 1 for x ≤ 0, to a relative 1e-14. It is `bounded_exp` with the polynomial's first term kept apart."""
    exponent, r = _reduced(x)
    scale = _from_bits(exponent + _ONE_BITS)
    value = scale * r * _polynomial(_EXPM1, r) + (scale - 1.0)
    return -1.0 if x < -40.0 else value


@_inlined
def log(x: float) -> float:
    """ln x for finite x ≥ 0, as k·ln 2 + 2·artanh((m − 1)/(m + 1)) with x = 2^k·m. It is −inf below 2e-308."""
    biased = (_bits(x) + (_ONE_BITS - _SQRT_HALF_BITS)) >> 52 & 0x7FF
    m = _from_bits(_bits(x) - ((biased - 1023) << 52))
    k = _from_bits(biased | _TWO_TO_52_BITS) - (2.0**52 + 1023)  # AVX2 cannot convert 64-bit integers
    s = (m - 1.0) / (m + 1.0)
    value = k * _LN2_HIGH + (s * _polynomial(_ARTANH, s * s) + k * _LN2_LOW)
    return -math.inf if x < _SMALLEST_NORMAL else value


@_inlined
def full_log(x: float) -> float:
    """`log` for every x. It is NaN below 0."""
    value = log(x)
    return math.nan if x < 0.0 else value if x < math.inf else x


@_inlined
def power(x: float, y: float) -> float:
    """x^y by the rules of NumPy, to a relative 1e-15·(1 + |y·ln x|)."""
    size = exp(y * full_log(abs(x)))
    size = 1.0 if (y == 0.0) | (abs(x) == 1.0) else size
    is_whole, is_even = np.floor(y) == y, 2.0 * np.floor(0.5 * y) == y
    of_negative = size if is_even else -size if is_whole else math.nan if x > -math.inf else size
    return of_negative if x < 0.0 else size


@_inlined
def quarter_power(x: float, exponent: float) -> float:
    """x^exponent for a multiple of ¼ between −32 and 32, by products and square roots.

    The exponent should be a constant, so that the compiler keeps only the factors that it needs.
    """
    quarters = int(4 * abs(exponent))
    value = math.sqrt(math.sqrt(x)) if quarters & 1 else 1.0
    if quarters & 2:
        value *= math.sqrt(x)
    for digit in range(2, 7):
        if quarters >> digit & 1:
            value *= x
        x *= x
    return value if exponent > 0 else 1.0 / value


@_inlined
def sin_pi(x: float) -> float:
    """sin(πx) for |x| ≤ ½."""
    return x * _polynomial(_SINE, x * x)


@_inlined
def _sine_beyond(x: float, shift: float) -> float:
    """sin(x + shift·π) = (−1)^k·sin(r), with x = (k − shift)·π + r for a whole k and |r| ≤ π/2."""
    rounded = x * (1 / math.pi) + shift + _ROUNDER
    turns = rounded - _ROUNDER - shift
    r = (x - turns * _PI_PARTS[0] - turns * _PI_PARTS[1] - turns * _PI_PARTS[2]) * (1 / math.pi)
    r = 0.5 if r > 0.5 else -0.5 if r < -0.5 else r
    return _from_bits(_bits(sin_pi(r)) ^ (_bits(rounded) << 63))


@_inlined
def sin(x: float) -> float:
    """sin x to within 1e-15·|sin x| + 1e-33·|x| for |x| < 1e7. Beyond that its error is that of rounding x."""
    return _sine_beyond(x, 0.0)


@_inlined
def cos(x: float) -> float:
    """cos x, as accurate as `sin`."""
    return _sine_beyond(x, 0.5)


# What a compiled formula calls in place of NumPy's functions.
FOR_FORMULAS = {"exp": exp, "log": full_log, "power": power, "quarter_power": quarter_power}

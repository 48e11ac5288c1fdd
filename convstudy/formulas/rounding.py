"""Numbers as a reader wants them: no more digits than their uncertainty supports."""

import math
import numbers
from decimal import Decimal

from convstudy.formulas.typeset import Symbol

MISSING = "—"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DIGITS = 6


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def significant(value: float | None, digits: int = 3, *, trim: bool = False) -> str:
    """`value` to so many significant digits; `trim` drops trailing zeros, for numbers that are exact."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    rounded = Decimal(f"{value:.{digits - 1}e}")
    if trim:
        rounded = rounded.normalize()
    exponent = rounded.adjusted()
    if -2 <= exponent <= 4:
        return _signed(rounded)
    mantissa = _signed(rounded.scaleb(-exponent))
    return power_of_ten(exponent) if mantissa == "1" else f"{mantissa}×{power_of_ten(exponent)}"


def with_interval(value: float, low: float, high: float, *, only_value: bool = False, finest: float = math.inf) -> str:
    """`value [low, high]`, down to the second digit of the half-width, or its first if that is 3 or more.

    The ends are rounded outwards, so the printed interval holds the computed one. The last digit is worth at most
    `finest`.
    """
    if not all(map(math.isfinite, (value, low, high))) or high <= low:
        return significant(value)
    middle, start, end = (Decimal(repr(float(number))) for number in (value, low, high))
    size, last = _places(middle, (end - start) / 2, finest)
    exponent = 0 if -2 <= size <= 3 and last <= 0 else size
    unit = Decimal(1).scaleb(last - exponent)
    texts = [
        _signed(number.scaleb(-exponent).quantize(unit, rounding))
        for number, rounding in ((middle, "ROUND_HALF_EVEN"), (start, "ROUND_FLOOR"), (end, "ROUND_CEILING"))
    ]
    return ("{}" if only_value else "{} [{}, {}]").format(*texts) + (f" ×{power_of_ten(exponent)}" if exponent else "")


def with_margin(value: float, low: float, high: float, *, scientific: bool = False, finest: float = math.inf) -> str:
    """`value ± margin`, which LaTeX sets as 0.0158(21). It is rounded like `with_interval`, and holds the interval.

    An interval that is wide beside its value is often lopsided, so it is written out instead.
    """
    if not all(map(math.isfinite, (value, low, high))) or high <= low:
        return significant(value, 4)
    if max(high - value, value - low) > abs(value) / 2:
        return with_interval(value, low, high, finest=finest)
    middle, start, end = (Decimal(repr(float(number))) for number in (value, low, high))
    size, last = _places(middle, (end - start) / 2, finest)
    middle = middle.quantize(Decimal(1).scaleb(last))
    margin = max(end - middle, middle - start).quantize(middle, "ROUND_CEILING")
    exponent = size if scientific or last > 0 else 0
    digits = middle.scaleb(-exponent)
    text, tex = f"{_signed(digits)} ± {margin.scaleb(-exponent):f}", f"{digits:f}({margin.scaleb(-last):f})"
    if exponent:
        text, tex = f"({text})×{power_of_ten(exponent)}", rf"{tex}\times10^{{{exponent}}}"
    return Symbol(text, f"${tex}$")


def _places(middle: Decimal, half: Decimal, finest: float) -> tuple[int, int]:
    """The powers of ten of the first and the last digit to print."""
    size = max(abs(middle), half).adjusted()
    last = half.adjusted() - (half.scaleb(-half.adjusted()) < 3)
    if 0 < finest < math.inf:
        last = min(last, Decimal(finest).adjusted())
    # A lopsided interval can be wider than the value, which must still show a digit.
    return size, max(min(last, middle.adjusted() if middle else last), size - _MOST_DIGITS + 1)


def setting(value: object) -> str:
    """A config value as it would be typed; 0.30000000000000004 reads 0.3."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.12g}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    return str(value)


def _signed(number: Decimal) -> str:
    return f"{number if number else abs(number):f}".replace("-", "−")


def unit_fraction(value: float, digits: int) -> str:
    """As 1/16 if it is the inverse of a whole number, and else to so many digits."""
    if value < 1 and math.isclose(1 / value, round(1 / value), rel_tol=1e-9):
        return f"1/{round(1 / value)}"
    return significant(value, digits, trim=True)

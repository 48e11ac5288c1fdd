"""The numbers in the cells of a table, with a decimal point or a decimal comma."""

import math
import re

from convstudy.formulas.numerals import DECIMAL
from convstudy.refusal import InputError

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(  # 1,234.5, 1.234,5 or 1 234,5: with both marks in it, a number has one reading
    r"[+-]?[1-9]\d{0,2}(?P<separator>[,.'\s])\d{3}(?:(?P=separator)\d{3})*(?!(?P=separator))[.,]\d+"
)
_SIGNS = str.maketrans("−dD", "-ee")  # Fortran writes 1.5D-03
_NUMERIC = re.compile(r"(?=.*\d)[-+−.,'\seEdD\d]+|[-+]?(nan|na|n/a|inf|null|none)|#[A-Z/]+[0!?]*", re.IGNORECASE)
_DATE = re.compile(r"\d+([-/.])\w+\1\d+|\d+:\d\d")


def is_numeric(cell: str) -> bool:
    """Say whether a cell is a number, a piece of one, or the mark of a missing one."""
    return bool(_NUMERIC.fullmatch(cell))


class Numbers:
    """Reads cells, and holds a file to one decimal mark, since the other would be a thousands separator."""

    def __init__(self) -> None:
        self._first_with: dict[str, str] = {}
        self._surely_decimal = False

    def read(self, cell: str, row: int, column: str) -> float:
        text = plain = cell
        if not DECIMAL.fullmatch(cell):
            text = cell.translate(_SIGNS)
            if grouped := _GROUPED.fullmatch(text):
                text = text.replace(grouped["separator"], "")
                self._surely_decimal = True
            plain = text.replace(",", ".") if DECIMAL.fullmatch(text.replace(",", ".")) else "inf"
        if math.isinf(value := float(plain)):
            raise InputError(f"row {row}, column {column}: {_fault(cell)}")
        mark = "," if "," in text else "." if "." in text else ""
        if mark and mark not in self._first_with:
            self._first_with[mark] = f"row {row}, column {column} has {cell}"
            if len(self._first_with) == 2:
                raise InputError(f"{', but '.join(self._first_with.values())}. Use one decimal mark throughout.")
        if mark == "," and not self._surely_decimal:
            self._surely_decimal = not _THOUSANDS.fullmatch(text)
        return value

    def refuse_thousands(self) -> None:
        if "," in self._first_with and not self._surely_decimal:
            raise InputError(
                f"{self._first_with[',']}, whose comma may mark decimals or thousands. Use a decimal point."
            )


def _fault(cell: str) -> str:
    if _DATE.match(cell):
        return f"{cell[:40]!r} looks like a date or a time of day. Write the time since a start, in a unit of yours."
    fault = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
    return f"{fault}. Write a plain number, or remove the row."

"""CSV files in which floats keep all their digits and text stays text."""

import os
import re

import pandas as pd

from convstudy.storage.files import write_atomically

_ROWS_AT_ONCE = 5000
_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf)")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` without its index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    starts = range(0, len(frame) or 1, _ROWS_AT_ONCE)
    write_atomically(path, (_lines(frame.iloc[first : first + _ROWS_AT_ONCE], not first) for first in starts))


def read_csv(path: str | os.PathLike[str]) -> pd.DataFrame:
    """With every float as it was written. Before 3.1, pandas had to be asked for that."""
    is_old = [int(part) for part in pd.__version__.split(".")[:2]] < [3, 1]
    return pd.read_csv(path, float_precision="round_trip") if is_old else pd.read_csv(path)


def _lines(frame: pd.DataFrame, header: bool) -> str:
    table = frame.rename(columns=_as_text)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = [_as_text(cell) for cell in table.iloc[:, position]]
            table.isetitem(position, pd.Series(cells, index=table.index, dtype=object))
    return table.to_csv(index=False, header=header, lineterminator="\n")


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # Some Python versions leave a bare carriage return unquoted, and it would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text

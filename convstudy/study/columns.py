"""Columns of rounded values, of which the terminal, the page, Markdown and LaTeX make their tables."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from convstudy.formulas.rounding import MISSING, significant, with_interval


@dataclass(frozen=True)
class Cell:
    """`value` is what the page sorts by, `tone` how it is coloured, and `link` where it leads."""

    text: str
    value: float = math.nan
    tone: str = ""
    link: str = ""


@dataclass(frozen=True)
class Column:
    """A column, which table.columns names by its `key`.

    Only the `usual` columns are printed by default, and in LaTeX only those `for_manuscripts`. One that is no result
    says what its rows are, such as their level. If it is `needed` to tell them apart, it is always printed.
    """

    key: str
    heading: str
    cells: list[Cell]
    note: str = ""
    usual: bool = True
    is_result: bool = True
    needed: bool = False
    for_manuscripts: bool = True

    @property
    def is_empty(self) -> bool:
        return all(cell.text in ("", MISSING) for cell in self.cells)


def interval_cells(frame: pd.DataFrame, *columns: str) -> list[Cell]:
    return [Cell(with_interval(*row), row[0]) for row in frame[list(columns)].itertuples(index=False)]


def number_cells(values: Iterable[Any], digits: int = 3, *, trim: bool = False) -> list[Cell]:
    return [Cell(MISSING) if pd.isna(value) else Cell(significant(value, digits, trim=trim), value) for value in values]

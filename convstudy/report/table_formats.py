"""A table of rounded values, and its booktabs LaTeX and Markdown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from convstudy.report import escaping

_ROWS_ON_A_PAGE = 38
_WAITING_FLOATS = 12  # LaTeX can hold back only so many
_WIDEST_PLAIN_COLUMN = 40
_CONTINUED = r"\tablename~\thetable, continued.\par"
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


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

    Only the `usual` columns are printed by default. One that is no result says what its rows are, such as their level.
    """

    key: str
    heading: str
    cells: list[Cell]
    note: str = ""
    usual: bool = True
    is_result: bool = True


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files, and `remark` what its note says besides the columns' own."""

    name: str
    caption: str
    columns: list[Column]
    remark: str = ""

    def for_print(self, keys: Sequence[str] | None = None) -> "Table":
        """With these of its columns, or with the usual ones if none of its results is among them."""
        chosen = [column for key in keys or () for column in self.columns if column.key in (key, f"levels.{key}")]
        usual = [column for column in self.columns if column.usual]
        return replace(self, columns=chosen if any(column.is_result for column in chosen) else usual)

    @property
    def note(self) -> str:
        return " ".join(dict.fromkeys(filter(None, [self.remark, *(column.note for column in self.columns)])))

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def numeric(self) -> list[bool]:
        return [any(not math.isnan(cell.value) for cell in column.cells) for column in self.columns]

    def latex(self, topic: str = "") -> str:
        """A float for each page of rows. Unlike a `longtable`, these can shrink to the width of the line.

        The `topic` goes into the label, so that one manuscript can have the tables of several studies.
        """
        label = "-".join([*re.findall(r"[a-z0-9]+", topic.lower())[:6], self.name])
        widths = [max((len(cell.text) for cell in column.cells), default=0) for column in self.columns]
        layout = "".join(
            "r" if numeric else "l" if width <= _WIDEST_PLAIN_COLUMN else r"p{0.3\linewidth}"
            for numeric, width in zip(self.numeric, widths, strict=True)
        )
        caption = rf"\caption{{{escaping.latex(f'{self.caption} {self.note}')}}}\label{{tab:{label}}}"
        head = [
            r"\toprule",
            " & ".join(escaping.latex(column.heading) for column in self.columns) + r" \\",
            r"\midrule",
        ]
        body = [" & ".join(escaping.latex(cell.text) for cell in row) + r" \\" for row in self.rows]
        lines = [r"% Needs \usepackage{booktabs,graphicx}."]
        for page, first in enumerate(range(0, len(body) or 1, _ROWS_ON_A_PAGE)):
            if page and page % _WAITING_FLOATS == 0:
                lines.append(r"\clearpage")
            lines += [r"\begin{table}[tp]", r"\centering\small", _CONTINUED if page else caption, r"\smallskip"]
            lines += [_SHRINK_TO_FIT + "{%", rf"\begin{{tabular}}{{{layout}}}", *head]
            lines += [*body[first : first + _ROWS_ON_A_PAGE], r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
        return "\n".join([*lines, ""])

    def markdown(self) -> str:
        grid = [
            [escaping.markdown(column.heading) for column in self.columns],
            ["---:" if numeric else ":---" for numeric in self.numeric],
            *([escaping.markdown(cell.text) for cell in row] for row in self.rows),
        ]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in grid)
        parts = (f"Table: {escaping.markdown(self.caption)}", lines, escaping.markdown(self.note))
        return "\n\n".join(filter(None, parts)) + "\n"

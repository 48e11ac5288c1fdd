"""A table of rounded values, and its booktabs LaTeX and Markdown."""

import math
from dataclasses import dataclass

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
class Table:
    """Columns under their headings. `name` is the stem of its files."""

    name: str
    caption: str
    columns: dict[str, list[Cell]]
    note: str = ""

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    @property
    def numeric(self) -> list[bool]:
        return [any(not math.isnan(cell.value) for cell in cells) for cells in self.columns.values()]

    def latex(self) -> str:
        """A float for each page of rows. Unlike a `longtable`, these can shrink to the width of the line."""
        widths = [max((len(cell.text) for cell in cells), default=0) for cells in self.columns.values()]
        layout = "".join(
            "r" if numeric else "l" if width <= _WIDEST_PLAIN_COLUMN else r"p{0.3\linewidth}"
            for numeric, width in zip(self.numeric, widths, strict=True)
        )
        caption = rf"\caption{{{escaping.latex(f'{self.caption} {self.note}')}}}"
        head = [r"\toprule", " & ".join(map(escaping.latex, self.columns)) + r" \\", r"\midrule"]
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
            [escaping.markdown(heading) for heading in self.columns],
            ["---:" if numeric else ":---" for numeric in self.numeric],
            *([escaping.markdown(cell.text) for cell in row] for row in self.rows),
        ]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in grid)
        parts = (f"Table: {escaping.markdown(self.caption)}", lines, escaping.markdown(self.note))
        return "\n\n".join(filter(None, parts)) + "\n"

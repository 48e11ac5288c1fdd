"""A table of rounded values, and its booktabs LaTeX and Markdown."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from convstudy.formulas.typeset import joined
from convstudy.report import escaping
from convstudy.study.columns import Cell, Column

Rows = list[tuple[Cell, ...]]

_LINES_ON_A_PAGE = 38
_MOST_STACKED = 24  # a table with more lines has its two values of p side by side
# In characters: a wider table is set more tightly, and a wider pair of blocks would have to shrink too much.
_WIDEST_LOOSE, _WIDEST_PAIR = 66, 115
_WAITING_FLOATS = 12  # LaTeX can hold back only so many
_WIDEST_PLAIN_COLUMN, _WIDEST_HEADING, _WIDEST_TITLE = 40, 14, 80
_CONTINUED = r"\tablename~\thetable, continued.\par"
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


@dataclass(frozen=True)
class Block:
    """`size` rows under a title, such as those of one study and p. `foot` has the label and text of each line below.

    Two blocks with one `title` and different `group`s may stand side by side.
    """

    title: str
    group: str
    size: int
    foot: list[tuple[str, str]]

    @property
    def heading(self) -> str:
        return joined(", ", [self.title, self.group])


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files, and `remark` what its note says besides the columns' own.

    If it has `blocks`, they divide its rows among them, and the columns that are no results come first.
    """

    name: str
    caption: str
    columns: list[Column]
    remark: str = ""
    blocks: list[Block] = field(default_factory=list)

    def for_print(self, keys: Sequence[str] | None = None) -> "Table":
        """With these of its columns, or with the usual ones if none of its results is among them."""
        chosen = [
            replace(column, for_manuscripts=True)
            for key in keys or ()
            for column in self.columns
            if column.key in (key, f"levels.{key}", f"{key}.spacing")
        ]
        if not any(column.is_result for column in chosen):
            return replace(self, columns=[column for column in self.columns if column.usual])
        named = {column.key for column in chosen}
        columns = [column for column in self.columns if column.needed and column.key not in named] + chosen
        return replace(self, columns=sorted(columns, key=lambda column: column.is_result) if self.blocks else columns)

    @property
    def note(self) -> str:
        notes = [column.note for column in self.columns]
        return joined(" ", [*notes, self.remark] if self.blocks else [self.remark, *notes])

    @property
    def rows(self) -> Rows:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def parts(self) -> list[tuple[Block, Rows]]:
        """Each block with its rows. A plain table is one block."""
        rows = iter(self.rows)
        blocks = self.blocks or [Block("", "", len(self.rows), [])]
        return [(block, list(itertools.islice(rows, block.size))) for block in blocks]

    @property
    def leading(self) -> int:
        """The number of columns that are no results. The labels below a block stand under these."""
        return sum(not column.is_result for column in self.columns)

    @property
    def numeric(self) -> list[bool]:
        """Which columns are set flush right. In blocks none is, so that the decimal points of the errors line up."""
        return [not self.blocks and any(not math.isnan(it.value) for it in column.cells) for column in self.columns]

    def latex(self, topic: str = "") -> str:
        """A float for each page of rows. Unlike a `longtable`, these can shrink to the width of the line.

        The `topic` goes into the label, so that one manuscript can have the tables of several studies.
        """
        table = replace(self, columns=[column for column in self.columns if column.for_manuscripts])
        label = "-".join([*re.findall(r"[a-z0-9]+", topic.lower())[:6], self.name])
        caption = rf"\caption{{{escaping.latex(joined(' ', [table.caption, table.note]))}}}\label{{tab:{label}}}"
        pairs = _side_by_side(table)
        layout, head = _head(table, [block.group for block, _ in pairs[0]] if pairs else [])
        bands = [_band(table, band) for band in pairs or [[part] for part in table.parts]]
        is_wide = bool(pairs) or sum(_widths(table)) > _WIDEST_LOOSE
        size = r"\footnotesize\setlength{\tabcolsep}{3pt}" if is_wide else r"\small"
        lines = [r"% Needs \usepackage{booktabs,graphicx}."]
        # The first float also holds the caption, of which about 70 characters fill a line.
        first = _LINES_ON_A_PAGE + (12 if pairs else 5) - math.ceil((len(table.caption) + len(table.note)) / 70)
        for page, body in enumerate(_pages(bands, first if self.blocks else _LINES_ON_A_PAGE)):
            if page and page % _WAITING_FLOATS == 0:
                lines.append(r"\clearpage")
            lines += [r"\begin{table}[tp]", rf"\centering{size}", _CONTINUED if page else caption, r"\smallskip"]
            lines += [_SHRINK_TO_FIT + "{%", rf"\begin{{tabular}}{{{layout}}}", r"\toprule", *head]
            lines += [*body, r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
        return "\n".join([*lines, ""])

    def markdown(self) -> str:
        """A pipe table for each block, since Markdown has no cell that spans columns."""
        head = [
            [escaping.markdown(column.heading) for column in self.columns],
            ["---:" if numeric else ":---" for numeric in self.numeric],
        ]
        parts = [f"Table: {escaping.markdown(self.caption)}"]
        for block, rows in self.parts:
            grid = [*head, *([escaping.markdown(cell.text) for cell in row] for row in rows)]
            parts.append(f"**{escaping.markdown(block.heading)}**" if block.heading else "")
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in grid))
            parts.append("\n".join(f"- {escaping.markdown(joined(': ', line))}" for line in block.foot))
        return "\n\n".join(filter(None, [*parts, escaping.markdown(self.note)])) + "\n"


def _side_by_side(table: Table) -> list[list[tuple[Block, Rows]]]:
    """The blocks in pairs, if the table is long, and each title has the same two groups with the same levels."""
    by_title: dict[str, list[tuple[Block, Rows]]] = {}
    for block, rows in table.parts:
        by_title.setdefault(block.title, []).append((block, rows))
    pairs, leading = list(by_title.values()), table.leading
    groups = {tuple(block.group for block, _ in pair) for pair in pairs}
    if sum(1 + block.size + len(block.foot) for block in table.blocks) <= _MOST_STACKED or list(map(len, groups)) != [
        2
    ]:
        return []
    shape = [[([row[:leading] for row in rows], [name for name, _ in it.foot]) for it, rows in pair] for pair in pairs]
    widths = _widths(table)
    results = max([sum(widths[leading:]), *(_printed_length(text) for block in table.blocks for _, text in block.foot)])
    fits = sum(widths[:leading]) + 2 * results <= _WIDEST_PAIR
    return pairs if fits and all(left == right for left, right in shape) else []


def _widths(table: Table) -> list[int]:
    return [max((_printed_length(cell.text) for cell in column.cells), default=0) + 1 for column in table.columns]


def _printed_length(text: str) -> int:
    return len(re.sub(r"\\[a-z]+", "x", re.sub(r"[${}^]", "", escaping.latex(text))))


def _head(table: Table, groups: list[str]) -> tuple[str, list[str]]:
    """The layout of the columns, and the lines of their headings. With `groups`, the results repeat under each."""
    layout = [
        "r"
        if numeric
        else "l"
        if all(len(it.text) <= _WIDEST_PLAIN_COLUMN for it in column.cells)
        else r"p{0.3\linewidth}"
        for numeric, column in zip(table.numeric, table.columns, strict=True)
    ]
    headings = list(map(_heading, table.columns, layout))
    if not groups:
        return "".join(layout), [_line(headings)]
    leading, width = table.leading, len(table.columns) - table.leading
    above = _line([_spanning(leading, ""), *(_spanning(width, group, "c") for group in groups)])
    rules = "".join(rf"\cmidrule(lr){{{start + 1}-{start + width}}}" for start in (leading, leading + width))
    return "".join(layout + layout[leading:]), [above, rules, _line(headings + headings[leading:])]


def _heading(column: Column, layout: str) -> str:
    """A heading of several words takes two lines if it is long."""
    words = column.heading.split()
    if type(column.heading) is not str or len(words) < 2 or len(column.heading) <= _WIDEST_HEADING:
        return escaping.latex(column.heading)
    upper, lower = (escaping.latex(" ".join(half)) for half in (words[: len(words) // 2], words[len(words) // 2 :]))
    return rf"\begin{{tabular}}[b]{{@{{}}{'r' if layout == 'r' else 'l'}@{{}}}}{upper}\\{lower}\end{{tabular}}"


def _band(table: Table, parts: list[tuple[Block, Rows]]) -> list[str]:
    """The lines of one block, or of two side by side."""
    block, leading, width = parts[0][0], table.leading, len(table.columns) - table.leading
    title, lines = block.title if len(parts) > 1 else block.heading, []
    if title:
        wrapped = "l" if len(title) <= _WIDEST_TITLE else r"p{0.9\linewidth}"
        lines.append(_line([_spanning(leading + width * len(parts), title, wrapped)]))
    for first, *others in zip(*(rows for _, rows in parts), strict=True):
        lines.append(
            _line(escaping.latex(it.text) for it in itertools.chain(first, *(row[leading:] for row in others)))
        )
    for index, feet in enumerate(zip(*(block.foot for block, _ in parts), strict=True)):
        line = _line([_spanning(leading, feet[0][0]), *(_spanning(width, text) for _, text in feet)])
        lines.append(line if index else rf"\addlinespace[2pt] {line}")
    return lines


def _pages(bands: list[list[str]], first: int) -> list[list[str]]:
    """The bands, each under a rule, on pages of which the `first` has so many lines. Only a long band is split."""
    pages: list[list[str]] = [[]]
    for band in bands:
        while True:
            room = (first if len(pages) == 1 else _LINES_ON_A_PAGE) - _height(pages[-1])
            if pages[-1] and _height(band) >= room:
                pages.append([])
                continue
            pages[-1] += [r"\midrule", *band[: max(room, 1)]]
            if not (band := band[max(room, 1) :]):
                break
    return pages


def _height(lines: list[str]) -> int:
    """A rule counts as a line, and a title that wraps as several."""
    return sum(math.ceil(len(line) / _WIDEST_TITLE) if r"p{0.9" in line else 1 for line in lines)


def _spanning(columns: int, text: str, layout: str = "l") -> str:
    return rf"\multicolumn{{{columns}}}{{{layout}}}{{{escaping.latex(text)}}}"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"

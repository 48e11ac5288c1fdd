"""Reading atoms from a table in a text file.

CleverCSV finds the delimiter, and the standard `csv` module splits the cells. This module finds the header and checks
the rows. Every row becomes an atom, is listed in a notice, or is refused by its number.
"""

import array
import csv
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from convstudy.config.atoms_file.columns import AtomTable, Columns
from convstudy.refusal import InputError

_DELIMITERS = ",;\t| "
_HEAD_ROWS = 1000  # the header is sought among so many rows
_LONGEST_ROW = 1_000_000  # splitting a longer one would take many times the file's size in memory
_BLANK = re.compile(r'[\s,;|"]*|[-=|+:\s]*(---|===)[-=|+:\s]*')  # also empty cells, or a ruled line
_COMMENT = re.compile(r"\s*(%|#(?![A-Z]+[/!?]))")  # a spreadsheet's #N/A is a missing value, not a comment
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?", re.ASCII)  # Fortran writes 1.5D-03
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def text_table(text: str, columns: Columns) -> AtomTable:
    """Return the atoms of a table, or raise an InputError that names the row at fault."""
    text = text.rstrip("\n ")
    head = [row for row in itertools.islice(_rows(text), _HEAD_ROWS) if not _BLANK.fullmatch(row[1])]
    delimiter = _delimiter([line for _, line in head if not _COMMENT.match(line)][-20:], len(columns.names))
    header_row, names, row_names = _find_header(head, delimiter, columns)
    places, width = columns.places(names), row_names + len(names)
    values, numbers, skipped = array.array("d"), _NumberReader(), defaultdict[str, list[int]](list)
    counting = [str(k) for k in range(width)]  # what pandas writes as the header of columns without names
    for row, line in _rows(text):
        if row == header_row:
            continue
        if _BLANK.fullmatch(line):
            skipped["empty"].append(row)
            continue
        cells, is_comment = _split(line, delimiter), _COMMENT.match(line)
        wanted = [cells[row_names + place] for place in places] if len(cells) >= width else [""]
        is_atom = not is_comment and all(map(_NUMBER.fullmatch, wanted))
        if row < header_row and not is_comment:
            if is_atom:
                raise InputError(f"row {row} looks like an atom, but stands above the header. Start it with #.")
            skipped["above the header"].append(row)
        elif row > header_row > 0 and not is_atom and _repeats_header(row, line, names, delimiter, columns):
            skipped["the header again"].append(row)
        elif is_comment:
            skipped["comment"].append(row)
        elif not (header_row or values) and cells in (counting, ["", *counting[:-1]]):
            skipped["the header 0, 1, 2, … that pandas writes; if it is an atom, write 0.0 for its 0"].append(row)
        else:
            if len(cells) > width and cells[width].startswith("#"):
                cells = cells[:width]
                skipped["only the comment at its end"].append(row)
            _check_row(row, cells, width, ends_with_number=len(names) - 1 in places)
            values.extend(numbers.read(cell, row, name) for cell, name in zip(wanted, columns.names, strict=True))
            columns.check_time(values[-len(places)], row)
    if not values and max(skipped.get("comment", [0])) > header_row:
        raise InputError("every row below the header is a comment. If they are atoms, remove the # at their start.")
    if delimiter != ";":  # semicolons are the sign of a spreadsheet that writes decimal commas
        numbers.refuse_thousands()
    listed = "; ".join(f"{_spans(rows)} ({kind})" for kind, rows in skipped.items())
    remarks = [f"Passed over in atoms_file: {listed}."] if skipped else []
    if row_names:
        remarks.append("The first cell of each row of atoms_file is taken as the row's name, as R writes a table.")
    return AtomTable(np.frombuffer(values).reshape(-1, len(places)), columns.unused(names), remarks)


def _rows(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, counted from 1."""
    for row, line in enumerate(re.finditer(r"(?m)^.*$", text), start=1):
        if len(line[0]) > _LONGEST_ROW:
            raise InputError(f"row {row} has more than {_LONGEST_ROW:,} characters. Give each atom a row of its own.")
        yield row, line[0]


def _split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line. If a quote is left open, the last cell ends with a line break."""
    line = " ".join(line.split()) if delimiter == " " else line
    if '"' not in line:  # much faster than making a reader
        return [cell.strip() for cell in line.split(delimiter)]
    (cells,) = csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip(" \t\xa0\u2009\u202f") for cell in cells]


def _count_numbers(line: str, delimiter: str) -> int:
    return sum(1 for cell in _split(line, delimiter) if _NUMBER.fullmatch(cell))


def _delimiter(lines: list[str], count: int) -> str:
    """Choose among the delimiters that divide some line into at least `count` numbers."""
    import clevercsv

    possible = [it for it in _DELIMITERS if any(_count_numbers(line, it) >= count for line in lines)] or _DELIMITERS
    dialect = clevercsv.Sniffer().sniff("\n".join(line[:1000] for line in lines), delimiters=possible)
    return dialect.delimiter if dialect and dialect.delimiter else possible[0]


def _as_headers(line: str, delimiter: str) -> list[list[str]]:
    """Return the lists of names that a line may be. numpy.savetxt lets it have another delimiter than the rows."""
    delimiters = delimiter if delimiter in line and not _COMMENT.match(line) else delimiter + _DELIMITERS
    line = re.sub(r"^\s*[#%]+ *([A-Za-z ]+:\s)?", "", line)  # as in "# columns: t x z"
    with_units = re.sub(r"\s+(?=[(\[])", "", line)  # "t (s)" is one name, also where spaces divide the cells
    return [_split(with_units if it == " " else line, it) for it in delimiters]


def _find_header(head: list[tuple[int, str]], delimiter: str, columns: Columns) -> tuple[int, list[str], int]:
    """Return the header's row, its names, and the number of row names (0 or 1) before the named cells of a row.

    Of the lines above the first atom, the header is the one that names the most wanted columns. Ties go to a line as
    wide as the atom, then to one that is no comment, then to the last. Without a header, the row is 0.
    """
    count = len(columns.names)
    candidates: list[tuple[int, str, list[str]]] = []
    first_line = ""
    for row, line in head:
        if _COMMENT.match(line) or _count_numbers(line, delimiter) < count:
            candidates += [(row, line, names) for names in _as_headers(line, delimiter) if any(columns.matches(names))]
        elif columns.by_number or any(all(columns.matches(names)) for *_, names in candidates):
            first_line = line
            break
    first = _split(first_line, delimiter)
    if columns.by_number:  # any line would match, so only a plain row of as many words is a header
        candidates = [
            (row, line, names)
            for row, line, names in candidates
            if not _COMMENT.match(line) and not any(map(_NUMBER.fullmatch, names)) and len(first) - len(names) in (0, 1)
        ]
        if not candidates:
            return 0, [""] * len(first), 0
    if not candidates:
        raise InputError(
            f"no header row was found. Start the table with the row {','.join(columns.names)}, or say which columns "
            f"they are: by name with {columns.example()}, or by number with {columns.example(range(1, count + 1))}."
        )

    def rank(candidate: tuple[int, str, list[str]]) -> tuple[int, bool, bool, int]:
        row, line, names = candidate
        return sum(map(bool, columns.matches(names))), len(first) - len(names) in (0, 1), not _COMMENT.match(line), row

    row, line, names = max(candidates, key=rank)
    if len(first) != len(names) + 1:
        return row, names, 0
    # R's write.table leaves the rows' names out of the header. It quotes them and the header, but no number.
    is_quoted = line.startswith('"') and first_line.startswith('"') and first_line.count('"') < 2 * len(first)
    unshifted = first[min(columns.places(names))]
    return row, names, int(is_quoted or (unshifted != "" and not _NUMBER.fullmatch(unshifted)))


def _repeats_header(row: int, line: str, header: list[str], delimiter: str, columns: Columns) -> bool:
    """Whether the line is the header again, as where files were joined. Refuse one with another order of columns."""
    others = [it for it in _as_headers(line, delimiter) if len(it) <= len(header) and all(columns.matches(it))]
    if columns.by_number:
        return header in others
    if others and all(columns.matches(names) != columns.matches(header) for names in others):
        raise InputError(f"row {row} is a header with other columns. Give all rows the same columns, in one order.")
    return bool(others)


def _check_row(row: int, cells: list[str], width: int, ends_with_number: bool) -> None:
    """Refuse a row whose cells might stand under the wrong names, or that sums up the others."""
    if cells[-1].endswith("\n"):
        raise InputError(f"row {row} opens a quote that it does not close. Close it in the same row, or remove it.")
    # A delimiter may end a row. That is not in doubt if the last column must hold a number.
    if len(cells) != width and not (ends_with_number and len(cells) > width and not any(cells[width:])):
        raise InputError(
            f"row {row} has {len(cells)} cells, where the table has {width} columns. Give every column a name, also "
            "one of row numbers, and a cell in every row, such as NA. Quote a cell that holds the delimiter."
        )
    if _SUMMARY.fullmatch(cells[0]):
        raise InputError(f"row {row} starts with {cells[0]!r}, and looks like no atom. Remove it, or rename it.")


class _NumberReader:
    """Reads cells as numbers. A file must keep to one decimal mark, since the other would separate thousands."""

    def __init__(self) -> None:
        self._first_with: dict[str, str] = {}
        self._comma_is_decimal = False

    def read(self, cell: str, row: int, column: str) -> float:
        text = cell.lower().replace(",", ".").replace("−", "-").replace("d", "e")
        if not _NUMBER.fullmatch(cell) or math.isinf(value := float(text)):
            fault = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
            raise InputError(
                f"row {row}, column {column}: {fault}. Write a plain number, without a unit or thousands separator, "
                "or remove the row. For a date, write the time since a start."
            )
        mark = "," if "," in cell else "."
        if mark in cell and mark not in self._first_with:
            self._first_with[mark] = f"row {row}, column {column} has {cell}"
            if len(self._first_with) == 2:
                raise InputError(f"{', but '.join(self._first_with.values())}. Use one decimal mark throughout.")
        if mark == "," and not _THOUSANDS.fullmatch(cell.replace("−", "-")):
            self._comma_is_decimal = True
        return value

    def refuse_thousands(self) -> None:
        """Refuse a file in which every comma could separate thousands, as in 1,234."""
        if "," in self._first_with and not self._comma_is_decimal:
            raise InputError(f"{self._first_with[',']}, whose comma may mark decimals or thousands. Use a point.")


def _spans(rows: list[int]) -> str:
    """Return ascending row numbers as "rows 1 to 3, 7", cut off after five spans."""
    spans = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[:5] + 1)
    listed = ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans[:5])
    more = f" and {len(spans[5]):,} more" if len(spans) > 5 else ""
    return f"rows {listed}{more}" if len(rows) > 1 else f"row {listed}"

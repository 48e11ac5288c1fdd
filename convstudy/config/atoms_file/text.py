"""The rows of a table in text. Each is an atom, is listed in a notice, or is refused by its number."""

import array
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from convstudy.config.atoms_file.cells import Numbers, is_numeric
from convstudy.config.atoms_file.columns import AtomTable, Columns
from convstudy.config.atoms_file.header import cells_of, find_header, is_comment, readings, split
from convstudy.refusal import InputError

_BLANK = re.compile(r'[\s,;|"]*|[-=|+:\s]*(---|===)[-=|+:\s]*')
_TEXT_NAME = re.compile(r"comment|note|remark|label|name|descr", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.IGNORECASE)
_MOST_LISTED, _LONGEST_ROW = 5, 1_000_000
_NUMBERED = "passed over as the header 0, 1, 2, … that pandas writes. If it is an atom, write 0.0 for its 0"
_HASHED = "passed over for the # at the start, though it looks like an atom. To have it read, quote its first cell"


def text_table(text: str, columns: Columns) -> AtomTable:
    """Return the atoms of a table."""
    text = text.rstrip("\n ")  # a last tab may end an empty cell
    table = _Table(text, columns)
    table.read()
    if not table.values and table.passed[_HASHED]:
        table = _Table(text, columns, hashed_ids=True)
        table.read()
    return table.result()


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for row, line in enumerate(re.finditer(r"(?m)^.*$", text), start=1):
        if line.end() - line.start() > _LONGEST_ROW:
            raise InputError(f"row {row} has more than {_LONGEST_ROW:,} characters. Give each atom a row of its own.")
        yield row, line[0]


def _is_numbered(cells: list[str]) -> bool:
    names = cells[1:] if cells[0] == "" else cells
    return names == [str(number) for number in range(len(names))]


class _Rows:
    """Row numbers for a notice, of which only the first few are kept."""

    def __init__(self) -> None:
        self.spans: list[list[int]] = []
        self.count = 0

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, row: int) -> None:
        self.count += 1
        if self.spans and self.spans[-1][1] == row - 1:
            self.spans[-1][1] = row
        elif len(self.spans) < _MOST_LISTED:
            self.spans.append([row, row])

    def __str__(self) -> str:
        listed = ", ".join(f"{first} to {last}" if last > first else str(first) for first, last in self.spans)
        more = self.count - sum(last - first + 1 for first, last in self.spans)
        return f"row{'s' * (self.count > 1)} {listed}" + f" and {more:,} more" * bool(more)


class _Table:
    """One pass through the text. With `hashed_ids`, a row like `#1,0.5,0,2` is an atom and not a comment."""

    def __init__(self, text: str, columns: Columns, hashed_ids: bool = False) -> None:
        self.columns, self.hashed_ids, self.lines = columns, hashed_ids, _lines(text)
        self.header, self.delimiter = find_header(_lines(text), columns)
        self.names = self.header.names
        try:
            self.places = columns.places(self.names)
        except InputError as error:
            raise InputError(f"row {self.header.row}, {error}" if self.header.row else str(error)) from None
        self.others = [place for place in range(len(self.names)) if place not in self.places]
        self.values, self.numbers = array.array("d"), Numbers()
        self.passed: dict[str, _Rows] = defaultdict(_Rows)
        self.has_row_names: bool | None = None
        self.quoted_header = self.padded_header = False
        self.could_be_row_numbers = True
        self.title_width = 0
        # What the unused columns hold in full rows tells whether a short row can have lost an earlier cell.
        self.with_numbers: set[int] = set()
        self.with_text = {place for place in self.others if _TEXT_NAME.search(self.names[place])}
        self.first_of_width: dict[int, int] = {}
        self.padded: dict[int, int] = {}

    def read(self) -> None:
        for row, line in self.lines:
            if row == self.header.row:
                self.quoted_header = line.lstrip().startswith('"')
                self.padded_header = len(split(line, self.delimiter)) > len(self.names)
            elif _BLANK.fullmatch(line):
                self.passed["empty"].add(row)
            elif is_comment(line) and not (self.hashed_ids and self._is_hashed_atom(line)):
                self._refuse_other_header(row, line)
                self.passed[_HASHED if self._is_hashed_atom(line) else "comment"].add(row)
            elif row < self.header.row:
                self._pass_above(row, split(line, self.delimiter))
            elif not (self.header.row or self.values) and _is_numbered(split(line, self.delimiter)):
                self.passed[_NUMBERED].add(row)
            else:
                self._take(row, line)
        self._check_widths()
        if self.delimiter != ";":
            self.numbers.refuse_thousands()

    def result(self) -> AtomTable:
        kinds = ("above the header", "comment", "empty", "the header again")
        skipped = "; ".join(f"{self.passed[kind]} ({kind})" for kind in kinds if self.passed[kind])
        remarks = [f"atoms_file has no atom in {skipped}."] * bool(skipped)
        remarks += [f"atoms_file, {rows}: {how}." for how, rows in self.passed.items() if rows and how not in kinds]
        if self.has_row_names:
            remarks.append("The first cell of each row of atoms_file is taken as the row's name, as R writes a table.")
        filled = self.with_numbers | self.with_text
        remarks += [
            f"Column {place + 1} of atoms_file has no name, and is not used."
            for place in self.others
            if place in filled and not self.names[place]
        ]
        values = np.frombuffer(self.values).reshape(-1, len(self.places))
        return AtomTable(values, [self.names[place] for place in self.others if self.names[place]], remarks)

    def _pass_above(self, row: int, cells: list[str]) -> None:
        """Numbers above the header must have names of their own, as a block of parameters has."""
        if not any(map(is_numeric, cells)):
            self.title_width = len(cells)
        elif self._is_atom(cells) and len(cells) != self.title_width:
            raise InputError(
                f"row {row} looks like an atom, but stands above the header in row {self.header.row}. "
                "Put the header first, or start the row with #."
            )
        self.passed["above the header"].add(row)

    def _is_atom(self, cells: list[str]) -> bool:
        return len(cells) >= len(self.names) and all(is_numeric(cells[place]) for place in self.places)

    def _is_hashed_atom(self, line: str) -> bool:
        return 0 not in self.places and bool(re.match(r"\s*#\w", line)) and self._is_atom(split(line, self.delimiter))

    def _refuse_other_header(self, row: int, line: str) -> None:
        """Where files were joined, the next one's columns may come in another order."""
        if row < self.header.row or self.columns.by_number:
            return
        for other in readings(row, line):
            matches = self.columns.matches(other.names)
            is_header = all(matches) and (len(other.names) <= len(self.names) or not is_comment(line))
            if is_header and matches != [[place] for place in self.places]:
                raise InputError(
                    f"row {row} is a header with other columns than that in row {self.header.row}. "
                    "Give all rows the same columns, in the same order."
                )

    def _take(self, row: int, line: str) -> None:
        cells = self._quoted_cells(row, line) if '"' in line else split(line, self.delimiter)
        if self.has_row_names is None:
            self.has_row_names = self._is_atom(cells[1:]) and self._starts_with_name(cells, line)
        if not self._is_atom(cells[self.has_row_names :]):
            self._refuse_other_header(row, line)
            if any(other.names[: len(self.names)] == self.names for other in readings(row, line)):
                self.passed["the header again"].add(row)
                return
        if self.has_row_names:
            if not self._starts_with_name(cells, line):
                raise self._wrong_width(row, len(cells), "The rows above start with a name, so this one must too.")
            cells = cells[1:]
        elif 0 in self.places and self._is_as_in_r(cells, line):
            raise InputError(f"row {row} starts with a row's name in quotes, and then lacks a cell. Write NA for it.")
        if self.others and len(cells) >= len(self.names):
            self._note_others(row, cells)
        self.could_be_row_numbers &= cells[0].isdecimal()
        cells = self._fitted(row, cells)
        atom = [
            self.numbers.read(cells[at], row, name) for at, name in zip(self.places, self.columns.names, strict=True)
        ]
        self.columns.check_time(atom[0], row)
        self.values.extend(atom)

    def _note_others(self, row: int, cells: list[str]) -> None:
        if self.others[0] == 0 and _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"row {row} starts with {cells[0]!r}, and looks like no atom. Remove it, or rename it.")
        for place in self.others:
            if cells[place] and place not in self.with_numbers:
                (self.with_numbers if is_numeric(cells[place]) else self.with_text).add(place)

    def _quoted_cells(self, row: int, line: str) -> list[str]:
        """A quoted cell may go on over several lines, unless these would be atoms."""

        def following() -> Iterator[str]:
            for later, text in self.lines:
                if sum(map(is_numeric, split(text.replace('"', ""), self.delimiter))) >= len(self.places):
                    raise InputError(
                        f"row {row} opens a quote that it does not close, and row {later} looks like an atom. "
                        "Close the quote in its own row, or remove it."
                    )
                self.passed["part of a quoted cell that begins above"].add(later)
                yield text
            raise InputError(f"row {row} opens a quote that it does not close. Close it, or remove it.")

        return cells_of(itertools.chain([line], following()), self.delimiter)

    def _starts_with_name(self, cells: list[str], line: str) -> bool:
        """Whether the row has one cell more than the header, and only its first can be the one without a name."""
        if len(cells) != len(self.names) + 1:
            return False
        unshifted = cells[min(self.places)]
        return self._is_as_in_r(cells, line) or (unshifted != "" and not is_numeric(unshifted))

    def _is_as_in_r(self, cells: list[str], line: str) -> bool:
        """R quotes the header and the rows' numbers, and no other number."""
        return self.quoted_header and bool(re.match(r'\s*"\d+"', line)) and line.count('"') < 2 * len(cells)

    def _fitted(self, row: int, cells: list[str]) -> list[str]:
        """Return the row in the header's width, if the wanted cells can only be in their usual places."""
        width, after = len(self.names), max(self.places) + 1
        if len(cells) > width and cells[width].startswith("#"):
            self.passed["the comment at the end is not used"].add(row)
            cells = cells[:width]
        self.first_of_width.setdefault(len(cells), row)
        if len(cells) < after and (self.delimiter == " " or self.others):
            raise self._wrong_width(row, len(cells))
        if len(cells) <= width:
            return cells + [""] * (width - len(cells))
        could_shift = any(map(is_numeric, cells[after : after + len(cells) - width]))
        if not any(cells[width:]):
            if could_shift:
                self.padded.setdefault(len(cells), row)
        elif could_shift or after == width:
            raise self._wrong_width(row, len(cells))
        return cells[:width]

    def _check_widths(self) -> None:
        after = max(self.places) + 1
        for width, row in self.first_of_width.items():
            lost = set(range(after, after + len(self.names) - width))
            is_doubtful = not lost <= self.with_text - self.with_numbers
            # A delimiter may end every row, but so may an empty cell in rows that start with their numbers.
            may_shift = len(self.first_of_width) > 1 or (self.could_be_row_numbers and not self.padded_header)
            if is_doubtful or (width in self.padded and may_shift):
                raise self._wrong_width(self.padded.get(width, row), width)

    def _wrong_width(self, row: int, count: int, remedy: str = "") -> InputError:
        if count < len(self.names):
            empty = "NA" if self.delimiter == " " else "its delimiter"
            remedy = remedy or f"It is not clear which is missing. Give each column a cell: an empty one needs {empty}."
        remedy = remedy or (
            "It is not clear which has no name. Name every column, also one of row numbers (in R: row.names=FALSE)."
            + " With decimal commas, divide the cells by semicolons." * (self.delimiter == ",")
        )
        other = "the header" if self.header.row else "the first row"
        return InputError(f"row {row} has {count} cells and {other} {len(self.names)}. {remedy}")

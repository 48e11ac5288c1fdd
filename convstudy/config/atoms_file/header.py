"""The header of a table in text, and the delimiter of the rows below it."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from convstudy.config.atoms_file.cells import is_numeric
from convstudy.config.atoms_file.columns import Columns
from convstudy.refusal import InputError

DELIMITERS = ",;\t| "
_LONGEST = 10_000
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*|\S+')  # a unit in brackets stays with its name
_MARKS = "#% \t"


@dataclass(frozen=True)
class Header:
    """The names in the line `row`, which `delimiter` divides. Without a header `row` is 0, and the names are empty."""

    row: int
    names: list[str]
    delimiter: str


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A is none."""
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#[A-Z]+[/!?]", line)


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if '"' in line:
        return cells_of([line], delimiter)
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def cells_of(lines: Iterable[str], delimiter: str) -> list[str]:
    """Return the cells of the first row, which takes more lines while a quote is open."""
    lines = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
    return [cell.strip() for cell in next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])]


def readings(row: int, line: str) -> Iterator[Header]:
    """Yield each way in which a line could be a header."""
    line = line[:_LONGEST]
    bare = re.sub(r"^[A-Za-z ]+:\s", "", line.lstrip(_MARKS)) if is_comment(line) else line  # as in "# columns: t x z"
    for delimiter in DELIMITERS[:-1]:
        # A lone # may be the name of a column of row numbers.
        for text in dict.fromkeys((line, bare)) if delimiter in line else ():
            yield Header(row, split(text.replace("%", "#", text.startswith("%")), delimiter), delimiter)
    for names in (_WORD.findall(bare), re.split(r"\s{2,}", bare.strip())):
        yield Header(row, [name.strip('"') for name in names], " ")


def find_header(lines: Iterable[tuple[int, str]], columns: Columns) -> tuple[Header, str]:
    """Return the header above the first atom, and the delimiter of the rows."""
    candidates: list[tuple[Header, bool]] = []
    partial, most, first_atom, stray = None, 0, "", 0
    for row, line in lines:
        if not is_comment(line) and _has_numbers(line, len(columns.names)):
            if candidates or columns.by_number:
                first_atom = line
                break
            if (stray := stray + 1) > 1000:
                break
        for header in readings(row, line):
            found = sum(map(bool, columns.matches(header.names)))
            if found == len(columns.names):
                # Spaces also divide a line with tabs, but would lose a column that has no name.
                if not (
                    candidates and candidates[-1][0].row == row and candidates[-1][0].delimiter != header.delimiter
                ):
                    candidates.append((header, is_comment(line)))
            elif (found, -len(header.names)) > (most, -len(partial.names) if partial else 0):
                partial, most = header, found
    if columns.by_number:
        return _unnamed(first_atom, candidates)
    if not candidates and partial:
        return partial, partial.delimiter
    if not candidates:
        raise InputError(
            f"no header row with {', '.join(columns.given.get(name, name) for name in columns.names)} was found. "
            f"Start the table with the row {','.join(columns.names)}, or say which columns they are: by name with "
            f"{columns.example()}, or by number with {columns.example(range(1, len(columns.names) + 1))}."
        )

    def rank(candidate: tuple[Header, bool]) -> tuple[bool, bool, int, int]:
        header, commented = candidate
        cells = split(first_atom, _delimiter(header, first_atom, columns))
        fits = len(_trimmed(cells)) <= len(header.names) and len(_trimmed(header.names)) <= len(cells)
        return fits, not commented, -len(_trimmed(header.names)), header.row

    header = max(candidates, key=rank)[0]
    return Header(header.row, _trimmed(header.names), header.delimiter), _delimiter(header, first_atom, columns)


def _has_numbers(line: str, count: int) -> bool:
    return sum(map(is_numeric, re.split(r'[,;|"\s]+', line[:_LONGEST]))) >= count


def _trimmed(cells: list[str]) -> list[str]:
    """A delimiter that ends the row starts no column."""
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _delimiter(header: Header, line: str, columns: Columns) -> str:
    """NumPy's savetxt lets the header be divided in one way and the rows in another."""

    def fit(delimiter: str) -> tuple[bool, bool]:
        cells = split(line, delimiter)
        has_numbers = sum(map(is_numeric, cells)) >= min(3, len(columns.names))
        return has_numbers, has_numbers and len(cells) == len(_trimmed(header.names))

    # Spaces would pass over an empty cell between two of the header's delimiters.
    others = DELIMITERS[:-1] if header.delimiter in re.sub(r'"[^"]*"', "", line) else DELIMITERS
    return max(header.delimiter + others, key=fit)


def _unnamed(line: str, candidates: list[tuple[Header, bool]]) -> tuple[Header, str]:
    """Columns given by number count the cells of the rows. A header above them only names the others."""
    delimiter = next((it for it in "\t;|" if it in line), "")
    if not delimiter:
        has_decimal_commas = "." not in line and re.search(r"\d\s+[-+\d]", line)
        delimiter = "," if "," in line and not has_decimal_commas else " "
    width = len(_trimmed(split(line, delimiter)))
    named = [it for it, commented in candidates if not commented and it.delimiter == delimiter]
    named = [it for it in named if len(it.names) >= width - 1 and not any(map(is_numeric, it.names))]
    return named[-1] if named else Header(0, [""] * width, delimiter), delimiter

"""A user's atoms: a table with the columns t, x1…xd and z, as a person or a spreadsheet saved it."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from convstudy.config.numerals import DECIMAL
from convstudy.refusal import InputError
from convstudy.storage.text_files import read_text

_DELIMITERS = ",;\t| "
_TITLE_ROWS = 50
_OTHER_NAMES = {"x": "x1", "time": "t", "size": "z", "jump": "z"}
_COLUMN = re.compile(r"t|z|x\d+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(  # 1,234.5, 1.234,5 or 1 234,5: with both marks in it, a number has one reading
    r"[+-]?[1-9]\d{0,2}(?P<separator>[,.'\s])\d{3}(?:(?P=separator)\d{3})*(?!(?P=separator))[.,]\d+"
)


@dataclass(frozen=True)
class AtomTable:
    """The columns of an atoms file, and notices of what in it was not used."""

    t: list[float]
    x: list[list[float]]
    z: list[float]
    notes: list[str]


def read_atoms(path: Path, dim: int, megabytes: float, negative_times: bool = False) -> AtomTable:
    """Read the atoms, or refuse with the row and column at fault. Rows count from the top of the file."""
    text = read_text("atoms_file", path, megabytes, "Raise limits.file_size.")
    try:
        return _table(text.split("\n"), dim, negative_times)
    except (InputError, csv.Error) as error:
        raise InputError(f"atoms_file {path}: {error}") from None


def _table(lines: list[str], dim: int, negative_times: bool) -> AtomTable:
    wanted = ["t", *(f"x{axis + 1}" for axis in range(dim)), "z"]
    top, delimiter, names = _find_header(lines, wanted)
    _check_header(top + 1, names, wanted)
    positions = {name: names.index(name) for name in wanted}
    numbers, atoms = _Numbers(), []
    for row, cells in _rows(lines[top + 1 :], delimiter, top + 1):
        if not any(cells) or (cells[0].startswith("#") and not re.match("#[A-Z]+[/!?]", cells[0])):
            continue  # an empty row or a comment; a spreadsheet's #N/A is neither
        if cells[positions["t"] :] and _name(cells[positions["t"]]) == "t":
            continue  # the header again, where files were joined
        if any(cells[len(names) :]):
            raise InputError(
                f"row {row} has {len(cells)} cells and the header {len(names)}. "
                "With decimal commas, divide the cells by semicolons."
            )
        cells += [""] * (len(names) - len(cells))
        atom = [numbers.read(cells[position], row, name) for name, position in positions.items()]
        if atom[0] < 0 and not negative_times:
            raise InputError(f"row {row}, column t: a time must be at least 0, got {atom[0]:g}. Shift the times.")
        atoms.append(atom)
    if delimiter != ";":
        numbers.refuse_thousands()
    notes = [f"The column {name!r} of atoms_file is not used." for name in names if name and name not in wanted]
    notes += [] if atoms else ["atoms_file has a header and no atoms."]
    return AtomTable([atom[0] for atom in atoms], [atom[1:-1] for atom in atoms], [atom[-1] for atom in atoms], notes)


def _rows(lines: list[str], delimiter: str, above: int = 0) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield above + reader.line_num, [cell.strip() for cell in cells]


def _name(cell: str) -> str:
    name = re.sub(r"[\s_#\"']|[(\[].*[)\]]$", "", cell.lower())  # a unit in brackets is no part of the name
    return _OTHER_NAMES.get(name, name)


def _find_header(lines: list[str], wanted: list[str]) -> tuple[int, str, list[str]]:
    """Return the index, delimiter and names of the row that most resembles a header; of equals, the last above data."""
    best, most = None, (0, 0)
    for index, line in enumerate(lines[:_TITLE_ROWS]):
        if best and most[0] == len(wanted) and re.fullmatch(r"[-+.,;|\"\seE\d]*\d[\s\",;|]*", line):
            break
        for delimiter in _DELIMITERS:
            bare = line.lstrip("# ") if delimiter == " " else line
            names = [_name(cell) for _, cells in _rows([bare[:10_000]], delimiter) for cell in cells]
            score = (len(set(names) & set(wanted)), -sum(bool(name) and name not in wanted for name in names))
            if score[0] and (best is None or score > most):
                best, most = (index, delimiter, names), score
    if best is None:
        raise InputError(f"no header row was found. The table must start with the row {','.join(wanted)}.")
    index, delimiter, names = best
    while not names[-1]:
        names.pop()  # a delimiter that ends the row starts no column
    return best


def _check_header(row: int, names: list[str], wanted: list[str]) -> None:
    for name in wanted:
        if names.count(name) != 1:
            fault = "appears twice" if name in names else "is missing"
            raise InputError(f"row {row}, column {name} {fault}. For dim={len(wanted) - 2} give {','.join(wanted)}.")
    for name in names:
        if name not in wanted and (_COLUMN.fullmatch(name) or name == "y"):
            raise InputError(
                f"row {row}, column {name} looks like a coordinate, yet "
                f"dim={len(wanted) - 2} takes {','.join(wanted)}. "
                "Name the coordinates x1, x2, … and set dim to their number, or remove the column."
            )


class _Numbers:
    """Reads cells, and holds a file to one decimal mark, since the other would be a thousands separator."""

    def __init__(self) -> None:
        self.first_with: dict[str, str] = {}
        self.surely_decimal = False

    def read(self, cell: str, row: int, column: str) -> float:
        text = cell.replace("−", "-")
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["separator"], "")
            self.surely_decimal = True
        plain = text.replace(",", ".")
        if not DECIMAL.fullmatch(plain) or math.isinf(value := float(plain)):
            fault = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
            raise InputError(f"row {row}, column {column}: {fault}. Write a plain number, or remove the row.")
        mark = "," if "," in text else "." if "." in text else ""
        if mark and mark not in self.first_with:
            self.first_with[mark] = f"row {row}, column {column} has {cell}"
            if len(self.first_with) == 2:
                raise InputError(f"{', but '.join(self.first_with.values())}. Use one decimal mark throughout.")
        if mark == "," and not self.surely_decimal:
            self.surely_decimal = not _THOUSANDS.fullmatch(text)
        return value

    def refuse_thousands(self) -> None:
        if "," in self.first_with and not self.surely_decimal:
            raise InputError(
                f"{self.first_with[',']}, whose comma may mark decimals or thousands. Use a decimal point."
            )

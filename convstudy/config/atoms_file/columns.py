"""Which of a file's columns are t, x1…xd and z, and the table that they make."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError

_OTHER_NAMES = {"x": "x1", "time": "t", "size": "z", "jump": "z"}
_COORDINATE = re.compile(r"x\d+|y")
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class AtomTable:
    """A row (t, x1…xd, z) for each atom, the names of the other columns, and what else was passed over or assumed."""

    values: Floats
    unused: list[str]
    remarks: list[str]

    @property
    def notes(self) -> list[str]:
        return self._about_content(self.unused) + self.remarks

    def _about_content(self, unused: list[str]) -> list[str]:
        notes = [f"The column {name!r} of atoms_file is not used." for name in unused]
        return notes + ([] if len(self.values) else ["atoms_file has a header and no atoms."])

    def spelled(self) -> Iterator[str]:
        """Yield, in pieces, the text that stands for the table in the fingerprint of every stored simulation."""
        for opening, column in (("AtomTable(t=[", 0), ("], x=[", slice(1, -1)), ("], z=[", -1)):
            yield opening
            for first in range(0, len(self.values), _ROWS_AT_ONCE):
                yield ", " * bool(first) + repr(self.values[first : first + _ROWS_AT_ONCE, column].tolist())[1:-1]
        yield f"], notes={self._about_content([standard_name(name) for name in self.unused])!r})"


def _plain(name: str) -> str:
    """A name without its case, its spaces and its unit in brackets."""
    return re.sub(r"[\s_#\"']|(?<=^x)\.(?=\d)|[(\[].*[)\]]$", "", name.lower())


def standard_name(name: str) -> str:
    return _OTHER_NAMES.get(_plain(name), _plain(name))


class Columns:
    """The wanted columns. `given` is atoms.columns: for some of them, a name in the file or a number from 1."""

    def __init__(self, dim: int, given: Mapping[str, str], negative_times: bool) -> None:
        self.dim, self.negative_times = dim, negative_times
        self.names = ["t", *(f"x{axis + 1}" for axis in range(dim)), "z"]
        self.given = {standard_name(name): str(column) for name, column in given.items()}
        for name in given:
            if standard_name(name) not in self.names or len(self.given) < len(given):
                raise InputError(
                    f"atoms.columns takes each of {', '.join(self.names)} once with dim={dim}, got {', '.join(given)}. "
                    f"Set dim to the number of coordinates, and write ours first: {self.example()}."
                )

    @property
    def by_number(self) -> bool:
        """Whether no header is needed."""
        return all(self.given.get(name, "").isdecimal() for name in self.names)

    def example(self, values: Sequence[object] = ()) -> str:
        pairs = zip(self.names, values or ["NAME"] * len(self.names), strict=True)
        return f"atoms.columns='{{{', '.join(f'{name}: {value}' for name, value in pairs)}}}'"

    def matches(self, header: Sequence[str]) -> list[list[int]]:
        """Return, for each wanted column, the places in the header that could be it."""
        given = {name: self._named(column, header) for name, column in self.given.items()}
        taken = {place for places in given.values() for place in places}
        free = [(place, standard_name(cell)) for place, cell in enumerate(header) if place not in taken]
        return [given.get(name, [place for place, other in free if other == name]) for name in self.names]

    def _named(self, column: str, header: Sequence[str]) -> list[int]:
        if column.isdecimal():
            return [int(column) - 1] if 1 <= int(column) <= len(header) else []
        exact = [place for place, cell in enumerate(header) if cell == column]
        return exact or [place for place, cell in enumerate(header) if _plain(cell) == _plain(column) != ""]

    def places(self, header: Sequence[str]) -> list[int]:
        """Return the place of each wanted column, or refuse a header that leaves one open."""
        matches = self.matches(header)
        names = [cell[:30] for cell in header[:20] if cell]
        has = f"The columns are {', '.join(names)}" if names else f"There are {len(header)} columns"
        for name, found in zip(self.names, matches, strict=True):
            if len(found) != 1:
                spaceless = name == "x1" and sum(map(len, matches)) == len(header) == 2
                raise InputError(
                    f"column {self.given.get(name, name)} {'appears twice' if found else 'is missing'}. {has}. For "
                    f"dim={self.dim} give {','.join(self.names)}, or say which they are with {self.example()}."
                    + " For an equation without space, choose kernel=fractional, or kernel=custom dim=0."
                    * spaceless
                )
        places = [place for (place,) in matches]
        if len(set(places)) < len(places):
            raise InputError(f"atoms.columns takes one column twice. {has}. Give each of {', '.join(self.names)} one.")
        is_chosen = "x1" in self.given if self.dim else bool(self.given)
        for place, cell in enumerate(header):
            if place not in places and _COORDINATE.fullmatch(standard_name(cell)) and not is_chosen:
                remedy = (
                    "Name the coordinates x1, x2, … and set dim to their number, or choose them with atoms.columns."
                    if self.dim
                    else "Choose a kernel with space, or leave it out with "
                    f"{self.example([header[at] for at in places])}."
                )
                raise InputError(
                    f"column {cell} looks like a coordinate, yet dim={self.dim} takes {','.join(self.names)}. {remedy}"
                )
        return places

    def check_time(self, time: float, row: int) -> None:
        if time < 0 and not self.negative_times:
            raise InputError(f"row {row}, column t: a time must be at least 0, got {time:g}. Shift the times.")

"""Finding the columns t, x1…xd and z among those of an atoms file, by their names or by `atoms.columns`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError

_OTHER_NAMES = {"x": "x1", "time": "t", "size": "z", "jump": "z"}
_COORDINATE = re.compile(r"x\d+|y")


@dataclass(frozen=True, eq=False)
class AtomTable:
    """A row (t, x1…xd, z) for each atom, the names of the other columns, and what else was passed over or assumed."""

    values: Floats
    unused: list[str]
    remarks: list[str]

    @property
    def notes(self) -> list[str]:
        notes = [f"The column {name!r} of atoms_file is not used." for name in self.unused]
        if not len(self.values):
            notes.append("atoms_file has a header and no atoms.")
        return notes + self.remarks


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
        """Return the key atoms.columns as it would be typed, for a message."""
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
                hint = " Without space, choose kernel=fractional, or kernel=custom dim=0." if len(header) == 2 else ""
                raise InputError(
                    f"column {self.given.get(name, name)} {'appears twice' if found else 'is missing'}. {has}. For "
                    f"dim={self.dim} give {','.join(self.names)}, or say which they are with {self.example()}.{hint}"
                )
        places = [place for (place,) in matches]
        if len(set(places)) < len(places):
            raise InputError(f"atoms.columns takes one column twice. {has}. Give each of {', '.join(self.names)} one.")
        # A coordinate that is left out by accident would give the atoms of another equation.
        is_deliberate = "x1" in self.given if self.dim else bool(self.given)
        for place, cell in enumerate(header):
            if place not in places and _COORDINATE.fullmatch(standard_name(cell)) and not is_deliberate:
                raise InputError(
                    f"column {cell} looks like a coordinate, yet dim={self.dim} takes {','.join(self.names)}. Name the "
                    f"coordinates x1, x2, … and set dim to their number, or choose the columns with {self.example()}."
                )
        return places

    def unused(self, header: Sequence[str]) -> list[str]:
        """Return the names of the other columns. One without a name goes by its number."""
        places = self.places(header)
        return [name or str(place + 1) for place, name in enumerate(header) if place not in places]

    def check_time(self, time: float, row: int) -> None:
        if time < 0 and not self.negative_times:
            raise InputError(f"row {row}, column t: a time must be at least 0, got {time:g}. Shift the times.")

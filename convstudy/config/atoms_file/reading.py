"""Finding an atoms file, and reading it as text or as NumPy's arrays, whichever its content is."""

import csv
from collections.abc import Mapping
from pathlib import Path

from convstudy.config.atoms_file.arrays import array_table, is_numpy
from convstudy.config.atoms_file.columns import AtomTable, Columns
from convstudy.config.atoms_file.text import text_table
from convstudy.refusal import InputError
from convstudy.run.limits import Limits
from convstudy.storage.text_files import as_text, read_bytes

_MEMORY_PER_BYTE = 12  # reading a file takes up to so many times its size in memory


def find_atoms(name: str, beside: Path | None) -> tuple[Path, list[str]]:
    """Look for the file in the working folder, then `beside` the config. Return it, and a notice if both have it."""
    path = Path(name).expanduser()
    places = [path, beside / path] if beside and (beside / path).resolve() != path.resolve() else [path]
    found = [place for place in places if place.exists()]
    if not found:
        looked = " and in ".join(str(place.absolute().parent) for place in places)
        raise InputError(f"atoms_file {name} was not found. It was sought in {looked}. Check the path.")
    return found[0], [f"atoms_file is {found[0].absolute()}, not {other} beside the config." for other in found[1:]]


def read_atoms(
    path: Path, dim: int, limits: Limits, columns: Mapping[str, str] | None = None, negative_times: bool = False
) -> AtomTable:
    """Read the atoms, or refuse with the row and column at fault. Rows count from the top of the file."""
    wanted = Columns(dim, columns or {}, negative_times)
    megabytes, key = min((limits.file_size, "file_size"), (limits.spare_bytes / _MEMORY_PER_BYTE / 1e6, "memory"))
    data = read_bytes("atoms_file", path, megabytes, f"Raise limits.{key}.")
    content = data if is_numpy(data) else as_text("atoms_file", path, data)
    try:
        if isinstance(content, str):
            return text_table(content, wanted)
        return array_table(content, wanted, megabytes, f"Raise limits.{key}.")
    except (InputError, csv.Error) as error:
        raise InputError(f"atoms_file {path}: {error}") from None

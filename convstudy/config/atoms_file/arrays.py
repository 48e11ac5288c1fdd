"""Reading atoms from NumPy's .npy and .npz files. Nothing in them is unpickled."""

import io
import zipfile

import numpy as np

from convstudy.config.atoms_file.columns import AtomTable, Columns, standard_name
from convstudy.numerics.arrays import real_array
from convstudy.refusal import InputError


def is_numpy(data: bytes) -> bool:
    """Whether this is a .npy or .npz file. A spreadsheet is a zip file too, but its first member is no array."""
    name_length = int.from_bytes(data[26:28], "little")
    is_npz = data.startswith(b"PK\x03\x04") and data[30 : 30 + name_length].endswith(b".npy")
    return is_npz or data.startswith(np.lib.format.MAGIC_PREFIX)


def array_table(data: bytes, columns: Columns, megabytes: float, remedy: str) -> AtomTable:
    """Return the atoms of one table, or of an array for each column."""
    arrays, remarks = _arrays(data, megabytes, remedy), list[str]()
    if len(arrays) > 1:
        named = [pair for name, values in arrays.items() for pair in _split(name, values)]
    else:
        named, remarks = _table(next(iter(arrays.values())), columns)
    header = [name for name, _ in named]
    chosen = [named[place][1] for place in columns.places(header)]
    if len({values.shape for values in chosen}) > 1 or chosen[0].ndim != 1:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in zip(columns.names, chosen, strict=True))
        raise InputError(f"the columns must have one length, got the shapes {shapes}. Give each atom one of each.")
    if (size := 8e-6 * len(chosen) * len(chosen[0])) > megabytes:
        raise InputError(f"its atoms take {size:.3g} MB as floats, above the limit of {megabytes:.3g} MB. {remedy}")
    values = np.column_stack([real_array(f"column {name}", it) for name, it in zip(columns.names, chosen, strict=True)])
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"row {row + 1}, column {columns.names[column]} is not a finite number. Correct or remove it.")
    if len(values):
        row = int(np.argmin(values[:, 0]))
        columns.check_time(values[row, 0], row + 1)
    return AtomTable(values, columns.unused(header), remarks)


def _arrays(data: bytes, megabytes: float, remedy: str) -> dict[str, np.ndarray]:
    try:
        if data.startswith(np.lib.format.MAGIC_PREFIX):
            return {"": np.load(io.BytesIO(data), allow_pickle=False)}
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) / 1e6
        if size <= megabytes:
            return {name: np.asarray(it) for name, it in np.load(io.BytesIO(data), allow_pickle=False).items()}
    except Exception as error:  # NumPy and zipfile raise errors of many types for a damaged file
        raise InputError(f"it is cut short, damaged, or holds Python objects ({error}). Save it again.") from None
    raise InputError(f"it unpacks to {size:.3g} MB, above the limit of {megabytes:.3g} MB. {remedy}")


def _split(name: str, values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """An array x of shape (n, d) gives the columns x1…xd."""
    if values.ndim == 2 and values.shape[1] == 1:
        return [(name, values[:, 0])]
    if values.ndim == 2 and values.shape[1] <= 64:
        stem = "x" if standard_name(name) == "x1" else name
        return [(f"{stem}{axis + 1}", column) for axis, column in enumerate(values.T)]
    return [(name, values)]


def _table(table: np.ndarray, columns: Columns) -> tuple[list[tuple[str, np.ndarray]], list[str]]:
    """Return the named columns of a single array, and a remark if their meaning had to be assumed."""
    if table.dtype.names:
        return [pair for name in table.dtype.names for pair in _split(name, table[name])], []
    width = len(columns.names)
    if table.ndim == 2 and columns.by_number:
        return [("", column) for column in table.T[:1000]], []
    if table.ndim != 2 or table.shape[1] != width or columns.given:
        raise InputError(
            f"its array has no names, and the shape {table.shape}. For dim={columns.dim} it needs a row for each atom "
            f"and the {width} columns {', '.join(columns.names)}. Transpose it, set dim, or give the numbers of the "
            f"columns with {columns.example(range(1, width + 1))}."
        )
    remark = f"atoms_file has no names, so each row is read as {', '.join(columns.names)}. See atoms.columns."
    return list(zip(columns.names, table.T, strict=True)), [remark]

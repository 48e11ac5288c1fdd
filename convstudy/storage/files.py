"""Writing a file so that it is either whole or absent, and JSON that can hold NaN and infinity."""

import contextlib
import errno
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

PARTIAL_SUFFIX = ".convstudy-partial"


class WriteError(OSError):
    """A file could not be written. The message names it, and says why and what to do."""


def write_error(path: Path, cause: Exception) -> WriteError:
    """Return the error to raise when the system refuses to write `path`."""
    reason = getattr(cause, "strerror", None) or str(cause)
    if reason in map(os.strerror, (errno.ENOSPC, errno.EDQUOT)):  # netCDF4 gives the text without the number
        return WriteError(f"Cannot write {path}: the disk or your quota is full. Free some space.")
    return WriteError(f"Cannot write {path}: {reason}. Choose an out folder that can be written.")


@contextlib.contextmanager
def write_errors(path: Path, kinds: tuple[type[Exception], ...] = (OSError,)) -> Iterator[None]:
    """Turn the block's errors of these kinds into a WriteError for `path`."""
    try:
        yield
    except kinds as error:
        raise write_error(path, error) from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path in the same folder. If the block ends without error, that file is renamed to `path`."""
    partial = path.with_name(f".{secrets.token_hex(6)}{PARTIAL_SUFFIX}")
    try:
        with write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with write_errors(path):
            with partial.open("r+b") as file:
                os.fsync(file.fileno())  # without this, a power cut can leave the new name on an empty file
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_atomically(path: str | os.PathLike[str], data: bytes | str | Iterator[str]) -> None:
    """Replace `path` by `data`, or its pieces, in one step. Text is written as UTF-8."""
    with replacing(Path(path)) as partial, write_errors(Path(path)), partial.open("xb") as file:
        for piece in [data] if isinstance(data, bytes | str) else data:
            file.write(piece.encode("utf-8", "backslashreplace") if isinstance(piece, str) else piece)


def remove_partials(folder: Path) -> None:
    """Remove what a killed run left half-written in the folder of a study, a sweep or a report."""
    for inner in ("", "store", "figures", "tables", "jobs"):
        for partial in (folder / inner).glob(f".*{PARTIAL_SUFFIX}"):
            with contextlib.suppress(OSError):
                shutil.rmtree(partial) if partial.is_dir() else partial.unlink()


def to_json(value: object, indent: int | None = None) -> str:
    """Encode dicts, sequences, arrays and numbers. Floats keep all their digits, and NaN is {"$float": "nan"}."""
    return json.dumps(_tagged(value), indent=indent, allow_nan=False)


def from_json(text: str | bytes) -> Any:
    """Decode what `to_json` wrote."""
    return json.loads(text, object_hook=lambda item: float(item["$float"]) if item.keys() == {"$float"} else item)


def _tagged(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _tagged(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tagged(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    return value

"""Writing a file so that it is either whole or absent, and strict JSON that carries NaN as {"$float": "nan"}."""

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


def write_error(path: Path, cause: OSError) -> WriteError:
    """Return the error to raise when the system refuses to write `path`."""
    if cause.errno in (errno.ENOSPC, errno.EDQUOT):
        return WriteError(f"Cannot write {path}: the disk or your quota is full. Free some space.")
    return WriteError(f"Cannot write {path}: {cause.strerror or cause}. Choose an out folder that can be written.")


class PartialFile:
    """A file that takes the place of `path` in one step, if its `with` block ends well. Its folder is made."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._target = Path(path)
        self._partial = self._target.with_name(f".{secrets.token_hex(6)}{PARTIAL_SUFFIX}")

    def __enter__(self) -> "PartialFile":
        with self._named_errors():
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._partial.open("xb")
        return self

    def write(self, data: bytes | memoryview, at: int | None = None) -> None:
        try:
            if at is not None:
                self._file.seek(at)
            self._file.write(data)
        except OSError as error:
            raise write_error(self._target, error) from error

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                with self._named_errors():
                    self._file.flush()
                    # Without this, a power cut can leave the new name on an empty file.
                    os.fsync(self._file.fileno())
                    self._file.close()
                    self._partial.replace(self._target)
        finally:
            for tidy in (self._file.close, self._partial.unlink):
                with contextlib.suppress(OSError):
                    tidy()

    @contextlib.contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise write_error(self._target, error) from error


def write_atomically(path: str | os.PathLike[str], data: bytes | str | Iterator[str]) -> None:
    """Replace `path` by `data`, or its pieces, in one step. Text is written as UTF-8."""
    with PartialFile(path) as file:
        for piece in [data] if isinstance(data, bytes | str) else data:
            file.write(piece.encode("utf-8", "backslashreplace") if isinstance(piece, str) else piece)


def remove_partials(folder: Path) -> None:
    """Remove what a killed run left half-written in the folder of a study, a sweep or a report."""
    for inner in ("", "store", "figures", "tables", "jobs"):
        for partial in (folder / inner).glob(f".*{PARTIAL_SUFFIX}"):
            with contextlib.suppress(OSError):
                shutil.rmtree(partial) if partial.is_dir() else partial.unlink()


def to_json(value: object, indent: int | None = None) -> str:
    """Encode nested dicts, sequences, arrays and numbers. Floats keep all their digits."""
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

"""Batches of paths, and their files: `.npz` without pickles, named by the paths they hold and their checksum."""

import hashlib
import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from convstudy.study.files import write_atomically

Batch = dict[str, np.ndarray]

PILOT = 2**40
"""The index of the first pilot path."""

_NAME = re.compile(r"(paths|pilot)-(\d+)-(\d+)-([0-9a-f]{16})\.npz")


def checksum(data: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256."""
    return hashlib.sha256(data).hexdigest()[:16]


def span(batch: Batch) -> range:
    """Return the indices of a batch of consecutive paths."""
    return range(int(batch["path"][0]), int(batch["path"][-1]) + 1)


def write_batch(folder: Path, batch: Batch) -> None:
    """Store consecutive paths. With the checksum in its name, one rename commits both the data and its check."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, values in batch.items():
            # np.savez would stamp each member with the time, and equal batches would differ.
            with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(values), allow_pickle=False)
    data, paths = buffer.getvalue(), span(batch)
    kind, offset = ("pilot", PILOT) if paths.start >= PILOT else ("paths", 0)
    write_atomically(folder / f"{kind}-{paths[0] - offset:08d}-{paths[-1] - offset:08d}-{checksum(data)}.npz", data)


def read_batches(folder: Path, wanted: Iterable[range], values: bool = True) -> tuple[list[Batch], list[Path]]:
    """Return the sound batches that hold wanted paths, cut to those, and the files that fail their check.

    Without `values`, a batch is checked and only its indices are kept.
    """
    batches, damaged = [], []
    ranges = list(wanted)
    for file in sorted(folder.glob("*.npz")):
        if not (name := _NAME.fullmatch(file.name)):
            continue
        offset = PILOT if name[1] == "pilot" else 0
        held = range(offset + int(name[2]), offset + int(name[3]) + 1)
        for paths in ranges:
            if held.start in paths:
                if (batch := _load(file, held, name[4])) is None:
                    damaged.append(file)
                else:
                    batches.append(cut(batch if values else {"path": batch["path"]}, paths))
    return batches, damaged


def _load(file: Path, held: range, expected: str) -> Batch | None:
    data = file.read_bytes()
    if checksum(data) != expected:
        return None
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            batch = {key: archive[key] for key in archive.files}
        sound = all(len(values) == len(held) for values in batch.values())
        return batch if sound and np.array_equal(batch["path"], np.arange(held.start, held.stop)) else None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def cut(batch: Batch, paths: range) -> Batch:
    """Return a view of the rows of an ordered batch whose index is in `paths`."""
    low, high = np.searchsorted(batch["path"], [paths.start, paths.stop])
    return {key: values[low:high] for key, values in batch.items()}


def gaps(held: Iterable[range], wanted: range) -> list[range]:
    """Return the stretches of `wanted` that no range in `held` covers."""
    missing, position = [], wanted.start
    for paths in sorted(held, key=lambda paths: paths.start):
        missing.append(range(position, min(paths.start, wanted.stop)))
        position = max(position, paths.stop)
    return [paths for paths in [*missing, range(position, wanted.stop)] if paths]


def split(paths: range, size: int) -> list[range]:
    """Cut `paths` at the multiples of `size`, so that a resumed run makes the batches of an undisturbed one."""
    starts = range(paths.start - paths.start % PILOT % size, paths.stop, size)
    return [range(max(start, paths.start), min(start + size, paths.stop)) for start in starts]


def join(batches: list[Batch]) -> tuple[Batch | None, Batch | None]:
    """Return the ordinary paths and the pilot paths, in order and each once.

    The list is emptied on the way, so that the values are never held twice.
    """
    batches.sort(key=lambda batch: span(batch).start)
    ordinary: list[Batch] = []
    pilot: list[Batch] = []
    position = 0
    for batch in batches:
        if (stop := span(batch).stop) > position:  # folders that were merged by hand can overlap
            (pilot if stop > PILOT else ordinary).append(cut(batch, range(position, stop)))
            position = stop
    batches.clear()
    return _concatenate(ordinary), _concatenate(pilot)


def _concatenate(batches: list[Batch]) -> Batch | None:
    if not batches:
        return None
    stop = sum(len(batch["path"]) for batch in batches)
    whole = {
        key: np.empty((stop, *values.shape[1:]), np.result_type(*{batch[key].dtype for batch in batches}))
        for key, values in batches[0].items()
    }
    while batches:
        batch = batches.pop()
        start = stop - len(batch["path"])
        for key, values in whole.items():
            values[start:stop] = batch[key]
        stop = start
    return whole

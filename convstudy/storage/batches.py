"""Batches of paths, and their files: `.npz` without pickles, named by the paths they hold and their checksum."""

import hashlib
import io
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from convstudy.storage.files import write_atomically

Batch = dict[str, np.ndarray]

PILOT = 2**40
"""The index of the first pilot path."""

_NAME = re.compile(r"(paths|pilot)-(\d+)-(\d+)-([0-9a-f]{16})\.npz")


def checksum(data: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256."""
    return hashlib.sha256(data).hexdigest()[:16]


def file_checksum(path: Path) -> str:
    """Return the `checksum` of a file, which is read in pieces."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while piece := file.read(2**20):
            digest.update(piece)
    return digest.hexdigest()[:16]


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
    kind, offset = ("pilot", PILOT) if PILOT <= paths.start < 2 * PILOT else ("paths", 0)
    write_atomically(folder / f"{kind}-{paths[0] - offset:08d}-{paths[-1] - offset:08d}-{checksum(data)}.npz", data)


def read_batches(
    folder: Path, wanted: Iterable[range], take: Callable[[Batch], object]
) -> tuple[list[range], list[Path]]:
    """Hand each sound batch that holds wanted paths to `take`. Return their paths, and the damaged files."""
    sound, damaged = [], []
    ranges = list(wanted)
    for file in sorted(folder.glob("*.npz")):
        if not (name := _NAME.fullmatch(file.name)):
            continue
        offset = PILOT if name[1] == "pilot" else 0
        held = range(offset + int(name[2]), offset + int(name[3]) + 1)
        if any(held.start in paths for paths in ranges):
            if (batch := _load(file, held, name[4])) is None:
                damaged.append(file)
            else:
                take(batch)
                sound.append(held)
    return sound, damaged


def stored_paths(folder: Path) -> list[range]:
    """Return the stretches of ordinary paths that the folder's files name, wanted or not."""
    names = (_NAME.fullmatch(file.name) for file in folder.glob("paths-*.npz"))
    held = [range(int(name[2]), int(name[3]) + 1) for name in names if name]
    everything = range(max((paths.stop for paths in held), default=0))
    return gaps(gaps(held, everything), everything)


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


def wanted_paths(samples: int, pilot: int) -> tuple[range, range]:
    """Return the indices of a study's pilot paths and of its ordinary paths."""
    return range(PILOT, PILOT + pilot), range(samples)


class Gathering:
    """A study's paths, each batch copied to its rows as it comes.

    Joining the batches at the end would double the memory, since small freed blocks stay with the process. Rows
    that are never filled take no memory.
    """

    def __init__(self, samples: int, pilot: int) -> None:
        self._pilot, self._ordinary = map(_Rows, wanted_paths(samples, pilot))

    def add(self, batch: Batch) -> None:
        """Take the wanted paths. They may be there already, as in folders that were merged by hand."""
        (self._pilot if span(batch).start >= PILOT else self._ordinary).add(batch)

    def paths(self, samples: int | None = None) -> tuple[Batch | None, Batch | None]:
        """Return the ordinary paths that have come, among the first `samples`, and the pilot paths, in order."""
        return self._ordinary.filled(samples), self._pilot.filled()


class _Rows:
    def __init__(self, wanted: range) -> None:
        self._wanted, self._filled = wanted, np.zeros(len(wanted), dtype=bool)
        self._whole: Batch = {}

    def add(self, batch: Batch) -> None:
        batch = cut(batch, self._wanted)
        rows = slice(span(batch).start - self._wanted.start, span(batch).stop - self._wanted.start)
        for key, values in batch.items():
            if key not in self._whole:
                self._whole[key] = np.empty((len(self._wanted), *values.shape[1:]), values.dtype)
            np.copyto(self._whole[key][rows], values, casting="safe")
        self._filled[rows] = True

    def filled(self, count: int | None = None) -> Batch | None:
        filled, first = self._filled[:count], {key: values[:count] for key, values in self._whole.items()}
        if not filled.any():
            return None
        return first if filled.all() else {key: values[filled] for key, values in first.items()}

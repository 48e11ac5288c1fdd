"""The stored form of a study: a manifest, the config, the record of theory's values, and batches of paths."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from convstudy.refusal import InputError
from convstudy.storage.batches import (
    PILOT,
    Batch,
    Gathering,
    checksum,
    cut,
    file_checksum,
    gaps,
    read_batches,
    span,
    wanted_paths,
    write_batch,
)
from convstudy.storage.files import from_json, to_json, write_atomically
from convstudy.storage.identity import SAMPLER_VERSION, Config
from convstudy.storage.manifest import (
    ATOMS,
    ESTIMATE,
    MANIFEST,
    SIMULATION,
    STUDY,
    SWEEP_INDEX,
    check_folder,
    kind_of,
    locked,
    read_manifest,
    versions,
    write_manifest,
)
from convstudy.storage.migrations import is_from_format_1
from convstudy.storage.recheck import Recheck
from convstudy.storage.text_files import to_yaml

__all__ = ["Stored", "check_folder", "locked", "read", "write"]

_REPAIR = "Run it again with the same out, which recomputes only what is lost."
_HEADINGS = {
    kind: f"# To repeat this {kind}: convstudy {command} --config config.yaml\n"
    for kind, command in ((STUDY, "run"), (SIMULATION, "simulate"), (ESTIMATE, "estimate"))
}


@dataclass(frozen=True)
class Stored:
    """All that refitting and reporting need. `timings["notices"]` lists what the user should hear of this run."""

    config: Config
    record: Any
    paths: Batch
    pilot: Batch | None
    timings: dict[str, Any]


class Store:
    """A locked folder, and which of the wanted paths it holds. `open_store` makes one."""

    def __init__(self, folder: Path, config: Config, pilot: int, sampler: int, kind: str) -> None:
        self.folder, self.config, self._pilot, self._sampler, self._kind = folder, config, pilot, sampler, kind
        self.manifest, self.record = read_manifest(folder), _read_record(folder)
        self.held, self.notices, self._damaged = list[range](), list[str](), list[Path]()
        self._checksums = (self.manifest or {}).get("checksums", {})

    @property
    def seconds(self) -> float:
        """The time that earlier runs took."""
        return float(self.manifest["timings"].get("seconds", 0.0)) if self.manifest else 0.0

    def read(self, wanted: Iterable[range], take: Callable[[Batch], object]) -> None:
        """Hand the wanted batches that it has to `take`. Those that are damaged go with the next write."""
        held, damaged = read_batches(self.folder / "store", wanted, take)
        self.held += held
        self.notices += [f"The batch store/{file.name} was damaged, and its paths were recomputed." for file in damaged]
        self._damaged += damaged
        before = self.manifest["versions"] if self.manifest and held else {}
        if changed := [f"{name} {before[name]}" for name, now in versions().items() if before.get(name, now) != now]:
            self.notices.append(f"The stored paths come from {', '.join(changed)}; last digits may differ from now.")

    def _remove_damaged(self) -> None:
        while self._damaged:
            self._damaged.pop().unlink(missing_ok=True)

    def begin(self, record: Any, timings: dict[str, Any]) -> None:
        """Write all but the paths. The manifest comes first, so that a folder with anything in it is known as ours."""
        self.mark("running", timings)
        write_atomically(self.folder / "config.yaml", to_yaml(self.config, _HEADINGS[self._kind]))
        content = {"checksum": checksum(to_json(record).encode()), "record": record}
        write_atomically(self.folder / "store" / "record.json", to_json(content) + "\n")

    def add(self, batch: Batch) -> None:
        """Store a batch of consecutive paths."""
        self._remove_damaged()
        write_batch(self.folder / "store", batch)
        self.held.append(span(batch))

    def note_atoms(self, timings: dict[str, Any]) -> None:
        """Put the checksum of the atoms that a simulation has just written into the manifest."""
        if (self.folder / ATOMS).is_file():
            self._checksums = {ATOMS: file_checksum(self.folder / ATOMS)}
            self.mark("running", timings)

    def mark(self, status: str, timings: dict[str, Any]) -> None:
        """Note the status, one of running, interrupted, failed and done."""
        self._remove_damaged()
        write_manifest(
            self.folder, self.config, self._pilot, status, timings, self._sampler, self._kind, self._checksums
        )


def check_resumable(folder: Path, config: Config, kind: str = STUDY) -> None:
    """Refuse a folder to which a run cannot add its paths. Write nothing."""
    check_folder(folder, config, kind=kind)
    if is_from_format_1(read_manifest(folder), _read_record(folder)):
        raise _format_1_refusal(folder)


def check_terms(folder: Path, out: Path) -> None:
    """For a study in which several keys vary: refuse a folder whose paths lack the columns of the single terms.

    `out` is that folder, or the sweep's that has it as a job.
    """
    if (record := _read_record(folder)) is not None and "terms" not in record:
        raise _terms_refusal(out)


def _terms_refusal(folder: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"out={folder} holds this study from another version of convstudy. Where several keys vary, a path now also "
        "measures each key's error alone, so old and new paths cannot be mixed. Choose another out. This folder is "
        "left as it is, and `convstudy.load` and `convstudy report` still read it."
    )


def _format_1_refusal(folder: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"out={folder} holds paths of format 1, whose estimator has changed since, so no more can be added. Choose "
        "another out. This folder is left as it is, and `convstudy.load` and `convstudy report` still read it."
    )


def _missing_paths(held: list[range], samples: int, pilot: int) -> list[range]:
    """Return the stretches of a study's paths that are not `held`, the pilot's first."""
    return [gap for paths in wanted_paths(samples, pilot) for gap in gaps(held, paths)]


@contextlib.contextmanager
def open_store(
    folder: str | os.PathLike[str], config: Config, pilot: int, sampler: int = SAMPLER_VERSION, kind: str = STUDY
) -> Iterator[Store]:
    """Lock `folder` for the study of `config`, refusing one that holds anything else."""
    check_folder(folder, config, sampler, kind)  # before the lock file is put among someone's files
    with locked(folder):
        check_folder(folder, config, sampler, kind)  # another run may have come first
        yield Store(Path(folder), config, pilot, sampler, kind)


def read(folder: str | os.PathLike[str], kind: str = STUDY) -> Stored:
    """Read a stored study, as far as it has come. This only parses data: nothing that the store names is run."""
    path = Path(folder)
    manifest = read_manifest(path)
    if manifest is None and (path / SWEEP_INDEX).is_file():
        raise InputError(f"{path} holds a sweep. Give one of its studies, in jobs/: jobs.csv lists their folders.")
    if manifest is None:
        reason = f"it has no {MANIFEST} of one" if path.is_dir() else "it is not a folder"
        raise InputError(f"{path} holds no stored study: {reason}. Give the out folder of a run.")
    if kind_of(manifest) != kind:
        article = "an" if kind_of(manifest) == ESTIMATE else "a"
        raise InputError(f"{path} holds {article} {kind_of(manifest)}, not a {kind}. `convstudy.load` opens it.")
    samples, finished = manifest["config"]["samples"], manifest["status"] == "done"
    gathering = Gathering(samples, manifest["pilot"])
    held, damaged = read_batches(path / "store", wanted_paths(samples, manifest["pilot"]), gathering.add)
    if damaged:
        names = ", ".join(f"store/{file.name}" for file in damaged)
        raise InputError(f"{path} has damaged batches, cut short or changed: {names}. {_REPAIR}")
    missing = _missing_paths(held, samples, manifest["pilot"])
    if missing and finished:
        lost = "pilot paths" if missing[0].start >= PILOT else "paths"
        raise InputError(f"{path} has lost the {lost} {missing[0][0] % PILOT} to {missing[0][-1] % PILOT}. {_REPAIR}")
    paths, pilot = gathering.paths()
    if paths is None or any(gap.start >= PILOT for gap in missing):
        raise InputError(f"{path} holds too few paths to read yet. Run it again with the same out to go on.")
    record = read_record(path)
    notices = [f"This {kind} is unfinished: it has {len(paths['path'])} of its {samples} paths."] if missing else []
    timings = {**manifest["timings"], "versions": manifest["versions"], "notices": notices}
    return Stored(manifest["config"], record, paths, pilot, timings)


def write(folder: str | os.PathLike[str], stored: Stored) -> None:
    """Store a study in a new folder, or add what a folder of the same study lacks."""
    samples, pilot = stored.config["samples"], 0 if stored.pilot is None else len(stored.pilot["path"])
    sampler = stored.record.get("sampler_version", SAMPLER_VERSION)
    timings = {"versions": versions(), **stored.timings}
    recheck = Recheck()

    def own(paths: range) -> Batch:
        return cut(stored.pilot if stored.pilot is not None and paths.start >= PILOT else stored.paths, paths)

    def see(batch: Batch) -> None:
        for paths in _stretches(own(span(batch))["path"]):
            recheck.see(cut(batch, paths))

    with open_store(folder, stored.config, pilot, sampler) as store:
        if store.record is not None and ("terms" in store.record) != ("terms" in stored.record):
            raise _terms_refusal(folder)
        store.read(wanted_paths(samples, pilot), see)
        if recheck.paths:
            if is_from_format_1(store.manifest, store.record) != is_from_format_1(None, stored.record):
                raise _format_1_refusal(folder)
            recheck.compare(own(recheck.paths), Path(folder))
        store.begin(stored.record, timings)
        for gap in _missing_paths(store.held, samples, pilot):
            for paths in _stretches(own(gap)["path"]):
                store.add(own(paths))
        store.mark("interrupted" if _missing_paths(store.held, samples, pilot) else "done", timings)


def _stretches(indices: np.ndarray) -> list[range]:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return [range(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def read_record(folder: Path) -> dict[str, Any]:
    """Return the record of a folder that must have one."""
    if (record := _read_record(folder)) is None:
        raise InputError(f"{folder} has a damaged or missing store/record.json. {_REPAIR}")
    return record


def _read_record(folder: Path) -> dict[str, Any] | None:
    try:
        content = from_json((folder / "store" / "record.json").read_bytes())
        return content["record"] if content["checksum"] == checksum(to_json(content["record"]).encode()) else None
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        return None

"""Guarding an output folder: its manifest says what it holds, and its lock whether a run is at work in it."""

import contextlib
import functools
import importlib.metadata
import itertools
import os
import platform
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from convstudy import __version__
from convstudy.refusal import InputError
from convstudy.storage.files import PARTIAL_SUFFIX, from_json, remove_partials, to_json, write_atomically, write_error
from convstudy.storage.identity import SAMPLER_VERSION, Config, differences, identity

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
SWEEP_INDEX = "sweep.json"
ATOMS = "atoms.csv"
STUDY, SIMULATION, ESTIMATE = "study", "simulation", "estimate"
"""What a folder with a manifest can hold."""

_LOCK = ".convstudy.lock"
_HARMLESS = {_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", ".gitkeep", ".ipynb_checkpoints"}
_FORMATS = [f"convstudy {kind}" for kind in (STUDY, SIMULATION, ESTIMATE)]
_FIELDS = {"sampler_version": int, "status": str, "pilot": int, "versions": dict, "timings": dict, "config": dict}


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the manifest of the study in `folder`, or None if it holds none."""
    path = folder / MANIFEST
    if not path.is_file():
        return None
    damaged = InputError(f"{path} is damaged. Restore it from a copy, or run the study again with another out.")
    try:
        manifest = from_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, TypeError, RecursionError):
        if (folder / "store").is_dir():
            raise damaged from None
        return None
    if not isinstance(manifest, dict) or manifest.get("format") not in _FORMATS:
        return None
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder} is stored in format {version}, and convstudy {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade convstudy."
        )
    if not (
        all(isinstance(manifest.get(key), kind) for key, kind in _FIELDS.items())
        and isinstance(manifest.get("checksums", {}), dict)
        and (kind_of(manifest) == ESTIMATE or isinstance(manifest["config"].get("samples"), int))
        and manifest.get("identity") == identity(manifest["config"], manifest["sampler_version"])
    ):
        raise damaged
    return manifest


def kind_of(manifest: dict[str, Any]) -> str:
    """Return STUDY, SIMULATION or ESTIMATE."""
    return manifest["format"].removeprefix("convstudy ")


def write_manifest(
    folder: Path,
    config: Config,
    pilot: int,
    status: str,
    timings: dict,
    sampler: int,
    kind: str = STUDY,
    checksums: dict[str, str] | None = None,
) -> None:
    """Say which study `folder` holds, and how far it has come. `checksums` are those of files in it, by name."""
    manifest = {
        "format": f"convstudy {kind}",
        "format_version": FORMAT_VERSION,
        "sampler_version": sampler,
        "identity": identity(config, sampler),
        "status": status,
        "pilot": pilot,
        "versions": timings.get("versions", {}),
        "timings": {key: value for key, value in timings.items() if key not in ("notices", "versions")},
        "config": config,
    }
    if checksums:
        manifest["checksums"] = checksums
    write_atomically(folder / MANIFEST, to_json(manifest, indent=2) + "\n")


def versions() -> dict[str, str]:
    """Return the versions of the libraries that compute the paths, without importing them."""
    libraries = {name: _version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {"convstudy": __version__, "python": platform.python_version(), **libraries}


_version = functools.cache(importlib.metadata.version)


def foreign_files(folder: Path) -> list[str]:
    """Return the names in `folder`, less locks, half-written files and what file managers leave behind."""
    names = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
    return [name for name in names if name not in _HARMLESS and not name.endswith(PARTIAL_SUFFIX)]


def check_folder(
    folder: str | os.PathLike[str], config: Config | None, sampler: int = SAMPLER_VERSION, kind: str = STUDY
) -> None:
    """Refuse `folder` unless it is new, empty, or holds the study of `config` (any study, if None). Write nothing."""
    path = Path(folder)
    try:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # raises what is_dir and exists hide
        nearest = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
        if not nearest.is_dir():
            raise InputError(f"out must be a folder, but {nearest} is a file. Choose another out.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"out must be a folder that can be written, but {nearest} is not. Choose another out.")
        # Listed first: another run writes its manifest before anything else.
        names, manifest = foreign_files(path), read_manifest(path)
    except OSError as error:
        raise InputError(f"out={path} cannot be used: {error.strerror}. Choose another out.") from error
    if manifest is None:
        if names:
            shown = ", ".join(names[:3]) + (", …" if len(names) > 3 else "")
            raise InputError(f"out={path} holds other files ({shown}). Choose a new or empty folder.")
    elif config is not None:
        if kind_of(manifest) != kind:
            raise _occupied(path, manifest)
        if changed := differences(manifest["config"], config):
            raise InputError(
                f"out={path} holds a different {kind}: {'; '.join(changed)}. "
                "Choose another out, or go back to the stored values to resume it."
            )
        if manifest["sampler_version"] != sampler:
            raise InputError(
                f"out={path} holds paths from version {manifest['sampler_version']} of the sampler, which cannot be "
                f"mixed with those of version {sampler}. Choose another out; `convstudy report` still reads this one."
            )


def output_folder(out: str | None, command: str) -> Path:
    """Return the folder named by `out`, or make a new one under outputs/."""
    if out is not None:
        return Path(out).expanduser()
    stem = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{command}"
    Path("outputs").mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        folder = Path("outputs", stem if attempt == 1 else f"{stem}_{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def refuse_other_files(folder: Path) -> None:
    """Refuse a folder that cannot be written, or that holds anything."""
    check_folder(folder, None)
    if manifest := read_manifest(folder):
        raise _occupied(folder, manifest)


def _occupied(folder: Path, manifest: dict[str, Any]) -> InputError:
    held = f"out={folder} holds a stored {kind_of(manifest)}"
    return InputError(f"{held}, which is left as it is. Choose a new or empty folder.")


@contextlib.contextmanager
def locked(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Make `folder` and keep other runs out of it. May be nested.

    The system frees the lock of a killed process. On a file system without locks, as Lustre can be mounted, filelock
    lets the file's existence stand for the lock, and that can outlive a kill.
    """
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(str(path.resolve() / _LOCK), is_singleton=True)
        lock.acquire(timeout=0)
    except filelock.Timeout as error:
        raise InputError(
            f"out={path} is in use by another run. Wait for it to end, or choose another out. If you are sure that "
            f"it has ended, delete {error.lock_file}."
        ) from None
    except OSError as error:
        raise write_error(path, error) from error
    try:
        if lock.lock_counter == 1:
            remove_partials(path)
        yield
    finally:
        lock.release()

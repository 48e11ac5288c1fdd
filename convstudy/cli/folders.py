"""The folder that a command writes to."""

import contextlib
import itertools
import shlex
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from convstudy.refusal import InputError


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
    from convstudy.storage.manifest import check_folder, read_manifest

    check_folder(folder, None)
    if read_manifest(folder):
        raise InputError(f"out={folder} holds a stored study, which is left as it is. Choose a new or empty folder.")


def command_line(command: str, words: Sequence[str], out: Path | None = None) -> str:
    """Return the shell line of a command, writing to `out` instead of any folder that it named."""
    kept = [word for word in words if not word.lstrip("+").lower().startswith("out=")]
    return shlex.join(["convstudy", command, *kept, *([f"out={out}"] if out else [])])


@contextlib.contextmanager
def resumable(words: Sequence[str], out: Path) -> Iterator[None]:
    """Add to an interruption the command that goes on from what is stored."""
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Finished batches are kept. To go on:\n  {command_line('run', words, out)}") from None

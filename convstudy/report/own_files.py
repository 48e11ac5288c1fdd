"""Writing a report over an earlier one: its own files are replaced or removed, and no others are touched."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from convstudy.refusal import InputError
from convstudy.storage.csv_text import write_csv
from convstudy.storage.files import remove_partials, write_atomically
from convstudy.storage.manifest import SWEEP_INDEX

Files = dict[str, bytes | str | pd.DataFrame]

CONTENTS = "figures/contents.txt"
# The list is read from disk, so only names that a report could have written are believed.
_OWN_NAME = re.compile(
    r"(figures|tables)/[a-z0-9_-]+\.(pdf|png|eps|svg|gif|csv|tex|md)|report\.html"
    r"|(errors|rates|terms|term_rates|jobs)\.csv"
)


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    """Refuse to write files of these names over any that a report did not make."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out must be a folder, but {folder} is a file. Choose another out.")
    own = listed_files(folder)
    if not own and (folder / SWEEP_INDEX).is_file():
        return  # the list went with figures/, and the folder is the sweep's alone
    for name in names:
        if name not in own and (folder / name).exists():
            raise InputError(
                f"out={folder} already holds {name}, which is not from a merged report. Choose another out."
            )


def replace_report(folder: Path, files: Files) -> None:
    """Write `files`, by their relative names, and remove what the last report wrote and this one lacks."""
    before = listed_files(folder)
    remove_partials(folder)
    # Listed before they are written, so that a run killed halfway still knows its own files.
    _list(folder, before | set(files))
    write_files(folder, files)
    for name in before - set(files):
        (folder / name).unlink(missing_ok=True)
    _list(folder, set(files))


def write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        if isinstance(content, pd.DataFrame):
            write_csv(content, folder / name)
        else:
            write_atomically(folder / name, content)


def listed_files(folder: Path) -> set[str]:
    """The files that the last report in this folder wrote, by their relative names."""
    path = folder / CONTENTS
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines() if path.is_file() else []
    return {line for line in lines if _OWN_NAME.fullmatch(line)}


def _list(folder: Path, names: set[str]) -> None:
    lines = ["# The files that convstudy replaces when it writes this report again.", *sorted(names), ""]
    write_atomically(folder / CONTENTS, "\n".join(lines))

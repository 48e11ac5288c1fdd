"""Printing results and notices. A closed pipe is no crash, and signs that the terminal lacks are spelled in ASCII."""

import contextlib
import fnmatch
import os
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from convstudy.study.figure_options import FigureOptions
from convstudy.study.sweep.folder import typed

if TYPE_CHECKING:
    from convstudy.study.result import Result

_SIGNS = {"−": "-", "–": "-", "—": "-", "·": "*", "×": "x", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-"}
_SIGNS |= {"→": "->", "∗": "*", "‖": "||", "∫": "int ", "∞": "inf", "√": "sqrt ", "Σ": "sum", "ε": "eps", "½": "1/2"}
_SIGNS |= {"†": "*", "′": "'"}


def say(text: str) -> None:
    """Print a result."""
    _write(sys.stdout, text)


def warn(text: str) -> None:
    """Print a notice or an error, apart from the results."""
    _write(sys.stderr, text)


def is_watched() -> bool:
    """Say whether a person sees standard error as it is written, so that a progress bar helps."""
    return sys.stderr is not None and sys.stderr.isatty()


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    if not _can_encode(text, encoding):
        text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹ʳ]+", lambda raised: "^" + unicodedata.normalize("NFKC", raised[0]), text)
        text = "".join(it if _can_encode(it, encoding) else _spelled(it, stream.errors) for it in text)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has gone, but the files are still wanted. Python's flush at exit would fail too.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())


def _can_encode(text: str, encoding: str) -> bool:
    """Strictly, since standard error would let anything through as an escape."""
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _spelled(character: str, errors: str | None) -> str:
    """Return a sign in ASCII, a Greek letter by its name, and another letter without its accent."""
    name, parts = unicodedata.name(character, ""), unicodedata.normalize("NFKD", character)
    if unicodedata.category(character) == "Cs":  # a byte of a file's name that the locale could not decode
        return character if errors in ("surrogateescape", "backslashreplace") else "?"
    if character not in _SIGNS and name.startswith("GREEK") and "LETTER" in name:
        word = name.split()[-1].replace("LAMDA", "LAMBDA")
        return word.capitalize() if "CAPITAL" in name else word.lower()
    plain = parts.encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or plain or character.encode("ascii", "backslashreplace").decode()


def show_notes(notes: Iterable[str]) -> None:
    """Print each notice once."""
    for note in dict.fromkeys(notes):
        warn(f"Note: {note}")


def show_result(result: "Result", out: Path, said: Collection[str] = ()) -> None:
    """Print the notices not yet `said` and the table. Only then draw the report, since that takes a while."""
    show_notes(note for note in result.notes if note not in said)
    say(str(result))
    from convstudy.report.display import write_study

    write_study(result, out)
    say("")
    show_files(out, result.config)


def show_files(out: Path, config: Mapping[str, Any]) -> None:
    """Print the main figures, the main table and the page of the report in `out`."""
    from convstudy.report.own_files import listed_files

    written, look = sorted(listed_files(out)), FigureOptions.of(config)
    for figure in fnmatch.filter(written, f"figures/{look.file_to_open('convergence')}"):
        say(f"Figure: {out / figure}")
    for table in fnmatch.filter(written, "tables/convergence.tex"):
        say(f"Table: {out / table}")
    say(f"Report: {out / 'report.html'}")


def labelled_table(labels: list[dict[str, Any]], cells: list[dict[str, str]]) -> str:
    """Return a table with a column for each swept key, and then the cells."""
    import pandas as pd

    rows = [{key: typed(value) for key, value in label.items()} | row for label, row in zip(labels, cells, strict=True)]
    columns = dict.fromkeys(key for row in (*labels, *cells) for key in row)
    return pd.DataFrame(rows, columns=list(columns)).fillna("").to_string(index=False)


def show_reasons(heading: str, reasons: list[tuple[dict[str, Any], str]]) -> None:
    """Print each reason once, under the swept values that its jobs share."""
    from convstudy.study.summary import by_reason

    for which, reason in by_reason(reasons):
        warn(f"{heading.capitalize()}, {which}: {reason}")

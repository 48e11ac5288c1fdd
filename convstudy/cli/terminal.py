"""Printing that a closed pipe or a narrow encoding cannot turn into a crash."""

import contextlib
import os
import sys
from typing import TextIO

_SPELLED = {"ε": "eps", "σ": "sigma", "α": "alpha", "π": "pi", "ρ": "rho", "λ": "lambda", "∫": "int ", "∞": "inf"}
_SIGNS = {"−": "-", "–": "-", "·": "*", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "…": "...", "²": "^2", "±": "+/-"}
_ASCII = str.maketrans(_SPELLED | _SIGNS | {"—": "-", "→": "->"})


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
    try:
        text.encode(encoding, stream.errors or "strict")
    except UnicodeEncodeError:
        text = text.translate(_ASCII).encode(encoding, "replace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has gone, but the files are still wanted. Python's flush at exit would fail too.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())

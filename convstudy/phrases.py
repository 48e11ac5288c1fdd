"""Format tables, paragraphs and recurring phrases, for notes and for the terminal."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def table(frame: "pd.DataFrame") -> str:
    return frame.to_string(index=False, float_format="{:.4g}".format, na_rep="-")


def aligned(columns: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, given its columns of text."""
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def paragraph(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False)


def level_numbers(mask: np.ndarray) -> str:
    """The marked levels as a user counts them, as in "levels 1, 2"."""
    return ("level " if mask.sum() == 1 else "levels ") + ", ".join(str(number + 1) for number in np.flatnonzero(mask))


def percentage(share: float) -> str:
    """A share that is known roughly."""
    if share < 1e-3:
        return "less than 0.1%" if share else "none"
    return f"{share:.1%}" if share < 0.03 else f"{share:,.0%}"


def put_back(small_jumps: str) -> str:
    """The clause that says what stands in for the small jumps, if anything does."""
    moments = {"mean": "mean", "gaussian": "mean and variance"}
    return f", with the small jumps' {moments[small_jumps]} put back" if small_jumps in moments else ""

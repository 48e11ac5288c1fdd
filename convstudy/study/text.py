"""Tables and paragraphs for a terminal."""

import textwrap

import pandas as pd


def table(frame: pd.DataFrame) -> str:
    return frame.to_string(index=False, float_format="{:.4g}".format, na_rep="-")


def paragraph(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, 110, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False)

"""The entries of the manual's glossary, for `convstudy help`. The wheel carries that page, so both say the same."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_PAGE = _PACKAGE / "_glossary.md" if (_PACKAGE / "_glossary.md").is_file() else _PACKAGE.parent / "docs" / "glossary.md"
_LINK, _STRESSED = re.compile(r"\[([^][]*)\]\(([^)]*)\)"), re.compile(r"(?<![\\\w])\*([\w ]+)\*")
# Columns that are numbered, or named after a time or a place, and the one that the glossary lists for them all.
_NUMBERED = {r"x\d+(, at .*)?": "x1", r"(path|level) \d+": r"\1 1", r"([tx])\d* ?=.*": r"\1 = 1"}


@dataclass(frozen=True)
class Entry:
    """A row of one of the page's tables, in Markdown, with the `heading` above it. `related` has keys and columns."""

    heading: str
    title: str
    meaning: str
    related: str = ""

    @property
    def names(self) -> list[str]:
        """The words that it defines: those of its title, and those in italics."""
        return [*self.title.replace("`", "").split(", "), *_STRESSED.findall(self.meaning)]

    @property
    def label(self) -> str:
        """Its columns as they are spelled in the files, or else its title, and the table that it is in."""
        columns = re.findall(r"`(.*?)`", self.title) if self.heading.startswith("Columns") else []
        return f"{', '.join(columns) or self.title.replace('`', '')} ({self.heading})"

    @property
    def files(self) -> list[str]:
        """The files of which it is a column, as far as its heading names them."""
        return re.findall(r"\w+\.csv", self.heading)

    @property
    def text(self) -> str:
        """The meaning as plain text, followed by where to read on."""
        plain = re.sub(r"\\([|*])", r"\1", _STRESSED.sub(r"\1", _LINK.sub(r"\1", self.meaning)))
        further = [self.related] if self.related else []
        further += [f"docs/{page}" for _, page in _LINK.findall(self.meaning)]
        return f"{plain}. See {', '.join(further)}." if further else f"{plain}."


@functools.cache
def entries() -> list[Entry]:
    """Return every row of the page's tables."""
    found = []
    for section in _PAGE.read_text(encoding="utf-8").split("\n## ")[1:]:
        heading, *lines = section.splitlines()
        rows = [line for line in lines if line.startswith("|")][2:]
        found += [Entry(heading, *map(str.strip, re.split(r"(?<!\\)\|", row)[1:-1])) for row in rows]
    return found


def look_up(phrase: str) -> list[Entry]:
    """Return the entries that define a phrase, or all those under the heading or of the file that it names."""
    wanted = _standard(phrase)
    return [entry for entry in entries() if wanted in map(_standard, [*entry.names, *entry.files, entry.heading])]


@functools.lru_cache(maxsize=2048)
def _standard(phrase: str) -> str:
    """The spelling in which "Total error" equals total_error, r₂ + r₃ equals r2+r3, and x2 equals x1."""
    words = " ".join(re.split(r"[\s_-]+", unicodedata.normalize("NFKC", phrase).lower().strip())).replace(" + ", "+")
    for pattern, listed in _NUMBERED.items():
        if match := re.fullmatch(pattern, words):
            return match.expand(listed)
    return words

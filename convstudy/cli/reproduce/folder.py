"""The folder of the reproduction: README.md, and a folder for each part that lists its own files."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import pandas as pd

from convstudy.cli.folders import refuse_other_files
from convstudy.cli.reproduce.claims import Claim, Estimate
from convstudy.cli.reproduce.parts import PARTS, Part
from convstudy.cli.reproduce.readme import MARK, Section, readme_text
from convstudy.model.refusal import InputError
from convstudy.report.folder import Files, refuse_foreign, replace_report
from convstudy.study.files import write_atomically
from convstudy.study.folder import foreign_files

_CLAIMS = "tables/claims.csv"
_LISTING = "figures/contents.txt"
_NUMBERS = ["measured", "ci_low", "ci_high", "theory"]


@dataclass(frozen=True)
class ReportsFolder:
    path: Path

    @property
    def readme(self) -> Path:
        return self.path / "README.md"

    def check(self) -> None:
        """Refuse a folder that holds anything but an earlier reproduction."""
        if not (self.readme.is_file() and self.readme.read_bytes().startswith(MARK.encode())):
            refuse_other_files(self.path)
            return
        if not os.access(self.path, os.W_OK):
            raise InputError(f"out must be a folder that can be written, but {self.path} is not. Choose another out.")
        for file in _files_in(self.path):
            if file != self.readme and not self._is_listed(file):
                raise InputError(
                    f"out={self.path} holds {file.relative_to(self.path)}, which reproduce did not write. "
                    "Move it away, or choose another out."
                )

    def write(self, part: Part, files: Files, claims: Sequence[Claim], quick: bool) -> None:
        """Replace one part's files, and write the README from the claims of all parts that are there."""
        if not self.readme.exists():
            # It marks the folder as ours, so it comes first: the run may be stopped at any moment.
            write_atomically(self.readme, readme_text([]))
        rows = [
            (c.statement, c.setting, *astuple(c.measured), c.theory, c.verdict, c.figure, c.note, quick) for c in claims
        ]
        table = pd.DataFrame(rows, columns=["claim", "setting", *_NUMBERS, "verdict", "figure", "note", "quick"])
        replace_report(self.path / part.name, files | {_CLAIMS: table})
        write_atomically(self.readme, readme_text([s for each in PARTS if (s := self._section(each))]))

    def _is_listed(self, file: Path) -> bool:
        part, _, name = file.relative_to(self.path).as_posix().partition("/")
        if not name or part not in [each.name for each in PARTS]:
            return False
        try:
            refuse_foreign(self.path / part, {name} - {_LISTING})
        except InputError:
            return False
        return True

    def _section(self, part: Part) -> Section | None:
        """Return a part's stored claims. A part whose table is lost or damaged counts as not made."""
        folder = self.path / part.name
        try:
            table = pd.read_csv(folder / _CLAIMS, dtype=str, keep_default_na=False)
            claims = []
            for row in table.to_dict("records"):
                value, low, high, theory = (float(row[key] or "nan") for key in _NUMBERS)
                texts = row["verdict"], row["figure"], row["note"]
                claims.append(Claim(row["claim"], row["setting"], Estimate(value, low, high), theory, *texts))
            quick = bool((table["quick"] == "True").any())
        except (FileNotFoundError, KeyError, ValueError):
            return None
        return Section(part, claims, quick, (folder / "report.html").is_file()) if claims else None


def _files_in(folder: Path) -> Iterator[Path]:
    for name in foreign_files(folder):
        path = folder / name
        yield from _files_in(path) if path.is_dir() and not path.is_symlink() else [path]

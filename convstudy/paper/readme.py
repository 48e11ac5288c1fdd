"""The folder of the reproduction: README.md with a row for each claim, and a folder of files for each part."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from convstudy.formulas.rounding import significant, with_interval
from convstudy.paper.claims import TOLERANCE, Z_DIFFERS, Claim, tally
from convstudy.paper.parts import PARTS, Part
from convstudy.refusal import InputError
from convstudy.report.escaping import markdown, one_line
from convstudy.report.own_files import CONTENTS, Files, listed_files, replace_report
from convstudy.storage.files import write_atomically
from convstudy.storage.manifest import foreign_files, refuse_other_files

MARK = "<!-- Written by `convstudy reproduce`, which replaces this file. -->"
_CLAIMS = "tables/claims.csv"
_COLUMNS = ["claim", "setting", "measured", "ci_low", "ci_high", "theory", "verdict", "figure", "note", "quick"]
_FILES = ("report.html", "errors.csv", "rates.csv", _CLAIMS)

_OPENING = """\
# The paper, reproduced

The claims of Chen, Chong and Klüppelberg, *Simulation of stochastic Volterra equations driven by space–time Lévy \
noise*, each beside a measurement. This command writes every file here:

    {command}

`only=NAME` makes one part and keeps the others, `quick=true` makes a rough version, and `out=DIR` writes elsewhere. \
The studies are the configs in `conf/experiment/paper/`: each also runs as `convstudy run experiment=paper/NAME`, or \
with `simulate` where its comment says so. Each figure is there as PDF, PNG and CSV."""

_VERDICTS = f"""\
Intervals are 95%. The kernel is the heat kernel unless a row says otherwise, and m₁, m₂ are the moments of the \
jumps' measure.

| Verdict | For a rate | For a value |
| :--- | :--- | :--- |
| matches | The interval lies within {TOLERANCE:.0%} of the theory's rate | The exact value is within \
{Z_DIFFERS:.1f} standard errors, and the interval is no wider than ±{TOLERANCE:.0%} |
| faster, slower | The 99.9% interval lies above or below that range. Faster agrees with an upper bound | |
| differs | | The exact value is further away |
| holds, fails | | The claim is an inequality, which the measurement agrees with or refutes |
| inconclusive | None of these, for the reason in the note | The interval is too wide to tell |"""


@dataclass(frozen=True)
class ReportsFolder:
    """The README is made from each part's tables/claims.csv, so that one part can be made again alone."""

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
        folders = [self.path / part.name for part in PARTS]
        own = {self.readme, *(folder / name for folder in folders for name in (CONTENTS, *listed_files(folder)))}
        for file in _files_in(self.path):
            if file not in own:
                raise InputError(
                    f"out={self.path} holds {file.relative_to(self.path)}, which reproduce did not write. "
                    "Move it away, or choose another out."
                )

    def write(self, part: Part, files: Files, claims: Sequence[Claim], quick: bool) -> None:
        """Replace one part's files, and write the README from the claims of all parts that are there."""
        if not self.readme.exists():
            # It marks the folder as ours, so it comes first: the run may be stopped at any moment.
            write_atomically(self.readme, MARK)
        rows = [
            (c.statement, c.setting, *astuple(c.measured), c.theory, c.verdict, c.figure, c.note, quick) for c in claims
        ]
        replace_report(self.path / part.name, files | {_CLAIMS: pd.DataFrame(rows, columns=_COLUMNS)})
        write_atomically(self.readme, self._text())

    def _stored_claims(self) -> Iterator[tuple[Part, pd.DataFrame]]:
        """A part whose table is lost or damaged counts as not made."""
        numbers = dict.fromkeys(_COLUMNS[2:6], lambda cell: float(cell or "nan"))
        for part in PARTS:
            with contextlib.suppress(FileNotFoundError, ValueError):
                path = self.path / part.name / _CLAIMS
                if len(claims := pd.read_csv(path, usecols=_COLUMNS, converters=numbers, keep_default_na=False)):
                    yield part, claims

    def _text(self) -> str:
        made = dict(self._stored_claims())
        quick = [part for part in made if made[part]["quick"].any()]
        command = "convstudy reproduce quick=true" if len(quick) == len(made) else "convstudy reproduce"
        overview = [
            (f"`{part.name}`", f"[{part.title}](#{part.name})", f"{counts} (quick)" if part in quick else counts)
            for part, counts in ((part, tally(claims.itertuples())) for part, claims in made.items())
        ]
        blocks = [MARK, _OPENING.format(command=command), _table(("Part", "Subject", "Verdicts"), overview)]
        if missing := [f"`{part.name}`" for part in PARTS if part not in made]:
            blocks.append(f"Not made yet: {', '.join(missing)}.")
        blocks.append(_VERDICTS)
        for part, claims in made.items():
            blocks += self._section(part, claims)
        return "\n\n".join(blocks) + "\n"

    def _section(self, part: Part, claims: pd.DataFrame) -> list[str]:
        name, (about, _, figures) = part.name, part.text.partition("\n\n")[2].partition("\n\nFigures: ")
        blocks = [f'<a id="{name}"></a>', f"## {part.title}", one_line(about)]
        if claims["quick"].any():
            blocks.append("**Made with `quick=true`:** few paths, so the intervals are wide and may settle nothing.")
        headings = ("Claim", "Setting", "Measured", "Theory", "Verdict", "Note")
        width = len(headings) if claims["note"].any() else -1
        blocks.append(_table(headings[:width], [_row(name, claim)[:width] for claim in claims.itertuples()]))
        blocks += [f"![{figure}]({name}/figures/{figure}.png)" for figure in figures.split(", ") if figure]
        files = [file for file in _FILES if (self.path / name / file).exists()]
        return [*blocks, "Files: " + ", ".join(f"[{file}]({name}/{file})" for file in files) + "."]


def _row(part: str, claim: Any) -> tuple[str, ...]:
    statement = markdown(claim.claim)
    if claim.figure:
        statement = f"[{statement}]({part}/figures/{claim.figure}.png)"
    sampled = math.isfinite(claim.ci_low)
    value = with_interval(claim.measured, claim.ci_low, claim.ci_high) if sampled else _exact(claim.measured)
    verdict = claim.verdict if claim.verdict in ("matches", "holds") else f"**{claim.verdict}**"
    return statement, markdown(claim.setting), value, _exact(claim.theory), verdict, markdown(claim.note)


def _exact(value: float) -> str:
    return significant(value, 6 if abs(value) >= 10 else 4, trim=True)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, [":---"] * len(headings), *rows))


def _files_in(folder: Path) -> Iterator[Path]:
    for name in foreign_files(folder):
        path = folder / name
        yield from _files_in(path) if path.is_dir() and not path.is_symlink() else [path]

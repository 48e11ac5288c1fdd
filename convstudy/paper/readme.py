"""The folder of the reproduction: README.md with a row for each claim, and a folder of files for each part."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import pandas as pd

from convstudy.paper.claims import TOLERANCE, Z_DIFFERS, Claim, Estimate, tally
from convstudy.paper.parts import PARTS, Part
from convstudy.refusal import InputError
from convstudy.report.escaping import markdown
from convstudy.report.own_files import Files, refuse_foreign, replace_report
from convstudy.report.rounding import significant, with_interval
from convstudy.storage.files import write_atomically
from convstudy.storage.manifest import foreign_files, refuse_other_files

MARK = "<!-- Written by `convstudy reproduce`, which replaces this file. -->"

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
class Section:
    """A part as it is stored."""

    part: Part
    claims: list[Claim]
    quick: bool
    has_page: bool


def readme_text(sections: Sequence[Section]) -> str:
    all_quick = bool(sections) and all(section.quick for section in sections)
    blocks = [MARK, _OPENING.format(command="convstudy reproduce" + " quick=true" * all_quick)]
    overview = [
        (f"`{s.part.name}`", f"[{s.part.title}](#{s.part.name})", tally(s.claims) + " (quick)" * s.quick)
        for s in sections
    ]
    blocks.append(_table(("Part", "Subject", "Verdicts"), overview))
    if missing := [f"`{part.name}`" for part in PARTS if part not in [section.part for section in sections]]:
        blocks.append(f"Not made yet: {', '.join(missing)}.")
    blocks.append(_VERDICTS)
    for section in sections:
        blocks += _section(section)
    return "\n\n".join(blocks) + "\n"


def _section(section: Section) -> list[str]:
    part, name = section.part, section.part.name
    blocks = [f'<a id="{name}"></a>', f"## {part.title}", part.about]
    if section.quick:
        blocks.append("**Made with `quick=true`:** few paths, so the intervals are wide and may settle nothing.")
    headings = ("Claim", "Setting", "Measured", "Theory", "Verdict", "Note")
    width = len(headings) - (not any(claim.note for claim in section.claims))
    blocks.append(_table(headings[:width], [_row(name, claim)[:width] for claim in section.claims]))
    blocks += [f"![{picture}]({name}/figures/{picture}.png)" for picture in part.pictures]
    files = ["report.html", "errors.csv", "rates.csv"] * section.has_page + ["tables/claims.csv"]
    blocks.append("Files: " + ", ".join(f"[{file}]({name}/{file})" for file in files) + ".")
    return blocks


def _row(part: str, claim: Claim) -> tuple[str, ...]:
    measured, statement = claim.measured, markdown(claim.statement)
    if claim.figure:
        statement = f"[{statement}]({part}/figures/{claim.figure}.png)"
    sampled = math.isfinite(measured.low)
    value = with_interval(measured.value, measured.low, measured.high) if sampled else _exact(measured.value)
    verdict = claim.verdict if claim.verdict in ("matches", "holds") else f"**{claim.verdict}**"
    return statement, markdown(claim.setting), value, _exact(claim.theory), verdict, markdown(claim.note)


def _exact(value: float) -> str:
    return significant(value, 6 if abs(value) >= 10 else 4, trim=True)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, [":---"] * len(headings), *rows))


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

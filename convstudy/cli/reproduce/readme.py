"""The text of README.md: a row for each claim."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from convstudy.cli.reproduce.claims import TOLERANCE, Z_DIFFERS, Claim, tally
from convstudy.cli.reproduce.parts import PARTS, Part
from convstudy.report.escaping import markdown
from convstudy.report.rounding import significant, with_interval

MARK = "<!-- Written by `convstudy reproduce`, which replaces this file. -->"

_OPENING = """\
# The paper, reproduced

The claims of Chen, Chong and Klüppelberg, *Simulation of stochastic Volterra equations driven by space–time Lévy \
noise*, each beside a measurement. This command writes every file here:

    {command}

`only=NAME` makes one part and keeps the others, `quick=true` makes a rough version, and `out=DIR` writes elsewhere. \
The studies are the configs in `conf/experiment/paper/`: each also runs as `convstudy run experiment=paper/NAME`, or \
with `simulate` where its first line says so. Each figure is there as PDF, PNG and CSV."""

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

"""`convstudy reproduce`: the paper's theorems and figures, with a row in README.md for each claim."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from convstudy.cli.terminal import say, warn
from convstudy.config.arguments import rejoined
from convstudy.config.catalogue import plain_keys
from convstudy.config.values import read_value
from convstudy.formulas.numerals import unquote
from convstudy.paper.parts import PARTS, Part
from convstudy.refusal import InputError, choice
from convstudy.report.pool import drawing_on
from convstudy.study.schema import Key

_DEFAULT_OUT = Path("reports")


@dataclass(frozen=True)
class Options:
    """The keys of the command."""

    parts: tuple[Part, ...]
    quick: bool
    out: Path
    workers: int | None

    def command(self, parts: Sequence[Part], with_out: bool = False) -> str:
        """Return the shell line that makes these parts again."""
        words = [f"only={','.join(part.name for part in parts)}"]
        if self.quick:
            words.append("quick=true")
        if with_out and self.out != _DEFAULT_OUT:
            words.append(f"out={self.out}")
        return shlex.join(["convstudy", "reproduce", *words])


def read_options(words: Sequence[str]) -> Options:
    """Read the words after the command. Of a key typed twice the last counts."""
    typed = {}
    for word in rejoined(words):
        name, equals, text = word.partition("=")
        if not equals or (key := name.lstrip("+").lower()) not in ("only", "quick", "out", "workers"):
            raise InputError(
                f"reproduce takes only=NAME, quick=true, out=DIR and workers=N, got {word[:60]!r}. "
                "To change one of its studies, use `convstudy run experiment=paper/NAME key=value`."
            )
        typed[key] = text
    out = read_value(plain_keys()["out"], typed.get("out", "null"))
    return Options(
        parts=_parts(typed.get("only", "all")),
        quick=read_value(Key("quick", bool, False), typed.get("quick", "false")),
        out=Path(out).expanduser() if out else _DEFAULT_OUT,
        workers=read_value(plain_keys()["workers"], typed.get("workers", "auto")),
    )


def _parts(text: str) -> tuple[Part, ...]:
    typed = [unquote(name.strip()).replace("-", "_") for name in unquote(text).strip("[] ").split(",")]
    names = {choice("only", name, [*(part.name for part in PARTS), "all"]) for name in typed}
    return tuple(part for part in PARTS if names & {part.name, "all"})


def main(arguments: list[str]) -> int:
    options = read_options(arguments)

    from convstudy.paper.claims import tally
    from convstudy.paper.evidence import Evidence
    from convstudy.paper.readme import ReportsFolder

    folder = ReportsFolder(options.out)
    folder.check()
    for index, part in enumerate(options.parts):
        warn(f"[{index + 1}/{len(options.parts)}] {part.name}: {part.title}")
        evidence = Evidence(options.quick, options.workers)
        try:
            part.collect(evidence)
            with drawing_on(options.workers):
                files = evidence.files(part.name, options.command([part]))
            folder.write(part, files, evidence.claims, options.quick)
        except KeyboardInterrupt:
            rest = options.command(options.parts[index:], with_out=True)
            raise KeyboardInterrupt(f"Finished parts are kept. To go on:\n  {rest}") from None
        say(f"{part.name}: {tally(evidence.claims)}")
    say(f"\nClaims: {folder.readme}")
    return 0

"""`convstudy reproduce`: the paper's theorems and figures, with a row in README.md for each claim."""

from convstudy.cli.reproduce.options import read_options
from convstudy.cli.terminal import say, warn


def main(arguments: list[str]) -> int:
    options = read_options(arguments)

    from convstudy.cli.reproduce.claims import tally
    from convstudy.cli.reproduce.evidence import Evidence
    from convstudy.cli.reproduce.folder import ReportsFolder

    folder = ReportsFolder(options.out)
    folder.check()
    for index, part in enumerate(options.parts):
        warn(f"[{index + 1}/{len(options.parts)}] {part.name}: {part.title}")
        evidence = Evidence(options.quick, options.workers)
        try:
            part.collect(evidence)
            folder.write(part, evidence.files(options.command([part])), evidence.claims, options.quick)
        except KeyboardInterrupt:
            rest = options.command(options.parts[index:], with_out=True)
            raise KeyboardInterrupt(f"Finished parts are kept. To go on:\n  {rest}") from None
        say(f"{part.name}: {tally(evidence.claims)}")
    say(f"\nClaims: {folder.readme}")
    return 0

"""Messages about long runs: their cost before they start, and how to resume them after Ctrl-C."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from convstudy.cli.terminal import warn
from convstudy.config.arguments import command_line
from convstudy.study.cost import LONG_SECONDS
from convstudy.study.plan import duration


def size_of(memory: float) -> str:
    return f"{memory / 1e6:.3g} MB" if memory < 999e6 else f"{memory / 1e9:,.1f} GB"


def show_cost(seconds: float, plan: str = "plan") -> None:
    """Warn before a long run, since the progress bar does not move until the first path is finished."""
    if seconds > LONG_SECONDS:
        warn(
            f"Note: All the paths together take about {duration(seconds)} on one core. Ctrl-C keeps the finished "
            f"ones, and `convstudy {plan}` with the same keys gives the details."
        )


@contextlib.contextmanager
def resumable(command: str, words: Sequence[str], out: Path) -> Iterator[None]:
    """Add to an interruption the command that goes on from what is stored."""
    try:
        yield
    except KeyboardInterrupt:
        line = command_line(command, words, out)
        raise KeyboardInterrupt(f"Finished batches are kept. To go on:\n  {line}") from None

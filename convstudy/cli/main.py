"""The `convstudy` command: picks the sub-command, and turns whatever stops it into a message and an exit status.

Each sub-command checks its keys before it loads the compiler or the plotting libraries, so a slip is answered at once.
"""

import atexit
import difflib
import gc
import importlib
import sys
from collections.abc import Sequence

import convstudy
from convstudy.cli.terminal import say, warn
from convstudy.refusal import InputError, MethodError

_COMMANDS = ("run", "plan", "simulate", "estimate", "report", "reproduce")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line. Return 0 if done, 2 for bad input and 1 for anything else."""
    if arguments is None:
        _collect_seldom()
    try:
        return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        warn(f"Error: {error}")
        return 2
    except KeyboardInterrupt as interruption:
        warn(f"\nInterrupted. {interruption}".rstrip())
    except MemoryError:
        warn("Error: out of memory. Use fewer workers or coarser levels; `convstudy plan` gives the expected need.")
    except (OSError, MethodError) as error:
        warn(f"Error: {error}")
    except RuntimeError as error:
        from convstudy.run.worker import WorkerError

        if not isinstance(error, WorkerError):
            raise
        warn(f"Error: {error}")
    return 1


def _collect_seldom() -> None:
    """The libraries make a million objects that stay. Searching them for cycles would take a third of a short run."""
    gc.set_threshold(50_000, 3, 3)
    atexit.register(gc.freeze)


def _dispatch(words: list[str]) -> int:
    if {"-sc", "--shell-completion"} & set(words):
        from convstudy.cli.completion import complete

        return complete(words, _COMMANDS)
    if not words or words[0] == "help" or {"-h", "--help"} & set(words):
        from convstudy.cli.usage import usage

        say(usage(words))
        return 0
    command, *rest = words
    if command == "--version":
        say(f"convstudy {convstudy.__version__}")
        return 0
    if command not in _COMMANDS:
        close = difflib.get_close_matches(command, _COMMANDS, n=1)
        hint = f"Did you mean {close[0]}?" if close else "For example: convstudy run samples=500"
        raise InputError(f"The first word must be one of {', '.join(_COMMANDS)}, got {command!r}. {hint}")
    if command == "plan":
        return importlib.import_module("convstudy.cli.run").main(rest, only_plan=True)
    return importlib.import_module(f"convstudy.cli.{command}").main(rest)

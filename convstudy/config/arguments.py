"""The words after a command: flags, key=value pairs and ~key, in any order."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from convstudy.config import catalogue, hydra_keys
from convstudy.refusal import InputError
from convstudy.study.conf_folder import Conf


@dataclass(frozen=True)
class Request:
    """What a command was asked. A key in `pairs` starts with ~ if it is deleted, and `flags` have their long names."""

    words: tuple[str, ...]
    pairs: list[tuple[str, str]]
    multirun: bool
    conf: Conf
    flags: dict[str, str] = field(default_factory=dict)

    @property
    def config(self) -> Path | None:
        return Path(self.flags["--config"]).expanduser() if "--config" in self.flags else None


def parse_arguments(words: Sequence[str]) -> Request:
    """Sort the words of a command, and refuse those that are neither flags nor keys."""
    multirun, flags, pairs = False, {}, []
    remaining = _rejoined(words)
    for word in remaining:
        name, equals, value = word.partition("=")
        flag = hydra_keys.long_flag(name)
        if word in ("-m", "--multirun"):
            multirun = True
        elif word == "--resolve":
            flags[word] = ""
        elif what := {"--config": "file, as in --config study.yaml", **hydra_keys.FLAGS}.get(flag):
            if flag in flags or not (value := value if equals else next(remaining, "")):
                raise InputError(f"{flag} takes one {what}.")
            flags[flag] = value
        elif word.startswith("-") or not name.strip("+~") or not (equals or word.startswith("~")):
            raise InputError(_not_understood(word))
        else:
            pairs.append((name.lstrip("+"), value))
    return Request(tuple(words), pairs, multirun, hydra_keys.conf_of(flags), flags)


def _rejoined(words: Sequence[str]) -> Iterator[str]:
    """Yield the words, mending a list that the shell split at its spaces."""
    pending = ""
    for word in words:
        pending = f"{pending} {word}" if pending else word
        key, _, value = pending.partition("=")
        is_open = value.startswith("[") and value.count("[") > value.count("]")
        if not is_open or (catalogue.is_verbatim(key) and not key.startswith("hydra.launcher.")):
            yield pending
            pending = ""
    if pending:
        yield pending


def _not_understood(word: str) -> str:
    if word.lower().endswith((".yaml", ".yml")) and not word.startswith("-"):
        return f"To read keys from a file, write --config {word}."
    name = word.lstrip("-").partition("=")[0].replace("-", "_")
    if name in catalogue.all_keys(Conf()):
        return f"{word} is not understood. Keys are set as {name}=VALUE, with no dashes and no spaces around the =."
    return f"{word[:60]!r} is not understood. Give key=value, -m or --config FILE, and quote a value that has spaces."


def command_line(command: str, words: Sequence[str], out: Path | None = None) -> str:
    """Return the shell line of a command, writing to `out` instead of any folder that it named."""
    folders = ("out", *hydra_keys.FOLDER_KEYS)
    kept = [word for word in words if "=" not in word or word.lstrip("+").lower().partition("=")[0] not in folders]
    return shlex.join(["convstudy", command, *kept, *([f"out={out}"] if out else [])])

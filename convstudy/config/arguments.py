"""The words after a command: flags and key=value pairs, in any order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from convstudy.config import catalogue
from convstudy.config.config_file import read_config
from convstudy.config.layers import Layer, standard_key, sweep_values
from convstudy.config.numerals import split_commas, unquote
from convstudy.config.values import FREE_TEXT, takes_list
from convstudy.refusal import InputError


@dataclass(frozen=True)
class Request:
    """What a command was asked: the typed keys, the config file's, and the overrides for Hydra's launcher."""

    words: tuple[str, ...]
    typed: Layer
    file: Layer
    multirun: bool
    launcher: dict[str, str]
    config: Path | None


def parse_arguments(words: Sequence[str]) -> Request:
    """Sort the words of a command, and refuse unknown flags and keys. Of a key typed twice the last counts."""
    multirun, files, pairs = False, [], []
    remaining = _rejoined(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if word in ("-m", "--multirun"):
            multirun = True
        elif flag == "--config":
            files.append(value if equals else next(remaining, ""))
        elif word.startswith(("-", "~")) or not equals or not flag:
            raise InputError(_not_understood(word))
        else:
            pairs.append((flag.lstrip("+"), value))
    if len(files) > 1 or "" in files:
        raise InputError("--config takes one file, as in --config study.yaml.")

    typed, launcher = Layer(), {}
    for name, text in pairs:
        if name.startswith(("hydra.", "hydra/")):
            launcher[_launcher_key(name)] = text
            continue
        key = standard_key(name)
        typed.fixed.pop(key, None)
        typed.swept.pop(key, None)
        if key in FREE_TEXT:
            typed.fixed[key] = unquote(text) if key == "name" else text
        elif multirun and (values := sweep_values(key, text)):
            typed.swept[key] = values
        elif len(split_commas(text)) > 1:
            raise InputError(_several_values(key, text))
        else:
            typed.fixed[key] = unquote(text)
    config = Path(files[0]).expanduser() if files else None
    return Request(tuple(words), typed, read_config(config) if config else Layer(), multirun, launcher, config)


def _rejoined(words: Sequence[str]) -> Iterator[str]:
    """Yield the words, mending a list that the shell split at its spaces."""
    pending = ""
    for word in words:
        pending = f"{pending} {word}" if pending else word
        key, _, value = pending.partition("=")
        if key in FREE_TEXT or not value.startswith("[") or value.count("[") <= value.count("]"):
            yield pending
            pending = ""
    if pending:
        yield pending


def _launcher_key(name: str) -> str:
    if name != "hydra/launcher" and (not name.startswith("hydra.launcher.") or "_target_" in name):
        raise InputError(
            f"{name} cannot be set. Of Hydra's keys only hydra/launcher and hydra.launcher.* can; "
            "the folder is set by out=DIR."
        )
    return name


def _not_understood(word: str) -> str:
    if word.lower().endswith((".yaml", ".yml")) and not word.startswith("-"):
        return f"To read keys from a file, write --config {word}."
    name = word.lstrip("-~").partition("=")[0].replace("-", "_")
    if name in catalogue.all_keys():
        return f"{word} is not understood. Keys are set as {name}=VALUE, with no dashes and no spaces around the =."
    return f"{word[:60]!r} is not understood. Give key=value, -m or --config FILE, and quote a value that has spaces."


def _several_values(key: str, text: str) -> str:
    listed = key in catalogue.plain_keys() and takes_list(key, catalogue.plain_keys()[key])
    as_list = f"For a list write {key}=[{text}]. " if listed else ""
    decimal = " A decimal mark is a point." if text.replace(",", "", 1).lstrip("-").isdigit() else ""
    return f"{key}={text} has several values. {as_list}For a sweep write -m {key}={text}.{decimal}"

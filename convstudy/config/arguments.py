"""Sorting the words after a command into flags, key=value pairs and ~key, which may come in any order."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from convstudy.config import catalogue, hydra_keys
from convstudy.formulas.numerals import read_list
from convstudy.refusal import InputError
from convstudy.study.conf_folder import Conf

FLAGS = {
    "--config": "file, as in --config study.yaml",
    "--config-dir": "folder, as in --config-dir my_conf",
    "--config-name": "name, as in --config-name my_study",
    "--cfg": "word, as in --cfg job",
    "--package": "key or section, as in --cfg job --package noise",
}
SHORT_FLAGS = {"-cd": "--config-dir", "-cn": "--config-name", "-c": "--cfg", "-p": "--package", "-m": "--multirun"}
SECTIONS = ("job", "hydra", "all")  # what --cfg can show


@dataclass(frozen=True)
class Request:
    """What a command was asked. A key in `pairs` starts with ~ if it is deleted, and `flags` have their long names."""

    words: tuple[str, ...]
    pairs: list[tuple[str, str]]
    flags: dict[str, str]
    conf: Conf

    @property
    def config(self) -> Path | None:
        return Path(self.flags["--config"]).expanduser() if "--config" in self.flags else None


def parse_arguments(words: Sequence[str]) -> Request:
    """Sort the words of a command, and refuse those that are neither flags nor keys."""
    flags, pairs = {}, []
    remaining = rejoined(words)
    for word in remaining:
        name, equals, value = word.partition("=")
        flag = SHORT_FLAGS.get(name, name)
        if flag in ("--multirun", "--resolve") and not equals:
            flags[flag] = ""
        elif flag in FLAGS:
            if flag in flags or not (value := value if equals else next(remaining, "")):
                raise InputError(f"{flag} takes one {FLAGS[flag]}.")
            flags[flag] = value
        elif word.startswith("-") or not name.strip("+~") or not (equals or word.startswith("~")):
            raise InputError(_not_understood(word))
        else:
            pairs.append((name.lstrip("+"), value))
    for flag in ("--package", "--resolve"):
        if flag in flags and "--cfg" not in flags:
            raise InputError(f"{flag} has no effect without --cfg job. Add that. The exponent of the error is p=VALUE.")
    if flags.get("--cfg", "job") not in SECTIONS:
        raise InputError(f"--cfg takes one of {', '.join(SECTIONS)}, got {flags['--cfg']}.")
    return Request(tuple(words), pairs, flags, _conf(flags, dict(pairs).get(hydra_keys.SEARCH_PATH)))


def _conf(flags: dict[str, str], typed_search_path: str | None) -> Conf:
    """Return the folders to choose from: --config-dir, then those of hydra.searchpath, then the package's."""
    own = [Path(flags["--config-dir"]).expanduser()] if "--config-dir" in flags else []
    if own and not own[0].is_dir():
        raise InputError(f"--config-dir {own[0]} is not a folder. Check the path, or give a file with --config.")
    conf, name = Conf(tuple(own)), flags.get("--config-name", "config")
    primary = {each.key: each.value for each in conf.read(name)} if own and conf.file(name) else {}
    if listed := typed_search_path or primary.get(hydra_keys.SEARCH_PATH):
        from convstudy.config.composition import search_folders

        conf = Conf((*own, *search_folders(read_list(hydra_keys.SEARCH_PATH, listed) if typed_search_path else listed)))
    for folder in conf.own:
        if any((folder / "hydra").rglob("*.yaml")):
            raise InputError(f"Options in {folder / 'hydra'} are not supported. Set hydra.launcher.* in your config.")
    if not conf.file(name):
        raise InputError(f"--config-name {name} names no .yaml file in --config-dir. Check the name, and give both.")
    return conf


def rejoined(words: Sequence[str]) -> Iterator[str]:
    """Yield the words, mending a list that the shell split at its spaces."""
    pending = ""
    for word in words:
        pending = f"{pending} {word}" if pending else word
        key, _, value = pending.partition("=")
        is_open = value.startswith("[") and value.count("[") > value.count("]")
        if not is_open or (catalogue.is_verbatim(key) and not hydra_keys.is_hydras(key)):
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
    flags = ", ".join(["-m", *FLAGS])
    return f"{word[:60]!r} is not understood. Give key=value, with quotes if it has spaces, or one of {flags}."


def command_line(command: str, words: Sequence[str], out: Path | None = None) -> str:
    """Return the shell line of a command, writing to `out` instead of any folder that it named."""
    folders = ("out", *hydra_keys.FOLDER_KEYS)
    kept = [word for word in words if "=" not in word or word.lstrip("+").lower().partition("=")[0] not in folders]
    return shlex.join(["convstudy", command, *kept, *([f"out={out}"] if out else [])])

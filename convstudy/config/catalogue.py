"""What conf/ offers: the keys, the groups with their options, and the ready experiments.

It reads the files directly, so that help and refusals of unknown keys need not wait for Hydra to load.
"""

import difflib
import functools
import pkgutil
from collections.abc import Mapping
from typing import Any

import yaml

from convstudy.refusal import InputError
from convstudy.study.conf_folder import CONF

# The paper's symbols and other likely words, which spelling alone would not lead to the key.
_OTHER_WORDS = {
    "lambda": "noise.decay",
    "noise.lambda": "noise.decay",
    "noise.gamma": "noise.c",
    "epsilon": "levels.eps",
    "levels.epsilon": "levels.eps",
    "d": "dim",
    "t": "horizon",
    "y0": "free_term",
    "u0": "initial",
    "paths": "samples",
    "cores": "workers",
    "n_jobs": "workers",
    "output": "out",
    "title": "name",
    "kernel.dim": "dim",
}


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a nested mapping under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


@functools.cache
def _read(relative: str) -> dict[str, Any]:
    return yaml.safe_load((CONF / relative).read_text(encoding="utf-8")) or {}


def groups() -> dict[str, str]:
    """Return each group with its default option."""
    entries = [entry for entry in _read("config.yaml")["defaults"] if isinstance(entry, dict)]
    return {group: option for entry in entries for group, option in entry.items()}


@functools.cache
def options(group: str) -> list[str]:
    """Return the options of a group, or the names of the experiments."""
    folder = CONF / group
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.yaml"))


def parameters(group: str, option: str) -> dict[str, Any]:
    """Return the dotted keys of one option, with their defaults."""
    entries = _read(f"{group}/{option}.yaml")
    return {f"{group}.{key}": value for key, value in entries.items() if key != "_target_"}


def level_key(scheme: str) -> str:
    """Return "eps" or "n", whichever counts the levels of a scheme."""
    return pkgutil.resolve_name(_read(f"scheme/{scheme}.yaml")["_target_"]).key


@functools.cache
def plain_keys() -> dict[str, Any]:
    """Return the keys outside the groups, with their defaults."""
    return flatten({key: value for key, value in _read("config.yaml").items() if key != "defaults"})


def all_keys() -> list[str]:
    """Return every key that some choice of options accepts."""
    grouped = (key for group in groups() for option in options(group) for key in parameters(group, option))
    return list(dict.fromkeys([*groups(), *plain_keys(), "experiment", *grouped]))


def check_key(key: str) -> None:
    """Refuse a key that no choice of options accepts, and suggest the one that was meant."""
    group = key.partition(".")[0]
    if key in plain_keys() or key in groups() or key == "experiment":
        return
    known = all_keys()
    if key in known:
        return
    meant = (
        [_OTHER_WORDS[key]]
        if key in _OTHER_WORDS
        else [other for other in known if other.endswith(f".{key}") or other.startswith(f"{key}.")]
        or difflib.get_close_matches(key, known, n=1, cutoff=0.7)
        or [other for other in known if other.startswith(f"{group}.")]
    )
    hint = f"Did you mean {' or '.join(meant)}?" if meant else "`convstudy --help` lists the keys."
    raise InputError(f"Unknown key {key[:60]}. {hint}")

"""From the text of a value to what its key needs: a number, a list, a flag, a word or a formula."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from convstudy.config import catalogue
from convstudy.config.numerals import (
    DECIMAL,
    Typed,
    call_arguments,
    evenly_spaced,
    read_list,
    read_number,
    read_sequence,
    read_span,
    split_commas,
)
from convstudy.refusal import InputError, choice, integer

FREE_TEXT = ("name", "out", "atoms_file", "scheduler")  # taken as typed, commas and all
_UNSET = ("auto", "none", "null", "~")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_LEAST_WHOLE = {"dim": 1, "samples": 1, "seed": 0, "workers": 1}


@dataclass(frozen=True)
class Span:
    """linspace(a,b,k), or with `every_axis` grid(a,b,k), kept short until the dimension and the limit are known."""

    first: Fraction
    last: Fraction
    count: int
    every_axis: bool = False

    def size(self, dim: int) -> int:
        return self.count ** min(dim, 64) if self.every_axis else self.count

    def values(self, dim: int) -> list[Any]:
        axis = evenly_spaced(self.first, self.last, self.count)
        return [list(place) for place in itertools.product(axis, repeat=dim)] if self.every_axis else axis


def read_option(group: str, typed: Typed) -> str:
    """Return the option of a group, or the experiment, that `typed` names."""
    text = _single(group, typed).lower().replace("-", "_").removesuffix(".yaml")
    names = catalogue.options(group)
    if text in _UNSET and "none" in names:
        return "none"
    if "custom" in names and text not in names and re.search(r"[()*+/^]|^[\d.]+$|^y$", text):
        raise InputError(f"{group} takes the name of an option. For a formula: {group}=custom {group}.expr='{typed}'.")
    return choice(group, text, names)


def read_value(key: str, typed: Typed, default: Any) -> Any:
    """Return the value of a key, whose kind follows from its default. None stands for `auto` and `none`."""
    optional = default is None or default == "auto"
    if key in FREE_TEXT:
        text = _single(key, typed)
        return None if text in ("null", "~") or (key != "name" and text.lower() == "none") else text
    if optional and isinstance(typed, str) and typed.strip().lower() in _UNSET:
        return None
    if key == "workers" and typed in ("all", "-1"):
        return None
    return _reader(key, default)(key, typed)


def takes_list(key: str, default: Any) -> bool:
    """Say whether a list is a possible value of the key."""
    return _reader(key, default) in (_numbers, _level, _observed)


def _reader(key: str, default: Any) -> Callable[[str, Typed], Any]:
    section = key.partition(".")[0]
    if key in _LEAST_WHOLE:
        return _whole
    if key in ("free_term", "initial", "modulation"):
        return _formula
    if section == "levels":
        return _level
    if section == "observe":
        return _observed
    if section in ("reference", "limits") or key == "modulation_max":
        return _number
    if key.endswith(".expr"):
        return _single
    if isinstance(default, bool):
        return _flag
    if isinstance(default, int | float) or (isinstance(default, str) and DECIMAL.fullmatch(default)):
        return _number
    if isinstance(default, list) or key == "fit.levels" or (section != key and default in (None, "auto")):
        return _numbers
    return _word


def _single(key: str, typed: Typed) -> str:
    if isinstance(typed, list) or (key not in FREE_TEXT and typed.lstrip().startswith("[")):
        remedy = "Put it in quotes." if key in FREE_TEXT else f"To try several, sweep: -m {key}=A,B."
        raise InputError(f"{key} takes one value, got a list. {remedy}")
    if not typed.strip():
        raise InputError(f"{key} has no value. Give one, or leave the key out.")
    return typed if key in FREE_TEXT else typed.strip()


def _word(key: str, typed: Typed) -> str:
    return _single(key, typed).lower()


def _flag(key: str, typed: Typed) -> bool:
    if _word(key, typed) not in _FLAGS:
        raise InputError(f"{key} must be true or false, got {typed!r}.")
    return _FLAGS[_word(key, typed)]


def _number(key: str, typed: Typed) -> int | float:
    return read_number(key, _single(key, typed))


def _whole(key: str, typed: Typed) -> int:
    if isinstance(typed, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", typed.strip()):
        raise InputError(f"{key}={typed} may have a thousands separator. Write the digits alone.")
    return integer(key, _number(key, typed), at_least=_LEAST_WHOLE[key])


def _formula(key: str, typed: Typed) -> int | float | str:
    text = _single(key, typed)
    return read_number(key, text) if DECIMAL.fullmatch(text) or len(split_commas(text)) > 1 else text


def _numbers(key: str, typed: Typed) -> Any:
    if isinstance(typed, str):
        if values := read_sequence(key, typed):
            return values
        if len(split_commas(typed)) > 1 and not re.fullmatch(r"[+-]?\d+,\d+(e[+-]?\d+)?", typed.strip().lower()):
            raise InputError(f"{key} has several values. For a list put them in brackets: [{typed[:60]}].")
        typed = read_list(key, typed)
    if isinstance(typed, str):
        return _number(key, typed)
    if not typed:
        raise InputError(f"{key} is an empty list. Give at least one value, or leave the key out.")
    return [_numbers(key, item) if isinstance(item, list) else _number(key, item) for item in typed]


def follows_n(typed: object) -> bool:
    """Say whether a level is an expression in n."""
    return isinstance(typed, str) and not typed.lstrip().startswith("[") and bool(re.search(r"(?<![a-z])n\b", typed))


def _level(key: str, typed: Typed) -> Any:
    return _single(key, typed) if follows_n(typed) else _numbers(key, typed)


def _observed(key: str, typed: Typed) -> Any:
    if isinstance(typed, str):
        for function in ("linspace", "grid"):
            if arguments := call_arguments(function, typed):
                return Span(*read_span(key, arguments), every_axis=function == "grid" and key == "observe.x")
    return _numbers(key, typed)

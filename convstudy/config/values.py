"""Reading the text of a value as its key's annotation requires: as a number, a list, a flag, a word or a formula."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from convstudy.formulas.numerals import (
    DECIMAL,
    Span,
    Typed,
    read_list,
    read_number,
    read_numbers,
    read_observed,
    split_commas,
)
from convstudy.refusal import InputError, choice, integer
from convstudy.storage.identity import as_typed
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import unset_word
from convstudy.study.schema import LISTS, Key
from convstudy.study.sweep.jobs import follows_n

_UNSET = ("auto", "none", "null", "~")
_LITERALS = {"true": True, "false": False, "null": None}
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def read_option(conf: Conf, group: str, typed: Typed, deleting: bool = False) -> str:
    """Return the option of a group that `typed` names, whatever its case; "" for no experiment."""
    text, names = _single(group, typed).removesuffix(".yaml"), conf.options(group.partition("@")[0])
    spellings = {name.lower().replace("-", "_"): name for name in names}
    word = text.lower().replace("-", "_").removesuffix(".yaml")
    if text in names:
        return text
    if word in _UNSET and word not in spellings and ("none" in names or group not in parts()):
        return "none" if "none" in names else ""
    if deleting:
        raise InputError(f"~{group} would leave the study without a {group}. Choose another, as in {group}={names[0]}.")
    if "custom" in names and word not in spellings and re.search(r"[()*+/^]|^[\d.]+$|^y$", word):
        raise InputError(f"{group} takes the name of an option. For a formula: {group}=custom {group}.expr='{typed}'.")
    return spellings[choice(group, word, spellings)]


def read_value(key: Key, typed: Typed) -> Any:
    """Return the value of a key, whose kind follows from its annotation. None stands for `auto` and `none`."""
    name, kinds = key.name, key.kinds - {Callable}
    if _has_keys(typed):
        raise InputError(f"{name} must be a plain value or a list, without inner keys.")
    if "verbatim" in key.metadata:
        text = _single(name, typed, verbatim=True)
        return None if text in ("null", "~") or (name != "name" and text.lower() == "none") else text
    is_optional = key.takes_none or "unset" in key.metadata or (key.built_in and key.default == "auto")
    unset = (*_UNSET, *key.metadata.get("unset", ())) if key.built_in or str not in kinds else ("null", "~")
    unset = tuple(word for word in unset if word not in key.metadata.get("words", ()))
    if is_optional and isinstance(typed, str) and typed.strip().lower() in unset:
        return None
    if "several" in key.metadata:
        items = read_list(name, typed) if isinstance(typed, str) else typed
        return [_single(name, item) for item in items] if isinstance(items, list) else _single(name, items)
    if "spans" in key.metadata:
        return read_observed(name, typed)
    if kinds & LISTS and (key.items | (kinds - LISTS)) <= {int, float, str, *LISTS} and str not in key.items:
        return _single(name, typed) if str in kinds and follows_n(typed) else read_numbers(name, typed)
    if kinds == {bool}:
        return _flag(name, typed)
    if "at_least" in key.metadata:
        return _whole(key, typed)
    if kinds and kinds <= {int, float}:
        return read_number(name, _single(name, typed))
    if kinds == {str}:
        # A word among a few is taken in any case; a formula, or the text of a user's class, is left as it is.
        is_word = key.built_in and key.kinds == {str} and _single(name, typed).isidentifier()
        return _single(name, typed).lower() if is_word else _single(name, typed)
    return _formula(name, typed) if str in kinds and kinds <= {int, float, str} else read_literal(name, typed, key)


def read_literal(name: str, typed: Typed, key: Key | None = None) -> Any:
    """Return a value whose annotation does not decide: a list, a flag, a number, or else text.

    Without a key nothing is computed, since what refers to the value may want it as text.
    """
    typed = read_list(name, typed) if isinstance(typed, str) else typed
    if isinstance(typed, list):
        return [read_literal(name, item, key) for item in typed]
    if key and key.items == {str}:
        return typed
    if typed.lower() in _LITERALS:
        return _LITERALS[typed.lower()]
    is_number = DECIMAL.fullmatch(typed) or (key and re.fullmatch(r"[-+*/^().,eE\s]*\d[-+*/^().,eE\s\d]*", typed))
    return read_number(name, typed) if is_number else typed


def as_argument(key: Key, value: Any) -> Any:
    """Return a value as its annotation asks, so that 2 and 2.0 give a user's class one fingerprint."""
    if value is None:
        return None if key.takes_none else key.default
    kinds = key.items if isinstance(value, list) else key.kinds
    if isinstance(value, list):
        items = [
            as_argument(replace(key, annotation=next(iter(kinds)) if len(kinds) == 1 else Any), it) for it in value
        ]
        return items if list in key.kinds else np.array(items, float) if np.ndarray in key.kinds else tuple(items)
    if not key.built_in and type(value) in (int, float) and len(kinds & {int, float}) == 1:
        return float(value) if float in kinds else integer(key.name, value)
    return value


def is_text(key: Key) -> bool:
    """Say whether a key that is not set is called `null`, as a name or a formula is, rather than `auto`."""
    has_auto = key.kinds & LISTS or key.metadata.keys() & {"words", "at_least"}
    return str in key.kinds and key.default is None and not has_auto


def label(key: str, value: Any) -> Any:
    """Return a swept value as the tables show it."""
    if isinstance(value, Span):
        return f"{value.function}({float(value.first):g},{float(value.last):g},{value.count})"
    return re.sub(r"\s", "", str(value)) if isinstance(value, list) else unset_word(key) if value is None else value


def spelled(value: Any) -> str:
    """Return text that reads as exactly this value."""
    if isinstance(value, Span):
        return f"{value.function}({float(value.first)!r},{float(value.last)!r},{value.count})"
    return as_typed(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _has_keys(typed: object) -> bool:
    return any(map(_has_keys, typed)) if isinstance(typed, list) else isinstance(typed, dict)


def _single(key: str, typed: Typed, verbatim: bool = False) -> str:
    if isinstance(typed, list) or (not verbatim and typed.lstrip().startswith("[")):
        remedy = "Put it in quotes." if verbatim else f"To try several, sweep: -m {key}=A,B."
        raise InputError(f"{key} takes one value, got a list. {remedy}")
    if not typed.strip():
        raise InputError(f"{key} has no value. Give one, or leave the key out.")
    return typed if verbatim else typed.strip()


def _flag(key: str, typed: Typed) -> bool:
    if (word := _single(key, typed).lower()) not in _FLAGS:
        raise InputError(f"{key} must be true or false, got {typed!r}.")
    return _FLAGS[word]


def _whole(key: Key, typed: Typed) -> int:
    if isinstance(typed, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", typed.strip()):
        raise InputError(f"{key.name}={typed} may have a thousands separator. Write the digits alone.")
    if key.takes_none and isinstance(typed, str) and typed.strip().isalpha():
        raise InputError(f"{key.name} must be a whole number or auto, got {typed!r}.")
    return integer(key.name, read_number(key.name, _single(key.name, typed)), at_least=key.metadata["at_least"])


def _formula(key: str, typed: Typed) -> int | float | str:
    text = _single(key, typed)
    return read_number(key, text) if DECIMAL.fullmatch(text) or len(split_commas(text)) > 1 else text

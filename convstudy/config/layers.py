"""A layer is the keys from one source. An experiment lies under a config file, which lies under the typed keys."""

import fnmatch
from dataclasses import dataclass, field

from convstudy.config import catalogue
from convstudy.config.numerals import Typed, call_arguments, read_sequence, refuse_decimal_commas, split_commas, unquote
from convstudy.refusal import InputError

MOST_JOBS = 10_000


@dataclass(frozen=True)
class Layer:
    """Keys with one value each, and keys with the values that a sweep goes through, all still as text."""

    fixed: dict[str, Typed] = field(default_factory=dict)
    swept: dict[str, list[Typed]] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)  # "FILE, line N" of each key that comes from a file


def standard_key(typed: str) -> str:
    """Return a key as the catalogue spells it, or refuse it."""
    key = typed.strip().lower().replace("-", "_")
    group, _, rest = key.partition(".")
    key = group if rest == "name" and group in catalogue.groups() else key
    catalogue.check_key(key)
    return key


def sweep_values(key: str, text: str) -> list[Typed] | None:
    """Return the values of a,b,c, of a sequence, or of Hydra's choice(…) and glob(…); None if `text` is one value."""
    # linspace gives the observed points of one study, and in a sweep too.
    if (not key.startswith("observe.") or call_arguments("range", text)) and (
        values := read_sequence(key, text, MOST_JOBS)
    ):
        return [repr(value) for value in values]
    if (arguments := call_arguments("glob", text)) and (key in catalogue.groups() or key == "experiment"):
        names: list[Typed] = [
            name for each in arguments for name in fnmatch.filter(catalogue.options(key), unquote(each))
        ]
        if not names:
            raise InputError(f"{key}={text} matches none of {', '.join(catalogue.options(key))}.")
        return names
    chosen = call_arguments("choice", text) if len(split_commas(text)) == 1 else None
    items = chosen or split_commas(text)
    if len(items) == 1 and not chosen:
        return None
    if "[" not in text and "(" not in text:
        refuse_decimal_commas(key, text)
    return [unquote(item) for item in items]

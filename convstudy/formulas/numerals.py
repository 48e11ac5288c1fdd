"""Numbers and lists as people type them: 1e4, 2^-5, 1/64, [0.1, 0.01], range(2,6), logspace(-1,-4,4)."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from convstudy.formulas.expression import constant
from convstudy.refusal import InputError

Typed: TypeAlias = "str | list[Typed]"  # a value before it is understood: text, or a list of such

DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
MOST_VALUES = 1_000_000  # spelled out by one range, linspace or grid
_DEEPEST_LIST = 4
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?")


def read_number(key: str, text: str) -> int | float:
    """Return the finite number that `text` spells or computes. Digits alone give an exact int, in base ten."""
    text = text.strip().replace("−", "-")
    if _DECIMAL_COMMA.fullmatch(text):
        raise InputError(f"{key} must be one number, got {text}. Use a decimal point, and no thousands separator.")
    if not DECIMAL.fullmatch(text):
        return _compute(key, text)
    value = float(text)
    if math.isinf(value) or (value == 0 and re.search("[1-9]", text.lower().partition("e")[0])):
        raise InputError(f"{key} must be 0 or between 1e-308 and 1e308 in size, got {text[:40]}.")
    return int(text) if re.fullmatch(r"[+-]?\d{1,400}", text) else value


def _compute(key: str, text: str) -> float:
    if not re.search(r"\d|\b(pi|e)\b|π", text):
        raise InputError(f"{key} must be a finite number, such as 0.5, 1e-3 or 2^-4, got {text[:60]!r}.")
    return constant(text, key)


def split_commas(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, start, depth, quote = [], 0, 0, ""
    for index, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif character == "," and depth == 0:
            parts.append(text[start:index])
            start = index + 1
    return [*parts, text[start:]]


def unquote(text: str) -> str:
    """Remove a second layer of quotes, which Hydra's own grammar would need and which is typed from habit."""
    text = text.strip()
    quoted = len(text) >= 2 and text[0] == text[-1] and text[0] in "'\"" and text[0] not in text[1:-1]
    return text[1:-1] if quoted else text


def refuse_decimal_commas(key: str, items: str) -> None:
    """Refuse the items of a list if its commas may be decimal marks, as in 0,1,0,01 or in 0,5, 0,25."""
    leading_zero = re.search(r"\d,0\d", items)
    spaced = re.split(r",\s+", items.strip())
    in_pairs = len(spaced) > 1 and any(_DECIMAL_COMMA.fullmatch(item) for item in spaced) and "." not in items
    if leading_zero or in_pairs or ";" in items:
        raise InputError(
            f"{key} looks typed with decimal commas or semicolons: {items.strip()[:60]}. "
            "Write numbers with a decimal point and put commas between them, as in [0.1,0.01]."
        )


def read_list(key: str, text: str, depth: int = 0) -> Typed:
    """Return the items of "[a, b, …]", nested as typed. Text without brackets is returned as it is."""
    text = unquote(text)
    if not text.startswith("["):
        return text
    if not text.endswith("]") or text.count("[") != text.count("]") or depth >= _DEEPEST_LIST:
        raise InputError(f"{key} must be a list with matching brackets, such as [1,2] or [[0,1]], got {text[:60]}.")
    inner = text[1:-1].strip().removesuffix(",")
    if "[" not in inner:
        refuse_decimal_commas(key, inner)
    return [read_list(key, item, depth + 1) for item in split_commas(inner)] if inner else []


def call_arguments(function: str, text: str) -> list[str] | None:
    """Return the arguments if `text` is one call of `function`, else None."""
    match = re.fullmatch(rf"{function}\s*\((.*)\)", text.strip(), re.IGNORECASE | re.DOTALL)
    return split_commas(match[1]) if match else None


def read_range(key: str, arguments: list[str], most: int = MOST_VALUES) -> list[int | float]:
    """Return start, start + step, … short of stop. Steps are exact in decimals, so 0.1 + 2·0.1 is 0.3."""
    if not 1 <= len(arguments) <= 3:
        raise InputError(f"{key}: write range(start,stop) or range(start,stop,step), got {len(arguments)} arguments.")
    bounds = [_fraction(key, argument) for argument in arguments]
    start, stop, step = [Fraction(0), *bounds, Fraction(1)] if len(bounds) == 1 else [*bounds, Fraction(1)][:3]
    count = math.ceil((stop - start) / step) if step else 0
    if not 1 <= count <= most:
        raise InputError(f"{key}: range({','.join(arguments)}) must give 1 to {most:,} values. Change its step.")
    values = (start + index * step for index in range(count))
    return [int(value) if start.denominator == step.denominator == 1 else float(value) for value in values]


def read_span(key: str, arguments: list[str]) -> tuple[Fraction, Fraction, int]:
    """Return a, b and k of linspace(a,b,k) or grid(a,b,k), without yet making the k values."""
    if len(arguments) != 3:
        raise InputError(f"{key}: give the first value, the last and their count, as in linspace(-1,1,5).")
    first, last, count = (_fraction(key, argument) for argument in arguments)
    if count.denominator != 1 or count < 1:
        raise InputError(f"{key}: the count must be a whole number from 1 on, got {arguments[2].strip()}.")
    return first, last, int(count)


def read_sequence(key: str, text: str, most: int = MOST_VALUES) -> Sequence[float] | None:
    """Return the values if `text` is range(…), linspace(a,b,k), or logspace(a,b,k) from 10^a to 10^b; else None."""
    if arguments := call_arguments("range", text):
        return read_range(key, arguments, most)
    for function in ("linspace", "logspace"):
        if arguments := call_arguments(function, text):
            first, last, count = read_span(key, arguments)
            if count > most:
                raise InputError(f"{key}: {function} gives at most {most:,} values. Ask for fewer.")
            if function == "linspace":
                return evenly_spaced(first, last, count)
            if max(abs(first), abs(last)) > 300:
                raise InputError(f"{key}: logspace takes exponents of at most 300, as in logspace(-1,-4,4).")
            return [float(f"{10**power:.15g}") for power in evenly_spaced(first, last, count)]
    return None


def evenly_spaced(first: Fraction, last: Fraction, count: int) -> list[float]:
    """Return `count` values from `first` to `last`, each rounded once."""
    step = (last - first) / max(count - 1, 1)
    start, stride = first.numerator * step.denominator, step.numerator * first.denominator
    whole = first.denominator * step.denominator
    return [(start + stride * index) / whole for index in range(count)]


def _fraction(key: str, text: str) -> Fraction:
    return Fraction(repr(read_number(key, text)))


@dataclass(frozen=True)
class Span:
    """linspace(a,b,k), or with `every_axis` grid(a,b,k), kept short until the dimension and the limit are known."""

    first: Fraction
    last: Fraction
    count: int
    every_axis: bool = False

    @property
    def function(self) -> str:
        return "grid" if self.every_axis else "linspace"

    def size(self, dim: int) -> int:
        return self.count ** min(dim, 64) if self.every_axis else self.count

    def values(self, dim: int) -> list[Any]:
        axis = evenly_spaced(self.first, self.last, self.count)
        return [list(place) for place in itertools.product(axis, repeat=dim)] if self.every_axis else axis


def read_numbers(key: str, typed: Typed) -> Any:
    """Return a number, or a list of them, nested as typed."""
    if isinstance(typed, str):
        if values := read_sequence(key, typed):
            return values
        if len(split_commas(typed)) > 1 and not _DECIMAL_COMMA.fullmatch(typed.strip()):
            raise InputError(f"{key} has several values. For a list put them in brackets: [{typed[:60]}].")
        typed = read_list(key, typed)
    if isinstance(typed, str):
        return _one_number(key, typed)
    if not typed:
        raise InputError(f"{key} is an empty list. Give at least one value, or leave the key out.")
    return [read_numbers(key, item) if isinstance(item, list) else _one_number(key, item) for item in typed]


def _one_number(key: str, text: str) -> int | float:
    if not text.strip():
        raise InputError(f"{key} has no value. Give one, or leave the key out.")
    return read_number(key, text)


def read_observed(key: str, typed: Typed) -> Any:
    """Return the times or places of an `observe` key: numbers, or a Span."""
    if isinstance(typed, str):
        for function in ("linspace", "grid"):
            if arguments := call_arguments(function, typed):
                return Span(*read_span(key, arguments), every_axis=function == "grid" and key == "observe.x")
    return read_numbers(key, typed)


def is_list(text: str) -> bool:
    """Say whether text spells a list, and no formula."""
    return bool(re.match(r"\s*(\[|(range|linspace|logspace)\s*\()", text, re.IGNORECASE))

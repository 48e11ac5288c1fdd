"""${key} stands for another key's value in the same job, and ${resolver:…} for the time or the environment."""

import re
import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import Any

from convstudy.config.values import spelled
from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.study.conf_folder import parts

_REFERENCE = re.compile(r"(\\?)\$\{((?:[^{}]|\{[^{}]*\})*)\}")
_WHOLE = re.compile(r"[\w.]+|[\d.]+e[+-]\d+|\[.*\]")  # what keeps its meaning inside a formula
_LONGEST = 10_000_000  # references can multiply a short file


def referred(key: str, typed: Typed) -> Iterator[str]:
    """Yield the keys that a value refers to."""
    for item in typed if isinstance(typed, list) else ():
        yield from referred(key, item)
    for _, inner in _REFERENCE.findall(typed) if isinstance(typed, str) else ():
        yield from referred(key, inner) if "${" in inner else [_absolute(key, inner.lower())]


def _absolute(key: str, name: str) -> str:
    """In noise.c, ${.decay} is noise.decay and ${..horizon} is horizon."""
    rest = name.strip().lstrip(".")
    dots = len(name.strip()) - len(rest)
    return ".".join([*key.split(".")[:-dots], rest]) if dots else rest


@dataclass(frozen=True)
class Resolver:
    """Resolves one key's value. In `text` a number is not bracketed, and if `lenient` what names no key stays."""

    key: str
    known: Container[str]
    value_of: Callable[[str], Any]
    now: time.struct_time
    trusted: bool
    text: bool
    lenient: bool

    def __call__(self, typed: Typed) -> Typed:
        if isinstance(typed, list):
            return [self(item) for item in typed]
        size = 0

        def replacement(match: re.Match[str]) -> str:
            nonlocal size
            value = self._value(match[2], escaped=bool(match[1]))
            if (size := size + len(value or "")) > _LONGEST:
                raise InputError(f"The references in {self.key} repeat too much. Write the value out.")
            if value is None or match[1]:
                return match[0] if value is None else match[0][1:]
            # With drift=-1, ${drift}^2 must be 1.
            return value if self.text or match[0] == typed.strip() or _WHOLE.fullmatch(value) else f"({value})"

        return _REFERENCE.sub(replacement, typed)

    def _value(self, inner: str, escaped: bool) -> str | None:
        name = _absolute(self.key, inner.lower())
        name = group if (group := name.removesuffix(".name")) in parts() else name
        if self.lenient and (name not in self.known or name == self.key):
            return None
        if escaped:
            return ""
        if name in self.known:
            return spelled(self.value_of(name))
        resolver, colon, arguments = inner.partition(":")
        if not colon:
            raise InputError(f"{self.key} refers to ${{{inner[:60]}}}, which is no key of this study. Check its name.")
        if not self.trusted:
            raise InputError(
                f"{self.key} holds ${{{resolver}:…}}, which is not expanded in a --config file. "
                "Write the value itself, or use --config-dir."
            )
        return self._call(resolver.strip(), str(self(arguments)))

    def _call(self, resolver: str, arguments: str) -> str:
        if resolver == "now":
            return time.strftime(arguments.strip().strip("'\""), self.now)
        if resolver not in ("oc.env", "oc.decode"):  # the others read a config that only Hydra would have
            raise InputError(f"The resolver {resolver} in {self.key} is not supported. Use now, oc.env or a key.")
        if resolver == "oc.decode":
            return arguments.strip().strip("'\"")  # every value is decoded by its key
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        try:
            value = OmegaConf.create({"value": f"${{oc.env:{arguments}}}"}).value
        except OmegaConfBaseException as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.key}: {cause}. Set it, or give a default as in ${{oc.env:NAME,1}}.") from None
        return "null" if value is None else value

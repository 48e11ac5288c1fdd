"""Resolving ${key} and ${resolver:…} in a value.

OmegaConf evaluates the resolvers. We paste each result in ourselves, because OmegaConf adds no brackets: with drift=-1
it would turn ${drift}^2 into -1^2.
"""

import re
import time
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

from convstudy.config.values import spelled
from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.study.conf_folder import parts

_REFERENCE = re.compile(r"(\\?)\$\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}")  # with up to two more inside it
_KEY = re.compile(r"(\$\{\s*(?:oc\.select:\s*)?)((?:hydra:)?[\w./-]+)(?=\s*[\[},])")
_NEEDS_NO_BRACKETS = re.compile(r"[\w.]+|[\d.]+e[+-]\d+|\[.*\]")
_LONGEST = 10_000_000  # references to references multiply, so that a short file could fill the memory


def referred(key: str, value: Typed) -> set[str]:
    """Return the keys that the value of `key` refers to."""
    return {_absolute(key, name) for _, name in _KEY.findall(str(value))}


def _absolute(key: str, name: str) -> str:
    """In noise.c, ${.decay} is noise.decay and ${..horizon} is horizon. ${noise.name} is the key noise."""
    rest = name.lstrip(".").lower().replace("hydra:", "hydra.")
    if dots := len(name) - len(rest):
        rest = ".".join([*key.split(".")[:-dots], rest])
    return group if (group := rest.removesuffix(".name")) in parts() else rest


@dataclass(frozen=True)
class Resolver:
    """Resolves the value of one key. `value_of` gives those of the `known` keys.

    A name or a path gets no brackets. If `lenient`, a ${…} that names no key stays text. `trusted` allows resolvers.
    """

    key: str
    known: Container[str]
    value_of: Callable[[str], Any]
    now: time.struct_time  # one time for all jobs, so that a sweep has one folder
    is_name: bool
    lenient: bool
    trusted: bool

    def __call__(self, typed: Typed) -> Typed:
        if not isinstance(typed, str):
            return [self(item) for item in typed] if isinstance(typed, list) else typed
        text, end = "", 0
        for match in _REFERENCE.finditer(typed):
            text, end = text + typed[end : match.start()] + self._replacement(match), match.end()
            if len(text) > _LONGEST:
                raise InputError(f"The references in {self.key} repeat too much. Write the value out.")
        return text + typed[end:]

    def _replacement(self, match: re.Match[str]) -> str:
        name = _absolute(self.key, match[2].strip())
        if self.lenient and (name not in self.known or name == self.key):
            return match[0]
        if match[1]:  # \${key} is the text itself
            return match[0][1:]
        value = spelled(self.value_of(name) if name in self.known else self._evaluated(match[0]))
        is_whole = self.is_name or match[0] == match.string.strip()
        return value if is_whole or _NEEDS_NO_BRACKETS.fullmatch(value) else f"({value})"

    def _evaluated(self, reference: str) -> Any:
        """Evaluate a resolver or an item of a list, in a config of the keys that it names."""
        if not self.trusted and not re.fullmatch(r"\$\{[\w.\s\[\]-]+\}", reference):
            raise InputError(
                f"{self.key} holds {reference[:60]}, which is not expanded in a --config file. "
                "Write the value itself, or use --config-dir."
            )
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        # OmegaConf nests at dots, but here `noise` has a value as well as keys such as noise.c. So dots become slashes.
        names = [name for name in referred(self.key, reference) if name in self.known]
        config = {name.replace(".", "/"): _as_literal(self.value_of(name)) for name in names}
        text = _KEY.sub(lambda match: match[1] + _absolute(self.key, match[2]).replace(".", "/"), reference)
        text = re.sub(r"\$\{now:([^{}]*)\}", lambda match: time.strftime(match[1].strip(" '\""), self.now), text)
        try:
            resolved: Any = OmegaConf.to_container(OmegaConf.create(config | {"=": text}), resolve=True)
        except OmegaConfBaseException as error:
            cause = "It is no key of this study" if "Interpolation key" in str(error) else str(error).splitlines()[0]
            raise InputError(f"{self.key} refers to {reference[:60]}. {cause}.") from None
        return resolved["="]


def _as_literal(value: Any) -> Any:
    """A name may hold ${…} as text, which OmegaConf must not evaluate."""
    if isinstance(value, list | tuple):
        return [_as_literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", spelled(value))

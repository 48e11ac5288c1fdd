"""The config keys, derived from the classes that take them.

Each argument of `Study`, or of a part such as a noise, is a key. Its annotation says how a typed value is read, its
default is the key's default, and its docstring entry is the key's help. A dataclass field's metadata can add:

key       the key's name, if it is not the field's
verbatim  the value is a name or a path, which is never split or changed
spans     the value may be linspace(…) or grid(…)
several   the value may be a list of formulas
at_least  the value is a whole number from this one on
unset     more words that stand for the default, besides auto, none and null
words     those of auto, none and null that are ordinary values of this key
"""

import dataclasses
import difflib
import functools
import inspect
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.study.conf_folder import parts

REQUIRED = inspect.Parameter.empty
LISTS = {list, tuple, Sequence, Iterable, np.ndarray}


@dataclasses.dataclass(frozen=True)
class Key:
    """One key. `path` leads to its value by attributes, and `built_in` tells it from a key of a user's class."""

    name: str
    annotation: Any
    default: Any
    help: str = ""
    path: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    built_in: bool = True

    @functools.cached_property
    def kinds(self) -> set[Any]:
        """The types that a value may have, such as {float, Sequence}. None is not among them."""
        return {typing.get_origin(member) or member for member in _members(self.annotation)} - {type(None)}

    @functools.cached_property
    def items(self) -> set[Any]:
        """The types of the items, if a value may be a list."""
        lists = [member for member in _members(self.annotation) if typing.get_origin(member) in LISTS]
        return {kind for member in lists for item in typing.get_args(member) for kind in _members(item)} - {...}

    def value_in(self, holder: Any) -> Any:
        """Its value in the object that has the key, or None. A kernel is given without the equation's correlation."""
        value = functools.reduce(lambda outer, name: getattr(outer, name, None), self.path, holder)
        return value.uncorrelated if isinstance(value, Kernel) else value

    @property
    def takes_none(self) -> bool:
        return self.default is None or type(None) in _members(self.annotation)

    @property
    def is_section(self) -> bool:
        """Whether the value is a dataclass whose fields are keys themselves, as `levels` is."""
        return self.built_in and self.name not in parts() and dataclasses.is_dataclass(self.annotation)


def _members(annotation: Any) -> list[Any]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType, typing.Annotated):
        return [kind for each in arguments[: 1 if origin is typing.Annotated else None] for kind in _members(each)]
    return [type(value) for value in arguments] if origin is typing.Literal else [annotation]


@functools.lru_cache(maxsize=256)
def fields_of(maker: Callable[..., Any], section: str = "") -> list[Key]:
    """Return a key for each argument of a class or function, under `section`."""
    fields = {each.name: each for each in dataclasses.fields(maker)} if dataclasses.is_dataclass(maker) else {}
    helps, built_in, keys = _helps(maker), maker.__module__.startswith("convstudy."), []
    for name, parameter in inspect.signature(maker).parameters.items():
        field = fields.get(name, dataclasses.field())
        default = parameter.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        key = f"{section}.{field.metadata.get('key', name.lower())}".strip(".")
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            annotation = _annotation(maker, parameter)
            keys.append(Key(key, annotation, default, helps.get(name, ""), (name,), field.metadata, built_in))
    return keys


def _annotation(maker: Any, parameter: inspect.Parameter) -> Any:
    """Return a parameter's annotation. One that is a string is evaluated in the module that wrote it."""
    owners = (each for each in getattr(maker, "__mro__", ()) if parameter.name in inspect.get_annotations(each))
    module = inspect.getmodule(next(owners, maker))
    if not isinstance(parameter.annotation, str) or module is None:
        return parameter.annotation
    try:
        alone = types.SimpleNamespace(__annotations__={"it": parameter.annotation})
        return typing.get_type_hints(alone, vars(module))["it"]
    except NameError:  # a name that is imported only for type checkers
        return Any


def _helps(maker: Any) -> dict[str, str]:
    """Return the entries `name : type` of the NumPy-style docstrings of a class and its parents."""
    text = "\n".join(inspect.cleandoc(each.__doc__ or "") for each in reversed(getattr(maker, "__mro__", [maker])))
    entries = re.findall(r"(?m)^(\w+(?:, \w+)*) :.*\n((?: .*\n?)+)", text)
    return {name: " ".join(about.split()) for names, about in entries for name in names.split(", ")}


def keys_of(maker: Callable[..., Any], section: str = "") -> dict[str, Key]:
    """Return the keys of a class, with those of the dataclasses that it holds. A part, such as noise, is one key."""
    keys = {}
    for key in fields_of(maker, section):
        for inner in keys_of(key.annotation, key.name).values() if key.is_section else ():
            metadata = {**key.metadata, **inner.metadata}
            keys[inner.name] = dataclasses.replace(inner, path=key.path + inner.path, metadata=metadata)
        keys |= {} if key.is_section else {key.name: key}
    return keys


def part_keys(maker: Callable[..., Any], group: str) -> dict[str, Key]:
    """Return the keys of a noise, kernel or other part. A kernel's `dim` is the key `dim`."""
    keys = {key.name: key for key in fields_of(maker, group) if key.path != ("name",)}
    if dim := keys.pop(f"{group}.dim", None):
        keys["dim"] = dataclasses.replace(DIM, path=dim.path, default=1 if dim.default is REQUIRED else dim.default)
    return keys


def arguments_for(keys: Iterable[Key], value_of: Callable[[Key], Any]) -> dict[str, Any]:
    """Return the keyword arguments for these keys. A section, such as `levels`, is built from the keys inside it."""
    return {
        key.path[0]: key.annotation(**arguments_for(fields_of(key.annotation, key.name), value_of))
        if key.is_section
        else value_of(key)
        for key in keys
    }


def suggestion(key: str, known: Sequence[str]) -> str:
    """Return a sentence with the known keys that a mistyped one may stand for."""
    meant = (
        [other for other in known if other.endswith(f".{key}") or other.startswith(f"{key}.")]
        or difflib.get_close_matches(key, known, n=1, cutoff=0.7)
        or [other for other in known if other.startswith(f"{key.partition('.')[0]}.")]
    )
    return f"Did you mean {' or '.join(dict.fromkeys(meant))}?" if meant else "`convstudy --help` lists the keys."


DIM = Key("dim", int, 1, "The dimension d of space; 0 for none.", ("equation", "dim"), {"at_least": 0})

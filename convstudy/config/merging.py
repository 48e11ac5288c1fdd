"""The keys of one job: its layers laid over each other, and each value read as its key requires."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from convstudy.config import hydra_keys
from convstudy.config.arguments import Request
from convstudy.config.catalogue import is_group, is_verbatim, mapping_of, plain_keys, target_keys
from convstudy.config.defaults_list import compose
from convstudy.config.layers import Layer, composed_layer, config_layer, typed_layer
from convstudy.config.references import Resolver
from convstudy.config.values import read_literal, read_option, read_value
from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.study.conf_folder import parts
from convstudy.study.schema import REQUIRED

_DEEPEST_REFERENCE = 50


@dataclass(frozen=True)
class Entry:
    """A value, with the layer that gave it and the entry that it overrides."""

    typed: Typed
    layer: Layer
    below: "Entry | None" = None

    def is_missing(self, key: str) -> bool:
        """Whether it is Hydra's ???, which outside Hydra's own files can also be a name."""
        return self.typed == "???" and not (is_verbatim(key) and self.layer.source in ("typed", "file"))


class Sources:
    """The layers of a request. Which files are among them depends on the options that a job chooses."""

    def __init__(self, request: Request) -> None:
        self.request, self.conf, self.now = request, request.conf, time.localtime()
        self.typed, self.file = typed_layer(request), config_layer(request)
        self._layers: dict[tuple[str, str], Layer] = {}

    def layers(self, chosen: dict[str, Typed]) -> list[Layer]:
        """Return the layers, lowest first, with these values of swept keys. A group not among them has its first."""
        choices = self._choices([self.file, self.typed], chosen)
        layers, options, overridden = self._composed(choices)
        # A plain config file chooses a part among its keys, where Hydra does not look.
        if plain := {group: name for group, name in self._choices(layers, chosen).items() if group not in choices}:
            for group in overridden & plain.keys():
                if options[group] != plain[group] and not any(group in layer.swept for layer in layers):
                    raise InputError(
                        f"{group} is {plain[group]} among a file's keys and {options[group]} in a defaults list. "
                        f"Choose it in defaults lists only, as in `- override /{group}: {plain[group]}`."
                    )
            layers, options, _ = self._composed(plain | choices)
        layers += [self.file, self.typed]
        named = {group for layer in layers for group in (*layer.fixed, *layer.swept, *layer.listed)}
        final: dict[str, Typed] = {
            group: options[group] for group in parts() if group in named or options[group] != parts()[group]
        }
        if hydra_keys.LAUNCHER in options and hydra_keys.LAUNCHER not in {*named, *self.typed.deleted}:
            final[hydra_keys.LAUNCHER] = options[hydra_keys.LAUNCHER]
        return [*layers, Layer("own", fixed=final | {"experiment": options.get("experiment", "none")})]

    def notes(self) -> list[str]:
        """Say what in the files that have been read has no effect."""
        notes = [note for layer in (*self._layers.values(), self.file) for note in layer.notes]
        for file in self.conf.own.rglob("*.yml") if self.conf.own else ():
            notes.append(f"{file} is not read. As in Hydra, a config's name must end in .yaml.")
        if self.conf.own and not any(layer.source == "own" for layer in self._layers.values()):
            notes.append(f"No file of {self.conf.own} is used. Name one config.yaml, or choose it with --config-name.")
        return notes

    def _choices(self, layers: list[Layer], chosen: dict[str, Typed]) -> dict[str, str]:
        choices = {}
        for layer in layers:
            for group, option in layer.deleted.items():
                if group in parts():
                    choices[group] = read_option(self.conf, group, "none", deleting=True)
                elif is_group(self.conf, group) and choices.pop(group, None) != option:
                    choices[f"~{group}" if option else group] = option
            for group, typed in (layer.fixed | {key: chosen.get(key, v[0]) for key, v in layer.swept.items()}).items():
                if is_group(self.conf, group):
                    try:
                        choices[group] = read_option(self.conf, group, typed)
                    except InputError as error:
                        raise InputError(f"{layer.place(group)}{error}") from None
        return choices

    def _composed(self, choices: dict[str, str]) -> tuple[list[Layer], dict[str, str], frozenset[str]]:
        found = compose(self.conf, self.request.flags.get("--config-name", "config"), tuple(choices.items()))
        for file in found.files:
            self._layers[file] = self._layers.get(file) or composed_layer(self.request, *file)
        return [self._layers[file] for file in found.files], found.options, found.overridden


def merge(layers: list[Layer], chosen: dict[str, Typed], sources: Sources) -> dict[str, Entry]:
    """Return each key's entry in the highest layer that has one."""
    merged: dict[str, Entry] = {}
    for layer in layers:
        keys = layer.listed | layer.fixed | {key: chosen[key] for key in layer.swept if key in chosen}
        keys = {
            key: typed for key, typed in keys.items() if key not in merged or not Entry(typed, layer).is_missing(key)
        }
        for key in list(_deleted(merged, layer, sources)):
            merged.pop(key, None)
        for key in _followers(merged, keys, sources):
            below = merged.pop(key).below
            while below and _may_follow(below):
                below = below.below
            merged |= {key: below} if below else {}
        merged |= {key: Entry(typed, layer, merged.pop(key, None)) for key, typed in keys.items()}
    return merged


def _deleted(lower: dict[str, Entry], layer: Layer, sources: Sources) -> Iterator[str]:
    for name, value in layer.deleted.items():
        is_other = name not in lower or read_literal(name, lower[name].typed) != read_literal(name, value)
        is_file = name not in parts() and is_group(sources.conf, name)  # Hydra leaves it out
        if value and is_other and not is_file:
            raise InputError(f"~{name}={value} deletes nothing, since no file gives it that value. Write ~{name}.")
        yield from (key for key in lower if key == name or (key.startswith(f"{name}.") and not is_file))


def _may_follow(entry: Entry) -> bool:
    """In a --config-dir every key stays until it is overridden, as in Hydra."""
    return entry.layer.source != "own" and not entry.layer.part


def _followers(lower: dict[str, Entry], overrides: dict[str, Typed], sources: Sources) -> set[str]:
    """Return the keys that go with an overridden one: a replaced option's, and those that restate what it implied."""
    typed = {key: entry.typed for key, entry in lower.items() if _may_follow(entry)}
    implied: dict[str, list[Typed]] = {"free_term": ["1", "1.0"]} if "initial" in overrides else {}
    for key in overrides.keys() & typed.keys():
        if key == "horizon":
            implied["observe.t"] = [typed[key], [typed[key]]]
        elif key.startswith("levels."):
            implied[key.replace("levels.", "reference.")] = [typed[key]]
        elif key in parts() and len({read_option(sources.conf, key, it) for it in (typed[key], overrides[key])}) > 1:
            implied |= {other: [typed[other]] for other in typed if other.startswith(f"{key}.")}
    return {key for key, values in implied.items() if typed.get(key) in values}


@dataclass
class Reading:
    """Reads the merged keys of one job. `keys` is the schema with the chosen parts, and `used` was referred to."""

    merged: dict[str, Entry]
    sources: Sources
    used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._texts: dict[str, Typed] = {}
        self._open: list[str] = []
        self.options = parts() | {group: str(self.merged[group].typed) for group in parts() if group in self.merged}
        self.keys, self.targets = dict(plain_keys()), {}
        for group in parts():
            entry = self.merged.get(name := f"{group}._target_")
            if entry and entry.layer.source != "typed":
                if not entry.layer.part and group in self.merged:
                    raise InputError(
                        f"{entry.layer.place(name)}{name} would take the place of {group}={self.options[group]}. "
                        f"Move it into a file of its own in {group}/."
                    )
                self.targets[name] = entry.typed
                self.keys |= self.at(name, target_keys, self.sources.conf, group, entry.typed)

    def at(self, key: str, function: Any, *arguments: Any) -> Any:
        """Call a function, and put the key's place before a refusal."""
        try:
            return function(*arguments)
        except InputError as error:
            place = self.merged[key].layer.place(key) if key in self.merged else ""
            raise InputError(str(error) if ", line " in str(error) else f"{place}{error}") from None

    def value(self, key: str) -> Any:
        """Return a key's value: the given one, or else its default."""
        if key not in self._values:
            if key in self._open or len(self._open) > _DEEPEST_REFERENCE:
                raise InputError(f"{key} refers to itself, by way of {', '.join(self._open[-5:])}. Give one a value.")
            self._open.append(key)
            self._values[key] = self.at(key, self._value, key)
            self._open.pop()
        return self._values[key]

    def _value(self, key: str) -> Any:
        if key in self.options:
            return self.options[key]
        entry = self.merged.get(key)
        if entry is None and self.keys[key].default is not REQUIRED:
            return self.keys[key].default
        if entry is None or entry.is_missing(key):
            raise InputError(f"{key} has no default, and must be given. Add {key}=VALUE.")
        return self.read(key, entry)

    def read(self, key: str, entry: Entry) -> Any:
        """Return the value of an entry, with its references resolved."""
        typed, source = entry.typed, entry.layer.source
        if mapping_of(key):
            pairs = (str(item).partition(":") for item in typed)
            return (self.read(key, entry.below) if entry.below else {}) | {name.lower(): it for name, _, it in pairs}
        if "${" in str(typed):
            is_text, known = is_verbatim(key), {*self.keys, *self.merged, *self.options}
            # What a launcher's key leaves unresolved is Hydra's to resolve.
            is_strict = key in hydra_keys.FOLDER_KEYS or (source == "own" and not hydra_keys.is_launchers(key))
            rules = {"trusted": source != "file", "text": is_text, "lenient": is_text and not is_strict}
            typed = Resolver(key, known, self._referred, self.sources.now, **rules)(typed)
        if key in self.keys:
            return read_value(self.keys[key], typed)
        below, spelling = entry.below, entry.layer.spellings.get(key, key)
        if below and (other := below.layer.spellings.get(key, spelling)) != spelling:
            raise InputError(f"{spelling} and {other} differ only in case or dashes, which keys ignore. Rename one.")
        self._texts[key] = typed
        return typed if hydra_keys.is_hydras(key) else read_literal(key, typed)

    def _referred(self, key: str) -> Any:
        """A key of the user's is put in as it was written: as a number, 05 would lose its 0."""
        self.used.add(key)
        value = self.value(key)
        return text if isinstance(text := self._texts.get(key), str) else value

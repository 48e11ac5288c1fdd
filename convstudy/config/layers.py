"""A layer is the keys from one source. Hydra's files lie under a --config file, which lies under the typed keys."""

import fnmatch
import re
from dataclasses import dataclass, field
from pathlib import Path

from convstudy.config import hydra_keys
from convstudy.config.arguments import Request
from convstudy.config.catalogue import is_group, is_section, is_verbatim, mapping_of, plain_keys, standard_key
from convstudy.config.values import is_text, read_value
from convstudy.formulas.numerals import (
    Typed,
    call_arguments,
    read_sequence,
    refuse_decimal_commas,
    split_commas,
    unquote,
)
from convstudy.refusal import InputError, choice
from convstudy.storage.text_files import Line
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.schema import LISTS
from convstudy.study.sweep.folder import MOST_JOBS

_PARAMS = "hydra.sweeper.params."


@dataclass(frozen=True, eq=False)
class Layer:
    """Keys with one value each, and keys with the values that a sweep goes through, all still as text.

    `source` is "typed", "file" for --config, "ready" for conf/, or "own" for --config-dir.
    """

    source: str
    part: str = ""  # the group, if this is the file of a part's option
    folder: Path | None = None  # where its file lies
    fixed: dict[str, Typed] = field(default_factory=dict)
    swept: dict[str, list[Typed]] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)  # "FILE, line N: " of each key that comes from a file
    deleted: dict[str, str] = field(default_factory=dict)  # of ~key=value, the value
    listed: dict[str, Typed] = field(default_factory=dict)  # the options that a ready experiment overrides
    spellings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def place(self, key: str) -> str:
        """Return what to put before a refusal of this key."""
        return self.places.get(_PARAMS + key if key in self.swept else key) or self.places.get(key, "")


def typed_layer(request: Request) -> Layer:
    """Return the typed keys. Of a key typed twice the last counts."""
    layer, conf = Layer("typed"), request.conf
    for name, text in request.pairs:
        key = standard_key(conf, name.removeprefix("~"))
        hydra_keys.check_key(key)
        if mapping_of(key) and not name.startswith("~"):
            _take_entries(layer, key, unquote(text))
            continue
        layer.spellings[key] = name
        for keys in (layer.fixed, layer.swept):
            keys.pop(key, None)
        if name.startswith("~"):
            layer.deleted[key] = unquote(text)
        elif is_verbatim(key) or key == hydra_keys.LAUNCHER:
            layer.fixed[key] = unquote(text) if key in ("name", *hydra_keys.FOLDER_KEYS) else text
        elif request.multirun and (values := _sweep_values(conf, key, text)):
            layer.swept[key] = values
        elif len(split_commas(text)) > 1:
            raise InputError(_several_values(key, text))
        else:
            layer.fixed[key] = unquote(text)
    return layer


def _several_values(key: str, text: str) -> str:
    listed = key in plain_keys() and (plain_keys()[key].kinds & LISTS or "spans" in plain_keys()[key].metadata)
    as_list = f"For a list write {key}=[{text}]. " if listed else ""
    decimal = " A decimal mark is a point." if text.replace(",", "", 1).lstrip("-").isdigit() else ""
    return f"{key}={text} has several values. {as_list}For a sweep write -m {key}={text}.{decimal}"


def _take_entries(layer: Layer, key: str, value: Typed) -> None:
    """Add entries to a mapping, which is kept as a list of "name:value". It may come whole, as {a: 1, b: 2}."""
    mapping = mapping_of(key) or key
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be a mapping of names to single values, as in {mapping}='{{t: time, z: size}}'.")
    if key == mapping and value.lower() in ("auto", "none", "null"):
        layer.deleted[key] = ""
        return
    items = split_commas(value.removeprefix("{").removesuffix("}")) if key == mapping else []
    entries = [re.split("[:=]", item, maxsplit=1) for item in items] or [[key.removeprefix(f"{mapping}."), value]]
    if any(len(entry) != 2 or not all(map(str.strip, entry)) for entry in entries):
        raise InputError(f"{key} must be a mapping, as in {key}='{{t: time, z: size}}', got {value[:60]}.")
    if len({name.strip() for name, _ in entries}) < len(entries):
        raise InputError(f"{key} has a name twice: {value[:60]}. Keep one.")
    layer.fixed[mapping] = [*layer.fixed.get(mapping, []), *(f"{unquote(name)}:{unquote(it)}" for name, it in entries)]


def config_layer(request: Request) -> Layer:
    """Return the keys of the --config file."""
    lines = request.conf.read(request.config) if request.config else []
    if request.config and not lines:
        raise InputError(f"{request.config} holds no keys. Write one `key: value` a line, as in `samples: 500`.")
    return _filled(Layer("file", folder=request.config.parent if request.config else None), lines, "", request)


def composed_layer(request: Request, name: str, package: str) -> Layer:
    """Return the keys of a file that Hydra has chosen, under its package."""
    conf, group = request.conf, name.partition("/")[0]
    file, part = conf.file(name), group if group in parts() and "/" in name else ""
    layer = Layer("own", part, file.parent) if file and file != Conf().file(name) else Layer("ready", part)
    # An experiment without `# @package _global_` is a plain config file.
    is_global = not package or (package.partition(".")[0] == group == "experiment")
    return _filled(layer, conf.read(name), "" if is_global else f"{package}.", request)


def _filled(layer: Layer, lines: list[Line], prefix: str, request: Request) -> Layer:
    for line in lines:
        try:
            if line.key in ("defaults", "sweep", "hydra") and line.is_empty:
                continue
            if line.key == "defaults":
                _take_defaults(layer, line)
            else:
                _take(layer, line, prefix + line.key, request)
        except InputError as error:
            raise InputError(f"{line.place}: {error}") from None
    return layer


def _take(layer: Layer, line: Line, name: str, request: Request) -> None:
    """Add a key. Those under `sweep` or hydra.sweeper.params list a sweep's values."""
    conf, value = request.conf, line.value
    sweep = next((start for start in ("sweep.", _PARAMS) if name.lower().startswith(start)), "")
    spelling = name[len(sweep) :].lstrip("+")
    key = standard_key(conf, spelling)
    if line.is_empty and not sweep and is_section(key) and (key not in parts() or value == ""):
        return  # a section whose keys are all commented out
    _check_source(layer, key, bool(sweep), conf)
    if layer.source == "file" and key == "scheduler" and (sweep or (value and read_value(plain_keys()[key], value))):
        raise InputError(
            "scheduler is not read from a file given with --config, since a Dask cluster is trusted like code. "
            "Remove it there and type scheduler=ADDRESS, or use --config-dir."
        )
    if mapping := mapping_of(key):
        layer.places.setdefault(mapping, f"{line.place}: ")
        _take_entries(layer, key, value)
        return
    layer.spellings[key] = spelling
    for items in line.lists if not hydra_keys.is_hydras(key) else ():
        refuse_decimal_commas(key, items)
    # In Hydra's form a key may have both a value and, for -m, a sweep.
    if (written := f"{_PARAMS}{key}" if sweep == _PARAMS else key) in layer.places:
        raise InputError(f"{key} is given twice, first in {layer.places[written][:-2]}. Keep one.")
    layer.places[written] = f"{line.place}: "
    # A ready sweep is one without -m, and leaves the typed keys to mean what they do in a single study.
    if sweep == _PARAMS and not request.multirun and layer.source != "ready":
        layer.notes.append(f"{line.place}: hydra.sweeper.params sweeps {key} only with -m or hydra.mode=MULTIRUN.")
    elif sweep:
        values = _sweep_values(conf, key, value) if isinstance(value, str) else None if sweep == _PARAMS else value
        if values == []:
            raise InputError(f"sweep.{key} is an empty list. Give at least one value.")
        layer.swept[key] = values or [value]
    elif key != "hydra.mode" or layer.source != "ready":
        layer.fixed[key] = "null" if value == "" and key in plain_keys() and is_text(plain_keys()[key]) else value


def _check_source(layer: Layer, key: str, is_swept: bool, conf: Conf) -> None:
    """Refuse a key that this kind of file cannot set."""
    if key.endswith(".repeatable"):
        raise InputError(
            f"{key.removesuffix('.repeatable')} was given as a Python object, so this file cannot repeat the run. "
            "Run the script or the command again, or replace that entry."
        )
    if layer.source == "file" and (key.endswith("_target_") or hydra_keys.is_launchers(key)):
        raise InputError(
            f"{key} is not read from a file given with --config. Choose parts by name, as in `noise: gamma`, "
            "and give a launcher on the command line, or use --config-dir."
        )
    hydra_keys.check_key(key)
    if is_swept and (layer.part or hydra_keys.is_hydras(key)):
        raise InputError(f"{key} cannot be swept here. Sweep a study's keys, in an experiment or on the command line.")
    if key == layer.part:
        raise InputError(f"An option has the name of its file. To extend another {key}, write `defaults: [NAME]`.")
    if layer.source != "file" and not is_swept and key not in parts() and is_group(conf, key):
        raise InputError(f"{key} is a group. Choose its option in the defaults list, as in `- {key}: NAME`.")


def _take_defaults(layer: Layer, line: Line) -> None:
    """Note the parts that a defaults list names. Hydra does not read that of a --config file, which can do no more."""
    for item in line.value if isinstance(line.value, list) else [line.value]:
        group, _, option = str(item).removeprefix("override ").lstrip("/").partition(": ")
        if group in parts() and (layer.source == "file" or (layer.source == "ready" and "override" in item)):
            (layer.fixed if layer.source == "file" else layer.listed)[group] = option
            layer.places[group] = f"{line.place}: "
        elif layer.source == "file" and item != "_self_":
            raise InputError(
                f"defaults can only choose parts in a --config file, as in `- noise: gamma`, got {str(item)[:60]}. "
                "To include other files, use --config-dir and --config-name."
            )


def _sweep_values(conf: Conf, key: str, text: str) -> list[Typed] | None:
    """Return the values of a,b,c, of a sequence, or of Hydra's choice(…) and glob(…); None if `text` is one value."""
    # linspace gives the observed points of one study, and in a sweep too.
    spans = key in plain_keys() and "spans" in plain_keys()[key].metadata
    if (not spans or call_arguments("range", text)) and (values := read_sequence(key, text, MOST_JOBS)):
        return [repr(value) for value in values]
    if (arguments := call_arguments("glob", text)) and is_group(conf, key):
        patterns: dict[str, list[str]] = {"include": [], "exclude": []}
        for argument in arguments:
            kind, _, listed = argument.rpartition("=")
            kind = choice(f"An argument of {key}=glob(…)", kind or "include", patterns)
            patterns[kind] += map(unquote, listed.strip().removeprefix("[").removesuffix("]").split(","))
        include, exclude = (
            [name for each in it for name in fnmatch.filter(conf.options(key), each)] for it in patterns.values()
        )
        names: list[Typed] = [name for name in include if name not in exclude]
        if not names:
            raise InputError(f"{key}={text} matches none of {', '.join(conf.options(key))}.")
        return names
    chosen = call_arguments("choice", text) if len(split_commas(text)) == 1 else None
    items = chosen or split_commas(text)
    if len(items) == 1 and not chosen:
        return None
    if "[" not in text and "(" not in text:
        refuse_decimal_commas(key, text)
    return [unquote(item) for item in items]

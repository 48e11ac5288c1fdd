"""The settings of each job of a command: its layers merged, its references resolved and its values read."""

import functools
import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from convstudy.config import hydra_keys, references
from convstudy.config.arguments import Request
from convstudy.config.catalogue import COLUMNS, is_group, is_verbatim, plain_keys, refusal_of, target_keys
from convstudy.config.layers import Layer, Layers, located
from convstudy.config.values import label, read_literal, read_value
from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.storage.text_files import Assignment
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.schema import REQUIRED, Key
from convstudy.study.sweep.jobs import MOST_JOBS, TOO_MANY_JOBS, Combination, distinct

_DEEPEST_REFERENCE = 50


@dataclass(frozen=True, kw_only=True)
class Settings(Combination):
    """One job of a command.

    `values` has the keys that were given, and `makers` the class of each part. `given` says where and how each key was
    written, and `hydra` has the values of Hydra's keys.
    """

    makers: dict[str, Any] = field(repr=False)
    given: Layer = field(compare=False, repr=False)
    hydra: dict[str, Typed] = field(compare=False, repr=False)

    @functools.cached_property
    def keys(self) -> dict[str, Key]:
        """The keys that the job takes, which depend on its parts."""
        return _keys(self.makers)

    @property
    def config(self) -> dict[str, Any]:
        """Every dotted key with its value. None stands for `auto`."""
        return {name: key.default for name, key in self.keys.items()} | self.values

    def folder_of(self, key: str) -> Path | None:
        """Return the folder of the file that gives a key, or None if it is typed."""
        return file.parent if (file := self.given[key].file) else None


@dataclass(frozen=True)
class Expansion:
    """The jobs of a command, of which there is one without a sweep. `launcher` has its keys as Hydra's overrides."""

    jobs: list[Settings]
    is_sweep: bool
    typed: list[str]
    launcher: dict[str, str]
    notes: list[str]

    @property
    def out(self) -> str | None:
        return self.jobs[0].values.get("out")


def expand(request: Request) -> Expansion:
    """Return the settings of every job of a command."""
    layers, jobs, now = Layers(request), list[Settings](), time.localtime()
    for groups, axes in _grids(layers, {}):
        if len(jobs) + math.prod(map(len, axes.values())) > MOST_JOBS:
            raise InputError(TOO_MANY_JOBS)
        jobs += _jobs(layers, groups, axes, now)
    is_sweep = layers.multirun or any(each.swept for job in jobs for each in job.given.values())
    for key, each in layers.typed.items():  # a file may say how a sweep would run, but a typed key must have an effect
        if not is_sweep and (hydra_keys.is_launchers(key) or key == "hydra.sweep.dir"):
            raise InputError(f"{key} has no effect on a single study. Add -m for a sweep.")
        if is_sweep and (key == "hydra.run.dir" or (key, each.value.lower()) == ("hydra.mode", "run")):
            raise InputError(f"{key}={each.value} has no effect on a sweep, whose folder is hydra.sweep.dir or out.")
    jobs = list({repr(job.labels): replace(job, values=job.values | _folder(job, is_sweep)) for job in jobs}.values())
    if any(job.values.get("out") != jobs[0].values.get("out") or "out" in job.labels for job in jobs):
        raise InputError("out cannot be swept. A sweep has one folder, with a folder inside for each job.")
    launchers = [_launcher(job) if is_sweep else {} for job in jobs]
    if any(launcher != launchers[0] for launcher in launchers):
        raise InputError("The jobs of a sweep share one launcher, but its keys differ among them. Give each one value.")
    typed = [COLUMNS if key.startswith(f"{COLUMNS}.") else key for key in layers.typed]
    return Expansion(jobs, is_sweep, typed, launchers[0], [*dict.fromkeys(layers.notes), *_unused_files(request.conf)])


def _grids(layers: Layers, groups: dict[str, Typed]) -> Iterator[tuple[dict[str, Typed], dict[str, list[Typed]]]]:
    """Yield each choice of the swept experiments and user's groups, with the keys that are swept under it.

    These groups come first, because an option's file may hold a sweep of its own.
    """
    axes = {key: each.swept for key, each in layers.merged(groups)[0].items() if each.swept and key not in groups}
    outer = [key for key in axes if key not in parts() and is_group(layers.conf, key)]
    if not outer:
        yield groups, axes
        return
    group = "experiment" if "experiment" in outer else outer[0]
    for option in axes[group]:
        yield from _grids(layers, groups | {group: option})


def _jobs(
    layers: Layers, groups: dict[str, Typed], axes: dict[str, list[Typed]], now: time.struct_time
) -> list[Settings]:
    """Return the distinct jobs among all combinations of the swept values."""
    jobs, merges = [], {}
    for combination in itertools.product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        choices = groups | {group: chosen[group] for group in parts() if group in chosen}
        if repr(choices) not in merges:
            merges[repr(choices)] = layers.merged(choices)
        merged, options = merges[repr(choices)]
        given = merged | {key: replace(merged[key], value=value) for key, value in chosen.items()}
        jobs.append(_Reader(layers, given, options, now).settings([*groups, *axes]))
    _refuse_unknown(layers, jobs)
    jobs = distinct(jobs)
    for key in _referred(jobs[0].given.values()) & axes.keys():
        if key in jobs[0].values and key not in jobs[0].labels and key.startswith("levels."):
            raise InputError(f"The swept values of {key} make one study, so ${{{key}}} has none. Write {key}=[…].")
    return jobs


def _keys(makers: dict[str, Any]) -> dict[str, Key]:
    return plain_keys() | {name: key for group in makers for name, key in target_keys(makers[group], group).items()}


class _Reader:
    """Reads the values of one combination of keys. Each is read when it is asked for, as it may refer to others."""

    def __init__(self, layers: Layers, given: Layer, options: dict[str, str], now: time.struct_time) -> None:
        self.layers, self.given, self.options, self.now = layers, given, {"experiment": "none"} | options, now
        self.makers = {}
        for group in parts():
            if (target := given.get(f"{group}._target_")) and target.file:
                with located(target):
                    if group not in target.file.parts and (group in given or options[group] != parts()[group]):
                        raise InputError(f"{target.key} would take the place of {group}={options[group]}. Keep one.")
                    self.makers[group] = layers.conf.target(target.value)
                    target_keys(self.makers[group], group)  # checks the class while its file can be named
        self.keys, self._open = _keys(self.makers), list[str]()
        self._values: dict[str, Any] = {"hydra.job.name": "convstudy", "hydra.runtime.cwd": str(Path.cwd())}
        self._values |= self.options | {f"hydra.runtime.choices.{group}": it for group, it in self.options.items()}

    def settings(self, swept: list[str]) -> Settings:
        """Read every given key, and label the job by those that are swept."""
        required = [name for name, key in self.keys.items() if key.default is REQUIRED]
        chosen = [group for group in parts() if group in self.given or self.options[group] != parts()[group]]
        names = ["experiment", *chosen, *(name for name in self.given if name in self.keys), *required]
        values = {name: self.value(name) for name in names}
        for name, each in self.given.items():
            if name.startswith(f"{COLUMNS}."):
                values.setdefault(COLUMNS, {})[name.removeprefix(f"{COLUMNS}.")] = str(each.value)
        hydra = {name: self.value(name) for name in self.given if hydra_keys.is_hydras(name)}
        labels = {}
        for name in swept:
            if is_group(self.layers.conf, name):
                labels[name] = self.options.get(name, "none")
            elif name in values:
                labels[name] = label(name, values[name])
            elif name in self._values:  # under its bare name, a user's key such as t would look like a table's column
                labels[f"own.{name}"] = label(name, read_literal(name, self._values[name]))
        level_key = getattr(self.makers.get("scheme"), "key", "")
        return Settings(values, labels, level_key, makers=self.makers, given=self.given, hydra=hydra)

    def value(self, name: str) -> Any:
        """Return a key's value. One of the user's own stays text, since as a number 05 would lose its 0."""
        if name in self._values:
            return self._values[name]
        each = self.given.get(name)
        if each is None and self.keys[name].default is not REQUIRED:
            return self.keys[name].default
        if name in self._open or len(self._open) > _DEEPEST_REFERENCE:
            raise InputError(f"{name} refers to itself, by way of {', '.join(self._open[-5:])}. Give one a value.")
        if each is None or (each.value == "???" and (self._is_composed(each) or not is_verbatim(name))):  # Hydra's mark
            raise InputError(f"{name} has no default, and must be given. Add {name}=VALUE.")
        self._open.append(name)
        with located(each):
            text = self._resolved(each) if "${" in str(each.value) else each.value
            self._values[name] = read_value(self.keys[name], text) if name in self.keys else text
        self._open.pop()
        return self._values[name]

    def _is_composed(self, each: Assignment) -> bool:
        return each.file not in (None, self.layers.request.config)

    def _resolved(self, each: Assignment) -> Typed:
        """In a name, ${HOME} may be meant as text, unless a Hydra config has it. A launcher resolves its own keys."""
        key, known = each.key, {*self.keys, *self.given, *self._values}
        is_strict = key in hydra_keys.FOLDER_KEYS or (self._is_composed(each) and not hydra_keys.is_launchers(key))
        is_name, trusted = is_verbatim(key), each.file is None or self._is_composed(each)
        return references.Resolver(key, known, self.value, self.now, is_name, is_name and not is_strict, trusted)(
            each.value
        )


def _referred(given: Iterable[Assignment]) -> set[str]:
    return {name for each in given for name in references.referred(each.key, each.value)}


def _refuse_unknown(layers: Layers, jobs: list[Settings]) -> None:
    """Refuse a key that no job takes. One of the user's own counts as taken if a value refers to it."""
    conf = layers.conf
    in_files = [each for file in conf.files_read.values() for each in file]
    used = _referred(each for job in jobs for each in job.given.values())
    # A file's key is no slip if what referred to it has only been overridden.
    meant = _referred(in_files)
    taken = {name for job in jobs for name in job.keys}
    for job in jobs:
        for key, each in job.given.items():
            group, _, name = key.partition(".")
            if key in taken or hydra_keys.is_hydras(key) or key.startswith(f"{COLUMNS}.") or is_group(conf, key):
                continue
            if group in parts() and each.file and (name == "_target_" or str(each.value) in ("${dim}", "${..dim}")):
                continue
            if group in parts() or not (key in used or (each.file and key in meant)):
                options = {group: job.values.get(group, option) for group, option in parts().items()}
                raise InputError(each.place + refusal_of(conf, key, options))
            names = [*(other.key for other in in_files), *(name for name, _ in layers.request.pairs)]
            if len(spellings := {name for name in names if name.lower().replace("-", "_") == key}) > 1:
                raise InputError(f"{' and '.join(sorted(spellings))} differ only in case or dashes. Rename one.")
    known = [*taken, *(each.key.lower() for each in in_files), *(key for job in jobs for key in job.given)]
    for key in layers.deleted:
        is_known = any(f".{key}." in f".{other}." for other in known)
        if not (is_known or is_group(conf, key) or hydra_keys.is_hydras(key)):
            raise InputError(refusal_of(conf, key, parts()))


def _folder(job: Settings, is_sweep: bool) -> dict[str, Any]:
    """Return `out` if hydra.run.dir or hydra.sweep.dir gives it. Of that key and `out`, the higher layer's counts."""
    name = hydra_keys.FOLDER_KEYS[is_sweep]
    keys = [key for key in job.given if key in ("out", name) and (job.values | job.hydra)[key] not in (None, "null")]
    if len(keys) == 2 and job.given["out"].file == job.given[name].file:
        raise InputError(f"out and {name} both name the folder. Keep one.")
    if keys[-1:] != [name]:
        return {}
    if not isinstance(folder := job.hydra[name], str) or not folder.strip():
        raise InputError(f"{name} must name one folder, got {folder!r}. Give a path, or leave it out.")
    return {"out": folder}


def _launcher(job: Settings) -> dict[str, str]:
    """Return the launcher's keys as they would be typed."""
    return {
        key: hydra_keys.as_override(value) if job.given[key].file else str(value)
        for key, value in job.hydra.items()
        if hydra_keys.is_launchers(key)
    }


def _unused_files(conf: Conf) -> Iterator[str]:
    """Yield notices of a user's files that look as if they should count, but do not."""
    for folder in conf.own:
        for file in folder.rglob("*.yml"):
            yield f"{file} is not read. As in Hydra, a config's name must end in .yaml."
        if not any(file.is_relative_to(folder) for file in conf.files_read):
            yield f"No file of {folder} is used. Name one config.yaml, or choose it with --config-name."

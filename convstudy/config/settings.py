"""From a request to the settings of each job: sweeps multiplied out, and keys that no job takes refused."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from convstudy.config import hydra_keys
from convstudy.config.arguments import Request
from convstudy.config.catalogue import is_group, refusal_of, standard_key
from convstudy.config.layers import Layer
from convstudy.config.merging import Entry, Reading, Sources, merge
from convstudy.config.references import referred
from convstudy.config.values import follows_n, label, read_option
from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError, choice
from convstudy.study.conf_folder import parts
from convstudy.study.schema import Key
from convstudy.study.sweep.folder import MOST_JOBS, TOO_MANY_JOBS
from convstudy.study.sweep.idle_keys import GRID_LEVELS, idle_keys


@dataclass(frozen=True)
class Settings:
    """The keys given for one job, the swept values that tell it from the others, and the defaults of all its keys."""

    values: dict[str, Any]
    labels: dict[str, Any]
    defaults: dict[str, Any]
    keys: dict[str, Key] = field(compare=False, repr=False)
    reading: Reading = field(compare=False, repr=False)

    @property
    def config(self) -> dict[str, Any]:
        """Every dotted key with its value. None stands for `auto`."""
        return self.defaults | self.values


@dataclass(frozen=True)
class Expansion:
    """The jobs of a request, of which there is exactly one without a sweep, and the keys for Hydra's launcher."""

    jobs: list[Settings]
    is_sweep: bool
    typed: list[str]
    launcher: dict[str, str]
    notes: list[str]

    @property
    def out(self) -> str | None:
        return self.jobs[0].values.get("out")


def expand(request: Request) -> Expansion:
    """Return the settings of every job, with duplicates merged."""
    sources = Sources(replace(request, multirun=True) if _mode(request) == "multirun" else request)
    stacks = list(itertools.islice(_stacks(sources, {}), MOST_JOBS + 1))
    if sum(math.prod(map(len, axes.values())) for _, axes in stacks) > MOST_JOBS:
        raise InputError(TOO_MANY_JOBS)
    is_sweep = sources.request.multirun or len(stacks) > 1 or any(axes for _, axes in stacks)
    typed = [*sources.typed.fixed, *sources.typed.swept]
    _check_hydra_keys(sources.typed, is_sweep)
    distinct: dict[frozenset[Any], Settings] = {}
    for chosen, axes in stacks:
        for job in _jobs(sources, chosen, axes):
            groups = {group: read_option(sources.conf, group, name) or "none" for group, name in chosen.items()}
            values = job.values | _folder(job.reading, is_sweep)
            job = replace(job, values=values, labels=(groups if len(stacks) > 1 else {}) | job.labels)
            distinct.setdefault(frozenset((key, _hashable(value)) for key, value in job.config.items()), job)
    jobs = list(distinct.values())
    if any(job.values.get("out") != jobs[0].values.get("out") or "out" in job.labels for job in jobs):
        raise InputError("out cannot be swept. A sweep has one folder, with a folder inside for each job.")
    return Expansion(jobs, is_sweep, typed, _launcher(jobs) if is_sweep else {}, sources.notes())


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else repr(value) if value.__hash__ is None else value


def _axes(layers: list[Layer]) -> dict[str, list[Typed]]:
    axes: dict[str, list[Typed]] = {}
    for layer in layers:
        gone = tuple(f"{key}." for key in layer.deleted)
        kept = [key for key in axes if key not in layer.fixed and not f"{key}.".startswith(gone)]
        axes = {key: axes[key] for key in kept} | layer.swept
    return axes


def _stacks(sources: Sources, chosen: dict[str, Typed]) -> Iterator[tuple[dict[str, Typed], dict[str, list[Typed]]]]:
    """Yield each choice among swept experiments and other groups that may bring sweeps, with the axes that remain."""
    layers = sources.layers(chosen)[:-1]
    axes = {key: values for key, values in _axes(layers).items() if key not in chosen}
    outer = (key for layer in reversed(layers) for key in layer.swept if key in axes and key not in parts())
    if group := next((key for key in outer if is_group(sources.conf, key)), None):
        for option in axes[group]:
            yield from _stacks(sources, chosen | {group: option})
    else:
        yield chosen, axes


def _jobs(sources: Sources, groups: dict[str, Typed], axes: dict[str, list[Typed]]) -> Iterator[Settings]:
    readings, wanted, stacks = [], set(), {}
    for combination in itertools.product(*axes.values()):
        chosen = groups | dict(zip(axes, combination, strict=True))
        if (options := repr([chosen.get(group) for group in parts()])) not in stacks:
            stacks[options] = sources.layers(chosen)
        readings.append(Reading(merge(stacks[options], chosen, sources), sources))
    given = [_given(reading) for reading in readings]
    for layer in itertools.chain(*stacks.values()):
        wanted |= {name for key, typed in (*layer.fixed.items(), *layer.swept.items()) for name in referred(key, typed)}
    _refuse_others(readings, wanted)
    if "scheme" in axes:
        _drop_levels_of_other_schemes(given, readings)
    for values in given if "method" in axes else ():
        for key in GRID_LEVELS * (values["method"] == "atoms"):
            values.pop(key, None)
    _drop_idle_keys(given)
    for values, reading in zip(given, readings, strict=True):
        merged = reading.merged
        defaults = {
            name: key.default if _is_given(name, merged) else reading.value(name) for name, key in reading.keys.items()
        }
        coupled = _couple_levels(values, axes, reading)
        labels = {key: label(key, values[key]) for key in axes if key in values and key != coupled}
        # Under its bare name, a key of the user's such as t or rate would be taken for a column of the tables.
        labels |= {
            f"own.{key}": label(key, reading.value(key))
            for key in axes
            if key in reading.used - {*reading.keys, *parts()}
        }
        yield Settings(values, labels, defaults | reading.targets, reading.keys, reading)


def _is_given(key: str, merged: dict[str, Entry]) -> bool:
    """What the file of a part's option says of that part is a default."""
    return key in merged and merged[key].layer.part != key.partition(".")[0]


def _given(reading: Reading) -> dict[str, Any]:
    """Return the values of the given keys that the chosen options have."""
    values = {key: reading.value(key) for key in reading.merged if key in reading.keys or key in parts()}
    for key in filter(hydra_keys.is_hydras, reading.merged):
        reading.value(key)
    given = {key: value for key, value in values.items() if _is_given(key, reading.merged)}
    return {"experiment": reading.merged["experiment"].typed} | given


def _refuse_others(readings: list[Reading], wanted: set[str]) -> None:
    """Refuse the keys that no job takes. One of the user's own counts as taken if a value refers to it.

    A key is dropped for the options that lack it only if another swept option has it.
    """
    sources = readings[0].sources
    taken = {key for reading in readings for key in (*reading.keys, *reading.targets, *reading.used)}
    for reading in readings:
        for key, entry in reading.merged.items():
            is_own = key in wanted and entry.layer.source != "typed" and key.partition(".")[0] not in parts()
            is_dim = key == "kernel.dim" and entry.typed in ("${dim}", "${..dim}")
            if not (key in taken or is_own or is_dim or hydra_keys.is_hydras(key) or is_group(sources.conf, key)):
                raise InputError(entry.layer.place(key) + refusal_of(sources.conf, key, reading.options))
    for key in itertools.filterfalse(hydra_keys.is_hydras, sources.typed.deleted):
        known = taken | {key for layer in sources.layers({})[:-2] for key in (*layer.fixed, *layer.swept)}
        if not any(f"{other}.".startswith(f"{key}.") for other in known) and not is_group(sources.conf, key):
            raise InputError(refusal_of(sources.conf, key, readings[0].options))


def _drop_levels_of_other_schemes(jobs: list[dict[str, Any]], readings: list[Reading]) -> None:
    """Let levels.eps serve the truncation and levels.n the series, when a sweep has both."""
    served = [reading.sources.conf.target(reading.targets.get("scheme._target_")).key for reading in readings]
    for values, own in zip(jobs, served, strict=True):
        for other in set(served) - {own}:
            values.pop(f"reference.{other}", None)
            if other != "n" or not any(follows_n(values[key]) for key in values if key.startswith("levels.")):
                values.pop(f"levels.{other}", None)


def _drop_idle_keys(jobs: list[dict[str, Any]]) -> None:
    """A key that is idle in every job stays, and is refused."""
    idle = list(map(idle_keys, jobs))
    throughout = set.intersection(*idle)
    for values, own in zip(jobs, idle, strict=True):
        for key in own - throughout:
            values.pop(key, None)


def _couple_levels(values: dict[str, Any], axes: dict[str, list[Typed]], reading: Reading) -> str | None:
    """Turn the first swept level key into the list of one study, unless a list of levels is there. Return that key."""
    levels = {key: value for key, value in values.items() if key.startswith("levels.")}
    key = next((key for key in axes if key in levels), None)
    if key is None or any(isinstance(value, list) for value in levels.values()):
        return None
    ladder = [reading.read(key, Entry(typed, reading.merged[key].layer)) for typed in axes[key]]
    if not all(isinstance(value, int | float) for value in ladder):
        return None
    if key in reading.used:
        raise InputError(f"The swept values of {key} make one study, so ${{{key}}} has none. Write {key}=[…].")
    values[key] = ladder
    return key


def _mode(request: Request) -> str:
    """Return hydra.mode, which must be known before a typed a,b can be read."""
    names = [(name, standard_key(request.conf, name.removeprefix("~"))) for name, _ in request.pairs]
    deciding = {name for name, key in names if key == "hydra.mode" or is_group(request.conf, key)}
    sources = Sources(replace(request, pairs=[pair for pair in request.pairs if pair[0] in deciding], multirun=True))
    entry = merge(sources.layers({}), {}, sources).get("hydra.mode")
    return choice("hydra.mode", entry.typed, ("run", "multirun")) if entry else "run"


def _check_hydra_keys(typed: Layer, is_sweep: bool) -> None:
    """A file may say how a sweep would run and where, but a typed key must have an effect."""
    for key, value in typed.fixed.items():
        if not is_sweep and (hydra_keys.is_launchers(key) or key == "hydra.sweep.dir"):
            raise InputError(f"{key} has no effect on a single study. Add -m for a sweep.")
        if is_sweep and (key == "hydra.run.dir" or (key, str(value).lower()) == ("hydra.mode", "run")):
            raise InputError(f"{key}={value} has no effect on a sweep. Drop it; the folder is hydra.sweep.dir or out.")


def _folder(reading: Reading, is_sweep: bool) -> dict[str, str]:
    """Return `out` if it comes from hydra.run.dir or hydra.sweep.dir. The higher layer decides."""
    name = hydra_keys.FOLDER_KEYS[is_sweep]
    keys = [key for key in reading.merged if key in ("out", name) and reading.value(key) not in (None, "null")]
    if len(keys) == 2 and reading.merged["out"].layer is reading.merged[name].layer:
        raise InputError(f"out and {name} both name the folder. Keep one.")
    if keys[-1:] == [name] and not (isinstance(reading.value(name), str) and reading.value(name).strip()):
        raise InputError(f"{name} must name one folder, got {reading.value(name)!r}. Give a path, or leave it out.")
    return {"out": reading.value(name)} if keys[-1:] == [name] else {}


def _launcher(jobs: list[Settings]) -> dict[str, str]:
    def override(reading: Reading, key: str) -> str:
        is_typed = reading.merged[key].layer.source == "typed"
        return reading.value(key) if is_typed else hydra_keys.as_override(reading.value(key))

    readings = [job.reading for job in jobs]
    launchers = [{key: override(it, key) for key in it.merged if hydra_keys.is_launchers(key)} for it in readings]
    if any(launcher != launchers[0] for launcher in launchers):
        raise InputError("The jobs of a sweep share one launcher, but its keys differ among them. Give each one value.")
    return launchers[0]

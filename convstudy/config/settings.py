"""From a request to the settings of each job: layers merged, sweeps multiplied out, values read."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from convstudy.config import catalogue
from convstudy.config.arguments import Request
from convstudy.config.config_file import read_config
from convstudy.config.layers import MOST_JOBS, Layer
from convstudy.config.numerals import Typed
from convstudy.config.values import Span, follows_n, read_option, read_value
from convstudy.refusal import InputError


@dataclass(frozen=True)
class Settings:
    """The keys given for one job, and the swept values that tell it from the others."""

    values: dict[str, Any]
    labels: dict[str, Any]


@dataclass(frozen=True)
class Expansion:
    """The jobs of a request. Without a sweep there is exactly one."""

    jobs: list[Settings]
    is_sweep: bool


def expand(request: Request) -> Expansion:
    """Return the settings of every job, with duplicates merged."""
    stacks = list(_stacks(request))
    if sum(math.prod(map(len, _axes(layers).values())) for layers in stacks) > MOST_JOBS:
        raise InputError(f"A sweep takes at most {MOST_JOBS:,} combinations. Sweep fewer values, or divide it.")
    is_sweep = request.multirun or len(stacks) > 1 or any(map(_axes, stacks))
    if request.launcher and not is_sweep:
        raise InputError(f"{next(iter(request.launcher))} has no effect on a single study. Add -m for a sweep.")
    distinct: dict[frozenset[Any], Settings] = {}
    for layers in stacks:
        for job in _jobs(layers):
            if len(stacks) > 1:
                job = Settings(job.values, {"experiment": job.values["experiment"], **job.labels})
            distinct.setdefault(frozenset((key, _hashable(value)) for key, value in job.values.items()), job)
    return Expansion(list(distinct.values()), is_sweep)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _stacks(request: Request) -> Iterator[list[Layer]]:
    """Yield the layers, lowest first, once for each experiment that is named."""
    layers = [request.file, request.typed]
    names = _axes(layers).get("experiment") or [(request.file.fixed | request.typed.fixed).get("experiment", "none")]
    for name in names:
        if name in ("none", "null"):
            option, experiment = "none", Layer()
        else:
            option = read_option("experiment", name)
            experiment = read_config(catalogue.CONF / "experiment" / f"{option}.yaml")
        yield [experiment, *layers, Layer(fixed={"experiment": option})]


def _axes(layers: list[Layer]) -> dict[str, list[Typed]]:
    axes: dict[str, list[Typed]] = {}
    for layer in layers:
        axes = {key: values for key, values in axes.items() if key not in layer.fixed} | layer.swept
    return axes


def _jobs(layers: list[Layer]) -> Iterator[Settings]:
    axes = _axes(layers)
    if "out" in axes:
        raise InputError("out cannot be swept. A sweep has one folder, with a folder inside for each job.")
    combinations = [_merge(layers, dict(zip(axes, each, strict=True))) for each in itertools.product(*axes.values())]
    read = [_read(merged) for merged in combinations]
    # A key is dropped for the options that lack it only if another swept option has it.
    used = {key for values in read for key in values}
    for merged in combinations:
        for key in merged.keys() - used:
            raise InputError(merged[key].place + _not_a_parameter(key, _options(merged)))
    if "scheme" in axes:
        _drop_levels_of_other_schemes(read)
    for values in read:
        coupled = _couple_levels(values, axes)
        yield Settings(values, {key: _label(values[key]) for key in axes if key in values and key != coupled})


@dataclass(frozen=True)
class _Entry:
    typed: Typed
    place: str  # what to put before a refusal


def _merge(layers: list[Layer], chosen: dict[str, Typed]) -> dict[str, _Entry]:
    merged: dict[str, _Entry] = {}
    for layer in layers:
        keys = layer.fixed | {key: chosen[key] for key in layer.swept if key in chosen}
        entries = {
            key: _Entry(typed, f"{layer.places[key]}: " if key in layer.places else "") for key, typed in keys.items()
        }
        before, after = _options(merged), _options(merged | entries)
        # As in Hydra, another option comes with its own defaults.
        replaced = tuple(f"{group}." for group in before if group in merged and before[group] != after[group])
        stale = _followers(merged, entries)
        merged = {key: entry for key, entry in merged.items() if not key.startswith(replaced) and key not in stale}
        merged |= entries
    return merged


def _followers(lower: dict[str, _Entry], overrides: dict[str, _Entry]) -> set[str]:
    """Return the keys that only restate what an overridden key implied, as those of a run's config.yaml do."""
    typed = {key: entry.typed for key, entry in lower.items()}
    implied: dict[str, list[Typed]] = {"free_term": ["1", "1.0"]} if "initial" in overrides else {}
    for key in overrides.keys() & typed.keys():
        if key == "horizon":
            implied["observe.t"] = [typed[key], [typed[key]]]
        elif key.startswith("levels."):
            implied[key.replace("levels.", "reference.")] = [typed[key]]
    return {key for key, values in implied.items() if typed.get(key) in values}


def _options(merged: dict[str, _Entry]) -> dict[str, str]:
    options = catalogue.groups()
    for group in options.keys() & merged.keys():
        try:
            options[group] = read_option(group, merged[group].typed)
        except InputError as error:
            raise InputError(f"{merged[group].place}{error}") from None
    return options


def _read(merged: dict[str, _Entry]) -> dict[str, Any]:
    """Return the values of the keys that the chosen options have."""
    options = _options(merged)
    defaults = dict(catalogue.plain_keys())
    for group, option in options.items():
        defaults |= catalogue.parameters(group, option)
    values: dict[str, Any] = {"experiment": merged["experiment"].typed}
    for key, entry in merged.items():
        try:
            if key in options:
                values[key] = options[key]
            elif key in defaults:
                values[key] = read_value(key, entry.typed, defaults[key])
        except InputError as error:
            raise InputError(f"{entry.place}{error}") from None
    return values


def _not_a_parameter(key: str, chosen: dict[str, str]) -> str:
    group = key.partition(".")[0]
    owners = [option for option in catalogue.options(group) if key in catalogue.parameters(group, option)]
    own = ", ".join(catalogue.parameters(group, chosen[group])) or "no keys"
    remedy = f"Drop it, or choose {group}={' or '.join(owners)}."
    return f"{key} has no effect with {group}={chosen[group]}, which takes {own}. {remedy}"


def _drop_levels_of_other_schemes(jobs: list[dict[str, Any]]) -> None:
    """Let levels.eps serve the truncation and levels.n the series, when a sweep has both."""
    served = [catalogue.level_key(values["scheme"]) for values in jobs]
    for values, own in zip(jobs, served, strict=True):
        for other in set(served) - {own}:
            values.pop(f"reference.{other}", None)
            if other != "n" or not any(follows_n(values[key]) for key in values if key.startswith("levels.")):
                values.pop(f"levels.{other}", None)


def _couple_levels(values: dict[str, Any], axes: dict[str, list[Typed]]) -> str | None:
    """Turn the first swept level key into the list of one study, unless a list of levels is there. Return that key."""
    levels = {key: value for key, value in values.items() if key.startswith("levels.")}
    key = next((key for key in axes if key in levels), None)
    if key is None or any(isinstance(value, list) for value in levels.values()):
        return None
    ladder = [read_value(key, typed, "auto") for typed in axes[key]]
    if not all(isinstance(value, int | float) for value in ladder):
        return None
    values[key] = ladder
    return key


def _label(value: Any) -> Any:
    if isinstance(value, Span):
        return (
            f"{'grid' if value.every_axis else 'linspace'}({float(value.first):g},{float(value.last):g},{value.count})"
        )
    if isinstance(value, list):
        return re.sub(r"\s", "", str(value))
    return "auto" if value is None else value

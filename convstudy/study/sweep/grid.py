"""The combinations of a sweep from Python: a study, with other values for some of its keys."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from convstudy.refusal import Inadmissible, InputError, choice
from convstudy.storage.fingerprint import fingerprint
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import study_keys, unset_word
from convstudy.study.schema import Key, arguments_for, fields_of, part_keys, suggestion
from convstudy.study.study import Study
from convstudy.study.sweep.jobs import MOST_JOBS, TOO_MANY_JOBS, Combination, distinct, refuse_unused


def combinations_of(study: Study, swept: Mapping[str, Iterable[Any]]) -> list[Combination]:
    """Return the distinct combinations of the swept values, each with the study's values for all other keys."""
    axes = _axes(swept)
    names = {key: _labels(values, unset_word(key)) for key, values in axes.items()}
    axes |= {group: [_part(study, group, value) for value in axes[group]] for group in parts() if group in axes}
    held = {name: key.value_in(study) for name, key in study_keys().items() if name != "dim"}
    combinations = []
    for indices in itertools.product(*(range(len(values)) for values in axes.values())):
        index = dict(zip(axes, indices, strict=True))
        values = held | {group: axes[group][index[group]] for group in parts() if group in axes}
        for group in parts():
            values |= {name: key.value_in(values[group]) for name, key in _keys(group, values[group]).items()}
        taken = [key for key in axes if key in values or key == "dim"]  # a part's key is dropped if the part lacks it
        values |= {key: axes[key][index[key]] for key in taken}
        labels = {key: names[key][index[key]] for key in taken}
        combinations.append(Combination(values, labels, getattr(values["scheme"], "key", "")))
    known = list(dict.fromkeys(key for each in combinations for key in each.values))
    for key in axes:
        if key not in known:
            raise InputError(f"The study has no key {key} to sweep. {suggestion(key, known)}")
    refuse_unused(axes, combinations)
    return distinct(combinations)


def study_of(combination: Combination) -> Study:
    """Make the study of one combination."""
    values = dict(combination.values)
    if "initial" in combination.labels and "free_term" not in combination.labels and values["free_term"] == 1:
        values["free_term"] = None  # 1 was only its default
    for group in parts():
        part, keys = values[group], _keys(group, values[group])
        new = {key.path[0]: values.get(name, key.default) for name, key in keys.items()}
        if changes := {name: value for name, value in new.items() if value is not getattr(part, name, None)}:
            values[group] = dataclasses.replace(part, **changes)
    if "dim" in combination.labels and values["dim"] != values["kernel"].dim:
        raise Inadmissible(f"The kernel has dim={values['kernel'].dim}, got dim={values['dim']}.")
    return Study(**arguments_for(fields_of(Study), lambda key: values.get(key.name, key.default)))


def _axes(swept: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return the list of values of each swept key. An endless iterable is refused before it is listed."""
    if not isinstance(swept, Mapping):
        raise InputError(f'A sweep takes a dict of keys and their values, as in {{"dim": [1, 2]}}, got {swept!r}.')
    arguments = {name.replace(".", "_"): name for name in study_keys()}
    axes = {}
    for given, values in swept.items():
        key = arguments.get(str(given).lower(), str(given).lower())
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set | frozenset)
        listed = list(itertools.islice(values, MOST_JOBS + 1)) if is_list and getattr(values, "shape", 1) != () else []
        if len(listed) > MOST_JOBS:
            raise InputError(f"{key} has too many values. {TOO_MANY_JOBS}")
        if not listed:
            raise InputError(f"A sweep needs a list of values for {key}, got {values!r}. Write one value as [value].")
        if key in axes:
            raise InputError(f"The sweep has {key} twice. Give all its values in one list.")
        axes[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if math.prod(map(len, axes.values())) > MOST_JOBS:
        raise InputError(TOO_MANY_JOBS)
    return axes


def _part(study: Study, group: str, value: Any) -> Any:
    """Return a swept part, given as an object or as the name of an option. The study's own option keeps its keys."""
    conf, own = Conf(), study_keys()[group].value_in(study)
    if not isinstance(value, str) or (group == "sigma" and value.lower() not in conf.options(group)):
        return value
    option = choice(group, value.lower(), conf.options(group))
    keys = {each.key: each.value for each in conf.read(f"{group}/{option}")}
    if "_target_" not in keys:
        return None
    maker = conf.target(keys.pop("_target_"))
    if isinstance(own, maker) and (type(own) is maker or type(own).__module__.startswith("convstudy.")):
        return own
    if group != "kernel":
        return maker(**keys)
    try:
        return maker(**keys, dim=study.equation.dim)
    except Inadmissible:
        if bool((made := maker(**keys)).dim) == bool(study.equation.dim):
            raise
        return made  # one kernel has space and the other has none, so each keeps its own dim


def _keys(group: str, part: Any) -> dict[str, Key]:
    return part_keys(type(part), group) if dataclasses.is_dataclass(part) else {}


def _labels(values: list[Any], unset: str) -> list[Any]:
    """Return the values as the tables show them. Objects of one name differ by their keys, or else by a number."""
    names = [unset if value is None else _name(value) for value in values]
    labels = list(names)
    for index, value in enumerate(values):
        namesakes = [other for other, name in zip(values, names, strict=True) if name == names[index]]
        if len(namesakes) == 1 or isinstance(value, str | int | float | list | tuple | None):
            continue
        kinds = list(dict.fromkeys(map(fingerprint, namesakes)))
        own = {key.path[0]: getattr(value, key.path[0]) for key in _keys("", value).values()}
        keys = [f"{key}={_name(it)}" for key, it in own.items() if any(getattr(o, key, it) != it for o in namesakes)]
        if keys and not any(map(callable, own.values())):
            labels[index] += f"({', '.join(keys)})"
        elif len(kinds) > 1:
            labels[index] += f" {kinds.index(fingerprint(value)) + 1}"
    return labels


def _name(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return re.sub(r"\s", "", str(list(map(_name, value)))).replace("'", "")
    if value is None or isinstance(value, str | int | float):
        return "auto" if value is None else value
    names = (getattr(value, attribute, None) for attribute in ("expr", "name", "__name__"))
    return next((name for name in names if isinstance(name, str)), type(value).__name__)

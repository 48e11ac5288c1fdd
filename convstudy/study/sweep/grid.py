"""The jobs of a sweep from Python: a study, with every combination of other values for some of its keys."""

import dataclasses
import difflib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from convstudy.refusal import Inadmissible, InputError, choice
from convstudy.solver.methods.base import OnAtoms
from convstudy.storage.fingerprint import fingerprint
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import study_keys, unset_word
from convstudy.study.schema import fields_of, part_keys
from convstudy.study.study import Study
from convstudy.study.sweep.cost import check_count
from convstudy.study.sweep.folder import MOST_JOBS, TOO_MANY_JOBS, Job, title
from convstudy.study.sweep.idle_keys import GRID_LEVELS, idle_keys, reason

Values = dict[str, Any]
_DROPPED = object()  # a level key that the job's scheme or method has no use for


def jobs_of(study: Study, swept: Mapping[str, Iterable[Any]], options: dict[str, Any]) -> list[Job]:
    """Follow the rules of the command line, so that both make the same jobs. docs/sweeps.md has them."""
    axes = _axes(swept)
    joined = _joined_levels(study, axes)
    if (count := math.prod(map(len, axes.values()))) > MOST_JOBS:
        raise InputError(TOO_MANY_JOBS)
    check_count(count, study.limits)
    choices = {
        group: [_part(study, group, value) for value in axes[group]] if group in axes else [_own(study, group)]
        for group in parts()
    }
    _refuse_unknown(axes, choices)
    _refuse_idle(study, axes)
    names = {key: _labels(values, unset_word(key)) for key, values in axes.items()}
    jobs: dict[str, Job] = {}
    for indices in itertools.product(*(range(len(values)) for values in axes.values())):
        index = dict(zip(axes, indices, strict=True))
        chosen = {group: made[index.get(group, 0)] for group, made in choices.items()}
        values = {key: axes[key][k] for key, k in index.items() if _is_taken(key, chosen)} | joined | chosen
        if "scheme" in axes:
            values = _for_its_scheme(study, values, {scheme.key for scheme in choices["scheme"]})
        if "method" in axes and isinstance(values["method"], OnAtoms):
            values |= dict.fromkeys(GRID_LEVELS, _DROPPED)
        idle = idle_keys({"measure": study.measure} | values)
        values = {key: value for key, value in values.items() if key not in idle}
        labels = {key: names[key][k] for key, k in index.items() if key in values and values[key] is not _DROPPED}
        values |= {name: key.default for name, key in _keys("kernel", chosen["kernel"]).items() if name in idle}
        if repr(labels) not in jobs:
            jobs[repr(labels)] = _job(study, values, labels, options)
    return list(jobs.values())


def _axes(swept: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(swept, Mapping):
        raise InputError(f'A sweep takes a dict of keys and their values, as in {{"dim": [1, 2]}}, got {swept!r}.')
    keys = study_keys()
    arguments = {name.replace(".", "_"): name for name in keys}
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
    return axes


def _joined_levels(study: Study, axes: dict[str, list[Any]]) -> Values:
    """Take out the first swept level key, whose numbers make one study, unless another is a list already."""
    swept = [key for key in axes if key.startswith("levels.") and key in study_keys()]
    held = [value for key, value in vars(study.levels).items() if f"levels.{key}" not in swept]
    values = [*held, *(value for key in swept for value in axes[key])]
    if not swept or any(isinstance(value, list | tuple) for value in values):
        return {}
    return {swept[0]: axes.pop(swept[0])} if all(isinstance(it, int | float) for it in axes[swept[0]]) else {}


def _own(study: Study, group: str) -> Any:
    return getattr(study.equation if hasattr(study.equation, group) else study, group)


def _part(study: Study, group: str, value: Any) -> Any:
    """An object as it is, or an option by its name. The study's own option keeps its keys."""
    conf, own = Conf(), _own(study, group)
    if not isinstance(value, str) or (group == "sigma" and value.lower() not in conf.options(group)):
        return value
    option = choice(group, value.lower(), conf.options(group))
    lines = {line.key: line.value for line in conf.read(f"{group}/{option}")}
    if "_target_" not in lines:
        return None
    maker = conf.target(lines.pop("_target_"))
    if isinstance(own, maker) and (type(own) is maker or type(own).__module__.startswith("convstudy.")):
        return own
    if group != "kernel":
        return maker(**lines)
    try:
        return maker(**lines, dim=study.equation.dim)
    except Inadmissible:
        if bool((made := maker(**lines)).dim) == bool(study.equation.dim):
            raise
        return made  # one kernel has space and the other has none, so each keeps its own dim


def _keys(group: str, part: Any) -> dict[str, Any]:
    return part_keys(type(part), group) if dataclasses.is_dataclass(part) else {}


def _is_taken(key: str, chosen: Values) -> bool:
    group = key.partition(".")[0]
    return key in study_keys() or (group in chosen and key in _keys(group, chosen[group]))


def _refuse_unknown(axes: Iterable[str], choices: dict[str, list[Any]]) -> None:
    known = [*study_keys(), *(key for group, made in choices.items() for part in made for key in _keys(group, part))]
    for key in axes:
        if key not in known:
            close = [other for other in known if other.endswith(f".{key}") or other.startswith(f"{key}.")]
            close = close or [other for other in known if "." in key and other.startswith(key.split(".")[0] + ".")]
            close = list(dict.fromkeys(close or difflib.get_close_matches(key, known, n=1)))
            hint = f"Did you mean {' or '.join(close)}?" if close else "`convstudy --help` lists the keys."
            raise InputError(f"The study has no key {key} to sweep. {hint}")


def _refuse_idle(study: Study, axes: dict[str, list[Any]]) -> None:
    """Refuse a swept key that no job would have a use for."""
    choices = itertools.product(axes.get("measure", [study.measure]), axes.get("kernel.boundary", [""]))
    idle = [idle_keys({"measure": measure, "kernel.boundary": boundary}) for measure, boundary in choices]
    for key in sorted(set(axes).intersection(*idle)):
        raise InputError(reason(key, {"measure": axes.get("measure", [study.measure])[0]}))


def _for_its_scheme(study: Study, values: Values, served: set[str]) -> Values:
    """Let levels.eps serve the truncation and levels.n the series."""
    levels = [values.get(f"levels.{key}", value) for key, value in vars(study.levels).items()]
    for other in served - {values["scheme"].key}:
        values = values | {f"reference.{other}": _DROPPED}
        if other != "n" or not any(isinstance(value, str) and re.search(r"\bn\b", value) for value in levels):
            values[f"levels.{other}"] = _DROPPED
    return values


def _job(study: Study, values: Values, labels: Values, options: dict[str, Any]) -> Job:
    values = {key: None if value is _DROPPED else value for key, value in values.items()}
    if values.get("initial") is not None and study.equation.free_term == 1:
        values.setdefault("free_term", None)
    try:
        for group in parts():
            keys = _keys(group, values[group])
            if changes := {key.path[0]: values.pop(name) for name, key in keys.items() if name in values}:
                values[group] = dataclasses.replace(values[group], **changes)
        if (dim := values.pop("dim", values["kernel"].dim)) != values["kernel"].dim:
            raise Inadmissible(f"The kernel has dim={values['kernel'].dim}, got dim={dim}.")
        job = Job(labels, Study(**dict(_arguments(study, "", values))), options=options)
    except Inadmissible as refusal:
        return Job(labels, reason=" ".join(str(refusal).split()))
    except InputError as error:
        raise InputError(f"With {title(labels)}: {error}") from None
    assert job.study is not None
    job.study.drop_caches()
    return job


def _arguments(made: Any, section: str, values: Values) -> Iterator[tuple[str, Any]]:
    kind: Any = type(made)
    for key in fields_of(kind, section):
        old = getattr(made, key.path[0])
        new = type(old)(**dict(_arguments(old, key.name, values))) if key.is_section else values.get(key.name, old)
        yield key.path[0], new


def _labels(values: list[Any], unset: str) -> list[Any]:
    """As the tables show them. Objects of one name are told apart by their keys, or else by a number."""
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

"""A study as plain keys: the config that repeats it, and the identity that says which stored paths are its own."""

import dataclasses
import functools
import hashlib
import json
import numbers
import re
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from convstudy.storage.fingerprint import fingerprint
from convstudy.study.conf_folder import CONF

Config = dict[str, Any]

SAMPLER_VERSION = 1
"""Raise it when the same config would give other atoms, or other arrays for them. Planted ones carry their weights."""

_OUTSIDE_IDENTITY = ("samples", "name", "fit", "figure", "limits", "out", "workers", "backend", "scheduler")
_GROUPS = ("noise", "kernel", "sigma", "free_field", "scheme")
_EQUATION_KEYS = ("horizon", "free_term", "initial", "modulation", "modulation_max")
_NOISE_KEYS = ("drift", "centered", "small_jumps", "gaussian", "stationary")
_STUDY_KEYS = ("p", "samples", "seed", "estimator", "solver", "solver_tolerance")
_ABSENT = ("initial", "modulation")  # for these None means "none", and for the other keys "auto"


def describe(study: Any) -> Config:
    """Return the resolved config of a Study, nested as the keys are typed."""
    study = study.resolved
    equation = study.equation
    config: Config = {"name": study.name, "dim": equation.dim}
    config |= {group: _part(getattr(study if group == "scheme" else equation, group)) for group in _GROUPS}
    for key in (*_EQUATION_KEYS, *_NOISE_KEYS):
        value = getattr(equation, key)
        config[key] = None if value is None and key in _ABSENT else _plain(value)
    config |= {"levels": _fields(study.levels), "reference": _fields(study.reference), "domain": study.domain}
    config["observe"] = {"t": _plain(study.observe_t), "x": _plain(study.observe_x)}
    config |= {key: _plain(getattr(study, key)) for key in _STUDY_KEYS}
    config["fit"] = {"tolerance": _plain(study.fit_tolerance), "levels": _plain(study.fit_levels)}
    config["figure"] = {"width": study.figure_width, "font_size": study.figure_font_size, "dpi": study.figure_dpi}
    return config | {"limits": _fields(study.limits)}


def _part(part: Any) -> Config:
    if part is None:
        return {"name": "none"}
    if type(part).__module__.partition(".")[0] != "convstudy":
        return {"name": getattr(part, "name", type(part).__name__), **_python_object(part)}
    return {"name": part.name, **{key: value for key, value in _fields(part).items() if key != "dim"}}


def _fields(instance: Any) -> Config:
    return {field.name: _plain(getattr(instance, field.name)) for field in dataclasses.fields(instance) if field.init}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None:
        return "auto"
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return _python_object(value)


def _python_object(value: object) -> Config:
    name = getattr(value, "__name__", type(value).__name__)
    return {"repeatable": False, "python": str(name), "fingerprint": fingerprint(value)}


def dotted(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values under dotted keys, with `noise.name` as `noise`."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if prefix and key == "name" else f"{prefix}{key}"] = value
    return flat


def _identifying(config: Config) -> dict[str, Any]:
    """Return the keys that decide the paths. A Python object counts by its fingerprint, not by its name."""
    flat = dotted({key: value for key, value in config.items() if key not in _OUTSIDE_IDENTITY})
    return {key: _canonical(value) for key, value in flat.items() if not key.endswith((".python", ".repeatable"))}


def _canonical(value: Any) -> Any:
    """Spell 2.0 as 2, so that equal numbers have one form."""
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value


def identity(config: Config, sampler: int = SAMPLER_VERSION) -> str:
    """Return 16 hexadecimal digits that are equal for configs with the same paths."""
    text = json.dumps([sampler, _identifying(config)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def differences(stored: Config, asked: Config) -> list[str]:
    """Say, key by key, why two configs have different identities."""
    old, new = _identifying(stored), _identifying(asked)
    changed = [key for key in old | new if key not in old or key not in new or old[key] != new[key]]
    # Another noise has other parameters, which goes without saying.
    return [
        f"{key.removesuffix('.fingerprint')} is another Python function or object"
        if key.endswith(".fingerprint")
        else f"{key} is {_short(old.get(key))} there and {_short(new.get(key))} here"
        for key in changed
        if "." not in key or key.partition(".")[0] not in changed
    ]


def _short(value: Any) -> str:
    text = _typed(value)
    return text if len(text) <= 70 else f"{text[:69]}…"


def _typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_typed, value))}]"
    return value if isinstance(value, str) else "null" if value is None else repr(_canonical(value)).lower()


def is_repeatable(config: Config) -> bool:
    """Say whether the config alone repeats the study, which it does unless a part is a Python object."""
    return not any(key.endswith(".repeatable") for key in dotted(config))


def command(config: Config) -> str | None:
    """Return the shell line that repeats the study, with only the keys off their defaults; None if no line can."""
    if not is_repeatable(config):
        return None
    given = dotted(config)
    defaults = _defaults(given)
    changed = {key: value for key, value in given.items() if _canonical(value) != _canonical(defaults.get(key, "auto"))}
    return " ".join(["convstudy run", *(f"{key}={shlex.quote(_typed(value))}" for key, value in changed.items())])


def _defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults of the keys in `given`, with those that `auto` plainly stands for."""
    from convstudy.coupling.limits import Limits

    top = dict(_conf_files()["config"])
    chosen = {group: name for entry in top.pop("defaults") if isinstance(entry, dict) for group, name in entry.items()}
    defaults = dotted(top) | chosen | dotted({"limits": _fields(Limits())})
    for group in _GROUPS:
        entries = _conf_files().get(f"{group}/{given.get(group)}", {})
        defaults |= {f"{group}.{key}": _plain(value) for key, value in entries.items()}
    implied: dict[str, list[Any]] = {
        "free_term": [1.0],
        "observe.t": [given.get("horizon"), [given.get("horizon")]],
        "observe.x": [0.0, [0.0], [[0.0] * given.get("dim", 1)]],
    }
    return defaults | {key: given[key] for key, values in implied.items() if given.get(key, "auto") in values}


@functools.cache
def _conf_files() -> dict[str, Config]:
    files = [CONF / "config.yaml", *(file for group in _GROUPS for file in (CONF / group).glob("*.yaml"))]
    return {
        file.relative_to(CONF).with_suffix("").as_posix(): yaml.safe_load(file.read_text(encoding="utf-8")) or {}
        for file in files
    }


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line, and quotes all text but single words, which another reader might take for a number."""

    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True))
_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar(
        "tag:yaml.org,2002:str", text, None if re.fullmatch(r"[a-z_]+", text) else '"'
    ),
)


def to_yaml(config: Config) -> str:
    """Return the text of config.yaml."""
    heading = "# To repeat this study: convstudy run --config config.yaml"
    if not is_repeatable(config):
        heading = "# Not repeatable from this file: the parts marked `repeatable: false` were Python objects."
    return f"{heading}\n{yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)}"

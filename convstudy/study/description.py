"""Writing a study as plain keys: the config that is stored with it, and the command that repeats it."""

import dataclasses
import functools
import numbers
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from convstudy.storage.fingerprint import fingerprint
from convstudy.storage.identity import Config, as_typed, canonical, dotted, is_repeatable
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.schema import DIM, REQUIRED, Key, keys_of, part_keys

# The keys of format 1, which every stored config spells out in this order. Any other key is written only when it is off
# its default. The identity hashes the stored config, so a change to these lists would orphan all stored folders.
FIRST_KEYS = """
    name dim noise kernel sigma free_field scheme horizon free_term initial modulation modulation_max drift centered
    small_jumps gaussian stationary levels.eps levels.n levels.radius levels.mesh levels.past reference.eps reference.n
    reference.radius reference.mesh reference.past domain observe.t observe.x p samples seed estimator solver
    solver_tolerance fit.tolerance fit.levels figure.width figure.font_size figure.dpi limits.atoms limits.memory
    limits.levels limits.points limits.file_size
""".split()  # noqa: SIM905
_FIRST_PART_KEYS = {
    "noise": {
        "tempered_stable": "c alpha decay symmetric",
        "gamma": "c decay",
        "variance_gamma": "c decay_positive decay_negative",
        "inverse_gaussian": "c decay",
        "cgmy": "c alpha decay_positive decay_negative",
        "nig": "delta decay",
        "compound_poisson": "rate jumps size spread low high symmetric",
        "custom": "expr symmetric two_sided",
    },
    "kernel": {
        "heat": "diffusivity damping",
        "cauchy": "diffusivity damping",
        "wave": "speed",
        "ambit": "speed decay",
        "custom": "expr p_limit",
    },
    "sigma": {"constant": "value", "linear": "slope intercept", "custom": "expr"},
    "free_field": {"gaussian": "variance length duration features"},
}
_STORED_AS_NULL = ("name", "initial", "modulation")  # for the other keys None is written as "auto"


def unset_word(key: str) -> str:
    """Return what a key without a value is called in labels and in the help."""
    return "none" if key in ("reaction", "noise.max_jump", "relative_tolerance") else "auto"


def study_keys(kind: type | None = None) -> dict[str, Key]:
    """Return the schema of a study: every key but those inside its parts."""
    from convstudy.study.study import Study

    return {"dim": DIM} | keys_of(kind or Study)


def _is_written(key: Key, value: Any, option: str = "") -> bool:
    """Say whether a stored config holds this value. `option` is that of the part which the key belongs to."""
    group, _, name = key.name.partition(".")
    first = key.name in FIRST_KEYS or name in _FIRST_PART_KEYS.get(group, {}).get(option, "").split()
    return first or key.default is REQUIRED or canonical(_plain(value)) != canonical(_plain(key.default))


def describe(study: Any) -> Config:
    """Return the resolved config of a Study, nested as the keys are typed."""
    keys = study_keys(type(study))
    flat: Config = dict.fromkeys(name for name in FIRST_KEYS if name in keys)
    for name, key in keys.items():
        # A level key that the resolved levels lack is still part of what was asked.
        values = [key.value_in(each) for each in (study.resolved, study)]
        for value in [value for value in values if _is_written(key, value)][:1]:
            is_null = value is None and name in _STORED_AS_NULL
            flat[name] = _part(name, value) if name in parts() else None if is_null else _plain(value)
    if flat.get("small_jumps") == "auto":  # an automatic choice would have been written out, so they were dropped
        flat["small_jumps"] = "drop"
    return nested(flat)


def nested(flat: Mapping[str, Any]) -> Config:
    """Return the values of dotted keys in nested form."""
    config: Config = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        functools.reduce(lambda outer, inner: outer.setdefault(inner, {}), sections, config)[name] = value
    return config


def _part(group: str, part: Any) -> Config:
    """Return the keys of a kernel, a noise or another part that is chosen from a group of conf/."""
    if part is None:
        return {"name": "none"}
    keys = part_keys(type(part), group).values() if dataclasses.is_dataclass(part) else ()
    values = [(key, getattr(part, key.path[0], None)) for key in keys if key.name != "dim"]
    if type(part).__module__.partition(".")[0] == "convstudy":
        return {"name": part.name} | {
            k.path[0]: _plain(value) for k, value in values if _is_written(k, value, part.name)
        }
    # These keys are for the reader: the fingerprint covers them, and also any that are too large to show.
    shown = {key.path[0]: _plain(value) for key, value in values if _is_short(value)}
    return {"name": getattr(part, "name", type(part).__name__), **shown, **_python_object(part)}


def _is_short(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) <= 20 and all(map(_is_short, value))
    return value is None or isinstance(value, str | numbers.Real)


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it. A function or another Python object becomes its fingerprint."""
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


def command(config: Config, word: str = "run") -> str | None:
    """Return the shell line that repeats the study, with only the keys off their defaults; None if no line can."""
    if not is_repeatable(config):
        return None
    given = dotted(config)
    defaults = _defaults(given) | ({"small_jumps": ["auto", "drop"]} if word == "run" else {})
    changed = {key: value for key, value in given.items() if canonical(value) not in canonical(defaults.get(key, []))}
    return " ".join([f"convstudy {word}", *(f"{key}={shlex.quote(as_typed(value))}" for key, value in changed.items())])


def _defaults(given: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return for each key the values that need not be typed: its default, and what `auto` plainly stands for."""
    conf, keys, preset = Conf(), study_keys(), dict[str, Any](parts())
    for group in parts():
        lines = conf.read(f"{group}/{given[group]}") if given.get(group) in conf.options(group) else []
        preset |= {f"{group}.{line.key}": line.value for line in lines}
        if str(target := preset.get(f"{group}._target_")).startswith("convstudy."):  # a store imports nothing else
            keys = part_keys(conf.target(target), group) | keys
    defaults = {name: [preset[name] if name in preset else _plain(key.default)] for name, key in keys.items()}
    horizon, origin = given.get("horizon"), [0.0] * given.get("dim", 1)
    places = ["auto"] if "kernel.boundary" in given else ["auto", 0.0, [0.0], [origin]]
    implied = {"free_term": ["auto", 1.0], "observe.t": [horizon, [horizon]], "observe.x": places}
    return defaults | implied | {name: [None] for name in _STORED_AS_NULL}

"""The identity of a study: a hash of the config keys that decide its paths. Equal identities may share stored paths."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

Config = dict[str, Any]

SAMPLER_VERSION = 1
"""Raise it when the same config would give other atoms, or other stored arrays for them."""


def identifies(key: str) -> bool:
    """Say whether a key is inside the identity.

    The exceptions are part of the stored format, since a manifest is checked without the classes that made it.
    """
    free = ("samples", "tolerance", "relative_tolerance", "name", "fit", "figure", "table", "limits")
    return key.partition(".")[0] not in free


def dotted(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values under dotted keys, with `noise.name` as `noise`."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if prefix and key == "name" else f"{prefix}{key}"] = value
    return flat


def canonical(value: Any) -> Any:
    """Spell 2.0 as 2, so that equal numbers have one form."""
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value


def as_typed(value: Any) -> str:
    """Return a value as it would be typed."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_typed, value))}]"
    return value if isinstance(value, str) else "null" if value is None else repr(canonical(value)).lower()


def _identifying(config: Config) -> dict[str, Any]:
    """Return the keys that decide the paths. A Python object counts by its fingerprint, which covers its keys."""
    flat = dotted(config)
    covered = {key for key in flat if f"{key.rpartition('.')[0]}.fingerprint" in flat and "." in key}
    kept = [key for key in flat if identifies(key) and (key not in covered or key.endswith(".fingerprint"))]
    return {key: canonical(flat[key]) for key in kept}


def identity(config: Config, sampler: int = SAMPLER_VERSION) -> str:
    """Return 16 hexadecimal digits that are equal for configs with the same paths."""
    text = json.dumps([sampler, _identifying(config)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def differences(stored: Config, asked: Config) -> list[str]:
    """Say, key by key, why two configs have different identities."""
    old, new = _identifying(stored), _identifying(asked)
    changed = [key for key in old | new if key not in old or key not in new or old[key] != new[key]]
    # Another noise has other parameters, which goes without saying.
    return [_difference(key, old, new) for key in changed if "." not in key or key.partition(".")[0] not in changed]


def _difference(key: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    if key == "atoms.fingerprint":
        return "atoms differ from those given there"
    if key.endswith(".fingerprint"):
        return f"{key.removesuffix('.fingerprint')} is another Python function or object, or has other values"
    return f"{key} is {_short(old, key)} there and {_short(new, key)} here"


def _short(flat: dict[str, Any], key: str) -> str:
    text = as_typed(flat.get(key, "not set"))
    return text if len(text) <= 70 else f"{text[:69]}…"


def is_repeatable(config: Config) -> bool:
    """Say whether the config alone repeats the study, which it does unless a part is a Python object."""
    return not any(key.endswith(".repeatable") for key in dotted(config))

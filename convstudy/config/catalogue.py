"""Which keys the command line takes, and what to suggest for a key that it does not take."""

import contextlib
import difflib
import functools
import inspect
import re
import types
from dataclasses import dataclass, field
from typing import Any

from convstudy.refusal import InputError
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import study_keys
from convstudy.study.schema import Key, keys_of, part_keys, suggestion

COLUMNS = "atoms.columns"  # the only key whose value is a mapping

# The paper's symbols and other likely words, which spelling alone would not lead to the key.
OTHER_WORDS = {
    "lambda": "noise.decay",
    "epsilon": "levels.eps",
    "levels.epsilon": "levels.eps",
    "d": "dim",
    "t": "horizon",
    "y0": "free_term",
    "u0": "initial",
    "paths": "samples",
    "cores": "workers",
    "n_jobs": "workers",
    "output": "out",
    "title": "name",
    "kernel.dim": "dim",
    "atol": "tolerance",
    "abs_tol": "tolerance",
    "absolute_tolerance": "tolerance",
    "rtol": "relative_tolerance",
    "rel_tol": "relative_tolerance",
}
# Other books' names for a part's keys. A hint counts only if the chosen option has the key that it starts with.
_OTHER_PARAMETERS = {
    "noise.lambda": ["noise.decay", "noise.rate"],
    "noise.gamma": ["noise.c"],
    "noise.shape": ["noise.c"],
    "noise.intensity": ["noise.c", "noise.rate"],
    "noise.y": ["noise.alpha"],
    "noise.index": ["noise.alpha"],
    "noise.g": ["noise.decay_negative"],
    "noise.m": ["noise.decay_positive"],
    "noise.scale": ["noise.decay, which is 1/scale", "noise.size"],
    "noise.theta": ["noise.decay, which is 1/theta"],
    "kernel.kappa": ["kernel.diffusivity"],
    "kernel.nu": ["kernel.diffusivity"],
    "kernel.d": ["kernel.diffusivity"],
    "kernel.c": ["kernel.speed"],
    "kernel.lambda": ["kernel.damping", "kernel.decay"],
}


@dataclass(frozen=True)
class CommandKeys:
    """The keys that a command takes besides those of `Study`.

    Parameters
    ----------
    out : str, optional
        The folder to write. The same command on the same folder resumes. A new one in outputs/ by default.
    workers : int, optional
        The number of cores. All by default.
    backend : str
        "local" or "dask".
    scheduler : str, optional
        The address of a running Dask scheduler, which implies backend=dask.
    atoms_file : str, optional
        For simulate: a table of atoms, which take the place of sampled ones.
    atoms_columns : dict, optional
        Which columns of atoms_file are t, x1… and z, by name or by number from 1, as in {t: time, x1: lon, z: 5}.
        By default those of these names.
    accuracy : float
        For simulate: the share of the solution's size by which its mean and standard deviation may be off.
    csv : bool
        For simulate: whether to write path.csv beside field.nc.
    tolerance : float or list, optional
        For estimate: the largest half-width of a 95% interval for the mean of `quantity`, bias included. A list has an
        entry for each quantity. By default 0.01, unless relative_tolerance is given.
    relative_tolerance : float or list, optional
        For estimate: the largest half-width as a share of the mean's size. With tolerance too, an interval must meet
        the looser of the two.
    """

    out: str | None = field(default=None, metadata={"verbatim": True})
    workers: int | None = field(default=None, metadata={"at_least": 1, "unset": ("all", "-1")})
    backend: str = "local"
    scheduler: str | None = field(default=None, metadata={"verbatim": True})
    atoms_file: str | None = field(default=None, metadata={"verbatim": True})
    atoms_columns: dict[str, str] | None = field(default=None, metadata={"key": "atoms.columns"})
    accuracy: float = 0.01
    csv: bool = True
    tolerance: float | list[float] | None = None
    relative_tolerance: float | list[float] | None = None


@functools.cache
def plain_keys() -> dict[str, Key]:
    """Return the keys outside the parts."""
    return {name: key for name, key in (study_keys() | keys_of(CommandKeys)).items() if name not in parts()}


def is_verbatim(name: str) -> bool:
    """Say whether a key is a name or a path, which is taken as typed, commas and all."""
    return name.startswith("hydra.") or (name in plain_keys() and "verbatim" in plain_keys()[name].metadata)


def is_section(name: str) -> bool:
    """Say whether keys lie under `name`, as under `levels` or `noise`."""
    return name in parts() or name == COLUMNS or any(key.startswith(f"{name}.") for key in plain_keys())


def is_group(conf: Conf, name: str) -> bool:
    """Say whether a key chooses a file: a part, an experiment or a user's group, also in Hydra's form group@package."""
    group = name.partition("@")[0]
    return bool(re.fullmatch(r"[\w-]+(/[\w-]+)*", group)) and group not in plain_keys() and bool(conf.options(group))


def standard_key(conf: Conf, typed: str) -> str:
    """Return a key as the schema spells it. A group and a key of Hydra's keep their spelling."""
    key = typed.strip().lower().replace("-", "_")
    group, _, rest = key.partition(".")
    if typed.startswith("hydra.") or (key not in plain_keys() and key not in parts() and is_group(conf, typed)):
        return typed
    return group if rest == "name" and group in parts() else key


def target_keys(maker: Any, group: str) -> dict[str, Key]:
    """Return the keys of the class or function that a `_target_` names."""
    if not isinstance(maker, type | types.FunctionType):
        raise InputError(f"_target_ {maker!r:.60} is neither a class nor a function. Name the class.")
    names = [name.lower() for name in inspect.signature(maker).parameters]
    if len(set(names)) < len(names):
        raise InputError(f"Two arguments of {maker.__name__} differ only in case, which keys ignore. Rename one.")
    return part_keys(maker, group)


def option_keys(conf: Conf, group: str, option: str) -> dict[str, Key]:
    """Return the keys of an option, for help and hints. It has none if its file names no class that can be imported."""
    with contextlib.suppress(InputError):
        for each in conf.read(f"{group}/{option}"):
            if each.key == "_target_":
                return {name: key for name, key in target_keys(conf.target(each.value), group).items() if name != "dim"}
    return {}


def all_keys(conf: Conf) -> list[str]:
    """Return every key that some choice of options accepts."""
    grouped = (key for group in parts() for option in conf.options(group) for key in option_keys(conf, group, option))
    return list(dict.fromkeys([*parts(), *plain_keys(), *conf.groups(), *grouped]))


def refusal_of(conf: Conf, key: str, chosen: dict[str, str]) -> str:
    """Say why a key is not taken with the chosen options, and suggest what was meant."""
    group, known = key.partition(".")[0], all_keys(conf)
    if key in known and group in chosen:
        owners = [option for option in conf.options(group) if key in option_keys(conf, group, option)]
        own = ", ".join(option_keys(conf, group, chosen[group])) or "no keys"
        remedy = f"Drop it, or choose {group}={' or '.join(owners)}."
        return f"{key} has no effect with {group}={chosen[group]}, which takes {own}. {remedy}"
    if key in OTHER_WORDS:
        return f"Unknown key {key}. Did you mean {OTHER_WORDS[key]}?"
    hint = _part_hint(conf, key, group, chosen[group]) if group in chosen else suggestion(key, known)
    return f"Unknown key {key[:60]}. {hint}"


def _part_hint(conf: Conf, key: str, group: str, option: str) -> str:
    """The group's name is left out of the comparison, or every short key would resemble noise.c."""
    own, name = option_keys(conf, group, option), key.partition(".")[2]
    meant = [hint for hint in _OTHER_PARAMETERS.get(key, []) if hint.partition(",")[0] in own]
    for keys in (own, [other for other in all_keys(conf) if other.startswith(f"{group}.")], plain_keys()):
        names = {other.removeprefix(f"{group}."): other for other in keys}
        meant += [names[close] for close in difflib.get_close_matches(name, names, n=1, cutoff=0.7)]
    return f"Did you mean {meant[0]}?" if meant else f"{group}={option} takes {', '.join(own) or 'no keys'}."

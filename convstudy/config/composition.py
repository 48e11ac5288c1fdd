"""Composing the YAML files with Hydra, which follows their `defaults` lists and packages and merges them.

Hydra's own YAML reader takes 010 for eight and `no` for false, and minds the case of keys. So the files reach Hydra
through a `ConfigSource` plugin, which keeps every value as text. Composing takes about 0.1 s.
"""

import contextlib
import functools
import importlib.resources
import re
import warnings
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from convstudy.config.hydra_keys import LAUNCHER, SEARCH_PATH, check_key, is_hydras
from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.storage.identity import dotted
from convstudy.storage.text_files import Assignment, as_text
from convstudy.study.conf_folder import CONF, Conf, parts
from convstudy.study.description import nested

# Hydra's errors for a group that is added although a defaults list has it, or deleted although none has.
_WRONG_GUESS = re.compile(r"(?:Multiple values for |must specify '|Could not delete '|^(?=\S+ appears more))([\w/@-]+)")


@functools.lru_cache(maxsize=256)
def compose(conf: Conf, primary: str, chosen: tuple[tuple[str, str], ...]) -> tuple[list[Assignment], dict[str, str]]:
    """Return the composed keys, and the option of every group. `chosen` pairs groups with options, and "" is none.

    Hydra wants `+group=option` for a group that no defaults list has, and `group=option` for the others. Users need not
    know which, so we guess from the primary config, and correct the guess if Hydra objects.
    """
    choices = dict(chosen)
    guess = set(_groups([entry for entry in _defaults_list(conf.read(primary)) if "override " not in str(entry)]))
    guess |= {group for group, option in choices.items() if not option}
    corrected = set[str]()
    while True:
        try:
            return _Composition(conf, primary.removesuffix(".yaml"), choices, guess ^ corrected).run()
        except RecursionError:
            raise InputError("A defaults list includes itself. Remove that entry.") from None
        except InputError:
            raise
        except (HydraException, OmegaConfBaseException, ValueError) as error:
            cause = " ".join(str(error).partition("Config search path")[0].split())
            match = _WRONG_GUESS.search(cause)
            if not match or match[1] in corrected or match[1] not in (*parts(), *choices):
                raise InputError(f"Hydra cannot compose the config: {cause[:600]}") from None
            corrected.add(match[1])


@dataclass(frozen=True)
class _Composition:
    """One call of Hydra. `listed` has the groups that the files' defaults lists are taken to name."""

    conf: Conf
    primary: str
    choices: dict[str, str]
    listed: set[str]

    def run(self) -> tuple[list[Assignment], dict[str, str]]:
        overrides = []
        for group, option in self.choices.items():
            if option:
                overrides.append(f"{'' if group in (*self.listed, *parts()) else '+'}{group}='{option}'")
            elif group in self.listed:
                overrides.append(f"~{group}")
        with _hydra_session(self):
            config: Any = OmegaConf.to_container(hydra.compose(self.primary, overrides, return_hydra_config=True))
        options = {group: option for group, option in config.pop("hydra")["runtime"]["choices"].items() if option}
        for group in parts():
            if not isinstance(options.get(group), str):
                raise InputError(f"A defaults list must choose one {group}, as in `- {group}: {parts()[group]}`.")
        keys = [
            Assignment(key.removeprefix("our_").removesuffix(".="), value, Path(file), line)
            for key, (value, file, line) in dotted(config).items()
        ]
        if options[LAUNCHER] != "basic":
            keys.append(Assignment(LAUNCHER, options[LAUNCHER]))
        return keys, {group: option for group, option in options.items() if not is_hydras(group)}

    def content(self, name: str) -> dict[str, Any]:
        """Return a file as Hydra gets it. Each key holds {"=": [value, file, line]}, so errors can name the line."""
        replaced, defaults = replaced_parts(self.conf, name, self.choices), _defaults_list(self.conf.read(name))
        keys = [each for each in self.conf.read(name) if each.key != "defaults" and not each.key.startswith(replaced)]
        for group in _groups(defaults):
            check_key(group)
        for entry in defaults:
            if isinstance(entry, str) and "/" not in name and (group := entry.strip("/").rpartition("/")[0]) in parts():
                raise InputError(f"A defaults list must choose one {group}, as in `- {group}: NAME`, got {entry}.")
        if name == self.primary:
            defaults = [{group: option} for group, option in parts().items() if group not in self.listed] + defaults
        leaves = {f"{_merged_as(each.key)}.=": [each.value, str(each.file), each.line] for each in keys}
        return nested(leaves) | {"defaults": defaults}


_CURRENT: ContextVar[_Composition] = ContextVar("composition")  # Hydra makes its sources itself, from a path alone


def replaced_parts(conf: Conf, name: str, choices: dict[str, str]) -> tuple[str, ...]:
    """Return prefixes such as "noise.": a ready experiment's noise.c is not meant for a noise that replaces its own."""
    own = _groups(_defaults_list(conf.read(name))) if conf.file(name) == CONF / f"{name}.yaml" else {}
    return tuple(f"{group}." for group, option in own.items() if choices.get(group, option) != option)


def _groups(defaults: list[Any]) -> dict[str, Any]:
    """Return the groups of a defaults list, with their options."""
    pairs = (pair for entry in defaults if isinstance(entry, dict) for pair in entry.items())
    return {group.split()[-1].lstrip("/"): option for group, option in pairs}


def _merged_as(key: str) -> str:
    """Keys ignore case. Those under `hydra` get a prefix, since Hydra would check them against its own types."""
    return f"our_{key}" if key.partition(".")[0] in ("hydra", "sweep") else key.lower().replace("-", "_")


def _defaults_list(keys: list[Assignment]) -> list[Any]:
    entries = next((each.value for each in keys if each.key == "defaults"), None) or []
    if not isinstance(entries, list):
        raise InputError(f"{keys[0].file}: defaults must be a list, with entries such as `- noise: gamma`.")
    return [
        {group: None if each.value in ("", "~", "null") else each.value for group, each in entry.items()}
        if isinstance(entry, dict)
        else entry
        for entry in entries
    ]


class TextSource(ConfigSource):
    """Hands Hydra the files of the composition that is under way."""

    @staticmethod
    def scheme() -> str:
        return "convstudy"

    def available(self) -> bool:
        return True

    def is_config(self, config_path: str) -> bool:
        return _CURRENT.get().conf.file(config_path) is not None

    def is_group(self, config_path: str) -> bool:
        return any((folder / config_path).is_dir() for folder in _CURRENT.get().conf.folders)

    def load_config(self, config_path: str) -> ConfigResult:
        composition, name = _CURRENT.get(), config_path.removesuffix(".yaml")
        content, path = composition.content(name), composition.conf.file(name) or Path()
        header = re.search(r"(?m)^\W*#\s*@package\s+(\S+)", as_text("--config-dir", path, path.read_bytes()))
        # An experiment sets keys of the whole study, also if its header is forgotten.
        package = header[1] if header else "_global_" if name.startswith("experiment/") else None
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), {"package": package})

    def list(self, config_path: str, results_filter: object) -> list[str]:
        return _CURRENT.get().conf.options(config_path)


class TextSearchPath(SearchPathPlugin):
    """Puts `TextSource` on Hydra's search path, though not for an application that uses Hydra besides us."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if _CURRENT.get(None):
            search_path.append("convstudy", "convstudy://")


@contextlib.contextmanager
def _hydra_session(composition: _Composition) -> Iterator[None]:
    """Start Hydra, and afterwards restore whatever a calling application had set up."""
    outer, token = GlobalHydra.instance().hydra, _CURRENT.set(composition)
    GlobalHydra.instance().clear()
    for plugin in (TextSource, TextSearchPath):
        Plugins.instance().register(plugin)
    try:
        with warnings.catch_warnings(), hydra.initialize(config_path=None, job_name="convstudy", version_base="1.3"):
            warnings.filterwarnings("ignore", ".*missing `_self_`")  # it then comes last, as in any other file
            yield
    finally:
        GlobalHydra.instance().hydra = outer
        _CURRENT.reset(token)


def hydras_own_config(overrides: Sequence[str]) -> dict[str, Any]:
    """Return the section `hydra`, with these overrides."""
    try:
        with _hydra_session(_Composition(Conf(), "", {}, set())):
            config: Any = OmegaConf.to_container(hydra.compose(None, list(overrides), return_hydra_config=True))
    except HydraException as error:
        raise InputError(f"Hydra cannot compose the config: {str(error).splitlines()[0]}") from None
    return config["hydra"] | {"mode": config["hydra"]["mode"].name}


def search_folders(entries: Typed) -> Iterator[Path]:
    """Yield the folders of hydra.searchpath, whose entries are file://FOLDER or pkg://PACKAGE."""
    for entry in [entries] if isinstance(entries, str) else entries:
        try:
            scheme, _, place = str(OmegaConf.create([entry])[0]).rpartition("://")
            folder = Path(str(importlib.resources.files(place.replace("/", "."))) if scheme == "pkg" else place)
        except (ImportError, OmegaConfBaseException) as error:
            raise InputError(f"{SEARCH_PATH} has {entry}: {str(error).splitlines()[0]}.") from None
        if not folder.expanduser().is_dir():
            raise InputError(f"{SEARCH_PATH} has {entry}, which is no folder. Write [file://FOLDER] or [pkg://NAME].")
        yield folder.expanduser()

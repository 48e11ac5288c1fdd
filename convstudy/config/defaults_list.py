"""Hydra's part: which files the `defaults` lists and the chosen options bring in, in what order, under which package.

The files' values never pass through Hydra, whose grammar refuses sin(y)+1 and whose YAML reads 010 as eight.
"""

import functools
import warnings
from dataclasses import dataclass
from typing import Any

from convstudy.config.hydra_keys import LAUNCHER, check_key
from convstudy.refusal import InputError
from convstudy.study.conf_folder import Conf, parts


@dataclass(frozen=True)
class Composition:
    """The files, lowest first, each with its package; each group's option; and the groups that a file overrides."""

    files: list[tuple[str, str]]
    options: dict[str, str]
    overridden: frozenset[str] = frozenset()


@functools.lru_cache(maxsize=1024)
def compose(conf: Conf, name: str, choices: tuple[tuple[str, str], ...]) -> Composition:
    """Compose the primary config `name`. In `choices`, "" stands for no option, and ~group for a deletion."""
    options = parts() | dict(choices)
    files = [(f"{group}/{option}", group) for group, option in options.items()]
    is_plain = not conf.own and name == "config" and options.keys() == parts().keys()
    if is_plain and all(line.key != "defaults" for file, _ in files for line in conf.read(file)):
        return Composition(files, options)  # Hydra would have nothing to add, and takes a while to load
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*missing `_self_`")  # it then comes last, as in any other file
            return _by_hydra(conf, name, dict(choices))
    except InputError:
        raise
    except RecursionError:
        raise InputError(
            "A defaults list includes itself. Remove that entry: convstudy's own defaults apply without one."
        ) from None
    except Exception as error:  # Hydra lets those of YAML and OmegaConf through, and has plain ones of its own
        cause = " ".join(str(error).partition("Config search path")[0].split())
        raise InputError(f"Hydra cannot compose the config: {cause[:600]}") from None


def _by_hydra(conf: Conf, name: str, choices: dict[str, str]) -> Composition:
    """Unlike in Hydra, a group needs no + to be added, and a part that no list names has its default option."""
    listed = functools.partial(_listed, _repository(conf))
    empty, added = [group for group, option in choices.items() if not option], set[str]()
    choices = {group: option for group, option in choices.items() if option}
    entries, found = listed(name, choices, added)
    # An experiment may bring in other groups, which are then overridden and not added.
    for group in sorted(choices, key=lambda group: group != "experiment"):
        if group not in (*found.known_choices, *parts()) and not group.startswith("~"):
            added.add(group)
            entries, found = listed(name, choices, added)
    if deleted := {f"~{group}": "" for group in empty if group in found.known_choices}:
        entries, found = listed(name, choices | deleted, added)
    wanted = parts() | found.override_choices | found.known_choices
    missing = {group: wanted[group] or "none" for group in parts() if not found.known_choices.get(group)}
    for group, option in missing.items():
        if option not in conf.options(group) or any(entry.config_path.startswith(f"{group}/") for entry in entries):
            names = ", ".join(conf.options(group))
            raise InputError(f"A defaults list must choose one {group}, as in `- {group}: NAME`, from {names}.")
    entries = listed(None, missing, set(missing))[0] + entries

    for group, about in found.override_metadata.items():
        check_key(group.partition("@")[0])
        if not about.used and group not in (*parts(), LAUNCHER):
            raise InputError(
                f"{about.containing_config_path}.yaml overrides {group}, which no defaults list has. "
                "Check the name, or drop `override`. The file's first line should be `# @package _global_`."
            )
    found.ensure_deletions_used()
    options = {group: option for group, option in (wanted | missing).items() if option and group not in empty}
    overridden = frozenset(group for group, about in found.override_metadata.items() if not about.external_override)
    return Composition([(entry.config_path, entry.package) for entry in entries], options, overridden)


def _repository(conf: Conf) -> Any:
    from hydra import version
    from hydra._internal.config_repository import CachingConfigRepository, ConfigRepository
    from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
    from hydra.core.plugins import Plugins

    Plugins.instance()  # registers the reader of folders
    version.setbase("1.3")
    # Hydra puts --config-dir last, where a user's config.yaml would be hidden by ours.
    search_path = ConfigSearchPathImpl()
    for folder in conf.folders:
        search_path.append("convstudy", f"file://{folder.resolve()}")
    search_path.append("schema", "structured://")
    return CachingConfigRepository(ConfigRepository(search_path))


def _listed(repository: Any, name: str | None, choices: dict[str, str], added: set[str]) -> tuple[list[Any], Any]:
    """Return Hydra's defaults list, and its record of the choices. Its public calls refuse an unused override."""
    from hydra._internal.defaults_list import Overrides, _create_defaults_list
    from hydra.core.override_parser.overrides_parser import OverridesParser

    words = ["+" * (group in added) + group + f"='{option}'" * bool(option) for group, option in choices.items()]
    found = Overrides(repository, OverridesParser.create().parse_overrides(words))
    return _create_defaults_list(repository, name, found, prepend_hydra=False, skip_missing=False)[0], found

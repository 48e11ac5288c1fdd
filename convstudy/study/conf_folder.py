"""The folders of YAML configs: a user's own, which are searched first, and the package's conf/.

A subfolder is a *group*, such as noise/, and each of its files is an *option*, such as noise/gamma.yaml. A *part* is a
group whose options are classes: a file names its class under `_target_`.
"""

import functools
import pkgutil
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from convstudy.refusal import InputError
from convstudy.storage.text_files import Assignment, read_yaml

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "_conf" if (_PACKAGE / "_conf").is_dir() else _PACKAGE.parent / "conf"


@functools.cache
def parts() -> dict[str, str]:
    """Return each part with its default option, as in {"noise": "tempered_stable", …}."""
    (defaults,) = read_yaml(CONF / "config.yaml")
    return {group: entry.value for item in defaults.value for group, entry in item.items()}


@dataclass(frozen=True, eq=False)
class Conf:
    """Finds and reads files by names such as "noise/gamma". `own` lists --config-dir and Hydra's search path."""

    own: tuple[Path, ...] = ()
    files_read: dict[Path, list[Assignment]] = field(default_factory=dict)
    _options: dict[str, list[str]] = field(default_factory=dict)

    @property
    def folders(self) -> list[Path]:
        return [*self.own, CONF]

    def file(self, name: str) -> Path | None:
        files = (folder / f"{name.removesuffix('.yaml')}.yaml" for folder in self.folders)
        return next((file for file in files if file.is_file()), None)

    def groups(self) -> list[str]:
        return sorted({file.parent.name for folder in self.folders for file in folder.glob("*/*.yaml")})

    def options(self, group: str) -> list[str]:
        """Return the options of a group, or the names of the experiments."""
        if group not in self._options:
            files = (file.relative_to(top / group) for top in self.folders for file in (top / group).rglob("*.yaml"))
            self._options[group] = sorted({file.with_suffix("").as_posix() for file in files})
        return self._options[group]

    def read(self, name: str | Path) -> list[Assignment]:
        """Return the assignments in a file, given by config name or path. Each is read once, since it may be a pipe."""
        path = name if isinstance(name, Path) else self.file(name) or CONF / name
        if path not in self.files_read:
            self.files_read[path] = read_yaml(path)
        return self.files_read[path]

    def target(self, name: object) -> Any:
        """Import what a `_target_` names. A user's module may lie in their folder or in the working directory."""
        module, _, attribute = str(name).rpartition(".")
        if not module.startswith("convstudy."):
            # At the end of the path, a user's file cannot take the place of a library that the package needs.
            places = [str(folder.resolve()) for folder in (*self.own, Path())]
            sys.path += [place for place in dict.fromkeys(places) if place not in sys.path]
        try:
            return pkgutil.resolve_name(f"{module}:{attribute}")
        except Exception as error:
            found = getattr(sys.modules.get(module), "__file__", None)
            remedy = f"{module} is {found}" if found else "Put its .py file in the config folder or the working one"
            raise InputError(
                f"_target_ {name} cannot be imported: {type(error).__name__}: {error}. {remedy}."
            ) from None

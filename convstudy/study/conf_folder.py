"""The one reader of conf/, and of a user's own folder of the same form, which comes before it."""

import functools
import pkgutil
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from convstudy.refusal import InputError
from convstudy.storage.text_files import Line, read_yaml

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "_conf" if (_PACKAGE / "_conf").is_dir() else _PACKAGE.parent / "conf"


@functools.cache
def parts() -> dict[str, str]:
    """Return the groups whose options are classes, each with its default option."""
    (defaults,) = read_yaml(CONF / "config.yaml")
    return dict(str(item).split(": ") for item in defaults.value if item != "_self_")


@dataclass(frozen=True, eq=False)
class Conf:
    """The files that a command can choose from, named as in "noise/gamma". `own` is the folder of --config-dir."""

    own: Path | None = None
    _known: dict[str | Path, Any] = field(default_factory=dict)

    @property
    def folders(self) -> list[Path]:
        return [self.own, CONF] if self.own else [CONF]

    def file(self, name: str) -> Path | None:
        files = (folder / f"{name.removesuffix('.yaml')}.yaml" for folder in self.folders)
        return next((file for file in files if file.is_file()), None)

    def groups(self) -> list[str]:
        return sorted({file.parent.name for folder in self.folders for file in folder.glob("*/*.yaml")})

    def options(self, group: str) -> list[str]:
        """Return the options of a group, or the names of the experiments."""
        if group not in self._known:
            files = (file.relative_to(top / group) for top in self.folders for file in (top / group).rglob("*.yaml"))
            self._known[group] = sorted({file.with_suffix("").as_posix() for file in files})
        return self._known[group]

    def read(self, name: str | Path) -> list[Line]:
        """Return the keys of a named file, or of any by its path. It is read once, since it may be a pipe."""
        path = name if isinstance(name, Path) else self.file(name) or CONF / name
        if path not in self._known:
            self._known[path] = read_yaml(path)
        return self._known[path]

    def target(self, name: object) -> Any:
        """Import what a `_target_` names. A user's module may lie in their folder or in the working directory."""
        module, _, attribute = str(name).rpartition(".")
        if not module.startswith("convstudy."):
            # At the end of the path, a user's file cannot take the place of a library that the package needs.
            places = [str(folder.resolve()) for folder in (self.own, Path()) if folder]
            sys.path += [place for place in dict.fromkeys(places) if place not in sys.path]
        try:
            return pkgutil.resolve_name(f"{module}:{attribute}")
        except Exception as error:
            found = getattr(sys.modules.get(module), "__file__", None)
            remedy = f"{module} is {found}" if found else "Put its .py file in the config folder or the working one"
            raise InputError(
                f"_target_ {name} cannot be imported: {type(error).__name__}: {error}. {remedy}."
            ) from None

"""The keys under `hydra` that convstudy follows: the folder to write, the sweep and its launcher."""

import re

from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError

LAUNCHER = "hydra/launcher"
SEARCH_PATH = "hydra.searchpath"
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
# Hydra reads 2024_017, 1.10 and 1e3 as numbers, and spells them anew. Only values of this form are safe without quotes.
_BARE = re.compile(r"0|[1-9][0-9]*|(?!inf$|nan$)[a-z][\w.+-]*", re.IGNORECASE | re.ASCII)


def is_hydras(key: str) -> bool:
    return key == "hydra" or key.startswith(("hydra.", "hydra/"))


def is_launchers(key: str) -> bool:
    return key == LAUNCHER or key.startswith("hydra.launcher.")


def check_key(key: str) -> None:
    """Refuse a key of Hydra's that would have no effect here."""
    is_followed = is_launchers(key) or key in (*FOLDER_KEYS, "hydra.mode", SEARCH_PATH)
    if is_hydras(key) and ("_target_" in key or not is_followed):
        raise InputError(
            f"{key} is not supported, and cannot be set. Of Hydra's keys only hydra.run.dir, hydra.sweep.dir, "
            "hydra.mode, hydra.searchpath, hydra/launcher, hydra.launcher.* and, in a file, hydra.sweeper.params can."
        )


def as_override(value: Typed) -> str:
    """Return a value from a file in the grammar of Hydra's overrides, in which it reaches the launcher."""
    if isinstance(value, list):
        return f"[{','.join(map(as_override, value))}]"
    escaped = re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + "\\'" * len(match[2]), value)
    return "null" if value in ("", "~") else value if _BARE.fullmatch(value) else f"'{escaped}'"

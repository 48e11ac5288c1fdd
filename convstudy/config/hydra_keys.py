"""Which of Hydra's own flags and keys are supported, and what is said of the others."""

import re
from pathlib import Path

from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.study.conf_folder import Conf

FLAGS = {
    "--config-dir": "folder, as in --config-dir my_conf",
    "--config-name": "name, as in --config-name my_study",
    "--cfg": "word, as in --cfg job",
    "--package": "key or section, as in --cfg job --package noise",
}
LAUNCHER = "hydra/launcher"
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
SHORT = {"-cd": "--config-dir", "-cn": "--config-name", "-c": "--cfg", "-p": "--package"}

# Hydra reads 2024_017, 1.10 and 1e3 as numbers, and spells them anew. In quotes, only a key for a number converts them.
_BARE = re.compile(r"0|[1-9][0-9]*|(?!inf$|nan$)[a-z][\w.+-]*", re.IGNORECASE | re.ASCII)
_UNSUPPORTED = {
    ("--hydra-help",): "`convstudy --help` lists the flags that are.",
    ("--info", "-i"): "--cfg job shows the composed config.",
    ("--config-path", "-cp"): "Give your folder with --config-dir.",
    ("--run", "-r"): "Leave it out: without -m a command runs once.",
    ("--experimental-rerun",): "Repeat a run with --config OUT/config.yaml.",
}


def long_flag(name: str) -> str:
    """Return a flag's long name, or refuse one of Hydra's that is not supported."""
    for names, remedy in _UNSUPPORTED.items():
        if name in names:
            raise InputError(f"Hydra's {name} is not supported. {remedy}")
    return SHORT.get(name, name)


def conf_of(flags: dict[str, str]) -> Conf:
    """Check Hydra's flags, and return the folders that they make a command choose from."""
    if flags.get("--cfg", "job") != "job":
        raise InputError(f"--cfg {flags['--cfg']} is not supported. Write --cfg job.")
    for flag in flags.keys() & {"--package", "--resolve"} if "--cfg" not in flags else ():
        raise InputError(f"{flag} has no effect without --cfg job. Add that. The exponent of the error is p=VALUE.")
    own = Path(flags["--config-dir"]).expanduser() if "--config-dir" in flags else None
    if own and not own.is_dir():
        raise InputError(f"--config-dir {own} is not a folder. Check the path, or give a file with --config.")
    if own and any((own / "hydra").rglob("*.yaml")):
        raise InputError(f"Options in {own / 'hydra'} are not supported. Set hydra.launcher.* in your config instead.")
    conf, name = Conf(own), flags.get("--config-name", "config")
    if not conf.file(name):
        raise InputError(f"--config-name {name} names no .yaml file in --config-dir. Check the name, and give both.")
    return conf


def is_hydras(key: str) -> bool:
    return key == "hydra" or key.startswith(("hydra.", "hydra/"))


def is_launchers(key: str) -> bool:
    return key == LAUNCHER or key.startswith("hydra.launcher.")


def check_key(key: str) -> None:
    """Refuse a key of Hydra's that would have no effect here."""
    if is_hydras(key) and ("_target_" in key or not (is_launchers(key) or key in (*FOLDER_KEYS, "hydra.mode"))):
        raise InputError(
            f"{key} is not supported, and cannot be set. Of Hydra's keys only hydra.run.dir, hydra.sweep.dir, "
            "hydra.mode, hydra/launcher, hydra.launcher.* and, in a file, hydra.sweeper.params can."
        )


def as_override(value: Typed) -> str:
    """Return a value from a file in the grammar of Hydra's overrides, in which it reaches the launcher."""
    if isinstance(value, list):
        return f"[{','.join(map(as_override, value))}]"
    escaped = re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + "\\'" * len(match[2]), value)
    return "null" if value in ("", "~") else value if _BARE.fullmatch(value) else f"'{escaped}'"

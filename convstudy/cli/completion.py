"""Tab completion for bash, which is installed in the same way as Hydra's: eval "$(convstudy -sc install=bash)"."""

import contextlib
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from convstudy.cli import glossary
from convstudy.cli.terminal import say
from convstudy.refusal import InputError

if TYPE_CHECKING:
    from convstudy.study.schema import Key

# Bash completes only what follows a =, unless another program has taken that out of COMP_WORDBREAKS.
_SCRIPTS = {
    "install=bash": """\
_convstudy() {
    local IFS=$'\\n' line="${COMP_LINE:0:$COMP_POINT}"
    COMPREPLY=($(COMP_LINE="$line" "${COMP_WORDS[0]}" -sc query=bash 2>/dev/null))
    if [[ "${line##* }" == *=* && "$COMP_WORDBREAKS" == *=* ]]; then COMPREPLY=("${COMPREPLY[@]#*=}"); fi
}
complete -o nospace -o default -F _convstudy convstudy""",
    "uninstall=bash": "complete -r convstudy; unset -f _convstudy",
}


def complete(words: list[str], commands: Sequence[str]) -> int:
    """Print the shell's code, or the words that can end the line in COMP_LINE."""
    asked = " ".join(word for word in words if word not in ("-sc", "--shell-completion", *commands))
    if asked not in (*_SCRIPTS, "query=bash"):
        raise InputError(f'-sc {asked} is not supported. Completion is for bash: eval "$(convstudy -sc install=bash)"')
    *before, word = os.environ.get("COMP_LINE", "").split(" ")
    before = [each for each in before if each][1:]
    if asked in _SCRIPTS:
        say(_SCRIPTS[asked])
    else:
        found = _candidates(before, word) if before else [f"{name} " for name in (*commands, "help")]
        say("\n".join(sorted({each for each in found if each.startswith(word)})))
    return 0


def _candidates(before: list[str], word: str) -> list[str]:
    """Return what `word` may become, after the words `before` it."""
    from convstudy.config import catalogue, hydra_keys
    from convstudy.config.arguments import FLAGS, SECTIONS, SHORT_FLAGS, parse_arguments
    from convstudy.config.settings import expand
    from convstudy.study.conf_folder import Conf

    if before[0] == "help":
        names = [name for entry in glossary.entries() for name in entry.names if " " not in name]
        return [f"{name.lower()} " for name in (*catalogue.all_keys(Conf()), *names)]
    flag = SHORT_FLAGS.get(before[-1], before[-1])
    if flag in ("--config", "--config-dir") or before[0] not in ("run", "plan", "simulate"):
        return []  # the shell offers files
    if word.startswith("-"):
        return [f"{name} " for name in ("--multirun", "--resolve", "--help", *FLAGS)]
    conf, keys = Conf(), catalogue.plain_keys()
    with contextlib.suppress(InputError):  # an unfinished line still gets the keys that every study has
        request = parse_arguments(before[1 : -1 if flag in FLAGS else None])
        conf = request.conf
        keys = {name: key for job in expand(request).jobs for name, key in job.keys.items()}
    if flag in FLAGS:
        names = [file.stem for folder in conf.folders for file in folder.glob("*.yaml")]
        return [f"{name} " for name in {"--cfg": SECTIONS, "--config-name": names}.get(flag, [])]
    name, equals, value = word.lstrip("+~").partition("=")
    sign, listed = word[: len(word) - len(word.lstrip("+~"))], value[: value.rfind(",") + 1]
    if not equals:
        return [f"{sign}{key}{' ' if sign == '~' else '='}" for key in (*keys, *conf.groups(), *hydra_keys.FOLDER_KEYS)]
    options = _words(keys[name]) if name in keys else conf.options(name) if catalogue.is_group(conf, name) else []
    return [f"{sign}{name}={listed}{option} " for option in options]


def _words(key: "Key") -> list[str]:
    """The values of a flag, or the words that a key's help has in quotes."""
    if key.kinds == {bool}:
        return ["true", "false"]
    return re.findall(r'"([a-z_-]+)"', key.help) if key.kinds == {str} else []

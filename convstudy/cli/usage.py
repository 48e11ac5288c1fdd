"""The text of `--help` and of `convstudy help KEY`, made from the schema and the options in conf/."""

import textwrap

from convstudy.config.arguments import parse_arguments
from convstudy.config.catalogue import option_keys, plain_keys, refusal_of
from convstudy.config.values import is_text, spelled
from convstudy.refusal import InputError
from convstudy.storage.identity import identifies
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import study_keys, unset_word
from convstudy.study.schema import REQUIRED, Key

_TEMPLATE = """\
Convergence studies for stochastic Volterra equations driven by space-time Levy noise.

Commands
  convstudy run [key=value ...]        one study: errors, rates and a report
  convstudy run -m key=a,b ...         a sweep, with one merged table and report
  convstudy plan [-m|simulate] [...]   assumptions, bounds and cost, also of a tolerance
  convstudy simulate [key=value ...]   paths at one level, or from atoms_file=FILE
  convstudy estimate [key=value ...]   the mean of quantity to within tolerance
  convstudy report DIR [key=value]     refit and redraw, with other fit and figure keys
  convstudy reproduce [only=PART]      the paper, into reports/; roughly with quick=true
  convstudy help KEY ...               what keys mean, as in `help levels noise.c`
  --config FILE      read keys from a YAML file; typed keys override it
  --config-dir DIR   your own Hydra configs and options; --config-name NAME picks one
  --cfg job          print the composed config instead; also --resolve, --package KEY
  hydra/launcher=joblib|submitit_local|submitit_slurm (with -m)  hydra.run.dir  ~key
  eval "$(convstudy -sc install=bash)"   completes keys and options with Tab

Parts, the default first. Set their keys as in noise=gamma noise.c=2
{parts}

Keys and their defaults. Of levels, a number is fixed, a list varies, and an expression
follows n, cells or steps. A value may refer to a key, as in observe.t='${{horizon}}/2'
{keys}
  Y0 is 1 unless free_term or initial is given. simulate takes 1 sample by default.

Examples
  convstudy run noise=gamma scheme=bondesson sigma=custom sigma.expr='sin(y)+1'
  convstudy run kernel.boundary=dirichlet method=spectral levels.cells=[8,16,32]
  convstudy estimate quantity='y>3' tolerance=1e-3
  convstudy plan levels.n=[2,3,4,5] levels.radius=n levels.eps='n**-3'
  convstudy run -m dim=1,2 levels.eps=[1e-2,1e-3,1e-4] out=outputs/sweep
Exit status: 0 done, 2 bad input, 1 anything else. docs/keys.md explains every key."""


def usage(words: list[str]) -> str:
    """Return the help text, or the help of the keys that follow the word `help`."""
    at = next((index for index, word in enumerate(words) if word.startswith(("--config-dir", "-cd"))), len(words))
    flag = words[at : at + (1 if "=" in "".join(words[at : at + 1]) else 2)]
    conf = parse_arguments(flag).conf
    if words[:1] == ["help"] and (names := [word for word in words[1:] if word not in flag]):
        return "\n".join(_explained(conf, name.lower()) for name in names)
    keys = _wrapped("", [_default(key) for key in plain_keys().values()])
    options = [_wrapped(f"{group:<11}", _options(conf, group)) for group in parts()]
    experiments = [name for name in conf.options("experiment") if "/" not in name]
    return _TEMPLATE.format(parts="\n".join([*options, _wrapped("experiment ", experiments)]), keys=keys)


def _default(key: Key) -> str:
    value = "none" if is_text(key) else unset_word(key.name) if key.default is None else spelled(key.default)
    return key.name if key.default is REQUIRED else f"{key.name}={value}"


def _options(conf: Conf, group: str) -> list[str]:
    names = sorted(conf.options(group), key=lambda option: option != parts()[group])
    keys = [",".join(key.partition(".")[2] for key in option_keys(conf, group, name)) for name in names]
    return [f"{name}({own})" if own else name for name, own in zip(names, keys, strict=True)]


def _explained(conf: Conf, name: str) -> str:
    """Return the help of a key, of a section, or of an option as in noise=gamma."""
    start, _, only = name.partition("=")
    keys = [(key, "") for key in plain_keys().values()]
    for group in parts():
        options = [option for option in conf.options(group) if only in ("", option.lower())]
        keys += [(key, f", with {group}={it}") for it in options for key in option_keys(conf, group, it).values()]
    lines = [f"{start}: {study_keys()[start].help}"] if start in parts() else []
    for key, option in keys:
        if f"{key.name}.".startswith(f"{start}."):
            is_free = not identifies(key.name) or (not option and key.name not in study_keys())
            heading = _default(key) + option
            if is_free and key.name != "out":
                heading += " (may change when a run is resumed)"
            lines += [heading, _wrapped("  ", key.help.split(), " ")]
    if not lines:
        raise InputError(refusal_of(conf, start, {}))
    return "\n".join(filter(None, lines))


def _wrapped(label: str, words: list[str], gap: str = "  ") -> str:
    return textwrap.fill(gap.join(words), 88, initial_indent=f"  {label}", subsequent_indent=" " * (len(label) + 2))

"""The text of `--help` and of `convstudy help WORD`, made from the schema, the options in conf/ and the glossary."""

import difflib
import textwrap

from convstudy.cli import glossary
from convstudy.config.arguments import parse_arguments
from convstudy.config.catalogue import OTHER_WORDS, all_keys, option_keys, plain_keys
from convstudy.config.values import is_text, spelled
from convstudy.refusal import InputError, choice
from convstudy.storage.identity import identifies
from convstudy.study.conf_folder import Conf, parts
from convstudy.study.description import study_keys, unset_word
from convstudy.study.schema import REQUIRED, Key

_WIDTH = 96
_MOST_WORDS = 6  # in a phrase of the glossary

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
  convstudy help WORD ...              explains a key, column, flag, verdict or term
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
  convstudy run kernel.boundary=dirichlet method=spectral levels.cells=[8,16,32] p=1.5
  convstudy estimate quantity='y>3' tolerance=1e-3
  convstudy run -m dim=1,2 p=[1,1.5] levels.n=[2,3,4,5] levels.radius=n levels.eps='n**-2','n**-3'
  convstudy help levels noise=gamma band_bound r1 heavy tail rates.csv
Exit status: 0 done, 2 bad input, 1 anything else. docs/keys.md explains every key."""


def usage(words: list[str]) -> str:
    """Return the help text, or the meanings of the words that follow `help`."""
    at = next((index for index, word in enumerate(words) if word.startswith(("--config-dir", "-cd"))), len(words))
    flag = words[at : at + (1 if "=" in "".join(words[at : at + 1]) else 2)]
    conf = parse_arguments(flag).conf
    if words[:1] == ["help"] and (names := [word for word in words[1:] if word not in flag]):
        return "\n".join(_meanings(conf, names))
    keys = _wrapped("", [_default(key) for key in plain_keys().values()])
    options = [_wrapped(f"{group:<12}", _options(conf, group)) for group in parts()]
    experiments = [name for name in conf.options("experiment") if "/" not in name]
    return _TEMPLATE.format(parts="\n".join([*options, _wrapped("experiment  ", experiments)]), keys=keys)


def _default(key: Key) -> str:
    value = "none" if is_text(key) else unset_word(key.name) if key.default is None else spelled(key.default)
    return key.name if key.default is REQUIRED else f"{key.name}={value}"


def _options(conf: Conf, group: str) -> list[str]:
    names = sorted(conf.options(group), key=lambda option: option != parts()[group])
    keys = [",".join(key.partition(".")[2] for key in option_keys(conf, group, name)) for name in names]
    return [f"{name}({own})" if own else name for name, own in zip(names, keys, strict=True)]


def _meanings(conf: Conf, words: list[str]) -> list[str]:
    """Return the lines that explain these words. Neighbours that form a phrase, such as heavy tail, count as one."""
    lines: list[str] = []
    while words:
        phrases = [" ".join(words[:count]) for count in range(1, min(len(words), _MOST_WORDS) + 1)]
        # A word with = is an option, which takes no further words.
        known = [phrase for phrase in phrases if "=" not in phrase and glossary.look_up(phrase)]
        phrase = known[-1] if known else phrases[0]
        name, entries = phrase.lower(), glossary.look_up(phrase)
        own = [line for line in _TEMPLATE.partition("Parts")[0].splitlines() if f" convstudy {name} " in line]
        own += _key_lines(conf, name) or _key_lines(conf, f"levels.{name}")
        for entry in entries:
            own += [textwrap.fill(entry.label, _WIDTH), _wrapped("  ", entry.text.split(), " ")]
        if not own:
            raise InputError(f"{phrase[:60]!r} is no key, column, flag or term. {_hint(conf, phrases)}")
        lines, words = lines + own, words[phrases.index(phrase) + 1 :]
    return lines


def _hint(conf: Conf, phrases: list[str]) -> str:
    """Suggest what was meant by an unknown word, or by one of the `phrases` that start with it."""
    word, keys = phrases[0].lower().partition("=")[0], all_keys(conf)
    names = [*keys, *(name.lower() for entry in glossary.entries() for name in [*entry.names, *entry.files])]
    meant = [OTHER_WORDS[word]] if word in OTHER_WORDS else [key for key in keys if key.endswith(f".{word}")]
    for phrase in phrases:
        meant = meant or difflib.get_close_matches(phrase.lower(), dict.fromkeys(names), n=1, cutoff=0.75)
    meant = meant or [name for name in names if word in name.replace("_", " ").split()]
    meant = meant or [key for key in keys if key.startswith(f"{word.partition('.')[0]}.")]
    if meant:
        return f"Did you mean {' or '.join(list(dict.fromkeys(meant))[:4])}?"
    return "`convstudy --help` lists the keys, and docs/glossary.md the other words."


def _key_lines(conf: Conf, name: str) -> list[str]:
    """Return the help of a key, of a section, or of an option as in noise=gamma."""
    start, _, only = name.partition("=")
    if only and start in parts():
        choice(start, only, [option.lower() for option in conf.options(start)])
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
    return list(filter(None, lines))


def _wrapped(label: str, words: list[str], gap: str = "  ") -> str:
    first, later = f"  {label}", " " * (len(label) + 2)
    return textwrap.fill(gap.join(words), _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)

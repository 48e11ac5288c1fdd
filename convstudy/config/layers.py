"""Merging the three layers of keys: Hydra's composed files, a --config file over those, and the typed keys on top.

The values are still text here. A layer is a dict of assignments, by the standard spelling of their keys.
"""

import contextlib
import fnmatch
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from convstudy.config import hydra_keys
from convstudy.config.arguments import Request
from convstudy.config.catalogue import COLUMNS, is_group, is_section, is_verbatim, plain_keys, standard_key
from convstudy.config.values import is_text, read_option
from convstudy.formulas.numerals import (
    Typed,
    call_arguments,
    read_sequence,
    refuse_decimal_commas,
    split_commas,
    unquote,
)
from convstudy.refusal import InputError, choice
from convstudy.storage.text_files import Assignment
from convstudy.study.conf_folder import CONF, Conf, parts
from convstudy.study.schema import LISTS
from convstudy.study.sweep.jobs import MOST_JOBS

Layer = dict[str, Assignment]
_PARAMS = "hydra.sweeper.params."
_EMPTY = ("", "~", "null")


@contextlib.contextmanager
def located(assignment: Assignment) -> Iterator[None]:
    """Put the file and the line of an assignment before an error message that has none yet."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if ", line " in str(error) else f"{assignment.place}{error}") from None


class Layers:
    """The layers of one command. If `multirun` holds, a typed a,b is a sweep, and hydra.sweeper.params counts."""

    def __init__(self, request: Request) -> None:
        self.request, self.conf, self.multirun = request, request.conf, True
        self.notes: list[str] = []
        # hydra.mode decides how the other keys are read, and only the chosen files can set it.
        keys = [(name, standard_key(self.conf, name.removeprefix("~")), text) for name, text in request.pairs]
        self._take([each for each in keys if each[1] == "hydra.mode" or is_group(self.conf, each[1])])
        if "--multirun" not in request.flags:
            mode = self.merged({})[0].get("hydra.mode")
            # That of a ready sweep does not count, so that a range(…) which is typed beside it stays a list.
            word = choice("hydra.mode", mode.value, ("run", "multirun")) if mode and not _is_ready(mode) else "run"
            self.multirun = word == "multirun"
        self._take(keys)

    def _take(self, typed: list[tuple[str, str, str]]) -> None:
        """Read the --config file and the typed keys, each given as (typed name, standard key, text)."""
        self.file, self.typed, self.deleted = self._read(self._config_file()), Layer(), list[str]()
        for name, key, text in typed:
            self._add_typed(name, key, text)

    def merged(self, swept: dict[str, Typed]) -> tuple[Layer, dict[str, str]]:
        """Return all keys and each group's option. `swept` picks among swept options; by default the first counts."""
        file, choices = self._without_deleted(self.file), {}
        for group in self.deleted:
            if is_group(self.conf, group):
                choices[group] = read_option(self.conf, group, "none", deleting=True)
        for group, each in (file | self.typed).items():
            if is_group(self.conf, group):
                with located(each):
                    choices[group] = read_option(self.conf, group, each.swept[0] if each.swept else each.value)
        choices |= {group: read_option(self.conf, group, option) for group, option in swept.items()}
        composed, options = self._composed(choices)
        merged = self._without_deleted(self._read(composed))
        superseded = self._superseded(file, options)
        for key, each in [*(item for item in file.items() if item[0] not in superseded), *self.typed.items()]:
            if not (each.swept and key in merged and merged[key].swept):
                merged.pop(key, None)  # the order of the keys is that of a sweep's columns
            merged[key] = each
        return merged, options

    def _composed(self, choices: dict[str, str]) -> tuple[list[Assignment], dict[str, str]]:
        """Return the keys of the chosen files, and each group's option.

        Hydra takes 0.1 s to load, and as long for each composition. A built-in part is one plain file that we can put
        in ourselves, so a plain command needs no composition, and a sweep needs one for each ready experiment.
        """
        conf, primary = self.conf, self.request.flags.get("--config-name", "config")
        if conf.own or primary != "config" or choices.keys() - {*parts(), "experiment"}:
            from convstudy.config.composition import compose

            return compose(conf, primary, tuple(sorted(choices.items())))
        keys, options = list[Assignment](), parts()
        if experiment := choices.get("experiment"):
            from convstudy.config.composition import compose, replaced_parts

            keys, options = compose(conf, primary, (("experiment", experiment),))
            replaced = replaced_parts(conf, name := f"experiment/{experiment}", choices)
            keys = [each for each in keys if each.file == conf.file(name) and not each.key.startswith(replaced)]
        options = options | {group: option for group, option in choices.items() if option}
        for part in parts():
            keys = [*(replace(each, key=f"{part}.{each.key}") for each in conf.read(f"{part}/{options[part]}")), *keys]
        return list({each.key: each for each in keys}.values()), options

    def _without_deleted(self, layer: Layer) -> Layer:
        """Leave out what ~key or ~section takes back. A part keeps its class."""
        sections = tuple(f"{key}." for key in self.deleted if not is_group(self.conf, key))
        return {
            key: each
            for key, each in layer.items()
            if key.endswith("._target_") or not (key in self.deleted or key.startswith(sections))
        }

    def _superseded(self, file: Layer, options: dict[str, str]) -> set[str]:
        """Return the keys of the --config file that go with one that is typed over.

        A stored config spells out what followed from other keys. Those must not outlive a change of the other key.
        """
        old = {key: each.value for key, each in file.items() if not each.swept}
        implied: dict[str, list[Typed]] = {"free_term": ["1", "1.0"]} if "initial" in self.typed else {}
        for key in self.typed.keys() & old.keys():
            if key == "horizon":
                implied["observe.t"] = [old[key], [old[key]]]
            elif key.startswith("levels."):
                implied[key.replace("levels.", "reference.")] = [old[key]]
            elif key in parts() and read_option(self.conf, key, old[key]) != options[key]:
                implied |= {other: [old[other]] for other in old if other.startswith(f"{key}.")}
        return {key for key, values in implied.items() if old.get(key) in values}

    def _add_typed(self, name: str, key: str, text: str) -> None:
        """Of a key typed twice the last counts."""
        hydra_keys.check_key(key)
        self.typed.pop(key, None)
        if name.startswith("~"):
            if text:
                raise InputError(f"{name}={text} is not supported. Write {name}, without a value.")
            self.deleted.append(key)
        elif key == COLUMNS:
            if unquote(text).lower() in ("auto", "none", "null"):
                self.deleted.append(key)
            self.typed |= _columns(Assignment(key, unquote(text)))
        elif is_verbatim(key) or key == hydra_keys.LAUNCHER:
            self.typed[key] = Assignment(key, unquote(text) if key in ("name", *hydra_keys.FOLDER_KEYS) else text)
        elif self.multirun and (values := _sweep_values(self.conf, key, text)):
            self.typed[key] = Assignment(key, text, swept=values)
        elif len(split_commas(text)) > 1:
            raise InputError(_several_values(key, text))
        else:
            self.typed[key] = Assignment(key, unquote(text))

    def _config_file(self) -> Iterator[Assignment]:
        """Yield the keys of the --config file. Hydra never sees it, so its defaults list can only choose parts."""
        path = self.request.config
        if path and not self.conf.read(path):
            raise InputError(f"{path} holds no keys. Write one `key: value` a line, as in `samples: 500`.")
        for each in self.conf.read(path) if path else ():
            if each.key != "defaults":
                yield each
                continue
            for entry in each.value if isinstance(each.value, list) else filter(None, [each.value]):
                for name, option in entry.items() if isinstance(entry, dict) else [(entry, each)]:
                    if (group := str(name).removeprefix("override ").lstrip("/")) in parts() and option is not each:
                        yield replace(option, key=group)
                    elif name != "_self_":
                        raise InputError(
                            f"{each.place}defaults can only choose parts in a --config file, as in `- noise: gamma`. "
                            "To include other files, use --config-dir and --config-name."
                        )

    def _read(self, assignments: Iterable[Assignment]) -> Layer:
        """Return the keys from files as a layer. Those under `sweep` or hydra.sweeper.params are swept."""
        fixed: Layer = {}
        swept: Layer = {}
        for each in assignments:
            prefix = next((start for start in ("sweep.", _PARAMS) if each.key.lower().startswith(start)), "")
            key, value = standard_key(self.conf, each.key[len(prefix) :].lstrip("+")), each.value
            is_empty = str(value).lower() in _EMPTY and not prefix and not (key in parts() and value)
            if is_empty and (is_section(key) or key in ("sweep", "hydra")):
                continue  # a section whose keys are all commented out
            with located(each):
                self._check_allowed(replace(each, key=key), is_swept=bool(prefix))
                if key in (swept if prefix else fixed):
                    raise InputError(f"{key} is given twice. Keep one.")
                if prefix == _PARAMS and not self.multirun and not _is_ready(each):
                    self.notes.append(f"{each.place}{_PARAMS}{key} counts only with -m or hydra.mode=MULTIRUN.")
                elif prefix:
                    if value == []:
                        raise InputError(f"sweep.{key} is an empty list. Give at least one value.")
                    listed = None if prefix == _PARAMS else value  # in Hydra's form, a list is one value
                    values = _sweep_values(self.conf, key, value) if isinstance(value, str) else listed
                    swept[key] = replace(each, key=key, swept=values or [value])
                elif key == COLUMNS:
                    fixed |= _columns(each)
                else:
                    is_unset = value == "" and key in plain_keys() and is_text(plain_keys()[key])
                    fixed[key] = replace(each, key=key, value="null" if is_unset else value)
        return {key: each for key, each in fixed.items() if key not in swept} | swept

    def _check_allowed(self, each: Assignment, is_swept: bool) -> None:
        """Refuse a key that its kind of file cannot set. A --config file may come from anyone, so it runs nothing."""
        key, is_config_file = each.key, each.file is not None and each.file == self.request.config
        if key.endswith(".repeatable"):
            raise InputError(
                f"{key.removesuffix('.repeatable')} was given as a Python object, so this file cannot repeat the run. "
                "Run the script or the command again, or replace that entry."
            )
        runs_code = key.endswith("_target_") or hydra_keys.is_launchers(key) or key == hydra_keys.SEARCH_PATH
        if is_config_file and (runs_code or "@" in key):
            raise InputError(
                f"{key} is not read from a file given with --config. Choose parts by name, as in `noise: gamma`, "
                "and give a launcher on the command line, or use --config-dir."
            )
        if is_config_file and key == "scheduler" and (is_swept or each.value not in ("none", "None", *_EMPTY)):
            raise InputError(
                "scheduler is not read from a file given with --config, since a Dask cluster is trusted like code. "
                "Remove it there and type scheduler=ADDRESS, or use --config-dir."
            )
        hydra_keys.check_key(key)
        if is_swept and hydra_keys.is_hydras(key):
            raise InputError(f"{key} cannot be swept. Give it one value.")
        if not is_config_file and not is_swept and is_group(self.conf, key):
            raise InputError(f"{key} is a group. Choose its option in the defaults list, as in `- {key}: NAME`.")


def _is_ready(assignment: Assignment) -> bool:
    """Say whether a key comes from a file of the package, such as a ready experiment."""
    return assignment.file is not None and assignment.file.is_relative_to(CONF)


def _several_values(key: str, text: str) -> str:
    """Return the message for key=a,b without -m."""
    sentences = [f"{key}={text} has several values."]
    if key in plain_keys() and (plain_keys()[key].kinds & LISTS or "spans" in plain_keys()[key].metadata):
        sentences.append(f"For a list write {key}=[{text}].")
    sentences.append(f"For a sweep write -m {key}={text}.")
    if re.fullmatch(r"-?\d+,\d+", text):
        sentences.append("A decimal mark is a point.")
    return " ".join(sentences)


def _columns(whole: Assignment) -> Layer:
    """Split atoms.columns={t: time, z: size} into the keys atoms.columns.t and atoms.columns.z."""
    if str(whole.value).lower() in ("auto", "none", "null"):
        return {}
    pairs = [re.split("[:=]", item, maxsplit=1) for item in split_commas(str(whole.value).strip("{}"))]
    if not isinstance(whole.value, str) or any(len(pair) != 2 or not all(map(str.strip, pair)) for pair in pairs):
        raise InputError(f"{COLUMNS} must be a mapping, as in '{{t: time, z: size}}', got {whole.value!s:.60}.")
    columns = {f"{COLUMNS}.{unquote(name).lower()}": unquote(column) for name, column in pairs}
    if len(columns) < len(pairs):
        raise InputError(f"{COLUMNS} has a name twice: {whole.value[:60]}. Keep one.")
    return {key: replace(whole, key=key, value=column) for key, column in columns.items()}


def _sweep_values(conf: Conf, key: str, text: str) -> list[Typed] | None:
    """Return the values of a,b,c, of a sequence, or of Hydra's choice(…) and glob(…); None if `text` is one value."""
    # linspace gives the observed points of one study, and in a sweep too.
    spans = key in plain_keys() and "spans" in plain_keys()[key].metadata
    if (not spans or call_arguments("range", text)) and (values := read_sequence(key, text, MOST_JOBS)):
        return [repr(value) for value in values]
    if (arguments := call_arguments("glob", text)) and is_group(conf, key):
        patterns: dict[str, list[str]] = {"include": [], "exclude": []}
        for argument in arguments:
            kind, _, listed = argument.rpartition("=")
            kind = choice(f"An argument of {key}=glob(…)", kind or "include", patterns)
            patterns[kind] += map(unquote, listed.strip().removeprefix("[").removesuffix("]").split(","))
        include, exclude = (
            [name for each in it for name in fnmatch.filter(conf.options(key), each)] for it in patterns.values()
        )
        names: list[Typed] = [name for name in include if name not in exclude]
        if not names:
            raise InputError(f"{key}={text} matches none of {', '.join(conf.options(key))}.")
        return names
    chosen = call_arguments("choice", text) if len(split_commas(text)) == 1 else None
    items = chosen or split_commas(text)
    if len(items) == 1 and not chosen:
        return None
    if "[" not in text and "(" not in text:
        refuse_decimal_commas(key, text)
    return [unquote(item) for item in items]

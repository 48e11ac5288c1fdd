"""A plain YAML file of keys.

Only YAML's syntax is used. Values stay text until their key reads them, so 010 is ten and `no` can be a name, and
nothing that the file names is imported, resolved or run.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from convstudy.config import catalogue
from convstudy.config.layers import Layer, standard_key, sweep_values
from convstudy.config.numerals import Typed, refuse_decimal_commas
from convstudy.config.text_file import read_text
from convstudy.config.values import FREE_TEXT
from convstudy.refusal import InputError

_MEGABYTES = 10
_DEEPEST = 6
_MOST_ITEMS = 2_000_000  # aliases can multiply a short file


def read_config(path: Path) -> Layer:
    """Return the keys of a file. They may be nested or dotted, and those under `sweep` list a sweep's values."""
    text = read_text("--config", path, _MEGABYTES, "A config file holds only keys.")
    # Text pasted from a page has no-break spaces, which YAML does not count as spaces.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,])\xa0", lambda spaces: " " * len(spaces[0]), text)
    root = _parse(path, text)
    reader, layer = _Reader(text), Layer()
    try:
        for name, node in reader.entries(root):
            swept = name.lower().startswith("sweep.")
            key = standard_key(name[len("sweep.") :] if swept else name)
            if key in layer.places:
                raise InputError(f"{key} is given twice, first in {layer.places[key]}. Keep one.")
            layer.places[key] = f"{path}, line {reader.line}"
            value = reader.value(key, node)
            if swept:
                layer.swept[key] = value if isinstance(value, list) else sweep_values(key, value) or [value]
                if not layer.swept[key]:
                    raise InputError(f"sweep.{key} is an empty list. Give at least one value.")
            else:
                layer.fixed[key] = value
    except InputError as error:
        raise InputError(f"{path}, line {reader.line}: {error}") from None
    return layer


def _parse(path: Path, text: str) -> yaml.MappingNode:
    try:
        documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if node.value]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML: {error.problem}. "
            "Write one `key: value` a line, indented with spaces."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not valid YAML: it has control characters, or is nested too deeply.") from None
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} documents divided by ---. Keep one.")
    if not documents or not isinstance(documents[0], yaml.MappingNode):
        raise InputError(f"{path} holds no keys. Write one `key: value` a line, as in `samples: 500`.")
    return documents[0]


class _Reader:
    """Walks the nodes of one file, and knows the line it has reached."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.line = 1
        self.items = 0

    def entries(self, mapping: yaml.MappingNode, prefix: str = "") -> Iterator[tuple[str, yaml.Node]]:
        for name, node in mapping.value:
            self.line = name.start_mark.line + 1
            self._count(prefix.count("."))
            if not isinstance(name, yaml.ScalarNode):
                raise InputError("A key must be a word, as in `samples: 500`.")
            key = prefix + name.value
            if name.value in ("_target_", "defaults") or key.startswith("hydra"):
                raise InputError(
                    f"{key} is not read from a file. Choose parts by name, as in `noise: gamma`, "
                    "and give a launcher on the command line."
                )
            if not isinstance(node, yaml.MappingNode):
                yield key, node
            elif any(inner.value == "repeatable" for inner, _ in node.value):
                raise InputError(
                    f"{key} was given as a Python object, so this file cannot repeat the run. "
                    "Run the script again, or replace that entry."
                )
            else:
                yield from self.entries(node, f"{key}.")

    def value(self, key: str, node: yaml.Node, depth: int = 0) -> Typed:
        self._count(depth)
        if not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|timestamp|value)", node.tag):
            raise InputError(f"{key} must be a plain value or a list of them, without tags or inner keys.")
        if isinstance(node, yaml.ScalarNode):
            if key not in FREE_TEXT and "${" in node.value:
                raise InputError(f"{key} holds ${{…}}, which is not expanded. Write the value itself.")
            return "null" if not node.value and catalogue.plain_keys().get(key, "") is None else node.value
        if node.flow_style and all(isinstance(item, yaml.ScalarNode) and not item.style for item in node.value):  # type: ignore[attr-defined]
            source = self.text[node.start_mark.index : node.end_mark.index]
            # A line break in a wrapped list says nothing about its commas.
            refuse_decimal_commas(key, re.sub(r"\s*(#.*)?\n\s*", "", source).strip("[]"))
        return [self.value(key, item, depth + 1) for item in node.value]

    def _count(self, depth: int) -> None:
        self.items += 1
        if depth > _DEEPEST or self.items > _MOST_ITEMS:
            raise InputError("The file is nested too deeply, or its aliases repeat too much. Write the values out.")

"""A user's text file, in whichever encoding it was saved, and keys read from and written as YAML.

Only YAML's syntax is used. Values stay text until their key reads them, so 010 is ten and `no` can be a name, and
nothing that a file names is imported, resolved or run.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from convstudy.refusal import InputError
from convstudy.storage.identity import Config, is_repeatable

Typed: TypeAlias = "str | list[Typed]"  # a value before it is understood: text, or a list of such

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")
_MEGABYTES = 10
_DEEPEST = 6
_MOST_ITEMS = 2_000_000  # aliases can multiply a short file


def read_text(key: str, path: Path, megabytes: float, remedy: str) -> str:
    """Return the file's text with "\\n" line ends. `key` names it, and `remedy` is for a file that is too large."""
    most = int(megabytes * 1e6)
    try:
        size, data = path.stat().st_size, bytearray()
        with path.open("rb") as file:
            # In pieces, because a pipe does not tell its size.
            while max(size, len(data)) <= most and (piece := file.read(1 << 20)):
                data += piece
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}. Check the path.") from None
    if (size := max(size, len(data))) > most:
        raise InputError(f"{key}: {path} has {size / 1e6:.3g} MB, above the limit of {megabytes:g} MB. {remedy}")
    text = None if data.startswith(_PACKED) else _decode(bytes(data))
    if text is None or "\0" in text:
        raise InputError(f"{key}: {path} is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if not encodings and b"\0" in data[:200]:  # UTF-16 without a mark: the zeros tell the byte order
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


@dataclass(frozen=True)
class Line:
    """A dotted key of a file with its value, its place as "FILE, line N", and the source of its bracketed lists."""

    key: str
    value: Typed
    place: str
    lists: list[str]


def read_yaml(path: Path) -> list[Line]:
    """Return the keys of a file, which may be nested or dotted. An item of `defaults` reads "group: option"."""
    text = read_text("--config", path, _MEGABYTES, "A config file holds only keys.")
    # Text pasted from a page has no-break spaces, which YAML does not count as spaces.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,])\xa0", lambda spaces: " " * len(spaces[0]), text)
    reader = _Reader(path, text)
    return [line for document in _parse(path, text) for line in reader.lines(document)]


def _parse(path: Path, text: str) -> list[Any]:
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
    if documents and not isinstance(documents[0], yaml.MappingNode):
        raise InputError(f"{path} holds no keys. Write one `key: value` a line, as in `samples: 500`.")
    return documents


class _Reader:
    """Walks the nodes of one file, and knows the line it has reached."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text, self.place, self.items = path, text, "", 0

    def lines(self, mapping: yaml.MappingNode, prefix: str = "") -> Iterator[Line]:
        for name, node in mapping.value:
            self.place = f"{self.path}, line {name.start_mark.line + 1}"
            self._count(prefix.count("."))
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{self.place}: A key must be a word, as in `samples: 500`.")
            if isinstance(node, yaml.MappingNode):
                yield from self.lines(node, f"{prefix}{name.value}.")
            else:
                lists: list[str] = []
                yield Line(prefix + name.value, self._value(prefix + name.value, node, lists), self.place, lists)

    def _value(self, key: str, node: yaml.Node, lists: list[str], depth: int = 0) -> Typed:
        self._count(depth)
        if key == "defaults" and isinstance(node, yaml.MappingNode):
            return ", ".join(": ".join(str(self._value(key, each, [], depth + 1)) for each in it) for it in node.value)
        if not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|timestamp|value)", node.tag):
            raise InputError(f"{self.place}: {key} must be a plain value or a list, without tags or inner keys.")
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if node.flow_style and all(isinstance(item, yaml.ScalarNode) and not item.style for item in node.value):  # type: ignore[attr-defined]
            # A line break in a wrapped list says nothing about its commas.
            source = self.text[node.start_mark.index : node.end_mark.index]
            lists.append(re.sub(r"\s*(#.*)?\n\s*", "", source).strip("[]"))
        return [self._value(key, item, lists, depth + 1) for item in node.value]

    def _count(self, depth: int) -> None:
        self.items += 1
        if depth > _DEEPEST or self.items > _MOST_ITEMS:
            raise InputError(f"{self.place}: nested too deeply, or its aliases repeat too much. Write the values out.")


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line, and quotes all text but single words, which another reader might take for a number."""

    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True))
_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar(
        "tag:yaml.org,2002:str", text, None if re.fullmatch(r"[a-z_]+", text) else '"'
    ),
)


def to_yaml(config: Config, heading: str = "# To repeat this study: convstudy run --config config.yaml\n") -> str:
    """Return the text of config.yaml."""
    if not is_repeatable(config):
        heading = "# Not repeatable from this file: the parts marked `repeatable: false` were Python objects.\n"
    return heading + yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)

"""A user's text file, in whichever encoding it was saved, and keys read from and written as YAML.

Only YAML's syntax is used. Values stay text until their key reads them, so 010 is ten and `no` can be a name, and
nothing that a file names is imported, resolved or run.
"""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from convstudy.formulas.numerals import Typed
from convstudy.refusal import InputError
from convstudy.storage.identity import Config, is_repeatable

# Without this list, a short cp1252 text can be taken for an East Asian encoding.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MEGABYTES = 10
_MERGE = "tag:yaml.org,2002:merge"
_DEEPEST = 6
_MOST_ITEMS = 2_000_000  # aliases can multiply a short file


def read_bytes(key: str, path: Path, megabytes: float, remedy: str) -> bytes:
    """Return the file's content, unpacked if it is gzipped. `key` names it; `remedy` is for too large a one."""
    most, verb = int(megabytes * 1e6), "has"
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > most else _at_most(file, most)
        if data.startswith(_GZIP) and len(data) <= most:
            data, verb = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), most), "unpacks to at least"
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{key}: {path} is damaged or cut short ({error}). Pack it again.") from None
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}. Check the path.") from None
    if (size := max(size, len(data))) > most:
        raise InputError(f"{key}: {path} {verb} {size / 1e6:.3g} MB, above the limit of {megabytes:.3g} MB. {remedy}")
    return data


def _at_most(file: io.BufferedIOBase, most: int) -> bytes:
    """Read in pieces, because a pipe or a packed file does not tell its size. Stop soon after `most` bytes."""
    data = io.BytesIO()
    while data.tell() <= most and (piece := file.read(1 << 20)):
        data.write(piece)
    return data.getvalue()


def as_text(key: str, path: Path, data: bytes) -> str:
    """Return a file's content as text with "\\n" line ends."""
    from charset_normalizer import from_bytes

    # The default threshold rejects text that does not look like prose, such as a table of numbers or a formula.
    decoded = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if decoded is None or data.startswith(_ZIP) or re.search(r"[\x00-\x08]", text := str(decoded)):
        raise InputError(f"{key}: {path} is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


@dataclass(frozen=True)
class Line:
    """A dotted key of a file with its value, its place as "FILE, line N", and the source of its bracketed lists."""

    key: str
    value: Typed
    place: str
    lists: list[str]

    @property
    def is_empty(self) -> bool:
        return self.value in ("", "~", "null", "Null", "NULL")


def read_yaml(path: Path) -> list[Line]:
    """Return the keys of a file, which may be nested or dotted. An item of `defaults` reads "group: option"."""
    text = as_text("--config", path, read_bytes("--config", path, _MEGABYTES, "A config file holds only keys."))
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
        for name, node in self._pairs(mapping):
            self.place = f"{self.path}, line {name.start_mark.line + 1}"
            self._count(prefix.count("."))
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{self.place}: A key must be a word, as in `samples: 500`.")
            if isinstance(node, yaml.MappingNode):
                yield from self.lines(node, f"{prefix}{name.value}.")
            else:
                lists: list[str] = []
                yield Line(prefix + name.value, self._value(prefix + name.value, node, lists), self.place, lists)

    def _pairs(self, mapping: yaml.MappingNode, depth: int = 0) -> list[tuple[yaml.Node, yaml.Node]]:
        """Resolve YAML's merge key <<. The mapping's own keys win, and then those of the earlier merged ones."""
        pairs = [(name, node) for name, node in mapping.value if name.tag != _MERGE]
        for name, node in (pair for pair in mapping.value if pair[0].tag == _MERGE):
            for merged in node.value if isinstance(node, yaml.SequenceNode) else [node]:
                self.place = f"{self.path}, line {name.start_mark.line + 1}"
                self._count(depth)
                if not isinstance(merged, yaml.MappingNode):
                    raise InputError(f"{self.place}: << must name a section, as in `<<: *levels`.")
                known = {str(key.value) for key, _ in pairs}
                pairs += [pair for pair in self._pairs(merged, depth + 1) if str(pair[0].value) not in known]
        return pairs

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


def to_yaml(config: Config, heading: str = "") -> str:
    """Return the text of config.yaml."""
    if not is_repeatable(config):
        heading = "# Not repeatable from this file: the parts marked `repeatable: false` were Python objects.\n"
    return heading + yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)

"""Reading a user's text file in whichever encoding it was saved, and reading and writing keys as YAML.

Only YAML's syntax is used, not its types. A value stays text until its key reads it, so 010 is ten and `no` can be a
name. Nothing that a file names is imported or run.
"""

import gzip
import io
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from convstudy.formulas.numerals import refuse_decimal_commas
from convstudy.refusal import InputError
from convstudy.storage.identity import Config, is_repeatable

# Without these lists, a short cp1252 text can be taken for an East Asian encoding or for UTF-16.
_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_CONFIG_MEGABYTES = 10
_MOST_ALIASES = 30  # aliases of aliases multiply, so that a short file could fill the memory
_TAG = "tag:yaml.org,2002:"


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
    matches = from_bytes(data, cp_isolation=_WIDE if 0 in data else _NARROW, threshold=1.0)
    texts = [match for match in matches if not re.search(r"[\x00-\x08]", str(match))]
    if not texts or data.startswith(_ZIP):
        raise InputError(f"{key}: {path} is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    # Bytes are hardly ever valid UTF-8 by chance, yet the library ranks "Î”t" in cp1252 above "Δt" in UTF-8.
    text = str(max(texts, key=lambda match: match.encoding == "utf_8"))
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


@dataclass(frozen=True)
class Assignment:
    """A dotted key with its value, as text or a list of such, and the line of the file that gives it, if any.

    `swept` has the values that a sweep goes through.
    """

    key: str
    value: Any
    file: Path | None = None
    line: int = 0
    swept: list[Any] | None = None

    @property
    def place(self) -> str:
        """What to put before an error message about this key."""
        return f"{self.file}, line {self.line}: " if self.file else ""


class _TextLoader(yaml.SafeLoader):
    """Loads every scalar as text, and a mapping as assignments by their dotted keys."""

    yaml_implicit_resolvers = {"<": yaml.SafeLoader.yaml_implicit_resolvers["<"]}  # noqa: RUF012

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(text)
        self.path, self.text = path, text

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        if not re.fullmatch(rf"{_TAG}(str|int|float|bool|null|seq|map)", node.tag):
            raise InputError(f"{self.path}, line {node.start_mark.line + 1}: Write plain values, without tags.")
        if isinstance(node, yaml.MappingNode):
            return self._assignments(node, "")
        return node.value if isinstance(node, yaml.ScalarNode) else self.construct_sequence(node)

    def _assignments(self, mapping: yaml.MappingNode, prefix: str) -> dict[str, Assignment]:
        written, seen, found = {name for name, _ in mapping.value}, set(), dict[str, Assignment]()
        self.flatten_mapping(mapping)  # puts the keys of `<<: *anchor` first, so that those written here win
        for name, node in mapping.value:
            key = f"{prefix}{self.construct_scalar(name)}"
            if isinstance(node, yaml.MappingNode):
                inner = self._assignments(node, f"{key}.")
            else:
                inner = {key: Assignment(key, self.construct_object(node), self.path, name.start_mark.line + 1)}
                if isinstance(node, yaml.SequenceNode):
                    self._check_commas(inner[key], node)
            for each in inner.values() if name in written else ():
                if each.key.lower() in seen:
                    raise InputError(f"{each.place}{each.key} is given twice, whatever its case. Keep one.")
                seen.add(each.key.lower())
            found |= inner
        return found

    def _check_commas(self, assignment: Assignment, node: yaml.Node) -> None:
        """YAML takes [0,5, 0,25] for four numbers, so look at the list as it was written, less its line breaks."""
        source = re.sub(r"\s*(#.*)?\n\s*", "", self.text[node.start_mark.index : node.end_mark.index])
        for items in re.findall(r"""\[([^\[\]'"]*)\]""", source):
            if re.search(r"\d[,;]", items):
                refuse_decimal_commas(assignment.place + assignment.key, items)


def read_yaml(path: Path) -> list[Assignment]:
    """Return the keys of a YAML file, in which they may be nested or dotted."""
    text = as_text("--config", path, read_bytes("--config", path, _CONFIG_MEGABYTES, "A config file holds only keys."))
    # Text pasted from a web page has no-break spaces, which YAML does not count as spaces.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,])\xa0", lambda spaces: " " * len(spaces[0]), text)
    try:
        if "*" in text and sum(isinstance(token, yaml.AliasToken) for token in yaml.scan(text)) > _MOST_ALIASES:
            raise InputError(f"{path} has more than {_MOST_ALIASES} aliases. Write the values out.")
        loader = _TextLoader(path, text)
        documents = [node for node in iter(loader.get_node, None) if node.value] if loader.check_node() else []
        if len(documents) > 1:
            raise InputError(f"{path} holds {len(documents)} documents divided by ---. Keep one.")
        keys = loader.construct_object(documents[0]) if documents else {}
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML: {error.problem}. "
            "Write one `key: value` a line, indented with spaces."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not valid YAML: it has control characters, or is nested too deeply.") from None
    if not isinstance(keys, dict):
        raise InputError(f"{path} holds no keys. Write one `key: value` a line, as in `samples: 500`.")
    return list(keys.values())


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line, and quotes all text but single words, which another reader might take for a number."""

    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence(f"{_TAG}seq", items, True))
_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar(f"{_TAG}str", text, None if re.fullmatch("[a-z_]+", text) else '"'),
)


def to_yaml(config: Config, heading: str = "") -> str:
    """Return the text of config.yaml."""
    if not is_repeatable(config):
        heading = "# Not repeatable from this file: the parts marked `repeatable: false` were Python objects.\n"
    return heading + yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)

"""The text of a user's file, in whichever encoding an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from convstudy.refusal import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")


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

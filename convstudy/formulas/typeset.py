"""Text that reads as Unicode in the terminal and on the page, and that LaTeX sets as mathematics."""

from collections.abc import Iterable


class Symbol(str):
    """Text in Unicode, which LaTeX sets as `tex`."""

    tex: str

    def __new__(cls, text: str, tex: str = "") -> "Symbol":
        symbol = super().__new__(cls, text)
        symbol.tex = tex or f"${text}$"
        return symbol


class Phrase(str):
    """Text whose `parts` are set one by one, since some are symbols and others may be a user's own text."""

    parts: tuple[str, ...]

    def __new__(cls, *parts: str) -> "Phrase":
        phrase = super().__new__(cls, "".join(parts))
        phrase.parts = tuple(piece for part in parts for piece in parts_of(part))
        return phrase


def parts_of(text: str) -> tuple[str, ...]:
    return text.parts if isinstance(text, Phrase) else (text,)


def filled(template: str, *values: str) -> Phrase:
    """The template with a value in the place of each {}."""
    first, *rest = template.split("{}")
    return Phrase(first, *(part for pair in zip(values, rest, strict=True) for part in pair))


def joined(separator: str, texts: Iterable[str]) -> Phrase:
    """The texts that are not empty, each once."""
    return Phrase(*[part for text in dict.fromkeys(texts) if text for part in (separator, text)][1:])

"""What the page, the tables and the figures call things, so that they agree."""

from typing import Any

from convstudy.model.level_keys import KEYS

SYMBOLS = {name: key.symbol for name, key in KEYS.items()}
TERMS = dict(sorted(term for key in KEYS.values() for term in key.terms.items()))
SHARP = "sharp rate (heuristic, not proved)"


def law(against: str, kind: str) -> str:
    """How the error falls at the rate r."""
    symbol = "ρ" if against == "radius" else SYMBOLS[against]
    if kind == "gaussian":
        return f"exp(−r {symbol}²)"
    if kind == "exponential":
        return f"exp(−r {symbol})"
    return f"{symbol}ʳ" if KEYS[against].finer < 0 else f"{symbol}⁻ʳ"


def text_of(cell: Any) -> str:
    """A text column's cell; an empty one may have been read back as NaN."""
    return cell if isinstance(cell, str) else ""


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"

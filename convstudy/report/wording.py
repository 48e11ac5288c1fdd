"""What the page, the tables and the figures call things, so that they agree."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from convstudy.model.level_keys import KEYS
from convstudy.study.result import Result

SYMBOLS = {name: key.symbol for name, key in KEYS.items()}
TERMS = dict(sorted(term for key in KEYS.values() for term in key.terms.items()))
SHARP = "sharp rate (heuristic, not proved)"


@dataclass(frozen=True)
class Yardstick:
    """The words for what errors and rates are held against. `caveat` is a sentence, or empty where all is proved."""

    theory: str
    slope: str
    bound: str
    band: str
    caveat: str = ""

    def qualified(self, text: str) -> str:
        return f"{text} {self.caveat}".strip()


_PROVED = Yardstick("theory", "theory's slope", "bound", "band bound")
_BY_SCALING = Yardstick(
    "expected",
    "expected slope",
    "scaling law",
    "scaling law in the band",
    "The theorems do not apply: what is expected comes from a scaling argument, and is not proved.",
)
_MIXED = Yardstick(
    "theory or expected",
    "theory's or expected slope",
    "bound or scaling law",
    "band bound or scaling law",
    "The theorems do not apply to quantiles, weak errors, or stable noise without a largest jump: what is expected "
    "there comes from a scaling argument, and is not proved.",
)


def yardstick(results: Iterable[Result]) -> Yardstick:
    by_scaling = [result._record.get("by_scaling", False) for result in results]
    return _PROVED if not any(by_scaling) else _BY_SCALING if all(by_scaling) else _MIXED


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

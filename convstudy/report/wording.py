"""What the page, the tables and the figures call things, so that they agree."""

from typing import Any

SYMBOLS = {"eps": "ε", "n": "n", "radius": "radius", "mesh": "mesh", "past": "past"}
TERMS = {
    "r1": "r₁, space",
    "r2": "r₂, small jumps",
    "r3": "r₃, their mean",
    "r_mesh": "mesh (derived here)",
    "r_past": "past (derived here)",
}
SHARP = "sharp rate (heuristic, not proved)"
FLAGS = {
    "zero": "the error is exactly 0",
    "heavy tail": "a few paths carry the mean, so neither it nor its interval can be trusted",
    "saturated": "two levels are about as far apart as two independent paths",
    "long chains": "rare long chains of jumps carry the mean, and so few paths would miss them",
    "too rare": "too few paths have a jump that matters within the kernel's reach",
    "self-check": "there or at the next level, the estimate contradicts the exact error or a rigorous bound",
    "overflow": "values overflow",
    "round-off": "the difference is lost in round-off",
}


def law(against: str, kind: str) -> str:
    """How the error falls at the rate r."""
    symbol = "ρ" if against == "radius" else SYMBOLS.get(against, str(against))
    if kind == "gaussian":
        return f"exp(−r {symbol}²)"
    if kind == "exponential":
        return f"exp(−r {symbol})"
    return f"{symbol}ʳ" if against in ("eps", "mesh") else f"{symbol}⁻ʳ"


def text_of(cell: Any) -> str:
    """A text column's cell; an empty one may have been read back as NaN."""
    return cell if isinstance(cell, str) else ""


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"

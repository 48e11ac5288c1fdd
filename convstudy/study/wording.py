"""What the terminal, the page, the tables and the figures call things, so that they agree."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from convstudy.analysis.record import Record
from convstudy.formulas.typeset import Symbol
from convstudy.model.levels import GRID_KEYS
from convstudy.sampling.level_keys import KEYS

if TYPE_CHECKING:
    from convstudy.study.result import Result

SYMBOLS = {name: key.symbol for name, key in KEYS.items()}
TERMS = dict(sorted(term for name, key in KEYS.items() if name not in GRID_KEYS for term in key.terms.items()))
TERMS |= {term: label for name in GRID_KEYS for term, label in KEYS[name].terms.items()}
SPACINGS = {"cells": Symbol("h"), "steps": Symbol("Δt", r"$\Delta t$")}
SHARP = "sharp rate (heuristic, not proved)"


@dataclass(frozen=True)
class TheoryWords:
    """What the theory's values are called. `caveat` says so if they are not proved, or not in the paper."""

    theory: str
    slope: str
    bound: str
    caveat: str = ""

    @property
    def bound_to_reference(self) -> str:
        """The name of the column band_bound, which covers only the jumps between a level and the reference."""
        return f"{self.bound} to the reference"

    @property
    def definition(self) -> str:
        """What the column theory_rate is. It may be the slope of one term, so it is not called a fit to the bound."""
        return f"{self.theory.capitalize()} is the rate that the {self.bound} predicts over the same levels."

    @property
    def is_proved(self) -> bool:
        return self.theory == "theory"

    def in_legend(self, label: str) -> str:
        """A line's label, which says whose bound it is, since a figure may be shown without its caption."""
        return f"{label} (convstudy's for p > 2)" if OWN_BOUND in self.caveat else label

    def with_caveat(self, text: str) -> str:
        return f"{text} {self.caveat}".strip()


_PROVED = TheoryWords("theory", "theory's slope", "bound")
OWN_BOUND = "For p > 2 the bound is convstudy's own, derived from Kunita's inequality: the paper covers p ≤ 2."
_ABOVE_TWO = replace(_PROVED, caveat=OWN_BOUND)
_BY_SCALING = TheoryWords(
    "expected",
    "expected slope",
    "scaling law",
    "The theorems do not apply: what is expected comes from a scaling argument, and is not proved.",
)
_STATED = TheoryWords(
    "expected", "expected slope", "stated law", "What is expected is the rate that the method states."
)
_MIXED = TheoryWords(
    "theory or expected",
    "theory's or expected slope",
    "bound or scaling law",
    "The theorems do not apply to quantiles, weak errors, grids, or stable noise without a largest jump: what is "
    "expected there comes from a scaling argument or is stated by the method, and is not proved.",
)


def theory_words(results: Iterable["Result"]) -> TheoryWords:
    """The words that are true of all these results."""
    found = {_words_of(result.record) for result in results} or {_PROVED}
    if len(found) == 1:
        return found.pop()
    if found == {_PROVED, _ABOVE_TWO}:
        return _ABOVE_TWO
    return replace(_MIXED, caveat=_MIXED.with_caveat(OWN_BOUND)) if _ABOVE_TWO in found else _MIXED


def _words_of(record: Record) -> TheoryWords:
    if "grid" in record and record["grid"]["stated"]:
        return _STATED
    if record.get("by_scaling"):
        return _BY_SCALING
    return _ABOVE_TWO if max(record["p"]) > 2 else _PROVED


def fitted(results: Iterable["Result"]) -> str:
    """What the rates are fitted to."""
    return "level difference" if any(result.has_finer_levels for result in results) else "error"


def verdict(row: Any) -> str:
    """The verdict of a row of the rates. A method that tends to a wrong limit is "not converging"."""
    return "not converging" if getattr(row, "wrong_limit", False) is True else str(row.verdict)


def key_symbol(key: str) -> Symbol:
    """What a level's key is called in a formula or above a column."""
    return Symbol(KEYS[key].symbol, KEYS[key].tex or rf"$\mathrm{{{KEYS[key].symbol}}}$")


def term_symbol(term: str) -> Symbol:
    """A term of the bound, such as r2+r3 or r_mesh."""
    indices = [name.removeprefix("r").removeprefix("_") for name in term.split("+")]
    return Symbol(term, "$" + "+".join(f"r_{k}" if k.isdigit() else rf"r_{{\mathrm{{{k}}}}}" for k in indices) + "$")


def law(against: str, kind: str) -> Symbol:
    """How the error falls at the rate r. On a grid it is a power of the spacing."""
    symbol = Symbol("ρ", r"$\rho$") if against == "radius" else SPACINGS.get(against) or key_symbol(against)
    tex = symbol.tex.strip("$")
    if kind == "gaussian":
        return Symbol(f"exp(−r {symbol}²)", rf"$\exp(-r\,{tex}^2)$")
    if kind == "exponential":
        return Symbol(f"exp(−r {symbol})", rf"$\exp(-r\,{tex})$")
    if KEYS[against].finer < 0 or against in SPACINGS:
        return Symbol(f"{symbol}ʳ", f"${tex}^r$")
    return Symbol(f"{symbol}⁻ʳ", f"${tex}^{{-r}}$")


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"

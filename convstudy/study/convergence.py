"""The convergence table of a study for one p: a row for each level, and the fitted rates below."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convstudy.analysis.measures import NEAR_ZERO
from convstudy.analysis.sentences import digits_of
from convstudy.formulas.rounding import MISSING, significant, unit_fraction, with_interval, with_margin
from convstudy.formulas.typeset import Phrase, Symbol, filled, joined
from convstudy.model.levels import GRID_KEYS, formula
from convstudy.sampling.level_keys import KEYS
from convstudy.study import wording
from convstudy.study.columns import Cell, Column, number_cells

if TYPE_CHECKING:
    from convstudy.study.result import Result

NOT_FITTED = Symbol("†", r"$^\dagger$")
_NO_RATE = "none"
_PLAIN_DECIMALS = (1e-4, 1e4)  # errors outside this range get a power of ten
_ROUNDING_SHARE = 0.2  # rounding the differences moves their slope by at most this share of the rate's half-width


@dataclass(frozen=True)
class RateRow:
    """A line below the levels: the `rate` r of an error that falls like `law`, and what stands `beside` it.

    `levels` names those in a term's fit, if it leaves some out.
    """

    label: str
    law: str
    rate: str
    beside: str = ""
    levels: str = ""

    def in_full(self) -> str:
        fit = self.rate if self.rate == _NO_RATE else filled("{} = {} in {}", Symbol("r"), self.rate, self.law)
        return joined(", ", [joined(" at ", [fit, self.levels]), self.beside])


@dataclass(frozen=True, eq=False)
class Convergence:
    """The rows of one p, the same for the terminal, the page, Markdown and LaTeX."""

    result: "Result"
    p: float

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self.result.errors[self.result.errors["p"] == self.p]

    @cached_property
    def rate(self) -> Any:
        """Its row of the study's rates."""
        return next(row for row in self.result.rates.itertuples() if row.p == self.p)

    @cached_property
    def formulas(self) -> dict[str, str]:
        """The keys that follow N, with their formulas."""
        specs = self.result.config.get("levels", {})
        return {key: spec for key, spec in specs.items() if isinstance(spec, str) and spec != "auto"}

    @cached_property
    def varied(self) -> list[str]:
        """The key that the rate is fitted against, and the others in which the levels differ from the reference."""
        errors = self.errors
        others = [key for key in KEYS if pd.concat([errors[key], errors[f"reference_{key}"]]).nunique() > 1]
        return list(dict.fromkeys([self.rate.against, *others]))

    @cached_property
    def level_columns(self) -> list[Column]:
        """The key that the rate is fitted against comes first. A grid's counts are followed by their spacings."""
        columns = []
        for key in dict.fromkeys([self.rate.against, *GRID_KEYS, *self.varied, *KEYS]):
            cells = number_cells(self.errors[key], 5 if key == self.rate.against else 3, trim=True)
            if key in GRID_KEYS:  # counts are written out, however large
                cells = [cell if math.isnan(cell.value) else Cell(f"{cell.value:.0f}", cell.value) for cell in cells]
            usual = key in self.varied or (key in GRID_KEYS and self.errors[key].notna().any())
            needed = key == self.rate.against
            columns.append(Column(key, wording.key_symbol(key), cells, "", usual, is_result=False, needed=needed))
            if key in GRID_KEYS:
                cells = [Cell(unit_fraction(value, 5), value) for value in self.length(key) / self.errors[key]]
                columns.append(Column(f"{key}.spacing", wording.SPACINGS[key], cells, "", usual, is_result=False))
        return columns

    def length(self, key: str) -> float:
        """What a grid's cells or steps divide: the side of the domain, or the horizon."""
        if self.errors[key].isna().all():
            return math.nan
        if key == "steps":
            return float(self.result.config["horizon"])
        radius = self.errors["radius"].iloc[0]
        # A box has no radius, and the section of a path runs from wall to wall.
        return float(np.ptp(self.result.record["section"]["x1"]) if math.isnan(radius) else 2 * radius)

    @cached_property
    def error_columns(self) -> list[Column]:
        """Against an exact solution the three distances are one number, and only `error` is usual."""
        rows, distinct = list(self.errors.itertuples()), self.result.has_finer_levels
        total = [self._cell(row.total_error, row.total_ci_low, row.total_ci_high) for row in rows]
        steps = [self._difference(row) for row in rows]
        errors = [self._cell(row.error, row.ci_low, row.ci_high, row.flag) for row in rows] if distinct else steps
        orders = [Cell(MISSING) if math.isnan(row.order) else Cell(_order(row.order), row.order) for row in rows]
        return [
            Column("total_error", "Total error", total, usual=distinct and self.errors["total_error"].notna().any()),
            Column("error", "Error", errors),
            Column("step_error", "Level difference", steps, usual=distinct),
            Column("order", "Order", orders, usual=len(rows) > 1),
        ]

    def _cell(self, value: float, low: float, high: float, flag: str = "", finest: float = math.inf) -> Cell:
        """An error with its uncertainty, or its flag in place of a number that is not reliable."""
        if flag == "zero" and value == 0:
            return Cell("0", tone="flagged")
        if flag == NEAR_ZERO and high > 0:
            return Cell(f"below {significant(high, 2)}", tone="flagged")
        if flag:
            return Cell(flag, tone="flagged")
        return Cell(with_margin(value, low, high, scientific=self._is_scientific, finest=finest), value)

    def _difference(self, row: Any) -> Cell:
        finest = self._resolution * row.step_error
        cell = self._cell(row.step_error, row.step_ci_low, row.step_ci_high, row.flag or row.step_flag, finest)
        return replace(cell, text=Phrase(cell.text, NOT_FITTED)) if self.has_rate and not row.in_fit else cell

    @cached_property
    def _is_scientific(self) -> bool:
        values = self.errors.loc[self.errors["flag"] == "", ["total_error", "error", "step_error"]].to_numpy(float)
        return bool((((values > 0) & (values < _PLAIN_DECIMALS[0])) | (values >= _PLAIN_DECIMALS[1])).any())

    @cached_property
    def _resolution(self) -> float:
        """The relative size of a difference's last digit, for which the printed differences give the printed rate.

        Relative errors of up to δ/2 move the slope against the centred coordinates c by at most δ·Σ|c| / (2·Σc²).
        """
        coordinates = np.array(self.result.record["coordinates"])[self.errors["in_fit"].to_numpy(bool)]
        if len(coordinates) < 2:
            return math.inf
        centred = coordinates - coordinates.mean()
        allowed = _ROUNDING_SHARE * (self.rate.ci_high - self.rate.ci_low) / 2
        return float(2 * allowed * (centred**2).sum() / np.abs(centred).sum())

    @property
    def has_rate(self) -> bool:
        return not math.isnan(self.rate.rate)

    @property
    def flags(self) -> list[str]:
        """Those that stand in the table."""
        return [flag for flag in dict.fromkeys(row.flag or row.step_flag for row in self.errors.itertuples()) if flag]

    @property
    def leaves_out(self) -> bool:
        """Whether a level is marked as outside the fit."""
        return self.has_rate and not self.errors["in_fit"].all()

    @cached_property
    def rate_rows(self) -> list[RateRow]:
        """The rates that were compared with theory. For a joint study the slope of the sum follows, with no theory."""
        rows = [self._rate_row(row) for row in self.result.judged_rates.itertuples() if row.p == self.p]
        if self.result.is_joint:
            law = wording.law(self.rate.against, self.rate.law)
            rows.append(RateRow("sum", law, rate_text(self.rate, short=True)))
        return rows

    def _rate_row(self, row: Any) -> RateRow:
        law, word = wording.law(row.against, row.law), wording.theory_words([self.result]).theory
        theory = "" if math.isnan(row.theory_rate) else f"{word} {theory_text(row)}"
        if not row.term:
            return RateRow("rate", law, rate_text(row), theory)
        terms, key = self.result.terms, self.rate.against
        own = terms[(terms["p"] == self.p) & (terms["term"] == row.term)]
        fitted = ", ".join(map(_exact, own[key][own["in_fit"]])) if not own["in_fit"].all() else ""
        constant = "" if math.isnan(row.constant) else _equal(Symbol("C"), significant(row.constant, 2))
        beside, levels = joined(", ", [theory, constant]), fitted and _equal(wording.key_symbol(key), fitted)
        return RateRow(wording.term_symbol(row.term), law, rate_text(row, short=True), beside, levels)

    @cached_property
    def reference(self) -> str:
        """The reference's values of the varied keys."""
        first = self.errors.iloc[0]
        values = {key: first[f"reference_{key}"] for key in self._worth_saying([0])}
        known = [_equal(wording.key_symbol(key), _exact(it)) for key, it in values.items() if not math.isnan(it)]
        return self._solved(known, 0)

    @cached_property
    def fixed_keys(self) -> dict[str, float]:
        """The keys that the study does not vary, whose error it therefore does not see."""
        first = self.errors.iloc[0]
        return {key: first[key] for key in KEYS if key not in (*self.varied, *GRID_KEYS) and pd.notna(first[key])}

    @property
    def fixed(self) -> str:
        return joined(", ", (_equal(wording.key_symbol(key), _exact(it)) for key, it in self.fixed_keys.items()))

    @cached_property
    def next_finer(self) -> str:
        """How the next finer level follows from a level, as in ε′ = ε/10."""
        record, steps = self.result.record, []
        for key in self._worth_saying(record["partner_columns"]):
            finer = np.array([record["columns"][column][key] for column in record["partner_columns"]], dtype=float)
            if not np.isnan(finer).any():
                steps.append(_step(wording.key_symbol(key), self.errors[key].to_numpy(float), finer))
        return self._solved(steps, record["partner_columns"][0])

    def _worth_saying(self, columns: list[int]) -> list[str]:
        """The varied keys, but for those that follow N in these solved levels. A reference need not follow it."""
        levels = pd.DataFrame([self.result.record["columns"][column] for column in columns])
        followers = [
            key
            for key, text in self.formulas.items()
            if np.allclose(formula(key, text)(n=levels["n"]), levels[key], rtol=1e-6, atol=0)
        ]
        return [key for key in self.varied if key not in followers]

    def _solved(self, keys: list[Phrase], column: int) -> str:
        """These keys of a solved level, and for a grid study whether that level is an exact solution."""
        record = self.result.record
        if "grid" in record and math.isnan(record["columns"][column]["steps"]):
            return joined(" at ", ["the exact solution", joined(", ", keys)])
        return joined(", ", keys)


def name_of_fit(tables: Iterable[Convergence]) -> str:
    """The fit that a marked level is outside. Each term of a joint study has levels of its own."""
    return "sum's fit" if all(table.result.is_joint for table in tables) else "fit"


def _step(symbol: Symbol, values: np.ndarray, finer: np.ndarray) -> Phrase:
    """A common factor, or else a common shift, or else the finer values one by one."""
    primed = Symbol(f"{symbol}′", f"{symbol.tex.removesuffix('$')}'$")
    factor, shift = finer[0] / values[0], finer[0] - values[0]
    if np.allclose(finer / values, factor, rtol=1e-6, atol=0):
        if factor < 1:
            return _equal(primed, filled("{}/{}", symbol, _exact(1 / factor)))
        return _equal(primed, Phrase(_exact(factor), Symbol(" ", r"\,"), symbol))
    if shift > 0 and np.allclose(finer - values, shift, rtol=1e-6, atol=0):
        return _equal(primed, filled("{} + {}", symbol, _exact(shift)))
    return _equal(primed, ", ".join(map(_exact, finer)))


def _equal(symbol: Symbol, value: str) -> Phrase:
    return Phrase(symbol, " = ", value)


def _exact(value: float) -> str:
    return significant(value, 12 if float(value).is_integer() else 5, trim=True)


def _order(value: float) -> str:
    return significant(value, 2 if abs(value) < 1 else 3)


def rate_text(row: Any, short: bool = False) -> str:
    """A rate with its interval, or with a margin if it is to be `short`, to the digits of its verdict's sentence."""
    if math.isnan(row.rate):
        return _NO_RATE
    finest = 2 * 10.0 ** -digits_of(row.ci_low, row.ci_high)
    return (with_margin if short else with_interval)(row.rate, row.ci_low, row.ci_high, finest=finest)


def theory_text(row: Any) -> str:
    if not math.isfinite(row.theory_rate):
        return significant(row.theory_rate)
    return f"{row.theory_rate:.{digits_of(row.ci_low, row.ci_high)}f}".replace("-", "−")

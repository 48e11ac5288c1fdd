"""What the figure `convergence` draws for one study and one p: which error, against what, and which lines beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from convstudy.report.figures.facets import Curve
from convstudy.report.figures.markers import ERROR, TOTAL_ERROR
from convstudy.report.figures.scales import Abscissa, abscissa, loggable
from convstudy.sampling.level_keys import KEYS, Law
from convstudy.study import wording
from convstudy.study.convergence import Convergence
from convstudy.study.result import Result

_SUBSCRIPTS = {"n": "N", "eps": r"\varepsilon", "cells": "h", "steps": r"\Delta t"}
_GRID_AXES = {"cells": "cell width h", "steps": "time step Δt"}
_INVISIBLE = 1e-3  # a share of the error that a line is too thick to show
_BELOW = 1.6  # the factor by which the line of a grid's expected order stays below what was fitted


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """The `curve` of a study's `result`. `term_rows` are its rows of terms.csv.

    Each of its tables has the abscissa `x`, the error that is drawn in the columns `value`, `low` and `high`, and the
    height of the `line` beside it.
    """

    curve: Curve
    result: Result
    term_rows: pd.DataFrame

    @property
    def against(self) -> str:
        return str(self.curve.fit["against"])

    @property
    def on_grid(self) -> bool:
        return "grid" in self.result.record

    @cached_property
    def is_total(self) -> bool:
        """Whether the errors are drawn against the limit. If not, they are drawn against the reference."""
        if self.on_grid:
            return not self.result.has_finer_levels
        parts = [rows[rows["flag"] == ""] for _, rows in self._by_term]
        known = [np.isfinite(loggable(rows["total_error"])).any() for rows in parts if len(rows)]
        return bool(np.isfinite(loggable(self.curve.rows["total_error"])).any() and all(known))

    @cached_property
    def varied(self) -> list[str]:
        """The keys in which the coarsest level differs from the reference. Beside ε, N only numbers the levels."""
        first = self.curve.rows.iloc[0]
        keys = [key for key in self.used if first[key] != first[f"reference_{key}"]]
        return keys or [self.against]

    @cached_property
    def used(self) -> list[str]:
        keys = [key for key in KEYS if self.curve.rows[key].notna().any()]
        return [key for key in keys if key != "n" or "eps" not in keys]

    @cached_property
    def axis(self) -> Abscissa:
        if self.against in _GRID_AXES:
            return Abscissa(_GRID_AXES[self.against], logarithmic=True)
        return abscissa(self.curve.rows, self.against, self.curve.fit["law"])

    @cached_property
    def x(self) -> np.ndarray:
        rows = self.curve.rows
        if self.against in _GRID_AXES:
            length = Convergence(self.result, self.curve.fit["p"]).length(self.against)
            return length / rows[self.against].to_numpy(float)
        return self.axis.of(rows)

    @property
    def solutions(self) -> tuple[str, str]:
        """The two solutions whose distance is drawn, in TeX."""
        alone = self.against == "n" or self.on_grid or len(self.varied) == 1
        subscript = _SUBSCRIPTS.get(self.against) if alone else None
        return "Y" if self.is_total else r"Y_\mathrm{ref}", f"Y_{{{subscript}}}" if subscript else r"Y_\mathrm{level}"

    @property
    def kind(self) -> tuple[Abscissa, str, tuple[str, str]]:
        """Curves of one kind can share a panel."""
        return self.axis, self.result.error_measure.name, self.solutions

    @property
    def words(self) -> wording.TheoryWords:
        return wording.theory_words([self.result])

    @cached_property
    def terms(self) -> dict[str, pd.DataFrame]:
        """For each term of a joint study, the error that its key alone causes, and its constant times the term."""
        fits = self.result.term_rates
        constants = fits[fits["p"] == self.curve.fit["p"]].set_index("term")["constant"] if self._by_term else {}
        return {term: self._drawn(rows, constants[term], rows[self._bound]) for term, rows in self._by_term}

    @cached_property
    def whole(self) -> pd.DataFrame:
        """The study's error, beside the varied keys' part of the bound or a grid's expected order."""
        rows = self.curve.rows
        if self.on_grid:
            return self._drawn(rows, np.nan, np.nan).assign(line=self._expected_order())
        if self.terms:
            whole = self._drawn(rows, np.nan, np.nan)
            return whole.assign(line=sum(self._summand(own, whole) for own in self.terms.values()))
        terms = [term for key in self.varied for term in KEYS[key].terms]
        bound = rows[terms].sum(axis=1, skipna=False) if self.is_total else rows["band_bound"]
        return self._drawn(rows, self.curve.fit["constant"], bound)

    @cached_property
    def _by_term(self) -> list[tuple[str, pd.DataFrame]]:
        if not self.result.is_joint:
            return []
        return [(str(term), rows.sort_values("level")) for term, rows in self.term_rows.groupby("term")]

    @property
    def _bound(self) -> str:
        return "total_bound" if self.is_total else "bound"

    def _summand(self, term: pd.DataFrame, whole: pd.DataFrame) -> np.ndarray:
        """A term that is too small to be measured has no constant, but adds nothing that could be seen."""
        is_invisible = term[self._bound].to_numpy() < _INVISIBLE * whole["value"].to_numpy()
        return np.where(term["line"].isna() & is_invisible, 0.0, term["line"])

    def _drawn(self, rows: pd.DataFrame, constant: float, bound: "pd.Series | float") -> pd.DataFrame:
        """A flagged level has no total error, so its cross stands at its distance from the reference.

        The `constant` of the rates is the largest ratio against the reference. For p > 1 the ratio against the limit
        can be larger, since r2 does not add up over ranges of jumps. The line takes the larger, to remain a bound.
        """
        is_total = (rows["flag"] == "") & (self.is_total and not self.on_grid)
        drawn = {
            name: rows[total].where(is_total, rows[own])
            for name, own, total in zip(("value", "low", "high"), ERROR, TOTAL_ERROR, strict=True)
        }
        ratios = loggable(drawn["value"].where(rows["flag"] == "")) / loggable(bound)
        constant = np.fmax.reduce(ratios, initial=constant)
        column = np.where(is_total, "total_error", "error")
        return rows.assign(x=self.x, drawn=column, **drawn, constant=constant, line=constant * bound)

    def _expected_order(self) -> np.ndarray:
        """A line with the expected slope over all levels, just below the numbers that are fitted."""
        rows, fit = self.curve.rows, self.curve.fit
        law = Law(fit["law"], self.against)
        exponents = -fit["theory_rate"] * np.array([law.coordinate(value) for value in rows["abscissa"]])
        measured = loggable(rows["step_error"].where((rows["flag"] == "") & (rows["step_flag"] == "")))
        return np.asarray(np.exp(exponents + np.fmin.reduce(np.log(measured) - exponents)) / _BELOW)

"""The tables of a study and of a sweep. A column's key is its name in the CSV files."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from convstudy.analysis.measures import NEAR_ZERO
from convstudy.formulas.rounding import MISSING, significant, with_interval, with_margin
from convstudy.formulas.typeset import Phrase, Symbol, filled, joined
from convstudy.model.levels import GRID_KEYS
from convstudy.report import escaping
from convstudy.report.convergence_table import MARGINS, convergence_table
from convstudy.report.labels import measure_text, symbol, typeset_keys, value_text
from convstudy.report.merged import gather, keys_of
from convstudy.report.table_formats import Table
from convstudy.sampling.level_keys import KEYS
from convstudy.study import wording
from convstudy.study.columns import Cell, Column, interval_cells, number_cells
from convstudy.study.figure_options import columns_of
from convstudy.study.result import Result
from convstudy.study.sweep.stacked import Sweep

_INTERVALS = "Brackets hold 95% intervals."
_ABBREVIATED = Symbol(_INTERVALS, MARGINS.tex)
_ORDER = "Order is the rate between the level differences of a level and the one before."
_WORK = "Work is atoms + cells × steps, with the cells of all axes."
_R = Symbol("r")
_TERMS = {f"r{k}": Symbol(f"r{lowered}", f"$r_{k}$") for k, lowered in enumerate("₁₂₃", start=1)}


def study_tables(result: Result) -> list[Table]:
    suffix = f": {result.name}." if result.name else "."
    alone, words = gather(result), wording.theory_words([result])
    measures = _measure_column(alone, alone.judged_rates)
    tables = [
        Table("rates", f"Rates of convergence{suffix}", [measures, *_rate_columns(alone)]),
        _errors_table(alone, f"Errors{suffix}", result.scope_sentence),
        _bounds_table(alone, f"The terms of the {words.bound}{suffix}"),
    ]
    tables = [_with_asked_keys(table, [result] * len(table.rows)) for table in tables]
    return [_convergence(alone, result.name or ""), *tables, *_terms_tables(alone, suffix)]


def _convergence(sweep: Sweep, name: str) -> Table:
    """The main table, to which table.columns can add any column of the levels."""
    errors = sweep.errors
    others = [_measure_column(sweep, errors), *_error_columns(sweep, errors), *_bound_columns(sweep, errors)]
    others += _label_columns(sweep, errors)
    results = [sweep.results[study - 1] for study in errors["study"]]
    return _with_asked_keys(convergence_table(sweep, name, others), results)


def _label_columns(sweep: Sweep, rows: pd.DataFrame) -> list[Column]:
    """The swept keys of each row's study, but for those that a row has values of its own for."""
    swept = [key for key in sweep.keys if key != "p" and key.removeprefix("levels.") not in KEYS]
    return [key_column(key, [sweep.labels[study - 1].get(key) for study in rows["study"]]) for key in swept]


def _terms_tables(sweep: Sweep, suffix: str) -> list[Table]:
    """The numbers that the terms' rates are fitted to, if some study is joint."""
    if not any(result.is_joint for result in sweep.results):
        return []
    terms, words = sweep.terms, wording.theory_words(sweep.results)
    rows = list(terms.itertuples())
    steps = number_cells(terms["step_error"].where((terms["flag"] == "") & (terms["step_flag"] == "")), 4)
    error = filled("Error is the distance from the reference. {}", _ABBREVIATED)
    finer = "Level difference is the distance from the next finer level in the term's key, and gives its rate."
    ratio = f"Constant is the error over the term of the {words.bound}, taken to the reference."
    columns = [
        *_label_columns(sweep, terms),
        Column("term", "Term", [Cell(wording.term_symbol(row.term)) for row in rows], is_result=False, needed=True),
        *_level_columns(sweep, terms),
        Column("error", "Error", [_measured(row.error, row.ci_low, row.ci_high, row.flag) for row in rows], error),
        Column("constant", "Constant", number_cells(terms["constant"].where(terms["flag"] == ""), 2), ratio),
        Column("step_error", "Level difference", steps, finer),
        Column("order", "Order", number_cells(terms["order"]), _ORDER),
        Column("in_fit", "Fitted", [Cell("yes" if row.in_fit else "no") for row in rows]),
    ]
    table = Table("terms", f"The error that each key alone causes{suffix}", columns, words.caveat)
    return [_with_asked_keys(table, [sweep.results[study - 1] for study in terms["study"]])]


def sweep_tables(sweep: Sweep) -> list[Table]:
    """The main table, the rates and the terms. Only the page numbers the studies, since its notes refer to them."""
    if not sweep.results:
        return []
    studies, orders = sweep.judged_rates["study"], sweep.judged_rates["p"]
    numbered = [Cell(str(study), study, link=sweep.links[study - 1]) for study in studies]
    values = [sweep.labels[study - 1] | sweep.automatic[study - 1] for study in studies]
    named = {key for study, p in zip(studies, orders, strict=True) for key in sweep.values(study, p)}
    swept = [
        replace(key_column(key, [row.get(key) for row in values]), usual=key in named)
        for key in sweep.keys
        if key != "p"
    ]
    held = [
        key_column(key, [row.get(key) for row in values])
        for key in dict.fromkeys(key for own in sweep.automatic for key in own if key not in sweep.keys)
    ]
    one_p = len(set(sweep.measures(sweep.rates))) == 1 and any(column.usual for column in swept)
    columns = [
        Column("study", "Study", numbered, usual=not swept and len(sweep.results) > 1, is_result=False),
        *swept,
        replace(_measure_column(sweep, sweep.judged_rates), usual=not one_p),
        *held,
        *_rate_columns(sweep),
    ]
    measure = sweep.results[0].error_measure
    subject = measure_text(measure, f" for {measure.subject(orders[0])}") if one_p else ""
    rates = Table("rates", filled("Rates of convergence{}.", subject), columns)
    rates = _with_asked_keys(rates, [sweep.results[study - 1] for study in studies])
    return [_convergence(sweep, ""), rates, *_terms_tables(sweep, ".")]


def _with_asked_keys(table: Table, results: list[Result]) -> Table:
    """table.columns may name any key of the config, which each row takes from its result."""
    own = {column.key.removeprefix("levels.") for column in table.columns}
    asked = [key for key in columns_of(results[0].config) or () if key.removeprefix("levels.") not in own]
    configs = list(map(keys_of, results)) if asked else []
    asked = [f"levels.{key}" if key in KEYS else key for key in asked]
    asked = [key for key in asked if any(key in config for config in configs)]
    added = [replace(key_column(key, [config.get(key) for config in configs]), usual=False) for key in asked]
    return replace(table, columns=table.columns + added)


def unfinished_table(jobs: pd.DataFrame | None) -> Table | None:
    """The jobs of a sweep that gave no result, if any."""
    if jobs is None or jobs.empty or (jobs["status"] == "done").all():
        return None
    left = jobs[jobs["status"] != "done"].dropna(axis="columns", how="all")
    status = Column("status", "status", [Cell(status, tone=status) for status in left["status"]])
    columns = [status if key == "status" else key_column(str(key), left[key]) for key in left if key != "folder"]
    return Table("jobs", "Jobs without a result.", columns)


def _measure_column(sweep: Sweep, rows: pd.DataFrame) -> Column:
    """Each row's p, or words if some error has none."""
    if sweep.of_moments:
        return key_column("p", rows["p"])
    measures = [sweep.results[study - 1].error_measure for study in rows["study"]]
    return Column("p", "Measure", list(map(Cell, map(measure_text, measures, sweep.measures(rows)))), is_result=False)


def _rate_columns(sweep: Sweep) -> list[Column]:
    """A row for each rate that was compared with theory: one for each study and p, or for each of its terms."""
    rates, words = sweep.judged_rates, wording.theory_words(sweep.results)
    rows, results = list(rates.itertuples()), [sweep.results[study - 1] for study in rates["study"]]
    laws, is_joint = [wording.law(row.against, row.law) for row in rows], any(rates["term"])
    estimators = [str(result.errors["estimator"].iloc[0]) for result in results]
    keys = sweep.rates["against"]
    varied = symbol(f"levels.{keys[0]}") if keys.nunique() == 1 else "Levels"
    varied = "Fitted levels" if varied in map(symbol, sweep.keys) else varied
    fitted = "" if varied == "Fitted levels" else filled("The column {} gives the range of the fit.", varied)
    law = filled("The error falls like {}.", laws[0]) if len(set(laws)) == 1 else ""
    terms = [Cell(wording.term_symbol(row.term) if row.term else MISSING) for row in rows]
    alone = "A term's row is about the error that its key alone causes." if is_joint else ""
    rate = interval_cells(rates, "rate", "ci_low", "ci_high")
    columns = [
        Column("term", "Term", terms, alone, usual=is_joint, is_result=False, needed=is_joint),
        Column("fit_levels", varied, list(map(_fitted_range, results, rows)), fitted, is_result=False),
        Column("estimator", "Estimator", list(map(Cell, estimators)), usual=len(set(estimators)) > 1),
        Column("law", "Law", list(map(Cell, laws)), usual=not law),
        Column("rate", filled("Rate {}", _R), rate, joined(" ", [law, _INTERVALS])),
        Column(
            "theory_rate",
            words.theory.capitalize(),
            number_cells(rates["theory_rate"], 4),
            words.with_caveat(words.definition),
        ),
    ]
    sharper = not np.allclose(rates["sharp_rate"].fillna(rates["limit_rate"]), rates["limit_rate"], equal_nan=True)
    for key, heading, note, usual in (
        ("limit_rate", "Limit", f"Limit is the {words.bound}'s rate as the levels grow fine.", True),
        ("sharp_rate", "Sharp", "Sharp is heuristic, not proved.", sharper),
        ("exact_rate", "Exact", "Exact is the same fit to the exact errors.", True),
    ):
        columns.append(Column(key, heading, number_cells(rates[key], 4), note, usual and rates[key].notna().any()))
    if is_joint:
        largest = f"Constant is the largest ratio of the error to the {words.bound}, both taken to the reference."
        columns.append(Column("constant", "Constant", number_cells(rates["constant"], 2), largest))
    verdicts = [Cell(wording.verdict(row), tone=row.verdict) for row in rows]
    costs = [
        Cell(with_interval(row.work_rate, row.work_ci_low, row.work_ci_high, only_value=True), row.work_rate)
        for row in rows
    ]
    work = "(atoms + cells × steps)" if sweep.errors["work"].notna().any() else "atoms"
    note = filled("Work rate is the {} in {}⁻ʳ over the same levels.", _R, work)
    return [
        *columns,
        Column("verdict", "Verdict", verdicts, for_manuscripts=False),
        Column("work_rate", "Work rate", costs, note, rates["work_rate"].notna().any(), for_manuscripts=False),
    ]


def _fitted_range(result: Result, rate: Any) -> Cell:
    """The first and the last level in the fit of a study, or of one of its terms."""
    rows, against = (
        result.terms[result.terms["term"] == rate.term] if rate.term else result.errors,
        result.rates["against"][0],
    )
    values = rows[against][rows["in_fit"] & (rows["p"] == rate.p)]
    ends = [
        significant(value, 2 if value < 0.1 else 9 if against in GRID_KEYS else 4, trim=True)
        for value in (*values[:1], *values[-1:])
    ]
    return Cell(" to ".join(ends) or MISSING)


def _level_columns(alone: Sweep, errors: pd.DataFrame) -> list[Column]:
    """p, and the level's keys. By default only the keys that vary are printed, or all if there is a single level."""
    keys = dict.fromkeys([alone.rates["against"][0], *KEYS])
    used = [key for key in keys if key in errors and errors[key].notna().any()]
    shown = [key for key in used if errors[key].nunique() > 1] or used
    return [_measure_column(alone, errors)] + [
        Column(
            key,
            symbol(f"levels.{key}"),
            number_cells(errors[key], 9 if key in GRID_KEYS else 5, trim=True),
            usual=key in shown,
            is_result=False,
        )
        for key in used
    ]


def _errors_table(alone: Sweep, caption: str, scope: str) -> Table:
    errors = alone.errors.sort_values(["p", "level"])
    remark = Phrase(typeset_keys(scope), f" {alone.results[0].error_measure.scope} ", _ABBREVIATED)
    return Table("errors", caption, _level_columns(alone, errors) + _error_columns(alone, errors), remark)


def _error_columns(sweep: Sweep, errors: pd.DataFrame) -> list[Column]:
    words = wording.theory_words(sweep.results)
    rows, has_steps = list(errors.itertuples()), errors["step_error"].notna().any()
    steps = [_measured(row.step_error, row.step_ci_low, row.step_ci_high, row.flag or row.step_flag) for row in rows]
    finer = "Level difference is the distance from the next finer level, and gives the rate."
    coarser = "Mesh error is the change from a coarser mesh, which the errors leave out."
    measured = [
        Column("error", "Error", [_measured(row.error, row.ci_low, row.ci_high, row.flag) for row in rows]),
        Column("exact", "Exact", number_cells(errors["exact"], 4)),
        Column(
            "total_error", "Total error", [_measured(it.total_error, it.total_ci_low, it.total_ci_high) for it in rows]
        ),
        Column("total_exact", "Exact total", number_cells(errors["total_exact"], 4)),
        Column("band_bound", words.bound_to_reference.capitalize(), number_cells(errors["band_bound"]), words.caveat),
        Column("step_error", "Level difference", steps, finer),
        Column("order", "Order", number_cells(errors["order"]), _ORDER, usual=False),
        Column("in_fit", "Fitted", [Cell("yes" if row.in_fit else "no") for row in rows], usual=has_steps),
        Column("mesh_error", "Mesh error", number_cells(errors["mesh_error"], 2), coarser),
        Column("atoms", "Atoms", number_cells(errors["atoms"], trim=True)),
    ]
    # Against an exact reference these only repeat the error.
    same = (
        () if any(result.has_finer_levels for result in sweep.results) else ("total_error", "total_exact", "step_error")
    )
    return [
        replace(column, usual=False) if column.key in same else column
        for column in [*measured, Column("work", "Work", number_cells(errors["work"], trim=True), _WORK)]
        if column.key == "error" or errors[column.key].notna().any()
    ]


def _bounds_table(alone: Sweep, caption: str) -> Table:
    errors, words = alone.errors.sort_values(["p", "level"]), wording.theory_words(alone.results)
    remark = words.with_caveat(f"{words.bound.capitalize()}s hold up to a constant.")
    return Table("bounds", caption, _level_columns(alone, errors) + _bound_columns(alone, errors), remark)


def _bound_columns(sweep: Sweep, errors: pd.DataFrame) -> list[Column]:
    words = wording.theory_words(sweep.results)
    columns = [Column(key, head, number_cells(errors[key])) for key, head in _TERMS.items()]
    for key in KEYS:
        if f"r_{key}" in wording.TERMS and (errors[f"r_{key}"] > 0).any():
            heading = Symbol(f"r({key})", wording.term_symbol(f"r_{key}").tex)
            derived = filled("{} is derived here, not in the paper.", heading)
            columns.append(Column(f"r_{key}", heading, number_cells(errors[f"r_{key}"]), derived))
    partial = words.bound_to_reference
    note = f"The {partial} covers only what the reference has and the level lacks. Constant is the error over it."
    measured = errors["flag"] == ""
    return [
        *columns,
        Column("bound", words.bound.capitalize(), number_cells(errors["bound"])),
        Column("band_bound", partial.capitalize(), number_cells(errors["band_bound"]), note),
        Column("constant", "Constant", number_cells(errors["constant"].where(measured), 2)),
    ]


def on_page(table: Table) -> Table:
    """The table as the page shows it: the default columns, and the studies' numbers and p unless titles give them."""
    always = () if table.blocks else ("study", "p")
    return replace(table, columns=[column for column in table.columns if column.usual or column.key in always])


def _measured(value: float, low: float, high: float, flag: str = "") -> Cell:
    """An error with its interval, which LaTeX abbreviates, or the reason why it has no number."""
    if flag == "zero" and value == 0:
        return Cell("0 (nothing to measure)", tone="flagged")
    if flag == NEAR_ZERO and high > 0:
        below = f"below {significant(high, 2)}"
        return Cell(Symbol(f"{below} ({flag})", escaping.latex(below)), tone="flagged")
    if flag:
        return Cell(f"not measurable ({flag})", tone="flagged")
    short = with_margin(value, low, high, scientific=value < 1e-4)
    return Cell(Symbol(with_interval(value, low, high), escaping.latex(short)), value)


def key_column(key: str, values: Sequence[Any]) -> Column:
    cells = [
        Cell(value_text(key, value), float(value))
        if isinstance(value, numbers.Real) and not isinstance(value, bool)
        else Cell(value_text(key, value))
        for value in values
    ]
    return Column(key, symbol(key), cells, is_result=False)

"""The tables of a study and of a sweep. A column's key is its name in the CSV files."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from convstudy.analysis.measures import NEAR_ZERO
from convstudy.formulas.rounding import MISSING, setting, significant, with_interval
from convstudy.model.levels import GRID_KEYS
from convstudy.report import wording
from convstudy.report.labels import Symbol, symbol, value_text
from convstudy.report.merged import gather, keys_of
from convstudy.report.table_formats import Cell, Column, Table
from convstudy.sampling.level_keys import KEYS
from convstudy.study.figure_options import columns_of
from convstudy.study.result import Result
from convstudy.study.sweep.stacked import Sweep

_INTERVALS = "Brackets hold 95% intervals."
_WORK = "Work is atoms + cells × steps, with the cells of all axes."
_TERMS = {f"r{k}": Symbol(f"r{lowered}", f"$r_{k}$") for k, lowered in enumerate("₁₂₃", start=1)}


def study_tables(result: Result) -> list[Table]:
    suffix = f": {result.name}." if result.name else "."
    alone, words = gather(result), wording.theory_words([result])
    tables = [
        Table("rates", f"Rates of convergence{suffix}", [_measure_column(alone, alone.rates), *_rate_columns(alone)]),
        _errors_table(alone, f"Errors{suffix}", result.scope_sentence),
        _bounds_table(alone, f"The terms of the {words.bound}{suffix}"),
    ]
    return [_with_asked_keys(table, [result] * len(table.rows)) for table in tables]


def sweep_tables(sweep: Sweep) -> list[Table]:
    """A row for each study and p. Only the page numbers the studies, since its notes refer to them."""
    if not sweep.results:
        return []
    studies, orders = sweep.rates["study"], sweep.rates["p"]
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
        replace(_measure_column(sweep, sweep.rates), usual=not one_p),
        *held,
        *_rate_columns(sweep),
    ]
    subject = f" for {sweep.results[0].error_measure.subject(orders[0])}" if one_p else ""
    caption = f"Rates of convergence{subject}."
    return [_with_asked_keys(Table("rates", caption, columns), [sweep.results[study - 1] for study in studies])]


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
    return Column("p", "Measure", list(map(Cell, sweep.measures(rows))), is_result=False)


def _rate_columns(sweep: Sweep) -> list[Column]:
    rates, words = sweep.rates, wording.theory_words(sweep.results)
    theory = words.theory.capitalize()
    same_fit = words.with_caveat(f"{theory} is the same fit to the {words.bound}.")
    groups = dict(list(sweep.errors.groupby(["study", "p"])))
    levels = [groups[key] for key in zip(rates["study"], rates["p"], strict=True)]
    laws = [wording.law(row.against, row.law) for row in rates.itertuples()]
    estimators = [str(rows["estimator"].iloc[0]) for rows in levels]
    varied = symbol(f"levels.{rates['against'][0]}") if rates["against"].nunique() == 1 else "Levels"
    varied = "Fitted levels" if varied in map(symbol, sweep.keys) else varied
    law = f"The error falls like {laws[0]}. " if len(set(laws)) == 1 else ""
    columns = [
        Column("fit_levels", varied, list(map(_fitted_range, levels, rates["against"])), is_result=False),
        Column("estimator", "Estimator", list(map(Cell, estimators)), usual=len(set(estimators)) > 1),
        Column("law", "Law", list(map(Cell, laws)), usual=not law),
        Column(
            "rate", Symbol("Rate r", "Rate $r$"), interval_cells(rates, "rate", "ci_low", "ci_high"), law + _INTERVALS
        ),
        Column("theory_rate", theory, number_cells(rates["theory_rate"], 4), same_fit),
    ]
    sharper = not np.allclose(rates["sharp_rate"].fillna(rates["limit_rate"]), rates["limit_rate"], equal_nan=True)
    for key, heading, note, usual in (
        ("limit_rate", "Limit", f"Limit is the {words.bound}'s rate as the levels grow fine.", True),
        ("sharp_rate", "Sharp", "Sharp is heuristic, not proved.", sharper),
        ("exact_rate", "Exact", "Exact is the same fit to the exact errors.", True),
    ):
        columns.append(Column(key, heading, number_cells(rates[key], 4), note, usual and rates[key].notna().any()))
    work = rates[["work_rate", "work_ci_low", "work_ci_high"]].itertuples(index=False)
    cells = [Cell(with_interval(*row, only_value=True), row[0]) for row in work]
    on_grids = sweep.errors["work"].notna().any()
    note = f"Work rate is the r in {'(atoms + cells × steps)' if on_grids else 'atoms'}⁻ʳ over the same levels."
    columns.append(
        Column("verdict", "Verdict", [Cell(wording.verdict(row), tone=row.verdict) for row in rates.itertuples()])
    )
    return [*columns, Column("work_rate", "Work rate", cells, note, rates["work_rate"].notna().any())]


def _fitted_range(rows: pd.DataFrame, against: str) -> Cell:
    """The first and the last level in the fit."""
    values = rows[against][rows["in_fit"]]
    ends = [
        significant(value, 2 if value < 0.1 else 9 if against in GRID_KEYS else 4, trim=True)
        for value in (*values[:1], *values[-1:])
    ]
    return Cell(" to ".join(ends) or MISSING)


def _level_columns(alone: Sweep, errors: pd.DataFrame) -> list[Column]:
    """p, and the level's keys. By default only the keys that vary are printed, or all if there is a single level."""
    used = [key for key in KEYS if errors[key].notna().any()]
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
    errors, words = alone.errors.sort_values(["p", "level"]), wording.theory_words(alone.results)
    rows, has_steps = list(errors.itertuples()), errors["step_error"].notna().any()
    steps = [_measured(row.step_error, row.step_ci_low, row.step_ci_high, row.flag or row.step_flag) for row in rows]
    finer = "Level difference is the distance from the next finer level, and gives the rate."
    coarser = "Mesh error is the change from a coarser mesh, which the errors leave out."
    measured = [
        Column("error", "Error", [_measured(row.error, row.ci_low, row.ci_high, row.flag) for row in rows]),
        Column("exact", "Exact", number_cells(errors["exact"], 4)),
        Column("total_error", "Total error", interval_cells(errors, "total_error", "total_ci_low", "total_ci_high")),
        Column("total_exact", "Exact total", number_cells(errors["total_exact"], 4)),
        Column("band_bound", words.bound_to_reference.capitalize(), number_cells(errors["band_bound"]), words.caveat),
        Column("step_error", "Level difference", steps, finer),
        Column("in_fit", "Fitted", [Cell("yes" if row.in_fit else "no") for row in rows], usual=has_steps),
        Column("mesh_error", "Mesh error", number_cells(errors["mesh_error"], 2), coarser),
        Column("atoms", "Atoms", number_cells(errors["atoms"], trim=True)),
    ]
    # Against an exact reference these only repeat the error.
    same = () if alone.results[0].has_finer_levels else ("total_error", "total_exact", "step_error")
    known = [
        replace(column, usual=False) if column.key in same else column
        for column in [*measured, Column("work", "Work", number_cells(errors["work"], trim=True), _WORK)]
        if column.key == "error" or errors[column.key].notna().any()
    ]
    remark = f"{scope} {alone.results[0].error_measure.scope} {_INTERVALS}"
    return Table("errors", caption, _level_columns(alone, errors) + known, remark)


def _bounds_table(alone: Sweep, caption: str) -> Table:
    errors, words = alone.errors.sort_values(["p", "level"]), wording.theory_words(alone.results)
    columns = _level_columns(alone, errors)
    columns += [Column(key, head, number_cells(errors[key])) for key, head in _TERMS.items()]
    for key in KEYS:
        if f"r_{key}" in wording.TERMS and (errors[f"r_{key}"] > 0).any():
            note = f"r({key}) is derived here, not in the paper."
            columns.append(Column(f"r_{key}", f"r({key})", number_cells(errors[f"r_{key}"]), note))
    partial = words.bound_to_reference
    note = f"The {partial} covers only what the reference has and the level lacks. Constant is the error over it."
    measured = errors["flag"] == ""
    columns += [
        Column("bound", words.bound.capitalize(), number_cells(errors["bound"])),
        Column("band_bound", partial.capitalize(), number_cells(errors["band_bound"]), note),
        Column("constant", "Constant", number_cells(errors["constant"].where(measured), 2)),
    ]
    return Table("bounds", caption, columns, words.with_caveat(f"{words.bound.capitalize()}s hold up to a constant."))


def on_page(table: Table) -> Table:
    """The table as the page shows it: the default columns, the studies' numbers and p."""
    return replace(table, columns=[column for column in table.columns if column.usual or column.key in ("study", "p")])


def _measured(value: float, low: float, high: float, flag: str) -> Cell:
    """An error with its interval, or the reason why it has no number."""
    if flag == "zero" and value == 0:
        return Cell("0 (nothing to measure)", tone="flagged")
    if flag == NEAR_ZERO and high > 0:
        return Cell(f"below {significant(high, 2)} ({flag})", tone="flagged")
    if flag:
        return Cell(f"not measurable ({flag})", tone="flagged")
    return Cell(with_interval(value, low, high), value)


def interval_cells(frame: pd.DataFrame, *columns: str) -> list[Cell]:
    return [Cell(with_interval(*row), row[0]) for row in frame[list(columns)].itertuples(index=False)]


def number_cells(values: Iterable[Any], digits: int = 3, *, trim: bool = False) -> list[Cell]:
    return [Cell(MISSING) if pd.isna(value) else Cell(significant(value, digits, trim=trim), value) for value in values]


def key_column(key: str, values: Sequence[Any]) -> Column:
    cells = [
        Cell(setting(value), float(value))
        if isinstance(value, numbers.Real) and not isinstance(value, bool)
        else Cell(value_text(key, value))
        for value in values
    ]
    return Column(key, symbol(key), cells, is_result=False)

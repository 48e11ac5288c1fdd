"""The tables of a study and of a sweep."""

import numbers
from collections.abc import Iterable
from typing import Any

import pandas as pd

from convstudy.report import wording
from convstudy.report.merged import Sweep
from convstudy.report.rounding import MISSING, setting, significant, with_interval
from convstudy.report.table_formats import Cell, Table
from convstudy.study.result import Result

_Columns = dict[str, list[Cell]]
_RATES_NOTE = (
    "Brackets hold 95% intervals. Theory is the same fit applied to the bound, and Limit its rate as the levels "
    "grow fine. Sharp is heuristic, not proved."
)


def study_tables(result: Result) -> list[Table]:
    suffix = f": {result.name}." if result.name else "."
    return [
        Table("rates", f"Rates of convergence{suffix}", _rate_columns(result.rates), _RATES_NOTE),
        _errors_table(result.errors, f"Errors{suffix}", result._scope),
        _bounds_table(result.errors, f"The terms of the bound{suffix}"),
    ]


def sweep_tables(sweep: Sweep) -> list[Table]:
    if not sweep.results:
        return []
    studies = sweep.rates["study"]
    columns = {"Study": [Cell(str(study), study, link=sweep.links[study - 1]) for study in studies]}
    for key in sweep.keys:
        if key != "p":
            columns[key] = _settings(sweep.labels[study - 1].get(key) for study in studies)
    return [Table("rates", "Rates of convergence.", columns | _rate_columns(sweep.rates), _RATES_NOTE)]


def unfinished_table(jobs: pd.DataFrame | None) -> Table | None:
    """The jobs of a sweep that gave no result, if any."""
    if jobs is None or jobs.empty or (jobs["status"] == "done").all():
        return None
    left = jobs[jobs["status"] != "done"].dropna(axis="columns", how="all")
    columns = {str(key): _settings(left[key]) for key in left if key != "folder"}
    columns["status"] = [Cell(status, tone=status) for status in left["status"]]
    return Table("jobs", "Jobs without a result.", columns)


def _rate_columns(rates: pd.DataFrame) -> _Columns:
    columns = {
        "p": _settings(rates["p"]),
        "Rate r": [Cell(with_interval(row.rate, row.ci_low, row.ci_high), row.rate) for row in rates.itertuples()],
        "Verdict": [Cell(verdict, tone=verdict) for verdict in rates["verdict"]],
        "Theory": _numbers(rates["theory_rate"], 4),
    }
    for heading, key in (("Limit", "limit_rate"), ("Sharp", "sharp_rate"), ("Exact", "exact_rate")):
        if rates[key].notna().any():
            columns[heading] = _numbers(rates[key], 4)
    return columns | {"Law": [Cell(wording.law(row.against, row.law)) for row in rates.itertuples()]}


def _level_columns(errors: pd.DataFrame) -> _Columns:
    """p, and the level's keys that vary; for a single level, all that it has."""
    used = [key for key in wording.SYMBOLS if errors[key].notna().any()]
    varied = [key for key in used if errors[key].nunique() > 1]
    levels = {wording.SYMBOLS[key]: _numbers(errors[key], 5, trim=True) for key in varied or used}
    return {"p": _settings(errors["p"])} | levels


def _errors_table(errors: pd.DataFrame, caption: str, scope: str) -> Table:
    errors = errors.sort_values(["p", "level"])
    rows = list(errors.itertuples())
    columns = _level_columns(errors)
    columns["Error"] = [_measured(row.error, row.ci_low, row.ci_high, row.flag) for row in rows]
    if errors["exact"].notna().any():
        columns["Exact"] = _numbers(errors["exact"], 4)
    if errors["total_error"].notna().any():
        totals = errors[["total_error", "total_ci_low", "total_ci_high"]].itertuples(index=False)
        columns["Total error"] = [Cell(with_interval(*total), total[0]) for total in totals]
    if errors["total_exact"].notna().any():
        columns["Exact total"] = _numbers(errors["total_exact"], 4)
    columns["Band bound"] = _numbers(errors["band_bound"])
    note = f"{scope} Each is taken at the worst observed point. Brackets hold 95% intervals."
    if errors["step_error"].notna().any():
        columns["Step error"] = [
            _measured(row.step_error, row.step_ci_low, row.step_ci_high, row.flag or row.step_flag) for row in rows
        ]
        columns["Fitted"] = [Cell("yes" if row.in_fit else "no") for row in rows]
        note += " Step error is measured against the level's partner, one step finer, and gives the rate."
    if errors["mesh_error"].notna().any():
        columns["Mesh error"] = _numbers(errors["mesh_error"], 2)
        note += " Mesh error is the change from a coarser mesh, which the errors leave out."
    columns["Atoms"] = _numbers(errors["atoms"], trim=True)
    return Table("errors", caption, columns, note)


def _bounds_table(errors: pd.DataFrame, caption: str) -> Table:
    errors = errors.sort_values(["p", "level"])
    columns = _level_columns(errors)
    columns |= {"r₁": _numbers(errors["r1"]), "r₂": _numbers(errors["r2"]), "r₃": _numbers(errors["r3"])}
    note = "The band bound covers only what the reference has and the level lacks. Bounds hold up to a constant."
    for key in wording.SYMBOLS:
        if f"r_{key}" in wording.TERMS and (errors[f"r_{key}"] > 0).any():
            columns[f"r({key})"] = _numbers(errors[f"r_{key}"])
            note += f" r({key}) is derived here, not in the paper."
    columns |= {"Bound": _numbers(errors["bound"]), "Band bound": _numbers(errors["band_bound"])}
    measured = errors["flag"].map(wording.text_of) == ""
    columns["Error / band bound"] = _numbers(errors["constant"].where(measured), 2)
    return Table("bounds", caption, columns, note)


def _measured(value: float, low: float, high: float, flag: Any) -> Cell:
    if flag == "zero" and value == 0:
        return Cell("0 (nothing to measure)", tone="flagged")
    if wording.text_of(flag):
        return Cell(f"not measurable ({flag})", tone="flagged")
    return Cell(with_interval(value, low, high), value)


def _numbers(values: Iterable[Any], digits: int = 3, *, trim: bool = False) -> list[Cell]:
    return [Cell(MISSING) if pd.isna(value) else Cell(significant(value, digits, trim=trim), value) for value in values]


def _settings(values: Iterable[Any]) -> list[Cell]:
    return [
        Cell(setting(value), float(value))
        if isinstance(value, numbers.Real) and not isinstance(value, bool)
        else Cell(setting(value))
        for value in values
    ]

"""The tables of a multilevel estimate: its values, its levels, the corrections by level, and their rates."""

import pandas as pd

from convstudy.model.levels import GRID_KEYS
from convstudy.report.figures.multilevel import levels_of, output_label, shown_outputs, terms_of
from convstudy.report.labels import symbol
from convstudy.report.table_formats import Table
from convstudy.report.tables import key_column
from convstudy.sampling.level_keys import KEYS
from convstudy.study.columns import Cell, Column, interval_cells, number_cells
from convstudy.study.estimate.result import Estimate

_MOST_ROWS = 200


def estimate_tables(found: Estimate) -> list[Table]:
    return [_values(found), _levels(found), _corrections(found), _rates(found)]


def _values(found: Estimate) -> Table:
    values = found.values[:_MOST_ROWS]
    flags = [Cell(flag, tone="flagged" if flag else "") for flag in values["flag"]]
    columns = [
        Column("quantity", "Quantity", list(map(Cell, values["quantity"])), is_result=False),
        *(key_column(str(key), values[key]) for key in values.filter(regex=r"^(t|x\d+)$")),
        Column("value", "Mean", interval_cells(values, "value", "ci_low", "ci_high")),
        Column("std_error", "Standard error", number_cells(values["std_error"], 2)),
        Column("bias", "Bias at most", number_cells(values["bias"], 2)),
        Column("flag", "Flag", flags, usual=values["flag"].any()),
    ]
    remark = "Brackets hold 95% intervals: 1.96 standard errors and the bias."
    if len(found.values) > _MOST_ROWS:
        remark += f" estimate.csv has all {len(found.values):,} rows."
    return Table("estimate", "Means of the true solution.", columns, remark)


def _labels(found: Estimate, each: int) -> Column:
    cells = [Cell(output_label(found, index)) for index in shown_outputs(found) for _ in range(each)]
    return Column("quantity", "Quantity", cells, usual=len(found.values) > 1, is_result=False)


def _numbers(rows: pd.DataFrame) -> Column:
    return Column("level", "Level", number_cells(rows["level"], trim=True), is_result=False)


def _levels(found: Estimate) -> Table:
    def digits(key: str) -> int:
        return 12 if key in GRID_KEYS else 3  # counts are shown in full

    rows = levels_of(found, 0)
    columns = [
        _numbers(rows),
        *(
            Column(key, symbol(f"levels.{key}"), number_cells(rows[key], digits(key), trim=True), is_result=False)
            for key in KEYS
            if key in rows
        ),
        Column("atoms", "Atoms", number_cells(rows["atoms"], 2, trim=True)),
        Column("paths", "Paths", [Cell(f"{count:,}", count) for count in rows["paths"]]),
        Column("cost", "Cost", number_cells(rows["cost"], 2), "Cost is a path's time in seconds, by a fixed formula."),
    ]
    return Table("levels", "The levels.", columns)


def _corrections(found: Estimate) -> Table:
    rows = pd.concat([terms_of(found, index) for index in shown_outputs(found)])
    uses = [Cell("value" if used else "bias") for used in rows["used"]]
    remark = "A correction up to level 0 serves only to bound the bias."
    columns = [
        _labels(found, len(terms_of(found, 0))),
        _numbers(rows),
        Column("used", "Serves", uses, remark, usual=not rows["used"].all(), is_result=False),
        Column("mean", "Mean", number_cells(rows["mean"])),
        Column("std_error", "Standard error", number_cells(rows["std_error"], 2)),
        Column("variance", "Variance", number_cells(rows["variance"], 2)),
        Column("kurtosis", "Kurtosis", number_cells(rows["kurtosis"], 2)),
    ]
    return Table("corrections", "The corrections by level.", columns)


def _rates(found: Estimate) -> Table:
    rows = found.rates.iloc[shown_outputs(found)]
    headings = {"mean_rate": "α, mean", "variance_rate": "β, variance", "cost_rate": "γ, cost"}
    saving = "Saving is the work of plain Monte Carlo at the finest level for the same interval, over the work done."
    columns = [
        _labels(found, 1),
        *(Column(key, heading, number_cells(rows[key], 2)) for key, heading in headings.items()),
        Column("saving", "Saving", number_cells(rows["saving"], 2), saving),
    ]
    return Table("rates", "Fitted rates, per level and to the base 2.", columns)

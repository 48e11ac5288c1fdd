"""The means of an estimate with their intervals: against time, or at one time against the place or side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from convstudy.formulas.rounding import significant
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import add_key, add_series
from convstudy.report.figures.markers import draw_intervals
from convstudy.report.figures.scales import log_scale, say_if_empty, spread
from convstudy.report.figures.style import MOST_SERIES, marks, shade, stroke, text_label, tint
from convstudy.study.estimate.result import Estimate

_MOST_PLACES, _MOST_PANELS, _MOST_MARKERS = 5, 12, 15
_MOST_LONE_PANELS = 4  # panels that hold a single mean
_ALIKE = 20  # quantities whose sizes differ by more than this factor do not share a linear axis
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 4.0, "linestyle": "none"}
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True, eq=False)
class _Line:
    """The rows of one quantity at one place, in the order of their column `along`."""

    quantity: str
    place: str
    rows: pd.DataFrame


def means_chart(found: Estimate, axes_given: int | None = None) -> Chart:
    """The quantities share a panel, or have one each. By default they share it if they can be read in it."""
    rows, title, keys = _arranged(found.values)
    lines, names = _lines(rows, keys), list(dict.fromkeys(rows["quantity"]))
    if axes_given is not None:
        is_split = axes_given > 1
    elif title:
        is_split = len(lines) > MOST_SERIES or _differ_in_size(lines)
        names = [names[k] for k in spread(range(len(names)), _MOST_PANELS)]
        lines = [line for line in lines if line.quantity in names]
    else:
        is_split = len(names) <= _MOST_LONE_PANELS and _differ_in_size(lines)
    panels = [[line for line in lines if line.quantity == name] for name in names] if is_split else [lines]

    def draw(axes: Sequence[Axes]) -> None:
        for ax, own in zip(axes, panels, strict=True):
            if title:
                ax.update_datalim([(rows["along"].min(), 1), (rows["along"].max(), 1)], updatey=False)
                ax.set_xlabel(title)
                _draw_lines(ax, own, is_titled=is_split or len(names) == 1)
            else:
                _draw_side_by_side(ax, own)
            _scale(ax, own)

    caption = "The means, each with its own 95% interval."
    if sum(len(line.rows) for line in lines) < len(rows):
        caption += " Only some lines are drawn, and means.csv has all."
    chart = Chart("means", caption, found.values, draw, colours=256)
    return replace(chart, panels=len(panels), columns=2, panel_height=1.7, span=1.5) if panels[1:] else chart


def _arranged(values: pd.DataFrame) -> tuple[pd.DataFrame, str, list[str]]:
    """The rows with their abscissa `along`, its title if any coordinate varies, and the other coordinates that do."""
    coordinates = list(values.filter(regex=r"^(t|x\d+)$"))
    # Functions may share a name, as all lambdas do.
    repeat = values.groupby(["quantity", *coordinates], dropna=False).cumcount()
    rows = values.assign(
        quantity=values["quantity"].mask(repeat > 0, values["quantity"] + (repeat + 1).map(" ({})".format))
    )
    rows = rows.rename(
        columns={key: "x" if len(coordinates) == 2 else key.translate(_LOWERED) for key in coordinates[1:]}
    )
    varying = [key for key in rows.columns[1 : 1 + len(coordinates)] if rows[key].nunique() > 1]
    if not varying:
        return rows.assign(along=0.0), "", []
    if varying[0] != "t" and len(rows[varying].dropna().drop_duplicates()) < rows[varying].nunique().prod():
        return rows.assign(along=rows.groupby("quantity").cumcount() + 1), "observed place, by number", []
    return rows.assign(along=rows[varying[0]]), varying[0], varying[1:]


def _lines(rows: pd.DataFrame, keys: list[str]) -> list[_Line]:
    lines = []
    for name, own in rows.groupby("quantity", sort=False):
        places = own.groupby(keys, dropna=False).ngroup() if keys else pd.Series(0, own.index)
        for number in spread(places, _MOST_PLACES):
            part = own[places == number].sort_values("along", kind="stable")
            place = [
                f"{key} = {significant(round(at, 12), 4, trim=True)}" for key, at in part[keys].iloc[0].dropna().items()
            ]
            lines.append(_Line(str(name), ", ".join(place), part))
    return lines


def _differ_in_size(lines: list[_Line]) -> bool:
    rows = pd.concat([line.rows for line in lines])
    sizes = rows[["ci_low", "ci_high"]].abs().max(axis=1).groupby(rows["quantity"]).max()
    return bool(sizes.max() > _ALIKE * sizes[sizes > 0].min())


def _draw_lines(ax: Axes, lines: list[_Line], is_titled: bool) -> None:
    """A panel of one quantity has it as its title. Then its places get the same looks as in the other panels."""
    if is_titled:
        ax.set_title(text_label(lines[0].quantity, 30, 1))
    for order, line in enumerate(lines):
        rows, look = line.rows, stroke(order, 0.9) | marks(order)
        if len(rows) == 1:  # a function of the whole path belongs to no single time
            look["marker"], (row,) = "none", rows.itertuples()
            if pd.notna(row.value):
                ax.axhspan(row.ci_low, row.ci_high, color=tint(look["color"], 0.15), linewidth=0, zorder=0.7)
                ax.axhline(row.value, **look)
        else:
            known = np.pad(rows["value"].notna().to_numpy(), 1)
            marked = ~(known[:-2] | known[2:]) | (len(rows) <= _MOST_MARKERS)
            shade(ax, rows["along"], rows["ci_low"], rows["ci_high"], look["color"])
            draw_intervals(ax, rows["along"][marked], rows["ci_low"][marked], rows["ci_high"][marked], look["color"])
            ax.plot(rows["along"], rows["value"], markevery=marked, **look)
            look["marker"] = look["marker"] if marked.all() else "none"
        _cross_out(ax, rows, look["color"])
        if not is_titled:
            add_series(ax, text_label(", ".join(filter(None, [line.quantity, line.place])), 30, 1), **look)
        elif line.place:
            add_key(ax, line.place, **look)


def _draw_side_by_side(ax: Axes, lines: list[_Line]) -> None:
    rows, look = pd.concat([line.rows for line in lines]).assign(along=range(len(lines))), marks(0)
    draw_intervals(ax, rows["along"], rows["ci_low"], rows["ci_high"], look["color"])
    ax.plot(rows["along"], rows["value"], linestyle="none", **look)
    _cross_out(ax, rows, look["color"])
    named = spread(rows["along"], _MOST_MARKERS)
    labels = [text_label(lines[k].quantity, 16, 1) for k in named]
    ax.set_xticks(named, labels, rotation=90 if len(labels) * max(map(len, labels)) > 40 else 0)
    ax.set_xlim(-0.5, len(lines) - 0.5)


def _cross_out(ax: Axes, rows: pd.DataFrame, color: str) -> None:
    """Mark the rows without a value on the lower frame."""
    missing = rows[rows["value"].isna()]
    if (x := missing["along"].dropna()).size:
        ax.plot(x, 0 * x, color=color, transform=ax.get_xaxis_transform(), clip_on=False, **_CROSS)
    for flag in missing["flag"].unique():
        add_key(ax, f"no value: {flag}", **_CROSS)


def _scale(ax: Axes, lines: list[_Line]) -> None:
    values = np.concatenate([line.rows["value"] for line in lines])
    if _differ_in_size(lines) and not (values <= 0).any():
        log_scale(ax)
    ax.set_ylabel("E f(Y)")
    say_if_empty(ax, values, "No value")

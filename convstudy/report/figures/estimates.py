"""Estimates on a logarithmic axis: filled if fitted, hollow if left out, crossed if not measurable."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.numerics.arrays import Bools, Floats
from convstudy.report.figures.scales import LARGEST, SMALLEST, loggable
from convstudy.report.figures.style import entry
from convstudy.report.wording import text_of

ERROR = ("error", "ci_low", "ci_high")
TOTAL_ERROR = ("total_error", "total_ci_low", "total_ci_high")
STEP_ERROR = ("step_error", "step_ci_low", "step_ci_high")
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 5, "markeredgewidth": 1.1, "linestyle": "none"}
_OFF_SCALE: dict[str, Any] = {"marker": "X", "markersize": 5.5, "mfc": "white", "mew": 0.7, "linestyle": "none"}


def flagged(rows: pd.DataFrame) -> Bools:
    return (rows["flag"].map(text_of) != "").to_numpy(bool)


def _with_step_flags(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(flag=rows["flag"].where(flagged(rows), rows["step_flag"]))


def measured(rows: pd.DataFrame, column: str = "error") -> Floats:
    """The column's values that can be trusted and drawn, with NaN for the others."""
    return np.where(flagged(rows), np.nan, loggable(rows[column]))


def draw_estimates(
    ax: Axes, x: Floats, rows: pd.DataFrame, columns: tuple[str, str, str], look: dict[str, Any]
) -> None:
    """Draw a value, low and high for each row. A flagged value that has no place on the axis sits on its edge."""
    if columns == STEP_ERROR:
        rows = _with_step_flags(rows)
    raw, low, high = (rows[column].to_numpy(float) for column in columns)
    values, fitted, colour = measured(rows, columns[0]), rows["in_fit"].to_numpy(bool), look["color"]
    known = np.isfinite(values) & np.isfinite(loggable(high))
    # An interval that reaches 0 runs off the axis without stretching it.
    bottom = np.where(low > SMALLEST, low, SMALLEST)
    bars = np.column_stack([bottom, high, np.full(len(x), np.nan)])[known]
    ax.add_artist(Line2D(np.repeat(x[known], 3), bars.ravel(), color=colour, linewidth=0.8))
    for end in (low, high):
        ax.plot(x[known], loggable(end)[known], "_", color=colour, markersize=4, markeredgewidth=0.6)
    ax.plot(x[fitted], values[fitted], linestyle="none", zorder=3, **look)
    ax.plot(x[~fitted], values[~fitted], linestyle="none", zorder=3, markerfacecolor="white", **look)

    flags = flagged(rows)
    ax.plot(x[flags], loggable(raw)[flags], color=colour, zorder=3, **_CROSS)
    edge = flags & np.isnan(loggable(raw))
    if edge.any():
        heights = np.where((raw > LARGEST) | (rows["flag"] == "overflow").to_numpy(bool), 1.0, 0.0)
        marker = Line2D(
            x[edge], heights[edge], transform=ax.get_xaxis_transform(), color=colour, zorder=5, **_OFF_SCALE
        )
        marker.set_clip_on(False)
        ax.add_artist(marker)
    ax.update_datalim(np.column_stack([x, np.ones_like(x)]), updatey=False)


def step_entries(rows: pd.DataFrame) -> list[Line2D]:
    """The legend's entries for the markers of step errors alone."""
    return estimate_entries(_as_steps(rows))


def _as_steps(rows: pd.DataFrame) -> pd.DataFrame:
    return _with_step_flags(rows).assign(error=rows["step_error"])


def estimate_entries(rows: pd.DataFrame, steps: bool = False) -> list[Line2D]:
    """The legend's entries for hollow and crossed markers, where there are any; with `steps`, also for step errors."""
    if steps:
        rows = pd.concat([rows, _as_steps(rows)])
    flags, entries = flagged(rows), []
    if (~rows["in_fit"].to_numpy(bool) & ~flags).any():
        entries.append(entry("not in the fit", marker="o", markersize=3.8, markerfacecolor="white"))
    off_scale = flags & np.isnan(loggable(rows["error"]))
    if (flags & ~off_scale).any():
        entries.append(entry("not measurable", **_CROSS))
    if off_scale.any():
        zero = (rows["error"] == 0).to_numpy(bool) & (rows["flag"] == "zero").to_numpy(bool)
        kinds = ["exactly 0"] * bool(zero.any()) + ["not measurable"] * bool((off_scale & ~zero).any())
        entries.append(entry(f"{' or '.join(kinds)}, off scale", **_OFF_SCALE))
    return entries

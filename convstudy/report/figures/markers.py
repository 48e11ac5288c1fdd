"""Measured errors on a logarithmic axis: filled if they are in the fit, hollow if not, crossed if not measurable."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats
from convstudy.report.figures.legends import add_key, plot_with_key
from convstudy.report.figures.scales import LARGEST, loggable

# The columns of errors.csv that hold a value and the ends of its interval.
ERROR = ("error", "ci_low", "ci_high")
TOTAL_ERROR = ("total_error", "total_ci_low", "total_ci_high")
STEP_ERROR = ("step_error", "step_ci_low", "step_ci_high")
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 5, "markeredgewidth": 1.1, "linestyle": "none", "zorder": 3}
_OFF_SCALE: dict[str, Any] = {"marker": "X", "markersize": 5.5, "mfc": "white", "mew": 0.7, "linestyle": "none"}


def measurable(rows: pd.DataFrame) -> Floats:
    """The errors, with NaN for those that are flagged or that a logarithmic axis cannot show."""
    return np.where(rows["flag"] == "", loggable(rows["error"]), np.nan)


def draw_intervals(ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, color: Any) -> None:
    """Vertical bars. Unlike error bars they need not hold the estimate, which a bootstrap interval may miss."""
    ends = np.column_stack([low, high, np.full(np.size(x), np.nan)]).ravel()
    ax.plot(np.repeat(x, 3), ends, color=color, linewidth=0.8, marker="_", markersize=3.5, markeredgewidth=0.6)


def draw_points(ax: Axes, x: Floats, y: Floats, in_fit: ArrayLike, look: dict[str, Any]) -> None:
    """Filled markers for the points in the fit, and hollow ones for the others."""
    used = np.asarray(in_fit, dtype=bool)
    look = {"linestyle": "none", "zorder": 3, **look}
    ax.plot(x[used], y[used], **look)
    if np.isfinite(y[~used]).any():
        ax.plot(x[~used], y[~used], markerfacecolor="white", **look)
        add_key(ax, "not in the fit", marker="o", markersize=3.8, markerfacecolor="white")


def draw_errors(ax: Axes, x: Floats, rows: pd.DataFrame, columns: tuple[str, str, str], look: dict[str, Any]) -> None:
    """Draw each row's value and interval. A flagged value that the axis cannot show is marked on the frame."""
    value, low, high = (rows[column].to_numpy(float) for column in columns)
    flags, color = rows["flag"].to_numpy(), look["color"]
    if columns == STEP_ERROR:
        flags = np.where(flags == "", rows["step_flag"], flags)
    flagged, shown = flags != "", loggable(value)

    known = ~flagged & np.isfinite(shown) & np.isfinite(loggable(high))
    # A lower end of 0 runs off the axis without stretching it.
    draw_intervals(ax, x[known], np.nan_to_num(loggable(low))[known], high[known], color)
    draw_points(ax, x[~flagged], shown[~flagged], rows["in_fit"][~flagged], look)
    plot_with_key(ax, x[flagged], shown[flagged], "not measurable", color, **_CROSS)

    zero = (flags == "zero") & (value == 0)
    top_or_bottom = np.where((value > LARGEST) | (flags == "overflow"), 1.0, 0.0)
    for label, chosen in (("exactly 0", zero), ("not measurable", flagged & np.isnan(shown) & ~zero)):
        if chosen.any():
            on_frame: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 5}
            ax.plot(x[chosen], top_or_bottom[chosen], color=color, **on_frame, **_OFF_SCALE)
            add_key(ax, f"{label}, off scale", **_OFF_SCALE)
    ax.update_datalim(np.column_stack([x, np.ones_like(x)]), updatey=False)

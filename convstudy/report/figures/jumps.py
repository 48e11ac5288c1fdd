"""Paths of an equation without space: Y over time, above the jumps that drive it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import plot_with_key
from convstudy.report.figures.scales import linear_ticks, path_window
from convstudy.report.figures.sections import frame_values
from convstudy.report.figures.style import GREY, marks
from convstudy.study.wording import counted

MOST_PATHS = 5
_MOST_STEMS, _MOST_MARKED = 1000, 12
_LEAST_MARKED = 0.03  # of the largest jump
_FEW_TIMES = 50  # fewer are drawn as points, since the line between them is not the path
_MARKED: dict[str, Any] = {"marker": "o", "markersize": 3.2, "mfc": "white", "mew": 0.7, "linestyle": "none"}


def jumps_chart(paths: pd.DataFrame, atoms: pd.DataFrame) -> Chart:
    """The first few paths of a table `path, t, y`, and the first one's atoms `t, z` within the observed times."""
    shown = paths[paths["path"].isin(paths["path"].unique()[:MOST_PATHS])]
    table = shown.drop_duplicates(["path", "t"]).pivot(index="path", columns="t", values="y")
    t, y = table.columns.to_numpy(float), table.to_numpy(float)
    view, is_sparse = path_window(y), len(t) < _FEW_TIMES
    within = atoms[(atoms["t"] < t[-1]) & (atoms["t"] >= (t[0] if len(t) > 1 else 0))]
    when, size = within[["t", "z"]].to_numpy(float)[np.argsort(-within["z"].abs().to_numpy())[:_MOST_STEMS]].T
    marked = np.flatnonzero(np.abs(size) >= _LEAST_MARKED * np.abs(size).max(initial=0))[:_MOST_MARKED]
    colour = marks(0)["color"]

    def draw(axes: Sequence[Axes]) -> None:
        top, bottom = axes
        for index, (number, values) in enumerate(zip(table.index, view.clip(y), strict=True)):
            look = {"color": marks(index)["color"], "marker": "." if is_sparse else "", "markersize": 4}
            look |= {"linewidth": 0.5, "zorder": 1.5} if index else {"linewidth": 0.9}
            top.plot(t, values, label=f"path {number}" if len(y) > 1 else None, **look)
        if len(marked) and not is_sparse:
            # The ring is at Y just before the jump, since what follows may be a spike of any height.
            before = np.searchsorted(t, when[marked], side="right") - 1
            top.plot(when[marked], view.clip(y[0, before]), color=colour, zorder=3, **_MARKED)
        frame_values(top, view, "Y")
        bottom.sharex(top)
        bottom.axhline(0, color=GREY, linewidth=0.4)
        bottom.vlines(when, 0, size, color=colour, linewidth=0.6)
        plot_with_key(bottom, when[marked], size[marked], "the largest jumps", colour, **_MARKED)
        drawn = f", the largest {len(size):,} drawn" if len(size) < len(within) else ""
        whose = f" of path {table.index[0]}" if len(y) > 1 else ""
        bottom.set(xlabel="t", ylabel="size z", title=f"{counted(len(within), 'jump')}{whose}{drawn}")
        bottom.margins(x=0.01, y=0.08)
        linear_ticks(bottom)

    caption = "Y over time, and below it the jumps of the first path. Rings mark the largest, and Y just before them."
    return Chart("path", caption, shown, draw, panels=2, panel_height=1.65)

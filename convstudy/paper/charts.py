"""A figure of measured values beside exact ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats
from convstudy.paper.claims import Estimate
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import add_key
from convstudy.report.figures.markers import draw_intervals
from convstudy.report.figures.scales import linear_ticks, log_scale
from convstudy.report.figures.style import marks, stroke


@dataclass(frozen=True)
class Series:
    """Estimates at the abscissae `x`, and the values that a line joins: one for all, or one for each.

    A line that bends between the abscissae is given as a function.
    """

    label: str
    x: ArrayLike
    estimates: Sequence[Estimate]
    line: ArrayLike | Callable[[Floats], Floats]


def values_chart(
    name: str,
    caption: str,
    series: Sequence[Series],
    labels: tuple[str, str],
    line: str = "exact",
    logarithmic: str = "",
) -> Chart:
    """`labels` name the axes, `line` the lines, and `logarithmic` holds "x", "y", both or neither."""
    frames = []
    for each in series:
        x = np.asarray(each.x, dtype=float)
        values = each.line(x) if callable(each.line) else each.line
        frames.append(pd.DataFrame(each.estimates).assign(series=each.label, x=x, line=values))

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        linear_ticks(ax)
        for axis in ("x", "y"):
            if axis in logarithmic:
                log_scale(ax, axis)
        for index, (each, rows) in enumerate(zip(series, frames, strict=True)):
            x = np.linspace(rows["x"].min(), rows["x"].max(), 200)
            points = (x, each.line(x)) if callable(each.line) else (rows["x"], rows["line"])
            ax.plot(*points, **stroke(index, 0.7))
            draw_intervals(ax, rows["x"], rows["low"], rows["high"], marks(index)["color"])
            ax.plot(rows["x"], rows["value"], label=each.label, linestyle="none", zorder=3, **marks(index))
        ax.set(xlabel=labels[0], ylabel=labels[1])
        if line:
            add_key(ax, line, linestyle="-", linewidth=0.7)

    data = pd.concat(frames)[["series", "x", "value", "low", "high", "line"]]
    columns = {"x": labels[0], "low": "ci_low", "high": "ci_high", "line": line or "line"}
    return Chart(name, f"{caption} Bars are 95% intervals.", data.rename(columns=columns), draw)

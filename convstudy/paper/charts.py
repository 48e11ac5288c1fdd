"""A figure of measured values beside exact ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from convstudy.paper.claims import Estimate
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.scales import linear_ticks, log_scale
from convstudy.report.figures.style import entry, marks, stroke


@dataclass(frozen=True)
class Series:
    """Estimates at the abscissae `x`, and the values that a line joins: one for all, or one for each."""

    label: str
    x: ArrayLike
    estimates: Sequence[Estimate]
    line: ArrayLike

    def frame(self) -> pd.DataFrame:
        values = pd.DataFrame([(e.value, e.low, e.high) for e in self.estimates], columns=["value", "low", "high"])
        return values.assign(series=self.label, x=np.asarray(self.x, dtype=float), line=self.line)


def values_chart(
    name: str,
    caption: str,
    series: Sequence[Series],
    labels: tuple[str, str],
    line: str = "exact",
    logarithmic: str = "",
) -> Chart:
    """`labels` name the axes, `line` the lines, and `logarithmic` holds "x", "y", both or neither."""
    frames = [each.frame() for each in series]

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        (ax,) = axes
        linear_ticks(ax)
        for axis in logarithmic:
            log_scale(ax, axis)
        entries = []
        for index, (each, rows) in enumerate(zip(series, frames, strict=True)):
            look = marks(index)
            ax.plot(rows["x"], rows["line"], **stroke(index, 0.7))
            ax.vlines(rows["x"], rows["low"], rows["high"], color=look["color"], linewidth=1.0)
            ax.plot(rows["x"], rows["value"], linestyle="none", zorder=3, **look)
            entries.append(entry(each.label, **look))
        ax.set(xlabel=labels[0], ylabel=labels[1])
        return entries + [entry(line, linestyle="-", linewidth=0.7)] * bool(line)

    data = pd.concat(frames)[["series", "x", "value", "low", "high", "line"]]
    columns = {"x": labels[0], "low": "ci_low", "high": "ci_high", "line": line or "line"}
    return Chart(name, f"{caption} Bars are 95% intervals.", data.rename(columns=columns), draw)

"""The distribution of Y at one point: its body, and its tails on logarithmic axes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from convstudy.formulas.rounding import significant
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.scales import linear_ticks, log_scale, loggable, window
from convstudy.report.figures.style import stroke


def distribution_chart(paths: pd.DataFrame) -> Chart:
    """The empirical distribution function of the column `y`, and its tails on both sides of the median.

    Every share counts all the paths, so a curve that leaves its panel does not reach 1 there.
    """
    y = paths["y"].to_numpy(float)
    values, view, lost = np.sort(y[~np.isnan(y)]), window(y), np.count_nonzero(~np.isfinite(y))
    finite = values[np.isfinite(values)]
    median = float(np.median(finite)) if len(finite) else 0.0
    with np.errstate(over="ignore"):
        sides = {"P(Y > median + u)": (values - median)[::-1], "P(Y < median − u)": median - values}
    tails = {label: gaps[gaps > 1e-12 * abs(median)] for label, gaps in sides.items()}
    tails = {label: gaps for label, gaps in tails.items() if np.isfinite(loggable(gaps)).sum() > 1}

    def draw(axes: Sequence[Axes]) -> None:
        body, margin = axes[0], (view.high - view.low) / 40
        ends = view.low - margin, view.high + margin
        x = np.concatenate([ends[:1], values[(values > ends[0]) & (values < ends[1])], ends[1:]])
        body.plot(x, np.searchsorted(values, x, side="right") / len(y), drawstyle="steps-post", **stroke(0))
        body.set(xlim=ends, ylim=(-0.02, 1.02), xlabel="y", ylabel="P(Y ≤ y)")
        body.set_title(f"{len(y):,} paths, of which {lost:,} overflow" if lost else f"{len(y):,} paths")
        body.grid(True, linewidth=0.4)
        linear_ticks(body)
        for index, (label, gaps) in enumerate(tails.items()):
            shares = np.arange(1, len(gaps) + 1) / len(y)
            axes[1].plot(loggable(gaps), shares, drawstyle="steps-post", label=label, **stroke(index))
        if tails:
            log_scale(axes[1], "x")
            log_scale(axes[1])
            axes[1].set_xlim(left=min(np.nanmedian(loggable(gaps)) for gaps in tails.values()) / 3)
            axes[1].set(xlabel=f"distance u from the median, {significant(median, 4)}", ylabel="share of paths")

    caption = "The distribution of the solution at the observed point. In the tails, a power law is a straight line."
    return Chart("path", caption, paths[["path", "y"]], draw, panels=2 if tails else 1, panel_height=1.9)

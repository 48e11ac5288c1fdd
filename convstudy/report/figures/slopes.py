"""Slopes between neighbouring levels, which show whether the rate has settled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.numerics.arrays import Floats
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.errors import by_p, study_abscissa
from convstudy.report.figures.estimates import estimate_entries, flagged
from convstudy.report.figures.scales import say_if_empty
from convstudy.report.figures.style import entry, marks
from convstudy.report.wording import SHARP, yardstick
from convstudy.study.result import Result

THEORY_LINE: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9, "marker": "_", "markersize": 3}
SHARP_LINE: dict[str, Any] = {"linestyle": (0, (1, 1.5)), "linewidth": 1.1}


def plot_slopes(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the rate between neighbouring levels, beside the bound's slope and the sharp rate.

    Parameters
    ----------
    result : Result
        A study's result.
    ax : Axes or None
        Where to draw. Without it a pyplot figure is opened.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> ax = cs.plot_slopes(result)
    """
    return slopes_chart(result).plot(ax)


def slopes_chart(result: Result) -> Chart:
    slopes, axis, words = result.slopes, study_abscissa(result), yardstick([result])
    sharp = dict(zip(result.rates["p"], result.rates["sharp_rate"].astype(float), strict=True))

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        (ax,) = axes
        axis.apply(ax)
        entries = []
        series = by_p(result.errors)
        for index, (p, levels) in enumerate(series):
            rows, look = slopes[slopes["p"] == p], marks(index)
            x, values, ends = axis.of(rows), rows["slope"].to_numpy(float), rows[["level", "next_level"]]
            fitted = ends.isin(list(levels["level"][levels["in_fit"]])).all(axis=1).to_numpy(bool)
            ax.plot(x, rows["theory_slope"], color=look["color"], **THEORY_LINE)
            if np.isfinite(sharp[p]):
                ax.axhline(sharp[p], color=look["color"], **SHARP_LINE)
            x = _nudged(x, index - (len(series) - 1) / 2, axis.logarithmic)
            draw_bars(ax, x, rows["ci_low"].to_numpy(float), rows["ci_high"].to_numpy(float), look)
            ax.plot(x[fitted], values[fitted], linestyle="none", **look)
            ax.plot(x[~fitted], values[~fitted], linestyle="none", markerfacecolor="white", **look)
            entries.append(entry(result.error_measure.label(p), **look))
        ax.set_ylabel("local rate")
        ax.margins(0.08, 0.12)
        widen(ax)
        say_if_empty(ax, slopes[["slope", "theory_slope"]], "No slope to draw")
        entries += estimate_entries(result.errors[~flagged(result.errors)])
        entries.append(entry(f"{words.bound}'s slope", **THEORY_LINE))
        return entries + [entry(SHARP, **SHARP_LINE)] * bool(np.isfinite(list(sharp.values())).any())

    apart = ", set slightly apart for each p" * (len(sharp) > 1)
    caption = words.qualified(
        f"The rate between neighbouring measurable levels, with 95% intervals{apart}. "
        "It levels off once the law has set in."
    )
    return Chart("slopes", caption, slopes.assign(sharp_rate=slopes["p"].map(sharp)), draw)


def _nudged(x: Floats, steps: float, logarithmic: bool) -> Floats:
    """Moved a little sideways, since the slopes of different p often coincide."""
    if not len(x):
        return x
    return x * (x.max() / x.min()) ** (0.022 * steps) if logarithmic else x + np.ptp(x) * 0.022 * steps


def draw_bars(ax: Axes, x: Floats, low: Floats, high: Floats, look: dict[str, Any]) -> None:
    """Vertical intervals. Unlike error bars they need not hold the estimate, which a bootstrap interval may miss."""
    ends = np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
    ax.plot(np.repeat(x, 3), ends, color=look["color"], linewidth=0.8, marker="_", markersize=3, markeredgewidth=0.6)


def widen(ax: Axes) -> None:
    """Show at least 10% either side of a rate, so that noise doesn't look like a trend."""
    low, high = ax.get_ylim()
    middle = (low + high) / 2
    ax.set_ylim(min(low, middle - abs(middle) / 10), max(high, middle + abs(middle) / 10))

"""Slopes between neighbouring levels, which show whether the rate has settled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from convstudy.numerics.arrays import Floats
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.errors import by_p, study_abscissa
from convstudy.report.figures.fits import ONLY_TERMS
from convstudy.report.figures.legends import add_key, add_series, plot_with_key
from convstudy.report.figures.markers import draw_intervals, draw_points
from convstudy.report.figures.scales import say_if_empty
from convstudy.report.figures.style import marks
from convstudy.study.result import Result
from convstudy.study.wording import SHARP, theory_words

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
    slopes, axis, words = result.slopes, study_abscissa(result), theory_words([result])
    sharp = dict(zip(result.rates["p"], result.rates["sharp_rate"].astype(float), strict=True))
    if result.is_joint:
        slopes, sharp = slopes.assign(theory_slope=np.nan), dict.fromkeys(sharp, np.nan)

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        axis.apply(ax)
        series = by_p(result.errors)
        for index, (p, levels) in enumerate(series):
            rows, look = slopes[slopes["p"] == p], marks(index)
            x, color = axis.of(rows), look["color"]
            plot_with_key(ax, x, rows["theory_slope"], words.in_legend(f"{words.bound}'s slope"), color, **THEORY_LINE)
            if np.isfinite(sharp[p]):
                ax.axhline(sharp[p], color=color, **SHARP_LINE)
                add_key(ax, SHARP, **SHARP_LINE)
            x = _nudged(x, index - (len(series) - 1) / 2, axis.logarithmic)
            in_fit = rows[["level", "next_level"]].isin(list(levels["level"][levels["in_fit"]])).all(axis=1)
            draw_intervals(ax, x, rows["ci_low"], rows["ci_high"], color)
            draw_points(ax, x, rows["slope"].to_numpy(float), in_fit, look)
            add_series(ax, result.error_measure.label(p), **look)
        ax.set_ylabel("local rate")
        ax.margins(0.08, 0.12)
        widen(ax)
        say_if_empty(ax, slopes[["slope", "theory_slope"]], "No slope to draw")

    apart = ", set slightly apart for each p" if len(sharp) > 1 else ""
    remark = ONLY_TERMS if result.is_joint else "It becomes constant once the asymptotic law holds."
    caption = words.with_caveat(f"The rate between neighbouring measurable levels, with 95% intervals{apart}. {remark}")
    return Chart("slopes", caption, slopes.assign(sharp_rate=slopes["p"].map(sharp)), draw)


def _nudged(x: Floats, steps: float, logarithmic: bool) -> Floats:
    """Moved a little sideways, since the slopes of different p often coincide."""
    if not len(x):
        return x
    return x * (x.max() / x.min()) ** (0.022 * steps) if logarithmic else x + np.ptp(x) * 0.022 * steps


def widen(ax: Axes) -> None:
    """Show at least 10% either side of a rate, so that noise doesn't look like a trend."""
    low, high = ax.get_ylim()
    middle = (low + high) / 2
    ax.set_ylim(min(low, middle - abs(middle) / 10), max(high, middle + abs(middle) / 10))

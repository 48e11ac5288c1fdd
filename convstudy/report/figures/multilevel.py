"""The diagnostics of a multilevel estimate: its corrections by level."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from convstudy.formulas.rounding import setting, significant
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import add_series, plot_with_key
from convstudy.report.figures.scales import linear_ticks, log_scale, loggable, say_if_empty
from convstudy.report.figures.style import GREY, marks, text_label
from convstudy.study.estimate.result import Estimate

_MOST_SERIES = 4
_UPPER: dict[str, Any] = {"marker": "v", "markersize": 3.8, "markerfacecolor": "white", "linestyle": "none"}


def output_label(found: Estimate, index: int) -> str:
    """The quantity, and as much of its point as tells it from the others."""
    values = found.values
    varying = [key for key in values.filter(regex=r"^(t|x\d+)$") if values[key].nunique() > 1]
    place = [f"{key} = {setting(values[key][index])}" for key in varying if pd.notna(values[key][index])]
    return ", ".join([values["quantity"][index], *place])


def shown_outputs(found: Estimate) -> list[int]:
    """The rows of the values that decided how many paths were needed."""
    return sorted(found.deciding[:_MOST_SERIES])


def levels_of(found: Estimate, index: int) -> pd.DataFrame:
    """The levels that belong to this row of the values."""
    count = len(found.first_levels)
    return found.levels[index * count : (index + 1) * count]


def terms_of(found: Estimate, index: int) -> pd.DataFrame:
    """The same with the corrections that only bound the bias, which come after level 0's f(Y) and are not `used`."""
    count, used = len(found.pilot_levels) // len(found.values), levels_of(found, index).assign(used=True)
    pilot = found.pilot_levels[index * count : (index + 1) * count].assign(used=False)
    return pd.concat([used[:1], pilot, used[1:]], ignore_index=True)


def levels_chart(found: Estimate) -> Chart:
    """The mean, variance and kurtosis of the correction f(Y_l) − f(Y_{l−1}), and its cost, against the level l."""
    outputs, levels = shown_outputs(found), terms_of(found, 0)
    data, has_rates = pd.concat([terms_of(found, index) for index in outputs]), len(levels) > 2

    def apart(rows: pd.DataFrame) -> pd.DataFrame:
        """An empty row keeps the line of the corrections from f(Y), if they do not follow it."""
        return rows if rows["used"].all() else rows.reindex([0, -1, *rows.index[1:]])

    def draw(axes: Sequence[Axes]) -> None:
        of_mean, of_variance, of_kurtosis, of_cost = axes
        for order, index in enumerate(outputs):
            rows, look, rates = apart(terms_of(found, index)), marks(order), found.rates.iloc[index]
            size, margin = rows["mean"].abs(), 2 * rows["std_error"]
            clear = (size > margin).to_numpy()
            of_mean.plot(rows["level"], loggable(size.where(clear)), linewidth=0.8, **look)
            upper = loggable((size + margin).where(~clear))
            plot_with_key(of_mean, rows["level"], upper, "upper bound; within the noise", look["color"], **_UPPER)
            of_variance.plot(rows["level"], loggable(rows["variance"]), linewidth=0.8, **look)
            of_kurtosis.plot(rows["level"], loggable(rows["kurtosis"]), linewidth=0.8, **look)
            label = text_label(output_label(found, index), 30, 1)
            if has_rates:
                label += f": α = {significant(rates['mean_rate'], 2)}, β = {significant(rates['variance_rate'], 2)}"
            add_series(of_mean, label, **look)
        growth = f": γ = {significant(found.rates['cost_rate'][0], 2)}" if has_rates else ""
        x, cost, paths = (apart(levels)[column] for column in ("level", "cost", "paths"))
        plot_with_key(
            of_cost, x, cost, f"cost of a path{growth}", GREY, marker="o", ms=3, linestyle=(0, (4, 2)), lw=0.8
        )
        plot_with_key(of_cost, x, cost * paths, "cost of all paths", marker="s", ms=3, linestyle="-", lw=0.8)
        titles = "|Mean| of the correction", "Its variance", "Its kurtosis", "Cost, in seconds"
        for ax, title in zip(axes, titles, strict=True):
            log_scale(ax)
            linear_ticks(ax, whole=True)
            ax.set(title=title, xlabel="level" if ax in axes[2:] else "", xlim=(x.min() - 0.3, x.max() + 0.3))
        say_if_empty(of_mean, loggable(data["mean"].abs() + data["std_error"]), "0 at every level")
        for ax, column in ((of_variance, "variance"), (of_kurtosis, "kurtosis")):
            say_if_empty(ax, loggable(data[column]), "No path differs")

    caption = (
        "Level 0 has f(Y) itself, and each later one its change from the level before. From level to level the mean "
        "falls by 2^α and the variance by 2^β, and a path's cost grows by 2^γ. If β > γ, halving the tolerance takes "
        "four times the work. A kurtosis near the number of paths says that a few of them carry the variance."
    )
    if not levels["used"].all():
        caption += " The corrections up to level 0 only bound the bias, and are no part of the value."
    return Chart("levels", caption, data, draw, panels=4, columns=2, panel_height=1.7, span=1.5)

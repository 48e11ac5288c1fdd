"""The diagnostics of a multilevel estimate: its corrections by level, and its values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.report.figures.chart import Chart
from convstudy.report.figures.scales import linear_ticks, log_scale, loggable, say_if_empty
from convstudy.report.figures.style import GREY, INK, entry, literal, marks
from convstudy.report.rounding import setting, significant
from convstudy.study.estimate.result import Estimate

_MOST_SERIES = 4


def output_label(found: Estimate, index: int) -> str:
    """The quantity, and as much of its point as tells it from the others."""
    values = found.values
    varying = [key for key in values.filter(regex=r"^(t|x\d+)$") if values[key].nunique() > 1]
    place = [f"{key} = {setting(values[key][index])}" for key in varying if pd.notna(values[key][index])]
    return ", ".join([values["quantity"][index], *place])


def shown_outputs(found: Estimate) -> list[int]:
    """Those with the widest intervals, which decided the paths."""
    widths = (found.values["ci_high"] - found.values["ci_low"]).fillna(0.0).to_numpy()
    return sorted(np.argsort(-widths, kind="stable")[:_MOST_SERIES].tolist())


def levels_of(found: Estimate, index: int) -> pd.DataFrame:
    count = len(found.first_levels)
    return found.levels[index * count : (index + 1) * count]


def levels_chart(found: Estimate) -> Chart:
    outputs, ladder = shown_outputs(found), found.first_levels
    data = pd.concat([levels_of(found, index) for index in outputs])

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        of_mean, of_variance, of_kurtosis, of_cost = axes
        entries, has_unclear = [], False
        for order, index in enumerate(outputs):
            rows, look, rates = levels_of(found, index), marks(order), found.rates.iloc[index]
            size, margin = rows["mean"].abs(), 2 * rows["std_error"]
            clear = (size > margin).to_numpy()
            has_unclear |= not clear.all()
            of_mean.plot(rows["level"], loggable(size.where(clear)), linewidth=0.8, **look)
            of_mean.plot(
                rows["level"], loggable((size + margin).where(~clear)), "v", color=look["color"], mfc="white", ms=3.8
            )
            of_variance.plot(rows["level"], loggable(rows["variance"]), linewidth=0.8, **look)
            of_kurtosis.plot(rows["level"], loggable(rows["kurtosis"]), linewidth=0.8, **look)
            fits = f": α = {significant(rates['mean_rate'], 2)}, β = {significant(rates['variance_rate'], 2)}"
            entries.append(entry(literal(output_label(found, index), 30, 1) + fits * (len(ladder) > 2), **look))
        of_cost.plot(
            ladder["level"], ladder["cost"], color=GREY, marker="o", ms=3, linewidth=0.8, linestyle=(0, (4, 2))
        )
        of_cost.plot(ladder["level"], ladder["cost"] * ladder["paths"], color=INK, marker="s", ms=3, linewidth=0.8)
        titles = "|Mean| of the correction", "Its variance", "Its kurtosis", "Cost, in seconds"
        for ax, title in zip(axes, titles, strict=True):
            log_scale(ax)
            linear_ticks(ax, whole=True)
            ax.set(title=title, xlabel="level" * (ax in (of_kurtosis, of_cost)), xlim=(-0.3, len(ladder) - 0.7))
        say_if_empty(of_mean, loggable(data["mean"].abs() + data["std_error"]), "0 at every level")
        for ax, column in ((of_variance, "variance"), (of_kurtosis, "kurtosis")):
            say_if_empty(ax, loggable(data[column]), "No path differs")
        growth = f": γ = {significant(found.rates['cost_rate'][0], 2)}" * (len(ladder) > 2)
        entries += [entry("below this; within the noise", marker="v", mfc="white", ms=3.8)] * has_unclear
        entries.append(entry(f"cost of a path{growth}", color=GREY, marker="o", ms=3, linestyle=(0, (4, 2))))
        return [*entries, entry("cost of all paths", marker="s", ms=3, linestyle="-")]

    caption = (
        "Level 0 has f(Y) itself, and each later one its change from the level before. From level to level the mean "
        "falls by 2^α and the variance by 2^β, and a path's cost grows by 2^γ. If β > γ, halving the tolerance takes "
        "four times the work. A kurtosis near the number of paths says that a few of them carry the variance."
    )
    return Chart("levels", caption, data, draw, panels=4, columns=2, panel_height=1.7, span=1.5)


def values_chart(found: Estimate) -> Chart | None:
    """Against the one coordinate that varies, if there is one."""
    values = found.values.dropna(subset=found.values.filter(regex=r"^x\d+$").columns)
    varying = [key for key in values.filter(regex=r"^(t|x\d+)$") if values[key].nunique() > 1]
    if len(varying) != 1:
        return None
    series = list(values.sort_values(varying[0], kind="stable").groupby("quantity", sort=False))[:_MOST_SERIES]

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        for order, (_, rows) in enumerate(series):
            look, x = marks(order), rows[varying[0]]
            axes[0].fill_between(x, rows["ci_low"], rows["ci_high"], color=look["color"], alpha=0.2, linewidth=0)
            axes[0].plot(x, rows["value"], linewidth=0.8, **look)
        axes[0].set(xlabel=varying[0], ylabel="E f(Y)")
        return [entry(literal(str(name)), **marks(order)) for order, (name, _) in enumerate(series)]

    return Chart("values", "The means, with each point's 95% interval shaded.", values, draw)

"""The pictures of a simulation, chosen by what was observed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.report.figures.chart import Chart
from convstudy.report.figures.scales import spread, window
from convstudy.report.figures.sections import fields_chart, sections_chart
from convstudy.report.figures.style import stroke
from convstudy.report.rounding import significant

_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def simulation_charts(paths: pd.DataFrame) -> list[Chart]:
    """Pictures of the first path of a table `path, t, x1…, y`, the main one first."""
    places = [column for column in paths if column.startswith("x")]
    path = paths[paths["path"] == paths["path"].iloc[0]].drop_duplicates(["t", *places])
    if len(path) == 1 and paths["path"].nunique() > 1:
        return [_distribution_chart(paths)]
    names = {place: "x" if len(places) == 1 else place.translate(_LOWERED) for place in places}
    varied = [place for place in places if path[place].nunique() > 1]
    # Beyond two axes, cut through the observed places nearest to the origin.
    for place in varied[2:]:
        cut = path[path[place] == _nearest_origin(path[place])]
        path = cut if _is_grid(cut, varied[:2]) else path
    times = np.unique(path["t"])
    shown = spread(times, 5)[1:] if len(times) > 4 else list(times)

    if not varied:
        label = ", ".join(_label(names[place], path[place].iloc[0]) for place in places)
        ordered = path.sort_values("t")
        return [sections_chart(ordered["t"], {label: ordered["y"]}, along="t", name="path")]
    charts = []
    if len(varied) > 1 and _is_grid(path, varied[:2]):
        first, second = varied[:2]
        cut = [_label(names[place], path[place].iloc[0]) for place in places if place not in (first, second)]
        grids = {
            ", ".join([_label("t", t), *cut]): path[path["t"] == t].pivot(index=first, columns=second, values="y")
            for t in shown
        }
        u, v = np.unique(path[first]), np.unique(path[second])
        charts.append(fields_chart(u, v, grids, axes_names=(names[first], names[second]), name="path"))
        path = path[path[second] == _nearest_origin(path[second])]
    elif len(varied) > 1:
        path = path.assign(place=path.groupby(places, sort=False).ngroup() + 1)
        varied, names = ["place"], names | {"place": "observed place, by number"}
    table, along = path.pivot(index="t", columns=varied[0], values="y"), names[varied[0]]
    if not charts and min(table.shape) > 4:
        charts.append(fields_chart(table.columns, table.index, {"": table.T}, axes_names=(along, "t"), name="path"))
    held = [_label(names[place], path[place].iloc[0]) for place in places if path[place].nunique() == 1]
    through = f"{along}, at {', '.join(held)}" if 0 < len(held) <= 3 else along
    curves = {_label("t", t): table.loc[t] for t in shown}
    charts.append(sections_chart(table.columns, curves, along=through, name="t-sections" if charts else "path"))
    if len(times) > 4:
        middle = table.columns[table.shape[1] // 2]
        charts.append(sections_chart(table.index, {_label(along, middle): table[middle]}, along="t", name="x-section"))
    return charts


def _distribution_chart(paths: pd.DataFrame) -> Chart:
    import seaborn as sns

    values, view = paths["y"].to_numpy(float), window(paths["y"])

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        sns.ecdfplot(x=view.clip(values), ax=axes[0], **stroke(0))
        axes[0].set(xlabel="Y at the observed point", ylabel="share of paths below", title=view.note)
        return []

    return Chart("path", "The distribution of the solution at the observed point.", paths[["path", "y"]], draw)


def _is_grid(path: pd.DataFrame, places: list[str]) -> bool:
    keys = ["t", *places]
    counts = path[keys].nunique()
    return bool(counts[places].min() > 1 and len(path) == counts.prod() and not path.duplicated(keys).any())


def _nearest_origin(values: pd.Series) -> float:
    return values.iloc[values.abs().argmin()]


def _label(name: str, value: float) -> str:
    return f"{name} = {significant(round(value, 12), 4, trim=True)}"

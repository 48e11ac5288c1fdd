"""The pictures of a simulation, chosen by what was observed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from convstudy.formulas.rounding import significant
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.distribution import distribution_chart
from convstudy.report.figures.jumps import jumps_chart
from convstudy.report.figures.scales import spread
from convstudy.report.figures.sections import fields_chart, sections_chart

_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True, eq=False)
class FirstPath:
    """The `rows` of a simulation's first path. `names` labels the columns x1, x2, …, of which some are `varied`."""

    rows: pd.DataFrame
    names: dict[str, str]
    varied: list[str]

    @classmethod
    def of(cls, paths: pd.DataFrame, centre: float = 0.0) -> "FirstPath":
        places = [column for column in paths if column.startswith("x")]
        path = paths[paths["path"] == paths["path"].iloc[0]].drop_duplicates(["t", *places])
        names = {place: "x" if len(places) == 1 else place.translate(_LOWERED) for place in places}
        varied = [place for place in places if path[place].nunique() > 1]
        # Beyond two axes, cut through the observed places nearest to the domain's centre.
        for place in varied[2:]:
            cut = path[path[place] == _nearest(centre, path[place])]
            path = cut if _is_grid(cut, varied[:2]) else path
        return cls(path, names, varied)

    @property
    def is_plane(self) -> bool:
        return len(self.varied) > 1 and _is_grid(self.rows, self.varied[:2])


def simulation_charts(paths: pd.DataFrame, atoms: pd.DataFrame | None = None, centre: float = 0.0) -> list[Chart]:
    """Pictures of the first path of a table `path, t, x1…, y`, the main one first. The `atoms` are that path's."""
    chosen = FirstPath.of(paths, centre)
    path, names, varied, places = chosen.rows, chosen.names, chosen.varied, list(chosen.names)
    if len(path) == 1 and paths["path"].nunique() > 1:
        return [distribution_chart(paths)]
    if not places:
        return [jumps_chart(paths, pd.DataFrame({"t": [], "z": []}) if atoms is None else atoms)]
    times = np.unique(path["t"])
    shown = spread(times, 5)[1:] if len(times) > 4 else list(times)

    if not varied:
        label = ", ".join(_label(names[place], path[place].iloc[0]) for place in places)
        ordered = path.sort_values("t")
        return [sections_chart(ordered["t"], {label: ordered["y"]}, along="t", name="path")]
    charts = []
    if chosen.is_plane:
        first, second = varied[:2]
        cut = [_label(names[place], path[place].iloc[0]) for place in places if place not in (first, second)]
        grids = {
            ", ".join([_label("t", t), *cut]): path[path["t"] == t].pivot(index=first, columns=second, values="y")
            for t in shown
        }
        u, v = np.unique(path[first]), np.unique(path[second])
        charts.append(fields_chart(u, v, grids, axes_names=(names[first], names[second]), name="path"))
        path = path[path[second] == _nearest(centre, path[second])]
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


def _is_grid(path: pd.DataFrame, places: list[str]) -> bool:
    """Whether the path is observed at every combination of its times and these coordinates."""
    keys = ["t", *places]
    counts = path[keys].nunique()
    return bool(counts[places].min() > 1 and len(path) == counts.prod() and not path.duplicated(keys).any())


def _nearest(centre: float, values: pd.Series) -> float:
    return values.iloc[(values - centre).abs().argmin()]


def _label(name: str, value: float) -> str:
    return f"{name} = {significant(round(value, 12), 4, trim=True)}"

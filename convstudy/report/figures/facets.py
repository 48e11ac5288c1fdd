"""A sweep's grid of panels: which swept key the panels, the colours and the markers stand for.

seaborn lays out the grid and gives the colours. It is slow to import, so that waits until a sweep is drawn.
"""

import math
import numbers
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from convstudy.formulas.rounding import setting
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import add_key, add_series
from convstudy.report.figures.scales import spread
from convstudy.report.figures.style import INK, MOST_SERIES, joined_label, marks, nested_size, text_label
from convstudy.report.labels import label_pieces, symbol
from convstudy.study.figure_options import FigureOptions
from convstudy.study.result import Result
from convstudy.study.sweep.stacked import Sweep

_MOST_PANELS_OF_ONE_KEY, _MOST_PANELS = 6, 12  # more would not fit a page
PANEL_EMS = 14  # the narrowest panel that has room for its tick labels, in font sizes
_LABEL_EMS = 4  # what the labels of a vertical axis take


@dataclass(frozen=True, eq=False)
class Curve:
    """The errors `rows` of one study for one p, and their row `fit` of the rates.

    `values` has its value of each key that may tell it from other curves, and `ranks` the place of that value among
    those of all curves.
    """

    rows: pd.DataFrame
    fit: pd.Series
    values: dict[str, Any]
    ranks: dict[str, int]


class Facets:
    """The roles of a sweep's keys, as the options give them or else by the defaults in docs/figures.md.

    The keys in `together` get no panels by default, so that their curves can be compared directly. With `apart`,
    each curve gets its own panel by default, if they fit a page.
    """

    def __init__(self, sweep: Sweep, options: FigureOptions, together: Iterable[str] = (), apart: bool = False) -> None:
        self.curves, self._options, self._one_study = _curves(sweep), options, len(sweep.results) == 1
        present = {None, *(key for curve in self.curves for key in curve.values)}
        # A key of the measure, such as `quantile`, is present under the name "p".
        given = {role: key if key in present else "p" for role, key in options.roles(sweep.keys).items()}
        named = [key for key in given.values() if key]
        independent: list[str] = []  # the keys that tell apart curves which the keys before them do not
        for key in [*named, *sorted([*sweep.keys, "p"], key=lambda key: key == "name")]:
            if self._count(*independent, key) > self._count(*independent):
                independent.append(key)
        free = [key for key in independent if key not in named]

        def take(role: str, candidates: list[str]) -> list[str]:
            key = given[role] if role in given else next(iter(candidates), None)
            if key in free:
                free.remove(key)
            return [key] if key else []

        own_panels: list[str] = []
        if apart and "panels" not in given and self._count(*free) <= _MOST_PANELS:
            own_panels, free = sorted(free, key=lambda key: (key != "dim", key == "p")), []
        self._color = take("color", sorted(free, key=self._fitness_for_colour, reverse=True))
        few = [key for key in free if key not in together and self._count(key) <= _MOST_PANELS_OF_ONE_KEY]
        by_fitness = sorted(few, key=lambda key: (key != "dim", key != "p", self._count(key)))
        self._panels = own_panels or take("panels", by_fitness)
        self._marker = take("marker", [key for key in free if self._count(key) <= MOST_SERIES])
        for key in few:
            if key in free and "panels" not in given and self._count(*self._panels, key) <= _MOST_PANELS:
                self._panels.append(key)
                free.remove(key)
        self._without_role = free

        # A key that follows from others, such as an automatic radius, is named beside the role that determines it.
        self._dependent: dict[str, list[str]] = {"panels": [], "color": [], "marker": [], "none": []}
        roles = {"panels": self._panels, "color": self._color, "marker": self._marker}
        for key in self.curves[0].ranks:
            if key not in independent + named and self._count(key) > 1:
                fixing = [role for role, keys in roles.items() if self._count(*keys, key) == self._count(*keys)]
                self._dependent[fixing[0] if fixing else "none"].append(key)
        self._palette = self._colours()

    @property
    def tells_apart(self) -> bool:
        """Whether no two curves of a panel look alike."""
        return self._count(*self._panels, *self._color, *self._marker) == len(self.curves)

    @property
    def has_colours(self) -> bool:
        """Whether the colours stand for a key."""
        return bool(self._color)

    @property
    def has_markers(self) -> bool:
        """Whether the markers stand for a key of their own."""
        return bool(self._marker)

    def panels(self, curves: list[Curve], kind: Callable[[Curve], Hashable] = lambda _: None) -> list[list[Curve]]:
        """The curves of each panel. Those of different kinds never share one, and each kind's panels stay together."""
        kinds = dict.fromkeys(map(kind, curves))
        return [panel for own in kinds for panel in _groups([c for c in curves if kind(c) == own], self._panels)]

    def look(self, curve: Curve) -> dict[str, Any]:
        """Its colour and marker. Without a key of their own the markers follow the colours, for print in grey."""
        shade = curve.ranks[self._color[0]] if self._color else 0
        if self._marker:
            look = marks(curve.ranks[self._marker[0]])
        else:
            look = marks(shade if len(self._palette) <= MOST_SERIES and self._options.marker is None else 0)
        if self._one_study:
            look |= nested_size(shade, len(self._palette))
        return look | {"color": self._palette[shade]}

    def chart(
        self,
        name: str,
        caption: str,
        data: pd.DataFrame,
        panels: list[list[Curve]],
        draw_panel: Callable[[Axes, list[Curve]], None],
        y_label: str = "",
        shared: bool = True,
        panel_ems: float = PANEL_EMS,
    ) -> Chart:
        """A grid of these panels, with titles and a legend, and by default on `shared` scales.

        `draw_panel` draws the curves of one panel, and without a `y_label` also labels its vertical axis.
        """
        curves = [curve for panel in panels for curve in panel]
        ems = 72 * self._options.width / self._options.font_size - _LABEL_EMS
        most = max(1, int(ems / (panel_ems if shared else panel_ems + _LABEL_EMS)))
        if len(self._panels) > 1 and most > (values := self._count(self._panels[-1])):
            most -= most % values  # so that each column keeps to one value of the last key
        rows = math.ceil(len(panels) / most)
        columns = math.ceil(len(panels) / rows)
        letters = int(min(44, 1.7 * ems / columns))
        measure, *others = {curve.values["p"] for curve in curves}
        if y_label and isinstance(measure, str) and not others:
            y_label += f" ({measure})"

        def make_axes(figure: Figure) -> Sequence[Axes]:
            import seaborn.objects

            # Unlike FacetGrid, Plot draws on a given figure, and so needs no display and no back end of pyplot.
            grid = seaborn.objects.Plot().facet(list(range(len(panels))), wrap=columns).label(title="")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # seaborn 0.13 passes `copy` to pandas
                grid.theme(matplotlib.rcParams.find_all(r"^(axes|font|grid|text|[xy]tick)\.")).on(figure).plot()
            return figure.axes

        def draw(axes: Sequence[Axes]) -> None:
            for ax, panel in zip(axes, panels, strict=True):
                draw_panel(ax, sorted(panel, key=lambda curve: _ranks(curve, [*self._color, *self._marker])))
                ax.set_xlabel(text_label(ax.get_xlabel(), letters if columns > 1 else 60))
                ax.set_ylabel(y_label or ax.get_ylabel())
                if title := joined_label(label_pieces(self._title(panel)), letters, 3):
                    ax.set_title(title)
            self._list_series(axes[0], curves)

        height, grid = 2.3 if rows == 1 else 1.9, make_axes if shared and len(panels) > 1 else None
        return Chart(
            name,
            caption,
            data,
            draw,
            len(panels),
            columns,
            height,
            make_axes=grid,
            colours=40 if self._one_study else 256,
        )

    def _count(self, *keys: str) -> int:
        """How many combinations of these keys' values occur."""
        return len({_ranks(curve, keys) for curve in self.curves})

    def _fitness_for_colour(self, key: str) -> tuple[Any, ...]:
        """Colours suit a number with many values. A short list of dimensions or of p is better shown as panels."""
        count = self._count(key)
        return key != "seed", key not in ("dim", "p") or count > 3, _is_numeric(self.curves, key), key != "p", count

    def _colours(self) -> list[Any]:
        """From dark to light for numbers. Words, and the p of one study, get the colours of the other figures."""
        count = self._count(*self._color)
        ordered = count > 1 and not self._one_study and _is_numeric(self.curves, self._color[0])
        if count <= MOST_SERIES and not ordered:
            return [marks(index)["color"] for index in range(count)]
        import seaborn

        if ordered:
            return list(map(tuple, seaborn.color_palette("rocket", as_cmap=True)(np.linspace(0.15, 0.72, count))))
        return list(seaborn.husl_palette(count, l=0.55))

    def _title(self, panel: list[Curve]) -> dict[str, Any]:
        """The values that a panel's curves share. A dependent key that has no role is given as a range."""
        title = {key: panel[0].values.get(key) for key in [*self._panels, *self._dependent["panels"]]}
        for key in self._dependent["none"]:
            values = [curve.values[key] for curve in panel if curve.values.get(key) is not None]
            if len(set(map(setting, values))) == 1:
                title[key] = values[0]
            elif values and _is_numeric(panel, key):
                title[key] = f"{setting(min(values))} to {setting(max(values))}"
        return title

    def _list_series(self, ax: Axes, curves: list[Curve]) -> None:
        """List the colours and the markers in the legend; of a long scale of numbers, only some."""
        roles = {"color": self._color, "marker": [] if self._marker == self._color else self._marker}
        for role, keys in roles.items():
            if not keys:
                continue
            groups = _groups(curves, keys)
            for index in spread(range(len(groups)), MOST_SERIES if _is_numeric(curves, keys[0]) else 3 * MOST_SERIES):
                curve = groups[index][0]
                pieces = label_pieces({key: curve.values.get(key) for key in [*keys, *self._dependent[role]]})
                look = self.look(curve) | {"linestyle": "-"}
                if role == "marker":
                    look |= {"color": INK, "linestyle": "none"}
                elif roles["marker"]:
                    look |= {"marker": "", "linewidth": 2.0}
                add_series(ax, joined_label(pieces or ["no ", symbol(keys[0])]), **look)
        if names := [piece for key in self._without_role for piece in (", ", symbol(key))]:
            add_key(ax, joined_label(["a line for each ", *names[1:]]))


def as_compared(fit: pd.Series, result: Result) -> pd.Series:
    """A row of the rates, without the theory's rate for a joint study, whose sum is compared with nothing."""
    return fit.mask(fit.index == "theory_rate") if result.is_joint else fit


def _curves(sweep: Sweep) -> list[Curve]:
    fits = {
        (fit["study"], fit["p"]): as_compared(fit, sweep.results[fit["study"] - 1]) for _, fit in sweep.rates.iterrows()
    }
    curves = [
        Curve(rows.sort_values("level"), fits[study, p], sweep.values(study, p) | sweep.automatic[study - 1], {})
        for (study, p), rows in sweep.errors.groupby(["study", "p"], sort=False)
    ]
    for key in dict.fromkeys([*sweep.keys, *(key for curve in curves for key in curve.values)]):
        # Numbers are ranked by size, and words as they came.
        distinct: dict[str, Any] = {setting(curve.values.get(key)): curve.values.get(key) for curve in curves}
        order = list(distinct)
        if _is_numeric(curves, key):
            order.sort(key=lambda text: -math.inf if distinct[text] is None else distinct[text])
        for curve in curves:
            curve.ranks[key] = order.index(setting(curve.values.get(key)))
    return curves


def _is_numeric(curves: Iterable[Curve], key: str) -> bool:
    values = (curve.values.get(key) for curve in curves)
    return all(isinstance(value, numbers.Real | None) and not isinstance(value, bool) for value in values)


def _ranks(curve: Curve, keys: Iterable[str]) -> tuple[int, ...]:
    return tuple(curve.ranks[key] for key in keys)


def _groups(curves: list[Curve], keys: Sequence[str]) -> list[list[Curve]]:
    """The curves, grouped and ordered by their values of these keys."""
    ordered = sorted(curves, key=lambda curve: _ranks(curve, keys))
    return [list(group) for _, group in groupby(ordered, lambda curve: _ranks(curve, keys))]

"""Measured rates beside the theory's and the sharp ones, across a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import add_series, plot_with_key
from convstudy.report.figures.markers import draw_intervals
from convstudy.report.figures.scales import linear_ticks, log_scale, say_if_empty
from convstudy.report.figures.slopes import SHARP_LINE, THEORY_LINE, widen
from convstudy.report.figures.style import GREY, INK, joined_label, marks, text_label
from convstudy.report.labels import label_pieces, symbol
from convstudy.report.merged import Studies, gather
from convstudy.study import wording
from convstudy.study.sweep.stacked import Sweep

_VALUES = ["rate", "ci_low", "ci_high", "theory_rate", "sharp_rate"]
_SERIES_OF_VERDICT = {"matches": 0, "slower": 1, "faster": 4, "inconclusive": 7, "not converging": 3}
_MOST_ROWS, _MOST_TRENDS, _MOST_CURVES = 16, 8, 4
_THEORY: dict[str, Any] = {"marker": "|", "markersize": 10, "linestyle": "none", "zorder": 4}
_SHARP: dict[str, Any] = {"marker": "D", "markersize": 6, "mfc": "none", "mew": 0.7, "linestyle": "none"}


def plot_rates(results: Studies, ax: Axes | None = None, labels: Iterable[Mapping[str, Any]] | None = None) -> Axes:
    """Draw the measured, theoretical and sharp rates, a row for each study and p.

    Beyond 16 rows it draws measured against theoretical rates.

    Parameters
    ----------
    results : Result, str or Path, or an iterable of them
        The studies, or the folders in which they are stored.
    ax : Axes or None
        Where to draw. Without it a pyplot figure is opened.
    labels : iterable of dict or None
        A dict of swept keys for each study. Without it they are the keys in which the configs differ.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> ax = cs.plot_rates([result])
    """
    return overview_chart(gather(results, labels)).plot(ax)


def overview_chart(sweep: Sweep) -> Chart:
    """A row for each study, p and term of a joint study; if there are too many, measured against theoretical rates."""
    columns = ["study", *sweep.keys, "p", "term", "against", "law", *_VALUES, "verdict", "wrong_limit"]
    data = sweep.judged_rates.filter(list(dict.fromkeys(columns)))
    return _rows_chart(sweep, data) if len(data) <= _MOST_ROWS else _parity_chart(sweep, data)


def trend_charts(sweep: Sweep) -> list[Chart]:
    """The rate against the numeric key with the most values, a curve for each value of a second key."""
    rates = sweep.judged_rates[sweep.judged_rates["rate"].notna()]
    values = [sweep.values(study, p) for study, p in zip(rates["study"], rates["p"], strict=True)]
    rates = rates if sweep.of_moments else rates.assign(p=[own["p"] for own in values])
    keys = [key for key in dict.fromkeys([*sweep.keys, "p"]) if rates[key].nunique(dropna=False) > 1]
    numeric = [key for key in keys if rates[key].dtype.kind in "if" and rates[key].nunique() > 1]
    if not numeric or (numeric == ["p"] and rates["p"].nunique() < 3):
        return []
    along = max(numeric, key=lambda key: rates[key].nunique())
    rates = rates[rates[along].notna()]
    # A name is no dimension of the sweep. Nor is a key such as `quantile`, which the label under "p" already gives.
    held = {key for own in values for key in own}
    others = [key for key in keys if key in held and key not in (along, "name") and (key != "p" or along in held)]
    few = [key for key in others if rates[key].nunique(dropna=False) <= _MOST_CURVES]
    curve = max(few, key=lambda key: rates[key].nunique(), default=None)
    fixed = [key for key in others if key != curve]
    groups = [rows for _, rows in rates.groupby([*fixed, "term", "against", "law"], sort=False, dropna=False)]
    groups = [rows for rows in groups if rows[along].nunique() > 1]
    if len(groups) > _MOST_TRENDS:
        return []
    names = ["trend"] if len(groups) == 1 else [f"trend-{index + 1}" for index in range(len(groups))]
    return [_trend_chart(sweep, rows, along, curve, fixed, name) for rows, name in zip(groups, names, strict=True)]


def _values(sweep: Sweep, row: pd.Series) -> dict[str, Any]:
    """From the labels, since a table forgets which are mathematics."""
    return sweep.labels[row["study"] - 1] | {"p": row["p"]}


def _trend_chart(
    sweep: Sweep, rates: pd.DataFrame, along: str, curve: str | None, fixed: list[str], name: str
) -> Chart:
    first, words = rates.iloc[0], wording.theory_words(sweep.results[study - 1] for study in rates["study"])
    title = label_pieces({key: _values(sweep, first).get(key) for key in fixed})
    if first["term"]:
        title = [*title, ", " if title else "", f"term {first['term']}"]

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        values = rates[along].to_numpy(float)
        if values.min() > 0 and values.max() > 50 * values.min():
            log_scale(ax, "x")
        else:
            linear_ticks(ax, whole=rates[along].dtype.kind == "i")
        groups = rates.groupby(curve, sort=False, dropna=False) if curve else [(None, rates)]
        for index, (_, group) in enumerate(groups):
            rows, look = group.sort_values(along), marks(index)
            x = rows[along].to_numpy(float)
            plot_with_key(ax, x, rows["theory_rate"], words.in_legend(words.theory), look["color"], **THEORY_LINE)
            plot_with_key(ax, x, rows["sharp_rate"], wording.SHARP, look["color"], **SHARP_LINE)
            draw_intervals(ax, x, rows["ci_low"], rows["ci_high"], look["color"])
            ax.plot(x, rows["rate"], linestyle="none", zorder=3, **look)
            label = label_pieces({curve: _values(sweep, rows.iloc[0]).get(curve)}) if curve else []
            add_series(ax, joined_label(label or ["measured"]), **look)
        ax.set(xlabel=text_label(symbol(along)), ylabel=f"rate r in {wording.law(first['against'], first['law'])}")
        ax.set_title(joined_label(title))
        widen(ax)

    held = f" for {''.join(title)}" if title else ""
    caption = f"The measured rate against {symbol(along)}{held}, with 95% intervals."
    columns = dict.fromkeys(["study", along, *([curve] if curve else []), *fixed, "term", *_VALUES])
    return Chart(name, words.with_caveat(caption), rates[list(columns)], draw)


def _rows_chart(sweep: Sweep, rates: pd.DataFrame) -> Chart:
    words, measures, labels = wording.theory_words(sweep.results), sweep.measures(rates), []
    several_p, several_laws = len(set(measures)) > 1, len(rates.drop_duplicates(["against", "law"])) > 1
    for measure, row in zip(measures, rates[["study", "p", "term", "against", "law"]].itertuples(), strict=True):
        keys = label_pieces(sweep.values(row.study, row.p) | {"p": None})
        if not keys and (not several_p or measures.count(measure) > 1):
            keys = [f"study {row.study}"]
        details = [measure] if several_p or not sweep.of_moments else []
        if row.term:
            details.append(row.term)
        if several_laws:
            details.append(wording.law(row.against, row.law))
        labels.append("\n".join(filter(None, [joined_label(keys, 26, 2), ", ".join(details)])))

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        y = np.arange(len(rates))
        _draw_by_verdict(ax, rates, rates["rate"].to_numpy(float), y, vertical=False)
        plot_with_key(ax, rates["theory_rate"], y, words.in_legend(words.theory), **_THEORY)
        plot_with_key(ax, rates["sharp_rate"], y, wording.SHARP, GREY, **_SHARP)
        ax.set_yticks(y, labels)
        ax.set(ylim=(len(y) - 0.5, -0.5), xlabel="rate r")
        ax.update_datalim([(0, 0)])
        ax.margins(x=0.08)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        ax.grid(True, axis="y", linewidth=0.4)

    lines = max(label.count("\n") + 1 for label in labels)
    caption = "Measured rates with 95% intervals. A row without a measured rate had none that could be fitted."
    return Chart(
        "rates", words.with_caveat(caption), rates, draw, panel_height=0.6 + len(rates) * (0.06 + 0.12 * lines)
    )


def _parity_chart(sweep: Sweep, rates: pd.DataFrame) -> Chart:
    words = wording.theory_words(sweep.results)
    kind = "theoretical" if words.is_proved else "expected"

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        theory = rates["theory_rate"].to_numpy(float)
        _draw_by_verdict(ax, rates, theory, rates["rate"].to_numpy(float), vertical=True)
        plot_with_key(ax, theory, rates["sharp_rate"], wording.SHARP, GREY, **_SHARP)
        ends = [np.fmin.reduce(theory), np.fmax.reduce(theory)]
        ax.plot(ends, ends, color=INK, linewidth=0.7, label=f"equal to {words.theory}")
        ax.set(xlabel=f"{kind} rate", ylabel="measured rate")
        say_if_empty(ax, theory, f"No {kind} rate")

    caption = words.with_caveat(
        f"Measured against {kind} rates, with 95% intervals. Above the line, the error falls faster than its "
        f"{words.bound}."
    )
    return Chart("rates", caption, rates, draw, panel_height=2.7)


def _draw_by_verdict(ax: Axes, rates: pd.DataFrame, x: Any, y: Any, *, vertical: bool) -> None:
    """Draw the measured rates with their intervals, in a colour for each verdict."""
    verdicts = pd.Series(map(wording.verdict, rates.itertuples()), rates.index)
    for verdict, index in _SERIES_OF_VERDICT.items():
        chosen = ((verdicts == verdict) & rates["rate"].notna()).to_numpy(bool)
        if chosen.any():
            look, rows = marks(index), rates[chosen]
            bars, at = (ax.vlines, x) if vertical else (ax.hlines, y)
            bars(at[chosen], rows["ci_low"], rows["ci_high"], color=look["color"], linewidth=1.0)
            ax.plot(x[chosen], y[chosen], linestyle="none", label=verdict, zorder=3, **look)

"""Errors of several studies on common axes: against the level, and against the work."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.report import wording
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.estimates import ERROR, draw_estimates, estimate_entries, measured
from convstudy.report.figures.scales import Abscissa, abscissa, log_scale, loggable, say_if_empty
from convstudy.report.figures.style import MOST_SERIES, entry, literal, marks, stroke
from convstudy.report.merged import Studies, Sweep, gather
from convstudy.report.rounding import setting

_WORK = Abscissa("mean number of atoms per path", column="atoms", logarithmic=True)


def plot_work(results: Studies, ax: Axes | None = None, labels: Iterable[Mapping[str, Any]] | None = None) -> Axes:
    """Draw the error against the mean number of atoms per path, for one study or several.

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
        The first panel.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> ax = cs.plot_work([result], labels=[{"scheme": "truncation"}])
    """
    return work_chart(gather(results, labels), together=ax is not None).plot(ax)


def work_chart(sweep: Sweep, *, together: bool = False) -> Chart:
    caption = "Error against the reference for the atoms solved, with 95% intervals. Lower left is better."
    errors = sweep.errors[sweep.errors["atoms"] > 0]
    return _curves_chart(sweep, errors, _WORK, "work", caption, together or len(sweep.results) == 1)


def level_charts(sweep: Sweep) -> list[Chart]:
    """Error against level: a figure for each law, since each has its own axes."""
    groups = sweep.rates.groupby(["against", "law"], sort=False)
    charts = []
    for (against, law), rates in groups:
        errors = sweep.errors[sweep.errors["study"].isin(rates["study"])]
        caption = f"Errors against the reference, with 95% intervals, on axes for the law {wording.law(against, law)}."
        name = "errors" if len(groups) == 1 else f"errors-{against}-{law}"
        charts.append(_curves_chart(sweep, errors, abscissa(errors, against, law), name, caption, together=False))
    return charts


def _curves_chart(sweep: Sweep, errors: pd.DataFrame, axis: Abscissa, name: str, caption: str, together: bool) -> Chart:
    """A curve for each study and p, on a panel for each p if there are few."""
    orders = sorted(set(errors["p"]))
    apart = not together and 1 <= len(orders) <= 3
    keys = [key for key in sweep.keys if key != "p"] + ["p"] * (not apart)
    curves = [rows.sort_values("level") for _, rows in errors.groupby(["study", "p"], sort=False)]
    settings = [sweep.labels[rows["study"].iloc[0] - 1] | {"p": rows["p"].iloc[0]} for rows in curves]
    labels = _legend_labels(settings, keys, one_study=errors["study"].nunique() == 1)
    unnamed = _unnamed_keys(settings, keys, labels)
    kinds = list(dict.fromkeys(labels))
    nested = len(sweep.results) == 1 and len(kinds) in (2, 3)

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        for index, ax in enumerate(axes):
            if index:
                ax.sharex(axes[0])
            axis.apply(ax)
            log_scale(ax)
            ax.set(ylabel="error", xlabel=axis.label if ax is axes[-1] else "")
            if apart:
                ax.set_title(f"p = {setting(orders[index])}")
        for rows, label in zip(curves, labels, strict=True):
            ax, index = axes[orders.index(rows["p"].iloc[0]) if apart else 0], kinds.index(label)
            ax.plot(axis.of(rows), measured(rows), **stroke(index, 0.7))
            draw_estimates(ax, axis.of(rows), rows, ERROR, marks(index, nested))
        for index, ax in enumerate(axes):
            values = errors["error"][errors["p"] == orders[index]] if apart else errors["error"]
            say_if_empty(ax, loggable(values), "No error to draw")
        entries = [
            entry(literal(kind), **stroke(index) | marks(index, nested)) for index, kind in enumerate(kinds) if kind
        ]
        if unnamed:
            entries.append(entry(literal(f"a line for each {', '.join(unnamed)}")))
        return entries + estimate_entries(errors)

    columns = dict.fromkeys(["study", *sweep.keys, "p", "level", axis.column, *ERROR, "in_fit", "flag"])
    panels = len(orders) if apart else 1
    return Chart(name, caption, errors[list(columns)], draw, panels=panels, panel_height=2.3 if panels == 1 else 1.9)


def _legend_labels(settings: list[dict[str, Any]], keys: list[str], one_study: bool) -> list[str]:
    """Label curves by as many keys as the colours allow, the scheme first; the others share a look."""
    labels = [""] * len(settings)
    for key in sorted(keys, key=lambda key: key != "scheme"):
        parts = ["" if values.get(key) is None else _worded(key, values[key]) for values in settings]
        longer = [", ".join(filter(None, pair)) for pair in zip(labels, parts, strict=True)]
        if len(set(labels)) < len(set(longer)) <= MOST_SERIES or (one_study and len(set(longer)) == 1):
            labels = longer
    return labels


def _unnamed_keys(settings: list[dict[str, Any]], keys: list[str], labels: list[str]) -> list[str]:
    """The keys in which curves of one look differ."""

    def looks(key: str) -> int:
        return len({(label, setting(values.get(key))) for label, values in zip(labels, settings, strict=True)})

    return [key for key in keys if looks(key) > len(set(labels))]


def _worded(key: str, value: Any) -> str:
    return value if key in ("scheme", "name") and isinstance(value, str) else f"{key} = {setting(value)}"

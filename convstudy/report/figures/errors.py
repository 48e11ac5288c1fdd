"""The main figure: errors against the reference with the bound, and step errors with the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.lines import Line2D

from convstudy.refusal import InputError
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.estimates import ERROR, STEP_ERROR, TOTAL_ERROR, draw_estimates, estimate_entries
from convstudy.report.figures.fits import draw_fit, fit_entries, guide_gap
from convstudy.report.figures.legends import series_on
from convstudy.report.figures.scales import Abscissa, abscissa, log_scale, loggable, say_if_empty, spread
from convstudy.report.figures.style import INK, MOST_SERIES, entry, fresh_colour, marks, nested_size, worded
from convstudy.report.rounding import with_interval
from convstudy.report.wording import fitted, yardstick
from convstudy.study.result import Result

_BOUND: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9}
_EXACT: dict[str, Any] = {"marker": "+", "markersize": 7.5, "markeredgewidth": 0.6, "color": INK, "linestyle": "none"}
_TOTAL: dict[str, Any] = {"linestyle": (0, (1, 1.5)), "linewidth": 1.0, "marker": ".", "markersize": 3}
_SHARED_STEP: dict[str, Any] = {"marker": "<", "markersize": 3}


def plot_errors(
    result: Result, ax: Axes | Sequence[Axes] | None = None, color: Any = None, label: str | None = None
) -> Axes:
    """Draw the errors against the reference with the bound, and the step errors with the fit.

    With `color` or `label` it draws only what was fitted, so that several results can share the axes and one legend.

    Parameters
    ----------
    result : Result
        A study's result.
    ax : Axes, a pair of them, or None
        One Axes takes both, and two keep them apart. Without it a pyplot figure is opened.
    color : matplotlib colour or None
        By default the next that these axes lack.
    label : str, Math or None
        The result's name in the legend. Text stays text; `Math` is set as mathematics.

    Returns
    -------
    Axes
        The first panel.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> ax = cs.plot_errors(result)
    """
    axes = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    first, axis = series_on(axes[0]) if axes else 0, study_abscissa(result)
    if first and not axis.suits(axes[-1]):
        raise InputError(
            f"These axes already show errors against {axes[-1].get_xlabel()}, and this study varies {axis.label}. "
            "Give it its own axes, or compare the two with plot_work."
        )
    if color is None and label is None:
        return errors_chart(result, together=isinstance(ax, Axes), first=first).plot(ax)
    if color is not None and not is_color_like(color):
        raise InputError(f"color must be a matplotlib colour, such as 'C1', 'black' or '#0072b2', got {color!r}.")
    return _series_chart(result, first, color, label).plot(ax)


def _series_chart(result: Result, first: int, color: Any, label: str | None) -> Chart:
    axis, series, gap = study_abscissa(result), by_p(result.errors), guide_gap(result.errors)

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        (ax,) = axes
        axis.apply(ax)
        log_scale(ax)
        ax.set_ylabel(fitted([result]))
        entries = []
        for index, (p, rows) in enumerate(series, start=first):
            look = marks(index) | {"color": fresh_colour(ax, index) if color is None else color}
            draw_fit(ax, axis, rows, result.rates[result.rates["p"] == p].iloc[0], look, gap)
            named = [] if label is None else [label if isinstance(label, str) else str(label)]
            which = [f", {result.error_measure.label(p)}"] * (len(series) > 1)
            words = [*named, *which] if named else [_series_label(result, p)]
            entries.append(entry(worded(words), linestyle="-", **look))
        return entries + fit_entries(result.errors, result.rates, yardstick([result]))

    return Chart("errors", "", result.errors, draw)


def study_abscissa(result: Result) -> Abscissa:
    first = result.rates.iloc[0]
    return abscissa(result.errors, first["against"], first["law"])


def by_p(frame: pd.DataFrame) -> list[tuple[float, pd.DataFrame]]:
    """The rows of each p, for as many p as there are colours."""
    return [(p, frame[frame["p"] == p].sort_values("level")) for p in spread(frame["p"], MOST_SERIES)]


def errors_chart(result: Result, *, together: bool = False, first: int = 0) -> Chart:
    """`first` is the index of the first colour."""
    errors, axis = result.errors, study_abscissa(result)
    series, words = by_p(errors), yardstick([result])
    has_steps = result.has_finer_levels and bool(np.isfinite(loggable(errors["step_error"])).any())
    has_exact = bool(np.isfinite(loggable(errors["exact"])).any())
    has_total = result.has_finer_levels and bool(np.isfinite(loggable(errors["total_error"])).any())
    panels = 2 if has_steps and not together else 1

    def draw(axes: Sequence[Axes]) -> list[Line2D]:
        top, bottom = axes[0], axes[-1]
        for ax in axes:
            axis.apply(ax)
            log_scale(ax)
        entries = []
        for index, (p, rows) in enumerate(series):
            x, look = axis.of(rows), marks(first + index) | nested_size(index, len(series))
            if not result.has_finer_levels:  # the fit then lies among the errors, and the expected slope beside it
                draw_fit(top, axis, rows, result.rates[result.rates["p"] == p].iloc[0], look, guide_gap(errors))
                top.plot(x, loggable(rows["exact"]), zorder=4, **_EXACT)
                entries.append(entry(_series_label(result, p), **look))
                continue
            top.plot(
                x, loggable(rows["band_bound"]), color=look["color"], marker="_" if len(x) == 1 else "", ms=16, **_BOUND
            )
            if has_total:
                total, low, high = (loggable(rows[column]) for column in TOTAL_ERROR)
                top.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
                top.plot(x, total, color=look["color"], **_TOTAL)
            top.plot(x, loggable(rows["exact"]), zorder=4, **_EXACT)
            draw_estimates(top, x, rows, ERROR, look)
            if has_steps:
                bottom.plot(
                    x, loggable(rows["fitted"].where(rows["step_flag"] != "zero")), color=look["color"], linewidth=1.0
                )
                draw_estimates(bottom, x, rows, STEP_ERROR, look | _SHARED_STEP if together else look)
            if panels == 2:
                bottom.plot(x, loggable(rows["step_exact"]), zorder=4, **_EXACT)
            entries.append(entry(_series_label(result, p), **look))
        if len(x) == 1:
            for ax in axes:
                ax.set_xticks(x)
        top.set_ylabel("error")
        if panels == 2:
            top.set(title="Each level against the reference", xlabel="")
            bottom.set(title="Each level against its partner, one step finer", ylabel="step error")
        say_if_empty(top, loggable(errors[["error", "band_bound", "exact"]]), "No error to draw")
        if not result.has_finer_levels:
            return entries + [entry("exact", **_EXACT)] * has_exact + fit_entries(errors, result.rates, words)
        if np.isfinite(loggable(errors["band_bound"])).any():
            entries.append(entry(words.band, **_BOUND))
        if has_total:
            entries.append(entry("total error, to the limit", **_TOTAL))
        if together and has_steps:
            entries.append(entry("step error, against the partner", **_SHARED_STEP))
        if np.isfinite(loggable(errors["fitted"])).any():
            entries.append(entry("fit to step errors", linestyle="-"))
        return entries + [entry("exact", **_EXACT)] * has_exact + estimate_entries(errors, steps=has_steps)

    caption = words.qualified(
        f"Errors against the reference, with 95% intervals, and the {words.bound}, which holds up to a constant."
    )
    if not result.has_finer_levels:
        caption = words.qualified("Errors against the exact solution for the same atoms, with 95% intervals.")
    if has_total:
        caption += " The total error also counts what the reference itself lacks; its interval is shaded."
    if has_steps:
        caption += " The rate is fitted to the step errors, because a nearby reference would bend the slope."
    columns = ["p", "level", "abscissa", *ERROR, "band_bound", "exact", *STEP_ERROR, "step_exact", "fitted"]
    data = pd.concat([rows for _, rows in series])[[*columns, "in_fit", "flag", "step_flag", *TOTAL_ERROR]]
    return Chart("errors", caption, data, draw, panels=panels, panel_height=2.3 if panels == 1 else 2.05)


def _series_label(result: Result, p: float) -> str:
    row = result.rates[result.rates["p"] == p].iloc[0]
    rate = f": rate {with_interval(row['rate'], row['ci_low'], row['ci_high'])}" if np.isfinite(row["rate"]) else ""
    return f"{result.error_measure.label(p)}{rate}{', not converging' * bool(row.get('wrong_limit'))}"

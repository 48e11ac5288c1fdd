"""What a study measured: errors against the reference, and differences between successive levels with their fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like

from convstudy.formulas.rounding import with_interval
from convstudy.refusal import InputError
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.facets import as_compared
from convstudy.report.figures.fits import draw_fit, guide_gap
from convstudy.report.figures.legends import add_key, add_series, plot_with_key, series_count
from convstudy.report.figures.markers import ERROR, STEP_ERROR, TOTAL_ERROR, draw_errors
from convstudy.report.figures.scales import Abscissa, abscissa, log_scale, loggable, say_if_empty, spread
from convstudy.report.figures.style import MOST_SERIES, fresh_colour, joined_label, marks, nested_size, shade
from convstudy.study.result import Result
from convstudy.study.wording import fitted, theory_words

_BOUND: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9}
_EXACT: dict[str, Any] = {"marker": "+", "markersize": 7.5, "markeredgewidth": 0.6, "linestyle": "none", "zorder": 4}
_TOTAL: dict[str, Any] = {"linestyle": (0, (1, 1.5)), "linewidth": 1.0, "marker": ".", "markersize": 3}
_DIFFERENCE: dict[str, Any] = {"marker": "<", "markersize": 3}


def plot_errors(
    result: Result, ax: Axes | Sequence[Axes] | None = None, color: Any = None, label: str | None = None
) -> Axes:
    """Draw the errors against the reference with the bound, and the differences between levels with the fit.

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
    first, axis = series_count(axes[0]) if axes else 0, study_abscissa(result)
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
    """Only what was fitted, as further series on axes that have `first` of them already."""
    axis, series, gap = study_abscissa(result), by_p(result.errors), guide_gap(result.errors)

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        axis.apply(ax)
        log_scale(ax)
        ax.set_ylabel(fitted([result]))
        for index, (p, rows) in enumerate(series, start=first):
            look = marks(index) | {"color": fresh_colour(ax, index) if color is None else color}
            draw_fit(ax, axis, rows, _fit(result, p), look, gap, theory_words([result]).slope)
            if label is None:
                pieces = [_series_label(result, p)]
            else:
                pieces = [label if isinstance(label, str) else str(label)]
                if len(series) > 1:
                    pieces.append(f", {result.error_measure.label(p)}")
            add_series(ax, joined_label(pieces), linestyle="-", **look)

    return Chart("errors", "", result.errors, draw)


def study_abscissa(result: Result) -> Abscissa:
    first = result.rates.iloc[0]
    return abscissa(result.errors, first["against"], first["law"])


def by_p(frame: pd.DataFrame) -> list[tuple[float, pd.DataFrame]]:
    """The rows of each p, for as many p as there are colours."""
    return [(p, frame[frame["p"] == p].sort_values("level")) for p in spread(frame["p"], MOST_SERIES)]


def errors_chart(result: Result, *, together: bool = False, first: int = 0) -> Chart:
    """In two panels, or `together` in one. `first` is the index of the first colour."""
    errors, axis = result.errors, study_abscissa(result)
    series, words = by_p(errors), theory_words([result])
    has_steps = result.has_finer_levels and bool(np.isfinite(loggable(errors["step_error"])).any())
    has_total = result.has_finer_levels and bool(np.isfinite(loggable(errors["total_error"])).any())
    panels = 2 if has_steps and not together else 1

    def draw(axes: Sequence[Axes]) -> None:
        top, bottom = axes[0], axes[-1]
        for ax in axes:
            axis.apply(ax)
            log_scale(ax)
        for index, (p, rows) in enumerate(series):
            x, look = axis.of(rows), marks(first + index) | nested_size(index, len(series))
            color = look["color"]
            add_series(top, _series_label(result, p), **look)
            plot_with_key(top, x, loggable(rows["exact"]), "exact", **_EXACT)
            if not result.has_finer_levels:  # the rate is then fitted to the errors themselves
                draw_fit(top, axis, rows, _fit(result, p), look, guide_gap(errors), words.slope)
                continue
            dash: dict[str, Any] = {"marker": "_", "markersize": 16} if len(x) == 1 else {}
            label = words.in_legend(words.bound_to_reference)
            plot_with_key(top, x, loggable(rows["band_bound"]), label, color, **_BOUND, **dash)
            if has_total:
                total, low, high = (loggable(rows[column]) for column in TOTAL_ERROR)
                shade(top, x, low, high, color)
                plot_with_key(top, x, total, "total error, to the limit", color, **_TOTAL)
            draw_errors(top, x, rows, ERROR, look)
            if has_steps:
                fit = loggable(rows["fitted"].where(rows["step_flag"] != "zero"))
                plot_with_key(bottom, x, fit, "fit to the differences", color, linestyle="-", linewidth=1.0)
                draw_errors(bottom, x, rows, STEP_ERROR, look | _DIFFERENCE if together else look)
            if panels == 2:
                plot_with_key(bottom, x, loggable(rows["step_exact"]), "exact", **_EXACT)
        if len(x) == 1:
            for ax in axes:
                ax.set_xticks(x)
        top.set_ylabel("error")
        if panels == 2:
            top.set(title="Each level against the reference", xlabel="")
            bottom.set(title="Each level against the next finer level", ylabel=fitted([result]))
        elif has_steps:
            add_key(top, fitted([result]), **_DIFFERENCE)
        say_if_empty(top, loggable(errors[["error", "band_bound", "exact"]]), "No error to draw")

    caption = words.with_caveat(
        f"Errors against the reference, with 95% intervals, and the {words.bound}, which holds up to a constant."
    )
    if not result.has_finer_levels:
        caption = words.with_caveat("Errors against the exact solution for the same atoms, with 95% intervals.")
    if has_total:
        caption += " The total error also counts what the reference itself lacks; its interval is shaded."
    if has_steps:
        caption += " The rate is fitted to differences between levels, since a nearby reference bends the slope."
    columns = ["p", "level", "abscissa", *ERROR, "band_bound", "exact", *STEP_ERROR, "step_exact", "fitted"]
    data = pd.concat([rows for _, rows in series])[[*columns, "in_fit", "flag", "step_flag", *TOTAL_ERROR]]
    return Chart("errors", caption, data, draw, panels=panels, panel_height=2.3 if panels == 1 else 2.05)


def _fit(result: Result, p: float) -> pd.Series:
    return as_compared(result.rates[result.rates["p"] == p].iloc[0], result)


def _series_label(result: Result, p: float) -> str:
    label, fit = result.error_measure.label(p), _fit(result, p)
    if np.isfinite(fit["rate"]):
        label += f": rate {with_interval(fit['rate'], fit['ci_low'], fit['ci_high'])}"
    return f"{label}, not converging" if fit.get("wrong_limit") else label

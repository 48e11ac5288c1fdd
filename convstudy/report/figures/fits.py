"""What was fitted: the differences between successive levels, the fitted law, and the theory's slope beside it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.formulas.rounding import with_interval
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.facets import Curve, Facets
from convstudy.report.figures.legends import plot_with_key
from convstudy.report.figures.markers import ERROR, STEP_ERROR, draw_errors
from convstudy.report.figures.scales import Abscissa, abscissa, log_scale, loggable, say_if_empty
from convstudy.sampling.level_keys import Law
from convstudy.study import wording
from convstudy.study.figure_options import FigureOptions
from convstudy.study.sweep.stacked import Sweep

ONLY_TERMS = "Where several keys vary, theory is compared with the rate of each term, and not with that of their sum."
_FIT: dict[str, Any] = {"linestyle": "-", "linewidth": 1.0}
_GUIDE: dict[str, Any] = {"linestyle": (0, (3, 1.6)), "linewidth": 0.7}
_GUIDE_GAP = 0.035  # how far the theory's slope is drawn below the fit, as a share of the vertical range
_MOST_RATES = 6  # a longer list would be taller than its panel
_RATES: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "alignment": "left", "frameon": False}
_RATES |= {"handlelength": 0.8, "handletextpad": 0.3, "labelspacing": 0.2, "borderpad": 0, "borderaxespad": 0.3}


def plot_fits(sweep: Sweep, options: FigureOptions, ax: Axes | Sequence[Axes] | None) -> Axes:
    """Draw a sweep's figure `errors`, and return its first panel."""
    charts = fit_charts(sweep, replace(options, panels="none") if isinstance(ax, Axes) else options)
    if ax is not None and len(charts) > 1:
        raise InputError("The studies follow different laws, each of which needs its own figure. Leave ax out.")
    first_axes = [replace(chart, options=options).plot(ax) for chart in charts]
    return first_axes[0]


def fit_charts(sweep: Sweep, options: FigureOptions) -> list[Chart]:
    """A sweep's figure `errors`, or one for each law, since each has its own axes."""
    facets, by_law = Facets(sweep, options), dict[tuple[str, str], list[Curve]]()
    for curve in facets.curves:
        by_law.setdefault((curve.fit["against"], curve.fit["law"]), []).append(curve)
    return [
        _fit_chart(sweep, facets, curves, "errors" if len(by_law) == 1 else f"errors-{against}-{law}")
        for (against, law), curves in by_law.items()
    ]


def _fit_chart(sweep: Sweep, facets: Facets, curves: list[Curve], name: str) -> Chart:
    against, law = curves[0].fit[["against", "law"]]
    errors = pd.concat([curve.rows for curve in curves])
    axis, gap = abscissa(errors, against, law), guide_gap(errors)
    results = [sweep.results[curve.fit["study"] - 1] for curve in curves]
    words, fitted = wording.theory_words(results), wording.fitted(results)

    def draw_panel(ax: Axes, panel: list[Curve]) -> None:
        axis.apply(ax)
        log_scale(ax)
        rates = []
        for curve in panel:
            draw_fit(ax, axis, curve.rows, curve.fit, facets.look(curve), gap, words.slope)
            if np.isfinite(curve.fit["rate"]):
                rate = with_interval(*curve.fit[["rate", "ci_low", "ci_high"]], only_value=True)
                rates.append(Line2D([], [], label=rate, linestyle="none", **facets.look(curve)))
        if 0 < len(rates) <= _MOST_RATES and facets.tells_apart:
            ax.legend(handles=rates, title="rate", loc="upper left", bbox_to_anchor=(1, 1), **_RATES)
        say_if_empty(ax, loggable(errors["step_error"]), "No error to draw")

    caption = f"with 95% intervals and the fitted law {wording.law(against, law)}."
    if not all(result.is_joint for result in results):
        caption += f" Dashed lines have the {words.slope}, and are set below the fits."
    if any(result.is_joint for result in results):
        caption += f" {ONLY_TERMS}"
    if fitted == "error":
        caption = f"Errors against the exact solution for the same atoms, {caption}"
    else:
        caption = (
            f"Differences between successive levels, {caption} Each study has its own ratio between levels, so "
            "compare slopes and not heights."
        )
    columns = ["study", *sweep.keys, "p", "level", axis.column, *ERROR, "in_fit", "flag", *STEP_ERROR, "fitted"]
    data = errors[list(dict.fromkeys([*columns, "step_flag"]))].assign(
        guide=np.concatenate([guide(curve.rows, curve.fit, gap) for curve in curves])
    )
    return facets.chart(name, words.with_caveat(caption), data, facets.panels(curves), draw_panel, fitted)


def draw_fit(
    ax: Axes, axis: Abscissa, rows: pd.DataFrame, fit: pd.Series, look: dict[str, Any], gap: float, slope_label: str
) -> None:
    """Draw one study's levels for one p, and over the fitted ones the fit and the theory's slope."""
    x, used = axis.of(rows), rows["in_fit"].to_numpy(bool)
    plot_with_key(ax, x[used], loggable(rows["fitted"])[used], "fit", look["color"], **_FIT)
    plot_with_key(ax, x[used], loggable(guide(rows, fit, gap))[used], slope_label, look["color"], **_GUIDE)
    draw_errors(ax, x, rows, STEP_ERROR, look)


def guide(rows: pd.DataFrame, fit: pd.Series, gap: float) -> Floats:
    """A line with the theory's slope over the fitted levels, which stays below the fit by the factor `gap`."""
    line, used = np.full(len(rows), np.nan), rows["in_fit"].to_numpy(bool)
    if used.any() and np.isfinite(fit["theory_rate"]):
        exponents = -fit["theory_rate"] * np.array(
            [Law(fit["law"], fit["against"]).coordinate(value) for value in rows["abscissa"][used]]
        )
        offset = np.fmin.reduce(np.log(loggable(rows["fitted"][used])) - exponents)
        line[used] = np.exp(exponents + offset) / gap
    return line


def guide_gap(errors: pd.DataFrame) -> float:
    """The factor by which the lines with the theory's slope are lowered, so that they do not hide the fits."""
    logarithms = np.log(loggable(errors["fitted"][errors["in_fit"]]))
    logarithms = logarithms[np.isfinite(logarithms)]
    return float(np.exp(_GUIDE_GAP * np.ptp(logarithms))) if len(logarithms) else 1.0

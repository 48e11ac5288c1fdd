"""The figure of the error bound's terms r1, r2 and r3 at each level, which shows the one that dominates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from convstudy.analysis.sentences import OUR_BOUND
from convstudy.formulas.rounding import setting
from convstudy.refusal import InputError
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.errors import study_abscissa
from convstudy.report.figures.legends import add_series, plot_with_key
from convstudy.report.figures.scales import log_scale, loggable, say_if_empty, spread
from convstudy.report.figures.style import GREY, marks, stroke
from convstudy.study.result import Result
from convstudy.study.wording import TERMS, theory_words

_RING: dict[str, Any] = {"marker": "o", "markersize": 9, "mfc": "none", "mew": 0.6, "linestyle": "none"}


def plot_bounds(result: Result, ax: Axes | None = None, p: float | None = None) -> Axes:
    """Draw the terms r1, r2 and r3 of each level's bound, with the largest ringed.

    Parameters
    ----------
    result : Result
        A study's result.
    ax : Axes or None
        Where to draw. Without it a pyplot figure is opened.
    p : float or None
        One of the study's p, by default the smallest.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> cs.plot_bounds(result, p=1.5).get_ylabel()
    'term of the bound'
    """
    orders = sorted(set(result.errors["p"]))
    if p is not None and not result.error_measure.of_moments:
        raise InputError(f"The study measures {result.error_measure.subject(p)}, which has no p. Leave p out.")
    if p is not None and p not in orders:
        raise InputError(f"p must be one of the study's, {setting(orders)}, got {p!r}.")
    return bounds_chart(result, [orders[0] if p is None else p]).plot(ax)


def bounds_chart(result: Result, orders: Sequence[float] | None = None) -> Chart:
    """A panel for each of `orders`, by default up to three of the study's p."""
    errors, axis, words = result.errors, study_abscissa(result), theory_words([result])
    shown = orders or spread(errors["p"], 3)
    data = errors[errors["p"].isin(shown)].sort_values(["p", "level"])[["p", "level", "abscissa", *TERMS]]
    looks = {
        term: stroke(index) | marks(index)
        for index, term in enumerate(TERMS)
        if np.isfinite(loggable(data[term])).any()
    }

    def draw(axes: Sequence[Axes]) -> None:
        for ax, p in zip(axes, shown, strict=True):
            rows = data[data["p"] == p]
            x, terms = axis.of(rows), rows[list(TERMS)].to_numpy(float)
            axis.apply(ax)
            log_scale(ax)
            for term, look in looks.items():
                ax.plot(x, loggable(rows[term]), **look)
            plot_with_key(ax, x, loggable(np.fmax.reduce(terms, axis=1)), "the largest", GREY, **_RING)
            own = f", {OUR_BOUND}" if p > 2 and words.is_proved else ""
            ax.set(title=result.error_measure.label(p) + own, ylabel=f"term of the {words.bound}")
            ax.set_xlabel(axis.label if ax is axes[-1] else "")
            ax.margins(0.06, 0.1)
            say_if_empty(ax, loggable(terms), "No term is positive and finite")
        for term, look in looks.items():
            add_series(axes[0], TERMS[term], **look)

    caption = words.with_caveat(
        f"The terms of each level's {words.bound}; those that are 0 are left out. A constant term comes from "
        "something held fixed, and is no part of the measured error if the reference shares it."
    )
    return Chart("bounds", caption, data, draw, panels=len(shown), panel_height=2.3 if len(shown) == 1 else 1.9)

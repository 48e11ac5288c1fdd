"""Convergence path by path: the errors of single paths, and one path at successive levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from convstudy.formulas.rounding import significant
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.errors import study_abscissa
from convstudy.report.figures.legends import add_series
from convstudy.report.figures.scales import linear_ticks, log_scale, loggable, path_window, say_if_empty, spread, window
from convstudy.report.figures.sections import frame_values
from convstudy.report.figures.style import GREY, INK, marks, stroke, tint
from convstudy.study.result import Result
from convstudy.study.wording import SYMBOLS, counted

_PATHS_DRAWN = 25
_SINGLE: dict[str, Any] = {"color": tint(GREY, 0.45), "linewidth": 0.45, "linestyle": "-", "marker": "."}
_SUMMARIES = {"median": 0.5, "90% quantile": 0.9, "largest": 1.0}


def plot_path_errors(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the errors of 25 single paths, and quantiles over all paths without inserted atoms.

    Parameters
    ----------
    result : Result
        A study's result.
    ax : Axes or None
        Where to draw. Without it a pyplot figure is opened.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> ax = cs.plot_path_errors(result)
    """
    return path_errors_chart(result).plot(ax)


def plot_section(result: Result, ax: Axes | Sequence[Axes] | None = None) -> Axes:
    """Draw one path at up to five levels, and their distances from the reference.

    Parameters
    ----------
    result : Result
        A study's result.
    ax : Axes, a pair of them, or None
        One Axes takes the path alone, and a second the distances. Without it a pyplot figure is opened.

    Returns
    -------
    Axes
        The first panel.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> ax = cs.plot_section(result)
    """
    return section_chart(result, differences=not isinstance(ax, Axes)).plot(ax)


def path_errors_chart(result: Result) -> Chart:
    axis, levels = study_abscissa(result), result.errors.drop_duplicates("level").sort_values("level")
    table = result.path_errors.pivot(index="path", columns="level", values="error").reindex(columns=levels["level"])
    errors = np.nan_to_num(table.to_numpy(float), nan=np.inf, posinf=np.inf)  # NaN comes of overflow
    singles = {f"path {path}": row for path, row in zip(table.index[:_PATHS_DRAWN], errors, strict=False)}
    summaries = {name: np.quantile(errors, q, axis=0, method="higher") for name, q in _SUMMARIES.items() if len(errors)}

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        x = axis.of(levels)
        axis.apply(ax)
        log_scale(ax)
        for values in singles.values():
            ax.plot(x, loggable(values), markersize=1.5, **_SINGLE)
        add_series(ax, "single paths", markersize=1.5, **_SINGLE)
        for index, (name, values) in enumerate(summaries.items()):
            ax.plot(x, loggable(values), label=name, **stroke(index) | marks(index))
        ax.set_ylabel("error of a path")
        say_if_empty(ax, loggable(errors), "No error to draw")

    caption = (
        f"Each path's largest distance from the reference over the observed points: {len(singles)} single paths, and "
        f"quantiles over all {counted(len(errors), 'path')} without inserted atoms. Almost sure convergence means that "
        "every line falls in the end."
    )
    data = pd.DataFrame({key: levels[key].to_numpy() for key in ("level", "abscissa")} | summaries | singles)
    return Chart("paths", caption, data, draw)


def section_chart(result: Result, *, differences: bool = True) -> Chart:
    levels, against = result.errors.drop_duplicates("level").set_index("level"), result.rates["against"].iloc[0]
    shown = spread(levels.index, 5)
    dim = levels["dim"].iloc[0]
    table = result.section.pivot_table(
        index="x1" if dim else "t", columns="level", values="y", aggfunc="first", dropna=False
    )
    table = table.reindex(columns=[0, *shown])
    x, reference = table.index.to_numpy(float), table[0].to_numpy(float)
    view = window(table) if dim else path_window(table.T)

    def draw(axes: Sequence[Axes]) -> None:
        top = axes[0]
        top.plot(x, view.clip(reference), color=tint(INK, 0.3), linewidth=2.4, label="reference")
        for index, level in enumerate(shown):
            label = f"{SYMBOLS[against]} = {significant(levels.loc[level, against], 4, trim=True)}"
            top.plot(x, view.clip(table[level]), label=label, **stroke(index))
        frame_values(top, view, "Y")
        if differences:
            with np.errstate(invalid="ignore", over="ignore"):
                gaps = np.abs(table[shown].to_numpy(float).T - reference)
            # These are subtractions, which say nothing below round-off.
            hidden = gaps <= 1e-13 * np.abs(reference)
            gaps = loggable(np.where(hidden, np.nan, gaps))
            if hidden.any() and not hidden.all():
                axes[1].set_title("not drawn where 0 or at round-off", loc="right", fontsize="small")
            log_scale(axes[1])
            for index, gap in enumerate(gaps):
                axes[1].plot(x, gap, **stroke(index))
            axes[1].set(ylabel="|Y − reference|", xlim=top.get_xlim())
            linear_ticks(axes[1])
            say_if_empty(axes[1], gaps, "No difference above round-off")
        axes[-1].set_xlabel({0: "t", 1: "x"}.get(dim, "x₁"))

    when = "at the last observed time" if dim else "over time"
    caption = f"One path {when}, at successive levels that share their atoms."
    data = table.rename(columns=lambda level: f"level {level}" if level else "reference").reset_index()
    return Chart("section", caption, data, draw, panels=2 if differences else 1, panel_height=1.9)

"""The figure of error against work, which compares schemes and methods whose levels have no common axis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from convstudy.report.figures.chart import Chart
from convstudy.report.figures.facets import Curve, Facets
from convstudy.report.figures.markers import ERROR, TOTAL_ERROR, draw_errors, measurable
from convstudy.report.figures.scales import Abscissa, log_scale, loggable, say_if_empty
from convstudy.report.figures.style import DEFAULTS
from convstudy.report.merged import Studies, gather
from convstudy.study.figure_options import FigureOptions
from convstudy.study.sweep.stacked import Sweep

_ATOMS = Abscissa("atoms per path", column="atoms", logarithmic=True)
_WORK = Abscissa("atoms + cells × steps per path", column="work", logarithmic=True)


def plot_work(results: Studies, ax: Axes | None = None, labels: Iterable[Mapping[str, Any]] | None = None) -> Axes:
    """Draw the error against the mean number of atoms per path, for one study or several.

    It is the total error if every measured level has one, and else the error against the reference. A grid method's
    work also counts each cell in each step.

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
    return work_chart(gather(results, labels), FigureOptions(panels=None if ax is None else "none")).plot(ax)


def work_chart(sweep: Sweep, options: FigureOptions = DEFAULTS) -> Chart:
    """It shows the total errors if every level has one, since errors against a nearby reference fall too fast."""
    facets, errors = Facets(sweep, options, together=["scheme", "method"]), sweep.errors
    axis = _WORK if errors["work"].notna().any() else _ATOMS
    errors = errors.assign(work=errors["work"].fillna(errors["atoms"]))
    errors = errors[errors["work"] > 0]
    sound = np.isfinite(measurable(errors))
    is_total = sound.any() and np.isfinite(loggable(errors["total_error"]))[sound].all()
    shown = errors.copy()
    for column, total in zip(ERROR, TOTAL_ERROR, strict=True):
        shown[column] = errors[column].where(~(sound & is_total), errors[total])

    def draw_panel(ax: Axes, panel: list[Curve]) -> None:
        axis.apply(ax)
        log_scale(ax)
        for curve in panel:
            rows, look = shown[shown.index.isin(curve.rows.index)], facets.look(curve)
            ax.plot(axis.of(rows), measurable(rows), color=look["color"], linewidth=0.7)
            draw_errors(ax, axis.of(rows), rows, ERROR, look)
        say_if_empty(ax, loggable(errors["error"]), "No error to draw")

    what = "The total error, to the limit," if is_total else "The error against the reference"
    caption = f"{what} for the {'work' if axis is _WORK else 'atoms solved'}, with 95% intervals. Lower left is better."
    if not is_total:
        caption += " A nearby reference steepens these curves, so take the rate from the table."
    columns = ["study", *sweep.keys, "p", "level", "atoms", axis.column, *ERROR, "in_fit", "flag", *TOTAL_ERROR]
    data = errors[list(dict.fromkeys(columns))]
    panels = facets.panels(facets.curves)
    return facets.chart("work", caption, data, panels, draw_panel, "total error" if is_total else "error")

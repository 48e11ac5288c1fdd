"""Pictures of a solution from plain arrays: sections, heat maps and surfaces. Spikes are clipped, and say so.

The CSV files hold the values unclipped.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.scales import Window, field_window, linear_ticks, window
from convstudy.report.figures.style import stroke, text_label

SHADES = "viridis"
# As vectors, a surface's tens of thousands of facets would make a PDF of megabytes.
_SURFACE: dict[str, Any] = {"rcount": 200, "ccount": 200, "linewidth": 0, "antialiased": False, "rasterized": True}
_SURFACE |= {"lightsource": LightSource(azdeg=240, altdeg=55)}


def sections_chart(
    x: ArrayLike, sections: Mapping[str, ArrayLike], *, along: str = "x", name: str = "sections", caption: str = ""
) -> Chart:
    """Curves Y(x) on one panel.

    Parameters
    ----------
    x : array_like
        The n places.
    sections : dict
        The n values of each curve, under its label, such as "t = 0.5".
    along : str
        The label of the horizontal axis.
    name : str
        The files' name without a suffix.
    caption : str
        The caption, to which a note on clipped spikes is added.

    Returns
    -------
    Chart
        It can `plot(ax)` and `save(folder)`.

    Examples
    --------
    >>> from convstudy.report.figures.sections import sections_chart
    >>> chart = sections_chart([0, 1, 2], {"t = 0.5": [1.0, 1.5, 1.2]})
    """
    places = np.asarray(x, dtype=float)
    curves = _checked(sections, places.shape)
    view = window(list(curves.values()))

    def draw(axes: Sequence[Axes]) -> None:
        (ax,) = axes
        for index, (label, values) in enumerate(curves.items()):
            marker = "o" if len(places) < 15 else ""
            ax.plot(places, view.clip(values), label=text_label(label), marker=marker, ms=3, **stroke(index))
        ax.set_xlabel(along)
        frame_values(ax, view, "Y")

    return Chart(name, _with_note(caption, view), pd.DataFrame({along: places} | curves), draw)


def beside_kernel_chart(
    t: ArrayLike,
    section: ArrayLike,
    lag: ArrayLike,
    kernel: ArrayLike,
    *,
    labels: tuple[str, str] = ("Y(t, 0.6)", "g(t, 0.002)"),
    name: str = "x-section",
    caption: str = "",
) -> Chart:
    """A section in time, and below it the kernel, whose shape each of its spikes has.

    Parameters
    ----------
    t : array_like
        The section's times.
    section : array_like
        Y at those times.
    lag : array_like
        The kernel's time lags.
    kernel : array_like
        The kernel at those lags.
    labels : pair of str
        The labels of the section and of the kernel.
    name : str
        The files' name without a suffix.
    caption : str
        The caption, to which a note on clipped spikes is added.

    Returns
    -------
    Chart
        It can `plot(ax)` and `save(folder)`.

    Examples
    --------
    >>> from convstudy.report.figures.sections import beside_kernel_chart
    >>> chart = beside_kernel_chart([0, 0.5, 1], [1.0, 2.0, 1.4], [0.1, 0.5], [0.9, 0.4])
    """
    times = [np.asarray(t, dtype=float), np.asarray(lag, dtype=float)]
    curves = _checked({labels[0]: section}, times[0].shape) | _checked({labels[1]: kernel}, times[1].shape)
    view = window(section)

    def draw(axes: Sequence[Axes]) -> None:
        axes[0].plot(times[0], view.clip(section), **stroke(0, 0.7))
        frame_values(axes[0], view, text_label(labels[0]))
        axes[1].plot(times[1], curves[labels[1]], **stroke(0))
        axes[1].set_ylabel(text_label(labels[1]))
        axes[1].margins(x=0.01)
        for ax in axes:
            ax.set_xlabel("t")

    parts = [
        pd.DataFrame({"curve": label, "t": at, "value": curves[label]}) for label, at in zip(labels, times, strict=True)
    ]
    return Chart(name, _with_note(caption, view), pd.concat(parts), draw, panels=2, panel_height=1.8)


def fields_chart(
    first: ArrayLike,
    second: ArrayLike,
    fields: Mapping[str, ArrayLike],
    *,
    axes_names: tuple[str, str] = ("t", "x"),
    surface: bool = False,
    name: str = "fields",
    caption: str = "",
) -> Chart:
    """Heat maps or surfaces on one common scale.

    The colours of a heat map are logarithmic if the values are positive and span orders of magnitude.

    Parameters
    ----------
    first : array_like
        The grid's m values along the horizontal axis.
    second : array_like
        Its n values along the other.
    fields : dict
        The values of each panel, of shape (m, n), under its title.
    axes_names : pair of str
        The labels of the two axes.
    surface : bool
        Draw surfaces in place of heat maps.
    name : str
        The files' name without a suffix.
    caption : str
        The caption, to which a note on clipped spikes is added.

    Returns
    -------
    Chart
        It can `plot(ax)` and `save(folder)`.

    Examples
    --------
    >>> from convstudy.report.figures.sections import fields_chart
    >>> chart = fields_chart([0, 1], [-1, 0, 1], {"Y": [[1, 1, 1], [1, 2, 1]]})
    """
    u, v = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    grids = _checked(fields, (len(u), len(v)))
    view, mesh = (window if surface else field_window)(list(grids.values())), np.meshgrid(u, v, indexing="ij")
    columns = min(len(grids), 2)
    scale = view.norm()

    def make_axes(figure: Figure) -> list[Axes]:
        rows, projection = math.ceil(len(grids) / columns), "3d" if surface else None
        return [figure.add_subplot(rows, columns, k + 1, projection=projection) for k in range(len(grids))]

    def draw(axes: Sequence[Any]) -> None:
        for index, (ax, (label, values)) in enumerate(zip(axes, grids.items(), strict=True)):
            if surface:
                draw_surface(ax, mesh, view.clip(values), scale)
                frame_surface(ax, view, axes_names)
            else:
                image = ax.pcolormesh(
                    u, v, view.clip(values).T, shading="nearest", cmap=SHADES, norm=scale, rasterized=True
                )
                ax.set_xlabel(axes_names[0] if index >= len(axes) - columns else "")
                ax.set_ylabel("" if index % columns else axes_names[1])
            ax.set_title(text_label(label, 24 if columns > 1 else 44), **({"y": 0.95} if surface else {}))
        note = view.note.replace("\n", ";\n")
        if surface:
            axes[0].figure.supxlabel(f"Y is {note}" if note.startswith("clipped") else note, fontsize="medium")
        else:
            view.add_colour_bar(image, list(axes), f"Y ({note})" if note else "Y")

    data = pd.DataFrame(
        {key: grid.ravel() for key, grid in zip(axes_names, mesh, strict=True)}
        | {label or "y": values.ravel() for label, values in grids.items()}
    )
    span = 1.6 if surface and columns > 1 else 1.0
    height = 2.4 if surface or len(grids) <= 2 else 1.5
    return Chart(name, _with_note(caption, view), data, draw, len(grids), columns, height, span, make_axes, colours=256)


def frame_values(ax: Axes, view: Window, label: str) -> None:
    """Label the vertical axis, and state any clipping above the panel."""
    ax.set_ylabel(label)
    ax.margins(x=0.01)
    linear_ticks(ax)
    if view.note:
        ax.set_title(view.note, loc="right", fontsize="small")


def draw_surface(ax: Any, mesh: Sequence[Floats], heights: Floats, scale: Normalize) -> None:
    """Coloured without the darkest third, since shadows darken it again."""
    ax.plot_surface(*mesh, heights, facecolors=colormaps[SHADES](0.3 + 0.7 * scale(heights)), **_SURFACE)


def frame_surface(ax: Any, view: Window, names: tuple[str, str]) -> None:
    ax.set_zlim(view.low, view.high)
    ax.view_init(elev=26, azim=-128)
    ax.set_box_aspect((1, 1, 0.75), zoom=0.9)
    ax.tick_params(pad=-1)
    for axis, name in zip((ax.xaxis, ax.yaxis, ax.zaxis), (*names, "Y"), strict=True):
        axis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 5, 10]))
        axis.set_pane_color((1, 1, 1, 0))
        axis.set_rotate_label(False)
        axis.set_label_text(name, rotation=0)
        axis.labelpad = -4


def _checked(arrays: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> dict[str, Floats]:
    checked = {
        label if isinstance(label, str) else str(label): np.asarray(values, dtype=float)
        for label, values in arrays.items()
    }
    if not checked:
        raise InputError("A figure needs values, got none. Pass a dict from labels to arrays.")
    for label, values in checked.items():
        if values.shape != shape:
            raise InputError(f"The values of {label!r} must have the shape {shape} of their grid, got {values.shape}.")
    return checked


def _with_note(caption: str, view: Window) -> str:
    return f"{caption} In the picture: {'; '.join(view.note.splitlines())}.".strip() if view.note else caption

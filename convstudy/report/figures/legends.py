"""Legends that cover no data, also on axes that several calls draw on."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from convstudy.numerics.arrays import Floats
from convstudy.report.figures.style import INK, text_width

LEGEND: dict[str, Any] = {
    "frameon": False,
    "handlelength": 2.0,
    "handletextpad": 0.5,
    "columnspacing": 1.0,
    "labelspacing": 0.35,
}
_PLACES = ("lower right", "upper left", "lower left", "upper right")
_GROWTH, _MOST_GROWTHS = 0.08, 12
_SERIES, _KEY = "convstudy series", "convstudy key"


def legend_columns(labels: list[str], width: float) -> int:
    """The columns that give the fewest rows within `width` inches."""
    lengths, room = (
        [text_width(label, escaped=True) for label in labels],
        72 * width / matplotlib.rcParams["legend.fontsize"],
    )
    beside = LEGEND["handlelength"] + LEGEND["handletextpad"] + LEGEND["columnspacing"]
    for rows in range(math.ceil(len(labels) / 4), len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(beside + max(lengths[first::columns]) for first in range(columns)) <= room:
            return columns
    return 1


def series_on(ax: Axes) -> int:
    """How many series have been entered in the legend of these axes."""
    return sum(line.get_gid() == _SERIES for line in ax.lines)


def add_to_legend(ax: Axes, entries: Sequence[Line2D]) -> None:
    """Give the axes one legend: all its series, the user's labelled lines too, and then each key once.

    The entries stay on the axes as empty lines, so that a later `ax.legend()` finds them. A key is drawn in ink.
    """
    keys = {line.get_label() for line in ax.lines if line.get_gid() == _KEY}
    for item in entries:
        is_key = isinstance(item.get_color(), str) and item.get_color() == INK
        if item.axes is None and not (is_key and item.get_label() in keys):
            item.set_gid(_KEY if is_key else _SERIES)
            ax.add_line(item)
    handles = [*ax.get_legend_handles_labels()[0], *(item for item in entries if item.axes not in (None, ax))]
    ax.legend(handles=sorted(handles, key=lambda item: item.get_gid() == _KEY), fontsize="small", **LEGEND)


def uncover(axes: Sequence[Axes]) -> None:
    """Move each legend to a free corner. Where there is none the axis grows, and at last the legend goes outside."""
    legends = {ax: legend for ax in axes if (legend := ax.get_legend())}
    if not legends:
        return
    for legend in legends.values():
        legend.set_in_layout(False)
    figure: Any = axes[0].get_figure(root=True)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    limits = {ax: ax.dataLim.frozen() for ax in legends}
    for _ in range(_MOST_GROWTHS):
        if not (crowded := [ax for ax, legend in legends.items() if not _placed(ax, legend)]):
            return
        _, below = crowded[0].transData.inverted().transform(crowded[0].transAxes.transform((0, -_GROWTH)))
        crowded[0].update_datalim([(crowded[0].get_xlim()[0], below)], updatex=False)
        crowded[0].autoscale_view()
    for ax in legends:
        ax.dataLim.set(limits[ax])
        ax.autoscale_view()
    for ax, legend in legends.items():
        if not _placed(ax, legend):
            legend.set_loc("upper left")
            legend.set_bbox_to_anchor((1, 1))
            legend.set_in_layout(True)


def _placed(ax: Axes, legend: Any) -> bool:
    points, margin = _drawn(ax), 4 * ax.figure.dpi / 72
    for place in _PLACES:
        legend.set_loc(place)
        box = legend.get_window_extent()
        if (
            box.width <= ax.bbox.width
            and box.height <= ax.bbox.height
            and not box.padded(margin).count_contains(points)
        ):
            return True
    return False


def _drawn(ax: Axes) -> Floats:
    """Pixels along everything that is drawn on the axes."""
    ax.get_ylim()  # applies any autoscaling that is due
    paths = [(line.get_transform().transform(line.get_xydata()), line.get_linestyle() != "None") for line in ax.lines]
    for group in ax.collections:
        paths += [(group.get_transform().transform(path.vertices), True) for path in group.get_paths()]
        paths.append((group.get_offset_transform().transform(group.get_offsets()), False))
    parts, shares = [np.empty((0, 2))], np.linspace(0, 1, 40)[:, None, None]
    for points, joined in paths:
        parts.append(points)
        if joined and len(points) < 2000:
            with np.errstate(invalid="ignore"):
                parts.append((points[:-1] + shares * np.diff(points, axis=0)).reshape(-1, 2))
    return np.concatenate(parts)

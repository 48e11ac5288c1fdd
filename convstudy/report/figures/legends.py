"""What a legend lists: first the series, and then the keys, which explain a kind of line or marker.

Both are empty lines on the axes, so several calls can draw on the same axes, and a later `ax.legend()` finds them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from convstudy.report.figures.style import INK

LEGEND: dict[str, Any] = {"frameon": False, "handletextpad": 0.5, "columnspacing": 1.0, "labelspacing": 0.35}
_PLAIN: dict[str, Any] = {"color": INK, "linestyle": "none", "linewidth": 1.0}
_SERIES, _KEY = "convstudy series", "convstudy key"


def add_series(ax: Axes, label: str, **look: Any) -> None:
    """List a series in the legend, with the properties `look` of a line."""
    ax.add_line(Line2D([], [], label=label, gid=_SERIES, **_PLAIN | look))


def add_key(ax: Axes, label: str, **look: Any) -> None:
    """Explain a kind of line or marker in the legend, once, and by default in black."""
    if not any(line.get_label() == label for line in ax.lines):
        ax.add_line(Line2D([], [], label=label, gid=_KEY, **_PLAIN | look))


def plot_with_key(ax: Axes, x: ArrayLike, y: ArrayLike, label: str, color: Any = INK, **look: Any) -> None:
    """Draw a line and add its key, unless it has no finite point."""
    if np.isfinite(np.array([x, y], dtype=float)).all(axis=0).any():
        ax.plot(x, y, color=color, gid=label, **look)
        add_key(ax, label, **look)


def series_count(ax: Axes) -> int:
    return sum(line.get_gid() == _SERIES for line in ax.lines)


def legend_handles(axes: Sequence[Axes]) -> list[Artist]:
    """Everything on these axes that has a label, a user's own lines too, with each key once and last."""
    keys = {line.get_label(): line for ax in axes for line in ax.lines if line.get_gid() == _KEY}
    labelled = [handle for ax in axes for handle in ax.get_legend_handles_labels()[0]]
    return [*(handle for handle in labelled if handle.get_label() not in keys), *keys.values()]

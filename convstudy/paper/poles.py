"""Section 5's Figure 1: successive approximations with their poles, and what each adds to the one before."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from convstudy.numerics.arrays import Floats
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.legends import add_key
from convstudy.report.figures.scales import Window
from convstudy.report.figures.sections import draw_surface, frame_surface
from convstudy.report.figures.style import GREY, marks

_NEW = marks(1)["color"]
_DOT: dict[str, Any] = {"marker": "o", "markersize": 2.2, "mfc": "white", "mec": _NEW, "mew": 0.6, "linestyle": "none"}


@dataclass(frozen=True, eq=False)
class Stage:
    """Y on the grid for the first `terms` jumps, and the part `added` by the new ones.

    `poles` has the rows (t, x, Y just before) of the new jumps that lie on the grid's square.
    """

    terms: int
    y: Floats
    added: Floats
    poles: Floats


def poles_chart(t: Floats, x: Floats, stages: Sequence[Stage], name: str) -> Chart:
    """A grid misses the poles, which are points, so each is drawn as a line to the top of the frame."""
    mesh, top = np.meshgrid(t, x, indexing="ij"), 50 * np.ceil(max(stage.y.max() for stage in stages) / 50)
    heights = Normalize(0, np.quantile(stages[-1].y, 0.99), clip=True)

    def make_axes(figure: Figure) -> list[Any]:
        kinds = ["3d"] * len(stages) + [None] * len(stages)
        return [figure.add_subplot(2, len(stages), k + 1, projection=kind) for k, kind in enumerate(kinds)]

    def draw(axes: Sequence[Any]) -> None:
        for index, (stage, ax, flat) in enumerate(zip(stages, axes, axes[len(stages) :], strict=False)):
            ax.computed_zorder = False
            draw_surface(ax, mesh, stage.y, heights)
            for earlier in stages[: index + 1]:
                needles = [[(s, y, foot), (s, y, top)] for s, y, foot in earlier.poles]
                colour = _NEW if earlier is stage else GREY
                ax.add_collection3d(Line3DCollection(needles, colors=colour, linewidths=0.3, zorder=3))
            frame_surface(ax, Window(0, top, ""), ("t", "x"))
            ax.set(xticks=[0, 1], yticks=[0, 1], zlabel="" if index else "Y")
            ax.set_box_aspect((1, 1, 1), zoom=0.95)
            ax.xaxis.labelpad = ax.yaxis.labelpad = -11
            ax.set_title(f"N = {stage.terms}", y=1.0)

            most = np.quantile(stage.added, 0.995)
            image = flat.pcolormesh(t, x, stage.added.T, vmin=0, vmax=most, cmap="Blues", rasterized=True)
            flat.plot(*stage.poles[:, :2].T, **_DOT)
            first = stages[index - 1].terms + 1 if index else 1
            flat.set(title=f"added by jumps {first}–{stage.terms}", xlabel="t", ylabel="" if index else "x")
            flat.set(xticks=[0, 1], yticks=[0, 1], xlim=(0, 1), ylim=(0, 1))
            flat.xaxis.labelpad = flat.yaxis.labelpad = -5
            flat.figure.colorbar(image, ax=flat, location="bottom", aspect=16, extend="max", ticks=MaxNLocator(3))
        add_key(axes[-1], "pole of an added jump", color=_NEW, linestyle="-", linewidth=0.6)
        add_key(axes[-1], "pole of an earlier jump", color=GREY, linestyle="-", linewidth=0.6)
        add_key(axes[-1], "added jump", **_DOT)

    caption = (
        "Above: Y for the first N terms of one series on [0, 1] × [−1, 2]. It is infinite at every jump, where a line "
        "rises to the top of the frame. Below: what the added jumps contribute, each on its own scale. The later ones "
        "are so small that the surface hardly changes, but their poles fill the square."
    )
    data = pd.DataFrame({"t": mesh[0].ravel(), "x": mesh[1].ravel()})
    data = data.assign(**{f"N = {stage.terms}": stage.y.round(4).ravel() for stage in stages})
    return Chart(name, caption, data, draw, 2 * len(stages), len(stages), 2.05, 2.1, make_axes, colours=256)

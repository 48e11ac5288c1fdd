"""A figure with its caption and its numbers, and how any figure is saved for a manuscript."""

import contextlib
import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from convstudy.refusal import InputError
from convstudy.report.figures.legends import LEGEND, legend_handles
from convstudy.report.figures.style import DEFAULTS, house_style, text_width
from convstudy.report.own_files import Files, write_files
from convstudy.study.figure_options import FORMATS, FigureOptions

_LEGEND_LINE, _AXIS_LABELS, _LEAST_PANEL = 0.135, 0.4, 0.9  # heights in inches, at the default font size
_HANDLE_EMS = 3.5  # what a column of a legend takes besides its text, in font sizes
# Without a date or a version, so that the same figure gives the same bytes.
_METADATA: dict[str, dict[str, str | None]] = {
    "pdf": {"CreationDate": None, "Creator": "convstudy", "Producer": None},
    "eps": {"Creator": "convstudy"},
    "svg": {"Date": None, "Creator": "convstudy"},
}


@dataclass(frozen=True)
class Chart:
    """A figure that is not drawn yet: `data` holds its numbers, and `draw` draws them, given one Axes for each panel.

    What `draw` gives a label goes into the legend. `panel_height` is in inches at the default width, and `span` is the
    width as a multiple of `options.width`. `make_axes` adds the panels to a figure, where a plain grid will not do.
    """

    name: str
    caption: str
    data: pd.DataFrame
    draw: Callable[[Sequence[Any]], None]
    panels: int = 1
    columns: int = 1
    panel_height: float = 2.3
    span: float = 1.0
    make_axes: Callable[[Figure], Sequence[Axes]] | None = None
    colours: int = 40  # in the PNG's palette: enough for the lines and text of one study
    options: FigureOptions = DEFAULTS

    def figure(self) -> Figure:
        """A figure of its own, unknown to pyplot, with the legend under the panels."""
        return self._fill(FigureCanvasAgg(Figure(dpi=self.options.dpi)).figure)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Axes:
        """Draw the chart, and return its first panel.

        Parameters
        ----------
        ax : Axes, a sequence of them, or None
            One Axes for each panel. Without it a pyplot figure is opened.
        """
        if ax is None:
            from matplotlib import pyplot

            return self._fill(pyplot.figure(dpi=150)).axes[0]
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != self.panels:
            raise InputError(f"ax must hold {self.panels} axes for this figure, got {len(axes)}. Or leave ax out.")
        self.draw(axes)
        if handles := legend_handles(axes):
            axes[0].legend(handles=handles, loc="best", fontsize="small", **LEGEND)
        return axes[0]

    def files(self) -> Files:
        """The figure in each of `options.suffixes`, and its CSV, by file name."""
        return _files(self._laid_out(), self.data, self.name, self.options, self.colours)

    def picture(self) -> bytes:
        """The PNG, which a page shows whichever formats are written."""
        return png(self._laid_out(), self.options, self.colours)

    def save(self, folder: str | Path) -> Path:
        """Write NAME.csv and the figure, by default as NAME.pdf and NAME.png, and return the path of one to look at.

        Parameters
        ----------
        folder : str or Path
            Where to write them.
        """
        folder = Path(folder).expanduser()
        write_files(folder, self.files())
        return folder / self.options.file_to_open(self.name)

    def _laid_out(self) -> Figure:
        figure = self.figure()
        with house_style(self.options):
            # With a layout engine, each `savefig` would first draw the whole figure only to lay it out again.
            figure.set_layout_engine(None)
            ConstrainedLayoutEngine().execute(figure)
        return figure

    def _fill(self, figure: Figure) -> Figure:
        rows, width = math.ceil(self.panels / self.columns), self.span * self.options.width
        text = self.options.font_size / DEFAULTS.font_size
        with house_style(self.options):
            figure.set_layout_engine("constrained")  # first, since a colour bar is placed for the engine that it finds
            if self.make_axes:
                axes = self.make_axes(figure)
            else:
                axes = [figure.add_subplot(rows, self.columns, k + 1) for k in range(self.panels)]
            self.draw(axes)
            legend = _LEGEND_LINE * text * _add_legend(figure, axes, 72 * width / self.options.font_size)
        # A wider figure grows less in height, so that two or three panels still fit a page.
        height = rows * self.panel_height * max(text, math.sqrt(text * self.options.width / DEFAULTS.width))
        least = legend + min(height, text * (_AXIS_LABELS + rows * _LEAST_PANEL))
        figure.set_size_inches(width, max(self.options.height or height + legend, least))
        return figure


def _add_legend(figure: Figure, axes: Sequence[Axes], ems: float) -> int:
    """Put the legend below, in the fewest rows that fit a width of `ems` font sizes. Return its lines."""
    handles = legend_handles(axes)
    if not handles:
        return 0
    labels = [str(handle.get_label()) for handle in handles]
    widths = [_HANDLE_EMS + text_width(label, escaped=True) for label in labels]
    fitting = [n for n in range(2, min(len(labels), 4) + 1) if sum(map(np.max, np.array_split(widths, n))) <= ems]
    columns = min([1, *fitting], key=lambda n: math.ceil(len(labels) / n))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, **LEGEND)
    return math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)


def save_figure(figure: Figure, data: pd.DataFrame, stem: str | Path) -> Path:
    """Write any figure as STEM.pdf and STEM.png, and its numbers as STEM.csv.

    Parameters
    ----------
    figure : Figure
        The matplotlib figure. PDF and EPS files embed its fonts as TrueType.
    data : DataFrame
        The numbers that it shows.
    stem : str or Path
        The files' path without a suffix. If it ends in .pdf, .png, .eps or .svg, the figure goes into that file alone,
        and the CSV beside it. Missing folders are made.

    Returns
    -------
    Path
        The PNG, or the file that was named.

    Examples
    --------
    >>> import convstudy as cs
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> figure, data = Figure(), pd.DataFrame({"x": [1, 2], "y": [1, 4]})
    >>> lines = figure.subplots().plot(data["x"], data["y"])
    >>> cs.save_figure(figure, data, "manuscript/squares").name
    'squares.png'
    >>> cs.save_figure(figure, data, "manuscript/squares.eps").name
    'squares.eps'
    """
    path = Path(stem).expanduser()
    if (suffix := path.suffix[1:].lower()) in FORMATS:
        write_files(path.parent, {path.name: _encoded(figure, suffix), f"{path.stem}.csv": data})
        return path
    write_files(path.parent, _files(figure, data, path.name, DEFAULTS))
    return path.parent / DEFAULTS.file_to_open(path.name)


def png(figure: Figure, options: FigureOptions = DEFAULTS, colours: int = 256) -> bytes:
    """The figure with a palette of colours, which takes a third of the space and looks the same."""
    raw, packed = io.BytesIO(), io.BytesIO()
    with house_style(options):
        figure.savefig(raw, format="tiff", dpi=options.dpi)
    image = Image.open(raw).convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE)
    image.save(packed, "png", dpi=(options.dpi, options.dpi))
    return packed.getvalue()


def _files(figure: Figure, data: pd.DataFrame, name: str, options: FigureOptions, colours: int = 256) -> Files:
    files: Files = {f"{name}.{suffix}": _encoded(figure, suffix, options, colours) for suffix in options.suffixes}
    return files | {f"{name}.csv": data}


def _encoded(figure: Figure, suffix: str, options: FigureOptions = DEFAULTS, colours: int = 256) -> bytes:
    if suffix == "png":
        return png(figure, options, colours)
    file = io.BytesIO()
    # The pixels of a surface come with a transparent margin, which EPS would paint white over the axes.
    surfaces = [it for ax in figure.axes if ax.name == "3d" for it in ax.collections if it.get_rasterized()]
    with house_style(options), contextlib.ExitStack() as afterwards:
        for surface in surfaces if suffix == "eps" else ():
            afterwards.callback(surface.set, rasterized=True, linewidth=surface.get_linewidth())
            surface.set(rasterized=False, linewidth=0.3)  # the edges cover the seams between facets
        figure.savefig(file, format=suffix, dpi=300, metadata=_METADATA[suffix])
    if suffix == "eps":  # matplotlib has no setting that leaves out its date
        return re.sub(rb"%%CreationDate: .*\n", b"", file.getvalue(), count=1)
    return file.getvalue()

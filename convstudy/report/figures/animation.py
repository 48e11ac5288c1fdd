"""A path in motion, as a GIF: a curve over one axis of space, or a heat map over two."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from convstudy.formulas.rounding import significant
from convstudy.numerics.arrays import Floats
from convstudy.report.figures.scales import Window, field_window, linear_ticks, log_scale, spread
from convstudy.report.figures.sections import SHADES
from convstudy.report.figures.simulation import FirstPath
from convstudy.report.figures.style import house_style, stroke
from convstudy.study.figure_options import FigureOptions

_LEAST_FRAMES, _MOST_FRAMES, _SECONDS = 4, 51, 5.0
_MOST_PIXELS = 560  # across

_Show = Callable[[Floats], Any]


def animation(paths: pd.DataFrame, options: FigureOptions, centre: float = 0.0) -> bytes | None:
    """The first path of a table `path, t, x1…, y`; None if it has too few times, or places on no line or plane."""
    path = FirstPath.of(paths, centre)
    if path.rows["t"].nunique() < _LEAST_FRAMES or not (len(path.varied) == 1 or path.is_plane):
        return None
    places, times = path.varied[:2], np.array(spread(path.rows["t"], _MOST_FRAMES))
    axes = [np.unique(path.rows[place]) for place in places]
    rows = path.rows[path.rows["t"].isin(times)].sort_values(["t", *places])
    frames = rows["y"].to_numpy(float).reshape(len(times), *map(len, axes))
    with house_style(options):
        size = options.width, options.width * (0.62 if len(axes) == 1 else 0.85)
        figure = Figure(size, min(options.dpi, _MOST_PIXELS / options.width), layout="constrained")
        canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
        view = field_window(frames)
        show = (_curve if len(axes) == 1 else _heat_map)(ax, axes, [path.names[place] for place in places], view)
        title = ax.set_title("t")
        title.set_color("none")
        canvas.draw()  # once: each frame then adds only what moves
        title.set_color(ax.xaxis.label.get_color())
        background, images = canvas.copy_from_bbox(figure.bbox), []
        for t, values in zip(times, frames, strict=True):
            canvas.restore_region(background)
            title.set_text(f"t = {significant(round(t, 12), 3, trim=True)}")
            for artist in (show(values), title):
                ax.draw_artist(artist)
            images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    palette, packed = _palette(images[-1], len(axes)), io.BytesIO()
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    # Each frame lasts as long as the time to the next, and the last one a second.
    durations = [*np.maximum(20, 1000 * _SECONDS * np.diff(times) / np.ptp(times)).round().tolist(), 1000]
    first.save(packed, "gif", save_all=True, append_images=rest, duration=durations, loop=0, optimize=False)
    return packed.getvalue()


def _palette(image: Image.Image, dim: int) -> Image.Image:
    """Pillow matches colours only roughly, so those near white are made white."""
    palette = image.quantize(16 if dim == 1 else 160, Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) > 245] = 255
    palette.putpalette(colours.ravel().tolist())
    return palette


def _curve(ax: Axes, axes: list[Floats], names: list[str], view: Window) -> _Show:
    """Prepare the axes, and return the function that shows one frame. A spike runs off the top."""
    (line,) = ax.plot(axes[0], np.full(len(axes[0]), np.nan), animated=True, **stroke(0))
    if view.logarithmic:
        log_scale(ax)
        shown, kept = (view.low / 1.5, view.high * 1.5), (view.low / 100, view.high * 100)
    else:
        span = view.high - view.low
        shown, kept = (view.low - span / 20, view.high + span / 2), (view.low - 50 * span, view.high + 50 * span)
    ax.set(xlim=axes[0][[0, -1]], ylim=shown, xlabel=names[0], ylabel="Y")
    linear_ticks(ax)

    def show(values: Floats) -> Any:
        line.set_ydata(np.clip(values, *kept))
        return line

    return show


def _heat_map(ax: Axes, axes: list[Floats], names: list[str], view: Window) -> _Show:
    empty = np.full((len(axes[1]), len(axes[0])), view.low)
    image = ax.pcolormesh(*axes, empty, shading="nearest", cmap=SHADES, norm=view.norm(), animated=True)
    ax.set(xlabel=names[0], ylabel=names[1])
    view.add_colour_bar(image, [ax], f"Y, {view.note}" if view.note else "Y")

    def show(values: Floats) -> Any:
        image.set_array(view.clip(values).T)
        return image

    return show

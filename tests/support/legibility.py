"""Whether a figure can be read: no data or text off its edge, no text on other text, and no legend on the data."""

import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def assert_legible(chart):
    figure = chart.figure()
    figure.canvas.draw()
    renderer = figure.canvas.get_renderer()
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    texts = [text for legend in legends for text in legend.get_texts()]
    for ax in figure.axes:
        texts += [child for child in ax.get_children() if isinstance(child, Text)]
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
            texts += [axis.label, *(label for place, label in ticks if low <= place <= high)]
    texts = [text for text in texts if text.get_visible()]
    drawn = [(text.get_text(), text.get_window_extent(renderer).padded(-0.5)) for text in texts if text.get_text()]
    for text, box in drawn:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), (chart.name, text)
    for (text, box), (other, other_box) in itertools.combinations(drawn, 2):
        assert not box.overlaps(other_box), (chart.name, text, other)
    for ax in figure.axes:
        assert chart.name.startswith(("path", "section")) or shows_all_data(ax), chart.name
        if ax.get_legend():
            assert not covers_data(ax), chart.name


def shows_all_data(ax):
    """All but the lines of the bound's terms, which may leave the axis."""
    ax.get_ylim()  # applies any autoscaling that is due
    lines = [line for line in ax.lines if line.get_gid() not in ("r1", "r2+r3", "r_mesh", "r_past")]
    drawn = [line.get_xydata() for line in lines if line.get_transform() == ax.transData]
    points = np.concatenate([np.empty((0, 2)), *drawn])
    points = ax.transData.transform(points[np.isfinite(points).all(axis=1)])
    return ax.bbox.padded(0.5).count_contains(points) == len(points)


def covers_data(ax):
    """By the pixels under the legend: they change if the lines are taken away."""
    canvas, legend = FigureCanvasAgg(ax.figure), ax.get_legend()
    canvas.draw()
    left, bottom, right, top = legend.get_window_extent().extents.round().astype(int).clip(0)
    ax.figure.set_layout_engine("none")
    pixels = []
    for hidden in ([legend], ax.lines):
        for artist in hidden:
            artist.set_visible(False)
        canvas.draw()
        pixels.append(np.array(canvas.buffer_rgba())[::-1][bottom:top, left:right])
    for artist in (legend, *ax.lines):
        artist.set_visible(True)
    return not np.array_equal(*pixels)

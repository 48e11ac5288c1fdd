"""The look of every figure. Series differ in marker and dashes as well as in colour.

Nothing is transparent, since EPS cannot show that: use `tint` for a light colour and `shade` for an interval.
"""

import functools
import math
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import cbook, font_manager
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.textpath import TextToPath
from numpy.typing import ArrayLike

from convstudy.report.escaping import code_point, one_line
from convstudy.report.labels import Math
from convstudy.study.figure_options import FigureOptions

DEFAULTS = FigureOptions()
INK = "#22272e"
GREY = "#6b7280"
# Okabe and Ito's colours for colour-blind readers, with brown and grey for the yellow and black.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4a21", "#8c8c8c"]
_MARKERS = "osD^vPh*"
_DASHES = ["-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1)), (0, (7, 1.5, 2, 1.5)), (0, (2.5, 2.5))]
MOST_SERIES = len(_COLOURS)
_ALIKE = 0.25  # colours that are closer than this in RGB are hard to tell apart

_SETTINGS = {
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 6),
    "grid.color": "#e5e7eb",
    "pdf.fonttype": 42,
    "pdf.compression": 9,
    "ps.fonttype": 42,
    "svg.hashsalt": "convstudy",  # in place of random ids
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), INK),
    **dict.fromkeys(("xtick.major.width", "ytick.major.width"), 0.6),
}
_LOCK = threading.RLock()


@contextmanager
def house_style(options: FigureOptions = DEFAULTS) -> Iterator[None]:
    """Our settings in place of the user's, which come back afterwards. Matplotlib has no per-figure font type."""
    # In points, since a size such as "medium" would follow the user's settings for ticks that are made later.
    size = options.font_size
    text: dict[str, Any] = dict.fromkeys(("font.size", "axes.titlesize", "xtick.labelsize", "ytick.labelsize"), size)
    text["legend.fontsize"] = size * 14 / 15
    if options.font is not None:
        options.check_font()
        is_sans = "sans" in options.font.lower() or options.font.lower() in ("arial", "helvetica")
        # The later families supply the signs that the first lacks.
        text["font.family"] = [options.font.lower(), "DejaVu Sans" if is_sans else "DejaVu Serif", "DejaVu Sans"]
        text["mathtext.fontset"] = "dejavusans" if is_sans else "dejavuserif"
    with _LOCK, matplotlib.style.context(["default", _SETTINGS, text]):
        yield


def marks(index: int) -> dict[str, Any]:
    """Colour and marker of the series with this index."""
    return {"color": _COLOURS[index % MOST_SERIES], "marker": _MARKERS[index % MOST_SERIES], "markersize": 3.8}


def fresh_colour(ax: Axes, index: int) -> str:
    """The first colour, from that of this index on, that is unlike the colours of the lines on the axes."""
    taken = {to_rgb(line.get_color()) for line in ax.lines if np.size(line.get_xydata())}
    colours = [marks(index + later)["color"] for later in range(MOST_SERIES)]
    return next((own for own in colours if all(math.dist(to_rgb(own), rgb) > _ALIKE for rgb in taken)), colours[0])


def nested_size(index: int, count: int) -> dict[str, Any]:
    """Smaller markers for the later of two or three series, so that none hides another where they coincide."""
    return {"markersize": (6.2, 3.2, 2.6)[index]} if count in (2, 3) else {}


def stroke(index: int, width: float = 1.0) -> dict[str, Any]:
    """Colour and dashes of the series with this index."""
    return {"color": _COLOURS[index % MOST_SERIES], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": width}


def tint(color: Any, strength: float) -> str:
    """The opaque colour that `color` would have on white with the opacity `strength`."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(color))
    return to_hex((red, green, blue))


def shade(ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, color: Any) -> None:
    """Shade an interval, below all lines. Its outline lies above all shades, so that none hides another."""
    ax.fill_between(x, low, high, facecolor=tint(color, 0.15), linewidth=0, zorder=0.8)
    ax.fill_between(x, low, high, facecolor="none", edgecolor=tint(color, 0.35), linewidth=0.3, zorder=0.9)


def text_label(text: str, width: int = 44, lines: int = 2) -> str:
    """A user's text as a label: wrapped, cut to so many lines, and never read as mathematics unless marked."""
    if isinstance(text, Math):
        return f"${text}$"
    drawable = "".join(sign if ord(sign) in _glyphs() else code_point(sign) for sign in one_line(text))
    for count in range(width, 1, -1):  # `width` counts ordinary letters, and these may be wide ones
        wrapped = textwrap.wrap(drawable, count)
        if len(wrapped) > lines:
            wrapped[lines - 1 :] = [wrapped[lines - 1][: count - 1] + "…"]
        if text_width("\n".join(wrapped)) <= 0.56 * width:
            break
    label = "\n".join(wrapped).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label  # legends drop labels that start with an underscore


def joined_label(pieces: Sequence[str], width: int = 44, lines: int = 2) -> str:
    """A label from pieces of text and of mathematics."""
    if not any(isinstance(piece, Math) for piece in pieces):
        # A line breaks after a comma if it can, and not inside "d = 1".
        return text_label("".join(pieces).replace(" = ", "␣=␣"), width, lines).replace("␣", " ")
    return "".join(piece.replace(piece.strip(), text_label(piece, width, 1), 1) for piece in pieces)


def text_width(text: str, escaped: bool = False) -> float:
    """The width of the longest line, in font sizes. In an `escaped` label, bare dollar signs mark mathematics."""
    font, ruler = font_manager.FontProperties(size=10), TextToPath()
    lines = [(line, escaped and cbook.is_math_text(line)) for line in text.split("\n")]
    return max(ruler.get_text_width_height_descent(line, font, is_math)[0] for line, is_math in lines) / 10


@functools.cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap())

"""Formulas as inline SVG, drawn by matplotlib's mathtext: no script, font or LaTeX is needed to read them."""

import numpy as np
from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath
from numpy.typing import ArrayLike

from convstudy.report.figures.style import house_style

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C", Path.CLOSEPOLY: "Z"}
_GRID = 4  # Outlines come 100 units to the em; whole numbers on a grid four times finer are short and smooth.
_EM = 100 * _GRID / 1.2


class Typesetter:
    """Sets the formulas of one page. They share their glyphs, which the page must hold once, after the last."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._glyphs: list[str] = []
        self._formulas: dict[str, Markup] = {}

    def formula(self, source: str) -> Markup:
        """An image that carries its source as a label, or the source itself if mathtext can't draw it."""
        if source not in self._formulas:
            self._formulas[source] = self._draw(source) or Markup("<code>{}</code>").format(source)
        return self._formulas[source]

    def glyphs(self) -> Markup:
        paths = "".join(f'<path id="glyph{number}" d="{outline}"/>' for number, outline in enumerate(self._glyphs))
        return Markup(f'<svg width="0" height="0" aria-hidden="true"><defs>{paths}</defs></svg>')

    def _draw(self, source: str) -> Markup | None:
        font = FontProperties(family="STIXGeneral", math_fontfamily="stix")
        try:
            with house_style():
                placed, outlines, rules = TextToPath().get_glyphs_mathtext(font, f"${source}$")
        except (ValueError, RecursionError):
            return None
        parts, corners = [], [np.zeros((1, 2))]
        for glyph, x, y, scale in placed:
            vertices, codes = outlines[glyph]
            if glyph not in self._numbers:
                self._numbers[glyph] = len(self._glyphs)
                self._glyphs.append(_outline(vertices, codes))
            matrix = f"{scale:.3g} 0 0 {scale:.3g} {x * _GRID:.0f} {-y * _GRID:.0f}"
            parts.append(f'<use href="#glyph{self._numbers[glyph]}" transform="matrix({matrix})"/>')
            corners.append(np.reshape(vertices, (-1, 2)) * scale + (x, y))
        for rule in rules:
            parts.append(f'<path d="{_outline(*rule)}"/>')
            corners.append(np.asarray(rule[0]))
        points = np.concatenate(corners) * (_GRID, -_GRID)
        (left, top), (width, height) = points.min(axis=0) - 20, np.ptp(points, axis=0) + 40
        # It may shrink by a third to fit a narrow screen; beyond that it scrolls.
        size = f"width:{width / _EM:.1f}em;min-width:{width / _EM / 1.5:.1f}em"
        return Markup('<svg role="img" aria-label="{}" viewBox="{}" style="{}" fill="currentColor">{}</svg>').format(
            source, f"{left:.0f} {top:.0f} {width:.0f} {height:.0f}", size, Markup("".join(parts))
        )


def _outline(vertices: ArrayLike, codes: ArrayLike) -> str:
    if not np.size(vertices):
        return ""
    path = Path(np.asarray(vertices) * (_GRID, -_GRID), codes)
    return "".join(
        _COMMANDS[code] + ("" if code == Path.CLOSEPOLY else " ".join(str(round(value)) for value in points))
        for points, code in path.iter_segments(simplify=False)
    )

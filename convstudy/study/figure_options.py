"""The keys that change the figures, and no number."""

from dataclasses import dataclass

from convstudy.refusal import InputError, integer, number

_LEAST_INCHES_PER_POINT = 0.4  # in a narrower figure, labels run off the edge


@dataclass(frozen=True)
class FigureOptions:
    """How figures are drawn. `Study` takes each of these as `figure_NAME`.

    Parameters
    ----------
    width : float
        In inches: at most 12, and at least 0.4 for each point of the font size. The height follows.
    font_size : float
        In points, from 5 to 24.
    dpi : int
        The dots per inch of the PNG files, from 50 to 600.
    """

    width: float = 3.4
    font_size: float = 7.5
    dpi: int = 200

    @property
    def _bytes(self) -> float:
        """For drawing the largest figure, beyond what one of the usual size takes."""
        return max(0.0, 20.0 * (self.width * self.dpi) ** 2 - 2e7)

    def __post_init__(self) -> None:
        vars(self).update(
            width=number("figure.width", self.width, above=0),
            font_size=number("figure.font_size", self.font_size, at_least=5, at_most=24),
            dpi=integer("figure.dpi", self.dpi, at_least=50, at_most=600),
        )
        least = round(_LEAST_INCHES_PER_POINT * self.font_size, 6)
        if not least <= self.width <= 12:
            raise InputError(
                f"figure.width is in inches, and must lie between {least:g} and 12 for text of "
                f"figure.font_size={self.font_size:g} to fit, got {self.width:g}. Change one of the two."
            )

"""The scales of axes: those on which the error's law is a straight line, and ranges that leave out spikes."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from convstudy.formulas.rounding import power_of_ten, significant
from convstudy.model.levels import GRID_KEYS
from convstudy.numerics.arrays import Floats
from convstudy.sampling.level_keys import KEYS

# Beyond these, an axis with its margins would leave the range of floats.
SMALLEST, LARGEST = 1e-250, 1e250


@dataclass(frozen=True)
class Abscissa:
    """The horizontal axis on which the logarithm of the error is a straight line."""

    label: str
    column: str = "abscissa"
    logarithmic: bool = False
    squared: bool = False
    ticks: tuple[float, ...] = ()

    def of(self, frame: pd.DataFrame) -> Floats:
        values = frame[self.column].to_numpy(float)
        return values**2 if self.squared else values

    def suits(self, ax: Axes) -> bool:
        """Whether the axes have had no other abscissa."""
        return all(line.get_gid() == self._mark for line in ax.lines if "abscissa" in str(line.get_gid()))

    @property
    def _mark(self) -> str:
        return f"abscissa {self.label} {self.logarithmic}"

    def apply(self, ax: Axes) -> None:
        """Give the axes this scale and its label."""
        ax.set_xlabel(self.label)
        ax.add_line(Line2D([], [], gid=self._mark))  # unlike an attribute, it goes when the axes are cleared
        if self.logarithmic:
            log_scale(ax, "x")
            if self.ticks:
                ax.set_xticks(self.ticks, [f"{tick:.0f}" for tick in self.ticks])
        else:
            linear_ticks(ax, whole=self.column == "level")


def abscissa(errors: pd.DataFrame, against: str, law: str) -> Abscissa:
    """Log–log for a power law, semilog for an exponential one, and against ρ² for a Gaussian one."""
    values = errors["abscissa"].to_numpy(float)
    if not np.isfinite(values).all() or (law == "power" and (values <= 0).any()):
        return Abscissa("level", column="level")
    if law == "gaussian":
        return Abscissa("ρ², with ρ the distance to the boundary", squared=True)
    if against in GRID_KEYS:  # cells and steps double, so the levels make better ticks than 10, 20 and 50
        ticks = np.unique(values)
        is_sparse = 1 < len(ticks) <= 6 and np.diff(np.log(ticks)).min() > np.log(ticks[-1] / ticks[0]) / 7
        return Abscissa(KEYS[against].axis, logarithmic=True, ticks=tuple(ticks) if is_sparse else ())
    shifted = against == "radius" and not np.array_equal(values, errors["radius"].to_numpy(float))
    return Abscissa("distance ρ to the boundary" if shifted else KEYS[against].axis, logarithmic=law == "power")


def linear_ticks(ax: Axes, *, whole: bool = False) -> None:
    """Round ticks on the horizontal axis, few enough for one column."""
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2))


def log_scale(ax: Axes, which: Literal["x", "y"] = "y") -> None:
    """Make an axis logarithmic, with plain labels: mathtext would triple the time to draw."""
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(_RoundTicks())
    axis.set_major_formatter(_LogLabels())
    axis.set_minor_locator(ticker.NullLocator())
    ax.grid(True, axis=which, linewidth=0.4)
    ax.set_axisbelow(True)


def loggable(values: ArrayLike) -> Floats:
    """The values, with NaN for those that a logarithmic axis can't show."""
    array = np.asarray(values, dtype=float)
    return np.where((array >= SMALLEST) & (array <= LARGEST), array, np.nan)


def say_if_empty(ax: Axes, values: ArrayLike, message: str) -> None:
    """Put `message` in place of a vertical scale that would have nothing on it."""
    if not np.isfinite(np.asarray(values, dtype=float)).any():
        ax.set_ylim(1, 10)
        ax.set_yticks([])
        ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center")


@dataclass(frozen=True)
class Window:
    """The range of values that is drawn, and a note that is empty unless some lie outside it."""

    low: float
    high: float
    note: str
    logarithmic: bool = False

    def clip(self, values: ArrayLike) -> Floats:
        return np.clip(np.asarray(values, dtype=float), self.low, self.high)

    def norm(self) -> Normalize:
        """The map from values to colours."""
        return (LogNorm if self.logarithmic else Normalize)(self.low, self.high)

    def add_colour_bar(self, image: Any, axes: list[Axes], label: str) -> None:
        ticks: dict[str, Any] = {"ticks": _RoundTicks(), "format": _LogLabels()} if self.logarithmic else {}
        axes[0].figure.colorbar(image, ax=axes, aspect=25, label=label, **ticks).minorticks_off()


def window(values: ArrayLike, kept: ArrayLike = ()) -> Window:
    """The range of the values, less any spikes.

    Take the interval that holds the middle 90% of the values and all that are `kept`. A spike lies more than one
    length of that interval outside it, and is cut at about half a length.
    """
    array = np.asarray(values, dtype=float).ravel()
    finite = array[np.abs(array) <= LARGEST]
    notes = [] if len(finite) == len(array) else ["some values overflow"]
    if not len(finite):
        return Window(0.0, 1.0, "all values overflow")
    low, high = float(finite.min()), float(finite.max())
    lower, first, third, upper = np.quantile(finite, [0.05, 0.25, 0.75, 0.95])
    ends = np.append(kept, [lower, upper])
    lower, upper = np.quantile(ends[np.abs(ends) <= LARGEST], [0, 1])
    span = upper - lower
    # Where the rest is flat anyway, the spike is all there is to see.
    if len(finite) >= 20 and third - first > 1e-3 * max(span, abs(third)):
        unit = 10.0 ** math.floor(math.log10(span) - 0.5)
        if high > upper + span:
            peak, high = high, math.ceil((upper + span / 2) / unit) * unit
            notes.append(f"clipped at {significant(high, 6, trim=True)}, peak {significant(peak)}")
        if low < lower - span:
            trough, low = low, math.floor((lower - span / 2) / unit) * unit
            notes.append(f"clipped at {significant(low, 6, trim=True)}, trough {significant(trough)}")
    if high - low <= 1e-12 * abs(high):
        margin = abs(high) / 10 or 1.0
        low, high = low - margin, high + margin
    return Window(low, high, "\n".join(notes))


def field_window(values: ArrayLike) -> Window:
    """As `window`, but logarithmic for a positive field that spans orders of magnitude.

    That is one whose range exceeds a factor of 100, and of which half would lie in the lowest tenth of a linear scale.
    Zeros, as on a wall, and values far below the rest get the lowest colour.
    """
    array, linear = np.asarray(values, dtype=float), window(values)
    finite = array[np.abs(array) <= LARGEST]
    positive = finite[finite >= SMALLEST]
    if len(positive) <= 0.75 * len(finite):
        return linear
    median, least, high = np.median(positive), float(finite.min()), float(finite.max())
    is_signed = least < -1e-9 * median  # by more than round-off
    low = max(float(positive.min()), 10.0 ** math.floor(math.log10(np.quantile(positive, 0.05)) - 1))
    if is_signed or high < 100 * low or median - linear.low > (linear.high - linear.low) / 10:
        return linear
    notes = [] if finite.size == array.size else ["some values overflow"]
    if least < low:
        notes.append(f"clipped at {significant(low, trim=True)}, trough {significant(least, trim=True)}")
    return Window(low, high, "\n".join(notes), logarithmic=True)


def path_window(paths: ArrayLike) -> Window:
    """For rows of values over time. Each path's ends are kept, since a step that it stays on is no spike."""
    return window(paths, kept=np.asarray(paths, dtype=float)[:, [0, -1]])


def spread(values: ArrayLike, most: int) -> list[Any]:
    """At most `most` of the distinct values, evenly spread from the first to the last."""
    distinct = np.unique(values)
    return list(distinct[np.linspace(0, len(distinct) - 1, min(most, len(distinct))).round().astype(int)])


class _RoundTicks(ticker.LogLocator):
    """Powers of ten, and where fewer than two are in view, round numbers between them."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        axis: Any = self.axis
        most = int(np.clip(axis.get_tick_space() + 1, 3, 7))
        for multiples in ((1,), (1, 3), (1, 2, 5)):
            locators = [ticker.LogLocator(subs=[multiple], numticks=most) for multiple in multiples]
            ticks = np.concatenate([locator.tick_values(low, high) for locator in locators])
            if len(in_view := np.sort(ticks[(low <= ticks) & (ticks <= high)])) >= 2:
                return in_view
        return [tick for tick in ticker.MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, high) if tick > 0]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Values that differ only by round-off get the range of a single value."""
        return (v0 / 2, v1 * 2) if 0 < v0 <= v1 < v0 * 1.001 else super().nonsingular(v0, v1)


class _LogLabels(ticker.Formatter):
    """Powers of ten throughout if any tick needs one, so that 0.01 never stands beside 10⁻³."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return significant(x, 6, trim=True)

    def format_ticks(self, values: list[float]) -> list[str]:
        if all(0.01 <= value < 1e5 for value in values):
            return [self(value) for value in values]
        parts = [f"{value:.5e}".split("e") for value in values]
        return [f"{float(digits):g}×{power_of_ten(int(power))}".removeprefix("1×") for digits, power in parts]

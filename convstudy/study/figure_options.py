"""The keys figure.* and table.columns, which change how a report looks and none of its numbers."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from convstudy.refusal import InputError, integer, number
from convstudy.sampling.level_keys import KEYS
from convstudy.storage.identity import dotted

_LEAST_INCHES_PER_POINT = 0.4  # in a narrower figure, labels run off the edge
_FAMILIES = ("serif", "sans-serif", "monospace")
ROLES = ("panels", "color", "marker")
FORMATS = ("pdf", "png", "eps", "svg")
_USUAL_FORMATS = FORMATS[:2]
TABLE_COLUMNS = (
    *("p", *KEYS, "estimator", "fit_levels", "rate", "theory_rate", "limit_rate", "sharp_rate", "exact_rate"),
    *("work_rate", "verdict", "law", "error", "exact", "total_error", "total_exact", "step_error", "in_fit"),
    *("mesh_error", "atoms", *(term for key in KEYS.values() for term in key.terms), "bound", "band_bound", "constant"),
    *("measure", "quantile", "quantity", "work", "order", "term"),
)

DRAWN_NEXT: Any = None
"""As `report`, from a command that prints the table first and then draws the report itself."""


@dataclass(frozen=True)
class FigureOptions:
    """How figures are drawn. `Study` takes and describes each of these as `figure_NAME`."""

    width: float = 3.4
    font_size: float = 7.5
    dpi: int = 200
    height: float | None = None
    font: str | None = None
    panels: str | None = None
    color: str | None = None
    marker: str | None = None
    formats: Sequence[str] | None = None

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "FigureOptions":
        return cls(**config.get("figure", {}))

    @property
    def keys(self) -> dict[str, Any]:
        """As a stored config holds them: those at `auto` are left out."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}

    @property
    def suffixes(self) -> Sequence[str]:
        """The formats in which each figure is written."""
        return self.formats or _USUAL_FORMATS

    def file_to_open(self, name: str) -> str:
        """The file of this figure that a command names: the PNG, if one is written."""
        return f"{name}.{'png' if 'png' in self.suffixes else self.suffixes[0]}"

    @property
    def drawing_bytes(self) -> float:
        """The memory that the largest figure takes beyond one of the default size: about 20 bytes for each pixel."""
        return max(0.0, 20.0 * self.width * max(self.width, self.height or 0) * self.dpi**2 - 2e7)

    def __post_init__(self) -> None:
        vars(self).update({each.name: None for each in fields(self)[3:] if getattr(self, each.name) == "auto"})
        vars(self).update(
            width=number("figure.width", self.width, above=0),
            font_size=number("figure.font_size", self.font_size, at_least=5, at_most=24),
            dpi=integer("figure.dpi", self.dpi, at_least=50, at_most=600),
            formats=_checked_formats(self.formats),
        )
        least = round(_LEAST_INCHES_PER_POINT * self.font_size, 6)
        if not least <= self.width <= 12:
            raise InputError(
                f"figure.width is in inches, and must lie between {least:g} and 12 for text of "
                f"figure.font_size={self.font_size:g} to fit, got {self.width:g}. Change one of the two."
            )
        if self.height is not None:
            vars(self)["height"] = number("figure.height, in inches,", self.height, at_least=1, at_most=16)
        for name in ("font", *ROLES):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"figure.{name} must be a name, got {value!r}.")

    def check_font(self) -> None:
        """Refuse a font that this machine lacks, which matplotlib would replace."""
        if self.font is None or self.font.lower() in _FAMILIES:
            return
        from matplotlib import font_manager

        installed = {name.lower(): name for name in font_manager.get_font_names()}
        if self.font.lower() not in installed:
            close = [installed[name] for name in difflib.get_close_matches(self.font.lower(), installed, n=2)]
            choices = ", ".join([*close, *_FAMILIES])
            raise InputError(f"figure.font={self.font} is not installed here. Choose one that is, such as {choices}.")

    def roles(self, swept: Iterable[str]) -> dict[str, str | None]:
        """Return the swept key that each given role stands for, or None for `none`. `alpha` names `noise.alpha`."""
        keys, found = list(dict.fromkeys([*swept, "p"])), dict[str, str | None]()
        for role in ROLES:
            if (given := getattr(self, role)) is None:
                continue
            named = [key for key in keys if key.lower() == given.lower()]
            named = named or [key for key in keys if key.lower().endswith(f".{given.lower()}")]
            if len(named) != 1 and given.lower() != "none":
                raise InputError(f"figure.{role} takes a swept key, here {', '.join(keys)}, or none, got {given}.")
            found[role] = named[0] if named else None
        return found


def _checked_formats(formats: Any) -> tuple[str, ...] | None:
    """Return the value of figure.formats in a fixed order, with None for the default."""
    if formats is None:
        return None
    given = [formats] if isinstance(formats, str) or not isinstance(formats, Iterable) else list(formats)
    names = [str(name).strip().lower().removeprefix(".") for name in given]
    if not names or not set(names) <= set(FORMATS):
        wrong = ", ".join(repr(own) for own, name in zip(given, names, strict=True) if name not in FORMATS)
        raise InputError(
            f"figure.formats takes any of {', '.join(FORMATS)}, got {wrong or 'an empty list'}. "
            "Give one of them, or a list such as [pdf,eps]."
        )
    chosen = tuple(name for name in FORMATS if name in names)
    return None if chosen == _USUAL_FORMATS else chosen


def checked_columns(columns: Any) -> tuple[str, ...] | None:
    """Return the value of table.columns, with None for `auto`."""
    names = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else list(columns)
    if columns is None or names == ["auto"]:
        return None
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"table.columns must list the names of columns, as in [p,rate,verdict], got {columns!r}.")
    return tuple(dict.fromkeys(map(str.strip, names)))


def columns_of(config: Mapping[str, Any]) -> tuple[str, ...] | None:
    return checked_columns(config.get("table", {}).get("columns"))


def check_look(config: Mapping[str, Any], swept: Collection[str] | None = None) -> None:
    """Refuse `figure` and `table` keys that a report cannot follow. `swept` holds a sweep's keys."""
    options = FigureOptions.of(config)
    options.check_font()
    if swept is not None:
        options.roles(swept)
    keys = [*dotted(config), *(swept or ())]
    for name in columns_of(config) or ():
        if name not in (known := [*TABLE_COLUMNS, *keys]):
            close = [key for key in keys if key.endswith(f".{name}")] or difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"It takes keys, and {', '.join(TABLE_COLUMNS)}."
            raise InputError(f"table.columns has {name}, which is no column of a table. {hint}")

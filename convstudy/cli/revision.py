"""The keys that can change after a run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from convstudy.study.result import Result

REVISABLE = ("fit.tolerance", "fit.levels", "figure.width", "figure.font_size", "figure.dpi")


def revised(result: "Result", keys: Mapping[str, Any]) -> "Result":
    """Return the result with those of the keys that are given."""
    tolerance, levels, width, font_size, dpi = map(keys.get, REVISABLE)
    return result.refit(tolerance, levels).restyle(width, font_size, dpi) if keys else result

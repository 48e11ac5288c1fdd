"""The keys that change a fit, and not the paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from convstudy.model.refusal import InputError, integer, number


@dataclass(frozen=True)
class FitOptions:
    """The verdict's relative tolerance, and the numbers of the levels to fit, or None to let the data choose."""

    tolerance: float
    levels: tuple[int, ...] | None

    @classmethod
    def checked(cls, tolerance: Any, levels: Any, count: int) -> "FitOptions":
        tolerance = number("fit.tolerance", tolerance, above=0, below=1)
        if levels is None or (isinstance(levels, str) and levels == "auto"):
            return cls(tolerance, None)
        key = "Each of fit.levels, a level's number from the coarsest on,"
        numbers = sorted(
            {integer(key, value, at_least=1, at_most=count) for value in np.ravel(np.array(levels, dtype=object))}
        )
        if len(numbers) < 2:
            raise InputError(f"fit.levels needs at least two levels for a slope, got {numbers}. Try [1,2], or auto.")
        return cls(tolerance, tuple(numbers))

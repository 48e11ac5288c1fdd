"""Least-squares slopes, taken the same way for measured errors, exact ones and the bound."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from convstudy.model.arrays import Floats


def slope(coordinates: Floats, errors: Floats) -> Floats:
    """The rate in error ≈ C·e^(−rate·coordinate), along the last axis. It is not finite if an error is 0."""
    centred = coordinates - coordinates.mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return -(np.log(errors) * centred).sum(axis=-1) / (centred**2).sum()


def bound_slope(coordinates: Floats, terms: Sequence[Mapping[str, float]]) -> float:
    """The smallest slope among the bound's terms. Their sum falls faster than it does in the limit.

    A term that reaches 0 falls faster than any rate and is passed over. NaN if no term is left, or one is unknown.
    """
    columns = np.array([list(row.values()) for row in terms]).T
    if len(coordinates) < 2 or np.isnan(columns).any():
        return math.nan
    return min((float(slope(coordinates, column)) for column in columns if (column > 0).all()), default=math.nan)

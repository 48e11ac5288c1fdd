"""Least-squares slopes, taken the same way for measured errors, exact ones and the bound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats

_NEGLIGIBLE = 0.2  # a term with a smaller share of the bound, on geometric average, does not shape its slope


def slope(coordinates: Floats, errors: Floats) -> Floats:
    """The rate in error ≈ C·e^(−rate·coordinate), along the last axis. It is not finite if an error is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return log_slope(coordinates, np.log(errors))


def log_slope(coordinates: Floats, logarithms: Floats) -> Floats:
    """The same from the errors' logarithms."""
    centred = coordinates - coordinates.mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return -(logarithms * centred).sum(axis=-1) / (centred**2).sum()


@dataclass(frozen=True)
class BoundSlopes:
    """The slope of the bound's `slowest` term, which leads in the limit, and that of the `whole` bound.

    `rate` is the first, unless that term is negligible at these levels.
    """

    rate: float = math.nan
    slowest: float = math.nan
    whole: float = math.nan


def bound_slopes(coordinates: Floats, terms: Sequence[Mapping[str, float]]) -> BoundSlopes:
    """A term that reaches 0 falls faster than any rate and is passed over. NaN if none is left, or one is unknown."""
    columns = np.array([list(row.values()) for row in terms]).T
    if len(coordinates) < 2 or np.isnan(columns).any() or not (lasting := columns[(columns > 0).all(axis=1)]).size:
        return BoundSlopes()
    slopes, total = slope(coordinates, lasting), columns.sum(axis=0)
    slowest, whole = float(slopes.min()), float(slope(coordinates, total))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.exp(np.log(lasting[slopes.argmin()] / total).mean())
    return BoundSlopes(whole if share < _NEGLIGIBLE else slowest, slowest, whole)

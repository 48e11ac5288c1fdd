"""The package's array types, and functions that convert values to them."""

import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from convstudy.refusal import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def floats(values: ArrayLike) -> Floats:
    """The values in the one layout that compiled code accepts, copied only if they are not in it."""
    array = np.asarray(values, np.float64, "C")
    return array if array.flags.writeable else array.copy()


def ints(values: ArrayLike) -> Ints:
    """Like `floats`, for indices."""
    array = np.asarray(values, np.int64, "C")
    return array if array.flags.writeable else array.copy()


def as_places(x: ArrayLike | None, dim: int, t: ArrayLike = 0.0) -> Floats:
    """Places in the shape (n, d). Without space there is an empty row for each of the times t."""
    if dim:
        return np.asarray(x, dtype=float).reshape(-1, dim)
    return np.empty((len(np.asarray(x)) if np.ndim(x) == 2 and np.size(t) == 1 else np.size(t), 0))  # type: ignore[arg-type]


def real_array(name: str, values: ArrayLike) -> Floats:
    """A copy of a user's values as floats. Whatever NumPy would turn into numbers that they do not mean is refused."""
    try:
        if _is_masked(values):
            raise InputError(f"{name} has masked values. Leave them out, or fill them in.")
        given = np.asarray(values)
        items = given.ravel() if given.dtype.hasobject else ()
        if given.dtype.kind in "mM" or any(isinstance(item, _DATES) for item in items):
            raise InputError(
                f"{name} holds dates or durations. Give numbers in a unit of your choice, as by "
                "(t - t.min()) / numpy.timedelta64(1, 'D')."
            )
        if given.dtype.kind == "c":
            raise TypeError("they are complex")
        return np.array(given, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


def _is_masked(values: object) -> bool:
    if isinstance(values, list | tuple):
        return any(_is_masked(item) for item in values if not isinstance(item, float))
    return isinstance(values, np.ma.MaskedArray) and bool(np.ma.is_masked(values))

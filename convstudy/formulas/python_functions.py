"""Calling a user's Python function on arrays, whether it was written for arrays or for single numbers."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError


def as_given(places: Floats) -> Floats:
    """Arrange places (n, d) as users' functions take them: (n,) in one dimension, else with the axis first."""
    return places[:, 0] if places.shape[1] == 1 else places.T


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with so many arguments. Without space, a user's function may leave out the places."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return getattr(function, "nin", None) == count
    return True


def call_on_arrays(function: Callable[..., Any], key: str, *arguments: Floats) -> Floats:
    """Return the function's n values; every argument has the points on its last axis."""
    count = arguments[0].shape[-1]
    with np.errstate(all="ignore"):
        if count > 2 and (values := _at_once(function, key, arguments)) is not None:
            return values
        return np.array([_at_point(function, key, point) for point in zip(*(a.T for a in arguments), strict=True)])


def _at_once(function: Callable[..., Any], key: str, arguments: tuple[Floats, ...]) -> Floats | None:
    count = arguments[0].shape[-1]
    try:
        values = np.asarray(function(*(argument.copy() for argument in arguments)))
    except Exception:  # whatever the cause, the calls point by point either work or name it
        return None
    if values.shape != (count,) or values.dtype.kind not in "fiub":
        return None
    # A function for single points may run on arrays and yet mix them, as np.linalg.norm(x) does.
    checked = [0, count // 2, count - 1, int(np.argmax(np.abs(values.astype(float))))]
    try:
        singly = [_at_point(function, key, tuple(a.T[k] for a in arguments)) for k in checked]
    except InputError:
        return values.astype(float)  # it works on arrays only
    return values.astype(float) if np.allclose(values[checked], singly, rtol=1e-9, atol=0, equal_nan=True) else None


def _at_point(function: Callable[..., Any], key: str, point: tuple[Any, ...]) -> float:
    try:
        return _real(function(*point))
    except OverflowError:
        return np.inf
    except Exception as error:
        if isinstance(error, ZeroDivisionError) or str(error).startswith(("math domain", "expected a")):
            return np.nan
        try:
            return _real(function(*(np.array(part)[..., None] for part in point)))
        except Exception:
            shown = ", ".join(str(part) for part in point)
            raise InputError(
                f"{key} must be a function that returns one real number, but at ({shown}) it gave "
                f"{type(error).__name__}: {error}. Check its arguments and its result."
            ) from error


def _real(value: Any) -> float:
    return float(value if isinstance(value, float) else np.asarray(value).item())

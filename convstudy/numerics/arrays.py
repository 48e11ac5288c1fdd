"""The array types used throughout."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def floats(values: ArrayLike) -> Floats:
    """The values in the one layout that compiled code accepts, copied only if they are not in it."""
    return np.require(values, np.float64, ["C", "W", "E"])


def ints(values: ArrayLike) -> Ints:
    """Like `floats`, for indices."""
    return np.require(values, np.int64, ["C", "W", "E"])

"""A run checks itself against what theory knows: exact errors, and rigorous bounds."""

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.arrays import Bools
from convstudy.study.norms import Norms

SELF_CHECK = "self-check"
# Far outside is this many half-widths from the estimate, about five standard errors, ...
_HALF_WIDTHS = 2.5
# ... and this share of the value, since a formula for the whole space stands in on a wide domain.
_SLACK = 0.01


@np.errstate(invalid="ignore")
def contradicted(norms: Norms, least: ArrayLike, most: ArrayLike) -> Bools:
    """Where estimates (levels, points) lie far below `least` or above `most`, and at the levels next to those.

    Neighbours share their paths, so what one has missed the other may have missed too.
    """
    highest = norms.value + _HALF_WIDTHS * (norms.high - norms.value)
    lowest = norms.value - _HALF_WIDTHS * (norms.value - norms.low)
    off = (highest < np.multiply(least, 1 - _SLACK)) | (lowest > np.multiply(most, 1 + _SLACK))
    off &= np.isin(norms.flag, ["", "zero", "heavy tail"])
    padded = np.pad(off, ((1, 1), (0, 0)))
    return off | ((padded[:-2] | padded[2:]) & (norms.flag == ""))

"""Searches for the maximum of |f| on a space–time region: a scan, and then local searches with shrinking steps.

A user's function may have steps, poles or undefined values, which SciPy's optimisers do not tell apart from a maximum.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats

Field = Callable[[Floats, Floats], Floats]
"""A function of times (n,) and places (n, d)."""


@dataclass(frozen=True)
class Peak:
    """The largest |f| found, and where. It is infinite where f is undefined, and still `rising` at a pole."""

    size: float
    t: float
    x: Floats
    rising: bool

    @property
    def finite(self) -> bool:
        return self.size < math.inf and not self.rising

    def where(self) -> str:
        place = ", ".join(f"{round(a, 6) + 0.0:.4g}" for a in self.x)
        return f"t = {self.t:.4g}{place and f', x = {place}'}"


def find_peak(
    function: Field, t: Floats, x: Floats, searches: Iterable[Floats], within: Callable[..., tuple[Floats, Floats]]
) -> Peak:
    """Start at the best of the points (t, x); of equally good ones, at the first.

    Each search is an array (m, 1 + d) of steps from the best point so far. `within` keeps the points in the region.
    """
    sizes = []
    for steps in (*searches, None):
        values = np.nan_to_num(np.abs(function(t, x)), nan=math.inf, posinf=math.inf)
        best = int(values.argmax())
        sizes.append(float(values[best]))
        if steps is None or math.isinf(sizes[-1]):
            break
        steps = np.pad(steps, ((1, 0), (0, 0)))
        t, x = within(t[best] + steps[:, 0], x[best] + steps[:, 1:])
    # At a pole the maximum still grew by 5% in the last eight searches. Or else a lucky step came so close that no
    # later one gained, and then it stands far above the other values of the last search.
    lower = min(sizes[-9], max(sizes[0], np.sort(values)[-8])) if len(sizes) > 9 else math.inf
    return Peak(sizes[-1], float(t[best]), x[best], bool(sizes[-1] > 1.05 * lower))

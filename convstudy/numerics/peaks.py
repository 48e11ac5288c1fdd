"""The largest size of a user's function on a space–time region, by a scan and ever closer looks."""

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
    function: Field, t: Floats, x: Floats, looks: Iterable[Floats], within: Callable[..., tuple[Floats, Floats]]
) -> Peak:
    """Start at the best of the points (t, x), the first of equals.

    Each look (m, 1 + d) holds steps from the best point so far, which `within` keeps in the region.
    """
    sizes = []
    for steps in (*looks, None):
        values = np.nan_to_num(np.abs(function(t, x)), nan=math.inf, posinf=math.inf)
        best = int(values.argmax())
        sizes.append(float(values[best]))
        if steps is None or math.isinf(sizes[-1]):
            break
        steps = np.pad(steps, ((1, 0), (0, 0)))
        t, x = within(t[best] + steps[:, 0], x[best] + steps[:, 1:])
    # A lucky step may come so close to a pole that no later one gains. It then stands far above the last look's rest.
    lower = min(sizes[-9], max(sizes[0], np.sort(values)[-8])) if len(sizes) > 9 else math.inf
    return Peak(sizes[-1], float(t[best]), x[best], bool(sizes[-1] > 1.05 * lower))

"""The sizes and the time of a path if a jump multiplies the whole field. docs/solver.md describes that solver.

The solver adapts to each path, so the time is that of a typical one. The constants are fitted to measured times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from convstudy.model.correlation import Correlation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats

if TYPE_CHECKING:
    from convstudy.sampling.approximation import Approximation

_LEAST_POINTS = 16  # across a box
_FILTER_POINTS = 8  # about the reach of the steps' filter
_MARGIN_DIGITS = 10


def reach_of(correlation: Correlation, digits: float) -> float:
    """About the distance at which φ has fallen by e^(−digits)."""
    variances, weights = correlation.mixture(correlation.length**2)
    return math.sqrt(2 * (variances * (digits + np.log(weights))).max())


class StepGrid:
    """The midpoints of an even grid on which a mesh's terms act. Each of the lattice's `cells` is `split` on each axis.

    The cells reach to `radius` from the `centre`. On all of space a `margin` of further points holds the profiles.
    """

    def __init__(self, approximation: "Approximation", level: Level, mesh: float) -> None:
        equation, region = approximation.equation, approximation.region(level)
        assert equation.correlation is not None
        self.mesh, self.cell = mesh, equation.kernel.lattice_for(mesh).width
        self.cells = 2 * math.ceil(region.radius / self.cell - 1e-9)
        self.centre, self.radius = region.domain.centre, self.cells * self.cell / 2
        self.split = max(2, math.ceil(_LEAST_POINTS / self.cells)) if region.domain.fixed else 2
        self.spacing = self.cell / self.split
        of_profile = math.ceil(reach_of(equation.correlation, _MARGIN_DIGITS) / self.spacing)
        self.margin = 0 if region.domain.fixed else max(_FILTER_POINTS, of_profile)
        self.points = self.cells * self.split + 2 * self.margin

    @property
    def axis(self) -> Floats:
        return self.centre + (np.arange(self.points) + (1 - self.points) / 2) * self.spacing

    @property
    def cell_centres(self) -> Floats:
        return self.centre + (np.arange(self.cells) + (1 - self.cells) / 2) * self.cell


@dataclass(frozen=True, eq=False)
class FieldCosts:
    approximation: "Approximation"
    level: Level
    tolerance: float = 1e-10

    def seconds(self, jumps: Sequence[float], times: int = 1, places: int = 1) -> float:
        return 5e-4 + max(jumps) * (2e-4 if self.approximation.equation.dim == 1 else 3e-3)

    @cached_property
    def grid_values(self) -> float:
        return 4 * self.approximation.nodes(self.level)

    def bytes(self, events: float, columns: int) -> float:
        return 1e8 + 5e3 * events

"""The sizes and the time of a path if a jump multiplies the whole field. docs/solver.md describes that solver.

The solver adapts to each path, so the time is that of a typical one. The constants are fitted to measured times.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from convstudy.model.correlation import Correlation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats

if TYPE_CHECKING:
    from convstudy.sampling.approximation import Approximation

MOST_RINGS, MOST_NODES = {1: 2**15, 2: 800}, {1: 3000, 2: 300}
"""By dimension, the most waves on an axis and the most nodes in a panel that a jump can get."""
USUAL_SECONDS = {1: 0.15, 2: 0.5}
"""By dimension, the most time for a path of a default study, which has 200 paths or more."""
_SECONDS = {
    "path": 5e-4,
    "jump": 6e-5,
    "step": 8e-5,
    "reading": 6e-5,
    "wall": 2.5e-5,
    "call of Y0": 4e-5,
    "wave": 2.5e-9,  # at one place
    "product": 1e-10,  # a term of a matrix product
    "value": 5e-9,  # of σ, of a Gaussian, or of a mode in all other loops
}
_SHORT_GAPS, _INSERTED = 1.5, 3
_JUMP_BYTES, _COLUMN_BYTES, _EVENT_BYTES = 1.5e8, {1: 2e6, 2: 5e7}, 5e3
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
    """For the columns on the mesh of `level`. A path has so many `jumps`, and is read at so many `times`."""

    approximation: "Approximation"
    level: Level
    jumps: float
    times: int = 1
    tolerance: float = 1e-10

    def seconds(self, jumps_in_columns: float, columns: int = 1, places: int = 1) -> float:
        """`jumps_in_columns` counts each jump once for every column that has it."""
        dim, rings = self._dim, min(self.rings, MOST_RINGS[self._dim])
        of_place = _SECONDS["wave"] * dim * rings + _SECONDS["product"] * columns * rings**dim
        of_reading = _SECONDS["reading"] + places * (of_place + self._free_seconds(1) - self._free_seconds(0))
        of_jumps = self._jump_seconds(self.jumps, jumps_in_columns)
        return _SECONDS["path"] + of_jumps + self.times * of_reading + self._steps * self._step_seconds(columns)

    def inserted_seconds(self, columns: int) -> float:
        """Importance sampling adds a few large jumps, which follow each other as closely as a thousand others do."""
        crowded = replace(self, jumps=max(self.jumps, 1000.0))
        return crowded._jump_seconds(_INSERTED, _INSERTED * columns)  # noqa: SLF001

    def _jump_seconds(self, jumps: float, jumps_in_columns: float) -> float:
        dim, rings, nodes = self._dim, min(self.rings, MOST_RINGS[self._dim]), self._nodes
        waves = 2 * dim * rings * nodes
        products = 4 * rings * nodes * (rings + nodes if dim > 1 else 1)
        of_jump = _SECONDS["jump"] + _SECONDS["wave"] * waves + self._free_seconds(2 * nodes**dim) + self._of_walls
        of_column = _SECONDS["product"] * products + _SECONDS["value"] * (2 * nodes**dim + rings**dim)
        return jumps * of_jump + jumps_in_columns * of_column

    @property
    def grid_values(self) -> float:
        """The values that the steps of one column compute."""
        return self._steps * self._grid.points**self._dim if self._grid else 0.0

    def bytes(self, columns: int) -> float:
        points = self._grid.points if self._grid else 0
        of_grid = 40.0 * points**2 + 100.0 * columns * points**self._dim
        return _JUMP_BYTES + _COLUMN_BYTES[self._dim] * columns + _EVENT_BYTES * self._events + of_grid

    @property
    def _dim(self) -> int:
        return self.approximation.equation.dim

    @property
    def _correlation(self) -> Correlation:
        return cast(Correlation, self.approximation.equation.correlation)

    @cached_property
    def _grid(self) -> StepGrid | None:
        return None if self.level.mesh is None else StepGrid(self.approximation, self.level, self.level.mesh)

    @property
    def _width(self) -> float:
        return 2 * self.approximation.region(self.level).radius

    @property
    def _duration(self) -> float:
        return self.approximation.equation.horizon - self.level.start_time

    @property
    def _steps(self) -> float:
        per_mesh = self.approximation.drift_on_lattice + self.approximation.has_white_noise
        return per_mesh * self._duration / self._grid.mesh if self._grid else 0.0

    @property
    def _events(self) -> float:
        return self.jumps + self._steps + self.times

    @property
    def _digits(self) -> float:
        """Those of a typical jump, which is smaller than the mean."""
        return max(4.0, -math.log(self.tolerance) - 2)

    @cached_property
    def _frequency(self) -> float:
        """The highest that q leaves, and that outlives the time to the next event. Short times dominate the cost."""
        k = np.geomspace(1, 1e8, 200) / self._correlation.length
        of_profile = k[np.count_nonzero(self._correlation.multiplier(k[:-1] ** 2) > math.exp(-0.7 * self._digits))]
        spread = self.approximation.equation.kernel.spread_after(self._duration / self._events)
        return min(float(of_profile), _SHORT_GAPS * math.sqrt(self._digits) / spread)

    @cached_property
    def _reach(self) -> float:
        """Of a panel of nodes."""
        reach = reach_of(self._correlation, self._digits)
        return min(reach, 0.8 * self._width) if self.approximation.domain.fixed else reach

    @cached_property
    def rings(self) -> float:
        """The waves on an axis that a typical jump needs."""
        width, for_far_field = self._width, 0.0
        if not self.approximation.domain.fixed:
            margin = 2 * self._grid.margin * self._grid.spacing if self._grid else 0.0
            width, for_far_field = width + max(1.4 * self._reach, margin), 2 * self._digits
        return 4 + for_far_field + width * self._frequency / math.pi

    @cached_property
    def _nodes(self) -> float:
        """On an axis. More are needed to reach into the singularity that Matérn's profile has, unless d = 1, s = 2."""
        order = self._correlation.smoothness
        graded = 0.0 if self._dim == 1 and order % 2 == 0 else 7 / order
        return min(2 * self._digits * (0.8 + graded) + 0.5 * self._frequency * self._reach, 2 * MOST_NODES[self._dim])

    @property
    def _of_walls(self) -> float:
        """Near a wall each jump needs its own weights, from every Gaussian of the mixture."""
        if not self.approximation.domain.fixed or 4 * self._reach < self._width:
            return 0.0
        gaussians = 1 if math.isinf(self._correlation.smoothness) else 3 * self._digits
        return self._dim * (_SECONDS["wall"] + _SECONDS["value"] * gaussians * self._nodes)

    def _free_seconds(self, places: float) -> float:
        equation = self.approximation.equation
        if equation.free_constant is not None:
            return 0.0
        features = equation.free_field.features if equation.free_field else 0
        return _SECONDS["call of Y0"] + places * (equation.free_function.seconds + _SECONDS["wave"] * features)

    def _step_seconds(self, columns: int) -> float:
        if self._grid is None:
            return 0.0
        points, dim = float(self._grid.points), self._dim
        of_column = 4 * dim * _SECONDS["product"] * points ** (dim + 1) + 4 * _SECONDS["value"] * points**dim
        return _SECONDS["step"] + self._free_seconds(points**dim) + columns * of_column


def is_affordable(approximation: "Approximation", level: Level) -> bool:
    """Whether a level's jumps are few enough for a study's default reference."""
    jumps = approximation.atoms(level)
    costs = FieldCosts(approximation, replace(level, mesh=None), jumps)
    return math.isfinite(jumps) and costs.seconds(1.6 * jumps) <= USUAL_SECONDS[approximation.equation.dim]

"""The wave kernel on an interval: 1/(2c) for each image of the source whose front has passed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import factor_latex, number_latex
from convstudy.model.box_flows import BoxWaveFlow
from convstudy.model.kernels.box import UNIT, BoxKernel, FoldedLinks
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.kernels.polar import powered
from convstudy.model.kernels.wave import WaveKernel
from convstudy.model.space_time import FreeTerm, HeatFlow, Source
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import InputError

_MOST_CROSSINGS = 1e5


@WaveKernel.register
@dataclass(frozen=True)
class BoxWaveKernel(BoxKernel):
    """What `WaveKernel` returns if it is given a boundary. That class describes the fields."""

    name: ClassVar[str] = "wave"
    _unbounded_kind, _most_dim = WaveKernel, 1
    _least_side = 5  # as on the line, a cell is then 0.8 of a step's way where the keys are round numbers
    relative_cost = 1.0

    dim: int = 1
    speed: float = 1.0
    boundary: str = "none"
    extent: Sequence[float] = UNIT

    @property
    def nonnegative(self) -> bool:
        return self._conserves

    def links(self, p: float) -> LinkLaw:
        shape = BoxWaveKernel(1, self.speed, self.wall_conditions.conserving.name, self.extent)
        return FoldedLinks.of(self, self.unbounded.links(p), shape)

    def latex(self) -> str:
        cone = rf"\mathbf{{1}}\{{|@| \leq {factor_latex(self.speed)}(t-s)\}}"
        return rf"\frac{{1}}{{{number_latex(2 * self.speed)}}}{self._images_latex(cone)}"

    def flow_of(self, initial: Source) -> FreeTerm:
        return BoxWaveFlow(HeatFlow(initial, 1, 1.0, 0.0), self.speed, self.wall_conditions, self.own_space)

    def compiled_row(self) -> Any:
        return self.weighted_row(1.0, 0.0, 0.0)

    def weighted_row(self, factor: float, power: float, decay: float) -> Any:
        """For factor·G. A cone's power has the cone's own law in time, so the other two are 0."""
        from convstudy.model.kernels import box_rows

        return box_rows.wave(self.own_space, self.wall_conditions, self.speed, factor / (2 * self.speed))

    def between(self, lag: Floats, x: Floats, y: Floats, offset: Floats) -> Floats:
        box, image, way = self.own_space, self.wall_conditions.image, self.speed * lag
        period = box.width * (1 + abs(image))

        def passed(distance: Floats) -> Floats:
            return np.floor((way - distance) / period) + np.floor((way + distance) / period) + 1

        by_wall = np.minimum((x - box.low) + (y - box.low), (box.high - x) + (box.high - y))
        return (passed(np.abs(offset[:, 0])) + image * passed(by_wall[:, 0])) / (2 * self.speed)

    def _over_box(self, p: float, x: Floats, first: float, last: float, signed: bool) -> Estimate:
        """G is constant between the two fronts, and ∫G^p is linear in the lag until they meet a wall or each other."""
        box, speed = self.own_space, self.speed
        if math.isinf(last):
            return exact(math.inf)
        if (crossings := speed * last / box.width) > _MOST_CROSSINGS:
            raise InputError(
                f"A wave may cross the box at most {_MOST_CROSSINGS:,.0f} times, got {crossings:.3g}. "
                "Lower horizon or kernel.speed, or widen kernel.extent."
            )
        within = np.array([0.0, x[0] - box.low, box.width / 2, box.high - x[0]])
        meetings = (box.width * np.arange(math.floor(crossings) + 1)[:, None] + within) / speed
        ends = np.unique(np.clip([first, last, *meetings.ravel()], first, last))
        lag = ends[:-1] + np.diff(ends) / 2
        # As offsets from x, which keep their digits at short lags.
        fronts = self.wall_conditions.fold_pairs(np.full((len(lag), 2), x[0]), np.outer(speed * lag, [-1, 1]), box)[2]
        walls = [x[0] - box.high, x[0] - box.low] if self.wall_conditions.image else [-box.width / 2, box.width / 2]
        edges = np.sort(np.column_stack([fronts, np.tile(walls, (len(lag), 1))]))
        values = self.seen_from(0.0, x, lag.repeat(3), (edges[:, :-1] + np.diff(edges) / 2).reshape(-1, 1))
        return exact((powered(values, p, signed) * (np.diff(edges) * np.diff(ends)[:, None]).ravel()).sum())

"""How a study reads its paths: at the observed points, over a span of space, or through a quantity f."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from convstudy.coupling.forecast import Forecast
from convstudy.coupling.observation import Observation
from convstudy.coupling.shared_atoms import Coupled, Mirror
from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.streams import Stream, uniforms
from convstudy.solver.problem import Links
from convstudy.storage.batches import Batch
from convstudy.theory.bounds import Bounds
from convstudy.theory.exact import ExactErrors, ExactOverSpace
from convstudy.theory.expectations import ExactWeakErrors
from convstudy.theory.grid_orders import Orders
from convstudy.theory.scatter import spread_uniforms
from convstudy.theory.tails import Tails
from convstudy.theory.weak import WeakBounds

Pair = tuple[Level, Level]
"""A coarse level and a finer one."""

LIGHT_TAIL = 2.7
"""A mean has infinite variance from a tail index of 2 down, and is far from normal a little above that."""
NODES = 32
"""The places of its own at which each path is read for an integral over space."""


@dataclass(frozen=True, eq=False)
class Drawn:
    """Some paths before they are solved. `known` has their weights, and all else that is kept of the drawing."""

    paths: Ints
    atoms: MarkedAtoms
    links: Links | None
    places: Floats | None
    known: Batch


@dataclass(frozen=True, eq=False)
class Probe:
    """Y and its differences at the observed points, for their p-th moments."""

    approximation: Approximation
    observation: Observation

    of_mean: ClassVar[bool] = True
    """Whether a mean is taken, which rare paths may carry. Only then are atoms planted, and limits foreseen."""

    def powers(self, ps: list[float]) -> list[float]:
        """For each admissible p, the power of a difference that a path's contribution is like."""
        return ps

    @property
    def prefers_planting(self) -> bool:
        """Whether planting pays even where that power has a light tail."""
        return False

    @property
    def any_jump(self) -> bool:
        """Whether the jumps that all levels have are planted too."""
        return False

    def foreseen(self, forecast: Forecast) -> Forecast:
        """As much of the forecast for that power as applies."""
        return forecast

    def bounds(self, p: float, places: Floats, reference: Level) -> Bounds:
        return Bounds(self.approximation, p, places, reference, self.approximation.equation.noise.is_stable)

    def orders(self, p: float, of_cells: float) -> Orders:
        """What is expected of a grid method of this order in h."""
        return Orders.of_norm(self.approximation, of_cells, p)

    def exact(self, reference: Level) -> ExactErrors | None:
        """What gives exact errors and rigorous bounds."""
        return ExactErrors(self.approximation)

    @property
    def mirrors(self) -> list[Mirror]:
        return []

    @property
    def span(self) -> Span | None:
        return None

    def read(self, place: Floats) -> Observation:
        """The points at which a path is solved. `place` stands for those that differ from path to path."""
        return self.observation

    def places(self, seed: int, paths: Ints) -> Floats | None:
        """Those, (P, k, d)."""
        return None

    @property
    def outputs(self) -> Observation:
        """The points that have an error. One that stands for many has no coordinates."""
        return self.observation

    def values(self, coupling: Coupled, drawn: Drawn, columns: Sequence[Level]) -> Batch:
        """What is kept of some paths. The coupling solves these columns, and then the mirrors."""
        solved = coupling.solve(drawn.atoms, drawn.paths, drawn.links, drawn.places)
        return {"reference": solved.reference, "difference": solved.differences, "uncertainty": solved.uncertainty}

    def _everywhere(self, times: Floats) -> Observation:
        return Observation(times, np.full((1, self.approximation.equation.dim), np.nan))


class TypicalProbe(Probe):
    """The same for what a typical path shows."""

    of_mean = False

    def powers(self, ps: list[float]) -> list[float]:
        return [min(1.0, self.approximation.equation.noise.moment_limit / 2)]

    def bounds(self, p: float, places: Floats, reference: Level) -> Bounds:
        return Bounds(self.approximation, p, places, reference, by_scaling=True)

    def orders(self, p: float, of_cells: float) -> Orders:
        return Orders.of_quantile(self.approximation, of_cells)

    def exact(self, reference: Level) -> None:
        return None


class SpaceProbe(Probe):
    """The same at nodes that each path shifts at random, so that their mean is unbiased however narrow the spikes."""

    @cached_property
    def span(self) -> Span:
        return Span.around(self.observation.places)

    def exact(self, reference: Level) -> ExactErrors:
        return ExactOverSpace(self.approximation, self.span)

    def read(self, place: Floats) -> Observation:
        return Observation(self.observation.times, np.tile(place, (NODES, 1)))

    def places(self, seed: int, paths: Ints) -> Floats:
        axes = len(self.span.axes)
        nodes = np.column_stack([np.arange(NODES) / NODES, spread_uniforms(NODES, axes - 1)])
        return self.span.at((uniforms(seed, Stream.PLACES, paths, axes)[:, None] + nodes) % 1)

    @property
    def outputs(self) -> Observation:
        return self._everywhere(self.observation.times)


@dataclass(frozen=True, eq=False)
class QuantityProbe(Probe):
    """For each of the `pairs`, the correction f(Y_fine) − f(Y_coarse), with the quantities' outputs side by side.

    Where the noise allows, the fine level is averaged with its mirror. That cancels the first order and keeps the mean.
    """

    tails: Sequence[Tails]
    pairs: Sequence[Pair]

    @cached_property
    def quantities(self) -> list[Quantity]:
        return [each.checked() for each in self.tails]

    @cached_property
    def widths(self) -> list[int]:
        """How many outputs each quantity has: one at each observed point, or one in all."""
        return [quantity(self.tails[0].starts[None]).shape[1] for quantity in self.quantities]

    @property
    def growth(self) -> float:
        return max(each.growth for each in self.tails)

    def powers(self, ps: list[float]) -> list[float]:
        """A mirrored correction is like D², and another like D, until f's own growth takes over."""
        equation = self.approximation.equation
        most = 1 + 0.75 * ((equation.kernel.critical_p or 2.0) - 1)
        order = min(2.0 if self.mirrors else 1.0, most, 0.9 * equation.noise.moment_limit)
        growth = min(self.growth, 4.0)
        return [growth if growth > order or (growth and not self.pairs) else order]

    @property
    def prefers_planting(self) -> bool:
        return bool(self.pairs) or self.tails[0].index <= LIGHT_TAIL * self.growth

    @property
    def any_jump(self) -> bool:
        return any(each.lacks_variance for each in self.tails)

    def foreseen(self, forecast: Forecast) -> Forecast:
        """However large Y gets, a bounded f does not."""
        if self.growth:
            return replace(forecast, infinite_variance=forecast.infinite_variance and self.any_jump)
        return replace(forecast, needed=[0.0] * len(forecast.needed), infinite_variance=False)

    def bounds(self, p: float, places: Floats, reference: Level) -> Bounds:
        return WeakBounds(self.approximation, p, places, reference, by_scaling=True)

    def orders(self, p: float, of_cells: float) -> Orders:
        return Orders.of_mean(self.approximation, self.growth)

    def exact(self, reference: Level) -> ExactErrors:
        return ExactWeakErrors(self.approximation, self.quantities[0], reference)

    @cached_property
    def mirrors(self) -> list[Mirror]:
        return list(dict.fromkeys(mirror for pair in self.pairs for mirror in self._mirrored(*pair) if mirror))

    def _mirrored(self, coarse: Level, fine: Level) -> tuple[Mirror | None, Mirror | None]:
        approximation, equation = self.approximation, self.approximation.equation
        if coarse.on_grid:
            return None, None
        if equation.small_jumps == "gaussian":
            return Mirror(coarse, coarse), Mirror(fine, coarse)
        grows, reversible = not coarse.same_region(fine), approximation.jumps.reversal_chances(np.ones(1)) is not None
        of_jumps = reversible and (grows or approximation.value(coarse) != approximation.value(fine))
        of_white_noise = approximation.has_white_noise and (grows or coarse.mesh != fine.mesh)
        return None, Mirror(fine, coarse) if of_jumps or of_white_noise else None

    @cached_property
    def outputs(self) -> Observation:
        is_pointwise = self.widths[0] == len(self.observation)
        return self.observation if is_pointwise else self._everywhere(self.observation.times.max(keepdims=True))

    def evaluate(self, y: Floats, checked: bool = True) -> Floats:
        """The outputs for values (P, L, m)."""
        rows = y.reshape(-1, y.shape[2])
        values = [quantity.checked(rows) if checked else quantity(rows) for quantity in self.quantities]
        return np.hstack(values).reshape(*y.shape[:2], -1)

    @np.errstate(all="ignore")
    def corrections(self, values: Floats, columns: Sequence[Level], sign: float = -1.0) -> Floats:
        """From the outputs of all that was solved, (P, pairs, outputs). With `sign` = 1 the two sides are added."""
        solved = [*columns, *self.mirrors]

        def side(level: Level, mirror: Mirror | None) -> Floats:
            own = values[:, solved.index(level)]
            return own / 2 + values[:, solved.index(mirror)] / 2 if mirror else own

        sides = [[*map(side, pair, self._mirrored(*pair))] for pair in self.pairs]
        return np.stack([fine + sign * coarse for coarse, fine in sides], axis=1)

    @np.errstate(all="ignore")
    def values(self, coupling: Coupled, drawn: Drawn, columns: Sequence[Level]) -> Batch:
        solved, others = coupling.values(drawn.atoms, drawn.paths, drawn.links), slice(1, len(columns))
        values = self.evaluate(solved.y)
        noise = np.nan_to_num(np.abs(self.evaluate(solved.y + solved.uncertainty, checked=False) - values))
        noise += 4e-16 * np.abs(values)
        # A study of a function of all points observes that one number.
        y, doubt = (solved.y, solved.uncertainty) if self.outputs is self.observation else (values, noise)
        return {
            "reference": y[:, 0],
            "difference": y[:, :1] - y[:, others],
            "uncertainty": doubt[:, :1] + doubt[:, others],
            "correction": self.corrections(values, columns),
            "noise": self.corrections(noise, columns, 1.0),
        }

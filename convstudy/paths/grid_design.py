"""The design of levels that are solved on grids.

A grid's error comes from the rare jumps within a few cells and steps of an observed point. So importance sampling
inserts atoms there, and the forecast allows for how rare they are.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from convstudy.levels.grid_sequence import GridSequence
from convstudy.levels.sequence import LevelSequence
from convstudy.model.levels import GRID_KEYS, Level
from convstudy.numerics.arrays import Floats
from convstudy.paths.design import Design
from convstudy.paths.forecast import Forecast
from convstudy.paths.importance.grid_proposal import GridProposal
from convstudy.paths.probes import LIGHT_TAIL, Probe, QuantileProbe, WeakProbe
from convstudy.solver.methods.base import GridMethod
from convstudy.theory.grid_model import GridErrorModel
from convstudy.theory.grid_orders import Orders
from convstudy.theory.grid_smoothed_orders import SmoothedOrders
from convstudy.theory.kernel_quadrature import kronecker_points

# The share of inserted atoms that are put near an observed point. An unbounded σ needs more of them elsewhere.
_FOCUSED, _FOCUSED_UNBOUNDED = 0.85, 0.6
_NEIGHBOURS = 48  # each further inserted atom lies back by at most the time in which a path has so many atoms
_PLACES = 1000  # that stand for an integral over space in the model of the error
# A smoothed jump's error does not peak at short lags: it stays a cell wide. So the lags are log-uniform down to a
# smaller share of the finest level's time scale, and the offsets are so many times wider than the kernel's spread.
_FOR_PROFILES = 128, 3
_DEEPEST = 0.25  # a lower exponent would put most lags where the kernel's own law has them anyway
NO_FINITE_ORDER = "The error from the cells falls faster than any power of h, so it has no finite order."


@dataclass(frozen=True, eq=False)
class GridDesign(Design):
    sequence: GridSequence

    @property
    def grid_method(self) -> GridMethod:
        assert self.problem.grid_method is not None
        return self.problem.grid_method

    @property
    def of_jumps(self) -> LevelSequence:
        return self.sequence.of_jumps

    def orders(self, p: float) -> Orders:
        """The expected orders, or those of a method of the first order if its own is unknown."""
        return orders_of(self.probe, self.grid_method, self.sequence, p)

    @property
    def error_model(self) -> GridErrorModel | None:
        """The model of the error, if cells and steps are refined together on the same jumps, and one place counts.

        For correlated noise the orders have a model of their own, which serves all methods.
        """
        sequence, span, points = self.sequence, self.probe.span, self.probe.outputs
        together = all(map(sequence.refines, GRID_KEYS)) and not sequence.varies(self.approximation.scheme.key)
        is_known = self.grid_method.expected_order is not None and self.equation.correlation is None
        if not (is_known and together) or self.between_nodes or len(points) > 1:
            return None
        # The model's quadrature takes the first columns for its own places.
        places = span.at(kronecker_points(_PLACES, 3 + len(span.axes))[:, 3:]) if span else points.x
        model = GridErrorModel(self.approximation, self.grid_method, float(points.t[0]), places)
        return model if model.t > 0 and all(map(model.serves, sequence.columns)) else None

    @cached_property
    def modelled_errors(self) -> dict[float, list[float]]:
        """For each p that the model serves, each level's error against the next finer one. It knows no weak error."""
        probe, sequence = self.probe, self.sequence
        if isinstance(probe, WeakProbe) or (model := self.error_model) is None:
            return {}
        pairs = list(zip(sequence.levels, sequence.next_finer, strict=True))
        if isinstance(probe, QuantileProbe):
            # Without white noise, a typical path's last jump has long been smoothed out, and feedback leads the error.
            is_known = self.equation.sigma.constant is not None or self.approximation.has_white_noise
            return {p: [model.quantile(probe.share, *pair) for pair in pairs] for p in self.ps if is_known}
        return {p: [model.norm(p, *pair) ** min(p, 1) for pair in pairs] for p in self.ps}

    # Importance sampling

    @cached_property
    def _wants_insertion(self) -> bool:
        return self.probe.of_mean and self.asked_estimator != "plain"

    @property
    def _any_jump(self) -> bool:
        return True

    @property
    def _focus(self) -> GridProposal:
        equation, kernel, reference = self.equation, self.equation.kernel, self.sequence.reference
        region, law = self.approximation.region(reference), kernel.links(max(self.powers))
        scale = min(
            map(self._resolved, (level for level in self.sequence.next_finer + self.sequence.levels if level.on_grid))
        )
        shorter, wider = _FOR_PROFILES if equation.correlation else (16, 1)
        scale = min(scale, equation.horizon) / shorter
        width = wider * kernel.spread_after(scale) if equation.dim else 1.0
        power = self._spread_power(width)
        exponent = 1.0 if self.sequence.why_inexact else min(1.0, max(getattr(law, "exponent", 1.0), _DEEPEST))
        continuing = 0.0 if equation.sigma.constant is not None else 0.15 if equation.sigma.bounded else 0.45
        reach = equation.horizon * min(1.0, _NEIGHBOURS / max(self.approximation.atoms(reference), 1.0))
        share = _FOCUSED if equation.sigma.bounded else _FOCUSED_UNBOUNDED
        return GridProposal(
            region, kernel.is_periodic, scale, exponent, width, round(power, 9), continuing, reach, share
        )

    def _spread_power(self, width: float) -> float:
        """The power of the lag with which the kernel's spread grows, where it has this width."""
        crossing = self.equation.kernel.crossing_time
        return math.log(2) / math.log(crossing(2 * width) / crossing(width))

    def _resolved(self, level: Level) -> float:
        """The shortest time that a level resolves."""
        equation, width = self.equation, 2 * self.approximation.domain.radius_of(level)
        of_cell = equation.kernel.crossing_time(width / level.cells) if level.cells else 0.0
        return max(equation.horizon / level["steps"], of_cell)

    @cached_property
    def forecasts(self) -> list[Forecast]:
        if not self.probe.of_mean:
            return []
        could_insert = self.estimator == "plain" and self._obstacle is None
        return [
            self.probe.foreseen(self._on_grids(each.forecast(self.proposal, could_insert), each.silent))
            for each in self.forecasters
        ]

    def _on_grids(self, forecast: Forecast, silent: bool) -> Forecast:
        """Adapt a forecast to grids, whose error needs Y's own rare sequences of jumps, with two points in one cell."""
        needed = [paths * max(paths / 100, 1.0) for paths in forecast.needed]
        if self.proposal is not None or silent:
            return replace(forecast, needed=needed)
        sparsity = [
            [max(value, self._rarity(level, forecast.p)) for value in row]
            for level, row in zip(self.sequence.levels, forecast.sparsity, strict=True)
        ]
        heavy = self.tail_index(forecast.p) < 2 - 1e-9 and not self.sequence.why_inexact
        return replace(
            forecast, needed=needed, sparsity=sparsity, infinite_variance=forecast.infinite_variance or heavy
        )

    def _rarity(self, level: Level, p: float) -> float:
        """The relative variance of plain Monte Carlo that comes from jumps too recent for the level to resolve."""
        equation, lag = self.equation, min(self._resolved(level), self.equation.horizon)
        region, spread = self.approximation.region(level), equation.kernel.spread_after(lag)
        volume = lag * min(1.0, 2 * spread / region.radius) ** equation.dim / equation.horizon
        if equation.correlation:
            white, atoms = Orders.of_norm(self.approximation, 1.0, p), max(self.approximation.atoms(level), 1e-100)
            at_nodes = _reads_nodes(self.probe, self.sequence)
            near, pairs = SmoothedOrders.of(white, self.grid_method, at_nodes).rare_shares(level)
            return near**2 / (atoms * volume) + 2 * (pairs / atoms) ** 2 * level["steps"]
        if not self.tail_index(p) <= 2 * LIGHT_TAIL:
            return 0.0
        # These jumps' share of the moment: ∫∫G^p grows like lag^near, and older ones add the p-th power of the spread.
        near = getattr(equation.kernel.links(p), "exponent", 1.0)
        share = min(1.0, (lag / equation.horizon) ** (near - p * self._spread_power(spread)))
        return share**2 / max(self.approximation.atoms(level) * volume, 1e-300)

    # Notes

    @property
    def _level_notes(self) -> list[str]:
        sequence, notes = self.sequence, []
        if sequence.why_inexact:
            notes.append(
                f"The levels are measured against finer levels of the same method, since {sequence.why_inexact}. "
                "That cannot show whether the method tends to the solution."
            )
        if self.between_nodes:
            notes.append(
                "An observed place lies between nodes, at a distance from the nearest that changes from level to "
                "level, and the error wavers with it. For a steady rate observe at a node, or use measure=space."
            )
        if self.problem.has_own_method and self.grid_method.stated_rate(self.ps[0]) is None:
            notes.append("The method states no expected_rate, so its rate gets no verdict.")
        return notes + self._high_order_notes

    @property
    def _high_order_notes(self) -> list[str]:
        """Smooth noise can give the cells a higher order than these levels are able to show."""
        first, last = self.sequence.levels[0], self.sequence.levels[-1]
        if self.equation.correlation is None or self.problem.has_own_method or first.cells == last.cells:
            return []
        power = math.log(last["steps"] / first["steps"], last["cells"] / first["cells"])
        of_cells, of_steps = map(self.orders(self.ps[0]).rate, ("cells", "steps"))
        if not power:
            return [f"{NO_FINITE_ORDER} A fitted rate holds only for these levels."] if of_cells == math.inf else []
        if self.sequence.law.against != "cells" or of_cells <= power * of_steps + 0.01:
            return []
        order = f"The error from the cells has the order {of_cells:.3g}." if of_cells < math.inf else NO_FINITE_ORDER
        return [
            f"{order} The steps shrink like h^{power:.3g} and have the order {of_steps:.3g}, so the rate tends to "
            f"{power * of_steps:.3g}, which is theirs. To see the cells' error alone, give a few coarse "
            "levels.cells, and one large number as levels.steps."
        ]

    @property
    def between_nodes(self) -> bool:
        """Whether an observed place's distance to its nearest node, in cell widths, changes from level to level."""
        if self.probe.span is not None or not self.equation.dim or self.grid_method.expected_order == math.inf:
            return False
        gaps = _gaps(self.probe, self.sequence)
        return any(abs(gap - gaps[0]).max() > 1e-6 for gap in gaps)


def orders_of(probe: Probe, method: GridMethod, sequence: GridSequence, p: float) -> Orders:
    """The orders that a method is expected to show on these levels."""
    orders = probe.orders(p, method.expected_order or 1.0)
    if probe.approximation.equation.correlation is None:
        return orders
    return SmoothedOrders.of(orders, method, _reads_nodes(probe, sequence))


def _reads_nodes(probe: Probe, sequence: GridSequence) -> bool:
    return probe.span is None and all(gap.max() < 1e-6 for gap in _gaps(probe, sequence))


def _gaps(probe: Probe, sequence: GridSequence) -> list[Floats]:
    """At each level, the observed places' distances to their nearest nodes, in cell widths."""
    domain = probe.approximation.domain
    shares = (probe.observation.places - domain.centre) / (2 * domain.radius_of(sequence.reference)) + 0.5
    return [abs((shares * level["cells"] + 0.5) % 1 - 0.5) for level in sequence.levels]

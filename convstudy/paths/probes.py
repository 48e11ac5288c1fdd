"""Probes: for each error measure, the values to compute on a path, and the theory that predicts the error.

Each measure in `analysis/measures.py` makes its own probe. The probe needs the equation and runs with the paths,
while the measure turns the stored values into errors. D is the difference in Y between two levels on one path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.paths.forecast import Forecast, Forecaster
from convstudy.paths.high_forecast import HighMomentForecaster
from convstudy.run.coupling import Antithetic, Coupled
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.streams import Stream, uniforms
from convstudy.solver.problem import Links
from convstudy.storage.batches import Batch
from convstudy.theory.bounds import Bounds, KunitaBounds
from convstudy.theory.error_model import ErrorModel, QuantileModel
from convstudy.theory.exact import ExactErrors, ExactOverSpace
from convstudy.theory.exact_weak import ExactWeakErrors
from convstudy.theory.grid_orders import Orders
from convstudy.theory.kernel_quadrature import kronecker_points
from convstudy.theory.tails import Tails
from convstudy.theory.weak import WeakBounds, WeakErrorModel

LIGHT_TAIL = 2.7
"""The tail index above which plain Monte Carlo is trusted. Below it, sample means are far from normal."""
NODES = 32
"""The number of quadrature nodes per path for an integral over space."""
_INSERTED_VARIANCE = 6.0  # the relative variance that importance sampling leaves: one path in so many serves a level
_PEAKED = 10.0  # without it, the few jumps at the kernel's peak count about this much more than their number says
_OF_SQUARE = 8.0  # the relative variance of f″·D², in which f″ varies too
# The factors in the variance of a correction that is of a lower order in D than its mean, for an event and a smooth f.
_OF_EVENT, _OF_SMOOTH = 1.2, 2.0
_LINEAR = 0.99  # the growth from which f counts as a polynomial, which has no scale of its own
_LEAST_WEAK_ERROR = 1e-13  # a smaller change in f(Y) is lost in round-off


@dataclass(frozen=True, eq=False)
class DrawnPaths:
    """The random input of a batch of paths. `known` has the arrays to store that need no solving, such as weights."""

    paths: Ints
    atoms: MarkedAtoms
    links: Links | None
    places: Floats | None
    known: Batch


@dataclass(frozen=True, eq=False)
class Probe:
    """For measure=point: Y at the reference and its differences from the other levels, at the observed points."""

    approximation: Approximation
    observation: Observation

    of_mean: ClassVar[bool] = True
    """Whether the error is a mean, which rare paths may dominate. Only a mean needs importance sampling."""

    def powers(self, ps: list[float]) -> list[float]:
        """For each p, the q for which a path's contribution behaves like |D|^q. Importance sampling is tuned to it."""
        return ps

    @property
    def prefers_inserted_atoms(self) -> bool:
        """Whether importance sampling pays even if |D|^q has a light tail."""
        return False

    @property
    def any_jump(self) -> bool:
        """Whether importance sampling also inserts jumps that all levels share, not only those in which they differ."""
        return False

    @property
    def is_bounded(self) -> bool:
        """Whether a path's contribution is bounded, so that no rare sequence of jumps can carry its mean."""
        return False

    def forecaster(self, q: float) -> type[Forecaster]:
        """What predicts the paths that E|D|^q needs."""
        return HighMomentForecaster if q > 2 else Forecaster

    def foreseen(self, forecast: Forecast) -> Forecast:
        """Adapt the forecast of how many paths E|D|^q needs to this error measure."""
        return forecast

    def bounds(self, p: float, places: Floats, reference: Level) -> Bounds:
        """The theorems' bounds, Kunita's above p = 2, or those from scaling where neither applies."""
        if self.approximation.equation.noise.is_stable:
            return Bounds(self.approximation, p, places, reference, by_scaling=True)
        return (KunitaBounds if p > 2 else Bounds)(self.approximation, p, places, reference)

    def orders(self, p: float, of_cells: float) -> Orders:
        """The rates expected of a grid method whose order in h is `of_cells`."""
        return Orders.of_norm(self.approximation, of_cells, p)

    def exact(self, reference: Level) -> ExactErrors | None:
        """Exact errors and rigorous bounds, as far as they are known."""
        return ExactErrors(self.approximation)

    def additive(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> ErrorModel:
        """Approximate errors for σ = 1, from which the total error is extrapolated."""
        return ErrorModel(bounds, levels, t, x)

    def relative_variance(self, model: ErrorModel, coarse: Level, fine: Level, can_insert: bool) -> float:
        """Roughly, the paths times the variance of the logarithm of the measured error between two values of ε or N.

        It is one over the number of jumps that matter, plus a normal variable's part if they do not add up.
        """
        of_rarity = 1 / max(model.jumps_between(coarse, fine), 1e-100)
        of_spread = 0.1 if self.approximation.one_signed else 0.8
        return of_spread + (min(of_rarity, _INSERTED_VARIANCE) if can_insert else _PEAKED * of_rarity)

    def bend(self, model: ErrorModel, coarse: Level, fine: Level) -> float:
        """By how much the logarithm of the error over that of the `model` may change over a step, for σ = 1."""
        return 0.0

    @property
    def antithetics(self) -> list[Antithetic]:
        """The antithetic paths that are solved besides the levels."""
        return []

    @property
    def span(self) -> Span | None:
        """The part of space that the error is integrated over."""
        return None

    def read(self, place: Floats) -> Observation:
        """The points at which a path is solved, with `place` standing in for random places."""
        return self.observation

    def places(self, seed: int, paths: Ints) -> Floats | None:
        """The random places of these paths, (paths, places, d), if they have any."""
        return None

    @property
    def outputs(self) -> Observation:
        """The points at which an error is reported. A value that covers all places has NaN as its coordinates."""
        return self.observation

    def values(self, coupling: Coupled, drawn: DrawnPaths, columns: Sequence[Level]) -> Batch:
        """Solve some paths at the levels `columns`, and return the arrays to store."""
        solved = coupling.solve(drawn.atoms, drawn.paths, drawn.links, drawn.places)
        return {"reference": solved.reference, "difference": solved.differences, "uncertainty": solved.uncertainty}

    def recorded(self, columns: Sequence[Level]) -> dict[str, Any]:
        """The entries that the study's record needs for the arrays of `values` to be interpreted."""
        return {} if self.span is None else {"span": str(self.span), "volume": self.span.volume}

    def _everywhere(self, times: Floats) -> Observation:
        return Observation(times, np.full((1, self.approximation.equation.dim), np.nan))


@dataclass(frozen=True, eq=False)
class QuantileProbe(Probe):
    """For measure=quantile: the values of `Probe`, with theory for the error's quantile of order `share`."""

    share: float

    of_mean = False

    def powers(self, ps: list[float]) -> list[float]:
        return [min(1.0, self.approximation.equation.noise.moment_limit / 2)]

    def bounds(self, p: float, places: Floats, reference: Level) -> Bounds:
        return Bounds(self.approximation, p, places, reference, by_scaling=True)

    def orders(self, p: float, of_cells: float) -> Orders:
        return Orders.of_quantile(self.approximation, of_cells)

    def exact(self, reference: Level) -> None:
        return None

    def additive(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> ErrorModel:
        return QuantileModel(bounds, levels, t, x, self.share)

    def relative_variance(self, model: ErrorModel, coarse: Level, fine: Level, can_insert: bool) -> float:
        """About twice a norm's for the median, and more in the tails, where fewer paths decide a quantile."""
        odds = max(self.share, 1 - self.share) / min(self.share, 1 - self.share)
        return 2 * math.sqrt(odds) * super().relative_variance(model, coarse, fine, can_insert)


class SpaceProbe(Probe):
    """For measure=space: Y at randomly shifted quadrature nodes, which makes the integral over space unbiased."""

    @cached_property
    def span(self) -> Span:
        return Span.around(self.observation.places)

    def exact(self, reference: Level) -> ExactErrors:
        return ExactOverSpace(self.approximation, self.span)

    def read(self, place: Floats) -> Observation:
        return Observation(self.observation.times, np.tile(place, (NODES, 1)))

    def places(self, seed: int, paths: Ints) -> Floats:
        axes = len(self.span.axes)
        nodes = np.column_stack([np.arange(NODES) / NODES, kronecker_points(NODES, axes - 1)])
        return self.span.at((uniforms(seed, Stream.PLACES, paths, axes)[:, None] + nodes) % 1)

    @property
    def outputs(self) -> Observation:
        return self._everywhere(self.observation.times)


@dataclass(frozen=True, eq=False)
class WeakProbe(Probe):
    """For measure=weak and for estimates: the correction f(Y_fine) − f(Y_coarse) for each (coarse, fine) of `pairs`.

    There is one quantity f for each of `tails`. Where the noise is symmetric enough, f(Y_fine) is averaged with its
    antithetic path, in which the noise absent from the coarse level changes sign. That keeps the mean, and cancels the
    first-order term f′·D.
    """

    tails: Sequence[Tails]
    pairs: Sequence[tuple[Level, Level]]

    @cached_property
    def quantities(self) -> list[Quantity]:
        return [each.checked() for each in self.tails]

    @cached_property
    def widths(self) -> list[int]:
        """How many outputs each quantity has: one at each observed point, or one in all."""
        return [quantity(self.tails[0].starts[None]).shape[1] for quantity in self.quantities]

    @property
    def growth(self) -> float:
        """The g for which the fastest-growing f is like |y|^g."""
        return max(each.growth for each in self.tails)

    def powers(self, ps: list[float]) -> list[float]:
        """q is 2 for an antithetic correction and else 1, capped to keep E|D|^q finite. A faster f raises it."""
        equation = self.approximation.equation
        most = 1 + 0.75 * ((equation.kernel.critical_p or 2.0) - 1)
        order = min(2.0 if self.antithetics else 1.0, most, 0.9 * equation.noise.moment_limit)
        growth = min(self.growth, 4.0)
        return [growth if growth > order or (growth and not self.pairs) else order]

    @property
    def prefers_inserted_atoms(self) -> bool:
        return bool(self.pairs) or min(self.tails[0].index, self._index_without_profile) <= LIGHT_TAIL * self.growth

    @property
    def any_jump(self) -> bool:
        return any(each.lacks_variance for each in self.tails) or self._index_without_profile <= 2 * self.growth

    @property
    def _index_without_profile(self) -> float:
        """A correlation cuts off G's peak, but possibly so high up that rare jumps still carry the mean."""
        equation = self.approximation.equation
        return (equation.kernel.uncorrelated.critical_p or math.inf) if equation.correlation else math.inf

    @property
    def is_bounded(self) -> bool:
        return not self.growth

    def forecaster(self, q: float) -> type[Forecaster]:
        """Here a high q stands for the growth of f, and is not a power of D."""
        return Forecaster

    def foreseen(self, forecast: Forecast) -> Forecast:
        """Adapt the forecast to f. A bounded f has a finite variance, and rare large Y do not dominate its mean."""
        if self.growth:
            return replace(forecast, infinite_variance=forecast.infinite_variance and self.any_jump)
        return replace(forecast, needed=[0.0] * len(forecast.needed), infinite_variance=False)

    def bounds(self, p: float, places: Floats, reference: Level) -> Bounds:
        return WeakBounds(self.approximation, p, places, reference, by_scaling=True)

    def orders(self, p: float, of_cells: float) -> Orders:
        return Orders.of_mean(self.approximation, self.growth)

    def exact(self, reference: Level) -> ExactErrors:
        return ExactWeakErrors(self.approximation, self.quantities[0], reference)

    def additive(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> ErrorModel:
        return WeakErrorModel(bounds, levels, t, x)

    def relative_variance(self, model: ErrorModel, coarse: Level, fine: Level, can_insert: bool) -> float:
        """A correction's variance over its squared mean, which grows at finer levels unless both have one order in D.

        The correction is about f′·D, or f″·D² with an antithetic path. If f has a discontinuity, it is about 1 with a
        probability of about E|D|.
        """
        assert isinstance(model, WeakErrorModel)
        mean, (first, second) = math.exp(min(model.log_norm(coarse, fine), 0.0)), model.moves(coarse, fine)
        # An unbounded f changes by about unit^growth over the unit. A bounded one magnifies Y's round-off by 1/unit.
        size = model.unit ** min(self.growth, 2.0) if self.growth >= _LINEAR else min(model.unit, 1.0)
        if not mean * size > _LEAST_WEAK_ERROR:
            return math.inf
        least = super().relative_variance(model, coarse, fine, can_insert)
        if self._is_discontinuous:
            return least + _OF_EVENT * first / mean**2
        if self.antithetics:
            return least + _OF_SQUARE * min(1.0, second / mean) + _OF_SMOOTH * (second / mean) ** 2
        return least + _OF_SMOOTH * max(0.0, (first / mean) ** 2 - 1)

    @cached_property
    def _is_discontinuous(self) -> bool:
        tails = self.tails[0]
        return bool(tails.two_values or tails.leaps(tails.starts, 1 + np.abs(tails.starts), either_way=True).any())

    def bend(self, model: ErrorModel, coarse: Level, fine: Level) -> float:
        """f's derivatives change as the missing jumps move Y, and a lattice misses some of what stands in for them."""
        assert isinstance(model, WeakErrorModel)
        log_size = model.log_norm(coarse, fine)
        of_quantity = 0.0 if self.growth >= _LINEAR else math.exp(min(log_size, 100))
        return of_quantity + float(np.exp(np.minimum(model.log_of_stand_in(coarse, fine) - log_size, 100)))

    def recorded(self, columns: Sequence[Level]) -> dict[str, Any]:
        return {"pairs": [[*map(columns.index, pair)] for pair in self.pairs]}

    @cached_property
    def antithetics(self) -> list[Antithetic]:
        return list(dict.fromkeys(path for pair in self.pairs for path in self._antithetic(*pair) if path))

    def _antithetic(self, coarse: Level, fine: Level) -> tuple[Antithetic | None, Antithetic | None]:
        """The antithetic paths of the coarse and the fine level, or None for a level that has none."""
        approximation = self.approximation
        if coarse.on_grid:
            return None, None
        if approximation.equation.small_jumps == "gaussian":
            return Antithetic(coarse, coarse), Antithetic(fine, coarse)
        grows, reversible = not coarse.same_region(fine), approximation.jumps.reversal_chances(np.ones(1)) is not None
        of_jumps = reversible and (grows or approximation.value(coarse) != approximation.value(fine))
        of_white_noise = approximation.has_white_noise and (grows or coarse.mesh != fine.mesh)
        return None, Antithetic(fine, coarse) if of_jumps or of_white_noise else None

    @cached_property
    def outputs(self) -> Observation:
        is_pointwise = self.widths[0] == len(self.observation)
        return self.observation if is_pointwise else self._everywhere(self.observation.times.max(keepdims=True))

    def evaluate(self, y: Floats, checked: bool = True) -> Floats:
        """Apply the quantities to y, (paths, levels, points). Their outputs lie side by side on the last axis."""
        rows = y.reshape(-1, y.shape[2])
        values = [quantity.checked(rows) if checked else quantity(rows) for quantity in self.quantities]
        return np.hstack(values).reshape(*y.shape[:2], -1)

    @np.errstate(all="ignore")
    def corrections(self, values: Floats, columns: Sequence[Level], sign: float = -1.0) -> Floats:
        """fine + sign·coarse for each pair, from the outputs `values` of the `columns` and the antithetic paths."""
        solved = [*columns, *self.antithetics]

        def side(level: Level, antithetic: Antithetic | None) -> Floats:
            own = values[:, solved.index(level)]
            return own / 2 + values[:, solved.index(antithetic)] / 2 if antithetic else own

        sides = [[*map(side, pair, self._antithetic(*pair))] for pair in self.pairs]
        return np.stack([fine + sign * coarse for coarse, fine in sides], axis=1)

    @np.errstate(all="ignore")
    def values(self, coupling: Coupled, drawn: DrawnPaths, columns: Sequence[Level]) -> Batch:
        solved, others = coupling.values(drawn.atoms, drawn.paths, drawn.links), slice(1, len(columns))
        values = self.evaluate(solved.y)
        noise = np.nan_to_num(np.abs(self.evaluate(solved.y + solved.uncertainty, checked=False) - values))
        noise += 4e-16 * np.abs(values)
        # If f is a function of all points, its value is stored in place of Y.
        y, doubt = (solved.y, solved.uncertainty) if self.outputs is self.observation else (values, noise)
        return {
            "reference": y[:, 0],
            "difference": y[:, :1] - y[:, others],
            "uncertainty": doubt[:, :1] + doubt[:, others],
            "correction": self.corrections(values, columns),
            "noise": self.corrections(noise, columns, 1.0),
        }

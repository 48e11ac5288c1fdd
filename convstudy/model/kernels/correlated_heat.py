"""The response K = G∗φ of the heat equation to one jump with a profile φ, on all of space and on a box.

An equation with a correlation holds one of these as its kernel. For a constant σ it is an equation like any other.
φ is a mixture of Gaussians, so K at a lag is a mixture of the heat kernel at longer lags, by the `delays`.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from convstudy.model.correlation import Correlation
from convstudy.model.kernels.base import Formula, IsotropicKernel, Kernel, LatticeStep
from convstudy.model.kernels.box import BoxKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.kernels.mixtures import Delays, plain_mixture, short_mixture
from convstudy.model.kernels.response_integrals import RadialProfile, box_slices, over_lags, row_values
from convstudy.model.kernels.response_links import ResponseLinks
from convstudy.model.space_time import FreeTerm, Source
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import Inadmissible

_SHORTEST, _LONGEST = 1e-26, 1e20  # of length²/diffusivity, for which the tables of delays reach far enough
_MANY_VALUES = 2**12
_LEAST_SPREAD = 1e-7  # of the heat kernel, over the size of a place, for which rounding the place leaves nine digits
_MOST_KEPT = 2**23  # values that the places of a grid share
_PER_HEAT_VALUE = {1: 1.5, 2: 1.0}  # the heat kernel, which is the unit of cost, is quicker in one dimension
_USUAL_LAGS = (np.arange(512) + 0.5) / 512  # over which `relative_cost` is averaged


@dataclass(frozen=True)
class _Correlated(Kernel):
    """`spread_after` and `crossing_time` remain those of G, since they set the steps of grids and lattices."""

    name: ClassVar[str] = "heat"
    decay_key = "damping"
    nonnegative = is_regular = has_stable_limit = delay_cancels = True
    least_p = 0.0
    fast_solver_name = "response"

    heat: Any
    correlation: Correlation

    def __post_init__(self) -> None:
        if self.dim > 2:
            raise Inadmissible(f"A correlation serves dim=1 and dim=2, got dim={self.dim}. Lower dim.")
        if not _SHORTEST <= self.blurring_time <= _LONGEST:
            raise Inadmissible(
                f"correlation.length²/kernel.diffusivity must lie between {_SHORTEST:g} and {_LONGEST:g}, got "
                f"{self.blurring_time:.3g}. Change the units, or use correlation=none for so short a length."
            )

    @property
    def uncorrelated(self) -> Kernel:
        return self.heat

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.heat.dim

    @property
    def diffusivity(self) -> float:
        return self.heat.diffusivity

    @property
    def damping(self) -> float:
        return self.heat.damping

    @property
    def boundary(self) -> str:
        return self.heat.boundary

    @property
    def extent(self) -> Sequence[float]:
        return self.heat.extent

    @property
    def blurring_time(self) -> float:
        """length²/diffusivity. At much shorter lags K is like φ, and at much longer ones like G."""
        return self.correlation.length**2 / self.diffusivity

    @property
    def critical_p(self) -> float:
        """Near the jump it is like r^(s − d), where r² is the lag plus the squared distance; for s = d, like log r."""
        excess = self.dim - self.correlation.smoothness
        return (self.dim + 2) / excess if excess > 0 else math.inf

    @property
    def is_bounded(self) -> bool:
        return self.correlation.smoothness > self.dim

    def short_lag_exponent(self, p: float) -> float:
        """∫∫K^p up to a short lag grows like this power of it, but for a logarithm."""
        return min(1.0, 1 + (self.dim + p * min(self.correlation.smoothness - self.dim, 0.0)) / 2)

    @property
    def white_noise_order(self) -> float:  # type: ignore[override]
        """A cell is about √mesh wide, so even a smooth K gives no more than ½."""
        return self.short_lag_exponent(2.0) / 2

    @property
    def decay_rate(self) -> float:
        return self.heat.decay_rate

    def with_decay_rate(self, rate: float) -> Kernel:
        return self.heat.with_decay_rate(rate).with_correlation(self.correlation)

    def flow_of(self, initial: Source) -> FreeTerm:
        return self.heat.flow_of(initial)

    def spread_after(self, duration: float) -> float:
        return self.heat.spread_after(duration)

    def crossing_time(self, distance: float) -> float:
        return self.heat.crossing_time(distance)

    def lattice_for(self, mesh: float) -> LatticeStep:
        """The midpoint rule. `last_step` adds what it misses of the variance."""
        return self.heat.lattice_for(mesh)._replace(delay=mesh / 2)

    def links(self, p: float) -> LinkLaw | None:
        return ResponseLinks.of(self, p) if p < self.critical_p else None

    def latex(self) -> str:
        return self.heat.latex()

    def compiled_row(self) -> Any:
        return self._row

    @property
    @abstractmethod
    def _row(self) -> Any: ...

    @cached_property
    def relative_cost(self) -> float:
        return float(self.cost_at(_USUAL_LAGS).mean())

    @abstractmethod
    def cost_at(self, lag: Floats) -> Floats:
        """The `relative_cost` at each lag. Short ones need more terms."""

    @abstractmethod
    def closed_slices(self, p: float, lag: Floats) -> Callable[[Sequence[float]], Floats]:
        """For p = 1 or 2, ∫ K^p dy over all of its space at each lag and without the decay, as a function of x.

        ∫K² is the response to φ∗φ at twice the lag, from x to itself.
        """

    def _delays(self, correlation: Correlation, mixture: Callable[..., Any] = short_mixture, **keys: Any) -> Delays:
        return Delays(correlation, self.diffusivity, partial(mixture, **keys))

    def __getstate__(self) -> dict[str, Any]:
        return {"heat": self.heat, "correlation": self.correlation}


class CorrelatedHeatKernel(_Correlated, IsotropicKernel):  # type: ignore[override]
    def formula(self) -> Formula:
        """On arrays only. It keeps eight digits far out too, where a level's region ends."""

        def response(lag: Any, r2: Any) -> Floats:
            lag, r2 = np.broadcast_arrays(lag, r2)
            return np.exp(-self.damping * lag) * self._undamped(lag.ravel(), r2.ravel()).reshape(lag.shape)

        return response

    def _undamped(self, lag: Floats, r2: Floats) -> Floats:
        def heat(longer: Floats, some: Ints) -> Floats:
            rate = 1 / (4 * self.diffusivity * longer)
            return np.exp(-r2[some, None] * rate) * (rate / math.pi) ** (self.dim / 2)

        return self._mixed(heat, lag, r2)

    def _mixed(self, heat: Callable[[Floats, Ints], Floats], lag: Floats, r2: Floats) -> Floats:
        """The widest Gaussians count at distances where K has fallen, and falls exponentially rather than as G does."""
        values, far = np.empty(len(lag)), r2 / self.diffusivity
        is_far = (far > 12 * (lag + self._usual_delay)) & (4 * far * self.blurring_time > lag**2)
        for tails in (False, True):
            self._delays(self.correlation, plain_mixture, tails=tails).mix(heat, lag, values, is_far == tails)
        return values

    @cached_property
    def _mean_delay(self) -> float:
        variances, weights = plain_mixture(self.correlation, 0)
        return float(variances @ weights) / (2 * self.diffusivity)

    @property
    def _usual_delay(self) -> float:
        return self._mean_delay + self.blurring_time

    @property
    def _is_gaussian(self) -> bool:
        return math.isinf(self.correlation.smoothness)

    @cached_property
    def _heat(self) -> Any:
        """G without its damping."""
        return self.heat.with_decay_rate(0.0)

    @cached_property
    def _row(self) -> Any:
        from convstudy.model.kernels import response_rows

        if self._is_gaussian:
            return response_rows.delayed_heat(self.dim, self.diffusivity, self.damping, self._mean_delay)
        delays = self._delays(self.correlation, dim=self.dim)
        return response_rows.mixed_heat(self.dim, delays, np.array([self.diffusivity]), self.damping)

    def cost_at(self, lag: Floats) -> Floats:
        if self._is_gaussian:
            return np.full(len(lag), 1.3)
        return (4.0 + 0.9 * self._delays(self.correlation, dim=self.dim).sizes(lag)) * _PER_HEAT_VALUE[self.dim]

    def falls_to(self, share: float, lag: float) -> float:
        """The distance from which K is below that share of its peak, at this lag and all shorter ones."""
        distances = self.heat.spread_after(lag + self.blurring_time) * np.append(0.0, np.geomspace(1, 200, 100))
        values = self._undamped(np.full(len(distances), lag), distances**2)
        return float(distances[np.argmax(values <= share * values[0])])

    def reach(self, duration: float) -> float:
        widest = plain_mixture(self.correlation, 0, tails=True).variances.max()
        return self.heat.reach(duration + widest / (2 * self.diffusivity))

    def reach_within(self, duration: float) -> float:
        return self.heat.reach_within(duration + (self._mean_delay if self._is_gaussian else self._usual_delay))

    @property
    def radius_law(self) -> str:
        """Matérn's tail is exponential only beyond the distance 2·diffusivity·horizon/length, and Gaussian before."""
        return "gaussian" if self._is_gaussian else "exponential"

    def radius_rate(self, p: float, horizon: float) -> float:
        if self._is_gaussian:
            return self.heat.radius_rate(p, horizon + self._mean_delay)
        return p * (self.stationary_rate if math.isinf(horizon) else 1 / self.correlation.length)

    @property
    def stationary_rate(self) -> float:  # type: ignore[override]
        of_heat = math.sqrt(max(self.damping, 0.0) / self.diffusivity)
        return of_heat if self._is_gaussian else min(of_heat, 1 / self.correlation.length)

    def closed_slices(self, p: float, lag: Floats) -> Callable[[Sequence[float]], Floats]:
        values = np.ones(len(lag))
        if p == 2:
            delays, spread = self._delays(self.correlation.squared, plain_mixture), 4 * math.pi * self.diffusivity
            values = delays.mix(lambda longer, _: (spread * longer) ** (-self.dim / 2), 2 * lag)
        return lambda _: values

    def slice_integrals(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
        if not (p == 1 or self._is_gaussian):
            return super().slice_integrals(p, lag, low, high, signed)

        def heat(longer: Floats, some: Ints) -> Floats:
            ends = (end[some].repeat(longer.shape[1]) for end in (low, high))
            return self._heat.slice_integrals(p, longer.ravel(), *ends, signed).value.reshape(longer.shape)

        return exact(self._mixed(heat, lag, low**2) * np.exp(-p * self.damping * lag))

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        """Matérn's K has no closed form over a ring, so all rings share one table of its integral over the lags."""
        if p in (1, 2) and not low.any() and np.isinf(high).all():
            whole = over_lags(self, p, lambda lag, _: exact(self.closed_slices(p, lag)(())), first, last)
            return whole.times(np.ones(len(low)))
        if self._is_gaussian:

            def at(lag: Floats, row: Ints) -> Estimate:
                return self._heat.slice_integrals(p, lag + self._mean_delay, low[row], high[row], signed)

            return over_lags(self, p, at, first, last, len(low))
        if (p, first, last) not in self._profiles:
            self._profiles[p, first, last] = RadialProfile(self, self._undamped, p, first, last)
        diverges = (low == 0) & (high > 0) & (first == 0 and p >= self.critical_p)
        finite = self._profiles[p, first, last].rings(low, np.where(diverges, 0.0, high))
        return finite.plus(exact(np.where(diverges, math.inf, 0.0)))

    @cached_property
    def _profiles(self) -> dict[tuple[float, float, float], RadialProfile]:
        return {}


class CorrelatedBoxHeatKernel(_Correlated, BoxKernel):  # type: ignore[override]
    is_heat_in_a_box = True

    @cached_property
    def unbounded(self) -> Any:
        return CorrelatedHeatKernel(self.heat.unbounded, self.correlation)

    def reach_within(self, duration: float) -> float:
        return min(self.unbounded.reach_within(duration) / 3, self.own_space.width)

    def chaos_gain(self, p: float, kept: float, missed: float, duration: float, x: Floats) -> float:
        """Where φ∗1 = 1, the mean is that of white noise. No other moment follows from integrals of K."""
        return self.heat.chaos_gain(p, kept, missed, duration, x) if p == 1 and self._conserves else math.nan

    @cached_property
    def _heat(self) -> Any:
        """G without any decay, not even that which the walls cause."""
        other = copy.copy(self.heat)
        vars(other)["damping"] = -self.heat.loss_rate
        return other

    def _from_first_mode(self, correlation: Correlation) -> tuple[float, Correlation]:
        """The first mode's multiplier, which may be too small for a mixture to resolve, and the others' ratio to it."""
        square = self.heat.loss_rate / self.diffusivity
        return float(correlation.multiplier(np.array(square))), correlation.beyond(square)

    def _at(self, t: Floats, x: Floats, s: Floats, y: Floats, lag: Floats, offset: Floats) -> Floats:
        """Many values at a few places, as on a lattice, come from the compiled row, which is far quicker."""
        place = np.unique(x[:, 0] + 1j * x[:, -1], return_inverse=True)[1]
        if len(lag) < max(_MANY_VALUES, 32 * place.max(initial=0)):
            return super()._at(t, x, s, y, lag, offset)
        values = np.empty(len(lag))
        for some in np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1]):
            values[some] = self._by_row(x[some[0]], lag[some], offset[some])
        return np.where(self.own_space.holds(x) & self.own_space.holds(y), values, 0.0)

    def seen_from(self, t: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        """The row also serves a quadrature rule around one place. A batch of paths gives a place for each pair, and
        never takes the row, so that no rounding depends on the batch's size."""
        if x.ndim > 1 or len(lag) < _MANY_VALUES:
            return super().seen_from(t, x, lag, offset)
        return self._by_row(x, lag, offset)

    @np.errstate(all="ignore")
    def _by_row(self, x: Floats, lag: Floats, offset: Floats) -> Floats:
        """The shortest lags need all the digits of the offset, and are left to `between`."""
        box = self.own_space
        here, there, offset = self.wall_conditions.fold_pairs(np.broadcast_to(x, offset.shape), offset, box)
        values = row_values(self._row, here[0], lag, there)
        short = (lag > 0) & (self.diffusivity * lag < (_LEAST_SPREAD * max(-box.low, box.high)) ** 2)
        values[short] = self.between(lag[short], here[short], there[short], offset[short])
        return values

    def between(self, lag: Floats, x: Floats, y: Floats, offset: Floats) -> Floats:
        def heat(longer: Floats, some: Ints) -> Floats:
            pairs = (each[some].repeat(longer.shape[1], axis=0) for each in (x, y, offset))
            return self._heat.between(longer.ravel(), *pairs).reshape(longer.shape)

        first, rest = self._from_first_mode(self.correlation)
        return first * np.exp(-self.decay_rate * lag) * self._delays(rest, dim=self.dim).mix(heat, lag)

    def closed_slices(self, p: float, lag: Floats) -> Callable[[Sequence[float]], Floats]:
        """Each term of the mixture is a product over the axes, so places on a grid share most of the work."""
        if p == 1 and self._conserves:
            return lambda _: np.ones(len(lag))
        first, rest = self._from_first_mode(self.correlation if p == 1 else self.correlation.squared)
        longer, weights, rows = self._delays(rest, dim=self.dim).terms(p * lag)
        axis = replace(self.heat, dim=1, damping=0.0)

        @lru_cache(maxsize=2 + _MOST_KEPT // len(longer))
        def along(x: float) -> Floats:
            return axis.slice_integrals(p, self.own_space.nearest(np.array([x]), math.inf), longer / p).value

        def at(x: Sequence[float]) -> Floats:
            place = self.central_place if self.is_periodic else x
            return np.asarray(first * np.bincount(rows, weights * math.prod(map(along, place))))

        return at

    def _over_box(self, p: float, x: Floats, first: float, last: float, signed: bool) -> Estimate:
        def slices(lag: Floats, _: Ints) -> Estimate:
            if p in (1, 2):
                return exact(self.closed_slices(p, lag)(x.tolist()))
            factor, rest = self._from_first_mode(self.correlation)
            delays = self._delays(rest, plain_mixture, tails=True) if p < 1 else self._delays(rest, dim=self.dim)
            return box_slices(self._heat, delays, p, self.central_place if self.is_periodic else x, lag).times(
                factor**p
            )

        if first == 0 and p >= self.critical_p:
            return exact(0.0 if self.vanishes_at(x[None])[0] else math.inf)
        return over_lags(self, p, slices, first, last).total()

    @cached_property
    def _mode_squares(self) -> Floats:
        """The eigenvalues on an axis of as many modes as take less time than a mixture does."""
        delays, walls = self._delays(self._from_first_mode(self.correlation)[1], dim=self.dim), self.wall_conditions
        terms = delays.sizes(np.array([1e-3 / self.heat.time_scale]))[0]
        count = int(min(96, 32 * terms) if self.dim == 1 else min(40, 12 * math.sqrt(terms)))
        return ((np.arange(count) + walls.absorbs) * math.pi * (1 if walls.image else 2) / self.own_space.width) ** 2

    @property
    def _switch(self) -> float:
        """The lag at which the last of them has fallen by e⁻³⁰ against the first."""
        return 30.0 / (self.diffusivity * (self._mode_squares[-1] - self._mode_squares[0]))

    @cached_property
    def _row(self) -> Any:
        from convstudy.model.kernels import response_rows

        multipliers = self.correlation.on_box(self._mode_squares, self.own_space.width, self.dim)
        modes = response_rows.Modes(multipliers, self._switch)
        first, rest = self._from_first_mode(self.correlation)
        heat = self.heat.weighted_row(first, 0.0, 0.0).parameters
        return response_rows.mixed_heat(self.dim, self._delays(rest, dim=self.dim), heat, self.decay_rate, modes=modes)

    def cost_at(self, lag: Floats) -> Floats:
        modes = len(self._mode_squares) * np.sqrt(self._switch / lag) + 1
        by_modes = 1.6 + self.dim * (1.1 + 0.18 * modes) + (self.dim - 1) * 0.038 * modes**2
        terms = self._delays(self._from_first_mode(self.correlation)[1], dim=self.dim).sizes(lag)
        by_terms = 4.0 + self.heat.relative_cost * terms
        return np.where(lag < self._switch, by_terms, by_modes) * _PER_HEAT_VALUE[self.dim]

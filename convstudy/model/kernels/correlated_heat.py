"""The response G∗φ of the heat equation to one jump with a profile φ, on all of space and on a box.

An equation with a correlation holds one of these as its kernel. For a constant σ it is an equation like any other.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from convstudy.model.correlation import Correlation, Mixture
from convstudy.model.kernels.base import Formula, IsotropicKernel, Kernel, LatticeStep
from convstudy.model.kernels.box import BoxKernel
from convstudy.model.kernels.mixtures import WIDEST, classes, short_mixture
from convstudy.model.space_time import FreeTerm, Source
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales
from convstudy.refusal import Inadmissible

_USUAL_LAGS = (np.arange(512) + 0.5) / 512  # over which `relative_cost` is averaged


@dataclass(frozen=True)
class _Correlated(Kernel):
    """G∗φ at a lag is a mixture of the `heat` kernel at longer lags, with the damping of the lag itself."""

    name: ClassVar[str] = "heat"
    nonnegative = True
    least_p = 0.0

    heat: Any
    correlation: Correlation

    def __post_init__(self) -> None:
        if self.dim > 2:
            raise Inadmissible(f"A correlation serves dim=1 and dim=2, got dim={self.dim}. Lower dim.")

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
    def critical_p(self) -> float:
        """Near the jump it is like r^(s − d), where r² is the lag plus the squared distance."""
        excess = self.dim - self.correlation.smoothness
        return (self.dim + 2) / excess if excess > 0 else math.inf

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
        return self.heat.lattice_for(mesh)

    def latex(self) -> str:
        return self.heat.latex()

    def compiled_row(self) -> Any:
        return self._row

    @property
    @abstractmethod
    def _row(self) -> Any: ...

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_row"}

    def _table(self, correlation: Correlation) -> tuple[float, list[Mixture]]:
        """For a row: a long lag, and the mixtures of delays from there down to 1e-22 or less."""
        per_lag = 2 * self.diffusivity
        unit = correlation.length**2 / per_lag
        deepest = math.floor(math.log(1e-22 / max(unit, 1.0), 4))
        mixtures = (short_mixture(correlation, k, self.dim) for k in range(WIDEST, deepest - 1, -1))
        return unit * 4.0**WIDEST, [Mixture(variances / per_lag, weights) for variances, weights in mixtures]

    def _terms(self, correlation: Correlation, lags: Floats) -> Floats:
        """The size of the mixture at each of these lags."""
        sizes = np.empty(len(lags))
        for blur_class, some in classes(correlation, 2 * self.diffusivity * lags):
            sizes[some] = len(short_mixture(correlation, blur_class, self.dim).weights)
        return sizes

    @cached_property
    def _undamped(self) -> Any:
        other = copy.copy(self.heat)
        vars(other)["damping"] = 0.0
        return other

    def _delays(self, lag: Floats) -> list[tuple[float, float]]:
        blur = 2 * self.diffusivity * max(float(np.min(lag, initial=1.0)), 1e-30)
        variances, weights = self.correlation.mixture(blur)
        return list(zip(variances / (2 * self.diffusivity), weights, strict=True))


class CorrelatedHeatKernel(_Correlated, IsotropicKernel):
    def formula(self) -> Formula:
        heat = self._undamped.formula()
        return lambda lag, r2: np.exp(-self.damping * lag) * sum(w * heat(lag + a, r2) for a, w in self._delays(lag))

    @cached_property
    def _row(self) -> Any:
        from convstudy.model.kernels import response_rows

        if math.isinf(self.correlation.smoothness):
            delay = self.correlation.length**2 / (2 * self.diffusivity)
            return response_rows.delayed_heat(self.dim, self.diffusivity, self.damping, delay)
        table = self._table(self.correlation)
        return response_rows.mixed_heat(self.dim, self.damping, *table, np.array([self.diffusivity]))

    @cached_property
    def relative_cost(self) -> float:  # type: ignore[override]
        if math.isinf(self.correlation.smoothness):
            return 1.2
        return 3.0 + 0.7 * float(self._terms(self.correlation, _USUAL_LAGS).mean())

    def reach_within(self, duration: float) -> float:
        return self.heat.reach_within(duration) + 5 * self.correlation.length


class CorrelatedBoxHeatKernel(_Correlated, BoxKernel):  # type: ignore[override]
    is_heat_in_a_box = True

    @cached_property
    def unbounded(self) -> Any:
        return CorrelatedHeatKernel(self.heat.unbounded, self.correlation)

    @cached_property
    def _first_square(self) -> float:
        """The least eigenvalue of −Δ."""
        return self.heat.loss_rate / self.diffusivity

    @cached_property
    def _shifted(self) -> Correlation:
        """The multiplier relative to the first mode's, which may be too small for a mixture to resolve."""
        return self.correlation.beyond(self._first_square)

    @cached_property
    def _mode_squares(self) -> Floats:
        """The eigenvalues on an axis of as many modes as take less time than a mixture does."""
        terms = self._terms(self._shifted, np.array([1e-3 / self.heat.time_scale]))[0]
        count = int(min(96, 32 * terms) if self.dim == 1 else min(40, 12 * math.sqrt(terms)))
        walls = self.wall_conditions
        return ((np.arange(count) + walls.absorbs) * math.pi * (1 if walls.image else 2) / self.own_space.width) ** 2

    @property
    def _switch(self) -> float:
        """The lag from which these modes suffice."""
        return 30.0 / (self.diffusivity * (self._mode_squares[-1] - self._mode_squares[0]))

    @cached_property
    def _row(self) -> Any:
        from convstudy.model.kernels import response_rows

        axes = [self._mode_squares] * self.dim
        norms = math.prod(np.where(each > 0, 2.0, 1.0) / self.own_space.width for each in np.ix_(*axes))
        multipliers = norms * self.correlation.multiplier(sum(np.ix_(*axes)))  # type: ignore[arg-type]
        first = float(self.correlation.multiplier(np.array(self._first_square)))
        heat, table = self.heat.weighted_row(first, 0.0, 0.0).parameters, self._table(self._shifted)
        return response_rows.mixed_heat(self.dim, self.decay_rate, *table, heat, multipliers, self._switch)

    @cached_property
    def relative_cost(self) -> float:
        modes = len(self._mode_squares) * np.sqrt(self._switch / _USUAL_LAGS) + 1
        by_modes = 1.5 + self.dim * (1.0 + 0.17 * modes) + (self.dim - 1) * 0.035 * modes**2
        by_mixture = 4.0 + 0.9 * self.heat.relative_cost * self._terms(self._shifted, _USUAL_LAGS)
        return float(np.where(self._switch > _USUAL_LAGS, by_mixture, by_modes).mean())

    def _values(self, lag: Floats, x: Floats, y: Floats, offset: Floats) -> Floats:
        terms = (w * self._undamped.seen_from(0.0, x, lag + a, offset) for a, w in self._delays(lag))
        return np.exp(-self.damping * lag) * sum(terms)

    def _over_box(self, p: float, x: Floats, first: float, last: float, signed: bool) -> Estimate:
        if p not in (1, 2):
            return exact(math.nan)
        twice = self.correlation if p == 1 else self.correlation.squared

        def at(lag: Floats, _: Ints) -> Estimate:
            variances, weights = twice.mixture(2 * self.diffusivity * float(lag.min()))
            lags = np.add.outer(lag, variances / (2 * p * self.diffusivity))
            slices = self._undamped.slice_integrals(p, x, lags.ravel()).value.reshape(lags.shape)
            return exact(
                slices * np.exp(-p * self._undamped.decay_rate * lags) @ weights * np.exp(-p * self.damping * lag)
            )

        return integrate_scales(at, np.array([first]), np.array([last]), tolerance=1e-8).total()

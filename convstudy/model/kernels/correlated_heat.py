"""The response G∗φ of the heat equation to one jump with a profile φ, on all of space and on a box.

An equation with a correlation holds one of these as its kernel. For a constant σ it is an equation like any other.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from convstudy.model.correlation import Correlation
from convstudy.model.kernels.base import Formula, IsotropicKernel, Kernel, LatticeStep
from convstudy.model.kernels.box import BoxKernel
from convstudy.model.space_time import FreeTerm, Source
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales
from convstudy.refusal import Inadmissible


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

    def compiled_row(self) -> None:
        return None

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

    def reach_within(self, duration: float) -> float:
        return self.heat.reach_within(duration) + 5 * self.correlation.length


class CorrelatedBoxHeatKernel(_Correlated, BoxKernel):  # type: ignore[override]
    is_heat_in_a_box = True

    @cached_property
    def unbounded(self) -> Any:
        return CorrelatedHeatKernel(self.heat.unbounded, self.correlation)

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

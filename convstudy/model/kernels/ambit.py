"""The ambit kernel: exponential decay on a cone."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import factor_latex
from convstudy.model.domain import directions, sphere_area
from convstudy.model.kernels.base import CONE_MARGIN, Formula, LinkLaw, SelfSimilarKernel, space_dim
from convstudy.model.kernels.links import GammaLinks
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales
from convstudy.refusal import number


@dataclass(frozen=True)
class AmbitKernel(SelfSimilarKernel):
    """Exponential decay on a cone: g(t, x) = e^(−decay·t) for |x| ≤ speed·t, and 0 outside.

    Parameters
    ----------
    dim : int
        The dimension d of space, up to 10.
    speed : float
        The opening of the cone.
    decay : float
        The rate of decay in time.

    Examples
    --------
    >>> import convstudy as cs
    >>> print(cs.AmbitKernel(decay=0).at(1.0, [[0.5], [1.5]]))
    [1. 0.]
    """

    name: ClassVar[str] = "ambit"
    relative_cost = 0.9
    nonnegative = True
    critical_p = math.inf
    least_p = 0.0

    dim: int = 1
    speed: float = 1.0
    decay: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", space_dim(self.name, self.dim))
        object.__setattr__(self, "speed", number("kernel.speed", self.speed, above=0))
        object.__setattr__(self, "decay", number("kernel.decay", self.decay, at_least=0))

    @property
    def decay_rate(self) -> float:
        return self.decay

    def radius_rate(self, p: float, horizon: float) -> float | None:
        # Over a finite time the tail is 0 beyond the cone, so it has no rate.
        return p * self.decay / self.speed if math.isinf(horizon) and self.decay else None

    def reach(self, duration: float) -> float:
        return self.speed * duration * (1 + CONE_MARGIN)

    def formula(self, exp: Any = np.exp) -> Formula:
        """Return G as a function of the lag and the squared distance.

        Parameters
        ----------
        exp : callable
            The exponential function to use.
        """
        speed, decay = self.speed, self.decay

        def ambit(lag: Any, r2: Any) -> Any:
            return (r2 <= (speed * lag) * (speed * lag)) * exp(-decay * lag)

        return ambit

    @property
    def fast_solver_name(self) -> str | None:
        return "cone" if self.dim == 1 else None

    def links(self, p: float) -> LinkLaw:
        return ConeLinks(AmbitKernel(self.dim, self.speed, self.decay), p)

    def latex(self) -> str:
        decay = rf"e^{{-{factor_latex(self.decay)}(t-s)}}\," if self.decay else ""
        return rf"{decay}\mathbf{{1}}\{{|x-y| \leq {factor_latex(self.speed)}(t-s)\}}"

    def spread_after(self, duration: float) -> float:
        return duration * self.speed

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        high = reached(low, high, self.speed * last)

        def on_ring(lag: Floats, row: Ints) -> Estimate:
            near, far = low[row % low.size], np.minimum(self.speed * lag, high[row % low.size])
            return exact(np.exp(-p * self.decay * lag) * np.maximum(far**self.dim - near**self.dim, 0))

        # The integrand is smooth while the cone's edge crosses the ring, and again once it has passed.
        enters, leaves = np.clip([low / self.speed, high / self.speed], first, last)
        starts, ends = np.append(enters, leaves), np.append(leaves, np.where(high > low, last, first))
        both = integrate_scales(on_ring, starts, ends, tolerance=1e-8)
        return both.halves_added().times(sphere_area(self.dim) / self.dim)


def reached(low: Floats, high: Floats, edge: float) -> Floats:
    """Empty the rings that the cone's edge doesn't reach, or touches only through rounding."""
    return np.where(low < edge * (1 - 1e-9), high, low)


class ConeLinks(GammaLinks):
    """The offset is uniform within the cone, across which the kernel is constant."""

    @property
    def exponent(self) -> float:
        return self.kernel.dim + 1

    @property
    def scale(self) -> float:
        dim = self.kernel.dim
        tip = float(self.kernel.formula()(0.0, 0.0))
        return tip**self.p * sphere_area(dim) / dim * self.kernel.speed**dim

    def offsets(self, lag: Floats, uniforms: Floats) -> Floats:
        distance = self.kernel.speed * lag * np.minimum(uniforms[:, 0] ** (1 / self.kernel.dim), 1 - CONE_MARGIN)
        return distance[:, None] * directions(uniforms[:, 1:])

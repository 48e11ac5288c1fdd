"""The ambit kernel: exponential decay on a cone."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import factor_latex
from convstudy.model.domain import directions, sphere_area
from convstudy.model.kernels.base import Formula
from convstudy.model.kernels.families import CONE_MARGIN, ConeKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales
from convstudy.refusal import number


@dataclass(frozen=True)
class AmbitKernel(ConeKernel):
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
    critical_p = math.inf
    decay_key = "decay"

    dim: int = 1
    speed: float = 1.0
    decay: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "decay", number("kernel.decay", self.decay, at_least=0))

    def radius_rate(self, p: float, horizon: float) -> float | None:
        # Over a finite time the tail is 0 beyond the cone, so it has no rate.
        return p * self.decay / self.speed if math.isinf(horizon) and self.decay else None

    def formula(self) -> Formula:
        speed, decay = self.speed, self.decay

        def ambit(lag: Any, r2: Any) -> Any:
            return (r2 <= (speed * lag) * (speed * lag)) * np.exp(-decay * lag)

        return ambit

    def links(self, p: float) -> LinkLaw:
        return cone_links(AmbitKernel(self.dim, self.speed, self.decay), p)

    def latex(self) -> str:
        decay = rf"e^{{-{factor_latex(self.decay)}(t-s)}}\," if self.decay else ""
        return rf"{decay}\mathbf{{1}}\{{|x-y| \leq {factor_latex(self.speed)}(t-s)\}}"

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        high = self._reached(low, high, last)

        def on_ring(lag: Floats, row: Ints) -> Estimate:
            near, far = low[row % low.size], np.minimum(self.speed * lag, high[row % low.size])
            return exact(np.exp(-p * self.decay * lag) * np.maximum(far**self.dim - near**self.dim, 0))

        # The integrand is smooth while the cone's edge crosses the ring, and again once it has passed.
        enters, leaves = np.clip([low / self.speed, high / self.speed], first, last)
        starts, ends = np.append(enters, leaves), np.append(leaves, np.where(high > low, last, first))
        both = integrate_scales(on_ring, starts, ends, tolerance=1e-8)
        return both.halves_added().times(sphere_area(self.dim) / self.dim)


def cone_links(kernel: ConeKernel, p: float) -> LinkLaw:
    """For a kernel that is constant across its cone, so that the offset is uniform there."""
    dim, speed, tip = kernel.dim, kernel.speed, float(kernel.formula()(0.0, 0.0))
    return LinkLaw(kernel, p, dim + 1, tip**p * sphere_area(dim) / dim * speed**dim, partial(_in_cone, dim, speed))


def _in_cone(dim: int, speed: float, lag: Floats, uniforms: Floats) -> Floats:
    distance = speed * lag * np.minimum(uniforms[:, 0] ** (1 / dim), 1 - CONE_MARGIN)
    return distance[:, None] * directions(uniforms[:, 1:])

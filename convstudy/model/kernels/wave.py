"""The wave kernel in one and two dimensions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex, number_latex
from convstudy.model.domain import directions
from convstudy.model.kernels.ambit import AmbitKernel, cone_links
from convstudy.model.kernels.base import Formula
from convstudy.model.kernels.box import UNIT, refuse_boundary, takes_boundary
from convstudy.model.kernels.families import CONE_MARGIN, ConeKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import Inadmissible


@takes_boundary("convstudy.model.kernels.box_wave:BoxWaveKernel")
@dataclass(frozen=True, init=False)
class WaveKernel(ConeKernel):
    """The Green's function of ∂²/∂t² − c²Δ.

    On the cone |x| < ct it is 1/(2c) in one dimension, and 1/(2πc·√(c²t² − |x|²)) in two.

    Parameters
    ----------
    dim : int
        The dimension d of space, 1 or 2.
    speed : float
        The speed c of the waves.
    boundary : str
        "none", or the condition on the walls of a box: "dirichlet", "neumann" or "periodic". It needs dim=1.
    extent : pair of float
        [a, b], for the box [a, b]^d that the noise then fills.

    Examples
    --------
    >>> import convstudy as cs
    >>> print(cs.WaveKernel(speed=2).at(1.0, [0.5]))
    0.25
    """

    name: ClassVar[str] = "wave"
    relative_cost = 0.4
    _most_dim = 10**6  # no generic limit, so that `__post_init__` can say why dim ≥ 3 is refused

    dim: int = 1
    speed: float = 1.0

    boundary, extent = "none", UNIT

    def __init__(
        self, dim: int = 1, speed: float = 1.0, *, boundary: str = "none", extent: Sequence[float] = UNIT
    ) -> None:
        vars(self).update(dim=dim, speed=speed)
        self.__post_init__()
        refuse_boundary(self, boundary, extent)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dim > 2:
            raise Inadmissible(
                f"kernel=wave needs dim=1 or dim=2, got dim={self.dim}: from three dimensions on, the Green's "
                "function is a distribution and fails A3. Use a lower dim, or kernel=ambit."
            )

    @property
    def critical_p(self) -> float:
        return math.inf if self.dim == 1 else 2.0

    def formula(self) -> Formula:
        speed = self.speed

        def on_line(lag: Any, r2: Any) -> Any:
            return (r2 <= (speed * lag) * (speed * lag)) * (0.5 / speed)

        def on_plane(lag: Any, r2: Any) -> Any:
            gap = (speed * lag) * (speed * lag) - r2
            return (gap > 0) / (2 * np.pi * speed * np.sqrt(np.abs(gap) + (gap == 0)))

        return on_line if self.dim == 1 else on_plane

    def links(self, p: float) -> LinkLaw | None:
        plain = WaveKernel(self.dim, self.speed)
        if self.dim == 1:
            return cone_links(plain, p)
        return _plane_links(plain, p) if p < 2 else None

    def latex(self) -> str:
        reach = f"{factor_latex(self.speed)}(t-s)"
        if self.dim == 1:
            return rf"\frac{{1}}{{{number_latex(2 * self.speed)}}}\,\mathbf{{1}}\{{|x-y| \leq {reach}\}}"
        root = rf"\sqrt{{{factor_latex(self.speed**2)}(t-s)^2 - |x-y|^2}}"
        return rf"\frac{{\mathbf{{1}}\{{|x-y| < {reach}\}}}}{{{number_latex(2 * self.speed)}\pi{root}}}"

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        if self.dim == 1:
            cone = AmbitKernel(1, self.speed, 0.0)
            return cone.ring_integrals(p, low, high, first, last, signed).times((2 * self.speed) ** -p)
        high = self._reached(low, high, last)
        if p >= 2:
            meets_edge = (high > low) & (low < self.speed * last) & (high > self.speed * first)
            inside = super().ring_integrals(p, low, np.where(meets_edge, low, high), first, last, signed)
            return inside.plus(exact(np.where(meets_edge, math.inf, 0)))
        if math.isinf(last):
            return super().ring_integrals(p, low, high, first, last, signed)
        terms = [self._beyond(p, r, lag) for r, lag in ((low, last), (high, last), (low, first), (high, first))]
        return Estimate((terms[0] - terms[1]) - (terms[2] - terms[3]), 1e-13 * terms[0] * (high > low))

    def _beyond(self, p: float, r: Floats, lag: float) -> Floats:
        """∫_0^lag ∫_{|u|>r} G^p in the plane, from ∫_r^L (v² − r²)^b dv with b = 1 − p/2 and L = c·lag."""
        if lag == 0:
            return np.zeros_like(r)
        b, ratio = 1 - p / 2, np.minimum(r / (self.speed * lag), 1)
        share = (1 - ratio) * (1 + ratio)
        beyond = share ** (b + 1) * special.hyp2f1(0.5, 1, b + 2, share) * (2 * b + 1) / (2 * b + 2)
        return _plane_links(self, p).total(np.array(lag)) * beyond

    def slice_integrals(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
        b, gap = 1 - p / 2, (self.speed * lag) ** 2 - low**2
        log_left = np.log1p(-np.minimum((high**2 - low**2) / gap, 1))
        share = -np.expm1(b * log_left) / b if b else -log_left
        return exact(np.where(gap > 0, math.pi * (2 * math.pi * self.speed) ** -p * gap**b * share, 0))


def _plane_links(kernel: WaveKernel, p: float) -> LinkLaw:
    scale = (2 * math.pi) ** (1 - p) * kernel.speed ** (2 - 2 * p) / (2 - p)
    return LinkLaw(kernel, p, 3 - p, scale, partial(_plane_offsets, kernel.speed, p), local=False)


def _plane_offsets(speed: float, p: float, lag: Floats, uniforms: Floats) -> Floats:
    """Sample offsets with density ∝ G^p by inversion: (1 − |offset|²/(speed·lag)²)^(1 − p/2) is uniform."""
    share = np.minimum(np.sqrt(-np.expm1(np.log(uniforms[:, 0]) / (1 - p / 2))), 1 - CONE_MARGIN)
    return (speed * lag * share)[:, None] * directions(uniforms[:, 1:])

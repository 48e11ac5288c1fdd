"""The heat kernel of the fractional Laplacian, of any order."""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import factor_latex, number_latex
from convstudy.model.domain import directions
from convstudy.model.kernels import stable_density
from convstudy.model.kernels.base import Formula, LatticeStep, WholeSpace
from convstudy.model.kernels.families import DiffusionKernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import Inadmissible, InputError, number

_LEAST_ORDER = 0.05


@dataclass(frozen=True)
class FractionalHeatKernel(DiffusionKernel):
    """The Green's function of ∂/∂t + κ(−Δ)^(a/2) + damping, whose Fourier transform is e^(−κt|ξ|^a − damping·t).

    It admits d/(d + a) < p < 1 + a/d. The orders 1 and 2 are the Cauchy and the heat kernel.

    Parameters
    ----------
    dim : int
        The dimension d of space, 1 or 2.
    order : float
        The order a, from 0.05 to 2.
    diffusivity : float
        The factor κ of the fractional Laplacian.
    damping : float
        The rate of decay in time; above 0 for a stationary solution.

    Examples
    --------
    >>> import convstudy as cs
    >>> print(f"{cs.FractionalHeatKernel(dim=1, order=0.5).at(1.0, [0.0]):.9f}")  # 2/π
    0.636619772
    """

    name: ClassVar[str] = "fractional_heat"
    relative_cost = 5.0
    has_stable_limit = True

    dim: int = 1
    order: float = 1.5
    diffusivity: float = 1.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", number("kernel.order", self.order, above=0, at_most=2))
        if self.dim > 2:
            raise Inadmissible(
                f"kernel=fractional_heat needs dim=1 or dim=2, got dim={self.dim}. Lower dim, or use kernel=cauchy or "
                "kernel=heat for the orders 1 and 2."
            )
        if self.order < _LEAST_ORDER:
            raise InputError(
                f"kernel.order must be at least {_LEAST_ORDER}, got {self.order:g}: the kernel's peak, "
                "lag^(−dim/order), would leave the range of floats. Choose a higher order."
            )

    @functools.cached_property
    def _heat(self) -> HeatKernel | None:
        """At the order 2 the power tail is gone, and the heat kernel answers."""
        if self.order != 2:
            return None
        heat = HeatKernel(self.dim, self.diffusivity)
        vars(heat)["damping"] = self.damping  # an affine reaction can make it negative, which the constructor refuses
        return heat

    @property
    def _order(self) -> float:
        return self.order

    def formula(self) -> Formula:
        if self._heat:
            return self._heat.formula()
        table = stable_density.table(self.dim, self.order)
        dim, order, diffusivity, damping = self.dim, self.order, self.diffusivity, self.damping

        @np.errstate(divide="ignore")
        def fractional_heat(lag: Any, r2: Any) -> Any:
            log_width = np.log(diffusivity * lag) / order
            return np.exp(table(np.log(r2) / 2 - log_width) - dim * log_width - damping * lag)

        return fractional_heat

    def compiled_row(self) -> Any:
        from convstudy.model.kernels import stable_rows

        return (
            self._heat.compiled_row()
            if self._heat
            else stable_rows.row(self.dim, self.order, self.diffusivity, self.damping)
        )

    def links(self, p: float) -> LinkLaw | None:
        if self._heat:
            return self._heat.links(p)
        if not self.least_p < p < self.critical_p:
            return None
        powers, exponent = _powers(self.dim, self.order, p), self._link_exponent(p)
        scale = powers.whole * math.exp(powers.log_unit) * self.diffusivity ** (exponent - 1)
        plain = FractionalHeatKernel(self.dim, self.order, self.diffusivity, self.damping)
        return LinkLaw(plain, p, exponent, scale, functools.partial(self._offsets, p))

    def _offsets(self, p: float, lag: Floats, uniforms: Floats) -> Floats:
        """The kernel's width times a draw from the table. The cap keeps the kernel from underflowing at the offset."""
        log_width = np.log(self.diffusivity * lag) / self.order
        log_distance = _powers(self.dim, self.order, p).log_quantiles(uniforms[:, 0]) + log_width
        return np.exp(np.minimum(log_distance, 100))[:, None] * directions(uniforms[:, 1:])

    def latex(self) -> str:
        damping = f" - {factor_latex(self.damping)}(t-s)" if self.damping else ""
        exponent = rf"i\xi\cdot(x-y) - {factor_latex(self.diffusivity)}(t-s)|\xi|^{{{number_latex(self.order)}}}"
        return rf"(2\pi)^{{-{self.dim}}}\int\exp\left({exponent}{damping}\right)d\xi"

    def reach_within(self, duration: float) -> float:
        return self._heat.reach_within(duration) if self._heat else 3.5 * self.spread_after(duration)

    def lattice_for(self, mesh: float) -> LatticeStep:
        """The width is a power of 2, so that the cells of finer meshes are nested in its own, as white noise needs."""
        if self._heat:
            return self._heat.lattice_for(mesh)
        wanted = self.spread_after(mesh / 2)
        width = 2.0 ** math.floor(math.log2(wanted) + 1e-9)
        return LatticeStep(width, 0.6 * mesh, 0.5 / width**self.dim)

    @property
    def white_noise_order(self) -> float:  # type: ignore[override]
        return (1 - self.dim / self.order) / 2

    @property
    def whole_space_forms(self) -> WholeSpace | None:
        return self._heat.whole_space_forms if self._heat else None

    def slice_integrals(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
        if self._heat:
            return self._heat.slice_integrals(p, lag, low, high, signed)
        powers, log_width = _powers(self.dim, self.order, p), np.log(self.diffusivity * lag) / self.order
        log_mass = np.log(powers.between(np.log(low) - log_width, np.log(high) - log_width)) + powers.log_unit
        return exact(np.exp(log_mass + self.dim * (1 - p) * log_width - p * self.damping * lag))


@functools.lru_cache(maxsize=64)
def _powers(dim: int, order: float, p: float) -> stable_density.Powers:
    return stable_density.Powers(stable_density.table(dim, order), p)

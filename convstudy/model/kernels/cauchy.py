"""The Cauchy kernel, or Poisson kernel: the fractional heat kernel of order one."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex
from convstudy.model.domain import directions, sphere_area
from convstudy.model.kernels.base import Formula
from convstudy.model.kernels.families import DiffusionKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact


@dataclass(frozen=True)
class CauchyKernel(DiffusionKernel):
    """The Green's function of ∂/∂t + κ(−Δ)^(1/2) + damping, which has a power tail.

    g(t, x) = e^(−damping·t) c_d κt / (κ²t² + |x|²)^((d+1)/2), where c_d = Γ((d+1)/2) / π^((d+1)/2).

    Parameters
    ----------
    dim : int
        The dimension d of space, up to 10.
    diffusivity : float
        The factor κ of the half Laplacian.
    damping : float
        The rate of decay in time; above 0 for a stationary solution.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.CauchyKernel(dim=1).least_p
    0.5
    """

    name: ClassVar[str] = "cauchy"
    relative_cost = 1.0
    _order = 1

    dim: int = 1
    diffusivity: float = 1.0
    damping: float = 0.0

    @property
    def _constant(self) -> float:
        return 2 / sphere_area(self.dim + 1)

    def formula(self) -> Formula:
        diffusivity, damping, half_dim, constant = self.diffusivity, self.damping, self.dim / 2, self._constant

        def cauchy(lag: Any, r2: Any) -> Any:
            width = diffusivity * lag
            square = width * width + r2
            return constant * width / np.sqrt(square) * np.exp(-damping * lag - half_dim * np.log(square))

        return cauchy

    def links(self, p: float) -> LinkLaw | None:
        if not self.least_p < p < self.critical_p:
            return None
        plain = CauchyKernel(self.dim, self.diffusivity, self.damping)
        scale = float(self._undamped_mass(p, np.array(1.0)))
        return LinkLaw(plain, p, self._link_exponent(p), scale, partial(self._offsets, p))

    def _offsets(self, p: float, lag: Floats, uniforms: Floats) -> Floats:
        """They have a Student law. The lower limit keeps the kernel from underflowing at the offset."""
        beta = np.maximum(special.betaincinv(self._shape(p), self.dim / 2, uniforms[:, 0]), 1e-40)
        return (self.diffusivity * lag * np.sqrt((1 - beta) / beta))[:, None] * directions(uniforms[:, 1:])

    def latex(self) -> str:
        damping = rf"\,e^{{-{factor_latex(self.damping)}(t-s)}}" if self.damping else ""
        top = f"{factor_latex(self._constant * self.diffusivity)}(t-s){damping}"
        return rf"\frac{{{top}}}{{({factor_latex(self.diffusivity**2)}(t-s)^2 + |x-y|^2)^{{{self.dim + 1}/2}}}}"

    def _shape(self, p: float) -> float:
        """Under the density ∝ g^p, 1/(1 + |x|²/(κt)²) has the law Beta(shape, d/2)."""
        return (p * (self.dim + 1) - self.dim) / 2

    def _undamped_mass(self, p: float, lag: Floats) -> Floats:
        """∫ g(lag, ·)^p without the damping."""
        at_one = self._constant**p * sphere_area(self.dim) / 2 * special.beta(self._shape(p), self.dim / 2)
        return at_one * (self.diffusivity * lag) ** (self.dim * (1 - p))

    def slice_integrals(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
        shape, half_dim = self._shape(p), self.dim / 2
        if shape < 1e-4:  # the mass is infinite, or nearly all of it lies beyond any float
            return super().slice_integrals(p, lag, low, high, signed)
        width = self.diffusivity * lag
        core, share = high < width, np.empty(lag.shape)
        # Count from the side on which both terms are small.
        within = [special.betainc(half_dim, shape, 1 / (1 + (width / r)[core] ** 2)) for r in (high, low)]
        beyond = [special.betainc(shape, half_dim, 1 / (1 + (r / width)[~core] ** 2)) for r in (low, high)]
        share[core], share[~core] = within[0] - within[1], beyond[0] - beyond[1]
        return exact(self._undamped_mass(p, lag) * np.exp(-p * self.damping * lag) * share)

"""The Cauchy kernel, or Poisson kernel: the fractional heat kernel of order one."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex
from convstudy.model.domain import directions, sphere_area
from convstudy.model.kernels.base import Formula, LinkLaw, SelfSimilarKernel, space_dim
from convstudy.model.kernels.links import GammaLinks
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import number


@dataclass(frozen=True)
class CauchyKernel(SelfSimilarKernel):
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
    nonnegative = True
    radius_law = "power"

    dim: int = 1
    diffusivity: float = 1.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", space_dim(self.name, self.dim))
        object.__setattr__(self, "diffusivity", number("kernel.diffusivity", self.diffusivity, above=0))
        object.__setattr__(self, "damping", number("kernel.damping", self.damping, at_least=0))

    @property
    def critical_p(self) -> float:
        return (self.dim + 1) / self.dim

    @property
    def least_p(self) -> float:
        return self.dim / (self.dim + 1)

    @property
    def decay_rate(self) -> float:
        return self.damping

    def radius_rate(self, p: float, horizon: float) -> float:
        return p * (self.dim + 1) - self.dim

    @property
    def _constant(self) -> float:
        return 2 / sphere_area(self.dim + 1)

    def formula(self, exp: Any = np.exp, log: Any = np.log) -> Formula:
        """Return G as a function of the lag and the squared distance.

        Parameters
        ----------
        exp : callable
            The exponential function to use.
        log : callable
            The logarithm to use.
        """
        diffusivity, damping, half_dim, constant = self.diffusivity, self.damping, self.dim / 2, self._constant

        def cauchy(lag: Any, r2: Any) -> Any:
            width = diffusivity * lag
            square = width * width + r2
            return constant * width / np.sqrt(square) * exp(-damping * lag - half_dim * log(square))

        return cauchy

    def links(self, p: float) -> LinkLaw | None:
        plain = CauchyKernel(self.dim, self.diffusivity, self.damping)
        return _CauchyLinks(plain, p) if self.least_p < p < self.critical_p else None

    def latex(self) -> str:
        damping = rf"\,e^{{-{factor_latex(self.damping)}(t-s)}}" if self.damping else ""
        top = f"{factor_latex(self._constant * self.diffusivity)}(t-s){damping}"
        return rf"\frac{{{top}}}{{({factor_latex(self.diffusivity**2)}(t-s)^2 + |x-y|^2)^{{{self.dim + 1}/2}}}}"

    def _shape(self, p: float) -> float:
        """Under the density ∝ g^p, 1/(1 + |x|²/(κt)²) has the law Beta(shape, d/2)."""
        return (p * (self.dim + 1) - self.dim) / 2

    def _mass(self, p: float, lag: Floats) -> Floats:
        """∫ g(lag, ·)^p."""
        at_one = self._constant**p * sphere_area(self.dim) / 2 * special.beta(self._shape(p), self.dim / 2)
        return at_one * (self.diffusivity * lag) ** (self.dim * (1 - p)) * np.exp(-p * self.damping * lag)

    def spread_after(self, duration: float) -> float:
        return duration * self.diffusivity

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        diverges = np.isinf(high) & (high > low) & (p <= self.least_p)
        finite = super().ring_integrals(p, low, np.where(diverges, low, high), first, last, signed)
        return finite.plus(exact(np.where(diverges, math.inf, 0)))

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
        return exact(self._mass(p, lag) * share)


class _CauchyLinks(GammaLinks):
    """The offset has a Student law."""

    @property
    def exponent(self) -> float:
        return 1 + self.kernel.dim * (1 - self.p)

    @property
    def scale(self) -> float:
        return float(CauchyKernel(self.kernel.dim, self.kernel.diffusivity)._mass(self.p, np.array(1.0)))

    def offsets(self, lag: Floats, uniforms: Floats) -> Floats:
        kernel = self.kernel
        # The floor keeps the kernel from underflowing at the offset.
        beta = np.maximum(special.betaincinv(kernel._shape(self.p), kernel.dim / 2, uniforms[:, 0]), 1e-40)
        distance = kernel.diffusivity * lag * np.sqrt((1 - beta) / beta)
        return distance[:, None] * directions(uniforms[:, 1:])

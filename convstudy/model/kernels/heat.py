"""The heat kernel, with diffusivity and damping."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex
from convstudy.model.domain import Shell
from convstudy.model.kernels.base import MAX_DIM, Formula, IsotropicKernel, LinkLaw
from convstudy.model.kernels.links import GammaLinks
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales
from convstudy.refusal import integer, number


@dataclass(frozen=True)
class HeatKernel(IsotropicKernel):
    """g(t, x) = e^(−damping·t) (4π·diffusivity·t)^(−d/2) e^(−|x|²/(4·diffusivity·t))."""

    name: ClassVar[str] = "heat"
    nonnegative = True
    least_p = 0.0
    radius_law = "gaussian"

    dim: int = 1
    diffusivity: float = 1.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", integer("dim", self.dim, at_least=1, at_most=MAX_DIM))
        object.__setattr__(self, "diffusivity", number("kernel.diffusivity", self.diffusivity, above=0))
        object.__setattr__(self, "damping", number("kernel.damping", self.damping, at_least=0))

    @property
    def critical_p(self) -> float:
        return (self.dim + 2) / self.dim

    @property
    def decay_rate(self) -> float:
        return self.damping

    def radius_rate(self, p: float, horizon: float) -> float:
        return p / (4 * self.diffusivity * horizon)

    def reach(self, duration: float) -> float:
        spread = 4 * self.diffusivity * duration
        log_peak = -self.dim / 2 * math.log(math.pi * spread) if 0 < math.pi * spread < 1 else 0
        return math.sqrt(spread * (750 + log_peak))

    def formula(self) -> Formula:
        spread, damping, half_dim = 4 * self.diffusivity, self.damping, self.dim / 2

        def heat(lag: Any, r2: Any) -> Any:
            return np.exp(-r2 / (spread * lag) - damping * lag - half_dim * np.log(np.pi * spread * lag))

        return heat

    def links(self, p: float) -> LinkLaw | None:
        return _HeatLinks(HeatKernel(self.dim, self.diffusivity, self.damping), p) if p < self.critical_p else None

    def latex(self) -> str:
        scale = factor_latex(self.diffusivity)
        damping = f" - {factor_latex(self.damping)}(t-s)" if self.damping else ""
        exponent = rf"-\frac{{|x-y|^2}}{{{factor_latex(4 * self.diffusivity)}(t-s)}}{damping}"
        return rf"(4\pi\,{scale}(t-s))^{{-{self.dim}/2}}\exp\left({exponent}\right)"

    def _mass(self, p: float, lag: Floats) -> Floats:
        """∫ g(lag, ·)^p. Divided by it, g^p is the normal density of variance 2·diffusivity·lag/p per axis."""
        log_mass = self.dim / 2 * ((1 - p) * np.log(4 * np.pi * self.diffusivity * lag) - math.log(p))
        return np.exp(log_mass - p * self.damping * lag)

    def _slices(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
        shape, scale = self.dim / 2, p / (4 * self.diffusivity * lag)
        near, far = scale * low**2, scale * high**2
        if self.dim == 1:
            share = 2 * _between(np.sqrt(near), np.sqrt(far))
        elif self.dim == 2:
            share = -np.exp(-near) * np.expm1(near - far)
        else:
            share = special.gammainc(shape, far)
            ring = low > 0
            share[ring] = special.gammaincc(shape, near[ring]) - special.gammaincc(shape, far[ring])
        return exact(self._mass(p, lag) * share)

    def _integrate(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        if shell.domain == "ball":
            return super()._integrate(p, t, x, shell, first, last, signed)

        def on_box_shell(lag: Floats, _: Ints) -> Estimate:
            scale = np.sqrt(p / (4 * self.diffusivity * lag))[:, None]
            edges = [(edge - x) * scale for edge in (-shell.outer, -shell.inner, shell.inner, shell.outer)]
            core = _between(edges[1], edges[2])
            rim = _between(edges[0], edges[1]) + _between(edges[2], edges[3])
            # The shell is split by the first axis that leaves the inner box, so that every term is positive.
            parts = [core[:, :k].prod(1) * rim[:, k] * (core + rim)[:, k + 1 :].prod(1) for k in range(self.dim)]
            return exact(self._mass(p, lag) * sum(parts))

        return integrate_scales(on_box_shell, np.array([first]), np.array([last]), tolerance=1e-8).total()


def _between(low: Floats, high: Floats) -> Floats:
    """∫_low^high e^(−u²) du / √π, without cancellation far out or close to 0."""
    low, high = np.where(high < 0, -high, low), np.where(high < 0, -low, high)
    return np.where(low > 0.5, special.erfc(low) - special.erfc(high), special.erf(high) - special.erf(low)) / 2


class _HeatLinks(GammaLinks):
    """The offset is normal."""

    @property
    def exponent(self) -> float:
        return 1 + (1 - self.p) * self.kernel.dim / 2

    @property
    def scale(self) -> float:
        return self.p ** (-self.kernel.dim / 2) * (4 * math.pi * self.kernel.diffusivity) ** (self.exponent - 1)

    def offsets(self, lag: Floats, uniforms: Floats) -> Floats:
        deviation = np.sqrt(2 * self.kernel.diffusivity * lag / self.p)
        return deviation[:, None] * special.ndtri(uniforms[:, : self.kernel.dim])

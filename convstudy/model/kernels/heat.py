"""The heat kernel, with diffusivity and damping."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex
from convstudy.model.correlation import Correlation
from convstudy.model.domain import Shell
from convstudy.model.kernels.base import Formula, Kernel, LatticeStep, WholeSpace
from convstudy.model.kernels.box import UNIT, refuse_boundary, takes_boundary
from convstudy.model.kernels.correlated_heat import CorrelatedHeatKernel
from convstudy.model.kernels.families import DiffusionKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.space_time import FreeTerm, HeatFlow, Source
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales

# With lags (k + 0.3027)·τ the sum of g² ~ lag^(−1/2) has no error of order √τ: Hurwitz's ζ(1/2, 0.3027) is 0.
_DELAY = 0.6973
_HIGHEST = 70.0  # the end of the grid in log g, above the kernel's value at the longest lag


@takes_boundary("convstudy.model.kernels.box_heat:BoxHeatKernel")
@dataclass(frozen=True, init=False)
class HeatKernel(DiffusionKernel):
    """The heat kernel.

    g(t, x) = e^(−damping·t) (4π·diffusivity·t)^(−d/2) e^(−|x|²/(4·diffusivity·t)), which admits p < 1 + 2/d.

    Parameters
    ----------
    dim : int
        The dimension d of space, up to 10.
    diffusivity : float
        The factor of the Laplacian.
    damping : float
        The rate of decay in time; above 0 for a stationary solution.
    boundary : str
        "none", or the condition on the walls of a box: "dirichlet", "neumann" or "periodic". It needs dim ≤ 3.
    extent : pair of float
        [a, b], for the box [a, b]^d that the noise then fills.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.HeatKernel(dim=2).critical_p
    2.0
    >>> print(cs.HeatKernel(boundary="dirichlet", extent=(0, 1))(1.0, [[0.0], [0.5]], 0.99, [0.5]).round(4))
    [0.     2.8209]
    """

    name: ClassVar[str] = "heat"
    relative_cost = 1.0
    white_noise_order = 0.25
    delay_cancels = factors_out_drift = has_stable_limit = True
    _order = 2

    dim: int = 1
    diffusivity: float = 1.0
    damping: float = 0.0

    boundary, extent = "none", UNIT

    def __init__(
        self,
        dim: int = 1,
        diffusivity: float = 1.0,
        damping: float = 0.0,
        *,
        boundary: str = "none",
        extent: Sequence[float] = UNIT,
    ) -> None:
        vars(self).update(dim=dim, diffusivity=diffusivity, damping=damping)
        self.__post_init__()
        refuse_boundary(self, boundary, extent)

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
        if p >= self.critical_p:
            return None
        exponent = self._link_exponent(p)
        scale = p ** (-self.dim / 2) * (4 * math.pi * self.diffusivity) ** (exponent - 1)
        plain = HeatKernel(self.dim, self.diffusivity, self.damping)
        return LinkLaw(plain, p, exponent, scale, partial(self._offsets, p))

    def _offsets(self, p: float, lag: Floats, uniforms: Floats) -> Floats:
        return np.sqrt(2 * self.diffusivity * lag / p)[:, None] * special.ndtri(uniforms[:, : self.dim])

    def latex(self) -> str:
        scale = factor_latex(self.diffusivity)
        damping = f" - {factor_latex(self.damping)}(t-s)" if self.damping else ""
        exponent = rf"-\frac{{|x-y|^2}}{{{factor_latex(4 * self.diffusivity)}(t-s)}}{damping}"
        return rf"(4\pi\,{scale}(t-s))^{{-{self.dim}/2}}\exp\left({exponent}\right)"

    def reach_within(self, duration: float) -> float:
        """Less in more dimensions, where a wider domain costs far more atoms."""
        return {1: 3.5, 2: 3.0}.get(self.dim, 2.5) * self.spread_after(duration)

    def lattice_for(self, mesh: float) -> LatticeStep:
        return LatticeStep(self.spread_after(mesh), mesh * _DELAY, 0.5 / self.spread_after(mesh) ** self.dim)

    def flow_of(self, initial: Source) -> FreeTerm:
        return HeatFlow(initial, self.dim, self.diffusivity, self.damping)

    def with_correlation(self, correlation: Correlation) -> Kernel:
        return CorrelatedHeatKernel(self, correlation)

    def compiled_row(self) -> Any:
        from convstudy.model.kernels import rows

        return rows.heat(self.dim, self.diffusivity, self.damping)

    @property
    def fast_solver_name(self) -> str | None:  # type: ignore[override]
        return "heat" if self.dim <= 3 else None

    @property
    def has_reaction_grid(self) -> bool:  # type: ignore[override]
        return self.dim <= 3

    @property
    def whole_space_forms(self) -> WholeSpace | None:
        return None if self.damping else self

    def height_distribution(self, p: float, t: float, step: float) -> tuple[Floats, Floats, float]:
        log_values = np.arange(-max(60, 25 / p), _HIGHEST, step)
        volumes = -np.diff(_volume_above(self.dim, np.append(log_values, log_values[-1] + step) - step / 2))
        weights = t * volumes * np.exp(p * log_values)
        weights[-1] /= -math.expm1((p - self.critical_p) * step)  # with all that lies beyond
        return log_values, weights, self.dim / 2 * math.log(4 * math.pi * self.diffusivity * t)

    def square_scale(self, t: float) -> float:
        return math.sqrt(t / (8 * self.diffusivity)) if self.dim == 1 else math.nan

    def _mass(self, p: float, lag: Floats) -> Floats:
        """∫ g(lag, ·)^p. Divided by it, g^p is the normal density of variance 2·diffusivity·lag/p per axis."""
        log_mass = self.dim / 2 * ((1 - p) * np.log(4 * np.pi * self.diffusivity * lag) - math.log(p))
        return np.exp(log_mass - p * self.damping * lag)

    def slice_integrals(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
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

    def shell_integral(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        if not shell.domain.separable:
            return super().shell_integral(p, t, x, shell, first, last, signed)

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


def _volume_above(dim: int, log_value: Floats) -> Floats:
    """Leb{(s, y): g(s, y) > e^log_value}, in units where t = 1 and g(t, 0) = 1."""
    shape, log_lag = 1 + dim / 2, -2 * log_value / dim
    short = np.exp(shape * np.minimum(log_lag, 0))
    # Γ(shape, x)·e^x overflows as a product, and is a polynomial far out.
    x = shape * np.maximum(log_lag, 0)
    far = np.maximum(x, 500) ** (shape - 1) / special.gamma(shape) * (1 + (shape - 1) / np.maximum(x - shape + 2, 400))
    near = np.minimum(x, 500)
    return (
        (dim / 2) ** (dim / 2)
        * shape**-shape
        * short
        * np.where(x < 500, np.exp(near) * special.gammaincc(shape, near), far)
    )

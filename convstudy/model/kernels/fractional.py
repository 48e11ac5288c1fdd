"""The fractional kernel, for equations in time alone."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import factor_latex, number_latex
from convstudy.model.kernels.base import Formula, IsotropicKernel, WholeSpace
from convstudy.model.kernels.links import LinkLaw
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import on_grid, tempered_integral
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import Inadmissible, integer, number


@dataclass(frozen=True)
class FractionalKernel(IsotropicKernel):
    """The kernel of rough Volterra equations and Lévy semistationary processes, which have no space.

    g(t) = t^(hurst − ½)·e^(−damping·t)/Γ(hurst + ½), which admits p·(½ − hurst) < 1. With hurst = ½ and no damping
    the equation is an ordinary SDE.

    Parameters
    ----------
    hurst : float
        The index H, above −½. Below ½ the kernel is singular, and paths are rough.
    damping : float
        The rate of decay in time; above 0 for a stationary solution.
    dim : int
        It is 0.

    Examples
    --------
    >>> import convstudy as cs
    >>> sde = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.Gamma(), cs.Linear())
    >>> print(cs.solve(sde, cs.Atoms(t=[0.2, 0.6], z=[1.0, 0.5]))([0.1, 0.5, 1.0]))
    [1. 2. 3.]
    """

    name: ClassVar[str] = "fractional"
    relative_cost = 2.2
    nonnegative = delay_cancels = has_stable_limit = True
    decay_key = "damping"
    fast_solver_name = "fractional"
    least_p = 0.0

    hurst: float = 0.3
    damping: float = 0.0
    dim: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "hurst", number("kernel.hurst", self.hurst, above=-0.5, at_most=10))
        object.__setattr__(self, "damping", number("kernel.damping", self.damping, at_least=0))
        object.__setattr__(self, "dim", integer("dim", self.dim, at_least=0))
        if self.dim:
            raise Inadmissible(
                f"kernel=fractional has no space, so dim is 0, got dim={self.dim}. Drop dim, or for the fractional "
                "Laplacian use kernel=fractional_heat."
            )

    @property
    def critical_p(self) -> float:
        return 1 / (0.5 - self.hurst) if self.hurst < 0.5 else math.inf

    @property
    def factors_out_drift(self) -> bool:  # type: ignore[override]
        return self.hurst == 0.5

    def formula(self) -> Formula:
        power, damping, constant = self.hurst - 0.5, self.damping, 1 / math.gamma(self.hurst + 0.5)

        def fractional(lag: Any, r2: Any) -> Any:
            return constant * np.exp(power * np.log(lag) - damping * lag) + r2  # r2 is 0, and gives the shape

        return fractional

    def links(self, p: float) -> LinkLaw | None:
        return self._lag_law(p) if p < self.critical_p else None

    def _lag_law(self, p: float) -> LinkLaw:
        """Without space, a link is its lag alone."""
        exponent, scale = 1 + p * (self.hurst - 0.5), math.gamma(self.hurst + 0.5) ** -p
        return LinkLaw(FractionalKernel(self.hurst, self.damping), p, exponent, scale, _no_offsets)

    def latex(self) -> str:
        damping = rf"e^{{-{factor_latex(self.damping)}(t-s)}}" if self.damping else ""
        if self.hurst == 0.5:
            return damping or "1"
        power, shape = (number_latex(round(self.hurst + shift, 14)) for shift in (-0.5, 0.5))
        return rf"(t-s)^{{{power}}}{damping}/\Gamma({shape})"

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        law = self._lag_law(p)
        return exact(np.where(low == 0, law.scale * tempered_integral(law.exponent, law.decay, first, last), 0.0))

    @property
    def white_noise_order(self) -> float:  # type: ignore[override]
        return min(self.hurst, 1.0)

    @property
    def drift_order(self) -> float:  # type: ignore[override]
        """A jump in the last step has the chance τ, and the effect τ^(2H) through a drift that no node resolves."""
        return min(2 * self.hurst + 1, 1.0)

    def chaos_gain(self, p: float, kept: float, missed: float, duration: float, x: Floats) -> float:
        """Without damping U is a Mittag-Leffler function."""
        return self._lag_law(p).expansion_gain(kept, missed, duration)

    @property
    def whole_space_forms(self) -> WholeSpace:
        return self

    def height_distribution(self, p: float, t: float, step: float) -> tuple[Floats, Floats, float]:
        longest = min(t, 60 / (p * self.damping)) if self.damping else t
        edges = longest * np.exp(np.linspace(-40, 0, 16001))
        log_masses = self._lag_law(p).log_sequence_integrals(1, np.append(0.0, edges[:-1]), edges)
        lag = np.sqrt(np.append(edges[0], edges[:-1]) * edges)
        log_values = (self.hurst - 0.5) * np.log(lag) - self.damping * lag - math.lgamma(self.hurst + 0.5)
        first, log_unit, weights = on_grid(log_values, log_masses, step)
        return step * (first + np.arange(len(weights), dtype=np.float64)), weights * math.exp(log_unit), 0.0

    def square_scale(self, t: float) -> float:
        return math.nan


def _no_offsets(lag: Floats, uniforms: Floats) -> Floats:
    return np.empty((len(lag), 0))

"""An affine reaction and drift as a change of the kernel's damping and of the free term, which needs no lattice.

Let G be a semigroup, such as the heat kernel, and f(y) + b·σ(y) = a·y + c. Then Y solves the equation without those
terms that has the kernel G_a = e^(a·lag)·G and the free term Y0 + ∫∫ G_a·(a·Y0 + c).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from convstudy.model.equation import Equation
from convstudy.model.sigma import Linear
from convstudy.model.space_time import FreeTerm
from convstudy.numerics.arrays import Floats


def ramp(rate: float | Floats, duration: Floats) -> Floats:
    """∫ e^(rate·s) ds from 0 to `duration`."""
    return duration * exprel(rate * duration)


@dataclass(frozen=True)
class AffineTerms:
    """The `reaction` f of an equation, and the `sigma` that its drift multiplies, which is 0 if there is no drift."""

    equation: Equation
    reaction: Linear
    sigma: Linear

    @classmethod
    def of(cls, equation: Equation, has_drift: bool) -> "AffineTerms | None":
        """None unless the kernel is a semigroup, the terms are affine, and the new free term has a closed form."""
        kernel, reaction = equation.kernel.uncorrelated, equation.affine_reaction
        sigma = equation.sigma.affine if has_drift else Linear(0.0)
        is_semigroup = kernel.dim and (kernel.factors_out_drift or kernel.is_heat_in_a_box)
        if not (is_semigroup and reaction and sigma) or equation.free_field:
            return None
        terms = cls(equation, reaction, sigma)
        if kernel.decay_rate > terms._damping:  # walls absorb a constant source, by a share that depends on the place
            if has_drift and equation.correlation:  # the drift acts as φ∗1, which falls to 0 at such walls
                return None
            return terms if terms._is_flow and not (reaction.intercept or sigma.intercept) else None
        return terms if terms._is_flow or equation.free_constant is not None else None

    @property
    def _damping(self) -> float:
        kernel = self.equation.kernel.uncorrelated
        return getattr(kernel, kernel.decay_key) if kernel.decay_key else 0.0

    @property
    def _is_flow(self) -> bool:
        """Whether ∫ G(t, x; s, y)·Y0(s, y) dy = Y0(t, x)."""
        return self.equation.free_constant == 0 or (self.equation.initial is not None and not self.equation.stationary)

    def absorbed(self, drift: float, start: float) -> Equation:
        """The equation of jumps alone whose solution is that with this drift, if both terms act from `start` on."""
        equation, free = self.equation, self.equation.free_function
        rate = self.reaction.slope + drift * self.sigma.slope
        source = self.reaction.intercept + drift * self.sigma.intercept
        kernel = equation.kernel.uncorrelated
        if rate:  # the damping may come out negative, which a constructor refuses
            kernel = replace(kernel)  # type: ignore[type-var]
            vars(kernel)[str(kernel.decay_key)] -= rate
        growth, constant = rate - self._damping, equation.free_constant
        if constant is None and (rate or source):
            free = _ShiftedFreeTerm(free, rate, source, growth, start)
        elif constant is not None and rate * constant + source:
            free = _ShiftedFreeTerm(free, growth, source + self._damping * constant, growth, start)
        without = {"initial": None, "drift": 0.0, "centered": False, "small_jumps": "drop", "reaction": None}
        return replace(equation, kernel=kernel, free_term=free, **without)  # type: ignore[arg-type]

    @property
    def drift_factors_out(self) -> bool:
        """Whether a further drift only adds `gain`·σ(Y) to Y, so that levels with unlike drifts can share a kernel.

        For σ = y that multiplies Y by e^(b·t). It needs an f that is a multiple of σ, and a σ(Y0) that G carries along.
        """
        f, sigma = self.reaction, self.sigma
        is_carried = not self.equation.kernel.decay_rate or (self._is_flow and not sigma.intercept)
        return not sigma.slope or (is_carried and f.intercept * sigma.slope == f.slope * sigma.intercept)

    def gain(self, drift: Floats, duration: Floats) -> Floats:
        """That factor of σ(Y), for a further drift that has acted for this long."""
        slope = self.sigma.slope
        return drift * ramp(slope * drift if slope else self.reaction.slope - self._damping, duration)


@dataclass(frozen=True)
class _ShiftedFreeTerm(FreeTerm):
    """e^(rate·s)·Y0 + source·`ramp`(growth, s), where s is the time since `start`."""

    depends_on_time, constant = True, None

    original: FreeTerm
    rate: float
    source: float
    growth: float
    start: float

    def __post_init__(self) -> None:
        vars(self)["key"] = self.original.key

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        elapsed = np.maximum(np.asarray(t) - self.start, 0.0)
        values = np.exp(self.rate * elapsed) * self.original(t, x)
        return values + self.source * ramp(self.growth, elapsed) if self.source else values

    def latex(self) -> str:
        return self.original.latex()

    @property
    def seconds(self) -> float:
        return self.original.seconds

"""A Gaussian random field that is added to the free term Y0, simulated as a sum of random Fourier waves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.latex import factor_latex, number_latex
from convstudy.numerics.arrays import Floats, as_places
from convstudy.refusal import integer, number


@dataclass(frozen=True)
class GaussianField:
    """A centred Gaussian field added to Y0, one per path.

    Its covariance is variance·exp(−|x − y|²/(2·length²) − (t − s)²/(2·duration²)). It is a sum of random Fourier
    waves: the covariance and the normal law at each point are exact, and the joint law tends to the Gaussian one
    with their number.

    Parameters
    ----------
    variance : float
        The variance at each point.
    length : float
        The correlation length in space.
    duration : float or None
        The correlation length in time; without it the field is constant in time.
    features : int
        The number of random Fourier waves.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), free_field=cs.GaussianField(variance=0.25, length=2.0))
    """

    name: ClassVar[str] = "gaussian"

    variance: float = 1.0
    length: float = 1.0
    duration: float | None = None
    features: int = 256

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", number("free_field.variance", self.variance, at_least=0))
        object.__setattr__(self, "length", number("free_field.length", self.length, above=0))
        object.__setattr__(self, "features", integer("free_field.features", self.features, at_least=1, at_most=10**5))
        if self.duration is not None:
            object.__setattr__(self, "duration", number("free_field.duration", self.duration, above=0))

    def draw(self, rng: np.random.Generator, dim: int) -> Callable[[ArrayLike, ArrayLike], Floats]:
        """Draw one field, as a function that takes times (n,) and places (n, dim) to n values."""
        from convstudy.numerics.waves import add_waves

        scales = np.array([self.duration or math.inf, *[self.length] * dim])
        frequencies = rng.standard_normal((dim + 1, self.features)) / scales[:, None]
        phases = rng.uniform(0, 2 * math.pi, self.features)
        # A Rayleigh amplitude with a uniform phase is a pair of normal coefficients.
        amplitudes = rng.rayleigh(math.sqrt(self.variance / self.features), self.features)

        def field(t: ArrayLike, x: ArrayLike) -> Floats:
            places = as_places(x, dim, t)
            points, values = np.empty((len(places), dim + 1)), np.empty(len(places))
            points[:, 0], points[:, 1:] = t, places
            add_waves(points, frequencies, phases, amplitudes, np.empty(self.features), values)
            return values

        return field

    def latex(self) -> str:
        """The covariance as a formula, with its numbers."""
        in_time = rf" - \frac{{(t-s)^2}}{{{number_latex(2 * self.duration**2)}}}" if self.duration else ""
        return (
            rf"\mathrm{{Cov}}(\Phi(t,x),\Phi(s,y)) = {factor_latex(self.variance)}"
            rf"\exp\left(-\frac{{|x-y|^2}}{{{number_latex(2 * self.length**2)}}}{in_time}\right)"
            rf"\quad({self.features}\ \mathrm{{Fourier\ features}})"
        )

"""Correlation in space. Each atom gets a profile φ, so that the noise is φ∗Λ and has the covariance φ∗φ.

φ is given by its Fourier multiplier q. On a box, q is applied to the Laplacian's eigenfunctions. Both profiles are
mixtures of Gaussians, and a Gaussian of the variance v is the heat kernel at the lag v/(2·diffusivity). So whatever is
known for the heat kernel, with any walls, extends to φ by a sum.
"""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex, number_latex
from convstudy.numerics.arrays import Floats
from convstudy.refusal import number


class Mixture(NamedTuple):
    """Normal densities with these `variances` on each axis, and positive `weights` that add up to 1."""

    variances: Floats
    weights: Floats


@dataclass(frozen=True)
class Correlation(ABC):
    """A positive profile φ with the integral 1, which is about `length` wide."""

    name: ClassVar[str]

    length: float = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", number("correlation.length", self.length, at_least=1e-30, at_most=1e30))

    @property
    @abstractmethod
    def smoothness(self) -> float:
        """The s for which q falls like |k|^(−s), which may be infinite. φ is bounded if s is above the dimension."""

    @property
    @abstractmethod
    def squared(self) -> "Correlation":
        """The covariance φ∗φ, whose multiplier is q²."""

    @abstractmethod
    def multiplier(self, squares: Floats) -> Floats:
        """The profile's Fourier transform q.

        Parameters
        ----------
        squares : array
            The values of |k|². On a box they are the eigenvalues of −Δ.
        """

    @abstractmethod
    def mixture(self, blur: float, tolerance: float = 1e-13, tails: bool = False) -> Mixture:
        """φ as a mixture, to this tolerance once both are smoothed by a Gaussian of the variance `blur` > 0.

        The tolerance is relative to the peak. With `tails` it has more terms, and keeps eight digits at any distance.
        """

    @abstractmethod
    def beyond(self, square: float) -> "Correlation":
        """The one whose multiplier at |k|² is q(square + |k|²)/q(square)."""

    @abstractmethod
    def latex(self) -> str:
        """q as a formula, with its numbers."""

    def on_box(self, squares: Floats, width: float, dim: int) -> Floats:
        """q over the squared norm of each of a cube's eigenfunctions, given the eigenvalues on one axis."""
        by_axis = np.array(np.meshgrid(*[squares] * dim))
        norms = (np.where(by_axis > 0, 2.0, 1.0) / width).prod(axis=0)
        return np.asarray(norms * self.multiplier(by_axis.sum(axis=0)))

    def _with(self, **changes: float) -> "Correlation":
        """A copy, which may lie past the limits that a user's values have."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other


@dataclass(frozen=True)
class GaussianCorrelation(Correlation):
    """Noise that is smooth in space. A jump's profile is the normal density, with q(k) = e^(−length²·|k|²/2).

    Parameters
    ----------
    length : float
        The standard deviation of the profile.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(dim=2), cs.Gamma(), correlation=cs.GaussianCorrelation(0.1))
    >>> equation.kernel.critical_p
    inf
    """

    name: ClassVar[str] = "gaussian"

    @property
    def smoothness(self) -> float:
        return math.inf

    @property
    def squared(self) -> Correlation:
        return self._with(length=math.sqrt(2) * self.length)

    def multiplier(self, squares: Floats) -> Floats:
        return np.exp(-(self.length**2) * squares / 2)

    def mixture(self, blur: float, tolerance: float = 1e-13, tails: bool = False) -> Mixture:
        return Mixture(np.array([self.length**2]), np.ones(1))

    def beyond(self, square: float) -> Correlation:
        return self

    def latex(self) -> str:
        return rf"e^{{-{factor_latex(self.length**2 / 2)}|k|^2}}"


@dataclass(frozen=True)
class MaternCorrelation(Correlation):
    """Noise of a chosen smoothness in space, with q(k) = (1 + length²·|k|²)^(−order/2).

    Its covariance is Matérn's, with ν = order − d/2 if that is positive.

    Parameters
    ----------
    length : float
        The distance over which the profile falls by about the factor e.
    order : float
        The number s of derivatives that the profile adds to the noise, from 0.01 to 100.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(dim=2), cs.Gamma(), correlation=cs.MaternCorrelation(0.1, order=1))
    >>> equation.kernel.critical_p
    4.0
    """

    name: ClassVar[str] = "matern"

    order: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", number("correlation.order", self.order, at_least=0.01, at_most=100))

    @property
    def smoothness(self) -> float:
        return self.order

    @property
    def squared(self) -> Correlation:
        return self._with(order=2 * self.order)

    def multiplier(self, squares: Floats) -> Floats:
        return (1 + self.length**2 * squares) ** (-self.order / 2)

    def mixture(self, blur: float, tolerance: float = 1e-13, tails: bool = False) -> Mixture:
        """The variance is 2·length²·u, for a gamma variable u of the shape order/2. The trapezoidal rule in log u
        converges geometrically. Its nodes far below `blur` are joined at their mean.

        Far out, the mixture's integrand is a peak of a fixed width in √u. So for `tails` the steps level off in √u.
        """
        shape, unit = self.order / 2, 2 * self.length**2
        steps = 1.05 ** -np.arange(100)
        errors = special.loggamma(shape + 2 + 2j * math.pi / steps).real - math.lgamma(shape + 2)
        step = steps[np.argmax(errors <= math.log(tolerance))]
        bend, highest = (0.5 / step, 900.0) if tails else (1e10, special.gammainccinv(shape + 1, tolerance / 10))
        lowest = tolerance ** (1 / (2 + min(shape, 1))) * min(blur / unit, 1.0)
        roots = np.exp(np.arange(math.log(math.sinh(highest**0.5 / bend)), math.log(lowest) / 2 - 40, -step / 2))
        u = (bend * np.arcsinh(roots)) ** 2
        slopes = roots / np.arcsinh(roots) / np.hypot(1, roots)
        weights = step * slopes * np.exp(shape * np.log(u) - u - math.lgamma(shape))
        weights[-1] /= -math.expm1(-shape * step)  # the rest is a geometric series
        own = np.count_nonzero(u > lowest)
        rest = weights[own:].sum() + 1e-300
        u, weights = np.append(u[:own], weights[own:] @ u[own:] / rest), np.append(weights[:own], rest)
        peaks = weights / (blur / unit + u)
        matters = (weights > 1e-300) & ((u > shape) | (peaks > 1e-4 * tolerance * peaks.sum()) | (weights > 1e-20))
        return Mixture(unit * u[matters], weights[matters] / weights.sum())

    def beyond(self, square: float) -> Correlation:
        return self._with(length=self.length / math.sqrt(1 + self.length**2 * square))

    def latex(self) -> str:
        return rf"(1 + {factor_latex(self.length**2)}|k|^2)^{{-{number_latex(self.order / 2)}}}"

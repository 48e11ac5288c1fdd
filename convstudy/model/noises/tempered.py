"""The tempered stable family, π(dz) = c·|z|^(−1−α)·e^(−λ|z|) dz on one side of 0 or on both."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.latex import number_latex
from convstudy.model.noises.base import Noise, Tempering, scale
from convstudy.model.noises.profile import Profile
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import tempered_integral
from convstudy.refusal import Inadmissible, flag, number

_CHECKS = {
    "c": partial(scale, above=0),
    "alpha": partial(number, at_least=0, below=2),
    "decay": partial(scale, at_least=0),
    "decay_positive": partial(scale, above=0),
    "decay_negative": partial(scale, above=0),
}


class Tempered(Noise):
    """A member of the family. Both sides share c and α; each has its own decay λ."""

    exact: ClassVar[bool] = True
    finite_activity: ClassVar[bool] = False
    _decay_keys: ClassVar[tuple[str, ...]] = ("decay",)
    c: float

    def __post_init__(self) -> None:
        for key in [key for key in _CHECKS if key in vars(self)]:
            object.__setattr__(self, key, _CHECKS[key](f"noise.{key}", getattr(self, key)))
        if self._alpha == 0 and min(self.decays) == 0:
            raise Inadmissible(
                "A4 fails: with alpha = 0, noise.decay=0 gives infinitely many large jumps, which is no Lévy measure. "
                "Choose noise.decay above 0."
            )

    @property
    def decays(self) -> tuple[float, ...]:
        """λ of the positive jumps and, if there are any, of the negative ones."""
        return tuple(getattr(self, key) for key in self._decay_keys)

    @property
    def tempering(self) -> Tempering:
        return Tempering(self.c, self._alpha, self.decays)

    @property
    @abstractmethod
    def _alpha(self) -> float:
        """α in `density`. A subclass that builds a new density on that one has another `index`."""

    @property
    def index(self) -> float:
        return self._alpha

    @property
    def symmetric(self) -> bool:
        return self.sign == 0 and self.decays[0] == self.decays[1]

    @property
    def sign(self) -> int:
        return 2 - len(self.decays)

    @property
    def moment_limit(self) -> float:
        return math.inf if min(self.decays) > 0 else self.index

    def density(self, z: ArrayLike) -> Floats:
        z = np.asarray(z, dtype=float)
        size, decay = np.abs(z), np.where(z > 0, self.decays[0], self.decays[-1])
        with np.errstate(all="ignore"):
            values = self.c * size ** (-1 - self._alpha) * np.exp(-decay * size)
        return np.where(z > 0 if len(self.decays) == 1 else z != 0, values, 0.0)

    def moment(self, q: float, low: float = 0.0, high: float = math.inf) -> float:
        return self.c * sum(tempered_integral(q - self._alpha, decay, low, high) for decay in self.decays)

    def positive_share(self, size: Floats) -> Floats | float:
        if self.symmetric or self.sign:
            return (1 + self.sign) / 2
        return (1 + np.tanh((self.decays[1] - self.decays[0]) * size / 2)) / 2

    def latex(self) -> str:
        c, power = number_latex(self.c), number_latex(1 + self.index)
        up, down = number_latex(self.decays[0]), number_latex(self.decays[-1])
        if self.sign:
            return rf"\pi(dz) = {c}\,z^{{-{power}}}\,e^{{-{up}\,z}}\,dz,\ z > 0"
        if self.symmetric:
            return rf"\pi(dz) = {c}\,|z|^{{-{power}}}\,e^{{-{up}\,|z|}}\,dz"
        return rf"\pi(dz) = {c}\,|z|^{{-{power}}}\,(e^{{-{up}\,z}}\,1_{{z>0}} + e^{{-{down}\,|z|}}\,1_{{z<0}})\,dz"

    def _two_sided_mean(self, low: float, high: float) -> float:
        return math.copysign(self._excess.moment(1.0, low, high), self.decays[1] - self.decays[0])

    @cached_property
    def _excess(self) -> Profile:
        """By how much the heavier side exceeds the other. The two sides' means would cancel for small jumps."""
        return Profile(self._excess_density)

    def _excess_density(self, size: Floats) -> Floats:
        heavier = np.maximum(self.density(size), self.density(-size))
        return heavier * -np.expm1(-abs(self.decays[0] - self.decays[1]) * size)


@dataclass(frozen=True)
class TemperedStable(Tempered):
    """Tempered stable noise: the density c·z^(−1−alpha)·e^(−decay·z) on z > 0.

    A study needs p above alpha, and for alpha ≥ 1 symmetry (assumption A4).

    Parameters
    ----------
    c : float
        Scales the rate of all jumps.
    alpha : float
        The index, in [0, 2); the larger, the more small jumps.
    decay : float
        How fast large jumps become rare.
    symmetric : bool
        Reflect the density to z < 0.

    Examples
    --------
    >>> import convstudy as cs
    >>> noise = cs.TemperedStable(c=0.5, alpha=0.5, decay=1.0)
    >>> round(noise.mean(), 4)  # c·Γ(1 − alpha) = √π/2
    0.8862
    """

    name: ClassVar[str] = "tempered_stable"
    c: float = 0.5
    alpha: float = 0.4
    decay: float = 1.0
    symmetric: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "symmetric", flag("noise.symmetric", self.symmetric))
        super().__post_init__()

    @property
    def _alpha(self) -> float:
        return self.alpha

    @property
    def decays(self) -> tuple[float, ...]:
        return (self.decay, self.decay) if self.symmetric else (self.decay,)


@dataclass(frozen=True)
class Gamma(Tempered):
    """Gamma noise: the density c·e^(−decay·z)/z on z > 0.

    Parameters
    ----------
    c : float
        The shape on a unit volume, the paper's gamma.
    decay : float
        How fast large jumps become rare, the paper's lambda.

    Examples
    --------
    >>> import convstudy as cs
    >>> round(cs.Gamma(c=3.0, decay=2.0).mean(), 9)  # c/decay
    1.5
    """

    name: ClassVar[str] = "gamma"
    _alpha = 0.0
    c: float = 2.0
    decay: float = 2.0


@dataclass(frozen=True)
class InverseGaussian(Tempered):
    """Inverse Gaussian noise: the density c·z^(−3/2)·e^(−decay·z) on z > 0.

    Parameters
    ----------
    c : float
        Scales the rate of all jumps; delta / sqrt(2 pi) for the law IG(delta, gamma).
    decay : float
        How fast large jumps become rare; gamma^2 / 2 for that law.

    Examples
    --------
    >>> import convstudy as cs
    >>> round(cs.InverseGaussian(c=1.0, decay=1.0).mean(), 4)  # c·√(π/decay)
    1.7725
    """

    name: ClassVar[str] = "inverse_gaussian"
    _alpha = 0.5
    c: float = 0.25
    decay: float = 1.0


@dataclass(frozen=True)
class VarianceGamma(Tempered):
    """Variance gamma noise: the density c·e^(−λ|z|)/|z|, with a decay λ for each side.

    Parameters
    ----------
    c : float
        Scales the rate of all jumps; 1 / nu for the law VG(sigma, nu, theta).
    decay_positive : float
        How fast large positive jumps become rare, the usual M.
    decay_negative : float
        How fast large negative jumps become rare, the usual G.

    Examples
    --------
    >>> import convstudy as cs
    >>> round(cs.VarianceGamma(c=1.0, decay_positive=2.0, decay_negative=4.0).mean(), 9)  # 1/2 − 1/4
    0.25
    """

    name: ClassVar[str] = "variance_gamma"
    _alpha = 0.0
    _decay_keys = ("decay_positive", "decay_negative")
    c: float = 1.0
    decay_positive: float = 2.0
    decay_negative: float = 2.0


@dataclass(frozen=True)
class CGMY(Tempered):
    """CGMY noise: the density c·|z|^(−1−alpha)·e^(−λ|z|), with a decay λ for each side.

    Parameters
    ----------
    c : float
        Scales the rate of all jumps, the usual C.
    alpha : float
        The index Y, in [0, 2); below 1 unless the decays are equal.
    decay_positive : float
        How fast large positive jumps become rare, the usual M.
    decay_negative : float
        How fast large negative jumps become rare, the usual G.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.CGMY(alpha=1.2, decay_positive=2.0, decay_negative=2.0).symmetric
    True
    """

    name: ClassVar[str] = "cgmy"
    _decay_keys = ("decay_positive", "decay_negative")
    c: float = 0.25
    alpha: float = 0.4
    decay_positive: float = 1.0
    decay_negative: float = 2.0

    @property
    def _alpha(self) -> float:
        return self.alpha

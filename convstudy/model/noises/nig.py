"""Symmetric normal inverse Gaussian noise."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import k1

from convstudy.formulas.latex import number_latex
from convstudy.model.noises.base import Noise, scale
from convstudy.numerics.arrays import Floats


@dataclass(frozen=True)
class NIG(Noise):
    """Symmetric normal inverse Gaussian noise: the density delta·decay·K₁(decay·|z|)/(π|z|).

    On a unit volume it has the law NIG(α = decay, β = 0, δ = delta). Its small jumps have index 1, so a study needs
    p above 1.

    Parameters
    ----------
    delta : float
        The scale; about 2 delta / (pi eps) jumps exceed eps.
    decay : float
        How fast large jumps become rare, the usual alpha.

    Examples
    --------
    >>> import convstudy as cs
    >>> round(cs.NIG(delta=0.5, decay=2.0).moment(2), 9)  # the variance, delta/decay
    0.25
    """

    name: ClassVar[str] = "nig"
    exact: ClassVar[bool] = True
    symmetric: ClassVar[bool] = True
    sign: ClassVar[int] = 0
    index: ClassVar[float] = 1.0
    finite_activity: ClassVar[bool] = False
    moment_limit: ClassVar[float] = math.inf
    delta: float = 0.05
    decay: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", scale("noise.delta", self.delta, above=0))
        object.__setattr__(self, "decay", scale("noise.decay", self.decay, above=0))

    def density(self, z: ArrayLike) -> Floats:
        size = np.abs(np.asarray(z, dtype=float))
        with np.errstate(all="ignore"):
            return np.where(size > 0, self.delta * self.decay / math.pi * k1(self.decay * size) / size, 0.0)

    def latex(self) -> str:
        factor, decay = number_latex(self.delta * self.decay / math.pi), number_latex(self.decay)
        return rf"\pi(dz) = {factor}\,K_1({decay}\,|z|)\,|z|^{{-1}}\,dz"

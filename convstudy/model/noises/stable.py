"""Stable noise, π(dz) = c·|z|^(−1−α) dz, with or without a largest jump."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.latex import number_latex
from convstudy.model.noises.base import Noise, Tempering, scale
from convstudy.model.noises.profile import SMALLEST, Evaluator, Part, evaluate
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import log_size, power_integral, power_quantile
from convstudy.refusal import flag, number

_LARGEST = 1e100  # a larger jump counts as this one, so that its square is a float


@dataclass(frozen=True)
class Stable(Noise):
    """Stable noise: the density c·|z|^(−1−alpha), on both sides of 0 or on z > 0.

    It has no finite moment, so the theorems apply only with `max_jump`. Without that a study measures quantiles, norms
    with p < alpha, and for a constant σ on a fixed domain any norm that the kernel admits.

    Parameters
    ----------
    c : float
        Scales the rate of all jumps.
    alpha : float
        The index, in (0, 2).
    symmetric : bool
        Reflect the density to z < 0.
    max_jump : float or None
        The size above which there are no jumps. There is none by default.

    Examples
    --------
    >>> import convstudy as cs
    >>> noise = cs.Stable(c=0.1, alpha=0.5)
    >>> round(noise.mass(0.01), 9), noise.moment(1.0)  # 2c/(alpha·√0.01)
    (4.0, inf)
    """

    name: ClassVar[str] = "stable"
    exact: ClassVar[bool] = True
    finite_activity: ClassVar[bool] = False

    c: float = 0.1
    alpha: float = 0.7
    symmetric: bool = True
    max_jump: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", scale("noise.c", self.c, above=0))
        object.__setattr__(self, "alpha", number("noise.alpha", self.alpha, above=0, below=2))
        object.__setattr__(self, "symmetric", flag("noise.symmetric", self.symmetric))
        unlimited = self.max_jump is None or self.max_jump == math.inf
        object.__setattr__(self, "max_jump", None if unlimited else scale("noise.max_jump", self.max_jump, above=0))

    @property
    def index(self) -> float:
        return self.alpha

    @property
    def sign(self) -> int:
        return int(not self.symmetric)

    @property
    def moment_limit(self) -> float:
        return math.inf if self.max_jump else self.alpha

    @property
    def is_stable(self) -> bool:
        return self.max_jump is None

    @property
    def tempering(self) -> Tempering | None:
        return Tempering(self.c, self.alpha, (0.0, 0.0) if self.symmetric else (0.0,)) if self.is_stable else None

    @property
    def _constant(self) -> float:
        """Of the density of |z|."""
        return self.c * (1 + self.symmetric)

    @property
    def _top(self) -> float:
        return self.max_jump or math.inf

    def density(self, z: ArrayLike) -> Floats:
        z = np.asarray(z, dtype=float)
        with np.errstate(all="ignore"):
            values = self.c * np.abs(z) ** (-1 - self.alpha)
        return np.where((z != 0 if self.symmetric else z > 0) & (np.abs(z) <= self._top), values, 0.0)

    def moment(self, q: float, low: float = 0.0, high: float = math.inf) -> float:
        return power_integral(q - self.alpha, log_size(low), log_size(min(high, self._top)), math.log(self._constant))

    def inverse_tail(self, r: ArrayLike, evaluator: Evaluator = evaluate) -> Floats:
        with np.errstate(all="ignore"):
            sizes = (self.alpha / self._constant * np.asarray(r) + self._top**-self.alpha) ** (-1 / self.alpha)
        return np.where(sizes >= SMALLEST, np.minimum(sizes, min(self._top, _LARGEST)), 0.0)

    def _parts(self, q: float, low: float, high: float) -> list[Part]:
        draw = partial(_draw, q - self.alpha, log_size(low), log_size(min(high, self._top)))
        return [Part(mass, draw)] if (mass := self.moment(q, low, high)) else []

    def latex(self) -> str:
        size = "|z|" if self.symmetric else "z"
        text = rf"\pi(dz) = {number_latex(self.c)}\,{size}^{{-{number_latex(1 + self.alpha)}}}\,dz"
        if not self.symmetric:
            text += r",\ z > 0"
        return rf"{text},\ {size} \leq {number_latex(self.max_jump)}" if self.max_jump else text


def _draw(k: float, a: float, b: float, uniforms: Floats) -> Floats:
    return np.exp(np.minimum(power_quantile(k, a, b, uniforms), math.log(_LARGEST)))

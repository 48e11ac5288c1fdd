"""Compound Poisson noise: finitely many jumps, with sizes from a simple law."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.latex import number_latex
from convstudy.model.noises.base import Noise, scale
from convstudy.model.noises.profile import Evaluator, Part, evaluate
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, choice, flag

# The keys of each law, with their defaults.
_LAWS = {
    "constant": {"size": 1.0},
    "exponential": {"size": 1.0},
    "normal": {"size": 0.0, "spread": 1.0},
    "uniform": {"low": 0.5, "high": 1.5},
}


@dataclass(frozen=True)
class CompoundPoisson(Noise):
    """Compound Poisson noise: finitely many jumps, with π = rate × the law of one jump.

    A parameter that the law does not take is refused, and one left at None has the default in brackets.

    Parameters
    ----------
    rate : float
        Jumps per unit of space-time volume.
    jumps : str
        The law of a jump: constant, exponential, normal or uniform.
    size : float or None
        The mean jump: constant (1), exponential (1), normal (0).
    spread : float or None
        The standard deviation: normal (1).
    low : float or None
        The lower end: uniform (0.5).
    high : float or None
        The upper end: uniform (1.5).
    symmetric : bool
        Give each jump a fair sign. It is set by itself if the law is symmetric already.

    Examples
    --------
    >>> import convstudy as cs
    >>> noise = cs.CompoundPoisson(rate=10.0, jumps="uniform", low=1.0, high=3.0)
    >>> round(noise.mass(2.0), 9), round(noise.mean(), 9)
    (5.0, 20.0)
    """

    name: ClassVar[str] = "compound_poisson"
    exact: ClassVar[bool] = True
    index: ClassVar[float] = 0.0
    finite_activity: ClassVar[bool] = True
    moment_limit: ClassVar[float] = math.inf
    rate: float = 10.0
    jumps: str = "exponential"
    size: float | None = None
    spread: float | None = None
    low: float | None = None
    high: float | None = None
    symmetric: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", scale("noise.rate", self.rate, above=0))
        object.__setattr__(self, "jumps", choice("noise.jumps", self.jumps, _LAWS))
        for key in ("size", "spread", "low", "high"):
            if getattr(self, key) is None:
                continue
            if key not in _LAWS[self.jumps]:
                keys = " and ".join(f"noise.{key}" for key in _LAWS[self.jumps])
                raise InputError(
                    f"noise.{key} has no effect with noise.jumps={self.jumps}, which takes {keys}. Drop it."
                )
            object.__setattr__(self, key, scale(f"noise.{key}", getattr(self, key)))
        object.__setattr__(self, "symmetric", flag("noise.symmetric", self.symmetric) | self._check_law())

    def _check_law(self) -> bool:
        """Refuse a degenerate law, and say whether the law is symmetric."""
        first, last = self._parameters[0], self._parameters[-1]
        if self.jumps in ("constant", "exponential"):
            if first == 0:
                raise InputError("noise.size must not be 0, for then nothing jumps. Choose another size.")
            return False
        normal = self.jumps == "normal"
        # A narrower law is lost in the rounding of log z.
        if not (last if normal else last - first) > 1e-7 * abs(first):
            rule = "noise.spread must be above 0" if normal else f"noise.high must be above noise.low={first}"
            raise InputError(
                f"{rule}, by at least 1e-7 of the jumps' size, got {last}. For one size use noise.jumps=constant."
            )
        return first == (0 if normal else -last)

    @property
    def _parameters(self) -> list[float]:
        given = {key: getattr(self, key) for key in _LAWS[self.jumps]}
        return [_LAWS[self.jumps][key] if value is None else value for key, value in given.items()]

    @property
    def sign(self) -> int:
        if self.symmetric or self.jumps == "normal":
            return 0
        return int(max(self._parameters) > 0) - int(min(self._parameters) < 0)

    def density(self, z: ArrayLike) -> Floats:
        """dπ/dz. Constant jumps have none: it is inf at their size and 0 elsewhere.

        Parameters
        ----------
        z : array_like
            Signed sizes, none of them 0.
        """
        z = np.asarray(z, dtype=float)
        return self.rate * ((self._law(z) + self._law(-z)) / 2 if self.symmetric else self._law(z))

    def _law(self, z: Floats) -> Floats:
        first, last = self._parameters[0], self._parameters[-1]
        if self.jumps == "constant":
            return np.where(z == first, np.inf, 0.0)
        if self.jumps == "exponential":
            return (z / first > 0) * np.exp(-np.abs(z / first)) / abs(first)
        if self.jumps == "normal":
            return np.exp(-(((z - first) / last) ** 2) / 2) / (last * math.sqrt(2 * math.pi))
        return ((first <= z) & (z <= last)) / (last - first)

    def _landmarks(self) -> list[float]:
        if self.jumps == "normal":
            return [abs(self._parameters[0] + k * self._parameters[1]) for k in range(-40, 41)]
        return [abs(value) for value in self._parameters]

    def moment(self, q: float, low: float = 0.0, high: float = math.inf) -> float:
        if self.jumps != "constant":
            return super().moment(q, low, high)
        size = abs(self._parameters[0])
        return self.rate * size**q if low < size <= high else 0.0

    def inverse_tail(self, r: ArrayLike, evaluator: Evaluator = evaluate) -> Floats:
        if self.jumps != "constant":
            return super().inverse_tail(r, evaluator)
        return np.where(np.asarray(r) <= self.rate, abs(self._parameters[0]), 0.0)

    def _parts(self, q: float, low: float, high: float) -> list[Part]:
        if self.jumps != "constant":
            return super()._parts(q, low, high)
        draw = partial(np.full_like, fill_value=abs(self._parameters[0]))
        return [Part(mass, draw)] if (mass := self.moment(q, low, high)) else []

    def latex(self) -> str:
        first, last = number_latex(self._parameters[0]), number_latex(self._parameters[-1])
        law = {
            "constant": first,
            "exponential": rf"{first}\,\mathrm{{Exp}}(1)",
            "normal": rf"\mathrm{{N}}({first},\ ({last})^2)",
            "uniform": rf"\mathrm{{U}}[{first},\ {last}]",
        }[self.jumps]
        sign = r"\pm " if self.symmetric else ""
        return rf"\pi(dz) = {number_latex(self.rate)}\,P(J \in dz),\ J \sim {sign}{law}"

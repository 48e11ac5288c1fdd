"""A function of time and place, given as a number, a formula or a Python function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.expression import Expression
from convstudy.formulas.latex import function_latex, number_latex
from convstudy.formulas.python_functions import as_given, call_on_arrays
from convstudy.model.domain import Region
from convstudy.numerics.arrays import Floats
from convstudy.numerics.peaks import Peak
from convstudy.refusal import number

Source = float | str | Callable[..., Any]


def axis_names(letter: str, dim: int) -> dict[str, int]:
    """Map x1…xd, and x itself in one dimension, to their axes."""
    return ({letter: 0} if dim == 1 else {}) | {f"{letter}{k + 1}": k for k in range(dim)}


class FreeTerm(ABC):
    """The deterministic part of Y0, given for the config key `key`."""

    key: str
    constant: float | None
    depends_on_time: bool | None
    """None for a Python function, which can't be read."""
    smoothed: ClassVar[bool] = False
    """Whether it is smooth on a lattice's scale from the first time step on, whatever was given."""

    @abstractmethod
    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        """Evaluate at times (n,) and places (n, d)."""

    @abstractmethod
    def latex(self) -> str: ...

    def given(self, t: Floats, x: Floats) -> Floats:
        """The function that the user gave."""
        return self(t, x)

    def rough(self, t: Floats, x: Floats) -> Floats:
        """Values that are cheap, and good enough for a forecast."""
        return self(t, x)

    def peak(self, region: Region) -> Peak:
        """The largest of the given values that its values on the region depend on."""
        return region.peak(self)

    def hardest(self, region: Region) -> list[Floats]:
        """The places at which finding its last values is likeliest to be refused, if it can be."""
        return []


@dataclass(frozen=True)
class SpaceTimeFunction(FreeTerm):
    """f(t, x), from a number, a formula in t and x1…xd, or a function (t, x)."""

    source: Source
    dim: int
    key: str
    _expression: Expression | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        expression, value = None, None
        if isinstance(self.source, str):
            expression = Expression(self.source, ("t", *axis_names("x", self.dim)), self.key)
            value = None if expression.names else float(expression())
        elif not callable(self.source):
            value = number(self.key, self.source)
        in_time = None if callable(self.source) else expression is not None and "t" in expression.names
        vars(self).update(_expression=expression, constant=value, depends_on_time=in_time)

    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        places = np.asarray(x, dtype=float).reshape(-1, self.dim)
        times = np.broadcast_to(np.asarray(t, dtype=float), len(places))
        if callable(self.source):
            return call_on_arrays(self.source, self.key, times, as_given(places))
        if self._expression is None:
            return np.full(len(places), self.constant)
        return self._expression(t=times, **{name: places[:, k] for name, k in axis_names("x", self.dim).items()})

    def latex(self) -> str:
        if callable(self.source):
            return function_latex(self.source, "t, x")
        return self._expression.latex() if self._expression else number_latex(float(self.source))

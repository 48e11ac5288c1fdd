"""A function of time and place, given as a number, a formula or a Python function."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.expression import Expression
from convstudy.formulas.latex import function_latex, number_latex
from convstudy.formulas.python_functions import as_given, call_on_arrays
from convstudy.numerics.arrays import Floats
from convstudy.refusal import number

Source = float | str | Callable[..., Any]


def axis_names(letter: str, dim: int) -> dict[str, int]:
    """Map x1…xd, and x itself in one dimension, to their axes."""
    return ({letter: 0} if dim == 1 else {}) | {f"{letter}{k + 1}": k for k in range(dim)}


@dataclass(frozen=True)
class SpaceTimeFunction:
    """f(t, x), from a number, a formula in t and x1…xd, or a function (t, x)."""

    source: Source
    dim: int
    key: str
    constant: float | None = field(init=False, repr=False, compare=False)
    _expression: Expression | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        expression, value = None, None
        if isinstance(self.source, str):
            expression = Expression(self.source, ("t", *axis_names("x", self.dim)), self.key)
            value = None if expression.names else float(expression())
        elif not callable(self.source):
            value = number(self.key, self.source)
        object.__setattr__(self, "_expression", expression)
        object.__setattr__(self, "constant", value)

    @property
    def depends_on_time(self) -> bool | None:
        """None for a Python function, which can't be read."""
        if callable(self.source):
            return None
        return self._expression is not None and "t" in self._expression.names

    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        """Evaluate at times (n,) and places (n, d)."""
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

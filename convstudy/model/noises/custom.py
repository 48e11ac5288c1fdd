"""A Lévy measure from the user's own density."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.arrays import Floats
from convstudy.model.expression import Expression
from convstudy.model.formula_latex import function_latex
from convstudy.model.noises.base import Noise
from convstudy.model.refusal import InputError, flag, number
from convstudy.model.user_function import call_on_arrays


@dataclass(frozen=True)
class CustomNoise(Noise):
    """The density `expr`, a formula in z or a function, on z > 0. Everything else is found numerically.

    `symmetric` mirrors it to z < 0. `two_sided` reads `expr` at z < 0 too, and sets `symmetric` if it is even.
    """

    name: ClassVar[str] = "custom"
    _key: ClassVar[str] = "noise.expr"
    expr: str | Callable[..., Any]
    symmetric: bool = False
    two_sided: bool = False
    _expression: Expression | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.expr is None:
            raise InputError("noise=custom needs noise.expr, a density in z. Try noise.expr='exp(-z)/z^1.4'.")
        if not callable(self.expr) and not isinstance(self.expr, str):
            object.__setattr__(self, "expr", repr(number(self._key, self.expr)))
        object.__setattr__(
            self, "_expression", None if callable(self.expr) else Expression(self.expr, ("z",), self._key)
        )
        object.__setattr__(self, "symmetric", flag("noise.symmetric", self.symmetric))
        object.__setattr__(self, "two_sided", flag("noise.two_sided", self.two_sided))
        even, _ = self._shape  # resolves the density, and refuses what is no Lévy density
        if self.symmetric and not even:
            raise InputError(
                "noise.symmetric=true with noise.two_sided=true needs an even noise.expr, and this one is not. "
                "Drop two_sided to mirror its positive side, or drop symmetric."
            )
        object.__setattr__(self, "symmetric", even)

    def density(self, z: ArrayLike) -> Floats:
        z = np.asarray(z, dtype=float)
        defined = z != 0 if self.symmetric or self.two_sided else z > 0
        points = z[defined] if self.two_sided else np.abs(z[defined])
        values = np.zeros(z.shape)
        if callable(self.expr):
            values[defined] = call_on_arrays(self.expr, self._key, points)
        elif self._expression is not None:
            values[defined] = self._expression(z=points)
        return values

    def latex(self) -> str:
        formula = self._expression.latex() if self._expression else function_latex(self.expr, "z")
        where = "" if self.two_sided else r",\ z > 0" + (r",\ \mathrm{mirrored}" if self.symmetric else "")
        return rf"\pi(dz)/dz = {formula}{where}"

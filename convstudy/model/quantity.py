"""The quantity f whose mean E f(Y) `estimate` finds, given as a formula in y or as a Python function of a path."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from convstudy.formulas.expression import Expression
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError

QuantitySource = str | Callable[..., Any]


def name_of(source: QuantitySource) -> str:
    return source if isinstance(source, str) else str(getattr(source, "__name__", type(source).__name__))


@dataclass(frozen=True)
class Quantity:
    """A formula in y, taken at each observed point, or a function of a path's values at all of them.

    A formula is taken at the nearer end of `defined` for a y beyond it.
    """

    source: QuantitySource
    defined: tuple[float, float] = (-np.inf, np.inf)
    _expression: Expression | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.source, type) or not (isinstance(self.source, str) or callable(self.source)):
            raise InputError(
                f"quantity must be one formula in y or a function, got {self.source!r:.60}. Try quantity='cos(y)'."
            )
        expression = Expression(self.source, ("y",), "quantity") if isinstance(self.source, str) else None
        object.__setattr__(self, "_expression", expression)

    @property
    def name(self) -> str:
        return name_of(self.source)

    @property
    def remedy(self) -> str:
        """What to tell the user if it grows too fast to have a mean."""
        return f"Cap it, as in min({self.name if self.is_formula else 'f'},100)."

    @property
    def is_formula(self) -> bool:
        return self._expression is not None

    @property
    def is_constant(self) -> bool:
        return self._expression is not None and not self._expression.names

    @property
    def slope(self) -> float | None:
        """The slope of a formula that is a straight line, as far as a scan shows; else None."""
        y = np.append(0.0, np.outer([-1, 1], np.geomspace(1e-9, 1e12, 2000)))
        if self._expression is None or not np.isfinite(values := self._expression(y=y)).all():
            return None
        slope = float(values[-1] - values[0]) / y[-1]
        return slope if np.allclose(values, values[0] + slope * y, rtol=1e-12, atol=1e-12 * abs(values[0])) else None

    def __call__(self, y: Floats) -> Floats:
        """For values (P, m) at the observed points, one result at each, or else one for each path, (P, 1)."""
        if self._expression:
            return self._expression(y=np.clip(y, *self.defined))
        with np.errstate(all="ignore"):
            results = [self._of_path(row) for row in y.copy()]
        if len({len(result) for result in results}) > 1:
            raise InputError(f"quantity={self.name} must give equally many numbers for every path.")
        return np.array(results, dtype=float)

    def checked(self, y: Floats) -> Floats:
        """The same for simulated values, for which it must be defined unless they overflowed."""
        values = self(y)
        finite = np.isfinite(y) if values.shape == y.shape else np.isfinite(y).all(axis=1, keepdims=True)
        if (bad := np.argwhere(np.isnan(values) & finite)).size:
            where = y[tuple(bad[0])] if values.shape == y.shape else np.round(y[bad[0, 0]], 6).tolist()
            raise InputError(
                f"quantity={self.name} is undefined at y = {where!s:.80}, which a path reached. "
                "Give it a value there, for instance with where(condition, a, b)."
            )
        return np.where(finite, values, np.nan)

    def _of_path(self, values: Floats) -> Floats:
        assert callable(self.source)
        try:
            result = np.asarray(self._call(self.source, values)).ravel()
        except OverflowError:
            return np.array([np.inf])
        except Exception as error:
            if isinstance(error, ZeroDivisionError) or str(error).startswith(("math domain", "expected a")):
                return np.array([np.nan])
            raise InputError(
                f"quantity={self.name} takes a path's values at the {len(values)} observed points as one array, and "
                f"gave {type(error).__name__}: {error}. Check its argument."
            ) from error
        if len(result) not in (1, len(values)) or result.dtype.kind not in "fiub":
            raise InputError(
                f"quantity={self.name} must return one real number, or one for each of the {len(values)} observed "
                f"points, got {result!r:.60}. Check its result."
            )
        return result

    @staticmethod
    def _call(function: Callable[..., Any], values: Floats) -> Any:
        """With one observed point, a function may have been written for a number or for an array."""
        if len(values) == 1:
            with contextlib.suppress(TypeError, IndexError):
                return function(values[0])
        return function(values)

"""The coefficient σ that multiplies the noise: the built-in ones, a user's own, and the scan that checks it.

The solver follows the small difference δ between two levels' solutions. So beside its values, every σ gives
σ(y) − σ(y − δ) without cancellation, as `drop`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.difference import difference_tree
from convstudy.formulas.expression import Expression
from convstudy.formulas.latex import factor_latex, function_latex, number_latex
from convstudy.formulas.python_functions import call_on_arrays
from convstudy.formulas.tree import Node, evaluate, names_in
from convstudy.model.closed_forms import DefinedByFormula
from convstudy.numerics.arrays import Floats
from convstudy.refusal import formula, number

REACH = 1e8  # σ is scanned for |y| up to this
_ZOOMS = 12  # each shrinks a cell about fivefold, and so to some 1e-9 of its width in all
_CANDIDATES = 24  # the number of the steepest cells, and of the most irregular ones, that are zoomed in on


@dataclass(frozen=True)
class Growth:
    """What a scan of |y| ≤ REACH shows.

    If `lipschitz` is infinite, `flaw` says why. `fails_at` is the y nearest to 0 at which σ gives no finite value.
    """

    lipschitz: float
    bounded: bool
    flaw: str = ""
    fails_at: float | None = None


def probe_growth(sigma: Callable[[Floats], Floats]) -> Growth:
    """Look for values that are not finite, for slopes that grow with |y|, and for jumps and cusps."""
    side = np.union1d(np.geomspace(1e-6, REACH, 1401), np.linspace(0, 20, 1531)[1:])
    y = np.concatenate([-side[::-1], [0.0], side])
    with np.errstate(all="ignore"):
        values = sigma(y)
        far, first = np.abs(y) > REACH / 100, None
        if (bad := ~np.isfinite(values)).any():
            first = float(y[bad][np.argmin(np.abs(y[bad]))])
            if abs(first) < 100:
                return Growth(math.inf, False, f"it is not finite at y = {first:.4g}")
            # So far out a part of the formula may merely overflow, as in log(cosh(y)). Judge by what comes before.
            y, values = y[np.abs(y) < 0.99 * abs(first)], values[np.abs(y) < 0.99 * abs(first)]
            far = np.abs(y) > abs(first) / 4
        bounded = bool(np.abs(values[far]).max() <= 1.1 * np.abs(values[~far]).max())
        # Chords between neighbours find jumps; short ones find oscillations that the grid steps over.
        chords = (np.abs(np.diff(values)) - 1e-15 * np.abs(values[1:])) / np.diff(y)
        short, shortest = (_slopes(sigma, y, values, step) for step in (1e-4 + 1e-9 * np.abs(y), 2.0**-23))
        slopes = np.maximum(short, np.append(chords, 0))
        for seen, margin in ((slopes, 1.1), (np.maximum(shortest, slopes), 4)):
            if seen[far].max() > margin * seen[~far].max(initial=0) + 1e-12:
                return Growth(math.inf, bounded, f"its slope keeps growing with |y|, past {seen.max():.3g}")
        steepest, place = _zoom(sigma, y, chords)
    if math.isinf(steepest):
        return Growth(math.inf, bounded, f"it jumps or is infinitely steep near y = {round(place, 6) + 0.0:.4g}")
    return Growth(float(f"{max(steepest, slopes.max()):.4g}"), bounded, fails_at=first)


def _slopes(sigma: Callable[[Floats], Floats], y: Floats, values: Floats, step: Floats | float) -> Floats:
    """The slopes over a step from each y, less what rounding could account for."""
    return (np.abs(sigma(y + step) - values) - 1e-15 * np.abs(values)) / ((y + step) - y)


def _zoom(sigma: Callable[[Floats], Floats], y: Floats, chords: Floats) -> tuple[float, float]:
    """Narrow in on the steepest and the most irregular cells; return the largest slope, and where it is.

    A Lipschitz function's slope settles as the cell shrinks. At a jump or a cusp it keeps growing.
    """
    irregular = np.abs(chords - (np.roll(chords, 1) + np.roll(chords, -1)) / 2)
    cells = np.union1d(np.argsort(chords)[-_CANDIDATES:], np.argsort(irregular)[-_CANDIDATES:])
    left, right = y[cells], y[cells + 1]
    rows, history = np.arange(cells.size), []
    for _ in range(_ZOOMS):
        grid = np.linspace(left, right, 17, axis=1)
        values = sigma(grid)
        rounding = 1e-14 * (np.abs(values).max(axis=1, keepdims=True) + 1)
        slopes = np.nan_to_num((np.abs(np.diff(values)) - rounding) / np.diff(grid), nan=math.inf, posinf=math.inf)
        best = slopes.argmax(axis=1)
        history.append(slopes[rows, best])
        # Stop where rounding y itself would show.
        room = right - left > 1e-9 * np.abs(left) + 1e-12
        left = np.where(room, grid[rows, np.maximum(best - 1, 0)], left)
        right = np.where(room, grid[rows, np.minimum(best + 2, 16)], right)
        history[-1] = np.where(room, history[-1], np.nan)
    steepest = np.zeros(cells.size)
    for k, column in enumerate(np.array(history).T):
        seen = column[~np.isnan(column)]
        growing = seen.size > 3 and seen[-1] > 1.1 * max(seen[-4], 0) + 1e-3 and seen[-1] > 1.01 * seen[-3]
        steepest[k] = math.inf if growing else seen.max(initial=0)
    worst = int(steepest.argmax())
    return float(steepest[worst]), float(left[worst])


Scalar = Callable[..., Any]


_LARGEST = 1e154  # a variance holds the square of σ, which must be a float too


def _size(key: str, value: object) -> float:
    return number(key, value, at_least=-_LARGEST, at_most=_LARGEST)


class Sigma(DefinedByFormula, generic=True):
    """The function σ that multiplies the noise. The theory assumes that it is Lipschitz.

    A subclass is a frozen dataclass that must define `__call__`. It may set `name`, define `drop` and `latex`, and
    state `lipschitz`, `bounded` and `constant`. It is solved in NumPy: for compiled code, give `Equation` a formula or
    a function instead.

    A subclass that replaces its parent's `__call__` inherits none of these. Unless it states them, its Lipschitz
    constant and boundedness come from a scan.

    Examples
    --------
    >>> import convstudy as cs
    >>> import dataclasses
    >>> import numpy as np
    >>> @dataclasses.dataclass(frozen=True)
    ... class Sine(cs.Sigma):
    ...     lipschitz = 1.0
    ...     bounded = True
    ...
    ...     def __call__(self, y):
    ...         return np.sin(y)
    ...
    ...     def drop(self, y, delta):
    ...         return 2 * np.cos(y - delta / 2) * np.sin(delta / 2)
    ...
    ...     def latex(self):
    ...         return "sin(y)"
    >>> float(Sine().drop(0.0, 1e-30))
    1e-30
    """

    name: ClassVar[str] = "custom"
    _defined_by = "__call__"
    compiled_as: ClassVar[str | None] = None  # the name of its compiled form

    @abstractmethod
    def __call__(self, y: ArrayLike) -> Floats:
        """σ(y), in the shape of y.

        Parameters
        ----------
        y : array_like
            Values of the solution.
        """

    def drop(self, y: ArrayLike, delta: ArrayLike) -> Floats:
        """σ(y) − σ(y − delta), relatively accurate however small delta is. By default it comes from secants.

        Parameters
        ----------
        y : array_like
            Values of the solution.
        delta : array_like
            Differences from them, which broadcast with y.
        """
        with np.errstate(all="ignore"):
            return _secant_drop(self)(*np.broadcast_arrays(np.asarray(y, dtype=float), np.asarray(delta, dtype=float)))

    @property
    def drops_by_secants(self) -> bool:
        """Whether `drop` comes from secants, and so has fewer digits."""
        return type(self).drop is Sigma.drop

    @property
    def lipschitz(self) -> float | None:
        """The Lipschitz constant: inf if σ has none, None if unknown."""
        return self.growth.lipschitz if self.is_scanned else None

    @property
    def bounded(self) -> bool | None:
        """Whether σ is bounded; None if unknown."""
        return self.growth.bounded if self.is_scanned else None

    @property
    def is_scanned(self) -> bool:
        """Whether `lipschitz` and `bounded` come from a scan of its values, unless they are stated."""
        return self._changes_formula

    @cached_property
    def growth(self) -> Growth:
        return probe_growth(self)

    @property
    def as_linear(self) -> "Linear | None":
        """Itself, if it is certain to be slope·y + intercept with these two fields."""
        return None

    @property
    def affine(self) -> "Linear | None":
        """The equal `Linear`, if there is certain to be one. A constant or a formula such as "1-y/2" has one too."""
        return self.as_linear if self.constant is None else Linear(0.0, self.constant)

    @property
    def constant(self) -> float | None:
        """σ's value, if it is certain to have only one."""
        return None

    @property
    def overflow_notes(self) -> list[str]:
        """What the user should know if values come out as not finite."""
        return []

    def far_slope(self, start: float) -> tuple[float, float]:
        """The steepest slope from `start` to where σ has grown twentyfold, and the most that it grows by.

        The slope is 0 if it never does. Only with such growth can a rare sequence of jumps make Y large.
        """
        steps = np.geomspace(1e-12, 1e8, 401) * np.array([[-1.0], [1.0]]) * (1 + abs(start))
        with np.errstate(all="ignore"):
            here, there = self([start])[0], np.nan_to_num(self(start + steps), nan=0.0, posinf=0.0, neginf=0.0)
            far = np.abs(there) > 20 * abs(here)
            slope = float(max(((there - here) / steps)[far], key=abs, default=0.0))
            return slope, float(np.abs(there).max() / abs(here)) if self.bounded else np.inf

    def latex(self) -> str:
        """The right-hand side of σ(y) = …"""
        return function_latex(type(self), "y")


@dataclass(frozen=True)
class Constant(Sigma):
    """Additive noise: σ(y) = value.

    Parameters
    ----------
    value : float
        The size of the noise.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.Constant(2.0)([0.0, 5.0])
    array([2., 2.])
    """

    name: ClassVar[str] = "constant"
    compiled_as = "constant"
    lipschitz = 0.0
    bounded = True

    value: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _size("sigma.value", self.value))

    def __call__(self, y: ArrayLike) -> Floats:
        return np.full(np.shape(y), self.value)

    def drop(self, y: ArrayLike, delta: ArrayLike) -> Floats:
        return np.zeros(np.broadcast(y, delta).shape)

    @property
    def constant(self) -> float:
        return self.value

    def latex(self) -> str:
        return number_latex(self.value)


@dataclass(frozen=True)
class Linear(Sigma):
    """Multiplicative noise: σ(y) = slope·y + intercept.

    Parameters
    ----------
    slope : float
        The factor of y, whose size is the Lipschitz constant.
    intercept : float
        The value at y = 0.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.Linear(slope=2.0, intercept=1.0)([0.0, 5.0])
    array([ 1., 11.])
    """

    name: ClassVar[str] = "linear"
    compiled_as = "linear"

    slope: float = 1.0
    intercept: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "slope", _size("sigma.slope", self.slope))
        object.__setattr__(self, "intercept", _size("sigma.intercept", self.intercept))

    def __call__(self, y: ArrayLike) -> Floats:
        return self.slope * np.asarray(y, dtype=float) + self.intercept

    def drop(self, y: ArrayLike, delta: ArrayLike) -> Floats:
        return self.slope * np.broadcast_arrays(y, delta)[1]

    @property
    def lipschitz(self) -> float:
        return abs(self.slope)

    @property
    def bounded(self) -> bool:
        return self.slope == 0

    @property
    def constant(self) -> float | None:
        return self.intercept if self.slope == 0 else None

    @property
    def as_linear(self) -> "Linear":
        return self

    def latex(self) -> str:
        shift = f" {'+' if self.intercept > 0 else '-'} {number_latex(abs(self.intercept))}" if self.intercept else ""
        return f"{factor_latex(self.slope)}y{shift}"


@dataclass(frozen=True)
class Tanh(Sigma):
    """σ(y) = tanh y, which is bounded and smooth.

    Examples
    --------
    >>> import convstudy as cs
    >>> float(cs.Tanh().drop(0.0, 1e-30))
    1e-30
    """

    name: ClassVar[str] = "tanh"
    compiled_as = "tanh"
    lipschitz = 1.0
    bounded = True

    def __call__(self, y: ArrayLike) -> Floats:
        return np.tanh(np.asarray(y, dtype=float))

    def drop(self, y: ArrayLike, delta: ArrayLike) -> Floats:
        # sinh δ / (cosh y · cosh(y − δ)), in exponentials that cannot overflow.
        y, delta = np.asarray(y, dtype=float), np.asarray(delta, dtype=float)
        with np.errstate(all="ignore"):
            here, there = np.exp(-2 * np.abs(y)), np.exp(-2 * np.abs(y - delta))
            shared = np.maximum(np.maximum(here, there), 1.0 * ((y > 0) != (y - delta > 0)))
            return -2 * np.sign(delta) * np.expm1(-2 * np.abs(delta)) * shared / ((1 + here) * (1 + there))

    def latex(self) -> str:
        return r"\tanh y"


def _secant_drop(sigma: Scalar) -> Scalar:
    """σ(y) − σ(y − δ) from values of σ alone, for arrays and for numba.

    A δ below the step h would be lost to rounding. It takes the slope from a parabola through y, y − h and y − 2h,
    or through y, y + h and y + 2h if that one bends much less, as it does beside a kink.
    """

    def drop(y: Any, delta: Any) -> Any:
        here = sigma(y)
        h = np.maximum(2.0**-17, np.maximum(2.0**-25 * np.abs(here), 2.0**-44 * np.abs(y)))
        small = np.abs(delta) < h
        # The steps actually taken, after rounding.
        step = y - (y - (small * np.copysign(h, delta) + (1 - small) * delta))
        slope = (here - sigma(y - step)) / step
        near = small * step
        bend = (here - 2 * sigma(y - near) + sigma(y - 2 * near)) / (2 * step)
        ahead = sigma(y + near)
        bend_ahead = (here - 2 * ahead + sigma(y + 2 * near)) / (2 * step)
        turn = (np.abs(bend) > 8 * np.abs(bend_ahead)) & (np.abs(delta) < h / 1024)
        behind = slope + bend * (1 - delta / step)
        beyond = (ahead - here) / step - bend_ahead * (1 + delta / step)
        return delta * (turn * beyond + (1 - turn) * behind)

    return drop


@dataclass(frozen=True)
class CustomSigma(Sigma):
    """Any Lipschitz σ, from a formula or a function. `Equation(sigma="sin(y)")` makes one.

    Its Lipschitz constant and boundedness are estimates, from a scan of |y| ≤ 1e8.

    Parameters
    ----------
    expr : str or callable
        A formula in y. From Python it may be a function.

    Examples
    --------
    >>> import convstudy as cs
    >>> sigma = cs.Equation(cs.HeatKernel(), cs.Gamma(), sigma="2 * sin(y)").sigma
    >>> sigma.lipschitz, sigma.bounded
    (2.0, True)
    """

    _key: ClassVar[str] = "sigma.expr"
    compiled_as = "expr"
    is_scanned = True

    expr: str | Scalar
    expression: Expression | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "expr", formula("sigma", self.expr, "a formula in y", "sin(y)+1"))
        expression = None if callable(self.expr) else Expression(self.expr, ("y",), self._key)
        object.__setattr__(self, "expression", expression)
        self.growth  # noqa: B018  (the scan refuses a function that cannot be called)

    def __call__(self, y: ArrayLike) -> Floats:
        if self.expression:
            return self.expression(y=y)
        values = np.asarray(y, dtype=float)
        return call_on_arrays(self.function(), self._key, values.ravel()).reshape(values.shape)

    def drop(self, y: ArrayLike, delta: ArrayLike) -> Floats:
        if not self.expression:
            return super().drop(y, delta)
        values, steps = np.broadcast_arrays(np.asarray(y, dtype=float), np.asarray(delta, dtype=float))
        return evaluate(difference_tree(self.expression.tree), {"y": values, "delta": steps}) + np.zeros(values.shape)

    @property
    def drops_by_secants(self) -> bool:
        return callable(self.expr)

    def function(self) -> Scalar:
        """σ as a plain function of one float."""
        return self.expr if callable(self.expr) else Expression(self.expr, ("y",), self._key).function()

    def drop_function(self, compiled: Scalar) -> Scalar:
        """`drop` for a Python function, in a form that numba can compile. `compiled` is the compiled `function()`."""
        return _secant_drop(compiled)

    @property
    def lipschitz(self) -> float:
        return self.growth.lipschitz

    @property
    def overflow_notes(self) -> list[str]:
        if self.growth.fails_at is None:
            return []
        return [
            f"{self._key} overflows or is undefined from about y = {self.growth.fails_at:.3g} on, so a path that gets "
            "there has no value. Write it so that no part of it overflows, as 1/(1+exp(-y)) for exp(y)/(1+exp(y))."
        ]

    @property
    def constant(self) -> float | None:
        return float(self.expression()) if self.expression and not self.expression.names else None

    @cached_property
    def affine(self) -> Linear | None:
        if not (self.expression and _is_affine(self.expression.tree)):
            return None
        line = float(self.drop(1.0, 1.0)), float(self(0.0))
        return Linear(*line) if all(abs(value) <= _LARGEST for value in line) else None

    def latex(self) -> str:
        return self.expression.latex() if self.expression else function_latex(self.expr, "y")


def _is_affine(node: Node) -> bool:
    """Whether y enters a formula only through sums, and through products with numbers."""
    varying = [index for index, argument in enumerate(node.arguments) if names_in(argument)]
    keeps = {"+": True, "-": True, "negative": True, "*": len(varying) == 1, "/": varying == [0]}
    return not varying or (keeps.get(node.operation, False) and all(map(_is_affine, node.arguments)))

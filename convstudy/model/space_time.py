"""Functions of time and place, which serve as the free term Y0 and as the modulation of the noise.

A `SpaceTimeFunction` is given as a number, a formula or a Python function. A `HeatFlow` is the solution of the heat
equation without noise, from an initial condition that is given in the same ways.
"""

import contextlib
import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.expression import Expression
from convstudy.formulas.integrand import Formula
from convstudy.formulas.latex import function_latex, number_latex
from convstudy.formulas.python_functions import as_given, call_on_arrays, takes
from convstudy.formulas.tree import Node, apply, evaluate, names_in, numeral
from convstudy.model.domain import Region
from convstudy.numerics.arrays import Floats, as_places
from convstudy.numerics.cubature import Integrand, TooDetailed
from convstudy.numerics.peaks import Peak
from convstudy.numerics.smoothing import MAX_DIM, GaussianSmoother, OutOfReach
from convstudy.refusal import Inadmissible, InputError, number

Source = float | str | Callable[..., Any]


def axis_names(letter: str, dim: int) -> dict[str, int]:
    """Map x1…xd, and x itself in one dimension, to their axes."""
    return ({letter: 0} if dim == 1 else {}) | {f"{letter}{k + 1}": k for k in range(dim)}


def too_detailed(key: str, source: Source, purpose: str) -> InputError:
    """The refusal of a function whose integrals, which `purpose` needs, can't be found."""
    if callable(source):
        return InputError(
            f"{key} has features too narrow for {purpose} to be found: samples of the function at two resolutions do "
            "not settle it. Give it as a formula, whose narrow features can be located, or widen them."
        )
    return InputError(
        f"{key} has too much fine detail for {purpose} to be found, such as very many oscillations, or thin layers "
        "that cross each other or the domain's edge. Widen its narrow features, or slow its oscillations."
    )


class FreeTerm(ABC):
    """The deterministic part of Y0, given for the config key `key`."""

    key: str
    constant: float | None
    depends_on_time: bool | None
    """None for a Python function, which can't be read."""
    smoothed: ClassVar[bool] = False
    """Whether it is smooth on a lattice's scale from the first time step on, whatever was given."""

    @property
    def carried(self) -> bool:
        """Whether it is known to keep one sign, and that ∫ G(t, x; s, y)·Y0(s, y) dy = Y0(t, x)."""
        return False

    @abstractmethod
    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        """Evaluate at times (n,) and places (n, d)."""

    @abstractmethod
    def latex(self) -> str: ...

    @property
    def seconds(self) -> float:
        """About how long one value takes, where that is much more than a formula's."""
        return 0.0

    @property
    def bytes(self) -> float:
        """The memory that finding values takes, however many there are."""
        return 0.0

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
        places = as_places(x, self.dim, t)
        times = np.broadcast_to(np.ravel(t).astype(float), len(places))
        if callable(self.source):
            arguments = (times,) if not self.dim and takes(self.source, 1) else (times, as_given(places))
            return call_on_arrays(self.source, self.key, *arguments)
        if self._expression is None:
            return np.full(len(places), self.constant)
        return self._expression(t=times, **{name: places[:, k] for name, k in axis_names("x", self.dim).items()})

    @property
    def tree(self) -> Node | None:
        """Its formula, unless it is a Python function."""
        if self._expression is not None:
            return self._expression.tree
        return None if self.constant is None else numeral(self.constant)

    def latex(self) -> str:
        if callable(self.source):
            return function_latex(self.source, "t, x" if self.dim else "t")
        return self._expression.latex() if self._expression else number_latex(float(self.source))


_MAX_TERMS = 16  # in a sum of products; with more, smoothing each of them saves nothing
_FEW_POINTS = 2000  # at which any flow is affordable


@dataclass(frozen=True)
class HeatFlow(FreeTerm):
    """g(t, ·) ∗ u0, for u0 given as a number, a formula in x1…xd, or a function of x."""

    key, depends_on_time, smoothed = "initial", True, True

    source: Source
    dim: int
    diffusivity: float
    damping: float

    def __post_init__(self) -> None:
        if self._products() is None and self.dim > MAX_DIM:
            raise Inadmissible(
                f"With dim={self.dim}, initial must be a sum of products of functions of one coordinate, such "
                f"as cos(x1)*(abs(x2)<1). Write it so, use dim ≤ {MAX_DIM}, or give Y0 itself as free_term."
            )
        expression = self._expression
        value = None if expression is None or expression.names else float(expression())
        vars(self)["constant"] = None if value and (self.damping or not self._keeps_constants) else value

    def __call__(self, t: ArrayLike, x: ArrayLike) -> Floats:
        places = np.asarray(x, dtype=float).reshape(-1, self.dim)
        times = np.maximum(np.broadcast_to(t, len(places)), 0.0)
        deviation = np.sqrt(2 * self.diffusivity * times)
        total = np.zeros(len(places))
        with np.errstate(all="ignore"):
            for scale, factors in self._terms:
                total += scale * np.prod([self._factor(*factor, deviation, places) for factor in factors], axis=0)
            return np.exp(-self.damping * times) * total

    @property
    def tame(self) -> bool:
        """Whether u0 is so even in size that its flow can be found everywhere."""
        return all(smooth.growth.tame for smooth in self._smoothers)

    @property
    def seconds(self) -> float:
        return sum(smooth.seconds for smooth in self._smoothers)

    @property
    def bytes(self) -> float:
        return max((smooth.bytes for smooth in self._smoothers), default=0.0)

    @property
    def _smoothers(self) -> list[GaussianSmoother]:
        with np.errstate(all="ignore"):  # a constant factor may overflow
            return [smooth for _, factors in self._terms for _, smooth in factors]

    def _factor(self, axes: list[int], smooth: GaussianSmoother, deviation: Floats, places: Floats) -> Floats:
        try:
            return smooth(deviation, places[:, axes])
        except TooDetailed:
            raise too_detailed(self.key, self.source, "its heat flow") from None
        except OutOfReach as failure:
            time = failure.deviation**2 / (2 * self.diffusivity)
            names = ["x"] if self.dim == 1 else [f"x{k + 1}" for k in axes]
            where = ", ".join(f"{name} = {a:.4g}" for name, a in zip(names, failure.place, strict=True))
            raise InputError(
                f"initial grows too fast for its heat flow to be found at t = {time:.4g}, {where}: values of u0 far "
                "from there outweigh the rest. Use a shorter horizon or a smaller radius, cap u0 with min(..., c), "
                "or give Y0 itself as free_term."
            ) from None

    def given(self, t: Floats, places: Floats) -> Floats:
        """u0 at places (n, d), as a function of time and place that ignores the time."""
        return self._whole(places)

    def rough(self, t: Floats, x: Floats) -> Floats:
        """A costly flow gives way to u0 itself."""
        if len(t) <= _FEW_POINTS or (self.dim == 1 and self.tame):
            with contextlib.suppress(InputError):
                return self(t, x)
        return np.exp(-self.damping * t) * self.given(t, x)

    def peak(self, region: Region) -> Peak:
        deviation = math.sqrt(2 * self.diffusivity * region.horizon)
        return replace(region, horizon=0.0, radius=region.radius + 8 * deviation).peak(self.given)

    def hardest(self, region: Region) -> list[Floats]:
        if self.tame:
            return []
        largest = replace(region, horizon=0.0).peak(self.given).x
        return [largest, 0 * largest] if self.dim < 3 else [largest]

    def latex(self) -> str:
        return rf"(G(t,\cdot) \ast u_0)(x),\ u_0(x) = {self.condition_latex()}"

    def condition_latex(self) -> str:
        return self._expression.latex() if self._expression else function_latex(self.source, "x")

    @functools.cached_property
    def _expression(self) -> Expression | None:
        if callable(self.source):
            return None
        text = self.source if isinstance(self.source, str) else repr(number(self.key, self.source))
        return Expression(text, tuple(axis_names("x", self.dim)), self.key)

    def _products(self) -> list[list[Node]] | None:
        return _separate(self._expression.tree) if self._expression else None

    @functools.cached_property
    def _whole(self) -> Integrand:
        """u0 as one function of all the coordinates."""
        source, expression = self.source, self._expression
        if expression is not None:
            return Formula(expression.tree, axis_names("x", self.dim), self.dim)
        assert callable(source)
        return Integrand(lambda places: call_on_arrays(source, self.key, as_given(places)), self.dim)

    @functools.cached_property
    def _terms(self) -> list[tuple[float, list[tuple[list[int], GaussianSmoother]]]]:
        """u0 as a sum of products. Smoothing one axis at a time is faster and more accurate."""
        dim, products = self.dim, self._products()
        if products is None:
            return [(1.0, [(list(range(dim)), self._smoother(self._whole))])]
        terms = []
        for product in products:
            scale = float(evaluate(_product([f for f in product if not names_in(f)]), {}))
            factors = []
            for axis in range(dim):
                names = {name for name, k in axis_names("x", dim).items() if k == axis}
                if (own := [f for f in product if names_in(f) & names]) or not self._keeps_constants:
                    factors.append(([axis], self._smoother(Formula(_product(own), dict.fromkeys(names, 0), 1))))
            terms.append((scale, factors))
        return terms

    @property
    def _keeps_constants(self) -> bool:
        """Whether a constant stays as it is, but for the damping."""
        return True

    def _smoother(self, function: Integrand) -> GaussianSmoother:
        return GaussianSmoother(function)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_terms", "_whole")}


def _product(factors: list[Node]) -> Node:
    return functools.reduce(lambda left, right: apply("*", left, right), factors, numeral(1))


def _separate(node: Node) -> list[list[Node]] | None:
    """Write a formula as a sum of products whose factors have one variable each, if that is plainly possible."""
    if len(names_in(node)) <= 1:
        return [[node]]
    parts = [part for argument in node.arguments if (part := _separate(argument)) is not None]
    if len(parts) < len(node.arguments):
        return None
    first, last = parts[0], parts[-1]
    is_plain_sum = all(len(names_in(_product(term))) <= 1 for term in first)
    match node.operation:
        case "+":
            terms = first + last
        case "-" | "negative":
            terms = (first if node.operation == "-" else []) + [[numeral(-1), *term] for term in last]
        case "*":
            terms = [left + right for left in first for right in last]
        case "/" if len(last) == 1:
            terms = [term + [apply("/", 1, factor) for factor in last[0]] for term in first]
        case "exp" if is_plain_sum:
            terms = [[apply("exp", _product(term)) for term in first]]
        case "sin" | "cos" if is_plain_sum and 2 ** (len(first) - 1) <= _MAX_TERMS:
            # The imaginary or the real part of the product of cos a + i·sin a.
            terms = [
                [numeral((-1) ** (names.count("sin") // 2)), *map(apply, names, map(_product, first))]
                for names in itertools.product(("cos", "sin"), repeat=len(first))
                if names.count("sin") % 2 == (node.operation == "sin")
            ]
        case _:
            return None
    return terms if len(terms) <= _MAX_TERMS else None

"""A kernel whose formula was given as text, which can be analysed where a Python function can only be sampled.

`KernelText` rewrites the formula in the lag and the offset, and so sees whether it is a convolution or isotropic.
`radial_kernel` integrates an isotropic one piece by piece, between the points at which it switches, as at a step.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from convstudy.formulas.expression import Expression
from convstudy.formulas.narrow import Axis, hidden_share
from convstudy.formulas.switches import is_periodic, switches, switching_points, turning_points
from convstudy.formulas.tree import (
    COMPARISONS,
    Node,
    apply,
    evaluate,
    in_order,
    names_in,
    numeral,
    scalar_function,
    substitute,
    variable,
)
from convstudy.model.kernels.base import Formula, IsotropicKernel
from convstudy.model.kernels.polar import tidy
from convstudy.model.space_time import axis_names
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate

_T, _S, _LAG, _R2 = map(variable, ("t", "s", "lag", "r2"))


@dataclass(frozen=True)
class KernelText:
    """A parsed formula. Its `tree` is in t, s, x1…, y1…, the lag, the offsets u1… = x1 − y1, … and r2 = |x − y|²."""

    key: ClassVar[str] = "kernel.expr"

    text: str
    dim: int
    tree: Node = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        plain = {variable("r"): apply("sqrt", _R2), apply("^", variable("r"), 2): _R2}
        plain |= {variable(letter): variable(f"{letter}1") for letter in "xy"}
        differences = {apply("-", _T, _S): _LAG, apply("-", _S, _T): apply("negative", _LAG)}
        squares: dict[Node, Node] = {}
        for x, y, u in zip(self._axes("x"), self._axes("y"), self._axes("u"), strict=True):
            back = apply("negative", u)
            differences |= {apply("-", x, y): u, apply("-", y, x): back}
            squares |= {apply("^", back, 2): apply("^", u, 2), apply("abs", back): apply("abs", u)}
        distances = {self._sum_of_squares(): _R2}
        if self.dim == 1:
            distances[apply("abs", variable("u1"))] = apply("sqrt", _R2)
        tree = functools.reduce(substitute, [plain, differences, squares, distances], self._expression().tree)
        object.__setattr__(self, "tree", tree)

    def _expression(self) -> Expression:
        names = ("t", "s", *axis_names("x", self.dim), *axis_names("y", self.dim), "lag")
        return Expression(self.text, (*names, "r") if self.dim else names, self.key)

    def _axes(self, letter: str) -> list[Node]:
        return [variable(f"{letter}{k + 1}") for k in range(self.dim)]

    def _sum_of_squares(self) -> Node:
        return functools.reduce(lambda a, b: apply("+", a, b), [apply("^", u, 2) for u in self._axes("u")] or [_R2])

    @functools.cached_property
    def _names(self) -> frozenset[str]:
        return names_in(self.tree)

    @property
    def isotropic(self) -> bool:
        return self._names <= {"lag", "r2"}

    @property
    def convolution(self) -> bool:
        return not any(name[0] in "tsxy" for name in self._names)

    @functools.cached_property
    def abrupt(self) -> bool:
        """Whether the formula has a step, a kink or a constant far from 1, which is how thin features are written."""
        nodes = in_order(self.tree)
        sizes = [abs(float(evaluate(node, {}))) for node in nodes if not names_in(node)]
        steps = ("abs", "sign", "floor", "min", "max", "where", *COMPARISONS)
        return any(node.operation in steps for node in nodes) or any(size > 20 or 0 < size < 0.1 for size in sizes)

    @functools.cached_property
    def periodic(self) -> bool:
        """Whether a part may repeat, so that the formula has more switching points than can be listed."""
        return is_periodic(self.tree)

    @functools.cached_property
    def unrounded(self) -> bool:
        """Whether no sum is left that could be t − s or x − y in another spelling."""
        sums = [names_in(node) for node in in_order(self.tree) if node.operation in ("+", "-", *COMPARISONS)]
        return not any(pair <= {name[0] for name in names} for names in sums for pair in ({"t", "s"}, {"x", "y"}))

    @property
    def nonnegative(self) -> bool:
        return _nonnegative(self.tree)

    @functools.cached_property
    def is_indicator(self) -> bool:
        """Whether its form shows that it is 0 or 1 everywhere, as a trawl's is."""
        return _is_indicator(self.tree)

    def __call__(self, t: Floats, x: Floats, s: Floats, y: Floats, lag: Floats, offset: Floats) -> Floats:
        values = {"t": t, "s": s, "lag": lag, "r2": np.einsum("ij,ij->i", offset, offset)}
        for letter, places in (("x", x), ("y", y), ("u", offset)):
            values |= {f"{letter}{k + 1}": places[:, k] for k in range(self.dim)}
        return np.broadcast_to(evaluate(self.tree, values), lag.shape)

    def on_ray(self, t: float, x: float, side: int) -> Node:
        """In one dimension, the formula in the lag and r2 alone, for y on the given side of x."""
        step = apply("*", side, apply("sqrt", _R2))
        fixed = {_T: numeral(t), _S: apply("-", t, _LAG), variable("x1"): numeral(x)}
        return substitute(
            self.tree, fixed | {variable("y1"): apply("+", x, step), variable("u1"): apply("negative", step)}
        )

    def hidden_from_quadrature(self, p: float, t: float, x: Floats, first: float, last: float, reach: float) -> float:
        """The share of ∫|G|^p in features that are narrow against their lag, or their offset up to `reach`."""
        tree, names = self.seen_from(p, t, x)
        # The axes become those of quadrature: the logarithms of the lag and the distance, and the angle.
        last, far = min(last, 1e6 * max(first, 1)), np.arcsinh(1e6 * min(reach, 1e6))
        u1, u2 = variable("u1"), variable("u2")
        r = apply("*", 1e-6, apply("sinh", u1))
        axes = {_LAG: apply("exp", _LAG), _R2: apply("^", r, 2), u1: r}
        volume = apply("*", axes[_LAG], apply("cosh", u1) if self.dim else 1)
        if is_polar := "u2" in names:
            axes |= {u1: apply("*", r, apply("cos", u2)), u2: apply("*", r, apply("sin", u2))}
            volume = apply("*", volume, r)
        ranges = np.array([np.log([max(first, 1e-9 * last), last]), (0.0 if is_polar else -far, far), (0.0, 2 * np.pi)])
        box = [Axis(name, low, high, 0.05) for name, (low, high) in zip(names, ranges, strict=False)]
        return hidden_share(apply("*", substitute(tree, axes), volume), *box)

    def hidden_from_lattice(
        self, p: float, t: float, x: Floats, last: float, reach: float, mesh: float, width: float
    ) -> float:
        """The same for features that are narrow against a cell."""
        tree, names = self.seen_from(p, t, x)
        tree = substitute(tree, {_R2: apply("^", variable("u1"), 2) if len(names) == 2 else self._sum_of_squares()})
        return hidden_share(tree, Axis("lag", 0.0, last, mesh), *(Axis(u, -reach, reach, width) for u in names[1:]))

    def seen_from(self, p: float, t: float, x: Floats) -> tuple[Node, list[str]]:
        """|G|^p in r2 and the named lag and offsets. One offset stands for all if only the distance counts."""
        offsets = self._axes("u")[: 1 if self.isotropic else None]
        fixed = {_T: numeral(t), _S: apply("-", t, _LAG)}
        for here, there, u, value in zip(self._axes("x"), self._axes("y"), self._axes("u"), x.tolist(), strict=True):
            fixed |= {here: numeral(value), there: apply("-", value, u)}
        weight = apply("^", offsets[0], self.dim - 1) if len(offsets) < self.dim else 1
        tree = apply("*", weight, apply("^", apply("abs", substitute(self.tree, fixed)), p))
        return tree, ["lag", *(u.name for u in offsets)]

    def function(self) -> Callable[..., float]:
        """The plain G(t, x, s, y) that `Kernel.formula` returns."""
        x, y = ([variable(letter)] if self.dim == 1 else self._axes(letter) for letter in "xy")
        back = {u: apply("-", a, b) for u, a, b in zip(self._axes("u"), x, y, strict=True)}
        back |= {_LAG: apply("-", _T, _S), **({variable("x1"): x[0], variable("y1"): y[0]} if self.dim else {})}
        tree = substitute(substitute(self.tree, {_R2: self._sum_of_squares()}), back)
        components = {f"{letter}{k + 1}": (letter, k) for letter in "xy" for k in range(self.dim)}
        return scalar_function(tree, ("t", "x", "s", "y"), components)

    def latex(self) -> str:
        return self._expression().latex()


def _is_indicator(node: Node) -> bool:
    if not names_in(node):
        return float(evaluate(node, {})) in (0.0, 1.0)
    if node.operation in ("*", "min", "max", "where"):
        return all(map(_is_indicator, node.arguments[1:] if node.operation == "where" else node.arguments))
    return node.operation in COMPARISONS


def _nonnegative(node: Node) -> bool:
    """Whether the formula's form alone shows that it is never negative."""
    if not names_in(node):
        return bool(evaluate(node, {}) >= 0)
    known = [_nonnegative(argument) for argument in node.arguments]
    match node.operation:
        case "name":
            return node in (_LAG, _R2)
        case "+" | "*" | "/" | "min" | "tanh" | "sinh" | "atan" | "erf" | "sign" | "floor" | "expm1" | "log1p":
            return all(known)
        case "max":
            return any(known)
        case "where":
            return all(known[1:])
        case "^":
            exponent = node.arguments[1]
            return known[0] or (not names_in(exponent) and bool(evaluate(exponent, {}) % 2 == 0))
    return node.operation in ("abs", "sqrt", "exp", "cosh", "erfc", "acos", *COMPARISONS)


_SCALES = 0.9382 * 10.0 ** np.concatenate([np.arange(-33, -3, 3), np.arange(-3, 3, 1 / 12), np.arange(3, 34, 3)])
_GRIDS = {"lag": _SCALES, "r2": _SCALES**2}
_OTHER = {"lag": "r2", "r2": "lag"}
# Relative distances from a switching point, and the polynomial through the far ones at the close ones.
_FAR = np.array([-0.06, -0.04, -0.02, 0.02, 0.04, 0.06])
_CLOSE = np.outer([-1, 1], np.geomspace(1e-12, 1e-2, 11)).ravel()
_FAR_TO_CLOSE = np.vander(_CLOSE, _FAR.size) @ np.linalg.inv(np.vander(_FAR))


@functools.lru_cache(maxsize=64)
def radial_kernel(tree: Node, dim: int) -> IsotropicKernel:
    """The kernel of a formula in `lag` and the squared distance `r2`."""
    return (_SwitchingKernel if switches(tree) else _RadialKernel)(tree, dim)


@dataclass(frozen=True)
class _RadialKernel(IsotropicKernel):
    """A formula in `lag` and `r2` without a switching point."""

    relative_cost = 1.5

    tree: Node
    dim: int

    def formula(self) -> Formula:
        return scalar_function(self.tree, ("lag", "r2"))

    def _on_arrays(self) -> Formula:
        return self._values

    def _for_quadrature(self) -> Formula:
        return lambda lag, r2: tidy(self._values(lag, r2), np.sqrt(r2))

    def _values(self, lag: Floats, r2: Floats) -> Floats:
        return np.broadcast_to(evaluate(self.tree, {"lag": lag, "r2": r2}), np.broadcast(lag, r2).shape)


@dataclass(frozen=True)
class _SwitchingKernel(_RadialKernel):
    """The inner integral is split where the formula switches, and the outer one where that pattern changes."""

    _verdicts: dict[float, bool] = field(default_factory=dict, repr=False, compare=False)  # of `_gentle`
    _known: dict[str, Floats] = field(default_factory=dict, repr=False, compare=False)  # of `_fixed_breaks`

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        if self._gentle(last):
            return _RadialKernel(self.tree, self.dim).ring_integrals(p, low, high, first, last, signed)
        return super().ring_integrals(p, low, high, first, last, signed)

    def _gentle(self, last: float) -> bool:
        """Whether G is close to a polynomial around every switching point, for lags up to `last`."""
        if last not in self._verdicts:
            self._verdicts[last] = self._gentle_in("lag", last) and self._gentle_in("r2", last)
        return self._verdicts[last]

    def _gentle_in(self, name: str, last: float) -> bool:
        other = _OTHER[name]
        probes = np.union1d(_GRIDS[other], np.outer(self._fixed_breaks(other), 1 + _CLOSE))
        points, probes = np.broadcast_arrays(self.break_points(name, probes), probes[:, None])
        kept = np.isfinite(points) & ({name: points, other: probes}["lag"] <= 1.2 * last)
        factors = (1 + np.append(_FAR, _CLOSE)) ** (2 if name == "r2" else 1)
        values = self._values(**{name: points[kept, None] * factors, other: probes[kept, None]})
        far, close = values[:, : _FAR.size], values[:, _FAR.size :]
        misfit = np.abs(close - np.einsum("nj,ij->ni", far, _FAR_TO_CLOSE))
        return bool((misfit <= 1e-6 * np.abs(far).max(axis=1, keepdims=True) + 1e-250).all())

    @functools.cached_property
    def _parts(self) -> list[Node]:
        return switches(self.tree)

    @functools.cached_property
    def _moving(self) -> bool:
        """Whether a switching point in one variable depends on the other, as on a cone."""
        return any(len(names_in(part)) > 1 for part in self._parts)

    def break_points(self, name: str, other: Floats) -> Floats:
        if not self._moving:
            return self._fixed_breaks(name)
        grid = _GRIDS[_OTHER[name]]
        values, place = np.unique(np.clip(other, grid[0], grid[-1]), return_inverse=True)
        return switching_points(self._parts, name, _GRIDS[name], {_OTHER[name]: values})[place]

    def _fixed_breaks(self, name: str) -> Floats:
        """The breaks in `name` as the outer variable that hold whatever the inner one's range is."""
        if name not in self._known:
            grid, other = _GRIDS[name], _OTHER[name]
            own = switching_points([part for part in self._parts if names_in(part) == {name}], name, grid, {})[0]
            if self._moving and len(self._parts) > 1:
                own = np.union1d(own, turning_points(self._parts, name, np.union1d(grid, own), other, _GRIDS[other]))
            self._known[name] = own[None]
        return self._known[name]

    def _outer_breaks(self, name: str, low: Floats, high: Floats) -> Floats:
        fixed = self._fixed_breaks(name)
        if not self._moving:
            return fixed
        if name == "lag":
            low, high = low**2, high**2
        return np.hstack(
            [np.repeat(fixed, low.size, axis=0), self.break_points(name, low), self.break_points(name, high)]
        )

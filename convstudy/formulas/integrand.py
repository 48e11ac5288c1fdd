"""A formula as an integrand: its bounds on boxes, and the level sets along which it has steps or thin layers.

In abs(sqrt(x1^2 + x2^2) − 1) < 1e-6 everything is a function of the inner function x1² + x2². That function of one
variable is easy to cut into smooth pieces, however short they are, and their ends are the levels.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from convstudy.formulas.intervals import enclose, trends
from convstudy.formulas.tree import (
    COMPARISONS,
    Node,
    apply,
    evaluate,
    in_order,
    names_in,
    numeral,
    substitute,
    variable,
)
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.cubature import Bounds, Integrand
from convstudy.numerics.level_sets import LevelSets

_MOST_LEVELS = 40  # of one operation
_SHARP = (*COMPARISONS, "abs", "sign", "floor", "min", "max", "where")
_FAR = 1e30
_NODES = chebyshev.chebpts2(10)
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, 9))[-2:]


class _Layers(NamedTuple):
    """The steps `followed` are functions of `inner`, and smooth between the `levels`."""

    inner: Node
    followed: frozenset[int]
    levels: Floats
    is_sharp: bool  # whether there may be a step or a kink among them


class Formula(Integrand):
    """The formula `tree`, whose variables are the coordinates `axes`[name]."""

    readable = True

    def __init__(self, tree: Node, axes: Mapping[str, int], dim: int) -> None:
        self._axes = {name: axes[name] for name in names_in(tree)}
        super().__init__(functools.partial(self._values, tree), dim)
        renamed = substitute(tree, {variable(name): variable(str(axis)) for name, axis in self._axes.items()})
        self._steps = in_order(_Normaliser()(renamed.steps[-1]))
        self._axes |= {str(axis): axis for axis in self._axes.values()}

    def bounds(self, low: Floats, high: Floats) -> Bounds:
        found = enclose(self._steps, _ranges(low, high))[id(self._steps[-1])]
        return Bounds(*(np.broadcast_to(part, len(low)) for part in found))

    def cuts(self, axis: int) -> Floats:
        return self._cuts[axis]

    def layers(self, low: Floats, high: Floats) -> Iterator[tuple[LevelSets, Ints, Floats]]:
        for inner, followed, levels, is_sharp in self._layers:
            if inner.operation == "name":
                continue
            found = enclose(self._steps, _ranges(low, high), followed, id(inner))
            least, most = found[id(inner)][:2]
            crossed = np.maximum(np.searchsorted(levels, most, "right") - np.searchsorted(levels, least), 1)
            # Halving costs less than following smooth layers that are thick, or several steps at once.
            is_thin = most - least > 32 * np.diff(levels).min(initial=math.inf)
            steps, crossed = in_order(inner), np.where(is_thin | (is_sharp & (crossed == 1)), crossed, 0)
            for name in names_in(inner):
                crossed = np.where(np.logical_and(*trends(steps, found, name)), 0, crossed)
            yield LevelSets(functools.partial(self._values, inner), levels), crossed, found[id(self._steps[-1])].rough

    def _values(self, tree: Node, points: Floats) -> Floats:
        return np.asarray(
            evaluate(tree, {name: points[:, k] for name, k in self._axes.items()}) + np.zeros(len(points))
        )

    @functools.cached_property
    def _layers(self) -> list[_Layers]:
        inner_of: dict[int, Node] = {}
        for node in self._steps:
            inners = [inner_of[id(a)] for a in node.arguments if a.operation != "number"]
            inner_of[id(node)] = inners[0] if len(set(map(id, inners))) == 1 else node
        found: dict[int, _Layers] = {}
        needed = {id(self._steps[-1])}
        for node in reversed(self._steps):  # the outermost operations that can be followed
            if id(node) not in needed:
                continue
            inner, levels = inner_of[id(node)], None
            if inner is not node and node.operation not in ("+", "-", "*", "where", "sin", "cos", "tan", "floor"):
                levels = _levels(outer := substitute(node, {inner: variable("0")}))
            if levels is not None and levels.size:
                _, followed, others, is_sharp = found.get(id(inner), (inner, frozenset(), levels, False))
                is_sharp |= any(step.operation in _SHARP for step in in_order(outer))
                found[id(inner)] = _Layers(inner, followed | {id(node)}, np.union1d(levels, others), is_sharp)
                needed.add(id(inner))
            else:
                needed.update(map(id, node.arguments))
        return list(found.values())

    @functools.cached_property
    def _cuts(self) -> list[Floats]:
        """The levels of each coordinate, and where a power or the size of a linear function of it turns."""
        cuts: list[list[float]] = [[] for _ in range(self.dim)]
        for inner, _, levels, _ in self._layers:
            if inner.operation == "name":
                cuts[int(inner.name)] += levels.tolist()
        for node in self._steps:
            if node.operation in ("^", "abs"):
                terms, constant = _linear(node.arguments[0])
                if len(terms) == 1 and (only := next(iter(terms))).operation == "name":
                    cuts[int(only.name)].append(-constant / terms[only])
        return [np.unique(each) for each in cuts]


def _ranges(low: Floats, high: Floats) -> dict[str, Bounds]:
    return {str(k): Bounds(low[:, k], high[:, k], 0.0, 1 << k) for k in range(low.shape[1])}


class _Normaliser:
    """Rewrites a formula so that equal parts are one node, and sums that differ by a factor and a constant share one.

    Then t < x < t + 1e-4 is a function of t − x alone.
    """

    def __init__(self) -> None:
        self._nodes: dict[Node, Node] = {}

    def __call__(self, tree: Node) -> Node:
        done: dict[int, Node] = {}
        for old in in_order(tree):
            arguments = [done[id(a)] for a in old.arguments]
            if not arguments:
                node = old
            elif all(a.operation == "number" for a in arguments):
                node = numeral(float(evaluate(apply(old.operation, *arguments), {})))
            elif old.operation in COMPARISONS:
                node = apply(old.operation, self._sum(apply("-", *arguments)), 0)
            elif old.operation == "*" and arguments[0] is arguments[1]:
                node = apply("^", arguments[0], 2)
            else:
                node = self._sum(apply(old.operation, *arguments))
            done[id(old)] = self._shared(node)
        return done[id(tree)]

    def _sum(self, node: Node) -> Node:
        terms, constant = _linear(node)
        if not terms:
            return numeral(constant)
        first, *others = sorted(terms, key=repr) if len(terms) > 1 else terms
        total = first
        for term in others:
            total = apply("+", total, _scaled(terms[term] / terms[first], term))
        total = _scaled(terms[first], total)
        return apply("+", total, constant) if constant else total

    def _shared(self, node: Node) -> Node:
        if node not in self._nodes:
            self._nodes[node] = Node(node.operation, tuple(map(self._shared, node.arguments)), node.value, node.name)
        return self._nodes[node]


def _scaled(factor: float, node: Node) -> Node:
    return node if factor == 1 else apply("*", factor, node)


def _linear(node: Node) -> tuple[dict[Node, float], float]:
    """The node as a sum of terms with their factors, and a constant."""
    a, b = (node.arguments[0], node.arguments[-1]) if node.arguments else (node, node)
    match node.operation:
        case "number":
            return {}, node.value
        case "+" | "-":
            parts = [(1.0, a), (1.0 if node.operation == "+" else -1.0, b)]
        case "negative":
            parts = [(-1.0, a)]
        case "*" if "number" in (a.operation, b.operation):
            parts = [(a.value, b) if a.operation == "number" else (b.value, a)]
        case "/" if b.operation == "number" and b.value:
            parts = [(1 / b.value, a)]
        case _:
            return {node: 1.0}, 0.0
    terms: dict[Node, float] = {}
    constant = 0.0
    for factor, part in parts:
        own, rest = _linear(part)
        constant += factor * rest
        for term, weight in own.items():
            terms[term] = terms.get(term, 0.0) + factor * weight
    return {term: weight for term, weight in terms.items() if weight}, constant


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _levels(tree: Node) -> Floats | None:
    """The ends of the longest pieces on which a formula in one variable is smooth. None if there are too many."""
    steps = in_order(tree)

    def bounds(low: Floats, high: Floats) -> Bounds:
        return enclose(steps, {"0": Bounds(low, high, 0.0, 1)})[id(tree)]

    def are_smooth(start: float, ends: Floats) -> np.ndarray:
        values = evaluate(tree, {"0": np.clip(start + np.outer(ends - start, _NODES + 1) / 2, start, ends[:, None])})
        tails, rough = (
            np.abs(np.einsum("nj,kj->nk", values, _LAST_TERMS)).max(axis=1),
            bounds(start + 0 * ends, ends).rough,
        )
        is_even = tails <= 3e-4 * (height or np.abs(values).max(axis=1))
        return np.asarray((is_even & (rough <= 1e-9 * height)) | np.isnan(values).all(axis=1))

    whole = bounds(np.array(-_FAR), np.array(_FAR))
    height = float(whole.high - whole.low) if whole.high - whole.low < math.sqrt(_FAR) else 0.0
    levels: list[int] = []
    start, end = _ranks(np.array([-_FAR, _FAR]).view(np.int64)).tolist()
    while len(levels) <= _MOST_LEVELS:
        good, bad = start, end + 1
        while bad - good > 1:
            ranks = [good + (bad - good) * k // 64 for k in range(65)]
            points = _ranks(np.array([start, *ranks[1:-1]])).view(np.float64)
            passed = int(np.append(are_smooth(points[0], points[1:]), False).argmin())
            good, bad = ranks[passed], ranks[passed + 1]
        if good == end:
            return _ranks(np.array(levels, dtype=np.int64)).view(np.float64)
        levels.append(good)
        start = good + 1
    return None


def _ranks(bits: Ints) -> Ints:
    """From the bits of floats to their places in the order of all floats, and back."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

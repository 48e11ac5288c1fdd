"""Interval arithmetic: bounds on a formula over boxes, and on the part of it that a few samples there could miss.

An operation is resolved on a box if its argument crosses no step or kink, and varies so little that the operation is
close to a polynomial of low degree. If it is not, all of its variation counts as rough, and is carried to the result.
"""

import functools
import math
from collections.abc import Collection, Mapping

import numpy as np

from convstudy.formulas.tree import COMPARISONS, ON_ARRAYS, Node
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.cubature import Bounds

_EVEN = ("abs", "cosh")
_FALLING = ("negative", "erfc", "acos")
_DOMAINS = dict.fromkeys(("sqrt", "log", "log10", "log2"), (0.0, math.inf))
_DOMAINS |= dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)) | {
    "log1p": (-1.0, math.inf),
    "acosh": (1.0, math.inf),
}
_DEFINED = np.asarray(False), np.asarray(False)
_GAMMA_TURNS = 1.4616321449683623
_SPAN = 8.0  # of the argument of an exponential or a wave, over which it counts as resolved


def enclose(
    steps: list[Node], ranges: Mapping[str, Bounds], followed: Collection[int] = (), along: int = 0
) -> dict[int, Bounds]:
    """The bounds of each of a formula's steps, by its id, from those of the variables.

    A `followed` step is a function of the step `along`, and counts as resolved wherever that is.
    """
    found: dict[int, Bounds] = {}
    variables: dict[int, int] = {}
    undefined: dict[int, tuple[Bools, Bools]] = {}
    with np.errstate(all="ignore"):
        for node in steps:
            key = id(node)
            if not node.arguments:
                value = np.float64(node.value)
                found[key] = ranges[node.name] if node.operation == "name" else Bounds(value, value, 0 * value, 0)
                variables[key], undefined[key] = int(found[key].axes), _DEFINED
                continue
            arguments = [found[id(a)] for a in node.arguments]
            variables[key] = functools.reduce(int.__or__, (variables[id(a)] for a in node.arguments))
            low, high = _range(node.operation, arguments)
            low, high = np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high)
            undefined[key] = _undefined(node.operation, arguments, [undefined[id(a)] for a in node.arguments])
            if node.operation in COMPARISONS:  # of an undefined value, only != holds
                (partly, wholly), then = undefined[key], float(node.operation == "!=")
                low = np.where(wholly, then, np.where(partly, np.minimum(low, then), low))
                high = np.where(wholly, then, np.where(partly, np.maximum(high, then), high))
                undefined[key] = _DEFINED
            spread = np.where(high > low, high - low, 0.0)
            if key in followed:
                rough, axes = np.where(found[along].rough > 0, spread, 0.0), found[along].axes
            else:
                rough, axes = _inherited(node.operation, arguments, spread)
                resolved = _resolved(node.operation, arguments)
                rough, axes = (
                    np.where(resolved, rough, spread),
                    np.where(resolved | (rough >= spread), axes, variables[key]),
                )
            found[key] = Bounds(low, high, np.fmin(rough, spread), axes)
    return found


def trends(steps: list[Node], found: Mapping[int, Bounds], name: str) -> tuple[Bools, Bools]:
    """Where the last step may rise with the variable `name`, and where it may fall."""
    known: dict[int, tuple[Bools, Bools]] = {}
    for node in steps:
        rises, falls = np.asarray(node.operation == "name" and node.name == name), np.asarray(False)
        slopes = _slopes(node.operation, [found[id(a)] for a in node.arguments]) if node.arguments else []
        for argument, (positive, negative) in zip(node.arguments, slopes, strict=True):
            up, down = known[id(argument)]
            rises, falls = rises | (up & positive) | (down & negative), falls | (up & negative) | (down & positive)
        known[id(node)] = rises, falls
    return known[id(steps[-1])]


def _slopes(operation: str, arguments: list[Bounds]) -> list[tuple[Bools | bool, Bools | bool]]:
    """Whether the derivative by each argument may be positive, and whether negative."""
    a, b = arguments[0], arguments[-1]
    rising, falling, either = (True, False), (False, True), (True, True)
    match operation:
        case "+" | "min" | "max":
            return [rising, rising]
        case "-":
            return [rising, falling]
        case "*":
            return [(b.high > 0, b.low < 0), (a.high > 0, a.low < 0)]
        case "/":
            pole = _holds(b, 0.0)
            return [(b.high >= 0, b.low <= 0), ((a.low < 0) | pole, (a.high > 0) | pole)]
        case "^":
            left, odd = a.low < 0, b.low % 2 == 1
            up, down, pole = (a.high > 0) | (left & odd), left & ~odd, (b.low < 0) & _holds(a, 0.0)
            return [
                (
                    np.where(b.low > 0, up, down) | pole | (b.low < b.high),
                    np.where(b.low > 0, down, up) | pole | (b.low < b.high),
                ),
                either,
            ]
        case "sin" | "cos":
            with np.errstate(all="ignore"):
                low, high = _wave(a, 0.0 if operation == "sin" else -math.pi / 2)
            return [(high > 0, low < 0)]
    if operation in _EVEN:
        return [(a.high > 0, a.low < 0)]
    if len(arguments) > 1 or operation in ("tan", "gamma"):
        return [either] * len(arguments)
    return [falling if operation in _FALLING else rising]


def _range(operation: str, arguments: list[Bounds]) -> tuple[Floats, Floats]:
    """Bounds on the values that are defined. NaN stands for no bound."""
    a, b, function = arguments[0], arguments[-1], ON_ARRAYS[operation]
    match operation:
        case "+" | "min" | "max":
            return function(a.low, b.low), function(a.high, b.high)
        case "-":
            return a.low - b.high, a.high - b.low
        case "*":
            return _hull(*(_times(u, v) for u in a[:2] for v in b[:2]))
        case "/":
            across = (b.low < 0) & (b.high > 0)
            inverse = (
                np.where(across | (b.high == 0), -math.inf, 1 / b.high),
                np.where(across | (b.low == 0), math.inf, 1 / b.low),
            )
            return _hull(*(_times(u, v) for u in a[:2] for v in inverse))
        case "^":
            whole = (b.low == b.high) & (b.low % 1 == 0)
            least = np.where(whole, a.low, np.maximum(a.low, 0.0))
            low, high = _hull(*(u**v for u in (least, np.clip(0.0, least, a.high), a.high) for v in b[:2]))
            unknown = (a.low < 0) & np.where(whole, (b.low < 0) & (b.low % 2 == 1) & (a.high >= 0), b.low < b.high)
            return np.where(unknown, math.nan, low), np.where(unknown, math.nan, high)
        case "where":
            (always, never), then = _decided(a), arguments[1]
            either = np.minimum(then.low, b.low), np.maximum(then.high, b.high)
            low, high = (np.where(always, then[k], np.where(never, b[k], either[k])) for k in (0, 1))
            return low, high
        case "==" | "!=":
            may, must = (a.low <= b.high) & (b.low <= a.high), (a.low == b.high) & (b.low == a.high)
            return (1.0 * must, 1.0 * may) if operation == "==" else (1.0 - may, 1.0 - must)
        case "sin" | "cos":
            return _wave(a, math.pi / 2 if operation == "sin" else 0.0)
        case "tan" | "gamma":
            turn = np.clip(_GAMMA_TURNS, a.low, a.high)
            low, high = _hull(function(a.low), function(a.high), function(turn))
            pole = _meets(a, math.pi / 2, math.pi) if operation == "tan" else a.low <= 0
            return np.where(pole, math.nan, low), np.where(pole, math.nan, high)
    if operation in COMPARISONS:
        return _hull(1.0 * function(a.low, b.high), 1.0 * function(a.high, b.low))
    if operation in _EVEN:
        return function(np.clip(0.0, a.low, a.high)), function(_size(a))
    first, last = _DOMAINS.get(operation, (-math.inf, math.inf))
    return _hull(function(np.maximum(a.low, first)), function(np.minimum(a.high, last)))


def _undefined(operation: str, arguments: list[Bounds], theirs: list[tuple[Bools, Bools]]) -> tuple[Bools, Bools]:
    """Where a value may be undefined, and where all are, given the same of the arguments."""
    a, b = arguments[0], arguments[-1]
    if operation == "where":
        (always, never), (_, then, otherwise) = _decided(a), theirs
        return (then[0] & ~never) | (otherwise[0] & ~always), (then[1] | never) & (otherwise[1] | always)
    partly, wholly = theirs[0][0] | theirs[-1][0], theirs[0][1] | theirs[-1][1]
    if operation == "^":
        is_fixed = b.low == b.high
        return partly | ((a.low < 0) & (~is_fixed | (b.low % 1 != 0))), wholly | (
            (a.high < 0) & is_fixed & (b.low % 1 != 0)
        )
    if operation in _DOMAINS:
        first, last = _DOMAINS[operation]
        return partly | (a.low < first) | (a.high > last), wholly | (a.high < first) | (a.low > last)
    return partly, wholly


def _resolved(operation: str, arguments: list[Bounds]) -> Bools | bool:
    a, b = arguments[0], arguments[-1]
    width = a.high - a.low
    match operation:
        case "+" | "-" | "*" | "negative":
            return True
        case "/":
            return b.high - b.low <= 4 * _distance(b, 0.0)
        case "^":
            polynomial = (b.low == b.high) & np.isin(b.low, np.arange(9))
            low, high = _hull(*(v * np.log(np.abs(u)) for u in a[:2] for v in b[:2]))
            return polynomial | ((width <= 4 * _distance(a, 0.0)) & (high - low <= _SPAN))
        case "abs":
            return (a.low >= 0) | (a.high <= 0)
        case "min" | "max":
            return (a.low >= b.high) | (a.high <= b.low)
        case "where":
            return np.logical_or(*_decided(a))
        case "exp" | "expm1" | "sinh" | "cosh" | "sin" | "cos":
            return width <= _SPAN
        case "tanh" | "erf" | "erfc":
            return width <= _SPAN / 2
        case "atan" | "asinh":
            return width <= 4 * np.maximum(_distance(a, 0.0), 1.0)
        case "tan":
            return width <= 4 * np.minimum(np.abs(np.cos(a.low)), np.abs(np.cos(a.high))) * ~_meets(
                a, math.pi / 2, math.pi
            )
        case "gamma":
            return width <= np.minimum(a.low, 2.0)
    if operation in _DOMAINS:
        return width <= 4 * np.minimum(a.low - _DOMAINS[operation][0], _DOMAINS[operation][1] - a.high)
    return False  # a step, unless its bounds agree


def _inherited(operation: str, arguments: list[Bounds], spread: Floats) -> tuple[Floats, Floats]:
    """What a resolved operation makes of its arguments' rough parts, and the axes of the largest."""
    a, b = arguments[0], arguments[-1]
    match operation:
        case "+" | "-" | "negative":
            parts = [each.rough for each in arguments]
        case "*":
            parts = [_times(a.rough, _size(b)), _times(b.rough, _size(a))]
        case "where":
            always, never = _decided(a)
            parts = [
                np.where(always | never, 0.0, np.where(a.rough > 0, spread, 0.0)),
                np.where(never, 0.0, arguments[1].rough),
                np.where(always, 0.0, b.rough),
            ]
        case _:  # its slope is at most a few times its mean slope
            parts = [
                _times(spread, np.where(e.rough > 0, np.fmin(_SPAN * e.rough / (e.high - e.low), 1.0), 0.0))
                for e in arguments
            ]
    largest, axes = parts[0], a.axes
    for part, argument in zip(parts[1:], arguments[1:], strict=True):
        largest, axes = np.maximum(largest, part), np.where(part > largest, argument.axes, axes)
    return functools.reduce(np.add, parts), axes


def _wave(a: Bounds, crest: float) -> tuple[Floats, Floats]:
    """The bounds of cos(a − crest)."""
    low, high = _hull(np.cos(a.low - crest), np.cos(a.high - crest))
    return np.where(_meets(a, crest + math.pi, 2 * math.pi), -1.0, low), np.where(
        _meets(a, crest, 2 * math.pi), 1.0, high
    )


def _meets(a: Bounds, point: float, period: float) -> Bools:
    return np.floor((a.high - point) / period) >= np.ceil((a.low - point) / period)


def _decided(condition: Bounds) -> tuple[Bools, Bools]:
    """Where a condition always holds, and where never."""
    return ~_holds(condition, 0.0), (condition.low == 0) & (condition.high == 0)


def _holds(a: Bounds, point: float) -> Bools:
    return (a.low <= point) & (point <= a.high)


def _distance(a: Bounds, point: float) -> Floats:
    return np.abs(np.clip(point, a.low, a.high) - point)


def _size(a: Bounds) -> Floats:
    return np.maximum(-a.low, a.high)


def _times(u: Floats, v: Floats) -> Floats:
    """The product, in which 0 outweighs infinity."""
    return np.where((u == 0) | (v == 0), 0.0, u * v)


def _hull(*values: Floats) -> tuple[Floats, Floats]:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)

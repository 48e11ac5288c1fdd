"""Turns a formula f(y) into a formula for f(y) − f(y − δ) that keeps its digits however small δ is.

The solver needs this for the difference between two levels. Like a derivative, the difference is carried through the
tree by one rule for each operation, such as exp(a) − exp(a − d) = −exp(a)·expm1(−d). The rules are identities, so they
hold for steps of any size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from convstudy.formulas.tree import Node, apply, numeral, variable


class _Change(NamedTuple):
    """A branch's value at y, its value at y − δ, and the first less the second."""

    new: Node
    old: Node
    step: Node


_ZERO = numeral(0)


def difference_tree(tree: Node) -> Node:
    """Turn a formula f in y into the formula f(y) − f(y − delta) in y and delta."""
    delta = variable("delta")
    changes: dict[int, _Change] = {}
    for node in tree.steps:
        arguments = [changes[id(argument)] for argument in node.arguments]
        if node.operation == "name":
            changes[id(node)] = _Change(node, apply("-", node, delta), delta)
        elif all(argument.step is _ZERO for argument in arguments):
            changes[id(node)] = _Change(node, node, _ZERO)
        else:
            old = apply(node.operation, *(argument.old for argument in arguments))
            plain = _Change(node, old, apply("-", node, old))
            changes[id(node)] = _Change(node, old, _step(node.operation, plain, *arguments))
    return changes[id(tree.steps[-1])].step


def _times(first: Node | float, *others: Node | float) -> Node:
    product = first if isinstance(first, Node) else numeral(first)
    for other in others:
        product = apply("*", product, other)
    return _ZERO if any(factor is _ZERO for factor in (first, *others)) else product


def _if_small(step: Node, limit: float, rule: Node, f: _Change) -> Node:
    """Use the rule for small steps. A large one doesn't cancel, and could overflow in the rule."""
    return apply("where", apply("<", apply("abs", step), limit), rule, f.step)


def _log_step(a: _Change) -> Node:
    return apply("log1p", apply("/", a.step, a.old))


def _step(operation: str, f: _Change, a: _Change, *others: _Change) -> Node:
    """The difference of f = operation(a, *others), from the differences of its arguments."""
    if not others:
        return _unary_step(operation, f, a)
    b = others[0]
    if operation in ("+", "-"):
        return apply(operation, a.step, b.step)
    if operation == "*":
        return apply("+", _times(a.step, b.new), _times(a.old, b.step))
    if operation == "/":
        return apply("/", apply("-", a.step, _times(f.old, b.step)), b.new)
    if operation == "^":
        exponent = _times(b.new, _log_step(a)) if a.step is not _ZERO else _ZERO
        if b.step is not _ZERO:
            exponent = apply("+", exponent, _times(b.step, apply("log", a.old)))
        return _if_small(exponent, 1, _times(f.old, apply("expm1", exponent)), f)
    if operation in ("min", "max"):
        relation = "<" if operation == "min" else ">"
        return _branch_step(apply(relation, a.new, b.new), apply(relation, a.old, b.old), a, b, f)
    if operation == "where":
        return _branch_step(apply("!=", a.new, 0), apply("!=", a.old, 0), b, others[1], f)
    return f.step


def _branch_step(now: Node, before: Node, chosen: _Change, otherwise: _Change, f: _Change) -> Node:
    return apply("where", apply("==", now, before), apply("where", now, chosen.step, otherwise.step), f.step)


def _unary_step(operation: str, f: _Change, a: _Change) -> Node:
    half = _times(0.5, a.step)
    middle = apply("-", a.new, half)

    def by_simpson(derivative: Callable[[Node], Node], sign: float) -> Node:
        values = apply("+", apply("+", derivative(a.new), derivative(a.old)), _times(4, derivative(middle)))
        return _if_small(a.step, 1e-4, _times(sign / 6, values, a.step), f)

    match operation:
        case "negative":
            return apply("negative", a.step)
        case "abs":
            same_side = apply("==", apply("sign", a.new), apply("sign", a.old))
            return apply("where", same_side, _times(apply("sign", a.new), a.step), f.step)
        case "sqrt":
            total = apply("+", f.new, f.old)
            return apply("where", total, apply("/", a.step, total), 0)
        case "exp" | "expm1":
            return _if_small(a.step, 1, _times(apply("exp", a.old), apply("expm1", a.step)), f)
        case "log":
            return _if_small(_log_step(a), 1, _log_step(a), f)
        case "log10" | "log2":
            return _if_small(_log_step(a), 1, apply("/", _log_step(a), math.log(int(operation[3:]))), f)
        case "log1p":
            rule = apply("log1p", apply("/", a.step, apply("+", 1, a.old)))
            return _if_small(rule, 1, rule, f)
        case "sin" | "cos" | "sinh" | "cosh":
            cofunction = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}[operation]
            odd = "sinh" if operation.endswith("h") else "sin"
            return _times(-2 if operation == "cos" else 2, apply(cofunction, middle), apply(odd, half))
        case "tan":
            return apply("/", apply("sin", a.step), _times(apply("cos", a.new), apply("cos", a.old)))
        case "tanh":
            # sinh(d)/(cosh a · cosh b), in exponentials that cannot overflow
            new, old = (apply("exp", _times(-2, apply("abs", u))) for u in (a.new, a.old))
            same_side = apply("==", apply(">", a.new, 0), apply(">", a.old, 0))
            top = _times(-2, apply("sign", a.step), apply("expm1", _times(-2, apply("abs", a.step))))
            top = _times(top, apply("where", same_side, apply("max", new, old), 1))
            return apply("/", top, _times(apply("+", 1, new), apply("+", 1, old)))
        case "atan":
            product = _times(a.new, a.old)
            rule = apply("atan", apply("/", a.step, apply("+", 1, product)))
            return apply("where", apply(">", product, 0), rule, f.step)
        case "atanh":
            product = _times(a.new, a.old)
            rule = apply("atanh", apply("/", a.step, apply("-", 1, product)))
            return apply("where", apply(">", product, 0), rule, f.step)
        case "asinh" | "acosh":
            # sinh(A − B) = (a² − b²)/(a·cosh B + b·cosh A) for a = sinh A, and likewise with sinh for a = cosh A
            cofunction = "cosh" if operation == "asinh" else "sinh"
            below = apply("+", _times(a.new, apply(cofunction, f.old)), _times(a.old, apply(cofunction, f.new)))
            rule = apply("asinh", _times(a.step, apply("/", apply("+", a.new, a.old), below)))
            return apply("where", _on_one_side(a, below), rule, f.step)
        case "gamma":
            return by_simpson(_gamma_slope, 1)
        case "erf" | "erfc":
            sign = 1 if operation == "erf" else -1
            return by_simpson(lambda u: apply("exp", _times(-1, u, u)), sign * 2 / math.sqrt(math.pi))
        case "asin" | "acos":
            # sin(A − B) = (a² − b²)/(a·cos B + b·cos A) for a = sin A and b = sin B
            cos_new, cos_old = (apply("sqrt", _times(apply("-", 1, u), apply("+", 1, u))) for u in (a.new, a.old))
            below = apply("+", _times(a.new, cos_old), _times(a.old, cos_new))
            rule = apply("asin", _times(a.step, apply("/", apply("+", a.new, a.old), below)))
            return apply("where", _on_one_side(a, below), _times(1 if operation == "asin" else -1, rule), f.step)
    return f.step


def _on_one_side(a: _Change, divisor: Node) -> Node:
    """Whether both values have one sign, and a rule may divide by `divisor`."""
    return apply(">", _times(apply("sign", a.new), apply("sign", a.old), apply("abs", divisor)), 0)


def _gamma_slope(u: Node) -> Node:
    """Γ′ by a central difference of fourth order, good to about 1e-11: compiled code has no digamma function."""
    h = _times(2.0**-11, apply("min", 1, apply("abs", u)))
    near, far = (
        apply("-", apply("gamma", apply("+", u, step)), apply("gamma", apply("-", u, step)))
        for step in (h, _times(2, h))
    )
    return apply("/", apply("-", _times(8, near), far), _times(12, h))

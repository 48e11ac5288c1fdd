"""A formula as a tree of operations, and the two ways to compute it.

`evaluate` runs it on NumPy arrays. `program_of` writes it as Python statements, which numba can compile.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Node:
    """An operation on `arguments`, or a leaf: a "number" with its `value`, a "name" with its `name`."""

    operation: str
    arguments: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""

    @functools.cached_property
    def steps(self) -> list["Node"]:
        """The nodes in the order in which they are computed, after `careful` has rewritten the formula."""
        return in_order(careful(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "steps"}


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


_NUMPY_NAMES = ["abs", "sign", "floor", "sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh"]
UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in [*_NUMPY_NAMES, "tanh", "log10", "log2"]},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _special("gamma"),
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **UNARY,
    **COMPARISONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
# How `program_of` writes the operations that are not functions of their own name. Python's / raises an error at 0.
_SOURCE = {
    **{sign: f"{{}} {sign} {{}}" for sign in "+-*"},
    **{sign: f"1.0 if {{}} {sign} {{}} else 0.0" for sign in COMPARISONS},
    "/": "divide({}, {})",
    "^": "power({}, {})",
    "negative": "-{}",
    "where": "{1} if {0} != 0.0 else {2}",
}
# The names that a program uses. numba knows all of these functions.
PROGRAM_NAMES: dict[str, Any] = {
    **UNARY,
    **{name: getattr(math, name) for name in ("erf", "erfc", "gamma", "inf", "nan")},
    "min": np.minimum,
    "max": np.maximum,
    "divide": np.divide,
    "power": np.power,
    "quarter_power": np.power,
}
_MOST_FACTORS = 16  # higher powers are not taken by products


def numeral(value: float) -> Node:
    return Node("number", value=float(value))


def variable(name: str) -> Node:
    return Node("name", name=name)


def apply(operation: str, *arguments: Node | float) -> Node:
    return Node(operation, tuple(a if isinstance(a, Node) else numeral(a) for a in arguments))


def in_order(tree: Node) -> list[Node]:
    """List the nodes, arguments first; a node shared between branches comes once."""
    seen: dict[int, Node] = {}

    def visit(node: Node) -> None:
        if id(node) not in seen:
            for argument in node.arguments:
                visit(argument)
            seen[id(node)] = node

    visit(tree)
    return list(seen.values())


def names_in(tree: Node) -> frozenset[str]:
    return frozenset(node.name for node in in_order(tree) if node.operation == "name")


def substitute(tree: Node, replacements: Mapping[Node, Node]) -> Node:
    """Replace whole branches, the outermost first."""
    if tree in replacements:
        return replacements[tree]
    return Node(tree.operation, tuple(substitute(a, replacements) for a in tree.arguments), tree.value, tree.name)


def careful(tree: Node) -> Node:
    """Rewrite a formula so that floats give what it means on paper.

    A false condition makes its product 0 even where the rest overflows or is undefined, and the common forms
    exp(a) − 1, log(1 + a) and log(1 + exp(a)) neither cancel nor overflow.
    """
    done: dict[int, Node] = {}
    conditions: dict[int, list[Node]] = {}  # the factors of each product that are made of comparisons
    stepwise: set[int] = set()  # the nodes that depend on the variables only through comparisons
    for old in in_order(tree):
        node = Node(old.operation, tuple(done[id(a)] for a in old.arguments)) if old.arguments else old
        if old.operation in ("number", *COMPARISONS) or (old.arguments and stepwise >= set(map(id, old.arguments))):
            stepwise.add(id(old))
        factors = {"*": old.arguments, "/": old.arguments[:1], "negative": old.arguments}.get(old.operation, ())
        if id(old) in stepwise:
            is_condition = old.operation in COMPARISONS or any(conditions[id(a)] for a in old.arguments)
            conditions[id(old)] = [node] if is_condition else []
        else:
            conditions[id(old)] = [condition for factor in factors for condition in conditions[id(factor)]]
            node = _without_loss(node)
            for condition in conditions[id(old)]:
                node = apply("where", condition, node, 0)
        done[id(old)] = node
    return done[id(tree)]


def _without_loss(node: Node) -> Node:
    one = numeral(1)
    first, last = (node.arguments[0], node.arguments[-1]) if node.arguments else (node, node)
    if node.operation == "-" and last == one and (power := _exponent(first)):
        return apply("expm1", power)
    if node.operation == "-" and first == one and (power := _exponent(last)):
        return apply("negative", apply("expm1", power))
    if node.operation == "log" and first.operation == "+" and one in first.arguments:
        return _without_loss(apply("log1p", first.arguments[first.arguments[0] == one]))
    if node.operation == "log1p" and (power := _exponent(first)) and not _is_damped(power):
        return apply("+", apply("max", power, 0), apply("log1p", apply("exp", apply("negative", apply("abs", power)))))
    return node


def _exponent(node: Node) -> Node | None:
    """Return a if the node is exp(a) or e^a."""
    is_exponential = node.operation == "exp" or (node.operation == "^" and node.arguments[0].name == "e")
    return node.arguments[-1] if is_exponential else None


def _is_damped(power: Node) -> bool:
    return power.operation == "negative" and power.arguments[0].operation == "abs"


def evaluate(tree: Node, values: Mapping[str, Any]) -> Any:
    """Compute the formula on arrays. What is undefined gives NaN or infinity, without a warning."""
    nodes = tree.steps
    last_user = {id(argument): node for node in nodes for argument in node.arguments}
    results: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.arguments:
                result = ON_ARRAYS[node.operation](*(results[id(a)] for a in node.arguments))
            else:
                result = values[node.name] if node.operation == "name" else node.value
            results[id(node)] = np.asarray(result, dtype=float)
            for argument in node.arguments:
                if last_user[id(argument)] is node:
                    results.pop(id(argument), None)
    return results[id(nodes[-1])]


class Program(NamedTuple):
    """A formula as Python statements, the last of which sets `value`. It reads parameters[k] as the variable pk."""

    statements: list[str]
    parameters: list[float]


def program_of(tree: Node, variables: Mapping[str, str], with_parameters: bool = False) -> Program:
    """Write one assignment for each distinct branch. `variables` gives the source that reads each variable.

    No text of the user's enters the source: only this module's operations, floats and the values of `variables` do.
    `with_parameters` takes most numbers out of the source, so that a sweep over one of them compiles only once.
    """
    assigned: dict[str, str] = {}  # the variable that holds each right-hand side
    parameters: dict[float, str] = {}
    results: dict[int, str | float] = {}  # a node's variable, or its value if it is constant

    def operand(result: str | float) -> str:
        if isinstance(result, str):
            return result
        if with_parameters and result != 0:
            return parameters.setdefault(result, f"p{len(parameters)}")
        return f"({result!r})"

    def source(operation: str, arguments: list[str | float]) -> str:
        first, last = arguments[0], arguments[-1]
        if operation == "^" and first == math.e:
            return f"exp({operand(last)})"
        if operation == "^" and isinstance(last, float) and 0 < abs(last) <= _MOST_FACTORS and 4 * last % 1 == 0:
            return f"quarter_power({first}, {last!r})"
        if operation in _SOURCE:
            return _SOURCE[operation].format(*map(operand, arguments))
        return f"{operation}({', '.join(map(operand, arguments))})"

    for node in tree.steps:
        arguments = [results[id(argument)] for argument in node.arguments]
        if node.operation != "name" and all(isinstance(argument, float) for argument in arguments):
            results[id(node)] = float(evaluate(node, {}))
        else:
            right = source(node.operation, arguments) if arguments else variables[node.name]
            results[id(node)] = assigned.setdefault(right, f"v{len(assigned)}")
    last = f"value = {operand(results[id(tree.steps[-1])])}"
    return Program([*(f"{left} = {right}" for right, left in assigned.items()), last], list(parameters))


def scalar_function(
    tree: Node, parameters: Sequence[str], components: Mapping[str, tuple[str, int]] | None = None
) -> Callable[..., float]:
    """The formula as a plain function of `parameters`. `components` maps a name to parameter[index]."""
    arguments = {name: f"a{k}" for k, name in enumerate(parameters)}
    entries = {name: f"{arguments[whole]}[{index}]" for name, (whole, index) in (components or {}).items()}
    as_floats = {name: f"{source} * 1.0" for name, source in (arguments | entries).items()}
    body = [*program_of(tree, as_floats).statements, "return value"]
    namespace = {**PROGRAM_NAMES, "__builtins__": {}, "__name__": __name__}
    exec(f"def formula({', '.join(arguments.values())}): {'; '.join(body)}", namespace)
    return namespace["formula"]

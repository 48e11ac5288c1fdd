"""Reads a formula that a user typed into a tree of known operations. The text itself is never run as Python."""

import ast
import difflib
import functools
import itertools
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.latex import tree_latex
from convstudy.formulas.spelling import Misspelt, as_python
from convstudy.formulas.tree import UNARY, Node, apply, evaluate, names_in, numeral, scalar_function, variable
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError

MAX_LENGTH = 1000
MAX_DEPTH = 50

_CONSTANTS = {"pi": math.pi, "e": math.e}
_FUNCTIONS = [*UNARY, "heaviside", "pow", "min", "max", "where"]
_SYNONYMS = {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_SYNONYMS |= {"ln": "log", "minimum": "min", "maximum": "max", "pmin": "min", "pmax": "max", "fabs": "abs"}
_SYNONYMS |= {"absolute": "abs", "sgn": "sign", "power": "pow", "ifelse": "where", "heavisidetheta": "heaviside"}
# What to write for functions that are not built in.
_DEFINITIONS = {
    "ceil": "-floor(-y)",
    "round": "floor(y+0.5)",
    "mod": "y-m*floor(y/m)",
    "square": "y^2",
    "cbrt": "sign(y)*abs(y)^(1/3)",
    "hypot": "sqrt(a^2+b^2)",
    "clip": "min(max(y,a),b)",
    "cot": "1/tan(y)",
    "sec": "1/cos(y)",
    "csc": "1/sin(y)",
    "coth": "1/tanh(y)",
    "sech": "1/cosh(y)",
    "csch": "1/sinh(y)",
    "sinc": "where(y==0, 1, sin(y)/y)",
    "relu": "max(y,0)",
    "softplus": "log(1+exp(y))",
    "factorial": "gamma(y+1)",
    **dict.fromkeys(("sigmoid", "expit", "logistic"), "1/(1+exp(-y))"),
    **dict.fromkeys(("lgamma", "gammaln"), "log(gamma(y))"),
    **dict.fromkeys(("step", "unitstep", "indicator"), "(y>=0)"),
}
_ARGUMENTS = {"min": (2, 8), "max": (2, 8), "where": (3, 3), "pow": (2, 2), "heaviside": (1, 2)}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


@dataclass(frozen=True)
class Expression:
    """A formula in `variables`, given for the config key `key`."""

    text: str
    variables: tuple[str, ...]
    key: str
    tree: Node = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", tuple(self.variables))
        object.__setattr__(self, "tree", _Reader(self.text, self.variables, self.key).read())

    @property
    def names(self) -> frozenset[str]:
        """The variables that the formula uses."""
        return names_in(self.tree)

    def __call__(self, **values: ArrayLike) -> Floats:
        """Evaluate on arrays. The result has the shape of all of them broadcast, whether used or not."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        return np.array(np.broadcast_to(evaluate(self.tree, values), shape))

    def function(self) -> Callable[..., float]:
        """Return a plain function of the variables, in order, which numba can compile on scalars."""
        return scalar_function(self.tree, self.variables)

    def latex(self) -> str:
        return tree_latex(self.tree)


def constant(text: str, key: str) -> float:
    """Read a finite number written as a formula, such as 2**-4, 2^-5 or 1/64."""
    return float(Expression(text, (), key)())


def _height(node: Node) -> int:
    return max((1 + _height(argument) for argument in node.arguments), default=0)


def _size(node: Node) -> int:
    return 1 + sum(map(_size, node.arguments))


@dataclass(frozen=True)
class _Reader:
    text: str
    variables: tuple[str, ...]
    key: str

    def read(self) -> Node:
        if not isinstance(self.text, str):
            raise InputError(f"{self.key} must be a formula given as text, got {self.text!r}.")
        if len(self.text) > MAX_LENGTH:
            self._refuse(f"it is longer than {MAX_LENGTH} characters. Shorten it, or give a function from Python")
        try:
            source = as_python(self.text, lambda name: name in self.variables or name.lower() in _CONSTANTS)
        except Misspelt as problem:
            self._refuse(str(problem))
        if "%" in source or "//" in source:
            self._refuse("% and // are not allowed. Write 0.05 for 5%, and y-m*floor(y/m) for a remainder")
        if stray := re.search(r"[^A-Za-z0-9_ .,()+\-*/<>=!]", source):
            self._refuse(f"the character {stray[0]!r} is not allowed. {self._allowed()}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                parsed = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            self._refuse("it is not a formula. Put a value on both sides of each operator, and drop leading zeros")
        return self._node(parsed.body, 0)

    def _refuse(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise InputError(f"{self.key} cannot be {shown!r}: {problem}.")

    def _allowed(self) -> str:
        names = ", ".join([*self.variables, *_CONSTANTS])
        return f"Use numbers, {names}, + - * / ^, comparisons and the functions {', '.join(_FUNCTIONS)}"

    def _unknown(self, kind: str, name: str, known: list[str]) -> NoReturn:
        if kind == "function" and name in _DEFINITIONS:
            self._refuse(f"the function {name!r} is not built in. Write it out, as in {_DEFINITIONS[name]}")
        hint = f" ({meant})" if (meant := self._meant(name, known)) else ""
        self._refuse(f"the {kind} {name!r} is unknown{hint}. {self._allowed()}")

    def _meant(self, name: str, known: list[str]) -> str:
        """A hint for an unknown name. A library's function or a single letter is not taken for a misspelling."""
        import scipy.special

        if name == "T":
            return "for the horizon write its value, or ${horizon} on the command line"
        if len(name) > 1 and all(letter in self.variables for letter in name):
            return f"did you mean {'*'.join(name)}?"
        if len(name) > 1 and any(hasattr(library, name) for library in (math, np, scipy.special)):
            return "from Python you can give a function instead"
        close = [it for it in (name.lower(), name.replace("_", ""), f"{name}1") if it in known]
        close = close or difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.74)
        return f"did you mean {close[0]}?" if close else ""

    def _node(self, source: ast.expr, depth: int) -> Node:
        node = self._translate(source, lambda part: self._node(part, depth + 1)) if depth <= MAX_DEPTH else None
        # min(a, b, c) and a < b < c grow when they are written out, so the tree is measured too.
        if node is None or _height(node) > MAX_DEPTH or _size(node) > MAX_LENGTH:
            self._refuse(f"it nests too many operations (at most {MAX_DEPTH}). Simplify it, or use a Python function")
        if not names_in(node) and not np.isfinite(evaluate(node, {})):
            self._refuse("a part of it is not a finite number. Avoid overflow, division by 0 and undefined values")
        return node

    def _translate(self, source: ast.expr, read: Callable[[ast.expr], Node]) -> Node:
        match source:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return numeral(value if value <= 1.7976931348623157e308 else math.inf)
            case ast.Name(id=name) if name in self.variables:
                return variable(name)
            case ast.Name(id=name) if name.lower() in _CONSTANTS:
                return Node("number", value=_CONSTANTS[name.lower()], name=name.lower())
            case ast.Name(id=name) if name.lower() in _FUNCTIONS:
                self._refuse(f"{name} is a function. Write {name}(...)")
            case ast.Name(id=name):
                self._unknown("name", name, [*self.variables, *_CONSTANTS])
            case ast.UnaryOp(op=ast.UAdd()):
                return read(source.operand)
            case ast.UnaryOp(op=ast.USub()):
                return apply("negative", read(source.operand))
            case ast.BinOp() if type(source.op) in _ARITHMETIC:
                return apply(_ARITHMETIC[type(source.op)], read(source.left), read(source.right))
            case ast.Compare() if len(source.ops) <= 2 and all(type(op) in _RELATIONS for op in source.ops):
                sides = itertools.pairwise(read(side) for side in [source.left, *source.comparators])
                tests = [apply(_RELATIONS[type(op)], *pair) for op, pair in zip(source.ops, sides, strict=True)]
                return tests[0] if len(tests) == 1 else apply("*", *tests)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(_SYNONYMS.get(name.lower(), name.lower()), source.args, read)
            case ast.IfExp():
                return apply("where", read(source.test), read(source.body), read(source.orelse))
            case ast.Tuple():
                self._refuse("a comma may only part a function's arguments. Write decimals with a point, as in 0.5")
        return self._refuse(f"{ast.unparse(source)[:40]!r} is not allowed. {self._allowed()}")

    def _call(self, name: str, sources: list[ast.expr], read: Callable[[ast.expr], Node]) -> Node:
        if name not in _FUNCTIONS:
            self._unknown("function", name, _FUNCTIONS)
        least, most = _ARGUMENTS.get(name, (1, 1))
        if not least <= len(sources) <= most:
            count = f"{least} to {most} arguments" if most > least else f"{least} argument{'s' if least > 1 else ''}"
            hint = ". For the base b write log(y)/log(b)" if name == "log" else ""
            self._refuse(f"{name} takes {count}, not {len(sources)}{hint}")
        arguments = [read(source) for source in sources]
        if name in ("min", "max"):
            return functools.reduce(lambda left, right: apply(name, left, right), arguments)
        if name == "heaviside":
            at_zero = arguments[1] if len(arguments) > 1 else 0.5
            return apply("+", apply(">", arguments[0], 0), apply("*", at_zero, apply("==", arguments[0], 0)))
        return apply("^" if name == "pow" else name, *arguments)

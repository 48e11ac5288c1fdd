"""σ and the reaction f as compiled functions, which the solvers take as an argument.

Beside σ(y) they need the "drop" σ(y) − σ(y − δ), computed so that it keeps its digits for a tiny δ.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import types

from convstudy.formulas.difference import difference_tree
from convstudy.formulas.tree import PROGRAM_NAMES, Node, apply, program_of, variable
from convstudy.model.sigma import CustomSigma, Sigma
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compile_once, compile_source, compiled, declare_tuple, jit, pointer, scalar
from convstudy.numerics.elementary import FOR_FORMULAS

_VALUE = types.FunctionType(types.float64(types.float64[::1], types.float64))
_DROP = types.FunctionType(types.float64(types.float64[::1], types.float64, types.float64))

# A user's σ is used in compiled form only if that agrees with Python at these values of y.
_PROBES = floats([-1e10, -41.3, -2.7, -0.6, 0.0, 0.3, 1.0, 1.9, 7.7, 130.0, 1e10])


class Compiled(NamedTuple):
    """A function g of y: value(shape, y) is g(y), and drop(shape, y, δ) is g(y) − g(y − δ)."""

    value: Any
    drop: Any
    shape: Floats  # the slope and intercept of a linear g, and empty for any other


class Coefficients(NamedTuple):
    """The compiled σ and reaction. Without a reaction, `reaction` repeats σ as a placeholder that is never called."""

    sigma: Compiled
    reaction: Compiled


COEFFICIENTS = declare_tuple(Coefficients, *[declare_tuple(Compiled, _VALUE, _DROP, types.float64[::1])] * 2)


def compile_coefficients(sigma: Sigma, reaction: Sigma | None = None) -> Coefficients | None:
    """Compile σ and the reaction, or return None if numba cannot compile one of them."""
    first = compile_sigma(sigma)
    second = compile_sigma(reaction) if reaction else first
    return Coefficients(first, second) if first and second else None


def compile_sigma(sigma: Sigma) -> Compiled | None:
    """Compile σ and its difference σ(y) − σ(y − δ), or return None if numba cannot."""
    given: Any = sigma  # `compiled_as` implies the subclass, whose fields mypy cannot see
    match sigma.compiled_as:
        case "tanh":
            return _of_formula(apply("tanh", variable("y")))
        case "linear":
            return Compiled(pointer(_linear), pointer(_linear_drop), floats([given.slope, given.intercept]))
        case "constant":
            return Compiled(pointer(_linear), pointer(_linear_drop), floats([0.0, given.value]))
        case "expr":
            return compile_once(sigma, _python_values(sigma), lambda: _custom(given), _compiled_values)
    return None


@compiled(_VALUE.signature, passed_on=True)
def _linear(shape: Floats, y: float) -> float:
    return shape[0] * y + shape[1]


@compiled(_DROP.signature, passed_on=True)
def _linear_drop(shape: Floats, y: float, delta: float) -> float:
    return shape[0] * delta


@compiled(forceinline=True)
def value_of(g: Compiled, y: float) -> float:
    """g(y). A linear g is spared the call through a pointer, which takes longer than the rest of a small step."""
    return g.shape[0] * y + g.shape[1] if len(g.shape) else g.value(g.shape, y)


@compiled(forceinline=True)
def drop_of(g: Compiled, y: float, delta: float) -> float:
    """g(y) − g(y − δ), in the same way."""
    return g.shape[0] * delta if len(g.shape) else g.drop(g.shape, y, delta)


@functools.lru_cache(maxsize=64)
def _of_formula(tree: Node) -> Compiled:
    def function(tree: Node, kind: Any, *variables: str) -> Any:
        statements = program_of(tree, {name: name for name in variables}).statements
        source = f"def generated(shape, {', '.join(variables)}): {'; '.join(statements)}; return value"
        return compile_source(source, kind.signature, **PROGRAM_NAMES | FOR_FORMULAS)

    return Compiled(function(tree, _VALUE, "y"), function(difference_tree(tree), _DROP, "y", "delta"), floats([]))


def _custom(sigma: CustomSigma) -> Compiled:
    """Compile a user's σ. A formula's code is cached on disk, and a Python function is compiled in each process."""
    if typed := sigma.expression:
        return _of_formula(typed.tree)
    function = scalar(sigma.function())
    drop = scalar(sigma.drop_function(function))
    return Compiled(
        jit(_VALUE.signature)(lambda shape, y: function(y)),
        jit(_DROP.signature)(lambda shape, y, delta: drop(y, delta)),
        floats([]),
    )


def _python_values(sigma: Sigma) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return sigma(_PROBES)
    except (ValueError, ArithmeticError):  # σ need not be defined that far out
        return np.full(len(_PROBES), np.nan)


def _compiled_values(sigma: Compiled) -> Floats:
    return floats([sigma.value(sigma.shape, y) for y in _PROBES])

"""σ(y) and σ(y) − σ(y − δ) as compiled functions, which the solvers take as arguments."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from convstudy.formulas.difference import difference_tree
from convstudy.formulas.tree import PROGRAM_NAMES, Node, program_of
from convstudy.model.sigma import CustomSigma, Sigma
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compile_once, compile_source, compiled, jit, scalar
from convstudy.numerics.elementary import FOR_FORMULAS, exp

SIGMA = types.FunctionType(types.float64(types.float64[::1], types.float64))
DROP = types.FunctionType(types.float64(types.float64[::1], types.float64, types.float64))
RESPONSE = (SIGMA, DROP, SIGMA, DROP, types.float64[::1])  # the types of `CompiledSigma.arguments`

_PROBES = floats([-1e10, -41.3, -2.7, -0.6, 0.0, 0.3, 1.0, 1.9, 7.7, 130.0, 1e10])


class CompiledSigma(NamedTuple):
    value: Any  # (shape, y)
    drop: Any  # (shape, y, δ)
    shape: Floats  # σ's parameters
    reaction: tuple[Any, ...] = ()  # the same two functions for f, which has no parameters

    @property
    def arguments(self) -> tuple[Any, ...]:
        """As the solvers take them. Without a reaction, σ's functions hold its places and are not called there."""
        return self.value, self.drop, *(self.reaction or self[:2]), self.shape


def compile_sigma(sigma: Sigma, reaction: Sigma | None = None) -> CompiledSigma | None:
    """None if numba cannot compile it."""
    if reaction is not None:
        first, second = compile_sigma(sigma), compile_sigma(reaction)
        return first and second and first._replace(reaction=second[:2])
    given: Any = sigma  # each form reads the fields of the class that names it
    match sigma.compiled_as:
        case "tanh":
            return CompiledSigma(_tanh.dispatcher, _tanh_drop.dispatcher, floats([]))
        case "linear":
            return CompiledSigma(_linear.dispatcher, _linear_drop.dispatcher, floats([given.slope, given.intercept]))
        case "constant":
            return CompiledSigma(_linear.dispatcher, _linear_drop.dispatcher, floats([0.0, given.value]))
        case "expr":
            return compile_once(sigma, _python_values(sigma), lambda: _custom(given), _compiled_values)
    return None


@compiled(SIGMA.signature)
def _linear(shape: Floats, y: float) -> float:
    return shape[0] * y + shape[1]


@compiled(DROP.signature)
def _linear_drop(shape: Floats, y: float, delta: float) -> float:
    return shape[0] * delta


@compiled(SIGMA.signature)
def _tanh(shape: Floats, y: float) -> float:
    return math.tanh(y)


@compiled(DROP.signature)
def _tanh_drop(shape: Floats, y: float, delta: float) -> float:
    """sinh δ / (cosh y · cosh(y − δ)), in exponentials that cannot overflow."""
    here, there = exp(-2 * abs(y)), exp(-2 * abs(y - delta))
    shared = max(here, there) if (y > 0) == (y - delta > 0) else 1.0
    return math.copysign(2 * math.expm1(-2 * abs(delta)), delta) * shared / ((1 + here) * (1 + there))


def _of_formula(tree: Node, kind: Any, *variables: str) -> Any:
    program = program_of(tree, {name: name for name in variables})
    source = f"def generated(shape, {', '.join(variables)}): {'; '.join(program.statements)}; return value"
    return compile_source(source, kind.signature, _formula_names)


def _formula_names() -> dict[str, Any]:
    return PROGRAM_NAMES | FOR_FORMULAS


def _custom(sigma: CustomSigma) -> CompiledSigma:
    if typed := sigma.expression:
        return CompiledSigma(_of_formula(typed.tree, SIGMA, "y"), _of_formula(difference_tree(typed.tree), DROP, "y", "delta"), floats([]))
    function = scalar(sigma.function())
    drop = scalar(sigma.drop_function(function))
    return CompiledSigma(
        jit(SIGMA.signature)(lambda shape, y: function(y)),
        jit(DROP.signature)(lambda shape, y, delta: drop(y, delta)),
        floats([]),
    )


def _python_values(sigma: Sigma) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return sigma(_PROBES)
    except (ValueError, ArithmeticError):  # σ need not be defined that far out
        return np.full(len(_PROBES), np.nan)


def _compiled_values(sigma: CompiledSigma) -> Floats:
    return floats([sigma.value(sigma.shape, y) for y in _PROBES])

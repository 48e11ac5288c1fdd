"""σ(y) and σ(y) − σ(y − δ) as compiled functions, which the solvers take as arguments."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from convstudy.formulas.difference import difference_tree
from convstudy.formulas.program import program_of
from convstudy.formulas.tree import Node
from convstudy.model.sigma import CustomSigma, Sigma
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compile_once, compiled, jit, pointer, scalar, written
from convstudy.numerics.machine_code import Real
from convstudy.numerics.vector_math import exp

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
            return CompiledSigma(pointer(_tanh), pointer(_tanh_drop), floats([]))
        case "linear":
            return CompiledSigma(pointer(_linear), pointer(_linear_drop), floats([given.slope, given.intercept]))
        case "constant":
            return CompiledSigma(pointer(_linear), pointer(_linear_drop), floats([0.0, given.value]))
        case "expr":
            return compile_once(sigma, _python_values(sigma), lambda: _custom(given), _compiled_values)
    return None


@compiled(SIGMA.signature, passed_on=True)
def _linear(shape: Floats, y: float) -> float:
    return shape[0] * y + shape[1]


@compiled(DROP.signature, passed_on=True)
def _linear_drop(shape: Floats, y: float, delta: float) -> float:
    return shape[0] * delta


@compiled(SIGMA.signature, passed_on=True)
def _tanh(shape: Floats, y: float) -> float:
    return math.tanh(y)


@compiled(DROP.signature, passed_on=True)
def _tanh_drop(shape: Floats, y: float, delta: float) -> float:
    """sinh δ / (cosh y · cosh(y − δ)), in exponentials that cannot overflow."""
    here, there = exp(-2 * abs(y)), exp(-2 * abs(y - delta))
    shared = max(here, there) if (y > 0) == (y - delta > 0) else 1.0
    return math.copysign(2 * math.expm1(-2 * abs(delta)), delta) * shared / ((1 + here) * (1 + there))


def _of_formula(tree: Node, kind: Any) -> Any:
    program, _ = program_of(tree)

    def write(context: Any, builder: Any, arguments: Any) -> Any:
        given = (Real(context, builder, argument) for argument in arguments[1:])
        return program.write(dict(zip(("y", "delta"), given, strict=False))).raw

    return pointer(written(f"{kind.signature} {program}", kind.signature, write))


def _custom(sigma: CustomSigma) -> CompiledSigma:
    if typed := sigma.expression:
        return CompiledSigma(_of_formula(typed.tree, SIGMA), _of_formula(difference_tree(typed.tree), DROP), floats([]))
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

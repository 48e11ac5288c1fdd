"""Compiled formulas against NumPy's values, and their cache."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from solver_cases import by_row

import convstudy as cs
from convstudy.formulas.expression import Expression
from convstudy.formulas.tracing import traced
from convstudy.formulas.tree import UNARY, apply, evaluate, program_of, scalar_function, variable
from convstudy.model.kernels import rows
from convstudy.model.sigma import CustomSigma
from convstudy.solver.compiled_sigma import compile_sigma

SPECIAL = [0.0, 0.5, 1.0, 2.0, 3.0, 1e-300, 1e-200, 1e200, 701.0, 708.0, 710.0, 750.0, math.inf]
VALUES = np.array([*SPECIAL, *np.negative(SPECIAL[1:]), math.nan, *np.random.default_rng(0).normal(size=12) * 3])


def compiled_and_plain(text, a, b):
    """A row's places are its two variables."""
    tree = Expression(text, ("y1", "y2"), "formula").tree
    found = by_row(rows.of_formula(tree, 2), 1.0, np.zeros(2), np.zeros(len(a)), np.column_stack([a, b]))
    return found, np.broadcast_to(evaluate(tree, {"y1": a, "y2": b}), a.shape)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(y1)" for name in UNARY if name != "gamma"),
        *("gamma(min(abs(y1), 20) + 0.1)", "y1^y2", "2^y1", "e^y1", "min(y1, y2)", "max(y1, y2)", "where(y1, y2, 3)"),
        *(f"y1 {sign} y2" for sign in ("+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=")),
        *(f"y1^({power})" for power in (0, 1, 2, 3, 7, 16, 17, 40, -1, -2, 0.3, -0.7)),
        *(f"abs(y1)^({power})" for power in (0.5, 0.25, 1.5, 2.75, -0.5, -1.25)),
        *("(y1 > 0) * log(y1)", "3", "2^3 - 1", "y1", "-y1"),
    ],
)
def test_every_operation_on_every_kind_of_number(text):
    a, b = (grid.ravel() for grid in np.meshgrid(VALUES, VALUES))
    found, expected = compiled_and_plain(text, a, b)
    if text in ("sin(y1)", "cos(y1)"):  # where rounding the argument decides the value, they are only bounded
        huge = np.abs(a) == 1e200
        assert (np.abs(found[huge]) <= 1).all()
        found, expected = found[~huge], expected[~huge]
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-307)


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["y1", "y2", f"{rng.uniform(0.1, 3):.2f}", "2"])
    forms = ["({}+{})", "({}*{})", "({}/{})", "({})^min({},3)", "exp(-{})", "log(2+{})", "sqrt({})", "({})^2"]
    forms += ["({})^(-1.5)", "max({},{})", "where(y1<y2,{},{})", "(2+sin(min({},5)))"]
    return rng.choice(forms).format(random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth)))


@pytest.mark.parametrize("seed", range(20))
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    found, expected = compiled_and_plain(random_formula(rng, 4), *rng.uniform(0.1, 3, (2, rng.integers(1, 70))))
    np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_a_variables_name_never_reaches_the_source():
    tree = apply("+", variable("print('hello')"), 1)
    assert "print" not in "".join(program_of(tree, {"print('hello')": "a"}).statements)
    assert scalar_function(tree, ["print('hello')"])(2) == 3


def test_a_row_writes_nothing_beyond_its_end():
    row = cs.CustomKernel("exp(-lag - r^2) * (1 + x*s)").compiled_row()
    for count in range(20):
        out = np.full(30, -1.0)
        row.function(row.parameters, 1.0, np.ones(1), np.zeros(25), np.zeros((1, 25)), 3, 3 + count, 1.0, out)
        np.testing.assert_allclose(out, [math.exp(-2)] * count + [-1.0] * (30 - count))


@pytest.mark.parametrize(
    "text",
    ["sin(y) + 1", "1/(1 + exp(-y))", "(1 + y^2)^0.3", "log(1 + exp(y))", "max(y, 0)", "tanh(" * 24 + "y" + ")" * 24],
)
def test_sigma_and_its_small_differences(text):
    sigma = CustomSigma(text)
    functions = compile_sigma(sigma)
    for y, delta in np.random.default_rng(1).normal(size=(50, 2)) * [3, 1e-12]:
        assert functions.value(functions.shape, y) == pytest.approx(float(sigma(y)), rel=1e-14)
        assert functions.drop(functions.shape, y, delta) == pytest.approx(float(sigma.drop(y, delta)), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: math.exp(a),
        lambda a, b: a if a > b else b,
        lambda a, b: np.where(a > b, a, b),
        lambda a, b: (a > 0) + (b > 0),
        lambda a, b: np.hypot(a, b),
        lambda a, b: np.abs(a + np.complex128(1j) * b),
        lambda a, b: sum(np.exp(-k * a) for k in range(5000)),
    ],
)
def test_what_symbols_cannot_follow_has_no_tree(function):
    assert traced(function, "a", "b") is None


def test_a_traced_function_keeps_its_values():
    def function(a, b):
        return (a > b) * (b > 0) * np.exp(-a) + np.float64(2) ** b / abs(a) - np.maximum(a, 1) + (a < 0)

    a, b = np.random.default_rng(2).normal(size=(2, 50))
    np.testing.assert_allclose(evaluate(traced(function, "a", "b"), {"a": a, "b": b}), function(a, b), rtol=1e-15)


def test_a_formula_is_compiled_once_for_all_processes_and_numbers(tmp_path):
    script = """
import sys, numpy as np, convstudy as cs
from convstudy.solver.compiled_sigma import compile_sigma
equation = cs.Equation(cs.CustomKernel(sys.argv[1]), cs.Gamma(), sigma="sin(y)")
row, out = equation.kernel.compiled_row(), np.empty(1)
assert compile_sigma(equation.sigma)
row.function(row.parameters, 1.0, np.zeros(1), np.zeros(1), np.ones((1, 1)), 0, 1, 1.0, out)
print(out[0])
"""

    def run(text):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", script, text], env=environment, capture_output=True, check=True)
        return [len(list(tmp_path.rglob("*generated*.nbc"))), float(done.stdout)]

    assert run("exp(-3*lag - r^2)") == pytest.approx([3, math.exp(-4)])
    written = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*generated*")}
    assert run("exp(-5*lag - r^2)") == pytest.approx([3, math.exp(-6)])
    assert written == {file: file.stat().st_mtime_ns for file in written}
    assert run("exp(-5*lag - r^4)") == pytest.approx([4, math.exp(-6)])

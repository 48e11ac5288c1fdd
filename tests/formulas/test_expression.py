"""The expression language: what it computes, and what it refuses."""

import math
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from matplotlib.mathtext import MathTextParser

from convstudy.formulas.expression import Expression, constant
from convstudy.formulas.tree import UNARY
from convstudy.model.space_time import SpaceTimeFunction
from convstudy.refusal import InputError, integer, number

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2**-4", 0.0625),
        ("2^-5", 0.03125),
        ("1/64", 0.015625),
        (" 1e4\n", 1e4),
        ("1+2^3*2", 17),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("−2·π", -2 * math.pi),
        ("ln(e)", 1),
        ("min(3, 1, 2) + max(3, 5)", 6),
        ("(1<2) + (1<2<3) + (1<3<2) + (2!=2)", 2),
        ("where(0, 1, 2)", 2),
    ],
)
def test_constants(text, value):
    assert constant(text, "levels.eps") == value


@pytest.mark.parametrize(
    "text",
    [
        *["9**9**9", "y+9^9^9", "1/0", "sqrt(-1)", "1e999", "9" * 400, "nan", "inf", "1j", "True", "0,5", "01", ""],
        *["y.real", "os.sin(y)", "import os", "__import__('os')", "open(y)", "z", "sin", "y(2)", "y[0]", "'a'"],
        *["lambda: 1", "y if y", "y and y", "y//2", "y%2", "1/2y", "(y", "y # c", "y\0", "y=1", "sin(x=y)"],
        *["sin(*y)", "sin(y, y)", "min(y)", "where(y, 1)", "y in y", "...", "y+" * 600 + "y", "-" * 900 + "y"],
        *["(" * 400 + "y" + ")" * 400, "0<(" * 45 + "y" + ")<1" * 45, "min(" * 40 + "y" + ",1,1,1,1,1,1,1)" * 40],
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_refusals_name_the_key(text):
    with pytest.raises(InputError, match=r"^sigma\.expr cannot be"):
        Expression(text, ("y",), "sigma.expr")


def test_a_misspelt_function_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean sqrt"):
        Expression("Sqr(y)", ("y",), "k")


def test_every_function_on_arrays_on_scalars_and_compiled():
    plain = {**vars(math), "abs": abs, "sign": lambda y: 1}
    shifts = [(k + 1, name, int(name == "acosh")) for k, name in enumerate(UNARY)]
    text = "+".join(f"{k}*{name}(y+{shift})" for k, name, shift in shifts) + "+where(y<x, min(x,y), 7)/x^2+(y>0)"
    expected = sum(k * plain[name](0.3 + shift) for k, name, shift in shifts) + 0.3 / 4 + 1
    expression = pickle.loads(pickle.dumps(Expression(text, ("x", "y"), "k")))
    assert expression.names == {"x", "y"}
    assert expression(x=2, y=[0.3, 0.3]) == pytest.approx([expected] * 2, rel=1e-14)
    assert expression.function()(2, 0.3) == pytest.approx(expected, rel=1e-14)
    compiled = numba.njit(expression.function())
    assert compiled(2.0, 0.3) == pytest.approx(expected, rel=1e-14)
    assert math.isinf(compiled(0.0, 0.3))


def test_unused_variables_still_give_the_shape():
    assert Expression("2", ("t", "x"), "k")(t=np.zeros((3, 1)), x=np.zeros(4)).shape == (3, 4)


@quick
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_is_read_back_exactly(value):
    assert constant(repr(value), "k") == number("k", value) == value


@quick
@given(st.integers(-(10**15), 10**15))
def test_whole_numbers_stay_whole(value):
    assert integer("k", constant(f"{value:.15e}", "k")) == value


@quick
@given(st.text(max_size=20) | st.text("y0129e.+-*/^(),<=j_ ", max_size=12))
def test_any_text_is_a_finite_number_or_is_refused(text):
    try:
        assert math.isfinite(constant(text, "k"))
    except InputError as refusal:
        assert str(refusal).startswith("k ")


def _joined(parts):
    rules = {
        "({}+{})": lambda a, b: a + b,
        "({}-{})": lambda a, b: a - b,
        "{}*{}": lambda a, b: a * b,
        "({}/(1+({})^2))": lambda a, b: a / (1 + b * b),
        "max({},-{})": lambda a, b: max(a, -b),
        "abs({}-sin({}))": lambda a, b: abs(a - math.sin(b)),
    }
    return st.tuples(st.sampled_from(list(rules)), parts, parts).map(
        lambda t: (t[0].format(t[1][0], t[2][0]), rules[t[0]](t[1][1], t[2][1]))
    )


formulas = st.recursive(st.sampled_from([("y", 0.7), ("pi", math.pi), ("2", 2), ("1e-7", 1e-7)]), _joined, max_leaves=8)


@quick
@given(formulas)
def test_random_formulas_have_their_value(formula):
    expression = Expression(formula[0], ("y",), "k")
    assert expression(y=0.7) == pytest.approx(formula[1], rel=1e-9, abs=1e-12)
    assert expression.function()(0.7) == pytest.approx(formula[1], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    "text",
    ["-(y<=1e-7)^2^y/sqrt(y)*-2", "where(y!=1, abs(y), min(y, pi))", "sin(" * 7 + "y" + ")" * 7, "y" + "/y" * 40],
)
def test_mathtext_draws_the_formula(text):
    MathTextParser("path").parse(f"${Expression(text, ('y',), 'k').latex()}$")


def test_latex_keeps_needed_brackets():
    assert Expression("1-(y-2)", ("y",), "k").latex() == r"1 - \left(y - 2\right)"


def test_reading_a_number_does_not_load_scipy():
    code = "import sys, convstudy.formulas.expression as e; e.constant('2^-4', 'k'); sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "source",
    [
        "t + sqrt(x1^2 + x2^2)",
        lambda t, x: t + np.hypot(x[0], x[1]),
        lambda t, x: t + math.hypot(x[0], x[1]),
        lambda t, x: t + np.linalg.norm(x),  # runs on arrays too, with the wrong result
    ],
)
@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_space_time_functions_in_every_spelling(source, count):
    t, x = np.arange(count) / 10, np.random.default_rng(0).normal(size=(count, 2))
    assert SpaceTimeFunction(source, 2, "free_term")(t, x) == pytest.approx(t + np.linalg.norm(x, axis=1))


def test_what_a_space_time_function_knows_of_itself():
    functions = [SpaceTimeFunction(source, 1, "k") for source in (2, "1/2", "x+x1", "t", lambda t, x: 1)]
    assert [f.constant for f in functions] == [2, 0.5, None, None, None]
    assert [f.depends_on_time for f in functions] == [False, False, False, True, None]


@pytest.mark.parametrize("function", [lambda x: x, lambda t, x: None, lambda t, x: [1, 2]])
def test_a_broken_function_is_named(function):
    with pytest.raises(InputError, match="free_term must be a function"):
        SpaceTimeFunction(function, 1, "free_term")(np.zeros(5), np.zeros((5, 1)))

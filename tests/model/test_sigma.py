"""σ's differences against high-precision arithmetic, and the Lipschitz scan."""

import math

import mpmath
import numba
import numpy as np
import pytest

from convstudy.formulas.tree import UNARY
from convstudy.model.sigma import Constant, CustomSigma, Linear, Tanh
from convstudy.refusal import InputError

STEPS = [sign * size for sign in (1, -1) for size in (1e-300, 1e-17, 1e-9, 3e-6, 1e-5, 2e-4, 0.03, 0.45)]


def assert_drop(sigma, exact, values, steps, rel):
    y, delta = (a.ravel() for a in np.meshgrid(values, steps))
    with mpmath.workdps(400):
        expected = [float(exact(mpmath.mpf(a)) - exact(mpmath.mpf(a) - b)) for a, b in zip(y, delta, strict=True)]
    assert sigma.drop(y, delta) == pytest.approx(expected, rel=rel, abs=1e-320)


@pytest.mark.parametrize("sigma", [Tanh(), CustomSigma("tanh(y)")])
def test_tanh_drop_for_huge_and_tiny_arguments(sigma):
    assert_drop(sigma, mpmath.tanh, [0, 1e-200, -0.3, 2, 30, -200, 1e5, 1e300], [*STEPS, 0, 50, -1e6, 2e300], 1e-12)


def test_linear_and_constant():
    for sigma in (Linear(-2, 3), CustomSigma("3-2*y")):
        assert_drop(sigma, lambda y: 3 - 2 * y, [0, 1e9], STEPS, 1e-15)
        assert (sigma(2.0), sigma.lipschitz, sigma.bounded, sigma.constant) == (-1, 2, False, None)
    for sigma in (Constant(2), Linear(0, 2), CustomSigma("1+1"), CustomSigma(2)):
        assert (sigma(5.0), sigma.drop(5.0, 1.0), sigma.lipschitz, sigma.bounded, sigma.constant) == (2, 0, 0, True, 2)


@pytest.mark.parametrize("name", UNARY)
def test_the_difference_rule_of_each_function(name):
    function = {**vars(mpmath), "abs": abs, "log2": lambda y: mpmath.log(y, 2)}[name]
    places = [2.47, 2.52] if name == "acosh" else [0.47, 0.52]
    assert_drop(CustomSigma(f"{name}(y)"), function, places, STEPS, 1e-11)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("y/(1+y^2)", lambda y: y / (1 + y**2)),
        ("(2+sin(y))^cos(y) * -y", lambda y: (2 + mpmath.sin(y)) ** mpmath.cos(y) * -y),
        ("2^-y + y^3", lambda y: 2**-y + y**3),
        ("abs(y)+1", lambda y: abs(y) + 1),
        ("max(y,0) - 3*min(y,1/4)", lambda y: max(y, 0) - 3 * min(y, 0.25)),
        ("where(y>0, sin(y), 2*y)", lambda y: mpmath.sin(y) if y > 0 else 2 * y),
    ],
)
def test_formulas_with_kinks_and_powers(text, exact):
    assert_drop(CustomSigma(text), exact, [0, 1e-7, -0.2, 3], STEPS, 1e-11)


@pytest.mark.parametrize("function", [lambda y: np.sin(y) + 1, lambda y: math.sin(y) + 1])
def test_a_python_function_keeps_eight_digits(function):
    assert_drop(CustomSigma(function), lambda y: mpmath.sin(y) + 1, [0, 0.4, -3, 1000], STEPS, 1e-8)


def test_a_python_function_beside_a_kink():
    assert_drop(CustomSigma(lambda y: y if y > 0 else -y), abs, [1e-7, -1e-7], [1e-20, -1e-20], 1e-8)


def test_the_drop_of_a_python_function_compiles_and_agrees():
    sigma = CustomSigma(lambda y: math.sin(y) + 1)
    drop = numba.njit(sigma.drop_function(numba.njit(sigma.function())))
    assert [drop(0.4, delta) for delta in STEPS] == pytest.approx(sigma.drop(0.4, STEPS), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        *["y**2", "sqrt(abs(y))", "exp(y)", "sign(y)", "sqrt(y)", "tan(y)", "y*sin(y)", "sin(y^2)", "1/(y-0.123)"],
        *["y*log(1+abs(y))", "y+0.01*(y>2.345)", "sqrt(abs(y-0.377))", "sqrt(1000+y)"],
    ],
)
def test_not_lipschitz(text):
    assert CustomSigma(text).lipschitz == math.inf


@pytest.mark.parametrize(
    ("text", "slope", "bounded"),
    [
        ("sin(y)+1", 1, True),
        ("abs(y)", 1, False),
        ("sin(50*y)", 50, True),
        ("tanh(1e5*(y-3))", 1e5, True),
        ("min(y^2,100)", 20, True),
        ("log(1+abs(y))", 1, False),
        ("log(1+exp(y))", 1, False),
        ("0.3*y+1e6", 0.3, False),
    ],
)
def test_lipschitz_constants(text, slope, bounded):
    sigma = CustomSigma(text)
    assert (sigma.lipschitz, sigma.bounded) == (pytest.approx(slope, rel=1e-3), bounded)


@pytest.mark.parametrize("make", [lambda: Constant("a"), lambda: Linear(math.nan), lambda: CustomSigma(None)])
def test_bad_values_name_their_key(make):
    with pytest.raises(InputError, match=r"sigma\.(value|slope|expr)"):
        make()

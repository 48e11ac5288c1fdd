"""Formulas as people write them give the value that they mean, or are refused with the spelling that works."""

import math
import re

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import convstudy as cs
from convstudy.formulas.expression import Expression
from convstudy.model.sigma import CustomSigma

Y = 0.7


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(text, math.sin(Y)) for text in ("np.sin(y)", "math.sin(y)", "Sin[y]", "SIN(y)", r"\sin(y)")],
        *[(text, Y / (1 + Y * Y)) for text in ("y./(1+y.^2)", "y/(1+y²)", "y*(1+y^{2})^-1", "y/(1+pow(y,2))")],
        *[(text, 2 * Y) for text in ("2y", "2 y", "2.*y", "2(y)", "2·|−y|", "y if y>1 else 2y")],
        ("2y^2", 2 * Y * Y),
        ("2e-1y", 0.2 * Y),
        ("-y²", -Y * Y),
        ("y⁻¹", 1 / Y),
        ("(1+y)(1-y)", 1 - Y * Y),
        ("2πy", 2 * math.pi * Y),
        ("√y+1", math.sqrt(Y) + 1),
        ("||y|-1|", 1 - Y),
        ("2|y|*(|y|<1)+|y*(y>0)|", 3 * Y),
        ("asinh(y)+acosh(1+y)+arctanh(y)", math.asinh(Y) + math.acosh(1 + Y) + math.atanh(Y)),
        ("log10(y)*gamma(y)", math.log10(Y) * math.gamma(Y)),
        ("heaviside(y)+2*heaviside(-y)+4*heaviside(0*y)+8*heaviside(0*y,1)", 11),
    ],
)
def test_read_as_meant(text, value):
    expression = Expression(text, ("y",), "k")
    assert [expression(y=Y), expression.function()(Y)] == pytest.approx([value] * 2, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("1/2y", "1/(2*y) or (1/2)*y"),
        ("e^2y", "e^(2*y)"),
        ("sin y", "sin(y)"),
        ("sin^2(y)", "sin(y)^2"),
        ("y(1-y)", "y*(...)"),
        ("lambda y: y", "only the formula"),
        ("y>0 and y<1", "(y>0)*(y<1)"),
        *[(text, "'or' as max") for text in ("(y<-1)|(y==0)|(y>1)", "y<0|y==1|y>2", "(y<0)||(y==1)||(y>2)")],
        (r"\sqrt[3]{y}", "y^(1/n)"),
        *[(text, "where the root ends") for text in ("√2y", "√2π", "√y²")],
        ("log(y,2)", "log(y)/log(b)"),
        ("sech(y)", "1/cosh(y)"),
    ],
)
def test_refused_with_a_spelling_that_works(text, hint):
    with pytest.raises(cs.InputError, match=re.escape(hint)):
        Expression(text, ("y",), "k")


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.floats(-40, 3), st.sampled_from([-1, 1]))
def test_common_forms_neither_cancel_nor_overflow(power, sign):
    y = sign * 10**power
    exact = {"log(1+exp(y))": mpmath.log1p(mpmath.exp(y)), "1/(exp(y)-1)": 1 / mpmath.expm1(y)}
    for text, value in exact.items():
        assert Expression(text, ("y",), "k")(y=y) == pytest.approx(float(value), rel=1e-13, abs=1e-300)


def test_a_false_condition_makes_its_product_zero_also_when_compiled():
    expression = Expression("exp(-50*y)*(y>0) + (y<0)*sqrt(-y)/2", ("y",), "k")
    assert expression(y=[-100, 1]) == pytest.approx([5, math.exp(-50)])
    assert numba.njit(expression.function())(-100.0) == 5


def test_masses_of_densities_that_overflow_or_cancel_as_typed():
    two_sided = cs.CustomNoise("50*exp(-50*z)*(z>0)+2*exp(2*z)*(z<0)", two_sided=True)
    assert two_sided.moment(0, 0, math.inf) == pytest.approx(2, rel=1e-9)
    bose = cs.CustomNoise("1/(exp(z)-1)")
    assert bose.moment(0, 1e-3, math.inf) == pytest.approx(-math.log(-math.expm1(-1e-3)), rel=1e-9)


def test_softplus_of_a_large_solution_is_the_solution():
    atoms = cs.Atoms([0.25, 0.5], [[0.5], [-0.25]], [2.0, 3.0])
    soft, linear = (
        cs.solve(cs.Equation(cs.HeatKernel(), cs.Gamma(), sigma, free_term=800), atoms)([1.0], [[0.0]])
        for sigma in (CustomSigma("log(1+exp(y))"), cs.Linear())
    )
    assert np.isfinite(linear).all()
    assert soft == pytest.approx(linear, rel=1e-13)

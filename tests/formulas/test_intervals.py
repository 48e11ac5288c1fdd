"""Interval arithmetic, against the values of every operation on random boxes."""

import numpy as np
import pytest

from convstudy.formulas.expression import Expression
from convstudy.formulas.integrand import Formula
from convstudy.formulas.intervals import enclose, trends
from convstudy.formulas.tree import COMPARISONS, UNARY, evaluate
from convstudy.numerics.cubature import Bounds

FORMULAS = [
    *(f"{name}(x)" for name in UNARY),
    *(f"floor(x) {relation} floor(y)" for relation in COMPARISONS),
    *(f"x^{power}" for power in (0, 2, 3, -1, -2, 0.5, -1.5, "y")),
    *["x+y", "x-2*y+1", "x*y", "x*x", "x/y", "y/x", "-x", "2^x", "min(x,y)", "max(x,y)", "where(x<y,x,-y)"],
    *["sqrt(x)<1", "log(x)!=1", "(x>0)*sqrt(x)", "heaviside(x-y)", "y<x<y+0.1", "(x-x)*y"],
]


@pytest.mark.parametrize("text", FORMULAS)
def test_values_keep_to_their_bounds_and_trends(text):
    rng, tree = np.random.default_rng(0), Expression(text, ("x", "y"), "f").tree
    low = rng.uniform(-5, 5, (300, 2))
    high = low + 10 ** rng.uniform(-2, 1, low.shape)
    x = np.linspace(low[:, 0], high[:, 0], 50)
    values = evaluate(tree, {"x": x, "y": rng.uniform(low[:, 1], high[:, 1])})
    bounds = Formula(tree, {"x": 0, "y": 1}, 2).bounds(low, high)
    assert not ((values < bounds.low - 1e-9) | (values > bounds.high + 1e-9)).any()
    is_small = (low[:, 0] > 0) & (high - low < 0.2).all(axis=1) & np.isfinite(values).all(axis=0)
    assert not is_small.any() or np.median((bounds.high - bounds.low)[is_small]) < 10
    found = enclose(tree.steps, {name: Bounds(low[:, k], high[:, k], 0.0, 1 << k) for k, name in enumerate("xy")})
    rises, falls = trends(tree.steps, found, "x")
    assert not ((np.diff(values, axis=0) > 1e-12) & ~rises).any()
    assert not ((np.diff(values, axis=0) < -1e-12) & ~falls).any()


@pytest.mark.parametrize(
    ("text", "rough"),
    [
        ("cos(x)*exp(x)/(2+x)", 0),
        ("cos(x)+3*(abs(x-0.3)<1e-9)", 3),
        ("cos(x)+3*(abs(x-1.3)<1e-9)", 0),
        ("x+2*exp(-1e8*(x-0.3)^2)", 2),
        ("x+1/(1+1e8*(x-0.3)^2)", 1),
        ("x+sin(1e3*x)", 2),
    ],
)
def test_the_rough_part_is_what_samples_could_miss(text, rough):
    formula = Formula(Expression(text, ("x",), "f").tree, {"x": 0}, 1)
    assert formula.bounds(np.zeros((1, 1)), np.ones((1, 1))).rough == pytest.approx(rough, abs=1e-6)

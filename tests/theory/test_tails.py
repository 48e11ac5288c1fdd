"""Which quantities have a mean and a variance."""

import numpy as np
import pytest

import convstudy as cs
from convstudy.model.quantity import Quantity
from convstudy.theory.tails import Tails
from tests.support.study_cases import heat


def tails(equation, quantity, points=1):
    return Tails(equation, Quantity(quantity), np.ones(points), np.zeros((points, equation.dim)))


@pytest.mark.parametrize(
    ("equation", "quantity"),
    [
        (heat(dim=2), "y^2"),
        (heat(), "y^3"),
        (heat(), "exp(y/100)"),
        (heat(symmetric=True), "exp(-y)"),
        (heat(sigma=-1), "exp(-y)"),
        (heat(sigma="sin(y)"), "exp(-y)"),
        (heat(sigma=cs.Linear(), free_term="x1"), "exp(-y)"),
        (heat(symmetric=True), "1/(y-0.123)"),
        (heat(dim=3), lambda y: (y.max() - y.min()) ** 2),
        (cs.Equation(cs.WaveKernel(), cs.Stable(alpha=0.7)), "y"),
    ],
)
def test_a_quantity_without_a_mean_is_refused(equation, quantity):
    with pytest.raises(cs.Inadmissible, match="has no mean"):
        tails(equation, quantity, points=3).checked()


@pytest.mark.parametrize(
    ("equation", "quantity", "growth", "lacks_variance"),
    [
        (heat(), "y", 1, False),
        (heat(), "(y-5)^2", 2, True),
        (heat(dim=2), "max(y-3,0)", 1, True),
        (heat(dim=2), "min(y^2,100)", 0, False),
        (heat(), "exp(-y)", 0, False),
        (heat(sigma=1, centered=True), "exp(-y)", 0, False),
        (heat(sigma=cs.Linear(), free_term=-1), "exp(y)", 0, False),
        (heat(), "1/y", 0, False),
        (heat(symmetric=True), "y>3", 0, False),
        (heat(), np.max, 1, False),
        (cs.Equation(cs.WaveKernel(), cs.Gamma()), "y^6", 6, False),
    ],
)
def test_the_growth_is_read_on_the_sides_that_jumps_reach(equation, quantity, growth, lacks_variance):
    found = tails(equation, quantity, points=2)
    found.checked()
    assert (found.growth, found.lacks_variance, found.doubt) == (growth, lacks_variance, "")


def test_growth_on_a_side_that_only_a_drift_reaches_is_no_range():
    assert tails(heat(sigma=1, centered=True), "min(y,0.4)").spread == 1


def test_what_no_scan_settles_is_doubted():
    assert "faster than any power" in tails(cs.Equation(cs.WaveKernel(), cs.Gamma(decay=0.8)), "exp(y)").doubt
    assert "pole at y = 2.5" in tails(heat(), "abs(y-2.5)^-0.7").doubt


def test_a_formula_that_overflows_after_it_has_settled_is_continued():
    logistic = tails(heat(symmetric=True), "exp(y)/(1+exp(y))").checked()
    assert logistic.checked(np.array([[1e15, 0.0]])).tolist() == [[1.0, 0.5]]

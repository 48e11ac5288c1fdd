"""The modulation's mean and bound on a region, and its means over cells, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import convstudy as cs
from convstudy.model.domain import BALL, BOX, NO_SPACE, Enclosure, Region
from convstudy.model.space_time import SpaceTimeFunction
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.modulation import cell_means, survey

LINE, DISC, NONE = Region(1, 1.0, 5.0), Region(2, 1.0, 5.0), Region(0, 1.0, 1.0, NO_SPACE)


def surveyed(source, region, given=None):
    return survey(SpaceTimeFunction(source, region.dim, "modulation"), region, given)


@pytest.mark.parametrize(
    ("region", "source", "mean", "bound"),
    [
        (LINE, "1+1e5*(abs(x-0.123)<1e-5)", 1.2, 100_001),
        (LINE, "1e4*(abs(x-t)<1e-4)", 0.2, 1e4),
        (LINE, "1e6*(t<x<t+1e-6)", 0.1, 1e6),
        (LINE, "abs(x-t)<1e-4*(1+t)", 3e-5, 1),
        (LINE, "exp(-1e8*(x-sin(9*t))^2)", math.sqrt(math.pi) * 1e-5, 1),
        (LINE, "1+1e3*(abs(t-0.3)<1e-7)*(abs(x-1)<1e-6)", 1, 1001),
        (LINE, "1+sin(1e3*(x-t))", 1, 2),
        (LINE, "1+sin(x)/x", 1.309986, 2),
        (LINE, "x^2-2*x+1", 28 / 3, 36),
        (LINE, lambda t, x: 1 + 100 * (abs(x - 0.123) < 0.01), 1.2, 101),
        (NONE, "1+1e7*(abs(t-0.3)<1e-7)", 3, 1e7 + 1),
        (NONE, lambda t: 1 + t, 1.5, 2),
        (Region(1, 1.0, 2.0, start=-3.0), "1e6*(abs(t+1)<1e-6)", 0.5, 1e6),
        (DISC, "abs(sqrt(x1^2+x2^2)-t)<1e-5", 2e-5 / 25, 1),
        (DISC, "(x1-t)^2+x2^2<0.01", 0.01 / 25, 1),
        (DISC, "1+1e9*(x1^2+x2^2>25.1)", 1, 1),
        (Region(2, 1.0, 5.0, BOX), "abs(x1+x2)<1e-6", 2e-7, 1),
        (Region(2, 1.0, 1.0, Enclosure(1.0, 3.0)), "(x1-2.5)^2+(x2-1)^2<1e-8", math.pi * 1e-8 / 8, 1),
        (Region(3, 1.0, 5.0), "(x1-1)^2+x2^2+x3^2<1e-8", 1e-12 / 125, 1),
        (Region(3, 1.0, 5.0), "abs(x2-3)<1e-6", 2e-6 * 16 * 3 / 500, 1),
        (Region(6, 1.0, 5.0), "x1^2", 25 / 8, 25),
        (Region(6, 1.0, 5.0), lambda t, x: 1 + t, 1.5, 2),
    ],
)
def test_mean_and_bound(region, source, mean, bound):
    assert surveyed(source, region) == pytest.approx((mean, bound), rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("source", "given", "message"),
    [
        ("1-2*(abs(x-1.1)<1e-9)", None, "at least 0 on the domain, but is -1 at .* x = 1.1"),
        ("1+(abs(x-t)<1e-9)", 1.5, "reaches 2 on the domain, above modulation_max"),
        ("1e9*(sin(1e7*x)>1-1e-9)", None, "too much fine detail"),
        (lambda t, x: 1.0 * (x % 0.371 < 1e-3), None, "two resolutions"),
    ],
)
def test_refusals(source, given, message):
    with pytest.raises(cs.InputError, match=message):
        surveyed(source, LINE, given)


def test_a_moving_strip_is_shared_among_the_cells_that_it_crosses():
    start, left = (each.ravel() for each in np.meshgrid(np.arange(4) / 4, np.arange(-8, 8) / 8))
    low = np.column_stack([start, left])
    modulation = SpaceTimeFunction("1+1e6*(abs(x-t/3-0.01)<1e-6)", 1, "modulation")
    within = np.minimum(start + 1 / 4, 3 * (left + 1 / 8 - 0.01)) - np.maximum(start, 3 * (left - 0.01))
    expected = 1 + 2 * within.clip(0) * 32
    assert cell_means(modulation, LINE, low, low + np.array([1 / 4, 1 / 8])) == pytest.approx(expected, rel=1e-3)


def test_a_cell_counts_only_what_lies_in_the_region():
    low = np.array([[0.0, 0.0, 0.0], [0.0, 1.0, 1.0]])
    rings = SpaceTimeFunction("1e6*(abs(x1^2+x2^2-0.25)<1e-6)+1e9*(abs(x1^2+x2^2-1.5)<1e-6)", 2, "modulation")
    assert cell_means(rings, Region(2, 1.0, 1.0, BALL), low, low + 1) == pytest.approx([2, 0], rel=1e-2)


def test_thinning_leaves_room_for_a_narrow_pulse():
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(c=1, decay=1), modulation="1+3e6*(abs(t-0.3)<5e-7)")
    approximation, level = Approximation(equation, cs.Truncation()), cs.Level(eps=0.1, radius=2)
    assert approximation.thinning_bound(level) >= 3e6 + 1
    assert approximation.atoms(level) == pytest.approx(4 * 4 * special.exp1(0.1), rel=5e-3)

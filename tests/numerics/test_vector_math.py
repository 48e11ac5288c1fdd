import numpy as np
import pytest

from convstudy.numerics import elementary, vector_math
from convstudy.numerics.compiling import jit


def from_python(function):
    return jit()(lambda x: function(x))


exp, expm1, log, sin_pi = (from_python(getattr(elementary, name)) for name in ("exp", "expm1", "log", "sin_pi"))


def test_a_dot_product_touches_nothing_beyond_its_ends():
    dot = jit()(lambda row, weights, first, count: vector_math.dot(row, weights, first, count))
    rng = np.random.default_rng(0)
    for count in range(75):
        row, weights = np.full(90, np.nan), np.full(90, np.nan)
        row[:count], weights[3 : 3 + count] = a, b = rng.random((2, count))
        assert dot(row, weights, 3, count) == pytest.approx(a @ b, rel=1e-14)


def test_exp_is_accurate_over_its_whole_range():
    x = np.concatenate([np.linspace(-707.9, 708.9, 4001), np.linspace(-1, 1, 2001)])
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=7e-16)


@pytest.mark.parametrize(
    ("x", "expected"),
    [(-709.0, 0.0), (-1e300, 0.0), (-np.inf, 0.0), (710.0, np.inf), (np.inf, np.inf), (np.nan, np.nan)],
)
def test_exp_beyond_its_range(x, expected):
    np.testing.assert_equal(exp(x), expected)


def test_exp2_is_accurate_over_its_whole_range():
    x, exp2 = np.linspace(-1015, 0, 4001), from_python(elementary.exp2)
    np.testing.assert_allclose([exp2(value) for value in x], np.exp2(x), rtol=7e-16)
    assert exp2(-1016.0) == exp2(-np.inf) == 0


def test_log_is_accurate_over_its_whole_range():
    x = np.concatenate([np.geomspace(1e-307, 1e308, 4001), np.linspace(0.5, 2, 2001), 1 + np.geomspace(1e-15, 0.1, 50)])
    np.testing.assert_allclose([log(value) for value in x], np.log(x), rtol=7e-16)
    assert log(0.0) == -np.inf


def test_expm1_keeps_its_digits_near_0():
    x = -np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0, 40, 2001)])
    np.testing.assert_allclose([expm1(value) for value in x], np.expm1(x), rtol=1e-14)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sin_and_cos_keep_their_digits_at_their_zeros_and_stay_bounded(name):
    function, sizes = from_python(getattr(elementary, name)), np.geomspace(1e-300, 1e7, 2001)
    x = np.concatenate([sizes, -sizes, np.linspace(-20, 20, 2001), np.pi / 2 * np.arange(-200, 200)])
    found, expected = np.array([function(value) for value in x]), getattr(np, name)(x)
    assert (np.abs(found - expected) <= 1e-15 * np.abs(expected) + 1e-33 * np.abs(x)).all()
    assert max(abs(function(value)) for value in np.geomspace(1e7, 1e300, 500)) <= 1 + 1e-15
    assert np.isnan(function(np.inf))


def test_sin_pi_keeps_its_digits_near_0():
    x = np.concatenate([np.geomspace(1e-300, 0.5, 1001), np.linspace(-0.5, 0.5, 2001)])
    np.testing.assert_allclose([sin_pi(value) for value in x], np.sin(np.pi * x), rtol=1e-15)

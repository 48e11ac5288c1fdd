"""A kernel that is given as a Python function becomes a formula where it can, with the same values."""

import math

import numpy as np
import pytest

import convstudy as cs
from convstudy.formulas.tracing import traced_kernel
from convstudy.formulas.tree import evaluate


@pytest.mark.parametrize(
    ("function", "dim"),
    [
        (lambda t, s: np.cos(3 * s) * np.exp(-t), 0),
        (lambda t, x, s, y: np.exp(-((x - 2 * y - t) ** 2)) * (s < 0.5), 1),
        (lambda t, x, s, y: t * np.sin(x[1] - s * y[0]) / (1 + np.sum((x - y) ** 2)), 2),
    ],
)
def test_a_traced_kernel_has_the_values_of_its_function(function, dim):
    rng = np.random.default_rng(0)
    for s, x, y in zip(rng.random(5), rng.normal(size=(5, dim)), rng.normal(size=(5, dim)), strict=True):
        places = {f"{letter}{k + 1}": place[k] for letter, place in (("x", x), ("y", y)) for k in range(dim)}
        found = evaluate(traced_kernel(function, dim), {"t": 1.5, "s": s} | places)
        assert found == pytest.approx(cs.CustomKernel(function, dim)(1.5, x, s, y), rel=1e-14)


@pytest.mark.parametrize("function", [lambda t, x, s, y: math.exp(s - t), lambda t, x, s, y: 1.0 if x < y else 0.0])
def test_a_kernel_that_branches_or_needs_floats_is_left_to_numba(function):
    assert traced_kernel(function, 1) is None

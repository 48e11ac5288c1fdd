"""The fractional heat kernel against its Fourier integral and its series, and the kernel without space."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from solver_cases import by_row

import convstudy as cs


def by_series(dim, order, rho):
    """The density at t = 1: its series in ρ² converges for orders above 1, and that in ρ^(−order) below."""
    with mpmath.workdps(120):
        a, half, gamma = mpmath.mpf(order), mpmath.mpf(rho) / 2, mpmath.gamma
        if order > 1 and rho < 12:
            terms = (
                gamma((dim + 2 * k) / a) / gamma(k + dim / 2) * (-half * half) ** k / gamma(k + 1) for k in range(900)
            )
            return float(2 * sum(terms) / a / (4 * mpmath.pi) ** (dim / 2))
        terms = [
            -gamma((dim + a * k) / 2)
            * gamma(1 + a * k / 2)
            * mpmath.sinpi(a * k / 2)
            * (-(half**-a)) ** k
            / gamma(k + 1)
            for k in range(1, 900 if order < 1 else 25)  # above the order 1 it is asymptotic
        ]
        assert abs(terms[-1]) + abs(terms[-2]) < 1e-13 * abs(sum(terms))
        return float(sum(terms) / mpmath.pi ** (dim / 2 + 1) / rho**dim)


def by_transform(dim, order, rho):
    wave = np.cos if dim == 1 else lambda u: special.j0(u) * u / rho / 2
    edges = np.append(0, np.geomspace(1e-12, 45 ** (1 / order), 300))
    pieces = (
        integrate.fixed_quad(lambda xi: wave(xi * rho) * np.exp(-(xi**order)), a, b, n=60)[0]
        for a, b in itertools.pairwise(edges)
    )
    return sum(pieces) / math.pi


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("order", [0.1, 0.37, 0.8, 1.03, 1.41, 1.8, 1.9999])
def test_the_fractional_heat_kernel_is_right_to_nine_digits(dim, order):
    rng = np.random.default_rng([dim, round(100 * order)])
    diffusivity, lag, damping = 10 ** rng.uniform(-1, 1, 3)
    kernel, width = cs.FractionalHeatKernel(dim, order, diffusivity, damping), (diffusivity * lag) ** (1 / order)
    near, far = 10 ** rng.uniform(-4, 0.5, 4), 10 ** rng.uniform(1.5, 9, 3)
    if order < 0.5:
        near = near.clip(0.01)
        expected = [by_series(dim, order, rho) for rho in (*near, *far)]
    else:
        expected = [by_transform(dim, order, rho) for rho in near] + [by_series(dim, order, rho) for rho in far]
    middle = rng.uniform(3, 11, 3) if abs(order - 1) > 0.1 and order != 1.41 else np.empty(0)
    expected += [by_series(dim, order, rho) for rho in middle]
    offsets = width * np.outer(np.concatenate([near, far, middle]), [1] if dim == 1 else [0.6, -0.8])
    expected = np.array(expected) * math.exp(-damping * lag) / width**dim
    np.testing.assert_allclose(kernel.at(lag, offsets), expected, rtol=1e-9)
    out = by_row(kernel.compiled_row(), lag, np.zeros(dim), np.zeros(len(offsets)), offsets)
    np.testing.assert_allclose(out, expected, rtol=1e-9)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("order", [0.05, 0.6, 1, 1.5, 2])
def test_its_peak_its_square_and_its_range_of_p(dim, order):
    kernel, origin = cs.FractionalHeatKernel(dim, order, 0.7), np.zeros(dim)

    def peak(t):
        scale = order * 2 ** (dim - 1) * math.pi ** (dim / 2) * math.gamma(dim / 2)
        return math.gamma(dim / order) * (0.7 * t) ** (-dim / order) / scale

    assert kernel.at(0.9, origin) == pytest.approx(peak(0.9), rel=1e-9)
    square = integrate.quad(lambda lag: peak(2 * lag), 0.6, 1, epsabs=0, epsrel=1e-11)[0]
    assert kernel.integral(2, 1.0, origin, end=0.4) == pytest.approx(square, rel=1e-7)
    assert kernel.integral(1, 0.8, origin) == pytest.approx(0.8, rel=1e-7)
    assert (kernel.least_p, kernel.critical_p) == pytest.approx((dim / (dim + order) * (order < 2), 1 + order / dim))


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(("order", "other"), [(1, cs.CauchyKernel), (2, cs.HeatKernel)])
def test_the_orders_one_and_two_are_the_cauchy_and_heat_kernels(dim, order, other):
    rng = np.random.default_rng(0)
    lag, offset = 10 ** rng.uniform(-3, 1, 200), 10 ** rng.uniform(-4, 1, (200, dim))
    found = cs.FractionalHeatKernel(dim, order, 0.7, 0.4).at(lag, offset)
    np.testing.assert_allclose(found, other(dim, 0.7, 0.4).at(lag, offset), rtol=1e-9)


@pytest.mark.parametrize("hurst", [-0.3, 0.1, 0.5, 1.7])
@pytest.mark.parametrize("damping", [0, 2.5])
def test_the_kernel_without_space_and_its_integrals(hurst, damping):
    kernel, power = cs.FractionalKernel(hurst, damping), hurst - 0.5

    def g(lag):
        return lag**power * np.exp(-damping * lag) / math.gamma(hurst + 0.5)

    np.testing.assert_allclose(kernel(1.0, [], [0.2, 0.999, 1.0], []), [g(0.8), g(1 - 0.999), 0], rtol=1e-13)
    expected = integrate.quad(
        lambda lag: (g(1) * math.exp(damping * (1 - lag))) ** 1.2, 0, 0.8, weight="alg", wvar=(1.2 * power, 0)
    )
    assert kernel.integral(1.2, 0.8, []) == pytest.approx(expected[0], rel=1e-8)
    assert kernel.critical_p == (pytest.approx(-1 / power) if power < 0 else math.inf)
    lag, _ = kernel.links(1.2).draw(np.full(5000, 0.8), np.random.default_rng(0).random((5000, 3)))
    assert stats.binomtest(np.sum(lag < 0.3), 5000, kernel.integral(1.2, 0.3, []) / expected[0]).pvalue > 1e-5


@pytest.mark.parametrize(
    "source", ["lag^(-0.2)/gamma(0.8)", lambda t, s: (t - s) ** -0.2 / math.gamma(0.8)], ids=["typed", "function"]
)
def test_a_custom_kernel_without_space_solves_as_the_built_in_one(source):
    rng, t = np.random.default_rng(0), np.linspace(0.1, 1, 7)
    atoms = cs.Atoms(t=rng.random(40), z=rng.normal(0, 0.3, 40))
    own, built_in = (
        cs.solve(cs.Equation(kernel, cs.Gamma()), atoms)(t)
        for kernel in (cs.CustomKernel(source, dim=0), cs.FractionalKernel(0.3))
    )
    np.testing.assert_allclose(own, built_in, rtol=1e-12)
    assert cs.CustomKernel(source, dim=0).integral(2, 1.0, []) == pytest.approx(
        1 / 0.6 / math.gamma(0.8) ** 2, rel=1e-6
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cs.FractionalKernel(dim=1), "kernel=fractional_heat"),
        (lambda: cs.FractionalKernel(hurst=-0.5), "kernel.hurst"),
        (lambda: cs.HeatKernel(dim=0), "kernel=fractional"),
        (lambda: cs.FractionalHeatKernel(dim=3), "dim=1 or dim=2"),
        (lambda: cs.FractionalHeatKernel(order=2.1), "kernel.order"),
        (lambda: cs.FractionalHeatKernel(order=0.01), "at least 0.05"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(cs.InputError, match=words):
        make()

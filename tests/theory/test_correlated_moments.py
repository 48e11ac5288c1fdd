"""Exact errors, and the existence of moments, with correlated noise."""

import math

import numpy as np
import pytest
from scipy import linalg

import convstudy as cs
from convstudy.model.quantity import Quantity
from convstudy.run.problem import Problem
from convstudy.theory.correlated_moments import SecondMoment
from convstudy.theory.exact import ExactErrors
from convstudy.theory.exact_weak import ExactWeakErrors
from convstudy.theory.tails import Tails

GAUSSIAN, MATERN = cs.GaussianCorrelation(0.05), cs.MaternCorrelation(0.1, 2)


@pytest.mark.parametrize(("correlation", "moment"), [(GAUSSIAN, 1.389726), (MATERN, 1.295770)])
def test_second_moments_on_the_unit_torus(correlation, moment):
    assert 1 + SecondMoment(correlation, 1, 1.0, 0.05, 0.0, 1.0).gain(0.0, 0.2) == pytest.approx(moment, abs=1e-6)


def test_the_first_order_in_the_plane_is_the_variance_for_a_constant_sigma():
    gain = SecondMoment(GAUSSIAN, 2, 1.0, 0.05, 0.0, 1.0).gain(0.0, 0.2e-12)
    assert gain == pytest.approx(0.609073e-12, rel=2e-6, abs=0)


def test_no_value_where_the_series_or_the_cosines_do_not_settle():
    assert math.isnan(SecondMoment(GAUSSIAN, 1, 1.0, 0.05, 0.0, 1.0).gain(5.0, 5.0))
    assert math.isnan(SecondMoment(cs.GaussianCorrelation(1e-4), 1, 1.0, 0.05, 0.0, 1.0).gain(0.0, 0.2))


def exact(p, noise, correlation=MATERN, radius=None, **kernel):
    equation = cs.Equation(cs.HeatKernel(1, 0.1, **kernel), noise, cs.Linear(), correlation=correlation)
    pair = cs.Level(eps=0.3, radius=radius), cs.Level(eps=0.1, radius=radius)
    return ExactErrors(Problem(equation).approximation)(p, *pair, 1.0, np.array([0.5]))


def test_the_error_on_a_damped_torus_against_finite_differences():
    noise, count = cs.TemperedStable(0.2, symmetric=True), 200
    r = np.abs(np.arange(count) * 2 / count - 2 * np.arange(-2, 4)[:, None]) / 0.1
    covariance, eye = ((1 + r) * np.exp(-r) / 0.4).sum(axis=0), np.eye(count)
    flow = 0.2 * (np.roll(eye, 1, 0) + np.roll(eye, -1, 0) - 2 * eye) * (count / 2) ** 2 - 0.6 * eye

    def moment(eps):
        source = noise.moment(2.0, eps, math.inf) * covariance
        return np.linalg.solve(a := flow + np.diag(source), (linalg.expm(a) - eye) @ source)[0]

    found = exact(2, noise, damping=0.3, boundary="periodic", extent=[0, 2])
    assert found == pytest.approx(math.sqrt(moment(0.1) - moment(0.3)), rel=1e-3)
    assert math.isnan(exact(2, noise, boundary="neumann"))


def test_the_mean_is_that_of_white_noise_where_the_profile_keeps_its_mass():
    noise = cs.Gamma()
    for space in ({"boundary": "neumann"}, {"radius": 4}):
        assert exact(1, noise, **space) == pytest.approx(exact(1, noise, None, **space))
    assert math.isnan(exact(1, noise, boundary="dirichlet"))
    assert math.isnan(exact(1, noise, cs.GaussianCorrelation(2.0), radius=4))


def tails(quantity, correlation, dim=1):
    equation = cs.Equation(cs.HeatKernel(dim), cs.TemperedStable(decay=20), sigma=1.0, correlation=correlation)
    return Tails(equation, Quantity(quantity), np.ones(1), np.zeros((1, dim)))


def test_the_order_of_the_profile_decides_which_powers_have_a_mean_and_a_variance():
    rough = cs.MaternCorrelation(0.1, 0.5)  # E|Y|^q is finite for q < 6
    assert [tails(f"y^{n}", rough).lacks_variance for n in (2, 3, 5)] == [False, True, True]
    tails("y^5", rough).checked()
    with pytest.raises(cs.InputError, match=r"no mean.*q < 6.*matern of order 0\.5"):
        tails("y^6", rough).checked()
    smooth = tails("y^6", GAUSSIAN, dim=2)
    assert smooth.checked() and not smooth.lacks_variance and not smooth.doubt


@pytest.mark.parametrize("dim", [1, 2])
def test_a_logarithmic_pole_leaves_no_exponential_moment(dim):
    pole = cs.MaternCorrelation(1.0, dim)
    assert tails("y^8", pole, dim).checked()
    with pytest.raises(cs.InputError, match=r"may have no mean.*unbounded"):
        tails("exp(y)", pole, dim).checked()
    assert tails("exp(y)", cs.MaternCorrelation(1.0, dim + 1), dim).checked()


def test_the_weak_error_of_the_square_is_the_missing_variance():
    noise, heat = cs.TemperedStable(symmetric=True), cs.HeatKernel(1, 0.05, boundary="periodic")
    approximation = Problem(cs.Equation(heat, noise, 1.0, correlation=GAUSSIAN)).approximation
    coarse, fine = cs.Level(eps=0.1), cs.Level(eps=0.01)
    found = ExactWeakErrors(approximation, Quantity("y^2"), fine)(1, coarse, fine, 1.0, np.array([0.3]))
    assert found == pytest.approx(noise.moment(2.0, 0.01, 0.1) * 0.313476 / 0.2, rel=5e-3)

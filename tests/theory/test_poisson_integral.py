"""The law of a Poisson integral, against gamma and normal laws."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import convstudy as cs
from convstudy.run.problem import Problem
from convstudy.sampling.level_keys import limit_of
from convstudy.theory.poisson_integral import PointMasses, PoissonIntegral
from convstudy.theory.weak import WeakBounds, WeakErrorModel


def gamma_law(shape):
    """Jumps with the density shape·e^(−z)/z, under G = 7 on a unit volume, add up to 7 times a gamma variable."""
    log_z = np.arange(-40, 4, 0.01)
    kernel = PointMasses(np.array([math.log(7)]), np.zeros(1))
    return PoissonIntegral([(kernel, PointMasses(log_z, math.log(0.01 * shape) - np.exp(log_z)))])


@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
@pytest.mark.parametrize("shape", [0.3, 4.0, 300.0])
def test_quantiles(shape, share):
    found = math.exp(gamma_law(shape).log_quantile(share))
    assert found == pytest.approx(7 * stats.gamma.ppf(share, shape), rel=0.03)
    found = math.exp(PoissonIntegral([], symmetric=True).log_quantile(share, mean=shape, deviation=2.0))
    assert found == pytest.approx(stats.foldnorm.ppf(share, shape / 2, scale=2), rel=0.01)


@pytest.mark.parametrize("p", [0.5, 1.0, 1.5, 2.0])
@pytest.mark.parametrize("shape", [0.3, 4.0])
def test_moments(shape, p):
    assert math.exp(gamma_law(shape).log_moment(p)) == pytest.approx(7**p * special.poch(shape, p), rel=0.01)


def test_campbells_formula_gives_the_variance():
    log_y, log_rates = gamma_law(4.0).terms(2.0)
    assert np.exp(log_rates + 2 * log_y).sum() == pytest.approx(49 * 4.0, rel=1e-6)


@pytest.mark.parametrize("alpha", [0.0, 0.4, 1.5])
def test_the_weak_model_has_campbells_integral_of_h(alpha):
    """For an ordinary SDE with symmetric noise, the jumps below ε count as ∫ h(z/u) π(dz)."""
    noise, unit = cs.TemperedStable(0.5, alpha, symmetric=True), 0.2
    approximation = Problem(cs.Equation(cs.FractionalKernel(0.5), noise, 1.0, small_jumps="drop")).approximation
    level, place = cs.Level(eps=1e-3), np.empty(0)
    model = WeakErrorModel(
        WeakBounds(approximation, 1.0, place[None], level, by_scaling=True), (level,), 1.0, place, unit
    )
    for eps in (3.0, 0.2, 1e-3):
        exact = integrate.quad(lambda z: z ** (1 - alpha) * math.exp(-z) / (unit**2 + z**2), 0, eps)[0]
        assert math.exp(model.log_norm(cs.Level(eps=eps), limit_of(level, ["eps"]))) == pytest.approx(exact, rel=0.03)

"""The contraction that gives a stationary solution its moments."""

import numpy as np
import pytest

import convstudy as cs
from convstudy.run.problem import Problem
from convstudy.theory.stationarity import contraction


def test_a_contraction_in_the_mean_square_says_nothing_of_higher_moments():
    equation = cs.Equation(cs.HeatKernel(1, damping=2), cs.TemperedStable(symmetric=True), sigma="y", stationary=True)
    plan = cs.Study(equation, levels=cs.Levels(past=[1, 2], eps=0.5, radius=2), p=[2, 2.9]).plan()
    assert np.isfinite(plan.rates.limit_rate).tolist() == [True, False]
    assert any("not known to be one in L^2.9" in note for note in plan.notes)


def test_a_correlation_does_not_weaken_the_reaction():
    """Dirichlet walls absorb much of a wide profile, but none of the reaction, whose factor is Lip f·∫∫G = 4/8."""
    keys = {"sigma": 1.0, "reaction": "4*sin(y)", "stationary": True, "correlation": cs.GaussianCorrelation(0.5)}
    equation = cs.Equation(cs.HeatKernel(1, boundary="dirichlet"), cs.Gamma(), **keys)
    factor = contraction(Problem(equation).approximation, cs.Level(eps=0.1), 2.0)
    assert factor == pytest.approx(0.5, rel=1e-3)

"""The contraction that gives a stationary solution its moments."""

import numpy as np

import convstudy as cs


def test_a_contraction_in_the_mean_square_says_nothing_of_higher_moments():
    equation = cs.Equation(cs.HeatKernel(1, damping=2), cs.TemperedStable(symmetric=True), sigma="y", stationary=True)
    plan = cs.Study(equation, levels=cs.Levels(past=[1, 2], eps=0.5, radius=2), p=[2, 2.9]).plan()
    assert np.isfinite(plan.rates.limit_rate).tolist() == [True, False]
    assert any("not known to be one for p = 2.9" in note for note in plan.notes)

"""Rates above the expected one that a known effect of coarse levels explains."""

import numpy as np
import pytest

import convstudy as cs


def test_a_rate_below_the_limit_is_not_called_faster():
    """The cone's mass beyond the lag a is 2·(1 + a)·e^(−a), and the past n starts at the lag n + 3."""
    equation = cs.Equation(cs.AmbitKernel(), cs.Gamma(), sigma=1.0, horizon=3, stationary=True)
    past = np.array([0.5, 1, 1.5, 2])
    rate = cs.Study(equation, levels=cs.Levels(past=list(past)), p=1, samples=1000).run().rates.iloc[0]
    beyond = [(4 + start) * np.exp(-start) for start in (past, past + 0.5)]
    assert rate.rate == pytest.approx(-np.polyfit(past, np.log(beyond[0] - beyond[1]), 1)[0], abs=0.05)
    assert 1.5 * rate.theory_rate < rate.rate < rate.limit_rate
    assert rate.verdict == "inconclusive"
    assert "still rises" in rate.reason


def test_a_fast_rate_is_not_put_down_to_crowded_jumps():
    """The flow of the initial condition has an error of the order 2, which hides that of the jumps."""
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), cs.TemperedStable(), initial="1", horizon=0.25)
    levels = cs.Levels(cells=[4, 8, 16, 32])
    rate = cs.Study(equation, method=cs.FiniteElement(0.5), levels=levels, p=1, samples=3000).run().rates.iloc[0]
    assert rate.rate > 1.1 * rate.theory_rate
    assert "parts of different orders" in rate.reason

"""The verdict against the past, where the bound's slope nears its limit later than the error's."""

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

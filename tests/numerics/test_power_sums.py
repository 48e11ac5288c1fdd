import functools
import itertools
import operator

import numpy as np
import pytest
from scipy.stats import kurtosis

from convstudy.numerics.power_sums import PowerSums


@pytest.mark.parametrize("weighted", [False, True])
def test_blocks_merge_to_the_moments_of_the_whole(weighted):
    rng = np.random.default_rng(0)
    values = 1e8 + rng.lognormal(size=(1000, 3))  # sums of plain powers would keep no digit
    weights = rng.uniform(0, 3, 1000) if weighted else np.ones(1000)
    cuts = [0, 1, 2, 300, 1000]
    blocks = [PowerSums.of(values[a:b], weights[a:b]) for a, b in itertools.pairwise(cuts)]
    whole = functools.reduce(operator.add, blocks)
    mean = np.average(values - 1e8, axis=0, weights=weights)
    influence = (values - 1e8 - mean) * (weights / weights.mean())[:, None]
    assert whole.count == 1000
    assert whole.mean - 1e8 == pytest.approx(mean, rel=1e-7)
    assert whole.variance == pytest.approx(influence.var(axis=0), rel=1e-6)
    assert whole.kurtosis == pytest.approx(kurtosis(influence, fisher=False), rel=1e-6)


def test_equal_values_have_no_variance_and_a_weight_of_0_hides_an_overflow():
    lost = PowerSums.of(np.array([[np.inf]]), np.zeros(1))
    sums = lost + PowerSums.of(np.array([[np.nan], [0.1], [0.1], [0.1]]), np.array([0.0, 0.3, 1.7, 1.1]))
    assert (sums.mean[0], sums.variance[0]) == (0.1, 0.0)

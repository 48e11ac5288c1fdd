"""The mean and the variance for σ = slope·y, Y0 = 1 and noise without a mean: on all of space, or if correlated."""

import math

import numpy as np
from scipy.special import gammaln

from benchmarks.audit.correlated import CorrelatedHeat
from benchmarks.requests.truths.formulas import evaluate
from benchmarks.requests.truths.model import Law, Model


def solve(model: Model) -> Law:
    """U = E Y² solves U = 1 + v·∫A·lag^(a−1)·U dlag, so it is the Mittag-Leffler function E_a(v·A·Γ(a)·t^a)."""
    slope = float(evaluate(model.sigma, y=1.0))
    variance = slope**2 * (model.gaussian + model.noise.moment(2))
    if isinstance(model.kernel, CorrelatedHeat):
        # Without damping or Dirichlet walls the noise may have a mean, which only makes all of Y grow.
        growth = slope * (model.drift + (0 if model.centered else model.noise.moment(1)))
        mean = np.exp(growth * np.array(model.points)[:, 0])
        gains = np.exp([model.kernel_at(x).log_gain(2, 0, variance, t) for t, x in model.points])
        return Law(None, mean=mean, variance=mean**2 * gains)
    factor, a = model.kernel.whole(2)
    t, n = np.array(model.points)[:, :1], np.arange(1, 500)
    terms = np.exp(n * np.log(variance * factor * math.gamma(a) * t**a) - gammaln(a * n + 1))
    return Law(None, mean=np.ones(len(t)), variance=terms.sum(axis=1))

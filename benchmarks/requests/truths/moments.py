"""The mean and the variance for σ = slope·y, Y0 = 1 and noise without a mean, on all of space."""

import math

import numpy as np
from scipy.special import gammaln

from benchmarks.requests.truths.formulas import evaluate
from benchmarks.requests.truths.model import Law, Model


def solve(model: Model) -> Law:
    """U = E Y² solves U = 1 + v·∫A·lag^(a−1)·U dlag, so it is the Mittag-Leffler function E_a(v·A·Γ(a)·t^a)."""
    factor, a = model.kernel.whole(2)
    variance = float(evaluate(model.sigma, y=1.0)) ** 2 * (model.gaussian + model.noise.moment(2))
    t, n = np.array(model.points)[:, :1], np.arange(1, 500)
    terms = np.exp(n * np.log(variance * factor * math.gamma(a) * t**a) - gammaln(a * n + 1))
    return Law(None, mean=np.ones(len(t)), variance=terms.sum(axis=1))

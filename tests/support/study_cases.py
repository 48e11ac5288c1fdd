"""Equations and checks that the tests of studies share."""

import numpy as np

import convstudy as cs

DEFAULT = cs.Equation(cs.HeatKernel(dim=1), cs.TemperedStable(c=0.5, alpha=0.4, decay=1.0))


def heat(dim=1, symmetric=False, c=1.0, alpha=0.5, **keys):
    return cs.Equation(cs.HeatKernel(dim=dim), cs.TemperedStable(c, alpha, 1.0, symmetric), **keys)


def run(equation, scheme=None, reference=None, levels=None, samples=2000, **keys):
    scheme, reference, levels = scheme or cs.Truncation(), cs.Level(**reference or {}), cs.Levels(**levels or {})
    return cs.Study(equation, scheme, levels, reference, samples=samples, **keys).run(workers=1)


def assert_agrees(rows, expected, value="error", slack=0.0, precision=0.1):
    """Within 4.5 standard errors, which must be small enough for that to mean something."""
    standard = (rows.ci_high - rows.ci_low) / (2 * 1.96)
    assert np.all(standard < precision * np.abs(expected)), rows
    assert np.all(np.abs(rows[value] - expected) <= 4.5 * standard + slack * np.abs(expected)), (rows, expected)


def assert_mean(values, expected, slack=0.0, precision=0.05):
    values = np.asarray(values)
    standard = values.std() / np.sqrt(len(values))
    assert standard < precision * abs(expected)
    assert abs(values.mean() - expected) <= 4.5 * standard + slack * abs(expected), (values.mean(), standard, expected)

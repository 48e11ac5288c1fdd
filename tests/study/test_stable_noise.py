"""Stable noise: the law that it gives, what can be measured, and the rates."""

import math

import numpy as np
import pytest
from scipy import stats
from study_cases import assert_agrees, run

import convstudy as cs


def scale(c, alpha, symmetric):
    """Of Y(1, 0) for σ = 1 and the heat kernel on the line."""
    power = (3 - alpha) / 2
    kernel = (4 * math.pi) ** (power - 1) / math.sqrt(alpha) / power
    return (-(1 + symmetric) * c * math.gamma(-alpha) * math.cos(math.pi * alpha / 2) * kernel) ** (1 / alpha)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("c", "alpha", "symmetric", "scheme", "level", "small_jumps"),
    [
        (0.2, 0.7, True, cs.Truncation(), {"eps": 3e-3}, "drop"),
        (0.2, 0.7, True, cs.LePage(), {"n": 30}, "drop"),
        (0.1, 0.4, False, cs.Bondesson(), {"n": 30}, "drop"),
        (0.1, 0.8, False, cs.Truncation(), {"eps": 3e-3}, "mean"),
        (0.1, 1.5, True, cs.Truncation(), {"eps": 0.05, "mesh": 1 / 16}, "gaussian"),
    ],
)
def test_additive_noise_gives_a_stable_law(c, alpha, symmetric, scheme, level, small_jumps):
    assert scale(0.2, 0.7, True) == pytest.approx(1.2653287)
    equation = cs.Equation(cs.HeatKernel(), cs.Stable(c, alpha, symmetric), cs.Constant(), 0, small_jumps=small_jumps)
    level = cs.Level(radius=8, **level)
    y = cs.simulate(equation, scheme, level, observe_t=1, observe_x=0, samples=10_000, workers=1).field.values.ravel()
    edges = np.quantile(stats.levy_stable.rvs(alpha, 1 - symmetric, size=5000, random_state=0), np.arange(1, 12) / 12)
    shares = np.diff([0, *stats.levy_stable.cdf(edges, alpha, 1 - symmetric), 1])

    def fit(unit):
        return stats.chisquare(np.bincount(np.searchsorted(edges, y / unit)), len(y) * shares).pvalue

    assert fit(scale(c, alpha, symmetric)) > 1e-4 > fit(1.25 * scale(c, alpha, symmetric))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "eps", "p", "rates", "limit"),
    [
        (cs.Stable(0.1, 0.5, symmetric=False), [1e-2, 1e-3, 1e-4, 1e-5], 0.2, (0.500, 0.502, 0.098), 0.5),
        (cs.Stable(0.1, 0.7), [1e-1, 1e-2, 1e-3], 0.3, (0.615, 0.650, 0.186), 0.65),
        (cs.Stable(0.02, 1.5), [2**-2, 2**-4, 2**-6], 1, (0.197, 0.247, 0.229), 0.25),
    ],
    ids=repr,
)
def test_the_rates_of_the_median_the_upper_decile_and_a_norm(noise, eps, p, rates, limit):
    equation, measures = cs.Equation(cs.HeatKernel(), noise), [{"quantile": 0.5}, {"quantile": 0.9}, {"p": p}]
    for keys, expected in zip(measures, rates, strict=True):
        measure = "point" if "p" in keys else "quantile"
        (row,) = run(
            equation, levels={"eps": eps, "radius": 2}, samples=4000, measure=measure, **keys
        ).rates.itertuples()
        assert row.rate == pytest.approx(expected, abs=0.05)
        assert row.sharp_rate == pytest.approx(limit * min(keys.get("p", 1), 1))


def test_additive_noise_on_a_fixed_domain_has_norms_above_alpha():
    equation = cs.Equation(cs.HeatKernel(), cs.Stable(0.2, 0.7), cs.Constant())
    result = run(equation, None, {"eps": 0.01}, {"eps": [1, 0.1], "radius": 6}, p=2)
    expected = np.sqrt(0.4 * (result.errors.eps**1.3 - 0.01**1.3) / 1.3 / math.sqrt(2 * math.pi))
    assert_agrees(result.errors, expected)
    assert any("the theorems do not apply" in note for note in result.notes)


def test_a_largest_jump_brings_the_theorems_back():
    plan = cs.Study(cs.Equation(cs.HeatKernel(), cs.Stable(alpha=0.7, max_jump=2)), p=2).plan()
    assert set(plan.assumptions.status) == {"holds"} and plan.rates.limit_rate.item() == pytest.approx(0.65)
    atoms = cs.sample(
        cs.Equation(cs.HeatKernel(), cs.Stable(30, 0.7, max_jump=2)), cs.Truncation(), cs.Level(eps=0.5, radius=9)
    )
    top, bottom = 2**-0.7, 0.5**-0.7
    assert stats.kstest(np.abs(atoms.z), lambda z: (bottom - z**-0.7) / (bottom - top)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("noise=stable", ["measure=quantile", "p=0.28", "noise.max_jump"]),
        ("noise=stable sigma=constant levels.radius=[2,3] p=1", ["only one level has"]),
        ("noise=stable noise.alpha=1.8 dim=3 measure=quantile", ["for a solution to exist"]),
        ("noise=stable noise.alpha=1.2 noise.symmetric=false measure=quantile", ["centered=true"]),
        ("noise=stable scheme=thinning measure=quantile", ["thinning"]),
        ("noise.decay=0", ["noise=stable"]),
    ],
)
def test_what_does_not_exist_is_refused_with_a_remedy(convstudy, keys, words):
    error = " ".join(convstudy(f"run {keys}", 2).err.split())
    assert all(word in error for word in words), error

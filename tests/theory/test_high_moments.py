"""Moments above 2: the transform, exact errors, the bound from Kunita's inequality, and how it is labelled."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import convstudy as cs
from convstudy.analysis.bootstrap import Bootstrap
from convstudy.analysis.measures import POINT
from convstudy.run.problem import Problem
from convstudy.theory.exact import ExactErrors
from convstudy.theory.poisson_integral import PointMasses, PoissonIntegral

SYMMETRIC = cs.TemperedStable(symmetric=True)
ONE = PointMasses(np.zeros(1), np.zeros(1))


@pytest.mark.parametrize("p", [2.01, 2.5, 3, 3.99, 4, 5.5, 11])
@pytest.mark.parametrize("rate", [1e-4, 0.7, 30.0])
def test_the_transform_gives_the_moments_of_poisson_laws(rate, p):
    parts, k = [(ONE, PointMasses(np.zeros(1), np.log([rate])))], np.arange(-200, 200)
    symmetric = stats.skellam.pmf(k, rate / 2, rate / 2) @ np.abs(k) ** float(p)
    assert math.exp(PoissonIntegral(parts, symmetric=True).log_moment(p)) == pytest.approx(symmetric, rel=1e-3)
    for mean in (rate, 0.0, -2.0):
        shifted = stats.poisson.pmf(k, rate) @ np.abs(k - rate + mean) ** p
        assert math.exp(PoissonIntegral(parts).log_high_moment(p, mean)) == pytest.approx(shifted, rel=1e-3)


@pytest.mark.parametrize("p", [2.5, 3, 7.3])
def test_the_transform_gives_the_moments_of_a_normal_law(p):
    normal = 3**p * 2 ** (p / 2) * special.gamma((p + 1) / 2) / math.sqrt(math.pi)
    assert math.exp(PoissonIntegral([]).log_high_moment(p, 0.0, 3.0)) == pytest.approx(normal, rel=1e-6)


def exact(equation, p, coarse, fine, **region):
    errors = ExactErrors(Problem(equation).approximation)
    pair = cs.Level(eps=coarse, **region), cs.Level(eps=fine, **region), 1.0, np.zeros(equation.dim)
    value, (least, most) = errors(p, *pair), errors.enclosure(p, *pair)
    assert not value < least and not value > most
    return value


@pytest.mark.parametrize("p", [2.5, 3, 4, 6.5])
def test_gamma_noise_without_space_has_a_gamma_variables_moments(p):
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.Gamma(), sigma=2.0)
    shape = equation.noise.moment(1.0, 0.0, math.inf) ** 2 / equation.noise.moment(2.0, 0.0, math.inf)
    scale = equation.noise.moment(1.0, 0.0, math.inf) / shape
    assert exact(equation, p, 1e3, 1e-12) == pytest.approx(2 * scale * special.poch(shape, p) ** (1 / p), rel=3e-4)


@pytest.mark.parametrize("keys", [{"noise": SYMMETRIC}, {"noise": cs.TemperedStable(), "centered": True}])
def test_the_heat_kernels_transform_meets_the_variance_and_the_pole(keys):
    equation = cs.Equation(cs.HeatKernel(1), sigma=1.0, **keys)
    assert exact(equation, 2.0001, 0.1, 0.01, radius=6) == pytest.approx(exact(equation, 2, 0.1, 0.01, radius=6), 3e-4)
    p = 2.9999  # one jump carries the moment
    single = equation.noise.moment(p, 0.01, 0.1) * (4 * math.pi) ** ((1 - p) / 2) / math.sqrt(p) * 2 / (3 - p)
    assert exact(equation, p, 0.1, 0.01, radius=6) == pytest.approx(single ** (1 / p), rel=2e-3)


def test_the_fourth_moment_for_the_wave_kernel():
    equation = cs.Equation(cs.WaveKernel(1), SYMMETRIC, sigma=1.0)
    result = cs.Study(equation, levels=cs.Levels(eps=[0.1]), reference=cs.Level(eps=0.01), p=4, samples=8000).run(1)
    (row,) = result.errors.itertuples()
    assert row.exact == pytest.approx(0.0808736, rel=1e-6)
    assert row.flag == "" and row.ci_low < 0.0808736 < row.ci_high < 1.1 * row.ci_low
    assert row.total_ci_low < row.total_exact < row.total_ci_high
    assert "convstudy's own" in str(result)


def test_no_exact_value_where_a_cumulant_is_unknown():
    uneven = cs.Equation(cs.WaveKernel(1), cs.CGMY(decay_negative=3.0), sigma=1.0)
    assert math.isnan(exact(uneven, 4, 0.1, 0.01, radius=1))
    assert math.isnan(exact(cs.Equation(cs.WaveKernel(1), SYMMETRIC, sigma=1.0), 3, 0.1, 0.01, radius=1))


@pytest.mark.parametrize(("noise", "rate"), [(SYMMETRIC, 0.8), (cs.TemperedStable(), 0.6)])
def test_the_bound_has_the_variances_part(noise, rate):
    plan = cs.Study(cs.Equation(cs.WaveKernel(1), noise), levels=cs.Levels(eps=[1e-3, 1e-4]), p=4).plan()
    moments = [integrate.quad(lambda z, q=q: 2 * noise.density(z) * z**q, 0, 1e-3, epsabs=0)[0] for q in (2, 4)]
    sides = 1.0 if noise.symmetric else 0.5
    assert plan.levels.r2[0] == pytest.approx((sides * moments[0]) ** 0.5 + (sides * moments[1]) ** 0.25, rel=1e-5)
    assert plan.rates.limit_rate[0] == pytest.approx(rate)
    assert plan.rates.theory_rate[0] == pytest.approx(rate, abs=0.01)


def test_powers_beyond_floats_are_refused():
    with pytest.raises(cs.InputError, match="p=12 is too high"):
        cs.Study(cs.Equation(cs.WaveKernel(1), cs.Gamma()), levels=cs.Levels(eps=[1e-10, 1e-30]), p=12)


def test_intervals_cover_a_skewed_mean():
    """The plain percentile interval misses E|N|^6 from below about twice as often."""
    normals, bootstrap = np.random.default_rng(0).standard_normal((300, 600)), Bootstrap(np.ones(300), 0)
    errors = POINT.estimate(normals, 0 * normals, 6.0, bootstrap)
    _, plain = bootstrap.interval(bootstrap.means(normals**6))
    assert np.mean(errors.high < 15 ** (1 / 6)) < 0.65 * np.mean(plain < 15)
    assert np.mean(errors.low > 15 ** (1 / 6)) < 0.04


@pytest.mark.parametrize(
    ("sigma", "p", "flag"), [(1.0, 4, ""), (1.0, 8, "too rare"), ("y", 3, ""), ("y", 6, "long chains")]
)
def test_the_forecast_knows_which_moments_paths_can_see(sigma, p, flag):
    """With σ = y and p = 6, most intervals from 2,000 paths lie below the true error."""
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.TemperedStable(0.5, decay=3), sigma=sigma)
    (forecast,) = cs.Study(equation, levels=cs.Levels(eps=[0.2, 0.03]), p=p).checked.forecasts
    assert set(forecast.causes(2000)) == {flag}


@pytest.mark.parametrize(("sigma", "flag"), [("tanh(y)", ""), ("sin(y)+1", "long chains")])
def test_large_factors_do_not_follow_one_another_if_sigma_levels_off(sigma, flag):
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.TemperedStable(symmetric=True), sigma=sigma)
    (forecast,) = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01]), p=4).checked.forecasts
    assert set(forecast.causes(2000)) == {flag}


def test_intervals_cover_a_geometric_processs_third_moment():
    """For σ = y without space, D = Y_coarse·(P − 1) with P = Π(1 + z) over the missing jumps, which is independent."""
    noise = cs.TemperedStable(c=0.5, alpha=0.5, decay=4)

    def moment(n, low, high):
        return math.exp(integrate.quad(lambda z: ((1 + z) ** n - 1) * noise.density(z), low, high)[0])

    band = sum(math.comb(3, n) * (-1) ** (3 - n) * moment(n, 0.02, 0.2) for n in range(4))
    truth = (moment(3, 0.2, 50) * band) ** (1 / 3)
    equation = cs.Equation(cs.FractionalKernel(0.5), noise, cs.Linear())
    keys = {"levels": cs.Levels(eps=[0.2]), "reference": cs.Level(eps=0.02), "p": 3, "samples": 1000}
    rows = [cs.Study(equation, seed=seed, **keys).run(1).errors.iloc[0] for seed in range(8)]
    assert all(row.flag == "" and row.ci_high < 1.2 * row.ci_low for row in rows)
    assert sum(row.ci_low < truth < row.ci_high for row in rows) >= 5


def test_importance_sampling_keeps_both_signs_for_a_fourth_moment():
    """If the inserted jumps had a mean sign above 1, the weights would be those of no law, and the mean too low."""
    noise = cs.CompoundPoisson(rate=5, jumps="constant", size=0.2, symmetric=True)
    equation = cs.Equation(cs.FractionalKernel(0.5), noise, cs.Linear())
    study = cs.Study(equation, levels=cs.Levels(eps=[0.3]), reference=cs.Level(eps=0.1), p=4)
    assert 0 < study.checked.aims[4].mean_sign < 1
    (row,) = cs.estimate(equation, "y^4", tolerance=0.06, workers=1).values.itertuples()
    assert abs(row.value - math.exp(5 * (6 * 0.2**2 + 0.2**4))) < 3.3 * row.std_error

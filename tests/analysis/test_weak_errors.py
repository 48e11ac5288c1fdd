"""`measure=weak`, against the Lévy–Khintchine formula, moments and plain simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import sici

import convstudy as cs
from convstudy.run.coupling import Antithetic, Coupling
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import draw_level
from tests.support.study_cases import assert_agrees, assert_mean, heat, run

LEVELS = {"eps": [1 / 8, 1 / 32, 1 / 128], "radius": 2}
SYMMETRIC = heat(symmetric=True, c=0.2, alpha=0.8, sigma=1, free_term=0)


def weak(equation, quantity, levels=LEVELS, **keys):
    return run(equation, levels=levels, measure="weak", quantity=quantity, **keys)


def mean_of_cosine(eps):
    """For SYMMETRIC on [−2, 2], with the lag root²."""
    nodes, weights = np.polynomial.legendre.leggauss(100)
    root, share = (nodes[:, None] + 1) / 2, (nodes + 1) / 2
    reach = np.minimum(2, 12 * root)
    height = np.exp(-((reach * share / root) ** 2) / 4) / (2 * math.sqrt(math.pi) * root)
    volume = root * reach * np.outer(weights, weights)

    def over_sizes(log_z):
        z = math.exp(log_z)
        return 0.4 * z**-0.8 * math.exp(-z) * ((1 - np.cos(height * z)) * volume).sum()

    return math.exp(-quad(over_sizes, math.log(eps), 3.5, epsabs=1e-9, limit=200)[0])


def test_the_error_of_a_cosine_is_the_change_in_the_characteristic_function():
    rows = weak(SYMMETRIC, "cos(y)").errors
    truth = np.array([mean_of_cosine(eps) for eps in rows.eps]) - mean_of_cosine(rows.reference_eps[0])
    assert rows.exact.to_numpy() == pytest.approx(truth, rel=2e-3)
    assert_agrees(rows, truth, precision=0.05)
    assert set(rows["sign"]) == {-1}
    assert (rows.total_ci_low < 1.1 * rows.total_exact).all()
    assert (rows.total_ci_high > 0.9 * rows.total_exact).all()


def test_the_exact_error_of_a_law_with_a_sharp_peak():
    """Jumps of ±1 are rare, and the far past adds tiny terms. Over the plane, 1 − cos(u·G) has a cosine integral."""

    def exponent(first, last):
        def at(lag):
            peak = 40 * math.exp(-lag) / (4 * math.pi * lag)
            return 4 * math.pi * lag * (np.euler_gamma + math.log(peak) - sici(peak)[1] if peak > 1e-3 else peak**2 / 4)

        return 1e-3 * quad(at, first, last, epsabs=0, epsrel=1e-5, limit=2000)[0]

    noise = cs.CompoundPoisson(1e-3, "constant", size=1.0, symmetric=True)
    equation = cs.Equation(cs.HeatKernel(dim=2, damping=1), noise, 1.0, free_term=0, stationary=True)
    levels = {"eps": 0.5, "radius": 20, "past": [8, 9]}
    rows = weak(equation, "cos(40*y)", levels, reference={"past": 10}, samples=20).errors
    rows = rows.dropna(subset="exact")  # where the two resolutions disagree
    assert len(rows)
    truth = [math.exp(-exponent(1e-3, 1 + past)) * -math.expm1(-exponent(1 + past, 11)) for past in rows.past]
    assert rows.exact.to_numpy() == pytest.approx(truth, rel=3e-3, abs=0)


def test_symmetric_noise_has_the_rate_2_less_alpha_for_any_sigma():
    result = weak(replace(SYMMETRIC, sigma=cs.Tanh(), free_term=1), "cos(y)", samples=12_000)
    (rate,) = result.rates.itertuples()
    assert (rate.measure, rate.quantity, rate.limit_rate) == ("weak", "cos(y)", pytest.approx(1.2))
    assert rate.ci_high - rate.ci_low < 0.12
    assert abs(rate.rate - 1.2) < 0.1


@pytest.mark.parametrize(
    ("equation", "rate"),
    [
        (heat(alpha=0.4), 0.6),
        (heat(alpha=0.4, small_jumps="mean"), 1.6),
        (heat(dim=3, symmetric=True), 5 / 3 - 0.5),
        (heat(symmetric=True, alpha=1.2, small_jumps="gaussian"), 1.8),
    ],
)
def test_expected_rates(equation, rate):
    study = cs.Study(equation, measure="weak", quantity="cos(y)", levels=cs.Levels(eps=[0.1, 0.05], radius=1))
    assert study.plan().rates.limit_rate[0] == pytest.approx(rate)


def test_a_square_gains_the_variance_of_the_band_though_it_has_none_itself():
    rows = weak(SYMMETRIC, "y^2", LEVELS | {"radius": 6}).errors
    truth = np.array([SYMMETRIC.noise.moment(2.0, rows.reference_eps[0], eps) for eps in rows.eps])
    assert rows.exact.to_numpy() == pytest.approx(truth / math.sqrt(2 * math.pi), rel=1e-3)
    assert_agrees(rows, rows.exact, precision=0.05)


def test_an_event_has_exact_values_that_plain_simulation_confirms():
    equation, levels = heat(sigma=1), {"eps": [0.3, 0.1], "radius": 2}
    rows = weak(equation, "y>2.2", levels).errors
    coarse, fine = (
        cs.simulate(equation, level=cs.Level(eps, radius=2), observe_t=1, observe_x=0, samples=60_000).field.values
        for eps in (0.3, rows.reference_eps[0])
    )
    assert_mean((fine > 2.2) * 1.0 - (coarse > 2.2), rows.exact[0], precision=0.01)
    assert_agrees(rows, rows.exact)


@pytest.mark.parametrize("sigma", [cs.Constant(), cs.Tanh()])
def test_an_error_of_0_says_so_and_is_not_fitted(sigma):
    result = weak(heat(symmetric=True, sigma=sigma), "y", samples=500)
    assert set(result.errors.flag) == {"indistinguishable from 0"}
    assert not result.errors.in_fit.any()
    assert math.isnan(result.rates.rate[0])
    assert "cannot be told from 0" in result.rates.note[0]


def test_levels_before_a_change_of_sign_are_left_out():
    """The mean of the missing jumps lowers f at first, and raises it once Y has passed 2."""
    result = weak(heat(sigma=1, c=0.8), "(y-2.05)^2", {"eps": [2.0**-k for k in range(-1, 12, 2)], "radius": 2})
    rows = result.errors[result.errors.step_flag == ""]
    assert set(rows.step_sign) == {-1, 1}
    assert set(rows.step_sign[rows.in_fit]) == {1}
    assert "changes its sign" in result.rates.note[0]
    assert result.errors.total_error.isna().all()


def test_a_function_takes_all_points(tmp_path):
    def mean(y):
        return (y[0] + y[1]) / 2

    keys = {"observe_x": [0, 1.5], "samples": 300, "estimator": "plain"}
    together, apart = weak(heat(), mean, **keys), weak(heat(), "y", **keys)
    assert together.errors.error.to_numpy() == pytest.approx(apart.points.groupby("level").error.mean().to_numpy())
    assert together.errors.x1.isna().all()
    together.save(tmp_path / "out", report=False)
    assert cs.load(tmp_path / "out").errors.equals(together.errors)


@pytest.mark.parametrize(
    ("keys", "coarse", "fine"),
    [
        ({"noise": cs.CGMY(1, 0.5, 1, 4)}, {"eps": 1, "radius": 0.5}, {"eps": 0.05, "radius": 1.5}),
        ({"noise": cs.CGMY(1, 0.5, 1, 4)}, {"eps": 0.05, "radius": 1.5}, {"eps": 0.01, "radius": 1.5}),
        ({"gaussian": 1}, {"eps": 0.1, "radius": 0.5, "mesh": 1}, {"eps": 0.05, "radius": 1.5, "mesh": 0.25}),
        ({"small_jumps": "gaussian"}, {"eps": 2, "radius": 1, "mesh": 0.25}, {"eps": 0.5, "radius": 1, "mesh": 0.25}),
    ],
)
def test_a_mirror_has_the_law_of_its_level_and_cancels_the_first_order(keys, coarse, fine):
    approximation = Approximation(replace(heat(symmetric=True, sigma="1+sin(y)/4"), **keys), cs.Truncation())
    coarse, fine, paths = cs.Level(**coarse), cs.Level(**fine), np.arange(8000)
    antithetics = [Antithetic(fine, coarse), Antithetic(coarse, coarse)]
    coupling = Coupling(approximation, [fine, coarse], np.ones(1), np.zeros((1, 1)), 0, "direct", 1e-10, antithetics)
    y, rough, mirror, rough_mirror = coupling.values(draw_level(approximation, fine, 0, paths), paths).y[..., 0].T
    for f in (np.tanh, np.cos, lambda y: 1.0 * (y > 1.5)):
        gaps = f(y) - f(mirror)
        assert abs(gaps.mean()) < 4.5 * gaps.std() / math.sqrt(len(gaps))
    if coarse.eps != 1:  # that band is far from symmetric, so few of its jumps may be reversed
        plain, averaged = np.abs(y - rough), np.abs(y + mirror - rough - rough_mirror) / 2
        assert np.median(averaged) < 0.6 * np.median(plain)


def test_mirroring_divides_the_noise(monkeypatch):
    def width():
        rows = weak(SYMMETRIC, "cos(y-1)", samples=500).errors
        return (rows.ci_high - rows.ci_low).iloc[-1]

    mirrored = width()
    monkeypatch.setattr("convstudy.sampling.schemes.truncation.OrderedJumps.reversal_chances", lambda self, z: None)
    assert width() > 10 * mirrored


def test_keys_of_other_measures_and_bad_quantities_are_refused(convstudy):
    assert "quantity has no effect with measure=point" in convstudy("run quantity=y^2", 2).err
    assert "p has no effect with measure=weak" in convstudy("run measure=weak p=2", 2).err
    assert "one formula" in convstudy("run measure=weak quantity=[y,y^2]", 2).err
    assert "has no mean" in convstudy("plan measure=weak quantity=y^2 dim=2", 2).err
    with pytest.raises(cs.InputError, match="undefined at y = -"):
        weak(SYMMETRIC, "sqrt(y)", samples=50)

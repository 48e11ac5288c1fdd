"""One suite for every noise with every scheme that serves it: list a new one here and it is tested."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import stats

import convstudy as cs
from convstudy.model.domain import Region
from convstudy.refusal import Inadmissible
from convstudy.sampling.poisson import draw
from convstudy.sampling.schemes.base import serving

NOISES = [
    cs.TemperedStable(c=0.7, alpha=0.4, decay=1.3),
    cs.TemperedStable(c=0.25, alpha=0.6, decay=0.7, symmetric=True),
    cs.TemperedStable(c=0.1, alpha=1.0, symmetric=True),
    cs.TemperedStable(c=0.1, alpha=1.5, decay=2, symmetric=True),
    cs.TemperedStable(c=0.02, decay=1e4),
    cs.TemperedStable(c=100, decay=1e-6),
    cs.Gamma(),
    cs.InverseGaussian(),
    cs.VarianceGamma(decay_negative=0.5),
    cs.CGMY(),
    cs.NIG(delta=0.3),
    cs.CompoundPoisson(),
    cs.CompoundPoisson(jumps="constant", size=-0.5),
    cs.CompoundPoisson(jumps="uniform", symmetric=True),
    cs.CompoundPoisson(jumps="normal", size=0.3),
    cs.CustomNoise("(z<2)/z^1.5"),
    cs.CustomNoise("exp(z/2)/(z*sinh(z))/(1+1/abs(z))", two_sided=True),
]
SCHEMES = [cs.Truncation(), cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()]
PAIRS = [(noise, scheme) for noise in NOISES for scheme in SCHEMES if scheme.name in serving(noise)]
every_pair = pytest.mark.parametrize(("noise", "scheme"), PAIRS, ids=repr)
# A few thousand comparisons are made; at this many standard errors all pass on 99.5% of seeds.
SIGMAS = 4.8


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def sequence(jumps, scheme):
    arrivals = [0.4, 3.0, 25.0]
    return arrivals if scheme.key == "n" else [0.99 * float(jumps.noise.inverse_tail(r)) for r in arrivals]


def assert_total(values, exposure, mean, variance):
    """By Campbell's formula, Σ f(z) has the mean exposure·∫f and the variance exposure·∫f²."""
    assert abs(np.sum(values) - exposure * mean) <= SIGMAS * math.sqrt(exposure * variance)


def assert_law_is_pi(jumps, noise, value):
    """Counts and moments by size band, among the sizes of which the level misses next to nothing."""
    region, paths = Region(2, 0.3, 2.5), 1000
    z = draw(jumps, region, value, 0, np.arange(paths)).z
    exposure = paths * 0.3 * math.pi * 2.5**2
    edges = sorted({math.inf, *(0.99 * float(noise.inverse_tail(r)) for r in (0.1, 0.4, 1.0, 2.0))})
    for low, high in pairwise(edges):
        band = z[(low < np.abs(z)) & (np.abs(z) <= high)]
        for q in (0, 0.5):
            assert_total(np.abs(band) ** q, exposure, noise.moment(q, low, high), noise.moment(2 * q, low, high))
        assert_total(band, exposure, noise.mean(low, high), noise.moment(2, low, high))


@every_pair
def test_atoms_have_the_law_pi(noise, scheme):
    jumps, least = scheme.bind(noise), 0.99 * float(noise.inverse_tail(2.0))
    value = least if scheme.key == "eps" else 3.0
    # What is left beyond the level has at most this many jumps above `least`.
    while scheme.key == "n" and jumps.moment(30, value, math.inf) / least**30 > 1e-3 and value < 300:
        value *= 1.5
    assert_law_is_pi(jumps, noise, value)


def test_the_law_check_catches_a_wrong_constant():
    with pytest.raises(AssertionError):
        assert_law_is_pi(cs.LePage().bind(cs.Gamma(c=1.8)), cs.Gamma(c=2), 5.0)


@every_pair
@pytest.mark.slow
def test_bands_have_their_stated_counts_and_moments(noise, scheme):
    jumps = scheme.bind(noise)
    values, region, paths = sequence(jumps, scheme), Region(1, 1.7, 0.8), 4000
    atoms, exposure = draw(jumps, region, values[-1], 1, np.arange(paths)), paths * 1.7 * 1.6
    for coarse, fine in pairwise([jumps.nothing, *values]):
        z = atoms.z[(jumps.cut(coarse) < atoms.arrival) & (atoms.arrival <= jumps.cut(fine))]
        count = jumps.count(fine) - jumps.count(coarse)
        assert_total(z != 0, exposure, count, count)
        assert_total(np.abs(z) ** 0.7, exposure, jumps.moment(0.7, coarse, fine), jumps.moment(1.4, coarse, fine))
        assert_total(z, exposure, jumps.mean(coarse, fine), jumps.moment(2, coarse, fine))


@every_pair
def test_bands_add_up_to_the_whole_measure(noise, scheme):
    jumps = scheme.bind(noise)
    bands = list(pairwise([jumps.nothing, *sequence(jumps, scheme), jumps.everything]))
    for q in (noise.index + 0.01, 2):
        assert sum(jumps.moment(q, *band) for band in bands) == close(noise.moment(q))
    if noise.finite_variation:
        assert sum(jumps.mean(*band) for band in bands) == close(noise.mean())
    assert jumps.moment(1, bands[1][0], bands[1][0]) == 0


@pytest.mark.slow
@every_pair
def test_tilted_draws_have_the_tilted_law(noise, scheme):
    """Under the law ∝ |z|^q on a band, E|z|^k = m_(q+k)/m_q."""
    jumps, q = scheme.bind(noise), noise.index + 0.3
    values = sequence(jumps, scheme)
    uniforms = np.random.default_rng(2).random((20_000, 2))
    for band in [(jumps.nothing, values[2]), (values[0], values[1]), (values[1], jumps.everything)]:
        z, total = pickle.loads(pickle.dumps(jumps.tilted(q, *band)))(uniforms), jumps.moment(q, *band)
        if total == 0:
            assert not z.any()
            continue
        for k in (0.1, 0.6):
            mean, square = jumps.moment(q + k, *band) / total, jumps.moment(q + 2 * k, *band) / total
            error = math.sqrt(max(square - mean**2, 0) / len(z))
            assert np.mean(np.abs(z) ** k) == pytest.approx(mean, abs=SIGMAS * error, rel=1e-12)
    band = (jumps.nothing, values[1])
    signs = np.sign(jumps.tilted(1.0, *band)(uniforms))
    assert signs.mean() == pytest.approx(jumps.mean(*band) / jumps.moment(1, *band), abs=SIGMAS / math.sqrt(len(signs)))


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
@pytest.mark.parametrize(("alpha", "q"), [(0.4, 0.41), (0.4, 1.5), (0.01, 0.05)])
def test_tilted_draws_are_accurate_far_beyond_sampling_error(scheme, alpha, q):
    """With q near α much of the mass lies below 1e-60, and a tiny α puts whole bands there."""
    jumps = scheme.bind(cs.TemperedStable(alpha=alpha))
    band = (1e-3, 0.0) if scheme.key == "eps" else (600.0, math.inf)
    z = jumps.tilted(q, *band)(stats.qmc.Sobol(2, seed=0).random(2**16))
    assert np.mean(z**0.02) == close(jumps.moment(q + 0.02, *band) / jumps.moment(q, *band), 5e-5)


@pytest.mark.parametrize(("noise", "scheme"), [pair for pair in PAIRS if not pair[0].finite_activity], ids=repr)
def test_the_dropped_moment_falls_at_the_stated_rate(noise, scheme):
    jumps = scheme.bind(noise)
    if jumps.law == "exponential":
        coarse, fine, step = 150, 160, 10
    else:
        coarse, fine, step = (1e-14, 1e-15, math.log(10)) if scheme.key == "eps" else (1e9, 1e10, math.log(10))
    fall = math.log(jumps.moment(2, coarse, jumps.everything) / jumps.moment(2, fine, jumps.everything))
    assert fall / step == close(jumps.rate(2 - noise.index), 1e-3)


@pytest.mark.parametrize("n", [300, 500, 700])
def test_bondesson_keeps_tiny_bands_accurate(n):
    jumps = cs.Bondesson().bind(cs.Gamma(c=10, decay=0.1))
    assert jumps.mean(n, math.inf) == close(100 * math.exp(-n / 10))
    expected = math.gamma(2.5) * 0.1**-1.5 * 10 / 1.5 * (math.exp(-0.15 * n) - math.exp(-0.15 * (n + 20)))
    assert jumps.moment(1.5, n, n + 20) == close(expected)


@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize("scheme", SCHEMES[1:], ids=repr)
def test_series_are_continuous_in_alpha(scheme, alpha):
    noises = [cs.TemperedStable(alpha=max(alpha + step, 0), symmetric=True) for step in (-1e-12, 0, 1e-12)]
    for noise in noises:
        if scheme.name in serving(noise):
            jumps = scheme.bind(noise)
            assert np.isfinite(draw(jumps, Region(1, 1, 1), 20, 0, [0, 1]).z).all()
            assert jumps.moment(1.5, 0, 20) + jumps.moment(1.5, 20, math.inf) == close(noises[1].moment(1.5))
            if scheme.name in serving(noises[1]):
                assert jumps.moment(1.5, 10, 20) == close(scheme.bind(noises[1]).moment(1.5, 10, 20))


@pytest.mark.parametrize("scheme", [cs.LePage(), cs.Bondesson()], ids=repr)
def test_jumps_that_underflow_are_dropped(scheme):
    jumps = scheme.bind(cs.Gamma(c=0.001))
    z = draw(jumps, Region(1, 1, 2), 50, 0, np.arange(2000)).z
    assert (z > 0).all()
    assert_total(z > 0, 8000, jumps.count(50), jumps.count(50))
    assert jumps.count(50) == close(0.001 * math.log(1e300), 0.01)
    assert jumps.moment(1, 20, 50) == 0
    assert not jumps.tilted(1, 20, 50)(np.full((3, 2), 0.5)).any()


@pytest.mark.parametrize(
    ("noise", "scheme", "others"),
    [
        (cs.NIG(), cs.Bondesson(), "lepage, truncation"),
        (cs.Gamma(), cs.Rosinski(), "bondesson, lepage, thinning, truncation"),
        (cs.TemperedStable(alpha=1, symmetric=True), cs.Bondesson(), "lepage, rosinski, thinning, truncation"),
        (cs.TemperedStable(decay=0), cs.Thinning(), "lepage, truncation"),
    ],
)
def test_a_pair_that_does_not_exist_names_those_that_do(noise, scheme, others):
    with pytest.raises(Inadmissible, match=f"scheme={scheme.name}.*from {others}"):
        scheme.bind(noise)


@pytest.mark.parametrize("scheme", [*SCHEMES, cs.CustomSeries(max, stats.expon())], ids=lambda scheme: scheme.name)
def test_mathtext_draws_the_scheme(scheme):
    assert MathTextParser("path").parse(f"${scheme.latex()}$").width > 0


@pytest.mark.parametrize(
    ("series", "noise", "twin"),
    [
        (cs.CustomSeries(lambda r, v: v * np.exp(-r / 2) / 2, stats.expon()), cs.Gamma(), cs.Bondesson()),
        (cs.CustomSeries(lambda r, v: v * (r * v <= 1), stats.expon(scale=0.5)), cs.Gamma(), cs.Thinning()),
        (cs.CustomSeries(lambda r, v: v * (0.5 * v**-1.4 >= r), stats.expon()), cs.TemperedStable(), cs.Thinning()),
        (
            cs.CustomSeries(lambda r, v: (2 * v - 1) * (1 + r / 4) ** -2, stats.bernoulli(0.5)),
            cs.CustomNoise("(z<1)/z^1.5", symmetric=True),
            cs.LePage(),
        ),
    ],
)
def test_a_users_series_restates_a_built_in_one(series, noise, twin):
    jumps, expected = series.bind(noise), twin.bind(noise)
    for band in [(0, 20), (20, 40), (40, math.inf)]:
        for q in (noise.index + 0.05, 2):
            assert jumps.moment(q, *band) == close(expected.moment(q, *band), 2e-3)
        assert jumps.mean(*band) == close(expected.mean(*band), 2e-3)
    assert jumps.count(20) == close(expected.count(20), 2e-3)
    assert (jumps.law, jumps.tilted(1, 0, 20)) == (expected.law, None)
    assert_law_is_pi(jumps, noise, 30)


def test_a_series_with_another_measure_is_refused():
    noise = cs.CustomNoise("(z<1)/z^1.5", symmetric=True)
    as_in_the_paper = cs.CustomSeries(lambda r, v: (2 * v - 1) * (1 + r / 2) ** -2, stats.bernoulli(0.5))
    with pytest.raises(Inadmissible, match=r"0\.5 times"):
        as_in_the_paper.bind(noise)
    with pytest.raises(Inadmissible, match="signs"):
        cs.CustomSeries(lambda r, v: (1 + r / 4) ** -2, stats.bernoulli(0.5)).bind(noise)
    with pytest.raises(cs.InputError, match="H must be finite"):
        cs.CustomSeries(lambda r, v: np.log(1 - r), stats.expon()).bind(noise)
    with pytest.raises(cs.InputError, match="F must be"):
        cs.CustomSeries(max, stats.gamma)
    with pytest.raises(cs.InputError, match="H must be"):
        cs.CustomSeries("v/r", stats.expon())

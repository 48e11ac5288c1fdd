"""Masses, moments and inverse tails of every noise, against reference values and high-precision arithmetic."""

import math
import pickle
import subprocess
import sys
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from matplotlib.mathtext import MathTextParser
from scipy import integrate, special, stats

from convstudy.model.noises.base import Noise
from convstudy.model.noises.compound_poisson import CompoundPoisson
from convstudy.model.noises.custom import CustomNoise
from convstudy.model.noises.nig import NIG
from convstudy.model.noises.profile import Profile
from convstudy.model.noises.stable import Stable
from convstudy.model.noises.tempered import CGMY, Gamma, InverseGaussian, TemperedStable, VarianceGamma
from convstudy.numerics.power_integrals import exponential_integral, tempered_integral
from convstudy.refusal import InputError

NOISES = [
    TemperedStable(),
    TemperedStable(c=1, alpha=1.5, symmetric=True),
    TemperedStable(alpha=1e-12),
    TemperedStable(alpha=1.0, symmetric=True),
    TemperedStable(decay=1e4),
    TemperedStable(decay=1e-6),
    TemperedStable(alpha=0.1, decay=0),
    Stable(),
    Stable(c=2, alpha=1.0),
    Stable(alpha=0.3, symmetric=False, max_jump=1.5),
    Gamma(),
    Gamma(c=0.001),
    InverseGaussian(),
    VarianceGamma(decay_negative=0.5),
    CGMY(),
    NIG(),
    CompoundPoisson(),
    CompoundPoisson(jumps="normal", size=0.3),
    CompoundPoisson(jumps="uniform", low=-0.2),
    CustomNoise("1/(z*sinh(z))", symmetric=True),
    CustomNoise("(z<2)/z^1.5"),
    CustomNoise("1/(z*(1+z)^3)"),
]


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("c", "alpha", "decay", "eps", "value"),
    [
        (10, 0, 0.1, 0.001, 86.33224704574705),
        (1, 0.5, 1, 0.001, 59.7638805159422),
        (1, 1.5, 1, 0.001, 21020.93716712355),
        (1, 1, 1, 1, 0.14849550677592205),
        (1, 1e-12, 1, 1, 0.21938393439542242),
        (1, 0.999999999999, 1, 0.01, 94.9670537980274),
        (1, 1.000000000001, 1, 0.01, 94.96705379873002),
        (1, 0.5, 10000.0, 0.005, 5.299325242828862e-23),
    ],
)
def test_reference_masses(c, alpha, decay, eps, value):
    assert TemperedStable(c, alpha, decay).mass(eps) == close(value, 1e-13)
    assert TemperedStable(c, alpha, decay, symmetric=True).mass(eps) == close(2 * value, 1e-13)
    assert CustomNoise(f"{c}*z^(-1-{alpha})*exp(-{decay}*z)").mass(eps) == close(value, 1e-11)


@pytest.mark.parametrize(
    ("c", "alpha", "decay", "q", "eps", "value"),
    [
        (10, 0, 0.1, 1, 0.001, 0.00999950001666625),
        (0.5, 0.4, 1, 1.5, 0.01, 0.002853015891209993),
        (1, 1.2, 1, 2, 1e-12, 3.1398580393855754e-10),
        (1, 0.5, 1, 0.75, 0.1, 2.2055993466312183),
    ],
)
def test_reference_moments(c, alpha, decay, q, eps, value):
    assert TemperedStable(c, alpha, decay).moment(q, 0, eps) == close(value, 1e-13)
    assert CustomNoise(f"{c}*z^(-1-{alpha})*exp(-{decay}*z)").moment(q, 0, eps) == close(value, 1e-11)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(k=st.floats(-2, 6), decay=st.floats(-6, 4), low=st.floats(-20, 2), span=st.floats(1e-3, 12))
def test_tempered_integral(k, decay, low, span):
    k, decay = round(k, 6), 10**decay
    low, high = 10**low / decay, 10 ** (low + span) / decay
    with mpmath.workdps(160):
        tails = [mpmath.gammainc(k, mpmath.mpf(z) * decay) for z in (low, high)]
        expected = float((tails[0] - tails[1]) / mpmath.mpf(decay) ** k)
    assert tempered_integral(k, decay, low, high) == close(expected, 1e-10)


@pytest.mark.parametrize("order", [1e-9, 0.4, 1 - 1e-12, 1, 1.5, 1.99])
def test_exponential_integral(order):
    x = [1e-200, 1e-8, 0.3, 1.0, 1.01, 7.0, 600.0]
    with mpmath.workdps(40):
        expected = [float(mpmath.expint(order, value)) for value in x]
    assert exponential_integral(order, x) == close(expected, 1e-12)


@pytest.mark.parametrize("noise", NOISES, ids=repr)
def test_moments_integrate_the_density(noise):
    def integral(function):
        return integrate.quad(function, 1e-4, 3, points=[1e-3, 1e-2, 0.2, 1.5, 2], epsabs=1e-15, epsrel=1e-12)[0]

    for q in (0, 1.5):
        expected = integral(lambda z, q=q: z**q * (noise.density(z) + noise.density(-z)))
        assert noise.moment(q, 1e-4, 3) == close(expected)
    assert noise.mean(1e-4, 3) == close(integral(lambda z: z * (noise.density(z) - noise.density(-z))))


@pytest.mark.parametrize("noise", NOISES, ids=repr)
def test_inverse_tail_inverts_the_mass(noise):
    # Where nearly all of a finite mass lies above z, a float r no longer determines z.
    sizes = np.geomspace(1e-4 if noise.finite_activity else 1e-120, 1e90, 150)
    sizes = np.append(sizes, np.geomspace(1e-4, 40, 60))
    masses = np.array([noise.mass(size) for size in sizes])
    assert noise.inverse_tail(masses[masses > 1e-200]) == close(sizes[masses > 1e-200].tolist(), 1e-10)


@pytest.mark.parametrize("noise", NOISES, ids=repr)
def test_noise_pickles_and_draws_its_formula(noise):
    expected = noise.inverse_tail(0.5)
    copy = pickle.loads(pickle.dumps(noise))
    assert copy == noise
    assert copy.inverse_tail(0.5) == expected
    assert MathTextParser("path").parse(f"${noise.latex()}$").width > 0


def test_moments_diverge_where_they_should():
    assert TemperedStable().moment(0.4) == math.inf
    assert TemperedStable().moment(0.41) == close(0.5 * math.gamma(0.01))
    assert TemperedStable(decay=0).moment(0.4, 1) == math.inf
    assert TemperedStable(decay=0).moment_limit == 0.4
    assert NIG().moment(1) == math.inf
    assert Gamma().mass(0) == math.inf
    assert TemperedStable(alpha=1.5, symmetric=True).mean() == 0


def test_cumulants_are_those_of_the_usual_laws():
    nig = stats.norminvgauss(a=3 * 0.7, b=0, scale=0.7)
    assert NIG(delta=0.7, decay=3).moment(2) == close(nig.var())
    assert NIG(delta=0.7, decay=3).moment(4) == close(nig.stats("k") * nig.var() ** 2)
    delta, gamma = 0.8, 1.7
    noise = InverseGaussian(c=delta / math.sqrt(2 * math.pi), decay=gamma**2 / 2)
    assert [noise.mean(), noise.moment(2)] == close([delta / gamma, delta / gamma**3])
    sigma, nu, theta = 0.3, 0.5, -0.2
    root = math.sqrt(theta**2 + 2 * sigma**2 / nu)
    noise = VarianceGamma(1 / nu, (root - theta) / sigma**2, (root + theta) / sigma**2)
    assert [noise.mean(), noise.moment(2)] == close([theta, sigma**2 + nu * theta**2])


def test_the_mean_of_tiny_asymmetric_jumps_does_not_cancel():
    assert CGMY(c=1, alpha=0.5, decay_positive=3, decay_negative=1).mean(0, 1e-20) == close(-2 * 1e-30 / 1.5)


def test_compound_poisson_laws():
    uniform = CompoundPoisson(rate=3, jumps="uniform", low=0.5, high=1.5)
    assert uniform.moment(1, 0, 0.5) == 0
    assert [uniform.mass(0), uniform.mass(1.25), uniform.mean()] == close([3, 0.75, 3], 1e-11)
    assert uniform.inverse_tail([1e-30, 1.5, 3 - 1e-10, 3.1]) == close([1.5, 1, 0.5, 0])
    narrow = CompoundPoisson(rate=3, jumps="normal", size=-40, spread=1e-4)
    assert [narrow.mass(0), narrow.mean(), narrow.inverse_tail(1.5)] == close([3, -120, 40])
    constant = CompoundPoisson(rate=3, jumps="constant", size=-2)
    assert (constant.mass(1.99), constant.mass(2), constant.mean(), constant.sign) == (3, 0, -6, -1)
    assert CompoundPoisson(jumps="normal").symmetric
    assert CompoundPoisson(symmetric=True).mass(0) == close(10)


@pytest.mark.parametrize(
    ("custom", "built_in"),
    [
        (CustomNoise("0.5*exp(-z)/z^1.4"), TemperedStable()),
        (CustomNoise(lambda z: 2 * math.exp(-2 * z) / z), Gamma()),
        (CustomNoise("0.5*exp(-z)/z^2.5", symmetric=True), TemperedStable(alpha=1.5, symmetric=True)),
        (CustomNoise("exp(-2*abs(z))/abs(z)", two_sided=True), VarianceGamma()),
        (CustomNoise("exp(-where(z>0, z, -2*z))/abs(z)^1.4/4", two_sided=True), CGMY()),
        (CustomNoise("10*(z<0)*exp(-abs(z))", two_sided=True), CompoundPoisson(size=-1)),
        (CustomNoise(lambda z: 10.0 if 0.5 <= z <= 1.5 else 0.0), CompoundPoisson(jumps="uniform")),
        (CustomNoise("0.5/z^1.4"), TemperedStable(decay=0)),
    ],
    ids=lambda noise: noise.name,
)
def test_a_custom_density_restates_a_built_in_one(custom, built_in):
    for fact in ("symmetric", "sign", "index", "finite_activity", "finite_variation", "moment_limit"):
        assert getattr(custom, fact) == getattr(built_in, fact), fact
    for q, low, high in [(0, 1e-3, math.inf), (1.6, 0, 1e-5), (2, 0, math.inf), (1, 0.7, 1.1), (0.41, 0, 1)]:
        assert custom.moment(q, low, high) == close(built_in.moment(q, low, high))
    assert custom.mean(1e-3, 1) == close(built_in.mean(1e-3, 1))
    assert custom.inverse_tail([0.01, 5, 500]) == close(built_in.inverse_tail([0.01, 5, 500]))


@pytest.mark.parametrize(
    ("expr", "index", "finite", "limit", "moment"),
    [
        ("1/(1+z)^8", 0, True, 7, 1 / 42),
        ("z^2/(1+z^8)", 0, True, 5, math.pi / 8),
        ("(z<10)/z^1.5", 0.5, False, math.inf, 2 * math.sqrt(10)),
        ("(z>1)/z^3", 0, True, 2, 1),
        ("exp(-1/z)/z^4", 0, True, 3, 1),
        ("exp(z/2)/sinh(z)", 0, False, math.inf, 2 * float(mpmath.zeta(2, 0.25)) / 4),
        ("sqrt(max(1-z^2, 0))", 0, True, math.inf, 1 / 3),
        ("(z<1) + (2<z<3)", 0, True, math.inf, 3),
    ],
)
def test_awkward_densities(expr, index, finite, limit, moment):
    noise = CustomNoise(expr)
    assert (noise.index, noise.finite_activity, noise.moment_limit) == (index, finite, close(limit))
    assert noise.moment(1) == close(moment)
    for r in (1e-3, 0.1):
        assert noise.mass(float(noise.inverse_tail(r))) == close(r, 1e-7)


# Bumps of mass 1 that are symmetric about c in z or in log z, with a width w.
BUMPS = {
    "bell": lambda c, w: f"exp(-z)/z + exp(-((z-{c})/{w})^2)/{w * math.sqrt(math.pi)}",
    "hollow": lambda c, w: f"exp(-z)/z + 2*((z-{c})/{w})^2*exp(-((z-{c})/{w})^2)/{w * math.sqrt(math.pi)}",
    "log": lambda c, w: f"exp(-z)/z + exp(-(log(z/{c})/{w / c})^2)/z/{w / c * math.sqrt(math.pi)}",
    "box": lambda c, w: f"exp(-z)/z + (abs(z-{c}) < {w})/{2 * w}",
    "parabola": lambda c, w: f"exp(-z)/z + (z*(z-{2 * c}) < {w * w - c * c})/{2 * w}",
    "function": lambda c, w: lambda z: np.exp(-z) / z + np.exp(-(((z - c) / w) ** 2)) / (w * math.sqrt(math.pi)),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", BUMPS)
def test_a_narrow_bump_counts_once(shape):
    rng = np.random.default_rng(0)
    for centre, width in [(0.005, 2e-4), *(10 ** rng.uniform([-5, -4], [1, -2], (2, 2))).tolist()]:
        noise = CustomNoise(BUMPS[shape](centre, centre * width))
        for factor, share in [(0.3, 1), (0.9, 1), (1, 0.5), (1.1, 0)]:
            mass = special.exp1(factor * centre) + share
            assert noise.mass(factor * centre) == close(mass, 1e-7)
            assert noise.mass(float(noise.inverse_tail(mass))) == close(mass, 1e-7)


def test_a_narrow_bump_among_the_negative_jumps():
    noise = CustomNoise("exp(-abs(z)) + 1e7*(abs(z+3) < 5e-8)", two_sided=True)
    assert not noise.symmetric
    assert [noise.mass(0), noise.mean()] == close([3, -3], 1e-6)


def test_zero_over_zero_at_a_switching_point_does_no_harm():
    expected = integrate.quad(lambda z: math.exp(-z) * np.sinc((z - 2) / math.pi) ** 2, 0, 50, epsrel=1e-12)[0]
    assert CustomNoise("exp(-z)*(sin(z-2)/(z-2))^2").mass(0) == close(expected)


def test_a_step_on_the_edge_of_a_panel_is_no_missed_bump():
    for low, ratio in 10 ** np.random.default_rng(0).uniform([-6, -6], [6, 1], (40, 2)):
        noise = CompoundPoisson(rate=2, jumps="uniform", low=low, high=low * (1 + ratio))
        assert noise.inverse_tail(1.0) == close(low * (1 + ratio / 2))


def test_a_bump_that_only_one_rule_sees_is_refused():
    # With a band's end at 0.00501, a node of its Gauss rule lies on the bump. No node of the panels does.
    left = math.floor(16 * math.log(0.00501)) / 16
    centre = math.exp(left + (math.log(0.00501) - left) * (1 + np.polynomial.legendre.leggauss(16)[0][5]) / 2)
    profile = Profile(lambda z: np.exp(-z) + 1e8 * (np.abs(z - centre) < 1e-10))
    with pytest.raises(InputError, match="too narrow"):
        profile.moment(0, 0, 0.00501)


@pytest.mark.parametrize(
    ("expr", "symmetric"),
    [
        ("3*exp(-3*z)*(z>0)+2*exp(2*z)*(z<0)", False),
        ("3*exp(-3*z)*(z>0)+2*exp(2*z)*(z<0)", True),
        ("exp(-z)/z^1.4*(z>0) + exp(z)*(z<0)", False),
        ("exp(-abs(z))/abs(z)^1.4", False),
        ("exp(z/2)/(z*sinh(z))", True),
        ("exp(-z)*(z>0) + 1e3*(abs(z+2)<1e-5)", False),
        (lambda z: 3 * np.exp(-3 * z) * (z > 0) + 2 * np.exp(2 * z) * (z < 0), False),
    ],
)
def test_a_negative_side_that_is_not_used_gets_a_note(expr, symmetric):
    (note,) = CustomNoise(expr, symmetric).notes
    assert "noise.two_sided=true" in note


@pytest.mark.parametrize(
    ("expr", "keys"),
    [
        *[(expr, {}) for expr in ("exp(-z)/z^1.4", "exp(-z)", "10*z^4*exp(-z)", "exp(-z)/z", "1/(1+z)^8", "z<2")],
        ("exp(-(z-10)^2)", {}),
        ("exp(-z^2)*(z>0)", {}),
        (lambda z: np.exp(-z) / z**1.4, {}),
        ("exp(-z)", {"symmetric": True}),
        ("0.1/(z*sinh(z))", {"symmetric": True}),
        ("3*exp(-3*z)*(z>0)+2*exp(2*z)*(z<0)", {"two_sided": True}),
    ],
)
def test_other_densities_get_no_note(expr, keys):
    assert CustomNoise(expr, **keys).notes == Gamma().notes == []


def test_a_new_noise_needs_only_a_density():
    @dataclass(frozen=True)
    class Laplace(Noise):
        name = "laplace"

        def density(self, z):
            return np.exp(-np.abs(z))

    assert (Laplace().symmetric, Laplace().finite_activity, Laplace().moment(2)) == (True, True, close(4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TemperedStable(alpha=2), "noise.alpha"),
        (lambda: TemperedStable(c=math.nan), "noise.c"),
        (lambda: TemperedStable(symmetric="false"), "noise.symmetric"),
        (lambda: Gamma(decay=0), "A4.*noise.decay"),
        (lambda: CGMY(decay_negative=0), "noise.decay_negative"),
        (lambda: Gamma(decay=1e-70), "noise.decay must lie between"),
        (lambda: NIG(delta=-1), "noise.delta"),
        (lambda: CompoundPoisson(jumps="normel"), "noise.jumps=normal"),
        (lambda: CompoundPoisson(low=1), "noise.low has no effect"),
        (lambda: CompoundPoisson(jumps="uniform", low=2), "noise.high must be above"),
        (lambda: CompoundPoisson(jumps="normal", spread=0), "noise.spread"),
        (lambda: CompoundPoisson(size=0), "noise.size"),
        (lambda: CustomNoise("sin(z)*exp(-z)"), "nowhere negative"),
        (lambda: CustomNoise("exp(-abs(z))/z", two_sided=True), "nowhere negative"),
        (lambda: CustomNoise("sqrt(2-z)"), "finite density"),
        (lambda: CustomNoise("exp(z)"), "noise.expr"),
        (lambda: CustomNoise("exp(-z)/z^3"), "not a Lévy density: near 0"),
        (lambda: CustomNoise("exp(-z)/z^9"), "noise.expr"),
        (lambda: CustomNoise("1/z"), "not a Lévy density: far out"),
        (lambda: CustomNoise("exp(-z)/z + 1e13*exp(-((z-1)/1e-13)^2)"), "too narrow.*compound_poisson"),
        (lambda: CustomNoise(0), "some mass"),
        (lambda: CustomNoise("(exp(-z)-exp(-2*z))/z^2.5"), "round-off"),
        (lambda: CustomNoise("exp(-z-2*abs(z))", symmetric=True, two_sided=True), "even"),
    ],
)
def test_bad_noises_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_measures_and_series_need_no_compiler():
    code = (
        "import sys, convstudy as cs, convstudy.sampling.poisson\n"
        "from convstudy.sampling.schemes.base import serving\n"
        "for scheme in cs.LePage, cs.Bondesson, cs.Thinning, cs.Rosinski:\n"
        "    jumps = scheme().bind(cs.CGMY()); jumps.moment(1, 2, 3); jumps.tilted(1, 2, 3); jumps.count(2)\n"
        "serving(cs.NIG())\n"
        "assert not {'numba', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

"""Measured errors against values from quadrature and closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from study_cases import assert_agrees, assert_mean, heat, run

import convstudy as cs
from convstudy.sampling.approximation import Approximation
from convstudy.theory.exact import ExactErrors, whole_space_moment

# symmetric, d, p, error: σ = 1, c = 1, α = 0.5, decay 1, t = 0.25, ε = 0.1 against 0.01, by quadrature to 0.2%.
ADDITIVE = [
    (True, 1, 2, 0.08752),
    (True, 1, 1.5, 0.07576),
    (True, 1, 0.75, 0.1198),
    (True, 2, 1, 0.05712),
    (True, 2, 1.5, 0.07589),
    (True, 2, 1.75, 0.0974),
    (True, 3, 1.5, 0.09778),
    (False, 1, 1, 0.1032),
    (False, 1, 1.5, 0.1116),
    (False, 2, 0.75, 0.1773),
    (False, 2, 1.5, 0.1128),
]
SERIES = [cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()]


@pytest.mark.parametrize(("symmetric", "dim", "p", "error"), ADDITIVE)
def test_constant_sigma(symmetric, dim, p, error):
    equation = heat(dim, symmetric, sigma=cs.Constant(), horizon=0.25)
    errors = run(equation, levels={"eps": 0.1, "radius": 3}, reference={"eps": 0.01}, p=p, samples=3000).errors
    assert_agrees(errors, error, precision=0.03)
    assert errors.exact[0] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(
    ("symmetric", "dim", "p", "error"), [(True, 1, 2, 0.24497555), (False, 1, 1, 0.35160983), (False, 2, 1, 0.35160983)]
)
@pytest.mark.parametrize("estimator", ["auto", "planted"])
@pytest.mark.slow
def test_linear_sigma(symmetric, dim, p, error, estimator):
    equation = heat(dim, symmetric, sigma=cs.Linear(), horizon=0.5)
    keys = {"p": p, "samples": 10_000, "estimator": estimator}
    errors = run(equation, levels={"eps": 0.2, "radius": 3.5}, reference={"eps": 0.05}, **keys).errors
    assert_agrees(errors, error, precision=0.03)
    assert errors.exact[0] == pytest.approx(error, rel=1e-7)


@pytest.mark.parametrize("rate", [1e-6, 1.0, 10.0])
def test_the_heat_kernels_closed_forms_are_the_sums_of_its_chaos_series(rate):
    """The coarse level has none of the unit jumps, so its Y is 1."""
    levels = cs.Level(eps=2.0, radius=9.0), cs.Level(eps=0.5, radius=9.0)
    for p, strength in ((1, rate), (2, rate / math.sqrt(8))):
        n = np.arange(1, 150)
        truth = (strength**n / special.gamma(1 + n / p)).sum() ** (1 / p)
        noise = cs.CompoundPoisson(rate, "constant", symmetric=p == 2)
        exact = ExactErrors(Approximation(cs.Equation(cs.HeatKernel(dim=1), noise, cs.Linear()), cs.Truncation()))
        assert exact(p, *levels, 1.0, np.zeros(1)) == pytest.approx(truth, rel=1e-12)


def test_linear_sigma_with_other_constants():
    kernel, noise = cs.HeatKernel(dim=1, diffusivity=0.3), cs.TemperedStable(1, 0.5, 1, True)
    equation = cs.Equation(kernel, noise, cs.Linear(slope=-0.6, intercept=0.3), free_term=2.0, horizon=0.5)
    errors = run(equation, levels={"eps": [0.2, 0.1], "radius": 2}, p=2, samples=10_000).errors
    assert_agrees(errors, errors.exact, precision=0.03)


def test_no_whole_space_formula_on_a_narrow_domain():
    result = run(heat(sigma=cs.Linear()), levels={"eps": 0.2, "radius": 2}, p=1, samples=10)
    assert result.errors.exact.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SERIES, ids=lambda scheme: scheme.name)
def test_planted_series_with_linear_sigma(scheme):
    equation = heat(symmetric=True, sigma=cs.Linear(), horizon=0.5)
    result = run(equation, scheme, levels={"n": [4, 8, 16], "radius": 3.5}, p=2, samples=8000)
    assert set(result.errors.estimator) == {"planted"}
    assert_agrees(result.errors, result.errors.exact, precision=0.04)


KERNELS = [
    cs.HeatKernel(dim=1, diffusivity=0.5, damping=1.0),
    cs.WaveKernel(dim=1),
    cs.AmbitKernel(dim=2),
    cs.HeatKernel(dim=2),
    cs.WaveKernel(dim=2),
    cs.CauchyKernel(dim=1),
    cs.CustomKernel("exp(-(x - y/2)**2) * (1 + s*t)", dim=1),
]


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: f"{kernel.name}{kernel.dim}")
@pytest.mark.parametrize("scheme", [cs.Truncation(), *SERIES], ids=lambda scheme: scheme.name)
def test_mean_and_variance_for_every_scheme_and_kernel(kernel, scheme):
    """With σ = 1 the L¹ error of positive noise is a mean, and the L² error adds the variance where there is one."""
    equation = cs.Equation(kernel, cs.TemperedStable(1, 0.5, 1), cs.Constant(), horizon=0.7)
    cuts = {"eps": [0.3, 0.1]} if scheme.key == "eps" else {"n": [2, 6]}
    result = run(equation, scheme, levels={**cuts, "radius": 0.9}, observe_x=0.3, p=[1, 2], samples=3000)
    errors, jumps, place = result.errors, scheme.bind(equation.noise), np.pad([0.3], (0, kernel.dim - 1))
    for row in errors.itertuples():
        band = getattr(row, scheme.key), getattr(row, f"reference_{scheme.key}")
        mean = jumps.mean(*band) * kernel.integral(1, 0.7, place, outer=0.9)
        variance = jumps.moment(2, *band) * kernel.integral(2, 0.7, place, outer=0.9) if row.p == 2 else 0.0
        assert_agrees(errors.loc[[row.Index]], math.sqrt(mean**2 + variance))
    assert set(errors.p) == ({1, 2} if (kernel.critical_p or 3) > 2 else {1})


@pytest.mark.parametrize("domain", ["ball", "box"])
def test_radius_and_jumps_together_at_several_points(domain):
    equation = heat(2, sigma=cs.Constant(2.0), horizon=0.5)
    levels = {"n": [2, 3, 4], "radius": "n/2", "eps": "n**-2"}
    points = run(equation, levels=levels, p=1, domain=domain, observe_t=[0, 0.25, 0.5], observe_x=[0, 0.6]).points
    assert_agrees(points[points.t > 0], points.exact[points.t > 0])
    assert (points.error[points.t == 0] == 0).all()


def test_exact_error_of_a_radius_by_direct_quadrature():
    errors = run(heat(sigma=cs.Constant()), levels={"eps": 0.1, "radius": [1, 2, 4]}, p=1).errors
    mean = integrate.quad(lambda z: z**-0.5 * math.exp(-z), 0.1, math.inf)[0]

    def shell(lag, radius):
        return 2 * (stats.norm.sf(radius, scale=math.sqrt(2 * lag)) - stats.norm.sf(5, scale=math.sqrt(2 * lag)))

    expected = [mean * integrate.quad(shell, 0, 1, args=(radius,))[0] for radius in (1, 2, 4)]
    assert errors.exact.to_numpy() == pytest.approx(expected, rel=1e-6)
    assert_agrees(errors, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "levels", "reference"),
    [
        (cs.Truncation(), {"eps": [0.4, 0.05, 0.03, 0.004]}, {"eps": 0.001}),
        (cs.Bondesson(), {"n": [2, 10, 15, 60]}, {}),
        (cs.Truncation(), {"n": [2, 3, 4, 5], "eps": "n**-3", "radius": "n/2"}, {}),
    ],
)
def test_planted_step_errors_where_partners_are_not_levels(scheme, levels, reference):
    errors = run(heat(symmetric=True, sigma=cs.Constant()), scheme, reference, levels, p=2, samples=6000).errors
    steps = errors.assign(ci_low=errors.step_ci_low, ci_high=errors.step_ci_high)
    assert_agrees(steps, errors.step_exact, value="step_error", precision=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "eps"),
    [
        (cs.CompoundPoisson(jumps="uniform"), [1.2, 0.7, 0.4, 0.2, 0.01, 1e-3]),
        (cs.CompoundPoisson(), [1e-12, 1e-14, 1e-16, 1e-18]),
        (cs.CustomNoise("10*z^4*exp(-z)"), [1e-2, 1e-3, 1e-4, 1e-5]),
    ],
)
def test_bands_whose_mass_is_lost_in_the_totals_rounding(noise, eps):
    errors = run(cs.Equation(cs.HeatKernel(dim=1), noise, cs.Constant()), levels={"eps": eps}, p=2).errors
    assert (errors.error[errors.exact == 0] == 0).all()
    assert_agrees(errors[errors.exact > 0], errors.exact[errors.exact > 0])


def test_links_shorter_than_the_spacing_of_floats():
    """At p = 1.95 in d = 2, one planted lag in six is below 1e-16."""
    equation = heat(2, True, sigma=cs.Constant(), horizon=0.25)
    errors = run(equation, levels={"eps": 0.1, "radius": 3}, observe_x=0.3, p=1.95, samples=4000).errors
    assert_agrees(errors, errors.exact, precision=0.03)


@pytest.mark.parametrize(("dim", "symmetric"), [(2, True), (2, False), (3, True), (3, False)])
def test_near_the_critical_p_one_jump_is_the_error(dim, symmetric):
    """E|D|^p over m_p·∫∫G^p tends to 1, and for symmetric noise stays below it."""
    noise, ratios = cs.TemperedStable(0.5, 0.4, 1.0, symmetric), []
    for share in (0.985, 0.9999):
        p = share * (1 + 2 / dim)
        exponent = 1 + (1 - p) * dim / 2
        terms = p ** (-dim / 2) * (4 * math.pi) ** (exponent - 1) / exponent * (1 + symmetric)
        terms *= integrate.quad(lambda z, p=p: 0.5 * z ** (p - 1.4) * math.exp(-z), 0.01, 0.3)[0]
        ratios.append(whole_space_moment(cs.HeatKernel(dim), noise, 1.0, p, 0.01, 0.3, 1.0) / terms)
    assert abs(ratios[1] - 1) < min(0.03, abs(ratios[0] - 1) / 50)
    assert (ratios[0] < 1) == symmetric


def test_errors_far_below_the_round_off_of_y():
    equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=10, decay=0.1), cs.Constant())
    result = run(equation, cs.Bondesson(), levels={"n": [300, 400, 500]}, p=[1, 2], samples=400)
    assert result.errors.error.min() < 1e-19
    assert_agrees(result.errors, result.errors.exact)
    assert set(result.rates.verdict) == {"matches"}


def test_tiny_differences_pass_through_a_varying_sigma():
    """With tanh saturated at Y > 30 the equation is the additive one, whose errors are known."""
    noise, keys = cs.Gamma(c=10, decay=0.1), {"levels": {"n": [300, 400]}, "p": 1, "samples": 100}
    varying, constant = (
        run(cs.Equation(cs.HeatKernel(dim=1), noise, sigma, free_term=30.0), cs.Bondesson(), **keys)
        for sigma in (cs.Tanh(), cs.Constant())
    )
    assert varying.errors.error.to_numpy() == pytest.approx(constant.errors.error.to_numpy(), rel=1e-9, abs=0)


def test_mean_of_the_papers_first_figure():
    """Its domain [−1, 2] is seen from the centre, 0.5."""
    equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=10, decay=0.1), cs.Constant(), free_term=0.0)
    level = cs.Level(n=200, radius=1.5)
    assert_mean(cs.simulate(equation, cs.Bondesson(), level, observe_t=1, samples=4000).paths.y, 86.8404023)

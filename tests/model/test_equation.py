"""The equation's free term, and the assumptions A1–A7."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import special, stats

import convstudy as cs
from convstudy.model.assumptions import check
from convstudy.numerics.waves import add_waves


def equation(kernel=None, noise=None, **keys):
    return cs.Equation(kernel=kernel or cs.HeatKernel(), noise=noise or cs.TemperedStable(), **keys)


def step(t, x):
    return ((special.erf((1 - x) / np.sqrt(4 * t[:, None])) + special.erf((1 + x) / np.sqrt(4 * t[:, None]))) / 2).prod(
        1
    )


def ball(t, x):
    return stats.ncx2.cdf(1 / (2 * t), x.shape[1], (x * x).sum(1) / (2 * t))


@pytest.mark.parametrize(
    ("dim", "initial", "flow", "accuracy"),
    [
        (1, "abs(x)<1", step, 1e-8),
        (1, lambda x: 1.0 if abs(x) < 1 else 0.0, step, 1e-8),
        (1, "abs(x)<0.005", lambda t, x: step(t / 0.005**2, x / 0.005), 1e-8),
        (1, "cos(3*x) + x^2", lambda t, x: np.exp(-9 * t) * np.cos(3 * x[:, 0]) + x[:, 0] ** 2 + 2 * t, 1e-8),
        (1, 2, lambda t, x: 2, 1e-15),
        (2, "(abs(x1)<1)*(abs(x2)<1)", step, 1e-8),
        (2, "cos(x1+x2)", lambda t, x: np.exp(-2 * t) * np.cos(x.sum(1)), 1e-8),
        (2, lambda x: np.cos(x[0] + x[1]), lambda t, x: np.exp(-2 * t) * np.cos(x.sum(1)), 1e-6),
        (2, lambda x: x[0] ** 2 + x[1] ** 2 < 1, ball, 2e-3),
        (3, "cos(x1+x2-x3)^2", lambda t, x: (1 + np.exp(-12 * t) * np.cos(x @ [2, 2, -2])) / 2, 1e-4),
        (
            4,
            "1 - exp(-(x1^2+x4^2))/2",
            lambda t, x: 1 - np.exp(-(x**2) @ [1, 0, 0, 1] / (1 + 4 * t)) / (2 + 8 * t),
            1e-8,
        ),
    ],
)
def test_initial_conditions_follow_the_heat_flow(dim, initial, flow, accuracy):
    rng = np.random.default_rng(0)
    count = 100 // dim**2
    t, x = rng.random(count) ** 4, rng.uniform(-1.5, 1.5, (count, dim))
    values = equation(cs.HeatKernel(dim, diffusivity=0.7, damping=0.3), initial=initial).free(t, x)
    assert values == pytest.approx(np.exp(-0.3 * t) * flow(0.7 * t, x), abs=accuracy)


def gaussian_mean(a, t, x):
    """The flow of exp(a·x²)."""
    return np.exp(a * x[:, 0] ** 2 / (1 - 4 * a * t)) / np.sqrt(1 - 4 * a * t)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "initial", "horizon", "flow", "accuracy"),
    [
        *[(1, f"exp({a}*x)", 1, lambda t, x, a=a: np.exp(a * x[:, 0] + a * a * t), 2e-10) for a in (1, 3, 4, 5, -10)],
        (1, "exp(x)", 50, lambda t, x: np.exp(x[:, 0] + t), 2e-10),
        (1, "1e-40*exp(5*x)", 1, lambda t, x: 1e-40 * np.exp(5 * x[:, 0] + 25 * t), 2e-10),
        (1, lambda x: math.cosh(4 * x), 2, lambda t, x: np.cosh(4 * x[:, 0]) * np.exp(16 * t), 2e-10),
        (1, "exp(x^2/10)", 1.5, lambda t, x: gaussian_mean(0.1, t, x), 2e-10),
        (1, "x^4", 100, lambda t, x: x[:, 0] ** 4 + 12 * t * x[:, 0] ** 2 + 12 * t * t, 2e-10),
        (2, "exp(5*x1-4*x2)", 1, lambda t, x: np.exp(x @ [5, -4] + 41 * t), 4e-10),
        (2, "cosh(2*(x1+x2))", 1, lambda t, x: np.cosh(2 * x.sum(1)) * np.exp(8 * t), 1e-7),
    ],
)
def test_a_growing_condition_keeps_its_relative_accuracy(dim, initial, horizon, flow, accuracy):
    rng, radius, count = np.random.default_rng(0), 1 + 5 * math.sqrt(horizon), 80 // dim**3
    t = np.append(horizon, horizon * rng.random(count))
    x = np.vstack([np.zeros(dim), rng.uniform(-radius, radius, (count, dim))])
    growing = equation(cs.HeatKernel(dim), initial=initial, horizon=horizon)
    growing.check_free(radius)
    values = growing.free(t, x)
    assert values == pytest.approx(flow(t, x), rel=accuracy, abs=0)
    assert np.array_equal(growing.free(t[::5], x[::5]), values[::5])


@pytest.mark.parametrize(
    ("dim", "initial", "horizon"),
    [(1, "exp(20*x)", 1), (1, "exp(x^2/10)", 2.6), (1, "exp(7*x)*cos(7*x)", 1), (2, "cosh(8*(x1+x2))", 1)],
)
def test_a_flow_that_cannot_be_found_is_refused(dim, initial, horizon):
    growing = equation(cs.HeatKernel(dim), initial=initial, horizon=horizon)
    with pytest.raises(cs.InputError, match=r"initial grows too fast.*shorter horizon"):
        growing.free([horizon], np.zeros((1, dim)))
    with pytest.raises(cs.InputError, match="initial"):
        growing.check_free(1.0)


@pytest.mark.slow
@pytest.mark.parametrize("height", [1, 1e6, 1e30])
def test_a_bump_may_be_seen_from_far_away(height):
    rng = np.random.default_rng(0)
    t, x = rng.random(200), rng.uniform(-60, 80, (200, 1))
    box, bell = (equation(initial=f"{height}*{shape}") for shape in ("(abs(x-12)<1)", "exp(-(x-12)^2)"))
    for radius in (1.0, 5.0, 80.0):
        box.check_free(radius)
        bell.check_free(radius)
    assert box.free(t, x) / height == pytest.approx(step(t, x - 12), abs=1e-9)
    assert bell.free(t, x) / height == pytest.approx(gaussian_mean(-1, t, x - 12), abs=1e-9)


def test_growth_that_is_cut_off_far_away():
    t, x = np.random.default_rng(0).random(100), np.linspace(-1, 11, 100)
    expected = np.exp(5 * x + 25 * t) * stats.norm.cdf((12 - x - 10 * t) / np.sqrt(2 * t))
    assert equation(initial="exp(5*x)*(x<12)").free(t, x[:, None]) == pytest.approx(expected, rel=1e-8)


def test_a_condition_need_not_be_defined_far_away():
    def table(x):
        if np.max(np.abs(x)) > 30:
            raise ValueError("outside the table")
        return x**2

    assert equation(initial=table).free([0.5], [[1.0]]) == pytest.approx([2.0], rel=1e-9)


def test_the_flow_starts_at_the_condition_and_ignores_the_other_points():
    first = equation(initial="abs(x)<1")
    assert list(first.free(np.zeros(2), [[0.5], [1.5]])) == [1, 0]
    t, x = np.random.default_rng(0).random(500), np.linspace(-2, 2, 500)[:, None]
    together = first.free(t, x)
    assert np.array_equal(pickle.loads(pickle.dumps(first)).free(t[::50], x[::50]), together[::50])


def test_when_the_free_term_is_one_number():
    damped, field = cs.HeatKernel(damping=1), cs.GaussianField()
    settings = [{}, {"free_term": "1/4"}, {"initial": 3}, {"initial": 3, "kernel": damped}, {"free_field": field}]
    assert [equation(**keys).free_constant for keys in settings] == [1, 0.25, 3, None, None]


def test_the_compiled_waves_are_a_sum_of_cosines():
    rng, found = np.random.default_rng(0), np.empty(5)
    points, frequencies, (phases, amplitudes) = rng.normal(0, 9, (5, 3)), rng.normal(size=(3, 37)), rng.random((2, 37))
    add_waves(points, frequencies, phases, amplitudes, np.empty(37), found)
    np.testing.assert_allclose(found, np.cos(points @ frequencies + phases) @ amplitudes, atol=1e-12)


def test_the_gaussian_field_has_its_covariance_and_a_normal_law():
    field, rng = cs.GaussianField(variance=2, length=0.5, duration=2, features=8), np.random.default_rng(0)
    t, x = np.array([0, 0, 1.5]), np.array([[0, 0], [0.3, 0.4], [0, 0]])
    values = np.array([field.draw(rng, 2)(t, x) for _ in range(4000)])
    products = values[:, :1] * values
    assert np.all(np.abs(products.mean(0) - 2 * np.exp([0, -0.5, -(1.5**2) / 8])) < 4.5 * stats.sem(products))
    assert stats.kstest(values[:, 1], stats.norm(0, math.sqrt(2)).cdf).pvalue > 1e-4
    assert np.ptp(cs.GaussianField().draw(rng, 2)(t, 0 * x)) == 0


@pytest.mark.parametrize(
    "keys",
    [
        {"free_term": "log(x)"},
        {"free_term": "1/(x-1.2345)"},
        {"free_term": "1/t"},
        {"free_term": lambda t, x: math.sqrt(1 - x)},
        {"initial": "sqrt(3-x)"},
        {"initial": "exp(x^2)"},
    ],
)
def test_a_free_term_must_be_finite_on_the_domain(keys):
    with pytest.raises(cs.InputError, match=next(iter(keys))):
        equation(**keys).check_free(2.0)


def test_a_pole_outside_the_domain_does_no_harm():
    with_pole = equation(free_term="1/(x-3)")
    with_pole.check_free(2.0)
    with pytest.raises(cs.InputError, match="x = 3"):
        with_pole.free([0.5], [[3.0]])


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": 0},
        {"sigma": cs.Tanh},
        {"kernel": "heat"},
        {"free_term": math.nan},
        {"initial": "t"},
        {"initial": "x", "free_term": 2},
        {"initial": "x", "kernel": cs.WaveKernel()},
        {"initial": "cos(x1*x2)", "kernel": cs.HeatKernel(4)},
        {"modulation": -1},
        {"modulation_max": 2},
        {"centered": "no"},
        {"small_jumps": "keep"},
        {"gaussian": -1},
    ],
)
def test_bad_values_name_their_key(keys):
    with pytest.raises(cs.InputError, match=next(iter(keys))):
        equation(**keys)


def test_mathtext_draws_every_line():
    keys = {"modulation": "1+sin(x)", "drift": -1e-7, "gaussian": 2, "centered": True, "sigma": lambda y: y}
    for line in equation(initial="abs(x)<1", free_field=cs.GaussianField(duration=1), **keys).latex():
        MathTextParser("path").parse(f"${line}$")


ROUGH = cs.TemperedStable(alpha=1.2)
DAMPED = cs.HeatKernel(damping=1)


@pytest.mark.parametrize(
    ("keys", "p"),
    [
        ({}, 0.41),
        ({}, 2),
        ({"kernel": cs.HeatKernel(3)}, 1.66),
        ({"kernel": cs.WaveKernel(2), "sigma": "abs(y)"}, 1.9),
        ({"kernel": cs.CauchyKernel(2), "free_term": "cos(x1)*t", "free_field": cs.GaussianField()}, 0.7),
        ({"kernel": cs.AmbitKernel(3), "stationary": True, "gaussian": 1}, 2),
        ({"kernel": cs.CustomKernel("exp(-lag-r^2)"), "stationary": True}, 1.5),
        ({"noise": cs.TemperedStable(alpha=1.2, symmetric=True), "initial": "abs(x)<1"}, 1.5),
        ({"noise": ROUGH, "centered": True}, 1.5),
        ({"noise": cs.Gamma(), "centered": True}, 1),
        ({"drift": 1, "sigma": cs.Constant()}, 0.8),
        ({"kernel": DAMPED, "stationary": True, "free_term": lambda t, x: np.cos(x)}, 1),
    ],
)
def test_admissible_equations(keys, p):
    assert [(f.name, f.status) for f in check(equation(**keys), p)] == [(f"A{k}", "holds") for k in range(1, 8)]


@pytest.mark.parametrize(
    ("keys", "p", "name", "remedy"),
    [
        ({"kernel": cs.HeatKernel(2)}, 2, "A5", "0.4 < p < 2"),
        ({}, 0.3, "A4", "0.4 < p < 3"),
        ({}, 0.4, "A4", "0.4 < p < 3"),
        ({}, 3, "A5", "0.4 < p < 3"),
        ({"kernel": cs.WaveKernel(1)}, 13, "A4", "0.4 < p ≤ 12"),
        ({"kernel": cs.HeatKernel(2)}, 2, "A5", "correlation=gaussian"),
        ({"kernel": cs.HeatKernel(2), "correlation": cs.MaternCorrelation(order=1)}, 4, "A5", "matern of order 1"),
        ({"correlation": cs.GaussianCorrelation()}, 0.8, "A4", "A correlation with a varying σ needs p ≥ 1"),
        ({"noise": ROUGH}, 1.5, "A4", "centered=true"),
        ({"noise": cs.TemperedStable(decay=0)}, 1, "A4", "noise.decay > 0"),
        ({"noise": ROUGH, "centered": True}, 1.1, "A4", "1.2 < p"),
        ({"centered": True}, 0.8, "A4", "1 ≤ p"),
        ({"drift": 1}, 0.8, "A4", "1 ≤ p"),
        ({"sigma": "y**2"}, 1, "A2", "bounded slope"),
        ({"kernel": cs.CauchyKernel(1)}, 0.5, "A5", "0.5 < p < 2"),
        ({"kernel": cs.HeatKernel(3)}, 5 / 3, "A5", "p < 1.66667"),
        ({"kernel": cs.HeatKernel(2), "gaussian": 1}, 1, "A5", "square-integrable"),
        ({"kernel": cs.WaveKernel(2), "small_jumps": "gaussian"}, 1, "A5", "small_jumps=mean"),
        ({"kernel": cs.CustomKernel("exp(-r^2/lag)/lag", 2)}, 2, "A5", "p < 2"),
        ({"kernel": cs.CustomKernel("exp(-lag)")}, 1, "A5", "integrable"),
        ({"kernel": cs.CustomKernel("1/(1+r)")}, 1.5, "A5", "symmetric"),
        ({"stationary": True}, 1, "A5", "kernel.damping > 0"),
        ({"kernel": DAMPED, "stationary": True, "initial": "cos(x)"}, 1, "A1", "constant in time"),
        ({"kernel": DAMPED, "stationary": True, "free_term": lambda t, x: t}, 1, "A1", "constant in time"),
        ({"kernel": DAMPED, "stationary": True, "free_field": cs.GaussianField(duration=1)}, 1, "A1", "duration"),
        ({"kernel": DAMPED, "stationary": True, "modulation": "exp(t)"}, 1, "A4", "constant in time"),
    ],
)
def test_failures_name_the_assumption_and_what_is_admissible(keys, p, name, remedy):
    first = next(finding for finding in check(equation(**keys), p) if finding.status == "fails")
    assert first.name == name
    assert remedy in first.reason


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"free_term": "x^2"}, ["A1"]),
        ({"kernel": cs.CustomKernel("exp(-r^2)*(2+sin(y))")}, ["A5", "A6", "A7"]),
        ({"kernel": cs.CustomKernel("where(r<lag, (lag^2-r^2)^-0.5, 0)", 2)}, ["A5", "A6", "A7"]),
    ],
)
def test_what_cannot_be_checked_is_said(keys, names):
    findings = check(equation(**keys), 1.5)
    assert {f.name: f.status for f in findings if f.status != "holds"} == dict.fromkeys(names, "not checkable")


def test_the_terms_beside_the_jumps_name_the_power_of_the_kernel_that_they_need():
    assert equation().terms == equation(reaction=0).terms == []
    assert [term.power for term in equation(reaction="2*y+3", drift=1, gaussian=1).terms] == [1, 1, 2]
    assert (equation().reaction_size, equation(reaction="2*y+3").reaction_size) == (0, 3)

"""One suite over all kernels. Integrals are checked against rules that know only the kernel's values."""

import math
import pickle
from dataclasses import dataclass, replace

import mpmath
import numba
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import integrate, stats
from solver_cases import by_row

from convstudy import AmbitKernel, CauchyKernel, CustomKernel, FractionalHeatKernel, HeatKernel, InputError, WaveKernel
from convstudy.model.kernels.base import IsotropicKernel

BUILT_IN = [
    *[HeatKernel(dim, 0.7, 0.4) for dim in (1, 2, 3)],
    *[WaveKernel(dim, 1.3) for dim in (1, 2)],
    *[CauchyKernel(dim, 0.7, 0.4) for dim in (1, 2, 3)],
    *[AmbitKernel(dim, 1.3, 0.4) for dim in (1, 2, 3)],
    *[FractionalHeatKernel(dim, order, 0.7, 0.4) for dim, order in ((1, 0.7), (2, 1.6))],
]
every_kernel = pytest.mark.parametrize("kernel", BUILT_IN, ids=lambda kernel: f"{kernel.name}{kernel.dim}")
PLACE = np.array([0.35, -0.2, 0.1])


def by_sampling(kernel, p, t, x, inner, outer, domain, start, end):
    """The integral and its standard error, from scrambled Sobol points."""
    means = []
    for seed in range(12):
        u = stats.qmc.Sobol(kernel.dim + 1, seed=seed).random_base2(14)
        y = outer * (2 * u[:, 1:] - 1)
        norm = np.linalg.norm(y, math.inf if domain == "box" else 2, axis=1)
        values = np.abs(kernel(t, x, start + (end - start) * u[:, 0], y)) ** p
        means.append(np.mean(values * (inner < norm) * (norm <= outer)) * (end - start) * (2 * outer) ** kernel.dim)
    return np.mean(means), stats.sem(means)


@every_kernel
@pytest.mark.parametrize("domain", ["ball", "box"])
@pytest.mark.parametrize(("inner", "outer", "shift"), [(0, 0.9, 1), (0.6, 1.1, 1), (0.2, 0.8, 1), (0, 0.5, 3)])
def test_integrals_over_shells(kernel, domain, inner, outer, shift):
    arguments = (0.9, 1.2, shift * PLACE[: kernel.dim], inner, outer, domain, -0.3, 1.0)
    expected, error = by_sampling(kernel, *arguments)
    assert error < 0.01 * expected
    assert kernel.integral(*arguments) == pytest.approx(expected, abs=5 * error)


@every_kernel
def test_the_whole_mass_is_the_known_one(kernel):
    ball = math.pi ** (kernel.dim / 2) / math.gamma(kernel.dim / 2 + 1)
    mass = {
        "heat": lambda lag: math.exp(-0.4 * lag),
        "cauchy": lambda lag: math.exp(-0.4 * lag),
        "fractional_heat": lambda lag: math.exp(-0.4 * lag),
        "wave": lambda lag: lag,
        "ambit": lambda lag: math.exp(-0.4 * lag) * ball * (1.3 * lag) ** kernel.dim,
    }[kernel.name]
    x = PLACE[: kernel.dim]
    assert kernel.integral(1, 0.8, x) == pytest.approx(integrate.quad(mass, 0, 0.8)[0], rel=1e-9)
    forever = integrate.quad(mass, 0, math.inf)[0] if kernel.decay_rate else math.inf
    assert kernel.integral(1, 0.8, x, start=-math.inf) == pytest.approx(forever, rel=1e-8)


@every_kernel
@pytest.mark.parametrize("domain", ["ball", "box"])
def test_domain_and_tail_add_up_near_the_critical_p(kernel, domain):
    p, x = min(kernel.critical_p - 0.01, 2), PLACE[: kernel.dim]
    inside = kernel.integral(p, 0.8, x, outer=0.7, domain=domain)
    tail = kernel.tail(p, 0.8, [0 * x, -x, x / 2], 0.7, domain=domain)
    assert tail > 0
    assert inside + tail == pytest.approx(kernel.integral(p, 0.8, x), rel=1e-8)


@every_kernel
def test_integrals_diverge_outside_the_admissible_p(kernel):
    x = PLACE[: kernel.dim]
    if kernel.critical_p < math.inf:
        assert kernel.integral(kernel.critical_p, 1, x, outer=2) == math.inf
        assert kernel.integral(kernel.critical_p + 0.3, 1, x, outer=2) == math.inf
    if kernel.least_p:
        assert kernel.tail(kernel.least_p, 1, [x], 2) == math.inf
        assert 0 < kernel.tail(kernel.least_p, 1, [x], 2, outer=3) < math.inf
    assert kernel.integral(kernel.least_p + 0.01, 1, x) < math.inf


@pytest.mark.parametrize(
    ("dim", "p", "horizon", "distance", "value"),
    [
        (1, 0.5, 1, 6, 0.001047411328316239),
        (1, 1, 1, 4, 0.0007656441212412848),
        (1, 2, 1, 4, 1.2913146391175818e-06),
        (2, 1, 1, 3, 0.027184560043113995),
        (2, 1.5, 0.5, 1, 0.03554262023246616),
        (3, 1.5, 1, 4, 8.966528543453727e-05),
        (1, 2, 1, 25, 3.8775077101879026e-141),
    ],
)
def test_heat_tail_reference_values(dim, p, horizon, distance, value):
    assert HeatKernel(dim).tail(p, horizon, np.zeros((1, dim)), distance) == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("dim", [2, 3, 5])
@pytest.mark.parametrize("radius", [1.0, 14.0])
def test_heat_tail_off_centre_is_a_noncentral_chi_square_tail(dim, radius):
    def beyond(lag):
        return stats.ncx2.sf(radius**2 / (2 * lag), dim, 0.36 / (2 * lag))

    expected = integrate.quad(beyond, 1e-3, 1, epsabs=0, epsrel=1e-10)[0]
    assert HeatKernel(dim).tail(1, 1, [0.6 * np.eye(dim)[-1]], radius) == pytest.approx(expected, rel=1e-8, abs=0)


def test_heat_tail_outside_a_far_box():
    with mpmath.workdps(60):
        inside = [
            lambda s, a=a: (mpmath.erf((14 - a) / (2 * s**0.5)) + mpmath.erf((14 + a) / (2 * s**0.5))) / 2
            for a in (0.5, 0, 0, 0)
        ]
        expected = float(mpmath.quad(lambda s: 1 - math.prod(f(s) for f in inside), [0.3, 0.8, 1], maxdegree=3))
    assert HeatKernel(4).tail(1, 1, [[0, 0, 0.5, 0]], 14, domain="box") == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("kernel", [WaveKernel(1), WaveKernel(2), AmbitKernel(2)])
def test_a_cone_that_only_touches_the_boundary_has_no_tail(kernel):
    assert 1.4 - 0.4 < 1
    assert kernel.integral(1, 1, 0.4 * np.eye(kernel.dim)[0], inner=1.4) == 0


@pytest.mark.parametrize("dim", [2, 3])
def test_a_place_on_the_boundary(dim):
    expected = integrate.quad(lambda lag: stats.ncx2.cdf(0.045 / lag, dim, 0.045 / lag), 0, 1)[0]
    assert HeatKernel(dim).integral(1, 1, (0.1 + 0.2) * np.eye(dim)[0], outer=0.3) == pytest.approx(expected, rel=1e-6)


def test_a_box_in_four_dimensions_gives_a_bound_but_no_rough_value():
    kernel, x = CauchyKernel(4), np.zeros(4)
    assert math.isnan(kernel.integral(1, 1, x, outer=2, domain="box"))
    assert kernel.tail(1, 1, [x], 2, domain="box") == pytest.approx(kernel.tail(1, 1, [x], 2))


@pytest.mark.parametrize("kernel", [HeatKernel(2, 0.7), CauchyKernel(2, 0.7), FractionalHeatKernel(2, 1.6, 0.3)])
def test_the_tail_falls_at_the_stated_rate(kernel):
    near, far = (kernel.tail(1.2, 0.8, [[0, 0]], radius) for radius in (25, 30))
    step = {"gaussian": 30**2 - 25**2, "power": math.log(30 / 25)}[kernel.radius_law]
    assert math.log(near / far) / step == pytest.approx(kernel.radius_rate(1.2, 0.8), rel=0.01)


@pytest.mark.slow
@every_kernel
@pytest.mark.parametrize("p", [0.9, 1.25])
def test_links_have_the_density_of_the_kernel_power(kernel, p):
    law, count, origin = kernel.links(p), 20_000, np.zeros(kernel.dim)
    lag, offset = law.draw(np.full(count, 0.8), np.random.default_rng(1).random((count, kernel.dim + 3)))
    total = law.total(np.array([0.8]))[0]
    assert total == pytest.approx(law.kernel.integral(p, 0.8, origin), rel=1e-8)
    for x, outer, start in [(origin, math.inf, 0.4), (origin, 0.5, 0), (PLACE[: kernel.dim], 0.4, 0.1)]:
        share = law.kernel.integral(p, 0.8, x, outer=outer, start=start) / total
        hits = np.sum((lag < 0.8 - start) & (np.linalg.norm(x - offset, axis=1) <= outer))
        assert stats.binomtest(hits, count, share).pvalue > 1e-5
    assert np.all(kernel.at(lag, offset) <= law.kernel.at(lag, offset))


@every_kernel
def test_extreme_links_are_finite_and_positive(kernel):
    law = kernel.links(min(kernel.critical_p - 1e-3, 2))
    uniforms = np.random.default_rng(0).choice([2.0**-53, 0.5, 1 - 2.0**-53], (500, kernel.dim + 3))
    values = law.kernel.at(*law.draw(np.full(500, 0.8), uniforms))
    assert np.all(np.isfinite(values) & (values > 0))


@every_kernel
def test_values_are_causal_compile_and_vanish_beyond_reach(kernel):
    x = PLACE[: kernel.dim]
    values = pickle.loads(pickle.dumps(kernel))(1.0, x, np.array([0.5, 1.0, 1.5]), 0 * x)
    (by_compiled_row,) = by_row(kernel.compiled_row(), 1.0, x, np.array([0.5]), np.zeros((1, kernel.dim)))
    assert values == pytest.approx([by_compiled_row, 0, 0], rel=1e-14)
    if kernel.name != "fractional_heat":  # its formula reads a table, and only its row is compiled
        assert values == pytest.approx([numba.njit(kernel.formula())(0.5, x @ x), 0, 0], rel=1e-14)
    assert values[0] > 0
    if (reach := kernel.reach(0.5)) < math.inf:
        assert not kernel.at(np.geomspace(1e-9, 0.5), reach * np.eye(kernel.dim)[0]).any()
    MathTextParser("path").parse(f"${kernel.latex()}$")


def scalar_heat(t, x, s, y):
    return math.exp(-((x - y) ** 2) / (4 * (t - s))) / math.sqrt(4 * math.pi * (t - s))


def array_heat(t, x, s, y):
    return np.exp(-((x[0] - y[0]) ** 2 + (x[1] - y[1]) ** 2) / (4 * (t - s))) / (4 * np.pi * (t - s))


@pytest.mark.parametrize(
    ("kernel", "expr"),
    [
        (HeatKernel(1), "exp(-(x-y)^2/(4*(t-s)))/sqrt(4*pi*(t-s))"),
        (HeatKernel(1), scalar_heat),
        (HeatKernel(2, 1, 0.5), "exp(-((x1-y1)^2+(y2-x2)^2)/(4*lag) - lag/2)/(4*pi*lag)"),
        (WaveKernel(1), "(abs(y-x) <= t-s)/2"),
        (WaveKernel(1), "(x-t+s <= y <= x+t-s)/2"),
        (CauchyKernel(2), "lag/(2*pi*(lag^2+r^2)^1.5)"),
        (AmbitKernel(2), "where(r <= lag, exp(-lag), 0)"),
    ],
)
def test_a_custom_kernel_that_restates_a_built_in_one(kernel, expr):
    custom, x = pickle.loads(pickle.dumps(CustomKernel(expr, kernel.dim))), PLACE[: kernel.dim]
    s, y = np.linspace(0, 1.2, 7)[:, None], np.random.default_rng(0).normal(size=(5, kernel.dim))
    assert custom(1.0, x, s, y) == pytest.approx(kernel(1.0, x, s, y), rel=1e-13)
    here, there = (x[0], 0.1) if kernel.dim == 1 else (x, np.full(2, 0.1))
    assert numba.njit(custom.formula())(1.0, here, 0.2, there) == pytest.approx(kernel(1.0, x, 0.2, there))
    assert custom.integral(1.4, 1, x, outer=0.9) == pytest.approx(kernel.integral(1.4, 1, x, outer=0.9), rel=1e-6)
    assert custom.tail(1.2, 1, [x], 1.1) == pytest.approx(kernel.tail(1.2, 1, [x], 1.1), rel=1e-6)
    for name in ("critical_p", "least_p", "radius_law", "decay_rate"):
        assert getattr(custom, name) == getattr(kernel, name)
    assert custom.radius_rate(1.2, 0.7) == pytest.approx(kernel.radius_rate(1.2, 0.7))
    MathTextParser("path").parse(f"${custom.latex()}$")


def test_a_function_in_the_plane_restates_the_heat_kernel():
    custom, x = CustomKernel(array_heat, 2), PLACE[:2]
    arguments = (1.4, 1, x, 0, 0.9, "box")
    assert custom.integral(*arguments) == pytest.approx(HeatKernel(2).integral(*arguments), rel=1e-6)
    assert custom.critical_p == 2


def test_a_kernel_that_is_no_convolution_and_changes_sign():
    kernel = CustomKernel("s*y*exp(-y^2)*(2-t)^3")
    assert not kernel.nonnegative
    assert not kernel.convolution
    assert kernel.integral(1, 1, [0.3], outer=2) == pytest.approx(-math.expm1(-4) / 2, rel=1e-7)
    assert kernel.integral(1, 1, [0.3], outer=2, signed=True) == pytest.approx(0, abs=1e-8)
    # t²(2 − t)³ is largest at t = 0.8, before the horizon.
    assert kernel.tail(1, 1.4, [[0.0]], 1) == pytest.approx(0.8**2 / 2 * 1.2**3 / math.e, rel=1e-6)


def test_a_moving_cone_in_the_plane():
    kernel = CustomKernel("(x1-y1-lag/2)^2 + (x2-y2)^2 < lag^2", 2)
    assert kernel.integral(1, 1, [0, 0], outer=2) == pytest.approx(math.pi / 3, rel=1e-6)


def test_a_singular_cone_gives_nan_where_quadrature_cannot_follow():
    kernel = CustomKernel("where(r<lag, 1/(2*pi*sqrt(lag^2-r^2)), 0)", 2)
    assert kernel.critical_p is None
    assert replace(kernel, p_limit=2).critical_p == 2
    assert kernel.integral(1, 1, [0, 0]) == pytest.approx(0.5, rel=1e-6)
    assert math.isnan(kernel.integral(1.4, 1, [0, 0]))
    assert math.isnan(kernel.integral(1.6, 1, [0, 0]))
    assert math.isnan(kernel.integral(1.3, 1, [0.3, 0], outer=0.8))


# Thin features at the distance c with the width w, and their integrals over lags up to 1 in one and two dimensions.
THIN = {
    "ring": lambda c, w: (f"exp(-lag)*(abs(r-{c})<{w})", 4 * w * (1 - 1 / math.e) * np.array([1, math.pi * c])),
    "moving": lambda c, w: (f"abs(r-{c}-lag)<{w}", 4 * w * np.array([1, math.pi * (c + 0.5)])),
    "pulse": lambda c, w: (f"exp(-r^2)*(1+(abs(lag-{c / 2})<{w})/{w})", 3 * np.array([math.pi**0.5, math.pi])),
    "hollow": lambda c, w: (
        f"exp(-r^2) + (r-{c})^2*exp(-((r-{c})/{w})^2)/{w**3}",
        np.array([2 * math.pi**0.5, math.pi + math.pi**1.5 * c]),
    ),
    "parabola": lambda c, w: (f"r*(r-{2 * c}) < {w * w - c * c}", 4 * w * np.array([1, math.pi * c])),
    "crossing": lambda c, w: (
        f"(abs(r-lag-{c})<{w})*(abs(r+lag-{c + 0.9})<{w})",
        4 * w * w * np.array([1, math.pi * (c + 0.45)]),
    ),
    "spot": lambda c, w: (f"(r-{c})^2+(lag-0.43)^2 < {w * w}", 2 * math.pi * w * w * np.array([1, math.pi * c])),
}


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("shape", THIN)
def test_thin_features_of_a_formula_in_lag_and_r(shape, dim):
    rng = np.random.default_rng(dim)
    for c, w in [(0.7, 0.02), (rng.uniform(0.3, 1.5), 10 ** rng.uniform(-4, -2))]:
        expr, masses = THIN[shape](c, w)
        assert CustomKernel(expr, dim).integral(1, 1, np.zeros(dim)) == pytest.approx(masses[dim - 1], rel=1e-6)


def test_a_thin_ring_that_the_boundary_cuts():
    def inside(r):
        """The length of the circle around (0.3, 0) that lies in the disc of radius 0.8."""
        return 2 * r * math.acos((r * r + 0.09 - 0.64) / (0.6 * r))

    found = CustomKernel("abs(r-0.7)<0.002", 2).integral(1, 1, [0.3, 0], outer=0.8)
    assert found == pytest.approx(integrate.quad(inside, 0.698, 0.702)[0], rel=1e-6)


@pytest.mark.parametrize(
    ("expr", "mass"),
    [
        ("s*(abs(y-0.9)<1e-4)", 1e-4),
        ("exp(-r^2) + (abs(x-y-0.7)<1e-3)", math.pi**0.5 * (math.erf(2.8) + math.erf(3.2)) / 2 + 2e-3),
        ("(abs(x-y-lag)<0.01)*(abs(y+0.5)<0.02)", 8e-4),
        ("abs(y-0.9)>0.003", 5.994),
    ],
)
def test_thin_features_of_any_formula_on_the_line(expr, mass):
    assert CustomKernel(expr).integral(1, 1, [0.2], outer=3) == pytest.approx(mass, rel=1e-6)


@pytest.mark.slow
def test_what_quadrature_steps_over_is_not_reported_as_a_number():
    def check(expr, dim, mass, signed=False):
        found = CustomKernel(expr, dim).integral(1, 1, np.zeros(dim), outer=3, signed=signed)
        assert math.isnan(found) or found == pytest.approx(mass, rel=1e-6)

    for c in np.random.default_rng(0).uniform(0.3, 1.5, 3):
        check(lambda t, x, s, y, c=c: 1.0 * (abs(abs(x - y) - c) < 0.002), 1, 0.008)
        check(lambda t, x, s, y, c=c: np.exp(-y * y) - (abs(y - c) < 0.01), 1, math.pi**0.5 * math.erf(3) - 0.02, True)
        check(lambda t, x, s, y, c=c: 1.0 * (abs(y - c) > 0.02), 1, 5.96)
        check(f"(y1-{c})^2 + (y2-0.6)^2 < 0.03^2", 2, math.pi * 0.03**2)
    check("sin(30*r) > 0.999", 1, 2 * math.acos(0.999))


def test_a_smooth_function_is_not_taken_for_one_with_missed_mass():
    rng = np.random.default_rng(0)
    for _ in range(12):
        spread = 4 * 10 ** rng.uniform(-2, 1)
        custom = CustomKernel(
            lambda t, x, s, y, a=spread: np.exp(-((x - y) ** 2) / (a * (t - s))) / np.sqrt(np.pi * a * (t - s))
        )
        inner = rng.choice([0, 1.5])
        arguments = (
            rng.uniform(0.5, 2),
            rng.uniform(0.1, 5),
            rng.uniform(-1, 1, 1),
            inner,
            inner + rng.choice([2, np.inf]),
        )
        assert custom.integral(*arguments) == pytest.approx(HeatKernel(1, spread / 4).integral(*arguments), rel=1e-6)


def test_a_new_kernel_needs_only_its_formula():
    @dataclass(frozen=True)
    class Bell(IsotropicKernel):
        dim: int = 3
        critical_p = math.inf

        def formula(self):
            return lambda lag, r2: np.exp(-lag - r2)

    assert Bell().integral(2, 1, PLACE) == pytest.approx(-math.expm1(-2) / 2 * (math.pi / 2) ** 1.5, rel=1e-9)


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda: HeatKernel(1.5), "dim"),
        (lambda: HeatKernel(diffusivity=0), "kernel.diffusivity"),
        (lambda: CauchyKernel(damping=-1), "kernel.damping"),
        (lambda: WaveKernel(3), "dim=1 or dim=2"),
        (lambda: AmbitKernel(speed=math.inf), "kernel.speed"),
        (lambda: CustomKernel("x-y", 2), "kernel.expr"),
        (lambda: CustomKernel("1/sqrt(lag^2-r^2)"), "kernel.expr must be finite"),
        (lambda: CustomKernel(lambda t, x: 1), "kernel.expr must be a function"),
    ],
)
def test_bad_kernels_are_refused(make, key):
    with pytest.raises(InputError, match=key):
        make()

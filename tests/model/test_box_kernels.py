"""The kernels on a box, against sums of images and of eigenfunctions in high precision."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import stats
from solver_cases import by_row

import convstudy as cs

BOUNDARIES = ["dirichlet", "neumann", "periodic"]
every_boundary = pytest.mark.parametrize("boundary", BOUNDARIES)
every_kernel = pytest.mark.parametrize(
    "kernel",
    [
        *[cs.HeatKernel(d, 0.7, 0.4, boundary=each, extent=(-0.5, 1.2)) for each in BOUNDARIES for d in (1, 2, 3)],
        *[cs.WaveKernel(1, 3.3, boundary=each, extent=(-0.5, 1.2)) for each in BOUNDARIES],
    ],
    ids=lambda kernel: f"{kernel.name}{kernel.dim}-{kernel.boundary}",
)
PLACE = np.array([0.95, -0.2, 0.1])
SIGN = {"dirichlet": -1, "neumann": 1, "periodic": 0}


def along_an_axis(boundary, tau, u, v):
    """On [0, 1]. The two sums change over at another time than the kernel's do."""
    sign, pi = SIGN[boundary], mpmath.pi
    if tau < 0.5:
        shifts = [(1 + abs(sign)) * n for n in range(-16, 17)]
        images = (mpmath.exp(-((u - v + n) ** 2) / (4 * tau)) for n in shifts)
        mirrored = (mpmath.exp(-((u + v + n) ** 2) / (4 * tau)) for n in shifts)
        return (sum(images) + sign * sum(mirrored)) / mpmath.sqrt(4 * pi * tau)
    if not sign:
        return 1 + 2 * sum(mpmath.cos(2 * pi * k * (u - v)) * mpmath.exp(-4 * (pi * k) ** 2 * tau) for k in range(1, 9))
    wave = mpmath.cos if sign > 0 else mpmath.sin
    modes = (wave(pi * k * u) * wave(pi * k * v) * mpmath.exp(-((pi * k) ** 2) * tau) for k in range(1, 9))
    return (sign > 0) + 2 * sum(modes)


def true_heat(kernel, lag, x, y):
    with mpmath.workdps(70):
        low, high = map(mpmath.mpf, kernel.extent)
        width, lag = high - low, mpmath.mpf(lag)
        tau = kernel.diffusivity * lag / width**2
        axes = [
            along_an_axis(kernel.boundary, tau, (a - low) / width, (b - low) / width) for a, b in zip(x, y, strict=True)
        ]
        return float(mpmath.exp(-kernel.damping * lag) * math.prod(axes) / width**kernel.dim)


@every_boundary
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_heat_is_right_to_twelve_digits_at_every_lag_and_at_the_walls(boundary, dim, seed):
    rng = np.random.default_rng([seed, dim, SIGN[boundary] + 1])
    width, diffusivity = 10 ** rng.uniform(-2, 2, 2)
    low = width * rng.uniform(-3, 3)
    unit = width**2 / diffusivity
    kernel = cs.HeatKernel(dim, diffusivity, rng.choice([0, 1 / unit]), boundary=boundary, extent=(low, low + width))
    from_wall = width * np.where(rng.random(dim) < 0.6, 10 ** rng.uniform(-11, -1, dim), rng.random(dim))
    x = np.where(rng.random(dim) < 0.5, low + from_wall, low + width - from_wall)
    tau = np.sort(np.append(10 ** rng.uniform(-9, 0.7, 16), rng.uniform(0.02, 0.2, 8)))[::-1]
    share = (x - low) / width + rng.normal(size=(24, dim)) * np.sqrt(2 * tau)[:, None]
    share = share % 1 if boundary == "periodic" else 1 - np.abs(share % 2 - 1)
    at_wall = np.abs(np.round(share) - 10 ** rng.uniform(-11, -5, share.shape))
    share = np.where((rng.random(share.shape) < 0.4) & (tau[:, None] > 0.005), at_wall, share)
    y, lags = low + width * share, unit * tau
    expected = [true_heat(kernel, lag, x, place) for lag, place in zip(lags, y, strict=True)]
    np.testing.assert_allclose(kernel(0.0, x, -lags, y), expected, rtol=1e-12)
    np.testing.assert_allclose(by_row(kernel.compiled_row(), 0.0, x, -lags, y), expected, rtol=1e-12)


@every_boundary
@pytest.mark.parametrize("seed", range(3))
def test_the_wave_counts_the_images_that_it_has_reached(boundary, seed):
    rng = np.random.default_rng(seed)
    low, width, speed = rng.uniform(-2, 2), *10 ** rng.uniform(-1, 1, 2)
    kernel = cs.WaveKernel(1, speed, boundary=boundary, extent=(low, low + width))
    x, y = low + width * rng.random(1), low + width * rng.random((60, 1))
    lags = np.sort(width / speed * 10 ** rng.uniform(-1.5, 1.5, 60))[::-1]
    a, period = Fraction(low), (Fraction(low + width) - Fraction(low)) * (1 + abs(SIGN[boundary]))

    def reached(source, lag):
        way = Fraction(speed) * Fraction(lag)
        return sum(abs(Fraction(x[0]) - source - n * period) <= way for n in range(-40, 41))

    counts = [
        reached(Fraction(place), lag) + SIGN[boundary] * reached(2 * a - Fraction(place), lag)
        for lag, (place,) in zip(lags, y, strict=True)
    ]
    assert len(set(counts)) > 1
    np.testing.assert_allclose(kernel(0.0, x, -lags, y) * 2 * speed, counts, rtol=1e-14)
    np.testing.assert_allclose(by_row(kernel.compiled_row(), 0.0, x, -lags, y) * 2 * speed, counts, rtol=1e-14)


@every_kernel
def test_rows_serve_atoms_in_any_order_and_any_power(kernel):
    rng, x = np.random.default_rng(0), PLACE[: kernel.dim]
    times, places = np.append(rng.uniform(-1.5, 0.3, 60), 0.0), rng.uniform(*kernel.extent, (61, kernel.dim))
    values = kernel(0.0, x, times, places)
    assert values.any() and not values[times >= 0].any()
    np.testing.assert_allclose(by_row(kernel.compiled_row(), 0.0, x, times, places), values, rtol=1e-12)
    np.testing.assert_allclose(
        by_row(kernel.compiled_row(), 0.0, x, times, places, 0.7), np.abs(values) ** 0.7, rtol=1e-12, atol=1e-200
    )


@every_kernel
@pytest.mark.parametrize("p", [0.6, 1, 1.4, 2])
def test_integrals_over_the_box(kernel, p):
    (low, high), x, means = kernel.extent, PLACE[: kernel.dim], []
    for seed in range(12):
        u = stats.qmc.Sobol(kernel.dim + 1, seed=seed).random_base2(13)
        values = np.abs(kernel(1.2, x, 1.1 * u[:, 0], low + (high - low) * u[:, 1:])) ** p
        means.append(values.mean() * 1.1 * (high - low) ** kernel.dim)
    assert stats.sem(means) < 0.03 * np.mean(means)
    assert kernel.integral(p, 1.2, x, end=1.1) == pytest.approx(np.mean(means), abs=5 * stats.sem(means))


def test_the_dirichlet_variance_is_the_sum_over_the_eigenfunctions():
    kernel = cs.HeatKernel(boundary="dirichlet")
    assert kernel.integral(2, 0.25, [0.3]) == pytest.approx(0.1045231, abs=5e-8)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    over_x = weights @ [kernel.integral(2, 0.25, [(1 + node) / 2]) for node in nodes] / 2
    assert over_x == pytest.approx(0.0829690, abs=5e-8)


def test_over_all_lags_dirichlet_walls_give_the_time_that_brownian_motion_stays():
    kernel = cs.HeatKernel(diffusivity=0.4, boundary="dirichlet", extent=(1, 4))
    assert kernel.decay_rate == pytest.approx(0.4 * (math.pi / 3) ** 2)
    assert kernel.integral(1, 0.0, [1.5], start=-math.inf) == pytest.approx(0.5 * 2.5 / 0.8, rel=1e-8)


@every_kernel
@pytest.mark.parametrize("p", [0.9, 1.3])
def test_folded_links_have_the_density_that_their_weights_assume(kernel, p):
    law, x, count = kernel.links(p), PLACE[: kernel.dim], 20_000
    lag, offset = law.draw(np.full(count, 0.8), np.random.default_rng(1).random((count, kernel.dim + 3)))
    y = kernel.fold_into_space(x - offset)
    assert kernel.extent[0] <= y.min() and y.max() <= kernel.extent[1]
    density = law.link_density(p, x, lag, offset)
    row, power = law.compiled_row(p)
    some = np.flatnonzero(lag > 1e-4)[:200]
    np.testing.assert_allclose(by_row(row, 0.0, x, -lag[some], y[some], power), density[some], rtol=1e-10)
    terms = law.total(np.array([0.8])) * np.abs(kernel.seen_from(0.8, x, lag, offset)) ** p / density
    assert stats.sem(terms) < 0.02 * terms.mean()
    assert terms.mean() == pytest.approx(kernel.integral(p, 0.8, x), abs=4.5 * stats.sem(terms))


@every_boundary
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_an_initial_condition_flows_mode_by_mode(boundary, dim):
    kernel, rng = cs.HeatKernel(dim, 0.6, 0.3, boundary=boundary, extent=(1, 3)), np.random.default_rng(0)
    wave, shift = (np.cos if boundary == "neumann" else np.sin), 0.4 * (boundary == "periodic")

    def mode(k, x):
        return wave(k * math.pi * (np.reshape(x, (-1, dim)) - 1) + shift).prod(axis=1)

    def typed(k):
        return "*".join(f"{wave.__name__}({k}*pi*(x{axis + 1}-1)+{shift})" for axis in range(dim))

    equation = cs.Equation(kernel, cs.Gamma(), initial=f"{typed(1)} - 0.5*{typed(2)}")
    t, x = np.append(0, np.geomspace(1e-6, 1, 11)), rng.uniform(1, 3, (12, dim))
    first, second = (np.exp(-(0.3 + 0.6 * dim * (k * math.pi) ** 2) * t) * mode(k, x) for k in (1, 2))
    np.testing.assert_allclose(equation.free(t, x), first - 0.5 * second, atol=1e-7)


@every_boundary
@pytest.mark.parametrize(("dim", "tolerance"), [(2, 1e-6), (3, 1e-4)])
def test_a_start_that_is_no_product_is_as_accurate_at_the_walls(boundary, dim, tolerance):
    """Its continuation has steps there. The typed sum of products flows axis by axis."""
    rng, kernel = np.random.default_rng(0), cs.HeatKernel(dim, 0.4, boundary=boundary, extent=(-0.5, 1.5))
    t, walls = 10 ** rng.uniform(-5, 0.3, 20), rng.choice(kernel.extent, (20, dim))
    x = walls - np.sign(walls) * np.minimum(1.9, np.sqrt(t)[:, None] * rng.uniform(0, 3, (20, dim)))
    starts = (lambda x: 1 + np.exp(sum(x) / 3)), f"1 + exp({'+'.join(f'x{axis + 1}/3' for axis in range(dim))})"
    whole, by_axes = (cs.Equation(kernel, cs.Gamma(), initial=start).free(t, x) for start in starts)
    np.testing.assert_allclose(whole, by_axes, atol=tolerance * by_axes.max())


def test_a_constant_start_drains_through_dirichlet_walls_only():
    t, x, k = np.array([1e-4, 0.01, 0.3, 0.3]), np.array([0.01, 0.4, 0.7, 1.0]), np.arange(1, 2000, 2)[:, None]
    drained = (4 / (math.pi * k) * np.sin(math.pi * k * x) * np.exp(-((math.pi * k) ** 2) * t)).sum(axis=0)
    for boundary, expected in zip(BOUNDARIES, (drained, 1.0, 1.0), strict=True):
        equation = cs.Equation(cs.HeatKernel(boundary=boundary), cs.Gamma(), initial=1)
        np.testing.assert_allclose(equation.free(t, x), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("boundary", "shape"), [("dirichlet", "sin(3*pi*x)"), ("neumann", "cos(3*pi*x)"), ("periodic", "sin(3*pi*x+1)")]
)
def test_a_string_at_rest_swings_in_its_mode(boundary, shape):
    equation = cs.Equation(cs.WaveKernel(1, 1.7, boundary=boundary, extent=(0, 2)), cs.Gamma(), initial=shape)
    t, x = np.random.default_rng(0).uniform(0, [[9], [2]], (2, 30))
    np.testing.assert_allclose(equation.free(t, x), equation.free(0.0, x) * np.cos(3 * math.pi * 1.7 * t), atol=1e-12)


@every_kernel
def test_a_kernel_on_a_box_behaves_as_any_other(kernel):
    kind = cs.HeatKernel if kernel.name == "heat" else cs.WaveKernel
    assert isinstance(kernel, kind) and pickle.loads(pickle.dumps(kernel)) == kernel
    assert replace(kernel, extent=(0, 2)).extent == (0, 2)
    assert type(replace(kernel, boundary="none", extent=(0, 1))) is kind
    assert kernel(1.0, np.full(kernel.dim, 1.3), 0.5, PLACE[: kernel.dim]) == 0
    for line in cs.Equation(kernel, cs.Gamma(), initial="x1").latex():
        MathTextParser("path").parse(f"${line}$")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cs.HeatKernel(4, boundary="neumann"), "up to dim=3, got dim=4"),
        (lambda: cs.WaveKernel(2, boundary="neumann"), "up to dim=1, got dim=2"),
        (lambda: cs.HeatKernel(boundary="robin"), "dirichlet"),
        (lambda: cs.HeatKernel(extent=(0, 2)), "no effect with kernel.boundary=none"),
        (lambda: cs.HeatKernel(boundary="neumann", extent=(2, 1)), "lower end first"),
        (lambda: cs.HeatKernel(boundary="neumann", extent=3), "two numbers"),
        (lambda: cs.HeatKernel(boundary="neumann", extent=(0, math.inf)), "kernel.extent"),
        (lambda: cs.WaveKernel(speed=1e6, boundary="neumann").integral(1, 1, [0.5]), "cross the box at most"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(cs.InputError, match=words):
        make()

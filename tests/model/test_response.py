"""The response K = G∗φ, its integrals and its links, against sums over eigenfunctions."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from responses import WALLS, by_modes, random_setting, row_values, variance_by_modes
from scipy import special

import convstudy as cs
from convstudy.theory.kernel_quadrature import near_field_rule

SPACES = [(dim, walls) for dim in (1, 2) for walls in WALLS]
in_each_space = pytest.mark.parametrize(("dim", "walls"), SPACES)


def settings(dim, walls, count):
    """Random kernels K, each with the generator, the ends of an interval and the side of a torus that is like space."""
    random = np.random.default_rng([dim, WALLS.index(walls)])
    for _ in range(count):
        heat, correlation, (low, high) = random_setting(random, dim, walls)
        yield heat.with_correlation(correlation), random, low, high, 14 * (high - low) + 40 * correlation.length


@in_each_space
def test_values_and_rows_against_the_fourier_series(dim, walls):
    for kernel, random, low, high, period in settings(dim, walls, 4):
        heat, shortest = kernel.uncorrelated, (high - low) ** 2 / kernel.diffusivity * (1e-2 if dim == 2 else 1e-5)
        shortest /= 1 if walls == "none" else 50
        lag, x = np.geomspace(2.0, shortest, 9), random.uniform(low, high, dim)
        y = (x + random.normal(size=(9, dim)) * np.sqrt(kernel.diffusivity * lag)[:, None]).clip(low, high)
        true, peak = (
            np.array([by_modes(heat, kernel.correlation, a, x, b, period) for a, b in zip(lag, at, strict=True)])
            for at in (y, [x] * 9)
        )
        assert (np.abs(kernel(0.0, x, -lag, y) - true) <= 1e-11 * peak).all()
        assert (np.abs(row_values(kernel.compiled_row(), 0.0, x, -lag, y) - true) <= 1e-11 * peak).all()


@in_each_space
def test_a_row_is_its_plain_twin_at_any_lag_and_in_any_batch(dim, walls):
    for kernel, random, low, high, _ in settings(dim, walls, 2):
        lag, x = np.append(np.geomspace(3.0, 1e-12, 300), [0.0, -1.0]), random.uniform(low, high, dim)
        y = (x + random.normal(size=(302, dim)) * np.sqrt(kernel.diffusivity * np.abs(lag))[:, None]).clip(low, high)
        row, order = kernel.compiled_row(), random.permutation(302)
        whole = row_values(row, 0.0, x, -lag, y)
        assert whole == pytest.approx(kernel(0.0, x, -lag, y), rel=1e-9, abs=0)
        assert np.array_equal(row_values(row, 0.0, x, -lag[order], y[order]), whole[order])
        assert np.array_equal(row_values(row, 0.0, x, -lag, y, 77, 290), whole[77:290])
        assert row_values(row, 0.0, x, -lag, y, power=1.5) == pytest.approx(whole**1.5, rel=1e-12, abs=0)


@pytest.mark.parametrize("walls", WALLS[1:])
def test_many_values_on_a_box_are_those_of_few(walls):
    kernel = cs.HeatKernel(2, 0.3, boundary=walls).with_correlation(cs.MaternCorrelation(0.1, 1))
    random, x = np.random.default_rng(0), np.array([[0.05, 0.7], [0.5, 0.5]])
    lag = np.append(10 ** random.uniform(-30, -4, 50), random.uniform(-0.1, 1, 5000))
    offset, y = random.normal(size=(5050, 2)) * np.sqrt(np.abs(lag))[:, None], random.uniform(-0.1, 1.1, (5050, 1, 2))
    few = kernel.seen_from(0.0, x[0], lag[:100], offset[:100])
    assert kernel.seen_from(0.0, x[0], lag, offset)[:100] == pytest.approx(few, rel=1e-8, abs=1e-11)
    few = kernel(0.0, x, -lag[:100, None], y[:100])
    assert kernel(0.0, x, -lag[:, None], y)[:100] == pytest.approx(few, rel=1e-8, abs=1e-11)


@in_each_space
def test_the_integral_of_the_square_against_the_fourier_series(dim, walls):
    """The series converges quickly once the shortest lags are left out."""
    for kernel, random, low, high, period in settings(dim, walls, 3):
        x, first = random.uniform(low, high, dim), min(0.5, 0.005 * (high - low) ** 2 / kernel.diffusivity)
        late, early = (
            variance_by_modes(kernel.uncorrelated, kernel.correlation, t, x, period, first) for t in (1, first)
        )
        assert kernel.integral(2, 1.0, x, end=1 - first) == pytest.approx(late - early, rel=1e-6)


def gauss_rule(edges):
    roots, weights = special.roots_sh_legendre(10)
    return (edges[:-1, None] + np.outer(np.diff(edges), roots)).ravel(), np.outer(np.diff(edges), weights).ravel()


@in_each_space
@pytest.mark.parametrize("p", [0.6, 1.0, 3.5])
def test_any_power_over_a_box_against_a_product_rule(dim, walls, p):
    keys = {} if walls == "none" else {"boundary": walls, "extent": (-1, 1)}
    kernel = cs.HeatKernel(dim, 0.4, 0.5, **keys).with_correlation(cs.MaternCorrelation(0.3, 1.5))
    x, (lags, of_lags) = np.array([0.6, -0.2])[:dim], gauss_rule(np.array([0.2, 0.5, 1.0]))
    axis, of_axis = gauss_rule(np.array([-1, -0.999, -0.95, -0.4, 0.3, 0.95, 0.999, 1]))
    y = np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)
    volumes = np.prod(np.meshgrid(*[of_axis] * dim), axis=0).ravel()
    slices = [volumes @ row_values(kernel.compiled_row(), 0.0, x, np.full(len(y), -lag), y) ** p for lag in lags]
    assert kernel.integral(p, 1.0, x, outer=1, domain="box", end=0.8) == pytest.approx(of_lags @ slices, rel=2e-6)


@pytest.mark.parametrize(("dim", "order", "p"), [(1, 1.0, 10), (1, 0.5, 5.9), (2, 2.0, 10), (2, 1.0, 3.99)])
def test_a_pole_has_the_same_integral_on_a_wide_torus_as_on_all_of_space(dim, order, p):
    """The two are found in different ways, by distances and by lags."""
    correlation, x = cs.MaternCorrelation(0.03, order), [0.0] * dim
    free = cs.HeatKernel(dim, 0.8).with_correlation(correlation)
    torus = cs.HeatKernel(dim, 0.8, boundary="periodic", extent=(-4, 4)).with_correlation(correlation)
    assert free.integral(p, 1.0, x) == pytest.approx(torus.integral(p, 1.0, x), rel=3e-6)
    assert not free.is_bounded
    if order < dim:
        assert free.integral(free.critical_p, 1.0, x) == torus.integral(free.critical_p, 1.0, x) == math.inf
        assert 0 < free.integral(free.critical_p, 1.0, x, inner=0.1) < math.inf


@pytest.mark.parametrize(
    ("correlation", "damping", "horizon", "radii", "power"),
    [
        (cs.GaussianCorrelation(0.5), 0.0, 1.0, (15, 20), 2),
        (cs.MaternCorrelation(0.5, 1.5), 0.0, 1.0, (30, 40), 1),
        (cs.MaternCorrelation(0.5, 1.5), 0.1, math.inf, (60, 80), 1),
        (cs.MaternCorrelation(0.5, 1.5), 4.0, math.inf, (30, 40), 1),
    ],
)
def test_the_tail_falls_at_the_stated_rate(correlation, damping, horizon, radii, power):
    kernel = cs.HeatKernel(1, 0.2, damping).with_correlation(correlation)
    near, far = (kernel.integral(1.5, 1.0, [0.0], inner=radius, start=1 - horizon) for radius in radii)
    assert kernel.radius_law == {1: "exponential", 2: "gaussian"}[power]
    rate = math.log(near / far) / (radii[1] ** power - radii[0] ** power)
    assert rate == pytest.approx(kernel.radius_rate(1.5, horizon), rel=0.01)


@in_each_space
def test_links_have_the_density_that_weighs_them(dim, walls):
    """The mean of K^p over the density is ∫∫K^p only if the links are drawn from it. It also varies little."""
    for kernel, random, low, high, _ in settings(dim, walls, 2):
        p, x = min(random.choice([0.7, 2, 3]), 0.9 * kernel.critical_p), random.uniform(low, high, dim)
        law, ones = kernel.links(p).within(1.0), np.ones(1500)
        lag, offset = law.draw(ones, random.random((1500, dim + 3)))
        samples, true = law.as_nodes(p, x, lag, offset)[1] * law.total(ones), kernel.integral(p, 1.0, x)
        assert abs(samples.mean() - true) < 4.5 * samples.std() / math.sqrt(1500) < 0.4 * true

        some, (row, power) = lag > 1e-6, law.compiled_row(p)
        density = row_values(row, 0.0, x, -lag[some], kernel.fold_into_space(x - offset[some]), power=power)
        assert density == pytest.approx(law.link_density(p, x, lag[some], offset[some]), rel=1e-8)


def test_the_rule_of_the_forecasts_has_the_mass_of_a_pole():
    kernel = cs.HeatKernel(2, boundary="dirichlet").with_correlation(cs.MaternCorrelation(0.1, 1))
    x = np.array([0.3, 0.4])
    assert near_field_rule(kernel, 3.5, 1.0, x, 1.0, 2.0).mass.sum() == pytest.approx(kernel.integral(3.5, 1, x), 0.05)


def test_a_used_kernel_and_its_links_can_be_sent_to_a_worker():
    kernel = cs.HeatKernel(boundary="neumann").with_correlation(cs.MaternCorrelation())
    law = kernel.links(2.0)
    kernel.compiled_row(), law.compiled_row(2.0)
    assert pickle.loads(pickle.dumps(law)).kernel == kernel


@dataclass(frozen=True)
class OwnHeat(cs.HeatKernel):
    def formula(self):
        return lambda lag, r2: np.exp(-r2 / lag)


@pytest.mark.parametrize(
    ("kernel", "length", "words"),
    [
        (cs.WaveKernel(), 0.1, "needs kernel=heat, got kernel=wave"),
        (cs.WaveKernel(boundary="neumann"), 0.1, "needs kernel=heat, got kernel=wave"),
        (OwnHeat(), 0.1, "a formula of its own"),
        (cs.HeatKernel(3), 0.1, "got dim=3"),
        (cs.HeatKernel(3, boundary="periodic"), 0.1, "got dim=3"),
        (cs.HeatKernel(), 1e-20, "correlation=none"),
    ],
)
def test_refusals(kernel, length, words):
    with pytest.raises(cs.Inadmissible, match=words):
        cs.Equation(kernel, cs.Gamma(), 1.0, correlation=cs.GaussianCorrelation(length))

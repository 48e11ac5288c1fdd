"""White noise on a lattice: its normals, the hybrid rule's law, and the product that solves additive noise."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import convstudy as cs
from convstudy.run.additive_white_noise import AdditiveWhiteNoise
from convstudy.run.coupling import Antithetic, Coupling
from convstudy.run.problem import Problem
from convstudy.run.work import Work
from convstudy.sampling.normals import normals
from convstudy.sampling.poisson import draw_level
from convstudy.sampling.streams import Stream, uniforms
from convstudy.sampling.white_noise import WhiteNoise, cell_rule


def rough(hurst, **keys):
    keys = {"sigma": 1.0, "free_term": 0.0, "gaussian": 1.0, "modulation": 0} | keys
    return cs.Equation(cs.FractionalKernel(hurst), cs.Gamma(), **keys)


def step_variance(hurst, steps):
    """Var(Y(t) − Y(t − 1)) at t = steps."""
    power = hurst - 0.5
    earlier = integrate.quad(lambda lag: ((lag + 1) ** power - lag**power) ** 2, 0, steps - 1, points=[1], limit=200)
    return (1 / (2 * hurst) + earlier[0]) / math.gamma(hurst + 0.5) ** 2


def test_the_normals_are_box_and_mullers_from_numpys_sfc64():
    found = normals(5, np.array([3, 2**40]), 101)
    for row, words in zip(found, uniforms(5, Stream.GAUSSIAN, [3, 2**40], 3).view(np.uint64), strict=True):
        bits = np.random.SFC64()
        bits.state = bits.state | {"state": {"state": np.append(words, np.uint64(1))}}
        u, v = (((bits.random_raw(114)[12:] >> np.uint64(12)) + 0.5) * 2.0**-52).reshape(2, -1)
        expected = np.sqrt(-2 * np.log(u)) * np.exp(2j * np.pi * (v - 0.5))
        assert row == pytest.approx(np.append(expected.real, expected.imag)[:101], abs=1e-13)


def test_the_normals_are_independent_within_and_across_paths():
    found = normals(0, np.arange(100_000), 6)
    assert stats.kstest(found.ravel(), "norm").pvalue > 1e-4
    both = np.hstack([found[::2], found[1::2]])
    of_others = np.tile(1 - np.eye(12), (2, 2))  # a normal is not independent of its own square
    assert np.abs(np.corrcoef(np.hstack([both, both**2]).T) * of_others).max() < 4.5 / math.sqrt(len(both))


@pytest.mark.parametrize("hurst", [0.002, 0.03, 0.1, 0.3, 0.497, 0.6, 0.85, 0.995])
def test_the_hybrid_rule_gives_the_variance_of_a_value_and_of_a_step(hurst):
    kernel = cs.FractionalKernel(hurst)
    rule = cell_rule(kernel)
    weights = kernel(np.arange(65.0)[:, None], (), rule.delays(kernel, 1.0), ())
    variances = np.cumsum(weights**2 @ rule.shares)[1:]
    exact = np.arange(1, 65) ** (2 * hurst) / (2 * hurst * math.gamma(hurst + 0.5) ** 2)
    assert variances[0] == pytest.approx(exact[0], rel=1e-9)
    assert weights[1] @ rule.shares == pytest.approx(1 / math.gamma(hurst + 1.5), rel=1e-9)  # with the increment
    assert variances == pytest.approx(exact, rel=1.3e-3)
    assert (np.diff(weights, axis=0) ** 2 @ rule.shares).sum() == pytest.approx(step_variance(hurst, 64), rel=1.3e-3)


@pytest.mark.parametrize("kernel", [cs.FractionalKernel(0.1), cs.CustomKernel("lag^-0.4/1.4891922488128171", dim=0)])
def test_simulated_steps_have_their_variance_at_the_automatic_level(kernel):
    equation = replace(rough(0.1), kernel=kernel)
    simulation = cs.simulate(equation, observe_t=np.arange(257) / 256, samples=1000, workers=1)
    y = simulation.field.values
    assert simulation.level.mesh == 1 / 256
    assert not y[:, 0].any()
    assert np.mean(np.diff(y)[:, 32:] ** 2) == pytest.approx(1.163, rel=0.015)


@pytest.mark.parametrize(
    ("kernel", "shapes"),
    [(cs.FractionalKernel(0.2), [(32,), (8,), (2,)]), (cs.HeatKernel(), [(16, 4), (4, 2), (1, 1)])],
)
def test_coarser_and_antithetic_normals_are_standard_and_keep_the_increments(kernel, shapes):
    rule, kept = cell_rule(kernel), np.ones(math.prod(shapes[2]), dtype=bool)
    noise = WhiteNoise(rule, [*shapes, shapes[0], shapes[1]], {3: (2, kept), 4: (2, kept)})
    columns = noise.normals(0, np.arange(200))
    totals = []
    for column in columns:
        linear_map = np.linalg.lstsq(columns[0], column, rcond=None)[0]
        assert linear_map.T @ linear_map == pytest.approx(np.eye(column.shape[1]), abs=1e-10)
        sizes = np.resize(np.sqrt(rule.shares), column.shape[1])
        totals.append(column @ sizes / np.linalg.norm(sizes))
    assert np.ptp(totals, axis=0).max() < 1e-12
    assert np.abs(columns[3] - columns[0]).mean() > 1


def test_coupled_meshes_differ_far_less_than_a_step_and_at_the_order_of_the_kernel():
    problem, levels = Problem(rough(0.2)), [cs.Level(eps=0.1, mesh=4.0**-k) for k in (4, 3, 2)]
    points, paths = problem.observe(1.0, None), np.arange(4000)
    atoms = draw_level(problem.approximation, levels[0], 0, paths)
    y = Work(problem, levels, points).coupling(points.t, points.x).values(atoms, paths).y[..., 0]
    fine, coarse = np.diff(y).std(axis=0)
    assert coarse / fine == pytest.approx(4**0.2, rel=0.07)
    assert coarse < 0.15 * 16**-0.2


CASES = {
    "product": (rough(0.1, modulation=None, drift=0.3, sigma=-2.0), 16, {}),
    "transforms": (rough(0.7, modulation=None, free_term="t", small_jumps="gaussian"), 512, {}),
    "low rank": (rough(0.2, modulation=None), 256, {}),
    "an ordinary SDE": (rough(0.5, modulation=None, drift=0.3, small_jumps="gaussian"), 16, {}),
    "a past": (replace(rough(0.3), kernel=cs.FractionalKernel(0.3, 2.0), stationary=True), 512, {"past": 0.301}),
    "no convolution": (replace(rough(0.3), kernel=cs.CustomKernel("(1+t)*lag^-0.2", dim=0)), 16, {}),
    "walls": (replace(rough(0.3, modulation=None), kernel=cs.HeatKernel(boundary="dirichlet")), 16, {}),
    "all of space": (replace(rough(0.3), kernel=cs.HeatKernel()), 16, {"radius": 1.1}),
}


@pytest.mark.parametrize("case", CASES)
def test_additive_noise_has_the_values_of_the_lattices_atoms_in_any_batch(case):
    equation, steps, keys = CASES[case]
    problem, levels, antithetics = Problem(equation, seed=3), [cs.Level(eps=0.1, mesh=1 / steps / 4, **keys)], []
    if not equation.dim:
        levels += [replace(levels[0], eps=0.3), replace(levels[0], eps=0.3, mesh=1 / steps)]
        antithetics = [Antithetic(levels[0], levels[2])]
    times = np.roll(np.arange(steps + 1), 5) / steps
    points = problem.observe(times, [0.01, 0.2, 0.5, 0.7, 0.99] if equation.dim else None)
    work, paths = Work(problem, levels, points, antithetics), np.array([7, 8, 130])
    assert isinstance(work.integrator, AdditiveWhiteNoise)
    fast = work.coupling(points.t, points.x)
    general = Coupling(problem.approximation, levels, points.t, points.x, 3, "direct", 1e-10, antithetics)
    atoms = draw_level(problem.approximation, levels[0], 3, paths)
    found, expected = fast.solve(atoms, paths), general.solve(atoms, paths)
    assert found.reference == pytest.approx(expected.reference, abs=1e-10)
    assert found.differences == pytest.approx(expected.differences, abs=1e-10)
    assert fast.values(atoms, paths).y == pytest.approx(general.values(atoms, paths).y, abs=1e-10)
    alone = fast.solve(draw_level(problem.approximation, levels[0], 3, paths[1:2]), paths[1:2])
    assert np.array_equal(alone.reference[0], found.reference[1])


def test_multiplicative_noise_has_the_second_moment_of_its_volterra_equation():
    """For σ = y, E Y² = 1 + c·G² ∗ E Y² is a Mittag-Leffler function."""
    hurst, variance = 0.1, 0.05
    equation = rough(hurst, sigma=cs.Linear(), free_term=1.0, gaussian=variance)
    level = cs.Level(eps=1.0, mesh=1 / 64)
    y = cs.simulate(equation, level=level, observe_t=1.0, samples=8000, workers=1).field.values[:, 0]
    gain = variance * math.gamma(2 * hurst) / math.gamma(hurst + 0.5) ** 2
    exact = sum(gain**n / math.gamma(2 * hurst * n + 1) for n in range(1, 60))
    assert np.mean((y - 1) ** 2) == pytest.approx(exact, abs=4 * stats.sem((y - 1) ** 2))

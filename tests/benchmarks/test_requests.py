"""The truths of the audit of requests against known values and each other, and proof that its scores can fail."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit.boxes import Box, BoxHeat
from benchmarks.audit.fractional import Fractional
from benchmarks.audit.kernels import Cone, Heat
from benchmarks.requests.families import WELL
from benchmarks.requests.request import draw
from benchmarks.requests.running import examine
from benchmarks.requests.scoring import figures, score_intervals, score_paths
from benchmarks.requests.truths import fourier, moments, product, recursion, sde, spectral, targets
from benchmarks.requests.truths.model import Law, Model
from benchmarks.requests.truths.noise import Noise

TEMPERED, QUIET, POISSON = Noise(0.5, 0.4, (1,)), Noise(1e-9, -1, (1,)), Noise(8, -1, (4,))
LINE = Heat(1, 1.0)


def rod(boundary, diffusivity=1.0):
    return BoxHeat(1, diffusivity, box=Box(boundary, 1.0, (0.5,)))


def fractional(hurst):
    return Fractional(0, 1.0, hurst=hurst)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_same(first, second, f):
    values = [f(law.values) for law in (first, second)]
    error = np.sqrt(first.deviation(values[0]) ** 2 / first.paths + second.deviation(values[1]) ** 2 / second.paths)
    assert np.all(np.abs(first.average(values[0]) - second.average(values[1])) < 4 * error)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (Model(fractional(-0.2), QUIET, reaction="-y"), 0.456594),
        (Model(fractional(-0.4), QUIET, reaction="-y"), 0.485564),
        (Model(LINE, Noise(0.5, 0.8, (1,))), 3.295422),
        (Model(rod("dirichlet"), TEMPERED, places=(0.02,), sigma=0.01, initial=0, reaction="1"), 0.009873),
    ],
)
def test_known_means(model, mean):
    assert fourier.solve(model).mean == pytest.approx([mean], abs=1e-6)


def test_known_second_moments():
    wall = Model(rod("dirichlet"), Noise(0.01, 0.4, (1,)), places=(0.05,), free_term=0, gaussian=1)
    assert np.sqrt(fourier.solve(wall).variance) == pytest.approx([0.1548], abs=1e-4)
    assert fourier.difference(Model(LINE, TEMPERED, places=(-0.2, 0.0))).variance == pytest.approx([0.042895], abs=1e-6)


def test_inversion_gives_the_gamma_law():
    law = fourier.solve(Model(fractional(0.5), Noise(2, 0, (2,)), free_term=0))
    assert law.average(law.values > 1) == pytest.approx([3 * math.exp(-2)], abs=2e-4)


def test_two_wells(rng):
    model = Model(rod("neumann"), TEMPERED, (3,), (0.5,), sigma=0.5, initial=-0.5, reaction=WELL)
    y = spectral.solve(model, rng, 20_000).values
    assert abs(y.mean() + 0.125) < 4 * math.hypot(0.003, y.std() / math.sqrt(len(y)))


@pytest.mark.parametrize(
    ("solver", "model"),
    [
        (recursion, Model(rod("periodic", 0.1), POISSON, (0.5, 1), (0.02, 0.5), modulation="2*t*(x<0.3)")),
        (product, Model(fractional(0.1), POISSON, (0.5, 1), reaction="-y")),
        (sde, Model(fractional(0.5), Noise(0.25, 1.5, (2,)), (0.5, 1), centered=True, drift=1.0)),
        (spectral, Model(rod("dirichlet"), TEMPERED, (0.25,), (0.02, 0.5), initial=1, reaction="1-2*y", gaussian=0.1)),
    ],
)
def test_paths_follow_the_inverted_law(solver, model, rng):
    sampled, exact = solver.solve(model, rng, 20_000), fourier.solve(model)
    assert_same(sampled, exact, np.cos)
    assert_same(sampled, exact, lambda y: y > exact.mean)


@pytest.mark.parametrize(("solver", "kernel"), [(spectral, rod("neumann", 0.1)), (sde, fractional(0.5))])
def test_solvers_agree_for_a_varying_sigma(solver, kernel, rng):
    model = Model(kernel, POISSON, (0.5, 1), (0.05,), sigma="sin(y)+1")
    assert_same(solver.solve(model, rng, 20_000), recursion.solve(model, rng, 20_000), np.cos)


def test_moment_equation(rng):
    model = Model(Cone(1, 1.0, height=0.5), Noise(4, -1, (2, -2)), (2,), sigma="0.5*y")
    squares = (recursion.solve(model, rng, 50_000).values - 1) ** 2
    assert abs(squares.mean() - moments.solve(model).variance[0]) < 4 * squares.std() / math.sqrt(len(squares))


@pytest.mark.parametrize("paths", [40, 4000])
def test_only_biased_paths_miss(paths, rng):
    """Y has no third moment here. Among 50 right answers, two misses have a chance below 0.005."""
    model = Model(rod("neumann"), POISSON, (0.5, 1), (0.5,))
    truth = targets.moments(fourier.solve(model), model.critical_p)
    answers = np.split(recursion.solve(model, rng, 50 * paths).values, 50)
    assert sum(score_paths(y, truth)["excess"] > 1 for y in answers) <= 1
    y, shift = answers[0], 3 * truth.size / math.sqrt(paths)
    assert score_paths(y + np.array([0, shift]), truth)["excess"] > 1
    assert score_paths(y + 10 * shift, truth)["excess"] > 3
    if paths > 40:
        assert score_paths(y.mean(axis=0) + 0.7 * (y - y.mean(axis=0)), truth)["excess"] > 1


def test_a_bias_shows_without_noise():
    truth = targets.moments(Law(np.ones((100, 1))), math.inf)
    excess = [score_paths(np.full((40, 1), value), truth)["excess"] for value in (1.005, 1.02, 0.9)]
    assert excess == pytest.approx([0.5, 2, 10])


def test_intervals_must_cover():
    truth = targets.Means(["y"], 0.01, np.array([1.0, 2.0]), np.zeros(2))
    low, high = np.array([0.99, 2.01]), np.array([1.01, 2.03])
    assert score_intervals(low, high, truth)["covered"] == 0.5
    assert score_intervals(low, high, replace(truth, error=np.full(2, 0.01)))["covered"] == 1


def test_a_wrong_truth_fails_the_audit():
    request = draw("simulate", 0, 0)
    equation = "cs.Equation(cs.FractionalKernel(0.5), cs.Gamma(2, 2), sigma=1.0)"
    model = Model(fractional(0.5), Noise(2, 0, (2,)))
    request = replace(request, problem=replace(request.problem, equation=equation, model=model, method="fourier"))
    wrong = replace(request, problem=replace(request.problem, model=replace(model, drift=0.2)))
    for truth, missed in ((request.truth(), 0), (wrong.truth(), 2)):
        rows = pd.DataFrame([examine(request, truth, seconds=0.2, hours=1)])
        assert sum(not figure.met for figure in figures(rows, "simulate")) == missed

"""Trawl processes and other additive fields at many times: their sums, their drift and their level."""

import math

import numpy as np
import pytest
from scipy import special, stats

import convstudy as cs
from convstudy.model.domain import BALL, Shell
from convstudy.model.kernels.running_integral import running_integrals
from convstudy.run.problem import Problem
from convstudy.run.trawl import TrawlSums
from convstudy.run.work import Work
from convstudy.sampling.poisson import draw_level
from convstudy.study.simulation.pilot import Pilot

LN2 = math.log(2)
TRAWL = "where(r < exp(-lag)/2, 1, 0)"
ONE_SIDED = "where((y-x > 0)*(y-x < exp(-lag)), 1, 0)"


def work_of(kernel, places):
    problem = Problem(cs.Equation(kernel, cs.Gamma(), -2.0, free_term="t", horizon=200.0), domain="box")
    times = np.random.default_rng(0).uniform(0, 200, 400)
    level = cs.Level(eps=0.1, radius=1.5 if kernel.dim else None)
    return Work(problem, [level], problem.observe(times, places))


@pytest.mark.parametrize(
    ("formula", "dim", "places"),
    [
        (ONE_SIDED, 1, [0.3, -1.0]),
        ("where((r < 1/(1+lag)^2)*(abs(lag-1) > 0.4), cos(lag), 0)", 2, [[0.0, 0.0], [0.2, 1.0]]),
        ("max(2-lag, 0)", 0, None),
    ],
)
def test_the_sums_over_lifetimes_are_those_over_all_pairs(formula, dim, places):
    work, paths = work_of(kernel := cs.CustomKernel(formula, dim), places), np.arange(3)
    assert isinstance(work.integrator, TrawlSums)
    t, x, atoms = work.points.t, work.points.x, draw_level(work.approximation, work.levels[0], 0, paths)
    for path, found in enumerate(work.coupling(t, x).solve(atoms, paths).reference):
        mine = slice(*atoms.start[path : path + 2])
        sums = kernel(t[:, None], x[:, None], atoms.t[mine], atoms.x[mine]) @ atoms.z[mine]
        assert sums.any()
        assert found == pytest.approx(t - 2 * sums, abs=1e-11)


@pytest.mark.parametrize("formula", ["exp(-lag-r)", "(r < exp(-lag)) + (abs(lag-190) < 0.01)", "r < exp(-lag)*t"])
def test_a_kernel_that_may_still_act_is_left_to_the_direct_solver(formula):
    assert work_of(cs.CustomKernel(formula), 0.0).integrator is None


@pytest.mark.parametrize(
    ("kernel", "place", "radius", "exact"),
    [
        (cs.CustomKernel(TRAWL), [0.0], 1.0, lambda t: 1 - np.exp(-t)),
        (cs.CustomKernel(ONE_SIDED), [0.5], 1.0, lambda t: (t.clip(0, LN2) + (1 - 2 * np.exp(-t)).clip(0)) / 2),
        (cs.AmbitKernel(decay=0), [1.0], 3.0, lambda t: t**2 - (t - 2).clip(0) ** 2 / 2 - (t - 4).clip(0) ** 2 / 2),
        (cs.FractionalKernel(-0.3, 1.0), [], math.inf, lambda t: special.gammainc(0.2, t)),
    ],
)
def test_the_integrals_up_to_many_times(kernel, place, radius, exact):
    t = np.random.default_rng(1).permutation(np.linspace(0.01, 120, 700))
    found = running_integrals(kernel, t - 2, np.tile(place, (len(t), 1)), Shell(0.0, radius, BALL), -2.0)
    assert found == pytest.approx(exact(t), rel=1e-6)


@pytest.mark.parametrize(("formula", "height"), [(TRAWL, 1), ("where(r < exp(-lag)/2, 3, 0)", 3), (f"{TRAWL}*2", 2)])
def test_only_an_indicator_has_the_same_integral_for_all_powers(formula, height):
    kernel = cs.CustomKernel(formula)
    for power, t in ((1, 1.0), (2, 1.0), (2, 2.0)):
        assert kernel.integral(power, t, [0.0]) == pytest.approx(height**power * (1 - math.exp(-t)), rel=1e-6)


def test_a_thin_pulse_is_left_to_the_kernels_own_quadrature():
    kernel, t = cs.CustomKernel("exp(-lag) + (abs(lag-3.21) < 1e-4)", dim=0), np.linspace(0.1, 5, 50)
    assert np.isnan(running_integrals(kernel, t, np.empty((50, 0)), Shell(0.0, math.inf, BALL), 0.0)).all()


@pytest.mark.parametrize(("formula", "horizon"), [(TRAWL, 1000.0), (ONE_SIDED, 100.0)])
def test_a_gamma_trawl_has_its_law_without_a_pilot(formula, horizon, monkeypatch):
    monkeypatch.delattr(Pilot, "start")
    equation = cs.Equation(cs.CustomKernel(formula), cs.Gamma(2, 1), 1.0, free_term=0, horizon=horizon, stationary=True)
    simulation = cs.simulate(equation, observe_t=np.arange(horizon + 1), observe_x=0.0, samples=100, workers=1)
    y = simulation.field.values[..., 0] - 2
    assert simulation.bias < 0.01
    for values, expected in ((y, 0.0), (y**2, 2.0), (y[:, 1:] * y[:, :-1], 2 / math.e)):
        means = values.mean(axis=1)
        assert means.mean() == pytest.approx(expected, abs=4 * stats.sem(means) + 0.02)


def test_a_damped_cone_keeps_a_narrow_domain_over_a_long_horizon():
    equation = cs.Equation(cs.AmbitKernel(), cs.Gamma(1, 1), 1.0, free_term=0, horizon=100.0, stationary=True)
    simulation = cs.simulate(equation, observe_t=np.arange(101.0), observe_x=0.0, samples=100, workers=1)
    assert math.log(100) < simulation.level.radius < 12  # the radius R leaves out the share e^(−R) of the mean
    means = simulation.field.values.mean(axis=(1, 2))
    assert means.mean() == pytest.approx(2.0, abs=4 * stats.sem(means) + 0.02)

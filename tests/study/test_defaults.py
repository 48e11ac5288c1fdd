"""Requests on which a coarse level or a careless estimate gives a wrong number that looks right."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from study_cases import assert_mean

import convstudy as cs

QUIET, ONE = "noise=compound_poisson noise.rate=1e-9", "sigma=constant"
HEAT, NOISE = cs.HeatKernel(), cs.TemperedStable()


@pytest.mark.parametrize(
    ("keys", "samples", "mean"),
    [
        (f"{ONE} noise.alpha=0.8 observe.t=1 observe.x=0", 4000, 3.2954),
        (
            f"{ONE} kernel=wave kernel.boundary=dirichlet noise.alpha=0.7 horizon=2 observe.t=[1,2] observe.x=0.5",
            4000,
            1.3739,
        ),
        (
            f"{ONE} kernel.boundary=neumann kernel.diffusivity=0.001 modulation='10*exp(-100*(x-0.25)^2)' observe.t=1 "
            "observe.x=[0.25,0,0.5,1]",
            20_000,
            7.82,
        ),
        (f"kernel=fractional kernel.hurst=-0.2 reaction=-y {QUIET} observe.t=1", 2, 0.456594),
        (f"kernel=fractional kernel.hurst=-0.4 reaction=-y {QUIET} observe.t=1", 2, 0.485564),
        (
            f"{ONE} kernel=custom kernel.expr='exp(-lag-r^2)' noise=gamma free_term=0 horizon=80 "
            "observe.t=80 observe.x=0",
            2000,
            math.sqrt(math.pi),
        ),
        (f"{ONE} initial='1000*(abs(x-0.3)<5e-4)' {QUIET} observe.t=1 observe.x=0", 2, 0.275819),
        (f"{ONE} dim=3 initial='x1^2+x2^2+x3^2<0.2^2' {QUIET} observe.t=1 observe.x=0", 2, 0.00075),
    ],
)
def test_the_mean_at_the_first_point(convstudy, monkeypatch, keys, samples, mean):
    monkeypatch.setattr("convstudy.study.simulation.running.draw", lambda *arguments: [])
    ended = convstudy(f"simulate {keys} samples={samples} workers=1 out=paths")
    y = pd.read_csv("paths/path.csv").groupby("path").y.first()
    assert abs(y.mean() - mean) <= 0.01 * mean + 4 * y.sem() and y.sem() < 0.015 * mean
    assert "accuracy" not in ended.err and float(re.search(r"Bias: at most ([\d.]+)%", ended.out)[1]) <= 1


def test_white_noise_near_a_wall():
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), cs.TemperedStable(c=0.01), 1.0, free_term=0, gaussian=1)
    y = cs.simulate(equation, observe_t=1, observe_x=0.05, samples=10_000).paths.y
    assert_mean((y - y.mean()) ** 2, 0.1548**2, slack=0.02)


@pytest.mark.slow
def test_a_law_with_two_peaks():
    """A brute-force solution has the mean −0.125 ± 0.003."""
    keys = {"initial": -0.5, "reaction": "y-min(max(y,-2),2)^3", "horizon": 3}
    equation = cs.Equation(cs.HeatKernel(boundary="neumann"), NOISE, 0.5, **keys)
    y = cs.simulate(equation, observe_t=3, observe_x=0.5, samples=5000).paths.y
    assert abs(y.mean() + 0.125) < 0.003 + 3.5 * y.sem() < 0.045


@pytest.mark.slow
def test_a_narrow_spike_in_the_modulation_is_not_passed_over():
    """The whole mean is 2.01. Thinning from the spike's height is slow, so paths are drawn at a coarse level."""
    equation = cs.Equation(HEAT, cs.Gamma(), 1.0, free_term=0, modulation="1+1e5*(abs(x-0.123)<1e-5)")
    with pytest.raises(cs.InputError, match=r"limits\.atoms"):
        cs.simulate(equation, observe_t=1, observe_x=0, limits=cs.Limits(atoms=1e5))
    keys = {"observe_t": 1, "observe_x": 0, "limits": cs.Limits(atoms=1e5)}  # which leaves no room for a pilot
    y = cs.simulate(equation, level=cs.Level(eps=0.2, radius=0.2), samples=300, **keys).paths.y
    assert_mean(y, equation.noise.mean(0.2) * (HEAT.integral(1, 1, [0], outer=0.2) + 1.01))


@pytest.mark.parametrize(
    ("equation", "quantity"),
    [
        (cs.Equation(HEAT, cs.VarianceGamma(), 1.0, drift=1, horizon=0.01), "y>1.01"),
        (cs.Equation(cs.WaveKernel(), cs.CompoundPoisson(1), 1.0, centered=True), "y>0.5"),
        (cs.Equation(cs.WaveKernel(), cs.CompoundPoisson(1, "constant", 0.2), 1.0, centered=True), "y>1.1"),
        (cs.Equation(cs.FractionalKernel(0.5), cs.CompoundPoisson(1), 1.0, reaction="-y"), "y>exp(-1)"),
    ],
)
def test_a_threshold_at_a_value_that_many_paths_take_gets_no_number(equation, quantity):
    found = cs.estimate(equation, [quantity, f"{quantity}+0.03"], 0.02)
    assert found.values.flag.tolist() == ["edge at Y0", ""]
    assert found.values[["value", "ci_low", "ci_high"]].isna().to_numpy().tolist() == [[True] * 3, [False] * 3]
    assert "Move its threshold" in found.notes[-1]


def test_a_count_of_jumps_is_exact_at_its_threshold():
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.CompoundPoisson(2, "constant"), 1.0, free_term=0)
    (row,) = cs.estimate(equation, "y>=2").values.itertuples()
    assert abs(row.value - 1 + 3 * math.exp(-2)) < 4 * row.std_error


@pytest.mark.slow
def test_the_growth_of_a_function_is_found_at_any_point():
    """At a coverage of 0.95, four misses in 12 come twice in a thousand times."""
    equation, places = cs.Equation(HEAT, NOISE, 1.0), np.linspace(-1, 1, 11)
    found = [cs.estimate(equation, lambda y: (y[5] - y[4]) ** 2, observe_x=places, seed=seed) for seed in range(12)]
    assert sum(each.values.ci_low[0] <= 0.042895 <= each.values.ci_high[0] for each in found) >= 9


@pytest.mark.parametrize("seed", range(4))
def test_an_exponential_quantity_is_set_against_the_jumps_decay(seed):
    """Y = σ·L(1) for a gamma process, so E e^(θY) = (1 − θσ/decay)^(−c)."""
    c, decay, sigma = np.random.default_rng(seed).uniform(0.5, 2, 3)
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.Gamma(c, decay), sigma, free_term=0)
    (row,) = cs.estimate(equation, f"exp({0.2 * decay / sigma}*y)", 0.02).values.itertuples()
    assert abs(row.value - 0.8**-c) < 4 * row.std_error + row.bias
    for share, words in ((0.6, "may have no variance"), (1.05, "has no mean")):
        with pytest.raises(cs.Inadmissible, match=words):
            cs.estimate(equation, f"exp({share * decay / sigma}*y)")


def test_an_infinite_mean_is_refused_however_rare_the_jumps():
    with pytest.raises(cs.Inadmissible, match="has no mean"):
        cs.estimate(cs.Equation(cs.FractionalKernel(0.5), cs.Gamma(0.001, 0.9), 1.0, free_term=0), "exp(y)")


def test_a_reaction_near_a_wall():
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), NOISE, 0.01, initial=0, reaction=1)
    (row,) = cs.estimate(equation, tolerance=2e-4, observe_x=0.02).values.itertuples()
    assert abs(row.value - 0.009873) < 4 * row.std_error + row.bias + 5e-7


@pytest.mark.slow
def test_an_estimate_whose_least_work_is_past_the_limits_is_refused_before_any_path(convstudy, monkeypatch):
    monkeypatch.delattr("convstudy.paths.corrections.Correction.solve")
    keys = "kernel=custom dim=2 noise=custom noise.expr='(z<2)/z^1.3' scheme=lepage sigma=linear reaction='sin(y)'"
    assert "out of reach" in convstudy(f"plan estimate {keys} tolerance=0.2 limits.hours=0.05", 2).err


def test_a_tolerance_below_what_floats_hold_is_refused(convstudy):
    assert "out of reach" in convstudy("estimate tolerance=1e-300", 2).err

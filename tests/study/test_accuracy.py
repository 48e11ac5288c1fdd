"""`simulate` meets its accuracy or refuses, and measures the gap of a chosen level. The truths are closed forms."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfcx, gamma
from study_cases import DEFAULT, assert_mean, heat

import convstudy as cs

Y = cs.Linear()
SCHEMES = [cs.Truncation(), cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()]


def at_origin(equation, samples=1, **keys):
    return cs.simulate(equation, observe_t=equation.horizon, observe_x=0, samples=samples, **keys)


def stated(simulation, name):
    """The gap that the note gives for the mean or the standard deviation, positive if Y is too low."""
    found = re.search(rf"its {name} is about (\S+) too (low|high)", " ".join(simulation.notes))
    return float(found[1]) * (1 if found[2] == "low" else -1) if found else 0.0


def test_three_dimensions():
    simulation = at_origin(cs.Equation(cs.HeatKernel(dim=3), cs.Gamma(c=2, decay=2), 1.0, 0.0, small_jumps="drop"), 600)
    assert simulation.notes == []
    assert np.median(simulation.paths.y) > 0.85  # Y has no variance, so a sample mean has no tolerance
    level, noise = simulation.level, cs.Gamma(c=2, decay=2)
    assert noise.mean(level.eps) * cs.HeatKernel(3).integral(1, 1, [0, 0, 0], outer=level.radius) > 0.99


def test_linear_sigma():
    assert_mean(at_origin(replace(DEFAULT, sigma=Y), 5000).paths.y, math.exp(0.5 * gamma(0.6)), slack=0.01)


def test_what_is_out_of_reach_is_refused_with_an_accuracy_that_is_not():
    equation = heat(c=0.5, alpha=0.8, sigma=1.0, small_jumps="drop")
    with pytest.raises(
        cs.InputError, match=r"out of reach: it takes \S+ atoms per path .* raise limits.atoms"
    ) as refusal:
        at_origin(equation, limits=cs.Limits(atoms=1e5))
    accuracy = float(re.search(r"accuracy=(\S+) should be", str(refusal.value))[1])
    level = at_origin(equation, limits=cs.Limits(atoms=1e5), accuracy=accuracy).level
    assert 0.01 < equation.noise.mean(0, level.eps) / (1 + equation.noise.mean()) <= accuracy


def test_the_hours_of_an_automatic_level_are_limited_and_a_long_run_is_announced(monkeypatch, caplog):
    equation, limits = heat(sigma=1.0), cs.Limits(hours=1e-6)
    with pytest.raises(cs.InputError, match=r"samples=1000\..*raise limits.hours"):
        at_origin(equation, 1000, limits=limits)
    monkeypatch.setattr("convstudy.study.simulation.running.LONG_SECONDS", 1e-3)
    assert len(at_origin(equation, 1000, limits=limits, level=cs.Level(eps=0.01, radius=2)).paths) == 1000
    assert "All the paths together take about" in caplog.text


@pytest.mark.parametrize(
    ("keys", "way"),
    [({"alpha": 0.3}, None), ({"alpha": 0.8}, "mean"), ({"alpha": 1.7, "symmetric": True}, "gaussian")],
)
def test_auto_puts_back_what_is_cheaper_and_the_level_remembers_it(keys, way):
    equation = heat(sigma=1.0, **keys)
    simulation = at_origin(equation, 2, out="paths", report=False)
    level, y = simulation.level, simulation.paths.y[1]
    assert getattr(level, "small_jumps", None) == way and simulation.bias <= 0.01
    assert (cs.load("paths").level, cs.load("paths").bias) == (level, simulation.bias)
    assert cs.solve(equation, cs.sample(equation, cs.Truncation(), level, path=1))(1.0, 0.0) == pytest.approx(y)
    assert at_origin(equation, 2, level=level).paths.y[1] == y
    assert (at_origin(equation, 2, level=cs.Level(eps=level.eps, radius=level.radius)).paths.y[1] == y) == (way is None)


@pytest.mark.parametrize("seed", range(4))
def test_a_pilot_finds_the_gap_that_theory_gives(seed):
    """Typed as a formula, σ = y has no closed form, and its mean is still exp(m·t)."""
    rng = np.random.default_rng(seed)
    noise, eps = cs.TemperedStable(rng.uniform(0.2, 0.6), rng.uniform(0.1, 0.5), 2.0), rng.uniform(0.01, 0.3)
    kernel = cs.HeatKernel(1, rng.uniform(0.3, 1), boundary="periodic")
    equation, whole = cs.Equation(kernel, noise, "y"), math.exp(noise.mean())
    chosen = at_origin(equation, level=cs.Level(eps=eps))
    assert stated(chosen, "mean") == pytest.approx(whole - math.exp(noise.mean(eps)), rel=0.15)
    automatic = at_origin(equation, 2000)
    gap, size = whole - math.exp(noise.mean(automatic.level.eps)), math.sqrt((automatic.paths.y**2).mean())
    assert gap <= 0.01 * whole and 0.8 * gap / size <= automatic.bias <= 0.01


def test_of_many_points_the_one_where_the_noise_acts_is_found():
    kernel = cs.HeatKernel(diffusivity=1e-4, boundary="neumann")
    equation = cs.Equation(kernel, DEFAULT.noise, 1.0, modulation="10*(abs(x-0.37)<0.03)")
    simulation = cs.simulate(equation, level=cs.Level(eps=0.01), observe_t=[0.5, 1], observe_x="linspace(0,1,101)")
    assert stated(simulation, "mean") == pytest.approx(10 * DEFAULT.noise.mean(0, 0.01), rel=0.15)


@pytest.mark.slow
def test_multiplicative_white_noise_gets_a_mesh_that_is_fine_enough_and_no_finer():
    """The lattice's second moment solves a recursion in time, whose limit is erfcx(−√(1/8))."""
    simulation = at_origin(cs.Equation(cs.HeatKernel(), cs.CompoundPoisson(1e-9), Y, gaussian=1.0))
    mesh, second = simulation.level.mesh, [1.0]
    for steps in range(1, round(1 / mesh) + 1):
        second.append(1 + np.sqrt(mesh / (8 * np.pi * (np.arange(steps) + 0.3027))) @ second[::-1])
    truth = erfcx(-math.sqrt(1 / 8))
    assert math.sqrt(truth - 1) - math.sqrt(second[-1] - 1) <= simulation.bias * math.sqrt(truth) and mesh >= 1 / 1024


def test_stable_noise_is_held_to_its_location_and_scale():
    """Y is its limit less about the mean of the dropped jumps."""
    noise = cs.Stable(0.1, 0.6)
    simulation = at_origin(cs.Equation(cs.HeatKernel(boundary="periodic"), noise, 1.0), level=cs.Level(eps=0.01))
    assert stated(simulation, "location") == pytest.approx(noise.mean(0, 0.01), rel=0.3)


def test_chains_of_jumps_reach_beyond_a_kernel():
    """G is ½ within the distance 1, so that E Y = exp(3t) for σ = y and jumps with the mean 3."""
    equation = cs.Equation(cs.CustomKernel("0.5*(r<1)"), cs.CompoundPoisson(30, "constant", 0.1), Y)
    assert_mean(at_origin(equation, 3000).paths.y, math.exp(3), slack=0.01)


def test_the_default_grid_lies_well_inside_the_domain():
    equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=10, decay=0.1), 1.0, free_term=0.0)
    simulation = cs.simulate(equation)
    edge, level = simulation.paths.x1.max(), simulation.level
    assert (edge, simulation.notes) == (2, [])
    assert equation.noise.mean(level.eps) * equation.kernel.integral(1, 1, [edge], outer=level.radius) > 99


@pytest.mark.parametrize("symmetric", [False, True])
def test_one_more_place_hardly_moves_the_others(symmetric):
    equation = heat(symmetric=symmetric, c=0.5, alpha=0.4)
    alone, both = (cs.simulate(equation, observe_t=1, observe_x=x, samples=50).paths for x in ([0], [0, 1.5]))
    assert np.abs(alone.y.to_numpy() - both.y[both.x1 == 0].to_numpy()).max() < 0.01


def test_the_level_does_not_depend_on_the_number_of_paths():
    few, many = (at_origin(DEFAULT, samples) for samples in (2, 50))
    assert few.level == at_origin(DEFAULT, seed=1).level
    assert few.paths.y.tolist() == many.paths.y[:2].tolist()


def test_the_remedy_for_a_chosen_level_works():
    simulation = at_origin(DEFAULT, level=cs.Level(eps=0.1, radius=1))
    assert simulation.level == cs.Level(eps=0.1, radius=1)
    keys = {key: float(value) for key, value in re.findall(r"levels\.(\w+)=([\d.e-]*\d)", simulation.notes[0])}
    assert at_origin(DEFAULT, level=cs.Level(**keys)).notes == []
    assert at_origin(DEFAULT, level=simulation.level, accuracy=0.5).notes == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "mean"),
    [
        ({"free_term": "x^2"}, lambda m: 2 * (m * math.exp(m) - math.expm1(m)) / m),
        ({"free_term": "1 - t"}, lambda m: math.exp(m) - math.expm1(m) / m),
        ({"initial": 1, "kernel": cs.HeatKernel(damping=20)}, lambda m: math.exp(m - 20)),
    ],
)
def test_a_free_term_that_varies(keys, mean):
    """E Y = Y0 + ∫ m·e^(m·lag)·(G ∗ Y0) for σ = y. The first two Y0 vanish at the observed point."""
    equation = cs.Equation(**{"kernel": cs.HeatKernel(), "noise": DEFAULT.noise, "sigma": Y} | keys)
    whole, chosen = mean(DEFAULT.noise.mean()), at_origin(equation, 2000)
    assert chosen.notes == []
    assert mean(DEFAULT.noise.mean(chosen.level.eps)) == pytest.approx(whole, rel=0.01)
    assert_mean(chosen.paths.y, whole, slack=0.01)
    coarse = at_origin(equation, level=cs.Level(eps=0.1))
    assert stated(coarse, "mean") == pytest.approx(whole - mean(DEFAULT.noise.mean(0.1)), rel=0.15)
    assert "automatic" not in coarse.notes[0]


@pytest.mark.slow
def test_noise_whose_mean_damps_the_solution_raises_no_alarm():
    simulation = at_origin(cs.Equation(cs.HeatKernel(), cs.Gamma(c=5, decay=2), cs.Linear(-1.0)), 1000)
    assert simulation.notes == []
    assert_mean(simulation.paths.y, math.exp(-2.5), slack=0.01)


def test_the_first_remedy_is_for_the_key_that_misses_most():
    (note,) = cs.simulate(DEFAULT, level=cs.Level(eps=0.001, radius=2), observe_t=1, observe_x=1.9).notes
    assert "small_jumps" not in note and "levels.radius=" in note


def test_a_free_term_that_ends_keeps_the_domain_within_it():
    simulation = at_origin(replace(DEFAULT, free_term="sqrt(9 - x^2)", sigma=Y))
    assert 2 <= simulation.level.radius <= 3
    cramped = at_origin(replace(DEFAULT, free_term="sqrt(4.5 - x^2)", sigma=Y))
    assert "The domain ends at the radius 2" in cramped.notes[0]


def test_noise_that_lies_far_away_is_reached():
    simulation = at_origin(replace(DEFAULT, sigma=1.0, free_term=0.0, modulation="x > 4"))
    kernel, radius = DEFAULT.kernel, simulation.level.radius
    assert kernel.integral(1, 1, [0], radius) < 0.01 * kernel.integral(1, 1, [0], 4)


def test_paths_that_miss_the_large_values_say_so():
    equation = heat(symmetric=True, c=5, alpha=0.1, sigma=Y)
    assert "miss the rare large values" in at_origin(equation, 100, level=cs.Level(eps=0.05, radius=3)).notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_additive_equations(seed):
    """The mean and the variance at the chosen level, from the kernel's own quadrature, against the solution's."""
    rng = np.random.default_rng(seed)
    dim, (pace, horizon, c) = int(rng.integers(1, 4)), 10 ** rng.uniform(-1.5, 1, 3)
    stationary, damping = rng.random() < 0.25, 10 ** rng.uniform(-0.5, 1)
    kinds = [cs.HeatKernel, cs.HeatKernel, cs.CauchyKernel, cs.AmbitKernel]
    kernel, scheme = kinds[rng.integers(4)](dim, pace, damping * stationary), SCHEMES[rng.integers(5)]
    finite = kernel.critical_p > 2
    noise = cs.TemperedStable(c, rng.uniform(0.1, 0.8), 10 ** rng.uniform(0, 1), bool(finite and rng.random() < 0.4))
    equation = cs.Equation(kernel, noise, 1.0, 0.0, horizon, stationary=bool(stationary), small_jumps="drop")
    accuracy, x = 10 ** rng.uniform(-2.5, -1), np.pad([rng.uniform(0, 1) * min(1, pace * horizon)], (0, dim - 1))
    given = cs.Level(**{scheme.key: 0.1 if scheme.key == "eps" else 2}) if seed % 3 == 0 else None
    try:
        simulation = cs.simulate(equation, scheme, given, horizon, [x], accuracy=accuracy, limits=cs.Limits(atoms=1e6))
    except cs.InputError as refusal:
        assert "out of reach" in str(refusal) and (noise.alpha > 0.5 or kernel.name == "cauchy" or dim == 3)
        return

    def moments(value, radius, past):
        jumps, over = scheme.bind(noise), {"outer": radius, "start": -past if stationary else 0.0}
        variance = jumps.moment(2, jumps.nothing, value) * kernel.integral(2, horizon, x, **over) if finite else 0.0
        return np.array(
            [jumps.mean(jumps.nothing, value) * kernel.integral(1, horizon, x, **over), math.sqrt(variance)]
        )

    level, truth = simulation.level, moments(scheme.bind(noise).everything, math.inf, math.inf)
    gaps = truth - moments(level[scheme.key], level.radius, level.past or 0)
    if not simulation.notes:
        assert gaps.max() <= accuracy * (np.hypot(*truth) if finite else 2 * truth[0])
    else:
        assert given
        name = ("mean", "standard deviation")[gaps.argmax()]
        assert stated(simulation, name) == pytest.approx(gaps.max(), rel=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_random_linear_equations_at_a_chosen_level(seed):
    rng = np.random.default_rng(seed)
    symmetric, (c, diffusivity), eps = bool(seed % 2), 10 ** rng.uniform(-0.7, 0.2, 2), rng.uniform(0.3, 1)
    noise = cs.TemperedStable(c, rng.uniform(0.1, 0.7), 1.0, symmetric)
    simulation = at_origin(cs.Equation(cs.HeatKernel(1, diffusivity), noise, Y), level=cs.Level(eps=eps), accuracy=1e-3)
    if symmetric:
        whole, kept = (math.sqrt(erfcx(-noise.moment(2, low) / math.sqrt(8 * diffusivity)) - 1) for low in (0, eps))
    else:
        whole, kept = (math.exp(noise.mean(low)) for low in (0, eps))
    assert stated(simulation, "standard deviation" if symmetric else "mean") == pytest.approx(whole - kept, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "drift", "accuracy"),
    [
        *((kernel, drift, 0.01) for kernel in (cs.HeatKernel(), cs.WaveKernel()) for drift in (-2.0, 0.5, 3.0)),
        (cs.CauchyKernel(), 0.5, 0.2),  # its power tail needs a wide lattice, whose pairs are summed one by one
    ],
)
def test_a_drift_on_the_lattice_is_within_the_accuracy(kernel, drift, accuracy):
    simulation = at_origin(cs.Equation(kernel, cs.CompoundPoisson(1e-12), Y, drift=drift), accuracy=accuracy)
    truth = np.cosh(np.sqrt(complex(drift))).real if kernel.name == "wave" else math.exp(drift)
    assert abs(simulation.paths.y[0] / truth - 1) <= simulation.bias <= accuracy

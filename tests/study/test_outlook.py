"""Varying intensity, drift, replaced small jumps, white noise and stationary solutions, against exact values."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from scipy.special import erfcx, gamma, gammaincc
from study_cases import DEFAULT, assert_agrees, assert_mean, heat, run

import convstudy as cs

ONE, Y = cs.Constant(), cs.Linear()
QUIET = cs.CompoundPoisson(rate=1e-12, jumps="constant", size=1)


def moment(q, eps, c=1.0, alpha=0.5):
    """∫ z^q π over z > ε, for one side of tempered stable noise with decay 1."""
    return c * gamma(q - alpha) * gammaincc(q - alpha, eps)


def values(equation, samples, t=1.0, x=0.0, **level):
    return cs.simulate(equation, level=cs.Level(**level), observe_t=t, observe_x=x, samples=samples).paths.y.to_numpy()


def test_modulation_multiplies_the_intensity():
    """∫ g(lag, y)·cos(x − y) dy = e^(−lag)·cos(x)."""
    equation = heat(sigma=ONE, free_term=0.0, modulation="3*t*(1 + cos(x))")
    expected = integrate.quad(lambda s: 3 * s * (1 + math.exp(s - 1) * math.cos(0.5)), 0, 1)[0]
    assert_mean(values(equation, 10_000, x=0.5, eps=0.05, radius=6), moment(1, 0.05) * expected, precision=0.01)


def test_modulation_of_one_changes_nothing_and_its_bound_is_kept():
    plain, same = (values(replace(DEFAULT, modulation=f), 5, eps=0.01, radius=2) for f in (None, "1 + 0*x"))
    assert same.tolist() == plain.tolist()
    with pytest.raises(cs.InputError, match="above modulation_max"):
        cs.Study(replace(DEFAULT, modulation="1 + t", modulation_max=1.5))
    with pytest.raises(cs.InputError, match="at least 0"):
        cs.Study(replace(DEFAULT, modulation="x"))


@pytest.mark.slow
def test_a_modulated_study_keeps_its_rate():
    equation = heat(sigma=ONE, modulation="2*t")
    result = run(equation, levels={"eps": [1e-2, 1e-3], "radius": 5}, p=[1, 1.5], samples=1000)
    expected = [moment(1, 1e-4) - moment(1, eps) for eps in (1e-2, 1e-3)]
    assert_agrees(result.errors.query("p == 1"), np.array(expected), precision=0.02)
    assert set(result.rates.verdict) == {"matches"}


@pytest.mark.parametrize("dim", [1, 2])
def test_a_drift_alone_converges_with_the_mesh(dim):
    equation = cs.Equation(cs.HeatKernel(dim=dim), QUIET, Y, drift=1.5, horizon=0.5)
    gaps = [abs(values(equation, 1, t=0.5, radius=5, mesh=mesh)[0] / math.exp(0.75) - 1) for mesh in (1 / 4, 1 / 16)]
    assert gaps[1] < min(gaps[0] / 4, 2e-3)


@pytest.mark.parametrize(
    "kernel", [cs.WaveKernel(dim=1), cs.CauchyKernel(dim=1), cs.AmbitKernel(dim=1)], ids=lambda k: k.name
)
def test_the_lattice_of_other_kernels_tends_to_the_exact_integral(kernel):
    constant = cs.Equation(kernel, QUIET, ONE, drift=2.0, free_term=0.0)
    exact = values(constant, 1, x=0.13, radius=1.5)[0]
    assert exact == pytest.approx(2 * kernel.integral(1, 1.0, np.array([0.13]), outer=1.5))
    nearly = replace(constant, sigma=cs.Linear(slope=1e-9, intercept=1.0))
    assert values(nearly, 1, x=0.13, radius=1.5, mesh=1 / 32)[0] == pytest.approx(exact, rel=0.04)


@pytest.mark.slow
def test_the_default_mesh_suits_the_kernel():
    def simulated(kernel):
        return cs.simulate(cs.Equation(kernel, QUIET, Y, drift=1.0), observe_t=1)

    def by_default(kernel):
        equation = cs.Equation(kernel, QUIET, Y, drift=1.0)
        return cs.solve(equation, cs.sample(equation, cs.Truncation(), cs.Level()))(1.0, 0.0)

    assert by_default(cs.CauchyKernel(diffusivity=0.01)) == pytest.approx(by_default(cs.CauchyKernel()), rel=1e-9)
    assert simulated(cs.WaveKernel(dim=1)).paths.y[0] == pytest.approx(math.cosh(1), rel=0.01)
    assert simulated(cs.HeatKernel(dim=1, damping=100)).paths.y[0] - 1 == pytest.approx(1 / 99, rel=0.02)
    narrow = simulated(cs.CustomKernel("exp(-r^2*1e5)*200"))
    assert narrow.paths.y[0] == pytest.approx(math.exp(200 * math.sqrt(math.pi / 1e5)), rel=0.01)


@pytest.mark.parametrize(
    ("modulation", "smoothed"),
    [
        ("abs(x)<0.3", lambda lag: math.erf(0.3 / math.sqrt(4 * lag))),
        ("abs(x)<0.05", lambda lag: math.erf(0.05 / math.sqrt(4 * lag))),
        ("1 + cos(50*x)", lambda lag: 1 + math.exp(-2500 * lag)),
        ("t>0.9", lambda lag: lag < 0.1),
    ],
)
def test_centring_follows_a_modulation_finer_than_the_cells(modulation, smoothed):
    """Without atoms, Y is minus the jumps' mean, m_1·∫∫ g·f."""
    equation = heat(sigma=ONE, free_term=0.0, centered=True, modulation=modulation)
    none, level = cs.Atoms([], [], []), cs.Level(eps=0.01, radius=5)
    simulation = cs.simulate(equation, level=level, observe_t=1, observe_x=0, atoms=none)
    expected = moment(1, 0.01) * integrate.quad(smoothed, 0, 1, points=[1e-3, 0.1])[0]
    assert simulation.paths.y[0] == pytest.approx(-expected, rel=0.02)
    assert not simulation.notes


def test_the_default_mesh_suits_y0_or_says_that_it_does_not():
    """The heat equation damps cos(50·x) at once, so the drift adds only 1/2500 of it."""
    equation = cs.Equation(cs.HeatKernel(dim=1), QUIET, Y, drift=1.0, free_term="cos(50*x)")
    assert values(equation, 1, radius=5)[0] == pytest.approx(1, abs=0.02)
    rough = cs.Level(radius=5, mesh=1 / 64)
    assert "too coarse for Y0" in cs.simulate(equation, level=rough, observe_t=1).notes[0]
    random = replace(equation, free_term=1.0, free_field=cs.GaussianField(length=0.01))
    assert "too coarse for the random part" in cs.simulate(random, level=rough, observe_t=1).notes[0]


@pytest.mark.slow
def test_an_error_that_depends_on_the_mesh_says_so():
    """The mean that replaces the small jumps is on the lattice, and the jumps of the reference are not."""
    equation = heat(c=0.5, alpha=0.4, sigma=ONE, small_jumps="mean", modulation="abs(x)<0.05")
    eps = np.array([1e-2, 1e-3, 1e-4])
    squared = integrate.quad(lambda lag: math.erf(0.05 / math.sqrt(2 * lag)) / math.sqrt(8 * math.pi * lag), 0, 1)[0]
    expected = np.sqrt((moment(2, 1e-5, 0.5, 0.4) - moment(2, eps, 0.5, 0.4)) * squared)
    result = run(equation, levels={"eps": eps, "radius": 1}, p=2, samples=1000)
    assert_agrees(result.errors, expected)
    assert result.errors.mesh_error.is_monotonic_decreasing and result.errors.mesh_error.min() > 0
    coarse = run(equation, levels={"eps": eps / 1000, "radius": 1, "mesh": 1 / 16}, p=2, samples=1000)
    assert "depends on the mesh" in coarse.rates.note[0] and "depends on the mesh" not in result.rates.note[0]
    assert "depends on the mesh" in str(coarse)
    assert "too coarse for the modulation" in " ".join(coarse.notes)


def test_the_mesh_suits_the_level_with_the_largest_drift():
    equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=60, decay=20), "abs(y)", small_jumps="mean")

    def plan(**levels):
        return cs.Study(equation, levels=cs.Levels(eps=[0.2, 0.05, 0.0125], radius=1, **levels), p=1).plan()

    drift = 3 * -np.expm1(-20 * np.array([0.2, 0.05, 0.0125]))
    assert plan(mesh=1 / 16).levels.r_mesh.to_numpy() == pytest.approx(drift * (1 + drift) / 16)
    assert "too coarse for the drift" in plan(mesh=1 / 16).notes[0]
    assert drift[0] ** 2 * plan().levels.mesh[0] <= 0.1 and not plan().notes


@pytest.mark.slow
def test_white_noise_that_amplifies_differences_gives_no_rate():
    result = run(heat(sigma="sin(y)", gaussian=100.0), levels={"eps": [0.1, 0.01, 1e-3]}, p=2, samples=100)
    assert math.isnan(result.rates.rate[0])


@pytest.mark.slow
def test_a_drifts_error_is_smooth_in_the_mesh_when_the_boundary_cuts_cells():
    """u' = Δu + 1{|x| < 2}·u gives 2.588247 by fine differences. The error over τ rises steadily to its limit."""
    equation = cs.Equation(cs.HeatKernel(dim=1), QUIET, Y, drift=1.0)
    scaled = [k * (values(equation, 1, radius=2, mesh=1 / k)[0] - 2.588247) for k in (8, 12, 16, 24, 32, 48, 64, 256)]
    assert scaled == sorted(scaled)
    assert max(np.abs(scaled)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("centered", [False, True])
def test_mean_with_drift_and_linear_sigma(centered):
    equation = heat(sigma=Y, c=0.5, drift=0.7, centered=centered)
    expected = math.exp(0.7 + (0 if centered else moment(1, 0.05, c=0.5)))
    assert_mean(values(equation, 4000, eps=0.05, radius=5, mesh=1 / 16), expected, slack=0.003, precision=0.01)


def test_centred_noise_with_constant_sigma_has_the_drifts_mean():
    equation = cs.Equation(cs.HeatKernel(dim=2), cs.Gamma(), ONE, free_term=0.0, drift=3.0, centered=True)
    assert_mean(values(equation, 4000, eps=0.1, radius=6), 3.0, precision=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "keys", "rate"), [(0.4, {}, 0.6), (0.4, {"small_jumps": "mean"}, 0.8), (1.2, {"centered": True}, 0.4)]
)
def test_rates_with_and_without_the_small_jumps_mean(alpha, keys, rate):
    eps = [1e-3, 1e-4, 1e-5] if alpha < 1 else [0.04, 0.02, 0.01, 0.005]
    result = run(heat(c=0.2, alpha=alpha, sigma=ONE, **keys), levels={"eps": eps}, p=2)
    assert_agrees(result.errors, result.errors.exact)
    assert result.rates.rate[0] == pytest.approx(rate, abs=0.03)
    assert (result.rates.verdict[0], result.rates.limit_rate[0]) == ("matches", pytest.approx(rate))


def test_the_small_jumps_mean_raises_the_rate_for_a_varying_sigma_too():
    result = run(
        replace(DEFAULT, small_jumps="mean"), levels={"eps": [0.1, 0.01, 1e-3], "mesh": 1 / 16}, p=2, samples=1000
    )
    assert result.rates.rate[0] == pytest.approx(0.8, abs=0.05)
    assert (result.errors.mesh_error > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0.05, 1.0])
def test_gaussian_small_jumps_restore_the_whole_variance(eps):
    equation = cs.Equation(cs.HeatKernel(dim=1), cs.TemperedStable(5, 1.5, 5, True), ONE, small_jumps="gaussian")
    whole = 10 * gamma(0.5) / 5**0.5
    squares = (values(equation, 10_000, eps=eps, radius=2.5, mesh=1 / 16) - 1) ** 2
    assert_mean(squares, whole / math.sqrt(2 * math.pi), slack=0.005, precision=0.02)


@pytest.mark.slow
def test_second_moment_with_white_noise():
    noise = cs.TemperedStable(4, 0.5, 5, True)
    equation = cs.Equation(cs.HeatKernel(dim=1), noise, Y, gaussian=0.5)
    m2 = 8 * gamma(1.5) * gammaincc(1.5, 0.5) / 5**1.5
    squares = (values(equation, 10_000, eps=0.1, radius=3, mesh=1 / 16) - 1) ** 2
    assert_mean(squares, erfcx(-(0.5 + m2) * math.sqrt(1 / 8)) - 1, slack=0.02, precision=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "rate", "most"), [({"gaussian": 0.5}, 0.25, 0.25), ({"drift": 1.0}, 1.0, 2.0)])
def test_rates_in_the_mesh(keys, rate, most):
    """For a drift the bound is not sharp: the grid's rule is of the second order away from the jumps."""
    levels = {"mesh": [1 / 4, 1 / 16, 1 / 64], "eps": 0.2, "radius": 1}
    found = run(heat(symmetric=True, **keys), levels=levels, p=2, samples=300).rates.iloc[0]
    assert (found.against, found.theory_rate) == ("mesh", pytest.approx(rate))
    assert found.ci_low - 0.05 < most and rate < found.ci_high + 0.05


@pytest.mark.slow
def test_stationary_mean_and_variance():
    equation = cs.Equation(
        cs.HeatKernel(dim=1, damping=2.0), cs.Gamma(c=8, decay=4), ONE, free_term=0.0, stationary=True
    )
    for t in (0.0, 1.0):
        y = values(equation, 6000, t=t, eps=1e-3, radius=5, past=4)
        assert_mean(y, 2 / 2, slack=0.005, precision=0.005)
        assert_mean((y - y.mean()) ** 2, 0.5 / (4 * math.sqrt(2)), precision=0.08)


@pytest.mark.parametrize("sigma", [ONE, Y], ids=["constant", "linear"])
def test_the_start_is_forgotten_exponentially(sigma):
    equation = cs.Equation(
        cs.HeatKernel(dim=1, damping=2.0), cs.Gamma(c=2, decay=4), sigma, stationary=True, horizon=0.1
    )
    rate = run(equation, levels={"past": [1, 2, 3], "eps": 0.01, "radius": 9}, p=1, samples=1000).rates.iloc[0]
    expected = 2 - (0.5 * math.exp(-0.04) if sigma is Y else 0)
    assert (rate.law, rate.verdict, rate.limit_rate) == ("exponential", "matches", pytest.approx(expected))
    assert rate.rate == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_the_default_past_allows_for_feedback():
    """E Y = k/(k − m_1), and the start is forgotten only at the rate k − m_1."""
    noise = cs.CompoundPoisson(rate=8, jumps="constant", size=0.1)
    equation = cs.Equation(cs.HeatKernel(dim=1, damping=1.0), noise, Y, stationary=True)
    assert_mean(values(equation, 400), 5.0, precision=0.02)
    note, shortfall = cs.simulate(equation, level=cs.Level(past=8), observe_t=1).notes
    assert f"mean is about {4 * math.exp(-0.2 * 9):.1f}" in re.sub(
        r"\d\.\d+", lambda n: f"{float(n[0]):.1f}", shortfall
    )
    assert f"about {math.exp(-0.2 * 8):.0%} of its effect" in note
    assert note in cs.Study(equation, levels=cs.Levels(past=8, eps=[0.2, 0.05])).plan().notes


@pytest.mark.parametrize("small_jumps", ["drop", "gaussian"])
def test_the_small_jumps_count_against_a_contraction(small_jumps):
    kernel, noise = cs.HeatKernel(dim=1, damping=1.0), cs.TemperedStable(2, 1.5, 1, True)
    equation = cs.Equation(kernel, noise, Y, stationary=True, small_jumps=small_jumps)
    mesh = 1 / 4 if small_jumps == "gaussian" else None
    notes = cs.simulate(equation, level=cs.Level(eps=1, radius=2, past=2, mesh=mesh), observe_t=1).notes
    assert f"{math.sqrt(4 * gamma(0.5) / 4):.3g}, not below 1" in " ".join(notes)


def test_a_stationary_radius_follows_an_exponential_law():
    equation = cs.Equation(cs.HeatKernel(dim=1, damping=4.0), cs.Gamma(), ONE, stationary=True)
    result = run(equation, levels={"radius": [1, 2, 3], "eps": 0.1}, p=1)
    assert_agrees(result.errors, result.errors.exact)
    assert result.rates.rate[0] == pytest.approx(2, abs=0.05)


def test_warnings():
    def notes(equation, **levels):
        return " ".join(cs.Study(equation, levels=cs.Levels(**levels)).plan().notes)

    weak = cs.Equation(cs.HeatKernel(dim=1, damping=1.0), cs.Gamma(c=2, decay=2), Y, stationary=True)
    assert f"{1 + math.sqrt(0.5 / 4):.3g}, not below 1" in notes(weak)
    assert not notes(replace(weak, sigma=cs.Linear(slope=0.5)))
    centred = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=7, decay=1), Y, centered=True)
    assert "too coarse for the drift" in notes(centred, mesh=1 / 32)
    assert not notes(centred)


@pytest.mark.parametrize(
    ("equation", "keys", "words"),
    [
        (heat(alpha=1.2), {"p": 1.5}, "centered=true"),
        (heat(small_jumps="gaussian"), {}, "convstudy simulate"),
        (heat(2, gaussian=1.0), {}, "square"),
        (heat(stationary=True), {}, "damping"),
        (heat(drift=1.0), {"observe_t": 0.3, "levels": cs.Levels(mesh=0.25)}, "multiples of the mesh"),
        (heat(gaussian=1.0), {"levels": cs.Levels(mesh=[1 / 4, 1 / 8])}, "powers of 4"),
        (heat(gaussian=1.0), {"levels": cs.Levels(mesh=1 / 16, radius=[1.1, 1.2])}, "multiples of 0.25"),
        (heat(centered=True, small_jumps="mean"), {}, "no effect"),
        (cs.Equation(cs.WaveKernel(dim=2), cs.Gamma(), drift=1.0), {}, "lattice"),
    ],
)
def test_refusals(equation, keys, words):
    with pytest.raises(cs.InputError, match=words):
        cs.Study(equation, **keys)


def test_solve_does_not_drop_a_drift_silently():
    equation, atoms = heat(sigma=ONE, drift=2.0), cs.Atoms([0.5], [0.0], [1.0])
    with pytest.raises(cs.InputError, match="simulate"):
        cs.solve(equation, atoms)
    y = cs.simulate(equation, level=cs.Level(radius=10), observe_t=1, atoms=atoms).paths.y[0]
    assert y == pytest.approx(1 + 2 + 1 / math.sqrt(2 * math.pi))

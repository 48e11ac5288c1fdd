"""Ordinary SDEs from jump to jump, against SciPy's integrator, closed forms and the lattice."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import convstudy as cs
from convstudy.run.coupling import Antithetic
from convstudy.run.problem import Problem
from convstudy.run.work import Work
from convstudy.sampling.poisson import MarkedAtoms, draw_level

SDE = cs.FractionalKernel(0.5)
TIMES = np.array([1.0, 0.0, 0.37])


def solved(equation, levels, paths=2, antithetics=(), **keys):
    problem = Problem(equation, **keys).for_means() if equation.gaussian else Problem(equation, **keys)
    coupling = Work(problem, levels, problem.observe(TIMES, None), antithetics).coupling(TIMES, np.empty((3, 0)))
    atoms, numbers = draw_level(problem.approximation, levels[0], 0, np.arange(paths)), np.arange(paths)
    return atoms, coupling.values(atoms, numbers), coupling.solve(atoms, numbers)


def by_scipy(equation, drift, begin, t, z, end, method="DOP853"):
    def velocity(_, y):
        return -equation.kernel.damping * (y - equation.free_term) + equation.react(y) + drift * equation.sigma(y)

    y, now = np.array([equation.free_term]), begin
    for time, size in [*zip(t[t < end], z[t < end], strict=True), (end, 0.0)]:
        y = solve_ivp(velocity, (now, time), y, method, rtol=1e-12, atol=1e-14).y[:, -1] if time > now else y
        y, now = y + size * equation.sigma(y), time
    return y[0]


def jumps_of(atoms, path, level):
    t, z = (values[atoms.start[path] : atoms.start[path + 1]] for values in (atoms.t, atoms.z))
    kept = (np.abs(z) > level.eps) & (t >= level.start_time)
    return t[kept], z[kept]


@pytest.mark.parametrize("seed", range(12))
def test_every_level_follows_its_own_flow(seed):
    rng = np.random.default_rng(seed)
    sigma = [cs.Linear(*rng.normal(size=2)), cs.Tanh(), "abs(y-1)-0.5", 0.7][seed % 4]
    reaction = [None, "0.4-y/2", "abs(y-1)-0.5"][seed % 3]
    noise, stationary, centered = cs.TemperedStable(0.5, 0.6), seed % 5 == 1, bool(rng.random() < 0.5)
    kernel = cs.FractionalKernel(0.5, rng.uniform(0.5, 2) if stationary or rng.random() < 0.5 else 0.0)
    keys = {"centered": centered, "small_jumps": "drop" if centered else "mean", "stationary": stationary}
    equation = cs.Equation(kernel, noise, sigma, rng.normal(), drift=rng.normal(), reaction=reaction, **keys)
    levels = [cs.Level(eps=eps, past=past if stationary else None) for eps, past in ((0.03, 1), (0.1, 1), (0.3, 0.5))]
    atoms, values, both = solved(equation, levels)
    for column, level in enumerate(levels):
        drift = equation.drift + (-noise.mean(level.eps, math.inf) if centered else noise.mean(0.0, level.eps))
        truth = [by_scipy(equation, drift, level.start_time, *jumps_of(atoms, 1, level), end) for end in TIMES]
        assert values.y[1, column] == pytest.approx(truth, rel=2e-8, abs=2e-9)
    assert both.differences == pytest.approx(values.y[:, :1] - values.y[:, 1:], abs=1e-8)


@pytest.mark.parametrize("sigma", [cs.Linear(), "y+0*sin(y)"])
@pytest.mark.parametrize("small_jumps", ["drop", "mean"])
def test_a_tiny_difference_keeps_its_digits(sigma, small_jumps):
    """For σ = y the level is the reference times e^(gap·t)/Π(1 + z), over the jumps that it lacks."""
    equation = cs.Equation(SDE, cs.Gamma(c=2.0), sigma, drift=-0.5, small_jumps=small_jumps)
    atoms, _, found = solved(equation, [cs.Level(eps=1e-25), cs.Level(eps=1e-20)], paths=1)
    gap = 2.0 * (1e-20 - 1e-25) if small_jumps == "mean" else 0.0
    lacked = np.array([atoms.z[(atoms.z <= 1e-20) & (atoms.t < end)].sum() for end in TIMES])
    truth = found.reference[0] * (lacked - gap * TIMES)
    assert truth[0] != 0
    assert found.differences[0, 0] == pytest.approx(truth, rel=1e-8, abs=0)
    assert np.all(found.uncertainty[0, 0] <= 1e-7 * np.abs(truth))


def test_the_uncertainty_covers_a_loose_tolerance():
    equation = cs.Equation(SDE, cs.Gamma(), cs.Tanh(), drift=3.0, reaction="abs(y-1)-0.5")
    (_, rough, _), (_, fine, _) = (
        solved(equation, [cs.Level(eps=0.1)], 200, solver_tolerance=it) for it in (1e-4, 1e-13)
    )
    errors = np.abs(rough.y - fine.y)[:, 0, 0]
    assert 1e-8 < errors.mean() < rough.uncertainty[:, 0, 0].mean() < 1e-2


@pytest.mark.parametrize("rate", [1e3, 1e9])
def test_a_stiff_flow_comes_to_rest(rate):
    equation = cs.Equation(SDE, cs.Gamma(), 1.0, drift=rate / 2, reaction=f"-{rate}*tanh(y)")
    atoms, values, _ = solved(equation, [cs.Level(eps=0.1)], paths=20)
    is_quiet = [not np.any(jumps_of(atoms, path, cs.Level(eps=0.1))[0] > 0.95) for path in range(20)]
    assert values.y[is_quiet, 0, 0] == pytest.approx(math.atanh(0.5), rel=1e-8)


@pytest.mark.parametrize("sigma", [cs.Linear(), "y+0*sin(y)"])
def test_overflow_gives_no_number_and_decay_keeps_its_sign(sigma):
    _, grown, _ = solved(cs.Equation(SDE, cs.Gamma(), sigma, drift=1000.0), [cs.Level(eps=0.1)])
    assert not np.isfinite(grown.y[:, 0, 0]).any()
    atoms, decayed, _ = solved(cs.Equation(SDE, cs.Gamma(), sigma, drift=-25.0), [cs.Level(eps=0.1)], paths=1)
    assert decayed.y[0, 0, 0] == pytest.approx(np.prod(1 + atoms.z) * math.exp(-25), rel=1e-7, abs=0)


@pytest.mark.parametrize("early", [0.0, 1.0])
def test_tied_jumps_do_not_see_each_other_and_early_ones_only_decay(early):
    equation = cs.Equation(cs.FractionalKernel(0.5, 1.0), cs.Gamma(), cs.Linear(), stationary=True, reaction="1")
    problem, level, times = Problem(equation), cs.Level(eps=0.1, past=1), np.array([0.5, 1.0])
    t, z = np.array([-1 - early, 0.5, 0.5]), np.array([early, 1, 1])
    atoms = MarkedAtoms(np.array([0, 3]), t, np.empty((3, 0)), z, *np.zeros((2, 3)))
    coupling = Work(problem, [level], problem.observe(times, None)).coupling(times, np.empty((2, 0)))
    before = 2 + early * math.exp(-2.5) - math.exp(-1.5)
    after = 2 + early * math.exp(-3) - math.exp(-2) + 2 * before * math.exp(-0.5)
    found = coupling.values(atoms, np.arange(1)).y[0, 0]
    assert found == pytest.approx([before, after], rel=problem.solver_tolerance)


def test_an_antithetic_path_reverses_the_jumps_between_two_levels():
    fine, coarse = cs.Level(eps=0.01), cs.Level(eps=0.2)
    equation = cs.Equation(SDE, cs.TemperedStable(symmetric=True), cs.Linear(), drift=0.3)
    atoms, values, _ = solved(equation, [fine, coarse], 1, [Antithetic(fine, coarse)])
    reversed_ = np.where(np.abs(atoms.z) > 0.2, atoms.z, -atoms.z)
    assert values.y[0, 2, 0] == pytest.approx(math.exp(0.3) * np.prod(1 + reversed_), rel=1e-12)


def test_white_noise_gives_geometric_and_ornstein_uhlenbeck_moments():
    """At each level, and for its antithetic path, the first two moments at two times are those of the whole noise."""
    noise, levels = cs.TemperedStable(0.05, 1.5, decay=4.0), [cs.Level(eps=0.1), cs.Level(eps=0.4)]
    keys = {"centered": True, "small_jumps": "gaussian", "gaussian": 0.1}
    paths, variance = [Antithetic(levels[1], levels[1]), Antithetic(*levels)], 0.1 + noise.moment(2.0)

    geometric = cs.Equation(SDE, noise, "y/2+1", reaction="-y-2", **keys)
    relative = (solved(geometric, levels, 40_000, paths)[1].y + 2) / (3 * np.exp(-TIMES))
    additive = cs.Equation(cs.FractionalKernel(0.5, 0.5), noise, 2.0, 0.0, reaction="-y", **keys)
    y = solved(additive, levels, 40_000, paths)[1].y
    early, late = 4 * variance * -np.expm1(-3 * TIMES[[2, 0]]) / 3
    for values, mean in [
        (relative[..., 0], 1.0),
        (relative[..., 0] ** 2, math.exp(variance / 4)),
        (relative[..., 0] * relative[..., 2], math.exp(0.37 * variance / 4)),
        (y[..., 0] ** 2, late),
        (y[..., 0] * y[..., 2], early * math.exp(-1.5 * 0.63)),
    ]:
        assert np.all(np.abs(values.mean(axis=0) - mean) < 4.5 * values.std(axis=0) / 200)
    correlations = np.corrcoef(y[..., 0].T)
    assert correlations[0, 1] > 0.7 and correlations[1, 2] < -0.7
    assert Problem(geometric).approximation.needs_mesh
    assert Problem(dataclasses.replace(geometric, reaction="-y")).for_means().approximation.needs_mesh


def test_a_given_mesh_means_the_lattice_and_solve_agrees_with_simulate():
    equation = cs.Equation(SDE, cs.Gamma(), cs.Tanh(), drift=-1.0, reaction="abs(y-1)-0.5")
    found = []
    for level in (cs.Level(eps=0.01), cs.Level(eps=0.01, mesh=1 / 256)):
        simulation = cs.simulate(equation, level=level, observe_t=[0.5, 1.0], accuracy=0.9)
        found.append(cs.solve(equation, cs.sample(equation, cs.Truncation(), level))([0.5, 1.0]))
        assert simulation.level.mesh == level.mesh
        assert simulation.paths["y"].to_numpy() == pytest.approx(found[-1], rel=1e-9)
    assert 1e-9 < np.abs(found[0] - found[1]).max() < 1e-2


def test_what_cannot_be_stepped_stays_on_the_lattice():
    @dataclasses.dataclass(frozen=True)
    class Sine(cs.Sigma):
        def __call__(self, y):
            return np.sin(y)

    equation = cs.Equation(SDE, cs.Gamma(), cs.Linear(), drift=1.0)
    assert not Problem(equation).approximation.needs_mesh
    others = [{"sigma": Sine()}, {"sigma": "sign(y)"}, {"free_term": "t"}, {"kernel": cs.FractionalKernel(0.4)}]
    for changes in [*others, {"modulation": "t", "centered": True}]:
        assert Problem(dataclasses.replace(equation, **changes)).approximation.needs_mesh


def test_a_centred_study_has_the_exact_error_and_no_mesh():
    equation = cs.Equation(SDE, cs.TemperedStable(0.2, 1.2), cs.Linear(), centered=True)
    study = cs.Study(equation, levels=cs.Levels(eps=[0.2, 0.1]), reference=cs.Level(eps=0.02), p=2, samples=3000)
    errors = study.run(workers=1).errors
    squares = np.exp([equation.noise.moment(2.0, eps, math.inf) for eps in (0.2, 0.1, 0.02)])
    assert errors["exact"].to_numpy() == pytest.approx(np.sqrt(squares[2] - squares[:2]), rel=1e-6)
    assert np.all(np.abs(errors["error"] - errors["exact"]) < errors["ci_high"] - errors["ci_low"])
    assert study.checked.sequence.reference.mesh is None


@pytest.mark.parametrize(
    ("formula", "line"),
    [
        ("1-y/2", (-0.5, 1)),
        ("-(2*(y+1)-y)*exp(0)", (-1, -2)),
        ("3", (0, 3)),
        ("y*y", None),
        ("1/y", None),
        ("abs(y)", None),
    ],
)
def test_an_affine_formula_is_recognised(formula, line):
    assert cs.Equation(SDE, cs.Gamma(), formula).sigma.affine == (line and cs.Linear(*line))

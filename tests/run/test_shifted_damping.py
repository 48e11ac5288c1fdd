"""Affine drifts and reactions without a lattice, against a solution in eigenfunctions and against the lattice."""

import dataclasses
import math

import numpy as np
import pytest

import convstudy as cs
from convstudy.paths.simulator import PathSimulator
from convstudy.run.coupling import Antithetic
from convstudy.run.problem import Problem
from convstudy.run.work import Work
from convstudy.sampling.poisson import draw_level

NOISE = cs.TemperedStable(0.5, 0.6)
T, X = np.array([0.4, 1.0]), np.array([[0.3], [0.85]])


def solved(equation, levels, antithetics=(), x=X, **keys):
    problem = Problem(equation, **keys).for_levels(*levels)
    coupling = Work(problem, levels, problem.observe(T, x), antithetics).coupling(T, x)
    atoms = draw_level(problem.approximation, levels[0], 0, paths := np.arange(2))
    return atoms, coupling.values(atoms, paths), coupling.solve(atoms, paths)


def modes(boundary, x):
    """The orthonormal eigenfunctions on [0, 1] at x, and their frequencies."""
    k = np.arange(1500)
    frequency = math.pi * {"dirichlet": k + 1, "neumann": k, "periodic": k + k % 2}[boundary]
    is_sine = (boundary == "dirichlet") | ((boundary == "periodic") & (k % 2 == 1))
    return np.where(is_sine, np.sin(frequency * x), np.cos(frequency * x)) * np.where(frequency, 2**0.5, 1), frequency


def in_modes(equation, drift, level, atoms, end, place):
    """Path 1 of ∂u/∂t = κΔu − k·u + f(Y) + b·σ(Y) + jumps. Y is u, or u + Y0 for a constant free term."""
    kernel, offset = equation.kernel, equation.free_term or 0.0
    frequency = modes(kernel.boundary, 0.0)[1]
    at_rest, moved = (float(equation.react(y) + drift * equation.sigma(y)) for y in (offset, offset + 1))
    rates = moved - at_rest - kernel.damping - kernel.diffusivity * frequency**2
    u, now = np.zeros(len(rates)), level.start_time
    u[1] = 2**-0.5 if equation.initial else 0.0
    mine = slice(*atoms.start[1:3])
    jumps = [it for it in zip(atoms.t[mine], atoms.x[mine, 0], atoms.z[mine], strict=True) if now <= it[0] < end]
    for t, x, z in [*(it for it in jumps if abs(it[2]) > level.eps), (end, place, 0.0)]:
        u = u * np.exp(rates * (t - now))
        u[0] += at_rest * np.expm1(rates[0] * (t - now)) / rates[0]
        shape, now = modes(kernel.boundary, x)[0], t
        y = offset + u @ shape
        u = u + z * equation.sigma(y) * shape
    return y


SECOND_MODE = {"dirichlet": "sin(2*pi*x)", "neumann": "cos(pi*x)", "periodic": "sin(2*pi*x)"}
CASES = {
    "Anderson": ("dirichlet", 0.3, {"sigma": cs.Linear(), "initial": True}),
    "Anderson with growth": ("dirichlet", 0.0, {"sigma": cs.Linear(-0.7), "initial": True, "reaction": "2*y"}),
    "intercept": ("neumann", 0.0, {"sigma": cs.Linear(0.5, 1.0), "free_term": 0.4, "reaction": "-y-2"}),
    "intercept and flow": ("periodic", 0.0, {"sigma": "1-y/2", "initial": True, "drift": 0.6}),
    "damped": ("periodic", 0.8, {"sigma": cs.Linear(), "free_term": 2.0}),
    "damped flow": ("neumann", 0.8, {"sigma": cs.Linear(1.0, 0.3), "initial": True}),
    "source": ("neumann", 0.0, {"sigma": cs.Linear(), "free_term": 1.0, "reaction": "1+y/3"}),
    "additive": ("periodic", 0.5, {"sigma": 0.8, "initial": True, "reaction": "1+y"}),
    "stationary": ("neumann", 2.0, {"sigma": cs.Linear(), "free_term": 1.0, "stationary": True, "reaction": "-y"}),
    "strong": ("periodic", 0.0, {"sigma": cs.Linear(6.0), "free_term": 1.0}),
    "any σ": ("neumann", 0.1, {"sigma": cs.Tanh(), "initial": True, "reaction": "3*y-1", "centered": False}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_level_on_a_box_has_its_own_drift(case):
    boundary, damping, keys = CASES[case]
    keys = {"centered": True} | keys | ({"initial": SECOND_MODE[boundary]} if "initial" in keys else {})
    equation = cs.Equation(cs.HeatKernel(1, 0.2, damping, boundary=boundary), NOISE, **keys)
    pasts = [1.0, 1.0, 0.5] if equation.stationary else [None] * 3
    levels = [cs.Level(eps=eps, past=past) for eps, past in zip((0.01, 0.03, 0.3), pasts, strict=True)]
    atoms, values, both = solved(equation, levels)
    drifts = [equation.drift - (NOISE.mean(level.eps, math.inf) if equation.centered else 0.0) for level in levels]
    truth = np.array(
        [
            [in_modes(equation, b, level, atoms, *at) for at in zip(T, X[:, 0], strict=True)]
            for b, level in zip(drifts, levels, strict=True)
        ]
    )
    assert values.y[1] == pytest.approx(truth, rel=1e-6)
    assert both.reference[1] == pytest.approx(truth[0], rel=1e-6)
    assert both.differences[1] == pytest.approx(truth[0] - truth[1:], rel=1e-5)


@pytest.mark.parametrize(
    "kernel",
    [
        cs.HeatKernel(2),
        cs.CauchyKernel(damping=0.5),
        cs.FractionalHeatKernel(order=1.5),
        cs.FractionalHeatKernel(order=2),
    ],
)
def test_on_all_of_space_the_mean_of_the_small_jumps_and_a_reaction_act_everywhere(kernel):
    equation = cs.Equation(kernel, NOISE, cs.Linear(), small_jumps="mean", reaction="1.5*y")
    levels, x = [cs.Level(eps=0.1, radius=1.5), cs.Level(eps=0.3, radius=1.0)], np.tile(X, kernel.dim) / 2
    atoms, values, _ = solved(equation, levels, x=x)
    for column, level in enumerate(levels):
        kept = (np.arange(len(atoms.t)) < atoms.start[1]) & (atoms.z > level.eps) & (atoms.norm <= level.radius)
        t, places, rate = (
            np.append(atoms.t[kept], 1.0),
            np.vstack([atoms.x[kept], x[1]]),
            1.5 + NOISE.mean(0, level.eps),
        )
        effects = kernel(t[:, None], places[:, None], t, places) * np.exp(rate * (t[:, None] - t))
        free = 1 + rate * np.expm1((rate - kernel.damping) * t) / (rate - kernel.damping)
        truth = np.linalg.solve(np.eye(len(t)) - effects * np.append(atoms.z[kept], 0.0), free)[-1]
        assert values.y[0, column, 1] == pytest.approx(truth, rel=1e-7)


def test_the_lattice_tends_to_the_same_path_and_solve_gives_it():
    kernel = cs.HeatKernel(diffusivity=0.2, damping=0.5, boundary="neumann")
    equation = cs.Equation(kernel, NOISE, cs.Linear(0.5, 0.2), centered=True, reaction="1-y")
    levels = [cs.Level(eps=0.1, mesh=mesh) for mesh in (None, 1 / 10, 1 / 160)]
    exact, rough, fine = (cs.solve(equation, cs.sample(equation, cs.Truncation(), it))(T, X) for it in levels)
    assert exact == pytest.approx(solved(equation, levels[:1])[1].y[0, 0], rel=1e-12)
    assert 0 < np.abs(fine - exact).max() < min(2e-3, np.abs(rough - exact).max())


def test_a_tiny_difference_keeps_its_digits():
    """With no jump between two levels, their drifts' gap alone multiplies Y by e^(gap·t)."""
    equation = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma(c=0.01), cs.Linear(), small_jumps="mean")
    _, _, found = solved(equation, [cs.Level(eps=1e-20), cs.Level(eps=2e-20)])
    assert found.differences[:, 0] == pytest.approx(-1e-22 * T * found.reference, rel=1e-8, abs=0)
    assert np.all(found.uncertainty < 1e-30)


@pytest.mark.parametrize("boundary", ["none", "dirichlet"])
def test_the_fast_solver_takes_a_negative_damping(boundary):
    kernel = cs.HeatKernel(diffusivity=0.1, boundary=boundary)
    equation = cs.Equation(kernel, NOISE, cs.Tanh(), initial="sin(pi*x)", reaction="6*y")
    levels = [cs.Level(eps=eps, radius=1.0 if boundary == "none" else None) for eps in (2e-5, 1e-2)]
    direct, fast = (solved(equation, levels, solver=solver)[2] for solver in ("direct", "fast"))
    assert fast.reference == pytest.approx(direct.reference, rel=1e-8)
    assert fast.differences == pytest.approx(direct.differences, rel=1e-7)


def test_antithetic_paths_and_inserted_atoms_serve_levels_that_share_no_kernel():
    noise = cs.CGMY(0.5, 0.6, 1.0, 3.0)
    equation = cs.Equation(cs.HeatKernel(damping=1.0, boundary="periodic"), noise, cs.Linear(), centered=True)
    fine, middle, coarse = levels = [cs.Level(eps=eps) for eps in (0.01, 0.05, 0.3)]
    paths = [Antithetic(fine, middle), Antithetic(middle, coarse)]
    meshed = [dataclasses.replace(level, mesh=1 / 100) for level in levels]
    on_lattice = solved(equation, meshed, [Antithetic(*meshed[:2]), Antithetic(*meshed[1:])])[1].y
    found = solved(equation, levels, paths)[1].y
    assert found == pytest.approx(on_lattice, abs=2e-3)
    assert np.abs(found[:, 3:] - found[:, :2]).max() > 0.02

    study = cs.Study(equation, levels=cs.Levels(eps=[0.3, 0.05]), p=2, estimator="planted")
    simulator = PathSimulator(study.checked)
    drawn = simulator.draw(np.arange(40))
    linked, plain = (simulator.coupling.solve(drawn.atoms, drawn.paths, links) for links in (drawn.links, None))
    assert len(drawn.links.value) > 20
    assert linked.differences == pytest.approx(plain.differences, rel=1e-4, abs=1e-9)


def test_random_places_and_their_links_give_the_values_at_those_places():
    equation = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.TemperedStable(0.5, 1.5), cs.Linear(), centered=True)
    keys = {"p": 2, "measure": "space", "observe_t": T, "estimator": "planted"}
    design = cs.Study(equation, levels=cs.Levels(eps=[0.4, 0.1]), reference=cs.Level(eps=0.02), **keys).checked
    simulator = PathSimulator(design)
    drawn = simulator.draw(np.arange(8))
    found = simulator.coupling.solve(drawn.atoms, drawn.paths, drawn.links, drawn.places)
    assert drawn.known["planted"].any()
    for path, x in enumerate(simulator.coupling.points(drawn.places)):
        y = design.work.coupling(T.repeat(len(x) // 2), x).values(drawn.atoms, drawn.paths).y[path]
        assert found.differences[path] == pytest.approx(y[0] - y[1:], rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"kernel": cs.HeatKernel()},  # the drift ends at the radius
        {"kernel": cs.HeatKernel(boundary="dirichlet")},
        {"kernel": cs.WaveKernel(boundary="neumann")},
        {"sigma": cs.Tanh()},
        {"reaction": "sin(y)"},
        {"free_term": "x"},
        {"gaussian": 1.0},
        {"modulation": "x"},
        {"free_field": cs.GaussianField()},
    ],
)
def test_without_a_formula_the_lattice_stays(changes):
    equation = cs.Equation(cs.HeatKernel(boundary="neumann"), NOISE, cs.Linear(), centered=True)
    assert not Problem(equation).approximation.needs_mesh
    assert Problem(dataclasses.replace(equation, **changes)).approximation.needs_mesh

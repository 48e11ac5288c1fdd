"""The heat equation's reaction and drift on a grid, against exact solutions and against the lattice."""

import math
from dataclasses import replace

import numpy as np
import pytest

import convstudy as cs
from convstudy.run.coupling import Antithetic, Coupling
from convstudy.run.problem import Problem
from convstudy.run.reaction_grid import ReactionGrid
from convstudy.run.work import Work
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.solver.problem import Links

GAMMA = cs.Gamma(c=4, decay=5)
ALLEN_CAHN = "y-min(max(y,-2),2)^3"
PATHS = np.arange(8)


def coupling_of(equation, levels, t, x, antithetics=(), **keys):
    problem = Problem(equation, **keys).for_levels(*levels)
    points = problem.observe(t, x)
    work = Work(problem, levels, points, antithetics)
    assert isinstance(work.integrator, ReactionGrid)
    return work.coupling(points.t, points.x)


def atoms_of(equation, level, **keys):
    return draw_level(Problem(equation, **keys).approximation, level, 0, PATHS)


def given(t, x, z):
    return MarkedAtoms(np.array([0, len(t)]), np.array(t), np.array(x), np.array(z), *np.zeros((2, len(t))))


def alone(equation, level, atoms, t, x, **keys):
    return coupling_of(equation, [level], t, x, **keys).solve(atoms, PATHS[: len(atoms.start) - 1]).reference


def without_terms(equation, atoms, t, x):
    spans = (slice(*atoms.start[k : k + 2]) for k in range(len(atoms.start) - 1))
    return np.array([cs.solve(equation, cs.Atoms(atoms.t[s], atoms.x[s], atoms.z[s]))(t, x) for s in spans])


@pytest.mark.parametrize(
    ("dim", "boundary"),
    [(1, "none"), (1, "dirichlet"), (1, "periodic"), (2, "neumann"), (2, "dirichlet"), (2, "none"), (3, "periodic")],
)
def test_a_linear_reaction_and_a_drift_tend_to_the_damping_that_they_equal(dim, boundary):
    """On all of space the radius is so large that its edge is not felt."""
    walls = {} if boundary == "none" else {"boundary": boundary, "extent": (-0.3, 0.9)}
    kernel, rng = cs.HeatKernel(dim, 0.05, 0.2, **walls), np.random.default_rng(dim)
    equation = cs.Equation(kernel, GAMMA, cs.Linear(), initial="1 + sin(2*x1)/2", reaction="-2*y", drift=0.7)
    damped = replace(equation, kernel=cs.HeatKernel(dim, 0.05, 1.5, **walls), reaction=None, drift=0.0)
    sizes = rng.normal(0, 0.3**dim / 2, 12)
    atoms, x = (
        given(np.sort(rng.random(12)), rng.uniform(-0.3, 0.9, (12, dim)), sizes),
        rng.uniform(-0.3, 0.9, (9, dim)),
    )
    exact, radius = without_terms(damped, atoms, 1.0, x), None if walls else 2.3
    coarse, fine = (
        np.abs(alone(equation, cs.Level(eps=0.1, radius=radius, mesh=mesh), atoms, 1.0, x) - exact).mean()
        for mesh in (1 / 8, 1 / 32)
    )
    assert fine < coarse / 8 and fine < 2e-3 * np.abs(exact).mean()


def test_y_is_accurate_just_after_and_beside_a_jump():
    kernel = cs.HeatKernel(2, 0.05, boundary="periodic")
    equation = cs.Equation(kernel, GAMMA, cs.Linear(), initial=1, reaction="-y")
    damped = replace(equation, kernel=replace(kernel, damping=1.0), reaction=None)
    x = [[0.4, 0.999], [0.4001, 0.999], [0.4, 0.001], [0.45, 0.999]]
    for lag in (1e-9, 1e-4, 0.01, 0.03):
        atoms = given([1 - lag], [[0.4, 0.999]], [0.01])
        y = alone(equation, cs.Level(eps=0.1, mesh=1 / 64), atoms, 1.0, x)
        np.testing.assert_allclose(y, without_terms(damped, atoms, 1.0, x), rtol=0.01)


def test_a_constant_source_is_exact_however_near_an_absorbing_wall():
    """Y solves Y′ = κY″ + 1 from 0, by its sine series."""
    equation = cs.Equation(cs.HeatKernel(1, 0.3, boundary="dirichlet"), GAMMA, free_term=0, reaction=1)
    x, k = np.array([0, 1e-4, 0.02, 0.5, 0.999]), np.pi * np.arange(1, 40, 2)[:, None]
    exact = (x * (1 - x) / 2 - (4 / k**3 * np.exp(-0.3 * k**2 * 0.5) * np.sin(k * x)).sum(axis=0)) / 0.3
    y = alone(equation, cs.Level(eps=0.1, mesh=1 / 8), given([], np.zeros((0, 1)), []), 0.5, x)
    np.testing.assert_allclose(y[0], exact, rtol=1e-4)


@pytest.mark.parametrize(("dim", "domain"), [(1, "ball"), (2, "ball"), (2, "box")])
def test_a_drift_ends_at_the_radius(dim, domain):
    """With a constant F, R is the kernel's integral over the domain. The places lie on both sides of its edge."""
    equation, none = cs.Equation(cs.HeatKernel(dim, 0.2), GAMMA, reaction=1), given([], np.zeros((0, dim)), [])
    x, space = np.outer([0, 0.4, 0.9, 1.5, 50], np.ones(dim)), Problem(equation, domain=domain).approximation.domain
    exact = [1 + equation.kernel.integral(1.0, 1.0, place, outer=0.73, domain=space) for place in x]
    y = alone(equation, cs.Level(eps=0.1, radius=0.73, mesh=1 / 64), none, 1.0, x, domain=domain)
    np.testing.assert_allclose(y[0], exact, atol=3e-4)


@pytest.mark.parametrize("stationary", [False, True])
def test_it_tends_to_the_lattice_s_solution(stationary):
    kernel, keys = cs.HeatKernel(1, 0.5, 1.0), {"reaction": ALLEN_CAHN, "centered": True, "stationary": stationary}
    equation, gaps = cs.Equation(kernel, GAMMA, free_term="1 + sqrt(1.1 - x^2)*t", **keys), []
    for mesh in (1 / 8, 1 / 128):
        level = cs.Level(eps=0.02, radius=1.03, mesh=mesh, past=0.3 if stationary else None)
        atoms = atoms_of(equation, level)
        problem = Problem(equation).for_levels(level)
        points = problem.observe([0.5, 1], [0, 0.8])
        on_lattice = Coupling(problem.approximation, [level], points.t, points.x, 0, "direct", 1e-10)
        grid, lattice = alone(equation, level, atoms, [0.5, 1], [0, 0.8]), on_lattice.solve(atoms, PATHS).reference
        gaps.append(np.abs(grid - lattice).mean())
    assert gaps[1] < gaps[0] / 10 and gaps[1] < 1e-3


@pytest.mark.parametrize("sigma", [cs.Tanh(), 0.7])
def test_each_column_is_what_its_level_gives_alone(sigma):
    noise = cs.VarianceGamma(c=4)
    equation = cs.Equation(cs.HeatKernel(1, 0.3, 1.0), noise, sigma, reaction=ALLEN_CAHN, drift=0.4, stationary=True)
    finest = cs.Level(eps=0.01, radius=1.5, mesh=1 / 16, past=1.0)
    changes = {"eps": 0.1}, {"radius": 0.9}, {"past": 0.4}, {"mesh": 0.25}, {"mesh": 0.25, "eps": 0.1, "radius": 1.1}
    levels, atoms, at = (
        [finest, *(replace(finest, **it) for it in changes)],
        atoms_of(equation, finest),
        ([0, 1], [0, 1.2]),
    )
    coupling = coupling_of(equation, levels, *at, antithetics=[Antithetic(finest, levels[1])])
    members = coupling.members(atoms)
    sizes = [*(atoms.z * members.T[:-1]), np.where(members[:, 1], atoms.z, -atoms.z)]
    each = [alone(equation, it, replace(atoms, z=z), *at) for it, z in zip([*levels, finest], sizes, strict=True)]
    expected, solved = np.stack(each, axis=1), coupling.solve(atoms, PATHS)
    np.testing.assert_allclose(solved.differences, expected[:, :1] - expected[:, 1:], atol=1e-8)
    np.testing.assert_allclose(coupling.values(atoms, PATHS).y, expected, atol=1e-8)
    assert np.abs(solved.differences).mean(axis=(0, 2)).min() > 1e-3


def test_a_tiny_difference_keeps_its_digits():
    equation = cs.Equation(cs.HeatKernel(1, 0.3, boundary="neumann"), GAMMA, reaction=ALLEN_CAHN)
    coupling = coupling_of(equation, [cs.Level(eps=eps, mesh=1 / 16) for eps in (0.01, 0.1)], 1.0, 0.5)

    def difference(z):
        atoms = replace(given([0.2, 0.6], [[0.4], [0.5]], [z, 0.3]), arrival=np.array([5.0, 0.0]))
        solved = coupling.solve(atoms, PATHS[:1])
        assert solved.uncertainty < 1e-4 * np.abs(solved.differences)
        return solved.differences.item() / z

    assert difference(1e-25) == pytest.approx(difference(1e-7), rel=1e-5)


def test_the_uncertainty_covers_what_a_far_tail_loses():
    """The truth is the integral beyond the radius, by the midpoint rule in time. The rule in space adds up to 10%."""
    equation, radii = cs.Equation(cs.HeatKernel(), GAMMA, reaction=1), np.array([24, 4, 6, 19, 21])
    coupling = coupling_of(equation, [cs.Level(eps=0.1, radius=it, mesh=1 / 4) for it in radii], 1.0, 0.0)
    solved = coupling.solve(given([], np.zeros((0, 1)), []), PATHS[:1])
    exact = np.array([sum(math.erfc(it / math.sqrt(k + 0.5)) for k in range(4)) / 4 for it in radii[1:]])
    differences, uncertainty = solved.differences.ravel(), solved.uncertainty.ravel()
    np.testing.assert_allclose(differences[:2], exact[:2], rtol=0.1)
    assert (uncertainty[:2] < 0.01 * exact[:2]).all() and (uncertainty[2:] > np.abs(differences - exact)[2:]).all()


def test_the_fast_recursion_and_links_serve_it():
    equation, level = (
        cs.Equation(cs.HeatKernel(), cs.TemperedStable(), reaction=ALLEN_CAHN),
        cs.Level(1e-3, None, 2, 1 / 8),
    )
    atoms, at = atoms_of(equation, level), ([0.5, 1], [0, 1])
    np.testing.assert_allclose(
        alone(equation, level, atoms, *at, solver="fast"), alone(equation, level, atoms, *at, solver="direct")
    )

    # Without a drift and with σ = y, two linked atoms at the last time give 1 + z·link·(1 + z·link).
    equation = cs.Equation(cs.HeatKernel(), GAMMA, cs.Linear(), reaction="1e-30*y")
    links, tied = Links([1, -1], [0, 1], [5.0, 7.0]), given([1.0, 1.0], [[0.0], [0.0]], [0.2, 0.3])
    y = coupling_of(equation, [level], 1.0, 0.0).solve(tied, PATHS[:1], links).reference
    assert y.item() == pytest.approx(1 + 0.3 * 7 * (1 + 0.2 * 5))


def test_solve_gives_the_path_of_a_simulation_and_refuses_times_beyond_the_horizon():
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), GAMMA, reaction=f"1 + {ALLEN_CAHN}")
    level, x = cs.Level(eps=0.01, mesh=1 / 16), [0.01, 0.5]
    solution = cs.solve(equation, cs.sample(equation, cs.Truncation(), level))
    np.testing.assert_allclose(solution(0.5, x), alone(equation, level, atoms_of(equation, level), 0.5, x)[0])
    with pytest.raises(cs.InputError, match="horizon"):
        solution(2.0, x)

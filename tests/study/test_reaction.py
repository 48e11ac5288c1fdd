"""A reaction term, against the equations that it equals and against py-pde."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from study_cases import assert_mean, heat, run

import convstudy as cs

GAMMA = cs.Gamma(c=4, decay=5)  # m₁ = 0.8
ALLEN_CAHN = "y-min(max(y,-2),2)^3"


def solved(equation, atoms, t, x, mesh, **level):
    keys = {"observe_t": t, "observe_x": x, "atoms": atoms, "workers": 1}
    return cs.simulate(equation, level=cs.Level(mesh=mesh, **level), **keys).field.values.ravel()


@pytest.mark.parametrize("a", [0.5, -1.5])
def test_a_linear_reaction_adds_to_the_growth_of_the_mean(a):
    """The slack is for the mesh and the radius."""
    equation = cs.Equation(cs.HeatKernel(), GAMMA, cs.Linear(), reaction=f"{a}*y")
    level = cs.Level(eps=1e-4, radius=5, mesh=1 / 16)
    field = cs.simulate(equation, level=level, observe_t=1, observe_x=0, samples=3000, workers=1).field
    assert_mean(field.values.ravel(), math.exp(a + 0.8), slack=0.02, precision=0.015)


@pytest.mark.parametrize("keys", [{}, {"boundary": "dirichlet", "extent": (-2, 2)}], ids=["line", "box"])
def test_a_falling_one_is_damping_path_by_path(keys):
    """One path's gap depends on how near its atoms fall to the nodes, so the gaps of several are averaged."""
    rng, x, gaps = np.random.default_rng(0), np.linspace(-1, 1, 9), []
    equation = cs.Equation(cs.HeatKernel(**keys), GAMMA, initial="1 + cos(x)", reaction="-1.5*y")
    damped, radius = replace(equation, kernel=cs.HeatKernel(damping=1.5, **keys), reaction=None), None if keys else 8
    for _ in range(5):
        atoms = cs.Atoms(rng.uniform(0, 0.9, 20), rng.uniform(-1.5, 1.5, 20), rng.normal(0, 0.3, 20))
        y = cs.solve(damped, atoms)(1.0, x)
        gaps.append([solved(equation, atoms, 1, x, mesh, radius=radius) - y for mesh in (1 / 4, 1 / 32, 1 / 256)])
    coarse, middle, fine = np.abs(gaps).mean(axis=(0, 2))
    assert coarse > 3 * middle > 9 * fine and fine < 1e-3 * y.mean()


def test_without_space_it_is_an_ordinary_differential_equation_between_jumps():
    equation = cs.Equation(cs.FractionalKernel(0.5), GAMMA, cs.Linear(), free_term=0.3, reaction=np.cos)

    def flow(y, duration):
        return solve_ivp(lambda t, y: np.cos(y), (0, duration), [y], rtol=1e-11, atol=1e-12).y[0, -1]

    expected = flow(1.8 * flow(0.3, 0.37), 0.63)
    coarse, fine = (
        solved(equation, cs.Atoms(t=[0.37], z=[0.8]), 1, None, mesh) - expected for mesh in (1 / 16, 1 / 1024)
    )
    assert abs(fine) < min(abs(coarse) / 10, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_given_atoms_agree_with_finite_differences(boundary):
    import grid_solutions

    def start(x):
        return 0.5 + np.sin(np.pi * x) / 4

    rng, kernel = np.random.default_rng(0), cs.HeatKernel(1, 0.4, boundary=boundary, extent=(0, 2))
    x = (np.arange(7) + 0.5) * 2 / 7
    atoms = cs.Atoms(np.sort(rng.uniform(0, 0.45, 9)), rng.choice(x, 9), rng.uniform(-0.3, 0.6, 9))
    equation = cs.Equation(kernel, GAMMA, cs.Linear(), horizon=0.5, initial=start, reaction=f"2*({ALLEN_CAHN})")
    y = grid_solutions.heat(kernel, start, atoms, 0.5, x[:, None], 91, lambda y: 2 * (y - y.clip(-2, 2) ** 3))
    gaps = [np.abs(solved(equation, atoms, 0.5, x, mesh) - y).max() for mesh in (1 / 4, 1 / 32, 1 / 256)]
    effect = np.abs(cs.solve(replace(equation, reaction=None), atoms)(0.5, x) - y).max()
    assert gaps[0] > 2 * gaps[1] > 4 * gaps[2] and gaps[2] < 0.02 * effect


def test_levels_differ_by_what_each_gives_alone_and_the_mesh_error_is_reported():
    equation = heat(c=0.5, horizon=0.5, reaction="sin(3*y)")
    keys = {"p": 1, "samples": 4, "estimator": "plain"}
    result = run(equation, None, {"eps": 1e-3}, {"eps": [0.1], "radius": 2, "mesh": 1 / 32}, **keys)

    def alone(eps, mesh=1 / 32):
        level = cs.Level(eps=eps, radius=2, mesh=mesh)
        return cs.simulate(equation, level=level, observe_t=0.5, observe_x=0, samples=4, workers=1).field.values.ravel()

    np.testing.assert_allclose(result.differences["difference"], alone(1e-3) - alone(0.1), rtol=1e-9)
    assert result.errors.mesh_error.item() == pytest.approx(np.abs(alone(1e-3) - alone(1e-3, 1 / 8)).mean())
    assert result.errors.r_mesh.item() > 0


@pytest.mark.parametrize("gaussian", [0.0, 0.01], ids=["grid", "lattice"])
def test_the_fast_solver_serves_it(gaussian):
    equation, level = heat(reaction="sin(3*y)", drift=0.3, gaussian=gaussian), cs.Level(eps=1e-3, radius=2, mesh=1 / 64)
    direct, fast = (
        cs.simulate(equation, level=level, observe_t=1, observe_x=[0, 1], solver=solver, workers=1).field.values
        for solver in ("direct", "fast")
    )
    np.testing.assert_allclose(fast, direct, rtol=1e-8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("reaction=y-y^3", ["must be Lipschitz", "only for q < 3", ALLEN_CAHN]),
        ("reaction='sign(y)'", ["must be Lipschitz"]),
        ("reaction=x", ["reaction"]),
        ("reaction=y p=0.75", ["A reaction needs p ≥ 1"]),
        ("reaction=y kernel=wave dim=2", ["lattice"]),
    ],
)
def test_refusals(convstudy, keys, words):
    error = " ".join(convstudy(f"run {keys}", 2).err.split())
    assert all(word in error for word in words), error


def test_the_cap_that_is_offered_is_accepted():
    assert "f(y)" in " ".join(cs.Study(heat(reaction=ALLEN_CAHN), p=1).equation.latex())

"""The lattice near walls and for rough kernels, against series and Laplace transforms."""

import mpmath
import numpy as np
import pytest

import convstudy as cs
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import kernel_sums
from convstudy.solver import in_numpy, solution
from convstudy.solver.coupled import ROUNDING, weigh

QUIET = cs.CompoundPoisson(1e-9)


def solved(equation, mesh, eps=0.1, solver="auto"):
    return cs.solve(equation, cs.sample(equation, cs.Truncation(), cs.Level(eps=eps, mesh=mesh)), solver)


def inverse_laplace(transform, t):
    return float(mpmath.invertlaplace(transform, t, method="talbot"))


@pytest.mark.parametrize("seed", range(6))
def test_a_reaction_converges_fast_however_rough_the_kernel(seed):
    rng = np.random.default_rng(seed)
    order, slope, source, damping = rng.uniform(0.05, 1.4), rng.uniform(-4, 0.5), rng.uniform(-1, 1), rng.choice([0, 1])
    equation = cs.Equation(cs.FractionalKernel(order - 0.5, damping), QUIET, reaction=f"{source}+({slope})*y")
    truth = inverse_laplace(
        lambda s: (1 + source * (s + damping) ** -order) / (1 - slope * (s + damping) ** -order) / s, 1
    )
    coarse, fine = (abs(solved(equation, mesh)(1.0)[0] - truth) for mesh in (1 / 16, 1 / 256))
    assert coarse < 1e-2 and fine < 5e-4


def test_a_typed_rough_kernel_gets_the_same_rule():
    typed, built_in = (
        solved(cs.Equation(kernel, QUIET, reaction="-y"), 1 / 16)(1.0)
        for kernel in (cs.CustomKernel("lag^(-0.7)/gamma(0.3)", dim=0), cs.FractionalKernel(-0.2))
    )
    assert typed == pytest.approx(built_in, rel=1e-6)
    assert built_in == pytest.approx(0.456594, abs=1e-3)


@pytest.mark.parametrize("time", [0.2499, 0.28124, 0.28126, 0.3])
def test_a_jump_next_to_a_node_does_not_pass_its_pole_on(time):
    """The nodes of the mesh 1/16 include 0.28125."""
    equation = cs.Equation(cs.FractionalKernel(-0.2), cs.Gamma(), 1.0, free_term=0.0, reaction="-y")
    y = cs.simulate(equation, level=cs.Level(mesh=1 / 16), atoms=cs.Atoms(t=[time], z=[1.0]), observe_t=1).paths.y[0]
    assert y == pytest.approx(inverse_laplace(lambda s: 1 / (s**0.3 + 1), 1 - time), rel=0.06)


def test_all_solvers_take_the_implicit_step_alike(monkeypatch):
    results = []
    monkeypatch.setattr(solution, "weigh", lambda *given: results.append(weigh(*given)) or results[-1])
    equation = cs.Equation(cs.FractionalKernel(-0.3), cs.Gamma(5, 20), reaction="-3*tanh(y)", drift=0.3)
    direct, fast = (solved(equation, 1 / 64, 0.01, solver) for solver in ("direct", "fast"))
    assert fast([0.5, 1]) == pytest.approx(direct([0.5, 1]), rel=1e-8)
    weighted = results[0]
    plain = in_numpy.path_weights(equation.kernel, equation.sigma, weighted.atoms, ROUNDING, equation.reaction_term)
    np.testing.assert_allclose(plain, weighted.weights, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("seed", range(6))
def test_sums_between_walls_are_exact_on_any_mesh(seed):
    rng = np.random.default_rng(seed)
    boundary, (pace, width), damping = ["dirichlet", "neumann"][seed % 2], rng.uniform(0.3, 2, 2), rng.uniform(0.1, 2)
    kernel, mesh = (
        cs.HeatKernel(1, pace, damping, boundary=boundary, extent=(-1, width - 1)),
        4.0 ** -rng.integers(1, 5),
    )
    share, t = 10 ** rng.uniform(-3, 0, 4), mesh * rng.integers(1, 1 / mesh + 1, 4)
    n = np.arange(int(boundary == "dirichlet"), 400_000)[:, None]
    modes = (np.sin if boundary == "dirichlet" else np.cos)(np.pi * n * share) * np.sqrt(1 + (n > 0))
    rates, means = pace * (np.pi * n / width) ** 2 + damping, (n == 0) * 1.0
    if boundary == "dirichlet":
        means = np.sqrt(8) * (n % 2) / (np.pi * n)
    truths = (means * modes * -np.expm1(-rates * t) / rates, modes**2 * -np.expm1(-2 * rates * t) / (2 * rates * width))
    approximation = Approximation(cs.Equation(kernel, QUIET, gaussian=1.0, reaction=1), cs.Truncation())
    for q, truth in zip((1.0, 2.0), truths, strict=True):
        found = kernel_sums(approximation, cs.Level(eps=0.1, mesh=mesh), q, t, (width * share - 1)[:, None])
        np.testing.assert_allclose(found, truth.sum(axis=0), rtol=1e-3)


def test_a_path_read_near_the_walls_of_a_square_has_the_same_correction():
    equation = cs.Equation(cs.HeatKernel(2, boundary="dirichlet"), QUIET, 0.01, initial=0, reaction=1)
    places, n = np.array([[0.01, 0.5], [0.98, 0.03]]), np.arange(1, 2000, 2)
    rates = np.pi**2 * (n[:, None] ** 2 + n**2)
    truth = [
        np.sum(np.outer(*(4 * np.sin(np.pi * n * a) / (np.pi * n) for a in x)) * -np.expm1(-rates) / rates)
        for x in places
    ]
    assert solved(equation, 1 / 16)(1.0, places) == pytest.approx(truth, rel=1e-4)

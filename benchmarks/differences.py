"""The heat equation with σ(y) = y and Y0 = 1 in d = 1 by py-pde's finite differences, independent of the solver."""

from collections.abc import Callable

import numpy as np
import pde

import convstudy as cs
from convstudy.numerics.arrays import Floats

PLACES = np.linspace(-1.0, 1.0, 9)  # where Y(1, ·) is compared
HALF_WIDTH = 8.0  # no heat worth counting comes back from this far


def given_atoms() -> cs.Atoms:
    """Sixty atoms on the nodes and time steps of every mesh 2^(−k), k ≥ 3, so that none has to be moved."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.choice(np.arange(63), 60, replace=False)) / 64
    return cs.Atoms(t, rng.integers(-12, 13, 60) / 8, rng.uniform(-0.1, 0.2, 60))


def by_recursion(atoms: cs.Atoms) -> Floats:
    equation = cs.Equation(kernel=cs.HeatKernel(), noise=cs.VarianceGamma(), sigma=cs.Linear())
    return cs.solve(equation, atoms)(1.0, PLACES)


def by_differences(mesh: float, backend: str = "numba") -> Callable[[cs.Atoms], Floats]:
    """Explicit Euler steps of mesh²/4 between atoms; an atom adds z·Y/mesh to its cell. The error is O(mesh²)."""
    half = round(HALF_WIDTH / mesh)
    grid = pde.CartesianGrid([(-(half + 0.5) * mesh, (half + 0.5) * mesh)], 2 * half + 1)
    solver = pde.EulerSolver(pde.DiffusionPDE(1.0, bc={"derivative": 0.0}), backend=backend, adaptive=False)
    step = solver.make_stepper(pde.ScalarField(grid, 1.0), dt=mesh**2 / 4)

    def solve(atoms: cs.Atoms) -> Floats:
        state, now = pde.ScalarField(grid, 1.0), 0.0
        for t, x, z in zip(atoms.t, atoms.x[:, 0], atoms.z, strict=True):
            if t > now:
                now = step(state, now, t)
            state.data[half + round(x / mesh)] *= 1 + z / mesh
        step(state, now, 1.0)
        return state.data[half + np.rint(PLACES / mesh).astype(int)]

    return solve

"""What the model of a grid's error needs to know of finite elements: their response to one jump, and their mean."""

from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats, Ints
from convstudy.solver.methods.element_solver import ElementSolver

_MOST_VALUES = {1: 2e7, 2: 2e6}  # nodes times steps, by dimension, for the time that the steps take
_AT_ONCE = 16  # places. Each group takes only the steps that its longest lag needs


@dataclass(frozen=True, eq=False)
class ElementResponse:
    """One level, for a constant σ and noise that is white in space."""

    solver: ElementSolver

    @property
    def is_affordable(self) -> bool:
        mesh = self.solver.mesh
        return mesh.size * mesh.grid.step_count <= _MOST_VALUES[mesh.grid.equation.dim]

    def __call__(self, steps: Ints, x: Floats, y: Floats) -> Floats:
        """The values (m, n) at the places x (m, d), so many `steps` (m,) after a unit jump at each of y (m, n, d).

        The scheme's matrices are symmetric, so that is the value at y after a jump at x.
        """
        mesh, take_steps, values = self.solver.mesh, self.solver.scheme.steps, np.empty(y.shape[:2])
        order = np.argsort(steps, kind="stable")
        is_one_place = (x == x[0]).all()
        for group in [order] if is_one_place else np.split(order, range(_AT_ONCE, len(order), _AT_ONCE)):
            places, columns = np.unique(x[group], axis=0, return_inverse=True)
            state, done = take_steps.zeros(len(places)), 0
            state[1, :, : len(places)] = mesh.interpolation(places).T.toarray()
            for k, column in zip(group, columns.ravel(), strict=True):
                take_steps(state, int(steps[k]) - done)
                done, (corners, hats) = int(steps[k]), mesh.hats(y[k])
                values[k] = (state[0, corners, column] * hats).sum(axis=1)
        return values

    def means(self, sigma: float, t: float, x: Floats, source: float, slope: float) -> Floats:
        """E U at the places (m, d), with the reaction source + slope·u, where u is what the elements hold."""
        solver, mesh, take_steps = self.solver, self.solver.mesh, self.solver.scheme.steps
        approximation, grid, state = solver.approximation, mesh.grid, take_steps.zeros(1)
        of_noise = approximation.mean(grid.level, approximation.intensity(grid.level)[0])
        u, load = state[:, :, 0]
        u[:], even_load = solver.start, mesh.mass @ np.full(mesh.size, grid.dt * (sigma * of_noise + source))
        for _ in range(round(t / grid.dt)):
            load[:] = even_load + grid.dt * slope * (mesh.mass @ u) if slope else even_load
            take_steps(state, 1)
        y0 = grid.equation.free(np.full(len(x), t), x) if grid.equation.initial is None else 0.0
        return y0 + mesh.interpolation(x) @ u

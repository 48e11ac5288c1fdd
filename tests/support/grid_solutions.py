"""The heat and wave equations with σ(y) = y on given atoms, by py-pde's finite differences."""

import numpy as np
import pde

_CONDITIONS = {"dirichlet": {"value": 0}, "neumann": {"derivative": 0}, "periodic": "periodic"}


def _grid(kernel, cells):
    return pde.CartesianGrid([kernel.extent] * kernel.dim, cells, periodic=kernel.boundary == "periodic")


def _cell(kernel, cells, place):
    """The places must be centres of cells, as they stay when each cell is cut in three."""
    low, high = kernel.extent
    index = (np.asarray(place) - low) / (high - low) * cells - 0.5
    assert np.allclose(index, np.round(index))
    return tuple(np.round(index).astype(int).T)


def _between_atoms(equation, state, atoms, horizon, jump):
    step, now = pde.ScipySolver(equation, backend="numpy", rtol=1e-5, atol=1e-5).make_stepper(state), 0.0
    for t, x, z in zip(atoms.t, atoms.x, atoms.z, strict=True):
        now = step(state, now, t)
        jump(x, z)
    step(state, now, horizon)


class _Heat(pde.PDEBase):
    def __init__(self, kernel, grid, reaction):
        super().__init__()
        self.kernel, self.reaction = kernel, reaction
        self.walls = grid.get_boundary_conditions(_CONDITIONS[kernel.boundary])

    def evolution_rate(self, state, t=0):
        rate = self.kernel.diffusivity * state.laplace(self.walls) - self.kernel.damping * state
        rate.data += self.reaction(state.data)
        return rate


def heat(kernel, initial, atoms, horizon, places, cells, reaction=np.zeros_like):
    grid = _grid(kernel, cells)
    state = pde.ScalarField(grid, initial(np.moveaxis(grid.cell_coords, -1, 0).squeeze()))

    def jump(x, z):
        state.data[_cell(kernel, cells, x)] *= 1 + z / grid.discretization.prod()

    _between_atoms(_Heat(kernel, grid, reaction), state, atoms, horizon, jump)
    return state.data[_cell(kernel, cells, places)]


def wave(kernel, initial, atoms, horizon, places, cells):
    grid = _grid(kernel, cells)
    equation = pde.WavePDE(kernel.speed, bc=_CONDITIONS[kernel.boundary])
    state = equation.get_initial_condition(pde.ScalarField(grid, initial(grid.axes_coords[0])))

    def jump(x, z):
        cell = _cell(kernel, cells, x)
        state[1].data[cell] += z * state[0].data[cell] / grid.discretization[0]

    _between_atoms(equation, state, atoms, horizon, jump)
    return state[0].data[_cell(kernel, cells, places)]

"""A drift, a reaction and white noise, as changes of the whole field at the times when the lattice's nodes act.

With n = φ∗(the nodes' sizes) and the time δ that a reaction acts, a step adds F(Y) = n·σ(Y) + δ·f(Y). For white noise Y
is taken before the step, as in Itô's integral. The other terms take the midpoint rule F(Y + F(Y)/2).
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from convstudy.model.equation import Equation
from convstudy.numerics.arrays import Floats
from convstudy.numerics.peaks import Field
from convstudy.sampling.field_costs import StepGrid
from convstudy.sampling.lattice import Nodes
from convstudy.solver.field.limits import slope_of
from convstudy.solver.field.waves import Waves, on_modes, places_of, transformed

_LAST_FREQUENCY = 0.88  # as a share of the grid's highest. The filter leaves 2e-6 of it
_WALL_WAVES = 4  # for each of the grid's points, in the correction at absorbing walls


class _Matrices(NamedTuple):
    """Filtered waves at the grid's points (rings, points), and plain ones at the cells' centres (rings, cells).

    The others turn coefficients into amplitudes: for a sum over the grid, and for φ∗ a point mass or an even mass.
    """

    at_points: Floats
    at_cells: Floats
    of_grid: Floats
    of_point_masses: Floats
    of_even_masses: Floats


class Steps:
    """The `nodes` of one mesh. Those that act at the same time make one step, in which σ and f are taken on a `grid`.

    A smooth filter ends the spectrum below the grid's highest frequency, so that a step acts locally.
    """

    def __init__(self, equation: Equation, grid: StepGrid, nodes: Nodes) -> None:
        from scipy.sparse import csr_array

        self._equation, self.grid, dim = equation, grid, equation.dim
        kinds, step = np.unique(np.column_stack([nodes.t + nodes.delay, nodes.power]), axis=0, return_inverse=True)
        self.times, self.is_white = kinds[:, 0], kinds[:, 1] == 2
        cell = np.floor((nodes.x - grid.centre + grid.radius) / grid.cell).astype(int)
        rows = np.ravel_multi_index((step.ravel(), *cell.T), (len(kinds), *[grid.cells] * dim), mode="clip")
        self._shape = len(kinds), grid.cells ** (dim - 1), grid.cells
        self._sums = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (math.prod(self._shape), len(rows)))
        self._durations = self.by_cell(nodes.volume) / grid.cell**dim if nodes.volume.size else None
        self._latest: tuple[Waves, _Matrices] | None = None

    def by_cell(self, sizes: Floats) -> Floats:
        """From the nodes' sizes (n, L), those of each step's cells, (steps, L, rows, cells)."""
        return np.ascontiguousarray(np.moveaxis((self._sums @ sizes).reshape(*self._shape, sizes.shape[1]), -1, 1))

    def rings(self, waves: Waves) -> int:
        """The number of waves that the grid resolves."""
        return int(np.searchsorted(waves.frequencies, _LAST_FREQUENCY * math.pi / self.grid.spacing))

    def gains(self, noise: Floats) -> Floats:
        """The largest share by which each step can change a small error."""
        equation, reaction = self._equation, self._equation.reaction_term
        of_noise = slope_of(equation) * np.abs(noise).max(axis=(1, 2, 3)) / self.grid.cell**equation.dim
        return of_noise + (self.grid.mesh * reaction.lipschitz if reaction else 0.0)

    def change(self, step: int, waves: Waves, amplitudes: Floats, noise: Floats, free: Field | float) -> Floats:
        """What a step adds to Y at the grid's points. `noise` has its cells' sizes, and `free` is Y0."""
        equation, dim, is_white = self._equation, self._equation.dim, self.is_white[step]
        matrices = self._matrices(waves)
        y = transformed(amplitudes, [matrices.at_points] * dim)
        if callable(free):
            y += free(np.full(len(self._places), self.times[step]), self._places).reshape(y.shape[1:])
        else:
            y += free
        smoothed = durations = None
        if noise.any():
            noise = noise[:1] if (noise == noise[0]).all() else noise  # levels often share their white noise
            multiplier = matrices.of_point_masses if is_white else matrices.of_even_masses
            spectrum = transformed(noise, [matrices.at_cells.T] * dim) * multiplier
            smoothed = transformed(spectrum, [matrices.at_points] * dim)
        if self._durations is not None and not is_white:
            durations = self._on_grid(self._durations[step])

        def change(y: Floats) -> Floats:
            of_noise = np.zeros_like(y) if smoothed is None else smoothed * equation.sigma(y)
            return of_noise if durations is None else of_noise + durations * equation.react(y)

        return change(y) if is_white else change(y + change(y) / 2)

    def amplitudes(self, change: Floats, waves: Waves) -> Floats:
        matrices = self._matrices(waves)
        return transformed(change, [matrices.at_points.T] * self._equation.dim) * matrices.of_grid

    def near_walls(self, change: Floats, waves: Waves, t: float, x: Floats) -> Floats:
        """What the steps of a drift and a reaction miss at the places x, if the last of them made this `change`.

        A steady source F gives a mode with the decay rate λ the amplitude F·(1 − e^(−λt))/λ. Steps of the length δ give
        δ/(2·sinh(λδ/2)) in place of 1/λ, and so lose the fast modes. Those carry Y near an absorbing wall, where the
        error would be of the order √δ.
        """
        kernel: Any = self._equation.kernel.uncorrelated
        grid, dim, count = self.grid, self._equation.dim, min(_WALL_WAVES * self.grid.points, waves.count)
        k = waves.frequencies[:count]
        of_cells = waves.weights[:count] * grid.spacing * np.sinc(k * grid.spacing / (2 * math.pi))
        amplitudes = transformed(change, [waves.at(grid.axis[None], count)[0].T * of_cells] * dim)
        decay = grid.mesh * (kernel.diffusivity * on_modes(k**2, dim, np.add) + kernel.damping)
        steps = (t - self.times[0]) / grid.mesh + 0.5
        missing = exprel(-steps * decay) * steps * (1 - np.exp(-decay / 2) / exprel(-decay))
        return waves.series(amplitudes * missing, x)

    @cached_property
    def _places(self) -> Floats:
        return places_of([self.grid.axis] * self._equation.dim).reshape(-1, self._equation.dim)

    def _on_grid(self, values: Floats) -> Floats:
        """Values in the cells, at the grid's points. They are 0 in the margin."""
        grid, is_plane = self.grid, self._equation.dim > 1
        inner = slice(grid.margin, grid.points - grid.margin)
        on_grid = np.zeros((len(values), grid.points if is_plane else 1, grid.points))
        if is_plane:
            on_grid[:, inner, inner] = values.repeat(grid.split, axis=1).repeat(grid.split, axis=2)
        else:
            on_grid[:, :, inner] = values.repeat(grid.split, axis=2)
        return on_grid

    def _matrices(self, waves: Waves) -> _Matrices:
        latest = self._latest
        if latest is None or latest[0] is not waves:
            grid, dim, correlation, rings = self.grid, self._equation.dim, self._equation.correlation, self.rings(waves)
            assert correlation is not None
            k, weights = waves.frequencies[:rings], on_modes(waves.weights[:rings], dim, np.multiply)
            at_points = waves.at(grid.axis[None], rings)[0] * np.exp(-36 * (k * grid.spacing / math.pi) ** 8)[:, None]
            at_cells = waves.at(grid.cell_centres[None], rings)[0]
            of_point_masses = weights * correlation.multiplier(on_modes(k**2, dim, np.add))
            of_even_masses = of_point_masses * on_modes(np.sinc(k * grid.cell / (2 * math.pi)), dim, np.multiply)
            matrices = _Matrices(at_points, at_cells, weights * grid.spacing**dim, of_point_masses, of_even_masses)
            latest = self._latest = waves, matrices
        return latest[1]

"""A drift, a reaction and white noise, as changes of the whole field at the times when the lattice's nodes act."""

import math
from functools import cached_property

import numpy as np

from convstudy.model.domain import Region
from convstudy.model.equation import Equation
from convstudy.numerics.arrays import Floats
from convstudy.numerics.peaks import Field
from convstudy.sampling.lattice import Nodes
from convstudy.solver.field.space import Box, places_of, profile, transformed

_LEAST_POINTS = 16  # across a box
_FILTER_POINTS = 24  # the reach of the filter
_PROFILE_DIGITS = 14


class Grid:
    """The midpoints of an even grid that divides the lattice's cells. On all of space it has a margin."""

    def __init__(self, equation: Equation, region: Region, mesh: float) -> None:
        assert equation.correlation is not None
        self.cell = equation.kernel.lattice_for(mesh).width
        self.cells = 2 * math.ceil(region.radius / self.cell - 1e-9)
        self.centre, is_box = region.domain.centre, region.domain.fixed
        self.split = max(2, math.ceil(_LEAST_POINTS / self.cells)) if is_box else 2
        self.spacing = self.cell / self.split
        reach = profile(equation.correlation, equation.dim, _PROFILE_DIGITS).reach
        self.margin = 0 if is_box else _FILTER_POINTS + math.ceil(reach / self.spacing)
        self.points = self.cells * self.split + 2 * self.margin
        self.radius = self.points * self.spacing / 2

    def modes_in(self, width: float) -> int:
        return round(width / self.spacing)


class Steps:
    """The `nodes` of one mesh. Those that act at the same time make one step, in which σ and f are taken on a grid.

    A smooth filter ends the spectrum at the grid's highest frequency. So a step acts locally, and does not depend on
    the box that stands for all of space.
    """

    def __init__(self, equation: Equation, region: Region, mesh: float, nodes: Nodes) -> None:
        from scipy.sparse import csr_array

        self._equation, self._mesh = equation, mesh
        self.grid = grid = Grid(equation, region, self._mesh)
        keys, step = np.unique(np.column_stack([nodes.t + nodes.delay, nodes.power]), axis=0, return_inverse=True)
        self.times, self._is_white = keys[:, 0], keys[:, 1] == 2
        cells = np.floor((nodes.x - grid.centre) / grid.cell + grid.cells / 2).astype(int)
        self._shape = len(keys), grid.cells ** (equation.dim - 1), grid.cells
        rows = np.ravel_multi_index((step.ravel(), *cells.T), (len(keys), *[grid.cells] * equation.dim), mode="clip")
        self._sums = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (math.prod(self._shape), len(rows)))
        self._durations = self.by_cell(nodes.volume) / grid.cell**equation.dim if nodes.volume.size else None
        self._axis = grid.centre + (np.arange(grid.points) + 0.5) * grid.spacing - grid.radius
        self._known: tuple[Box | None, list[Floats]] = None, []

    def by_cell(self, sizes: Floats) -> Floats:
        """From the nodes' sizes (n, L), those of each step's cells, (steps, L, rows, cells)."""
        return np.ascontiguousarray(np.moveaxis((self._sums @ sizes).reshape(*self._shape, sizes.shape[1]), -1, 1))

    def gains(self, noise: Floats, lipschitz: float) -> Floats:
        """The largest share by which each step can change a small error."""
        of_noise = np.abs(noise).max(axis=(1, 2, 3)) / self.grid.cell**self._equation.dim
        reaction = self._equation.reaction_term
        return lipschitz * of_noise + (self._mesh * reaction.lipschitz if reaction else 0.0)

    def effect(self, step: int, box: Box, coefficients: Floats, noise: Floats, free: Field | float) -> Floats:
        """What a step adds to the coefficients. White noise takes Itô's rule, and the other terms the midpoint rule."""
        equation, grid, dim = self._equation, self.grid, self._equation.dim
        at_points, at_cells, of_white, of_drift = self._matrices(box)
        y = transformed(coefficients, [at_points] * dim)
        if callable(free):
            y += free(np.full(len(self._places), self.times[step]), self._places).reshape(y.shape[1:])
        else:
            y += free
        smoothed: Floats | None = None
        if noise.any():
            spectrum = transformed(noise, [at_cells.T] * dim) * (of_white if self._is_white[step] else of_drift)
            smoothed = transformed(spectrum, [at_points] * dim)
        durations = None if self._durations is None or self._is_white[step] else self._on_grid(self._durations[step])

        def change(y: Floats) -> Floats:
            of_noise = np.zeros_like(y) if smoothed is None else smoothed * equation.sigma(y)
            return of_noise if durations is None else of_noise + durations * equation.react(y)

        added = change(y) if self._is_white[step] else change(y + change(y) / 2)
        return transformed(added * grid.spacing**dim, [at_points.T] * dim)

    @cached_property
    def _places(self) -> Floats:
        return places_of([self._axis] * self._equation.dim).reshape(-1, self._equation.dim)

    def _on_grid(self, values: Floats) -> Floats:
        """Values in the cells, at the grid's points. They are 0 in the margin."""
        grid, dim = self.grid, self._equation.dim
        out, inner = (
            np.zeros((len(values), grid.points ** (dim - 1), grid.points)),
            slice(grid.margin, -grid.margin or None),
        )
        out[:, inner if dim > 1 else slice(None), inner] = values.repeat(grid.split ** (dim - 1), 1).repeat(
            grid.split, 2
        )
        return out

    def _matrices(self, box: Box) -> list[Floats]:
        """The filtered modes at the points, the modes at the cells' centres, and q for point masses and whole cells."""
        known, matrices = self._known
        if known != box:
            grid, correlation = self.grid, self._equation.correlation
            assert correlation is not None
            k = box.frequencies(grid.modes_in(box.width))
            centres = grid.centre + (np.arange(grid.cells) + (1 - grid.cells) / 2) * grid.cell
            at_points = box.modes(0, self._axis, len(k)) * np.exp(-36 * (k * grid.spacing / math.pi) ** 8)[:, None]
            across, even = k[:, None] if self._equation.dim > 1 else np.zeros((1, 1)), grid.cell / (2 * math.pi)
            q = correlation.multiplier(across**2 + k**2)
            matrices = [at_points, box.modes(0, centres, len(k)), q, q * np.sinc(across * even) * np.sinc(k * even)]
            self._known = box, matrices
        return matrices

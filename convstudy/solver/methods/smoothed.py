"""The built-in grid methods for correlated noise, where a jump acts on all of the field and not at one place."""

import functools
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.sampling.grid_noise import GridNoise
from convstudy.solver.methods.base import Effort
from convstudy.solver.methods.modes import Modes
from convstudy.solver.methods.stepping import ModalSolver, Paths


class SmoothedDifferences(ModalSolver):
    """Each node takes its cell's mean of the smoothed noise, times σ at the node."""

    def paths(self, noise: GridNoise) -> Paths:
        return _CellMeans(self, noise)

    def effort(self, points: int) -> Effort:
        transforms = 0 if self.is_binned else 1 if self.grid.equation.sigma.constant is not None else 2
        return _with_profiles(self, super().effort(points), transforms, self.grid.seconds_per_jump)

    @cached_property
    def is_binned(self) -> bool:
        return self.is_continuous or self.jump_count > self.grid.step_count


class SmoothedSpectral(ModalSolver):
    """A jump at ξ adds q(k)·e_k(ξ) to the mode e_k. If σ varies, its product with the profile is formed at the nodes.

    The nodes hold only so many modes, the last with the multiplier q₀. So φ is split into q₀·δ, which is treated as
    without a correlation, and the series with the multiplier q − q₀. As the length tends to 0, the first part is all.
    """

    def paths(self, noise: GridNoise) -> Paths:
        return _Series(self, noise)

    @cached_property
    def log_factors(self) -> Floats:
        """The factors of a very short step are too near to 1 for their logarithms."""
        kernel: Any = self.grid.equation.kernel
        return -(kernel.diffusivity * self.modes.squares(kernel.dim) + kernel.damping) * self.grid.dt

    def effort(self, points: int) -> Effort:
        dim = self.grid.equation.dim
        if self.adds_up:
            rows, modes = self.jump_count + points, float(self.modes.count) ** dim
            on_axes = rows * dim * self.modes.count
            seconds = 1e-5 * (dim - 1) + 2e-8 * on_axes + modes * (8e-9 + 1e-10 * rows)
            return Effort(seconds, 3e-4, 8.0 * (6 * modes + 4 * on_axes), self.jump_count * modes)
        if self.grid.equation.sigma.constant is not None:
            return super().effort(points)
        count = self.node_modes.count
        return _with_profiles(self, super().effort(points), 3, 2e-8 * count * dim + 3e-10 * count**dim)

    @property
    def of_even_jumps(self) -> Floats:
        return self.multiplier * super().of_even_jumps

    @property
    def adds_up(self) -> bool:
        """Whether the solution is a sum over the jumps, so that no step need be taken."""
        return self.grid.equation.sigma.constant is not None and not self.takes_every_step

    @cached_property
    def node_modes(self) -> Modes:
        """All modes that the nodes hold."""
        return Modes.of_nodes(self.modes.boundary, self.modes.low, self.modes.width, self.grid.cell_count_per_axis)

    @cached_property
    def multiplier(self) -> Floats:
        return self._q(self.modes.squares(self.grid.equation.dim))

    @cached_property
    def node_multiplier(self) -> Floats:
        return self._q(self.node_modes.squares(self.grid.equation.dim))

    @cached_property
    def point_share(self) -> float:
        """q₀."""
        return float(self._q(self.node_modes.squares(1)).min())

    def at_nodes(self, coefficients: Floats) -> Floats:
        """The values of a series in `node_modes`."""
        return self.node_modes.values(coefficients, self.grid.cell_count_per_axis)

    def _read(self, c: Floats, x: Floats) -> Floats:
        """In the plane, one axis after the other. Each path has its own product, which rounds the same in any batch."""
        if c.ndim == 2:
            return super()._read(c, x)
        down, across = (self.modes(x[..., axis].ravel()).reshape(*x.shape[:2], -1) for axis in range(2))
        return ((down @ c) * across).sum(axis=2)

    def _q(self, squares: Floats) -> Floats:
        correlation: Any = self.grid.equation.correlation
        return correlation.multiplier(squares)


def _with_profiles(solver: ModalSolver, effort: Effort, transforms: int, per_jump: float) -> Effort:
    """The effort, with so many `transforms` for each step that has jumps, and these seconds for each jump."""
    grid, dim, jumps = solver.grid, solver.grid.equation.dim, solver.jump_count
    nodes, rounds = (grid.cell_count_per_axis + 1.0) ** dim, min(jumps, grid.step_count)
    return Effort(
        effort.seconds + jumps * per_jump + 1e-8 * dim * transforms * rounds * nodes,
        effort.overhead + 1e-4 * transforms * rounds,
        effort.bytes + 8.0 * transforms * nodes * (4 + jumps / grid.step_count),
        effort.values + (jumps * nodes if per_jump else 0.0),
    )


class _CellMeans(Paths):
    def of_jumps(self, jumps: Ints, firsts: Ints) -> Floats:
        noise, slots = self.noise, np.searchsorted(firsts, np.arange(len(jumps)), "right") - 1
        means = self.grid.jump_increments(noise.x[jumps], noise.z[jumps], slots, len(firsts))
        return self.times_sigma(means, jumps[firsts])

    def binned(self, jumps: Ints) -> Floats:
        noise = self.noise
        return self.grid.jump_increments(noise.x[jumps], noise.z[jumps], noise.row[jumps], len(self.c))


class _Series(Paths):
    solver: SmoothedSpectral

    def advance(self, stop: int) -> None:
        if self.solver.adds_up:
            self.c *= self.solver.powers(np.array([stop - self.done]))
            if len(jumps := self._jumps_in(self.done, stop)):
                self._add_responses(jumps, floats((stop - self._step[jumps]) * self.grid.dt))
            self.done = stop
        else:
            super().advance(stop)

    def _add_responses(self, jumps: Ints, lags: Floats) -> None:
        """The decay of a mode is a product over the axes, as the mode itself is."""
        noise, modes = self.noise, self.solver.modes
        kernel: Any = self.grid.equation.kernel
        exponents = np.outer(lags, -kernel.diffusivity * modes.squares(1))
        decays = np.exp(np.maximum(exponents, -100.0))  # a product that underflows is slow
        sizes = noise.z[jumps] * (self.grid.equation.sigma.constant or 0.0) * np.exp(-kernel.damping * lags)
        rows, firsts = np.unique(noise.row[jumps], return_index=True)
        axes = [modes(x) * decays for x in noise.x[jumps].T]
        self.c[rows] += self.solver.multiplier * _sums_of_products(sizes, axes, firsts)

    def of_jumps(self, jumps: Ints, firsts: Ints) -> Floats:
        solver, at_places = self.solver, super().of_jumps(jumps, firsts)
        if self.grid.equation.sigma.constant is not None:
            return at_places * solver.multiplier
        sums = _sums_of_products(self.noise.z[jumps], [*map(solver.node_modes, self.noise.x[jumps].T)], firsts)
        rest = solver.at_nodes(sums * (solver.node_multiplier - solver.point_share))
        return solver.point_share * at_places + self.times_sigma(rest, jumps[firsts])

    @cached_property
    def continuous_increments(self) -> Floats | None:
        """The white noise's coefficients are independent standard normals, which all levels share."""
        solver, grid, noise = self.solver, self.grid, self.noise
        if not noise.approximation.has_drift and noise.normals is None:
            return None
        drift, white = noise.on_small_cells(grid)
        cells, modes, share = grid.cell_count_per_axis, solver.node_modes, solver.point_share
        sinc = np.sinc(modes.frequencies * grid.h / (4 * np.pi))  # makes the projection from half cells exact
        exact = modes.of_cell_means(drift[0]) * functools.reduce(np.multiply.outer, [sinc] * len(grid.shape))
        nodal = modes.coefficients(grid.mean_over_cells(drift)[0], cells)
        total = solver.at_nodes(solver.node_multiplier * (share * nodal + (1 - share) * exact))[None]
        if white is None:
            return total
        series = modes.of_cell_means(white.reshape(-1, *white.shape[2:])) * solver.node_multiplier
        return total + solver.at_nodes(series).reshape(*white.shape[:2], *grid.shape)


def _sums_of_products(z: Floats, axes: list[Floats], firsts: Ints) -> Floats:
    """Σ z·e_k over each path's jumps, which begin at `firsts`. Each axis has its factors of e_k, (jumps, modes)."""
    first = z[:, None] * axes[0]
    if len(axes) == 1:
        return np.add.reduceat(first, firsts)
    return np.array([first[a:b].T @ axes[1][a:b] for a, b in pairwise([*firsts, len(z)])])

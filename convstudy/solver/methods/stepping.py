"""Time stepping for the built-in grid methods, in the basis of the Laplacian's eigenfunctions (the modes).

For many paths at once, a step updates the modes' coefficients by c ← a·(c + P[σ(Y)·ΔΛ + Δt·f(Y)]). Here ΔΛ is the
noise of the step, P projects on the modes, and a is each mode's amplification factor.

A step in which nothing happens only multiplies by a. So with jumps alone each path moves on from one step that has
jumps to the next. With a drift, a reaction or white noise, every step transforms to the nodes and back.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid import Grid
from convstudy.sampling.grid_noise import GridNoise
from convstudy.solver.methods.base import Effort, LevelSolver
from convstudy.solver.methods.modes import Modes

_CROWDED = 6  # jumps in a step, from which a transform is cheaper than a row of modes for each
_TABLE_VALUES = 2**19
_READ_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class ModalSolver(LevelSolver):
    """One level of such a method. `amplify` gives the factors a, with an axis for each of space, and `initial` c.

    The drift, the reaction and white noise are taken at the nodes of `grid`. If the method is `nodal`, the jumps and
    the observed places are moved to their nearest nodes too.
    """

    approximation: Approximation
    grid: Grid
    modes: Modes
    nodal: bool
    amplify: Callable[[], Floats]
    initial: Callable[[], Floats]

    @cached_property
    def factors(self) -> Floats:
        return self.amplify()

    @cached_property
    def start(self) -> Floats:
        """With `initial` the method makes the flow itself. Another Y0 is added to what the modes hold."""
        return np.zeros(self.factors.shape) if self.grid.equation.initial is None else self.initial()

    def seen(self, x: Floats) -> Floats:
        """The places (..., d) that the method uses for the given ones."""
        return self.grid.axis_nodes[self.grid.nearest_indices(x)] if self.nodal else x

    def rows(self, x: Floats) -> Floats:
        """All modes at places (n, d), with an axis for each of space."""
        is_tabled = self.nodal and self.modes.count**2 <= _TABLE_VALUES
        axes = self._at_nodes[self.grid.nearest_indices(x).T] if is_tabled else [*map(self.modes, self.seen(x).T)]
        return axes[0] if len(axes) == 1 else axes[0][:, :, None] * axes[1][:, None]

    @property
    def of_even_jumps(self) -> Floats:
        """The coefficients that jumps add for σ = 1, if they are spread evenly with the mass 1 per unit volume."""
        if self.nodal:
            return self.modes.coefficients(self.grid.smoothed_unit[None], self.grid.cell_count_per_axis)[0]
        return functools.reduce(np.multiply.outer, [self.modes.integrals] * self.grid.equation.dim)

    def paths(self, noise: GridNoise) -> "Paths":
        return Paths(self, noise)

    def offsets(self, t: Floats, x: Floats) -> Floats:
        """The part of Y0 that is neither random nor in the modes."""
        equation = self.grid.equation
        return equation.free(t, self.seen(x)) if equation.initial is None else np.zeros(len(x))

    @np.errstate(all="ignore")
    def __call__(self, noise: GridNoise, t: Floats, x: Floats) -> tuple[Floats, Floats]:
        paths, steps = self.paths(noise), self.grid.steps_to(t)
        y, sizes = np.empty((2, len(noise.paths), len(t)))
        order = np.argsort(steps, kind="stable")
        for points in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            paths.advance(int(steps[points[0]]))
            y[:, points] = self._read(paths.c, x[:, points])
            sizes[:, points] = np.abs(paths.c).reshape(len(y), -1).sum(axis=1, keepdims=True)
        y += self.offsets(np.tile(t, len(x)), np.concatenate(x)).reshape(len(x), -1)
        for row, field in enumerate(noise.fields):
            y[row] += field(t, self.seen(x[row % len(x)]))
        return y, 1e-14 * (np.abs(y) + sizes * self.modes.heights.max() ** self.factors.ndim)

    def effort(self, points: int) -> Effort:
        """The constants are measured seconds for one jump, one mode's value and one step."""
        grid, dim = self.grid, self.grid.equation.dim
        modes, nodes = float(self.modes.count) ** dim, (grid.cell_count_per_axis + 1.0) ** dim
        jumps = 0.0 if self.is_binned else self.jump_count + 1
        rows = (jumps + points) * (3e-7 + 8e-9 * modes + (0.0 if self.nodal else 2e-8 * self.modes.count * dim))
        held = 8.0 * (6 * modes + 4 * modes * (3 + 2 * jumps / grid.step_count) + (2 * dim + 12) * self.jump_count)
        if not self.takes_every_step:
            return Effort(rows, 7e-5 * min(grid.step_count, 2 * jumps + 10), held, jumps * modes)
        values = grid.step_count * nodes
        varies_by_cell = self.approximation.has_white_noise or (
            self.approximation.compensated and grid.equation.intensity
        )
        held += 8.0 * (12 * nodes + ((5 + dim) * values if varies_by_cell else 0.0))
        return Effort(rows + 3e-8 * dim * values, 1e-4 * grid.step_count, held, values + jumps * modes)

    @cached_property
    def jump_count(self) -> float:
        return self.approximation.atoms(self.grid.level)

    @cached_property
    def is_continuous(self) -> bool:
        return self.approximation.has_drift or self.approximation.needs_mesh

    @cached_property
    def is_binned(self) -> bool:
        """Whether the jumps are summed at the nodes first."""
        return self.nodal and (self.is_continuous or self.jump_count > _CROWDED * self.grid.step_count)

    @property
    def takes_every_step(self) -> bool:
        return self.is_continuous or self.is_binned

    @cached_property
    def _at_nodes(self) -> Floats:
        return self.modes(self.grid.axis_nodes)

    @cached_property
    def _first_powers(self) -> Floats:
        count = min(self.grid.step_count + 1, max(2, _TABLE_VALUES // self.factors.size))
        return self._raised(np.arange(count))

    def _raised(self, exponents: Ints) -> Floats:
        """a^n as ±exp(n·log|a|), but at least e^−300: a power is many times slower, above all if it underflows."""
        n = exponents.reshape(-1, *[1] * self.factors.ndim)
        sizes = np.exp(np.maximum(n * self.log_factors, -300.0))
        return np.where(n % 2, np.copysign(sizes, self.factors), sizes) if self.factors.min() < 0 else sizes

    @cached_property
    def log_factors(self) -> Floats:
        return np.log(np.maximum(np.abs(self.factors), 1e-300))

    def powers(self, exponents: Ints) -> Floats:
        """a to the power of each."""
        table = self._first_powers
        powers = table[np.minimum(exponents, len(table) - 1)]
        if (beyond := exponents >= len(table)).any():
            powers[beyond] = self._raised(exponents[beyond])
        return powers

    def _read(self, c: Floats, x: Floats) -> Floats:
        """Sums along the last axis, unlike BLAS, round the same in a batch of any size."""
        flat, parts = c.reshape(len(c), 1, -1), []
        for some in np.array_split(x, min(x.shape[1], 1 + c.size * x.shape[1] // _READ_AT_ONCE), axis=1):
            parts.append((flat * self.rows(np.concatenate(some)).reshape(*some.shape[:2], -1)).sum(axis=2))
        return np.hstack(parts)


class Paths:
    """The state of a batch: the coefficients `c` of each path after `done` steps."""

    def __init__(self, solver: ModalSolver, noise: GridNoise) -> None:
        self.solver, self.noise, self.grid, self._equation = solver, noise, solver.grid, solver.grid.equation
        self.c, self.done = np.repeat(solver.start[None], len(noise.paths), axis=0), 0
        self._step = self.grid.time_step(noise.t)
        self._by_step = np.argsort(self._step, kind="stable")
        self._sorted_steps = self._step[self._by_step]

    def advance(self, stop: int) -> None:
        if self.solver.takes_every_step:
            for step in range(self.done, stop):
                self._take(step)
        else:
            clock = np.full(len(self.c), self.done)
            for jumps in self._rounds(self._jumps_in(self.done, stop)):
                rows, firsts = np.unique(self.noise.row[jumps], return_index=True)
                steps = self._step[jumps[firsts]]
                self.c[rows] *= self.solver.powers(steps - clock[rows])
                self.c[rows] += self.of_jumps(jumps, firsts)
                clock[rows] = steps
            self.c *= self.solver.powers(stop - clock)
        self.done = stop

    def _jumps_in(self, first: int, stop: int) -> Ints:
        """The jumps in the steps from `first` up to `stop`, by path and then by time."""
        return np.sort(self._by_step[slice(*np.searchsorted(self._sorted_steps, [first, stop]))])

    def _rounds(self, jumps: Ints) -> Iterator[Ints]:
        """The jumps of each path's first step that has any, then those of each one's second, and so on."""
        if not len(jumps):
            return
        new_path = np.diff(self.noise.row[jumps], prepend=-1) > 0
        number = np.cumsum(new_path | (np.diff(self._step[jumps], prepend=-1) != 0))
        rank = number - np.maximum.accumulate(np.where(new_path, number, 0))
        yield from np.split(jumps[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank))[:-1])

    def of_jumps(self, jumps: Ints, firsts: Ints) -> Floats:
        """Σ σ(Y)·z·e_k over each path's jumps, which begin at `firsts`."""
        noise, sigma = self.noise, self._equation.sigma
        rows, z = self.solver.rows(noise.x[jumps]), noise.z[jumps]
        if sigma.constant is None:
            held = (self.c[noise.row[jumps]] * rows).reshape(len(jumps), -1).sum(axis=1)
            weights = z * sigma(held + self._y0_at_jumps[jumps])
        else:
            weights = z * sigma.constant
        rows *= weights.reshape(-1, *[1] * self._equation.dim)
        return rows if len(firsts) == len(jumps) else np.add.reduceat(rows, firsts)

    def binned(self, jumps: Ints) -> Floats:
        """What these jumps add at each path's nodes, for σ = 1."""
        (slots, amounts), shape = self._at_nodes, (len(self.c), *self.grid.shape)
        return floats(np.bincount(slots[jumps], amounts[jumps], math.prod(shape))).reshape(shape)

    def times_sigma(self, values: Floats, jumps: Ints) -> Floats:
        """The coefficients of σ(Y)·values. Each row of values at the nodes belongs to the path and step of a jump."""
        modes, cells, sigma = self.solver.modes, self.grid.cell_count_per_axis, self._equation.sigma
        if sigma.constant is not None:
            return modes.coefficients(sigma.constant * values, cells)
        rows, nodes = self.noise.row[jumps], self.grid.nodes
        if self._y0_moves:
            t = np.repeat(self._step[jumps] * self.grid.dt, len(nodes))
            y0 = self.solver.offsets(t, np.tile(nodes, (len(rows), 1))).reshape(len(rows), -1)
            if fields := self.noise.fields:
                y0 = y0 + [fields[row](own, nodes) for row, own in zip(rows, t.reshape(y0.shape), strict=True)]
        else:
            y0 = self._y0_at_nodes(0)[rows] if self.noise.fields else self._y0_at_nodes(0)
        y = modes.values(self.c[rows], cells).reshape(len(rows), -1) + y0
        return modes.coefficients(values * sigma(y.ravel()).reshape(values.shape), cells)

    def _take(self, step: int) -> None:
        solver, grid, equation, noise = self.solver, self.grid, self._equation, self.noise
        jumps, rest, shape = self._jumps_in(step, step + 1), self.continuous_increments, (len(self.c), *grid.shape)
        added: Any = 0.0 if rest is None else rest[:, step % rest.shape[1]]
        if solver.is_binned and len(jumps):
            added = added + self.binned(jumps)
        if equation.additive_sigma is None:
            y = (
                solver.modes.values(self.c, grid.cell_count_per_axis).reshape(len(self.c), -1) + self._y0_at_nodes(step)
            ).ravel()
            added = added * equation.sigma(y).reshape(shape)
            if equation.reaction_term:
                added += grid.dt * equation.reaction_term(y).reshape(shape)
        else:
            added = np.broadcast_to(equation.additive_sigma * added, shape)
        if len(jumps) and not solver.is_binned:
            rows, firsts = np.unique(noise.row[jumps], return_index=True)
            self.c[rows] += self.of_jumps(jumps, firsts)
        self.c += solver.modes.coefficients(added, grid.cell_count_per_axis)
        self.c *= solver.factors

    @cached_property
    def continuous_increments(self) -> Floats | None:
        return self.noise.beside_jumps(self.grid)

    @cached_property
    def _at_nodes(self) -> tuple[Ints, Floats]:
        """Each jump's node among those of all paths, and what it adds there."""
        node = self.grid.node_index(self.noise.x)
        return self.noise.row * len(self.grid.nodes) + node, self.noise.z / self.grid.cell_volumes[node]

    @cached_property
    def _y0_at_jumps(self) -> Floats:
        """Y0 at each jump's place, at the start of its step."""
        noise, t = self.noise, floats(self._step * self.grid.dt)
        values = self.solver.offsets(t, noise.x).copy()
        for row, field in enumerate(noise.fields):
            mine = slice(*noise.start[row : row + 2])
            values[mine] += field(t[mine], self.solver.seen(noise.x[mine]))
        return values

    @cached_property
    def _y0_at_nodes(self) -> Callable[[int], Floats]:
        """Y0 by step. The closure must not hold `self`: that cycle would keep a batch's noise in memory."""
        solver, grid, fields, moves = self.solver, self.grid, self.noise.fields, self._y0_moves

        @functools.lru_cache(maxsize=1)
        def at(step: int) -> Floats:
            t = np.full(len(grid.nodes), step * grid.dt)
            values = solver.offsets(t, grid.nodes)
            return values + np.array([field(t, grid.nodes) for field in fields]) if fields else values

        return lambda step: at(step if moves else 0)

    @cached_property
    def _y0_moves(self) -> bool:
        equation = self._equation
        given_moves = equation.initial is None and equation.free_function.depends_on_time is not False
        return given_moves or (equation.free_field is not None and equation.free_field.duration is not None)

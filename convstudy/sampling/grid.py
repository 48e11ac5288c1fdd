"""The even grid in time and space of a grid method. It turns atoms into increments per cell, and reads solutions."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.domain import BOX
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats, Ints, as_places, floats
from convstudy.refusal import InputError, flag
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.level_keys import fits
from convstudy.sampling.smoothing import Smoothing


@dataclass(frozen=True, eq=False)
class Grid:
    """A level's nodes and time steps, for a method of your own. It bins the atoms, and reads a solution.

    The nodes on each axis are a + j·h, from wall to wall; on a periodic box the last is the first, and is left out.
    A node's cell is what lies nearer to it than to any other, so a node on a wall has half a cell.

    Parameters
    ----------
    equation : Equation
        Its kernel gives the box. Without a boundary that is [−radius, radius]^d.
    level : Level
        With `steps`, and with `cells` unless there is no space.
    cell_centres : bool
        Whether the nodes are a + (j + ½)·h instead, as in a finite volume method.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma())
    >>> grid = cs.Grid(equation, cs.Level(cells=4, steps=2))
    >>> print(grid.increments(cs.Atoms(t=[0.7], x=[0.3], z=[0.5])))
    [[0. 0. 0. 0.]
     [0. 2. 0. 0.]]
    """

    equation: Equation
    level: Level
    cell_centres: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.equation, Equation) or not isinstance(self.level, Level):
            got = f"{type(self.equation).__name__} and {type(self.level).__name__}"
            raise InputError(f"A Grid takes an Equation and a Level, got {got}. Try Grid(equation, level).")
        needed = ["steps", "cells"] if self.equation.dim else ["steps"]
        if self.equation.kernel.own_space is None:
            needed.append("radius")
        if missing := [key for key in needed if getattr(self.level, key) is None]:
            raise InputError(f"A Grid needs a level with {' and '.join(missing)}, got Level({self.level}).")
        object.__setattr__(self, "cell_centres", flag("cell_centres", self.cell_centres))

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The ends (a, b) of each axis."""
        domain = self.equation.kernel.own_space or BOX
        walls = domain.walls(1) if self.equation.dim else None
        radius = domain.radius_of(self.level)
        return (float(walls.low[0]), float(walls.high[0])) if walls else (-radius, radius)

    @property
    def h(self) -> float:
        """The distance between two nodes."""
        return (self.extent[1] - self.extent[0]) / self.cell_count_per_axis

    @property
    def dt(self) -> float:
        """The length of a step."""
        return self.equation.horizon / self.step_count

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes on each axis."""
        return (len(self.axis_nodes),) * self.equation.dim

    @cached_property
    def nodes(self) -> Floats:
        """Their places, of shape (n, d), in the order of `ravel`."""
        return self.axis_nodes[np.indices(self.shape).reshape(len(self.shape), math.prod(self.shape)).T]

    def increments(self, atoms: Atoms) -> Floats:
        """The noise that each node takes in each step, divided by its cell's volume: an array (steps, nodes…).

        It is the whole of Λ: the jumps, and any drift and white noise. Multiply it by σ, and add it to the solution.
        With a correlation it is each cell's mean of the smoothed noise φ∗Λ.

        Parameters
        ----------
        atoms : Atoms
            Those that the study hands to your method, or any that lie on the grid.
        """
        if not isinstance(atoms, Atoms) or (len(atoms) and atoms.dim != self.equation.dim):
            raise InputError(f"increments takes Atoms with dim={self.equation.dim} coordinates, got {atoms!r:.60}.")
        if np.any((atoms.t < 0) | (atoms.t > self.equation.horizon)):
            raise InputError(f"The atoms' times must lie between 0 and horizon={self.equation.horizon:g}.")
        x = self._checked(atoms.x, atoms.t, "The atoms")
        jumps = self.jump_increments(x, atoms.z, self.time_step(atoms.t), self.step_count)
        return jumps if (rest := atoms.continuous_increments(self)) is None else jumps + rest

    def read(self, history: ArrayLike, t: ArrayLike, x: ArrayLike = ()) -> Floats:
        """The values at m points, each from its nearest node.

        Parameters
        ----------
        history : array_like
            The solution at the start and after each step, of shape (steps + 1, nodes…). A list of arrays will do.
        t : array_like
            The times, of shape (m,). Each must be the end of a step, or 0.
        x : array_like
            The places, of shape (m, d). Leave them out if there is no space.
        """
        values, times = np.asarray(history, dtype=float), np.atleast_1d(np.asarray(t, dtype=float))
        if values.shape[:1] != (self.step_count + 1,) or values[0].size != math.prod(self.shape):
            raise InputError(
                f"history must have the shape {(self.step_count + 1, *self.shape)}, got {values.shape}. "
                "It holds the start, and the solution after each step."
            )
        return values.reshape(len(values), -1)[self.steps_to(times), self.node_index(self._checked(x, times, "x"))]

    @property
    def cell_count_per_axis(self) -> int:
        """The number of cells of the width h on each axis."""
        return int(self.level.cells or 1)

    @property
    def step_count(self) -> int:
        return int(self.level.steps or 1)

    @property
    def _wraps(self) -> bool:
        return self.equation.kernel.is_periodic

    @cached_property
    def axis_nodes(self) -> Floats:
        """The nodes' coordinates on one axis."""
        count = self.cell_count_per_axis + (not (self.cell_centres or self._wraps))
        return np.minimum(self.extent[0] + (np.arange(count) + self.cell_centres / 2) * self.h, self.extent[1])

    @cached_property
    def cell_volumes(self) -> Floats:
        """The volume of each node's cell, (n,)."""
        widths = self.sum_over_cells(np.full(2 * self.cell_count_per_axis, self.h / 2), 0)
        return functools.reduce(np.multiply.outer, [widths] * self.equation.dim, np.ones(1)).ravel()

    def sum_over_cells(self, halves: Floats, axis: int) -> Floats:
        """From amounts in the half cells along an axis, those in each node's cell."""
        halves = np.moveaxis(halves, axis, -1)
        if not self.cell_centres:
            padding = [(0, 0)] * (halves.ndim - 1) + [(1, 1)]
            halves = np.roll(halves, 1, axis=-1) if self._wraps else np.pad(halves, padding)
        return np.moveaxis(halves[..., ::2] + halves[..., 1::2], -1, axis)

    def mean_over_cells(self, parts: Floats) -> Floats:
        """From means on equal parts of the half cells, those on each node's cell. The last axes are those of space."""
        dim, halves = self.equation.dim, 2 * self.cell_count_per_axis
        for axis in range(parts.ndim - dim, parts.ndim):
            split = parts.reshape(*parts.shape[:axis], halves, -1, *parts.shape[axis + 1 :])
            parts = self.sum_over_cells(split.mean(axis=axis + 1), axis)
        return parts * ((self.h / 2) ** dim / self.cell_volumes.reshape(self.shape))

    @cached_property
    def smoothing(self) -> Smoothing | None:
        """What spreads the noise over the cells, if it is correlated."""
        equation, (low, high) = self.equation, self.extent
        if equation.correlation is None:
            return None
        kernel: Any = equation.kernel
        walls = kernel.wall_conditions if kernel.own_space else None
        return Smoothing(equation.correlation, walls, equation.dim, high - low, self.h)

    @cached_property
    def smoothed_unit(self) -> Floats:
        """Each cell's mean of φ∗1, for the 1 on the grid's box."""
        if not self.smoothing:
            return np.ones(self.shape)
        return self.mean_over_cells(self.smoothing.of_drift(np.ones([2 * self.cell_count_per_axis] * len(self.shape))))

    def jump_increments(self, x: Floats, z: Floats, slots: Ints, count: int) -> Floats:
        """The jumps' part of `increments`, summed in each of `count` slots such as steps or paths: (count, nodes…)."""
        if self.smoothing:
            return self.smoothing.of_jumps(self._edges, x, z, slots, count) / self.cell_volumes.reshape(self.shape)
        node, nodes = self.node_index(x), math.prod(self.shape)
        sums = np.bincount(slots * nodes + node, z / self.cell_volumes[node], count * nodes)
        return floats(sums).reshape(count, *self.shape)

    @property
    def seconds_per_jump(self) -> float:
        """What `jump_increments` takes for each jump."""
        if not self.smoothing:
            return 3e-8
        dim, cells = self.equation.dim, self.smoothing.cells_per_jump
        return 6e-9 * dim * cells + 2e-10 * (dim - 1) * cells * self.cell_count_per_axis

    @cached_property
    def _edges(self) -> Floats:
        """Those of the nodes' cells on one axis."""
        edges = self.extent[0] + (np.arange(len(self.axis_nodes) + 1) - (not self.cell_centres) / 2) * self.h
        return edges if self._wraps else np.clip(edges, *self.extent)

    def _checked(self, x: ArrayLike, t: Floats, what: str) -> Floats:
        places, (low, high) = as_places(x, self.equation.dim, t), self.extent
        if not np.all(np.abs(places - (low + high) / 2) <= (high - low) / 2 * (1 + 1e-9)):
            raise InputError(f"{what} must lie in the grid's box, from {low:g} to {high:g} on each axis.")
        return places

    def nearest_indices(self, x: Floats) -> Ints:
        """The nearest node's index on each axis. A place midway takes the upper one, however it is rounded."""
        index = np.floor((x - self.extent[0]) / self.h + (not self.cell_centres) / 2 + 1e-9).astype(np.int64)
        return index % self.cell_count_per_axis if self._wraps else np.clip(index, 0, len(self.axis_nodes) - 1)

    def node_index(self, x: Floats) -> Ints:
        """The row of `nodes` that is nearest to each place."""
        return self.nearest_indices(x) @ len(self.axis_nodes) ** np.arange(self.equation.dim)[::-1]

    def time_step(self, t: Floats) -> Ints:
        """The step in which each time lies, from 0."""
        return np.minimum((t / self.dt).astype(np.int64), self.step_count - 1)

    def steps_to(self, t: Floats) -> Ints:
        """How many steps end at each time."""
        steps = np.rint(t / self.dt).astype(np.int64)
        if not fits(self.dt, t) or np.any((steps < 0) | (steps > self.step_count)):
            raise InputError(
                f"A grid is read at the ends of its {self.step_count} steps, the multiples of {self.dt:.12g}."
            )
        return steps

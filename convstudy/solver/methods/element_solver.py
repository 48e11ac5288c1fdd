"""Time stepping for linear elements: many paths at once, on one sparse factorisation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid_noise import GridNoise
from convstudy.solver.methods.base import Effort, LevelSolver
from convstudy.solver.methods.element_loads import Profiles, Quadrature, WhiteQuadrature
from convstudy.solver.methods.element_scheme import Fading, ThetaScheme
from convstudy.solver.methods.mesh import Mesh

_PROFILE_PARTS = {1: 4, 2: 2}  # by dimension, into which a cell is cut for a jump's profile
_USUAL_BATCH = 200


@dataclass(frozen=True, eq=False)
class ElementSolver(LevelSolver):
    """One level. With `initial` the elements make the flow themselves. Another Y0 is added to what they hold."""

    approximation: Approximation
    scheme: ThetaScheme

    @property
    def mesh(self) -> Mesh:
        return self.scheme.mesh

    @cached_property
    def start(self) -> Floats:
        equation = self.mesh.grid.equation
        if equation.initial is None:
            return np.zeros(self.mesh.size)
        flow: Any = equation.free_function
        return self.mesh.projected(lambda x: np.broadcast_to(flow.given(np.zeros(len(x)), x), len(x)))

    @cached_property
    def quadrature(self) -> Quadrature | None:
        """For a drift, a reaction and white noise, if there is any. The last is too rough for the mesh's own nodes."""
        if self.approximation.has_white_noise:
            return WhiteQuadrature(self.mesh, self.mesh.refined(2))
        has_density = self.approximation.has_drift or self.mesh.grid.equation.reaction_term
        return Quadrature(self.mesh, self.mesh) if has_density else None

    @cached_property
    def profiles(self) -> Profiles | None:
        equation = self.mesh.grid.equation
        return Profiles(self.mesh, self.mesh.refined(_PROFILE_PARTS[equation.dim])) if equation.correlation else None

    @cached_property
    def shortcut(self) -> Fading | None:
        """For jumps alone and a constant σ, the scheme's shortcut if that saves time."""
        if self.quadrature or self.mesh.grid.equation.additive_sigma is None or not (fading := self.scheme.fading):
            return None
        return fading if self._effort(fading).seconds < self._effort(None).seconds else None

    @cached_property
    def slow_loads(self) -> tuple[Mesh, Floats]:
        """For each slow eigenvector v, ∫v·φ(·, ξ) as a function of ξ: a mesh, and its values (nodes, vectors) there."""
        vectors, profiles = self.scheme.slow_modes.vectors, self.profiles
        if not profiles:
            return self.mesh, floats(vectors.T)
        at_points = profiles.read(vectors.T)
        return profiles.fine, floats(profiles.smoothed(at_points.T).T + profiles.unresolved * at_points)

    @np.errstate(all="ignore")
    def __call__(self, noise: GridNoise, t: Floats, x: Floats) -> tuple[Floats, Floats]:
        paths, steps = _Paths(self, noise), self.mesh.grid.steps_to(t)
        y, sizes = np.empty((2, len(noise.paths), len(t)))
        order, columns = np.argsort(steps, kind="stable"), np.arange(len(y))[:, None, None]
        for points in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            paths.advance(int(steps[points[0]]))
            hats = self.mesh.hats(np.concatenate(x[:, points]))
            corners, values = (each.reshape(len(x), len(points), -1) for each in hats)
            y[:, points] = (paths.u[corners, columns] * values).sum(axis=2)
            sizes[:, points] = np.abs(paths.u).max(axis=0)[:, None]
        y += paths.y0(t, x)
        return y, 1e-14 * (np.abs(y) + sizes * np.sqrt(steps))

    @property
    def shared_bytes(self) -> float:
        """The measured peak while the matrices are assembled and factorised, and the slow eigenvectors are found."""
        grid = self.mesh.grid
        per_node = 3000.0 if grid.equation.dim == 1 else 1100 * math.log2(grid.cell_count_per_axis + 1)
        if self.shortcut:
            points_per_node = self.profiles.fine.size / self.mesh.size if self.profiles else 0.0
            per_node += 48 * self.shortcut.per_axis**grid.equation.dim * (1 + points_per_node)
        return per_node * self.mesh.size

    def effort(self, points: int) -> Effort:
        seconds, overhead, held, values = self._effort(self.shortcut)
        return Effort(seconds + 1e-7 * points, overhead, held + 150.0 * points, values)

    def _effort(self, shortcut: Fading | None) -> Effort:
        """The constants are measured seconds. A pass is four terms of a product or a triangular solve."""
        approximation, grid, nodes = self.approximation, self.mesh.grid, float(self.mesh.size)
        dim, jumps = grid.equation.dim, approximation.atoms(grid.level)
        steps = shortcut.steps if shortcut else grid.step_count
        passes = steps * nodes * (2.3 if dim == 1 else max(3.0, 4.2 * math.log2(grid.cell_count_per_axis) - 10))
        loaded = steps * -math.expm1(-jumps / grid.step_count)  # a path's steps with jumps
        busy = steps * -math.expm1(-_USUAL_BATCH * jumps / grid.step_count)  # and a batch's
        seconds, overhead = 4e-10 * passes + 3e-7 * jumps, 3e-4 + 6e-9 * passes + 2e-5 * busy
        held, values = 8.0 * (4 * nodes + (6 * dim + 12) * jumps), steps * nodes
        if shortcut:
            modes = shortcut.per_axis**dim
            seconds, held = seconds + modes * (5e-10 * nodes + 3e-8 * jumps), held + 24.0 * modes * jumps
        if self.profiles:
            points = float(self.profiles.fine.size)
            seconds, overhead = seconds + 3e-8 * dim * points * loaded, overhead + 1.5e-4 * busy
            held, values = held + 64.0 * points * max(loaded / steps, 0.1), values + points * loaded
        if self.quadrature:
            points = float(self.quadrature.fine.size)
            varies_by_cell = approximation.has_white_noise or (approximation.compensated and grid.equation.intensity)
            per_value = 4e-9 if grid.equation.additive_sigma is not None else 8e-9
            held += 64.0 * points
            if varies_by_cell:  # the noise is made for all steps at once
                smoothed = dim + 1 if self.profiles else 1
                per_value, held = per_value + 1.5e-8 * smoothed, held + 8.0 * (5 + dim) * smoothed * steps * points
            seconds, overhead = seconds + per_value * steps * points, overhead + 4e-5 * steps
        return Effort(seconds, overhead, held, values)


class _Paths:
    """The state of a batch: `u` has a column for each path, with its values at the nodes after `done` steps."""

    def __init__(self, solver: ElementSolver, noise: GridNoise) -> None:
        mesh, count = solver.mesh, len(noise.paths)
        self._solver, self._noise, self._grid, self._equation = solver, noise, mesh.grid, mesh.grid.equation
        self._state, self.done = solver.scheme.steps.zeros(count), 0
        self._state[0] = solver.start[:, None]
        self.u, self._load = self._state[:, :, :count]
        step = self._grid.time_step(noise.t)
        order = np.argsort(step, kind="stable")
        self._step, self._row, self._x, self._z = step[order], noise.row[order], noise.x[order], noise.z[order]
        self._corners, self._hats = mesh.hats(self._x)
        self._y0_at_points: dict[Quadrature, Floats] = {}

    def advance(self, stop: int) -> None:
        solver = self._solver
        if solver.shortcut and stop - self.done >= 2 * solver.shortcut.steps:
            self._leap_to(stop - solver.shortcut.steps)
        loaded = np.arange(self.done, stop) if solver.quadrature else np.unique(self._step[self._jumps_until(stop)])
        ends = np.searchsorted(self._step, [loaded, loaded + 1]).tolist()
        for step, first, last in zip(loaded.tolist(), *ends, strict=True):
            self._flow_to(step)
            if solver.quadrature:
                self._add_densities(solver.quadrature)
            if last > first:
                self._add_jumps(slice(first, last))
        self._flow_to(stop)

    def y0(self, t: Floats, x: Floats) -> Floats:
        """The part of Y0 that the elements do not hold, at the times (m,) and the places (P, m, d) or (1, m, d)."""
        equation, values = self._equation, np.zeros(x.shape[:2])
        if equation.initial is None:
            values += equation.free(np.tile(t, len(x)), np.concatenate(x)).reshape(values.shape)
        of_fields = [field(t, x[row % len(x)]) for row, field in enumerate(self._noise.fields)]
        return values + of_fields if of_fields else values

    def _jumps_until(self, stop: int) -> slice:
        return slice(*np.searchsorted(self._step, [self.done, stop]))

    def _flow_to(self, step: int) -> None:
        self._solver.scheme.steps(self._state, step - self.done)
        self.done = step

    def _leap_to(self, step: int) -> None:
        """Keep only the slow eigenvectors. Each path has its own products, which round the same in any batch."""
        solver, jumps = self._solver, self._jumps_until(step)
        (vectors, factors, gains), (mesh, table) = solver.scheme.slow_modes, solver.slow_loads
        c = (floats((solver.mesh.mass @ self.u).T)[:, None] @ vectors.T)[:, 0] * factors ** (step - self.done)
        loads = mesh.interpolation(self._x[jumps]) @ table * (gains * (self._equation.additive_sigma or 0.0))
        np.add.at(c, self._row[jumps], self._z[jumps, None] * loads * factors ** (step - 1 - self._step[jumps, None]))
        self.u[:], self.done = (c[:, None] @ vectors)[:, 0].T, step

    def _add_densities(self, quadrature: Quadrature) -> None:
        equation, rest = self._equation, self._increments
        sigma, reaction, density = equation.additive_sigma, equation.reaction_term, None
        y = self._at_points(quadrature, slice(None)) if sigma is None else np.empty(0)
        if rest is not None:
            noise = rest[:, self.done % rest.shape[1]].reshape(len(rest), -1).T
            density = noise * (equation.sigma(y) if sigma is None else sigma)
        if reaction:
            change = self._grid.dt * reaction(y)
            density = change if density is None else density + change
        assert density is not None
        if sigma is not None and self._noise.normals is None:  # all paths share one column
            self._load += quadrature.of_densities @ density
        else:
            self._solver.scheme.steps.add_load(self._state, quadrature.of_densities, density)

    def _add_jumps(self, jumps: slice) -> None:
        sigma, profiles = self._equation.sigma, self._solver.profiles
        at, hats, z = (self._corners[jumps], self._row[jumps, None]), self._hats[jumps], self._z[jumps]
        if profiles:
            rows, column = np.unique(self._row[jumps], return_inverse=True)
            factor = sigma(self._at_points(profiles, rows)) if sigma.constant is None else sigma.constant
            corners, shares = self._fine_hats
            masses = profiles.masses(corners[jumps], shares[jumps], z, column)
            self._load[:, rows] += profiles.of_masses @ (factor * masses)
            z = profiles.unresolved * z
        if sigma.constant is None:
            weights = z * sigma((self.u[at] * hats).sum(axis=1) + self._y0_at_jumps[jumps])
        else:
            weights = z * sigma.constant
        np.add.at(self._load, at, weights[:, None] * hats)

    def _at_points(self, quadrature: Quadrature, rows: Ints | slice) -> Floats:
        """Y now at a quadrature's points, with a column for each of these paths."""
        equation, x = self._equation, quadrature.fine.grid.nodes
        given_moves = equation.initial is None and equation.free_function.depends_on_time is not False
        moves = given_moves or (equation.free_field is not None and equation.free_field.duration is not None)
        if moves or quadrature not in self._y0_at_points:
            y0 = self.y0(np.full(len(x), self.done * self._grid.dt), x[None]).T
            self._y0_at_points[quadrature] = y0[:1] if (y0 == y0[0]).all() else y0  # one number is added faster
        y0 = self._y0_at_points[quadrature]
        return quadrature.read(self.u[:, rows]) + (y0[:, rows] if self._noise.fields else y0)

    @cached_property
    def _fine_hats(self) -> tuple[Ints, Floats]:
        assert self._solver.profiles is not None
        return self._solver.profiles.fine.hats(self._x)

    @cached_property
    def _increments(self) -> Floats | None:
        assert self._solver.quadrature is not None
        return self._noise.beside_jumps(self._solver.quadrature.fine.grid)

    @cached_property
    def _y0_at_jumps(self) -> Floats:
        """The same part of Y0 at each jump's place, at the start of its step."""
        equation, t = self._equation, self._step * self._grid.dt
        values = equation.free(t, self._x).copy() if equation.initial is None else np.zeros(len(t))
        for row, field in enumerate(self._noise.fields):
            mine = self._row == row
            values[mine] += field(t[mine], self._x[mine])
        return values

"""The integrator for correlated noise with a varying σ or a reaction, in which a jump multiplies the whole field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.refusal import Inadmissible
from convstudy.run.coupling import Antithetic, Coupled, Coupling, Solved, Values
from convstudy.run.integrator import Integrator
from convstudy.sampling.field_costs import MOST_RINGS, FieldCosts, StepGrid
from convstudy.sampling.lattice import Lattice
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.solver.field.limits import check_equation, missed_note
from convstudy.solver.field.steps import Steps
from convstudy.solver.problem import Links


@dataclass(frozen=True, eq=False)
class FieldIntegrator(Integrator):
    """The columns of each mesh go through a path's events together."""

    @property
    def applies(self) -> bool:
        problem = self.work.problem
        if not problem.equation.multiplies_field:
            return False
        check_equation(problem.equation, problem.solver)
        return True

    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupled:
        problem = self.work.problem
        solving = problem.seed, "field", problem.solver_tolerance
        return _FieldCoupling(problem.approximation, levels, t, x, *solving, antithetics, span)

    @cached_property
    def _meshes(self) -> list[tuple[FieldCosts, list[Level]]]:
        """The costs and the columns of each mesh."""
        work, meshes = self.work, []
        for mesh in dict.fromkeys(level.mesh for level in work.exact_columns):
            columns = [level for level in work.exact_columns if level.mesh == mesh]
            sizes = max(map(self._jumps, columns)), len(work.points.times), work.problem.solver_tolerance
            meshes.append((FieldCosts(work.approximation, columns[0], *sizes), columns))
        return meshes

    def _jumps(self, level: Level) -> float:
        return self.work.approximation.atoms(level) if self.work.given is None else self.work.given

    def check_size(self, where: str) -> None:
        """Refuse if a typical jump could not be solved even to two digits."""
        most = MOST_RINGS[self.work.problem.equation.dim]
        needed = max(replace(costs, tolerance=1e-2).rings for costs, _ in self._meshes)
        if needed > most:
            raise Inadmissible(
                f"The domain is too wide for so fine a field {where}: with a correlation and a varying σ or a reaction "
                f"it needs about {needed:.2g} waves on an axis, and the solver has {most:,}. Shrink the domain, raise "
                "correlation.length, or use correlation=none."
            )

    @property
    def seconds(self) -> float:
        places = len(self.work.points.places)
        return sum(costs.seconds(sum(map(self._jumps, some)), len(some), places) for costs, some in self._meshes)

    @property
    def inserted_seconds(self) -> float:
        return sum(costs.inserted_seconds(len(columns)) for costs, columns in self._meshes)

    @property
    def values(self) -> float:
        return sum(costs.grid_values * len(columns) for costs, columns in self._meshes)

    @property
    def path_bytes(self) -> float:
        return 32.0 * len(self.work.exact_columns) * len(self.work.points)

    @property
    def worker_bytes(self) -> float:
        return max(costs.bytes(len(columns)) for costs, columns in self._meshes)


class _Mesh(NamedTuple):
    """The `columns` that share a mesh, its steps, and their nodes' numbers in the lattice."""

    columns: Ints
    steps: Steps | None = None
    nodes: Ints | None = None


class _Readings(NamedTuple):
    """Y0 (P, m), Y − Y0 and its errors (P, L, m), and the largest relative error that is above the tolerance."""

    free: Floats
    sums: Floats
    errors: Floats
    missed: float


class _FieldCoupling(Coupling):
    """Each column is solved by itself, so the error of a difference is the sum of two columns' errors."""

    integrates = True

    @property
    def precision(self) -> float:
        return super().precision + self._tolerance

    @np.errstate(over="ignore", invalid="ignore")
    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        free, sums, errors, missed = self._read(atoms, paths, places)
        differences, uncertainty = sums[:, :1] - sums[:, 1:], errors[:, :1] + errors[:, 1:]
        notes = (missed_note(self._equation),) if missed else ()
        return Solved(free + sums[:, 0], differences, uncertainty, notes, missed)

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        free, sums, errors, _ = self._read(atoms, paths, None)
        return Values(free[:, None] + sums, errors + 4e-16 * np.abs(free[:, None]))

    @cached_property
    def _mesh_lattice(self) -> Lattice | None:
        return Lattice(self._approximation, self._columns, self._kept) if self._approximation.needs_mesh else None

    @cached_property
    def _meshes(self) -> list[_Mesh]:
        if (lattice := self._mesh_lattice) is None:
            return [_Mesh(columns) for columns in self._groups]
        meshes = []
        for columns in self._groups:
            used = lattice.nodes.acting(columns)
            grid = StepGrid(self._approximation, self._columns[0], self._columns[columns[0]]["mesh"])
            steps = Steps(self._equation, grid, lattice.nodes.of(used, columns)) if len(used) else None
            meshes.append(_Mesh(columns, steps, used))
        return meshes

    def _read(self, atoms: MarkedAtoms, paths: Ints, places: Floats | None) -> _Readings:
        from convstudy.solver.field.path import Path, solve_path

        equation, lattice, fields = self._equation, self._mesh_lattice, self._fields(paths)
        t = self._t if places is None else self._t.repeat(places.shape[1])
        points = None if places is None else self.points(places)
        sizes = [self._sizes(atoms, mesh.columns) for mesh in self._meshes]
        free, missed = np.empty((len(paths), len(t))), 0.0
        sums, errors = np.empty((2, len(paths), len(self._columns), len(t)))
        for row, number in enumerate(paths.tolist()):
            x, field = self._x if points is None else points[row], fields[row] if fields else None
            free[row] = (self._free if points is None else equation.free(t, x)) + (field(t, x) if field else 0.0)
            own, nodes = slice(*atoms.start[row : row + 2]), lattice.sizes(self._seed, number) if lattice else None
            for mesh, z in zip(self._meshes, sizes, strict=True):
                of_mesh = None if nodes is None else nodes[mesh.nodes][:, mesh.columns]
                path = Path(atoms.t[own], atoms.x[own], z[own], field, mesh.steps, of_mesh)
                reading = solve_path(equation, path, t, x, self._tolerance)
                sums[row, mesh.columns], errors[row, mesh.columns] = reading.values, reading.uncertainty
                missed = max(missed, reading.missed)
        return _Readings(free, sums, errors, missed)

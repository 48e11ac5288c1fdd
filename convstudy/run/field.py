"""The integrator for correlated noise with a varying σ or a reaction, in which a jump multiplies the whole field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.run.coupling import Antithetic, Coupled, Coupling, Solved, Values
from convstudy.run.integrator import Integrator
from convstudy.sampling.field_costs import FieldCosts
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
        check_equation(problem.equation, problem.solver, problem.solver_tolerance if self.work.given is None else None)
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
        work, columns = self.work, self.work.exact_columns
        groups = [[it for it in columns if it.mesh == mesh] for mesh in dict.fromkeys(it.mesh for it in columns)]
        return [(FieldCosts(work.approximation, group[0], work.problem.solver_tolerance), group) for group in groups]

    @property
    def seconds(self) -> float:
        work, seconds = self.work, 0.0
        for costs, group in self._meshes:
            jumps = [work.approximation.atoms(level) if work.given is None else work.given for level in group]
            seconds += costs.seconds(jumps, len(work.points.times), len(work.points.places))
        return seconds

    @property
    def values(self) -> float:
        return sum(costs.grid_values * len(group) for costs, group in self._meshes)

    @property
    def path_bytes(self) -> float:
        return 32.0 * len(self.work.exact_columns) * len(self.work.points)

    @property
    def worker_bytes(self) -> float:
        work = self.work
        return sum(costs.bytes(work.jumps + len(work.points.times), len(group)) for costs, group in self._meshes)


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
        notes = (missed_note(self._equation, self._tolerance, missed),) if missed else ()
        return Solved(free + sums[:, 0], differences, uncertainty, notes, missed)

    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        free, sums, errors, _ = self._read(atoms, paths, None)
        return Values(free[:, None] + sums, errors + 4e-16 * np.abs(free[:, None]))

    @cached_property
    def _mesh_terms(self) -> tuple[Lattice, list[tuple[Ints, Steps]]] | None:
        """The lattice, and for each group its nodes there and its steps."""
        if not self._approximation.needs_mesh:
            return None
        lattice = Lattice(self._approximation, self._columns, self._kept)
        region, groups = self._approximation.region(self._columns[0]), []
        for group in self._groups:
            used = lattice.nodes.acting(group)
            groups.append(
                (used, Steps(self._equation, region, self._columns[group[0]]["mesh"], lattice.nodes.of(used, group)))
            )
        return lattice, groups

    def _read(self, atoms: MarkedAtoms, paths: Ints, places: Floats | None) -> tuple[Floats, Floats, Floats, float]:
        """Y0 (P, m), Y − Y0 and its errors (P, L, m), and the largest miss of the tolerance."""
        from convstudy.solver.field.path import Path, solve_path

        t = self._t if places is None else self._t.repeat(places.shape[1])
        points, fields = None if places is None else self.points(places), self._fields(paths)
        sizes, missed = [self._sizes(atoms, group) for group in self._groups], 0.0
        free, (sums, errors) = np.empty((len(paths), len(t))), np.empty((2, len(paths), len(self._columns), len(t)))
        for row, number in enumerate(paths.tolist()):
            x, mine = self._x if points is None else points[row], slice(*atoms.start[row : row + 2])
            field = fields[row] if fields else None
            free[row] = (self._free if points is None else self._equation.free(t, x)) + (field(t, x) if field else 0.0)
            nodes = self._mesh_terms[0].sizes(self._seed, number) if self._mesh_terms else None
            for k, group in enumerate(self._groups):
                path = Path(atoms.t[mine], atoms.x[mine], sizes[k][mine], field)
                if self._mesh_terms and nodes is not None:
                    used, steps = self._mesh_terms[1][k]
                    path = path._replace(steps=steps if len(used) else None, nodes=nodes[used[:, None], group])
                sums[row, group], errors[row, group], miss = solve_path(self._equation, path, t, x, self._tolerance)
                missed = max(missed, miss)
        return free, sums, errors, missed

"""The integrator that puts the heat equation's reaction and drift on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.run.coupling import Antithetic, Coupled, Coupling
from convstudy.run.integrator import Integrator
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.reaction_nodes import is_on_grid
from convstudy.solver import choice
from convstudy.solver.fast.heat_steps import PRECISION, Steps
from convstudy.solver.problem import CoupledAtoms, Links, Sums


@dataclass(frozen=True, eq=False)
class ReactionGrid(Integrator):
    """Each mesh has a grid of its own, and a recursion over the jumps."""

    @property
    def applies(self) -> bool:
        equation = self.work.problem.equation
        # A formula nearly always compiles. It is tried only in `coupling`, so that a plan need not load numba.
        is_typed = all(
            it.compiled_as and not it.drops_by_secants for it in (equation.sigma, equation.reaction_term) if it
        )
        return is_on_grid(self.work.approximation) and (is_typed or choice.compiles(equation))

    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupled:
        work, problem, equation = self.work, self.work.problem, self.work.problem.equation
        solving = problem.seed, work.solver, problem.solver_tolerance
        # What numba cannot compile stays on the lattice, which also runs in NumPy.
        kind = _CouplingOnGrid if choice.compiles(equation) else Coupling
        return kind(work.approximation, levels, t, x, *solving, antithetics, span)

    @cached_property
    def _meshes(self) -> list[Steps]:
        work, columns = self.work, self.work.exact_columns
        extent, meshes = float(np.abs(work.points.places).max()), dict.fromkeys(level.mesh for level in columns)
        return [Steps(work.approximation, [it for it in columns if it.mesh == mesh], extent) for mesh in meshes]

    @property
    def seconds(self) -> float:
        work, equation, points = self.work, self.work.problem.equation, len(self.work.points)
        seconds = 0.0
        for steps in self._meshes:
            of_jumps = choice.cost(work.solver, equation.kernel, equation.sigma, work.jumps, len(steps.levels), points)
            seconds += steps.seconds(work.jumps, points) + of_jumps[0]
        return seconds + equation.free_function.seconds * work.jumps

    @property
    def values(self) -> float:
        return sum(steps.values for steps in self._meshes)

    @property
    def path_bytes(self) -> float:
        return 32.0 * len(self.work.exact_columns) * len(self.work.points)

    @property
    def worker_bytes(self) -> float:
        work, equation = self.work, self.work.problem.equation
        sizes = work.jumps, len(work.exact_columns), len(work.points)
        return (
            sum(steps.bytes for steps in self._meshes)
            + choice.cost(work.solver, equation.kernel, equation.sigma, *sizes)[1]
        )


class _CouplingOnGrid(Coupling):
    integrates = True

    @property
    def precision(self) -> float:
        return super().precision + PRECISION

    def _parts(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None, fields: list[Field], groups: list[Ints], *at: Floats
    ) -> list[Sums]:
        from convstudy.solver.fast.heat_reaction import solve

        t, x = at
        free, parts = self._equation.free(atoms.t, atoms.x).copy(), []
        for group in groups:
            jumps = CoupledAtoms(atoms.start, atoms.t, atoms.x, self._sizes(atoms, group), free, links=links)
            steps, at_walls = self._steps(group, atoms)
            is_shared = x.ndim == 2  # random places serve an integral, in which the layer at a wall hardly counts
            parts.append(solve(steps, jumps, t, x, self._method, self._tolerance, at_walls if is_shared else 0.0))
        return parts

    def _steps(self, group: Ints, atoms: MarkedAtoms) -> tuple[Steps, Floats]:
        """A group's grid, and its wall terms. Only given atoms can lie outside the levels' region."""
        levels = [self._columns[column] for column in group]
        region = self._approximation.region(self._columns[0])
        extent = max(region.radius, np.abs(self._x).max(initial=0.0), np.abs(atoms.x).max(initial=0.0))
        key = *group.tolist(), float(extent), float(atoms.t.min(initial=region.start))
        known = vars(self).setdefault("_known_steps", {})
        if key not in known:
            steps = Steps(self._approximation, levels, *key[-2:])
            known[key] = steps, steps.wall_terms(self._t, self._x) if len(self._t) == len(self._x) else 0.0
        return known[key]

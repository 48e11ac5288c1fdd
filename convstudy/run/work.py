"""The size of one path's computation, its solver, and its memory. `timing.py` estimates its time.

Each figure is known before anything is allocated, and errs on the high side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats
from convstudy.run.additive_white_noise import AdditiveWhiteNoise
from convstudy.run.coupling import Antithetic, Coupled, Coupling
from convstudy.run.field import FieldIntegrator
from convstudy.run.grid_coupling import GridCoupling, white_noise_shape
from convstudy.run.integrator import Integrator
from convstudy.run.observation import Observation
from convstudy.run.ordinary import OrdinaryIntegrator
from convstudy.run.problem import Problem
from convstudy.run.reaction_grid import ReactionGrid
from convstudy.run.shifted_damping import DampingIntegrator
from convstudy.run.trawl import TrawlSums
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import cell_count, checked_cells
from convstudy.solver import choice
from convstudy.solver.fast.base import Load
from convstudy.solver.methods.base import Effort, LevelSolver

VALUES_PER_ATOM = 100
"""The number of grid values that count as one atom against `limits.atoms`."""
# The first that applies is taken.
_INTEGRATORS: list[type[Integrator]] = [
    OrdinaryIntegrator,
    DampingIntegrator,
    FieldIntegrator,
    AdditiveWhiteNoise,
    TrawlSums,
    ReactionGrid,
]
_TERM_BYTES = 200
_NORMAL_SECONDS, _SUMMED_NORMAL_SECONDS = 8e-9, 3e-9  # to draw a cell's white noise, and to add it to one grid


@dataclass(frozen=True, eq=False)
class Work:
    """A path solves the `levels`, the finest first, and their antithetic paths on one set of atoms, at the `points`.

    `extent` is the largest norm of an observed place. `given` counts the user's atoms, if they replace sampled jumps.
    """

    problem: Problem
    levels: Sequence[Level]
    points: Observation
    antithetics: Sequence[Antithetic] = ()
    extent: float = 0.0
    given: int | None = None

    @property
    def approximation(self) -> Approximation:
        return self.problem.approximation

    @cached_property
    def columns(self) -> list[Level]:
        """The level of each solution computed on a path: the `levels`, and then those of the antithetic paths."""
        return [*self.levels, *(path.level for path in self.antithetics)]

    @cached_property
    def exact_columns(self) -> list[Level]:
        """The columns that the recursion over the atoms solves. A grid method solves the others."""
        return [level for level in self.columns if not level.on_grid]

    # Sizes

    @cached_property
    def jumps(self) -> float:
        """The expected number of jumps in a path."""
        return self.approximation.atoms(self.levels[0]) if self.given is None else self.given

    @cached_property
    def size(self) -> float:
        """The expected number of atoms in a path: its jumps, and the nodes of each lattice."""
        if self.integrator and self.integrator.values:  # its nodes are those of a grid
            return self.jumps
        by_mesh = {level.mesh: level for level in reversed(self.levels)}
        return self.jumps + sum(map(self.approximation.nodes, by_mesh.values()))

    @cached_property
    def drawn(self) -> float:
        """The expected number of series terms in a path: its jumps, and those that are drawn and then discarded."""
        return self.jumps + (self.approximation.discarded(self.levels[0]) if self.given is None else 0.0)

    @cached_property
    def terms(self) -> float:
        """The terms that are drawn, and the nodes that act as atoms."""
        return self.drawn + (0.0 if self.integrator else self.size - self.jumps)

    @property
    def _grid_solvers(self) -> list[LevelSolver]:
        method = self.problem.grid_method
        return [method.solver_for(self.approximation, level) for level in self.levels if method and level.on_grid]

    @cached_property
    def effort(self) -> Effort:
        """The time, memory and number of values of one path's grids, with their white noise."""
        method, grids = self.problem.grid_method, [level for level in self.levels if level.on_grid]
        if method is None:
            return Effort(0.0, 0.0, 0.0, 0.0)
        each = [solver.effort(len(self.points)) for solver in self._grid_solvers]
        seconds, overhead, held, values = zip(*each, strict=True)
        shape = white_noise_shape(self.approximation, method, grids)
        normals = math.prod(map(float, shape)) if shape else 0.0
        of_normals = normals * (_NORMAL_SECONDS + _SUMMED_NORMAL_SECONDS * len(grids))
        return Effort(sum(seconds) + of_normals, sum(overhead), max(held) + 16 * normals, sum(values) + normals)

    def check_size(self, where: str, remedy: str) -> None:
        """Refuse a path that is past `limits.atoms`. `where` names its level in the message."""
        limits = self.problem.limits
        limits.check("atoms", self.terms, f"atoms per path {where}", remedy)
        values = self.effort.values + (self.integrator.values if self.integrator else 0.0)
        limits.check("atoms", values / VALUES_PER_ATOM, f"hundreds of grid values per path {where}", remedy)
        if self.integrator:
            self.integrator.check_size(where)

    # Solving

    @cached_property
    def integrator(self) -> Integrator | None:
        """What solves the terms beside the jumps. None if there are none, or if a lattice's nodes carry them."""
        candidates = (kind(self) for kind in _INTEGRATORS) if self.exact_columns else ()
        return next((each for each in candidates if each.applies), None)

    @cached_property
    def solver(self) -> str:
        """The recursion's solver, "direct" or "fast". It is "field" if a jump multiplies the whole field."""
        problem, finest = self.problem, self.levels[0]
        if problem.equation.multiplies_field:
            return "field"
        equation, region = problem.equation, self.approximation.region(finest)
        # Atoms between two large radii act through the kernel's far tail, which the fast solver cuts off.
        inner = [level["radius"] for level in self.levels if level.radius != finest.radius]
        distance = max(inner) - self.extent if inner else 0.0
        atoms = self.jumps if self.integrator else self.size
        sizes = atoms, len(self.exact_columns) or 1, region.horizon - region.start, 2 * region.radius
        return choice.choose(
            problem.solver, equation.kernel, equation.sigma, *sizes, problem.solver_tolerance, distance=distance
        )

    def coupling(self, t: Floats, x: Floats, span: Span | None = None, levels: Sequence[Level] = ()) -> Coupled:
        """Make the coupled solver for the given `levels`, or else for all columns, at the points (t, x)."""
        problem, (levels, antithetics) = self.problem, (levels, ()) if levels else (self.levels, self.antithetics)
        shared, exact = (t, x, problem.seed), None
        off_grid = [level for level in levels if not level.on_grid]
        if off_grid and self.integrator:
            exact = self.integrator.coupling(off_grid, t, x, antithetics, span)
        elif off_grid:
            exact = Coupling(
                self.approximation, off_grid, *shared, self.solver, problem.solver_tolerance, antithetics, span
            )
        if problem.grid_method:
            return GridCoupling(self.approximation, levels, *shared, problem.grid_method, exact)
        assert exact is not None
        return exact

    # Memory

    @cached_property
    def path_bytes(self) -> float:
        """The memory that each path of a batch takes."""
        equation, count = self.problem.equation, len(self.columns)
        mesh = self.levels[0].mesh if self.approximation.has_white_noise else None
        normals = 48.0 * cell_count(self.approximation, self.columns, mesh) if mesh else 0.0
        per_atom = 8.0 * ((11 if equation.reaction_term else 7) * count + 2 * equation.dim + 6)
        of_atoms = self.size * per_atom + _TERM_BYTES * self.terms + normals
        if self.integrator:
            of_atoms = self.jumps * per_atom + _TERM_BYTES * self.drawn + self.integrator.path_bytes
        return of_atoms + 80.0 * count * len(self.points) + self.effort.bytes

    @cached_property
    def worker_bytes(self) -> float:
        """A worker's memory that does not grow with the batch: the fast solver's workspace, and Y0's tables."""
        equation, region = self.problem.equation, self.approximation.region(self.levels[0])
        if self.integrator:
            return equation.free_function.bytes + self.integrator.worker_bytes
        if self.solver != "fast" or not (fast := choice.fast_solver(equation.kernel)):
            return equation.free_function.bytes
        atoms = self.size + (len(self.points) if len(self.columns) == 1 else 0)  # a single level reads points as atoms
        extents = region.horizon - region.start, (2 * region.radius,) * equation.dim
        load = Load(atoms, len(self.columns), *extents, self.problem.solver_tolerance)
        return equation.free_function.bytes + 1.5 * fast.bytes(load)

    @cached_property
    def lattice_bytes(self) -> float:
        """The memory for building the lattices or checking the finest mesh, and for a grid method's matrices."""
        approximation, equation, dim = self.approximation, self.problem.equation, self.problem.equation.dim
        has_cells = approximation.has_white_noise or not self.integrator
        meshes = {level.mesh for level in self.columns if level.mesh is not None and has_cells}
        cells = sum(cell_count(approximation, self.columns, mesh) for mesh in meshes)
        parts = (approximation.drift_on_lattice + approximation.has_white_noise) * (2 if equation.reaction_term else 1)
        building = cells * (2 * dim + 6 + parts * (2 * dim + 8 + 4 * len(self.columns)))
        has_detail = equation.intensity is not None or equation.free_function.constant is None
        checking = checked_cells(approximation, self.levels[0]) * (7 * dim + 30 if has_detail else 4 * dim + 8)
        return 8.0 * max(building, checking) + sum(solver.shared_bytes for solver in self._grid_solvers)

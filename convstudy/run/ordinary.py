"""Solving the levels of an ordinary SDE from jump to jump."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.run.coupling import Antithetic, Coupled, Coupling, Solved, Values
from convstudy.run.integrator import Integrator
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.solver.problem import Links

if TYPE_CHECKING:
    from convstudy.solver.jump_to_jump import JumpToJump

# The seconds in one column: to pass an atom, for an exact flow, for a call of σ, and for a Runge–Kutta step.
_ATOM, _EXACT_FLOW, _CALL, _STEP = 3e-9, 5e-9, 2e-8, 2e-7


def compiles(equation: Equation) -> bool:
    """Whether σ and the reaction have a compiled form, without which the general solvers take an ordinary SDE."""
    functions = [each for each in (equation.sigma, equation.reaction_term) if each]
    if all(each.compiled_as and not each.drops_by_secants for each in functions):  # this spares loading numba
        return True
    from convstudy.solver.compiled_sigma import compile_sigma

    return all(map(compile_sigma, functions))


class OrdinaryIntegrator(Integrator):
    """Steps from jump to jump, for an approximation that `is_ordinary`."""

    @property
    def applies(self) -> bool:
        return self.work.approximation.is_ordinary

    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupled:
        problem = self.work.problem
        solver = "direct", problem.solver_tolerance
        return _OrdinaryCoupling(problem.approximation, levels, t, x, problem.seed, *solver, antithetics)

    @property
    def seconds(self) -> float:
        work, approximation, equation = self.work, self.work.approximation, self.work.problem.equation
        flows = approximation.has_drift or bool(equation.reaction_term)
        is_affine = equation.sigma.affine and equation.affine_reaction
        total = 0.0
        for level in work.exact_columns:
            atoms = approximation.atoms(level) if work.given is None else work.given
            intervals = atoms + len(work.points)
            total += _ATOM * work.jumps + (0.0 if is_affine else 2 * _CALL * atoms)
            if flows and not is_affine:
                total += _STEP * (intervals + self._steps(level))
            elif flows or equation.kernel.decay_rate:
                total += _EXACT_FLOW * intervals
        return total

    def _steps(self, level: Level) -> float:
        """About how many Runge–Kutta steps a path needs beyond one for each jump. A stiff flow soon comes to rest."""
        problem, equation = self.work.problem, self.work.problem.equation
        of_drift = min(equation.sigma.lipschitz or 1.0, 1e6) * problem.approximation.drift_bound(level)
        pace = (of_drift + equation.reaction_size + equation.kernel.decay_rate) * (equation.horizon - level.start_time)
        e_folds = min(pace, 10 * (1 + problem.approximation.atoms(level)))
        return 0.2 * e_folds * math.pow(problem.solver_tolerance, -0.2)

    @property
    def path_bytes(self) -> float:
        return 0.0


class _OrdinaryCoupling(Coupling):
    """It needs no `links`: G is bounded, so the rounding of a short lag does no harm."""

    @cached_property
    def _solver(self) -> "JumpToJump":
        from convstudy.solver.jump_to_jump import JumpToJump

        return JumpToJump(self._approximation, self._columns, self._tolerance)

    @property
    def precision(self) -> float:
        return super().precision + (0.0 if self._solver.is_exact else self._tolerance)

    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        return Solved(*self._solver.differences(*self._arguments(atoms)), ())

    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        return Values(*self._solver.values(*self._arguments(atoms)))

    def _arguments(self, atoms: MarkedAtoms) -> tuple[Ints, Floats, Floats, Floats]:
        return atoms.start, atoms.t, self._sizes(atoms, np.arange(len(self._columns))), self._t

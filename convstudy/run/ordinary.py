"""Solving the levels of an ordinary SDE from jump to jump."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from convstudy.model.affine_terms import ramp
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.run.coupling import Antithetic, Coupled, Coupling, Solved, Values
from convstudy.run.integrator import Integrator
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.solver.problem import Links

if TYPE_CHECKING:
    from convstudy.solver.jump_to_jump import JumpToJump

_ATOM, _CALL = 1e-8, 3e-8  # the seconds for an atom in a column with affine terms, and for a value of σ
_GENERATOR = 5e-8  # the seconds to start a path's stream of normals
_SHORT_FLOW = 2e-4  # the relative change between two jumps that needs no Runge–Kutta step


def _is_adaptive(approximation: Approximation) -> bool:
    """Whether the flow between the jumps takes Runge–Kutta steps."""
    equation = approximation.equation
    return approximation.drift_varies and not (equation.sigma.affine and equation.affine_reaction)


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
        kind = _WithWhiteNoise if problem.approximation.has_white_noise else _OrdinaryCoupling
        return kind(problem.approximation, levels, t, x, problem.seed, *solver, antithetics)

    @property
    def seconds(self) -> float:
        work, equation = self.work, self.work.problem.equation
        passed = len(work.exact_columns) * (work.jumps + len(work.points))
        if equation.sigma.affine and equation.affine_reaction:
            of_white_noise = _GENERATOR + _ATOM * len(work.exact_columns) * len(work.points)
            return _ATOM * passed + (of_white_noise if work.approximation.has_white_noise else 0.0)
        return _ATOM / 2 * passed + _CALL * sum(map(self._calls, work.exact_columns))

    def _calls(self, level: Level) -> float:
        """About how often a level evaluates σ or the reaction."""
        work, approximation, equation = self.work, self.work.approximation, self.work.problem.equation
        atoms = approximation.atoms(level) if work.given is None else work.given
        intervals, functions = atoms + len(work.points), approximation.has_drift + bool(equation.reaction_term)
        of_drift = (
            (equation.sigma.lipschitz or 1.0) * approximation.drift_bound(level) if approximation.has_drift else 0
        )
        pace = (of_drift + equation.reaction_size + equation.kernel.decay_rate) * (equation.horizon - level.start_time)
        if pace < _SHORT_FLOW * intervals:
            return 2 * atoms + 3 * functions * intervals
        # A stiff flow soon comes to rest.
        steps = intervals + 0.2 * min(pace, 10 * intervals) * work.problem.solver_tolerance**-0.2
        return 2 * atoms + 8 * functions * steps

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
        return super().precision + (self._tolerance if _is_adaptive(self._approximation) else 0.0)

    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        return Solved(*self._solver.differences(*self._arguments(atoms)), ())

    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        return Values(*self._solver.values(*self._arguments(atoms)))

    def _arguments(self, atoms: MarkedAtoms) -> tuple[Ints, Floats, Floats, Floats]:
        return atoms.start, atoms.t, self._sizes(atoms, np.arange(len(self._columns))), self._t


class _WithWhiteNoise(_OrdinaryCoupling):
    """White noise of the variance v, drawn exactly at the observed times. V is the solution without it.

    If σ has the slope s ≠ 0, then σ(Y) = σ(V)·exp(s·√v·W(t) − s²·v·t/2). If σ is constant and the flow has the rate a,
    then Y = V + σ·√v·∫ e^(a·(t − u)) dW(u). All levels share W.
    """

    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        found = self.values(atoms, paths)
        y, errors = found.y, found.uncertainty
        return Solved(y[:, 0], y[:, :1] - y[:, 1:], errors[:, :1] + errors[:, 1:], ())

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        found, equation = super().values(atoms, paths), self._equation
        sigma, reaction = equation.sigma.affine, equation.affine_reaction
        assert sigma is not None and reaction is not None
        rate = 0.0 if sigma.slope else reaction.slope - equation.kernel.decay_rate
        noise = self._deviations * self._integrals_of(paths, rate)[:, None]
        if not sigma.slope:
            return Values(
                found.y + sigma.intercept * noise, found.uncertainty + 1e-15 * np.abs(sigma.intercept * noise)
            )
        factor = np.exp(sigma.slope * noise - (sigma.slope * self._deviations) ** 2 / 2 * self._t)
        zero = -sigma.intercept / sigma.slope
        y = np.where(factor == 1, found.y, zero + factor * (found.y - zero)) if zero else factor * found.y
        return Values(y, factor * found.uncertainty + 1e-15 * (np.abs(y) + abs(zero)))

    @cached_property
    def _deviations(self) -> Floats:
        """√v for each column, (L, 1). An antithetic path reverses white noise that stands in for small jumps."""
        approximation, equation = self._approximation, self._equation
        of_jumps = [approximation.intensity(level)[0] * approximation.jump_variance(level) for level in self._columns]
        deviations = np.sqrt(equation.gaussian + np.array(of_jumps))
        deviations[self._counted :] *= -1 if equation.small_jumps == "gaussian" else 1
        return deviations[:, None]

    def _integrals_of(self, paths: Ints, rate: float) -> Floats:
        """∫ e^(rate·(t − u)) dW(u) from 0 to each observed time, (P, m)."""
        from convstudy.sampling.normals import normals

        times, index = np.unique(self._t, return_inverse=True)
        steps = np.diff(times, prepend=0.0)
        sums = normals(self._seed, paths, len(times)) * np.sqrt(ramp(2 * rate, steps))
        for k in range(1, len(times)):
            sums[:, k] += np.exp(rate * steps[k]) * sums[:, k - 1]
        return sums[:, index]

"""Trawl processes and their like: a constant σ, and jumps that each act on only a few of many observed times."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from convstudy.model.kernels.running_integral import by_place
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.run.coupling import Antithetic, Coupling, Solved
from convstudy.run.integrator import Integrator
from convstudy.run.problem import Problem
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.solver.fast.lifetimes import Lifetimes, lifetimes_of
from convstudy.solver.problem import Links

_LEAST_TIMES = 32
_ATOM_SECONDS, _PAIR_SECONDS, _POINT_SECONDS = 5e-8, 4e-9, 2e-8
_GENERAL_PAIR_SECONDS = 2e-9  # of the direct solver, whose rows are long


class TrawlSums(Integrator):
    """Adds each jump to the times within its lifetime, where the direct solver adds it to all later ones."""

    @property
    def applies(self) -> bool:
        work, equation = self.work, self.work.problem.equation
        is_plain = len(work.columns) == 1 and equation.additive_sigma is not None and not work.approximation.needs_mesh
        if not (is_plain and len(work.points.times) >= _LEAST_TIMES and self._lifetimes):
            return False
        return self._seconds_per_jump < _GENERAL_PAIR_SECONDS * len(work.points.times) / 2

    @functools.cached_property
    def _duration(self) -> float:
        return self.work.problem.equation.horizon - self.work.levels[0].start_time

    @functools.cached_property
    def _lifetimes(self) -> Lifetimes | None:
        work, domain = self.work, self.work.approximation.domain
        widest = domain.radius_of(work.levels[0]) + work.points.extent(domain) if work.problem.equation.dim else 1.0
        return lifetimes_of(work.problem.equation.kernel, widest, self._duration)

    @property
    def _seconds_per_jump(self) -> float:
        """At one place."""
        assert self._lifetimes
        share = self._lifetimes.mean(self.work.problem.equation.dim, self._duration) / self._duration
        return _ATOM_SECONDS + _PAIR_SECONDS * share * len(self.work.points.times)

    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupling:
        assert self._lifetimes
        return _TrawlCoupling(self.work.problem, levels, t, x, span, self._lifetimes)

    @property
    def seconds(self) -> float:
        points = self.work.points
        return self.work.jumps * len(points.places) * self._seconds_per_jump + _POINT_SECONDS * len(points)

    @property
    def path_bytes(self) -> float:
        return 0.0


class _TrawlCoupling(Coupling):
    """The direct solver still finds Y0 and the drift, and serves importance sampling and random places."""

    def __init__(
        self, problem: Problem, levels: Sequence[Level], t: Floats, x: Floats, span: Span | None, lifetimes: Lifetimes
    ) -> None:
        super().__init__(
            problem.approximation, levels, t, x, problem.seed, "direct", problem.solver_tolerance, (), span
        )
        self._lifetimes = lifetimes
        self._by_place = [] if span else by_place(t, x)

    @np.errstate(over="ignore", invalid="ignore")
    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        from convstudy.solver.fast.lifetime_sums import lifetime_sums

        row = self._equation.kernel.compiled_row()
        if row is None or links is not None or places is not None:
            return super().solve(atoms, paths, links, places)
        none = MarkedAtoms(0 * atoms.start, atoms.t[:0], atoms.x[:0], atoms.z[:0], atoms.arrival[:0], atoms.norm[:0])
        solved, sigma = super().solve(none, paths), self._equation.additive_sigma or 0.0
        weights = sigma * self.members(atoms)[:, 0] * atoms.z
        y = solved.reference.copy()
        for mine in self._by_place:
            at = self._t[mine], self._x[mine[0]]
            y[:, mine] += lifetime_sums(row, self._lifetimes, atoms.start, atoms.t, atoms.x, weights, *at)
        return replace(solved, reference=y)
